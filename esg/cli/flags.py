"""The flags that several commands share, and the flags that follow from `esg.options`.

A declared option becomes one of two kinds of flag. A command that reads or writes one file gets a
`plain_flag`, such as `--unit percent`. A command that reads several files gets a `per_file_flag`,
which may be repeated with a file's name in front of its value, such as `--unit equity=percent`.

A `family` is a class of declared options, such as `QuoteOptions`, and `key` names one of them. Its
form is how its value is written on the command line, such as a range or a switch.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from esg.cli import values
from esg.cli.values import PATH
from esg.options.declaration import Form, Option, choices_of, form_of, options_of

Command = Callable[..., Any]
Flag = Callable[[Command], Command]  # a decorator that adds one or more flags to a command

json_flag = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
threads_flag = click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    help="Threads to use. The values do not depend on it.  [default: all cores]",
)
cluster_flag = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Run on this Dask scheduler, or on a new one on this machine with 'local'.",
)
report_flag = click.option("--report", type=PATH, help="Write an HTML report to this file.")
job_folder_flag = click.option(
    "--out", type=PATH, help="The folder for the results, in place of the job's own."
)
fitted_model_flag = click.option(
    "--out", type=PATH, required=True, metavar="NEW", help="The model file to write."
)
fit_report_flag = click.option(
    "--report", type=PATH, help="The HTML report.  [default: NEW with .html]"
)

# The arguments of `click.option` that read each form of value. A switch is None unless it is
# given, so that the key keeps its own default.
_PLAIN_ARGUMENTS: dict[Form, dict[str, Any]] = {
    "text": {},
    "date": {},
    "number": {"type": float},
    "positive": {"type": click.FloatRange(0, min_open=True)},
    "whole": {"type": int},
    "path": {"type": PATH},
    "range": {"callback": values.optional_bounds},
    "years": {"callback": values.years},
    "switch": {"is_flag": True, "default": None},
    "yes or no": {"default": None},
    "repeated": {"multiple": True},
    "pairs": {"multiple": True, "callback": values.renamings},
    "keys": {"multiple": True, "callback": values.toml_keys},
}
_PER_FILE_READERS: dict[Form, Callable[[str], Any]] = {
    "number": values.number,
    "positive": values.number,
    "whole": click.INT,
    "date": values.date,
    "path": Path,
    "range": values.bounds,
}


def plain_flag(family: type, key: str, *, any_case: bool = False, note: str = "") -> Flag:
    """Return the flag of a declared option, for a command with one file.

    With `any_case`, a choice may be typed in capitals too. `note` goes after the help text.
    """
    option, form, choices = _option(family, key), form_of(family, key), choices_of(family, key)
    if form == "choice":
        arguments: dict[str, Any] = {"type": click.Choice(choices, case_sensitive=not any_case)}
    elif form == "whole" and choices == (0, 1):
        arguments = {"type": click.IntRange(0, 1)}
    else:
        arguments = _PLAIN_ARGUMENTS[form]
    flag = flag_name(family, key)
    if form == "yes or no":
        flag += "/--no-" + flag.removeprefix("--")
    return click.option(flag, key, metavar=option.metavar, help=option.help + note, **arguments)


def per_file_flag(family: type, key: str, *, prefix: str = "", callback: Any = None) -> Flag:
    """Return the flag of a declared option, for a command with several files.

    The command gets the texts as they were typed, or what `callback` makes of them, under the name
    `prefix + key`. A switch has no value to put a name in front of, so it holds for every file.
    """
    option, flag = _option(family, key), flag_name(family, key, prefix)
    if form_of(family, key) == "switch":
        return click.option(flag, prefix + key, is_flag=True, default=None, help=option.help)
    metavar = option.metavar or "|".join(map(str, choices_of(family, key))) or None
    return click.option(
        flag, prefix + key, metavar=metavar, multiple=True, callback=callback, help=option.help
    )


def per_file_value(family: type, key: str, text: str, flag: str | None = None) -> Any:
    """Return the value of a `per_file_flag`, from its text without the file's name.

    `flag` is for the message, unless this runs in the flag's own callback.
    """
    choices = [str(choice) for choice in choices_of(family, key)]
    if choices and text not in choices:
        raise click.BadParameter(f"'{text}' is not one of {'|'.join(choices)}", param_hint=flag)
    read = _PER_FILE_READERS.get(form_of(family, key), str)
    return read(text)


def flag_name(family: type, key: str, prefix: str = "") -> str:
    """Return how a declared option's flag is typed, such as --date-order."""
    name = _option(family, key).flag or f"--{key}"
    return f"--{prefix}{name.removeprefix('--')}".replace("_", "-")


def declared_keys(family: type, first: Sequence[str] = ()) -> list[str]:
    """Return the keys of a family's options in the order for the help.

    Those in `first` lead. All others follow as they are declared, so a new one need not be named.
    """
    return list(dict.fromkeys([*first, *options_of(family, Option)]))


def together(flags: Iterable[Flag]) -> Flag:
    """Return one decorator that adds all these flags, in this order."""
    in_order = list(flags)

    def add_flags(command: Command) -> Command:
        for flag in reversed(in_order):
            command = flag(command)
        return command

    return add_flags


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags that the user typed, as keywords. The others keep their declared default."""
    return {key: value for key, value in flags.items() if value not in (None, (), [], {})}


def _option(family: type, key: str) -> Option:
    return options_of(family, Option)[key]
