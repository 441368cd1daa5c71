"""Assets and the price index: what they share, and the Black-Scholes model."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Positive, Spec, in_decimals
from esg.models.component import Component
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import exponential

MAX_VOLATILITY = 3.0

Volatility = Annotated[
    NonNegative, in_decimals(MAX_VOLATILITY, "a volatility is a decimal, 0.2 for 20%")
]


class Jumps(Spec):
    """Poisson arrivals of normal jumps in the log price, independent of all else."""

    intensity: Annotated[NonNegative, Field(le=100)]
    mean: Annotated[Number, Field(ge=-5, le=5)]
    volatility: Volatility

    def compensator(self) -> float:
        """The drift, per year, that keeps the price a martingale."""
        return self.intensity * math.expm1(self.mean + self.volatility**2 / 2)


MAX_YIELD = 0.5
Yield = Annotated[Number, Field(ge=-MAX_YIELD, le=MAX_YIELD)]


class Yields(Spec):
    """Continuous average yields to each term. The running yield is level between and past them."""

    terms: tuple[Positive, ...] = Field(min_length=1)
    rates: tuple[Yield, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.terms) != len(self.rates):
            raise InputError("give one rate for each term")
        if (np.diff(self.terms) <= 0).any():
            raise InputError("terms must rise, with none given twice")
        return self

    def integral(self, times: Array) -> Array:
        terms = np.array([0.0, *self.terms])
        paid = terms * [0.0, *self.rates]
        last = (paid[-1] - paid[-2]) / (terms[-1] - terms[-2])
        return np.interp(times, terms, paid) + last * np.maximum(times - terms[-1], 0.0)


def _dividends(value: Any) -> Any:
    """Each form is checked apart, so that an error speaks of the one that was given."""
    if isinstance(value, Mapping | Yields):
        return Yields.parse(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= MAX_YIELD:
        return value
    raise InputError(
        f"must be a decimal from -{MAX_YIELD} to {MAX_YIELD}, 0.02 for 2%, or a table of terms "
        f"and rates (got {value!r:.60})"
    )


DividendYield = Annotated[float | Yields, BeforeValidator(_dividends)]


class IndexModel(Component):
    """An asset, a price index or an exchange rate, described by a martingale M that starts at 1.

    An asset's total return is spot · M · exp(∫r), with the r of its currency. An exchange rate
    is spot · M · exp(∫(r − r_foreign)), and the price index is the one for real rates.
    """

    spot: Positive = 1.0
    dividend_yield: DividendYield = 0.0
    jumps: Jumps | None = None
    currency: str | None = None  # of an asset's spot and columns; None for home

    def drivers(self) -> tuple[str, ...]:
        return ("",)

    def factors(self) -> tuple[str, ...]:
        """The state variables that are saved beside the price, as NAME_factor."""
        return ()

    def kept(self, times: ArrayLike) -> Array:
        """The price over the total return: exp(−∫q) for the dividend yield q."""
        years, rate = np.asarray(times, float), self.dividend_yield
        paid = rate.integral(years) if isinstance(rate, Yields) else rate * years
        return exponential(-np.atleast_1d(paid)).reshape(years.shape)

    def asset_keys(self) -> list[str]:
        """The keys in use that make sense for an asset and not for the price index."""
        fields = IndexModel.model_fields
        keys = ("spot", "dividend_yield", "jumps", "currency")
        return [key for key in keys if getattr(self, key) != fields[key].default]

    def factor_moments(self, times: ArrayLike) -> dict[str, tuple[Array, Array]]:
        """The mean and variance, at each time, of the non-negative factors that have them."""
        return {}

    def lognormal_variance(self, times: ArrayLike) -> Array | None:
        """The variance of ln M at each time if M is log-normal, and None if it is not."""
        return None


class BlackScholes(IndexModel):
    """dM/M = σ dW."""

    model: str = "black-scholes"
    volatility: Volatility

    def integrated_variance(self, times: ArrayLike) -> Array:
        """σ² t."""
        return self.volatility**2 * np.asarray(times, float)

    def lognormal_variance(self, times: ArrayLike) -> Array | None:
        return None if self.jumps else self.integrated_variance(times)
