"""Exact simulation by inverting the transform of ∫v: Broadie and Kaya (2006), equation 13.

With w = Δ √(κ² + 2σ²b)/2, and r the ratio of w/sinh w to its value at b = 0,

    E[exp(−b ∫v) | v, v′] = r^(δ/2) · E[r^2η] · exp(−(v + v′) · 2/σ²Δ · [w coth w] from 0 to b).

E[r^2η] is their ratio of Bessel functions, as its power series, which has no branch to track.
Their trapezoid rule is shifted off the imaginary axis and summed by Euler's method (Abate and
Whitt, 1995): tens of terms, where a variance near 0 would otherwise take millions.

v and v′ are the variance at the ends of a span of Δ years, under dv = κ(θ − v) dt + σ √v dW_v, and
δ = 4κθ/σ² is `degrees`. η is a count with a Bessel law that depends on v · v′. A `Bridge` has the
constants of the transform, given both ends. `tail` has the moments of the gamma expansion with no
term kept, which are those of the whole ∫v given η. `draws` is one path's random generator, which
`restart` sets from a `key`.
"""

import cmath
import math

import numpy as np
from scipy import special
from typing_extensions import override

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.bessel import bessel_probabilities
from esg.numerics.random.draws import Key, new_draws, next_uniform, restart
from esg.simulation.engine.stepper import Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.base import (
    ExactScheme,
    Tail,
    bessel_argument,
    expansion_tail,
    next_variance,
    tail_moments,
)

DAMPING = 20.0  # the rule's own error, in probability, is e to minus this
TOLERANCE = 1e-8  # in probability
AVERAGED = special.bdtrc(np.arange(12), 12, 0.5)  # Euler's weights on the last terms
SHARPEST = 150.0  # mean over deviation of ∫v; the work grows with its square

# δ/2, (v + v′) · 2/σ²Δ, (κΔ/2)² and σ²Δ²/2. So w² is the third plus b times the fourth.
Bridge = tuple[float, float, float, float]


@kernel
def _hyperbolic(square: complex) -> tuple[complex, complex]:
    """Return ln(w/sinh w), on the branch that is continuous where Re w > 0, and w coth w.

    The argument is w².
    """
    if abs(square) < 1e-4:
        return square * (square / 180 - 1 / 6), 1 + square * (1 / 3 - square / 45)
    w = cmath.sqrt(square)
    gap = 1 - cmath.exp(-2 * w)
    return cmath.log(2 * w / gap) - w, w * (2 - gap) / gap


@kernel
def _distribution(
    x: float, terms: int, bridge: Bridge, first: float, masses: Array
) -> tuple[float, float]:
    """Return P(∫v ≤ x) and its derivative in ln x.

    The Bessel count η is `first` + k with probability masses[k].

    With L the transform and s = DAMPING/2 + iπk, the probability is exp(DAMPING/2) times the
    alternating sum over k of Re(L(s/x)/s). The first `terms` count in full, but for half of the
    very first, and the rest with Euler's weights.
    """
    half, ends, square, unit = bridge
    log_start, coth_start = _hyperbolic(complex(square))
    chance, slope = 0.0, 0.0
    for k in range(terms + AVERAGED.size):
        node = complex(DAMPING / 2, math.pi * k)
        log_ratio, coth = _hyperbolic(square + unit * node / x)
        log_ratio -= log_start
        ratio, series = cmath.exp(2 * log_ratio), 0j
        for n in range(masses.size - 1, -1, -1):
            series = series * ratio + masses[n]
        value = series * cmath.exp((half + 2 * first) * log_ratio - ends * (coth - coth_start))
        weight = 1.0 if k < terms else AVERAGED[k - terms]
        weight *= 0.5 if k == 0 else 1 - k % 2 * 2  # half the first term, then alternating signs
        chance += weight * (value / node).real
        slope += weight * value.real
    return chance * math.exp(DAMPING / 2), slope * math.exp(DAMPING / 2)


@inline
def _quantile(u: float, bridge: Bridge, tail: Tail, ends: float, y: float) -> float:
    """Return the quantile of ∫v at u, by Newton's method in ln x inside a bracket.

    `ends` is v + v′, and `y` is the `bessel_argument`. The mean and the deviation of ∫v set the
    bracket, the first guess and the number of terms.
    """
    counts, masses = bessel_probabilities(bridge[0], y)
    mean_count, mean_square = 0.0, 0.0
    for k in range(masses.size):
        mean_count, mean_square = mean_count + k * masses[k], mean_square + k * k * masses[k]
    mean, variance = tail_moments(tail, ends, bridge[0] + 2 * (counts[0] + mean_count))
    variance += (2 * tail.mean_by_shape) ** 2 * max(mean_square - mean_count**2, 0.0)
    if mean < 1e-100 * bridge[3]:  # the variance has died out
        return 0.0
    deviation = math.sqrt(variance)
    terms = 14 + int(2.2 * mean / deviation)
    low, high = math.log(mean) - 100, math.log(mean + 8 * deviation + 8 * bridge[3])
    # From the log-normal law with these moments, and the logistic law's stand-in for Φ⁻¹.
    spread = math.log1p(variance / mean**2)
    at = math.log(mean) - spread / 2 + math.sqrt(spread) * math.log(u / (1 - u)) / 1.8
    for _ in range(100):
        at = at if low < at < high else (low + high) / 2
        chance, slope = _distribution(math.exp(at), terms, bridge, counts[0], masses)
        if abs(chance - u) < TOLERANCE or high - low < 1e-12:
            break
        low, high = (at, high) if chance < u else (low, at)
        at -= min(max((chance - u) / max(slope, 1e-300), -3.0), 3.0)
    return math.exp(at)


@kernel
def _draw(v: Array, integral: Array, key: Key, law: Transition, tail: Tail, whole: Bridge) -> None:
    """Move each v on by one span, and add to `integral` a draw of ∫v given both ends.

    `whole` is the `Bridge` for v + v′ = 1, which all paths share.
    """
    draws = new_draws()
    for i in range(v.size):
        restart(draws, key, i)
        v_next = next_variance(draws, law, v[i])[0]
        ends, y = v[i] + v_next, bessel_argument(law, v[i], v_next)
        bridge = whole[0], whole[1] * ends, whole[2], whole[3]
        integral[i] += _quantile(next_uniform(draws), bridge, tail, ends, y)
        v[i] = v_next


class BroadieKaya(ExactScheme):
    """The scheme `broadie-kaya`. It is slow, and serves as a check on the others."""

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        self.tail = expansion_tail(self.component, self.span, 0)

    @override
    def check_step(self) -> None:
        # Over a short step, ∫v has mean vΔ and variance σ²vΔ³/12.
        level = max(self.mean_variance.max(), self.law.inflow)
        if 12 * level > SHARPEST**2 * self.component.sigma**2 * self.span:
            self.too_steady("the distribution of the integrated variance is too narrow to invert")

    @override
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        kappa, unit = self.component.kappa, self.component.sigma**2 * self.span
        bridge = self.law.degrees / 2, 2 / unit, (kappa * self.span / 2) ** 2, unit * self.span / 2
        _draw(v, integral, key, self.law, self.tail, bridge)
