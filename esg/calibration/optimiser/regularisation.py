"""How much the quotes say of each parameter, and the fit that stays near the file's values."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from esg.calibration.optimiser.search import EXACT, Search, slopes_of
from esg.numerics.arrays import Array

ALLOWANCE = 0.03  # the most that restraint adds to the RMS error, as a share of it
_AIM = 0.023  # what it spends; the rest is room for rounding and for the noise of a simulation
_LOOSE = math.log(1.5)  # a factor 1.5 in a size
_PLAY = 0.1  # how much further from the file than in the best fit the others go for nothing
_FIRM = 1e4  # a pull that holds a parameter where it is
_TRIES = 10
_GROUP_LOSS = 2.5e-5  # what it may add to the RMS error of one rating, however small that is


def standard_errors(search: Search, point: Array) -> Array:
    """Of the values, as in any regression. Infinite where the quotes leave a parameter open."""
    space = search.space
    spare = len(search.surface) - len(space)
    spread = _spread(search, point, slopes_of(lambda x: np.array(space.values(x)), point))
    if spare <= 0:
        return np.full(len(space), np.inf)
    errors = spread * max(search.error(point), 1e-3 * EXACT) / math.sqrt(spare)
    return np.where(errors < [one.high - one.low for one in space.parameters], errors, np.inf)


def _spread(search: Search, point: Array, slopes: Array) -> Array:
    """How far functions with these slopes can move for a unit change in the residuals."""
    own = search.slopes(point)
    square = np.vstack([own, np.zeros((len(point), len(point)))])  # there may be few quotes
    _, strengths, directions = np.linalg.svd(square, full_matrices=False)
    return np.linalg.norm(slopes @ directions.T / np.maximum(strengths, 1e-12), axis=1)


def restrain(search: Search, best: Array, limit: float) -> tuple[Array, NDArray[np.bool_]]:
    """The fit whose loose parameters are nearest to the file's, and which those are.

    It never takes the RMS error of a fit from under `limit` to above it.
    """
    least = search.exact_error(best)
    most = least * (1 + _AIM)
    if 0 < (rms := search.rms(best)) <= limit:
        most = min(most, 0.999 * least * limit / rms)
    point, loose, slack = best, _loose(search, best, least), 0.1 * (most - least)
    if least > EXACT and slack > 0 and loose.any():
        pull = _Pull(search, best, loose, least)
        for _ in range(4):  # the offset to exact prices differs a little from place to place
            trial = pull.within(most - slack)
            expected, error = search.error(trial), search.exact_error(trial)
            point = trial if error <= most else point
            if abs(error - expected) < slack:
                break
    search.exact_error(point)
    return point, loose & (point is not best)


def _loose(search: Search, best: Array, least: float) -> NDArray[np.bool_]:
    """The parameters that can move far within the allowance, the others making up for it."""
    levels, most = search.space.levels, least * (1 + ALLOWANCE)
    reach = _spread(search, best, slopes_of(levels, best)) * math.sqrt(most**2 - least**2)
    if search.error(search.nearest) <= most:
        reach = np.maximum(reach, np.abs(levels(search.nearest) - levels(best)))
    return reach > _LOOSE


class _Pull:
    """Fits with a penalty on the loose parameters' distance from the file's values.

    The others pay only for going much further from the file than the best fit does. So they
    follow the market, yet cannot run off to make up for the loose ones.
    """

    def __init__(self, search: Search, best: Array, loose: NDArray[np.bool_], least: float) -> None:
        self._search, self._best, self._least = search, best, least
        self._anchor = search.space.levels(search.given)
        moved = np.abs(search.space.levels(best) - self._anchor)
        self._free_play = np.where(loose, 0.0, moved + _PLAY)
        self._fits, self._starts = [best], [np.where(loose, search.given, best), search.nearest]
        self._strength = 0.3 / max(self._distance(best), 1e-3)

    def within(self, most: float) -> Array:
        """The nearest fit with at most this error, by seeking the strength of the pull."""

        @cache
        def excess(strength: float) -> float:
            spent = self._spent(self._fit(strength), most)
            return 0.0 if 0.95 <= spent <= 1 else math.sqrt(spent) - 0.99

        weak, strong = 0.0, self._strength
        while excess(strong) < 0 and strong < _FIRM:
            weak, strong = strong, strong * (2 if excess(strong) > -0.5 else 8)
        if excess(strong) > 0 > excess(weak):
            # Where the fit jumps to another minimum there is no root, and that is no matter.
            self._strength = brentq(excess, weak, strong, rtol=0.01, maxiter=_TRIES, disp=False)
        allowed = [one for one in self._fits if self._spent(one, most) <= 1]
        return min([self._best, *allowed], key=self._distance)

    def _spent(self, point: Array, most: float) -> float:
        """The share of the allowance. Wide spreads' errors must not hide those of narrow ones."""
        overall = (self._search.error(point) - self._least) / (most - self._least)
        here, there = map(self._search.group_errors, (point, self._best))
        return max(overall, 0.0, *(here - there) / np.maximum(_AIM * there, _GROUP_LOSS))

    def _gaps(self, point: Array) -> Array:
        gaps = self._search.space.levels(point) - self._anchor
        return np.sign(gaps) * np.maximum(np.abs(gaps) - self._free_play, 0.0)

    def _distance(self, point: Array) -> float:
        return float(np.linalg.norm(self._gaps(point)))

    def _fit(self, strength: float) -> Array:
        weight, search = strength * self._least, self._search
        start = min(
            self._fits + self._starts,
            key=lambda x: math.hypot(search.error(x), weight * self._distance(x)),
        )
        self._fits.append(search.refine(start, lambda point: weight * self._gaps(point)))
        return self._fits[-1]
