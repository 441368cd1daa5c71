"""The assets of a with-profits fund along each path, at market value and at book value.

Every trade is at market prices, and every array ends in the scenarios.

The fund has today's bonds, which run off, the bonds that it buys at par later, and holdings of
assets and credit indices. `projection` moves it on a year at a time, and sets how much it keeps.
"""

from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array


class OpeningAssets(NamedTuple):
    """Today's assets, and the rules by which they are managed."""

    bond_book_value: float
    market_values: Array  # [holding]
    book_values: Array
    targets: Array  # as shares of the fund's market value; the rest goes to bonds
    realised: float  # the share of the holdings' unrealised gains that is booked each year
    bond_term: int  # of new bonds


class BondRunOff(NamedTuple):
    """Today's bonds if none were sold, each as [year − 1, scenario], after defaults."""

    payments: Array
    market_values: Array  # after that year's payments
    book_values: Array


class Market(NamedTuple):
    """What the assets read of a block of paths."""

    discount_factors: Array  # [year − 1, term − 1, scenario], out to the term of new bonds
    growth: Array  # [holding, year − 1, scenario]
    run_off: BondRunOff

    def tile(self, scenarios: slice) -> "Market":
        """Return the same for some of the scenarios."""
        run_off = BondRunOff(*(values[:, scenarios] for values in self.run_off))
        return Market(self.discount_factors[..., scenarios], self.growth[..., scenarios], run_off)


def ratio(above: Array | float, below: Array | float, empty: float = 0.0) -> Array:
    """Return a quotient, or `empty` where there is nothing to divide by."""
    result = np.full(np.broadcast(above, below).shape, empty)
    return np.divide(above, below, out=result, where=np.greater(below, 0))


class Portfolio:
    """A fund's assets at the end of the year that it has reached, without cash.

    Bonds are always sold pro rata, so of today's bonds only the share still held is needed.
    """

    def __init__(self, opening: OpeningAssets, market: Market) -> None:
        scenarios = market.discount_factors.shape[-1]
        self._opening = opening
        self._market = market
        self._year = 0
        self._old_bonds_held = np.ones(scenarios)
        # The bonds bought since today, at par, as [years to run − 1, scenario].
        self._redemptions = np.zeros((opening.bond_term, scenarios))
        self._payments = np.zeros((opening.bond_term, scenarios))  # coupons and redemptions
        self._holdings = opening.market_values[:, None].repeat(scenarios, axis=1)
        self._holdings_at_book = opening.book_values[:, None].repeat(scenarios, axis=1)

    def advance(self) -> Array:
        """Move on a year, and return the cash that the bonds have paid."""
        t = self._year
        self._year += 1
        cash = self._old_bonds_held * self._market.run_off.payments[t] + self._payments[0]
        for ladder in (self._redemptions, self._payments):
            ladder[:-1] = ladder[1:]
            ladder[-1] = 0.0
        self._holdings *= self._market.growth[:, t]
        unrealised = self._holdings - self._holdings_at_book
        self._holdings_at_book += self._opening.realised * unrealised
        return cash

    def book_value(self) -> Array:
        """Return the book value: amortised cost for bonds, and cost plus booked gains otherwise."""
        old_bonds: Array | float = self._opening.bond_book_value
        if self._year:
            old_bonds = self._market.run_off.book_values[self._year - 1]
        new_bonds = self._redemptions.sum(axis=0)
        return self._old_bonds_held * old_bonds + new_bonds + self._holdings_at_book.sum(axis=0)

    def market_value(self) -> Array:
        """Return the market value, once the first year has passed."""
        return self._bonds_at_market() + self._holdings.sum(axis=0)

    def _bonds_at_market(self) -> Array:
        t = self._year - 1
        new_bonds = (self._payments * self._market.discount_factors[t]).sum(axis=0)
        return self._old_bonds_held * self._market.run_off.market_values[t] + new_bonds

    def keep(self, share: Array) -> None:
        """Sell all but this share of every asset."""
        self._keep_bonds(share)
        self._holdings *= share
        self._holdings_at_book *= share

    def _keep_bonds(self, share: Array) -> None:
        self._old_bonds_held *= share
        self._redemptions *= share
        self._payments *= share

    def rebalance(self, market_value: Array) -> None:
        """Buy and sell until the fund has this market value, in its target mix.

        A sale takes its share of the book value with it, and a purchase is booked at cost. New
        bonds run for `bond_term` years, and pay the coupon that prices them at par.
        """
        targets = self._opening.targets[:, None] * market_value
        kept = ratio(np.minimum(targets, self._holdings), self._holdings, empty=1.0)
        bought = np.maximum(targets - self._holdings, 0.0)
        self._holdings_at_book = kept * self._holdings_at_book + bought
        self._holdings = targets

        bonds = self._bonds_at_market()
        target = market_value * max(1 - self._opening.targets.sum(), 0.0)
        self._keep_bonds(ratio(np.minimum(target, bonds), bonds, empty=1.0))
        bought = np.maximum(target - bonds, 0.0)
        prices = self._market.discount_factors[self._year - 1]
        par_coupon = (1 - prices[-1]) / prices.sum(axis=0)
        self._redemptions[-1] += bought
        self._payments += bought * par_coupon
        self._payments[-1] += bought
