"""The fit of some parameters to one target: the best, then regularised, then as it is written.

A point has a coordinate for each free parameter: its share, from 0 to 1, of the way through the
interval that it may take (see `Space`). Regularisation gives up a little of the fit to keep the
parameters that the quotes say little about near the model file's values.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from esg.calibration.optimiser.correlations import CorrelationRules
from esg.calibration.optimiser.regularisation import regularise, standard_errors
from esg.calibration.optimiser.search import Search
from esg.calibration.optimiser.space import Interval, Space
from esg.calibration.parameters import Parameter, with_components, with_values
from esg.calibration.results import State
from esg.calibration.targets.base import Pricing, Target
from esg.models.model import Model
from esg.numerics.arrays import Array, Flags
from esg.scenarios.workers import Progress

_DIGITS = 8  # significant digits in the model file; far more than quotes determine
# The optimiser stays strictly inside its bounds, so it only ever comes near them. These are shares
# of a parameter's whole range.
_SNAP_TO_BOUND = 1e-7  # a value this near is written as the bound
_ON_BOUND = 5e-4  # a value this near is reported as on the bound
_UNMOVED = 1e-6  # a regularised value this near to the file's, on the search's scale, keeps that


class Estimate(NamedTuple):
    """What a fit says of one parameter, beside its value."""

    state: State
    standard_error: float | None  # None if the quotes do not determine the parameter
    best: float | None  # its value in the best fit, if regularisation moved the fit from there


@dataclass(frozen=True)
class Solution:
    """A model with fitted values. RMS errors are in the units of the quotes."""

    model: Model
    estimates: Mapping[str, Estimate]  # by the parameter's name
    rms: float
    best_rms: float  # without regularisation
    regularised: tuple[str, ...] = ()  # the parameters that were drawn to the file's values


class Fitter:
    """Fits the `free` parameters of a model to one target, starting from the model's values."""

    def __init__(
        self,
        model: Model,
        surface: Target,
        free: list[Parameter],
        pricing: Pricing,
        rules: CorrelationRules,
        regularised: bool,
    ) -> None:
        volatility = surface.typical_volatility
        if volatility is not None:
            free = [parameter.for_volatility(volatility) for parameter in free]
        self._space = Space(model, free, rules)
        self._search = Search(self._space, surface, pricing)
        self._regularised = regularised
        self._best: Array = self._search.given

    def fit(self, progress: Progress | None) -> Solution:
        """Return the solution of a full search."""
        search = self._search
        best = _in_given_order(search, search.best(progress))
        search.nearest = _in_given_order(search, search.nearest)
        return self._finish(best)

    def fit_again(self, offset: Array) -> Solution:
        """Return the solution near the last one, with `offset` added to the model's values."""
        self._search.simulated_offset = offset
        return self._finish(self._best)

    def _finish(self, start: Array) -> Solution:
        """Polish a minimum on exact prices, regularise it, and round it for the model file."""
        search, space = self._search, self._space
        self._best = search.polish(start)
        best_error, best_rms = search.error(self._best), search.rms(self._best)
        point, regularised = self._best, np.zeros(len(space), bool)
        if self._regularised:
            point, regularised = regularise(search, point, search.surface.scale.limit)
        values, states = _written_values(space, point, regularised)
        errors, best_values = standard_errors(search, point).tolist(), space.values(self._best)
        estimates = {}
        for i, parameter in enumerate(space.parameters):
            estimates[parameter.name] = Estimate(
                state=states[i],
                standard_error=errors[i] if errors[i] < math.inf else None,
                best=best_values[i] if regularised.any() else None,
            )
        rms = search.rms(point)
        if search.error(point) < best_error:  # regularisation came upon a better minimum
            best_rms = rms
        model = with_values(space.base, zip(space.parameters, values, strict=True))
        return Solution(model, estimates, rms, best_rms, tuple(compress(estimates, regularised)))


def _written_values(
    space: Space, point: Array, regularised: Flags
) -> tuple[list[float], list[State]]:
    """Return each parameter's value as it is written to the model file, and how it came about."""
    point = np.where(point < _SNAP_TO_BOUND, 0.0, point)
    point = np.where(point > 1 - _SNAP_TO_BOUND, 1.0, point)
    exact_values, intervals = space.values(point), space.intervals(point)
    values: list[float] = []
    states = []
    for i, parameter in enumerate(space.parameters):
        exact, given = exact_values[i], parameter.value(space.base)
        value = float(f"{exact:.{_DIGITS}g}")
        distance = abs(parameter.stretched(exact) - parameter.stretched(given))
        if regularised[i] and distance < _UNMOVED:
            value = given
        # With no room at all, rounding could make the correlation matrix impossible.
        low, high = intervals[i]
        value = value if low <= value <= high else exact
        if parameter.offsets:  # the keys that bound it have been rounded too
            value = max(value, space.least_value(parameter, values))
        values.append(value)
        states.append(_state(parameter, point[i], intervals[i], regularised[i]))
    return values, states


def _state(parameter: Parameter, share: float, interval: Interval, regularised: bool) -> State:
    """Return how a parameter came by the value at this share of its interval."""
    low, high = interval
    if min(share, 1 - share) > _ON_BOUND and low < high:
        return "restrained" if regularised else "fitted"
    end = high if share > 0.5 else low
    if end in (parameter.low, parameter.high):
        return "on a bound"
    return "at the limit of the correlations"


def _in_given_order(search: Search, point: Array) -> Array:
    """Return an equally good point at which the factors have the order of the model file.

    Two factors fit equally well when they are swapped, but the user's correlations name them.
    """
    space, name = search.space, search.surface.name
    given = space.base.components()[name]
    reordered = space.model(point).components()[name].in_factor_order_of(given)
    if reordered is None:
        return point
    swapped = space.locate(with_components(space.base, {name: reordered}))
    # Bounds and fixed values can keep the swap from being the same model.
    is_as_good = search.error(swapped) <= search.error(point) * 1.0001 + 1e-9
    return swapped if is_as_good else point
