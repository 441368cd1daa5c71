"""Cheyette rates as their swaption formula and their penalties see them."""

from typing import Protocol, Self

from esg.models.rates.gaussian import G2
from esg.models.scale import Scale


class CheyetteKeys(Protocol):
    """The keys of `esg.models.rates.cheyette.Cheyette`, and the simpler models within it."""

    a: float
    b: float
    sigma_x: float
    sigma_y: float
    rho: float
    kappa: float
    sigma_v: float
    rho_x: float
    rho_y: float

    def volatility_scale(self) -> Scale:
        """Return the factor g(t) on the volatilities."""

    def gaussian_part(self) -> G2:
        """Return G2++ with the same keys."""

    def with_certain_variance(self) -> Self:
        """Return a copy with a `sigma_v` of 0."""
