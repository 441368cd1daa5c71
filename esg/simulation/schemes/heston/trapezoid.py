"""What the schemes share that take ∫v from the two ends of a step: Andersen (2007), section 4.

Such a scheme draws v′ in its own way. The step of ln M is then linear in v and v′, with constants
that are worked out once for each step and kept in a table.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′. The
rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's value
for ∫v; and v. ρ is the correlation of the index with its variance, and Z⊥ is a normal that is
independent of v′. Then

    ln M′ = ln M + K₀ + K₁ v + K₂ v′ + √((1 − ρ²) J) Z⊥.

The mean of M′/M depends on v′ through exp(A v′). A, called the tilt, is K₂ plus (1 − ρ²)/2 times
the weight of v′ in J. So the martingale correction sets K₀ to 0 and K₁ to −(1 − ρ²)/2 times the
weight of v in J, and takes ln E[exp(A v′) | v] from ln M′.
"""

import math

import numpy as np
from typing_extensions import override

from esg.errors import warn
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, inline, kernel
from esg.numerics.intrinsics import fma
from esg.simulation.engine.stepper import Period
from esg.simulation.schemes.heston.base import HestonScheme, Transition

# In κΔ. The trapezoid's variance of ∫√v dW_v is 4% too high at 3, and 33% at 6.
LONGEST_TRAPEZOID = 2.5


class TrapezoidScheme(HestonScheme):
    """Schemes with J = ω Δ (γ₁ v + γ₂ v′): Andersen (2007), equations 32 to 36.

    The weight ω makes the mean of J exact. Without it, the rule's error on the mean path of v
    is multiplied by ρ/σ, and ruins a model with a small σ. When v0 = θ it is 1, as in the paper.
    A `corrected` one has the martingale correction of his proposition 7.
    """

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        first, second = self.gammas()
        rule = self.dt * (first * self.mean_variance[:-1] + second * self.mean_variance[1:])
        weight = np.divide(self.mean_integral, rule, out=np.ones_like(rule), where=rule > 1e-300)
        before, after = weight * self.dt * first, weight * self.dt * second
        model, rho_over_sigma = self.component, self.component.rho / self.component.sigma
        k2 = rho_over_sigma + after * (rho_over_sigma * model.kappa - 0.5)
        if self.corrected:
            k0, k1 = np.zeros_like(weight), -0.5 * (1 - model.rho**2) * before
        else:
            k0 = np.full_like(weight, -rho_over_sigma * model.kappa * model.theta * self.dt)
            k1 = -rho_over_sigma + before * (rho_over_sigma * model.kappa - 0.5)
        orthogonal_share = np.full_like(weight, 1 - model.rho**2)
        self.weight = float(weight.max())
        # One row a step, for `index_terms`.
        self.table = np.column_stack(
            [before, after, k0, k1, k2, orthogonal_share, k2 + orthogonal_share * after / 2]
        )

    def gammas(self) -> tuple[float, float]:
        """Return γ₁ and γ₂, the weights in J of the variance at a step's start and end."""
        return 0.5, 0.5

    @override
    def check_step(self) -> None:
        super().check_step()
        kappa, scheme = self.component.kappa, self.period.run.scheme
        if kappa * self.dt > LONGEST_TRAPEZOID:
            warn(
                f"kappa × step is {kappa * self.dt:.3g}, at which {scheme} gives the index too "
                f"much variance; use steps_per_year = {math.ceil(kappa)} or more"
            )

    def largest_scale(self, transition: Transition) -> float:
        """Return the least c such that E[exp(A v′)] is finite, from every v, whenever A c < 1."""
        return 2 * transition.scale

    @override
    def has_finite_mean(self, dt: float) -> bool:
        model = self.component
        # The mean is finite if E[exp(A v′)] is. The table has A for the run's own step; for any
        # other, A is estimated with the largest ω of this one, or with 1 if that is more.
        after = self.gammas()[1] * dt * max(self.weight, 1.0)
        tilt = model.rho / model.sigma * (1 + model.kappa * after) - after * model.rho**2 / 2
        if dt == self.dt:
            tilt = float(self.table[:, -1].max())
        return tilt * self.largest_scale(Transition.of(model, dt)) < 1


IndexTerms = tuple[float, float, float, float, float, float, float]


@inline
def index_terms(table: Array, k: int) -> IndexTerms:
    """Return step k's row of a trapezoid scheme's table as scalars, which stay in registers.

    They are the weights of v and v′ in J; K₀, K₁ and K₂; 1 − ρ²; and the tilt A.
    """
    row = table[k]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6]


@inline
def index_move(terms: IndexTerms, v: float, v_next: float, z: float) -> tuple[float, float]:
    """Return the change in ln M over one step, and J, given the orthogonal normal z.

    A corrected scheme subtracts ln E[exp(A v′) | v] from that change.
    """
    before, after, k0, k1, k2, orthogonal_share, _ = terms
    integral = fma(before, v, after * v_next)
    return fma(math.sqrt(orthogonal_share * integral), z, fma(k2, v_next, fma(k1, v, k0))), integral


class ChiSquareScheme(TrapezoidScheme):
    """Schemes that draw v′ from its true law, whose ln E[exp(A v′) | v] is linear in v.

    So the martingale correction is folded into the table, and `index_move` is all they need.

    With the fields of `Transition`, and g = 1 − 2A · scale, that logarithm is
    A · kept · v/g − (degrees/2) ln g. These two terms are taken from K₁ v and K₀.
    """

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        self.check_step()
        law, tilt = self.transition, self.table[:, -1]
        self.table[:, 2] += law.degrees / 2 * np.log1p(-2 * tilt * law.scale)
        self.table[:, 3] -= tilt * law.kept / (1 - 2 * tilt * law.scale)


@kernel
def index_steps(path: Array, normals: Array, table: Array, with_correction: bool) -> None:
    """Fill ln M and J, in a path whose variance is filled already.

    With `with_correction`, the row of ln M comes in holding ln E[exp(A v′) | v] for each step.
    """
    for k in in_turn(table.shape[0]):
        terms, z = index_terms(table, k), normals[k]
        logs, before, integrals = path[0, k + 1], path[0, k], path[1, k + 1]
        variances, following = path[2, k], path[2, k + 1]
        if not with_correction:
            logs[:] = 0.0
        for i in range(z.size):
            move, integrals[i] = index_move(terms, variances[i], following[i], z[i])
            logs[i] = before[i] + move - logs[i]
