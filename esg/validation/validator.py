"""A set of ours as the subject of a validation, whether it is stored or simulated on the spot.

Its model is known. So beside the tests of delivered values, which any scenarios get, it is tested
against closed forms, the model's equations, its scheme and its random numbers.

A block is a range of scenarios at all dates. Each is measured both as delivered and raw: before any
correction of the whole set, and with any real-world views taken out of its drifts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import noting_warnings, warn
from esg.io.files import sha256
from esg.io.spec import Origin
from esg.models.credit.pace import with_pace_drift
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store import manifest
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.statistics.running_moments import MomentsByKey
from esg.validation import balance, integrity
from esg.validation.arbitrage.agreement import Agreement
from esg.validation.arbitrage.corrections import Corrections, format_1_leaks
from esg.validation.arbitrage.model_martingales import ModelMartingales, Stage
from esg.validation.arbitrage.returns import Returns
from esg.validation.checks import Check, judge
from esg.validation.driver import Subject, validate_subject
from esg.validation.dynamics import normals, own_sample, schemes
from esg.validation.dynamics.allowances import Allowances
from esg.validation.dynamics.moments import Dynamics
from esg.validation.dynamics.rate_tails import RateTails
from esg.validation.families import Description, Family, ModelFamily
from esg.validation.prices import spreads
from esg.validation.prices.market import Market
from esg.validation.prices.options import Options
from esg.validation.real_world.views import Targets, ViewRemover
from esg.validation.report_data import Provenance
from esg.validation.request import Request
from esg.validation.results import Findings, Validation

_SAME_CORRELATION = 1e-6  # a repair that moves a pair by less is only rounding


def validate(source: Source, workers: Workers | None = None, **asked: Any) -> Validation:
    """Return the validation of a set, which is the same on any workers.

    A damaged set is a failed validation, not an error. The keywords are those of `Request.of`.
    """
    request = Request.of(**asked)
    return validate_subject(partial(_SetSubject, source, workers or Workers(), request))


class _Stepped(NamedTuple):
    """A family whose statistics time steps can bias, and how to measure that bias."""

    title: str
    needs_prices: bool  # its statistics depend on today's curves and spots


class _SetSubject(Subject):
    """A set with its model. Every file of the request is read before any scenario is."""

    def __init__(self, source: Source, workers: Workers, request: Request) -> None:
        run, model, limits = source.run, source.model, request.limits
        self.source = source
        self.stored = source if isinstance(source, ScenarioSet) else None
        self.workers = workers
        self.request = request
        self.grid = run
        self.model = model

        scenarios = Description.of(run, model)
        self.families = request.families(scenarios, model)
        surfaces = read_surfaces(scenarios.universe, request.volatilities)
        self.families.append(Market(scenarios, limits, surfaces, model))
        self.spread_findings = Findings()
        if request.spreads:
            self.spread_findings = spreads.of_a_set(request.spreads, model, limits)

        if self.stored:
            self.blocks, self.faults = integrity.check_folder(self.stored)
        else:
            self.blocks, self.faults = source.blocks(), []
        self.bonds_uncorrected = bool(self.stored and self.stored.leaves_bonds_uncorrected)
        self.correction_leak = limits.leak_limit if self.bonds_uncorrected else 0.0
        # The factors of each correction of the whole set, which are none in an uncorrected one.
        (self.fitted,) = source.fit(workers)
        self.rerun, self.generation_warnings = _rerun(source)
        self.remove_views = ViewRemover.of(run, self.rerun.engine.drifts)
        # Foreign underlyings whose risk-neutral paths cannot be recovered from a real-world set.
        self.viewed_abroad = self.remove_views.irremovable(model)
        self.stepped: dict[Family, _Stepped] = {}
        self.families += self._model_families()

        self.scenarios_measured = 0
        self.first_scenario: normals.Scenario | None = None
        self.bias_statements: list[str] = []

    def _model_families(self) -> list[Family]:
        """Return the families that test the set against its model, in the order of the report."""
        run, model, limits = self.source.run, self.source.model, self.request.limits
        neutral_run, drifts = self.remove_views.neutral_run, self.remove_views.drifts
        families: list[Family] = []
        if run.real_world:
            left_out = [*self.viewed_abroad, "credit"] if drifts.pace else self.viewed_abroad
            families += [
                Targets(run, model, limits, drifts),
                ModelMartingales(neutral_run, model, limits, Stage.NEUTRAL, left_out),
            ]
        else:
            families.append(
                ModelMartingales(run, model, limits, bonds_uncorrected=self.bonds_uncorrected)
            )
        if self.fitted:
            families += [
                ModelMartingales(run, model, limits, Stage.UNCORRECTED),
                Corrections(self.source, limits, self.fitted),
                Returns(run, model, limits),
            ]
        agreement = Agreement(run, model, limits, corrected=bool(self.fitted))
        options = Options(neutral_run, model, limits, left_out=self.viewed_abroad)
        dynamics = Dynamics(
            neutral_run, with_pace_drift(model, drifts.pace), limits, drifts.at_home
        )
        self.stepped[options] = _Stepped("Options", needs_prices=True)
        self.stepped[dynamics] = _Stepped("Moments and correlations", needs_prices=False)
        return [*families, agreement, options, dynamics, RateTails(run, model, limits)]

    @property
    def _is_whole(self) -> bool:
        """Whether every scenario of the run could be measured."""
        return self.scenarios_measured == self.source.run.scenarios

    @override
    def measure(self) -> Iterator[list[MomentsByKey]]:
        task = partial(_measure_block, self.source, self.fitted, self.remove_views, self.families)
        for position, measured in enumerate(self.workers.map(task, self.blocks, "Validating")):
            self.faults += measured.faults
            if measured.moments:
                self.scenarios_measured += len(self.blocks[position])
                self.first_scenario = self.first_scenario or measured.first_scenario
                yield measured.moments

    @override
    def inspect(self, totals: Sequence[MomentsByKey]) -> tuple[Findings, bool]:
        source, limits = self.source, self.request.limits
        findings = Findings(tests=integrity.integrity_tests(source, self.faults, self._is_whole))
        if not self._is_whole or self.first_scenario is None:
            findings.not_tested.append("All other tests: the set is damaged.")
            return findings, False
        findings.warnings += self.generation_warnings
        balance.add_choice_errors(source, self.remove_views, self.families, totals, self.workers)
        if self.stored and self.bonds_uncorrected:
            findings.tests += format_1_leaks(self.stored, limits)
        findings.include(schemes.examine(source.run, source.model, limits, self.workers))
        findings.include(normals.examine(source, self.rerun, self.first_scenario))
        return findings, True

    @override
    def combine(self, concluded: Sequence[Findings]) -> Findings:
        findings = Findings()
        check_count = sum(len(part.checks) for part in concluded)
        for family, part in zip(self.families, concluded, strict=True):
            if family in self.stepped and any(np.any(check.allowance) for check in part.checks):
                assert isinstance(family, ModelFamily)
                part.checks = self._with_measured_bias(family, part.checks, check_count)
            findings.include(part)
        findings.include(self.spread_findings)
        if self.viewed_abroad:
            findings.not_tested.append(
                f"Martingales and options of {', '.join(self.viewed_abroad)} without the views: "
                "for a foreign asset, a view replaces the quanto drift. The tests of its target "
                "and its moments apply instead."
            )
        if self.remove_views.drifts.pace:
            findings.not_tested.append(
                "Martingales of rated bonds without the views: the real-world drift in the pace "
                "of migration cannot be removed. The moments of that pace are tested instead."
            )
        return findings

    def _with_measured_bias(
        self, family: ModelFamily, checks: list[Check], check_count: int
    ) -> list[Check]:
        """Return a family's checks, each allowed only the bias that the steps are seen to give it.

        A check comes with the most that steps may cost it. Measuring what they do cost takes a
        simulation, so that is done only if some check cannot pass without an allowance.
        """
        run, (title, needs_prices) = self.source.run, self.stepped[family]
        outcomes = (judge(check, run, check_count) for check in checks)
        if not any(outcome.judged and outcome.biased.any() for outcome in outcomes):
            self.bias_statements.append(f"{title} needed no allowance, and have none.")
            return [replace(check, allowance=0.0) for check in checks]
        scenarios, biases = own_sample.biases(
            run, self.source.model, type(family), needs_prices, family.limits, self.workers
        )
        if not scenarios:
            self.bias_statements.append(
                f"{title} get the full allowance, since their bias would take too long to measure."
            )
            return checks
        self.bias_statements.append(
            f"{title} are allowed the bias that the same steps gave them on {scenarios:,} "
            "scenarios of the validator's own, with its sampling error."
        )
        if self.remove_views.drifts.pace:
            # That sample's pace is the risk-neutral one, whose steps bias correlations otherwise.
            unmeasured = (check.name for check in checks if check.family == "correlation")
            biases = biases | dict.fromkeys(unmeasured, np.array(np.inf))
        return [
            replace(check, allowance=np.fmin(check.allowance, biases[check.name]))
            for check in checks
        ]

    @override
    def statements(self) -> list[str]:
        if not self._is_whole:
            return []
        allowances = Allowances(self.source.run, self.source.model, self.request.limits)
        return [*allowances.statements(), *super().statements(), *self.bias_statements]

    @override
    def provenance(self) -> Provenance:
        hashes = Origin.merged(self.source.inputs, self.request.hashes())
        if not self.stored:
            return Provenance("", {}, hashes)
        folder = self.stored.folder
        facts = {"Folder": str(folder), "Generated by": f"esg {self.stored.manifest.esg_version}"}
        manifest_hash = {manifest.NAME: sha256(folder / manifest.NAME)}
        return Provenance(str(folder), facts, {**manifest_hash, **hashes})

    @override
    def annotate(self, validation: Validation) -> Validation:
        """Add what a balanced set is worth, and name the known fault of an earlier format.

        That fault is given as the cause of a failure, and as a warning if the set passes.
        """
        if not self._is_whole:
            return validation
        validation = replace(validation, worth=balance.worth(validation.outcomes, self.source.run))
        fault = self.stored.outdated_correction if self.stored else None
        if not fault:
            return validation
        if validation.passed:
            warn(fault)
            return validation
        return replace(validation, remedies=[f"The set in {fault}.", *validation.remedies])


class _MeasuredBlock(NamedTuple):
    """What a worker returns of one block. A badly damaged block has only faults."""

    faults: list[integrity.Fault]
    moments: list[MomentsByKey]  # for each family
    first_scenario: normals.Scenario | None


def _measure_block(
    source: Source,
    fitted: Fitted,
    remove_views: ViewRemover,
    families: Sequence[Family],
    block: range,
) -> _MeasuredBlock:
    """Read one block, check its integrity, and have each family measure it."""
    with np.errstate(all="ignore"):
        inspection = integrity.inspect(source, fitted, block)
        if inspection.raw is None or inspection.delivered is None:
            return _MeasuredBlock(inspection.faults, [], None)
        neutral = remove_views(inspection.raw)
        moments = [family.measure(neutral, inspection.delivered) for family in families]
        return _MeasuredBlock(inspection.faults, moments, normals.first_scenario(inspection.raw))


def _rerun(source: Source) -> tuple[Simulation, list[str]]:
    """Return the set's run set up once more, and the warnings that generating it gave.

    Whoever audits a set has not seen those warnings, so the validation repeats them.
    """
    with noting_warnings(show=False) as noted:
        simulation = Simulation(source.run, source.model)
        simulation.announce()
    used = {(first, second): value for first, second, value in source.model.pairs}
    if any(
        abs(used.get((first, second), 0.0) - requested) > _SAME_CORRELATION
        for first, second, requested in source.model.requested_pairs
    ):
        noted.append("the correlations that were asked for were impossible, and were repaired")
    return simulation, noted
