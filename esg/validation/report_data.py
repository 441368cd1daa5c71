"""What a validation shows beside its tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from esg.numerics.arrays import Array


@dataclass(frozen=True)
class Volatilities:
    """Implied volatilities from the scenarios beside those of the model or the market."""

    family: str
    title: str
    normal: bool  # else Black's
    across_name: str
    expiry: Array
    across: Array  # each contract's tenor or strike
    reference: Array
    scenarios: Array
    standard_error: Array


@dataclass(frozen=True)
class Fan:
    name: str
    times: Array
    quantiles: Array  # [level, date]
    scenarios: int


@dataclass(frozen=True)
class Figures:
    """A table that describes the scenarios, and is no test."""

    key: str  # in the JSON, which holds `data`
    title: str
    text: str
    header: list[str]
    cells: list[list[str]]
    data: Any
    left: int = 1  # the columns of text


@dataclass(frozen=True)
class Worth:
    """The size of a plain set, with the same twins, that would have a balanced one's errors."""

    pool: int
    plain_scenarios: int  # the geometric mean over the statistics
    least: int
    statistics: int

    def describe(self) -> str:
        return (
            f"This balanced set is worth about {self.plain_scenarios:,} plain scenarios, over "
            f"{self.statistics:,} means and prices, and {self.least:,} for the worst of them."
        )


@dataclass(frozen=True)
class Outside:
    """How another generator's file was read."""

    layout: str
    scenarios: int  # that were tested
    antithetic: bool
    central: bool
    corrected: bool
    recognised: Mapping[str, str]  # its label → our name
    unrecognised: list[str]
    notes: list[str]


@dataclass(frozen=True)
class CorrectionSize:
    """How far the whole-set corrections moved one column."""

    column: str
    relative: bool  # as a share of the value; else as a difference
    shift: Array  # the mean move, at each date
    spread: Array  # the root mean square of the moves

    def describe(self) -> str:
        return f"{self.column} {self.spread.max():{'.2%' if self.relative else '.2g'}}"

    def to_json(self, times: Array) -> dict[str, Any]:
        worst = int(self.spread.argmax())
        return {
            "column": self.column,
            "relative": self.relative,
            "time": float(times[worst]),
            "mean_move": float(self.shift[worst]),
            "rms_move": float(self.spread[worst]),
        }


@dataclass(frozen=True)
class Leak:
    """One holding at the last date, in shares of its price today."""

    name: str
    time: float
    gap: float  # of its delivered mean
    standard_error: float
    detectable: float  # the smallest steady leak that would almost surely have failed the set
    exact: bool  # by the correction, or as nothing is left to chance
    in_range: bool

    def describe(self) -> str:
        mean = f"Its mean at year {self.time:.5g} is"
        if self.exact and self.in_range:
            return f"{mean} exact, and any leak would have shown."
        off = f"{mean} {_percent(abs(self.gap))} too {'low' if self.gap < 0 else 'high'}"
        if not self.in_range:
            return f"{off}, which is more than chance explains."
        if not self.detectable < 1:
            return f"{off}. This set is too small to show a leak."
        shown = f"A steady leak of {_percent(self.detectable)} by then would have shown."
        return f"{off}, within its range. {shown}"


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 1e-6 <= share < 0.1 else f"{share:.0%}"


@dataclass(frozen=True)
class RandomNumbers:
    generator: str
    seed: int
    used: int  # normals, with a pair of twins' counted once
    tested: int
