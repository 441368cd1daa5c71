"""The example files that come with the package, for a new user to run, copy and edit."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.errors import InputError
from esg.io.files import check_writable, write_text

if TYPE_CHECKING:
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.scenarios.workers import Progress

_FOLDERS = ("models", "scenarios", "valuation")
_TUTORIAL = "docs/tutorials/notebook.md"
_NOTEBOOK = "esg-tutorial.ipynb"


def _examples_folder() -> Path:
    """Return where the examples are: in the package of a wheel, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent


def write_examples(folder: Path) -> list[Path]:
    """Copy the examples and the notebook tutorial into a folder, and return their new paths.

    If any would replace a file with other content, none is written.
    """
    root = _examples_folder()
    texts = {
        folder / source.relative_to(root): source.read_text(encoding="utf-8")
        for name in _FOLDERS
        for source in sorted((root / name).glob("*.*"))
        if source.suffix in (".toml", ".csv")
    }
    texts[folder / _NOTEBOOK] = _as_notebook((root / _TUTORIAL).read_text(encoding="utf-8"))
    for path, text in texts.items():
        check_writable(path)
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} is there already, with other content; name another folder")
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def _as_notebook(page: str) -> str:
    """Return a page of the manual as a Jupyter notebook, without its pictures and its links."""
    page = re.sub(r"^!\[.*\n", "", page, flags=re.MULTILINE)
    page = re.sub(r"\[([^]\n]*)\]\([\w./-]+\.md\)", r"\1", page)
    cells = []
    # The pieces alternate between prose and code.
    for position, piece in enumerate(re.split(r"```python\n(.*?)```", page, flags=re.DOTALL)):
        cell: dict[str, Any] = {"cell_type": "markdown", "id": f"cell-{position}", "metadata": {}}
        if position % 2:
            cell |= {"cell_type": "code", "execution_count": None, "outputs": []}
        if piece.strip():
            cells.append(cell | {"source": piece.strip()})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}}
    return json.dumps(notebook | {"nbformat": 4, "nbformat_minor": 5}, indent=1) + "\n"


def generate_demo(out: Path, threads: int | None, progress: "Progress") -> "ScenarioSet":
    """Write the set of the example run to `out`, and return it.

    It replaces the set of an earlier demo. Any other set in that folder is an error.
    """
    from esg.api.sets import generate
    from esg.simulation.simulation import Simulation
    from esg.simulation.writer import holds

    run = _examples_folder() / "scenarios" / "full.run.toml"
    is_earlier_demo = holds(out, Simulation.read(run))
    return generate(run, out, overwrite=is_earlier_demo, threads=threads, progress=progress)
