"""Elementary functions free of branches and calls, so that the loops around them vectorise.

Each approximation states an error bound, and the tests hold it to that against scipy.
"""

import math

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.coefficients import (
    COSINE,
    EXP,
    HAZARD_P,
    HAZARD_Q,
    LOG,
    MILLS_P,
    MILLS_Q,
    SINE,
)
from esg.numerics.compiler import inline, interleaved, kernel
from esg.numerics.intrinsics import fma, from_bits, polynomial, select, to_bits

LN2 = math.log(2)
LN2_REST = 2.3190468138462996e-17  # ln 2 − LN2
ONE = np.float64(1).view(np.uint64)
ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
TWO_52 = np.float64(2**52).view(np.uint64)
FRACTION = np.uint64(2**52 - 1)
FRACTION_BITS = np.uint64(52)
ROUNDER = 1.5 * 2**52  # adding this leaves the nearest whole number in the low bits


@inline
def to_float(whole: np.uint64) -> float:
    """Return a whole number below 2⁵² as a float. AVX2 has no instruction for this conversion."""
    return from_bits(whole | TWO_52) - 2.0**52


@inline
def positive(x: float) -> float:
    """Return the positive part of x, which is 0 for NaN too."""
    return select(x > 0.0, x, 0.0)


@inline
def log(x: float) -> float:
    """Return ln x for finite x > 1e-307, to a relative error of 1e-15. It is about −709 at 0."""
    # x is 2^exponent times a fraction, whose log is 2 atanh(s).
    shifted = to_bits(x) + (ONE - ROOT_HALF)
    exponent = to_float(shifted >> FRACTION_BITS) - 1023.0
    fraction = from_bits((shifted & FRACTION) + ROOT_HALF)  # from √½ to √2
    s = (fraction - 1.0) / (fraction + 1.0)
    square = s * s
    return fma(exponent, LN2, s * fma(square, polynomial(square, LOG), 2.0))


@inline
def exp(x: float) -> float:
    """Return eˣ to a relative error of 1e-15. It is 0 below −708 and infinite above 709."""
    # eˣ is 2^power times exp(remainder), and the power goes straight into a float's exponent.
    rounded = fma(x, 1 / LN2, ROUNDER)
    power = rounded - ROUNDER
    remainder = fma(power, -LN2_REST, fma(power, -LN2, x))
    result = polynomial(remainder, EXP) * from_bits((to_bits(rounded) << FRACTION_BITS) + ONE)
    return select(x < -708.0, 0.0, select(x > 709.0, math.inf, result))


@inline
def quarter_turn(u: float) -> tuple[float, float]:
    """Return the sine and cosine of πu/2 for |u| ≤ 1/2, to an absolute error of 5e-16."""
    square = u * u
    return u * polynomial(square, SINE), polynomial(square, COSINE)


@inline
def normal_cdf(z: float) -> float:
    """Return Φ(z) to a relative error of 1e-12, for |z| ≤ 37."""
    size = abs(z)
    tail = exp(-0.5 * z * z) * polynomial(size, MILLS_P) / polynomial(size, MILLS_Q)
    return select(z < 0.0, tail, 1.0 - tail)


@inline
def exponential_from_normal(z: float) -> float:
    """Return −ln Φ(−z), the standard exponential variate at the same quantile as the normal z.

    The relative error is 1e-12 for −1 ≤ z ≤ 12.
    """
    return polynomial(z, HAZARD_P) / polynomial(z, HAZARD_Q)


@interleaved(4)
@kernel
def _exp_of(values: Array, out: Array) -> None:
    for i in range(values.size):
        out[i] = exp(values[i])


def exponential(values: Array) -> Array:
    """Return eˣ of an array, with the same bits on every machine.

    Without AVX-512 it is also faster than NumPy's.
    """
    result = np.empty(np.shape(values))
    _exp_of(np.ascontiguousarray(values, dtype=float).reshape(-1), result.reshape(-1))
    return result


@interleaved(4)
@kernel
def _log_of(values: Array, out: Array) -> None:
    for i in range(values.size):
        out[i] = log(values[i])


def logarithm(values: Array) -> Array:
    """Return ln x of an array of positive values, with the same bits on every machine."""
    result = np.empty(np.shape(values))
    _log_of(np.ascontiguousarray(values, dtype=float).reshape(-1), result.reshape(-1))
    return result
