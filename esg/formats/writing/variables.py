"""What can be exported: the set's columns, and what follows from its stored factors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown, warn
from esg.formats.layouts.names import OF_ASSET, OF_RATING, OURS, RETURNS, Variable
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.columns import value_columns
from esg.scenarios.migration import check_index_term, is_one_period
from esg.scenarios.paths import Paths, check_finite
from esg.scenarios.run import MAX_TERM, Run

_BY_TERM = ("zcb", "spot", "real_zcb", "real_spot", "swap")
_CREDIT_INDEX = ("credit_total_return", "credit_return")


class Offer:
    """The variables that a run and its model can give. An asset's has no economy of its own."""

    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.model, self.columns = run, model, list(value_columns(run, model))
        self.ratings = model.credit.ratings if model.credit else ()
        self.currencies = [*filter(None, [model.currency]), *model.economies]

    def currency(self, variable: Variable) -> str:
        """The foreign economy that it belongs to, or nothing."""
        if variable.is_asset and variable.kind != "home_index":
            return self.model.currency_of(variable.subject) or ""
        return variable.economy

    def is_stored(self, variable: Variable) -> bool:
        # An asset may have the name of something else, such as cash.
        clash = variable.name in self.model.assets and variable.kind != "price"
        return variable.name in self.columns and not clash

    def has(self, variable: Variable) -> bool:
        kind, term, model = variable.kind, variable.term, self.model
        if variable.economy and variable.economy not in model.economies:
            return False
        if variable.is_asset:
            return variable.subject in model.assets
        if variable.is_rated:
            return (
                variable.subject in self.ratings and not variable.economy and 0 < term <= MAX_TERM
            )
        if kind in _BY_TERM:
            sound = 0 < term <= MAX_TERM and not (kind == "swap" and term % 1)
            return sound and variable.rates in model.rates()
        if kind in ("cpi_return", "fx_return"):
            return _underlying(variable) in model.indices().keys() - model.assets.keys()
        if kind == "deflator":
            return not self.run.real_world
        return kind.startswith("cash") or self.is_stored(variable)

    def refuse_deflator(self, variable: Variable | None, label: str) -> None:
        if variable and variable.kind == "deflator" and self.run.real_world:
            raise InputError(
                f"{label}: this set is a real-world one, so it has cash and no deflator, and "
                'cannot price anything; export cash, or use a run with measure = "risk-neutral"'
            )

    def named(self, name: str) -> Variable:
        variable = OURS.read(name, self.model.assets, self.currencies)
        if variable and variable.is_asset and not name.startswith(variable.subject):
            variable = None  # our own names are spelt exactly
        if variable and variable.economy == self.model.currency:
            variable = replace(variable, economy="")
        self.refuse_deflator(variable, name)
        if variable and self.has(variable):
            return variable
        if name in self.columns:
            currency, _, rest = name.partition("_")
            abroad = currency in self.model.economies
            return (
                Variable("column", rest, economy=currency) if abroad else Variable("column", name)
            )
        if variable:
            self._explain(name, variable)
        raise unknown("variable", name, dict.fromkeys([*self.columns, *self._others()]))

    def _explain(self, name: str, variable: Variable) -> None:
        if variable.economy and variable.economy not in self.model.economies:
            raise InputError(f"{name}: {unknown('currency', variable.economy, self.currencies)}")
        if variable.is_rated and variable.subject not in self.ratings:
            raise InputError(f"{name}: {unknown('rating', variable.subject, self.ratings)}")
        if variable.is_rated and variable.economy:
            raise InputError(f"{name}: rated bonds are in the home currency only")
        if (variable.kind in _BY_TERM or variable.is_rated) and self.has(replace(variable, term=1)):
            raise InputError(
                f"{name}: a term lies above 0 and up to {MAX_TERM}, in whole years for a swap"
            )

    def _others(self) -> list[str]:
        kinds = ("cpi_return", "fx_return", "cash", "cash_return", "cash_yield")
        names = [f"{asset}_{kind}" for asset in self.model.assets for kind in OF_ASSET]
        for economy in ("", *self.model.economies):
            each = [Variable(kind, economy=economy) for kind in kinds]
            names += [one.name for one in each if self.has(one)]
            prefix = f"{economy}_" * bool(economy)
            names += [f"{prefix}{kind}_TERM" for kind in ("zcb", "spot", "swap")]
        return names + [f"credit_RATING_{kind}_TERM" for kind in OF_RATING if self.ratings]

    def check(self, variables: Sequence[Variable]) -> None:
        """Refuse an index that cannot be held, and warn of what may mislead."""
        run = self.run
        for one in variables:
            index = self.model.assets.get(one.subject)
            if one.kind == "return" and getattr(index, "displacement", 0) > 0:
                warn(
                    f"{one.subject} is displaced, so its index can cross 0, where a return "
                    "has no meaning; use the index rather than the return"
                )
        terms = sorted({one.term for one in variables if one.kind in _CREDIT_INDEX})
        for term in terms:
            check_index_term(run, term)
        own = [f"{term:g}" for term in run.credit_terms]
        # An index of one period is made of the corrected bills, and needs no factor of its own.
        longer = [f"{term:g}" for term in terms if not is_one_period(run, term)]
        others = [term for term in longer if term not in own]
        if others and run.empirical_martingale:
            warn(
                f"empirical_martingale reaches only the credit indices of its credit_terms "
                f"({', '.join(own) or 'none'}), so those of {', '.join(others)} years are not "
                "corrected; add the term to credit_terms and generate again"
            )


def computed(variable: Variable, paths: Paths, dates: Sequence[int]) -> Array:
    """[date, scenario], for a variable that is not stored. Periods run between these dates."""
    kind, term, at = variable.kind, variable.term, list(dates)
    values: Array
    with np.errstate(all="ignore"):
        if kind in RETURNS:
            index = _index(variable, paths)
            values = index[at] / index[[0, *at[:-1]]] - 1
        elif kind in ("cash", "deflator", "return_index", "home_index", "credit_total_return"):
            index = _index(variable, paths)
            values = index[at] / index[0]
        elif kind in ("cash_yield", "dividend_yield"):
            values = _yields(variable, paths, at)
        elif kind == "swap":
            values = paths.swap(int(term), rates=variable.rates)[0][at]
        else:
            if variable.is_rated:
                values = paths.rated_bond(variable.subject, term)[at]
            else:
                values = paths.bond(term, rates=variable.rates)[at]
            if not kind.endswith("zcb"):
                values = _annual_rate(values, term)
            if kind == "credit_spread":
                values -= _annual_rate(paths.bond(term)[at], term)
    if not np.isfinite(values).all():
        everywhere = np.zeros((len(paths.run.times), len(paths)))
        everywhere[at] = values
        check_finite(variable.name, everywhere, paths.run)
    return values


def _underlying(variable: Variable) -> str:
    return variable.subject or qualified(variable.economy, variable.kind.removesuffix("_return"))


def _index(variable: Variable, paths: Paths) -> Array:
    currency = variable.economy or None
    if variable.kind == "deflator":
        return paths.deflator(currency=currency)
    if variable.kind.startswith("cash"):
        return paths.cash(currency=currency)
    if variable.is_rated:
        return paths.credit_index(variable.subject, variable.term)
    index = paths.total_return(_underlying(variable))
    if variable.kind == "home_index" and (currency := paths.model.currency_of(variable.subject)):
        return index * paths.price(f"{currency}.fx")
    return index


def _annual_rate(price: Array, term: float) -> Array:
    return np.expm1(-np.log(price) / term)


def _yields(variable: Variable, paths: Paths, at: list[int]) -> Array:
    """From each date to the next, and from the last over as long again."""
    times, gaps = paths.run.times[at], np.diff(at).tolist()
    spans = paths.run.times[[*gaps, gaps[-1] if gaps else 1]]
    if variable.kind == "cash_yield":
        values = np.empty((len(at), len(paths)))
        for span in set(spans.tolist()):
            bonds = paths.bond(span, times[spans == span], variable.rates)
            values[spans == span] = _annual_rate(bonds, span)
        return values
    asset = paths.model.index(variable.subject)
    rates = np.log(asset.kept(times) / asset.kept(times + spans)) / spans
    return np.repeat(rates.round(12)[:, None], len(paths), axis=1)  # so that 2% reads as 0.02
