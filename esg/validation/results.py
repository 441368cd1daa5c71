"""What a validation finds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.checks import Check, Outcome, gaps

FAMILIES = {
    "integrity": "Integrity",
    "curve": "The curve at time 0",
    "target": "Real-world targets",
    "criteria": "Your criteria",
    "martingale": "Martingales, date by date",
    "drift": "Drifts, pooled over all dates",
    "uncorrected": "Martingales before correction",
    "neutral": "Martingales without the views",
    "scheme": "The scheme, on the validator's own sample",
    "swaption": "Swaptions against the model",
    "option": "Options against the model",
    "market": "Market quotes",
    "correlation": "Correlations",
    "moment": "Factor moments",
    "random": "Random numbers",
}
_MOST_REMEDIES = 3


@dataclass(frozen=True)
class Test:
    """It passes if the estimate lies from `lowest` to `highest`."""

    __test__ = False  # pytest would take it for a class of tests

    family: str
    name: str
    estimate: float
    theory: float
    standard_error: float
    z: float | None  # None if the difference is not a matter of sampling
    lowest: float
    highest: float
    passed: bool
    allowance: float = 0.0  # the part of the range, on each side, that is not for sampling error
    biased: bool = False  # it passes only by that allowance
    detail: str = ""

    @classmethod
    def at_most(cls, family: str, name: str, size: float, limit: float, detail: str) -> "Test":
        return cls(family, name, size, 0.0, 0.0, None, 0.0, limit, size <= limit, detail=detail)

    @property
    def used(self) -> float:
        """The share of the way from the theory to the end of the accepted range."""
        gap = self.estimate - self.theory
        room = self.highest - self.theory if gap > 0 else self.lowest - self.theory
        return 0.0 if gap == 0 else gap / room if room and math.isfinite(gap) else math.inf

    def describe(self) -> str:
        if self.family == "integrity":
            return self.detail
        numbers = f"{self.estimate:.6g}, against {self.lowest:.6g} to {self.highest:.6g}"
        return f"{numbers} ({self.detail})" if self.detail else numbers


def listed_tests(outcome: Outcome) -> Iterator[Test]:
    """The worst point is always among them, so they give the same verdict as all the points."""
    check = outcome.check
    listed = range(len(check.points)) if check.listed is None else check.listed
    failed = int((outcome.used > 1).sum())
    for i in sorted({*listed, int(outcome.used.argmax())}):
        passed = bool(outcome.used[i] <= 1)
        many = not passed and len(check.points) > 1
        yield Test(
            check.family,
            f"{check.name}, {check.points[i]}",
            float(outcome.estimate[i]),
            float(outcome.theory[i]),
            float(outcome.standard_error[i]),
            float(outcome.z[i]),
            float(outcome.lowest[i]),
            float(outcome.highest[i]),
            passed,
            float(outcome.allowance[i]),
            bool(outcome.biased[i]),
            f"fails at {failed} of {len(check.points)} points" if many else "",
        )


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


@dataclass
class Findings:
    """What one family of tests makes of its tallies."""

    checks: list[Check] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    not_tested: list[str] = field(default_factory=list)
    volatilities: list[Volatilities] = field(default_factory=list)
    corrections: list[CorrectionSize] = field(default_factory=list)
    fans: list[Fan] = field(default_factory=list)
    figures: list[Figures] = field(default_factory=list)
    remedies: list[str] = field(default_factory=list)  # for failures whose cause is known
    warnings: list[str] = field(default_factory=list)
    random_numbers: RandomNumbers | None = None

    def include(self, other: "Findings") -> None:
        for name in (one.name for one in fields(self)):
            mine, theirs = getattr(self, name), getattr(other, name)
            setattr(self, name, mine + theirs if isinstance(mine, list) else mine or theirs)


@dataclass(frozen=True, repr=False)
class Validation:
    run: Run
    model: Model  # of an outside file, only its curves and names mean anything
    origin: Mapping[str, str]  # where the set is, and the hashes that identify it and its inputs
    tests: list[Test]
    not_tested: list[str]
    allowances: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    volatilities: list[Volatilities] = field(default_factory=list)
    corrections: list[CorrectionSize] = field(default_factory=list)
    fans: Mapping[str, Fan] = field(default_factory=dict)
    leaks: list[Leak] = field(default_factory=list)
    random_numbers: RandomNumbers | None = None
    remedies: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    figures: list[Figures] = field(default_factory=list)
    worth: Worth | None = None
    outside: Outside | None = None

    @classmethod
    def of(
        cls,
        run: Run,
        model: Model,
        origin: Mapping[str, str],
        findings: Findings,
        outcomes: list[Outcome],
        **more: Any,
    ) -> "Validation":
        judged = [test for one in outcomes if one.judged for test in listed_tests(one)]
        same = ("volatilities", "corrections", "random_numbers", "remedies", "warnings", "figures")
        return cls(
            run,
            model,
            origin,
            findings.tests + judged,
            [*gaps(outcomes), *findings.not_tested],
            outcomes=outcomes,
            fans={fan.name: fan for fan in findings.fans},
            **{key: getattr(findings, key) for key in same},
            **more,
        )

    def __repr__(self) -> str:
        return f"<Validation: {self.verdict()}>"

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Test]:
        """Those of integrity first, and then the furthest out of range."""
        failed = [test for test in self.tests if not test.passed]
        return sorted(failed, key=lambda test: (test.family != "integrity", -test.used))

    @property
    def biased(self) -> list[str]:
        """The first point of each check that passes only by the allowance for a scheme's bias."""
        return [
            f"{one.check.name}, {one.check.points[int(one.biased.argmax())]}"
            for one in self.outcomes
            if one.judged and one.biased.any()
        ]

    def verdict(self) -> str:
        if not self.passed:
            count = f"Failed: {len(self.failures):,} of {len(self.tests):,} tests are out of range."
            return " ".join([count, *self.remedies[:_MOST_REMEDIES]])
        rest = " Some tests could not be made." if self.not_tested else ""
        return f"Passed all {len(self.tests):,} tests.{rest}"

    def summary(self) -> list[tuple[str, int, int, Test]]:
        """For each family: its title, its tests, its failures, and its worst test."""
        rows = []
        for family, title in FAMILIES.items():
            if tests := [test for test in self.tests if test.family == family]:
                worst = max(tests, key=lambda test: test.used)
                rows.append((title, len(tests), sum(not test.passed for test in tests), worst))
        return rows

    def to_json(self) -> dict[str, Any]:
        """Plain data, in which a number that is not finite is None."""
        return _finite(
            {
                "passed": self.passed,
                "tests": [asdict(test) for test in self.tests],
                "not_tested": self.not_tested,
                "allowances": self.allowances,
                "corrections": [size.to_json(self.run.times) for size in self.corrections],
                "holdings": [asdict(leak) | {"words": leak.describe()} for leak in self.leaks],
                "random_numbers": asdict(self.random_numbers) if self.random_numbers else None,
                "remedies": self.remedies,
                "warnings": self.warnings,
                "measure": self.run.measure,
                "balance": asdict(self.worth) if self.worth else None,
                "outside": asdict(self.outside) if self.outside else None,
                **{table.key: table.data for table in self.figures},
            }
        )


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
