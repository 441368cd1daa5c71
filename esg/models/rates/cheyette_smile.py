"""The smile of one swap rate that follows a displaced Heston model, compiled.

Under its annuity's measure, the swap rate S and the variance v are taken to follow

    dS = (1 + β (S − S₀)) √v λ(t)·dW        dv = (κ − κ_A(t) v) dt + ε √v dZ        v(0) = 1

with dZ dW = ρ dt, and with |λ|², ρ·λ and κ_A constant on pieces of time. Let Y be
ln(1 + β (S − S₀))/β at the expiry, and k the same function of the strike. Then
E exp(z Y) = exp(G + B), where in the time to expiry, from B = G = 0,

    B′ = z (z − β) |λ|²/2 − (κ_A − z ε ρ·λ) B + ε² B²/2        G′ = κ B

An option's time value is Black's at the mean variance V, plus an integral along z = β/2 + iu
(Lewis 2001). With q = u² + β²/4, that is

    exp(β k/2)/π · ∫₀^∞ Re[exp(−i u k) (exp(−q V/2) − exp(G + B))]/q du.

The integral cannot resolve a price far in the tail. There the volatility is that of the Black model
whose tail falls off at the same exponential rate, by Chernoff's bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.numerics.arrays import Array, Integers
from esg.numerics.bachelier import implied_deviation
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import select
from esg.numerics.vector_maths import ROUNDER, exp, normal_cdf, quarter_turn

Complex = NDArray[np.complex128]

LENGTH, VARIANCE, SKEW, REVERSION = range(4)  # a piece's years, |λ|², ρ·λ and κ_A
LANES = 4  # nodes come in whole vectors of the processor
HEAVIEST = 8.0  # bounds the number of nodes as |ρ| nears 1; fits to markets give about 1
GOLDEN = (math.sqrt(5) - 1) / 2
GOLDEN_STEPS = 32  # they leave a relative error of about 1e-8 in Chernoff's exponent
WIDEST_BRACKET = 8.0  # times a normal tail's saddle point; a wider one suits |ρ| = 1 alone


class Quadrature(NamedTuple):
    """The midpoint rule of the integral. Its sizes are in units of √V, or of 1/√V for u.

    A rate's heaviness is the distance in u over which its transform falls by the factor e.
    """

    reach: float  # the integral ends here,
    reach_per_heaviness: float  # and this much further for each unit of heaviness
    clearance: float  # the rule repeats the distribution this far beyond the strikes
    farthest: float  # a strike beyond this is in the tail
    resolution: float  # a time value under this is in the tail


@inline
def _squared_size(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _times(x: float, z: complex) -> complex:
    """Return x·z, without the products with 0 that making x complex would cost."""
    return complex(x * z.real, x * z.imag)


@inline
def _inverse(z: complex) -> complex:
    return _times(1 / _squared_size(z), z.conjugate())


@inline
def _root(z: complex) -> complex:
    """Return the square root whose real part is not negative."""
    large = math.sqrt((math.sqrt(_squared_size(z)) + abs(z.real)) / 2)
    small = abs(z.imag) / (2 * large)
    is_right = z.real >= 0
    imaginary = math.copysign(select(is_right, small, large), z.imag)
    return complex(select(is_right, large, small), imaginary)


@inline
def _exp(z: complex) -> complex:
    turns = z.imag * (1 / (2 * math.pi))
    sine, cosine = quarter_turn(turns - ((turns + ROUNDER) - ROUNDER))
    half_turned = complex(cosine, sine) * complex(cosine, sine)
    return _times(exp(z.real), half_turned * half_turned)


@inline
def _log_size(excess: complex) -> float:
    """Return ln |1 + excess|, which keeps its digits for a small excess."""
    return math.log1p(2 * excess.real + _squared_size(excess)) / 2


@inline
def _riccati_step(
    start: complex, source: float, drag: complex, curvature: float, length: float
) -> tuple[complex, complex, complex, complex]:
    """Solve B′ = source − drag·B + curvature·B² over one piece, from B = start.

    Return B at its end, the fixed point B∞ that B tends to, the rate d at which it does so, and the
    w for which ∫B = B∞·length − ln(1 + w)/curvature. Nothing here divides by the curvature.
    """
    rate = _root(drag * drag - 4 * curvature * source)
    fixed_point = _times(2 * source, _inverse(drag + rate))
    decay = _exp(_times(-length, rate))
    gap = start - fixed_point
    w = _times(curvature, gap * (decay - 1) * _inverse(rate))
    return fixed_point + gap * decay * _inverse(1 + w), fixed_point, rate, w


@kernel
def _transform(pieces: Array, beta: float, kappa: float, vol_of_vol: float, u: Array) -> Complex:
    """Return exp(G + B) at each z = β/2 + iu.

    The logarithms in G are gathered into one of a product, whose turns around 0 are counted.
    """
    curvature = vol_of_vol**2 / 2
    b = np.zeros(len(u), np.complex128)
    linear = np.zeros(len(u), np.complex128)  # Σ B∞·length
    excess = np.zeros(len(u), np.complex128)  # Π(1 + w) − 1
    turns = np.zeros(len(u))
    for piece in range(len(pieces)):
        length, variance = pieces[piece, LENGTH], pieces[piece, VARIANCE]
        tilt = vol_of_vol * pieces[piece, SKEW]
        reversion = pieces[piece, REVERSION] - tilt * beta / 2
        for n in range(len(u)):
            source = -(u[n] * u[n] + beta * beta / 4) * variance / 2
            drag = complex(reversion, -tilt * u[n])
            b[n], fixed_point, _, w = _riccati_step(b[n], source, drag, curvature, length)
            linear[n] += _times(length, fixed_point)
            before = excess[n]
            after = before + w + before * w
            excess[n] = after
            crossed = select(before.imag >= 0, 1.0, 0.0) - select(after.imag >= 0, 1.0, 0.0)
            turns[n] += select((crossed * w.imag > 0) & (after.real < -1), crossed, 0.0)
    for n in range(len(u)):
        angle = math.atan2(excess[n].imag, 1 + excess[n].real) + 2 * math.pi * turns[n]
        logarithm = complex(_log_size(excess[n]), angle)
        b[n] = _exp(b[n] + _times(kappa, linear[n] - _times(1 / curvature, logarithm)))
    return b


@kernel
def _log_moment(pieces: Array, beta: float, kappa: float, vol_of_vol: float, z: float) -> float:
    """Return ln E exp(z Y) for a real z, which is infinite if B explodes."""
    curvature, b, g = vol_of_vol**2 / 2, 0j, 0.0
    for piece in range(len(pieces)):
        length = pieces[piece, LENGTH]
        source = z * (z - beta) * pieces[piece, VARIANCE] / 2
        drag = complex(pieces[piece, REVERSION] - z * vol_of_vol * pieces[piece, SKEW], 0.0)
        b, fixed_point, rate, w = _riccati_step(b, source, drag, curvature, length)
        # B is a ratio whose denominator, (1 + w) exp(d·length/2), is real and must stay positive.
        angle = rate.imag * length / 2
        if abs(angle) >= math.pi or ((1 + w) * _exp(complex(0.0, angle))).real <= 0:
            return math.inf
        g += kappa * (fixed_point.real * length - _log_size(w) / curvature)
    return g + b.real


@kernel
def _tail_deviation(
    pieces: Array, beta: float, kappa: float, vol_of_vol: float, k: float, variance: float
) -> float:
    """Return the Black deviation of Y that has the model's Chernoff exponent at a far k.

    That exponent is the maximum over t of t k − ln E exp((β/2 + t) Y), which a golden-section
    search finds. For Black with the variance V it is k²/(2 V) + β² V/8.
    """
    near, far = 0.0, WIDEST_BRACKET * k / variance
    best, exponent = 0.0, -math.inf
    for _ in range(GOLDEN_STEPS):
        is_beyond = exponent > -math.inf and abs(far - best) > abs(best - near)
        trial = near + (GOLDEN if is_beyond else 1 - GOLDEN) * (far - near)
        value = trial * k - _log_moment(pieces, beta, kappa, vol_of_vol, beta / 2 + trial)
        if value > exponent:
            if is_beyond:
                near = best
            elif exponent > -math.inf:
                far = best
            best, exponent = trial, value
        elif is_beyond or exponent == -math.inf:
            far = trial
        else:
            near = trial
    return abs(k) / math.sqrt(exponent + math.sqrt(max(exponent**2 - (beta * k) ** 2 / 4, 0.0)))


@inline
def _variance_and_heaviness(pieces: Array, kappa: float, vol_of_vol: float) -> tuple[float, float]:
    """Return V = ∫|λ|² E v dt, and the heaviness of `Quadrature`."""
    variance, mean, decay = 0.0, 1.0, 0.0
    for piece in range(len(pieces) - 1, -1, -1):
        length, rate = pieces[piece, LENGTH], pieces[piece, VARIANCE]
        # V only centres the integral, so an implicit Euler step of E v is good enough.
        pull = pieces[piece, REVERSION] * length
        mean = (mean * (1 + max(-pull, 0.0)) + kappa * length) / (1 + max(pull, 0.0))
        variance += rate * mean * length
        # For a large u, B is about −u/ε times the part of λ that is independent of the variance.
        independent = math.sqrt(max(rate - pieces[piece, SKEW] ** 2, 0.0))
        decay += independent * (kappa * length + (piece == len(pieces) - 1))
    return variance, min(vol_of_vol * math.sqrt(variance) / (decay + 1e-300), HEAVIEST)


@inline
def _black_time_value(k: float, beta: float, deviation: float) -> float:
    """Return the time value of an option on the rate if Y is normal with this deviation."""
    moneyness, spread = abs(beta * k), abs(beta) * deviation
    d = min(moneyness / spread, 30.0)  # further out it is as good as 0
    value = normal_cdf(spread / 2 - d) - exp(d * spread) * normal_cdf(-spread / 2 - d)
    return exp(min(beta * k, 0.0)) * value / abs(beta)


@inline
def _midpoint_sum(integrand: Complex, step: float, k: float) -> float:
    """Return Σ Re[exp(−i u k) integrand] over u = step/2, 3 step/2, …, by Horner's rule."""
    half_turn = _exp(complex(0.0, -k * step / 2))
    turn, total = half_turn * half_turn, 0j
    for n in range(len(integrand) - 1, -1, -1):
        total = total * turn + integrand[n]
    return float((total * half_turn).real)


@kernel
def _smile(
    pieces: Array,
    beta: float,
    kappa: float,
    vol_of_vol: float,
    offsets: Array,
    rule: Quadrature,
    guesses: Array,
    out: Array,
) -> None:
    """Write one swap rate's implied normal deviation at each strike less forward to `out`."""
    variance, heaviness = _variance_and_heaviness(pieces, kappa, vol_of_vol)
    if variance <= 0:
        return
    deviation, widest = math.sqrt(variance), 0.0
    for offset in offsets:
        if beta * offset > -1:
            widest = max(
                widest, min(abs(math.log1p(beta * offset) / beta), rule.farthest * deviation)
            )
    clearance = rule.clearance * math.hypot(1.0, 0.7 * heaviness) * deviation
    step = 2 * math.pi / (2 * widest + clearance)
    reach = (rule.reach + rule.reach_per_heaviness * heaviness) / deviation
    u = np.empty(LANES * math.ceil(reach / step / LANES))
    for n in range(len(u)):
        u[n] = (n + 0.5) * step
    integrand = _transform(pieces, beta, kappa, vol_of_vol, u)
    for n in range(len(u)):
        q = u[n] * u[n] + beta * beta / 4
        # A smooth end keeps prices continuous in the parameters, and far ones free of ripples.
        taper = max(1 - (u[n] / reach) ** 8, 0.0) ** 4
        integrand[n] = _times(taper * step / (math.pi * q), exp(-q * variance / 2) - integrand[n])

    for i, offset in enumerate(offsets):
        if beta * offset <= -1:  # the rate cannot reach this strike
            continue
        k = math.log1p(beta * offset) / beta
        value = 0.0
        if abs(k) <= widest:
            correction = exp(beta * k / 2) * _midpoint_sum(integrand, step, k)
            value = _black_time_value(k, beta, deviation) + correction
        # The tail's formula takes over by degrees, in the last decade that the integral resolves.
        resolved = value / (rule.resolution * deviation)
        share = 1.0 if resolved > 10 else math.log10(max(resolved, 1.0))
        if share > 0:
            guess = guesses[i] if guesses[i] > 0 else deviation
            out[i] = share * implied_deviation(abs(offset), value, guess)
        if share < 1:
            tail = _tail_deviation(pieces, beta, kappa, vol_of_vol, k, variance)
            out[i] += (1 - share) * tail * offset / k


@kernel
def implied_deviations(
    pieces: Array,
    counts: Integers,
    beta: Array,
    kappa: float,
    vol_of_vol: float,
    offsets: Array,
    ends: Integers,
    rule: Quadrature,
    guesses: Array,
) -> Array:
    """Return the standard deviation at which Bachelier's formula gives each option's price.

    Args:
        pieces: [swap, piece, LENGTH to REVERSION], with the piece next to the expiry first.
        counts: How many pieces each swap has.
        beta: Each swap's β, which is not 0.
        kappa: κ, which is positive.
        vol_of_vol: ε, which is positive.
        offsets: Each option's strike less its forward, with those of one swap together.
        ends: The options of swap s are those from ends[s] up to ends[s + 1].
        rule: How finely to integrate.
        guesses: Where to start the search for each result, or 0.
    """
    out = np.zeros(len(offsets))
    for swap, count in enumerate(counts):
        own, dynamics = slice(ends[swap], ends[swap + 1]), pieces[swap, :count]
        _smile(dynamics, beta[swap], kappa, vol_of_vol, offsets[own], rule, guesses[own], out[own])
    return out
