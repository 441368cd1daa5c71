"""Which holdings an outside file lets us test, and on which of its dates.

A mean at a date can be tested only where today's price is known. A bond can be rolled over only if
the file has, or lets us interpolate, the term that is bought at each date. Most holdings are tested
on all dates, and a curve that stops early or has no one-period bond gets a schedule of its own.

A holding is bought at each date and sold at the next. A curve's bill is the bond that matures at
the next date, so its mean at each date tests the deflator. A holding's `weight` is its part in the
mixed fund, and 0 leaves it out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from esg.io.tables.hints import listing, setting
from esg.models.names import split
from esg.numerics.arrays import Array
from esg.scenarios.imported.interpolation import NEAR, is_among
from esg.scenarios.migration import is_one_period
from esg.scenarios.variables import (
    DEFLATOR,
    Variable,
    bond_column,
    cash_column,
    credit_index_column,
    index_column,
)
from esg.validation.arbitrage import holdings
from esg.validation.arbitrage.holdings import FUND_TERM, Holding, HoldingKey, Kind, bill_key
from esg.validation.outside.contents import Contents


class Rolling(Enum):
    """How a holding is carried from date to date. The value ends the names of its tests."""

    EXACT = ""  # at prices that the file holds
    INTERPOLATED = " (interpolated)"
    TO_MATURITY = " (held to maturity)"


@dataclass(frozen=True)
class Schedule:
    """Holdings that are tested on the same dates of the file."""

    dates: np.ndarray  # as positions among the file's, from 0
    holdings: list[Holding]
    priced: Mapping[HoldingKey, np.ndarray]  # at which dates after 0 its mean is tested
    rolling: Mapping[HoldingKey, Rolling]  # of the holdings that can be rolled over


def schedules_of(contents: Contents) -> list[Schedule]:
    """Return the schedule of all dates, and then any that a curve needs beside it."""
    curves = [rates for rates in contents.universe.curves if _is_paid_at_home(contents, rates)]
    schedules = [_schedule(contents, np.arange(len(contents.times)), _holdings(contents, curves))]
    for rates in curves:
        if contents.terms[rates]:
            schedules += _curve_schedules(contents, rates)
    return schedules


def _is_paid_at_home(contents: Contents, rates: str) -> bool:
    """Tell whether what these rates' bonds pay can be counted in the home currency."""
    without_index = holdings.rates_without_index(contents.universe)
    return contents.converts(split(rates)[0]) and rates not in without_index


def _holdings(contents: Contents, curves: list[str]) -> list[Holding]:
    """Return the holdings for all dates of the file, with the bills and bonds of these curves."""
    universe, times = contents.universe, contents.times
    every: list[Holding] = []
    for rates in curves:
        reaches_the_end = bool(contents.columns.terms(rates))
        every += _bonds(contents, rates, times, bill_only=not reaches_the_end)
    assets = holdings.assets(universe, times[1:])
    every += [asset for asset in assets if asset.index not in contents.inventory.unplaced]
    for currency in (None, *universe.economies):
        account = Variable("cash", economy=currency or "")
        gives_the_deflator = contents.inventory.derived.get(DEFLATOR) == account.name
        if contents.inventory.holds(account) and not gives_the_deflator:
            every.append(holdings.cash_account(universe, times[1:], currency))
    for rating, term in universe.credit_indices:
        one_period = is_one_period(contents.grid, term)
        every.append(holdings.credit_index(times[1:], rating, term, one_period))
    return [holding for holding in every if contents.converts(holding.currency)]


def _bonds(contents: Contents, rates: str, times: Array, bill_only: bool) -> list[Holding]:
    """Return a curve's bill and then its bonds, for dates that start at 0.

    Each column is a bond to test. Of a curve that is given by tables, a few terms are enough.
    """
    terms = set() if bill_only else set(contents.terms[rates])
    if rates in contents.inventory.tables:
        terms = holdings.spread_terms(terms) | (terms & {FUND_TERM})
    return holdings.bonds(contents.universe, rates, times[1:], terms)


def _curve_schedules(contents: Contents, rates: str) -> Iterator[Schedule]:
    """Yield the schedules of one curve's bonds on fewer dates than the file has.

    The mean of the curve's bill is not tested again in them, since the first schedule has it.
    """
    times, dates = contents.times, np.arange(contents.curve_dates(rates))
    if 1 < len(dates) < len(times):  # the curve stops early
        bonds = _bonds(contents, rates, times[dates], bill_only=False)
        schedule = _schedule(contents, dates, [replace(bond, weight=0) for bond in bonds])
        nowhere = np.zeros(len(dates) - 1, bool)
        yield replace(schedule, priced={**schedule.priced, bonds[0].key: nowhere})

    # Cash that is rolled only when the shortest bond matures needs no interpolation.
    shortest = contents.terms[rates][0]
    multiples = times[dates] / shortest
    maturities = dates[np.abs(multiples - multiples.round()) < NEAR]
    is_unbroken = np.allclose(np.diff(times[maturities]), shortest, rtol=0, atol=NEAR)
    if 1 < len(maturities) < len(dates) and is_unbroken:
        (bill,) = _bonds(contents, rates, times[maturities], bill_only=True)
        priced = {bill.key: np.zeros(len(maturities) - 1, bool)}
        rolling = {bill.key: Rolling.TO_MATURITY}
        yield Schedule(maturities, [replace(bill, weight=0)], priced, rolling)


def _schedule(contents: Contents, dates: np.ndarray, candidates: list[Holding]) -> Schedule:
    """Return the schedule of some holdings on some dates, with the hedges that they allow."""
    times, everywhere = contents.times[dates], np.ones(len(dates) - 1, bool)
    priced, rolling = {}, {}
    for holding in candidates:
        priced[holding.key] = everywhere
        if holding.matures:
            priced[holding.key] = contents.is_priced(holding.rates, times[1:] + holding.term)
        if method := _rolling(contents, holding, times):
            rolling[holding.key] = method
    # A hedge has too little risk for the error of an interpolated bond.
    exact = [holding for holding in candidates if rolling.get(holding.key) is Rolling.EXACT]
    hedges = holdings.hedges(exact)
    for hedge in hedges:
        priced[hedge.key], rolling[hedge.key] = everywhere, Rolling.EXACT
    # The mixed fund needs two holdings that can be rolled over.
    in_fund = {holding.key for holding in candidates if holding.weight and holding.key in rolling}
    tested = [
        holding if holding.key in in_fund and len(in_fund) > 1 else replace(holding, weight=0)
        for holding in (*candidates, *hedges)
    ]
    return Schedule(dates, tested, priced, rolling)


def _rolling(contents: Contents, holding: Holding, times: Array) -> Rolling | None:
    """Return how a holding can be rolled over on these dates, or None for lack of bonds."""
    if not holding.matures:
        return Rolling.EXACT
    if contents.curve_dates(holding.rates) < len(times):
        return None
    terms, bought = contents.terms[holding.rates], holding.term + np.diff(times)
    if is_among(bought, terms).all():
        return Rolling.EXACT
    if len(terms) > 1 and bought.max() < terms[-1] + NEAR:
        return Rolling.INTERPOLATED
    return None


def columns_in(contents: Contents, schedules: list[Schedule]) -> set[str]:
    """Return the columns that the tests buy or sell as they stand, and not through a spline."""
    columns = set()
    for schedule in schedules:
        periods = np.diff(contents.times[schedule.dates])
        for holding in schedule.holdings:
            rolling = schedule.rolling.get(holding.key)
            if not (rolling or schedule.priced[holding.key].any()):
                continue
            columns.add(DEFLATOR)
            if holding.currency:
                columns.add(index_column(f"{holding.currency}.fx"))
            if holding.index:
                columns.add(index_column(holding.index))
            if holding.rated:
                columns.add(credit_index_column(*holding.rated))
            if holding.kind is Kind.CASH_ACCOUNT:
                columns.add(cash_column(holding.currency))
            if holding.matures:
                traded = (holding.term, *(holding.term + periods if rolling else ()))
                terms = (term for term in contents.terms[holding.rates] if is_among(term, traded))
                columns |= {bond_column(holding.rates, term) for term in terms}
    return columns


def not_tested(contents: Contents, schedules: list[Schedule]) -> Iterator[str]:
    """Yield a sentence for each martingale test that the file does not allow, with the cure."""
    universe, priced = contents.universe, schedules[0].priced
    if not priced[bill_key(None)].any():
        yield (
            "The deflator against today's curve: time 0 has no bond that matures at a later date. "
            f"Give the curve with {setting('curve')}."
        )
    elif not all(dates.all() for dates in priced.values()):
        text = (
            "The martingale tests of deflators and bonds at the maturities that today's curve "
            "lacks."
        )
        cure = f" For the home currency, give that curve with {setting('curve')}."
        yield text if contents.given else text + cure

    rolled = {key for schedule in schedules for key in schedule.rolling}
    every = [holding for schedule in schedules for holding in schedule.holdings]
    if names := [holding.rolled_name for holding in every if holding.key not in rolled]:
        yield (
            "These holdings need bonds of terms that the file lacks: "
            f"{listing(dict.fromkeys(names))}."
        )
    for currency in universe.economies:
        if contents.converts(currency):
            continue
        if contents.inventory.holds(Variable("deflator", economy=currency)):
            yield f"Arbitrage between {currency} and home: the file has no exchange rate."
        else:
            yield f"Martingales in {currency}: the file has no exchange rate or deflator for it."
    if names := list(contents.inventory.unplaced):
        yield (
            f"Martingales of {listing(names)}: the file does not show their currencies. Give "
            "each with --currency ASSET=NAME."
        )
    for rates in holdings.rates_without_index(universe):
        if contents.converts(split(rates)[0]):
            yield f"The {rates} bonds as martingales: the file has no price index to pay them in."
    if names := [asset for asset in contents.inventory.assets if asset not in universe.assets]:
        yield f"Martingales of {listing(names)}: the file has no total return for them."
