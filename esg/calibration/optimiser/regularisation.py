"""How much the quotes say of each parameter, and a fit that stays near the model file's values.

Many sets of parameters fit a market almost equally well, so the best fit jumps from one quarter to
the next. A parameter is "loose" if a slightly larger error lets it move far. Regularisation draws
the loose ones towards the file's values with a quadratic penalty, whose strength is chosen to
spend a fixed allowance of error. `docs/method/fitting.md` gives the rules, and the user knows the
result as "restrained". The constants are judgements that trade the fit's error against its
stability, both of which `benchmarks/calibration.py` measures.

Points and errors are those of `Search`: a point lies in the unit cube, and an error is the RMS
error as a share of the RMS quote. Distances are between levels, which are Fisher's z for a
correlation and about the logarithm for a size such as a volatility (see `Parameter.level`).
"""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq

from esg.calibration.optimiser.search import EXACT, Search, slopes_of
from esg.numerics.arrays import Array, Flags

ALLOWANCE = 0.03  # the most that regularisation adds to the RMS error, as a share of it
_AIM = 0.023  # what it spends; the rest is room for rounding and for the noise of a simulation
_LOOSE = math.log(1.5)  # a parameter is loose if it can move a size by this factor
_FREE_PLAY = 0.1  # the others may go this much further from the file than the best fit, unpenalised
_FIRM_STRENGTH = 1e4  # a penalty that holds a parameter where it is
_MOST_ROOT_STEPS = 10  # in the search for the penalty's strength
_MOST_EXACT_ROUNDS = 4
_GROUP_LOSS = 2.5e-5  # 0.25 bp: what it may add to the RMS error of one rating, however small


def standard_errors(search: Search, point: Array) -> Array:
    """Return the standard error of each parameter's value, as in a weighted regression.

    It is infinite where the quotes leave the parameter open: if it passes the parameter's whole
    range, or there are no more quotes than parameters.
    """
    space = search.space
    degrees_of_freedom = len(search.surface) - len(space)
    if degrees_of_freedom <= 0:
        return np.full(len(space), np.inf)
    value_slopes = slopes_of(lambda x: np.array(space.values(x)), point)
    sensitivity = _sensitivity(search, point, value_slopes)
    errors = sensitivity * max(search.error(point), 1e-3 * EXACT) / math.sqrt(degrees_of_freedom)
    ranges = [parameter.high - parameter.low for parameter in space.parameters]
    return np.where(errors < ranges, errors, np.inf)


def _sensitivity(search: Search, point: Array, slopes: Array) -> Array:
    """Return how far functions with these slopes can move for a unit change in the residuals.

    With G the `slopes` and J the Jacobian of the residuals, it is the root of the diagonal of
    G (JᵀJ)⁻¹ Gᵀ.
    """
    # Rows of zeros give the decomposition every direction, even with fewer quotes than parameters.
    jacobian = np.vstack([search.slopes(point), np.zeros((len(point), len(point)))])
    _, singular_values, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.linalg.norm(slopes @ directions.T / np.maximum(singular_values, 1e-12), axis=1)


def regularise(search: Search, best: Array, rms_limit: float) -> tuple[Array, Flags]:
    """Return the fit whose loose parameters are nearest to the file's, and which those are.

    None is flagged if the best fit stands. It never takes the RMS error of a fit from under
    `rms_limit` to above it.
    """
    least_error = search.exact_error(best)
    rms = search.rms(best)
    # An error that no fit can avoid, as the smile under Black-Scholes, would buy far too much room.
    unreachable = search.surface.unreachable_rms(search.space.base)
    reachable_share = max(1 - (unreachable / rms) ** 2, 0.0) if rms else 1.0
    most_error = least_error * (1 + _AIM * reachable_share)
    if 0 < rms <= rms_limit:
        most_error = min(most_error, 0.999 * least_error * rms_limit / rms)
    loose = _loose_parameters(search, best, least_error, ALLOWANCE * reachable_share)
    # The gap to exact prices differs a little from place to place. So a tenth of the allowance is
    # kept back, and the fit is repeated until exact prices agree with the search to within that.
    slack = 0.1 * (most_error - least_error)
    point = best
    if least_error > EXACT and slack > 0 and loose.any():
        fits = _PenalisedFits(search, best, loose, least_error)
        for _ in range(_MOST_EXACT_ROUNDS):
            trial = fits.nearest_within(most_error - slack)
            expected_error = search.error(trial)
            error = search.exact_error(trial)
            if error <= most_error:
                point = trial
            if abs(error - expected_error) < slack:
                break
    search.exact_error(point)
    if point is best:
        return best, np.zeros_like(loose)
    return point, loose


def _loose_parameters(search: Search, best: Array, least_error: float, allowance: float) -> Flags:
    """Return which parameters can move far within the allowance, the others making up for it."""
    levels = search.space.levels
    most_error = least_error * (1 + allowance)
    # At a minimum, a small move changes the residuals at right angles to them, so the squares add.
    room = math.sqrt(most_error**2 - least_error**2)
    reach = _sensitivity(search, best, slopes_of(levels, best)) * room
    # Slopes see only the best fit's own valley. The file's values may lead to another as good.
    if search.error(search.nearest) <= most_error:
        reach = np.maximum(reach, np.abs(levels(search.nearest) - levels(best)))
    return reach > _LOOSE


class _PenalisedFits:
    """Fits with a penalty on the loose parameters' distance from the file's values.

    The other parameters pay only for going much further from the file than the best fit does. So
    they follow the market, yet cannot run off to make up for the loose ones.
    """

    def __init__(self, search: Search, best: Array, loose: Flags, least_error: float) -> None:
        self._search = search
        self._best = best
        self._least_error = least_error
        self._file_levels = search.space.levels(search.given)
        moved = np.abs(search.space.levels(best) - self._file_levels)
        self._free_play = np.where(loose, 0.0, moved + _FREE_PLAY)
        self._fits = [best]
        self._other_starts = [np.where(loose, search.given, best), search.nearest]
        self._strength = 0.3 / max(self._distance(best), 1e-3)  # a first guess

    def nearest_within(self, most_error: float) -> Array:
        """Return the fit nearest to the file with at most this error, by seeking the strength."""

        @cache
        def overspending(strength: float) -> float:
            # Anything from 95% to all of the allowance counts as the root. The root of the share
            # is nearer to linear in the strength than the share itself.
            spent = self._share_spent(self._fit(strength), most_error)
            return 0.0 if 0.95 <= spent <= 1 else math.sqrt(spent) - 0.99

        weak, strong = 0.0, self._strength
        while overspending(strong) < 0 and strong < _FIRM_STRENGTH:
            growth = 2 if overspending(strong) > -0.5 else 8
            weak, strong = strong, strong * growth
        if overspending(strong) > 0 > overspending(weak):
            # Where the fit jumps to another minimum there is no root. That does no harm, since
            # the answer is chosen from all the fits that were tried.
            self._strength = brentq(
                overspending, weak, strong, rtol=0.01, maxiter=_MOST_ROOT_STEPS, disp=False
            )
        allowed = [fit for fit in self._fits if self._share_spent(fit, most_error) <= 1]
        return min([self._best, *allowed], key=self._distance)

    def _share_spent(self, point: Array, most_error: float) -> float:
        """Return the share of the allowance that a point uses, overall or in its worst group.

        Groups are judged apart so that the errors of wide spreads do not hide those of narrow ones.
        """
        search = self._search
        overall = (search.error(point) - self._least_error) / (most_error - self._least_error)
        errors, best_errors = search.group_errors(point), search.group_errors(self._best)
        by_group = (errors - best_errors) / np.maximum(_AIM * best_errors, _GROUP_LOSS)
        return max(overall, 0.0, *by_group)

    def _gaps(self, point: Array) -> Array:
        """Return how far each parameter's level is from the file's, beyond its free play."""
        gaps = self._search.space.levels(point) - self._file_levels
        return np.sign(gaps) * np.maximum(np.abs(gaps) - self._free_play, 0.0)

    def _distance(self, point: Array) -> float:
        return float(np.linalg.norm(self._gaps(point)))

    def _fit(self, strength: float) -> Array:
        """Return the fit at this strength of the penalty, from the best start that is known.

        It minimises error² + (strength × least error × distance)², where the distance is the norm
        of `_gaps`.
        """
        weight = strength * self._least_error

        def penalised_error(point: Array) -> float:
            return math.hypot(self._search.error(point), weight * self._distance(point))

        start = min(self._fits + self._other_starts, key=penalised_error)
        fit = self._search.descend(start, lambda point: weight * self._gaps(point))
        self._fits.append(fit)
        return fit
