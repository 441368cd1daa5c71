"""Validates a set in one pass over its blocks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from esg.calibration.surfaces import read_surfaces
from esg.errors import InputError
from esg.files import sha256
from esg.market.quotes.files import QuoteFile
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store import manifest
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.tables.remedy import setting
from esg.validation import fans, integrity, market
from esg.validation.allowances import Allowances
from esg.validation.checks import MIN_DRAWS, Outcome, judge
from esg.validation.corrections import Corrections
from esg.validation.dynamics import Dynamics
from esg.validation.family import Family
from esg.validation.martingales import Martingales
from esg.validation.options import Options
from esg.validation.results import Validation, listed_tests
from esg.validation.tally import Tallies


def validate(
    source: Source,
    workers: Workers | None = None,
    *,
    quotes: Mapping[str, QuoteFile] | None = None,
    market_tolerance: float | None = None,
) -> Validation:
    """A damaged set is a failed validation, not an error. The result is the same on any workers."""
    if market_tolerance is None:
        market_tolerance = market.TOLERANCE
    elif not quotes:
        raise InputError(f"{setting('market_tolerance')} needs quotes; name a file, or remove it")
    elif not 0 <= market_tolerance <= 1:
        raise InputError(
            f"the market tolerance {market_tolerance:g} is not from 0 to 1; "
            "it is a share of the mean quoted volatility, 0.1 for 10%"
        )
    workers, run, model = workers or Workers(), source.run, source.model
    quoted = market.Market(run, model, read_surfaces(model, quotes or {}), market_tolerance)
    if isinstance(source, ScenarioSet):
        blocks, faults = integrity.check_folder(source)
    else:
        blocks, faults = source.blocks(), []
    (fitted,) = source.fit(workers)
    families = [Martingales(run, model), Options(run, model), quoted, Dynamics(run, model)]
    families += [Corrections(source, fitted)] if fitted else []

    totals: list[Tallies] = [{} for _ in families]
    samples, measured = [], 0
    results = workers.map(partial(_measure, source, fitted, families), blocks, "Validating")
    for position, (found, tallies, sample) in enumerate(results):
        faults += found
        measured += len(blocks[position]) if tallies else 0
        samples += [sample] if sample else []
        with np.errstate(all="ignore"):
            for total, part in zip(totals, tallies, strict=False):
                total |= {key: total[key] + x if key in total else x for key, x in part.items()}

    whole, origin = measured == run.scenarios, _origin(source, quotes or {})
    tests = integrity.integrity_tests(source, faults, whole)
    if not whole:
        return Validation(run, model, origin, tests, ["All other tests: the set is damaged."])
    with np.errstate(all="ignore"):  # what overflows in a faulty set fails its test
        findings = [family.conclude(total) for family, total in zip(families, totals, strict=True)]
        checks = [check for one in findings for check in one.checks]
        outcomes = [judge(check, run, len(checks)) for check in checks]
    tests += [test for one in findings for test in one.tests]
    tests += [test for outcome in outcomes if outcome.judged for test in listed_tests(outcome)]
    allowances = Allowances(run, model).statements()
    return Validation(
        run,
        model,
        origin,
        tests,
        not_tested=[*_gaps(outcomes), *(line for one in findings for line in one.not_tested)],
        allowances=allowances + [line for family in families for line in family.statements()],
        outcomes=outcomes,
        volatilities=[grid for one in findings for grid in one.volatilities],
        corrections=[size for one in findings for size in one.corrections],
        fans=fans.fans(samples, run),
    )


def _measure(
    source: Source, fitted: Fitted, families: Sequence[Family], block: range
) -> tuple[integrity.Faults, list[Tallies], fans.Sample]:
    with np.errstate(all="ignore"):
        seen = integrity.inspect(source, fitted, block)
        if seen.raw is None or seen.delivered is None:
            return seen.faults, [], {}
        tallies = [family.measure(seen.raw, seen.delivered) for family in families]
        return seen.faults, tallies, fans.sample(seen.delivered)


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
    hashes = {**source.inputs, **{str(file.path): sha256(file.path) for file in quotes.values()}}
    return origin | {f"SHA-256 of {name}": value for name, value in hashes.items()}
