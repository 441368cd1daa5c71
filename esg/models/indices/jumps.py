"""Jumps in the log price, as in Merton (1976), which can be laid over any index model."""

import math
from typing import Annotated

from pydantic import Field

from esg.io.spec import NonNegative, Number, Spec, in_decimals
from esg.models.parameters import ParameterRange

MAX_VOLATILITY = 3.0  # a larger one is taken for a percentage, and refused

Volatility = Annotated[
    NonNegative, in_decimals(MAX_VOLATILITY, "a volatility is a decimal, 0.2 for 20%")
]

# Like those of the other keys, these bounds and starts are judgements.
JUMP_RANGES = (
    ParameterRange("intensity", 0.0, 10.0, (0.05, 1.0), table=("jumps",), shapes_smile=True),
    ParameterRange("mean", -1.0, 1.0, (-0.3, 0.05), table=("jumps",), shapes_smile=True),
    ParameterRange("volatility", 0.0, 1.0, (0.05, 0.3), table=("jumps",), shapes_smile=True),
)


class Jumps(Spec):
    """Poisson arrivals of normal jumps in the log price, independent of all else.

    `intensity` is the expected number of jumps a year. `mean` and `volatility` are the mean and the
    standard deviation of one jump in the log price.
    """

    intensity: Annotated[NonNegative, Field(le=100)]
    mean: Annotated[Number, Field(ge=-5, le=5)]
    volatility: Volatility

    def compensator(self) -> float:
        """Return the drift a year that is taken off the log to keep the price a martingale."""
        return self.intensity * math.expm1(self.mean + self.volatility**2 / 2)

    def log_drift(self) -> float:
        """Return what the compensated jumps add to the mean of the log price in a year."""
        return self.intensity * self.mean - self.compensator()

    def log_variance(self) -> float:
        """Return what the jumps add to the variance of the log price in a year."""
        return self.intensity * (self.mean**2 + self.volatility**2)
