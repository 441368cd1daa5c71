"""What can be exported: the set's columns, and what follows from its stored factors."""

from collections.abc import Sequence

import numpy as np

from esg.errors import InputError, unknown
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.columns import value_columns
from esg.scenarios.layouts.names import OURS, RETURNS, Variable
from esg.scenarios.paths import Paths, check_finite
from esg.scenarios.run import MAX_TERM, Run

_BY_TERM = ("zcb", "spot", "real_zcb", "real_spot", "swap")


class Offer:
    """The variables that a run and its model can give."""

    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.model, self.columns = run, model, list(value_columns(run, model))

    def is_stored(self, variable: Variable) -> bool:
        # An asset may have the name of something else, such as cash.
        clash = variable.name in self.model.assets and variable.kind != "price"
        return variable.name in self.columns and not clash

    def has(self, variable: Variable) -> bool:
        kind, term = variable.kind, variable.term
        if self.is_stored(variable) or variable.economy:
            return self.is_stored(variable)
        if variable.is_asset:
            return variable.subject in self.model.assets
        if kind in _BY_TERM:
            sound = 0 < term <= MAX_TERM and not (kind == "swap" and term % 1)
            return sound and variable.rates in self.model.rates()
        return kind.startswith("cash") or (kind == "cpi_return" and "cpi" in self.columns)

    def named(self, name: str) -> Variable:
        variable = OURS.read(name, self.model.assets)
        if variable and variable.is_asset and not name.startswith(variable.subject):
            variable = None  # our own names are spelt exactly
        if variable and self.has(variable):
            return variable
        if name in self.columns:
            return Variable("column", name)
        if variable and variable.kind in _BY_TERM and self.has(Variable(variable.kind, term=1)):
            raise InputError(
                f"{name}: a term lies above 0 and up to {MAX_TERM}, in whole years for a swap"
            )
        kinds = ("return", "return_index", "dividend_yield")
        more = [f"{asset}_{kind}" for asset in self.model.assets for kind in kinds]
        more += ["cpi_return"] * ("cpi" in self.columns) + ["cash", "cash_return", "cash_yield"]
        terms = ["zcb_TERM", "spot_TERM", "swap_TERM"]
        raise unknown("variable", name, dict.fromkeys([*self.columns, *more, *terms]))


def computed(variable: Variable, paths: Paths, dates: Sequence[int]) -> Array:
    """[date, scenario], for a variable that is not stored. Periods run between these dates."""
    kind, at = variable.kind, list(dates)
    values: Array
    with np.errstate(all="ignore"):
        if kind in RETURNS:
            index = _index(variable, paths)
            values = index[at] / index[[0, *at[:-1]]] - 1
        elif kind in ("cash", "return_index"):
            index = _index(variable, paths)
            values = index[at] / index[0]
        elif kind in ("cash_yield", "dividend_yield"):
            values = _yields(variable, paths, at)
        elif kind == "swap":
            values = paths.swap(int(variable.term))[0][at]
        else:
            values = paths.bond(variable.term, rates=variable.rates)[at]
            if kind.endswith("spot"):
                values = _annual_rate(values, variable.term)
    if not np.isfinite(values).all():
        everywhere = np.zeros((len(paths.run.times), len(paths)))
        everywhere[at] = values
        check_finite(variable.name, everywhere, paths.run)
    return values


def _index(variable: Variable, paths: Paths) -> Array:
    if variable.kind.startswith("cash"):
        return 1 / paths.deflator() if "deflator" in paths.values else paths.values["cash"]
    return paths.total_return(variable.subject or "cpi")


def _annual_rate(price: Array, term: float) -> Array:
    return np.expm1(-np.log(price) / term)


def _yields(variable: Variable, paths: Paths, at: list[int]) -> Array:
    """From each date to the next, and from the last over as long again."""
    times, gaps = paths.run.times[at], np.diff(at).tolist()
    spans = paths.run.times[[*gaps, gaps[-1] if gaps else 1]]
    if variable.kind == "cash_yield":
        values = np.empty((len(at), len(paths)))
        for span in set(spans.tolist()):
            values[spans == span] = _annual_rate(paths.bond(span, times[spans == span]), span)
        return values
    asset = paths.model.index(variable.subject)
    rates = np.log(asset.kept(times) / asset.kept(times + spans)) / spans
    return np.repeat(rates.round(12)[:, None], len(paths), axis=1)  # so that 2% reads as 0.02
