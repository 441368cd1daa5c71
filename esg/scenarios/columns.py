"""The columns of a scenario set, and how each follows from a block of paths."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import column, index_column, rates_prefix
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths, check_finite, credit_column
from esg.scenarios.run import Run

Column = Callable[[Paths], Array]


def base_columns(model: Model, run: Run | None = None) -> list[str]:
    """The columns that `Paths` holds, from which all others can be rebuilt."""
    names = ["cash" if run and run.real_world else "deflator"]
    for name, index in model.indices().items():
        names += [index_column(name), *(column(name, factor) for factor in index.factors())]
    names += [column(currency, "cash") for currency in model.economies]
    names += [column(name, f) for name, rates in model.rates().items() for f in rates.factors()]
    if model.credit:
        names += [column("credit", factor) for factor in model.credit.factors()]
    return names + credit_index_columns(run, model)


def credit_index_columns(run: Run | None, model: Model) -> list[str]:
    rated = rated_terms(run, model)
    return [credit_column(rating, "total_return", term) for rating, term in rated]


def rated_terms(run: Run | None, model: Model) -> list[tuple[str, float]]:
    """Return the rating and the term of each rated bond and credit index that a set holds."""
    ratings = model.credit.ratings if model.credit else ()
    return [(rating, term) for rating in ratings for term in (run.credit_terms if run else ())]


def value_columns(run: Run, model: Model) -> dict[str, Column]:
    """Every column after `scenario` and `time`, in order."""
    columns: dict[str, Column] = {}
    for name, read in _columns(run, model):
        if name in columns:
            raise InputError(f"two columns would be named {name}; rename the asset of that name")
        columns[name] = read
    return columns


def _columns(run: Run, model: Model) -> Iterator[tuple[str, Column]]:
    first, *base = base_columns(model, run)
    yield first, partial(_stored, first)
    for rates in model.rates():
        prefix = rates_prefix(rates)
        yield f"{prefix}short_rate", partial(Paths.short_rate, rates=rates)
        for term in run.zero_terms:
            yield f"{prefix}zcb_{term:g}", partial(Paths.bond, term=term, rates=rates)
        for tenor in run.swap_terms if rates.endswith("nominal") else ():
            yield f"{prefix}swap_{tenor}", partial(_swap, tenor, rates)
    assets = {index_column(name): name for name in model.assets}
    for name in base:
        if name in assets:
            yield assets[name], partial(Paths.price, name=assets[name])
        yield name, partial(_stored, name)
    for rating, term in rated_terms(run, model):
        yield (
            credit_column(rating, "zcb", term),
            partial(Paths.rated_bond, rating=rating, term=term),
        )


def _swap(tenor: int, rates: str, paths: Paths) -> Array:
    return paths.swap(tenor, rates=rates)[0]


def _stored(name: str, paths: Paths) -> Array:
    return paths.values[name]


def table(paths: Paths) -> dict[str, np.ndarray]:
    """The block with one row for each scenario and date, in that order."""
    times = paths.run.times
    numbers = np.arange(paths.block.start + 1, paths.block.stop + 1, dtype=np.int64)
    rows: dict[str, np.ndarray] = {
        "scenario": np.repeat(numbers, len(times)),
        "time": np.tile(times, len(paths)),
    }
    for name, read in value_columns(paths.run, paths.model).items():
        with np.errstate(all="ignore"):
            values = read(paths)
        check_finite(name, values, paths.run)
        rows[name] = values.T.ravel()
    return rows
