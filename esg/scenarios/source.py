"""Scenarios as blocks, whether simulated on the spot or read from a stored set."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

from esg.errors import warn
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.corrections.martingale import EmpiricalMartingale
from esg.scenarios.corrections.moment_matching import MomentMatching
from esg.scenarios.groups import group_sizes, group_sums
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.selection import Selection
from esg.scenarios.workers import Workers

# By their keys in the run file, in the order applied. The last leaves the means exact.
CORRECTIONS: dict[str, type[Correction]] = {
    "moment_matching": MomentMatching,
    "empirical_martingale": EmpiricalMartingale,
}
Fitted = dict[str, Factors]  # each correction's factors


class Source:
    """Blocks can be asked for in any order, from any thread or machine."""

    run: Run
    model: Model
    inputs: Mapping[str, str]  # file → SHA-256
    selection: Selection | None = None  # of a balanced set, once it is chosen

    def choose(self, workers: Workers) -> Selection | None:
        """The paths of a balanced set; None for a plain one. `fit` does this too."""
        return self.selection

    def draws(self, block: range) -> Integers | None:
        selection, twins = self.choose(Workers()), self.run.twins
        return selection.draws[block.start // twins : block.stop // twins] if selection else None

    def blocks(self) -> list[range]:
        raise NotImplementedError

    def raw(self, block: range) -> Paths:
        """The block before any whole-set correction."""
        raise NotImplementedError

    @cached_property
    def corrections(self) -> dict[str, Correction]:
        run = self.run
        return {
            key: kind(run, self.model) for key, kind in CORRECTIONS.items() if getattr(run, key)
        }

    def corrected(self, paths: Paths, fitted: Fitted) -> Paths:
        for key, factors in fitted.items():
            paths = self.corrections[key].apply(paths, factors)
        return paths

    def fit(self, workers: Workers, groupings: Sequence[int] = (1,)) -> list[Fitted]:
        """Fit the corrections within so many groups, 1 being the whole set.

        Each stage of each correction takes a pass over the set.
        """
        self.choose(workers)
        fits: list[Fitted] = [{} for _ in groupings]
        for key, correction in self.corrections.items():
            for stage in range(correction.stages):
                task = partial(_sums, self, key, stage, fits, groupings)
                totals: list[dict[str, Array]] = [{} for _ in groupings]
                for sums in workers.map(task, self.blocks(), f"Fitting {key}"):
                    for total, part in zip(totals, sums, strict=True):
                        for name, values in part.items():
                            total[name] = total.get(name, 0.0) + values
                fits = [dict(fitted) for fitted in fits]  # a cluster may still hold the last ones
                for fitted, groups, total in zip(fits, groupings, totals, strict=True):
                    sizes = group_sizes(self.run, groups)
                    means = {name: total[name] / sizes for name in total}
                    fitted[key] = fitted.get(key, {}) | correction.fit(means, stage)
        return fits

    def warn_if_extrapolated(self, reach: Mapping[str, float]) -> None:
        """`reach` is the longest term that is read from each rates' curve."""
        for name, rates in self.model.rates().items():
            end = rates.curve.quoted_to
            if end is not None and reach.get(name, 0.0) > end + 1e-9:
                warn(
                    f"the {name} curve ends at {end:g} years but is needed to {reach[name]:g}; "
                    "it is extrapolated at its last forward rate"
                )


def _sums(
    source: Source, key: str, stage: int, fits: list[Fitted], groupings: Sequence[int], block: range
) -> list[dict[str, Array]]:
    """Sum one stage's terms over a block, within the groups of each grouping."""
    raw, correction = source.raw(block), source.corrections[key]
    sums: list[dict[str, Array]] = [{} for _ in groupings]
    # Before the first stage all groupings see the same paths, and so share their terms.
    positions = list(range(len(fits)))
    alike = [[i] for i in positions] if any(fits) else [positions]
    for some in alike:
        finished = dict(fits[some[0]])
        earlier = finished.pop(key, {})
        for name, term in correction.terms(source.corrected(raw, finished), stage, earlier):
            for i in some:
                sums[i][name] = group_sums(term, source.run, groupings[i])
    return sums
