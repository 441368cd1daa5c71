"""Normal (Bachelier) volatilities from time values, compiled, for the inner loop of a calibration.

An option whose strike is a distance x from a normal forward with the standard deviation s has the
time value s ψ(x/s), where ψ(d) = φ(d) − d Φ(−d). The functions here work with the logarithm of
that, which does not underflow however far the strike is.
"""

import math

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.numerics.coefficients import MILLS_P, MILLS_Q
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import polynomial
from esg.numerics.vector_maths import exp

DENSITY_AT_0 = 1 / math.sqrt(2 * math.pi)
ASYMPTOTIC_FROM = 35.0  # deviations; the rational form of Mills' ratio holds up to 37
LAST_STEP = 1e-6  # Newton's method squares the error, so a relative step this small is the last
MOST_STEPS = 100


@inline
def _without_exponential(d: float) -> float:
    """Return ψ(d) exp(d²/2)."""
    if d < ASYMPTOTIC_FROM:
        return DENSITY_AT_0 - d * polynomial(d, MILLS_P) / polynomial(d, MILLS_Q)
    inverse_square = 1 / (d * d)
    return DENSITY_AT_0 * inverse_square * (1 - 3 * inverse_square * (1 - 5 * inverse_square))


@inline
def _damped(step: float) -> float:
    """Return a relative step of Newton's method, cut so that the volatility stays positive."""
    return min(max(step, -0.5), 2.0)


@inline
def implied_deviation(distance: float, time_value: float, guess: float) -> float:
    """Return the standard deviation at which one option has this positive time value."""
    deviation = guess
    for _ in range(MOST_STEPS):
        d = distance / deviation
        rest = _without_exponential(d)
        step = _damped((d * d / 2 - math.log(deviation * rest / time_value)) * rest / DENSITY_AT_0)
        deviation *= 1 + step
        if abs(step) < LAST_STEP:
            break
    return deviation


@kernel
def _log_value(weight: Array, distance: Array, volatility: Array) -> tuple[float, float]:
    """Return the log of a strip's time value, and its slope in the log of the volatilities."""
    nearest = math.inf
    for i in range(len(weight)):
        nearest = min(nearest, distance[i] / volatility[i])
    value, slope = 0.0, 0.0
    for i in range(len(weight)):
        d = distance[i] / volatility[i]
        size = weight[i] * volatility[i] * exp((nearest - d) * (nearest + d) / 2)
        value += size * _without_exponential(d)
        slope += size * DENSITY_AT_0
    return math.log(value) - nearest * nearest / 2, slope / value


@kernel
def flat_volatility(weight: Array, distance: Array, log_value: float, guess: float) -> float:
    """Return the one volatility at which a strip's time value has this logarithm."""
    flat = np.full(len(weight), guess)
    for _ in range(MOST_STEPS):
        reached, slope = _log_value(weight, distance, flat)
        step = _damped((log_value - reached) / slope)
        flat[:] = flat[0] * (1 + step)
        if abs(step) < LAST_STEP:
            break
    return float(flat[0])


@kernel
def flat_volatilities(
    weight: Array, distance: Array, counts: Integers, volatilities: Array
) -> Array:
    """Return the one volatility that gives each strip of options its value, as [model, strip].

    Args:
        weight: Each option's numeraire times the root of its expiry, as [strip, option].
        distance: Its |strike − forward| over the root of its expiry, likewise.
        counts: The number of options in each strip. Entries past it are not read.
        volatilities: Each option's own positive volatility, as [model, strip, option].
    """
    flat = np.empty(volatilities.shape[:2])
    for strip, count in enumerate(counts):
        weights, distances = weight[strip, :count], distance[strip, :count]
        guess = volatilities[0, strip, count - 1]
        for model in range(len(volatilities)):
            log_value, _ = _log_value(weights, distances, volatilities[model, strip, :count])
            # The models of a search are mostly alike, so each starts from the one before.
            guess = flat_volatility(weights, distances, log_value, guess)
            flat[model, strip] = guess
    return flat
