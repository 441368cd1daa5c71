"""The square-root process dv = κ(θ − v) dt + σ √v dW, with piecewise constant parameters.

It is the variance of a Heston index, and the pace at which credit ratings migrate. A component that
has one hands it out through `variance_process()`, so that option prices, real-world drifts and the
validator take its moments from this one place.

It may have a floor f, with σ √(v − f) in place of σ √v, and jumps of exponential size. The excess
v − f is then a square-root process with the long-run level θ − f, and with those jumps.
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


def _integrated_decay(rate: float, t: Array) -> Array:
    """Return the integral of `decayed_time` from 0 to t."""
    x = rate * t
    # Below 1e-3 the closed form cancels, and the series is right to 1e-11.
    closed = (x + np.expm1(-x)) / np.maximum(x * x, _TINY)
    return t * t * np.where(x < 1e-3, 1 / 2 - x / 6 + x * x / 24, closed)


def mean_root_of(u: Array, exponents: Array, floor: float) -> Array:
    """Return E √v, where v is `floor` plus an excess x, given the `exponents` −ln E exp(−u x).

    The u are those of `laplace_arguments`, and the method is
    √v = ∫ (1 − exp(−u v)) u^(−3/2) du / (2√π).
    """
    gaps = -np.expm1(-(exponents + u * floor))
    return (gaps / np.sqrt(u)).sum(axis=-1) * _LOG_STEP / (2 * math.sqrt(math.pi))


def mean_inverse_of(u: Array, exponents: Array, floor: float, power: float) -> Array:
    """Return E v^(−power), for the v of `mean_root_of` with a floor above 0.

    The method is v^(−p) = ∫ exp(−u v) u^(p − 1) du / Γ(p).
    """
    terms = np.exp(-(exponents + u * floor)) * u**power
    return terms.sum(axis=-1) * _LOG_STEP / math.gamma(power)


def laplace_arguments(mean: Array) -> Array:
    """Return, along a new last axis, the u at which to take the transform of a v with this mean."""
    return _ARGUMENTS / np.maximum(mean, _TINY)[..., None]


class Piece(NamedTuple):
    """The parameters from `start` to `end`, in years.

    An index with this variance has the volatility `scale` · √v, and the correlation `rho` with it.
    """

    start: float
    end: float
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True)
class SquareRootProcess:
    """A variance that starts at `v0`. Its pieces follow each other from 0; the last has no end."""

    v0: float
    pieces: tuple[Piece, ...]
    floor: float = 0.0
    jump_intensity: float = 0.0  # a year; it is 0 unless the jumps have a size
    jump_mean: float = 0.0

    @property
    def is_plain(self) -> bool:
        """Whether it has neither a floor nor jumps."""
        return not (self.floor or self.jump_intensity)

    @property
    def jump_drift(self) -> float:
        """What the jumps add to the mean of v in a year."""
        return self.jump_intensity * self.jump_mean

    @property
    def jump_variance(self) -> float:
        """What the jumps add to the variance of v in a year."""
        return 2 * self.jump_intensity * self.jump_mean**2

    @property
    def is_random(self) -> bool:
        """Whether it jumps, or its vol-of-vol is more than negligible at any time."""
        has_vol_of_vol = any(piece.sigma > NEGLIGIBLE_SIGMA for piece in self.pieces)
        return has_vol_of_vol or bool(self.jump_intensity)

    def at(self, t: float) -> Piece:
        """Return the parameters that hold just after time t."""
        return next(piece for piece in self.pieces if t < piece.end)

    def moments(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the variance of v at each time."""
        return self._moments(times)[:2]

    def integrated_mean(self, times: ArrayLike, scaled: bool = False) -> Array:
        """Return the mean of ∫v from 0 to each time, or if `scaled` that of ∫ scale² · v."""
        return self._moments(times, scaled)[2]

    def mean_root(self, times: Array, step: float = 0.0) -> Array:
        """Return E √v at each time, on which covariances with other components depend.

        Given a step in years, return E √((v + v′)/2) instead, where v and v′ are the values at the
        ends of the step that holds the time. That is the volatility that a scheme works with.
        """
        return mean_root_of(*self._transform(times, step), self.floor)

    def excess_over_root(self, times: Array, step: float = 0.0) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of (v − f)/√v, for a floor f above 0.

        It takes the place of √v in the covariances of v itself with other components. `step` is as
        in `mean_root`.
        """
        transform = *self._transform(times, step), self.floor
        mean = mean_root_of(*transform) - self.floor * mean_inverse_of(*transform, power=0.5)
        square = self.moments(times)[0] - 2 * self.floor
        square += self.floor**2 * mean_inverse_of(*transform, power=1.0)
        return mean, np.sqrt(np.maximum(square - mean**2, 0.0))

    def _transform(self, times: Array, step: float) -> tuple[Array, Array]:
        """Return u and −ln E exp(−u x) as [time, u], for the excess x averaged over a step."""
        start = np.floor(times / step) * step if step else times
        u = laplace_arguments(self.moments(start + step)[0])
        # E exp(−u (x + x′)/2) is worked backwards: over the step, and then from its start to 0.
        slope, level_in_step = self._laplace_exponents(u / 2, start, start + step)
        slope, level_before = self._laplace_exponents(slope + u / 2, np.zeros_like(start), start)
        return u, level_in_step + level_before + slope * (self.v0 - self.floor)

    def _moments(self, times: ArrayLike, scaled: bool = False) -> tuple[Array, Array, Array]:
        """Return E v, Var v and E ∫v at each time, carried forward from piece to piece."""
        t = np.asarray(times, float)
        # `mean` is that of the excess over the floor.
        mean = np.full(t.shape, self.v0 - self.floor)
        variance, integral = np.zeros(t.shape), np.zeros(t.shape)
        for piece in self.pieces:
            span = np.clip(t, piece.start, piece.end) - piece.start
            kept, decayed = np.exp(-piece.kappa * span), decayed_time(piece.kappa, span)
            theta, weight = piece.theta - self.floor, piece.scale**2 if scaled else 1.0
            inflow = (piece.kappa * theta + self.jump_drift) * decayed
            integral = integral + weight * mean * decayed + weight * theta * (span - decayed)
            variance = variance * kept**2 + piece.sigma**2 * decayed * (mean * kept + inflow / 2)
            if not self.is_plain:
                of_jumps = self.jump_drift * _integrated_decay(piece.kappa, span)
                integral = integral + weight * (self.floor * span + of_jumps)
                variance = variance + self.jump_variance * decayed_time(2 * piece.kappa, span)
            mean = mean * kept + inflow
        return mean + self.floor, variance, integral

    def _laplace_exponents(self, u: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Return (b, a) with E[exp(−u x(end)) | x(start)] = exp(−a − b x(start)), as [time, u].

        Here x is the excess over the floor. Jumps with the mean μ add intensity · ∫ μb/(1 + μb) dt
        to a.
        """
        level = np.zeros_like(u)
        for piece in reversed(self.pieces):
            limits = piece.start, piece.end
            span = (np.clip(end, *limits) - np.clip(start, *limits))[:, None]
            decayed, kept = decayed_time(piece.kappa, span), np.exp(-piece.kappa * span)
            x = np.maximum(u * piece.sigma**2 * decayed / 2, _TINY)
            level += piece.kappa * (piece.theta - self.floor) * decayed * u * np.log1p(x) / x
            if self.jump_intensity:
                # The integral is μ u · decayed over the logarithmic mean of these two.
                first, last = 1 + self.jump_mean * u, 1 + self.jump_mean * u * kept + x
                gap = np.maximum(np.abs(np.log(last / first)), _TINY)
                log_mean = np.maximum(first, last) * -np.expm1(-gap) / gap
                level += self.jump_drift * decayed * u / log_mean
            u = u * kept / (1 + x)
        return u, level
