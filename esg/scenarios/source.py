"""Scenarios as blocks, whether they are simulated on the spot or read from a stored set.

A source gives raw blocks, as the model's schemes left them. Corrections need means over the whole
set, so a user of scenarios first calls `fit`, which passes over all blocks, and then `corrected`
on each raw block. No more than a few blocks are ever in memory.

A block is a range of consecutive scenarios. A draw is the random numbers of one scenario, or of an
antithetic pair. A balanced set consists of draws chosen from a larger plain run, its pool. A
grouping deals the draws out in turn to so many groups, each of which is then corrected on its own.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

from esg.errors import warn
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.corrections.martingale import EmpiricalMartingale
from esg.scenarios.corrections.moment_matching import MomentMatching
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.selection import Selection
from esg.scenarios.workers import Workers
from esg.statistics.groups import group_sizes, group_sums

# By their keys in the run file, in the order applied. The last leaves the means exact.
CORRECTIONS: dict[str, type[Correction]] = {
    "moment_matching": MomentMatching,
    "empirical_martingale": EmpiricalMartingale,
}
Fitted = dict[str, Factors]  # each correction's factors, by its key

_TERM_ROUNDING = 1e-9  # in years, so that rounding in a sum of times gives no warning


class Source:
    """A set of scenarios whose blocks can be asked for in any order, from any thread or machine."""

    run: Run
    model: Model
    inputs: Mapping[str, str]  # the SHA-256 of each file that the run and the model came from
    selection: Selection | None = None  # the draws of a balanced set, once they are chosen

    @property
    def market(self) -> Model:
        """What gives today's curves and spots. It is the model, unless the set was imported."""
        return self.model

    def choose(self, workers: Workers) -> Selection | None:
        """Return the draws of a balanced set, choosing them if need be, or None for a plain one."""
        return self.selection

    def draws(self, block: range) -> Integers | None:
        """Return the numbers in the pool of a block's draws, or None if the set is not balanced."""
        selection = self.choose(Workers())
        if not selection:
            return None
        per_draw = self.run.scenarios_per_draw
        return selection.draws[block.start // per_draw : block.stop // per_draw]

    def blocks(self) -> list[range]:
        """Return the ranges of scenarios, counted from 0, that make up the set in order."""
        raise NotImplementedError

    def raw(self, block: range) -> Paths:
        """Return a block as it is before any correction of the whole set."""
        raise NotImplementedError

    @cached_property
    def corrections(self) -> dict[str, Correction]:
        """The corrections that the run asks for, by their keys, in the order applied."""
        return {
            key: correction(self.run, self.model)
            for key, correction in self._correction_classes().items()
            if getattr(self.run, key)
        }

    def corrected(self, paths: Paths, fitted: Fitted) -> Paths:
        """Return a raw block with the fitted corrections applied."""
        for key, factors in fitted.items():
            paths = self.corrections[key].apply(paths, factors)
        return paths

    def fit(self, workers: Workers, groupings: Sequence[int] = (1,)) -> list[Fitted]:
        """Return the corrections' factors for each number of groups, where 1 is the whole set.

        Groups that are corrected apart stay independent, and so give standard errors. Each stage of
        each correction takes one pass over the set, which serves all the groupings.
        """
        self.choose(workers)
        fits: list[Fitted] = [{} for _ in groupings]
        for key, correction in self.corrections.items():
            for stage in range(correction.stages):
                means = self._stage_means(workers, key, stage, fits, groupings)
                # New dictionaries, since a cluster may still hold the last ones.
                fits = [
                    fitted | {key: fitted.get(key, {}) | correction.fit(group_means, stage)}
                    for fitted, group_means in zip(fits, means, strict=True)
                ]
        return fits

    def warn_if_extrapolated(self, reach: Mapping[str, float]) -> None:
        """Warn of each curve that ends before its `reach`, the longest term read from it."""
        for name, rates in self.model.rates().items():
            end = rates.curve.quoted_to
            if end is not None and reach.get(name, 0.0) > end + _TERM_ROUNDING:
                warn(
                    f"the {name} curve ends at {end:g} years but is needed to {reach[name]:g}; "
                    "it is extrapolated at its last forward rate"
                )

    def _correction_classes(self) -> Mapping[str, type[Correction]]:
        return CORRECTIONS

    def _stage_means(
        self, workers: Workers, key: str, stage: int, fits: list[Fitted], groupings: Sequence[int]
    ) -> list[dict[str, Array]]:
        """Return for each grouping the means, by group, of the terms of a correction's stage."""
        task = partial(_block_sums, self, key, stage, fits, groupings)
        totals: list[dict[str, Array]] = [{} for _ in groupings]
        for block_sums in workers.map(task, self.blocks(), f"Fitting {key}"):
            for total, sums in zip(totals, block_sums, strict=True):
                for name, values in sums.items():
                    total[name] = total.get(name, 0.0) + values
        means: list[dict[str, Array]] = []
        for total, groups in zip(totals, groupings, strict=True):
            sizes = group_sizes(self.run, groups)
            means.append({name: values / sizes for name, values in total.items()})
        return means


def _block_sums(
    source: Source, key: str, stage: int, fits: list[Fitted], groupings: Sequence[int], block: range
) -> list[dict[str, Array]]:
    """Return for each grouping the sums over a block, by group, of the terms of one stage."""
    raw, correction = source.raw(block), source.corrections[key]
    sums: list[dict[str, Array]] = [{} for _ in groupings]
    # Before the first stage all groupings see the same paths, and so share their terms.
    positions = list(range(len(fits)))
    sharing_terms = [[i] for i in positions] if any(fits) else [positions]
    for members in sharing_terms:
        finished = dict(fits[members[0]])
        earlier_stages = finished.pop(key, {})
        paths = source.corrected(raw, finished)
        for name, term in correction.terms(paths, stage, earlier_stages):
            for i in members:
                sums[i][name] = group_sums(term, source.run, groupings[i])
    return sums
