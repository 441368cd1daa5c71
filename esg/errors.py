"""The one error and the one warning that users see."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and how to correct it."""


class EsgWarning(UserWarning):
    """The result stands, but the user should know how it was reached."""


def warn(message: str) -> None:
    """Issue an `EsgWarning`, which the command line prints and reports list.

    In a script or a notebook, it points at the line that called the package.
    """
    warnings.warn(message, EsgWarning, stacklevel=_frames_in_package() + 1)


def _frames_in_package() -> int:
    """Return the depth of the stack from the caller up to the package's outermost function.

    The first frame outside the package would not do, as it may be pydantic's or a plug-in's.
    """
    frame, depth, outermost = inspect.currentframe(), 0, 0
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    return outermost


@contextmanager
def noting_warnings(show: bool = True) -> Iterator[list[str]]:
    """Yield a list that holds the text of each `EsgWarning` inside, once the block has ended.

    Each warning is then issued again, without repeats. Without `show`, ours are only listed.
    """
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EsgWarning)
            yield noted
    finally:
        distinct = {str(warning.message): warning for warning in caught}
        for warning in distinct.values():
            if warning.category is EsgWarning:
                noted.append(str(warning.message))
                if show:  # from here, since a worker's thread has no line of the user's
                    warn(str(warning.message))
            else:
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file, table or product in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    name = f"{name!s:.200}"
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return InputError(f"unknown {what} '{name}'; {hint}(known: {', '.join(names) or 'none'})")
