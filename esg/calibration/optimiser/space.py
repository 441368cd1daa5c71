"""The space that the optimiser searches: a unit cube, each point of which is a valid model.

Each free parameter is one coordinate. A size, such as a volatility, is spaced like its logarithm,
except near 0, which it can reach. A correlation runs over the interval in which the whole matrix
stays positive semi-definite, given the correlations before it. A key that must offset others, as
v0 must a displacement of the variance, is bounded by them likewise. So the optimiser needs no
constraints but the faces of the cube.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from esg.calibration.optimiser.correlations import CorrelationRules
from esg.calibration.parameters import Parameter, with_values
from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array

Interval = tuple[float, float]

_MARGIN = 1e-6  # keeps the matrix valid when its entries are rounded to be written
_COMPLETABLE = 0.999  # nearer to ±1, a completion is slow and loses its digits
_BISECTION_TOLERANCE = 1e-3  # of the end of a correlation's interval; each step costs a completion


class Space:
    """The map between points of the unit cube and values of some parameters of a base model."""

    def __init__(
        self, model: Model, parameters: Sequence[Parameter], rules: CorrelationRules
    ) -> None:
        self.base = model
        self.parameters = list(parameters)
        self._rules = rules
        # The interval of each correlation, by the values of the correlations before it.
        self._intervals: dict[tuple[float, ...], Interval] = {}
        # A search bumps one coordinate at a time, so most values have been worked out before.
        self._values: dict[tuple[int, Interval, float], float] = {}
        for parameter in self.parameters:
            if (least := self.least_value(parameter, [])) > parameter.high:
                raise InputError(
                    f"the other keys of its table need {parameter.name} to be at least {least:g}, "
                    "which its bounds exclude; change the bounds"
                )
            low, high = self._feasible(parameter, model)
            if low > parameter.high or high < parameter.low:
                raise InputError(
                    f"the other correlations need {parameter.name} between {low:.4f} and "
                    f"{high:.4f}, which its bounds exclude; change the bounds or [correlation]"
                )

    def __len__(self) -> int:
        return len(self.parameters)

    def model(self, point: Array) -> Model:
        """Return the base model with the values of this point."""
        return with_values(self.base, zip(self.parameters, self.values(point), strict=True))

    def values(self, point: Array) -> list[float]:
        """Return the value of each parameter at this point."""
        values: list[float] = []
        for position, share in enumerate(point.tolist()):
            key = position, self._interval(values), share
            if key not in self._values:
                self._values[key] = _between(self.parameters[position], key[1], share)
            values.append(self._values[key])
        return values

    def levels(self, point: Array) -> Array:
        """Return the values at this point on the scale where distances can be compared."""
        pairs = zip(self.parameters, self.values(point), strict=True)
        return np.array([parameter.level(value) for parameter, value in pairs])

    def intervals(self, point: Array) -> list[Interval]:
        """Return the interval over which each parameter runs, given those before it."""
        values = self.values(point)
        return [self._interval(values[:i]) for i in range(len(self))]

    def point(self, values: Sequence[float]) -> Array:
        """Return the point whose values are nearest to these."""
        reached: list[float] = []
        shares = []
        for parameter, value in zip(self.parameters, values, strict=True):
            low, high = self._interval(reached)
            reached.append(min(max(value, low), high))
            start, end, here = map(parameter.stretched, (low, high, reached[-1]))
            shares.append((here - start) / (end - start) if end > start else 0.5)
        return np.array(shares)

    def locate(self, model: Model) -> Array:
        """Return the point that is nearest to a model's values."""
        return self.point([parameter.value(model) for parameter in self.parameters])

    def starts(self, count: int) -> list[Array]:
        """Return points spread evenly over the parameters' usual values, the first in the middle.

        They follow the additive recurrence on the generalised golden ratio, the root of
        x^(d + 1) = x + 1 in d dimensions. That needs no seed and no tables.
        """
        ratio = 2.0
        for _ in range(40):  # each round at least halves the error, and gains more in practice
            ratio = (1 + ratio) ** (1 / (len(self) + 1))
        increments = ratio ** -np.arange(1.0, len(self) + 1)
        points = []
        for shares in (0.5 + np.outer(np.arange(count), increments)) % 1:
            pairs = zip(self.parameters, shares, strict=True)
            values = [_between(parameter, parameter.starts, share) for parameter, share in pairs]
            points.append(self.point(values))
        return points

    def least_value(self, parameter: Parameter, before: Sequence[float]) -> float:
        """Return a parameter's lower bound, raised so that it offsets the keys that it must.

        `before` are the values of the first parameters. A later one is taken at its upper bound.
        """
        least = parameter.low
        for path in parameter.offsets:
            other = self.base.components()[parameter.component].value_of(path)
            for position, free in enumerate(self.parameters):
                if (free.component, free.path) == (parameter.component, path):
                    other = before[position] if position < len(before) else free.high
            least = max(least, -other)
        return least

    def _interval(self, before: list[float]) -> Interval:
        """Return the interval of the parameter that follows those with the values `before`."""
        parameter = self.parameters[len(before)]
        if not parameter.is_correlation:
            return self.least_value(parameter, before), parameter.high
        earlier = [
            (other, value)
            for other, value in zip(self.parameters, before, strict=False)
            if other.is_correlation
        ]
        key = tuple(value for _, value in earlier)
        if key not in self._intervals:
            low, high = self._feasible(parameter, with_values(self.base, earlier))
            # Where an earlier correlation leaves no room within the bounds, validity comes first.
            self._intervals[key] = (
                min(max(parameter.low, low), high),
                max(min(parameter.high, high), low),
            )
        return self._intervals[key]

    def _feasible(self, parameter: Parameter, model: Model) -> Interval:
        """Return the values of a parameter that keep the model's correlation matrix possible."""
        if not parameter.is_correlation or self._rules.repairs:
            return -math.inf, math.inf
        drivers = parameter.drivers(model)
        if parameter.component and _stands_alone(model, parameter.component):
            return -1.0, 1.0
        if parameter.component and self._is_bound_within_its_table(parameter, model):
            return self._range_within_its_table(parameter, model)
        if self._rules.completes:
            low, high = (self._last_completable(parameter, model, sign) for sign in (-1, 1))
            return low, high
        i, j = (model.drivers().index(driver) for driver in drivers)
        low, high = -1.0, 1.0
        # A correlation cannot be 2, so that marks the times at which this parameter holds.
        marked = with_values(model, [(parameter, 2.0)])
        for time in (0.0, *model.breaks()):
            matrix = marked.correlation(time)
            if matrix[i, j] == 2:
                least, most = _semi_definite_range(matrix.tobytes(), len(matrix), i, j)
                low, high = max(low, least), min(high, most)
        if high - low < 2 * _MARGIN:
            value = parameter.value(model)
            return value, value
        if low > -1:
            low += _MARGIN
        if high < 1:
            high -= _MARGIN
        return low, high

    def _is_bound_within_its_table(self, parameter: Parameter, model: Model) -> bool:
        """Return whether only the two other correlations of a table of three drivers bound this.

        That is so if no pair names the table's drivers. If the matrix is completed, it is enough
        that one of this correlation's own two is in no pair.
        """
        own, paired = model.drivers_of(parameter.component), _paired_drivers(model)
        if len(own) != 3 or parameter.time:
            return False
        if self._rules.completes:
            return not paired.issuperset(parameter.drivers(model))
        return paired.isdisjoint(own)

    def _range_within_its_table(self, parameter: Parameter, model: Model) -> Interval:
        """Return that range, which is whole while a later correlation can still make room."""
        later = self.parameters[self.parameters.index(parameter) + 1 :]
        if any(other.component == parameter.component and other.correlates for other in later):
            return -_COMPLETABLE, _COMPLETABLE
        return _range_beside_its_own(parameter, model)

    def _last_completable(self, parameter: Parameter, model: Model, sign: int) -> float:
        """Return one end of the interval in which the other pairs can be filled in, by bisection.

        `sign` is −1 for the lower end and 1 for the upper one.
        """
        good = parameter.value(model)
        bad = sign * max(_COMPLETABLE, sign * good)
        if parameter.component and len(model.drivers_of(parameter.component)) > 2:
            # This interval is sought anew at each trial. Its own table and its bounds mostly end
            # it, and then one completion is enough to show that.
            low, high = _range_beside_its_own(parameter, model)
            good = min(max(good, low), high)
            bad = min(max(parameter.high if sign > 0 else parameter.low, low), high)
        trial = bad
        while abs(bad - good) > _BISECTION_TOLERANCE:
            if self._rules.allows(with_values(model, [(parameter, trial)])):
                good = trial
            else:
                bad = trial
            trial = (good + bad) / 2
        return good


def _stands_alone(model: Model, component: str) -> bool:
    """Return whether a component has just two drivers, which are correlated with no others."""
    drivers = model.drivers_of(component)
    return len(drivers) == 2 and _paired_drivers(model).isdisjoint(drivers)


def _range_beside_its_own(parameter: Parameter, model: Model) -> Interval:
    """Return the range that the other correlations of its own table leave to a correlation."""
    assert parameter.correlates is not None
    matrix = model.components()[parameter.component].own_correlation()
    low, high = _semi_definite_range(matrix.tobytes(), len(matrix), *parameter.correlates)
    margin = (1 - _COMPLETABLE) * (high - low) / 2
    return low + margin, high - margin


def _paired_drivers(model: Model) -> set[str]:
    return {driver for first, second, _ in model.pairs for driver in (first, second)}


@lru_cache(maxsize=64)
def _semi_definite_range(content: bytes, size: int, i: int, j: int) -> Interval:
    """Return the range of entry (i, j) in which a correlation matrix is positive semi-definite.

    At its ends the partial correlation of i and j, given all the others, is −1 and 1. The matrix
    comes as bytes so that the result can be cached.

    Regress the two on all the others. With E the covariance of the two fitted parts, the range is
    E₀₁ ± √((1 − E₀₀)(1 − E₁₁)).
    """
    matrix = np.frombuffer(content).reshape(size, size)
    others = [k for k in range(size) if k not in (i, j)]
    cross = matrix[np.ix_([i, j], others)]
    inverse = np.linalg.pinv(matrix[np.ix_(others, others)], 1e-13, hermitian=True)
    explained = cross @ inverse @ cross.T
    reach = math.sqrt(max(1 - explained[0, 0], 0.0) * max(1 - explained[1, 1], 0.0))
    return float(explained[0, 1] - reach), float(explained[0, 1] + reach)


def _between(parameter: Parameter, interval: Interval, share: float) -> float:
    """Return the value at this share of the way through an interval, on the search's scale."""
    low, high = interval
    level = parameter.stretched(low) * (1 - share) + parameter.stretched(high) * share
    return min(max(parameter.unstretched(level), low), high)
