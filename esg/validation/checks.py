"""A statistic against its theory, and the range in which a sound set's estimate falls.

Many statistics are skewed: a sample that lacks the rare large values has too low a mean and too
low a standard error at once, so a plain z rejects sound sets. The gap d to the theory is therefore
judged against the variance that the estimate would have if such values closed the gap:

    d² ≤ t² (SE² + d · reach/n),

where `reach` is how far those values lie from the mean, and n counts the draws. This is Wilson's
score interval for rare events, and the usual t test when n is large. The reach is that of the most
extreme draw on that side, or what the model says of its tail if that is more.

A balanced set has the error of its pool, and that of the choice, which few sisters show. Each part
gets its own t (Banerjee's bound), and the range is never wider than a plain set's.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.tally import Tally

FALSE_ALARMS = 0.01  # the chance that a sound set fails, shared equally among the checks
MIN_DRAWS = 20  # fewer say too little about their own spread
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

    def at(self, points: np.ndarray) -> "Check":
        """With only the dates at these positions."""
        assert self.times is not None
        keys = ("theory", "allowance", "noise", "reach_down", "reach_up")
        some: dict[str, Any] = {
            key: (np.zeros(len(self.points)) + getattr(self, key))[points] for key in keys
        }
        times = self.times[points]
        listed = landmarks_of(times)
        tally = self.tally.at(points)
        return replace(self, points=years(times), tally=tally, times=times, listed=listed, **some)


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
        down, up = margins(check, run, limit(tally, run, 2 * checks * len(theory)))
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


def limit(tally: Tally, run: Run, ends: int) -> float:
    """In standard errors, if the false alarms are shared among so many ends of ranges."""
    return float(-stdtrit(max(tally.samples(run) - 1, 1), FALSE_ALARMS / ends))


def margins(check: Check, run: Run, t: float) -> tuple[Array, Array]:
    """How far below and above its theory a sound estimate can be, at t standard errors."""
    tally = check.tally
    above = np.maximum(tally.most - tally.centre, check.reach_up)
    below = np.maximum(tally.centre - tally.least, check.reach_down)
    halves, plain = t**2 * np.array([above, below]) / 2, tally.plain_error(run)
    room = halves / tally.draws + np.hypot(halves / tally.draws, t * plain)
    if choice := tally.choice:
        wider = -stdtrit(choice.sisters - 1, stdtr(max(tally.draws - 1, 1), -t))
        spread = np.hypot(t * plain / np.sqrt(run.pool), wider * choice.error)
        halves = halves / max(choice.draws, tally.draws)
        # No choice can balance a single extreme draw, and the sisters may hold none like it.
        lumps = 2 * np.array([tally.centre - tally.least, tally.most - tally.centre]) / tally.draws
        room = np.fmin(room, halves + np.hypot(halves, spread) + lumps)
    down, up = room + check.noise
    return down, up


def landmarks(run: Run) -> list[int]:
    """The positions, among the dates after 0, of the first, the last and some round years."""
    return landmarks_of(run.times[1:])


def landmarks_of(times: Array) -> list[int]:
    return sorted({0, len(times) - 1, *np.flatnonzero(np.isin(times, LANDMARKS)).tolist()})


def years(times: Array) -> list[str]:
    return [f"year {t:.5g}" for t in times]


def gaps(outcomes: Sequence[Outcome]) -> Iterator[str]:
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
            "returns cover the same dates."
        )
    if unbounded:
        yield (
            f"One-period returns that are too low, of {'; '.join(unbounded)}: their variance is "
            "infinite in this model. The means of logs cover them."
        )
