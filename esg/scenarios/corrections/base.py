"""What a correction over a whole set is.

A correction averages some terms over the set, fits factors to those means, and applies them
block by block. Means and factors end in the axes [date, group]; the whole set is one group.

A term is an array with a value for each scenario, such as a deflated price. A factor is any fitted
array, be it a multiplier, a mean or a matrix. A block is a range of consecutive scenarios. With
several groups, each is corrected on its own, so that they stay independent for standard errors.
"""

from collections.abc import Iterator, Mapping

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run

Factors = dict[str, Array]  # by names that are part of a stored set's manifest


class Correction:
    """A correction of a whole set, which is fitted in `stages` of one pass each."""

    stages = 1

    def __init__(self, run: Run, model: Model) -> None:
        self.run = run
        self.model = model

    def terms(self, paths: Paths, stage: int, earlier: Factors) -> Iterator[tuple[str, Array]]:
        """Yield the named arrays [..., date, scenario] whose means a stage's fit needs.

        Stages count from 0, and `earlier` holds the factors of the stages before this one.
        """
        raise NotImplementedError

    def fit(self, means: Mapping[str, Array], stage: int) -> Factors:
        """Return a stage's factors, from the means of its terms."""
        raise NotImplementedError

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        """Return a block with the correction made."""
        raise NotImplementedError

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        """Return a corrected block as it was before the correction."""
        raise NotImplementedError

    def fits(self, factors: Factors) -> bool:
        """Return whether stored factors have the names and shapes that `carried` relies on."""
        return True

    def carried(self, paths: Paths, factors: Factors) -> Paths:
        """Return stored paths with the part of the correction that their values do not hold."""
        return paths

    def largest(self, factors: Factors) -> dict[str, float]:
        """Return the largest relative change that the factors make to each series that they scale.

        It is empty for a correction whose effect cannot be told from its factors alone.
        """
        return {}
