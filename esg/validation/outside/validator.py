"""Another generator's file as the subject of a validation.

Its model is not known, so it gets the tests that need only delivered values. What a manifest would
say of a set is inferred from the file, unless the user says it, and each inference is listed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from typing_extensions import override

from esg.errors import InputError, warn
from esg.formats.catalogue import open_outside
from esg.io.files import sha256
from esg.io.spec import Origin
from esg.io.tables.hints import setting
from esg.scenarios.description import Dates
from esg.statistics.running_moments import MomentsByKey
from esg.validation.checks import Strategy
from esg.validation.driver import Subject, validate_subject
from esg.validation.integrity import Fault, Rule, rule_test
from esg.validation.outside.contents import Contents
from esg.validation.outside.deflators import MeanDeflators
from esg.validation.outside.keys import FileKeys
from esg.validation.outside.market import FileMarket
from esg.validation.outside.martingales import FileMartingales
from esg.validation.outside.sampling import has_antithetic_pairs, has_central_scenario
from esg.validation.outside.schedules import not_tested, schedules_of
from esg.validation.prices import spreads
from esg.validation.report_data import Outside, Provenance
from esg.validation.request import Request
from esg.validation.results import Findings, Validation

_MOST_FAULTS = 1000  # after which no more are looked for, which bounds their memory


def validate_file(path: Path, keys: FileKeys, **asked: Any) -> Validation:
    """Return the validation of another generator's file. The keywords are those of `Request.of`."""
    request = Request.of(**asked)
    with np.errstate(all="ignore"):  # a file may hold anything, and its tests say what is wrong
        return validate_subject(partial(_FileSubject, path, keys, request))


class _FileSubject(Subject):
    """A file of scenarios. Its first block is read at once, to learn what the file holds."""

    grid: Dates

    def __init__(self, path: Path, keys: FileKeys, request: Request) -> None:
        self.keys = keys
        self.request = request
        self.file = file = open_outside(
            path,
            keys.layout,
            economy=keys.economy,
            outputs_per_year=keys.outputs_per_year,
            columns=keys.columns,
            currencies=keys.currencies,
        )
        first = next(file.blocks())
        self.notes = list(file.notes)
        self.contents = contents = Contents(file, first, keys.curve)

        self.central = has_central_scenario(file, first) if keys.central is None else keys.central
        self.skipped = int(self.central)
        antithetic = keys.antithetic
        if antithetic is None:
            antithetic = has_antithetic_pairs(file, first, self.skipped)
        size = 0
        if request.volatilities:  # only they need it beforehand, to know which pay too seldom
            size = sum(len(block.scenarios) for block in file.blocks(self.skipped))
        self.grid = grid = contents.grid(size, antithetic)

        scenarios = contents.description(grid)
        self.families = request.families(scenarios)
        self.families.append(FileMarket(scenarios, contents, request))
        self.spread_findings = Findings()
        if request.spreads:
            delivered = contents.spreads()
            self.spread_findings = spreads.of_a_file(request.spreads, delivered, request.limits)
        self.schedules = [] if grid.real_world else schedules_of(contents)
        self.martingales = FileMartingales(
            grid, contents, request.limits, self.schedules, keys.corrected
        )
        self.families.append(self.martingales)

        self.deflators = MeanDeflators(contents)
        self.deflators.add(first, self.skipped)
        self.faults: list[Fault] = []
        self.corrected = False  # until the means show otherwise

    @override
    def measure(self) -> Iterator[list[MomentsByKey]]:
        tested = 0
        for read in self.file.blocks(self.skipped):
            self.deflators.add(read, len(read.scenarios))
            unpaired = len(read.scenarios) % self.grid.scenarios_per_draw
            if unpaired:
                self.notes.append("the last scenario has no twin, and is left out")
            if scenarios := range(tested, tested + len(read.scenarios) - unpaired):
                block = self.contents.block(self.grid, read, scenarios)
                if len(self.faults) < _MOST_FAULTS:
                    self.faults += self.contents.faults(block, self.skipped)
                yield [family.measure(block, block) for family in self.families]
                tested = scenarios.stop
        if not tested:
            raise InputError(f"{self.file.path}: it has no scenario left to test")
        self.grid = replace(self.grid, scenarios=tested)

    @override
    def inspect(self, totals: Sequence[MomentsByKey]) -> tuple[Findings, bool]:
        findings = Findings(tests=list(self.contents.curve_tests()))
        findings.tests += [
            rule_test(rule, self.faults) for rule in (Rule.SAME_START, Rule.POSITIVE)
        ]
        if table := self.deflators.table():
            findings.figures.append(table)
        findings.include(self.spread_findings)
        if any(fault.rule is Rule.POSITIVE for fault in self.faults):
            findings.not_tested.append("All other tests: a price is not above 0.")
            return findings, False
        self.corrected = self.martingales.is_corrected(
            totals[self.families.index(self.martingales)]
        )
        return findings, True

    @override
    def combine(self, concluded: Sequence[Findings]) -> Findings:
        findings = Findings()
        for part in concluded:
            findings.include(part)
        if self.grid.real_world:
            findings.not_tested.append(
                "Martingales: the file has no deflator, so it is taken as a real-world one."
            )
            return findings
        if not findings.checks and not self.request.criteria:
            raise InputError(
                f"{self.file.path}: it has no bond or asset to test its deflator by; export some "
                f"too, or give today's curve with {setting('curve')}"
            )
        findings.not_tested += not_tested(self.contents, self.schedules)
        findings.not_tested.append(
            "Moments, options against closed forms, the scheme and the random numbers: they need "
            "the model that made the file."
        )
        return findings

    @override
    def statements(self) -> list[str]:
        return [*self.martingales.allowances(self.corrected), *super().statements()]

    @override
    def provenance(self) -> Provenance:
        hashes = {str(path): sha256(path) for path in self.file.files}
        hashes = Origin.merged(Origin.merged(hashes, self.keys.hashes), self.request.hashes())
        return Provenance(str(self.file.path), {"File": str(self.file.path)}, hashes)

    @override
    def annotate(self, validation: Validation) -> Validation:
        """Add how the file was read, and warn of a leak that passes only as it was corrected."""
        for leak in validation.leaks:
            has_little_risk = leak.strategy in (Strategy.ROLLED_CASH, Strategy.HEDGED)
            is_large = abs(leak.gap) > self.request.limits.leak_limit
            if self.corrected and has_little_risk and is_large and leak.in_range:
                warn(
                    f"the file was corrected, and {leak.name} is {leak.gap:+.2%} off by year "
                    f"{leak.time:g}; a correction can move so much sampling error there, but a "
                    "liability model will see it as a leak"
                )
        outside = Outside(
            layout=self.file.layout,
            scenarios=self.grid.scenarios,
            antithetic=self.grid.antithetic,
            central=self.central,
            corrected=self.corrected,
            recognised=self.file.recognised,
            unrecognised=self.file.unrecognised,
            notes=[*self.notes, *self._sampling_notes()],
        )
        return replace(validation, outside=outside)

    def _sampling_notes(self) -> Iterator[str]:
        """Yield how the scenarios were taken to be sampled, with the way to deny each inference."""
        if self.central:
            yield self._note("central", "the first scenario is a central one, and is left out")
        if self.grid.antithetic:
            text = "neighbouring scenarios are antithetic twins, and count as one draw"
            yield self._note("antithetic", text)
        if self.corrected:
            yield self._note("corrected", "its means were corrected, which the ranges allow for")

    def _note(self, key: str, text: str) -> str:
        """Return a note on one of the `FileKeys`, with how to deny it if it was inferred."""
        if getattr(self.keys, key) is not None:
            return text
        on_command_line = setting(key) != key
        denial = f"--no-{key}" if on_command_line else f"{key}=False"
        return f"{text}; if not, set {denial}"
