"""The columns of a set or of an outside file, by our names, and the series that follow from them.

The real-world checks and the report's charts work on these, and so serve both kinds of scenarios.

A block is a range of scenarios at all dates. `rates` names a curve, such as "nominal", "real" or
"USD.nominal".
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from esg.market.compounding import annual_rate
from esg.numerics.arrays import Array
from esg.scenarios.variables import (
    Variable,
    bond_column,
    bond_terms,
    index_column,
    parse_variable,
    spot_column,
)

Reader = Callable[[Any], Array]  # from a block of scenarios to [date, scenario]

_LONG_TERM = 10  # in years
_SAME_DATE = 1e-4  # years; dates in a file are written to few digits


@dataclass(frozen=True)
class Columns:
    """The function that reads each column from a block, by the column's name."""

    readers: Mapping[str, Reader]
    # Reads the nominal bond of any term from a block, if the scenarios have a model to price it.
    any_bond: Callable[..., Array] | None = None

    def terms(self, rates: str) -> list[float]:
        """Return the rising terms in years of these rates' zero-coupon bonds."""
        return bond_terms(self.readers, rates)

    def zero_rates(self, rates: str) -> dict[str, Reader]:
        """Return readers of annually compounded zero rates, named as `spot_10`, by rising term."""
        return self._zero_rates_at(rates, self.terms(rates))

    def short_and_long(self, rates: str) -> dict[str, Reader]:
        """Return readers of the zero rates of the shortest term and of the nearest to 10 years."""
        terms = self.terms(rates)
        if not terms:
            return {}
        long_term = min(terms, key=lambda term: abs(term - _LONG_TERM))
        return self._zero_rates_at(rates, [terms[0], long_term])

    def growth(self, underlying: str) -> Reader | None:
        """Return a reader of an index rebased to 1, with an asset's dividends, or None."""
        index = self.readers.get(index_column(underlying))
        return partial(_rebased, index) if index else None

    def spreads(self) -> dict[Variable, Reader]:
        """Return readers of each rated bond's annual zero rate less the nominal one of its term."""
        readers: dict[Variable, Reader] = {}
        for name, read in self.readers.items():
            variable = parse_variable(name)
            if variable is None or variable.economy:
                continue
            if variable.kind == "credit_spread":
                readers[variable] = read
            elif variable.kind == "credit_zcb" and (safe := self._nominal_bond(variable.term)):
                spread = partial(_spread, read, safe, variable.term)
                readers.setdefault(replace(variable, kind="credit_spread"), spread)
        return readers

    def _nominal_bond(self, term: float) -> Reader | None:
        if self.any_bond:
            return partial(self.any_bond, term=term)
        return self.readers.get(bond_column("nominal", term))

    def _zero_rates_at(self, rates: str, terms: list[float]) -> dict[str, Reader]:
        readers: dict[str, Reader] = {}
        for term in terms:
            bond = self.readers[bond_column(rates, term)]
            readers[spot_column(rates, term)] = partial(_zero_rate, bond, term)
        return readers


def _zero_rate(bond: Reader, term: float, block: Any) -> Array:
    return annual_rate(bond(block), term)


def _spread(rated: Reader, safe: Reader, term: float, block: Any) -> Array:
    return annual_rate(rated(block), term) - annual_rate(safe(block), term)


def yearly_change(index: Array, times: Array) -> Array:
    """Return an index's change over the year to each date, as [date, scenario]. It is 0 today.

    Where no date lies just a year back, the change is from the last one before that, or from today,
    and is put on a yearly basis.
    """
    earlier = np.maximum(np.searchsorted(times, times[1:] - 1 + _SAME_DATE) - 1, 0)
    years = (times[1:] - times[earlier])[:, None]
    changes = np.expm1(np.log(index[1:] / index[earlier]) / years)
    return np.vstack([np.zeros_like(index[:1]), changes])


def _rebased(index: Reader, block: Any) -> Array:
    values = index(block)
    return values / values[0]
