"""Heston's parameters from returns alone, by the quasi-likelihood of a Kalman filter.

The variance follows dv = κ(θ − v) dt + σ √v dW from v0, and ρ is the correlation of W with the
index's own driver.

The variance is hidden. A squared return measures it with noise, and the return's sign tells of its
shock through ρ. θ is the variance of all the returns, and v0 the filter's last value. Returns often
leave κ, σ and ρ all but open, so a light penalty draws those to the model file's values.

The filter works in units in which the returns have variance 1, so that inflation is fitted as
equity is.
"""

import math
from collections.abc import Collection

import numpy as np
from scipy.optimize import least_squares

from esg.models.square_root import Piece
from esg.numerics.arrays import Array
from esg.statistics.time_series import sandwich_errors

KEYS = ("v0", "kappa", "theta", "sigma", "rho")

# The lower bound, upper bound and start of each key that is searched for. They are judgements.
_RANGES = {"kappa": (0.05, 50.0, 2.0), "sigma": (0.01, 25.0, 1.5), "rho": (-0.99, 0.99, -0.2)}
_ON_BOUND = 2e-3  # the search stays strictly inside its bounds, so this near counts as on one
_LEAST_VARIANCE = 0.1  # of θ: a linear filter would otherwise expect a negative variance at times
_LEAST_KAPPA = 1e-6  # keeps a κ that is held at 0 out of denominators
_BUMP = 1e-5  # of a parameter, for the likelihood's slopes


class VarianceFit:
    """The fit of a square-root variance to returns.

    `given` has the model file's parameters, of which those in `free` may move. `innovations` are
    the returns less their mean, per root year, each over `span` years.

    Attributes:
        values: The value of each of `KEYS`, in the model's units.
        on_bounds: The keys that ended on a bound.
    """

    def __init__(
        self, given: Piece, innovations: Array, span: float, free: Collection[str]
    ) -> None:
        self._unit = unit = float(np.mean(innovations**2))
        self._innovations = innovations / math.sqrt(unit)
        self._span = span
        self._theta = 1.0 if "theta" in free else max(given.theta / unit, 1e-6)
        self._given = {"kappa": given.kappa, "sigma": given.sigma / unit**0.5, "rho": given.rho}
        self._keys = [key for key in _RANGES if key in free]
        low, high, self._point = np.reshape([_RANGES[key] for key in self._keys], (-1, 3)).T
        self._anchor = self._levels(np.clip([self._given[key] for key in self._keys], low, high))
        if self._keys:
            self._point = least_squares(self._misfits, self._point, bounds=(low, high), ftol=1e-6).x
        at_edge = np.minimum(self._point - low, high - self._point) < _ON_BOUND
        self.on_bounds = [key for key, edge in zip(self._keys, at_edge, strict=True) if edge]
        fitted = self._parameters(self._point)
        self.values = fitted | {
            "v0": float(self._filter(self._point)[0][-1]) * unit,
            "theta": self._theta * unit,
            "sigma": fitted["sigma"] * math.sqrt(unit),
        }

    def variances(self) -> Array:
        """Return the variance that the filter expected before each return, in the model's units."""
        return self._filter(self._point)[0][:-1] * self._unit

    def errors(self, variance_error: float) -> dict[str, float]:
        """Return the standard errors of v0, of θ and of the other keys that were free.

        `variance_error` is the standard error of the returns' variance as the sample shows it.
        """
        means, uncertainty = self._filter(self._point)
        theta, sigma = self.values["theta"], self.values["sigma"]
        kappa, count = max(self.values["kappa"], _LEAST_KAPPA), len(self._innovations)
        # A sample seldom shows the long spells that the model implies, so θ gets the larger error.
        years = self._span * count
        # The variance of v's mean over these years: its stationary variance σ²θ/(2κ), times 2/(κ ·
        # years) if that is below 1. The squares of n normal returns add 2θ²/n.
        of_spells = min(2 / (kappa * years), 1) * sigma**2 * theta / (2 * kappa)
        implied_error = math.sqrt(of_spells + 2 * theta**2 / count)
        errors = {
            "v0": math.sqrt(uncertainty) * self._unit,
            "theta": max(variance_error, implied_error),
        }
        if self._keys:
            bumps = _BUMP * np.eye(len(self._keys))
            slopes = np.array([self._filter(self._point + bump)[0] / means - 1 for bump in bumps])
            slopes = slopes[:, :-1].T / _BUMP  # of the log of each expected variance
            scores = slopes * (self._innovations**2 / means[:-1] - 1)[:, None] / 2
            searched = sandwich_errors(slopes.T @ slopes / 2, scores).tolist()
            errors |= zip(self._keys, searched, strict=True)
        if "sigma" in errors:
            errors["sigma"] *= math.sqrt(self._unit)
        return errors

    def _parameters(self, point: Array) -> dict[str, float]:
        """Return κ, σ and ρ by key, with the free ones taken from a point of the search."""
        return self._given | dict(zip(self._keys, point.tolist(), strict=True))

    def _filter(self, point: Array) -> tuple[Array, float]:
        """Return the variance expected before each return and after the last one.

        The second result is the variance of the error in that last expectation.

        Let m be the expected variance (`mean`), P the variance of its error (`uncertainty`), and r
        a return per root year. Then r² has the mean m and the variance 3P + 2m², so it moves m by
        the gain P / (3P + 2m²) times r² − m. Over the period Δ that follows, m keeps the share
        exp(−κΔ) of its gap from θ, and moves with r through ρ.
        """
        kappa, sigma, rho = self._parameters(point).values()
        kappa, theta = max(kappa, _LEAST_KAPPA), self._theta
        kept, decayed = math.exp(-kappa * self._span), -math.expm1(-kappa * self._span) / kappa
        leverage = rho * sigma * decayed / math.sqrt(self._span)  # the part of v's shock that shows
        hidden = (1 - rho**2) * sigma**2 * decayed * (1 + kept) / 2  # the remainder's variance / v
        inflow, least = theta * (1 - kept), _LEAST_VARIANCE * theta
        mean, uncertainty, means = theta, sigma**2 * theta / (2 * kappa), [theta]
        for move in self._innovations.tolist():
            gain = uncertainty / (3 * uncertainty + 2 * mean * mean)
            mean += gain * (move * move - mean)
            uncertainty = kept * kept * uncertainty * (1 - gain) + hidden * mean
            mean = max(inflow + kept * mean + leverage * move, least)
            means.append(mean)
        return np.array(means), uncertainty

    def _levels(self, point: Array) -> Array:
        """Return a point as ln κ, ln σ and ρ, in which one unit is one deviation of the penalty."""
        pairs = zip(self._keys, point, strict=True)
        return np.array([value if key == "rho" else math.log(value) for key, value in pairs])

    def _misfits(self, point: Array) -> Array:
        """Return terms whose squares sum to −2 ln likelihood and the penalty, less a constant.

        With q a squared return over its expected variance, each return adds q − 1 − ln q.
        """
        # The 1e-8 keeps the logarithm finite for a return of exactly 0.
        ratios = (self._innovations**2 + 1e-8) / self._filter(point)[0][:-1]
        deviances = np.sign(ratios - 1) * np.sqrt(ratios - 1 - np.log(ratios))
        return np.append(deviances, self._levels(point) - self._anchor)
