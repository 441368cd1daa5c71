"""The `esg` command: it finds its subcommands, and prints warnings and input errors plainly."""

import atexit
import copy
import gc
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

from esg.cli import commands
from esg.errors import EsgWarning, InputError
from esg.version import __version__

BAD_INPUT = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells report it
_HELP_SECTIONS = {
    "Start": ("demo", "init"),
    "Fit a model": ("curve", "calibrate", "estimate"),
    "Make and deliver scenarios": ("generate", "import", "validate", "export"),
    "Value a balance sheet": ("value", "batch", "capital"),
    "Compare schemes": ("study",),
}
_NAME_WIDTH = 9  # of the longest command, so that all sections line up
_MARGINS = 5  # click's indent, the gap after a name, and a spare column


class _Commands(click.Group):
    """The subcommands. Each is the `command` of the module of its name in `esg.cli.commands`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return self._load(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        room = formatter.width - _NAME_WIDTH - _MARGINS
        for title, names in _HELP_SECTIONS.items():
            rows = [
                (name.ljust(_NAME_WIDTH), self._load(name).get_short_help_str(room))
                for name in names
            ]
            with formatter.section(title):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        _tune_process()
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit a narrow code page
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", EsgWarning)
                warnings.showwarning = _warning_printer()
                return super().invoke(ctx)
        except BrokenPipeError:  # click ends quietly when a reader such as `head` has had enough
            raise
        except (InputError, OSError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(INTERRUPTED)

    @staticmethod
    def _load(name: str) -> click.Command:
        """Return a subcommand, guarded as a whole against writing over any file that it reads."""
        original = importlib.import_module(f"{commands.__name__}.{name}").command

        def run_guarded(**arguments: Any) -> Any:
            from esg.api.command_line import guarded

            return guarded(original.callback)(**arguments)

        command = copy.copy(original)
        command.callback = run_guarded
        return command


def _tune_process() -> None:
    """Make the settings that speed up a command, and that a library must leave to its caller."""
    # Our matrices are small, and idle BLAS threads spin on the cores that our own need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching numba's many objects for cycles would add half a second to every command.
    gc.set_threshold(10_000, 100, 100)
    atexit.register(gc.freeze)


def _warning_printer() -> Callable[..., None]:
    """Return a `warnings.showwarning` that prints each warning once, without its source."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            click.echo(f"warning: {message}", err=True)

    return show


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="esg")
def main() -> None:
    """Economic scenarios for life insurers and pension funds.

    Start with `esg demo`, or with `esg init` for files to edit.
    """
