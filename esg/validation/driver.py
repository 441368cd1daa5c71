"""The one validator: it measures the blocks, concludes, judges, and builds the result.

It reads the scenarios once, a block at a time, so its memory does not grow with their number. What
depends on where they come from is in a `Subject`: `validator.py` has that of a set with its model,
and `outside/validator.py` that of another generator's file.

A block is a range of scenarios at all dates. Each family of tests reduces it to running moments,
which are added up over the blocks. From the totals a family concludes checks: estimates beside
their theory, as yet without a verdict. They are judged last, because they share one chance of a
false alarm.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from esg.errors import noting_warnings
from esg.models.model import Model
from esg.scenarios.description import Dates
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey, add_to
from esg.validation.arbitrage.leaks import leaks
from esg.validation.checks import judge, left_open
from esg.validation.families import Family
from esg.validation.prices import spreads
from esg.validation.report_data import Provenance
from esg.validation.request import Request
from esg.validation.results import Findings, Validation, listed_tests


class Subject(ABC):
    """Scenarios under validation. The driver calls the abstract methods in their order here."""

    request: Request
    families: list[Family]
    grid: Run | Dates  # whose number of scenarios is final once the blocks are measured
    model: Model | None = None
    correction_leak = 0.0  # the share of a value that a correction of the scenarios may leak

    @abstractmethod
    def measure(self) -> Iterator[list[MomentsByKey]]:
        """Yield each family's running moments for each block, and note the faults in the blocks."""

    @abstractmethod
    def inspect(self, totals: Sequence[MomentsByKey]) -> tuple[Findings, bool]:
        """Return what is found apart from the families, and whether those can conclude.

        They cannot if the scenarios are so damaged that statistics of them would mean nothing.
        """

    @abstractmethod
    def combine(self, concluded: Sequence[Findings]) -> Findings:
        """Return the findings of the families as one, with what none of them could test.

        This is skipped if the families could not conclude.
        """

    @abstractmethod
    def provenance(self) -> Provenance:
        """Return where the scenarios are, and the hashes of all files that the result rests on."""

    @abstractmethod
    def annotate(self, validation: Validation) -> Validation:
        """Return the judged result, with what only scenarios of this origin have to add."""

    def statements(self) -> list[str]:
        """Return what the accepted ranges allow beside sampling error, in words."""
        lines = [line for family in self.families for line in family.statements()]
        if self.request.spreads:
            lines.append(spreads.statement(self.request.limits))
        return lines


def validate_subject(open_subject: Callable[[], Subject]) -> Validation:
    """Return the validation of some scenarios, with every warning from opening them onwards."""
    with noting_warnings() as noted:
        subject = open_subject()
        totals = [MomentsByKey() for _ in subject.families]
        for moments in subject.measure():
            add_to(totals, moments)
        with np.errstate(all="ignore"):  # what overflows in faulty scenarios fails its test
            validation = _judged(subject, _concluded(subject, totals))
        validation = subject.annotate(validation)
    return replace(validation, warnings=list(dict.fromkeys([*validation.warnings, *noted])))


def _concluded(subject: Subject, totals: Sequence[MomentsByKey]) -> Findings:
    """Return all findings, from each family's running moments over all blocks."""
    findings, can_conclude = subject.inspect(totals)
    if can_conclude:
        pairs = zip(subject.families, totals, strict=True)
        findings.include(subject.combine([family.conclude(total) for family, total in pairs]))
    return findings


def _judged(subject: Subject, findings: Findings) -> Validation:
    """Return the result, with a verdict on each check now that their number is known."""
    outcomes = [judge(check, subject.grid, len(findings.checks)) for check in findings.checks]
    tests = [test for outcome in outcomes if outcome.judged for test in listed_tests(outcome)]
    return Validation(
        subject.grid,
        subject.model,
        subject.provenance(),
        tests=findings.tests + tests,
        not_tested=[*left_open(outcomes), *findings.not_tested],
        allowances=subject.statements(),
        outcomes=outcomes,
        volatilities=findings.volatilities,
        corrections=findings.corrections,
        fans={fan.name: fan for fan in findings.fans},
        leaks=list(leaks(outcomes, subject.correction_leak)),
        random_numbers=findings.random_numbers,
        remedies=findings.remedies,
        warnings=findings.warnings,
        figures=findings.figures,
    )
