"""Scrambled Sobol points that any block of draws can compute for itself.

scipy supplies the direction numbers (Joe and Kuo). Its generator walks through the sequence,
which suits neither threads nor interleaved replicates, so the points are formed here.

A replicate is the same Sobol sequence under a scrambling of its own. Replicates are independent, so
their spread gives a standard error. A draw is one point, and the draws go to the replicates in
turn.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.philox import philox, stream_number

MAX_DIMENSIONS = 2048
INDEX_BITS = 22  # enough for the largest set, split over its replicates
Words = NDArray[np.uint32]


@lru_cache(maxsize=4)
def _directions(dimensions: int) -> Words:
    """Return the direction numbers [bit, dimension], as 32-bit fractions."""
    from scipy.stats import qmc

    # scipy shows them only through its points or this attribute; a test compares the points.
    numbers = qmc.Sobol(max(dimensions, 1), scramble=False, bits=32)._sv
    return np.ascontiguousarray(numbers[:dimensions, :INDEX_BITS].T, dtype=np.uint32)


@inline
def _word(replicate: int, position: int, stream: np.uint64, seed: np.uint64) -> np.uint64:
    return philox(np.uint64(replicate), np.uint64(position), stream, seed)[0]


@kernel
def _scramble(plain: Words, out: Words, shifts: Words, stream: np.uint64, seed: np.uint64) -> None:
    """Fill `out` and `shifts` with each replicate's scrambling of the direction numbers `plain`.

    It is Matoušek's random lower-triangular matrix on the digits, and a digital shift.
    """
    for replicate in range(out.shape[0]):
        for d in range(plain.shape[1]):
            # Each dimension has 33 random words: one for each digit's column, and the shift.
            shifts[replicate, d] = _word(replicate, 33 * d + 32, stream, seed)
            for digit in range(32 - INDEX_BITS, 32):
                diagonal = np.uint64(1) << np.uint64(digit)
                column = diagonal | (
                    _word(replicate, 33 * d + digit, stream, seed) & (diagonal - np.uint64(1))
                )
                for bit in range(INDEX_BITS):
                    if plain[bit, d] & diagonal:
                        out[replicate, bit, d] ^= np.uint32(column)


def scrambled_directions(dimensions: int, replicates: int, seed: int) -> tuple[Words, Words]:
    """Return direction numbers [replicate, bit, dimension] and shifts [replicate, dimension]."""
    out = np.zeros((replicates, INDEX_BITS, dimensions), np.uint32)
    shifts = np.zeros((replicates, dimensions), np.uint32)
    _scramble(_directions(dimensions), out, shifts, stream_number("sobol"), np.uint64(seed))
    return out, shifts


@kernel
def _points(directions: Words, shifts: Words, draws: Integers, out: Words) -> None:
    """Fill out[draw, dimension] with each draw's point, from the Gray code of its index."""
    replicates = directions.shape[0]
    for i in range(out.shape[0]):
        index, replicate = divmod(draws[i], replicates)
        point, gray = out[i], index ^ (index >> 1)
        for d in range(point.size):
            point[d] = shifts[replicate, d]
        for bit in range(INDEX_BITS):
            if gray >> bit & 1:
                direction = directions[replicate, bit]
                for d in range(point.size):
                    point[d] ^= direction[d]


def sobol_uniforms(directions: Words, shifts: Words, draws: range | Integers) -> Array:
    """Return uniforms [dimension, draw].

    With R replicates, draw j is point j // R of replicate j mod R.
    """
    words = np.empty((len(draws), shifts.shape[1]), np.uint32)
    _points(directions, shifts, np.asarray(draws), words)
    return (np.ascontiguousarray(words.T) + 0.5) * 2.0**-32


def sobol_normals(directions: Words, shifts: Words, draws: range | Integers) -> Array:
    """Return the points of `sobol_uniforms` as standard normals [dimension, draw]."""
    return special.ndtri(sobol_uniforms(directions, shifts, draws))
