"""Jumps in the log price, which can be laid over any index model, and in a Heston variance."""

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
VARIANCE_JUMP_RANGES = (
    ParameterRange(
        "intensity", 0.0, 10.0, (0.05, 1.0), table=("variance_jumps",), shapes_smile=True
    ),
    ParameterRange(
        "mean",
        0.0,
        1.0,
        (0.01, 0.1),
        table=("variance_jumps",),
        volatility_power=2,
        shapes_smile=True,
    ),
)

Intensity = Annotated[NonNegative, Field(le=100)]


class VarianceJumps(Spec):
    """Poisson arrivals of exponential jumps in a variance, independent of all else."""

    intensity: Intensity = Field(description="The expected number of jumps a year.")
    mean: Annotated[NonNegative, in_decimals(4, "a variance is a decimal, 0.04 for (20%)²")] = (
        Field(description="The mean size of one jump in the variance.")
    )


class Jumps(Spec):
    """Poisson arrivals of normal jumps in the log price, independent of all else: Merton (1976)."""

    intensity: Intensity = Field(description="The expected number of jumps a year.")
    mean: Annotated[Number, Field(ge=-5, le=5)] = Field(
        description="The mean of one jump in the log price."
    )
    volatility: Volatility = Field(
        description="The standard deviation of one jump in the log price."
    )

    def compensator(self) -> float:
        """Return the drift a year that is taken off the log to keep the price a martingale."""
        return self.intensity * math.expm1(self.mean + self.volatility**2 / 2)

    def log_drift(self) -> float:
        """Return what the compensated jumps add to the mean of the log price in a year."""
        return self.intensity * self.mean - self.compensator()

    def log_variance(self) -> float:
        """Return what the jumps add to the variance of the log price in a year."""
        return self.intensity * (self.mean**2 + self.volatility**2)
