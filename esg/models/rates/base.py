"""Short-rate models in general, and the Gaussian ones as one linear system."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from esg.market.curves.table import CurveField
from esg.models.component import Component
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition


class RateModel(Component):
    """A short rate r = φ(t) + h·X fitted to a curve, with bonds that are affine in X."""

    curve: CurveField

    def factors(self) -> tuple[str, ...]:
        """The names of the state variables X."""
        raise NotImplementedError

    def weights(self) -> Array:
        """h, the part of each factor in the short rate."""
        raise NotImplementedError

    def shift(self, times: ArrayLike) -> Array:
        """φ(t) at each time."""
        raise NotImplementedError

    def integrated_shift(self, times: ArrayLike) -> Array:
        """∫φ from 0 to each time, so that the deflator is exp(−∫φ − ∫h·X)."""
        raise NotImplementedError

    def bond_coefficients(self, times: ArrayLike, terms: ArrayLike) -> tuple[Array, Array]:
        """(a, b) with P(t, t + τ) = exp(a[t, τ] − b[τ]·X(t)), for lists of times and terms."""
        raise NotImplementedError


class GaussianRates(RateModel):
    """dX = A X dt + B dW from X(0) = 0. A model gives A, B and h, and all else follows.

    With I = ∫h·X as a last state and V its variance, ∫φ = −ln P(0, t) + V(t)/2. So the curve
    is never differentiated, and the deflator and the bonds are exact at any step size.
    """

    def drift(self) -> Array:
        """A, factors by factors."""
        raise NotImplementedError

    def loadings(self) -> Array:
        """B, factors by drivers."""
        raise NotImplementedError

    def system(self) -> tuple[Array, Array]:
        """A and B of the state (X, I)."""
        size = len(self.factors())
        drift = np.zeros((size + 1, size + 1))
        drift[:size, :size], drift[size, :size] = self.drift(), self.weights()
        return drift, np.vstack([self.loadings(), np.zeros((1, len(self.drivers())))])

    def transitions(self, times: ArrayLike) -> tuple[Array, Array]:
        """exp(A t) and the covariance of (X, I), each stacked over the times."""
        drift, loadings = self.system()
        diffusion = loadings @ self.own_correlation() @ loadings.T
        spans = np.atleast_1d(np.asarray(times, float))
        return _transitions(drift.tobytes(), diffusion.tobytes(), len(drift), spans.tobytes())

    def covariance(self, times: ArrayLike) -> Array:
        """The covariance of (X, I) at each time. Their mean is 0 in their own currency."""
        return self.transitions(times)[1]

    def durations(self, terms: ArrayLike) -> Array:
        """b(τ) = −∂ ln P/∂X, terms by factors."""
        return self.transitions(terms)[0][:, -1, :-1]

    def forward_mean(self, t: float, maturity: float) -> Array:
        """The mean of X(t) under the forward measure of a bond due at `maturity` ≥ t."""
        covariance = self.covariance(t)[0]
        return -(covariance[:-1, -1] + covariance[:-1, :-1] @ self.durations(maturity - t)[0])

    def shift(self, times: ArrayLike) -> Array:
        return self.curve.forward(times) + self.covariance(times)[:, :-1, -1] @ self.weights()

    def integrated_shift(self, times: ArrayLike) -> Array:
        return self.covariance(times)[:, -1, -1] / 2 - self.curve.log_discount(times)

    def short_rate_variance(self, times: ArrayLike) -> Array:
        """The variance of r(t); its mean is `shift`."""
        return self.covariance(times)[:, :-1, :-1] @ self.weights() @ self.weights()

    def bond_coefficients(self, times: ArrayLike, terms: ArrayLike) -> tuple[Array, Array]:
        start = np.atleast_1d(np.asarray(times, float))[:, None]
        covariance, b = self.covariance(times), self.durations(terms)
        # V(t + τ) − V(t) − V(τ), written so that no two large variances are subtracted.
        convexity = np.einsum("ki,tij,kj->tk", b, covariance[:, :-1, :-1], b)
        convexity += 2 * np.einsum("ti,ki->tk", covariance[:, :-1, -1], b)
        end = start + np.atleast_1d(np.asarray(terms, float))
        return self.curve.log_discount(end) - self.curve.log_discount(start) - convexity / 2, b


@lru_cache(maxsize=512)
def _transitions(drift: bytes, diffusion: bytes, size: int, times: bytes) -> tuple[Array, Array]:
    """Every block of paths asks for the same dates, so the answers are kept."""
    a, q = (np.frombuffer(matrix).reshape(size, size) for matrix in (drift, diffusion))
    spans = np.frombuffer(times)
    moves, covariances = np.empty((2, len(spans), size, size))
    move, covariance, reached = np.eye(size), np.zeros((size, size)), 0.0
    gaps: dict[float, tuple[Array, Array]] = {}  # a regular grid has few distinct gaps
    for position in np.argsort(spans):
        gap, reached = spans[position] - reached, spans[position]
        if gap not in gaps:
            gaps[gap] = transition(a, q, gap)
        step, added = gaps[gap]
        move, covariance = step @ move, step @ covariance @ step.T + added
        moves[position], covariances[position] = move, covariance
    moves.flags.writeable = covariances.flags.writeable = False
    return moves, covariances
