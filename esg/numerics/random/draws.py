"""Random numbers one at a time, for samplers that cannot know how many they will need.

The Philox counter is (scenario, step, stream + the number of counters used so far). So what one
scenario rejects has no effect on any other. All of this works only inside kernels.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from esg.numerics.arrays import Integers
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import from_bits, to_bits
from esg.numerics.random.philox import Word, normal_pair, philox, uniform

Draws = Any  # a pointer to the words below
Key = tuple[Integers, Word, Word, Word]  # each path's scenario, the step, the stream and the seed

# The places in a generator's state. SPARE has the bits of an unused normal, or 0. The batch of
# random words starts at WORDS, and LEFT of them are still unused.
SCENARIO, STEP, STREAM, SEED, SPARE, LEFT, WORDS = range(7)
BATCH = 8  # two counters at a time, whose multiplications overlap


@intrinsic
def new_draws(_: Any) -> Any:
    """Return room for a generator's state on the caller's stack; `restart` then sets it.

    An array would have its references counted at every draw.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, ir.IntType(64), size=WORDS + BATCH)

    return types.CPointer(types.uint64)(), emit


@inline
def restart(draws: Draws, key: Key, offset: int) -> None:
    """Set the generator to the first number of the key's path at `offset`."""
    draws[SCENARIO] = np.uint64(key[0][offset])
    draws[STEP], draws[STREAM], draws[SEED] = key[1], key[2], key[3]
    draws[SPARE], draws[LEFT] = 0, 0


@kernel
def _refill(draws: Draws) -> None:
    """Fill the state with the words of the next two counters."""
    scenario, step, stream, seed = draws[SCENARIO], draws[STEP], draws[STREAM], draws[SEED]
    words = philox(scenario, step, stream, seed) + philox(scenario, step, stream + Word(1), seed)
    for k in range(BATCH):
        draws[WORDS + k] = words[k]
    draws[STREAM], draws[LEFT] = stream + Word(2), BATCH


@inline
def next_word(draws: Draws) -> Word:
    """Draw 32 random bits."""
    if draws[LEFT] == 0:
        _refill(draws)
    draws[LEFT] -= Word(1)
    return draws[Word(WORDS) + draws[LEFT]]


@inline
def next_uniform(draws: Draws) -> float:
    """Draw a uniform variate strictly between 0 and 1."""
    return uniform(next_word(draws))


@kernel
def next_normal(draws: Draws) -> float:
    """Draw a standard normal. They come in pairs, so every second call takes the spare one."""
    if draws[SPARE] != 0:
        spare, draws[SPARE] = from_bits(draws[SPARE]), 0
        return spare
    first, second = normal_pair(next_word(draws), next_word(draws))
    draws[SPARE] = to_bits(second)
    return first
