"""Swaptions and European options, priced from the scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esg.models.prices.formulas import sign_of
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.holdings import Delivered
from esg.validation.tally import Tally

_AT_ONCE = 32


@dataclass(frozen=True)
class Contracts:
    """Each array has an entry for each contract, and each expiry is an output date."""

    underlying: str  # an asset, "cpi", or "" for swaptions
    kind: NDArray[np.str_]
    expiry: Array
    strike: Array
    tenor: Array  # of the swap; 0 for an option

    def tally(self, paths: Delivered, run: Run, weights: Array | None = None) -> Tally:
        """With `weights`, a last row holds the weighted sum of the payoffs."""
        payoffs, parts, total = self._payoffs(paths), [], np.zeros(1)
        for start in range(0, len(self.expiry), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            rows = np.array([next(payoffs) for _ in self.expiry[some]])
            parts.append(Tally.of(rows, run))
            if weights is not None:
                total = total + np.einsum("i,ij->j", weights[some], rows)
        return Tally.stacked(parts if weights is None else [*parts, Tally.of(total, run)])

    def _payoffs(self, paths: Delivered) -> Iterator[Array]:
        terms = zip(sign_of(self.kind), self.expiry, self.strike, self.tenor, strict=True)
        held = None  # neighbours mostly differ in strike alone
        for sign, expiry, strike, tenor in terms:
            if held != (expiry, tenor):
                held, unit = (expiry, tenor), paths.deflator(expiry)
                if self.underlying:
                    level = paths.price(self.underlying, expiry)
                else:
                    level, annuity = paths.swap(int(tenor), expiry)
                    unit = unit * annuity
            yield unit * np.maximum(sign * (level - strike), 0.0)
