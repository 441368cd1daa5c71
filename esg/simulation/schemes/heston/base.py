"""What all Heston schemes share.

A scheme moves an index's martingale M, with dM/M = √v dW, and the engine adds the rates. The
variance follows dv = κ(θ − v) dt + σ √v dW_v, and ρ is the correlation of W with W_v. A step is Δ
years long, and a prime marks a value at its end.

The rows of the state are (ln M, J, v), J being the step's value for ∫v. The rows of the shocks are
the independent standard normals Z_v and Z⊥, from W = ρ W_v + √(1 − ρ²) W⊥. Most schemes find v′ and
J first, and then (Broadie and Kaya, 2006)

    ln M′ = ln M + (ρ/σ)(v′ − v − κθΔ + κJ) − J/2 + √((1 − ρ²) J) Z⊥.

Where v′ and J are approximate, M drifts. A martingale correction adds to ln M′ what restores
E[M′] = M.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from typing_extensions import override

from esg.errors import InputError, warn
from esg.io.spec import Spec
from esg.models.indices.heston import Heston
from esg.models.square_root import Piece, decayed_time
from esg.numerics.arrays import Array
from esg.scenarios.run import MAX_STEPS
from esg.simulation.engine.stepper import IndexStepper, Noise, Period

# In years. Past a month, a scheme without a martingale correction leaks visibly.
LONGEST_UNCORRECTED = 1 / 12


class Transition(NamedTuple):
    """The law of v′ given v: `scale` times a non-central chi-square."""

    kept: float  # exp(−κΔ); the non-centrality is kept · v / scale
    inflow: float  # θ(1 − exp(−κΔ)); the mean is kept · v + inflow
    scale: float  # σ²(1 − exp(−κΔ))/4κ; the variance is 2 · scale · (2 · mean − inflow)
    degrees: float  # 4κθ/σ²

    @classmethod
    def of(cls, model: Heston | Piece, dt: float) -> "Transition":
        """Return the law over a step of `dt` years, for a model with constant parameters."""
        decayed = float(decayed_time(model.kappa, dt))
        inflow, scale = model.kappa * model.theta * decayed, model.sigma**2 * decayed / 4
        return cls(math.exp(-model.kappa * dt), inflow, scale, inflow / scale)


class HestonStepper(IndexStepper):
    """The state and the shocks of a Heston index, with the means of v and ∫v at each step."""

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

    @override
    def start(self) -> list[float]:
        return [0.0, 0.0, self.component.v0]

    @override
    def shocks(self) -> tuple[Array, Array]:
        rho = self.component.rho
        complement = math.sqrt(1 - rho**2)
        orthogonal = [1 / complement, -rho / complement] if complement > 1e-6 else [0.0, 0.0]
        # The drivers are (W, W_v), so Z_v = ΔW_v/√Δ and Z⊥ = (ΔW − ρ ΔW_v)/√((1 − ρ²) Δ).
        return np.zeros((2, 2)), np.array([[0.0, 1.0], orthogonal]) / math.sqrt(self.dt)

    @override
    def martingale(self, state: Array) -> Array:
        # A displaced index is (1 + shift) M − shift, which is a martingale from 1 too.
        values, shift = super().martingale(state), self.component.displacement
        return values + shift * (values - 1) if shift else values

    @override
    def factors(self, state: Array) -> list[Array]:
        """Return the variance that the index feels. Under euler and ijk, v can be below 0."""
        return [np.maximum(state[2], 0.0)]

    def rows(self, table: np.ndarray, noise: Noise) -> np.ndarray:
        """Return the rows, of a table by step of the period, for the steps that `noise` covers."""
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
        """Tell whether E[M′] is finite, from every v, over a step of this length."""
        return True

    def check_step(self) -> None:
        """Refuse a step at which the index has no finite mean, and warn where it drifts."""
        run = self.period.run
        if self.has_finite_mean(self.dt):
            if not self.corrected and self.dt > LONGEST_UNCORRECTED * (1 + 1e-6):
                warn(
                    f"the scheme {run.scheme} has no martingale correction, and at steps of "
                    f"{self.dt:.3g} years a deflated index can drift by several percent; use "
                    "qe-m, or steps_per_year = 12 or more"
                )
            return
        # Find a number of steps for each output date that would do, for the message.
        parts = run.steps_per_output
        while parts < MAX_STEPS and not self.has_finite_mean(float(run.times[1]) / parts):
            parts += 1 + parts // 100
        raise InputError(
            f"no martingale correction exists for {run.scheme} at rho = {self.component.rho:g}, "
            f"sigma = {self.component.sigma:g} and steps of {self.dt:g} years, as the index "
            f"would have an infinite mean; use steps_per_year = {parts * run.outputs_per_year:g} "
            "or more"
        )
