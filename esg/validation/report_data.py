"""What a validation shows beside its tests: where the scenarios are, tables, fans and leaks."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import Enum, auto
from typing import Any

from esg.calibration.targets.base import Smiles
from esg.numerics.arrays import Array
from esg.validation.checks import Strategy


@dataclass(frozen=True)
class Provenance:
    """What identifies the scenarios that were tested, and the files that they were set against."""

    place: str  # the folder or the file; empty for a simulation that was never stored
    facts: Mapping[str, str]  # lines for the record, under their labels
    hashes: Mapping[str, str]  # file → SHA-256


@dataclass(frozen=True)
class Volatilities:
    """Implied volatilities from the scenarios beside those of the model or the market.

    Each array has an entry for each contract, and volatilities are decimals.
    """

    family: str
    title: str
    normal: bool  # they are normal volatilities; else Black's
    across_name: str  # what `across` holds
    expiry: Array
    across: Array  # each contract's tenor, strike or delta
    reference: Array  # the model's or the market's
    scenarios: Array
    standard_error: Array
    smiles: Smiles | None = None  # how the contracts line up by strike, if they do


class Quantity(Enum):
    """What a series is, which decides the axis that it is drawn on."""

    RATE = auto()
    VARIANCE = auto()
    LEVEL = auto()  # a price or an index, which may span orders of magnitude


@dataclass(frozen=True)
class Fan:
    """The quantiles of one series over time, as a fan chart shows them."""

    name: str
    quantity: Quantity
    times: Array
    quantiles: Array  # [level, date]
    scenarios: int  # that they were taken from


@dataclass(frozen=True)
class Figures:
    """A table that describes the scenarios, and is no test."""

    key: str  # under which the JSON holds `data`
    title: str
    text: str
    header: list[str]
    cells: list[list[str]]
    data: Any
    left: int = 1  # the number of leading columns that hold text

    @property
    def report_only(self) -> bool:
        """Whether the table is too long for a terminal, and is left to the report and the JSON."""
        return self.key in ("percentiles", "spreads")


@dataclass(frozen=True)
class Worth:
    """The size of a plain set, equally antithetic, that would have a balanced set's errors."""

    pool: int  # the set was chosen from this many times as many scenarios
    plain_scenarios: int  # the geometric mean over the statistics
    least: int  # for the statistic that gains least
    statistics: int

    def describe(self) -> str:
        """Return these figures as a sentence."""
        return (
            f"This balanced set is worth about {self.plain_scenarios:,} plain Monte Carlo "
            f"scenarios, on average over {self.statistics:,} means and prices, and {self.least:,} "
            "for the one that gains least."
        )


@dataclass(frozen=True)
class Outside:
    """How another generator's file was read, with all that was inferred from it."""

    layout: str
    scenarios: int  # that were tested
    antithetic: bool
    central: bool  # the first scenario is a central one, and was left out of the tests
    corrected: bool  # its generator adjusted the means to match today's prices
    recognised: Mapping[str, str]  # the file's label → our name
    unrecognised: list[str]
    notes: list[str]


@dataclass(frozen=True)
class CorrectionSize:
    """How far the whole-set corrections moved one column."""

    column: str
    relative: bool  # the moves are shares of the value; else differences
    shift: Array  # the mean move, at each date
    spread: Array  # the root mean square of the moves, at each date

    def describe(self) -> str:
        """Return the column's name with its largest root mean square move."""
        form = ".2%" if self.relative else ".2g"
        return f"{self.column} {self.spread.max():{form}}"

    def to_json(self, times: Array) -> dict[str, Any]:
        """Return the moves at the date where they are largest, as plain data."""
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
    """What one holding has gained or lost by the last date, in shares of its price today."""

    name: str
    time: float
    gap: float  # of its mean deflated value, as delivered
    standard_error: float
    detectable: float  # the smallest steady leak that would almost surely have failed the set
    exact: bool  # by the correction, or as nothing is left to chance
    in_range: bool
    strategy: Strategy = Strategy.OTHER
    accepted: tuple[float, float] | None = None  # the gap's range, unless the set is too small

    @property
    def is_headline(self) -> bool:
        """Whether a short summary shows it: rolled cash, the mixed fund and hedged holdings."""
        return self.strategy is not Strategy.OTHER

    def describe(self) -> str:
        """Return the finding in a sentence or two."""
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

    def to_json(self) -> dict[str, Any]:
        """Return the figures, and the finding in words, as plain data."""
        figures = asdict(self)
        del figures["strategy"], figures["accepted"]
        return figures | {"words": self.describe()}


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 1e-6 <= share < 0.1 else f"{share:.0%}"


@dataclass(frozen=True)
class RandomNumbers:
    """Where a set's normal random numbers come from, and how many of them were tested."""

    generator: str
    seed: int
    used: int  # with those of an antithetic pair counted once
    tested: int
