"""The `esg` command: finds its subcommands, and turns errors into one message."""

import atexit
import copy
import gc
import importlib
import io
import os
import pkgutil
import sys
import warnings
from typing import Any

import click

from esg.cli import commands
from esg.errors import EsgWarning, InputError
from esg.io.files import guarded
from esg.version import __version__

BAD_INPUT = 2
INTERRUPTED = 130
_JOBS = {
    "Start": ("demo", "init"),
    "Fit a model": ("curve", "calibrate", "estimate"),
    "Make and deliver scenarios": ("generate", "validate", "export"),
    "Value a balance sheet": ("value", "batch", "capital"),
    "Compare schemes": ("study",),
}


def _tune_process() -> None:
    # Our matrices are small, and idle BLAS threads spin on the cores that our own need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching numba's many objects for cycles would add half a second to every command.
    gc.set_threshold(10_000, 100, 100)
    atexit.register(gc.freeze)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command = copy.copy(importlib.import_module(f"{commands.__name__}.{cmd_name}").command)
        command.callback = guarded(command.callback)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for job, names in _JOBS.items():
            found = {name: self.get_command(ctx, name) for name in names}
            rows = [
                (f"{n:9}", c.get_short_help_str(formatter.width - 14))
                for n, c in found.items()
                if c
            ]
            with formatter.section(job):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        _tune_process()
        shown: set[str] = set()
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit a narrow code page
            sys.stdout.reconfigure(errors="backslashreplace")

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                click.echo(f"warning: {message}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", EsgWarning)
                warnings.showwarning = show
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="esg")
def main() -> None:
    """Economic scenarios for life insurers and pension funds.

    Start with `esg demo`, or with `esg init` for files to edit.
    """
