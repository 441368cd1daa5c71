"""Validates a set in one pass over its blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import noting_warnings, warn
from esg.io.files import sha256
from esg.io.spec import Origin
from esg.scenarios.columns import value_columns
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store import manifest
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.validation import balance, integrity
from esg.validation.arbitrage import leaks
from esg.validation.arbitrage.agreement import Agreement
from esg.validation.arbitrage.corrections import Corrections
from esg.validation.arbitrage.martingales import Martingales
from esg.validation.arbitrage.returns import Returns
from esg.validation.checks import Check, judge
from esg.validation.columns import Columns
from esg.validation.dynamics import normals, own_sample, schemes
from esg.validation.dynamics.allowances import Allowances
from esg.validation.dynamics.moments import Dynamics
from esg.validation.family import Family
from esg.validation.prices import spreads
from esg.validation.prices.market import Market
from esg.validation.prices.options import Options
from esg.validation.real_world.views import Targets, Undo
from esg.validation.request import Request
from esg.validation.results import Findings, Validation
from esg.validation.tally import Tallies, add_to


def validate(source: Source, workers: Workers | None = None, **asked: Any) -> Validation:
    """A damaged set is a failed validation, not an error. The result is the same on any workers.

    The keywords are those of `Request.of`.
    """
    request = Request.of(**asked)
    with noting_warnings() as noted:
        result = _validate(source, workers or Workers(), request)
    return replace(result, warnings=list(dict.fromkeys([*result.warnings, *noted])))


def _validate(source: Source, workers: Workers, request: Request) -> Validation:
    run, model, limits = source.run, source.model, request.limits
    families = request.families(run, model, Columns(value_columns(run, model)), modelled=True)
    families.append(Market(run, model, limits, read_surfaces(model, request.volatilities)))
    credit = spreads.of_a_set(request.spreads, model, limits) if request.spreads else Findings()
    if isinstance(source, ScenarioSet):
        blocks, faults = integrity.check_folder(source)
    else:
        blocks, faults = source.blocks(), []
    (fitted,) = source.fit(workers)
    findings, again = _as_generated(source)
    undo = Undo.of(run, again.engine.drifts)
    abroad = undo.abroad(model)
    if run.real_world:
        families += [Targets(run, model, limits, undo.drifts)]
        families += [Martingales(undo.run, model, limits, before="neutral", left_out=abroad)]
    else:
        families += [Martingales(run, model, limits, bonds_left=leaks.bonds_left(source))]
    if fitted:
        families += [Martingales(run, model, limits, before="uncorrected")]
        families += [Corrections(source, limits, fitted), Returns(run, model, limits)]
    families += [Agreement(run, model, limits, corrected=bool(fitted))]
    families += [
        Options(undo.run, model, limits, left_out=abroad),
        Dynamics(undo.run, model, limits, undo.drifts.at_home),
    ]

    totals: list[Tallies] = [{} for _ in families]
    measured, first = 0, None
    results = workers.map(partial(_measure, source, fitted, undo, families), blocks, "Validating")
    for position, (found, tallies, start) in enumerate(results):
        faults += found
        measured += len(blocks[position]) if tallies else 0
        first = first or start
        add_to(totals, tallies)

    whole, origin = measured == run.scenarios, _origin(source, request)
    findings.tests += integrity.integrity_tests(source, faults, whole)
    if not whole or first is None:
        rest = ["All other tests: the set is damaged."]
        return Validation(run, model, origin, findings.tests, rest)

    balance.add_choice(source, undo, families, totals, workers)
    findings.tests += leaks.of_format_1(source, limits)
    with np.errstate(all="ignore"):  # what overflows in a faulty set fails its test
        findings.include(schemes.measure(run, model, limits, workers))
        findings.include(normals.examine(source, again, first))
        parts = [family.conclude(total) for family, total in zip(families, totals, strict=True)]
        count, checks, how = sum(len(part.checks) for part in parts), [], []
        for family, part in zip(families, parts, strict=True):
            own = part.checks
            if isinstance(family, Options | Dynamics) and any(np.any(x.allowance) for x in own):
                own, line = _with_measured_bias(family, own, count, source, workers)
                how.append(line)
            checks += own
        outcomes = [judge(check, run, count) for check in checks]
    for part in (*parts, credit):
        findings.include(part)
    if abroad:
        findings.not_tested.append(
            f"Martingales and options of {', '.join(abroad)} without the views: abroad, a view "
            "takes the place of the change of measure. Its target and the moments cover it."
        )
    allowances = Allowances(run, model, limits).statements()
    allowances += [line for family in families for line in family.statements()]
    if request.spreads:
        allowances.append(spreads.statement(limits))
    result = Validation.of(
        run,
        model,
        origin,
        findings,
        outcomes,
        allowances=[*allowances, *how],
        leaks=list(leaks.leaks(outcomes, limits.leak_limit * leaks.bonds_left(source))),
        worth=balance.worth(outcomes, run),
    )
    return _with_outdated_correction(result, source)


def _with_outdated_correction(result: Validation, source: Source) -> Validation:
    """Name the known fault of an earlier format: as a cause of a failure, and else as a warning."""
    if not isinstance(source, ScenarioSet) or not source.outdated_correction:
        return result
    if result.passed:
        warn(source.outdated_correction)
        return result
    return replace(result, remedies=[f"The set in {source.outdated_correction}.", *result.remedies])


def _measure(
    source: Source, fitted: Fitted, undo: Undo, families: Sequence[Family], block: range
) -> tuple[integrity.Faults, list[Tallies], normals.Scenario | None]:
    with np.errstate(all="ignore"):
        seen = integrity.inspect(source, fitted, block)
        if seen.raw is None or seen.delivered is None:
            return seen.faults, [], None
        neutral = undo(seen.raw)
        tallies = [family.measure(neutral, seen.delivered) for family in families]
        return seen.faults, tallies, normals.first_of(seen.raw)


def _as_generated(source: Source) -> tuple[Findings, Simulation]:
    """The run once more, and what generating it warned of, which its auditor never saw."""
    with noting_warnings(show=False) as noted:
        again = Simulation(source.run, source.model)
        again.announce()
    used = {(a, b): x for a, b, x in source.model.pairs}
    if any(abs(used.get((a, b), 0.0) - x) > 1e-6 for a, b, x in source.model.requested_pairs):
        noted.append("the correlations that were asked for were impossible, and were repaired")
    return Findings(warnings=noted), again


def _with_measured_bias(
    family: Options | Dynamics, checks: list[Check], count: int, source: Source, workers: Workers
) -> tuple[list[Check], str]:
    """Each check comes with the most that steps may cost it, and keeps only what they do cost."""
    run, what = source.run, "Options" if isinstance(family, Options) else "Moments and correlations"
    if not any(one.judged and one.biased.any() for one in (judge(c, run, count) for c in checks)):
        line = f"{what} needed no allowance, and have none."
        return [replace(check, allowance=0.0) for check in checks], line
    scenarios, biases = own_sample.biases(run, type(family), source.model, family.limits, workers)
    if not scenarios:
        return checks, f"{what} have these in full: their bias takes too long to measure."
    line = (
        f"{what} are allowed the bias that the same steps gave them on {scenarios:,} scenarios of "
        "the validator's own, with its sampling error."
    )
    return [replace(c, allowance=np.fmin(c.allowance, biases[c.name])) for c in checks], line


def _origin(source: Source, request: Request) -> dict[str, str]:
    origin = {}
    if isinstance(source, ScenarioSet):
        origin["Folder"] = str(source.folder)
        origin["Generated by"] = f"esg {source.manifest.esg_version}"
        origin[f"SHA-256 of {manifest.NAME}"] = sha256(source.folder / manifest.NAME)
    hashes = Origin.merged(source.inputs, request.hashes())
    return origin | {f"SHA-256 of {name}": value for name, value in hashes.items()}
