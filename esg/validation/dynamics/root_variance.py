"""The moments of √v, on which all covariances with a stochastic-volatility index depend.

Each driver dW enters its component as g dW, where g is √v for an index and 1 for rates. Two such
terms have the covariance ρ E[g g′] dt. E g and E g² are known exactly. Between two different random
variances E[g g′] has no closed form, and is approximated from their correlation.
"""

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.validation.dynamics.allowances import ROOT

_TIMES_AT_ONCE = 2048  # bounds the memory of the integral for E √v


class DriverVolatilities:
    """The moments of each driver's volatility g at some times, as arrays [time, driver].

    Given a `step` in years, they err towards the most that a scheme with such steps is allowed.
    With a step of 0 they are those of the equations themselves.
    """

    def __init__(self, model: Model, times: Array, step: float) -> None:
        drivers = model.drivers()
        self.stepped = step > 0
        self.mean = np.ones((len(times), len(drivers)))
        self.square = np.ones_like(self.mean)
        self.deviation = np.zeros_like(self.mean)
        self.owners = np.arange(len(drivers))  # for each driver, the last of its own index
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

    def covariance(self, at: slice, correlation: Array) -> Array:
        """Return C ∘ E[g gᵀ] at some of the times, as [time, driver, driver], for correlation C."""
        mean, deviation = self.mean[at, None], self.deviation[at, None]
        # Two roots are correlated like their variances' drivers, but less so.
        of_roots = correlation[np.ix_(self.owners, self.owners)]
        of_roots = np.maximum(of_roots, 0.0) if self.stepped else of_roots / 2
        different_indices = np.maximum(mean.mT * mean + of_roots * deviation.mT * deviation, 0.0)
        same_index = self.owners[:, None] == self.owners
        return correlation * np.where(same_index, self.square[at, None], different_indices)
