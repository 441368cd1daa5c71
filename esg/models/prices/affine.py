"""The distribution of a forward price with a square-root variance, a Gaussian part and jumps.

M is the price at the maturity over its forward, and so has mean 1. It is known through its cumulant
function K(z) = ln E[M^z], which `fourier` turns into option prices. The three parts are
independent, so their cumulants add. That of the variance is ∫ inflow · D + v0 · D, where D solves
a Riccati equation backwards from 0 at the maturity, with the parameters of each `Period` in turn:

    D′ = σ²D²/2 − βD + c,    β = κ − ρ σ scale z,    c = scale² z (z − 1)/2.

Over a period of t years that starts from D₀, the solution is

    D = (D₀ (1 − (β + d) h/2) + c h)/(1 − x),    ∫D = r t − (D₀ − r) h ln(1 − x)/x,

    d = √(β² − 2σ²c),    h = (1 − exp(−d t))/d,    x = (σ²D₀ − (β − d)) h/2,

where r = (β − d)/σ² = 2c/(β + d) is a value at which D′ is 0. The second form of r holds at σ = 0
too, so the first is used only where β + d is the smaller of β ± d. Nothing divides by κ alone, and
nothing cancels at ρ = ±1.

Jumps in the variance, of exponential size with the mean μ, add intensity · μ ∫G to the cumulant,
where G = D/(1 − μD). G solves a Riccati equation with the same d, so ∫G has the form of ∫D. A floor
under the variance goes into the Gaussian part, and v is then the excess over that floor.

The time at which a moment becomes infinite follows Andersen and Piterbarg (2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expm1, factorial, gammaln, log1p, xlogy

from esg.models.component import NoClosedForm
from esg.models.indices.jumps import Jumps
from esg.models.prices import fourier
from esg.models.prices.formulas import black, intrinsic
from esg.models.prices.fourier import NEGLIGIBLE_LOG, Complex, Rule
from esg.models.square_root import Piece, SquareRootProcess
from esg.numerics.arrays import Array, Integers

# Near 0 two quotients lose digits, and their power series take over. Each limit is where the first
# term that its series leaves out falls to about the rounding of a double.
_EXP_SERIES_BELOW = 0.05
_LOG_SERIES_BELOW = 0.003
_EXP_SERIES = (-1.0) ** np.arange(7, -1, -1) / factorial(np.arange(9, 1, -1))
_LOG_SERIES = 1 / np.arange(7.0, 1.0, -1)
_TINY = 1e-150  # stands in for 0 in a denominator, and its square is still a double


class Period(NamedTuple):
    """Constant parameters for `span` years.

    In that time dM/M = scale √v dW and dv = (inflow − κ v) dt + σ √v dW_v, with d⟨W, W_v⟩ = ρ dt.
    For Heston the inflow is κθ. A scale of 0 holds M still while v moves, and `forward` alters the
    scale to approximate a correlation with the rates. v also has `jump_intensity` jumps a year, of
    exponential size with the mean `jump_mean`.
    """

    span: float
    kappa: float
    inflow: float
    sigma: float
    rho: float
    scale: float = 1.0
    jump_intensity: float = 0.0
    jump_mean: float = 0.0

    @classmethod
    def of(cls, variance: SquareRootProcess, piece: Piece, span: float, scale: float) -> "Period":
        """Return `span` years of one piece of a variance's excess over its floor."""
        inflow = piece.kappa * (piece.theta - variance.floor)
        jumps = variance.jump_intensity, variance.jump_mean
        return cls(span, piece.kappa, inflow, piece.sigma, piece.rho, scale, *jumps)


@dataclass(frozen=True)
class AffineLaw:
    """The distribution of M at `maturity`: a product of three independent factors with mean 1.

    One is log-normal, with `gaussian_variance` as the variance of its log. One is made of the
    jumps. One has a variance that starts at `v0` and goes through the `periods` in turn.
    """

    maturity: float
    gaussian_variance: float
    jumps: Jumps | None = None
    v0: float = 0.0
    periods: tuple[Period, ...] = ()

    @classmethod
    def of_return(
        cls,
        variance: SquareRootProcess,
        jumps: Jumps | None,
        start: float,
        end: float,
        gaussian_variance: float = 0.0,
    ) -> "AffineLaw":
        """Return the distribution of M(end)/M(start), as seen from today.

        `gaussian_variance` is that of the log of an independent factor on it, as rates give.
        """
        periods = []
        for piece in variance.pieces:
            # Before the start the variance moves, and the index stands still.
            before = min(piece.end, start) - piece.start
            during = min(piece.end, end) - max(piece.start, start)
            for span, scale in ((before, 0.0), (during, piece.scale)):
                if span > 0:
                    periods.append(Period.of(variance, piece, span, scale))
                    gaussian_variance += variance.floor * scale**2 * span
        excess = variance.v0 - variance.floor
        return cls(end - start, gaussian_variance, jumps, excess, tuple(periods))

    def time_values(self, log_strikes: Array, rules: list[Rule] | None = None) -> Array:
        """Return the put on M where the log strike is negative, and the call elsewhere.

        `rules` keeps the quadrature for use again, as `fourier.time_values` describes.
        """
        jumps = self.jumps if self.jumps and self.jumps.intensity else None
        if self._has_variance():
            try:
                return fourier.time_values(self, log_strikes, rules)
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
        """Return whether the square-root variance is ever above 0 in a period in which M moves."""
        is_positive = bool(self.v0)
        for period in self.periods:
            is_positive = is_positive or bool(period.inflow or period.jump_intensity)
            if is_positive and period.scale:
                return True
        return False

    def _over_jump_counts(self, jumps: Jumps, kinds: NDArray, strikes: Array) -> Array:
        """Return the options' values as Merton's sum (1976) over the number of jumps.

        Each term's Poisson weight is put into its forward and its strike, so that none overflows.
        """
        expected = jumps.intensity * self.maturity
        growth = jumps.mean + jumps.volatility**2 / 2
        # A call weighs the counts by the price, which moves their mean.
        for_puts, for_calls = _likely_counts(expected), _likely_counts(expected * np.exp(growth))
        counts = np.union1d(for_puts, for_calls)[:, None]
        log_weights = xlogy(counts, expected) - expected - gammaln(counts + 1)
        log_forwards = counts * growth - jumps.compensator() * self.maturity
        forwards = np.maximum(np.exp(log_weights + log_forwards), 1e-300)
        struck = np.maximum(np.exp(log_weights) * strikes, 1e-300)
        variances = self.gaussian_variance + counts * jumps.volatility**2
        if not self._has_variance():
            return black(kinds, forwards, struck, np.sqrt(variances), 1.0).sum(axis=0)
        total = intrinsic(kinds, forwards, struck).sum(axis=0)
        for forward, row, variance in zip(forwards[:, 0], struck, variances[:, 0], strict=True):
            # A term too small to change the total in floating point is not worth an integral.
            if min(forward, row.max()) > max(1e-17 * total.min(), 1e-290):
                given = replace(self, jumps=None, gaussian_variance=variance)
                total += forward * given.time_values(np.log(row / forward))
        return total

    def cumulant(self, z: Complex) -> Complex:
        """Return ln E[M^z] at each complex z, on the branch that is continuous in z."""
        total, slope = self._without_variance(z), np.zeros_like(z)
        for period in reversed(self.periods):
            slope, added = _riccati(period, z, slope)
            total += added
        return total + self.v0 * slope

    def log_moments(self, powers: Array) -> Array:
        """Return ln E[M^p] for each real power p, which is infinite where the moment is."""
        z = powers.astype(complex)
        with np.errstate(all="ignore"):  # past an explosion the formulas mean nothing
            total, slope = self._without_variance(z), np.zeros_like(z)
            exploded = np.zeros(z.shape, bool)
            for period in reversed(self.periods):
                exploded |= _explodes(period, powers, slope.real)
                slope, added = _riccati(period, z, slope)
                # D is monotone within a period, and a jump has no moment from D = 1/μ on.
                exploded |= period.jump_mean * slope.real >= 1
                total += added
            moments = (total + self.v0 * slope).real
        return np.where(exploded | ~np.isfinite(moments), np.inf, moments)

    def has_spikes(self, power: float) -> bool:
        """Return whether the transform along Re z = power dies down and then comes back.

        The transform is E[M^z]. It comes back when many jumps of nearly one size put the log price
        close to a lattice. A quadrature could miss such a spike, so `fourier` then gives up, and
        `time_values` sums over the number of jumps instead.
        """
        if not self.jumps or not self.jumps.intensity:
            return False
        mean, variance = self.jumps.mean, self.jumps.volatility**2
        # At z = power + iu the jumps add intensity · maturity · exp(z mean + z² variance/2) to K.
        # That term's phase first comes full circle at u = `first_spike`, where `height` is the real
        # part of its exponent. If the term is smaller than 1 there, it makes no spike.
        first_spike = 2 * np.pi / max(abs(mean + power * variance), 1e-12)
        height = power * mean + (power**2 - first_spike**2) * variance / 2
        if np.log(self.jumps.intensity) + np.log(self.maturity) + height < 0:
            return False
        # A spike counts only if the other factors have not damped it to rounding.
        at_zero, at_spike = self.cumulant(np.array([power, power + 1j * first_spike])).real
        return bool(at_spike - at_zero > NEGLIGIBLE_LOG)

    def _without_variance(self, z: Complex) -> Complex:
        """Return the cumulant of the log-normal factor and the jumps."""
        total = self.gaussian_variance / 2 * z * (z - 1)
        if self.jumps and self.jumps.intensity:
            total += self.maturity * _jump_cumulant(self.jumps, z)
        return total


def cumulants(laws: Sequence[AffineLaw], z: Complex) -> Complex:
    """Return the cumulant of each distribution at its own row of z, for all of them at once."""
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


def _likely_counts(mean: float) -> Integers:
    """Return the counts that hold all of a Poisson distribution but for rounding.

    They reach 12 standard deviations from the mean, and 40 further for the skew of a small mean.
    """
    width = 12 * np.sqrt(mean) + 40
    return np.arange(max(int(mean - width), 0), int(mean + width))


def _jump_cumulant(jumps: Jumps, z: Complex) -> Complex:
    """Return the cumulant of one year's compensated jumps."""
    jump = expm1(z * jumps.mean + (z * jumps.volatility) ** 2 / 2)
    return jumps.intensity * jump - z * jumps.compensator()


def _coefficients(period: Period, z: NDArray) -> tuple[NDArray, NDArray]:
    """Return β and β² − 2σ²c of the Riccati equation, expanded so that ρ = ±1 cancels nothing."""
    kappa, rho, sigma = period.kappa, period.rho, period.sigma * period.scale
    square = kappa**2 + sigma * z * (sigma - 2 * kappa * rho - sigma * (1 - rho) * (1 + rho) * z)
    return kappa - rho * sigma * z, square


def _riccati(period: Period, z: Complex, start: Complex) -> tuple[Complex, Complex]:
    """Return D after the period, and what the inflow and the jumps add to the cumulant in it.

    D solves D′ = σ²D²/2 − βD + c from D = `start`.

    In the module's formulas, `plus` and `minus` are β ± d, `decayed` is h, `root` is r, `lag` is
    1 − h/t, and `excess` is −ln(1 − x)/x − 1. ∫D is written in those last two, so that it keeps
    its digits when d t or x is small.
    """
    t, variance = period.span, period.sigma**2
    c = period.scale**2 / 2 * z * (z - 1)
    beta, square = _coefficients(period, z)
    d = np.sqrt(square)
    # (β + d)(β − d) = 2σ²c gives the smaller of the two from the larger.
    usual = (beta * d.conj()).real >= 0
    larger = np.where(usual, beta + d, beta - d)
    larger[np.abs(larger) < _TINY] = _TINY
    smaller = 2 * variance * c / larger
    plus, minus = np.where(usual, larger, smaller), np.where(usual, smaller, larger)

    decayed, lag = _decay(d * t)
    decayed *= t
    x = (variance * start - minus) * decayed / 2
    end = (start * (1 - plus * decayed / 2) + c * decayed) / (1 - x)
    has_jumps = np.any(period.jump_intensity)
    if not (np.any(period.inflow) or has_jumps):
        return end, np.zeros_like(z)
    root = np.where(usual, 2 * c / larger, larger / np.maximum(variance, _TINY))
    turns = _turns(variance * start - minus, variance * start - plus, d, t, x)

    def integral(root: Complex, start: Complex, excess: Complex) -> Complex:
        return root * (t * lag - decayed * excess) + start * decayed * (1 + excess)

    added = period.inflow * integral(root, start, _log_excess(x, turns))
    if has_jumps:
        # For G, 1 − x is multiplied by last/first. Those two have positive real parts wherever the
        # transform is finite, so their principal angles keep the logarithm continuous.
        mean = period.jump_mean
        first, last = 1 - mean * start, 1 - mean * end
        x_of_g = (x - mean * decayed * (start * plus / 2 - c)) / first
        angle = np.angle(1 - x) + np.angle(last) - np.angle(first) - np.angle(1 - x_of_g)
        excess = _log_excess(x_of_g, turns + np.round(angle / (2 * np.pi)))
        of_g = integral(root / (1 - mean * root), start / first, excess)
        added += period.jump_intensity * mean * of_g
    return end, added


def _decay(y: Complex) -> tuple[Complex, Complex]:
    """Return (1 − exp(−y))/y and 1 less that, each with all its digits near y = 0."""
    near = np.abs(y) < _EXP_SERIES_BELOW
    far = np.where(near, 1.0, y)
    decayed = (1 - np.exp(-far)) / far
    lag = 1 - decayed
    if near.any():
        lag[near] = y[near] * np.polyval(_EXP_SERIES, y[near])
        decayed[near] = 1 - lag[near]
    return decayed, lag


def _log_excess(x: Complex, turns: Array) -> Complex:
    """Return −ln(1 − x)/x − 1, on the branch of the logarithm that is `turns` turns up."""
    near = (np.abs(x) < _LOG_SERIES_BELOW) & (turns == 0)
    far = np.where(near, 0.5, x)
    excess = -(log1p(-far) + 2j * np.pi * turns) / far - 1
    if near.any():
        excess[near] = x[near] * np.polyval(_LOG_SERIES, x[near])
    return excess


def _turns(top: Complex, bottom: Complex, d: Complex, span: float, x: Complex) -> Array:
    """Return how often (1 − g exp(−ds))/(1 − g) has circled 0 by s = span, where it is 1 − x.

    Here g = top/bottom, with top = σ²D₀ − (β − d) and bottom = σ²D₀ − (β + d). ∫D needs the
    ln(1 − x) that is continuous in s, which is the principal one plus 2πi times this count.

    The point w = g exp(−ds) spirals inwards, and 1 − w can circle 0 only while |w| > 1. Until then
    the angle of 1 − w is followed as that of −w, which is linear in s, plus that of 1 − 1/w. After
    that it is taken directly. Neither 1 − 1/w before nor 1 − w after has a negative real part, so
    their principal angles do not jump.
    """
    turns = np.zeros(d.shape)
    # The count is taken as 0 unless w starts outside the unit circle and turns by over a radian.
    wide = (np.abs(top) > np.abs(bottom)) & (np.abs(d.imag) * span > 1)
    if wide.any():
        inverse, rate = bottom[wide] / top[wide], d[wide]
        t = np.broadcast_to(span, d.shape)[wide]
        log_inverse = np.log(np.where(inverse == 0, 1e-300, inverse))
        # `until` is the s at which |w| falls to 1, at most the span. `turning` is ln(1/w) there.
        until = np.minimum(-log_inverse.real, rate.real * t) / np.maximum(rate.real, 1e-300)
        until = np.where(rate.real == 0, t, until)
        turning = log_inverse + rate * until
        angle = np.angle(1 - np.exp(turning)) - np.angle(1 - inverse) - rate.imag * until
        after = np.angle(1 - np.exp(-log_inverse - rate * t)) - np.angle(1 - np.exp(-turning))
        turns[wide] = np.round((angle + after - np.angle(1 - x[wide])) / (2 * np.pi))
    return turns


def _explodes(period: Period, powers: Array, start: Array) -> NDArray[np.bool_]:
    """Return for each power whether D reaches infinity within the period, from D = `start`.

    It does when x reaches 1. With push = σ²D₀ − β, that is when push · tanh(d t/2) = d for a real
    d, and when push · tan(|d| t/2) = |d| for an imaginary one.
    """
    beta, square = _coefficients(period, powers)
    push = period.sigma**2 * start - beta
    d = np.maximum(np.sqrt(np.abs(square)), _TINY)
    half = d * period.span / 2
    return np.where(square >= 0, push * np.tanh(half) >= d, half >= np.arctan2(d, push))
