"""An imported set as the subject of a validation. Another generator's file is imported first.

Its model is not known, so it gets the tests that need only delivered values. Each of its columns is
read by some test, or else is listed as not tested.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from typing_extensions import override

from esg.errors import InputError, warn
from esg.importing.keys import FileKeys
from esg.importing.writer import temporary_set
from esg.io.spec import Origin
from esg.io.tables.hints import setting, with_denial
from esg.scenarios.description import Dates
from esg.scenarios.store.imported_set import ImportedSet
from esg.scenarios.store.scenario_set import DamagedSet
from esg.scenarios.workers import Workers
from esg.statistics.running_moments import MomentsByKey
from esg.validation.checks import MIN_DRAWS, Strategy
from esg.validation.driver import Subject, validate_subject
from esg.validation.integrity import Fault, Rule, rule_test
from esg.validation.outside.agreement import FileAgreement
from esg.validation.outside.contents import Contents
from esg.validation.outside.market import FileMarket
from esg.validation.outside.martingales import FileMartingales
from esg.validation.prices import spreads
from esg.validation.report_data import Outside, Provenance
from esg.validation.request import Request
from esg.validation.results import Findings, Validation


def validate_file(path: Path, keys: FileKeys, workers: Workers, **asked: Any) -> Validation:
    """Return the validation of another generator's file. The keywords are those of `Request.of`."""
    request = Request.of(**asked)
    with ExitStack() as stack:

        def open_subject() -> Subject:
            stored = stack.enter_context(temporary_set(path, keys))
            return _ImportedSubject(stored, request, workers, is_temporary=True)

        return validate_subject(open_subject)


def validate_imported(stored: ImportedSet, workers: Workers, **asked: Any) -> Validation:
    """Return the validation of an imported set. The keywords are those of `Request.of`."""
    request = Request.of(**asked)
    return validate_subject(lambda: _ImportedSubject(stored, request, workers, is_temporary=False))


class _ImportedSubject(Subject):
    """An imported set. One that `is_temporary` stands for its source, which the result names."""

    grid: Dates

    def __init__(
        self, stored: ImportedSet, request: Request, workers: Workers, is_temporary: bool
    ) -> None:
        self.stored = stored
        self.request = request
        self.workers = workers
        self.is_temporary = is_temporary
        self.inventory = inventory = stored.inventory
        run, self.tested = stored.run, range(stored.run.scenarios)
        if draws := inventory.draws:
            self.tested = range(draws.start, draws.stop)
            run = run.replace(scenarios=len(self.tested), antithetic=draws.antithetic)
        self.contents = contents = Contents(run, inventory)
        self.grid = contents.grid

        scenarios = contents.description(self.grid)
        self.agreement = FileAgreement(contents, request.limits)
        self.martingales: list[FileMartingales] = []  # of the whole set, and of single economies
        if not self.grid.real_world:
            economies = {"": contents, **contents.on_own_deflators()}
            self.martingales = [
                FileMartingales(economy, currency, request.limits, inventory.corrected)
                for currency, economy in economies.items()
            ]
        self.families = [
            *request.families(scenarios, market=contents.market),
            FileMarket(scenarios, contents, request),
            self.agreement,
            *self.martingales,
        ]
        self.spread_findings = Findings()
        if request.spreads:
            delivered = contents.spreads()
            self.spread_findings = spreads.of_a_file(request.spreads, delivered, request.limits)

        self.faults = [Fault(Rule.SAME_START, text) for text in inventory.different_starts]
        self.faults += [Fault(Rule.POSITIVE, text) for text in inventory.bad_prices]
        self.corrected = False  # until the means show otherwise

    @override
    def measure(self) -> Iterator[list[MomentsByKey]]:
        try:
            parts = self.stored.blocks()
            pairs = [
                pair for pair in zip_longest(parts, parts[1:]) if pair[0].start < len(self.tested)
            ]
            yield from self.workers.map(self._measure_block, pairs, "Validating")
        except DamagedSet as error:
            self.faults.append(Fault(Rule.PARTS, f"{error.file} {error.fault}"))

    @np.errstate(all="ignore")  # a file may hold anything, and its tests say what is wrong
    def _measure_block(self, parts: tuple[range, range | None]) -> list[MomentsByKey]:
        """Measure one part. After a central scenario, its last pair ends in the next part."""
        (part, following), skipped = parts, self.tested.start
        values = self.stored.stored(part).values
        if skipped and following:
            more = self.stored.stored(following).values
            values = {name: np.hstack([values[name], more[name][:, :skipped]]) for name in values}
        scenarios = range(part.start, min(part.stop, len(self.tested)))
        values = {
            name: series[:, skipped : skipped + len(scenarios)] for name, series in values.items()
        }
        block = self.contents.block(scenarios, values)
        return [family.measure(block, block) for family in self.families]

    @override
    def inspect(self, totals: Sequence[MomentsByKey]) -> tuple[Findings, bool]:
        findings = Findings(tests=list(self.contents.curve_tests()))
        if self.grid.scenarios < MIN_DRAWS:
            self.faults.append(Fault(Rule.ENOUGH, f"it has {self.grid.scenarios}"))
            findings.remedies.append("There are too few scenarios to test.")
        rules = [Rule.SAME_START, Rule.POSITIVE, Rule.ENOUGH]
        if not self.is_temporary:
            rules.insert(0, Rule.PARTS)
        findings.tests += [rule_test(rule, self.faults) for rule in rules]
        if table := self.contents.mean_deflators():
            findings.figures.append(table)
        findings.include(self.spread_findings)
        if any(fault.rule in (Rule.POSITIVE, Rule.PARTS) for fault in self.faults):
            findings.not_tested.append(
                "All other tests: a part of the set is damaged, or a price is not above 0."
            )
            return findings, False
        self.corrected = any(
            family.is_corrected(totals[self.families.index(family)]) for family in self.martingales
        )
        return findings, True

    @override
    def combine(self, concluded: Sequence[Findings]) -> Findings:
        findings = Findings()
        for part in concluded:
            findings.include(part)
        # A file that is large enough to pass must be judged, even if its scenarios are in pairs.
        # Student's t widens the ranges for so few draws.
        least_draws = MIN_DRAWS // self.grid.scenarios_per_draw
        findings.checks = [replace(check, least_draws=least_draws) for check in findings.checks]
        if self.grid.real_world:
            findings.not_tested.append(self._why_real_world())
        elif not findings.checks and not self.request.criteria:
            raise InputError(
                f"{self.inventory.source}: it has no bond or asset to test its deflator by; export "
                f"some too, or give today's curve with {setting('curve')}"
            )
        if untested := self._untested_columns():
            findings.not_tested.append(
                "These columns, for arbitrage or for consistency with the others: "
                f"{', '.join(untested)}."
            )
        if unrecognised := self.inventory.unrecognised:
            findings.not_tested.append(
                f"These columns, which are not recognised: {', '.join(unrecognised)}."
            )
        if not self.grid.real_world:
            findings.not_tested.append(
                "Moments, options against closed forms, the scheme and the random numbers: they "
                "need the model that made the file."
            )
        return findings

    def _why_real_world(self) -> str:
        """Return why no martingale was tested, with the way to have them tested."""
        if "deflator" in self.inventory.variables:
            return "Arbitrage: the scenarios are said to be real-world ones."
        reason = "Arbitrage: the file has no deflator, so it is taken as a real-world one."
        if "cash" not in self.inventory.variables:
            return reason
        return f"{reason} If not, {setting('measure', 'risk-neutral')} deflates with its cash."

    def _untested_columns(self) -> list[str]:
        """Return the source's own columns that no test reads, even through a derived column."""
        tested, derived = set(self.agreement.tested), self.inventory.derived
        for family in self.martingales:
            tested |= family.tested_columns()
        for _ in range(2):  # a deflator may come from cash, and that from its returns
            tested |= {derived[name] for name in tested & derived.keys()}
        return [name for name in self.inventory.variables if name not in {*tested, *derived}]

    @override
    def statements(self) -> list[str]:
        lines = [line for family in self.martingales for line in family.allowances(self.corrected)]
        return [*dict.fromkeys(lines), *super().statements()]

    @override
    def provenance(self) -> Provenance:
        hashes = Origin.merged(self.stored.inputs, self.request.hashes())
        source, folder = self.inventory.source, str(self.stored.folder)
        if self.is_temporary:
            return Provenance(source, {"File": source}, hashes)
        return Provenance(folder, {"Folder": folder, "Imported from": source}, hashes)

    @override
    def annotate(self, validation: Validation) -> Validation:
        """Add how the file was read, and warn of a leak that passes only as it was corrected."""
        for leak in validation.leaks:
            has_little_risk = leak.strategy in (Strategy.ROLLED_CASH, Strategy.HEDGED)
            is_large = abs(leak.gap) > self.request.limits.leak_limit
            if self.corrected and has_little_risk and is_large and leak.in_range:
                warn(
                    f"the file was corrected, and {leak.name} is {leak.gap:+.2%} off by year "
                    f"{leak.time:g}; a martingale correction can move that much sampling error "
                    "into a rolled holding, but a liability model will see it as a leak"
                )
        inventory, notes = self.inventory, list(self.inventory.notes)
        if self.corrected:
            text = "its means were corrected, which the ranges allow for"
            notes.append(text if inventory.corrected else with_denial("corrected", text))
        outside = Outside(
            layout=inventory.layout,
            scenarios=self.grid.scenarios,
            antithetic=self.grid.antithetic,
            central=inventory.central,
            corrected=self.corrected,
            recognised=inventory.recognised,
            unrecognised=list(inventory.unrecognised),
            notes=notes,
        )
        return replace(validation, outside=outside)
