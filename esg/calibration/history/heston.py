"""Heston's parameters from returns alone, by the quasi-likelihood of a Kalman filter.

The variance is hidden. A squared return measures it with noise, and the return's sign tells of its
shock through ρ. θ is the variance of all the returns, and v0 the filter's last value.
Returns often leave κ, σ and ρ all but open, so a light pull draws those to the file's values.
"""

import math
from collections.abc import Collection

import numpy as np
from scipy.optimize import least_squares

from esg.calibration.history.statistics import sandwich
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array

# In units in which the returns have variance 1, so that inflation is fitted as equity is.
_RANGES = {"kappa": (0.05, 50.0, 2.0), "sigma": (0.01, 25.0, 1.5), "rho": (-0.99, 0.99, -0.2)}
_LEAST = 0.1  # of θ: a linear filter would otherwise expect a negative variance at times


class VarianceFit:
    """`moves` are returns less their mean, per root year, each over `span` years."""

    def __init__(self, index: Heston, moves: Array, span: float, free: Collection[str]) -> None:
        self._unit = unit = float(np.mean(moves**2))
        self._moves, self._span = moves / math.sqrt(unit), span
        self._theta = 1.0 if "theta" in free else max(index.theta / unit, 1e-6)
        self._held = {"kappa": index.kappa, "sigma": index.sigma / unit**0.5, "rho": index.rho}
        self._keys = [key for key in _RANGES if key in free]
        low, high, self._point = np.reshape([_RANGES[key] for key in self._keys], (-1, 3)).T
        self._anchor = self._levels(np.clip([self._held[key] for key in self._keys], low, high))
        if self._keys:
            self._point = least_squares(self._misfits, self._point, bounds=(low, high), ftol=1e-6).x
        edges = np.minimum(self._point - low, high - self._point) < 2e-3
        self.on_bounds = [key for key, edge in zip(self._keys, edges, strict=True) if edge]
        found = self._parameters(self._point)
        self.values = found | {
            "v0": float(self._run(self._point)[0][-1]) * unit,
            "theta": self._theta * unit,
            "sigma": found["sigma"] * math.sqrt(unit),
        }

    def _parameters(self, point: Array) -> dict[str, float]:
        return self._held | dict(zip(self._keys, point.tolist(), strict=True))

    def _run(self, point: Array) -> tuple[Array, float]:
        """The expected variance before each return and after the last, and the last one's own."""
        (kappa, sigma, rho), theta = self._parameters(point).values(), self._theta
        kappa = max(kappa, 1e-6)
        kept, decayed = math.exp(-kappa * self._span), -math.expm1(-kappa * self._span) / kappa
        lever = rho * sigma * decayed / math.sqrt(self._span)
        hidden = (1 - rho**2) * sigma**2 * decayed * (1 + kept) / 2
        inflow, least = theta * (1 - kept), _LEAST * theta
        mean, spread, means = theta, sigma**2 * theta / (2 * kappa), [theta]
        for move in self._moves.tolist():
            gain = spread / (3 * spread + 2 * mean * mean)
            mean += gain * (move * move - mean)
            spread = kept * kept * spread * (1 - gain) + hidden * mean
            mean = max(inflow + kept * mean + lever * move, least)
            means.append(mean)
        return np.array(means), spread

    def variances(self) -> Array:
        """Those expected before each return."""
        return self._run(self._point)[0][:-1] * self._unit

    def _levels(self, point: Array) -> Array:
        """On a scale where 1 is a normal deviation of the pull."""
        pairs = zip(self._keys, point, strict=True)
        return np.array([x if key == "rho" else math.log(x) for key, x in pairs])

    def _misfits(self, point: Array) -> Array:
        """Their squares sum to the normal likelihood's −2 ln, plus a constant and the pull."""
        ratios = (self._moves**2 + 1e-8) / self._run(point)[0][:-1]
        deviances = np.sign(ratios - 1) * np.sqrt(ratios - 1 - np.log(ratios))
        return np.append(deviances, self._levels(point) - self._anchor)

    def errors(self, of_variance: float) -> dict[str, float]:
        """`of_variance` is the error of the returns' variance as the sample shows it."""
        (means, spread), found = self._run(self._point), self.values
        # A sample seldom shows the long spells that the model implies.
        years, kappa = self._span * len(self._moves), max(found["kappa"], 1e-6)
        spells = min(2 / (kappa * years), 1) * found["sigma"] ** 2 * found["theta"] / (2 * kappa)
        implied = math.sqrt(spells + 2 * found["theta"] ** 2 / len(self._moves))
        errors = {"v0": math.sqrt(spread) * self._unit, "theta": max(of_variance, implied)}
        if self._keys:
            steps = 1e-5 * np.eye(len(self._keys))
            slopes = np.array([self._run(self._point + step)[0] / means - 1 for step in steps])
            slopes = slopes[:, :-1].T / 1e-5
            scores = slopes * (self._moves**2 / means[:-1] - 1)[:, None] / 2
            errors |= zip(self._keys, sandwich(slopes.T @ slopes / 2, scores).tolist(), strict=True)
        if "sigma" in errors:
            errors["sigma"] *= math.sqrt(self._unit)
        return errors
