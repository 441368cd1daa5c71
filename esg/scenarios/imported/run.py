"""The size, the dates and the sampling of an imported set, which has no run file."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import Number
from esg.numerics.arrays import Array, Integers
from esg.scenarios.run import TYPING_TOLERANCE, Run

# The keys of a run that can be known of another generator's scenarios. A manifest has only these.
KNOWN_KEYS = {
    "scenarios",
    "years",
    "outputs_per_year",
    "points",
    "antithetic",
    "measure",
    "zero_terms",
    "swap_terms",
    "credit_terms",
}


class ImportedRun(Run):
    """What stands for the run of an imported set. Its dates need not be evenly spaced.

    `outputs_per_year` is that of its first period. Its draws count as independent, since a file
    does not show a sampler, a pool, or how it was corrected.
    """

    imported: ClassVar[bool] = True

    points: tuple[Number, ...]  # the dates in years, from 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.points) < 2 or self.points[0] != 0 or (np.diff(self.points) <= 0).any():
            raise InputError("its dates must rise from time 0")
        self._check_sampling()
        return self

    @property
    @override
    def times(self) -> Array:
        return np.array(self.points)

    @property
    @override
    def periods(self) -> int:
        return len(self.points) - 1

    @property
    @override
    def is_even(self) -> bool:
        return bool(np.allclose(np.diff(self.points), self.points[1], rtol=TYPING_TOLERANCE))

    @override
    def date(self, t: float) -> int:
        nearest = self.nearest_date(t)
        if abs(self.points[nearest] - t) <= TYPING_TOLERANCE * abs(t):
            return nearest
        if t > self.years:
            raise InputError(
                f"the imported set ends at year {self.years:g}, and year {t:g} is needed"
            )
        raise InputError(
            f"the imported set has no date at time {t:g}; the nearest is {self.points[nearest]:g}"
        )

    def nearest_date(self, t: float) -> int:
        """Return the position of the date that is nearest to time t."""
        return int(np.abs(self.times - t).argmin())

    def at(self, dates: Integers) -> Self:
        """Return the run with only the dates at these rising positions, of which the first is 0."""
        points = tuple(self.times[dates].tolist())
        grid = {"points": points, "years": points[-1], "outputs_per_year": 1 / points[1]}
        return self.model_copy(update=grid)
