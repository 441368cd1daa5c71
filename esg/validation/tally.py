"""Means, with true standard errors, gathered block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array
from esg.scenarios.groups import group_count, group_sizes, group_sums
from esg.scenarios.run import Run

KEPT_VALUES = 12_000_000  # of one sample; the first scenarios are as random as any
_ROWS = ("centre", "squares", "least", "most", "groups", "offset")


class Choice(NamedTuple):
    """What choosing a balanced set from its pool adds to the errors, as its sisters show."""

    error: Array
    sisters: int
    draws: int  # of all the sisters


@dataclass(frozen=True)
class Tally:
    """Some statistics, one to a row. A draw is a scenario, averaged with its twin if it has one."""

    draws: int
    centre: Array  # the mean of the draws
    squares: Array  # of the draws about it
    least: Array
    most: Array
    groups: Array  # [row, group]: sums over the Sobol replicates, and empty for other samplers
    offset: Array  # from the centre to the estimate; mostly 0
    kept: tuple[Array, ...] = ()  # values for quantiles, with the scenarios along the last axis
    choice: Choice | None = None

    @classmethod
    def of(cls, values: Array, run: Run) -> "Tally":
        """From one block's values[..., row, scenario]."""
        values = np.atleast_2d(values)
        groups: Array = np.empty((*values.shape[:-1], 0))
        if _replicated(run):
            groups = group_sums(values, run, group_count(run))
        draws = (values[..., 0::2] + values[..., 1::2]) / 2 if run.antithetic else values.copy()
        mean, least, most = draws.mean(axis=-1), draws.min(axis=-1), draws.max(axis=-1)
        draws -= mean[..., None]
        squares = np.einsum("...j,...j->...", draws, draws)
        return cls(draws.shape[-1], mean, squares, least, most, groups, np.zeros_like(mean))

    @classmethod
    def constant(cls, values: Array, scenarios: int, run: Run) -> "Tally":
        """Figures of a whole block, to be averaged over the blocks."""
        zeros, none = np.zeros(values.shape), np.empty((*values.shape, 0))
        return cls(scenarios // run.twins, values, zeros, values, values, none, zeros)

    @classmethod
    def keeping(cls, values: Array, run: Run) -> "Tally":
        """No statistic, but the values themselves."""
        return replace(cls.constant(np.zeros(0), run.twins, run), kept=(values,))

    @property
    def sample(self) -> Array:
        return np.concatenate(self.kept, axis=-1)

    def at(self, rows: np.ndarray) -> "Tally":
        return Tally(self.draws, *(getattr(self, name)[rows] for name in _ROWS))

    def with_mean_of(self, values: Array) -> "Tally":
        """For values whose mean has the sampling error of those that were tallied."""
        return replace(self, offset=values.mean(axis=-1) - self.centre)

    @property
    def mean(self) -> Array:
        return self.centre + self.offset

    @classmethod
    def stacked(cls, parts: Sequence["Tally"]) -> "Tally":
        """The rows of several tallies of the same scenarios."""
        rows = {name: np.concatenate([getattr(x, name) for x in parts]) for name in _ROWS}
        return replace(parts[0], **rows)  # type: ignore[arg-type]

    def __add__(self, other: "Tally") -> "Tally":
        """Pooled with another block, by Chan, Golub and LeVeque's update."""
        draws, gap = self.draws + other.draws, other.centre - self.centre
        return Tally(
            draws,
            self.centre + gap * (other.draws / draws),
            self.squares + other.squares + gap**2 * (self.draws * other.draws / draws),
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
            self.groups + other.groups,
            self.offset + (other.offset - self.offset) * (other.draws / draws),
            self.kept + other.kept * (sum(one.size for one in self.kept) < KEPT_VALUES),
        )

    def samples(self, run: Run) -> int:
        """Sobol points are independent only between replicates, and twins only between pairs."""
        return min(group_count(run), self.draws) if _replicated(run) else self.draws

    def standard_error(self, run: Run) -> Array:
        """Of the mean over the whole set. NaN if the set is a single draw."""
        plain = self.plain_error(run)
        return np.hypot(plain / np.sqrt(run.pool), self.choice.error) if self.choice else plain

    def plain_error(self, run: Run) -> Array:
        """That of a set of this size that was not chosen from a pool."""
        samples = self.samples(run)
        if samples < 2:
            return np.full(len(self.mean), np.nan)
        if not _replicated(run):
            return np.sqrt(self.squares / (samples - 1) / samples)
        means = self.groups[:, :samples] / group_sizes(run, samples)
        return means.std(axis=1, ddof=1) / np.sqrt(samples)


def _replicated(run: Run) -> bool:
    """Choosing mixes the Sobol replicates. Their pool is then taken to be no better than plain."""
    return run.sampler == "sobol" and run.pool == 1


Tallies = dict[tuple[str, ...], Tally]


def add_to(totals: Sequence[Tallies], parts: Sequence[Tallies]) -> None:
    """Pool a block into each family's totals. A damaged block has no parts."""
    with np.errstate(all="ignore"):
        for total, part in zip(totals, parts, strict=False):
            total |= {key: total[key] + x if key in total else x for key, x in part.items()}
