"""What the almost exact schemes share: they draw v′, and then J = ∫v given v and v′.

The step of ln M is then Broadie and Kaya's (2006), and needs no martingale correction.

v and v′ are the variance at the ends of a span of Δ years, under dv = κ(θ − v) dt + σ √v dW_v, and
δ = 4κθ/σ² is `degrees`. Given both ends, the gamma expansion of Glasserman and Kim (2011) is

    ∫v = Σₙ Gamma(Nₙ + δ/2 + 2η)/γₙ,  with Nₙ Poisson((v + v′) λₙ),

where η is a count with a Bessel law, and `expansion_terms` gives λₙ and γₙ.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J; and v. `law` is
a `Transition`: v′ is `scale` times a non-central χ² with the non-centrality v · kept/scale. `draws`
is one path's random generator.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import special
from typing_extensions import override

from esg.errors import InputError
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.draws import Draws, Key
from esg.numerics.random.variates import noncentral_chi_square
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.rejection import RejectionScheme, key_of

# Each series loses accuracy as κΔ grows, so a longer step is taken in parts, which is as exact.
LONGEST_REVERSION = 8.0
MOST_PARTS = 200


class Tail(NamedTuple):
    """The mean and variance of what the gamma expansion has left after some terms.

    Each is linear in the ends v + v′ and in the shape δ/2 + 2η: Glasserman and Kim (2011), lemma
    3.1.
    """

    mean_by_ends: float
    mean_by_shape: float
    variance_by_ends: float
    variance_by_shape: float


def expansion_terms(model: Heston, dt: float, count: int) -> Array:
    """Return the Poisson rate λₙ and the gamma scale 1/γₙ of the first terms, as two columns."""
    waves = (2 * np.pi * np.arange(1.0, count + 1)) ** 2
    total, unit = (model.kappa * dt) ** 2 + waves, model.sigma**2 * dt
    return np.column_stack([4 * waves / (unit * total), 2 * unit * dt / total])


def expansion_tail(model: Heston, dt: float, kept: int) -> Tail:
    """Return the moments of the terms after the first `kept`.

    They are summed one by one and then by Hurwitz's zeta function, since the closed forms cancel.
    """
    far = kept + 100
    rates, scales = expansion_terms(model, dt, far)[kept:].T
    orders, shift = np.arange(6.0), (model.kappa * dt / (2 * np.pi)) ** 2
    rate, scale = 4 / (model.sigma**2 * dt), (model.sigma * dt / np.pi) ** 2 / 2

    def total(of_rate: int, of_scale: int) -> float:
        """Return the sum of λₙ^of_rate / γₙ^of_scale over those terms."""
        # Past `far`, λₙ is rate/(1 + shift/n²) and 1/γₙ is scale/(n² + shift). Their product is
        # expanded in powers of shift/n², and each power sums to a zeta function.
        signed = (-shift) ** orders * special.comb(of_rate + of_scale - 1 + orders, orders)
        distant = signed @ special.zeta(2 * (of_scale + orders), far + 1)
        near = (rates**of_rate * scales**of_scale).sum()
        return float(near + rate**of_rate * scale**of_scale * distant)

    return Tail(total(1, 1), total(0, 1), 2 * total(1, 2), total(0, 2))


@inline
def tail_moments(tail: Tail, ends: float, shape: float) -> tuple[float, float]:
    """Return the mean and the variance of the tail, for these ends and this shape."""
    mean = ends * tail.mean_by_ends + shape * tail.mean_by_shape
    return mean, ends * tail.variance_by_ends + shape * tail.variance_by_shape


@inline
def next_variance(draws: Draws, law: Transition, v: float) -> tuple[float, float]:
    """Draw v′ from its true law, and return it with the Poisson count behind it."""
    chi_square, count = noncentral_chi_square(draws, law.degrees, v * law.kept / law.scale)
    return law.scale * chi_square, count


@inline
def bessel_argument(law: Transition, v: float, v_next: float) -> float:
    """Return z²/4, where η is Bessel(δ/2 − 1, z) given v and v′."""
    return law.kept * (v / (2 * law.scale)) * (v_next / (2 * law.scale))


@kernel
def _index_steps(
    path: Array, normals: Array, rho: float, lever: float, kappa: float, inflow: float
) -> None:
    """Fill ln M, in a path whose v and J are filled already. `lever` is ρ/σ, and `inflow` κθΔ.

    ρ is the correlation of the index with its variance, and `normals` is Z⊥, which is independent
    of v:

        ln M′ = ln M + (ρ/σ)(v′ − v − κθΔ + κJ) + √((1 − ρ²) J) Z⊥ − J/2.
    """
    for k in range(normals.shape[0]):
        for i in range(normals.shape[1]):
            integral = path[1, k + 1, i]
            along = lever * (path[2, k + 1, i] - path[2, k, i] - inflow + kappa * integral)
            across = math.sqrt((1 - rho * rho) * integral) * normals[k, i]
            path[0, k + 1, i] = path[0, k, i] + (along + across - integral / 2)


class ExactScheme(RejectionScheme):
    """A scheme that draws v′ and ∫v jointly. A subclass gives `draw`, for one part of a step."""

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        kappa = self.component.kappa
        self.parts = max(math.ceil(kappa * self.dt / LONGEST_REVERSION), 1)
        if self.parts > MOST_PARTS:
            raise InputError(
                f"steps of {self.dt:g} years are too long for {period.run.scheme} at kappa = "
                f"{kappa:g}; set steps_per_year above {kappa / (LONGEST_REVERSION * MOST_PARTS):g}"
            )
        self.span = self.dt / self.parts
        self.law = Transition.of(self.component, self.span)

    def draw(self, v: Array, integral: Array, key: Key) -> None:
        """Move v on by `span` years, in place, and add its integral over them to `integral`."""
        raise NotImplementedError

    def too_steady(self, consequence: str) -> NoReturn:
        """Refuse a variance that moves too little for this scheme, and say what would happen."""
        raise InputError(
            f"sigma = {self.component.sigma:g} is too small for {self.period.run.scheme} at these "
            f"parameters and steps of {self.dt:g} years: {consequence}; use poisson-gamma"
        )

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        for k in range(path.shape[1] - 1):
            path[1, k + 1], path[2, k + 1] = 0.0, path[2, k]
            for part in range(self.parts):
                self.draw(path[2, k + 1], path[1, k + 1], key_of(noise, k, part))
        model = self.component
        inflow = model.kappa * model.theta * self.dt
        _index_steps(path, noise.shocks[1], model.rho, model.rho / model.sigma, model.kappa, inflow)
