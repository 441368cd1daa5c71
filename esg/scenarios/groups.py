"""Splitting a set into groups that are independent of each other, for true standard errors.

Draw j, with its twin, is in group j mod G. G divides the number of Sobol replicates, so a group
holds whole replicates, and whole-set corrections can be redone inside each.
"""

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.scenarios.run import Run

REPLICATES = 32  # independent scramblings of the Sobol points
ALIGNMENT = 2 * REPLICATES  # every block starts at a multiple of this
MIN_CORRECTED_DRAWS = 16


def is_corrected(run: Run) -> bool:
    return run.moment_matching or run.empirical_martingale


def group_count(run: Run) -> int:
    """32, or fewer in a small set: a correction needs enough draws in each group to fit on."""
    draws = run.scenarios // run.twins
    needed = MIN_CORRECTED_DRAWS if is_corrected(run) else 1
    groups = REPLICATES
    while groups > 2 and draws < groups * needed:
        groups //= 2
    return groups


def group_of(run: Run, block: range, groups: int) -> Integers:
    return np.arange(block.start, block.stop) // run.twins % groups


def group_sizes(run: Run, groups: int) -> Array:
    """The number of scenarios in each group."""
    each, left = divmod(run.scenarios // run.twins, groups)
    return run.twins * (each + (np.arange(groups) < left)).astype(float)


def group_sums(values: Array, run: Run, groups: int) -> Array:
    """Sum a block's last axis, which runs over its scenarios, into one entry for each group."""
    if groups == 1:
        return values.sum(axis=-1, keepdims=True)
    cycle, lead = groups * run.twins, values.shape[:-1]
    rounds, left = divmod(values.shape[-1], cycle)
    sums = values[..., : rounds * cycle].reshape(*lead, rounds, cycle).sum(axis=-2)
    sums[..., :left] += values[..., rounds * cycle :]
    return sums[..., 0::2] + sums[..., 1::2] if run.antithetic else sums
