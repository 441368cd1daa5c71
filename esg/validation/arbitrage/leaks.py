"""For each holding, how far its delivered mean is off, and how small a leak the set could show."""

from collections.abc import Iterator, Sequence

import numpy as np

from esg.scenarios.source import Source
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.validation.checks import EXCESS, Outcome
from esg.validation.limits import Limits
from esg.validation.report_data import Leak
from esg.validation.results import Test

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


def of_format_1(source: Source, limits: Limits) -> Iterator[Test]:
    """Test the leak of a version 1 set, which is its factors: they left the bonds out."""
    if not isinstance(source, ScenarioSet) or not bonds_left(source):
        return
    factors, limit = source.fitted["empirical_martingale"], limits.leak_limit
    scales = {"rolled cash and bonds": factors["deflator"]}
    if "cpi" in factors:
        scales["rolled index-linked bonds"] = factors["deflator"] * factors["cpi"]
    for holding, scale in scales.items():
        gaps = scale[:, 0] - 1
        date = int(np.abs(gaps).argmax())
        gap, name = float(gaps[date]), f"{holding}, largest leak from the correction"
        detail = f"{gap:+.2%} at year {source.times[date]:.5g}; generate the set again"
        yield Test.near("martingale", name, gap, 0.0, limit, 0.0, limit, detail)
