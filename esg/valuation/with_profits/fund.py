"""The table `fund` of a with-profits product: its assets and rules, and what shocks do to them."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from esg.errors import InputError, within
from esg.io.spec import NonNegative, Spec
from esg.models.model import Model
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import BondFlows
from esg.valuation.pricing.funds import SpreadLoss
from esg.valuation.product import Share, Years
from esg.valuation.with_profits import fund_bonds
from esg.valuation.with_profits.fund_bonds import FundBondsField

_ROUNDING = 1e-9  # by which targets that are meant to add up to 1 may pass it


class FundHolding(Spec):
    """A holding of an asset or a credit index, in the fund's currency."""

    asset: str = Field(
        description="An asset of the model, or a credit index such as `credit_BBB_5`."
    )
    market_value: NonNegative = Field(description="Its worth today, in the fund's currency.")
    book_value: NonNegative | None = Field(
        default=None, description="Its value in the accounts. [default: the market value]"
    )
    target: Share | None = Field(
        default=None,
        description="The share of the fund's market value to which it is rebalanced. [default: "
        "today's]",
    )


class Fund(Spec):
    """The assets behind the policies, and the rules by which their return is shared.

    A method's `currency` is the fund's, and so are all amounts.
    """

    bonds: FundBondsField = Field(default=(), description="The bonds that the fund holds today.")
    holdings: tuple[FundHolding, ...] = Field(
        default=(), description="Its equities, property and credit indices."
    )
    share: Share = Field(description="The policyholders' part of the book return.")
    buffer: NonNegative = Field(
        default=0.0,
        description="The profit that is set aside for the policyholders today, and not yet "
        "credited.",
    )
    release: Share = Field(
        default=0.125,
        description="The least part of the buffer and of the policyholders' return that is "
        "offered each year. 1 switches the buffer off.",
    )
    realised: Share = Field(
        default=0.1,
        description="The part of the holdings' unrealised gains and losses that is booked each "
        "year. 1 keeps them at market value.",
    )
    bond_term: Years = Field(
        default=10, description="The term, in years, of the bonds that the fund buys."
    )
    expected_term: Years = Field(
        default=10, description="The term, in years, of the zero rate that policyholders expect."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_bonds = any(bond.notional for bond in self.bonds)
        if not has_bonds and not any(holding.market_value for holding in self.holdings):
            raise InputError("the fund is empty; give it bonds or holdings")
        return self

    def market_value(self, model: Model, currency: str | None) -> float:
        """Return what the assets are worth today, and warn of bonds in another currency."""
        fund_bonds.warn_of_currencies(self.bonds, model, currency)
        with within("fund.bonds"):
            bonds = fund_bonds.market_values(self.bonds, model, currency).sum()
        return float(bonds) + sum(holding.market_value for holding in self.holdings)

    def holdings_in_full(self, model: Model, currency: str | None) -> list[FundHolding]:
        """Return the holdings with the book values and targets that they have by default."""
        total, holdings = self.market_value(model, currency), []
        for holding in self.holdings:
            defaults = {"book_value": holding.market_value, "target": holding.market_value / total}
            missing = {
                key: value for key, value in defaults.items() if getattr(holding, key) is None
            }
            holdings.append(holding.model_copy(update=missing))
        if sum(holding.target or 0.0 for holding in holdings) > 1 + _ROUNDING:
            raise InputError("fund: the targets add up to more than 1; the rest of 1 goes to bonds")
        return holdings

    def after_shock(self, before: Model, after: Model, currency: str | None) -> Self:
        """Return the fund once the market has jumped. Book values, targets and spreads stay."""
        moves = [assets.jump(before, after, holding.asset, currency) for holding in self.holdings]
        holdings = self._moved_holdings(moves, before, currency)
        bonds = fund_bonds.repriced(self.bonds, before, after, currency)
        return self.model_copy(update={"holdings": holdings, "bonds": bonds})

    def after_spread_shock(self, model: Model, loss: SpreadLoss, currency: str | None) -> Self:
        """Return the fund once its bonds and credit indices have lost market value."""
        moves = [1 - _index_loss(model, holding.asset, loss) for holding in self.holdings]
        holdings = self._moved_holdings(moves, model, currency)
        bonds = fund_bonds.after_spread_shock(self.bonds, model, loss, currency)
        return self.model_copy(update={"holdings": holdings, "bonds": bonds})

    def _moved_holdings(
        self, moves: list[float], model: Model, currency: str | None
    ) -> tuple[FundHolding, ...]:
        return tuple(
            holding.model_copy(update={"market_value": holding.market_value * move})
            for holding, move in zip(self.holdings_in_full(model, currency), moves, strict=True)
        )


def _index_loss(model: Model, asset: str, loss: SpreadLoss) -> float:
    """Return the share that a holding loses. A credit index holds zero-coupon bonds of one term."""
    rated = assets.rated_index(model, asset)
    if rated is None:
        return 0.0
    rating, term = rated
    zero_coupon = BondFlows.of(np.ones(1), np.zeros(1), np.array([term]))
    (duration,) = zero_coupon.modified_durations(zero_coupon.values(model, rating))
    return loss(rating, float(duration))
