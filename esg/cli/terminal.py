"""Printing summaries, JSON and progress bars.

Results go to standard output, and all else to standard error, so that `--json` can be piped.
"""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from esg.api.summaries import Summary, Table

_PIPE_WIDTH = 1000  # characters; a table that goes to a file or a pipe is not folded


def print_json(result: Any) -> None:
    """Print a result as strict JSON, which has no NaN or infinity."""
    click.echo(json.dumps(result, indent=2, allow_nan=False))


def print_summary(summary: "Summary") -> None:
    """Print the lines and the tables of a summary."""
    for part in summary:
        if isinstance(part, str):
            click.echo(part)
        else:
            _print_table(part)


def _print_table(table: "Table") -> None:
    """Print a table. Its cells may hold the user's text, so they are never read as markup."""
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=None, pad_edge=False, header_style="bold")
    for position, name in enumerate(table.header):
        is_text = position < table.left
        grid.add_column(Text(name), justify="left" if is_text else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(_printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH).print(grid)


def _printable(text: str) -> str:
    """Return a text with its control characters escaped, so that they cannot steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function of (stage, done, total) that draws a bar, but only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress, TaskID

    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def advance(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage.replace("[", r"\["))  # or it is read as markup
            bars.update(tasks[stage], completed=done, total=total)

        yield advance
