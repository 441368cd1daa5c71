"""Runs the tutorials and every example on installed copies of esg: python tools/check_installs.py.

The last commit is installed twice outside the checkout, from a wheel and from a git URL. Both
copies use the dependencies of the Python that runs this, so only esg itself is installed.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def commands_of_example(file):
    """Return the commands that an example's comments show. It has none if another one runs it."""
    shown = re.findall(r"^#\s+(esg .*)", file.read_text("utf-8"), re.MULTILINE)
    examples = "".join(other.read_text("utf-8") for other in file.parents[1].glob("*/*.toml"))
    if not shown and f'{file.name}"' not in examples:
        raise SystemExit(f"{file.name} does not show how to run it")
    return shown


class Installed:
    """A copy of esg in a folder of its own."""

    def __init__(self, source, folder):
        self.folder = folder
        library = folder / "library"
        subprocess.run([*PIP, "install", "--no-deps", "--target", library, source], check=True)
        self.environment = os.environ | {"PYTHONPATH": str(library), "MPLBACKEND": "agg"}
        self.script = library / "bin" / "esg"
        check = f"import esg; assert esg.__file__.startswith({str(library)!r})"
        self.run(["-c", check], folder)

    def run(self, arguments, place):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=place, env=self.environment, capture_output=True)
        if done.returncode:
            raise SystemExit(f"failed: {arguments}\n{(done.stdout + done.stderr).decode()}")

    def session(self, name, lines):
        """Run some commands in a new folder, and return that folder."""
        place = self.folder / name
        place.mkdir()
        for line in lines:
            self.run([self.script, *shlex.split(line, comments=True)[1:]], place)
        print(f"{self.folder.name}: {name} ran {len(lines)} commands", flush=True)
        return place

    def check(self):
        page = (ROOT / "docs" / "tutorials" / "quarter-end.md").read_text("utf-8")
        commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
        self.session("quarter-end", commands.replace("\\\n", "").splitlines())

        place = self.session("notebook", ["esg init"])
        examples = sorted(place.glob("*/*.toml"))
        cells = json.loads((place / "esg-tutorial.ipynb").read_text("utf-8"))["cells"]
        code = [cell["source"] for cell in cells if cell["cell_type"] == "code"]
        self.run(["-c", "\n".join(code)], place)
        print(f"{self.folder.name}: notebook ran {len(code)} cells", flush=True)

        for file in examples:
            if commands := commands_of_example(file):
                self.session(file.name, ["esg init", *commands])


if __name__ == "__main__":
    url = f"git+{ROOT.as_uri()}"
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", scratch, url], check=True)
        (wheel,) = Path(scratch).glob("*.whl")
        for name, source in {"wheel": wheel, "git": url}.items():
            Installed(source, Path(scratch) / name).check()
