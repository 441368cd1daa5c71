"""`_manifest.json`: all that is needed to read, check or regenerate a stored set."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from esg.errors import InputError, within
from esg.io.files import read_bytes
from esg.io.spec import Spec
from esg.scenarios.source import Fitted

NAME = "_manifest.json"
FORMAT_VERSION = 3  # earlier ones differ in their corrections; see corrections/outdated.py
MAX_BYTES = 2**30


class Part(Spec):
    file: Annotated[str, Field(pattern=r"^part-\d+\.parquet$")]
    first_scenario: Annotated[int, Field(ge=1)]
    scenarios: Annotated[int, Field(ge=1)]
    bytes: int
    sha256: str

    @property
    def block(self) -> range:
        return range(self.first_scenario - 1, self.first_scenario - 1 + self.scenarios)


class Manifest(Spec):
    format_version: int
    esg_version: str
    run: dict[str, Any]
    model: dict[str, Any]
    inputs: dict[str, str]
    columns: tuple[str, ...]
    corrections: dict[str, dict[str, list[Any]]]
    parts: tuple[Part, ...]
    # Of a balanced set: each scenario's number in the pool, and the first of each sister's draws.
    paths: tuple[int, ...] = ()
    sisters: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / NAME
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder; name one that esg generate wrote")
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
        """One line for each key of each table: readable, without a line for every number."""

        def render(value: Any, depth: int) -> str:
            pad = "\n" + "  " * (depth + 1)
            if isinstance(value, dict) and value:
                lines = [f"{json.dumps(k)}: {render(v, depth + 1)}" for k, v in value.items()]
                return "{" + pad + f",{pad}".join(lines) + pad[:-2] + "}"
            if isinstance(value, list) and value and isinstance(value[0], dict):
                return "[" + pad + f",{pad}".join(map(json.dumps, value)) + pad[:-2] + "]"
            return json.dumps(value, allow_nan=False)

        return render(self.model_dump(mode="json", exclude_defaults=True), 0) + "\n"


def factors_to_lists(fitted: Fitted) -> dict[str, dict[str, list[Any]]]:
    """Whole-set factors as plain data, without the axis of groups."""
    return {
        key: {name: values[..., 0].tolist() for name, values in factors.items()}
        for key, factors in fitted.items()
    }


def factors_from_lists(lists: dict[str, dict[str, list[Any]]]) -> Fitted:
    return {
        key: {name: np.array(values, float)[..., None] for name, values in factors.items()}
        for key, factors in lists.items()
    }
