"""Weighted least squares on implied volatilities or spreads, from several fixed starting points."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from esg.calibration.optimiser.space import Space
from esg.calibration.targets.base import Target
from esg.calibration.targets.volatilities import Pricing
from esg.numerics.arrays import Array
from esg.scenarios.workers import Progress

EXACT = 1e-6  # a relative error at which there is nothing left to gain
_SCREENED = 16  # points priced once; the search starts from the best, and from the user's own
_POLISHES = 8
_BUMP = 1e-7
_INSIDE = 0.01  # on a face of the cube a volatility is 0, and so are the slopes
_SAME = 0.03  # a descent that comes this near to a known minimum would end in it
_TRUSTED = 2e-3  # the relative gap to exact prices past which the rough ones are given up

Penalty = Callable[[Array], Array]  # further residuals at a point


class _Known(Exception):
    """A descent is about to end where an earlier one did."""


class Search:
    """It runs on rough prices, plus offsets that hold what exact prices and a simulation found.

    An error is the RMS error as a share of the RMS quote.
    """

    def __init__(self, space: Space, surface: Target, pricing: Pricing) -> None:
        self.space, self.surface, self._pricing = space, surface, pricing
        self.given = space.locate(space.base)
        self.nearest = self.given  # the minimum that the file's values lead to
        self._minima: list[Array] = []
        self.simulated_offset: Array = np.zeros(len(surface))
        self._offset, self._pricer = np.zeros(len(surface)), pricing.rough
        self.size = surface.rms(surface.quoted * surface.emphasis)
        self._scale = np.sqrt(surface.weight / surface.weight.sum()) * surface.emphasis / self.size
        self._priced: dict[bytes, Array] = {}
        self._exact: dict[bytes, Array] = {}

    def error(self, point: Array) -> float:
        return float(np.linalg.norm(self._residuals(self._around(point)[0])))

    def rms(self, point: Array) -> float:
        """As it is reported: in the quotes' units, and without the surface's emphasis."""
        return self.surface.rms(self._errors(self._around(point)[0]))

    def group_errors(self, point: Array) -> Array:
        """The RMS error of each of the pricing's groups of quotes."""
        errors = self._errors(self._around(point)[0])
        return np.array([self.surface.rms(errors, one) for one in self._pricing.groups])

    def exact_error(self, point: Array) -> float:
        """It also sets the offset, so that `error` is exact at this point and good near it."""
        if (key := point.tobytes()) not in self._exact:
            self._exact[key] = self._pricing.exact(self.space.model(point))
        self._offset = self._exact[key] - self._around(point)[0]
        return self.error(point)

    def best(self, progress: Progress | None = None) -> Array:
        """The lowest minimum of the rough prices, or of careful ones if those fail there."""
        point = self._from_everywhere(progress)
        if self._pricing.careful:
            self.exact_error(point)
            if np.abs(self._offset).max() > _TRUSTED * self.size:
                self._pricer, self._priced = self._pricing.careful, {}
                self._offset = np.zeros(len(self.surface))
                point = self._from_everywhere(progress, point)
        return point

    def polish(self, point: Array) -> Array:
        """Move a fit to exact prices. The offset changes slowly, so it is held for each descent."""
        best, least = point, math.inf
        for _ in range(_POLISHES):
            error = self.exact_error(point)
            if error >= least:
                break
            best, least, point = point, error, self.refine(point)
            if self.error(point) > error * (1 - 1e-5) - 1e-3 * EXACT:
                break
        self.exact_error(best)
        return best

    def refine(self, start: Array, penalty: Penalty | None = None, rough: bool = False) -> Array:
        def residuals(point: Array) -> Array:
            if rough and any(np.abs(point - one).max() < _SAME for one in self._minima):
                raise _Known
            own = self._residuals(self._around(point)[0])
            return np.concatenate([own, penalty(point)]) if penalty else own

        def slopes(point: Array) -> Array:
            own = self.slopes(point)
            return np.vstack([own, slopes_of(penalty, point)]) if penalty else own

        if not penalty and self.error(start) < EXACT / 10:
            return start
        return least_squares(
            residuals,
            start,
            slopes,
            bounds=(0, 1),
            x_scale=0.1,
            ftol=1e-3 if rough else 1e-4 if penalty else 1e-9,
            xtol=1e-8,
            gtol=1e-14,
            max_nfev=40 if rough else 200,
        ).x

    def slopes(self, point: Array) -> Array:
        """Of the residuals, whose norm is the error: quotes by coordinates."""
        values = self._around(point)
        return ((values[1:] - values[0]) * self._scale).T / _bumps(point)

    def _from_everywhere(self, progress: Progress | None, *more: Array) -> Array:
        """The user's start wins a tie."""
        space, self._minima = self.space, []
        if self.error(self.given) < EXACT:
            return self.given
        screened = np.array(space.starts(_SCREENED))
        errors = self._residuals(self._pricing.rough([space.model(one) for one in screened]))
        count = self._pricing.starts + 2 * (len(space) > 5)
        starts = [self.given, *more, *screened[np.linalg.norm(errors, axis=1).argsort()[:count]]]
        if self._pricing.biased:  # lest the formula's own error choose the minimum
            self.exact_error(self.refine(_inside(starts[1]), rough=True))
        best, least = self.given, math.inf
        for done, start in enumerate(starts):
            if progress:
                progress(f"Fitting {self.surface.name}", done, len(starts))
            if least < EXACT:
                break
            try:
                self._minima.append(self.refine(_inside(start), rough=True))
            except _Known:
                continue
            if (error := self.error(self._minima[-1])) < least * 0.999:
                best, least = self._minima[-1], error
        best, self.nearest = self.refine(best), self._minima[0]
        if progress:
            progress(f"Fitting {self.surface.name}", len(starts), len(starts))
        return best

    def _residuals(self, values: Array) -> Array:
        return self._errors(values) * self._scale

    def _errors(self, values: Array) -> Array:
        return values + (self._offset + self.simulated_offset) - self.surface.quoted

    def _around(self, point: Array) -> Array:
        """The model's quotes at a point, and then with each coordinate bumped."""
        if (key := point.tobytes()) not in self._priced:
            points = [point, *(point + np.diag(_bumps(point)))]
            self._priced[key] = self._pricer([self.space.model(one) for one in points])
        return self._priced[key]


def slopes_of(function: Callable[[Array], Array], point: Array) -> Array:
    moved = np.array([function(one) for one in point + np.diag(_bumps(point))])
    return (moved - function(point)).T / _bumps(point)


def _bumps(point: Array) -> Array:
    return np.where(point < 0.5, _BUMP, -_BUMP)


def _inside(point: Array) -> Array:
    return np.clip(point, _INSIDE, 1 - _INSIDE)
