"""What a correction over a whole set is.

A correction averages some terms over the set, fits factors to those means, and applies them
block by block. Means and factors end in the axes [date, group]; the whole set is one group.
"""

from collections.abc import Iterator, Mapping

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run

Factors = dict[str, Array]


class Correction:
    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.model = run, model

    def terms(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        """Named arrays [..., date, scenario] whose means the fit needs."""
        raise NotImplementedError

    def fit(self, means: Mapping[str, Array]) -> Factors:
        raise NotImplementedError

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        raise NotImplementedError

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        raise NotImplementedError

    def fits(self, factors: Factors) -> bool:
        """Whether stored factors have the names and shapes that `carried` relies on."""
        return True

    def carried(self, paths: Paths, factors: Factors) -> Paths:
        """Stored paths, with the part of the correction that their values do not hold."""
        return paths
