"""Validates an outside file in one pass over its blocks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from esg.errors import InputError, noting_warnings, warn
from esg.formats.reading import OutsideScenarios, open_outside
from esg.io.files import sha256
from esg.io.spec import Origin
from esg.io.tables.hints import setting
from esg.validation.arbitrage import leaks
from esg.validation.checks import judge
from esg.validation.dynamics.allowances import DRIFT
from esg.validation.family import Family
from esg.validation.integrity import Faults, fault_test
from esg.validation.limits import LEAK_YEARS, Limits
from esg.validation.outside import plans, sampling
from esg.validation.outside.blocks import Dates
from esg.validation.outside.contents import POSITIVE, START, Contents
from esg.validation.outside.deflators import Deflators
from esg.validation.outside.keys import FileKeys
from esg.validation.outside.market import FileMarket
from esg.validation.outside.martingales import INTERPOLATED, KINK, ROUNDING, FileMartingales
from esg.validation.prices import spreads
from esg.validation.report_data import Outside
from esg.validation.request import Request
from esg.validation.results import Findings, Validation
from esg.validation.tally import Tallies, add_to

_NO_MODEL = (
    "Moments, options against closed forms, the scheme and the random numbers: they need the "
    "model that made the file."
)
_MOST_FAULTS = 1000


def validate_file(path: Path, keys: FileKeys, **asked: Any) -> Validation:
    """The keywords are those of `Request.of`."""
    request = Request.of(**asked)
    with noting_warnings() as noted, np.errstate(all="ignore"):
        reading = {key: getattr(keys, key) for key in ("economy", "outputs_per_year", "columns")}
        found = open_outside(path, keys.layout, currencies=keys.currencies, **reading)
        result = _validate(found, keys, request)
    return replace(result, warnings=list(dict.fromkeys([*result.warnings, *noted])))


def _validate(found: OutsideScenarios, keys: FileKeys, request: Request) -> Validation:
    first, notes, limits = next(found.blocks()), list(found.notes), request.limits
    contents = Contents(found, first, keys.curve)
    central = sampling.has_central(found, first) if keys.central is None else keys.central
    twins = (
        sampling.has_twins(found, first, central) if keys.antithetic is None else keys.antithetic
    )
    # Only quotes need the size beforehand, to know which would pay too seldom.
    size = (
        sum(len(block.scenarios) for block in found.blocks(central)) if request.volatilities else 0
    )
    run = contents.run(size, twins)
    families = request.families(run, contents.model, contents.columns, modelled=False)
    families.append(FileMarket(run, contents, request))
    credit, statements = Findings(), families[-1].statements()
    if request.spreads:
        credit = spreads.of_a_file(request.spreads, contents.spreads(), limits)
        statements.append(spreads.statement(limits))
    planned = [] if run.real_world else list(plans.plans(contents))
    plain, refitted = (
        [FileMartingales(run, contents, limits, plan, exact) for plan in planned]
        for exact in (False, True)
    )
    every = [*families, *plain, *refitted]
    deflators = Deflators(contents)
    deflators.add(first, int(central))
    run, faults, totals = _measure(contents, run, central, every, deflators, notes)
    for family in families:
        family.run = run

    findings = contents.against_given_curve()
    findings.tests += [fault_test(name, faults) for name in (START, POSITIVE)]
    findings.figures += deflators.figures()
    findings.include(credit)
    corrected = False
    if any(test == POSITIVE for test, _ in faults):
        findings.not_tested.append("All other tests: a price is not above 0.")
    else:
        for family in families:
            findings.include(family.conclude(totals[family]))
        exact = {name: x for one in plain for name, x in one.corrected(totals[one]).items()}
        corrected = any(exact.values()) if keys.corrected is None else keys.corrected
        whole = corrected and _is_whole(exact, planned)
        for one in refitted if whole else plain:
            findings.include(one.findings(totals[one], corrected))
        if planned and not findings.checks and not request.criteria:
            raise InputError(
                f"{found.path}: it has no bond or asset to test its deflator by; export some too, "
                f"or give today's curve with {setting('curve')}"
            )
        findings.not_tested += plans.left_out(contents, planned) if planned else []
        findings.not_tested.append(
            "Martingales: the file has no deflator, so it is taken as a real-world one."
            if run.real_world
            else _NO_MODEL
        )
    outcomes = [judge(check, run, len(findings.checks)) for check in findings.checks]
    seen = list(leaks.leaks(outcomes, 0.0))
    for leak in (x for x in seen if corrected and x.name.startswith(("rolled cash", "hedged"))):
        if abs(leak.gap) > limits.leak_limit and leak.in_range:
            warn(
                f"the file was corrected, and {leak.name} is {leak.gap:+.2%} off by year "
                f"{leak.time:g}; a correction can move so much sampling error there, but a "
                "liability model will see it as a leak"
            )
    notes += _how_sampled(keys, twins, central, corrected)
    hashes = {str(file): sha256(file) for file in found.files}
    hashes = Origin.merged(Origin.merged(hashes, keys.hashes), request.hashes())
    labels = found.recognised, found.unrecognised
    return Validation.of(
        run,
        contents.model,
        {"File": str(found.path)} | {f"SHA-256 of {name}": x for name, x in hashes.items()},
        findings,
        outcomes,
        allowances=[*_allowances(planned, limits, corrected), *statements],
        leaks=seen,
        outside=Outside(found.layout, run.scenarios, twins, central, corrected, *labels, notes),
    )


def _measure(
    contents: Contents,
    run: Dates,
    skip: int,
    families: list[Family],
    deflators: Deflators,
    notes: list[str],
) -> tuple[Dates, Faults, dict[Family, Tallies]]:
    totals, faults, count = [Tallies() for _ in families], Faults(), 0
    for read in contents.found.blocks(skip):
        deflators.add(read, len(read.scenarios))
        size, odd = divmod(len(read.scenarios), run.twins)
        if odd:
            notes.append("the last scenario has no twin, and is left out")
        if size:
            block = contents.block(run, read, count, size * run.twins)
            faults += contents.faults(block, skip) if len(faults) < _MOST_FAULTS else []
            add_to(totals, [family.measure(block, block) for family in families])
            count += size * run.twins
    if not count:
        raise InputError(f"{contents.found.path}: it has no scenario left to test")
    return (
        run.model_copy(update={"scenarios": count}),
        faults,
        dict(zip(families, totals, strict=True)),
    )


def _is_whole(exact: dict[str, bool], planned: list[plans.Plan]) -> bool:
    """Whether every mean was corrected, with those of some bonds to show it."""
    bonds = [one.name for plan in planned for one in plan.holdings if one.term]
    return all(exact.values()) and any(name in exact for name in bonds)


def _how_sampled(keys: FileKeys, twins: bool, central: bool, corrected: bool) -> list[str]:
    findings = {
        "central": (central, "the first scenario is a central one, and is left out"),
        "antithetic": (twins, "neighbouring scenarios are antithetic twins, and count as one draw"),
        "corrected": (corrected, "its means were corrected, which the ranges allow for"),
    }
    return [
        text + (f"; if not, set {_off(key)}" if getattr(keys, key) is None else "")
        for key, (is_so, text) in findings.items()
        if is_so
    ]


def _off(key: str) -> str:
    return f"--no-{key}" if setting(key) != key else f"{key}=False"


def _allowances(planned: list[plans.Plan], limits: Limits, corrected: bool) -> list[str]:
    drift = 1e4 * DRIFT * limits.leak_limit / LEAK_YEARS
    lines = [
        f"The generator's steps are not known, so any holding may drift by {drift:.3g} bp a year. "
        f"Any mean may also be off by {ROUNDING:.2%}, for rounding and day counts."
    ]
    if any(INTERPOLATED in plan.rolled.values() for plan in planned):
        lines.append(
            "An interpolated holding buys a term that the file lacks, priced by a cubic spline in "
            "the log prices. It is allowed twice what that differs from straight lines, and a jump "
            f"of {KINK:.1%} in the forward rate between two terms."
        )
    if corrected:
        lines.append(
            "A correction moves sampling error into rolled holdings and returns. Its method is not "
            "known, so each is allowed the error of its own mean and of the deflator's."
        )
    return lines if planned else []
