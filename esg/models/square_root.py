"""The square-root process dv = κ(θ − v) dt + σ √v dW, with piecewise constant parameters.

It is the variance of a Heston index, and the pace at which credit ratings migrate. A component that
has one hands it out through `variance_process()`, so that option prices, real-world drifts and the
validator take its moments from this one place.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics.arrays import Array

# Below this vol-of-vol, dividing by σ loses more to rounding than leaving σ out changes.
NEGLIGIBLE_SIGMA = 1e-7

# E √v is an integral over u, taken by the trapezoidal rule in ln u. The integrand falls like
# exp(−|ln u|/2) on both sides, so ending at ±36 leaves out a share of about exp(−18), or 1e-8.
_LOG_STEP = 0.75
_ARGUMENTS = np.exp(np.arange(-36, 36, _LOG_STEP))
_TINY = 1e-100  # stands in for 0 where a formula would divide 0 by 0


def decayed_time(rate: float, t: ArrayLike) -> Array:
    """Return (1 − exp(−rate · t))/rate, which is t when the rate is 0."""
    span = np.asarray(t, float)
    return -np.expm1(-rate * span) / rate if rate > _TINY else span


class Piece(NamedTuple):
    """The parameters from `start` to `end`, in years. `rho` is the correlation with the index."""

    start: float
    end: float
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0


@dataclass(frozen=True)
class SquareRootProcess:
    """A variance that starts at `v0`. Its pieces follow each other from 0; the last has no end."""

    v0: float
    pieces: tuple[Piece, ...]

    @property
    def is_random(self) -> bool:
        """Whether the vol-of-vol is more than negligible at any time."""
        return any(piece.sigma > NEGLIGIBLE_SIGMA for piece in self.pieces)

    def at(self, t: float) -> Piece:
        """Return the parameters that hold just after time t."""
        return next(piece for piece in self.pieces if t < piece.end)

    def moments(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the variance of v at each time."""
        return self._moments(times)[:2]

    def integrated_mean(self, times: ArrayLike) -> Array:
        """Return the mean of ∫v from 0 to each time."""
        return self._moments(times)[2]

    def mean_root(self, times: Array, step: float = 0.0) -> Array:
        """Return E √v at each time, on which covariances with other components depend.

        Given a step in years, return E √((v + v′)/2) instead, where v and v′ are the values at the
        ends of the step that holds the time. That is the volatility that a scheme works with.

        The method is √x = ∫ (1 − exp(−u x)) u^(−3/2) du / (2√π), since E exp(−u v) is known.
        """
        start = np.floor(times / step) * step if step else times
        scale = np.maximum(self.moments(start + step)[0], _TINY)
        u = _ARGUMENTS / scale[:, None]
        # E exp(−u (v + v′)/2) is worked backwards: over the step, and then from its start to 0.
        slope, level_in_step = self._laplace_exponents(u / 2, start, start + step)
        slope, level_before = self._laplace_exponents(slope + u / 2, np.zeros_like(start), start)
        gaps = -np.expm1(-(level_in_step + level_before + slope * self.v0))
        return (gaps / np.sqrt(u)).sum(axis=1) * _LOG_STEP / (2 * math.sqrt(math.pi))

    def _moments(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """Return E v, Var v and E ∫v at each time, carried forward from piece to piece."""
        t = np.asarray(times, float)
        mean, variance, integral = np.full(t.shape, self.v0), np.zeros(t.shape), np.zeros(t.shape)
        for piece in self.pieces:
            span = np.clip(t, piece.start, piece.end) - piece.start
            kept, decayed = np.exp(-piece.kappa * span), decayed_time(piece.kappa, span)
            inflow = piece.kappa * piece.theta * decayed
            integral = integral + mean * decayed + piece.theta * (span - decayed)
            variance = variance * kept**2 + piece.sigma**2 * decayed * (mean * kept + inflow / 2)
            mean = mean * kept + inflow
        return mean, variance, integral

    def _laplace_exponents(self, u: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Return (b, a) with E[exp(−u v(end)) | v(start)] = exp(−a − b v(start)), as [time, u]."""
        level = np.zeros_like(u)
        for piece in reversed(self.pieces):
            limits = piece.start, piece.end
            span = (np.clip(end, *limits) - np.clip(start, *limits))[:, None]
            decayed = decayed_time(piece.kappa, span)
            x = np.maximum(u * piece.sigma**2 * decayed / 2, _TINY)
            level += piece.kappa * piece.theta * decayed * u * np.log1p(x) / x
            u = u * np.exp(-piece.kappa * span) / (1 + x)
        return u, level
