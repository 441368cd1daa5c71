"""The interface of a volatility surface: quotes that each stand for one option.

A surface is a calibration target whose figures are implied volatilities. Validation also reprices
its options from scenarios, so a surface says what they pay, and how to move them to the dates that
a scenario set has.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.calibration.targets.base import Pricing, Target
from esg.calibration.targets.contracts import Contracts
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.description import Universe

# A quote whose strike is more standard deviations than this from the forward is refused. The
# option then pays with a chance below 1e-88, so the strike's unit is probably wrong.
WORTHLESS_DEVIATIONS = 20


@dataclass(frozen=True)
class MarketForwards:
    """The market's forwards of an index, one for each quote, to compare the model's with."""

    underlying: str
    values: Array  # the model's stand in where the market gives none
    any_quoted: bool
    model_inputs: str  # what the model's forwards follow from, in words


@dataclass(frozen=True, kw_only=True)
class Surface(Target):
    """Options with their implied volatilities, each on the side that is out of the money.

    Strikes, forwards and prices are in `currency`.
    """

    is_normal: ClassVar[bool]  # whether the volatilities are Bachelier's, rather than Black's

    currency: str | None  # None at home
    strike: Array
    forward: Array  # the model's
    numeraire: Array  # today's annuity or discount factor
    volatility: Array  # the market's

    @property
    @override
    def quoted(self) -> Array:
        return self.volatility

    @property
    @override
    def typical_volatility(self) -> float:
        return float(np.median(self.volatility))

    @override
    def model_values(self, model: Model) -> Array:
        volatility = self.model_volatilities(model)
        problem = "the model's price of this option implies no volatility; check its formula"
        self.refuse(np.isnan(volatility), problem)
        return volatility

    @override
    def pricing(self, model: Model) -> Pricing:
        def volatilities(models: Sequence[Model]) -> Array:
            # A formula may fail at a wild trial point, which then counts as a very poor fit.
            return np.nan_to_num([self.model_volatilities(trial) for trial in models])

        return replace(super().pricing(model), fast=volatilities)

    # Prices and volatilities.

    @abstractmethod
    def model_prices(self, model: Model) -> Array:
        """Return today's price of each option by the model's formula, or raise `NoClosedForm`."""

    def model_volatilities(self, model: Model) -> Array:
        """Return the volatilities that the model's prices imply, with NaN where none does."""
        return self.implied(self.model_prices(model))

    def formula_error(self, model: Model) -> float:
        """Return the share by which those may be off, if the model gives them as approximate."""
        return 0.0

    @abstractmethod
    def implied(self, price: ArrayLike) -> Array:
        """Return the volatility that today's price of each option implies; NaN if none does."""

    @abstractmethod
    def vega(self, volatility: ArrayLike) -> Array:
        """Return the change in today's price of each option for a unit of volatility."""

    # Repricing from scenarios.

    @property
    @abstractmethod
    def title(self) -> str:
        """The options' name in a validation, such as "USD swaptions" or "options on equity"."""

    @abstractmethod
    def grid_axis(self) -> tuple[str, Array]:
        """Return the name and values of the axis that a validation draws against the expiry."""

    @property
    def exercise_dates(self) -> Array:
        """When each payoff reads the scenarios: at its expiry, or on a row of dates for a strip."""
        return self.expiry

    @abstractmethod
    def at_expiries(self, expiry: Array, universe: Universe) -> Self:
        """Return the same volatilities with other `exercise_dates`, near to their own."""

    @abstractmethod
    def contracts(self, hedged: bool = False) -> Contracts:
        """Return the options as payoffs to average over scenarios.

        If `hedged`, each is held with a delta hedge in forwards. An error in the forward then
        hardly changes the price.
        """

    @property
    def discount_rates(self) -> str:
        """The name of the nominal rates whose curve discounts the payoffs."""
        return qualified(self.currency, "nominal")

    @property
    def longest_bond(self) -> Array | None:
        """The term of the longest bond that each payoff needs at expiry; None if they need none."""
        return None

    def market_forwards(self) -> MarketForwards | None:
        """Return the market's forwards, or None if forwards come from the model's curve alone."""
        return None

    def deviations_from_forward(self) -> Array:
        """Return how far each strike is above the forward, in the market's standard deviations."""
        if self.is_normal:
            distance = self.strike - self.forward
        else:
            distance = np.log(self.strike / self.forward)
        return distance / (self.volatility * np.sqrt(self.expiry))
