"""What the Taylor schemes share: their variance can go below 0, where it counts as 0."""

import math
from typing import NamedTuple

from esg.simulation.schemes.heston.base import HestonScheme


class Increments(NamedTuple):
    dt: float
    pull: float  # κΔ
    inflow: float  # κθΔ
    sigma: float
    rho: float
    rest: float  # √(1 − ρ²)


class SignedScheme(HestonScheme):
    def increments(self) -> Increments:
        model, pull = self.component, self.component.kappa * self.dt
        rest = math.sqrt(1 - model.rho**2)
        return Increments(self.dt, pull, pull * model.theta, model.sigma, model.rho, rest)
