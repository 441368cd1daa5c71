"""What all Heston schemes share.

The state is (ln M, J, v), J being the step's value for ∫v. The shocks are Z_v and Z⊥, from
W = ρ W_v + √(1 − ρ²) W⊥. A scheme maps Z_v to v′ and J, and then (Broadie and Kaya, 2006)

    ln M′ = ln M + (ρ/σ)(v′ − v − κθΔ + κJ) − J/2 + √((1 − ρ²) J) Z⊥.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from esg.errors import InputError, warn
from esg.io.spec import Spec
from esg.models.indices.heston import Heston, decayed_time
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline
from esg.numerics.intrinsics import fma
from esg.scenarios.run import MAX_STEPS
from esg.simulation.engine.stepper import IndexStepper, Noise, Period

# Below this, dividing by σ loses more to rounding than leaving σ out changes.
NEGLIGIBLE_SIGMA = 1e-7
# In κΔ. The trapezoid's variance of ∫√v dW_v is 4% too high at 3, and 33% at 6.
LONGEST_TRAPEZOID = 2.5
LONGEST_UNCORRECTED = 1 / 12  # in years


class Transition(NamedTuple):
    """The law of v′ given v: `scale` times a non-central chi-square."""

    kept: float  # exp(−κΔ); the non-centrality is kept · v / scale
    inflow: float  # θ(1 − exp(−κΔ)); the mean is kept · v + inflow
    scale: float  # σ²(1 − exp(−κΔ))/4κ; the variance is 2 · scale · (2 · mean − inflow)
    degrees: float  # 4κθ/σ²

    @classmethod
    def of(cls, model: Heston, dt: float) -> "Transition":
        decayed = float(decayed_time(model.kappa, dt))
        inflow, scale = model.kappa * model.theta * decayed, model.sigma**2 * decayed / 4
        return cls(math.exp(-model.kappa * dt), inflow, scale, inflow / scale)


class HestonStepper(IndexStepper):
    component: Heston

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        model = self.component
        times = np.arange(period.steps.start, period.steps.stop + 1) * self.dt
        self.mean_variance = component.variance_moments(times)[0]
        decayed = float(decayed_time(model.kappa, self.dt))
        self.mean_integral = self.mean_variance[:-1] * decayed + model.theta * max(
            self.dt - decayed, 0.0
        )

    def start(self) -> list[float]:
        return [0.0, 0.0, self.component.v0]

    def shocks(self) -> tuple[Array, Array]:
        rho = self.component.rho
        rest = math.sqrt(1 - rho**2)
        orthogonal = [1 / rest, -rho / rest] if rest > 1e-6 else [0.0, 0.0]
        return np.zeros((2, 2)), np.array([[0.0, 1.0], orthogonal]) / math.sqrt(self.dt)

    def martingale(self, state: Array) -> Array:
        values, shift = super().martingale(state), self.component.displacement
        return values + shift * (values - 1) if shift else values

    def factors(self, state: Array) -> list[Array]:
        """The variance that the index feels: in Euler's kind of scheme the state can be below 0."""
        return [np.maximum(state[2], 0.0)]

    def rows(self, table: np.ndarray, noise: Noise) -> np.ndarray:
        """The rows of a table by step of the period that belong to the steps in hand."""
        first = noise.first_step - self.period.steps.start
        return table[first : first + noise.shocks.shape[1]]


class HestonScheme(HestonStepper):
    """A scheme that a run can name. `Options` are the keys of its `scheme_options`."""

    Options: ClassVar[type[Spec]] = Spec
    corrected = True  # whether M is a martingale from step to step

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        self.options: Any = self.Options.parse(period.run.scheme_options)
        self.transition = Transition.of(self.component, self.dt)

    def has_finite_mean(self, dt: float) -> bool:
        """Whether E[M′] is finite, from every v, over a step of this length."""
        return True

    def check_step(self) -> None:
        run = self.period.run
        if self.has_finite_mean(self.dt):
            if not self.corrected and self.dt > LONGEST_UNCORRECTED * (1 + 1e-6):
                warn(
                    f"the scheme {run.scheme} has no martingale correction, and at steps of "
                    f"{self.dt:.3g} years a deflated index can drift by percents; use qe-m, or "
                    "steps_per_year = 12 or more"
                )
            return
        parts = run.steps_per_output
        while parts < MAX_STEPS and not self.has_finite_mean(float(run.times[1]) / parts):
            parts += 1 + parts // 100
        raise InputError(
            f"no martingale correction exists for {run.scheme} at rho = {self.component.rho:g}, "
            f"sigma = {self.component.sigma:g} and steps of {self.dt:g} years, as the index "
            f"would have an infinite mean; use steps_per_year = {parts * run.outputs_per_year:g} "
            "or more"
        )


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
        model, lever = self.component, self.component.rho / self.component.sigma
        k2 = lever + after * (lever * model.kappa - 0.5)
        if self.corrected:
            k0, k1 = np.zeros_like(weight), -0.5 * (1 - model.rho**2) * before
        else:
            k0 = np.full_like(weight, -lever * model.kappa * model.theta * self.dt)
            k1 = -lever + before * (lever * model.kappa - 0.5)
        rest = np.full_like(weight, 1 - model.rho**2)
        self.weight = float(weight.max())
        # One row a step, for `index_terms`.
        self.table = np.column_stack([before, after, k0, k1, k2, rest, k2 + rest * after / 2])

    def gammas(self) -> tuple[float, float]:
        return 0.5, 0.5

    def check_step(self) -> None:
        super().check_step()
        kappa, scheme = self.component.kappa, self.period.run.scheme
        if kappa * self.dt > LONGEST_TRAPEZOID:
            warn(
                f"kappa × step is {kappa * self.dt:.3g}, at which {scheme} gives the index too "
                f"much variance; use steps_per_year = {math.ceil(kappa)} or more"
            )

    def largest_scale(self, transition: Transition) -> float:
        """The least c such that E[exp(A v′)] is finite, from every v, whenever A c < 1."""
        return 2 * transition.scale

    def has_finite_mean(self, dt: float) -> bool:
        model = self.component
        after = self.gammas()[1] * dt * max(self.weight, 1.0)
        tilt = model.rho / model.sigma * (1 + model.kappa * after) - after * model.rho**2 / 2
        if dt == self.dt:
            tilt = float(self.table[:, -1].max())
        return tilt * self.largest_scale(Transition.of(model, dt)) < 1


IndexTerms = tuple[float, float, float, float, float, float, float]


@inline
def index_terms(table: Array, k: int) -> IndexTerms:
    """Step k's row as scalars, which stay in registers. The last is Andersen's A."""
    row = table[k]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6]


@inline
def index_move(terms: IndexTerms, v: float, v_next: float, z: float) -> tuple[float, float]:
    """The change in ln M, and J. A corrected scheme subtracts ln E[exp(A v′) | v] from it."""
    before, after, k0, k1, k2, rest, _ = terms
    integral = fma(before, v, after * v_next)
    return fma(math.sqrt(rest * integral), z, fma(k2, v_next, fma(k1, v, k0))), integral


class ChiSquareScheme(TrapezoidScheme):
    """Schemes that draw v′ from its true law, whose ln E[exp(A v′) | v] is linear in v.

    So the martingale correction is folded into the table, and `index_move` is all they need.
    """

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        self.check_step()
        law, tilt = self.transition, self.table[:, -1]
        self.table[:, 2] += law.degrees / 2 * np.log1p(-2 * tilt * law.scale)
        self.table[:, 3] -= tilt * law.kept / (1 - 2 * tilt * law.scale)
