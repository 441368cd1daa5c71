"""The example files that come with the package, for a new user to run, copy and edit."""

from pathlib import Path
from typing import TYPE_CHECKING

from esg.errors import InputError
from esg.io.files import check_writable, write_text

if TYPE_CHECKING:
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.scenarios.workers import Progress

_FOLDERS = ("models", "scenarios", "valuation")


def _examples_folder() -> Path:
    """Return where the examples are: in the package of a wheel, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent


def write_examples(folder: Path) -> list[Path]:
    """Copy the examples into a folder, and return their new paths.

    If any would replace a file with other content, none is written.
    """
    root = _examples_folder()
    texts = {
        folder / source.relative_to(root): source.read_text(encoding="utf-8")
        for name in _FOLDERS
        for source in sorted((root / name).glob("*.*"))
        if source.suffix in (".toml", ".csv")
    }
    for path, text in texts.items():
        check_writable(path)
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} is there already, with other content; name another folder")
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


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
