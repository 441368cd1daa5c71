"""The mean of √v under Heston, on which all covariances with other components depend."""

import numpy as np

from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.indices.mean_root import mean_root
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.validation.dynamics.allowances import ROOT, has_random_variance, process

_AT_ONCE = 2048


class Roots:
    """The moments of each driver's volatility g, which is √v for an index and 1 for rates.

    Given a `step`, they err towards the most that a scheme with such steps is allowed.
    """

    def __init__(self, model: Model, times: Array, step: float) -> None:
        drivers, self.stepped = model.drivers(), step > 0
        self.mean, self.square = np.ones((2, len(times), len(drivers)))
        self.spread = np.zeros_like(self.mean)
        self.owners = np.arange(len(drivers))  # the last driver of the same index
        for name in model.components():
            index = process(model, name)
            if isinstance(index, Heston):
                variance = index.variance_moments(times)[0]
            elif isinstance(index, BlackScholes):
                variance = np.full(len(times), index.volatility**2)
            else:
                continue
            own, root = [drivers.index(d) for d in model.drivers_of(name)], np.sqrt(variance)
            if isinstance(index, Heston) and has_random_variance(index):
                chunks = np.array_split(times, len(times) // _AT_ONCE + 1)
                root = np.concatenate([mean_root(index, chunk, step) for chunk in chunks])
                self.spread[:, own] = np.sqrt(np.maximum(variance - root**2, 0.0))[:, None]
                root *= 1 + ROOT * self.stepped
            self.mean[:, own], self.square[:, own] = root[:, None], variance[:, None]
            self.owners[own] = own[-1]

    def covariance(self, at: slice, correlation: Array) -> Array:
        """C ∘ E[g gᵀ] at some of the times."""
        mean, spread = self.mean[at, None], self.spread[at, None]
        # Two roots are correlated like their variances' drivers, but less so.
        between = correlation[np.ix_(self.owners, self.owners)]
        between = np.maximum(between, 0.0) if self.stepped else between / 2
        apart = np.maximum(mean.mT * mean + between * spread.mT * spread, 0.0)
        together = self.owners[:, None] == self.owners
        return correlation * np.where(together, self.square[at, None], apart)
