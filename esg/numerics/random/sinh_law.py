"""Sʰ, the variable with Laplace transform (√(2b)/sinh √(2b))ʰ, by direct inversion.

It adds in h, so it is a sum over the binary digits of h; Malham, Shen and Wiese (2021), algorithms
2 and 3, use decimal ones. Each power of two has a Chebyshev fit of its quantile function on every
octave of either tail's probability. tools/fit_sinh_quantiles.py computes them.
"""

from functools import cache
from pathlib import Path

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import fma, from_bits, to_bits
from esg.numerics.random.draws import Draws, next_word
from esg.numerics.random.philox import Word, uniform
from esg.numerics.random.variates import gamma, inverse_gaussian
from esg.numerics.vector_maths import FRACTION, FRACTION_BITS, ONE

TABLE_FILE = Path(__file__).with_name("sinh_quantiles.npy")
LOWEST, HIGHEST = -14, 11  # the powers of two that have a fit
OCTAVES = 32  # down to 2⁻³³, the smallest uniform
TERMS = 12
TOLERANCE = 1e-7  # relative, in the quantile


@cache
def quantile_table() -> Array:
    """Return the Chebyshev coefficients [power of two, lower or upper tail, octave, term]."""
    return np.ascontiguousarray(np.load(TABLE_FILE), float)


@inline
def quantile(table: Array, row: int, word: Word) -> float:
    """Return the quantile of Sʰ that a random word picks, for h = 2^(LOWEST + row).

    The word's lowest bit picks the tail, and its other bits the probability.
    """
    # The probability is below 1/2. Its exponent gives the octave, and its fraction gives x, the
    # place within that octave from −1 to 1.
    bits = to_bits(uniform(word >> Word(1)))
    tail, octave = word & Word(1), Word(1021) - (bits >> FRACTION_BITS)
    x = fma(2.0, from_bits((bits & FRACTION) | ONE), -3.0)
    last, before = 0.0, 0.0
    for term in range(TERMS - 1, 0, -1):  # Clenshaw's recurrence
        last, before = fma(2 * x, last, table[Word(row), tail, octave, term] - before), last
    return fma(x, last, table[Word(row), tail, octave, 0] - before)


@kernel
def sinh_variate(draws: Draws, table: Array, h: float) -> float:
    """Draw Sʰ for any h ≥ 0.

    Its first cumulants are h/3, 2h/45 and 16h/945. An h that is too large for the fits gets a
    shifted gamma variate with all three. The digits of h that are too small for them get an inverse
    Gaussian one with the first two.
    """
    if not h < 2.0 ** (HIGHEST + 1):
        return h / 10 + 4 / 21 * gamma(draws, 49 / 40 * h)
    digits = int(h * 2.0**-LOWEST)
    small_digits = h - digits * 2.0**LOWEST
    # For a tiny h, the right small jumps matter more than the third cumulant.
    total, row = inverse_gaussian(draws, small_digits / 3, 2 * small_digits / 45), 0
    while digits:
        if digits & 1:
            total += quantile(table, row, next_word(draws))
        digits, row = digits >> 1, row + 1
    return total
