"""What a validation finds: single tests, the findings of a family, and the whole result.

A check is one statistic at several points, such as dates or contracts. Once judged it is an
outcome, and some of its points are listed as tests. Figures with a fixed tolerance are tests from
the start.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from esg import display
from esg.models.model import Model
from esg.options.keywords import public
from esg.scenarios.description import Dates
from esg.scenarios.run import Run
from esg.validation.checks import Check, Outcome, Statistic, Strategy
from esg.validation.report_data import (
    CorrectionSize,
    Fan,
    Figures,
    Leak,
    Outside,
    Provenance,
    RandomNumbers,
    Volatilities,
    Worth,
)

# The title of each family of tests, under its key in the JSON, in the order of the summary.
FAMILIES = {
    "integrity": "Integrity",
    "curve": "The curve at time 0",
    "target": "Real-world targets",
    "criteria": "Your criteria",
    "martingale": "Martingales, date by date",
    "drift": "Drifts, pooled over all dates",
    "agreement": "Bounds, and agreement between columns",
    "returns": "One-period returns after correction",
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
_MOST_REMEDIES = 3  # in the verdict
_LONGEST_REPR = 160  # letters of the verdict
# A judgement: rolled cash has little risk, and a test that lets it leak this share shows little.
_WEAK_TEST = 0.05


@dataclass(frozen=True)
class Test:
    """One figure against its theory. It passes if the estimate lies from `lowest` to `highest`."""

    __test__ = False  # pytest would take it for a class of tests

    family: str  # a key of FAMILIES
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
    # The last two are for reports, and are not in the JSON.
    statistic: Statistic = Statistic.OTHER
    short_name: str = ""  # under the heading of its own family, if the name would repeat that

    @classmethod
    def at_most(cls, family: str, name: str, size: float, limit: float, detail: str) -> "Test":
        """Make a test of a size that should be 0, and passes up to a limit."""
        return cls(
            family,
            name,
            estimate=size,
            theory=0.0,
            standard_error=0.0,
            z=None,
            lowest=0.0,
            highest=limit,
            passed=size <= limit,
            detail=detail,
        )

    @classmethod
    def near(
        cls,
        family: str,
        name: str,
        estimate: float,
        theory: float,
        room: float,
        error: float,
        allowance: float,
        detail: str = "",
    ) -> "Test":
        """Make a test against a tolerance: it passes within `room` of the theory, and has no z."""
        return cls(
            family,
            name,
            estimate,
            theory,
            standard_error=error,
            z=None,
            lowest=theory - room,
            highest=theory + room,
            passed=bool(abs(estimate - theory) <= room),
            allowance=allowance,
            detail=detail,
        )

    @property
    def used(self) -> float:
        """The share of the way from the theory to the end of the accepted range."""
        gap = self.estimate - self.theory
        if gap == 0:
            return 0.0
        room = self.highest - self.theory if gap > 0 else self.lowest - self.theory
        return gap / room if room and math.isfinite(gap) else math.inf

    def describe(self) -> str:
        """Return the estimate and its accepted range in words, or the faults that were found."""
        if self.family == "integrity":
            return self.detail
        numbers = f"{self.estimate:.6g}, against {self.lowest:.6g} to {self.highest:.6g}"
        return f"{numbers} ({self.detail})" if self.detail else numbers

    def to_json(self) -> dict[str, Any]:
        """Return the test as plain data."""
        data = asdict(self)
        del data["statistic"], data["short_name"]
        return data


def listed_points(outcome: Outcome) -> list[int]:
    """Return the positions of the points of a check that tables show.

    The worst point is always among them, so they give the same verdict as all the points.
    """
    check = outcome.check
    listed = range(len(check.points)) if check.listed is None else check.listed
    return sorted({*listed, int(outcome.used.argmax())})


def listed_tests(outcome: Outcome) -> Iterator[Test]:
    """Yield a test for each of the listed points of a check."""
    check = outcome.check
    failures = f"fails at {int((outcome.used > 1).sum())} of {len(check.points)} points"
    for i in listed_points(outcome):
        passed = bool(outcome.used[i] <= 1)
        yield Test(
            check.family,
            f"{check.name}, {check.points[i]}",
            estimate=float(outcome.estimate[i]),
            theory=float(outcome.theory[i]),
            standard_error=float(outcome.standard_error[i]),
            z=float(outcome.z[i]),
            lowest=float(outcome.lowest[i]),
            highest=float(outcome.highest[i]),
            passed=passed,
            allowance=float(outcome.allowance[i]),
            biased=bool(outcome.biased[i]),
            detail=failures if not passed and len(check.points) > 1 else "",
            statistic=check.statistic,
        )


@dataclass
class Findings:
    """What one family of tests makes of its running moments, or several families together.

    `tests` have their verdicts. `checks` await theirs, which depends on how many there are in all.
    """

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
        """Add other findings after these. Neither's lists are changed in place."""
        for attribute in fields(self):
            mine, theirs = getattr(self, attribute.name), getattr(other, attribute.name)
            merged = mine + theirs if isinstance(mine, list) else mine or theirs
            setattr(self, attribute.name, merged)


class FamilySummary(NamedTuple):
    """One family's row in the summary of a validation."""

    title: str
    tests: int
    failures: int
    worst: Test  # the one that uses most of its range


@dataclass(frozen=True, repr=False)
class Validation:
    """The tests of some scenarios, what could not be tested, and the data for a report."""

    run: Run | Dates
    model: Model | None  # None for another generator's scenarios
    provenance: Provenance
    tests: list[Test]
    not_tested: list[str]
    allowances: list[str] = field(default_factory=list)  # what the ranges allow, in words
    outcomes: list[Outcome] = field(default_factory=list)  # with all their points, for charts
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

    def __repr__(self) -> str:
        return f"<Validation: {textwrap.shorten(self.verdict(), _LONGEST_REPR)}>"

    def _repr_html_(self) -> str:
        return display.html("validation", self)

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw the martingale tests that are furthest from theory, or the real-world targets.

        Each panel has the mean by date, within its 95% band and its accepted range.

        Args:
            ax: Axes for the first panel, or a list for several. They are then returned in place of
                a new figure.
        """
        return display.plot("validation", self, ax)

    def to_pandas(self) -> "display.DataFrame":
        """Return a row for each test, by name, with the fields that `to_json` gives it."""
        return display.frame([test.to_json() for test in self.tests], "name")

    @property
    def measure(self) -> str:
        """The measure of the scenarios, "risk-neutral" or "real-world"."""
        return "real-world" if self.run.real_world else "risk-neutral"

    @property
    def passed(self) -> bool:
        """Whether every test that could be made has passed."""
        return not self.failures

    @property
    def arbitrage_tested(self) -> bool:
        """Whether any holding was tested as a martingale."""
        return any(test.family in ("martingale", "drift", "neutral") for test in self.tests)

    @property
    def weakest_cash_test(self) -> Leak | None:
        """The rolled cash that could leak most and still pass, if that is over 5%."""
        weak = [
            leak
            for leak in self.leaks
            if leak.strategy is Strategy.ROLLED_CASH
            and leak.in_range
            and _WEAK_TEST < leak.detectable < math.inf
        ]
        return max(weak, key=lambda leak: leak.detectable, default=None)

    @property
    def failures(self) -> list[Test]:
        """The failed tests: those of integrity first, and then the furthest out of range."""
        failed = [test for test in self.tests if not test.passed]
        return sorted(failed, key=lambda test: (test.family != "integrity", -test.used))

    @property
    def biased(self) -> list[str]:
        """The first point of each check that passes only by the allowance for a scheme's bias."""
        return [
            f"{outcome.check.name}, {outcome.check.points[int(outcome.biased.argmax())]}"
            for outcome in self.outcomes
            if outcome.judged and outcome.biased.any()
        ]

    def tests_of(self, family: str) -> list[Test]:
        """Return the tests of one family, which is a key of FAMILIES."""
        return [test for test in self.tests if test.family == family]

    def by_date(self, family: str) -> list[Outcome]:
        """Return the outcomes of one family's checks whose points are dates."""
        outcomes = (outcome for outcome in self.outcomes if outcome.check.family == family)
        return [outcome for outcome in outcomes if outcome.check.times is not None]

    def verdict(self, with_remedies: bool = True) -> str:
        """Return whether the scenarios passed, in words, with the known cures if they did not."""
        if self.passed:
            sentences = [f"Passed all {len(self.tests):,} tests."]
        else:
            count = f"Failed: {len(self.failures):,} of {len(self.tests):,} tests are out of range."
            sentences = [count, *self.remedies[:_MOST_REMEDIES]] if with_remedies else [count]
        if not self.arbitrage_tested:
            sentences.append("Arbitrage was not tested.")
        if self.passed and (leak := self.weakest_cash_test):
            size = f"{leak.detectable:.0%}" if leak.detectable < 1 else "over 100%"
            sentences.append(
                f"The martingale tests are weak: {leak.name} could leak {size} by year "
                f"{leak.time:g}, and still pass."
            )
        if self.passed and self.not_tested:
            sentences.append("Some tests could not be made.")
        return " ".join(sentences)

    def summary(self) -> list[FamilySummary]:
        """Return a row for each family that has tests."""
        rows = []
        for family, title in FAMILIES.items():
            if tests := self.tests_of(family):
                failures = sum(not test.passed for test in tests)
                worst = max(tests, key=lambda test: test.used)
                rows.append(FamilySummary(title, len(tests), failures, worst))
        return rows

    def to_json(self) -> dict[str, Any]:
        """Return the result as plain data, in which a number that is not finite is None."""
        return _finite(
            {
                "passed": self.passed,
                "verdict": self.verdict(),
                "arbitrage_tested": self.arbitrage_tested,
                "tests": [test.to_json() for test in self.tests],
                "not_tested": self.not_tested,
                "allowances": self.allowances,
                "corrections": [size.to_json(self.run.times) for size in self.corrections],
                "holdings": [leak.to_json() for leak in self.leaks],
                "random_numbers": asdict(self.random_numbers) if self.random_numbers else None,
                "remedies": self.remedies,
                "warnings": self.warnings,
                "measure": self.measure,
                "balance": asdict(self.worth) if self.worth else None,
                "outside": asdict(self.outside) if self.outside else None,
                **{table.key: table.data for table in self.figures},
            }
        )


def _finite(data: Any) -> Any:
    """Return nested data with None for each infinity and NaN, which JSON cannot hold."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
