"""Means and their standard errors, gathered block by block so that no paths need be held.

Each block of scenarios gives a `RunningMoments`, and adding two pools them. A draw is a scenario,
or the average of an antithetic pair.

A Sobol replicate is one of several independent scramblings of the Sobol points. A balanced set is
one of several subsamples that a larger pool of scenarios was split into; the others are its
alternative subsamples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from esg.numerics.arrays import Array
from esg.statistics.groups import (
    Sampling,
    group_count,
    group_sizes,
    group_sums,
    scenarios_per_draw,
)
from esg.statistics.standard_errors import (
    error_of_balanced_set,
    error_of_draws,
    error_of_replicates,
)

# A sample for quantiles takes no more blocks once it has this many values, which is about 100 MB.
# That biases nothing, since the first scenarios are as random as any.
KEPT_VALUES = 12_000_000
_FIELDS_BY_ROW = ("centre", "squares", "least", "most", "groups", "offset")


class ChoiceError(NamedTuple):
    """What choosing a balanced set from its pool adds to the errors of some means."""

    error: Array  # by row: the spread of the mean over the alternative subsamples
    subsamples: int
    draws: int  # of all the subsamples together


@dataclass(frozen=True)
class RunningMoments:
    """The mean, spread and range of some statistics over the draws so far, one to a row."""

    draws: int
    centre: Array  # the mean of the draws
    squares: Array  # the sum of the draws' squared distances from the centre
    least: Array
    most: Array
    groups: Array  # [row, group]: sums over the Sobol replicates, and empty for other samplers
    offset: Array  # from the centre to the estimate; 0 unless `with_mean_of` has set it
    kept: tuple[Array, ...] = ()  # each block's values [..., scenario], for quantiles
    choice: ChoiceError | None = None  # for a balanced set

    @classmethod
    def of(cls, values: Array, sampling: Sampling) -> "RunningMoments":
        """Return the moments of one block's values [..., row, scenario]."""
        values = np.atleast_2d(values)
        groups: Array = np.empty((*values.shape[:-1], 0))
        if _has_replicates(sampling):
            groups = group_sums(values, sampling, group_count(sampling))
        paired = sampling.antithetic
        draws = (values[..., 0::2] + values[..., 1::2]) / 2 if paired else values.copy()
        mean, least, most = draws.mean(axis=-1), draws.min(axis=-1), draws.max(axis=-1)
        draws -= mean[..., None]
        squares = np.einsum("...j,...j->...", draws, draws)
        return cls(draws.shape[-1], mean, squares, least, most, groups, np.zeros_like(mean))

    @classmethod
    def constant(cls, values: Array, scenarios: int, sampling: Sampling) -> "RunningMoments":
        """Return moments that average a figure of each whole block, weighted by its scenarios."""
        zeros = np.zeros(values.shape)
        return cls(
            draws=scenarios // scenarios_per_draw(sampling),
            centre=values,
            squares=zeros,
            least=values,
            most=values,
            groups=np.empty((*values.shape, 0)),
            offset=zeros,
        )

    @classmethod
    def keeping(cls, values: Array, sampling: Sampling) -> "RunningMoments":
        """Return moments of no statistic, which keep a block's values [..., scenario] instead."""
        empty = cls.constant(np.zeros(0), scenarios_per_draw(sampling), sampling)
        return replace(empty, kept=(values,))

    @classmethod
    def stacked(cls, parts: Sequence["RunningMoments"]) -> "RunningMoments":
        """Return the rows of several moments of the same scenarios, one after another."""
        fields: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS_BY_ROW
        }
        return replace(parts[0], **fields)

    @property
    def mean(self) -> Array:
        """The estimate of each row's mean."""
        return self.centre + self.offset

    @property
    def sample(self) -> Array:
        """The values [..., scenario] that `keeping` has kept."""
        return np.concatenate(self.kept, axis=-1)

    def at(self, rows: np.ndarray) -> "RunningMoments":
        """Return the moments of some rows, without kept values or the error of a choice."""
        fields = {name: getattr(self, name)[rows] for name in _FIELDS_BY_ROW}
        return RunningMoments(draws=self.draws, **fields)

    def with_mean_of(self, values: Array) -> "RunningMoments":
        """Return moments with the mean of other values [row, scenario], and this sampling error.

        It is for values whose error is that of their residuals after a fit.
        """
        return replace(self, offset=values.mean(axis=-1) - self.centre)

    def __add__(self, other: "RunningMoments") -> "RunningMoments":
        """Return the moments pooled with another block's, by Chan, Golub and LeVeque's update."""
        draws = self.draws + other.draws
        gap = other.centre - self.centre
        kept = self.kept
        if sum(values.size for values in kept) < KEPT_VALUES:
            kept += other.kept
        return RunningMoments(
            draws=draws,
            centre=self.centre + gap * (other.draws / draws),
            squares=self.squares + other.squares + gap**2 * (self.draws * other.draws / draws),
            least=np.minimum(self.least, other.least),
            most=np.maximum(self.most, other.most),
            groups=self.groups + other.groups,
            offset=self.offset + (other.offset - self.offset) * (other.draws / draws),
            kept=kept,
        )

    def samples(self, sampling: Sampling) -> int:
        """Return the number of independent samples: the Sobol replicates, or else the draws."""
        if _has_replicates(sampling):
            return min(group_count(sampling), self.draws)
        return self.draws

    def standard_error(self, sampling: Sampling) -> Array:
        """Return the error of each row's mean over the whole set, or NaN for a single draw."""
        plain = self.plain_error(sampling)
        if self.choice is None:
            return plain
        return error_of_balanced_set(plain, self.choice.error, sampling.pool)

    def plain_error(self, sampling: Sampling) -> Array:
        """Return the error of each row's mean in a set of this size that is not balanced."""
        samples = self.samples(sampling)
        if samples < 2:
            return np.full(len(self.mean), np.nan)
        if _has_replicates(sampling):
            return error_of_replicates(self.groups[:, :samples] / group_sizes(sampling, samples))
        return error_of_draws(self.squares, samples)


def _has_replicates(sampling: Sampling) -> bool:
    """Return whether the errors come from Sobol replicates.

    Balancing mixes the replicates, so a balanced set's pool is taken to be no better than plain.
    """
    return sampling.sampler == "sobol" and sampling.pool == 1


# The moments of several tables of statistics, each under a key of its user's choosing.
MomentsByKey = dict[tuple[Any, ...], RunningMoments]


def add_to(totals: Sequence[MomentsByKey], parts: Sequence[MomentsByKey]) -> None:
    """Pool each of a block's parts into its total, in place. A damaged block has no parts."""
    with np.errstate(all="ignore"):
        for total, part in zip(totals, parts, strict=False):
            for key, moments in part.items():
                total[key] = total[key] + moments if key in total else moments
