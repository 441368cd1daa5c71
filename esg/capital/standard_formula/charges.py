"""From the loss under each shock to the charge of each module, and to the capital.

A net loss lets future discretionary benefits respond to the shock, and a gross loss leaves their
value as it was. Where a module takes the worse of two shocks, the net losses choose for both.
Charges are added up through correlation matrices, and keep their standard errors on the way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esg.capital.standard_formula.rules import MODULES, Rules
from esg.capital.standard_formula.shocks import Shock
from esg.numerics.arrays import Array
from esg.statistics.estimates import Estimate


@dataclass(frozen=True)
class Outcome:
    """What one shock does to the balance sheet."""

    shock: Shock
    loss: Estimate  # in own funds: net, and with short hedges counted pro rata
    gross_loss: Estimate
    not_counted: float  # the part of the short hedges' gain that is left out of both losses
    changes: dict[str, float]  # in the value of each product
    assets: float  # the change in their value
    liabilities: float  # the change in their value


@dataclass(frozen=True)
class Charge:
    """A charge, net and gross of the change in future discretionary benefits."""

    net: Estimate
    gross: Estimate

    def __add__(self, other: "Charge") -> "Charge":
        return Charge(self.net + other.net, self.gross + other.gross)

    def severity(self) -> tuple[float, float]:
        """Return the key by which shocks are compared: the net charge, and in a tie the gross."""
        return self.net.value, self.gross.value


@dataclass(frozen=True)
class MarketRisk:
    """The market module, for one way of adding up the rate shocks of several currencies."""

    outcomes: list[Outcome]
    charges: dict[str, Charge]  # by module
    rates: dict[str, Charge]  # the rate charge, by direction
    direction: str  # the rate shock that is the worse
    capital: Charge

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], rules: Rules) -> "MarketRisk":
        """Return the charge of each module and the capital, from the outcome of every shock.

        The rate shocks of one direction add up, whether there is one or one for each curve. A gain
        counts as a charge of 0.
        """
        zero = scaled(outcomes[0].loss, 0.0)
        nothing = Charge(zero, zero)

        def charges_of(module: str, key: str) -> list[Charge]:
            return [
                Charge(_or_zero(outcome.loss), _or_zero(outcome.gross_loss))
                for outcome in outcomes
                if (outcome.shock.module, outcome.shock.key) == (module, key)
            ]

        def worse(module: str, key: str) -> Charge:
            return max(charges_of(module, key), key=Charge.severity, default=nothing)

        # Down stands first, so that it wins a tie.
        rates = {way: sum(charges_of("interest", way), nothing) for way in ("down", "up")}
        direction = max(rates, key=lambda way: rates[way].severity())
        between = rules.tables.between_types
        equity_types = [worse("equity", "type-1"), worse("equity", "type-2")]
        currencies = dict.fromkeys(
            outcome.shock.key for outcome in outcomes if outcome.shock.module == "currency"
        )
        charges = {
            "interest": rates[direction],
            "equity": _aggregate_both(equity_types, np.array([[1, between], [between, 1]])),
            "property": worse("property", "property"),
            "spread": worse("spread", ""),
            "currency": sum((worse("currency", name) for name in currencies), nothing),
        }
        capital = _aggregate_both(
            [charges[name] for name in MODULES], rules.correlations[direction]
        )
        in_order = sorted(outcomes, key=lambda outcome: MODULES.index(outcome.shock.module))
        return cls(in_order, charges, rates, direction, capital)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """Return an estimate times a known factor."""
    value = estimate.value * factor + 0.0  # adding 0 turns −0 into 0
    return Estimate(value, estimate.residuals * factor, estimate.freedom, estimate.gap * factor)


def _or_zero(loss: Estimate) -> Estimate:
    return loss if loss.value > 0 else scaled(loss, 0.0)


def aggregate(charges: Sequence[Estimate], correlation: Array) -> Estimate:
    """Return √(cᵀ R c) for the charges c and their correlation matrix R.

    The root is homogeneous of degree 1, so it equals the sum of each charge times its slope. That
    sum of estimates gives both the value and, to first order, its standard error.
    """
    sizes = np.array([charge.value for charge in charges])
    total = math.sqrt(max(float(sizes @ correlation @ sizes), 0.0))
    slopes = correlation @ sizes / (total or 1.0)
    parts = [scaled(charge, slope) for charge, slope in zip(charges, slopes.tolist(), strict=True)]
    return sum(parts[1:], parts[0])


def _aggregate_both(charges: Sequence[Charge], correlation: Array) -> Charge:
    net = aggregate([charge.net for charge in charges], correlation)
    gross = aggregate([charge.gross for charge in charges], correlation)
    return Charge(net, gross)


def loss_absorption(capital: Charge, discretionary_benefits: Estimate) -> Estimate:
    """Return gross less net capital, at most the discretionary benefits and at least 0."""
    absorbed = capital.gross - capital.net
    return _or_zero(min(absorbed, discretionary_benefits, key=lambda estimate: estimate.value))
