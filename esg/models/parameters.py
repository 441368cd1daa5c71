"""How a component describes the keys that a calibration may move.

Each component lists a `ParameterRange` for every such key, so the optimiser needs to know no model.
A plug-in that lists none has its keys matched by name in `guessed_ranges`, as in release 0.2.0.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from pydantic import BaseModel

KeyPath = tuple[str | int, ...]  # the keys and positions that lead to a number within a table


@dataclass(frozen=True)
class ParameterRange:
    """The bounds of one key of a component, and the values from which a search starts.

    Attributes:
        key: The key's name, or its position if it is an entry of a list of numbers.
        low: The least value that a fit may give, unless the user sets another bound.
        high: The greatest such value.
        starts: The lowest and the highest usual value. Starting points are spread between them.
            If the first is positive, the search moves on the scale of the logarithm above it.
        table: The path to the nested table or list that holds the key, such as ("changes", 0).
        time: The time, in years, from which the parameter holds.
        correlates: For a correlation, the positions of its two drivers in `drivers()`.
        volatility_power: `starts` suit quoted volatilities of 20%. For other quotes they are
            multiplied by the ratio of the volatilities to this power.
        shapes_smile: Whether the parameter shows only in quotes at several strikes.
        offsets: The paths of the keys whose sum with this one may not be negative. Each of those
            names this one in turn.
        rating: For a default rate, the rating whose rate it is.
        guessed: Whether the range was chosen by the key's name, and not stated by the component.
    """

    key: str | int
    low: float
    high: float
    starts: tuple[float, float]
    _: KW_ONLY
    table: KeyPath = ()
    time: float = 0.0
    correlates: tuple[int, int] | None = None
    volatility_power: int = 0
    shapes_smile: bool = False
    offsets: tuple[KeyPath, ...] = ()
    rating: str | None = None
    guessed: bool = False

    @property
    def path(self) -> KeyPath:
        """The way from the component's table to the number."""
        return (*self.table, self.key)

    @property
    def is_correlation(self) -> bool:
        """Whether the parameter is a correlation between two of the component's drivers."""
        return self.correlates is not None


# The ranges of the built-in models, by key. They are judgements: the bounds lie far outside any
# market's values, so that they seldom bind, and the starts span the values that fits usually give.
USUAL_RANGES = {
    usual.key: usual
    for usual in (
        ParameterRange("a", 0.0, 5.0, (0.02, 1.0)),
        ParameterRange("b", 0.0, 5.0, (0.01, 0.3)),
        ParameterRange("sigma_r", 0.0, 0.1, (0.003, 0.02)),
        ParameterRange("sigma_u", 0.0, 0.1, (0.0003, 0.01)),
        ParameterRange("sigma_x", 0.0, 0.1, (0.003, 0.02)),
        ParameterRange("sigma_y", 0.0, 0.1, (0.003, 0.02)),
        ParameterRange("rho", -1.0, 1.0, (-0.9, 0.5), correlates=(0, 1), shapes_smile=True),
        ParameterRange("v0", 0.0, 4.0, (0.01, 0.1), volatility_power=2),
        ParameterRange("theta", 0.0, 4.0, (0.02, 0.15), volatility_power=2),
        ParameterRange("kappa", 0.0, 50.0, (0.1, 5.0)),
        ParameterRange("sigma", 0.0, 10.0, (0.1, 1.5), volatility_power=1, shapes_smile=True),
        ParameterRange("volatility", 0.0, 3.0, (0.1, 0.3), volatility_power=1),
    )
}


def usual_ranges(*keys: str) -> list[ParameterRange]:
    """Return the ranges of these keys of the built-in models, in the order given."""
    return [USUAL_RANGES[key] for key in keys]


def guessed_ranges(table: BaseModel) -> list[ParameterRange]:
    """Return a range, marked as a guess, for each key named like one of a built-in model."""
    keys = [key for key in type(table).model_fields if key in USUAL_RANGES]
    return [
        replace(USUAL_RANGES[key], guessed=True) for key in keys if getattr(table, key) is not None
    ]


def value_at(table: Any, path: KeyPath) -> float:
    """Return the number at the end of a path through nested tables, lists and dictionaries."""
    for key in path:
        table = getattr(table, str(key)) if isinstance(table, BaseModel) else table[key]
    return float(table)


def with_values_at(table: Any, values: Mapping[KeyPath, float]) -> Any:
    """Return a copy of nested tables with new numbers at these paths. Nothing is checked."""
    entries: dict[Any, Any] = {}
    nested: dict[Any, dict[KeyPath, float]] = {}
    for path, value in values.items():
        if len(path) == 1:
            entries[path[0]] = value
        else:
            nested.setdefault(path[0], {})[path[1:]] = value
    for key, inner_values in nested.items():
        inner = getattr(table, key) if isinstance(table, BaseModel) else table[key]
        entries[key] = with_values_at(inner, inner_values)
    if isinstance(table, BaseModel):
        return table.model_copy(update=entries)
    if isinstance(table, dict):
        return table | entries
    return type(table)(entries.get(position, entry) for position, entry in enumerate(table))
