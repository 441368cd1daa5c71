"""What the martingale correction does to the bonds of one set of rates, at any term."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.spline import spline_weights

# The terms at which factors are fitted and stored. They are part of the format: never change them.
KNOTS = np.array(
    [
        *(1 / 48, 1 / 24, 1 / 12, 1 / 6, 0.25, 0.375, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7),
        *(8, 10, 12, 15, 17.5, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 115, 130, 150),
        *(175, 200),
    ]
)


@dataclass(frozen=True)
class BondFactors:
    """The last axis runs over the groups of scenarios that were corrected apart."""

    logs: Array  # [knot, date, group]: what is added to ln P(t, t + τ)
    short_rate: Array  # [date, group]: minus the slope of that at τ = 0

    def at(self, terms: Array) -> Array:
        """[date, term, group]."""
        return np.einsum("tk,kdg->dtg", _weights(terms.tobytes()), self.logs)


@lru_cache(maxsize=256)
def _weights(terms: bytes) -> Array:
    """[term, knot] of a quintic spline that is 0 at term 0, and level past the last knot."""
    knots, wanted = np.append(0.0, KNOTS), np.minimum(np.frombuffer(terms), KNOTS[-1])
    on_knot, weights = 1.0 * (wanted[:, None] == knots), spline_weights(knots, wanted, 5)
    return np.where(on_knot.any(axis=1, keepdims=True), on_knot, weights)[:, 1:]
