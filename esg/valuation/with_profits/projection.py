"""A with-profits fund and its policies, year by year along each path.

Money enters and leaves the fund only as benefits and dividends, and every trade is at market
prices. So their present values add up to the assets, and what is left of that is the leak.
"""

from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import fma, select

STATE_VALUES = 500_000  # policies × scenarios that are held at a time


Law = tuple[tuple[float, float, float], ...]  # dynamic lapses: lowest gap, highest gap, slope


class Policies(NamedTuple):
    savings: Array  # [line], for its whole count
    guaranteed: Array
    fees: Array
    lapses: Array  # structural
    years: Integers
    deaths: Array  # [line, year]
    law: Law
    law_start: float  # the extra lapse rate below the first piece


class Assets(NamedTuple):
    ladder: Array  # [notional or coupon or book value, year of maturity]
    others: Array  # [market value or book value or target share, holding]
    buffer: float
    share: float
    release: float
    realised: float
    bond_term: int


class Market(NamedTuple):
    bonds: Array  # [year − 1, term, scenario], from term 0
    growth: Array  # [holding, year − 1, scenario]
    expected: Array  # [year − 1, scenario]: the rate that policyholders expect


class Decisions(NamedTuple):
    """Each is [year − 1, scenario]. With these, any one policy can be projected alone."""

    offered: Array  # the rate before fees and guarantees
    bonus: Array  # the buffer over the savings, which deaths and maturities take with them
    benefits: Array
    dividends: Array


@inline
def _larger(a: float, b: float) -> float:
    return select(a > b, a, b)


@inline
def _terms(policies: Policies, line: int, t: int) -> tuple[float, float, float, float]:
    """The guarantee, the fee, the lapses below the law's first piece, and the share that ends."""
    ending = 1.0 if t + 1 == policies.years[line] else policies.deaths[line, t]
    lapses = policies.lapses[line] + policies.law_start
    return policies.guaranteed[line], policies.fees[line], lapses, ending


@inline
def _one_year(
    terms: tuple[float, ...], law: Law, offered: float, expected: float
) -> tuple[float, float]:
    """The growth of a policy's savings, and the share of them that lapses."""
    least, fee, lapses, ending = terms
    credited = _larger(offered - fee, least)
    for piece in range(len(law)):
        low, high, slope = law[piece]
        lapses = fma(slope, -_larger(-_larger(credited - expected, low), -high) - low, lapses)
    return 1 + credited, (1 - ending) * -_larger(-_larger(lapses, 0.0), -1.0)


@kernel
def price_lines(
    values: Array,
    paid: Array,
    first: int,
    policies: Policies,
    decided: Decisions,
    expected: Array,
    discount: Array,
) -> None:
    """Adds each line's present value to values[line, 0], and its benefits to paid[year]."""
    savings, law = np.empty(paid.shape[1]), policies.law
    for row in range(len(values)):
        line, value = first + row, values[row, 0]
        for i in range(savings.size):
            savings[i] = policies.savings[line]
        for t in range(policies.years[line]):
            terms, offered, wanted = _terms(policies, line, t), decided.offered[t], expected[t]
            bonus, factor, total, ending = decided.bonus[t], discount[t], paid[t], terms[3]
            for i in range(savings.size):
                growth, lapsed = _one_year(terms, law, offered[i], wanted[i])
                grown = savings[i] * growth
                benefit = grown * fma(ending, 1 + bonus[i], lapsed)
                savings[i] = grown * (1 - ending - lapsed)
                value[i] = fma(benefit, factor[i], value[i])
                total[i] += benefit


@kernel
def guaranteed_benefits(policies: Policies, offers: Array, expected: Array) -> Array:
    """[year − 1, scenario]: what the same exits would be paid at the guaranteed rates alone."""
    paid, least, law = np.zeros(expected.shape), np.empty(expected.shape[1]), policies.law
    for line in range(len(policies.years)):
        least[:] = policies.savings[line]
        for t in range(policies.years[line]):
            terms, offered, wanted, total = (
                _terms(policies, line, t),
                offers[t],
                expected[t],
                paid[t],
            )
            rate, ending = 1 + terms[0], terms[3]
            for i in range(least.size):
                leaving = ending + _one_year(terms, law, offered[i], wanted[i])[1]
                total[i] = fma(least[i] * rate, leaving, total[i])
                least[i] *= rate * (1 - leaving)
    return paid


@kernel
def _credit(
    policies: Policies, t: int, offered: Array, expected: Array, state: Array, sums: Array
) -> None:
    """One year of all policies. `sums`: all savings, those lapsed, and those ended."""
    whole, gone, due, law = sums[0], sums[1], sums[2], policies.law
    for line in range(len(policies.years)):
        if t >= policies.years[line]:
            continue
        terms, savings = _terms(policies, line, t), state[line]
        for i in range(offered.size):
            growth, lapsed = _one_year(terms, law, offered[i], expected[i])
            grown = savings[i] * growth
            whole[i] += grown
            gone[i] = fma(grown, lapsed, gone[i])
            due[i] = fma(grown, terms[3], due[i])
            savings[i] = grown * (1 - terms[3] - lapsed)


def project(policies: Policies, assets: Assets, market: Market) -> Decisions:
    decided = Decisions(*np.zeros((4, *market.expected.shape)))
    # The policies are many and are compiled; the fund has a few dozen holdings and is not.
    size = max(128, STATE_VALUES // len(policies.years))
    for start in range(0, market.expected.shape[1], size):
        some = slice(start, start + size)
        tile = Market(*(np.ascontiguousarray(x[..., some]) for x in market))
        _project(policies, assets, tile, Decisions(*(x[:, some] for x in decided)))
    return decided


def _project(policies: Policies, assets: Assets, market: Market, decided: Decisions) -> None:
    years, width = market.expected.shape
    state = np.tile(policies.savings[:, None], (1, width))
    fund = _Fund(assets, width)
    savings, buffer = np.full(width, policies.savings.sum()), np.full(width, assets.buffer)
    for t, expected in enumerate(market.expected):
        earned = fund.earn(market.bonds[t], market.growth[:, t], last=t + 1 == years)
        available = buffer + assets.share * earned * savings
        granted = np.minimum(available, np.maximum(expected * savings, assets.release * available))
        decided.offered[t] = offered = _ratio(granted, savings)
        whole, lapsed, ended = sums = np.zeros((3, width))
        _credit(policies, t, offered, expected, state, sums)
        decided.bonus[t] = _ratio(available - granted, whole)
        decided.benefits[t] = lapsed + ended * (1 + decided.bonus[t])
        savings, buffer = whole - lapsed - ended, (whole - ended) * decided.bonus[t]
        owed = np.zeros(width) if t + 1 == years else savings + buffer
        decided.dividends[t] = fund.settle(decided.benefits[t], owed, market.bonds[t])


class _Fund:
    """Every array ends in the scenarios. The ladder's rows are by the years left to run."""

    def __init__(self, assets: Assets, width: int) -> None:
        self.rules = assets
        self.notional, self.coupon, self.bond_book = assets.ladder[:, :, None].repeat(width, axis=2)
        self.market, self.book = assets.others[:2, :, None].repeat(width, axis=2)
        self.cash, self.gains = np.zeros((2, width))  # gains on sales count in the next year

    def _bonds(self, prices: Array) -> Array:
        annuities = np.cumsum(prices[1:], axis=0)
        return (self.notional[1:] * prices[1:] + self.coupon[1:] * annuities).sum(axis=0)

    def earn(self, prices: Array, growth: Array, last: bool) -> Array:
        """Moves on a year, and gives the book return. In the last year all is realised."""
        before = self.bond_book.sum(axis=0) + self.book.sum(axis=0) - self.gains
        left = np.arange(1, len(self.notional))[:, None]
        self.cash = self.coupon.sum(axis=0) + self.notional[1]
        self.bond_book[1:] += (self.notional[1:] - self.bond_book[1:]) / left
        for rows in (self.notional, self.coupon, self.bond_book):
            rows[1:-1], rows[-1] = rows[2:], 0.0
        self.market *= growth
        self.book += (1.0 if last else self.rules.realised) * (self.market - self.book)
        if last:
            self.cash += self._bonds(prices)
            self.notional[:] = self.coupon[:] = self.bond_book[:] = 0.0
        return _ratio(self._book_value() - before, before)

    def _book_value(self) -> Array:
        return self.bond_book.sum(axis=0) + self.book.sum(axis=0) + self.cash

    def settle(self, benefits: Array, owed: Array, prices: Array) -> Array:
        """Pays the benefits, and the dividend that leaves a book value of `owed`; rebalances."""
        bonds = self._bonds(prices)
        worth = bonds + self.market.sum(axis=0) + self.cash - benefits
        # Shareholders cannot take more than there is, and make good what is lacking.
        dividend = np.minimum(self._book_value() - benefits - owed, worth)
        targets = self.rules.others[2][:, None] * (worth - dividend)
        wanted = worth - dividend - targets.sum(axis=0)
        kept = np.where(targets < self.market, _ratio(targets, self.market), 1.0)
        self.book = kept * self.book + targets - kept * self.market
        self.market = targets
        kept = np.where(wanted < bonds, _ratio(wanted, bonds), 1.0)
        for rows in (self.notional, self.coupon, self.bond_book):
            rows *= kept
        bought, term = wanted - kept * bonds, self.rules.bond_term
        self.notional[term] += bought
        self.bond_book[term] += bought
        self.coupon[term] += bought * (1 - prices[term]) / prices[1 : term + 1].sum(axis=0)
        self.cash = np.zeros_like(worth)
        self.gains = self._book_value() - owed
        return dividend


def _ratio(above: Array, below: Array) -> Array:
    """0 once nothing is left to divide among."""
    return np.divide(
        above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 1e-9
    )
