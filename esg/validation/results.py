"""What a validation finds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from esg.models.model import Model
from esg.scenarios.run import Run
from esg.validation.checks import Check, Outcome, gaps
from esg.validation.report_data import (
    CorrectionSize,
    Fan,
    Figures,
    Leak,
    Outside,
    RandomNumbers,
    Volatilities,
    Worth,
)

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
        ends, passed = (theory - room, theory + room), bool(abs(estimate - theory) <= room)
        return cls(
            family, name, estimate, theory, error, None, *ends, passed, allowance, detail=detail
        )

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
