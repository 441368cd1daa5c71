"""The fit of some parameters to one surface: the best, then restrained, then as it is written."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from esg.calibration.optimiser.matrix import Matrix
from esg.calibration.optimiser.regularisation import restrain, standard_errors
from esg.calibration.optimiser.search import Search
from esg.calibration.optimiser.space import Space
from esg.calibration.parameters import Parameter, with_values
from esg.calibration.results import Estimate, State
from esg.calibration.targets.base import Target
from esg.calibration.targets.surfaces import Surface
from esg.calibration.targets.volatilities import Pricing
from esg.errors import InputError
from esg.models.model import Model
from esg.models.rates.gaussian import G2, HullWhite2F
from esg.numerics.arrays import Array
from esg.scenarios.workers import Progress

_DIGITS = 8
_ON_BOUND = 5e-4  # of a parameter's whole range


@dataclass(frozen=True)
class Fitted:
    model: Model
    estimates: Mapping[str, Estimate]  # by the parameter's name
    rms: float
    least_rms: float  # of the best fit
    loose: tuple[str, ...] = ()


class Fitter:
    def __init__(
        self,
        model: Model,
        surface: Target,
        free: list[Parameter],
        pricing: Pricing,
        matrix: Matrix,
        restrained: bool,
    ) -> None:
        if isinstance(surface, Surface):
            free = [one.for_volatility(float(np.median(surface.volatility))) for one in free]
        self._space = Space(model, free, matrix)
        self._search, self._restrained = Search(self._space, surface, pricing), restrained
        self._best: Array = self._search.given

    def fit(self, progress: Progress | None) -> Fitted:
        search = self._search
        best = _in_given_order(search, search.best(progress))
        search.nearest = _in_given_order(search, search.nearest)
        return self._finish(best)

    def fit_again(self, offset: Array) -> Fitted:
        """With this added to the model's volatilities."""
        self._search.simulated_offset = offset
        return self._finish(self._best)

    def _finish(self, start: Array) -> Fitted:
        search, space = self._search, self._space
        point = self._best = search.polish(start)
        least, least_rms = search.error(point), search.rms(point)
        loose = np.zeros(len(space), bool)
        if self._restrained:
            point, loose = restrain(search, point, search.surface.scale.limit)
        values, states = _settled(space, point, loose)
        errors, best = standard_errors(search, point).tolist(), space.values(self._best)
        estimates = {
            one.name: Estimate(state, e if e < math.inf else None, b if loose.any() else None)
            for one, state, e, b in zip(space.parameters, states, errors, best, strict=True)
        }
        model = with_values(space.base, zip(space.parameters, values, strict=True))
        rms = search.rms(point)
        least_rms = least_rms if least <= search.error(point) else rms
        return Fitted(model, estimates, rms, least_rms, tuple(compress(estimates, loose)))


def _settled(space: Space, point: Array, loose: Array) -> tuple[list[float], list[State]]:
    """The values as they are written, and how each came about."""
    point = np.where(point < 1e-7, 0.0, np.where(point > 1 - 1e-7, 1.0, point))
    values, states = [], list[State]()
    for one, found, share, ends, held in zip(
        space.parameters, space.values(point), point, space.ends(point), loose, strict=True
    ):
        value, given = float(f"{found:.{_DIGITS}g}"), one.value(space.base)
        if held and abs(one.stretched(found) - one.stretched(given)) < 1e-6:
            value = given
        # With no room at all, rounding could make the correlation matrix impossible.
        values.append(value if ends[0] <= value <= ends[1] else found)
        if min(share, 1 - share) > _ON_BOUND and ends[0] < ends[1]:
            states.append("restrained" if held else "fitted")
        else:
            bound = ends[int(share > 0.5)] in (one.low, one.high)
            states.append("on a bound" if bound else "at the limit of the correlations")
    return values, states


def _in_given_order(search: Search, point: Array) -> Array:
    """Two factors fit equally with a and b swapped, but the user's correlations name them."""
    space, name = search.space, search.surface.name
    given, found = space.base.components()[name], space.model(point).components()[name]
    if not isinstance(given, G2 | HullWhite2F) or not isinstance(found, G2 | HullWhite2F):
        return point
    if found.a == found.b or (given.a >= given.b) == (found.a >= found.b):
        return point
    try:
        g2 = found if isinstance(found, G2) else found.to_g2()[0]
        g2 = g2.replace(a=g2.b, b=g2.a, sigma_x=g2.sigma_y, sigma_y=g2.sigma_x)
        mirror = g2 if isinstance(found, G2) else g2.to_hull_white()[0]
    except InputError:  # with a close to b, the other form's volatilities are out of range
        return point
    swapped = space.point([getattr(mirror, str(one.path[0])) for one in space.parameters])
    return swapped if search.error(swapped) <= search.error(point) * 1.0001 + 1e-9 else point
