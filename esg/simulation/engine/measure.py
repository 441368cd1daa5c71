"""The one change of measure, from a component's own currency to home.

For each exchange rate X on the way there, a shock loses √(J/Δ) · Cov(shock, ΔW_X), J being the
variance that ln X had in that step. So exchange rates are stepped before what lives behind them.

Δ is the step in years, and W_X is the Brownian motion that drives X. What lives behind X is counted
in the currency that X prices, or in one that is reached through it.
"""

import math

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma


@kernel
def bring_home(shocks: Array, variances: Array, covariances: Array) -> None:
    """Take the quanto drift of one exchange rate X from shocks [shock, step, path], in place.

    `variances` is J [step, path], where row k + 1 has that of step k. `covariances` are those of
    the shocks with ΔW_X, over √Δ.
    """
    deviation = np.empty(shocks.shape[2])
    for k in range(shocks.shape[1]):
        variance = variances[k + 1]
        for i in range(deviation.size):
            deviation[i] = math.sqrt(variance[i])
        for row in range(shocks.shape[0]):
            shock, weight = shocks[row, k], -covariances[row]
            if weight != 0.0:
                for i in range(deviation.size):
                    shock[i] = fma(weight, deviation[i], shock[i])
