"""The keywords of a public function: listed in its `help()`, and checked when it is called.

A function with `**settings` takes the options of some families, or the keys of a table. Their names
and descriptions come from those declarations, so that neither is written a second time.
"""

import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

from esg.errors import InputError
from esg.options.declaration import Form, Option, choices_of, form_of, options_of

P = ParamSpec("P")
R = TypeVar("R")

_LINE_WIDTH = 96
# What a program gives for an option that the command line writes in this form.
_PYTHON_TYPES: dict[Form, str] = {
    "number": "float",
    "positive": "float",
    "whole": "int",
    "date": "date or str",
    "path": "path",
    "range": "pair of low and high",
    "years": "list",
    "switch": "bool",
    "yes or no": "bool",
    "repeated": "list",
    "pairs": "dict",
    "keys": "dict",
}


class UnknownKeyword(InputError, TypeError):
    """A function has no such keyword. Programs may catch it as bad input or as a TypeError."""


class Keyword(NamedTuple):
    """What `help()` says of one keyword."""

    description: str
    takes: str = ""  # the type of its value, in words


def keywords_of_family(family: type, prefix: str = "") -> dict[str, Keyword]:
    """Return a keyword for each option of a family, with `prefix` before its name."""
    keywords = {}
    for key, option in options_of(family, Option).items():
        choices = " | ".join(map(repr, choices_of(family, key))) if not option.choices else ""
        takes = choices or _PYTHON_TYPES.get(form_of(family, key), "")
        if isinstance(getattr(family, key, None), dict):
            takes = "dict"
        keywords[prefix + key] = Keyword(option.help, takes)
    return keywords


def keywords_of_table(table: Any, name: str) -> dict[str, Keyword]:
    """Return a keyword for each key of a `Spec`. `name` says what the table is to a user."""
    keywords = {
        key: Keyword(field.description or f"As in {name}.")
        for key, field in table.model_fields.items()
    }
    return keywords | keywords_of_family(table)


def public(
    *declared: Mapping[str, Keyword], arguments: Mapping[str, str] | None = None
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return a decorator that documents a function's keywords, and refuses any other.

    Args:
        *declared: The keywords behind its `**settings`. Of two with one name, the first is listed.
        arguments: Descriptions of named arguments, for functions that share them.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        parameters = inspect.signature(function).parameters
        named = [name for name, entry in parameters.items() if entry.kind != entry.VAR_KEYWORD]
        further: dict[str, Keyword] = {}
        for keywords in declared:
            further |= {key: keywords[key] for key in keywords if key not in (*named, *further)}
        known = {*named, *further}

        @functools.wraps(function)
        def call(*values: P.args, **keywords: P.kwargs) -> R:
            if not keywords.keys() <= known:
                wrong = next(key for key in keywords if key not in known)
                raise _unknown_keyword(function.__qualname__, wrong, known - {"self"})
            return function(*values, **keywords)

        sections = [inspect.cleandoc(function.__doc__ or "")]
        if arguments:
            sections.append(_section("Args", {name: Keyword(arguments[name]) for name in named}))
        if further:
            sections.append(_section("Keyword Args", further))
        call.__doc__ = "\n\n".join(sections)
        return call

    return decorate


def _unknown_keyword(function: str, wrong: str, known: Collection[str]) -> UnknownKeyword:
    """Return the error that names the nearest keyword, or all of them if none is near."""
    nearest = difflib.get_close_matches(wrong.lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'?" if nearest else f"it takes {', '.join(sorted(known))}"
    return UnknownKeyword(f"{function}: unknown keyword '{wrong:.200}'; {hint}")


def _section(title: str, keywords: Mapping[str, Keyword]) -> str:
    """Return a section of a docstring, with an entry for each keyword."""
    lines = [f"{title}:"]
    for name, (description, takes) in keywords.items():
        entry = f"{name} ({takes}): {description}" if takes else f"{name}: {description}"
        lines += textwrap.wrap(
            entry, _LINE_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
    return "\n".join(lines)
