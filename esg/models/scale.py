"""A volatility that depends on time: the key `scale` of the built-in rate and index models.

The scale g(t) is constant in pieces, and multiplies a component's volatilities. It is the λ(t) of
Andersen (2007), section 6.1. With it a model fits the term structure of quoted volatilities.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive, Spec, in_decimals
from esg.models.parameters import KeyPath, ParameterRange
from esg.numerics.arrays import Array

MAX_SCALE = 10  # a larger value is taken for a percentage, and refused
# What a fit may give, and where it starts. Both are judgements: the fits to five real swaption
# cubes lie well inside them.
_BOUNDS = (0.1, 5.0)
_STARTS = (0.8, 1.2)
_VALUES = ("scale", "values")  # the path to them in a component

ScaleValue = Annotated[NonNegative, in_decimals(MAX_SCALE, "a scale is a factor, 0.9 for 90%")]


class Scale(Spec):
    """A factor on volatility that changes at given times."""

    times: tuple[Positive, ...] = Field((), description="When the factor changes, in years.")
    values: tuple[ScaleValue, ...] = Field(
        description="The factor up to each time, and then the one that holds for ever."
    )

    @model_validator(mode="after")
    def _check_pieces(self) -> Self:
        """Refuse times that do not rise, and a count of values that does not suit them."""
        if (np.diff(self.times) <= 0).any():
            raise InputError("the times must rise")
        if len(self.values) != len(self.times) + 1:
            raise InputError(
                f"{len(self.times)} times need {len(self.times) + 1} values, not "
                f"{len(self.values)}: one up to each time, and a last one that holds for ever"
            )
        return self

    def at(self, t: float) -> float:
        """Return the factor that holds just after time t."""
        return self.values[bisect_right(self.times, t)]

    def by_time(self, times: ArrayLike) -> Array:
        """Return the factor that holds just after each time."""
        return np.array(self.values)[np.searchsorted(self.times, times, side="right")]

    def pieces(self) -> Iterator[tuple[float, float, float]]:
        """Yield (start, end, factor) for each piece. The last one ends at infinity."""
        return zip((0.0, *self.times), (*self.times, math.inf), self.values, strict=True)

    def integrated_square(self, times: ArrayLike) -> Array:
        """Return ∫g² from 0 to each time, which is the variance of ∫g dW."""
        ends = np.asarray(times, float)
        total = np.zeros(ends.shape)
        for start, end, factor in self.pieces():
            total += factor**2 * (np.clip(ends, start, end) - start)
        return total

    def on_grid(self, step: float) -> Self:
        """Return the scale with each time moved to the nearest multiple of `step` years.

        Where two times fall on one step, the later piece holds.
        """
        by_step = {round(start / step): factor for start, _, factor in self.pieces()}
        times = [number * step for number in by_step if number]
        return self.replace(times=times, values=list(by_step.values()))

    def with_points(self, volatility: float, points: float) -> tuple[Self, float]:
        """Return the scale, and the rise in `volatility`, that add `points` to their product.

        The first factor above 0 stays as it is, and the others move so that each piece gains alike.
        """
        kept = next(filter(None, self.values), 1.0)
        rise = points / kept
        if not points or not volatility + rise:
            return self, rise
        values = [g + (kept - g) * rise / (volatility + rise) for g in self.values]
        return self.model_copy(update={"values": tuple(values)}), rise

    def parameter_ranges(self) -> list[ParameterRange]:
        """Return the range of each value, for a calibration."""
        return [
            ParameterRange(position, *_BOUNDS, _STARTS, table=_VALUES, time=start)
            for position, (start, _, _) in enumerate(self.pieces())
        ]

    def pins(self, horizon: float) -> list[KeyPath]:
        """Return the paths of the values that could set the scale's level, the best first.

        They are those above 0 that hold before `horizon`. The best is nearest to 1, and then
        nearest to the middle, where most quotes bear on it.
        """
        reached = [factor for start, _, factor in self.pieces() if start < horizon]
        middle = (len(reached) - 1) / 2
        positions = [position for position, factor in enumerate(reached) if factor]
        positions.sort(key=lambda position: (abs(reached[position] - 1), abs(position - middle)))
        return [(*_VALUES, position) for position in positions]


UNSCALED = Scale.model_construct(times=(), values=(1.0,))
