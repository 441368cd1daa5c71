"""For each holding, how far its delivered mean is off, and how small a leak the set could show."""

from collections.abc import Iterator, Sequence

import numpy as np

from esg.errors import warn
from esg.scenarios.source import Source
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.validation.checks import EXCESS, Outcome
from esg.validation.exhibits import Leak
from esg.validation.limits import Limits
from esg.validation.results import Findings, Test

SURELY = 2  # standard errors past the accepted range, from which 39 sets in 40 fail


def leaks(outcomes: Sequence[Outcome], floor: float) -> Iterator[Leak]:
    """At the last date. A steady leak shows there, or in the returns that lead up to it.

    In a corrected set it shows in the returns before correction, unless the correction itself may
    leak up to `floor`.
    """
    drifts: dict[str, float] = {}
    for one in (one for one in outcomes if one.check.points[0].startswith(EXCESS)):
        drifts[one.check.name] = min(_seen(one), drifts.get(one.check.name, np.inf))
    for one in outcomes:
        check = one.check
        if check.family != "martingale" or check.times is None:
            continue
        time = float(check.times[-1])
        seen = _seen(one)
        if check.pooled:
            seen = min(seen, time * drifts.get(check.pooled, np.inf) + floor)
        gap, error = float(one.estimate[-1] - 1), float(one.standard_error[-1])
        yield Leak(
            check.name,
            time,
            gap,
            error,
            seen,
            check.certain,
            bool(one.used[-1] <= 1 or not one.judged),
        )


def _seen(one: Outcome) -> float:
    if not one.judged:
        return np.inf
    room = max(one.highest[-1] - one.theory[-1], one.theory[-1] - one.lowest[-1])
    return float(room + SURELY * one.standard_error[-1])


def bonds_left(source: Source) -> bool:
    return isinstance(source, ScenarioSet) and source.leaves_bonds_uncorrected


def of_format_1(source: Source, limits: Limits) -> Findings:
    """Its correction scaled the deflator and not the bonds, so its factors are the leak itself."""
    if not isinstance(source, ScenarioSet) or not bonds_left(source):
        return Findings()
    factors, findings = source.fitted["empirical_martingale"], Findings()
    scales = {"rolled cash and bonds": factors["deflator"]}
    if "cpi" in factors:
        scales["rolled index-linked bonds"] = factors["deflator"] * factors["cpi"]
    for name, scale in scales.items():
        gaps, limit = scale[:, 0] - 1, limits.leak_limit
        i = int(np.abs(gaps).argmax())
        gap, name = float(gaps[i]), f"{name}, largest leak from the correction"
        detail = f"{gap:+.2%} at year {source.times[i]:.5g}; generate the set again"
        passed = abs(gap) <= limit
        findings.tests.append(
            Test(
                "martingale", name, gap, 0.0, 0.0, None, -limit, limit, passed, limit, detail=detail
            )
        )
    cause = (
        "format version 1, whose martingale correction left the bonds out, so what is "
        f"rolled in them is off by up to {max(abs(one.estimate) for one in findings.tests):.2%}"
    )
    if all(test.passed for test in findings.tests):
        warn(f"the set has {cause}; generate it again to remove that")
    else:
        findings.remedies.append(
            f"The set has {cause}; generate it again, with esg generate SET --out NEW."
        )
    return findings
