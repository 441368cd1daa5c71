"""A Heston index with a scale λ(t), under any scheme: Andersen (2007), section 6.2.

The index's martingale M follows dM/M = λ √v dW. While λ is constant, λ²v is a Heston variance too,
with λ²θ and λσ in place of θ and σ. So the run's scheme steps that model, and needs to know nothing
of the scale.

The rows of `path` [row, step, path] are ln M, the step's value for ∫λ²v, and λ²v. The last is
converted only where λ changes, so its rounding does not depend on how many steps are taken at once.
Where λ is 0 the index stands still, and the row holds v itself.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import HestonStepper


class ScaledIndex(HestonStepper):
    """Steps a Heston index with a scale, by the stepper that `unscaled` makes for one without."""

    def __init__(
        self, component: Heston, period: Period, unscaled: Callable[[Heston, Period], HestonStepper]
    ) -> None:
        super().__init__(component, period)
        self.scale, self.floor = component.volatility_scale(), component.variance_floor
        self.scheme = unscaled(component.rescaled(float(self._unit(period.inside))), period)
        self.extra_normals = self.scheme.extra_normals
        self.corrected = getattr(self.scheme, "corrected", True)

    def _unit(self, times: ArrayLike) -> Array:
        """Return the factor whose square multiplies v in the state, in the steps at these times."""
        factors = self.scale.by_time(times)
        return np.where(factors > 0, factors, 1.0)

    @override
    def start(self) -> list[float]:
        return self.scheme.start()

    @override
    def shocks(self) -> tuple[Array, Array]:
        return self.scheme.shocks()

    @override
    def unfollowed_drivers(self) -> tuple[str, ...]:
        return self.scheme.unfollowed_drivers()

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        now = self.period.inside
        if noise.first_step == self.period.steps.start:
            path[2, 0] *= (self._unit(now) / self._unit(now - self.dt)) ** 2
        self.scheme.advance(path, noise)
        if not self.scale.at(now):
            path[0, 1:], path[1, 1:] = path[0, 0], 0.0

    @override
    def martingale(self, state: Array) -> Array:
        return self.scheme.martingale(state)

    @override
    def factors(self, state: Array) -> list[Array]:
        """Return v. The state at each date has the scale of the step that led to it."""
        units = self._unit(self.period.run.times - self.dt / 2)
        (scaled,) = self.scheme.factors(state)
        # The division can round a variance that is on its floor to just below it.
        return [np.maximum(scaled / units[:, None] ** 2, self.floor)]
