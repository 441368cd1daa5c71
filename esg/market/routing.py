"""Which of a command's several files a setting is meant for.

A calibration may read five quote files, and an estimate as many histories. Each file goes by the
name of what it describes, such as "nominal" or "equity". A setting is either one value for every
file to which it can apply, or a mapping from name to value, in which "" stands for all the others:

    unit="percent"
    unit={"": "percent", "nominal": "bp"}
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from esg.errors import InputError, unknown
from esg.io.tables.hints import setting


def route(
    key: str,
    given: Any,
    eligible: Sequence[str],
    *,
    files_are: str,
    name_is: str,
    spellings: Callable[[str], Sequence[str]] = lambda name: [name],
) -> Iterator[tuple[str, Any]]:
    """Yield (file's name, value) for a setting: the shared value first, then each file's own.

    A setting that reaches no file is an error, since the user expects an effect from it.

    Args:
        key: The setting's name.
        given: Its value, or its values by name. None is no value.
        eligible: The names of the files to which it can apply.
        files_are: What messages call the files, such as "quote files".
        name_is: What messages call a file's name, such as "target".
        spellings: Returns the full names that a name as typed may stand for.
    """
    by_name = given if isinstance(given, Mapping) else {"": given}
    for name, value in sorted(by_name.items()):
        if value is None:
            continue
        if not eligible:
            raise InputError(f"{setting(key)} applies to none of the {files_are}; remove it")
        if not name:
            yield from ((file, value) for file in eligible)
            continue
        matches = [spelling for spelling in spellings(name) if spelling in eligible]
        if not matches:
            raise InputError(f"{setting(key)}: {unknown(name_is, name, eligible)}")
        yield matches[0], value
