"""The axes of an SVG chart: their range, their round ticks, and the place of a value on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics.arrays import Array
from esg.reports.parts.numbers import true_minus

MOST_NAMES = 16  # that an axis shows; of more, it shows every second or third
_HUGE = 1e100  # an axis is not stretched to a larger value, lest its span overflow
_ROUNDING = 1e-9  # of a step, so that a tick at the very end of an axis is not lost


@dataclass
class Axis:
    """An axis of a chart, which covers all that is drawn on it unless it has `limits`.

    With `names` it is an axis of categories, which stand at 0, 1, 2 and so on. `least_span` keeps
    a nearly constant series from being magnified until only its rounding errors show. A `falling`
    axis runs backwards, as the rows of a table do.
    """

    name: str = ""
    limits: tuple[float, float] | None = None
    log: bool = False
    percent: bool = False
    least_span: float = 0.0
    names: Sequence[str] = ()
    falling: bool = False
    _low: float = math.inf
    _high: float = -math.inf

    def include(self, values: ArrayLike) -> None:
        """Widen the axis to cover those of the values that it can show."""
        points = np.asarray(values, float).ravel()
        points = points[np.abs(points) < _HUGE]
        if self.log:
            points = points[points > 0]
        self._low = float(points.min(initial=self._low))
        self._high = float(points.max(initial=self._high))

    def _scaled(self, values: ArrayLike) -> Array:
        return np.log10(values) if self.log else np.asarray(values, float)

    def ends(self) -> tuple[float, float]:
        """Return both ends of the axis, as powers of ten if it is logarithmic."""
        if self.names:
            return -0.5, len(self.names) - 0.5
        is_empty = self._low > self._high
        covered = (1, 1) if is_empty else (self._low, self._high)
        low, high = self._scaled(self.limits or covered).tolist()
        if self.limits and high > low:
            return low, high
        # There is a margin of 5% at either end, and even a constant series has some span.
        span = max(1.1 * (high - low), self.least_span, 1e-6 * abs(high)) or 1.0
        return (low + high - span) / 2, (low + high + span) / 2

    def place(self, values: ArrayLike, start: float, end: float) -> Array:
        """Return the positions of values on the page, where the axis runs from `start` to `end`."""
        low, high = self.ends()
        # Nothing shows far outside the axis, so such values are brought nearer to stay finite.
        share = np.clip((self._scaled(values) - low) / (high - low), -100, 100)
        if self.falling:
            share = 1 - share
        return start + (end - start) * share

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Return the value and label of each tick, at round steps of which at most `most` fit.

        A step is 1, 2 or 5 times a power of ten. An axis of names shows up to twice `most` of them,
        and never more than MOST_NAMES.
        """
        if self.names:
            every = math.ceil(len(self.names) / min(max(most, 1) * 2, MOST_NAMES))
            return [(float(i), name) for i, name in enumerate(self.names)][::every]
        low, high = self.ends()
        power = 10.0 ** math.floor(math.log10((high - low) / most))
        step = next(k * power for k in (1, 2, 5, 10) if (high - low) / (k * power) <= most)
        if self.log:
            step = max(step, 1.0)
        first = math.ceil(low / step - _ROUNDING)
        last = math.floor(high / step + _ROUNDING)
        values = [k * step for k in range(first, last + 1)]
        if self.log:
            return [(10**value, f"{10**value:g}") for value in values]
        return [(value, self._label(value, step)) for value in values]

    def _label(self, value: float, step: float) -> str:
        """Return a tick's label, with just the decimals that tell it from the next tick."""
        places = -math.floor(math.log10(step) + _ROUNDING)
        if self.percent:
            text = f"{value:z,.{max(places - 2, 0)}%}"
        else:
            text = f"{value:z,.{max(places, 0)}f}"
        if len(text) > 10:
            text = f"{value:.7g}"
        return true_minus(text)
