"""A unit cube, each point of which is a valid model.

A size is spaced like its logarithm, except near 0, which it can reach. A correlation runs over
the interval in which the whole matrix stays positive semi-definite, given those before it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from esg.calibration.optimiser.matrix import Matrix
from esg.calibration.parameters import Parameter, with_values
from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array

_MARGIN = 1e-6  # keeps the matrix valid when its entries are rounded
_COMPLETABLE = 0.999  # nearer to ±1, a completion is slow and loses its digits


class Space:
    def __init__(self, model: Model, parameters: Sequence[Parameter], matrix: Matrix) -> None:
        self.base, self.parameters, self._matrix = model, list(parameters), matrix
        self._intervals: dict[tuple[float, ...], tuple[float, float]] = {}
        for one in self.parameters:
            low, high = self._feasible(one, model)
            if low > one.high or high < one.low:
                raise InputError(
                    f"the other correlations need {one.name} between {low:.4f} and {high:.4f}, "
                    "which its bounds exclude; change the bounds or [correlation]"
                )

    def __len__(self) -> int:
        return len(self.parameters)

    def model(self, point: Array) -> Model:
        return with_values(self.base, zip(self.parameters, self.values(point), strict=True))

    def values(self, point: Array) -> list[float]:
        values: list[float] = []
        for one, share in zip(self.parameters, point.tolist(), strict=True):
            values.append(_between(one, *self._interval(values), share))
        return values

    def levels(self, point: Array) -> Array:
        return np.array([*map(Parameter.level, self.parameters, self.values(point))])

    def ends(self, point: Array) -> list[tuple[float, float]]:
        """The interval of each parameter at this point."""
        values = self.values(point)
        return [self._interval(values[:i]) for i in range(len(self))]

    def point(self, values: Sequence[float]) -> Array:
        """The point nearest to these values."""
        reached: list[float] = []
        point = []
        for one, value in zip(self.parameters, values, strict=True):
            low, high = self._interval(reached)
            reached.append(min(max(value, low), high))
            start, end, here = map(one.stretched, (low, high, reached[-1]))
            point.append((here - start) / (end - start) if end > start else 0.5)
        return np.array(point)

    def locate(self, model: Model) -> Array:
        return self.point([one.value(model) for one in self.parameters])

    def starts(self, count: int) -> list[Array]:
        """Points spread evenly over the usual values, the first in their middle."""
        # The additive recurrence on the generalised golden ratio needs no seed and no tables.
        ratio = 2.0
        for _ in range(40):
            ratio = (1 + ratio) ** (1 / (len(self) + 1))
        shares = (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, len(self) + 1))) % 1
        return [
            self.point(
                [_between(one, *one.starts, s) for one, s in zip(self.parameters, row, strict=True)]
            )
            for row in shares
        ]

    def _interval(self, before: list[float]) -> tuple[float, float]:
        """Of the parameter that follows those with these values."""
        one = self.parameters[len(before)]
        if not one.is_correlation:
            return one.low, one.high
        earlier = [x for x in zip(self.parameters, before, strict=False) if x[0].is_correlation]
        key = tuple(value for _, value in earlier)
        if key not in self._intervals:
            low, high = self._feasible(one, with_values(self.base, earlier))
            # Where an earlier correlation leaves no room within the bounds, validity comes first.
            self._intervals[key] = min(max(one.low, low), high), max(min(one.high, high), low)
        return self._intervals[key]

    def _feasible(self, parameter: Parameter, model: Model) -> tuple[float, float]:
        if not parameter.is_correlation or self._matrix.repairs:
            return -math.inf, math.inf
        names = model.drivers_of(parameter.component) if parameter.component else parameter.path
        if parameter.component and not any(set(names) & {a, b} for a, b, _ in model.pairs):
            return -1.0, 1.0
        if self._matrix.completes:
            return self._last_completed(parameter, model, -1), self._last_completed(
                parameter, model, 1
            )
        i, j = (model.drivers().index(str(name)) for name in names)
        low, high = -1.0, 1.0
        # A correlation cannot be 2, so that marks the times at which this parameter holds.
        marked = with_values(model, [(parameter, 2.0)])
        for time in (0.0, *model.breaks()):
            if (matrix := marked.correlation(time))[i, j] == 2:
                least, most = _room(matrix.tobytes(), len(matrix), i, j)
                low, high = max(low, least), min(high, most)
        if high - low < 2 * _MARGIN:
            return (parameter.value(model),) * 2
        return low + _MARGIN * (low > -1), high - _MARGIN * (high < 1)

    def _last_completed(self, parameter: Parameter, model: Model, sign: int) -> float:
        """The values at which the other pairs can be filled in are an interval; this is one end."""
        good = parameter.value(model)
        trial = bad = sign * max(_COMPLETABLE, sign * good)
        while abs(bad - good) > 1e-3:
            if self._matrix.allows(with_values(model, [(parameter, trial)])):
                good = trial
            else:
                bad = trial
            trial = (good + bad) / 2
        return good


@lru_cache(maxsize=64)
def _room(content: bytes, size: int, i: int, j: int) -> tuple[float, float]:
    """The values of entry (i, j) at which the partial correlation, given the rest, is ∓1."""
    matrix = np.frombuffer(content).reshape(size, size)
    rest = [k for k in range(size) if k not in (i, j)]
    cross = matrix[np.ix_([i, j], rest)]
    explained = cross @ np.linalg.pinv(matrix[np.ix_(rest, rest)], 1e-13, hermitian=True) @ cross.T
    reach = math.sqrt(max(1 - explained[0, 0], 0.0) * max(1 - explained[1, 1], 0.0))
    return float(explained[0, 1] - reach), float(explained[0, 1] + reach)


def _between(parameter: Parameter, low: float, high: float, share: float) -> float:
    level = parameter.stretched(low) * (1 - share) + parameter.stretched(high) * share
    return min(max(parameter.unstretched(level), low), high)
