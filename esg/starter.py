"""The example files that a new user copies and edits."""

from pathlib import Path

from esg.errors import InputError
from esg.io.files import check_writable, write_text

FOLDERS = ("models", "scenarios", "valuation")


def examples_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent


def write_examples(folder: Path) -> list[Path]:
    """Copy the examples. If any would replace a file that differs, none is written."""
    root = examples_folder()
    files = {
        folder / source.relative_to(root): source.read_text(encoding="utf-8")
        for name in FOLDERS
        for source in sorted((root / name).glob("*.*"))
        if source.suffix in (".toml", ".csv")
    }
    for path, text in files.items():
        check_writable(path)
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} is there already, with other content; name another folder")
    for path, text in files.items():
        write_text(path, text)
    return list(files)
