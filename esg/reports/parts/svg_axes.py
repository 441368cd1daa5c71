"""The axes of a chart: their range, their round ticks, and the place of a value on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics.arrays import Array

_MOST_NAMES = 16
_HUGE = 1e100  # what is larger is not fitted in


@dataclass
class Axis:
    """It covers all that is drawn on it, unless it has `limits`."""

    name: str = ""
    limits: tuple[float, float] | None = None
    log: bool = False
    percent: bool = False
    least_span: float = 0.0
    names: Sequence[str] = ()  # of the rows or columns of a heat map, which are at 0, 1, …
    falling: bool = False
    _low: float = math.inf
    _high: float = -math.inf

    def include(self, values: ArrayLike) -> None:
        found = np.asarray(values, float).ravel()
        found = found[(np.abs(found) < _HUGE) & ((found > 0) | (not self.log))]
        self._low = float(found.min(initial=self._low))
        self._high = float(found.max(initial=self._high))

    def _scaled(self, values: ArrayLike) -> Array:
        return np.log10(values) if self.log else np.asarray(values, float)

    def _range(self) -> tuple[float, float]:
        if self.names:
            return -0.5, len(self.names) - 0.5
        ends = self.limits or ((self._low, self._high) if self._low <= self._high else (1, 1))
        low, high = self._scaled(ends).tolist()
        if self.limits and high > low:
            return low, high
        span = max(1.1 * (high - low), self.least_span, 1e-6 * abs(high)) or 1.0
        return (low + high - span) / 2, (low + high + span) / 2

    def place(self, values: ArrayLike, start: float, end: float) -> Array:
        """Far outside, where nothing shows, values are brought nearer so that they stay finite."""
        low, high = self._range()
        share = np.clip((self._scaled(values) - low) / (high - low), -100, 100)
        return start + (end - start) * (1 - share if self.falling else share)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.names:
            every = math.ceil(len(self.names) / min(max(most, 1) * 2, _MOST_NAMES))
            return [(float(i), name) for i, name in enumerate(self.names)][::every]
        low, high = self._range()
        size = 10.0 ** math.floor(math.log10((high - low) / most))
        step = next(k * size for k in (1, 2, 5, 10) if (high - low) / (k * size) <= most)
        step = max(step, 1.0) if self.log else step
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if self.log:
            return [(10 ** (k * step), f"{10 ** (k * step):g}") for k in counts]
        return [(k * step, self._label(k * step, step)) for k in counts]

    def _label(self, value: float, step: float) -> str:
        decimals = max(-math.floor(math.log10(step) + 1e-9) - 2 * self.percent, 0)
        form = f"z,.{decimals}{'%' if self.percent else 'f'}"
        text = f"{value:{form}}"
        return (text if len(text) <= 10 else f"{value:.7g}").replace("-", "−")
