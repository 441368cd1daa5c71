"""Where a calibration may take Cheyette rates: the bounds of the keys, and penalties.

Left free, a fit buys a few tenths of a basis point with a slow variance, which lets rates run away,
or with two large factors that nearly cancel, which makes the short rate noisy. Together the limits
here cost the five real cubes of `benchmarks/smile.py` little. They are judgements made on those.

A penalty p multiplies the squared RMS error by 1 + p², so each is a pure number.
"""

import math
from dataclasses import replace

import numpy as np

from esg.models.parameters import USUAL_RANGES, ParameterRange
from esg.models.rates.cheyette_keys import CheyetteKeys
from esg.numerics.arrays import Array

# The limits leave few local minima, so the starts that a search takes in any case are enough.
SEARCH_STARTS = 0
_FAST_STARTS, _SLOW_STARTS = (0.15, 0.9), (0.01, 0.06)

# The limits that involve two keys or more. A fit can pass one only by a hair, as it meets a wall.
_MOST_SLOW_REVERSION = 0.2
_REVERSION_GAP = 0.1, 1.0  # of the fast factor over the slow one
_MOST_VARIANCE_OF_VARIANCE = 3.0  # σ_v²/(2κ), in the long run
_MOST_TILT = 0.7  # the variance's largest correlation with any mixture of x and y
_WALL = 20.0  # the penalty for passing a limit by its own size

# The gentle penalties. At an RMS error of 2 bp, each adds the square of twice itself in bp².
_PER_SCALE_STEP = 0.5  # for each unit of Δ ln g
_PER_TILT = 0.25
_PER_NOISE = 1.5  # for each unit by which the ratio below passes its limit
_MOST_NOISE = 1.25  # the short rate's volatility over the largest of the forward rates'
_TERMS = np.arange(11.0)  # of the short rate, and then of those forward rates


def parameter_ranges(x_is_fast: bool) -> list[ParameterRange]:
    """Return the ranges of all keys but the scale, with starts that keep the factors' order."""
    starts = (_FAST_STARTS, _SLOW_STARTS) if x_is_fast else (_SLOW_STARTS, _FAST_STARTS)
    tilt = ParameterRange("", -_MOST_TILT, _MOST_TILT, (-0.2, 0.3), shapes_smile=True)
    return [
        ParameterRange("a", 0.005, 1.2, starts[0]),
        ParameterRange("b", 0.005, 1.2, starts[1]),
        ParameterRange("rho", -0.99, 0.99, (-0.9, 0.2), correlates=(0, 1)),
        USUAL_RANGES["sigma_x"],
        USUAL_RANGES["sigma_y"],
        ParameterRange("kappa", 0.3, 3.0, (0.3, 1.0), shapes_smile=True),
        ParameterRange("sigma_v", 0.0, 3.0, (0.5, 1.4), shapes_smile=True),
        replace(tilt, key="rho_x", correlates=(0, 2)),
        replace(tilt, key="rho_y", correlates=(1, 2)),
    ]


def penalties(rates: CheyetteKeys) -> Array:
    """Return the gentle penalties, and then the walls, which are 0 within the limits."""
    # The variance's correlations with two independent Brownian motions that span x and y.
    across = (rates.rho_y - rates.rho * rates.rho_x) / math.sqrt(max(1 - rates.rho**2, 1e-12))
    # A scale of 0 has no logarithm, and only a user can have put it there.
    scale_steps = np.diff(np.log(np.maximum(rates.volatility_scale().values, 0.01)))
    gap = abs(rates.a - rates.b)
    excesses = [
        min(rates.a, rates.b) / _MOST_SLOW_REVERSION - 1,
        1 - gap / _REVERSION_GAP[0],
        gap / _REVERSION_GAP[1] - 1,
        rates.sigma_v**2 / (2 * max(rates.kappa, 0.01)) / _MOST_VARIANCE_OF_VARIANCE - 1,
        math.hypot(rates.rho_x, across) / _MOST_TILT - 1,
    ]
    return np.array(
        [
            *(_PER_SCALE_STEP * scale_steps),
            _PER_TILT * rates.rho_x,
            _PER_TILT * across,
            _PER_NOISE * max(_noise(rates) - _MOST_NOISE, 0.0),
            *(_WALL * max(excess, 0.0) for excess in excesses),
        ]
    )


def _noise(rates: CheyetteKeys) -> float:
    """Return the short rate's volatility over the largest of a forward rate's to 10 years."""
    x, y = rates.sigma_x * np.exp(-rates.a * _TERMS), rates.sigma_y * np.exp(-rates.b * _TERMS)
    variances = x * x + 2 * rates.rho * x * y + y * y
    largest = variances[1:].max()
    return math.sqrt(max(variances[0], 0.0) / largest) if largest > 0 else 0.0
