"""Which of a model's markets a product depends on.

A market is some rates (`nominal`, `USD.real`), an underlying (`equity`, `cpi`, `USD.fx`), or
`credit`. The product is priced on a few paths while a note is kept of the columns that it reads, so
a plug-in needs to declare nothing. Both capital methods use this to leave out what cannot matter.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from esg.capital.pooling import Pooled
from esg.models.model import Model
from esg.models.names import split
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.variables import (
    CREDIT_CLOCK,
    CREDIT_PACE,
    cash_column,
    column,
    index_column,
    parse_variable,
)
from esg.scenarios.workers import Workers
from esg.valuation.exercise.training import contracts_of, fit_on
from esg.valuation.pricer import Pricer
from esg.valuation.product import Product


class _RecordingColumns(Mapping[str, Array]):
    """The columns of some paths, with a record in `read` of the names that have been looked up."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values = values
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        self.read.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def markets_read(lines: Sequence[Product], sample: Paths) -> set[str]:
    """Return the markets that these lines depend on. The home rates are always among them."""
    if isinstance(lines[0], Pooled):  # its many payments need not be priced to tell
        return set().union(*(line.markets() for line in lines if isinstance(line, Pooled)))
    model = sample.model
    columns = _RecordingColumns(sample.values)
    pricer = Pricer(lines, sample.run, model, controls=False)
    fit_on(contracts_of([pricer]), [sample], Workers())  # any rule of exercise reads the same
    for _ in pricer.price(replace(sample, values=columns)):
        pass

    markets, unexplained = {"nominal"}, set(columns.read)
    for market, names in _columns_by_market(model).items():
        if columns.read & names:
            markets.add(market)
        unexplained -= names
    if any(_is_credit_column(name, model) for name in unexplained):
        markets.add("credit")
    # An underlying also depends on the rates and exchange rates that set its drift.
    for underlying in markets & set(model.indices()):
        placement = model.placement(underlying)
        markets |= {placement.rates, *placement.chain}
        if placement.pays:
            markets.add(placement.pays)
    return markets


def _columns_by_market(model: Model) -> dict[str, set[str]]:
    """Return the columns that hold the state of each rate model and each underlying."""
    columns = {}
    for name, rates in model.rates().items():
        columns[name] = {column(name, factor) for factor in rates.factors()}
        currency, kind = split(name)
        if kind == "nominal":
            columns[name].add(cash_column(currency))
    for name, index in model.indices().items():
        columns[name] = {index_column(name), *(column(name, factor) for factor in index.factors())}
    return columns


def _is_credit_column(name: str, model: Model) -> bool:
    """Return whether a column holds the credit model's state, or a variable that has a rating."""
    if name in (CREDIT_PACE, CREDIT_CLOCK):
        return True
    variable = parse_variable(name, model.assets, model.economies)
    return variable is not None and variable.is_rated
