"""Swaptions and European options, priced from the scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esg.models.names import qualified
from esg.models.prices.formulas import sign_of
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.arbitrage.holdings import Delivered
from esg.validation.tally import Tally

_AT_ONCE = 32


@dataclass(frozen=True)
class Contracts:
    """Each array has an entry for each contract, and each expiry is an output date."""

    underlying: str  # an asset, "cpi", "USD.fx", or "" for swaptions
    kind: NDArray[np.str_]
    expiry: Array
    strike: Array
    tenor: Array  # of the swap; 0 for an option
    currency: str | None = None  # that they pay and are priced in, if that is foreign
    hedge: tuple[Array, Array] | None = None  # how many forwards each is short of, and their price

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
        rates = qualified(self.currency, "nominal")
        spot, held = (
            paths.deflator(0.0, self.currency),
            None,
        )  # neighbours mostly differ in strike alone
        for i, (sign, expiry, strike, tenor) in enumerate(terms):
            if held != (expiry, tenor):
                held, unit = (expiry, tenor), paths.deflator(expiry, self.currency) / spot
                if self.underlying:
                    level = paths.price(self.underlying, expiry)
                else:
                    level, annuity = paths.swap(int(tenor), expiry, rates)
                    unit = unit * annuity
            payoff = np.maximum(sign * (level - strike), 0.0)
            if self.hedge:
                payoff -= self.hedge[0][i] * (level - self.hedge[1][i])
            yield unit * payoff
