"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The key is the seed, and the counter is (draw, step, stream). So a number depends on where it
is used and on nothing else: not on threads, blocks, machines or the size of the set.

A draw is a scenario, or an antithetic pair. A stream is a named sequence, such as that of one shock
of one component. A word is 32 random bits.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import inline, interleaved, kernel
from esg.numerics.intrinsics import from_bits, select, to_bits
from esg.numerics.vector_maths import log, quarter_turn, to_float

Word = np.uint64  # holds 32 bits, since the products need 64
LOW = np.uint64(2**32 - 1)
HALF = np.uint64(32)
MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))
STEPS_PER_COUNTER = 4  # one counter gives four normals, for four steps in a row


def stream_number(name: str) -> np.uint64:
    """Return the 64-bit number of a named stream.

    Streams go by name, so that adding a component leaves the others' numbers alone.
    """
    return np.uint64(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little"))


@inline
def philox(draw: Word, step: Word, stream: Word, seed: Word) -> tuple[Word, Word, Word, Word]:
    """Return four random 32-bit words for one counter and key.

    `draw` and `step` have 32 bits, and `stream` and `seed` have 64.
    """
    a, b, c, d = draw, step, stream & LOW, stream >> HALF
    key_a, key_c = seed & LOW, seed >> HALF
    for _ in range(10):
        # Only the low half of each word counts, so the high half is cleared once, at the end.
        first, second = (a & LOW) * MULTIPLIERS[0], (c & LOW) * MULTIPLIERS[1]
        a, b, c, d = (second >> HALF) ^ b ^ key_a, second, (first >> HALF) ^ d ^ key_c, first
        key_a, key_c = key_a + KEY_STEPS[0], key_c + KEY_STEPS[1]
    return a & LOW, b & LOW, c & LOW, d & LOW


@inline
def uniform(word: Word) -> float:
    """Return the middle of the word's cell, among 2³² equal cells of (0, 1)."""
    return (to_float(word) + 0.5) * 2.0**-32


@inline
def _square_radius(word: Word) -> float:
    return -2.0 * log(uniform(word))


@inline
def _on_circle(square_radius: float, word: Word) -> tuple[float, float]:
    """Return a random point on the circle with this squared radius.

    30 bits of the word give an angle within ±45°, one mirrors it in the diagonal, and one turns it
    by 180°.
    """
    sine, cosine = quarter_turn((to_float(word >> np.uint64(2)) + (0.5 - 2.0**29)) * 2.0**-30)
    signed = from_bits(to_bits(math.sqrt(square_radius)) ^ (word << np.uint64(63)))
    mirrored = (word & np.uint64(2)) != 0
    return signed * select(mirrored, sine, cosine), signed * select(mirrored, cosine, sine)


@inline
def normal_pair(first: Word, second: Word) -> tuple[float, float]:
    """Return two independent normals, by Box and Muller's method. They reach ±6.76."""
    return _on_circle(_square_radius(first), second)


def numbered(first: int | Integers, count: int) -> Integers:
    """Return the numbers of `count` draws or scenarios, given all of them or only the first."""
    return first if isinstance(first, np.ndarray) else np.arange(first, first + count)


def fill_normals(
    out: Array, seed: Word, streams: NDArray[np.uint64], first_step: int, draws: int | Integers
) -> None:
    """Fill out[stream, step, draw] with standard normals.

    Both the first step and the number of steps must be multiples of 4.
    """
    _fill_normals(out, seed, streams, first_step, numbered(draws, out.shape[2]))


@interleaved(2)
@kernel
def _fill_normals(
    out: Array, seed: Word, streams: NDArray[np.uint64], first_step: int, numbers: Integers
) -> None:
    """Draw the words and then transform them, in separate loops that each vectorise."""
    draws = out.shape[2]
    words = np.empty((4, draws), np.uint64)
    for s in range(streams.size):
        stream = streams[s]
        for k in range(0, out.shape[1], STEPS_PER_COUNTER):
            counter = np.uint64((first_step + k) // STEPS_PER_COUNTER)
            for i in range(draws):
                a, b, c, d = philox(np.uint64(numbers[i]), counter, stream, seed)
                words[0, i], words[1, i], words[2, i], words[3, i] = a, b, c, d
            for half in (0, 2):
                x, y = out[s, k + half], out[s, k + half + 1]
                lengths, angles = words[half], words[half + 1]
                for i in range(draws):
                    x[i] = _square_radius(lengths[i])
                for i in range(draws):
                    x[i], y[i] = _on_circle(x[i], angles[i])
