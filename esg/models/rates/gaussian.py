"""The built-in short-rate models."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from esg.errors import InputError
from esg.io.spec import NonNegative, Rho, in_decimals
from esg.models.component import pair_correlation
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array

MAX_RATE_VOLATILITY = 0.5

RateVolatility = Annotated[
    NonNegative, in_decimals(MAX_RATE_VOLATILITY, "a rate volatility is a decimal, 0.008 for 80 bp")
]
MeanReversion = Annotated[NonNegative, Field(le=1000)]


class Deterministic(GaussianRates):
    """r(t) is today's forward rate."""

    model: str = "deterministic"

    def drivers(self) -> tuple[str, ...]:
        return ()

    def factors(self) -> tuple[str, ...]:
        return ()

    def weights(self) -> Array:
        return np.zeros(0)

    def drift(self) -> Array:
        return np.zeros((0, 0))

    def loadings(self) -> Array:
        return np.zeros((0, 0))


class HullWhite(GaussianRates):
    """dr = (ϑ(t) − a r) dt + σ_r dW_r. The factor is x = r − φ."""

    model: str = "hull-white"
    a: MeanReversion
    sigma_r: RateVolatility

    def drivers(self) -> tuple[str, ...]:
        return ("r",)

    def factors(self) -> tuple[str, ...]:
        return ("x",)

    def weights(self) -> Array:
        return np.ones(1)

    def drift(self) -> Array:
        return np.array([[-self.a]])

    def loadings(self) -> Array:
        return np.array([[self.sigma_r]])


class _TwoFactors(GaussianRates):
    a: MeanReversion
    b: MeanReversion
    rho: Rho

    def own_correlation(self) -> Array:
        return pair_correlation(self.rho)


class HullWhite2F(_TwoFactors):
    """dr = (ϑ(t) + u − a r) dt + σ_r dW_r, du = −b u dt + σ_u dW_u. Factors: x = r − φ, and u."""

    model: str = "hull-white-2f"
    sigma_r: RateVolatility
    sigma_u: RateVolatility

    def drivers(self) -> tuple[str, ...]:
        return ("r", "u")

    def factors(self) -> tuple[str, ...]:
        return ("x", "u")

    def weights(self) -> Array:
        return np.array([1.0, 0.0])

    def drift(self) -> Array:
        return np.array([[-self.a, 1.0], [0.0, -self.b]])

    def loadings(self) -> Array:
        return np.diag([self.sigma_r, self.sigma_u])

    def to_g2(self) -> tuple["G2", Array]:
        """The same rates as G2++, by y = u/(a − b) and x = r − φ − y.

        The matrix M has (W_x, W_y) = M (W_r, W_u), and maps correlations with other drivers too.
        """
        if self.a == self.b:
            raise InputError("hull-white-2f with a = b has no G2++ form")
        y = self.sigma_u / (self.a - self.b)
        sigmas, rho, drivers = _unit_drivers(np.array([[self.sigma_r, -y], [0.0, y]]), self.rho)
        keys = {"curve": self.curve, "a": self.a, "b": self.b, "rho": rho}
        return G2.parse({**keys, "sigma_x": sigmas[0], "sigma_y": sigmas[1]}), drivers


class G2(_TwoFactors):
    """r = φ(t) + x + y, dx = −a x dt + σ_x dW_x, dy = −b y dt + σ_y dW_y."""

    model: str = "g2++"
    sigma_x: RateVolatility
    sigma_y: RateVolatility

    def drivers(self) -> tuple[str, ...]:
        return ("x", "y")

    def factors(self) -> tuple[str, ...]:
        return ("x", "y")

    def weights(self) -> Array:
        return np.ones(2)

    def drift(self) -> Array:
        return np.diag([-self.a, -self.b])

    def loadings(self) -> Array:
        return np.diag([self.sigma_x, self.sigma_y])

    def to_hull_white(self) -> tuple[HullWhite2F, Array]:
        """The same rates as two-factor Hull-White, and M with (W_r, W_u) = M (W_x, W_y)."""
        loadings = np.array([[self.sigma_x, self.sigma_y], [0.0, (self.a - self.b) * self.sigma_y]])
        sigmas, rho, drivers = _unit_drivers(loadings, self.rho)
        keys = {"curve": self.curve, "a": self.a, "b": self.b, "rho": rho}
        return HullWhite2F.parse({**keys, "sigma_r": sigmas[0], "sigma_u": sigmas[1]}), drivers


def _unit_drivers(loadings: Array, rho: float) -> tuple[list[float], float, Array]:
    """Write two mixtures of Brownian motions as volatilities times new, correlated ones."""
    own = pair_correlation(rho)
    sigmas = [math.sqrt(max(row @ own @ row, 0.0)) for row in loadings]
    drivers = np.array([loadings[i] / sigmas[i] if sigmas[i] else np.eye(2)[i] for i in range(2)])
    # Only rounding can take the new correlation past ±1.
    return sigmas, float(np.clip(drivers[0] @ own @ drivers[1], -1, 1)), drivers
