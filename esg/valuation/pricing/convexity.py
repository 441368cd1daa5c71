"""Control variates for options on rates that have a stochastic variance.

No option has an exact price under such rates, but three things have an exact mean of 0. Let L be a
linearised swap rate, or an average of some, less its drift under the payment date's forward
measure. It is a sum of martingale increments, and the model's state holds their accumulated
variance Q: the Gaussian part's s², plus a term that is linear in the convexity U. So

    L  and  L² − Q

are worth 0 when they are paid at that date. And Q − s² has a mean of 0 without discounting, since
the variance has the mean 1. All this holds of the simulated steps too, whatever their length.

They are the delta, the gamma and the vega of an option on the rate, as a static hedge.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from esg.models.names import qualified
from esg.models.rates.base import RateModel
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths


@dataclass(frozen=True)
class ConvexityControls:
    """The three controls for each of some payments, whose rates are fixed at one or more dates."""

    payments: Array  # [payment], in years
    fixings: Array  # [payment, lag], in years and the latest first
    of_rate: Array  # [payment, lag, factor]: the weights of the model's factors in L
    of_excess: Array  # the same in Q − s²
    centre: Array  # [payment]: what is taken from the weighted factors to give L
    variance: Array  # [payment]: s²

    @classmethod
    def of(
        cls, rates: RateModel, payments: Array, fixings: ArrayLike, slopes: Array
    ) -> Self | None:
        """Return the controls, or None if the rates do not state their convexity.

        `slopes` [payment, lag, factor] are those of the rate in the Gaussian part's factors.
        """
        gaussian, matrices = rates.gaussian_part(), rates.convexity_matrices()
        if gaussian is None or matrices is None:
            return None
        fixings = np.asarray(fixings, float)
        of_rate, of_excess = np.zeros((2, *fixings.shape, len(matrices)))
        centre, variance = np.zeros((2, len(payments)))
        of_rate[..., : slopes.shape[-1]] = slopes
        # Going back in time, `later` carries what the later fixings load on the factors now.
        later, last_times = np.zeros_like(slopes[:, 0]), payments
        for lag, times in enumerate(fixings.T):
            slope, covariance = slopes[:, lag], gaussian.covariance(times)
            moves = gaussian.transitions(last_times - times)[0][:, :-1, :-1]
            later = np.einsum("pi,pij->pj", later, moves)
            # The forward measure takes (C + U) b from the factors, for the Gaussian covariance C
            # and the durations b of the bond that is due at the payment.
            durations = gaussian.durations(payments - times)
            drift = covariance[:, :-1, -1] + np.einsum(
                "pij,pj->pi", covariance[:, :-1, :-1], durations
            )
            centre -= np.einsum("pi,pi->p", slope, drift)
            of_rate[:, lag] += np.einsum("pi,fij,pj->pf", slope, matrices, durations)
            paired = slope + 2 * later
            variance += np.einsum("pi,pij,pj->p", slope, covariance[:, :-1, :-1], paired)
            of_excess[:, lag] = np.einsum("pi,fij,pj->pf", slope, matrices, paired)
            later, last_times = later + slope, times
        return cls(payments, fixings, of_rate, of_excess, centre, variance)

    def amounts(self, paths: Paths, currency: str | None) -> Array:
        """Return L, L² − Q and Q − s² as amounts to be discounted, [control, payment, scenario].

        The last is multiplied by the cash account, which discounting takes out again.
        """
        rate, excess = np.zeros((2, len(self.payments), len(paths)))
        for lag, times in enumerate(self.fixings.T):
            factors = paths.factors(qualified(currency, "nominal"), times)
            rate += np.einsum("pf,fps->ps", self.of_rate[:, lag], factors)
            excess += np.einsum("pf,fps->ps", self.of_excess[:, lag], factors)
        rate -= self.centre[:, None]
        square = rate**2 - self.variance[:, None] - excess
        return np.array([rate, square, excess * paths.cash(self.payments, currency)])


def call_greeks(moneyness: Array, deviation: Array) -> tuple[Array, Array]:
    """Return the delta and the gamma of calls on a normal rate that is this far above the strike.

    Both are 0 where the rate is certain, since there is nothing to hedge.
    """
    random = deviation > 0
    spread = np.where(random, deviation, 1.0)
    score = moneyness / spread
    return random * ndtr(score), random * np.exp(-(score**2) / 2) / (spread * math.sqrt(math.tau))
