"""What every equation of a model has in common."""

from typing import Self

import numpy as np

from esg.io.spec import Spec
from esg.numerics.arrays import Array


class Component(Spec):
    """The parameters of one equation, as one table of a model file. It holds no state."""

    model: str

    def drivers(self) -> tuple[str, ...]:
        """Its Brownian motions: "x" is known as NAME.x in a model, and "" as NAME."""
        raise NotImplementedError

    def own_correlation(self) -> Array:
        """The correlation matrix of its drivers."""
        return np.eye(len(self.drivers()))

    def breaks(self) -> tuple[float, ...]:
        """The times at which its parameters change."""
        return ()

    def at(self, t: float) -> Self:
        """The component with the constant parameters that hold just after time t."""
        return self


def pair_correlation(rho: float) -> Array:
    return np.array([[1.0, rho], [rho, 1.0]])
