"""The formulas by which one column of an imported set follows from others, or is bounded by them.

A file often says one thing twice: a bond as a price and as a rate, or an asset as an index and as
returns. A liability model may read either, so they must agree in every scenario. A column that was
itself derived from the other at import is no evidence, and gives no relation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.market.compounding import annual_rate
from esg.numerics.arrays import Array
from esg.scenarios.imported.interpolation import (
    NEAR,
    Terms,
    interpolation_weights,
    is_among,
    reaches,
)
from esg.scenarios.imported.inventory import Inventory
from esg.scenarios.imported.run import ImportedRun
from esg.scenarios.variables import Variable, bond_column

# What a par rate from interpolated bonds may be off by, beside half the range of their zero rates.
# It is a judgement, which leaves room for a hump between terms as far apart as 1 and 10 years.
_SWAP_SLACK = 0.005
_PRICE_OF_RATE = {"spot": "zcb", "real_spot": "real_zcb", "credit_spot": "credit_zcb"}
_INDEX_OF_RETURN = {
    "return": "total_return",
    "cash_return": "cash",
    "cpi_return": "cpi",
    "fx_return": "fx",
    "credit_return": "credit_total_return",
}

Formula = Callable[..., Array]  # of the inputs, each as [date, scenario]


@dataclass(frozen=True)
class Relation:
    """A column, and what a formula of other columns says that it should be.

    With `over_periods`, the formula gives the column at the end of each period. It then gets each
    input twice: at the start of the period, and at its end.
    """

    column: str
    inputs: tuple[str, ...]
    formula: Formula
    over_periods: bool = False
    at_most: bool = False  # the formula is only an upper bound
    slack: Formula | None = None  # what the formula itself may be off by

    @property
    def name(self) -> str:
        """The name of its test."""
        if self.at_most:
            return f"{self.column}, above {self.inputs[0]}"
        others = [name for name in self.inputs if name != self.column]
        return f"{self.column}, gap to {' and '.join(others) if len(others) < 3 else 'the bonds'}"


def relations_of(inventory: Inventory, run: ImportedRun) -> list[Relation]:
    """Return all the relations for which a set has the columns."""
    relations = []
    for name, variable in inventory.variables.items():
        for relation in _candidates(variable, inventory, run):
            columns = (name, *relation.inputs)
            is_held = all(column in inventory.variables for column in columns)
            is_by_construction = any(inventory.derived.get(column) in columns for column in columns)
            crosses_zero = any(column in inventory.not_positive for column in columns)
            if is_held and not is_by_construction and not crosses_zero:
                relations.append(relation)
    return relations


def _candidates(variable: Variable, inventory: Inventory, run: ImportedRun) -> Iterator[Relation]:
    """Yield what should hold of one variable, whether or not the set has the other columns."""
    name, kind, term = variable.name, variable.kind, variable.term
    risk_free = replace(variable, kind="zcb", subject="").name
    total_return = replace(variable, kind="total_return").name
    if kind in _PRICE_OF_RATE:
        price = replace(variable, kind=_PRICE_OF_RATE[kind]).name
        yield Relation(name, (price,), partial(annual_rate, term=term))
    elif kind in _INDEX_OF_RETURN:
        index = replace(variable, kind=_INDEX_OF_RETURN[kind]).name
        yield Relation(name, (index,), _return, over_periods=True)
    elif kind == "return_index":
        yield Relation(name, (name, total_return), _grown_alike, over_periods=True)
    elif kind == "home_index":
        currency = inventory.assets.get(variable.subject, "")
        exchange_rate = (Variable("fx", economy=currency).name,) if currency else ()
        inputs = (name, total_return, *exchange_rate)
        yield Relation(name, inputs, _grown_alike, over_periods=True)
    elif kind == "price":
        inputs = (name, total_return, replace(variable, kind="dividend_yield").name)
        periods = np.diff(run.times)[:, None]
        formula, slack = partial(_after_dividends, periods), partial(_dividend_slack, periods)
        yield Relation(name, inputs, formula, over_periods=True, slack=slack)
    elif kind == "credit_spread":
        rated = replace(variable, kind="credit_zcb").name
        yield Relation(name, (rated, risk_free), partial(_spread, term))
    elif kind == "credit_zcb":
        yield Relation(name, (risk_free,), np.copy, at_most=True)
    elif kind == "cash_yield" and run.is_even:
        period = float(run.times[1])
        for known in inventory.terms(variable.rates):
            if abs(known - period) < NEAR:
                bill = bond_column(variable.rates, known)
                yield Relation(name, (bill,), partial(annual_rate, term=period))
    elif kind == "swap" and not term % 1 and reaches(inventory.terms(variable.rates), term):
        yield _swap_relation(variable, inventory.terms(variable.rates))


def _return(before: Array, after: Array) -> Array:
    return after / before - 1


def _grown_alike(before: Array, _: Array, *indices: Array) -> Array:
    """Return a value grown by the product of some indices, each given before and after."""
    return before * np.prod(indices[1::2], axis=0) / np.prod(indices[::2], axis=0)


def _after_dividends(periods: Array, *inputs: Array) -> Array:
    """Return a price grown by the total return, less the continuous yield at the start."""
    *price_and_total_return, yield_before, _ = inputs
    return _grown_alike(*price_and_total_return) * np.exp(-yield_before * periods)


def _dividend_slack(periods: Array, *inputs: Array) -> Array:
    """Return what a price may differ by if the yield is simple, or is that at the period's end."""
    _, price, _, _, before, after = inputs
    return price * periods * (np.abs(after - before) + np.maximum(before**2, after**2))


def _spread(term: float, rated: Array, risk_free: Array) -> Array:
    return annual_rate(rated, term) - annual_rate(risk_free, term)


def _swap_relation(swap: Variable, terms: Terms) -> Relation:
    """Return the relation of a par swap rate to the bonds, interpolated if the set lacks some."""
    payments = np.arange(1.0, swap.term + 1)
    weights = np.array([interpolation_weights(terms, term) for term in payments.tolist()])
    used = np.flatnonzero(weights.any(axis=0))
    bonds = tuple(bond_column(swap.rates, terms[i]) for i in used)
    relation = Relation(swap.name, bonds, partial(_par_rate, weights[:, used]))
    if is_among(payments, terms).all():
        return relation
    return replace(relation, slack=partial(_swap_slack, np.array(terms)[used]))


def _swap_slack(terms: Array, *prices: Array) -> Array:
    zero_rates = annual_rate(np.array(prices), terms[:, None, None])
    return _SWAP_SLACK + np.ptp(zero_rates, axis=0) / 2


def _par_rate(weights: Array, *prices: Array) -> Array:
    """Return the par rate, where `weights` [payment, bond] give each payment's log price."""
    discounts = np.exp(np.tensordot(weights, np.log(prices), axes=1))
    return (1 - discounts[-1]) / discounts.sum(axis=0)
