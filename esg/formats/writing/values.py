"""The numbers of an export, read from a stored set a few scenarios at a time.

A variable that is a column of the set is taken as it stands. Any other is computed from the stored
state, by the definitions in `docs/variables.md`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.plan import ExportPlan
from esg.market.compounding import annual_rate
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns
from esg.scenarios.paths import Paths, check_finite
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.variables import Variable

VALUES_AT_ONCE = 1_500_000  # in a chunk; a judgement between memory and reading a part again
_ROUNDING = 1e-10  # far above the rounding of a long path, and far below any stress
_REBASED_KINDS = ("cash", "deflator", "return_index", "home_index", "credit_total_return")


class Chunk(NamedTuple):
    """The scenarios that one task of an export handles."""

    block: range  # a part of the stored set
    within: slice  # those of its scenarios that the task takes

    @property
    def scenarios(self) -> range:
        """The scenarios, counted from 0 in the whole set."""
        return self.block[self.within]


def chunks_of(stored: ScenarioSet, plan: ExportPlan) -> list[Chunk]:
    """Return an export's tasks in order. Parts are split, as many variables make much text."""
    size = max(VALUES_AT_ONCE // (len(plan.items) * len(stored.times)), 1)
    return [
        Chunk(block, slice(start, start + size))
        for block in stored.blocks()
        for start in range(0, len(block), size)
    ]


def values_of(stored: ScenarioSet, plan: ExportPlan, chunk: Chunk) -> list[Array]:
    """Return each item of a plan as [scenario, date], in the file's unit."""
    available = AvailableVariables(stored.run, stored.model)
    variables = [item.variable for item in plan.items]
    columns = {variable: variable.name for variable in variables if available.is_stored(variable)}
    needs_state = any(variable not in columns for variable in variables)
    state = base_columns(stored.model, stored.run) if needs_state else []

    rows = stored.read(chunk.block, list(dict.fromkeys([*columns.values(), *state])))
    by_scenario = {
        name: column.reshape(len(chunk.block), -1)[chunk.within] for name, column in rows.items()
    }
    paths = None
    if needs_state:
        paths = stored.as_paths(chunk.scenarios, {name: by_scenario[name] for name in state})

    dates = list(plan.dates)
    values: list[Array] = []
    for item in plan.items:
        if paths is None or item.variable in columns:
            values.append(item.scale * by_scenario[columns[item.variable]][:, dates])
        else:
            values.append(item.scale * computed(item.variable, paths, dates).T)
    return values


def same_export(first: ScenarioSet, second: ScenarioSet, plan: ExportPlan) -> bool:
    """Return whether two sets of one run give the same numbers in an export, but for rounding.

    The files cannot tell: a workbook holds the time of its making, and an index that is divided by
    its start differs in the last digit. Reading stops at the first difference.
    """
    chunks = chunks_of(first, plan)
    if chunks != chunks_of(second, plan):  # the models then differ even in their columns
        return False
    return all(
        np.allclose(
            values_of(first, plan, chunk),
            values_of(second, plan, chunk),
            rtol=_ROUNDING,
            atol=_ROUNDING,
        )
        for chunk in chunks
    )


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
        par_rate, _ = paths.swap(int(variable.term), rates=variable.rates)
        return par_rate[dates]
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
    index = paths.model.index(asset)
    yields = np.log(index.kept(times) / index.kept(times + spans)) / spans
    rounded = yields.round(12)  # so that 2% reads as 0.02
    return np.repeat(rounded[:, None], len(paths), axis=1)
