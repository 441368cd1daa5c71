"""Draws the pictures of the notebook tutorial from its own code: python docs/notebook_pictures.py.

A picture is the figure that the last block of code above it has drawn.
"""

import contextlib
import re
import tempfile
from pathlib import Path

from matplotlib import pyplot

from esg.api.examples import write_examples

PAGE = Path(__file__).resolve().parent / "tutorials" / "notebook.md"


def run_page(pictures):
    """Run the page in the current folder, save its pictures in another, and return its names."""
    pyplot.switch_backend("agg")
    write_examples(Path())
    names = {}
    blocks = r"```python\n(.*?)```|^!\[[^]]*\]\(([^)]*)\)"
    for code, picture in re.findall(blocks, PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        if code:
            pyplot.close("all")
            exec(code, names)
        else:
            (number,) = pyplot.get_fignums()
            pyplot.figure(number).savefig(pictures / picture, dpi=90, metadata={"Software": None})
    return names


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_page(PAGE.parent)
