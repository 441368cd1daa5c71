"""Each variable for export, computed from paths as `docs/reference/variables.md` defines it."""

from collections.abc import Sequence

import numpy as np

from esg.market.compounding import annual_rate
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.imported.paths import ImportedPaths
from esg.scenarios.paths import Paths, check_finite
from esg.scenarios.variables import Variable

_REBASED_KINDS = ("cash", "deflator", "return_index", "home_index", "credit_total_return")


def computed(variable: Variable, paths: Paths, dates: Sequence[int]) -> Array:
    """Return a variable that is not stored as [date, scenario], at some of the output dates.

    Returns and yields run between these dates, and not between the set's own.
    """
    chosen = list(dates)
    with np.errstate(all="ignore"):
        values = _evaluate(variable, paths, chosen)
    if not np.isfinite(values).all():
        at_all_dates = np.zeros((len(paths.run.times), len(paths)))
        at_all_dates[chosen] = values
        check_finite(variable.name, at_all_dates, paths.run)
    return values


def _evaluate(variable: Variable, paths: Paths, dates: list[int]) -> Array:
    """Return a variable by its definition, as [date, scenario]. It may hold overflows."""
    if variable.is_return:
        index = _index(variable, paths)
        return index[dates] / index[[0, *dates[:-1]]] - 1
    if variable.kind in _REBASED_KINDS:
        index = _index(variable, paths)
        return index[dates] / index[0]
    if variable.kind == "cash_yield":
        return _cash_yield(variable.rates, paths, dates)
    if variable.kind == "dividend_yield":
        return _dividend_yield(variable.subject, paths, dates)
    if variable.kind == "swap":
        return paths.swap_rate(int(variable.term), rates=variable.rates)[dates]
    # A generated set stores the rest, and an imported one may not.
    if variable.kind in ("price", "cpi", "fx"):
        return paths.price(variable.underlying)[dates]
    if variable.kind == "total_return":
        return paths.total_return(variable.underlying)[dates]
    if variable.is_short_rate:
        return paths.short_rate(rates=variable.rates)[dates]
    return _from_bond(variable, paths, dates)


def _index(variable: Variable, paths: Paths) -> Array:
    """Return at all dates the index of which a variable is the return, or the rebased level."""
    currency = variable.economy or None
    if variable.kind == "deflator":
        return paths.deflator(currency=currency)
    if variable.is_cash:
        return paths.cash(currency=currency)
    if variable.is_rated:
        return paths.credit_index(variable.subject, variable.term)
    index = paths.total_return(variable.underlying)
    if variable.kind == "home_index" and (foreign := paths.model.currency_of(variable.subject)):
        return index * paths.price(qualified(foreign, "fx"))
    return index


def _from_bond(variable: Variable, paths: Paths, dates: list[int]) -> Array:
    """Return a bond's price, its annual zero rate, or that rate's spread over the risk-free one."""
    term = variable.term
    if variable.is_rated:
        price = paths.rated_bond(variable.subject, term)[dates]
    else:
        price = paths.bond(term, rates=variable.rates)[dates]
    if variable.is_bond_price:
        return price
    rate = annual_rate(price, term)
    if variable.kind == "credit_spread":
        rate -= annual_rate(paths.bond(term)[dates], term)
    return rate


def _years_to_next(paths: Paths, dates: list[int]) -> Array:
    """Return the years from each date to the next, and for the last as long again."""
    if not paths.run.is_even and len(dates) > 1:
        spans = np.diff(paths.run.times[dates])
        return np.append(spans, spans[-1])
    periods = np.diff(dates).tolist()
    periods.append(periods[-1] if periods else 1)
    # The output dates are evenly spaced, so n periods last as long as the time of date n.
    return paths.run.times[periods]


def _cash_yield(rates: str, paths: Paths, dates: list[int]) -> Array:
    """Return the annual zero rate from each of the dates to the next."""
    times, spans = paths.run.times[dates], _years_to_next(paths, dates)
    yields = np.empty((len(dates), len(paths)))
    for span in set(spans.tolist()):
        with_span = spans == span
        yields[with_span] = annual_rate(paths.bond(span, times[with_span], rates), span)
    return yields


def _dividend_yield(asset: str, paths: Paths, dates: list[int]) -> Array:
    """Return an asset's continuous dividend yield from each of the dates to the next."""
    times, spans = paths.run.times[dates], _years_to_next(paths, dates)
    if isinstance(paths, ImportedPaths):  # its dividends may be random, and end with its dates
        ends = dates if len(dates) > 1 else [0, 1]
        paid = -np.diff(np.log(paths.kept(asset)[ends]), axis=0)
        return np.vstack([paid, paid[-1]])[: len(dates)] / spans[:, None]
    index = paths.model.index(asset)
    yields = np.log(index.kept(times) / index.kept(times + spans)) / spans
    rounded = yields.round(12)  # so that 2% reads as 0.02
    return np.repeat(rounded[:, None], len(paths), axis=1)
