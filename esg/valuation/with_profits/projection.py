"""The management rules of a with-profits fund, applied year by year along each path.

Money enters the fund only as premiums, and leaves it only as benefits, expenses and dividends.
Every trade is at market prices. So the present value of those flows is today's market value of
the assets, and what a sample leaves of that is the leak.

The buffer is profit that is set aside for the policyholders, and not yet credited to them. What is
available in a year, for 1 of savings, is the buffer over the savings plus their share of the book
return. The fund offers the rate that they expect, or the share `release` of what is available if
that is more, but never more than is available. The rest is a final bonus for those who die or
mature, and the next year's buffer for those who stay. Shareholders receive any book value above the
savings and the buffer, and fund any shortfall. A tile is a slice of the scenarios.
"""

from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array
from esg.valuation.with_profits.policies import Exits, Offers, Policies, count_exits, credit_savings
from esg.valuation.with_profits.portfolio import Market, OpeningAssets, Portfolio, ratio

STATE_VALUES = 500_000  # policies × scenarios that are held at a time, to stay in the cache
_LEAST_TILE = 128  # scenarios; with fewer, NumPy's overhead outweighs the cache


class ProfitSharing(NamedTuple):
    """The keys of the fund that say how its return is shared."""

    share: float  # of the book return, for the policyholders
    buffer: float  # today, as an amount
    release: float  # the least share of what is available that is offered


class Projection(NamedTuple):
    """A fund along a block of paths. Every array is [year − 1, scenario]."""

    offers: Offers
    benefits: Array
    expenses: Array
    premiums: Array
    dividends: Array  # negative where shareholders pay in
    leaving_the_fund: Array  # all that leaves it, less all that enters it


def project(
    policies: Policies,
    assets: OpeningAssets,
    sharing: ProfitSharing,
    market: Market,
    expected: Array,
    expense_index: Array,
) -> Projection:
    """Project a fund, given the rate that policyholders expect and the index of expenses."""
    size = max(_LEAST_TILE, STATE_VALUES // len(policies.years))
    tiles = []
    for start in range(0, expected.shape[1], size):
        chunk = slice(start, start + size)
        rates = np.ascontiguousarray(expected[:, chunk])
        index = np.ascontiguousarray(expense_index[:, chunk])
        portfolio = Portfolio(assets, market.tile(chunk))
        tiles.append(_project_tile(policies, portfolio, sharing, rates, index))
    offers, *flows = zip(*tiles, strict=True)
    joined = Offers(*(np.hstack(pieces) for pieces in zip(*offers, strict=True)))
    return Projection(joined, *(np.hstack(pieces) for pieces in flows))


def _offer(available: Array, expected: Array, release: float) -> Array:
    """Return the rate that is offered out of what is available to 1 of savings."""
    return np.minimum(available, np.maximum(expected, release * available))


def _project_tile(
    policies: Policies,
    portfolio: Portfolio,
    sharing: ProfitSharing,
    expected: Array,
    expense_index: Array,
) -> Projection:
    """Project the fund year by year, on few enough scenarios for its state to be held."""
    years, scenarios = expected.shape
    indicated, rate, final_bonus, lapse_bonus = np.zeros((4, years, scenarios))
    offers = Offers(expected, indicated, rate, final_bonus, lapse_bonus, expense_index)
    result = Projection(offers, *np.zeros((5, years, scenarios)))
    accounts = np.repeat(policies.savings[:, None], scenarios, axis=1)
    in_force = np.ones(accounts.shape)
    savings = np.full(scenarios, policies.savings.sum())
    buffer = np.full(scenarios, sharing.buffer)
    # The book value before the gains of the last rebalancing, which count in the next year.
    opening_book = portfolio.book_value()

    for t in range(years):
        cash = portfolio.advance()
        book_value, market_value = portfolio.book_value(), portfolio.market_value()
        book_return = ratio(book_value + cash - opening_book, opening_book)
        available = ratio(buffer, savings) + sharing.share * book_return
        indicated[t] = _offer(available, expected[t], sharing.release)
        exits = Exits(*np.zeros((4, scenarios)))
        count_exits(policies, t, offers, accounts, in_force, exits)

        # The leavers' part of the fund is raised from cash and premiums, and then by sales. The
        # gains on those sales count at once, or they would all go to whoever stays.
        # `kept` is the share of the assets that need not be sold.
        staying_part = (market_value + cash) * ratio(exits.staying, savings)
        kept = np.minimum(ratio(staying_part + exits.premiums, market_value), 1.0)
        unrealised = market_value - book_value
        available += sharing.share * ratio((1 - kept) * unrealised, opening_book)
        rate[t] = _offer(available, expected[t], sharing.release)
        benefits, closing = credit_savings(policies, t, offers, accounts, in_force)

        # Lapses leave their part of the buffer behind, but at most as much as those who stay have
        # themselves. Otherwise the last policy, however small, would inherit all of it.
        final_bonus[t] = available - rate[t]
        forfeiting = np.minimum(exits.lapsing, exits.staying)
        lapse_bonus[t] = final_bonus[t] * ratio(exits.lapsing - forfeiting, exits.lapsing)
        result.benefits[t] = benefits + final_bonus[t] * (savings - exits.staying - forfeiting)
        result.expenses[t], result.premiums[t] = exits.expenses, exits.premiums

        # A surplus in today's fund is the shareholders', and takes its own gains with it.
        kept *= np.minimum(ratio(savings + buffer, opening_book, empty=1.0), 1.0)
        portfolio.keep(kept)
        savings, buffer = closing, final_bonus[t] * (exits.staying + forfeiting)
        opening_book = savings + buffer
        # Shareholders cannot take more than there is.
        remaining = np.maximum(opening_book + kept * unrealised, 0.0)
        result.leaving_the_fund[t] = market_value + cash - remaining
        outgo = result.benefits[t] + exits.expenses - exits.premiums
        result.dividends[t] = result.leaving_the_fund[t] - outgo
        portfolio.rebalance(remaining)
    return result
