"""The state at year 1: what the book reads of the model, and what it remembers of the year."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from esg.capital.pooling import Pooled
from esg.models.model import Model
from esg.models.names import column, index_column
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.pricer import Pricer
from esg.valuation.product import Alone, Product
from esg.valuation.products.options import Asian, DoubleNoTouch

MAX_MEMORIES = 24


class _Noting(Mapping[str, Array]):
    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values, self.read = values, set[str]()

    def __getitem__(self, name: str) -> Array:
        self.read.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def parts_read(lines: Sequence[Product], paths: Paths) -> set[str]:
    """The rates, underlyings and "credit" that these lines look at, plug-ins included."""
    model, noting = paths.model, _Noting(paths.values)
    if isinstance(lines[0], Pooled):  # its many payments need not be priced to tell
        return set().union(*(line.markets() for line in lines if isinstance(line, Pooled)))
    for _ in Pricer(lines, paths.run, model, False).price(replace(paths, values=noting)):
        pass
    found, others = {"nominal"}, set(noting.read)
    for name, part in (model.rates() | model.indices()).items():
        own = [column(name, factor) for factor in part.factors()]
        own += [index_column(name)] if name in model.indices() else []
        own += [column(name.removesuffix("nominal") + "cash")] if name in model.rates() else []
        if noting.read.intersection(own):
            found.add(name)
        others -= set(own)
    if any(name.startswith("credit_") for name in others):  # not an asset such as credit_fund
        found.add("credit")
    for name in found & set(model.indices()):
        place = model.placement(name)
        found |= {place.rates, *place.chain, *filter(None, [place.pays])}
    return found


@dataclass(frozen=True)
class States:
    """Each is a column at year 1, or a memory of the dates before it."""

    columns: tuple[tuple[str, str, bool], ...]  # its part of the model, its name, and if in logs
    memories: tuple[Pricer, ...]
    watched: tuple[str, ...]  # underlyings of which a plug-in may remember anything

    @classmethod
    def of(cls, holdings: Sequence[Sequence[Product]], paths: Paths) -> "States":
        run, model = paths.run, paths.model
        read = set().union(*(parts_read(lines, paths) for lines in holdings))
        columns = [("nominal", "deflator", True)]
        for name, part in (model.rates() | model.indices()).items():
            if name in read:
                columns += [(name, index_column(name), True)] * (name in model.indices())
                columns += [(name, column(name, factor), False) for factor in part.factors()]
        if model.credit and "credit" in read:
            columns += [("credit", column("credit", x), False) for x in model.credit.factors()]
        # A displaced index can cross 0, and has no logarithm.
        displaced = [n for n, index in model.indices().items() if getattr(index, "displacement", 0)]
        columns = [(part, name, log and part not in displaced) for part, name, log in columns]
        own = [x for lines in holdings for x in lines if x.priced_with()[0] is Alone]
        watched = parts_read(own, paths) if own and run.outputs_per_year > 1 else set()
        underlyings = tuple(name for name in model.indices() if name in watched)
        return cls(tuple(columns), _memories(holdings, run, model), underlyings)

    @property
    def parts(self) -> list[str]:
        """For each state, the part of the model that it belongs to; "" for a product's memory."""
        remembered = len(self.memories) + 3 * len(self.watched)
        return [part for part, _, _ in self.columns] + [""] * remembered

    def __call__(self, paths: Paths) -> Array:
        """[state, path]."""
        end = paths.run.date(1.0)
        rows = [paths.values[name][end] for _, name, _ in self.columns]
        rows = [np.log(x) if log else x for x, (_, _, log) in zip(rows, self.columns, strict=True)]
        for pricer in self.memories:
            rows.append(present_value(pricer, paths) * paths.cash(1.0))
        for name in self.watched:
            seen = paths.price(name)[: end + 1]
            rows += [seen.mean(axis=0), seen.min(axis=0), seen.max(axis=0)]
        return np.array(rows)


def present_value(pricer: Pricer, paths: Paths) -> Array:
    """Of all its lines, on each path."""
    total = np.zeros(len(paths))
    for _, values in pricer.price(paths):
        total += values[:, 0].sum(axis=0)
    return total


def _memories(holdings: Sequence[Sequence[Product]], run: Run, model: Model) -> tuple[Pricer, ...]:
    """Products that end within the year, and pay the mean so far, or 1 if no barrier is touched."""
    alike: dict[object, list[Product]] = {}
    for line in (line for lines in holdings for line in lines):
        if isinstance(line, Asian) and line.fixings_per_year > 1 and line.maturity > 1:
            end = math.floor(line.fixings_per_year) / line.fixings_per_year
            keys = {"kind": "call", "strike": 0.0, "maturity": end, "count": 1.0}
            alike[line.priced_with()] = [line.model_copy(update=keys)]
        elif isinstance(line, DoubleNoTouch) and line.observations_per_year >= 1:
            end = math.floor(line.observations_per_year) / line.observations_per_year
            if line.maturity > 1:
                key = line.priced_with(), line.lower, line.upper
                alike.setdefault(key, []).append(line.model_copy(update={"maturity": end}))
    groups = [alike[key] for key in sorted(alike, key=repr)]  # whatever the order of the lines
    shared = [list(chain(*groups[k::MAX_MEMORIES])) for k in range(MAX_MEMORIES)]
    return tuple(Pricer(lines, run, model, False) for lines in shared if lines)
