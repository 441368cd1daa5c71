"""Splitting a set of scenarios into groups that are independent of each other.

Antithetic pairs, Sobol points and corrected paths are not independent, so the usual standard error
does not hold for them. It does hold for the means of independent groups.

A draw is one set of random numbers: a scenario, or an antithetic pair. Draw j is in group j mod G.
G divides the number of Sobol replicates, so a group holds whole replicates, and a correction of the
whole set can be made again within each group.
"""

from typing import Protocol

import numpy as np

from esg.numerics.arrays import Array, Integers

REPLICATES = 32  # independent scramblings of the Sobol points
# Every block starts at a multiple of this, and so with group 0, with or without antithetic pairs.
ALIGNMENT = 2 * REPLICATES
# The draws that a group needs for a correction to be fitted on it. This is a judgement: smaller
# groups are overfitted, and larger ones leave a small set few degrees of freedom.
MIN_CORRECTED_DRAWS = 16


class Sampling(Protocol):
    """How some scenarios were drawn, which is all that their errors depend on. A `Run` is one."""

    @property
    def scenarios(self) -> int:
        """The number of scenarios."""

    @property
    def antithetic(self) -> bool:
        """Whether neighbouring scenarios are antithetic pairs."""

    @property
    def sampler(self) -> str:
        """The kind of random numbers, "pseudo" or "sobol"."""

    @property
    def pool(self) -> int:
        """How many times as many scenarios these were chosen from; 1 for a plain set."""

    @property
    def moment_matching(self) -> bool:
        """Whether the whole set was corrected to match its moments."""

    @property
    def empirical_martingale(self) -> bool:
        """Whether the whole set was corrected to be a martingale."""


def scenarios_per_draw(sampling: Sampling) -> int:
    """Return the number of scenarios that share their random numbers: 2 in antithetic pairs."""
    return 2 if sampling.antithetic else 1


def draw_count(sampling: Sampling) -> int:
    """Return the number of draws in the whole set."""
    return sampling.scenarios // scenarios_per_draw(sampling)


def is_corrected(sampling: Sampling) -> bool:
    """Return whether a correction of the whole set makes each scenario depend on all the others."""
    return sampling.moment_matching or sampling.empirical_martingale


def group_count(sampling: Sampling) -> int:
    """Return the number of groups: one for each replicate, or fewer if they would be too small."""
    draws = draw_count(sampling)
    least_size = MIN_CORRECTED_DRAWS if is_corrected(sampling) else 1
    groups = REPLICATES
    while groups > 2 and draws < groups * least_size:
        groups //= 2
    return groups


def group_of(sampling: Sampling, block: range, groups: int) -> Integers:
    """Return the group of each scenario in a block of scenario numbers, which count from 0."""
    return np.arange(block.start, block.stop) // scenarios_per_draw(sampling) % groups


def group_sizes(sampling: Sampling, groups: int) -> Array:
    """Return the number of scenarios in each group. The first groups may have one draw more."""
    least, remainder = divmod(draw_count(sampling), groups)
    draws = least + (np.arange(groups) < remainder)
    return scenarios_per_draw(sampling) * draws.astype(float)


def group_sums(values: Array, sampling: Sampling, groups: int) -> Array:
    """Return the sums [..., group] of a block's values [..., scenario].

    The block's first draw is taken to be in group 0.
    """
    if groups == 1:
        return values.sum(axis=-1, keepdims=True)
    cycle = groups * scenarios_per_draw(sampling)  # the scenarios until group 0 comes again
    cycles, remainder = divmod(values.shape[-1], cycle)
    whole_cycles = values[..., : cycles * cycle].reshape(*values.shape[:-1], cycles, cycle)
    sums = whole_cycles.sum(axis=-2)
    sums[..., :remainder] += values[..., cycles * cycle :]
    if sampling.antithetic:
        return sums[..., 0::2] + sums[..., 1::2]
    return sums
