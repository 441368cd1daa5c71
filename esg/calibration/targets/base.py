"""What every set of quotes offers to a fit, be they volatilities or spreads."""

from dataclasses import dataclass

import numpy as np

from esg.market.quotes.common import Mask, Quotes
from esg.numerics.arrays import Array


@dataclass(frozen=True)
class Scale:
    """How quotes are shown, and the RMS error past which a fit is poor."""

    unit: str
    factor: float
    limit: float

    def show(self, value: float) -> str:
        return f"{value * self.factor:.{2 if self.unit == 'bp' else 3}f} {self.unit}"


@dataclass(frozen=True, kw_only=True)
class Target(Quotes):
    name: str  # of the component: "nominal", "USD.inflation", "USD.fx", "credit", an asset, …
    basis: str  # what was quoted, in words

    @property
    def quoted(self) -> Array:
        """The market's figures, in which errors are measured."""
        raise NotImplementedError

    @property
    def scale(self) -> Scale:
        raise NotImplementedError

    @property
    def emphasis(self) -> Array:
        """What each error is multiplied by in the search, but not in the reported RMS."""
        return np.ones(len(self))

    def rms(self, errors: Array, among: Mask | slice = slice(None)) -> float:
        return float(np.sqrt(np.average(errors[among] ** 2, weights=self.weight[among])))
