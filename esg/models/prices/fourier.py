"""Options on a positive martingale M, by Fourier inversion of its cumulant K(z) = ln E[M^z].

Along z = p + iu, (1/π) ∫ Re[exp(K(z) + (1 − z) k)/(z (z − 1))] du is the call struck at exp(k) if
p > 1, the put if p < 0, and the call less 1 in between (Lewis 2001). The integral runs over
u > 0. The line Re z = p is the "contour", p its "power", and exp(K(z)) the "transform". Each
strike is priced at p = 1/2, and again on a contour that suits it if its price is tiny.

The transform can decay very slowly while the strike makes it oscillate. So it is expanded in
Legendre polynomials on panels that double in width, and each polynomial is integrated against
the oscillation exactly (Filon's idea). The work then depends on neither strike nor maturity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from esg.numerics.arrays import Array, Integers

Complex = NDArray[Any]  # complex128, which the stubs lose in arithmetic with reals


@cache
def _to_legendre(order: int) -> Array:
    """Return the matrix from a polynomial's values at Gauss nodes to its Legendre coefficients."""
    nodes, weights = legendre.leggauss(order)
    return legendre.legvander(nodes, order - 1) * np.outer(weights, np.arange(order) + 0.5)


NEGLIGIBLE_LOG = -36  # exp(−36) is 2e-16, the rounding of a double

_ORDER = 16  # Gauss nodes on each panel
_NODES = legendre.leggauss(_ORDER)[0]
_TO_LEGENDRE = _to_legendre(_ORDER)
# A finer rule integrates slow oscillations directly. By symmetry, its positive half is enough.
_FINE, _FINE_WEIGHTS = (half[14:] for half in legendre.leggauss(28))
_FINE_LEGENDRE = 2 * legendre.legvander(_FINE, _ORDER - 1) * _FINE_WEIGHTS[:, None]
# A panel is done when its last two coefficients are this small; the integral is better still. It is
# a judgement, a few digits above rounding. docs/method/measurements.md has the resulting accuracy.
_TOLERANCE = 1e-12
_MAX_PANELS = 1000  # a transform that needs more is given up as `TooRough`
_STRIKES_PER_RULE = 256  # which bounds the memory of the weights
_SMALL = 1e-7  # a price below this, per unit of √(F K), has lost digits on the middle contour
_POWERS = 2 ** np.arange(-4, 40, 0.125)  # the distances from a pole at which a contour is tried


class TooRough(ArithmeticError):
    """The transform keeps oscillating by itself, as it does for jumps of one size."""


class Law(Protocol):
    """What the inversion needs to know of the distribution of M."""

    def cumulant(self, z: Complex) -> Complex:
        """Return ln E[M^z], continuous in z."""

    def log_moments(self, powers: Array) -> Array:
        """Return ln E[M^p], which is infinite where the moment is."""

    def has_spikes(self, power: float) -> bool:
        """Return whether the transform dies down along Re z = power and then comes back."""


@dataclass(frozen=True)
class Rule:
    """A quadrature for some strikes, made for one distribution and good for those near it."""

    power: float  # the contour is Re z = power
    served: Integers  # the positions of its strikes
    log_strikes: Array
    nodes: Complex
    weights: Complex  # strikes by nodes
    level: float  # K(p), taken out so that nothing overflows

    def time_values(self, law: Law) -> Array:
        """Return the put where the log strike is negative, and the call elsewhere."""
        k = self.log_strikes
        value = (self.weights @ np.exp(law.cumulant(self.nodes) - self.level)).real
        value *= np.exp(self.level + (1 - self.power) * k)
        bound = np.exp(np.minimum(k, 0))
        # Only rounding can take a value past its bounds.
        return np.clip(value + bound if 0 < self.power < 1 else value, 0, bound)


def time_values(law: Law, log_strikes: Array, rules: list[Rule] | None = None) -> Array:
    """Return the values of out-of-the-money options on M, whose mean is 1.

    An empty list given as `rules` is filled with the quadrature. Handing it back prices the same
    strikes under a slightly different distribution, faster and with the same quadrature error, as a
    numerical derivative needs.
    """
    values = np.zeros(len(log_strikes))
    if rules:
        for rule in rules:
            values[rule.served] = rule.time_values(law)
        return values
    new_rules = []

    def integrate(power: float, served: Integers) -> None:
        rule = _rule(law, power, log_strikes, served)
        values[served] = rule.time_values(law)
        if rules is not None:
            new_rules.append(rule)

    for served in np.array_split(np.arange(len(values)), len(values) // _STRIKES_PER_RULE + 1):
        integrate(0.5, served)
        small = served[values[served] < _SMALL * np.exp(log_strikes[served] / 2)]
        powers = _saddle_points(law, log_strikes[small]) if len(small) else np.zeros(0)
        for power in np.unique(powers[powers != 0.5]):
            integrate(power, small[powers == power])
    if rules is not None:  # only now, so that a failure leaves the list empty
        rules += new_rules
    return values


def _saddle_points(law: Law, k: Array) -> Array:
    """Return for each log strike the contour on which the integrand is least, and cancels least."""
    powers = np.concatenate([[0.5], 1 + _POWERS, -_POWERS])
    # Stay a little inside the strip of finite moments: the transform is singular on its edge.
    inside = np.isfinite(law.log_moments(0.5 + (powers - 0.5) * 1.02))
    height = np.where(inside, law.log_moments(powers), np.inf) - np.log(np.abs(powers - 0.5) + 0.5)
    # The log of the integral's rough size, as [strike, contour]. A put may take only a contour to
    # the left of the middle one, and a call only one to the right.
    sizes = height + np.outer(k, 1 - powers)
    sizes[np.outer(np.where(k < 0, -1, 1), powers - 0.5) < 0] = np.inf
    best, least = sizes.argmin(axis=1), sizes.min(axis=1)
    # Neighbours share a contour where that costs under two digits, or all underflows anyway.
    for shared in np.unique(best):
        if (best == shared).any():
            best[sizes[:, shared] < np.maximum(least + 4, -750)] = shared
    return powers[best]


def _rule(law: Law, power: float, log_strikes: Array, served: Integers) -> Rule:
    """Return the quadrature along Re z = power for the strikes at the positions `served`."""
    if law.has_spikes(power):  # they could fall between the nodes unseen
        raise TooRough
    # The first panels are as narrow as the distance to the nearer pole, at z = 0 or 1, requires.
    k, pole = log_strikes[served], min(abs(power), abs(power - 1))
    edges = np.concatenate([[0.0], pole * 2.0 ** np.arange(-1, 52)])
    at_edges = law.cumulant(power + 1j * edges)
    level = float(at_edges[0].real)
    size = max(abs(power), abs(power - 1))  # the integral is of the order of 1/size
    # The log of the share of the integral that lies beyond each edge, roughly.
    tails = at_edges.real - level + np.log(size / np.maximum(edges, pole))
    # Jumps make the transform rise again after a dip, hence the margin of a panel.
    edges = edges[: np.flatnonzero(tails > NEGLIGIBLE_LOG)[-1] + 3]
    # Rounding in K(z) itself limits what any panel can reach.
    tolerance = _TOLERANCE * max(1.0, abs(level) / 10) / size
    middle, half, slope = _panels(
        lambda u: law.cumulant(power + 1j * u) - level, power, edges, tolerance
    )
    z = power + 1j * (middle[:, None] + half[:, None] * _NODES)
    # On a panel u = middle + half · x. The strike's phase −k u and the transform's own, slope · x,
    # are integrated exactly, so the weights take the latter out of the values at the nodes.
    weights = filon_weights(slope - np.outer(k, half), _ORDER)
    weights *= np.exp(-1j * np.outer(k, middle))[:, :, None]
    weights *= half[:, None] * np.exp(-1j * slope[:, None] * _NODES) / (np.pi * z * (z - 1))
    return Rule(power, served, k, z.ravel(), weights.reshape(len(k), z.size), level)


def _panels(
    exponent: Callable[[Array], Complex], power: float, edges: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Return the middles, half widths and phase slopes of panels that fit the integrand.

    `exponent` gives the log of the transform at each u. Its linear phase is taken out on each
    panel, and panels between the `edges` are halved until what is left is nearly a polynomial.
    """
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    done = []
    while len(middle):
        u = middle[:, None] + half[:, None] * _NODES
        logs, z = exponent(u), power + 1j * u
        slope = logs.imag @ _TO_LEGENDRE[:, 1]
        smooth = np.exp(logs - 1j * slope[:, None] * _NODES) / (z * (z - 1))
        error = np.abs(smooth @ _TO_LEGENDRE[:, -2:]).sum(axis=1) * half
        noise = 1e-14 * np.abs(smooth * logs).max(axis=1) * half  # which no halving can remove
        split = error > tolerance + noise
        if 2 * split.sum() > _MAX_PANELS:
            raise TooRough
        done.append(np.array([middle, half, slope])[:, ~split])
        half = np.tile(half[split] / 2, 2)
        middle = np.tile(middle[split], 2) + half * np.repeat([-1, 1], split.sum())
    middle, half, slope = np.concatenate(done, axis=1)
    return middle, half, slope


def filon_weights(frequency: Array, order: int) -> Complex:
    """Return the weights that give ∫ f(x) exp(iωx) dx over [−1, 1] from f at the Gauss nodes.

    There are `order` of them for each frequency ω, along a new last axis.
    """
    return _legendre_transforms(frequency)[..., :order] @ _to_legendre(order).T


def _legendre_transforms(frequency: Array) -> Complex:
    """Return ∫ Pₙ(x) exp(iωx) dx over [−1, 1], or 2 iⁿ jₙ(ω), with n along a new last axis."""
    result = np.zeros((*frequency.shape, _ORDER), complex)
    slow = np.abs(frequency) < _ORDER - 2
    angles = np.outer(frequency[slow], _FINE)
    result.real[slow, 0::2] = np.cos(angles) @ _FINE_LEGENDRE[:, 0::2]
    result.imag[slow, 1::2] = np.sin(angles) @ _FINE_LEGENDRE[:, 1::2]
    if not slow.all():  # the upward recurrence is stable here
        w = frequency[~slow]
        bessel = [np.sin(w) / w, (np.sin(w) / w - np.cos(w)) / w]
        for n in range(1, _ORDER - 1):
            bessel.append((2 * n + 1) / w * bessel[-1] - bessel[-2])
        result[~slow] = 2 * np.transpose(bessel) * 1j ** np.arange(_ORDER)
    return result
