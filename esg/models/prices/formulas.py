"""Black, shifted Black and Bachelier prices, and the volatilities that prices imply.

Prices are undiscounted: multiply by the discount factor, or by the annuity of a swaption. A payer
is a call on the swap rate. All arguments broadcast, the kind too. Volatilities are decimals a year,
and times are in years. Each price is worked out as its intrinsic value plus a time value, so that
an option far from the money keeps its digits.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from esg.errors import InputError, unknown
from esg.models.prices.arguments import pricing_function
from esg.numerics.arrays import Array

_SIGNS = {"call": 1.0, "put": -1.0, "payer": 1.0, "receiver": -1.0}
_ROOT_2PI = math.sqrt(2 * math.pi)
_FAR = 1e3  # standard deviations at which every normal tail has underflowed
_LARGEST_EXPONENT = 700  # exp overflows at 710
_ROUNDING = 4e-16  # two units in the last place of a double
_LAST_STEP = 1e-11  # Newton's method squares the error, so a relative step this small is the last


def sign_of(kind: ArrayLike) -> Array:
    """Return 1 for each "call" or "payer", and −1 for each "put" or "receiver"."""
    kinds = np.asarray(kind)
    try:
        return np.array([_SIGNS[name] for name in kinds.ravel().tolist()]).reshape(kinds.shape)
    except KeyError as error:
        raise unknown("kind", error.args[0], _SIGNS) from None


def intrinsic(kind: ArrayLike, forward: ArrayLike, strike: ArrayLike) -> Array:
    """Return what the option pays if the underlying ends at its forward."""
    return np.maximum(sign_of(kind) * np.subtract(forward, strike), 0.0)


@pricing_function
def black(
    kind: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    volatility: ArrayLike,
    time: ArrayLike,
    shift: ArrayLike = 0.0,
) -> Array:
    """Return the option's undiscounted value when forward + shift is log-normal."""
    scale, distance = _lognormal_terms(forward, strike, shift)
    time_value = scale * _black(distance, _deviation(volatility, time))[0]
    return intrinsic(kind, forward, strike) + time_value


@pricing_function
def black_vega(
    forward: ArrayLike,
    strike: ArrayLike,
    volatility: ArrayLike,
    time: ArrayLike,
    shift: ArrayLike = 0.0,
) -> Array:
    """Return the derivative of `black` in the volatility, which is the same for calls and puts."""
    scale, distance = _lognormal_terms(forward, strike, shift)
    return scale * _black(distance, _deviation(volatility, time))[1] * np.sqrt(time)


@pricing_function
def black_volatility(
    kind: ArrayLike,
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    time: ArrayLike,
    shift: ArrayLike = 0.0,
) -> Array:
    """Return the volatility at which `black` gives the price, and NaN where none does."""
    scale, distance = _lognormal_terms(forward, strike, shift)
    time_value = _time_value(kind, price, forward, strike)
    target = np.where(time_value < scale, time_value, np.nan) / np.where(scale > 0, scale, 1.0)
    return _invert(_black, distance, target, time, highest=100.0)


@pricing_function
def bachelier(
    kind: ArrayLike, forward: ArrayLike, strike: ArrayLike, volatility: ArrayLike, time: ArrayLike
) -> Array:
    """Return the option's undiscounted value when the forward is normal."""
    distance = np.abs(np.subtract(forward, strike))
    return intrinsic(kind, forward, strike) + _bachelier(distance, _deviation(volatility, time))[0]


@pricing_function
def bachelier_vega(
    forward: ArrayLike, strike: ArrayLike, volatility: ArrayLike, time: ArrayLike
) -> Array:
    """Return the derivative of `bachelier` in the volatility, the same for calls and puts."""
    distance = np.abs(np.subtract(forward, strike))
    return _bachelier(distance, _deviation(volatility, time))[1] * np.sqrt(time)


@pricing_function
def bachelier_volatility(
    kind: ArrayLike, price: ArrayLike, forward: ArrayLike, strike: ArrayLike, time: ArrayLike
) -> Array:
    """Return the volatility at which `bachelier` gives the price, and NaN where none does."""
    distance = np.abs(np.subtract(forward, strike))
    target = _time_value(kind, price, forward, strike)
    return _invert(_bachelier, distance, target, time, highest=2 * _ROOT_2PI * (target + distance))


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / _ROOT_2PI


def _in_deviations(distance: Array, deviation: Array) -> Array:
    """Return the distance in standard deviations, kept finite where the deviation is 0."""
    return np.minimum(distance, _FAR * deviation) / np.where(deviation > 0, deviation, 1.0)


def _deviation(volatility: ArrayLike, time: ArrayLike) -> Array:
    """Return the standard deviation at expiry, volatility · √time."""
    if (np.asarray(volatility) < 0).any() or (np.asarray(time) < 0).any():
        raise InputError("a volatility and a time to expiry cannot be negative")
    return np.asarray(volatility, float) * np.sqrt(time)


def _black(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Return Black's time value over min(F, K) at |ln F/K|, and its slope in the deviation."""
    d = deviation / 2 - _in_deviations(distance, deviation)
    value = ndtr(d) - np.exp(np.minimum(distance, _LARGEST_EXPONENT)) * ndtr(d - deviation)
    return np.maximum(value, 0.0) * (deviation > 0), _density(d)


def _bachelier(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Return Bachelier's time value at the distance |F − K|, and its slope in the deviation."""
    d = _in_deviations(distance, deviation)
    return deviation * np.maximum(_density(d) - d * ndtr(-d), 0.0), _density(d)


def _lognormal_terms(
    forward: ArrayLike, strike: ArrayLike, shift: ArrayLike
) -> tuple[Array, Array]:
    """Return min(F, K) and |ln F/K| after the shift. The first is 0 where K is not positive."""
    level, struck = np.add(forward, shift), np.add(strike, shift)
    if (level <= 0).any():
        raise InputError("a log-normal forward must be positive; use a shift, or Bachelier")
    distance = np.abs(np.log(level) - np.log(np.where(struck > 0, struck, level)))
    return np.clip(struck, 0.0, level), distance


def _time_value(kind: ArrayLike, price: ArrayLike, forward: ArrayLike, strike: ArrayLike) -> Array:
    """Return the price less the intrinsic value, and NaN where that is negative beyond rounding."""
    floor = intrinsic(kind, forward, strike)
    excess = np.asarray(price, float) - floor
    rounding = _ROUNDING * (np.abs(forward) + np.abs(strike)) * (floor > 0)
    return np.where(excess >= -rounding, np.maximum(excess, 0.0), np.nan)


def _invert(
    formula: Callable[[Array, Array], tuple[Array, Array]],
    distance: Array,
    target: Array,
    time: ArrayLike,
    highest: ArrayLike,
) -> Array:
    """Return the volatility at which `_black` or `_bachelier` gives the target time value.

    It takes Newton's steps on the log of the time value, inside a shrinking bracket of the standard
    deviation that starts with `highest` as its top. A target of NaN gives NaN.
    """
    if (np.asarray(time) <= 0).any():
        raise InputError("an implied volatility needs a positive time to expiry")
    distance, target, top = np.broadcast_arrays(distance, target, highest)
    positive = target > 0
    x, wanted, high = distance[positive], target[positive], top[positive]
    # No time value exceeds the one at the money, and at 40 deviations from it every one is 0.
    low = np.maximum(wanted * _ROOT_2PI / 2, x / 40)
    guess = np.minimum(wanted * _ROOT_2PI + x / 2, high)
    for _ in range(100):
        value, slope = formula(x, guess)
        low, high = np.where(value < wanted, guess, low), np.where(value > wanted, guess, high)
        with np.errstate(all="ignore"):  # an underflow makes the step NaN, and then we bisect
            newton = guess - np.log(value / wanted) * value / slope
        previous = guess
        guess = np.where((newton >= low) & (newton <= high), newton, np.sqrt(low) * np.sqrt(high))
        if (np.abs(guess - previous) <= _LAST_STEP * guess).all():
            break
    deviation = np.where(np.isnan(target), np.nan, 0.0)
    deviation[positive] = guess
    return deviation / np.sqrt(time)
