"""What a command needs from the package to parse its arguments and to run safely.

`guarded` keeps a command from writing over its inputs, and `check_writable` refuses an output
before the work starts. The tests of names resolve flags such as `--column A=B`, where A may be a
name of ours or the start of a header: only the readers know which names are ours.
"""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from esg.io.files import check_writable, guarded

__all__ = [
    "check_writable",
    "guarded",
    "is_curve_column",
    "is_history_column",
    "is_key_column",
    "on_command_line",
    "quoted_components",
    "report_on_fit",
]


def on_command_line() -> AbstractContextManager[None]:
    """Return a context in which messages name the flag `--date-order`, not the key `date_order`."""
    from esg.io.tables import hints

    return hints.on_command_line()


def report_on_fit(model_out: Path, report: Path | None) -> Path:
    """Return where the report on a fitted model goes: beside the model, unless the user says."""
    check_writable(model_out)  # first, since a folder such as "." has no suffix to replace
    return report or model_out.with_suffix(".html")


def quoted_components(**files: Any) -> set[str]:
    """Return the names that may stand before a quote flag's value, as in `--unit equity=percent`.

    The keywords are those of `calibrate` that name quote files.
    """
    from esg.market.quotes.files import quote_paths

    with on_command_line():
        return {"nominal", "inflation", *quote_paths(**files)}


def is_curve_column(name: str) -> bool:
    """Return whether this is our name for a column of a curve file, such as term or 10Y."""
    from esg.market.curves.keys import is_column_name

    return is_column_name(name)


def is_history_column(name: str) -> bool:
    """Return whether this is our name for a column of a history: date, or a term such as 10Y."""
    from esg.io.tables.cells import is_value

    return name == "date" or is_value(name)


def is_key_column(name: str) -> bool:
    """Return whether this is our name for a key column of a scenario file, such as SIMULATION."""
    from esg.importing import keys

    return keys.is_key_column(name)
