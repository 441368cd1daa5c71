"""Solves for the real-world drift of the credit clock's pace, from the views on spreads.

The pace π is the random speed at which ratings migrate, dπ = κ(θ − π) dt + σ √π dW, and it alone
moves every spread. A rated bond is the risk-free one times a discount D(π), which keeps the κ and θ
of pricing. With y the risk-free annual zero rate of the term τ, the spread is 1 + y times
the relative spread D^(−1/τ) − 1. The two are independent, so their means multiply.

The mean spread runs from today's through its targets, and is then level. It is met at some knots,
with a constant κ and θ from each to the next. To hold the pace down, κ rises and κθ stays, which is
a price of risk in proportion to √π. To lift it, θ rises.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from esg.errors import InputError
from esg.models.credit.jlt import Credit
from esg.models.credit.pace import REFERENCE_TERM, PaceDrift, pace_process, reference_rating
from esg.models.square_root import SquareRootProcess, decayed_time
from esg.models.views import SpreadTarget, Views
from esg.numerics.arrays import Array
from esg.scenarios.run import TYPING_TOLERANCE, Run, whole

# The knots lie so many years after today and after each target. They thin out because each one
# costs the engine a stage, and because the pace's distribution settles.
_KNOTS = (1, 2, 5, 10, 20, 40)
# The limits of the search, which are judgements. At them the pace is all but 0, or a year holds as
# much migration as centuries of history.
_MOST_KAPPA = 50.0
_MOST_INFLOW = 1000.0
_LEAST_KAPPA = 0.01  # at which θ can lift the pace
_ROUNDING = 1e-12  # of a relative spread
# Gauss-Hermite's rule, without the outer nodes whose weights are below rounding.
_NORMALS, _WEIGHTS = (values[3:-3] for values in hermegauss(30))


def likely_paces(credit: Credit, drift: PaceDrift, time: float) -> tuple[Array, Array]:
    """Return values of the pace at a time, and the weights that give a mean over them.

    The values are quantiles of the gamma distribution with the pace's mean and variance, which is
    the exact one in the long run. The weights are tilted so that the first three moments are exact.
    """
    from scipy.special import gammaincinv, ndtr  # slow to import

    process = pace_process(credit, drift)
    mean, variance = map(float, process.moments(time))
    if variance <= _ROUNDING * mean**2 or mean <= 0:
        return np.array([mean]), np.ones(1)
    paces = gammaincinv(mean**2 / variance, ndtr(_NORMALS)) * variance / mean
    powers = ((paces - mean) / math.sqrt(variance)) ** np.arange(4)[:, None]
    moments = [1.0, 0.0, 1.0, _third_cumulant(process, time) / variance**1.5]
    tilt = np.linalg.lstsq(powers * _WEIGHTS @ powers.T, moments)[0]
    return paces, _WEIGHTS * (tilt @ powers)


def _third_cumulant(process: SquareRootProcess, time: float) -> float:
    """Return the third cumulant of the pace, carried over each piece by the law of total cumulance.

    Given the pace at a piece's start, its first three cumulants at the end are linear in it.
    """
    third = 0.0
    for piece in process.pieces:
        if piece.start < time:
            mean, variance = map(float, process.moments(piece.start))
            span = min(time, piece.end) - piece.start
            kept, decayed = math.exp(-piece.kappa * span), float(decayed_time(piece.kappa, span))
            inflow, noise = piece.kappa * piece.theta * decayed, piece.sigma**2 * decayed
            third = kept**3 * third + 3 * kept**2 * noise * variance
            third += noise**2 * (3 * kept * mean + inflow) / 2
    return third


class _Bond(NamedTuple):
    """A rated zero-coupon bond whose spread is aimed at."""

    credit: Credit
    rating: str
    term: float

    def mean(self, drift: PaceDrift, time: float) -> float:
        """Return its mean relative spread at a time, under this drift of the pace."""
        paces, weights = likely_paces(self.credit, drift, time)
        survival = self.credit.survival(self.term, paces)
        discount = self.credit.discount(survival[self.credit.position(self.rating)])
        # Without recovery, a very fast pace leaves the bond only rounding.
        return float(weights @ np.expm1(-np.log(np.maximum(discount, 1e-16)) / self.term))


def solve_pace(
    run: Run, credit: Credit, views: Views, mean_growth: Callable[[SpreadTarget], float]
) -> PaceDrift:
    """Return the drift of the pace that meets the views, which is empty if it is that of pricing.

    `mean_growth` gives the real-world mean of 1 + y at a target's time and term.
    """
    if not views.spreads and views.credit != "historical":
        return ()
    drift: PaceDrift = ()
    bond, start = _Bond(credit, reference_rating(credit.ratings), REFERENCE_TERM), 0.0
    for target in views.spreads or ():
        if target.time < run.years and whole(target.time / run.step) is None:
            raise InputError(
                f"the time {target.time:g} is not on the grid of steps_per_year = "
                f"{run.steps_per_year:g}; change one of them"
            )
        bond, growth = _Bond(credit, target.rating, target.term), mean_growth(target)
        ends = bond.mean(drift, start), target.spread / growth
        for span in pairwise([start, *_knots(run, start, target.time), target.time]):
            wanted = float(np.interp(span[1], [start, target.time], ends))
            earlier, drift = drift, _extended(drift, bond, span, wanted)
        if not math.isclose(bond.mean(drift, target.time), ends[1], rel_tol=1e-6):
            low, high = (
                growth * bond.mean(_extended(earlier, bond, span, extreme), target.time)
                for extreme in (0.0, math.inf)
            )
            raise InputError(
                f"no pace of migration gives the {target.term:g}-year {target.rating} bond a mean "
                f"spread of {target.spread:g} in year {target.time:g}; it can be from {low:.3g} to "
                f"{high:.3g}, so choose one in that range, or change [credit]"
            )
        start = target.time
    level = bond.mean(drift, start)
    for span in pairwise([start, *_knots(run, start, math.inf)]):
        drift = _extended(drift, bond, span, level)
    is_changed = any(entry[1:] != (credit.kappa, credit.theta) for entry in drift)
    return drift if is_changed else ()


def _knots(run: Run, start: float, end: float) -> list[float]:
    """Return the knots between two times, each moved up to an output date.

    The engine's stages then end where it saves the state anyway, and so change no other path.
    """
    dates = np.ceil(np.add(start, _KNOTS) * run.outputs_per_year * (1 - TYPING_TOLERANCE))
    times = np.unique(dates) * run.steps_per_output * run.step
    return [time for time in times.tolist() if time < end * (1 - TYPING_TOLERANCE)]


def _extended(drift: PaceDrift, bond: _Bond, span: tuple[float, float], wanted: float) -> PaceDrift:
    """Return the drift with one more piece, for the span, that ends on a mean relative spread.

    If that is out of reach, the piece comes as near to it as it can.
    """
    from scipy.optimize import brentq  # slow to import

    start, end = span
    kappa, theta = bond.credit.kappa, bond.credit.theta

    def held_down(speed: float) -> PaceDrift:
        return (*drift, (start, speed, kappa * theta / speed if speed else theta))

    def lifted(inflow: float) -> PaceDrift:
        speed = max(kappa, _LEAST_KAPPA)
        return (*drift, (start, speed, inflow / speed))

    as_priced = (*drift, (start, kappa, theta))
    excess = bond.mean(as_priced, end) - wanted
    if abs(excess) <= _ROUNDING:
        return as_priced
    family: Callable[[float], PaceDrift]
    if excess > 0:
        family, nearest, furthest = held_down, kappa, max(kappa, _MOST_KAPPA)
    else:
        family, nearest, furthest = lifted, 0.0, _MOST_INFLOW

    def miss(value: float) -> float:
        return bond.mean(family(value), end) - wanted

    if miss(nearest) * miss(furthest) > 0:
        return family(furthest)
    return family(brentq(miss, nearest, furthest, xtol=_ROUNDING))
