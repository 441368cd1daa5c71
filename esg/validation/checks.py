"""A statistic against its theory, and the range in which a sound set's estimate falls.

Many statistics are skewed: a sample that lacks the rare large values has too low a mean and too
low a standard error at once, so a plain z rejects sound sets. The gap d to the theory is therefore
judged against the variance that the estimate would have if such values closed the gap:

    d² ≤ t² (SE² + d · reach/n),

where `reach` is how far those values lie from the mean, and n counts the draws. This is Wilson's
score interval for rare events, and the usual t test when n is large. The reach is that of the most
extreme draw on that side, or what the model says of its tail if that is more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.tally import Tally

FALSE_ALARMS = 0.01  # the chance that a sound set fails, shared equally among the checks
MIN_DRAWS = 30  # fewer say too little about their own spread
EXCESS = "excess return a year"
LANDMARKS = (1, 2, 5, 10, 20, 30, 50, 75, 100, 150)


@dataclass(frozen=True)
class Check:
    """One statistic at several points, such as dates or contracts."""

    family: str
    name: str
    points: Sequence[str]
    tally: Tally
    theory: Array | float
    allowance: Array | float = 0.0  # for the known bias of a scheme
    noise: Array | float = 0.0  # sampling error that the draws do not show
    reach_down: Array | float = 0.0
    reach_up: Array | float = 0.0
    rounding: float = 1e-9
    certain: bool = False  # the model leaves nothing to chance, so one scenario can be judged
    listed: Sequence[int] | None = None  # the points that tables show beside the worst; None is all
    times: Array | None = None  # of the points, if they are dates
    pooled: str = ""  # the name of the check of the same holding's returns


@dataclass(frozen=True)
class Outcome:
    """A check with its accepted range at each point."""

    check: Check
    estimate: Array
    theory: Array
    standard_error: Array
    z: Array
    allowance: Array
    lowest: Array
    highest: Array
    used: Array  # the share of the way from the theory to the end of the range
    biased: np.ndarray  # True where only the allowance lets the point pass
    judged: bool


def judge(check: Check, run: Run, checks: int) -> Outcome:
    """`checks` is their number in the whole validation, for Bonferroni's bound."""
    tally = check.tally
    theory, allowance = (np.zeros(len(tally.mean)) + x for x in (check.theory, check.allowance))
    rounding = check.rounding + 1e-8 * np.abs(theory)
    error = tally.standard_error(run)
    if check.certain:
        error = down = up = np.zeros_like(error)
    else:
        error[error < 1e-3 * rounding] = 0.0  # twins cancel in all that is linear in the noise
        t = -stdtrit(max(tally.samples(run) - 1, 1), FALSE_ALARMS / (2 * checks * len(theory)))
        down, up = margins(check, run, t)
    gap = tally.mean - theory
    sampling = np.where(gap < 0, down, up) + rounding
    with np.errstate(invalid="ignore"):
        used = np.nan_to_num(np.abs(gap) / (sampling + allowance), nan=np.inf, posinf=np.inf)
        z = np.where((error == 0) & (np.abs(gap) <= rounding), 0.0, gap)
        z /= np.where(error == 0, rounding, error)
    return Outcome(
        check,
        estimate=tally.mean,
        theory=theory,
        standard_error=error,
        z=z,
        allowance=allowance,
        lowest=theory - down - rounding - allowance,
        highest=theory + up + rounding + allowance,
        used=used,
        biased=(np.abs(gap) > sampling) & (used <= 1),
        judged=check.certain or tally.draws >= MIN_DRAWS,
    )


def margins(check: Check, run: Run, t: float) -> tuple[Array, Array]:
    """How far below and above its theory a sound estimate can be, at t standard errors."""
    tally = check.tally
    above = np.maximum(tally.most - tally.centre, check.reach_up)
    below = np.maximum(tally.centre - tally.least, check.reach_down)
    halves = t**2 * np.array([above, below]) / (2 * tally.draws)
    down, up = halves + np.hypot(halves, t * tally.standard_error(run)) + check.noise
    return down, up


def landmarks(run: Run) -> list[int]:
    """The positions, among the dates after 0, of the first, the last and some round years."""
    times = run.times[1:]
    return sorted({0, len(times) - 1, *np.flatnonzero(np.isin(times, LANDMARKS)).tolist()})


def years(times: Array) -> list[str]:
    return [f"year {t:.5g}" for t in times]
