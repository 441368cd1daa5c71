"""Black, shifted Black and Bachelier prices, and the volatilities that prices imply.

Prices are undiscounted: multiply by the discount factor, or by the annuity of a swaption. A payer
is a call on the swap rate. All arguments broadcast, the kind too.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from esg.errors import InputError, unknown
from esg.models.component import NoClosedForm  # noqa: F401 # SHIM
from esg.numerics.arrays import Array

_SIGNS = {"call": 1.0, "put": -1.0, "payer": 1.0, "receiver": -1.0}
_ROOT_2PI = math.sqrt(2 * math.pi)
_FAR = 1e3  # standard deviations at which every normal tail has underflowed


def sign_of(kind: ArrayLike) -> Array:
    """1 for a call or payer, −1 for a put or receiver."""
    kinds = np.asarray(kind)
    try:
        return np.array([_SIGNS[one] for one in kinds.ravel().tolist()]).reshape(kinds.shape)
    except KeyError as error:
        raise unknown("kind", error.args[0], _SIGNS) from None


def intrinsic(kind: ArrayLike, forward: ArrayLike, strike: ArrayLike) -> Array:
    return np.maximum(sign_of(kind) * np.subtract(forward, strike), 0.0)


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / _ROOT_2PI


def _score(distance: Array, deviation: Array) -> Array:
    """The distance in standard deviations, of which there may be none."""
    return np.minimum(distance, _FAR * deviation) / np.where(deviation > 0, deviation, 1.0)


def _deviation(volatility: ArrayLike, time: ArrayLike) -> Array:
    if (np.asarray(volatility) < 0).any() or (np.asarray(time) < 0).any():
        raise InputError("a volatility and a time to expiry cannot be negative")
    return np.asarray(volatility, float) * np.sqrt(time)


def _black(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Time value over min(F, K) at |ln F/K| = distance, and its slope in the deviation."""
    d = deviation / 2 - _score(distance, deviation)
    value = ndtr(d) - np.exp(np.minimum(distance, 700)) * ndtr(d - deviation)
    return np.maximum(value, 0.0) * (deviation > 0), _density(d)


def _bachelier(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Time value at |F − K| = distance, and its slope in the deviation."""
    d = _score(distance, deviation)
    return deviation * np.maximum(_density(d) - d * ndtr(-d), 0.0), _density(d)


def _lognormal(forward: ArrayLike, strike: ArrayLike, shift: ArrayLike) -> tuple[Array, Array]:
    """min(F, K) and |ln F/K|. The first is 0 where the strike is sure to be passed."""
    level, struck = np.add(forward, shift), np.add(strike, shift)
    if (level <= 0).any():
        raise InputError("a log-normal forward must be positive; use a shift, or Bachelier")
    distance = np.abs(np.log(level) - np.log(np.where(struck > 0, struck, level)))
    return np.clip(struck, 0.0, level), distance


def black(
    kind: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    volatility: ArrayLike,
    time: ArrayLike,
    shift: ArrayLike = 0.0,
) -> Array:
    """The option's value when forward + shift is log-normal."""
    scale, distance = _lognormal(forward, strike, shift)
    time_value = scale * _black(distance, _deviation(volatility, time))[0]
    return intrinsic(kind, forward, strike) + time_value


def black_vega(
    forward: ArrayLike,
    strike: ArrayLike,
    volatility: ArrayLike,
    time: ArrayLike,
    shift: ArrayLike = 0.0,
) -> Array:
    scale, distance = _lognormal(forward, strike, shift)
    return scale * _black(distance, _deviation(volatility, time))[1] * np.sqrt(time)


def bachelier(
    kind: ArrayLike, forward: ArrayLike, strike: ArrayLike, volatility: ArrayLike, time: ArrayLike
) -> Array:
    """The option's value when the forward is normal."""
    distance = np.abs(np.subtract(forward, strike))
    return intrinsic(kind, forward, strike) + _bachelier(distance, _deviation(volatility, time))[0]


def bachelier_vega(
    forward: ArrayLike, strike: ArrayLike, volatility: ArrayLike, time: ArrayLike
) -> Array:
    distance = np.abs(np.subtract(forward, strike))
    return _bachelier(distance, _deviation(volatility, time))[1] * np.sqrt(time)


def black_volatility(
    kind: ArrayLike,
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    time: ArrayLike,
    shift: ArrayLike = 0.0,
) -> Array:
    """The volatility at which `black` gives the price, and NaN where none does."""
    scale, distance = _lognormal(forward, strike, shift)
    time_value = _time_value(kind, price, forward, strike)
    target = np.where(time_value < scale, time_value, np.nan) / np.where(scale > 0, scale, 1.0)
    return _invert(_black, distance, target, time, 100.0)


def bachelier_volatility(
    kind: ArrayLike, price: ArrayLike, forward: ArrayLike, strike: ArrayLike, time: ArrayLike
) -> Array:
    """The volatility at which `bachelier` gives the price, and NaN where none does."""
    distance, target = (
        np.abs(np.subtract(forward, strike)),
        _time_value(kind, price, forward, strike),
    )
    return _invert(_bachelier, distance, target, time, 2 * _ROOT_2PI * (target + distance))


def _time_value(kind: ArrayLike, price: ArrayLike, forward: ArrayLike, strike: ArrayLike) -> Array:
    floor = intrinsic(kind, forward, strike)
    excess = np.asarray(price, float) - floor
    rounding = 4e-16 * (np.abs(forward) + np.abs(strike)) * (floor > 0)
    return np.where(excess >= -rounding, np.maximum(excess, 0.0), np.nan)


def _invert(
    formula: Callable[[Array, Array], tuple[Array, Array]],
    distance: Array,
    target: Array,
    time: ArrayLike,
    highest: ArrayLike,
) -> Array:
    """Newton's method on the log of the time value, kept inside a shrinking bracket."""
    if (np.asarray(time) <= 0).any():
        raise InputError("an implied volatility needs a positive time to expiry")
    distance, target, top = np.broadcast_arrays(distance, target, highest)
    live = target > 0
    x, wanted, high = distance[live], target[live], top[live]
    low = np.maximum(wanted * _ROOT_2PI / 2, x / 40)
    guess = np.minimum(wanted * _ROOT_2PI + x / 2, high)
    for _ in range(100):
        value, slope = formula(x, guess)
        low, high = np.where(value < wanted, guess, low), np.where(value > wanted, guess, high)
        with np.errstate(all="ignore"):  # an underflow makes the step NaN, and then we bisect
            newton = guess - np.log(value / wanted) * value / slope
        previous = guess
        guess = np.where((newton >= low) & (newton <= high), newton, np.sqrt(low) * np.sqrt(high))
        if (np.abs(guess - previous) <= 1e-11 * guess).all():
            break
    deviation = np.where(np.isnan(target), np.nan, 0.0)
    deviation[live] = guess
    return deviation / np.sqrt(time)
