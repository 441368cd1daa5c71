"""Which holdings an outside file lets us test, and on which of its dates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from esg.io.tables.hints import listing, setting
from esg.models.names import column, index_column, qualified, split
from esg.numerics.arrays import Array
from esg.validation.arbitrage import holdings
from esg.validation.arbitrage.holdings import FUND_TERM, Holding, some_terms
from esg.validation.outside.blocks import NEAR, bond_column, is_among
from esg.validation.outside.contents import Contents
from esg.validation.outside.martingales import INTERPOLATED, Plan

TO_MATURITY = " (held to maturity)"


def plans(contents: Contents) -> Iterator[Plan]:
    model, times, every = contents.model, contents.times, np.arange(len(contents.times))
    curves = [rates for rates in model.rates() if _is_paid(contents, rates)]
    found = [
        x for rates in curves for x in _bonds(contents, rates, times, contents.has_bonds(rates))
    ]
    found += holdings.assets(model, times[1:], contents.signed)
    for currency in (None, *model.economies):
        if (column(currency, "cash") if currency else "cash") in contents.variables:
            found.append(holdings.account(model, times[1:], currency))
    for one in contents.variables.values():
        if one.kind == "credit_total_return" and not one.economy:
            run = contents.run(0, antithetic=False)
            found.append(holdings.credit_index(run, column(one.subject), one.term))
    yield _plan(contents, every, [one for one in found if _converts(contents, one.currency)])

    for rates in (rates for rates in curves if contents.terms[rates]):
        shortest = contents.terms[rates][0]
        dates = every[: contents.lengths[bond_column(rates, shortest)]]
        if 1 < len(dates) < len(every):  # the curves stop early
            found = [replace(x, weight=0) for x in _bonds(contents, rates, times[dates], True)]
            plan = _plan(contents, dates, found)
            yield replace(plan, priced={**plan.priced, found[0].name: dates[1:] < 0})
        # Cash that is rolled only when the shortest bond matures needs no interpolation.
        chain = dates[np.abs(times[dates] / shortest - (times[dates] / shortest).round()) < NEAR]
        if 1 < len(chain) < len(dates) and np.allclose(np.diff(times[chain]), shortest, 0, NEAR):
            cash = replace(_bonds(contents, rates, times[chain], False)[0], weight=0)
            yield Plan(chain, [cash], {cash.name: chain[1:] < 0}, {cash.name: TO_MATURITY})


def _converts(contents: Contents, currency: str | None) -> bool:
    return not currency or column(currency, "fx") in contents.variables


def _is_paid(contents: Contents, rates: str) -> bool:
    """Whether what these bonds pay can be counted at home."""
    currency, kind = split(rates)
    linked = index_column(qualified(currency, "cpi")) in contents.variables
    return _converts(contents, currency) and (kind == "nominal" or linked)


def _bonds(contents: Contents, rates: str, times: Array, with_terms: bool) -> list[Holding]:
    terms = set(contents.terms[rates] if with_terms else ())
    return list(
        holdings.bonds(contents.model, rates, times[1:], some_terms(terms) | terms & {FUND_TERM})
    )


def _plan(contents: Contents, dates: np.ndarray, found: list[Holding]) -> Plan:
    times, priced, rolled = contents.times[dates], {}, {}
    for one in found:
        if not one.rates:
            priced[one.name], rolled[one.name] = dates[1:] > 0, ""
            continue
        priced[one.name] = contents.is_priced(one.rates, times[1:] + one.term)
        terms, bought = contents.terms[one.rates], one.term + np.diff(times)
        if not terms or contents.lengths[bond_column(one.rates, terms[0])] < len(dates):
            continue
        if is_among(bought, terms).all():
            rolled[one.name] = ""
        elif len(terms) > 1 and bought.max() < terms[-1] + NEAR:
            rolled[one.name] = INTERPOLATED
    # A hedge has too little risk for the error of an interpolated bond.
    for hedge in list(holdings.hedges([one for one in found if rolled.get(one.name) == ""])):
        found = [*found, hedge]
        priced[hedge.name], rolled[hedge.name] = dates[1:] > 0, ""
    found = [one if one.name in rolled else replace(one, weight=0) for one in found]
    if sum(one.weight > 0 for one in found) < 2:
        found = [replace(one, weight=0) for one in found]
    return Plan(dates, found, priced, rolled)


def left_out(contents: Contents, planned: list[Plan]) -> Iterator[str]:
    main = planned[0]
    if not main.priced["deflator"].any():
        yield (
            "The deflator against today's curve: time 0 has no bond that matures at a later date. "
            f"Give the curve with {setting('curve')}."
        )
    elif not all(main.priced[one.name].all() for one in main.holdings):
        yield (
            "The means of deflators and bonds at the maturities that today's curve lacks. "
            + ("" if contents.given else f"For the home ones, give it with {setting('curve')}.")
        ).rstrip()
    rolled = {name for plan in planned for name in plan.rolled}
    if names := [x.rolled for plan in planned for x in plan.holdings if x.name not in rolled]:
        yield f"These need bonds of terms that the file lacks: {listing(dict.fromkeys(names))}."
    if names := [x for x in contents.model.economies if not _converts(contents, x)]:
        yield f"Martingales in {listing(names)}: the file has no exchange rate."
    for rates in contents.model.rates():
        if _converts(contents, split(rates)[0]) and not _is_paid(contents, rates):
            yield f"The {rates} bonds as martingales: the file has no price index to pay them in."
    subjects = dict.fromkeys(column(x.subject) for x in contents.variables.values() if x.is_asset)
    if names := [name for name in subjects if name not in contents.model.assets]:
        yield f"Martingales of {listing(names)}: the file has no total return for them."
