"""Validates a set in one pass over its blocks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from esg.calibration.surfaces import read_surfaces
from esg.errors import noting_warnings
from esg.files import sha256
from esg.market.quotes.files import QuoteFile
from esg.scenarios.simulation import Simulation
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store import manifest
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.spec import Origin
from esg.validation import fans, integrity, leaks, normals, own_sample, schemes
from esg.validation.allowances import Allowances
from esg.validation.checks import MIN_DRAWS, Check, Outcome, judge
from esg.validation.corrections import Corrections
from esg.validation.dynamics import Dynamics
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.market import Market
from esg.validation.martingales import Martingales
from esg.validation.options import Options
from esg.validation.results import Findings, Validation, listed_tests
from esg.validation.tally import Tallies, add_to


def validate(
    source: Source,
    workers: Workers | None = None,
    *,
    quotes: Mapping[str, QuoteFile] | None = None,
    **limits: float | None,
) -> Validation:
    """A damaged set is a failed validation, not an error. The result is the same on any workers.

    The other keywords are those of `Limits`.
    """
    chosen = Limits.given(bool(quotes), **limits)
    with noting_warnings() as noted:
        result = _validate(source, workers or Workers(), quotes or {}, chosen)
    return replace(result, warnings=list(dict.fromkeys([*result.warnings, *noted])))


def _validate(
    source: Source, workers: Workers, quotes: Mapping[str, QuoteFile], limits: Limits
) -> Validation:
    run, model = source.run, source.model
    market = Market(run, model, limits, read_surfaces(model, quotes))
    if isinstance(source, ScenarioSet):
        blocks, faults = integrity.check_folder(source)
    else:
        blocks, faults = source.blocks(), []
    (fitted,) = source.fit(workers)
    modelled: list[Family] = [Options(run, model, limits), Dynamics(run, model, limits)]
    families = [Martingales(run, model, limits, bonds_left=leaks.bonds_left(source)), market]
    if fitted:
        families += [Martingales(run, model, limits, before=True)]
        families += [Corrections(source, limits, fitted)]
    families = [*families, *modelled]

    totals: list[Tallies] = [{} for _ in families]
    samples, measured, first = [], 0, None
    results = workers.map(partial(_measure, source, fitted, families), blocks, "Validating")
    for position, (found, tallies, sample, start) in enumerate(results):
        faults += found
        measured += len(blocks[position]) if tallies else 0
        samples += [sample] if sample else []
        first = first or start
        add_to(totals, tallies)

    whole, origin = measured == run.scenarios, _origin(source, quotes)
    tests = integrity.integrity_tests(source, faults, whole)
    if not whole or first is None:
        return Validation(run, model, origin, tests, ["All other tests: the set is damaged."])

    findings, again = _as_generated(source)
    findings.include(leaks.of_format_1(source, limits))
    with np.errstate(all="ignore"):  # what overflows in a faulty set fails its test
        findings.include(schemes.measure(run, model, limits, workers))
        findings.include(normals.examine(source, again, first))
        parts = [family.conclude(total) for family, total in zip(families, totals, strict=True)]
        count = sum(len(part.checks) for part in parts)
        of_model = [check for part in parts[-len(modelled) :] for check in part.checks]
        of_model, how = _with_measured_bias(of_model, count, source, limits, workers)
        checks = [check for part in parts[: -len(modelled)] for check in part.checks] + of_model
        outcomes = [judge(check, run, count) for check in checks]
    for part in parts:
        findings.include(part)
    tests += findings.tests
    tests += [test for outcome in outcomes if outcome.judged for test in listed_tests(outcome)]
    allowances = Allowances(run, model, limits).statements()
    allowances += [line for family in families for line in family.statements()]
    return Validation(
        run,
        model,
        origin,
        tests,
        not_tested=[*_gaps(outcomes), *findings.not_tested],
        allowances=[*allowances, *how],
        outcomes=outcomes,
        volatilities=findings.volatilities,
        corrections=findings.corrections,
        fans=fans.fans(samples, run),
        leaks=list(leaks.leaks(outcomes, limits.leak_limit * leaks.bonds_left(source))),
        random_numbers=findings.random_numbers,
        remedies=findings.remedies,
        warnings=findings.warnings,
    )


def _measure(
    source: Source, fitted: Fitted, families: Sequence[Family], block: range
) -> tuple[integrity.Faults, list[Tallies], fans.Sample, normals.Scenario | None]:
    with np.errstate(all="ignore"):
        seen = integrity.inspect(source, fitted, block)
        if seen.raw is None or seen.delivered is None:
            return seen.faults, [], {}, None
        tallies = [family.measure(seen.raw, seen.delivered) for family in families]
        return seen.faults, tallies, fans.sample(seen.delivered), normals.first_of(seen.raw)


def _as_generated(source: Source) -> tuple[Findings, Simulation]:
    """The run once more, and what generating it warned of, which its auditor never saw."""
    with noting_warnings(show=False) as noted:
        again = Simulation(source.run, source.model)
        again.warn_if_columns_extrapolate()
    if source.model.requested_pairs:
        noted.append("the correlations that were asked for were impossible, and were repaired")
    return Findings(warnings=noted), again


def _with_measured_bias(
    checks: list[Check], count: int, source: Source, limits: Limits, workers: Workers
) -> tuple[list[Check], list[str]]:
    """Each check comes with the most that steps may cost it, and keeps only what they do cost."""
    run = source.run
    if not any(np.any(check.allowance) for check in checks):
        return checks, []
    if not any(one.judged and one.biased.any() for one in (judge(c, run, count) for c in checks)):
        line = "No option, moment or correlation needed an allowance, and none has one."
        return [replace(check, allowance=0.0) for check in checks], [line]
    scenarios, biases = own_sample.biases(run, source.model, limits, workers)
    if not scenarios:
        return checks, ["The bias of the steps takes too long to measure, so these apply in full."]
    line = (
        "Options, moments and correlations are allowed the bias that the same steps gave them on "
        f"{scenarios:,} scenarios of the validator's own, with its sampling error."
    )
    return [replace(c, allowance=np.fmin(c.allowance, biases[c.name])) for c in checks], [line]


def _gaps(outcomes: list[Outcome]) -> Iterator[str]:
    """What the size of the set leaves open."""
    if not all(outcome.judged for outcome in outcomes):
        yield (
            f"All that is random: the set has fewer than {MIN_DRAWS} independent scenarios "
            "(a pair of twins counts as one), which is too few for a statistical test."
        )
    blind, unbounded = [], []
    for outcome in (one for one in outcomes if one.judged):
        check = outcome.check
        if check.family == "martingale" and (outcome.lowest <= 0).any():
            blind.append(f"{check.name} from {check.points[int(np.argmax(outcome.lowest <= 0))]}")
        if check.family == "drift" and outcome.lowest[0] == -math.inf:
            unbounded.append(check.name)
    if blind:
        yield (
            f"A mean that is too low, in the date-by-date martingale tests of {'; '.join(blind)}. "
            "Those means rest on scenarios too rare for a set of this size. The one-period "
            "returns and the means of logs cover the same dates."
        )
    if unbounded:
        yield (
            f"One-period returns that are too low, of {'; '.join(unbounded)}: their variance is "
            "infinite in this model. The means of logs cover them."
        )


def _origin(source: Source, quotes: Mapping[str, QuoteFile]) -> dict[str, str]:
    origin = {}
    if isinstance(source, ScenarioSet):
        origin["Folder"] = str(source.folder)
        origin["Generated by"] = f"esg {source.manifest.esg_version}"
        origin[f"SHA-256 of {manifest.NAME}"] = sha256(source.folder / manifest.NAME)
    hashes = Origin.merged(source.inputs, {str(x.path): sha256(x.path) for x in quotes.values()})
    return origin | {f"SHA-256 of {name}": value for name, value in hashes.items()}
