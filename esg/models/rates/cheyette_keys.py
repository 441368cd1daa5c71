"""The keys of Cheyette rates, with their checks and the simpler models that lie within them.

`cheyette` has the equations. The swaption formula and the penalties of a fit need only this part.
"""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Rho, in_decimals
from esg.models.component import Scaled
from esg.models.correlation import is_valid
from esg.models.rates.base import RateModel
from esg.models.rates.gaussian import G2, MeanReversion, RateVolatility
from esg.numerics.arrays import Array

MAX_VOL_OF_VOL = 10  # a larger one is taken for a percentage, and refused

VolOfVol = Annotated[
    NonNegative, in_decimals(MAX_VOL_OF_VOL, "a vol-of-vol is a decimal, 1.5 for 150%")
]

_GAUSSIAN_KEYS = ("curve", "scale", "a", "b", "sigma_x", "sigma_y", "rho")


class CheyetteKeys(Scaled, RateModel):
    """The parameters of G2++, and of the square-root process that multiplies its variance."""

    a: MeanReversion = Field(description="The mean reversion of the factor x.")
    b: MeanReversion = Field(description="The mean reversion of the factor y.")
    sigma_x: RateVolatility = Field(description="The volatility of x, at a variance of 1.")
    sigma_y: RateVolatility = Field(description="The volatility of y, at a variance of 1.")
    rho: Rho = Field(description="The correlation of x with y.")
    kappa: MeanReversion = Field(description="How fast the variance reverts to 1.")
    sigma_v: VolOfVol = Field(description="The volatility of the variance. It curves the smile.")
    rho_x: Rho = Field(description="The correlation of the variance with x. It tilts the smile.")
    rho_y: Rho = Field(description="The correlation of the variance with y. It tilts the smile.")

    volatility_keys = ("sigma_x", "sigma_y")

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        """Refuse three correlations that no three Brownian motions can have."""
        if is_valid(self.own_correlation()):
            return self
        centre = self.rho * self.rho_x
        room = math.sqrt((1 - self.rho**2) * (1 - self.rho_x**2))
        raise InputError(
            f"rho = {self.rho:g}, rho_x = {self.rho_x:g} and rho_y = {self.rho_y:g} are impossible "
            "together, as their matrix is not positive semi-definite; with this rho and rho_x, "
            f"rho_y must lie between {centre - room:.4g} and {centre + room:.4g}"
        )

    @override
    def own_correlation(self) -> Array:
        return np.array(
            [
                [1.0, self.rho, self.rho_x],
                [self.rho, 1.0, self.rho_y],
                [self.rho_x, self.rho_y, 1.0],
            ]
        )

    @override
    def gaussian_part(self) -> G2:
        return G2.model_construct(**{key: getattr(self, key) for key in _GAUSSIAN_KEYS})

    @override
    def with_certain_variance(self) -> Self:
        return self.model_copy(update={"sigma_v": 0.0})
