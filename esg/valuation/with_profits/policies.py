"""The policies of a with-profits fund along each path, given what the fund offers them.

The policies may be many, so these loops are compiled. In each year a policy is credited, then
deaths and maturities leave, then lapses, and then those who stay pay the next premium. Every
innermost loop is over scenarios and touches few arrays, which lets it vectorise.

A line is one model point, and t counts the years from 0. In the loops, `account` is the savings of
the line's policies that are still in force, and `share` is the part of its policies that is. The
credited rate is max(offered rate − fee, guaranteed rate). The lapse rate is piecewise linear in the
gap between the rate that the indicated offer would credit and the rate that policyholders expect.
`fma(a, b, c)` is a · b + c.
"""

from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import fma
from esg.valuation.pricing.decrements import LapsePieces, RatesByYear, lapse_rate, larger


class Policies(NamedTuple):
    """The model points, as arrays by line. An amount is for the line's whole count."""

    savings: Array
    years: Integers  # to maturity
    guaranteed_rates: Array
    fees: Array
    base_lapses: Array  # the structural rate, plus the dynamic one below the law's first piece
    lapse_pieces: LapsePieces  # the lowest gap, highest gap and slope of each piece of the law
    deaths: RatesByYear
    surrender_charges: RatesByYear
    premiums: Array
    saved_premiums: Array  # after the premium charge
    premium_years: Integers  # the last year at whose end a premium is due
    expenses: Array  # a year, at today's prices
    expense_rates: Array  # a year, on the opening savings


class Offers(NamedTuple):
    """What the fund offers, each as [year − 1, scenario] and for 1 of opening savings.

    With these, any one policy can be projected alone.
    """

    expected: Array  # the rate that policyholders expect
    indicated: Array  # the rate on which they decide to lapse, before any sales to pay them
    rate: Array  # with the gains on those sales, and before fees and guarantees
    final_bonus: Array  # on death or maturity
    lapse_bonus: Array  # the part of the final bonus that a lapsing policy gets
    expense_index: Array  # what an expense of 1 at today's prices then costs


class _Terms(NamedTuple):
    """The terms of one line in one year."""

    guaranteed_rate: float
    fee: float
    base_lapses: float
    ending: float  # the share that dies or matures
    surrender_charge: float


@inline
def _terms(policies: Policies, line: int, t: int) -> _Terms:
    """Return the terms of a line in year t + 1."""
    deaths, charges = policies.deaths, policies.surrender_charges
    return _Terms(
        policies.guaranteed_rates[line],
        policies.fees[line],
        policies.base_lapses[line],
        1.0 if t + 1 == policies.years[line] else deaths.rates[deaths.rows[line], t],
        charges.rates[charges.rows[line], t],
    )


@inline
def _credited(terms: _Terms, offered: float) -> float:
    return larger(offered - terms.fee, terms.guaranteed_rate)


@inline
def _exits(
    terms: _Terms, pieces: LapsePieces, indicated: float, expected: float
) -> tuple[float, float]:
    """Return the shares of a year's opening policies that lapse, and that stay."""
    rate = lapse_rate(terms.base_lapses, pieces, _credited(terms, indicated) - expected)
    return (1 - terms.ending) * rate, (1 - terms.ending) * (1 - rate)


@inline
def _paid_out(terms: _Terms, lapsing: float) -> float:
    """Return the share of a line's savings that its leavers take, after surrender charges."""
    return fma(lapsing, 1 - terms.surrender_charge, terms.ending)


@inline
def _premiums(policies: Policies, line: int, t: int) -> tuple[float, float]:
    """Return the premium due at the end of year t + 1, and the part of it that is saved."""
    if t < policies.premium_years[line]:
        return policies.premiums[line], policies.saved_premiums[line]
    return 0.0, 0.0


@inline
def _has_premiums_or_expenses(policies: Policies, line: int) -> bool:
    """Return whether a line needs the number of its policies in force, beside their savings."""
    return policies.premiums[line] + policies.expenses[line] + policies.expense_rates[line] > 0


class Exits(NamedTuple):
    """One year's sums over all policies that follow from who leaves, each by scenario."""

    lapsing: Array  # the opening savings of the policies that lapse
    staying: Array  # and of those that stay
    premiums: Array
    expenses: Array


@kernel
def count_exits(
    policies: Policies, t: int, offers: Offers, savings: Array, in_force: Array, sums: Exits
) -> None:
    """Add the exits of year t + 1 to `sums`, and take them off `in_force` [line, scenario]."""
    indicated, expected, index = offers.indicated[t], offers.expected[t], offers.expense_index[t]
    lapsed, stayed, premiums, expenses = sums
    pieces = policies.lapse_pieces
    for line in range(len(policies.years)):
        if t >= policies.years[line]:
            continue
        terms, account, share = _terms(policies, line, t), savings[line], in_force[line]
        for i in range(account.size):
            lapsing, staying = _exits(terms, pieces, indicated[i], expected[i])
            lapsed[i] = fma(account[i], lapsing, lapsed[i])
            stayed[i] = fma(account[i], staying, stayed[i])
        if _has_premiums_or_expenses(policies, line):
            expense, expense_rate = policies.expenses[line], policies.expense_rates[line]
            premium = _premiums(policies, line, t)[0]
            for i in range(account.size):
                expenses[i] += fma(expense * index[i], share[i], expense_rate * account[i])
                share[i] *= _exits(terms, pieces, indicated[i], expected[i])[1]
                premiums[i] = fma(premium, share[i], premiums[i])


@kernel
def credit_savings(
    policies: Policies, t: int, offers: Offers, savings: Array, in_force: Array
) -> tuple[Array, Array]:
    """Move `savings` [line, scenario] to the end of year t + 1, after `count_exits`.

    Return by scenario the benefits without final bonuses, and the sum of the new savings.
    """
    indicated, expected, offered = offers.indicated[t], offers.expected[t], offers.rate[t]
    benefits, closing, pieces = (
        np.zeros(offered.size),
        np.zeros(offered.size),
        policies.lapse_pieces,
    )
    for line in range(len(policies.years)):
        if t >= policies.years[line]:
            continue
        terms, account, share = _terms(policies, line, t), savings[line], in_force[line]
        for i in range(account.size):
            lapsing, staying = _exits(terms, pieces, indicated[i], expected[i])
            grown = account[i] * (1 + _credited(terms, offered[i]))
            benefits[i] = fma(grown, _paid_out(terms, lapsing), benefits[i])
            account[i] = grown * staying
            closing[i] += account[i]
        saved = _premiums(policies, line, t)[1]
        if saved:
            for i in range(account.size):
                account[i] = fma(saved, share[i], account[i])
                closing[i] = fma(saved, share[i], closing[i])
    return benefits, closing


@kernel
def add_present_values(
    policies: Policies, first: int, offers: Offers, discount: Array, values: Array
) -> None:
    """Add to values[row, 0] the benefits and expenses, less the premiums, of line first + row."""
    account, share = np.empty(discount.shape[1]), np.empty(discount.shape[1])
    pieces = policies.lapse_pieces
    for row in range(len(values)):
        line, value = first + row, values[row, 0]
        counted = _has_premiums_or_expenses(policies, line)
        for i in range(account.size):
            account[i], share[i] = policies.savings[line], 1.0
        for t in range(policies.years[line]):
            terms, factor = _terms(policies, line, t), discount[t]
            indicated, expected, offered = offers.indicated[t], offers.expected[t], offers.rate[t]
            final_bonus, lapse_bonus = offers.final_bonus[t], offers.lapse_bonus[t]
            if counted:
                expense, expense_rate = policies.expenses[line], policies.expense_rates[line]
                index = offers.expense_index[t]
                for i in range(account.size):
                    cost = fma(expense * index[i], share[i], expense_rate * account[i])
                    value[i] = fma(cost, factor[i], value[i])
            for i in range(account.size):
                lapsing, staying = _exits(terms, pieces, indicated[i], expected[i])
                growth = 1 + _credited(terms, offered[i])
                bonuses = fma(terms.ending, final_bonus[i], lapsing * lapse_bonus[i])
                benefits = account[i] * fma(growth, _paid_out(terms, lapsing), bonuses)
                value[i] = fma(benefits, factor[i], value[i])
                account[i] *= staying * growth
            if counted:
                premium, saved = _premiums(policies, line, t)
                for i in range(account.size):
                    share[i] *= _exits(terms, pieces, indicated[i], expected[i])[1]
                    value[i] = fma(-premium * share[i], factor[i], value[i])
                    account[i] = fma(saved, share[i], account[i])


@kernel
def guaranteed_benefits(policies: Policies, offers: Offers) -> Array:
    """Return [year − 1, scenario]: what the same exits would get at the guaranteed rates alone."""
    years, scenarios = offers.rate.shape
    paid, pieces = np.zeros((years, scenarios)), policies.lapse_pieces
    account, share = np.empty(scenarios), np.empty(scenarios)
    for line in range(len(policies.years)):
        for i in range(account.size):
            account[i], share[i] = policies.savings[line], 1.0
        for t in range(policies.years[line]):
            terms, total = _terms(policies, line, t), paid[t]
            indicated, expected = offers.indicated[t], offers.expected[t]
            saved = _premiums(policies, line, t)[1]
            for i in range(account.size):
                lapsing, staying = _exits(terms, pieces, indicated[i], expected[i])
                grown = account[i] * (1 + terms.guaranteed_rate)
                total[i] = fma(grown, _paid_out(terms, lapsing), total[i])
                share[i] *= staying
                account[i] = fma(saved, share[i], grown * staying)
    return paid
