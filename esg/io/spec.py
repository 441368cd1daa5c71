"""Frozen, checked settings: the base class of every table in a user's TOML file.

A table is declared as a subclass of `Spec`, with a pydantic field for each key. `Spec.parse` checks
it, and turns pydantic's list of errors into one message that names the key and the cure. An
`Origin` goes along, so that a key which names another file can find it and record its hash.
"""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from esg.errors import InputError, unknown
from esg.io.files import MAX_INPUT_BYTES, read_bytes
from esg.io.toml import BACKSLASH_HINT

# The types of keys. Neither text nor a truth value counts as a number, and only true and false
# count as a switch.
from esg.options.declaration import Number as Number
from esg.options.declaration import Switch as Switch
from esg.options.declaration import Whole as Whole

NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Rho = Annotated[Number, Field(ge=-1, le=1)]  # a correlation

# Our words for the errors whose message from pydantic speaks of Python's types.
_WANTED = {"model_type": "must be a table of keys", "tuple_type": "must be a list"}


def in_decimals(limit: float, hint: str) -> AfterValidator:
    """Return a check that refuses a number whose size is past `limit`, as a likely percentage.

    The `hint` ends the message, and says how to write the number.
    """

    def check(value: float) -> float:
        if abs(value) > limit:
            raise InputError(f"{value:g} is past the limit of {limit:g}; {hint}")
        return value

    return AfterValidator(check)


@dataclass
class Origin:
    """The folder that a file's paths are relative to, and the hash of each file that it names."""

    folder: Path = field(default_factory=Path)
    hashes: dict[str, str] = field(default_factory=dict)  # the path as written → its SHA-256

    def place(self, name: str) -> Path:
        """Return where a path in a key points, be it an input or an output."""
        # In "results\base" TOML sees a backspace, and in "data\new.csv" a line break.
        if re.search(r"[\x00-\x1f]", name):
            raise InputError(f"{name!r:.200}: {BACKSLASH_HINT}")
        path = self.folder / name
        if path.exists():
            return path
        return self.folder / name.replace("\\", "/")  # it may have been written on Windows

    def locate(self, name: str) -> Path:
        """Return the path of an input file, which must exist, and record its hash."""
        path = self.place(name)
        if not path.is_file():
            raise InputError(
                f"{path}: no such file; a path is relative to the file that it stands in"
            )
        self.hashes[name] = hashlib.sha256(read_bytes(path, MAX_INPUT_BYTES)).hexdigest()
        return path

    @staticmethod
    def merged(*inputs: Mapping[str, str]) -> dict[str, str]:
        """Return several files' hashes of inputs as one mapping.

        Where two different inputs have one name, the second is listed as `name (2)`.
        """
        merged: dict[str, str] = {}
        for hashes in inputs:
            for name, digest in hashes.items():
                key, count = name, 1
                while key in merged and merged[key] != digest:
                    count += 1
                    key = f"{name} ({count})"
                merged[key] = digest
        return merged

    @staticmethod
    def of(info: ValidationInfo) -> "Origin":
        """Return the origin that was handed to `Spec.parse`, for use in a validator."""
        return info.context if isinstance(info.context, Origin) else Origin()


class Spec(BaseModel):
    """A table of a user's file: immutable, with finite numbers, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Name an unknown key first, since a misspelt one is also why another is missing."""
        if isinstance(data, Mapping) and not data.keys() <= _keys_of(cls).keys():
            check_keys(data, list(_keys_of(cls)))
        return data

    @classmethod
    def parse(cls, data: Any, origin: Origin | None = None) -> Self:
        """Return the checked table, or raise one InputError that names the first bad key."""
        try:
            return cls.model_validate(data, context=origin or Origin())
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some keys changed."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return self.parse(given | changes)


@cache
def _keys_of(table: type[Spec]) -> dict[str, None]:
    """Return a table's keys as users write them, as a set that keeps their order."""
    return dict.fromkeys(info.alias or name for name, info in table.model_fields.items())


def check_keys(table: Mapping[str, Any], known: list[str]) -> None:
    """Raise an error for the first key that is not `known`, naming the nearest one that is."""
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


def as_table(value: Any) -> dict[str, Any]:
    """Return a copy of a value that must be a table of keys."""
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys (got {value!r:.60})")
    return dict(value)


def _explain(error: Mapping[str, Any]) -> str:
    """Return one of pydantic's errors in a user's terms, such as "terms item 2: must be …"."""
    steps = [f" item {step + 1}" if isinstance(step, int) else f".{step}" for step in error["loc"]]
    place = "".join(steps).lstrip(".")
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if error["type"] == "value_error":  # raised by a validator of ours, in our words already
        problem = str(error["ctx"]["error"])
    else:
        reworded = error["msg"].replace("Input should", "must").replace("Tuple", "the list")
        problem = f"{_WANTED.get(error['type'], reworded)} (got {error['input']!r:.60})"
    return f"{place}: {problem}" if place else problem
