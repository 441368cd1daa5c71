"""What assets, price indices and exchange rates share, and the Black-Scholes model.

Each is described by a martingale M that starts at 1. The engine adds the rates, the dividends and
the jumps, so a model has only to say how M moves.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.models.component import Component, Scaled, Stepping
from esg.models.indices.jumps import JUMP_RANGES, Jumps, Volatility
from esg.models.parameters import ParameterRange, usual_ranges
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import exponential

MAX_YIELD = 0.5  # a larger one is taken for a percentage, and refused
Yield = Annotated[Number, Field(ge=-MAX_YIELD, le=MAX_YIELD)]


class Yields(Spec):
    """Continuous average yields to each term. The running yield is level between and past them."""

    terms: tuple[Positive, ...] = Field(min_length=1, description="Rising terms, in years.")
    rates: tuple[Yield, ...] = Field(description="The continuous average yield up to each term.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.terms) != len(self.rates):
            raise InputError("give one rate for each term")
        if (np.diff(self.terms) <= 0).any():
            raise InputError("terms must rise, with none given twice")
        return self

    def integral(self, times: Array) -> Array:
        """Return ∫q from 0 to each time, where q is the running yield."""
        terms = np.array([0.0, *self.terms])
        paid = terms * [0.0, *self.rates]
        last_yield = (paid[-1] - paid[-2]) / (terms[-1] - terms[-2])
        return np.interp(times, terms, paid) + last_yield * np.maximum(times - terms[-1], 0.0)


def _dividends(value: Any) -> Any:
    """Check a number or a table of yields, so that an error speaks of the form that was given."""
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
    is spot · M · exp(∫(r − r_foreign)). The price index is the exchange rate of goods, whose
    "foreign" rates are the real ones.
    """

    spot: Positive = Field(
        default=1.0,
        description="Today's price of an asset, or the home currency for one foreign unit. A "
        "price index starts at 1.",
    )
    dividend_yield: DividendYield = Field(
        default=0.0,
        description="An asset's continuous dividend yield: one number, or a table by term.",
    )
    jumps: Jumps | None = Field(
        default=None, description="Poisson arrivals of normal jumps in the log price."
    )
    currency: str | None = Field(
        default=None,
        description="The currency of an asset's spot and columns, if it is not the home currency.",
    )

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("",)

    def factors(self) -> tuple[str, ...]:
        """Return the names of the state variables that are saved as NAME_factor."""
        return ()

    def kept(self, times: ArrayLike) -> Array:
        """Return the price over the total return at each time: exp(−∫q) for the yield q."""
        years, rate = np.asarray(times, float), self.dividend_yield
        paid = rate.integral(years) if isinstance(rate, Yields) else rate * years
        return exponential(-np.atleast_1d(paid)).reshape(years.shape)

    def asset_keys(self) -> list[str]:
        """Return the keys in use that make sense for an asset and not for a price index."""
        fields = IndexModel.model_fields
        keys = ("spot", "dividend_yield", "jumps", "currency")
        return [key for key in keys if getattr(self, key) != fields[key].default]

    def displaced_by(self) -> float:
        """Return the d for which (M + d)/(1 + d) follows the equation in place of M.

        With d above 0, the index can fall below 0 and so has no logarithm.
        """
        return 0.0

    @override
    def jump_process(self) -> Jumps | None:
        return self.jumps

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        return super().parameter_ranges() + self.jump_ranges()

    def jump_ranges(self) -> list[ParameterRange]:
        """Return the ranges of the jumps' parameters, with which `parameter_ranges()` ends."""
        return list(JUMP_RANGES) if self.jumps else []

    def history_keys(self) -> tuple[str, ...]:
        """Return the keys that `esg estimate` fits to a history of returns.

        It has estimators for the key "volatility", and for the five keys of Heston.
        """
        return ()

    def with_scaled_volatility(self, factor: float, points: float = 0.0) -> Self | None:
        """Return a copy whose volatility is volatility · factor + points, or None if it cannot.

        The copy need not be checked, since the stress checks the whole model afterwards.
        """
        return None

    def option_time_values(self, moneyness: Array, maturity: float, rate_variance: float) -> Array:
        """Return the value of the put at each strike below 1, and of the call at each other strike.

        The options are on M(maturity) times an independent log-normal factor with mean 1, which
        comes from the rates and whose log has the variance `rate_variance`. Values are not
        discounted. An index that states its `constant_volatility()` or `variance_process()` is
        priced from that, and does not need this method.
        """
        raise NotImplementedError

    def has_option_formula(self) -> bool:
        """Return whether its class gives `option_time_values`."""
        return type(self).option_time_values is not IndexModel.option_time_values

    def factor_moments(self, times: ArrayLike) -> dict[str, tuple[Array, Array]]:
        """Return the mean and variance by time of each non-negative factor that has them."""
        return {}

    def factor_floor(self, factor: str) -> float:
        """Return the least value that a factor with known moments can take."""
        process = self.variance_process()
        return process.floor if process and factor == "variance" else 0.0

    def lognormal_variance(self, times: ArrayLike) -> Array | None:
        """Return the variance of ln M at each time if M is log-normal, and None if it is not."""
        return None

    def integrated_variance(self, times: ArrayLike) -> Array | None:
        """Return the mean of ∫v to each time, or None if it is not known.

        Here v is the variance a year of ln M, with its scale. Jumps in the price, and any
        displacement of it, are left out.
        """
        return None

    def log_second_moment(self, start: float, end: float) -> float | None:
        """Return ln E[(M(end)/M(start))²], which can be infinite, or None if it is not known.

        It tells the validator how heavy the tail is that a small sample may lack.
        """
        from esg.models.prices.affine import AffineLaw  # slow to import

        volatility, variance = self.constant_volatility(), self.variance_process()
        if volatility is not None:
            before, after = self.volatility_scale().integrated_square([start, end]).tolist()
            law = AffineLaw(end - start, volatility**2 * (after - before), self.jumps)
        elif variance is not None:
            law = AffineLaw.of_return(variance, self.jumps, start, end)
        else:
            return None
        return float(law.log_moments(np.array([2.0]))[0])

    @override
    def has_linear_moments(self) -> bool:
        return self.constant_volatility() is not None or self.variance_process() is not None

    @override
    def is_certain(self, years: float) -> bool:
        if self.jumps and self.jumps.intensity:
            return False
        variance = self.integrated_variance(years)
        return variance is not None and not variance

    @override
    def starting_values(self) -> dict[str, float]:
        return {factor: float(mean) for factor, (mean, _) in self.factor_moments(0.0).items()}

    @override
    def without_market_prices(self) -> Self:
        return self.model_copy(update={"spot": 1.0, "dividend_yield": 0.0})


class BlackScholes(Scaled, IndexModel):
    """A known volatility: dM/M = g(t) σ dW, where g is the `scale`, or 1."""

    model: str = "black-scholes"
    volatility: Volatility = Field(description="The log-normal volatility: 0.2 is 20% a year.")

    volatility_keys = ("volatility",)

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        return usual_ranges("volatility") + self.scale_ranges() + self.jump_ranges()

    @override
    def at(self, t: float) -> Self:
        if self.scale is None:
            return self
        volatility = self.volatility * self.scale.at(t)
        return self.model_copy(update={"volatility": volatility, "scale": None})

    @override
    def history_keys(self) -> tuple[str, ...]:
        return ("volatility",)

    @override
    def with_scaled_volatility(self, factor: float, points: float = 0.0) -> Self:
        volatility, scale = self.volatility * factor, self.scale
        if scale:
            scale, points = scale.with_points(volatility, points)
        return self.model_copy(update={"volatility": volatility + points, "scale": scale})

    @override
    def stepping(self) -> Stepping:
        return Stepping.EXACT

    @override
    def constant_volatility(self) -> float:
        return self.volatility

    @override
    def integrated_variance(self, times: ArrayLike) -> Array:
        return self.volatility**2 * self.volatility_scale().integrated_square(times)

    @override
    def lognormal_variance(self, times: ArrayLike) -> Array | None:
        return None if self.jumps else self.integrated_variance(times)
