"""The columns of a set or of an outside file, by our names, and series that follow from them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from esg.models.names import index_column, rates_prefix
from esg.numerics.arrays import Array

Reader = Callable[[Any], Array]  # from a block to [date, scenario]


@dataclass(frozen=True)
class Columns:
    readers: Mapping[str, Reader]

    def terms(self, rates: str) -> list[float]:
        """Of these rates' zero-coupon bonds, rising."""
        pattern = re.escape(rates_prefix(rates)) + r"zcb_([\d.]+)"
        return sorted(float(x[1]) for name in self.readers if (x := re.fullmatch(pattern, name)))

    def zero_rates(self, rates: str) -> dict[str, Reader]:
        """Annually compounded, under names such as `spot_10`, by rising term."""
        prefix = rates_prefix(rates)
        return {
            f"{prefix}spot_{term:g}": partial(_rate, self.readers[f"{prefix}zcb_{term:g}"], term)
            for term in self.terms(rates)
        }

    def short_and_long(self, rates: str) -> dict[str, Reader]:
        """The zero rates of the shortest term, and of the one nearest to 10 years."""
        if not (every := list(self.zero_rates(rates).items())):
            return {}
        return dict([every[0], every[int(np.abs(np.subtract(self.terms(rates), 10)).argmin())]])

    def growth(self, underlying: str) -> Reader | None:
        """From 1; of an asset, with its dividends."""
        read = self.readers.get(index_column(underlying))
        return read and partial(_from_one, read)


def _rate(bond: Reader, term: float, block: Any) -> Array:
    return np.expm1(-np.log(bond(block)) / term)


def _from_one(index: Reader, block: Any) -> Array:
    values = index(block)
    return values / values[0]
