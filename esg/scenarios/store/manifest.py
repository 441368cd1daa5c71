"""`_manifest.json`: all that is needed to read, check or regenerate a stored set.

It holds the run, the model with its curves, the corrections' factors, and each part's size and
hash. Its field names are part of the stored format, which every later release must open.
"""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from esg.errors import InputError, within
from esg.io.files import read_bytes
from esg.io.spec import Spec
from esg.models.credit.pace import PaceDrift
from esg.scenarios.source import Fitted

NAME = "_manifest.json"
FORMAT_VERSION = 3  # earlier ones differ in their corrections; see corrections/outdated.py
MAX_BYTES = 2**30


class Part(Spec):
    """One Parquet file of a set, which holds consecutive scenarios counted from 1."""

    file: Annotated[str, Field(pattern=r"^part-\d+\.parquet$")]
    first_scenario: Annotated[int, Field(ge=1)]
    scenarios: Annotated[int, Field(ge=1)]
    bytes: int
    sha256: str

    @property
    def block(self) -> range:
        """The part's scenarios, counted from 0."""
        return range(self.first_scenario - 1, self.first_scenario - 1 + self.scenarios)


class Manifest(Spec):
    """The content of a manifest, as plain data."""

    format_version: int
    esg_version: str
    run: dict[str, Any]
    model: dict[str, Any] = Field(default_factory=dict)
    imported: dict[str, Any] = Field(default_factory=dict)  # an `Inventory`, in place of a model
    inputs: dict[str, str]  # the SHA-256 of each input file
    columns: tuple[str, ...]
    corrections: dict[str, dict[str, list[Any]]]  # each correction's factors, by name
    parts: tuple[Part, ...]
    # Of a balanced set: each scenario's number in the pool, or in the file that it was picked from.
    # `sisters` has the alternative subsamples that give a generated set's standard errors, each as
    # the first scenario of each of its draws.
    paths: tuple[int, ...] = ()
    sisters: tuple[tuple[int, ...], ...] = ()
    pace_drift: PaceDrift = ()  # the credit clock's real-world κ and θ, each after its time

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Read the manifest of a set, and refuse a format that this release does not know."""
        path = folder / NAME
        if folder.is_file():
            raise InputError(
                f"{folder}: a set is a folder; make one of another generator's file with "
                f"`esg import {folder} --out SET`"
            )
        if not folder.is_dir():
            raise InputError(
                f"{folder}: no such folder; name one that esg generate or esg import wrote"
            )
        if not path.is_file():
            raise InputError(f"{folder}: not a scenario set, as it has no {NAME}")
        content = read_bytes(path, MAX_BYTES)
        with within(path):
            try:
                data = json.loads(content)
                version = data["format_version"]
            except (ValueError, KeyError, TypeError):
                raise InputError("damaged, or not a set's manifest; restore the set") from None
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"the set has format_version {version!r}, and this program reads versions "
                    f"1 to {FORMAT_VERSION}; install a newer esg"
                )
            return cls.parse(data)

    def text(self) -> str:
        """Return the manifest as JSON that people can read, without a line for every number."""
        return _render(self.model_dump(mode="json", exclude_defaults=True), depth=0) + "\n"


def _render(value: Any, depth: int) -> str:
    """Return JSON with a line for each key of a table, and for each table of a list."""
    if isinstance(value, dict) and value:
        opening, closing = "{", "}"
        lines = [f"{json.dumps(key)}: {_render(item, depth + 1)}" for key, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        opening, closing = "[", "]"
        lines = [json.dumps(item) for item in value]
    else:
        return json.dumps(value, allow_nan=False)
    indent = "  " * depth
    body = ",\n".join(f"{indent}  {line}" for line in lines)
    return f"{opening}\n{body}\n{indent}{closing}"


def factors_to_lists(fitted: Fitted) -> dict[str, dict[str, list[Any]]]:
    """Return the factors of a whole set as plain data, without their axis of one group."""
    return {
        key: {name: values[..., 0].tolist() for name, values in factors.items()}
        for key, factors in fitted.items()
    }


def factors_from_lists(lists: dict[str, dict[str, list[Any]]]) -> Fitted:
    """Return the factors that `factors_to_lists` stored."""
    return {
        key: {name: np.array(values, float)[..., None] for name, values in factors.items()}
        for key, factors in lists.items()
    }
