"""The built-in short-rate models: deterministic rates, Hull-White in one and two factors, G2++.

Each gives the three matrices of `GaussianRates`, from which its bonds, its exact step and its
option prices follow. The two-factor models are the same rates in different coordinates, and can be
converted into each other.

Those are the drift A and the loadings B of the factors, dX = A X dt + B dW, and their weights h in
the short rate r = φ(t) + h·X. The functions φ and ϑ are not parameters: they follow from today's
curve. The key `scale` multiplies every σ by a factor that depends on time.
"""

import math
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Rho, in_decimals
from esg.models.component import Scaled, pair_correlation
from esg.models.parameters import ParameterRange, usual_ranges
from esg.models.rates.base import GaussianRates, HistoryKeys
from esg.numerics.arrays import Array

MAX_RATE_VOLATILITY = 0.5  # a larger one is taken for a percentage, and refused

RateVolatility = Annotated[
    NonNegative, in_decimals(MAX_RATE_VOLATILITY, "a rate volatility is a decimal, 0.008 for 80 bp")
]
MeanReversion = Annotated[NonNegative, Field(le=1000)]


class _ScaledRates(Scaled, GaussianRates):
    """Gaussian rates whose loadings are proportional to some keys, which `scale` multiplies."""

    @override
    def with_scaled_volatility(self, factor: float) -> Self:
        return self.with_scaled_keys(factor, *self.volatility_keys)

    @override
    def at(self, t: float) -> Self:
        if self.scale is None:
            return self
        return self.with_scaled_volatility(self.scale.at(t)).model_copy(update={"scale": None})


class Deterministic(_ScaledRates):
    """Rates without volatility: r(t) is today's forward rate."""

    model: str = "deterministic"

    @override
    def drivers(self) -> tuple[str, ...]:
        return ()

    @override
    def factors(self) -> tuple[str, ...]:
        return ()

    @override
    def weights(self) -> Array:
        return np.zeros(0)

    @override
    def drift(self) -> Array:
        return np.zeros((0, 0))

    @override
    def loadings(self) -> Array:
        return np.zeros((0, 0))


class HullWhite(_ScaledRates):
    """One factor: dr = (ϑ(t) − a r) dt + σ_r dW_r. The factor is x = r − φ."""

    model: str = "hull-white"
    a: MeanReversion = Field(description="The speed of mean reversion of the short rate, per year.")
    sigma_r: RateVolatility = Field(
        description="The normal volatility of the short rate: 0.01 is 100 bp a year."
    )

    volatility_keys = ("sigma_r",)

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("r",)

    @override
    def factors(self) -> tuple[str, ...]:
        return ("x",)

    @override
    def weights(self) -> Array:
        return np.ones(1)

    @override
    def drift(self) -> Array:
        return np.array([[-self.a]])

    @override
    def loadings(self) -> Array:
        return np.array([[self.sigma_r]])

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        return usual_ranges("a", "sigma_r") + self.scale_ranges()

    @override
    def history_keys(self) -> HistoryKeys:
        return HistoryKeys(("a",), ("sigma_r",))

    @override
    def zero_rate_loadings(self, terms: Array) -> Array:
        return _mean_decay(terms, self.a)


class _TwoFactors(_ScaledRates):
    """Two factors with the mean reversions a and b, whose drivers have the correlation rho."""

    a: MeanReversion = Field(
        description="The speed of mean reversion of the first factor, per year."
    )
    b: MeanReversion = Field(
        description="The speed of mean reversion of the second factor, per year."
    )
    rho: Rho = Field(description="The correlation between the two factors' drivers.")

    @override
    def own_correlation(self) -> Array:
        return pair_correlation(self.rho)

    @override
    def in_factor_order_of(self, given: Self) -> Self | None:
        if self.a == self.b or (given.a >= given.b) == (self.a >= self.b):
            return None
        try:
            return self._swapped()
        except InputError:  # with a close to b, the other form's volatilities are out of range
            return None

    def _swapped(self) -> Self:
        """Return the same rates with a and b swapped."""
        raise NotImplementedError


class HullWhite2F(_TwoFactors):
    """Two factors: dr = (ϑ(t) + u − a r) dt + σ_r dW_r and du = −b u dt + σ_u dW_u.

    The factors are x = r − φ, and u.
    """

    model: str = "hull-white-2f"
    sigma_r: RateVolatility = Field(description="The normal volatility of the short rate r.")
    sigma_u: RateVolatility = Field(
        description="The volatility of u, the random part of r's drift."
    )

    volatility_keys = ("sigma_r", "sigma_u")

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("r", "u")

    @override
    def factors(self) -> tuple[str, ...]:
        return ("x", "u")

    @override
    def weights(self) -> Array:
        return np.array([1.0, 0.0])

    @override
    def drift(self) -> Array:
        return np.array([[-self.a, 1.0], [0.0, -self.b]])

    @override
    def loadings(self) -> Array:
        return np.diag([self.sigma_r, self.sigma_u])

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        return _two_factor_ranges("sigma_r", "sigma_u") + self.scale_ranges()

    @override
    def history_keys(self) -> HistoryKeys:
        return HistoryKeys(("a", "b"), ("sigma_r", "sigma_u"), ("rho",))

    @override
    def zero_rate_loadings(self, terms: Array) -> Array:
        if abs(self.a - self.b) < 1e-4:  # the quotient below would lose four digits or more
            return super().zero_rate_loadings(terms)
        loadings = _mean_decay(terms, self.a, self.b)
        loadings[:, 1] = (loadings[:, 1] - loadings[:, 0]) / (self.a - self.b)
        return loadings

    def to_g2(self) -> tuple["G2", Array]:
        """Return the same rates as G2++, by y = u/(a − b) and x = r − φ − y, and a matrix M.

        M has (W_x, W_y) = M (W_r, W_u), and so maps correlations with other drivers too.
        """
        if self.a == self.b:
            raise InputError("hull-white-2f with a = b has no G2++ form")
        y = self.sigma_u / (self.a - self.b)
        sigmas, rho, drivers = _unit_drivers(np.array([[self.sigma_r, -y], [0.0, y]]), self.rho)
        keys = {"curve": self.curve, "scale": self.scale, "a": self.a, "b": self.b, "rho": rho}
        return G2.parse({**keys, "sigma_x": sigmas[0], "sigma_y": sigmas[1]}), drivers

    @override
    def _swapped(self) -> Self:
        swapped = self.to_g2()[0]._swapped().to_hull_white()[0]
        return self.model_copy(update=swapped.model_dump(exclude={"model", "curve", "scale"}))


class G2(_TwoFactors):
    """G2++: r = φ(t) + x + y, with dx = −a x dt + σ_x dW_x and dy = −b y dt + σ_y dW_y."""

    model: str = "g2++"
    sigma_x: RateVolatility = Field(
        description="The normal volatility of x: 0.01 is 100 bp a year."
    )
    sigma_y: RateVolatility = Field(description="The normal volatility of y.")

    volatility_keys = ("sigma_x", "sigma_y")

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("x", "y")

    @override
    def factors(self) -> tuple[str, ...]:
        return ("x", "y")

    @override
    def weights(self) -> Array:
        return np.ones(2)

    @override
    def drift(self) -> Array:
        return np.diag([-self.a, -self.b])

    @override
    def loadings(self) -> Array:
        return np.diag([self.sigma_x, self.sigma_y])

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        return _two_factor_ranges("sigma_x", "sigma_y") + self.scale_ranges()

    @override
    def history_keys(self) -> HistoryKeys:
        return HistoryKeys(("a", "b"), ("sigma_x", "sigma_y"), ("rho",), symmetric=True)

    @override
    def zero_rate_loadings(self, terms: Array) -> Array:
        return _mean_decay(terms, self.a, self.b)

    def to_hull_white(self) -> tuple[HullWhite2F, Array]:
        """Return the same rates as two-factor Hull-White, and M with (W_r, W_u) = M (W_x, W_y)."""
        loadings = np.array([[self.sigma_x, self.sigma_y], [0.0, (self.a - self.b) * self.sigma_y]])
        sigmas, rho, drivers = _unit_drivers(loadings, self.rho)
        keys = {"curve": self.curve, "scale": self.scale, "a": self.a, "b": self.b, "rho": rho}
        return HullWhite2F.parse({**keys, "sigma_r": sigmas[0], "sigma_u": sigmas[1]}), drivers

    @override
    def _swapped(self) -> Self:
        return self.replace(a=self.b, b=self.a, sigma_x=self.sigma_y, sigma_y=self.sigma_x)


def _two_factor_ranges(*volatility_keys: str) -> list[ParameterRange]:
    """Return the ranges of a, b, rho and the volatilities, none of which shapes a smile."""
    ranges = usual_ranges("a", "b", "rho", *volatility_keys)
    return [replace(usual, shapes_smile=False) for usual in ranges]


def _mean_decay(terms: Array, *reversions: float) -> Array:
    """Return (1 − exp(−a τ))/(a τ) as [term, mean reversion], which is 1 where a is 0."""
    exponents = np.outer(terms, reversions) + 1e-300
    return -np.expm1(-exponents) / exponents


def _unit_drivers(loadings: Array, rho: float) -> tuple[list[float], float, Array]:
    """Write two mixtures of Brownian motions as volatilities times new, correlated ones.

    Each row of `loadings` mixes two drivers whose correlation is `rho`. Return the two
    volatilities, the correlation of the new drivers, and the matrix that makes them of the old.
    """
    correlation = pair_correlation(rho)
    sigmas = [math.sqrt(max(row @ correlation @ row, 0.0)) for row in loadings]
    drivers = np.array([loadings[i] / sigmas[i] if sigmas[i] else np.eye(2)[i] for i in range(2)])
    # Only rounding can take the new correlation past ±1.
    return sigmas, float(np.clip(drivers[0] @ correlation @ drivers[1], -1, 1)), drivers
