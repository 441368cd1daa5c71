"""Frozen, checked settings, and the TOML files that they come from."""

import hashlib
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from esg.errors import InputError, unknown, warn, within
from esg.io.files import MAX_INPUT_BYTES, decode, is_legacy, read_bytes

MAX_TOML_BYTES = 16 * 2**20
MAX_DEPTH = 32  # of tables and lists; the parser's time grows with its square
_BACKSLASH = (
    "a backslash in double quotes is an escape in TOML; write the path with / or in single quotes"
)


def _not_text(value: Any) -> Any:
    if isinstance(value, (str, bool)):
        raise InputError(f"must be a number, written without quotes or a unit (got {value!r})")
    return value


Number = Annotated[float, BeforeValidator(_not_text)]
Whole = Annotated[int, BeforeValidator(_not_text)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Rho = Annotated[Number, Field(ge=-1, le=1)]
Switch = StrictBool


def in_decimals(limit: float, hint: str) -> AfterValidator:
    """Refuses a number so large that it is likely a percentage."""

    def check(value: float) -> float:
        if abs(value) > limit:
            raise InputError(f"{value:g} is past the limit of {limit:g}; {hint}")
        return value

    return AfterValidator(check)


@dataclass
class Origin:
    """The folder that a file's paths are relative to, and the hash of each file it pulled in."""

    folder: Path = field(default_factory=Path)
    hashes: dict[str, str] = field(default_factory=dict)

    def place(self, name: str) -> Path:
        """Where a path key points, be it an input or an output."""
        # In "results\base" TOML sees a backspace, and in "data\new.csv" a line break.
        if re.search(r"[\x00-\x1f]", name):
            raise InputError(f"{name!r:.200}: {_BACKSLASH}")
        path = self.folder / name
        return path if path.exists() else self.folder / name.replace("\\", "/")  # from Windows

    def locate(self, name: str) -> Path:
        path = self.place(name)
        if not path.is_file():
            raise InputError(
                f"{path}: no such file; a path is relative to the file that it stands in"
            )
        self.hashes[name] = hashlib.sha256(read_bytes(path, MAX_INPUT_BYTES)).hexdigest()
        return path

    @staticmethod
    def merged(*hashes: Mapping[str, str]) -> dict[str, str]:
        """Several files' inputs as one. A second file of some name is listed as `name (2)`."""
        result: dict[str, str] = {}
        for name, digest in (entry for one in hashes for entry in one.items()):
            key, count = name, 1
            while result.setdefault(key, digest) != digest:
                count += 1
                key = f"{name} ({count})"
        return result

    @staticmethod
    def of(info: ValidationInfo) -> "Origin":
        """The origin handed to `Spec.parse`, for use in a validator."""
        return info.context if isinstance(info.context, Origin) else Origin()


class Spec(BaseModel):
    """A table of a user's file: immutable, finite, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and not data.keys() <= _keys(cls).keys():
            check_keys(data, list(_keys(cls)))
        return data

    @classmethod
    def parse(cls, data: Any, origin: Origin | None = None) -> Self:
        """Check a table, and raise one InputError that names the first bad key."""
        try:
            return cls.model_validate(data, context=origin or Origin())
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some keys changed."""
        return self.parse({**{key: getattr(self, key) for key in self.model_fields_set}, **changes})


@cache
def _keys(kind: type[Spec]) -> dict[str, None]:
    return dict.fromkeys(info.alias or name for name, info in kind.model_fields.items())


def check_keys(table: Mapping[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


def as_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys (got {value!r:.60})")
    return dict(value)


def _explain(error: Mapping[str, Any]) -> str:
    place = "".join(
        f" item {part + 1}" if isinstance(part, int) else f".{part}" for part in error["loc"]
    ).lstrip(".")
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        wanted = {"model_type": "must be a table of keys", "tuple_type": "must be a list"}.get(
            error["type"], error["msg"].replace("Input should", "must").replace("Tuple", "the list")
        )
        problem = f"{wanted} (got {error['input']!r:.60})"
    return f"{place}: {problem}" if place else problem


# Strings, comments and characters past ASCII. A string needs no end, so nothing is scanned twice.
_TOKEN = re.compile(
    r"""(?s:\"\"\"(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']++|'(?!''))*+'{0,5})"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#.*|[^\x00-\x7f]"""
)
_PATH_KEY = re.compile(r"\b(?:file|model|run|book|out)\s*=\s*\Z")
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_DEPTH}}}")
_PASTED = dict.fromkeys("\u00a0\u2007\u2009\u202f\u200b\ufeff", " ") | dict.fromkeys("−–", "-")


def _retyped(token: re.Match[str]) -> str:
    """Outside strings and comments, the spaces and minus signs of text pasted from a report."""
    return _PASTED.get(token[0], token[0])


def read_toml_text(path: Path) -> str:
    data = read_bytes(path, MAX_TOML_BYTES)
    with within(path):
        text = _TOKEN.sub(_retyped, re.sub(r"(?<!\r)\r++\n|\r", "\n", decode(data))).rstrip("\x1a")
        for token in _TOKEN.findall(text) if is_legacy(data) else ():
            if not token.isascii() and not token.startswith("#"):
                warn(f"{path} is read as Windows-1252; if {token:.40} is wrong, save it as UTF-8")
                break
        _check_escapes(text)
        bare = _TOKEN.sub(lambda token: "\n" * token[0].count("\n"), text)
        if found := _LONG_KEY.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line}: a key has over {MAX_DEPTH} dotted parts; correct it")
    return text


def _check_escapes(text: str) -> None:
    """Name the line for the usual path keys. `Origin.place` catches all the others."""
    for token in _TOKEN.finditer(text) if "\\" in text else ():
        escaped = re.search(r"\\(?!u[0-9a-fA-F]{4})", token[0].replace("\\\\", ""))
        start = token.start()
        if escaped and token[0][0] == '"' and _PATH_KEY.search(text, max(start - 80, 0), start):
            line = text.count("\n", 0, start) + 1
            raise InputError(f"line {line}: {_BACKSLASH}")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_toml_text(path)
    try:
        tables = tomllib.loads(text)
        _check_size(tables)
        return tables
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_remedy(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: nested too deep, or a number too long") from None


def _check_size(value: Any, depth: int = 0) -> None:
    if depth > MAX_DEPTH or (isinstance(value, int) and value.bit_length() > 1000):
        raise ValueError
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _check_size(inner, depth + 1)


def _toml_remedy(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.rstrip().split("\n")[: int(found[1]) if found else None][-1]
    line = line.partition("#")[0].strip()[:1000] if found or "\\" in line else ""
    for pattern, remedy in (
        (r'"[^"]*\\', _BACKSLASH),
        (r"[“”„‘’]", 'use straight quotes (")'),
        (r"\d ?(%|bps?\b)", "write a decimal without a unit, 0.025 for 2.5%"),
        (r"= *-?\d+,\d|(?<![\d.])0,\d", "write decimals with a point"),
        (r"(?<![\w\"'])\.\d", "write a 0 before the decimal point"),
        (r"= *(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
        (r"= *(?!true|false)[A-Za-z]", 'put text in quotes (")'),
    ):
        if re.search(pattern, line):
            return f"; in `{line:.80}`, {remedy}"
    return f"; correct `{line:.80}`" if line else ""
