"""What the declaration of an option consists of, and how to read a family of declarations.

A family is a class whose attributes are each declared as `key: Annotated[type, Option(…)]`, such as
`QuoteOptions`. One declaration gives a key in a file, a flag and a keyword in Python.
"""

import datetime as dt
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from esg.errors import InputError

# How the value of an option is written on the command line.
Form = Literal[
    "text",  # as it is typed; the key checks it
    "choice",  # one of a few words
    "number",
    "positive",  # a number above 0
    "whole",
    "date",  # YYYY-MM-DD
    "path",
    "range",  # LOW:HIGH
    "years",  # 1,5,7.5
    "switch",  # a flag without a value
    "yes or no",  # --name or --no-name
    "repeated",  # the flag once for each item
    "pairs",  # the flag once for each OURS=THEIRS
    "keys",  # the flag once for each KEY=VALUE, whose value is read as in TOML
]
_FORM_OF_TYPE: dict[Any, Form] = {
    bool: "switch",
    float: "number",
    int: "whole",
    dt.date: "date",
    Path: "path",
    dict: "pairs",
}


@dataclass(frozen=True)
class Option:
    """What a declaration says of an option, besides its name, its type and its default."""

    help: str
    metavar: str | None = None  # what stands for the value in the help, such as RATE
    _: KW_ONLY
    files: tuple[str, ...] = ()  # the kinds of file to which it applies, unless it applies to all
    flag: str | None = None  # if it is not the key with hyphens
    form: Form | None = None  # if it is not the one that the type suggests
    choices: tuple[str, ...] = ()  # if the flag does not list the type's values in their order

    def applies_to(self, kind: str) -> bool:
        """Return whether the option has a meaning for a file of this kind."""
        return not self.files or kind in self.files


class Check:
    """Adds a conversion and constraints to a type, as pydantic's `BeforeValidator` and `Field` do.

    Unlike those, it does not import pydantic until a value is to be checked. The constraints are
    keys of pydantic's core schema, such as `gt`, `le`, `min_length` and `strict`.
    """

    def __init__(self, before: Callable[[Any], Any] | None = None, **constraints: Any) -> None:
        self._before = before
        self._constraints = constraints

    def __get_pydantic_core_schema__(self, source: Any, handler: Callable[[Any], Any]) -> Any:
        from pydantic_core import core_schema

        schema = handler(source) | self._constraints
        if self._before is None:
            return schema
        return core_schema.no_info_before_validator_function(self._before, schema)


def refuse_text(value: Any) -> Any:
    """Return a value that is meant as a number, unless it is text or a truth value.

    Pydantic would read "3" and true as numbers, and so hide a slip in the user's file.
    """
    if isinstance(value, str | bool):
        raise InputError(f"must be a number, written without quotes or a unit (got {value!r})")
    return value


Number = Annotated[float, Check(refuse_text)]
Whole = Annotated[int, Check(refuse_text)]
Switch = Annotated[bool, Check(strict=True)]
Range = tuple[Number | None, Number | None]  # it includes its ends, and None leaves an end open

AnyOption = TypeVar("AnyOption", bound=Option)


def options_of(family: type, kind: type[AnyOption]) -> dict[str, AnyOption]:
    """Return a family's options by key: first those that it declares, then those it inherits.

    `kind` is `Option`, or the subclass of it that the family uses.
    """
    return {
        key: mark
        for key, annotation in _annotations(family).items()
        for mark in getattr(annotation, "__metadata__", ())
        if isinstance(mark, kind)
    }


def form_of(family: type, key: str) -> Form:
    """Return how an option's value is written on the command line."""
    annotation = _annotations(family)[key]
    option: Option = annotation.__metadata__[-1]
    if option.form:
        return option.form
    if values := choices_of(family, key):
        return "choice" if isinstance(values[0], str) else "whole"
    plain_type = _plain_type(annotation)
    if get_origin(plain_type) is tuple:
        return "repeated" if ... in get_args(plain_type) else "range"
    return _FORM_OF_TYPE.get(get_origin(plain_type) or plain_type, "text")


def choices_of(family: type, key: str) -> tuple[Any, ...]:
    """Return the values among which an option's flag chooses, or () if it takes any value."""
    annotation = _annotations(family)[key]
    option: Option = annotation.__metadata__[-1]
    plain_type = _plain_type(annotation)
    if get_origin(plain_type) is Literal and not option.choices:
        return get_args(plain_type)
    return option.choices


@cache
def _annotations(family: type) -> dict[str, Any]:
    """Return the annotations of a class and of its bases. Those of a subclass come first."""
    annotations: dict[str, Any] = {}
    for base in family.__mro__:
        for key, annotation in inspect.get_annotations(base).items():
            annotations.setdefault(key, annotation)
    return annotations


def _plain_type(annotation: Any) -> Any:
    """Return a type without its annotations and without None. Of a union, it is the first type."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        first = next(part for part in get_args(annotation) if part is not NoneType)
        return _plain_type(first)
    return annotation
