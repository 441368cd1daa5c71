"""What can be said of any scenarios, whether or not the model that made them is known.

A `Grid` gives their dates and says how they were sampled. A `Universe` gives today's market: the
curves, the spots, and which assets, currencies and credit indices there are. A set of ours takes
both from its run and its model, and another generator's file from its own columns. Neither holds a
volatility or a correlation, so code that is given only these cannot depend on a model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError, unknown
from esg.market.curves.curve import Curve
from esg.models.indices.base import Yields
from esg.models.model import Model
from esg.models.names import is_asset, qualified, split
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import exponential
from esg.statistics.groups import Sampling


class Grid(Sampling, Protocol):
    """The dates of some scenarios, and how they were sampled. A `Run` is one, and so is `Dates`."""

    @property
    def times(self) -> Array:
        """The dates in years, from 0."""

    @property
    def periods(self) -> int:
        """The number of dates after time 0."""

    @property
    def years(self) -> float:
        """The last date."""

    @property
    def real_world(self) -> bool:
        """Whether the scenarios are real-world ones, which have no deflator."""

    @property
    def scenarios_per_draw(self) -> int:
        """The number of scenarios that share one draw of random numbers: 1 or 2."""

    def date(self, t: float) -> int:
        """Return the position of time t among the dates."""


@dataclass(frozen=True)
class Dates:
    """The `Grid` of scenarios that come without a run file. Its dates need not be evenly spaced.

    Such scenarios show antithetic pairs, but not their sampler or a pool. So their draws count as
    independent, which overstates the errors of a Sobol sample or a balanced one.
    """

    points: tuple[float, ...]  # the dates in years, from 0
    scenarios: int
    antithetic: bool
    real_world: bool
    sampler: str = "pseudo"
    pool: int = 1
    moment_matching: bool = False
    empirical_martingale: bool = False

    @property
    def times(self) -> Array:
        """The dates in years, from 0."""
        return np.array(self.points)

    @property
    def periods(self) -> int:
        """The number of dates after time 0."""
        return len(self.points) - 1

    @property
    def years(self) -> float:
        """The last date."""
        return self.points[-1]

    @property
    def scenarios_per_draw(self) -> int:
        """The number of scenarios that share one draw of random numbers: 1 or 2."""
        return 2 if self.antithetic else 1

    def date(self, t: float) -> int:
        """Return the position of the date that is nearest to time t."""
        return int(np.abs(self.times - t).argmin())

    def at(self, positions: ArrayLike) -> Self:
        """Return the same scenarios with only the dates at these positions."""
        return replace(self, points=tuple(self.times[np.asarray(positions)].tolist()))


@dataclass(frozen=True)
class Underlying:
    """An asset, a price index or an exchange rate, as it stands today."""

    spot: float = 1.0
    currency: str | None = None  # that it is counted in; None at home, and for an exchange rate
    dividend_yield: float | Yields = 0.0
    positive: bool = True  # False for a displaced index, whose value may fall to 0 or below

    def kept(self, times: ArrayLike) -> Array:
        """Return the price over the total return at each time, exp(−∫q) for the yield q."""
        years, dividends = np.asarray(times, float), self.dividend_yield
        paid = dividends.integral(years) if isinstance(dividends, Yields) else dividends * years
        return exponential(-np.atleast_1d(paid)).reshape(years.shape)


@dataclass(frozen=True)
class Universe:
    """Today's market behind some scenarios. A currency of None is the home one."""

    curves: Mapping[str, Curve]  # under "nominal", "real", "USD.nominal", …
    underlyings: Mapping[str, Underlying]  # the assets, then "cpi", "USD.fx", "USD.cpi", …
    economies: tuple[str, ...] = ()  # the foreign currencies
    credit_indices: tuple[tuple[str, float], ...] = ()  # the rating and term of each
    currency: str | None = None  # the name of the home currency, if it has one

    @classmethod
    def of(cls, model: Model, credit_terms: Sequence[float] = ()) -> Self:
        """Return a model's market today, with a credit index for each rating and given term."""
        underlyings = {
            name: Underlying(
                index.spot,
                model.currency_of(name),
                index.dividend_yield,
                positive=not index.displaced_by(),
            )
            for name, index in model.indices().items()
        }
        ratings = model.credit.ratings if model.credit else ()
        return cls(
            curves={name: rates.curve for name, rates in model.rates().items()},
            underlyings=underlyings,
            economies=tuple(model.economies),
            credit_indices=tuple((rating, term) for rating in ratings for term in credit_terms),
            currency=model.currency,
        )

    @property
    def assets(self) -> dict[str, Underlying]:
        """The underlyings that are neither a price index nor an exchange rate."""
        return {name: asset for name, asset in self.underlyings.items() if is_asset(name)}

    def foreign(self, currency: str | None) -> str | None:
        """Return the economy that a user means by a currency's name, or None for home."""
        if currency is None or currency == self.currency:
            return None
        if currency in self.economies:
            return currency
        known, cure = list(self.economies), f"add [economies.{currency}] to the model"
        if self.currency:
            known.insert(0, self.currency)
        else:
            cure += ', or name the home one with currency = "…" at the top'
        raise InputError(f"{unknown('currency', currency, known)}; {cure}")

    def currency_of(self, underlying: str) -> str | None:
        """Return the foreign currency that an underlying is counted in, or None for home."""
        return self.underlyings[underlying].currency

    def exchange_rate(self, currency: str | None) -> float:
        """Return today's home price of one unit of a currency."""
        return self.underlyings[qualified(currency, "fx")].spot if currency else 1.0

    def discount_curve(self, underlying: str) -> Curve:
        """Return the nominal curve of the currency that an underlying is counted in."""
        return self.curves[qualified(self.currency_of(underlying), "nominal")]

    def curves_of(self, underlying: str) -> list[Curve]:
        """Return the curves behind a forward: the discount curve, then that of what it earns.

        An exchange rate earns the foreign nominal rates, and a price index the real ones.
        """
        curves = [self.discount_curve(underlying)]
        if not is_asset(underlying):
            currency, kind = split(underlying)
            curves.append(self.curves[qualified(currency, "nominal" if kind == "fx" else "real")])
        return curves

    def forward(self, underlying: str, maturity: ArrayLike) -> Array:
        """Return the forward of an underlying's price at each maturity, in its own currency."""
        today = self.underlyings[underlying]
        discount, *earned = (curve.log_discount(maturity) for curve in self.curves_of(underlying))
        return today.spot * today.kept(maturity) * np.exp(sum(earned) - discount)
