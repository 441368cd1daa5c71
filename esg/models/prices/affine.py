"""The law of a forward price with square-root variance, a Gaussian part and jumps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expm1, factorial, gammaln, log1p, xlogy

from esg.models.indices.jumps import Jumps
from esg.models.prices import fourier
from esg.models.prices.formulas import NoClosedForm, black, intrinsic
from esg.models.prices.fourier import Complex, Rule
from esg.models.square_root import SquareRootProcess
from esg.numerics.arrays import Array

_EXP_SERIES = (-1.0) ** np.arange(7, -1, -1) / factorial(np.arange(9, 1, -1))
_LOG_SERIES = 1 / np.arange(7.0, 1.0, -1)


class Period(NamedTuple):
    """dM/M = scale √v dW and dv = (inflow − κ v) dt + σ √v dW_v, for `span` years."""

    span: float
    kappa: float
    inflow: float
    sigma: float
    rho: float
    scale: float = 1.0


@dataclass(frozen=True)
class AffineLaw:
    """M at `maturity`: independent Heston, log-normal and jump factors, each with mean 1."""

    maturity: float
    gaussian_variance: float
    jumps: Jumps | None = None
    v0: float = 0.0
    periods: tuple[Period, ...] = ()

    @classmethod
    def of_return(
        cls, variance: SquareRootProcess, jumps: Jumps | None, start: float, end: float
    ) -> "AffineLaw":
        """Return the distribution of M(end)/M(start), as seen from today."""
        periods = []
        for piece in variance.pieces:
            # Before the start the variance moves, and the index stands still.
            before = min(piece.end, start) - piece.start
            during = min(piece.end, end) - max(piece.start, start)
            inflow = piece.kappa * piece.theta
            for span, scale in ((before, 0.0), (during, 1.0)):
                if span > 0:
                    periods.append(Period(span, piece.kappa, inflow, piece.sigma, piece.rho, scale))
        return cls(end - start, 0.0, jumps, variance.v0, tuple(periods))

    def time_values(self, log_strikes: Array, kept: list[Rule] | None = None) -> Array:
        """The put where the log strike is negative, and the call elsewhere."""
        jumps = self.jumps if self.jumps and self.jumps.intensity else None
        if self._has_variance():
            try:
                return fourier.time_values(self, log_strikes, kept)
            except fourier.TooRough:
                if not jumps:
                    raise NoClosedForm(
                        "the Fourier integral does not converge at these parameters",
                        "value the option by simulation",
                    ) from None
        kinds, strikes = np.where(log_strikes < 0, "put", "call"), np.exp(log_strikes)
        if jumps:
            return self._over_jump_counts(jumps, kinds, strikes)
        return black(kinds, 1.0, strikes, np.sqrt(self.gaussian_variance), 1.0)

    def _has_variance(self) -> bool:
        return bool(self.periods and (self.v0 or any(period.inflow for period in self.periods)))

    def _over_jump_counts(self, jumps: Jumps, kinds: NDArray, strikes: Array) -> Array:
        """Merton's sum (1976). Each term's weight scales its forward and its strike."""
        expected = jumps.intensity * self.maturity
        growth = jumps.mean + jumps.volatility**2 / 2
        # A call weighs the counts by the price, which moves their mean.
        spans = [(mean, 12 * np.sqrt(mean) + 40) for mean in (expected, expected * np.exp(growth))]
        counts = np.union1d(*(np.arange(max(int(m - w), 0), int(m + w)) for m, w in spans))[:, None]
        log_weights = xlogy(counts, expected) - expected - gammaln(counts + 1)
        log_forwards = counts * growth - jumps.compensator() * self.maturity
        forwards = np.maximum(np.exp(log_weights + log_forwards), 1e-300)
        struck = np.maximum(np.exp(log_weights) * strikes, 1e-300)
        variances = self.gaussian_variance + counts * jumps.volatility**2
        if not self._has_variance():
            return black(kinds, forwards, struck, np.sqrt(variances), 1.0).sum(axis=0)
        total = intrinsic(kinds, forwards, struck).sum(axis=0)
        for forward, row, variance in zip(forwards[:, 0], struck, variances[:, 0], strict=True):
            if min(forward, row.max()) > max(1e-17 * total.min(), 1e-290):
                given = replace(self, jumps=None, gaussian_variance=variance)
                total += forward * given.time_values(np.log(row / forward))
        return total

    def cumulant(self, z: Complex) -> Complex:
        total, slope = self._without_variance(z), np.zeros_like(z)
        for period in reversed(self.periods):
            slope, added = _riccati(period, z, slope)
            total += added
        return total + self.v0 * slope

    def log_moments(self, powers: Array) -> Array:
        z = powers.astype(complex)
        with np.errstate(all="ignore"):  # past an explosion the formulas mean nothing
            total, slope = self._without_variance(z), np.zeros_like(z)
            exploded = np.zeros(z.shape, bool)
            for period in reversed(self.periods):
                exploded |= _explodes(period, powers, slope.real)
                slope, added = _riccati(period, z, slope)
                total += added
            moments = (total + self.v0 * slope).real
        return np.where(exploded | ~np.isfinite(moments), np.inf, moments)

    def has_spikes(self, power: float) -> bool:
        """Many jumps of nearly one size put the log price close to a lattice."""
        if not self.jumps or not self.jumps.intensity:
            return False
        mean, variance = self.jumps.mean, self.jumps.volatility**2
        first = 2 * np.pi / max(abs(mean + power * variance), 1e-12)
        height = power * mean + (power**2 - first**2) * variance / 2
        if np.log(self.jumps.intensity) + np.log(self.maturity) + height < 0:
            return False
        here, there = self.cumulant(np.array([power, power + 1j * first])).real
        return bool(there - here > -36)

    def _without_variance(self, z: Complex) -> Complex:
        total = self.gaussian_variance / 2 * z * (z - 1)
        if self.jumps and self.jumps.intensity:
            total += self.maturity * _jump_cumulant(self.jumps, z)
        return total


def cumulants(laws: Sequence[AffineLaw], z: Complex) -> Complex:
    """The cumulant of each law at its own row of z, all at once."""
    gaussian, v0 = np.array([(law.gaussian_variance, law.v0) for law in laws]).T[:, :, None]
    total, slope = gaussian / 2 * z * (z - 1), np.zeros_like(z)
    for i, law in enumerate(laws):
        if law.jumps:
            total[i] += law.maturity * _jump_cumulant(law.jumps, z[i])
    for place in reversed(range(max(len(law.periods) for law in laws))):
        rows = [i for i, law in enumerate(laws) if len(law.periods) > place]
        columns = np.array([laws[i].periods[place] for i in rows]).T[:, :, None]
        slope[rows], added = _riccati(Period(*columns), z[rows], slope[rows])
        total[rows] += added
    return total + v0 * slope


def _jump_cumulant(jumps: Jumps, z: Complex) -> Complex:
    """For one year."""
    jump = expm1(z * jumps.mean + (z * jumps.volatility) ** 2 / 2)
    return jumps.intensity * jump - z * jumps.compensator()


def _coefficients(period: Period, z: NDArray) -> tuple[NDArray, NDArray]:
    """β and β² − 2σ²c, the latter expanded so that nothing cancels at ρ = ±1."""
    kappa, rho, sigma = period.kappa, period.rho, period.sigma * period.scale
    square = kappa**2 + sigma * z * (sigma - 2 * kappa * rho - sigma * (1 - rho) * (1 + rho) * z)
    return kappa - rho * sigma * z, square


def _riccati(period: Period, z: Complex, start: Complex) -> tuple[Complex, Complex]:
    """D(t) and inflow · ∫D, for D′ = σ²D²/2 − βD + c. Nothing divides by σ or κ alone."""
    t, variance = period.span, period.sigma**2
    c = period.scale**2 / 2 * z * (z - 1)
    beta, square = _coefficients(period, z)
    d = np.sqrt(square)
    # (β + d)(β − d) = 2σ²c gives the smaller of the two from the larger.
    usual = (beta * d.conj()).real >= 0
    larger = np.where(usual, beta + d, beta - d)
    larger[np.abs(larger) < 1e-150] = 1e-150
    smaller = 2 * variance * c / larger
    plus, minus = np.where(usual, larger, smaller), np.where(usual, smaller, larger)

    decayed, lag = _decay(d * t)
    decayed *= t
    x = (variance * start - minus) * decayed / 2
    end = (start * (1 - plus * decayed / 2) + c * decayed) / (1 - x)
    if not np.any(period.inflow):
        return end, np.zeros_like(z)
    root = np.where(usual, 2 * c / larger, larger / np.maximum(variance, 1e-150))
    excess = _log_excess(x, _turns(variance * start - minus, variance * start - plus, d, t, x))
    integral = root * (t * lag - decayed * excess) + start * decayed * (1 + excess)
    return end, period.inflow * integral


def _decay(y: Complex) -> tuple[Complex, Complex]:
    """(1 − exp(−y))/y, and 1 less that."""
    near = np.abs(y) < 0.05
    far = np.where(near, 1.0, y)
    decayed = (1 - np.exp(-far)) / far
    lag = 1 - decayed
    if near.any():
        lag[near] = y[near] * np.polyval(_EXP_SERIES, y[near])
        decayed[near] = 1 - lag[near]
    return decayed, lag


def _log_excess(x: Complex, turns: Array) -> Complex:
    """−ln(1 − x)/x − 1, on the branch of the logarithm that is so many turns up."""
    near = (np.abs(x) < 0.003) & (turns == 0)
    far = np.where(near, 0.5, x)
    excess = -(log1p(-far) + 2j * np.pi * turns) / far - 1
    if near.any():
        excess[near] = x[near] * np.polyval(_LOG_SERIES, x[near])
    return excess


def _turns(top: Complex, bottom: Complex, d: Complex, span: float, x: Complex) -> Array:
    """How often 1 − x = (1 − g exp(−ds))/(1 − g), g = top/bottom, has circled 0 by s = t.

    It can only while |g exp(−ds)| > 1, which happens after a change of parameters.
    """
    turns = np.zeros(d.shape)
    wide = (np.abs(top) > np.abs(bottom)) & (np.abs(d.imag) * span > 1)
    if wide.any():
        inverse, rate = bottom[wide] / top[wide], d[wide]
        t = np.broadcast_to(span, d.shape)[wide]
        log_inverse = np.log(np.where(inverse == 0, 1e-300, inverse))
        until = np.minimum(-log_inverse.real, rate.real * t) / np.maximum(rate.real, 1e-300)
        until = np.where(rate.real == 0, t, until)
        turning = log_inverse + rate * until
        angle = np.angle(1 - np.exp(turning)) - np.angle(1 - inverse) - rate.imag * until
        after = np.angle(1 - np.exp(-log_inverse - rate * t)) - np.angle(1 - np.exp(-turning))
        turns[wide] = np.round((angle + after - np.angle(1 - x[wide])) / (2 * np.pi))
    return turns


def _explodes(period: Period, powers: Array, start: Array) -> NDArray[np.bool_]:
    """Whether D reaches infinity within the period (Andersen and Piterbarg 2007)."""
    beta, square = _coefficients(period, powers)
    push, d = period.sigma**2 * start - beta, np.maximum(np.sqrt(np.abs(square)), 1e-150)
    half = d * period.span / 2
    return np.where(square >= 0, push * np.tanh(half) >= d, half >= np.arctan2(d, push))
