"""The columns of a set or of an outside file, by our names, and the series that follow from them.

The real-world checks and the report's charts work on these, and so serve both kinds of scenarios.

A block is a range of scenarios at all dates. `rates` names a curve, such as "nominal", "real" or
"USD.nominal".
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from esg.market.compounding import annual_rate
from esg.numerics.arrays import Array
from esg.scenarios.variables import bond_column, bond_terms, index_column, spot_column

Reader = Callable[[Any], Array]  # from a block of scenarios to [date, scenario]

_LONG_TERM = 10  # in years


@dataclass(frozen=True)
class Columns:
    """The function that reads each column from a block, by the column's name."""

    readers: Mapping[str, Reader]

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

    def _zero_rates_at(self, rates: str, terms: list[float]) -> dict[str, Reader]:
        readers: dict[str, Reader] = {}
        for term in terms:
            bond = self.readers[bond_column(rates, term)]
            readers[spot_column(rates, term)] = partial(_zero_rate, bond, term)
        return readers


def _zero_rate(bond: Reader, term: float, block: Any) -> Array:
    return annual_rate(bond(block), term)


def _rebased(index: Reader, block: Any) -> Array:
    values = index(block)
    return values / values[0]
