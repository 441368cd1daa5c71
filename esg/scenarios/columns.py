"""The columns of a scenario set's table, and how each follows from a block of paths.

The base columns hold the model's state and the credit indices. All others, such as bonds and swap
rates, are written for the user's convenience. They can be rebuilt from the base columns, with the
factors that the martingale correction gives to bonds if the set has it.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import split
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths, check_finite
from esg.scenarios.run import Run
from esg.scenarios.variables import (
    DEFLATOR,
    bond_column,
    cash_column,
    column,
    credit_index_column,
    index_column,
    rated_bond_column,
    short_rate_column,
    swap_column,
)

Column = Callable[[Paths], Array]  # from a block to [date, scenario]


def base_columns(model: Model, run: Run) -> list[str]:
    """Return the columns that `Paths` holds. The first is the deflator, or real-world cash."""
    names = [cash_column() if run.real_world else DEFLATOR]
    for name, index in model.indices().items():
        names.append(index_column(name))
        names += [column(name, factor) for factor in index.factors()]
    names += [cash_column(currency) for currency in model.economies]
    for name, rates in model.rates().items():
        names += [column(name, factor) for factor in rates.factors()]
    if model.credit:
        names += [column("credit", factor) for factor in model.credit.factors()]
    return names + credit_index_columns(run, model)


def credit_index_columns(run: Run, model: Model) -> list[str]:
    """Return the columns of the credit indices that a set holds."""
    return [credit_index_column(rating, term) for rating, term in rated_terms(run, model)]


def rated_terms(run: Run, model: Model) -> list[tuple[str, float]]:
    """Return the rating and the term of each rated bond and credit index that a set holds."""
    if not model.credit:
        return []
    return [(rating, term) for rating in model.credit.ratings for term in run.credit_terms]


def value_columns(run: Run, model: Model) -> dict[str, Column]:
    """Return the function that reads each column after `scenario` and `time`, in their order."""
    columns: dict[str, Column] = {}
    for name, read in _named_readers(run, model):
        if name in columns:
            raise InputError(f"two columns would be named {name}; rename the asset of that name")
        columns[name] = read
    return columns


def table(paths: Paths) -> dict[str, np.ndarray]:
    """Return a block's columns, with a row for each scenario and, within that, each date."""
    times = paths.run.times
    numbers = np.arange(paths.block.start + 1, paths.block.stop + 1, dtype=np.int64)
    columns: dict[str, np.ndarray] = {
        "scenario": np.repeat(numbers, len(times)),
        "time": np.tile(times, len(paths)),
    }
    for name, read in value_columns(paths.run, paths.model).items():
        with np.errstate(all="ignore"):
            values = read(paths)
        check_finite(name, values, paths.run)
        columns[name] = values.T.ravel()
    return columns


def _named_readers(run: Run, model: Model) -> Iterator[tuple[str, Column]]:
    """Yield each column's name and reader, in the table's order. A name may come twice."""
    numeraire, *state = base_columns(model, run)
    yield numeraire, partial(_stored, numeraire)
    for rates in model.rates():
        yield short_rate_column(rates), partial(Paths.short_rate, rates=rates)
        for term in run.zero_terms:
            yield bond_column(rates, term), partial(Paths.bond, term=term, rates=rates)
        _, local_name = split(rates)
        if local_name == "nominal":
            for tenor in run.swap_terms:
                yield swap_column(rates, tenor), partial(_swap_rate, tenor, rates)
    assets = {index_column(asset): asset for asset in model.assets}
    for name in state:
        if name in assets:  # an asset's price stands just before its total return
            yield assets[name], partial(Paths.price, name=assets[name])
        yield name, partial(_stored, name)
    for rating, term in rated_terms(run, model):
        yield rated_bond_column(rating, term), partial(Paths.rated_bond, rating=rating, term=term)


def _swap_rate(tenor: int, rates: str, paths: Paths) -> Array:
    par_rate, _ = paths.swap(tenor, rates=rates)
    return par_rate


def _stored(name: str, paths: Paths) -> Array:
    return paths.values[name]
