"""The one error and the one warning that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the remedy."""


class EsgWarning(UserWarning):
    """The result stands, but the user should know how it was reached."""


def warn(message: str) -> None:
    warnings.warn(message, EsgWarning, stacklevel=2)


@contextmanager
def noting_warnings(show: bool = True) -> Iterator[list[str]]:
    """Keep our warnings for a report as well; the list is complete, and shown, at the end."""
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EsgWarning)
            yield noted
    finally:
        for one in {str(one.message): one for one in caught}.values():
            if one.category is EsgWarning:
                noted.append(str(one.message))
            if show or one.category is not EsgWarning:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file, table or product in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    name = f"{name!s:.200}"
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return InputError(f"unknown {what} '{name}'; {hint}(known: {', '.join(names) or 'none'})")
