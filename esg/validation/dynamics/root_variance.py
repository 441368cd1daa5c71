"""The moments of √v, on which all covariances with a stochastic-volatility index depend.

A driver is one of the model's Brownian motions. Each enters its component as g dW, where g is √v
for a component with the variance v, which may be constant, and 1 for rates. Two such terms, whose
drivers have the correlation ρ, have the covariance ρ E[g g′] dt. E g and E g² are known exactly.
Between two different random variances E[g g′] has no closed form, and is approximated as

    E g · E g′ + c · sd(g) · sd(g′),

where c is half of the correlation between the drivers of the two variances. A component's scale is
not part of g.

The driver of a variance with a floor f has g² = v − f in its own variance and in its covariance
with its index, and g = (v − f)/√v in its covariances with other components.
"""

import numpy as np

from esg.models.model import Model
from esg.models.square_root import SquareRootProcess
from esg.numerics.arrays import Array
from esg.validation.dynamics.allowances import ROOT

_TIMES_AT_ONCE = 2048  # bounds the memory of the integral for E √v


class DriverVolatilities:
    """The moments of each driver's volatility g at some times, as arrays [time, driver].

    Given a `step` in years, they err towards the most that a scheme with such steps is allowed.
    With a step of 0 they are those of the equations themselves.

    With a step, E √v of a random variance is that of v averaged over the step, raised by the share
    ROOT, and c is the whole correlation, or 0 if that is negative. `mean`, `square` and `deviation`
    hold E g, E g² and sd(g).
    """

    def __init__(self, model: Model, times: Array, step: float) -> None:
        drivers = model.drivers()
        self.stepped = step > 0
        self.mean = np.ones((len(times), len(drivers)))
        self.square = np.ones_like(self.mean)
        self.deviation = np.zeros_like(self.mean)
        self.owners = np.arange(len(drivers))  # each one's component, by its last driver
        for name, component in model.components().items():
            process, volatility = component.variance_process(), component.constant_volatility()
            if process is not None:
                variance = process.moments(times)[0]
            elif volatility is not None:
                variance = np.full(len(times), volatility**2)
            else:
                continue
            positions = [drivers.index(driver) for driver in model.drivers_of(name)]
            root = np.sqrt(variance)
            if process is not None and process.is_random:
                chunks = np.array_split(times, len(times) // _TIMES_AT_ONCE + 1)
                root = np.concatenate([process.mean_root(chunk, step) for chunk in chunks])
                self.deviation[:, positions] = np.sqrt(np.maximum(variance - root**2, 0.0))[:, None]
                if self.stepped:
                    root *= 1 + ROOT
            self.mean[:, positions] = root[:, None]
            self.square[:, positions] = variance[:, None]
            self.owners[positions] = positions[-1]
            if process is not None and process.floor and process.is_random:
                self._enter_floor(process, positions[-1], times, step)

    def _enter_floor(
        self, process: SquareRootProcess, driver: int, times: Array, step: float
    ) -> None:
        """Replace the moments of the driver of a variance that has a floor."""
        chunks = np.array_split(times, len(times) // _TIMES_AT_ONCE + 1)
        mean, deviation = np.hstack([process.excess_over_root(chunk, step) for chunk in chunks])
        self.mean[:, driver] = mean * (1 + ROOT) if self.stepped else mean
        self.deviation[:, driver] = deviation
        self.square[:, driver] -= process.floor

    def covariance(self, at: slice, correlation: Array) -> Array:
        """Return C ∘ E[g gᵀ] at some of the times, as [time, driver, driver], for correlation C.

        The product ∘ is taken entry by entry. Two drivers of one component share their g, so they
        get E g², which is the lesser of the two under a floor.
        """
        mean, deviation = self.mean[at, None], self.deviation[at, None]
        # Two roots are correlated like their variances' drivers, but less so.
        of_roots = correlation[np.ix_(self.owners, self.owners)]
        of_roots = np.maximum(of_roots, 0.0) if self.stepped else of_roots / 2
        different_indices = np.maximum(mean.mT * mean + of_roots * deviation.mT * deviation, 0.0)
        same_index = self.owners[:, None] == self.owners
        square = np.minimum(self.square[at, None], self.square[at, :, None])
        return correlation * np.where(same_index, square, different_indices)
