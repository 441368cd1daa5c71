"""Weighted least squares on implied volatilities or spreads, from several fixed starting points.

The search runs on a target's fast prices. Two offsets are added to those: the gap to the exact
prices at the last point where they were taken, and any correction that a simulation has given.
Both change slowly with the parameters, so a few exact evaluations bring the minimum of the fast
prices to that of the exact ones.

Points are those of the unit cube of `Space`. An "error" is the RMS error as a share of the RMS
quote, so that one set of tolerances serves every market. Those tolerances are judgements that trade
time against the last digits of a fit; `benchmarks/calibration.py` measures both.

In that error, each quote and its miss are first multiplied by the target's `emphasis`. The whole is
multiplied by √(1 + Σp²) for the component's `fit_penalties()` p, so exact quotes still give their
parameters back. A descent is one local least-squares search, and to polish is to repeat it with the
gap to exact prices renewed.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from esg.calibration.optimiser.space import Space
from esg.calibration.targets.base import Pricing, Target
from esg.numerics.arrays import Array
from esg.scenarios.workers import Progress

EXACT = 1e-6  # an error at which there is nothing left to gain
_SCREENED = 16  # points that are priced once; descents start from the best, and from the user's
_MOST_POLISHES = 8  # rounds of exact prices; the search stops sooner once they gain nothing
_BUMP = 1e-7  # for slopes by finite differences: near the root of the rounding error of a price
_INSIDE = 0.01  # descents start this far from the faces, where a volatility and its slopes are 0
_SAME_MINIMUM = 0.03  # a descent that comes this near to a known minimum would end in it
_TRUSTED_GAP = 2e-3  # fast prices are given up if they miss an exact one by this share of the level
_CLEARLY_LOWER = 0.999  # a later minimum must bring the error down to this share, or it is a tie

# The relative fall in the sum of squares at which a descent stops, and its most evaluations.
_EXPLORING = 1e-3, 40
_PENALISED = 1e-4, 200
_FINAL = 1e-9, 200

Penalty = Callable[[Array], Array]  # returns further residuals at a point


class _KnownMinimum(Exception):
    """A descent is about to end where an earlier one did."""


class Search:
    """The least-squares problem of one target over one space, with the prices found so far.

    Attributes:
        given: The point of the model file's values.
        nearest: The minimum that a descent from there leads to.
        simulated_offset: What a simulation found should be added to the model's values.
    """

    def __init__(self, space: Space, surface: Target, pricing: Pricing) -> None:
        self.space = space
        self.surface = surface
        self.given = space.locate(space.base)
        self.nearest = self.given
        self.simulated_offset: Array = np.zeros(len(surface))
        self._pricing = pricing
        self._pricer = pricing.fast
        self._exact_offset = np.zeros(len(surface))
        self._minima: list[Array] = []
        self._rms_quote = surface.rms(surface.quoted * surface.emphasis)
        # These turn errors into residuals whose norm is the relative RMS error.
        self._weights = (
            np.sqrt(surface.weight / surface.weight.sum()) * surface.emphasis / self._rms_quote
        )
        self._fast_cache: dict[bytes, Array] = {}
        self._penalty_cache: dict[bytes, Array] = {}
        self._exact_cache: dict[bytes, Array] = {}

    def error(self, point: Array) -> float:
        """Return the relative RMS error at a point, from fast prices and the offsets."""
        return float(np.linalg.norm(self._with_penalties(point)))

    def rms(self, point: Array) -> float:
        """Return the RMS error as it is reported: in the quotes' units, and with no emphasis."""
        return self.surface.rms(self._errors(self._values(point)))

    def group_errors(self, point: Array) -> Array:
        """Return the RMS error of each of the pricing's groups of quotes, in the quotes' units."""
        errors = self._errors(self._values(point))
        return np.array([self.surface.rms(errors, group) for group in self._pricing.groups])

    def exact_error(self, point: Array) -> float:
        """Return the error by exact prices, and make `error` exact here and good nearby."""
        key = point.tobytes()
        if key not in self._exact_cache:
            self._exact_cache[key] = self._pricing.exact(self.space.model(point))
        self._exact_offset = self._exact_cache[key] - self._values(point)
        return self.error(point)

    def best(self, progress: Progress | None = None) -> Array:
        """Return the lowest minimum of the fast prices, or of accurate ones if those fail there."""
        point = self._lowest_minimum(progress)
        if self._pricing.accurate:
            self.exact_error(point)
            if np.abs(self._exact_offset).max() > _TRUSTED_GAP * self._rms_quote:
                self._pricer = self._pricing.accurate
                self._fast_cache = {}
                self._exact_offset = np.zeros(len(self.surface))
                point = self._lowest_minimum(progress, point)
        return point

    def polish(self, point: Array) -> Array:
        """Return the minimum of the exact prices near a point, holding the offset in each round."""
        best, least = point, math.inf
        for _ in range(_MOST_POLISHES):
            error = self.exact_error(point)
            if error >= least:
                break
            best, least = point, error
            point = self.descend(point)
            if self.error(point) > error * (1 - 1e-5) - 1e-3 * EXACT:  # it gained next to nothing
                break
        self.exact_error(best)
        return best

    def descend(
        self, start: Array, penalty: Penalty | None = None, exploring: bool = False
    ) -> Array:
        """Return the local minimum that a start leads to, with any penalty added to the errors.

        An `exploring` descent stops early, and raises `_KnownMinimum` near an earlier one's end.
        """

        def residuals(point: Array) -> Array:
            if exploring and self._is_known_minimum(point):
                raise _KnownMinimum
            of_quotes = self._with_penalties(point)
            return np.concatenate([of_quotes, penalty(point)]) if penalty else of_quotes

        def slopes(point: Array) -> Array:
            of_quotes = self._slopes_with_penalties(point)
            return np.vstack([of_quotes, slopes_of(penalty, point)]) if penalty else of_quotes

        if not penalty and self.error(start) < EXACT / 10:
            return start
        tolerance, most_evaluations = _PENALISED if penalty else _FINAL
        if exploring:
            tolerance, most_evaluations = _EXPLORING
        return least_squares(
            residuals,
            start,
            slopes,
            bounds=(0, 1),
            x_scale=0.1,
            ftol=tolerance,
            xtol=1e-8,
            gtol=1e-14,
            max_nfev=most_evaluations,
        ).x

    def slopes(self, point: Array) -> Array:
        """Return the Jacobian of the quotes' residuals, as [quote, coordinate]."""
        values = self._values_with_bumps(point)
        return ((values[1:] - values[0]) * self._weights).T / _bumps(point)

    def _with_penalties(self, point: Array) -> Array:
        """Return the quotes' residuals and then the component's, whose norm is the error."""
        residuals = self._residuals(self._values(point))
        penalties = self._penalty_cache[point.tobytes()][0]
        return np.concatenate([residuals, penalties * np.linalg.norm(residuals)])

    def _slopes_with_penalties(self, point: Array) -> Array:
        """Return the Jacobian of `_with_penalties`."""
        slopes, residuals = self.slopes(point), self._residuals(self._values(point))
        penalties, size = self._penalty_cache[point.tobytes()], np.linalg.norm(residuals)
        if not (penalties.size and size):
            return np.vstack([slopes, np.zeros((penalties.shape[1], len(point)))])
        of_penalties = size * (penalties[1:] - penalties[0]).T / _bumps(point)
        return np.vstack([slopes, of_penalties + np.outer(penalties[0], residuals @ slopes / size)])

    def _lowest_minimum(self, progress: Progress | None, *further_starts: Array) -> Array:
        """Return the lowest minimum from several starts. The user's own start wins a tie."""
        self._minima = []
        if self.error(self.given) < EXACT:
            return self.given
        starts = [self.given, *further_starts, *self._screened_starts()]
        if self._pricing.biased:  # set the offset first, lest the formula's error pick the minimum
            self.exact_error(self.descend(_inside(starts[1]), exploring=True))
        stage = f"Fitting {self.surface.name}"
        best, least = self.given, math.inf
        for done, start in enumerate(starts):
            if progress:
                progress(stage, done, len(starts))
            if least < EXACT:
                break
            try:
                minimum = self.descend(_inside(start), exploring=True)
            except _KnownMinimum:
                continue
            self._minima.append(minimum)
            error = self.error(minimum)
            if error < least * _CLEARLY_LOWER:
                best, least = minimum, error
        best = self.descend(best)
        self.nearest = self._minima[0]
        if progress:
            progress(stage, len(starts), len(starts))
        return best

    def _screened_starts(self) -> Array:
        """Return the most promising of the space's fixed points, the best first."""
        points = np.array(self.space.starts(_SCREENED))
        residuals = self._residuals(self._pricing.fast([self.space.model(x) for x in points]))
        count = self._pricing.starts
        if len(self.space) > 5:  # more parameters have more minima
            count += 2
        return points[np.linalg.norm(residuals, axis=1).argsort()[: max(count, 1)]]

    def _is_known_minimum(self, point: Array) -> bool:
        return any(np.abs(point - minimum).max() < _SAME_MINIMUM for minimum in self._minima)

    def _residuals(self, values: Array) -> Array:
        return self._errors(values) * self._weights

    def _errors(self, values: Array) -> Array:
        return values + (self._exact_offset + self.simulated_offset) - self.surface.quoted

    def _values(self, point: Array) -> Array:
        return self._values_with_bumps(point)[0]

    def _values_with_bumps(self, point: Array) -> Array:
        """Return the fast values at a point, and then with each coordinate bumped, as rows.

        They are priced in one call, which costs little more than the point alone.
        """
        key = point.tobytes()
        if key not in self._fast_cache:
            points = [point, *(point + np.diag(_bumps(point)))]
            models = [self.space.model(x) for x in points]
            self._fast_cache[key] = self._pricer(models)
            components = [model.components()[self.surface.name] for model in models]
            self._penalty_cache[key] = np.array([trial.fit_penalties() for trial in components])
        return self._fast_cache[key]


def slopes_of(function: Callable[[Array], Array], point: Array) -> Array:
    """Return the Jacobian of a function on the unit cube, as [output, coordinate]."""
    moved = np.array([function(bumped) for bumped in point + np.diag(_bumps(point))])
    return (moved - function(point)).T / _bumps(point)


def _bumps(point: Array) -> Array:
    """Return a small step in each coordinate, towards the middle so as to stay in the cube."""
    return np.where(point < 0.5, _BUMP, -_BUMP)


def _inside(point: Array) -> Array:
    return np.clip(point, _INSIDE, 1 - _INSIDE)
