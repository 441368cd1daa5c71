"""What the martingale correction does to the bonds of one set of rates, at any term.

The correction gives each bond a factor at each date. A set can be asked for a bond of any term, so
the factors are fitted at fixed terms, the knots, and their logs are joined by a spline.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.spline import spline_weights

# The terms in years at which factors are fitted and stored. They are part of the format of a stored
# set, so they must never change.
KNOTS = np.array(
    [
        *(1 / 48, 1 / 24, 1 / 12, 1 / 6, 0.25, 0.375, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7),
        *(8, 10, 12, 15, 17.5, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 115, 130, 150),
        *(175, 200),
    ]
)
_SPLINE_DEGREE = 5


@dataclass(frozen=True)
class BondFactors:
    """The correction of bonds and of the short rate, for each group of scenarios fitted apart."""

    logs: Array  # [knot, date, group]: what is added to ln P(t, t + τ)
    short_rate: Array  # [date, group]: what is added to r(t), which is minus that slope at τ = 0

    def at(self, terms: Array) -> Array:
        """Return what is added to the logs of bonds with these terms, as [date, term, group]."""
        return np.einsum("tk,kdg->dtg", _weights(terms.tobytes()), self.logs)


@lru_cache(maxsize=256)
def _weights(term_bytes: bytes) -> Array:
    """Return the spline's weights as [term, knot]. The terms come as bytes, to serve as a key.

    The spline is 0 at term 0, exact at the knots, and level past the last one.
    """
    knots = np.append(0.0, KNOTS)
    terms = np.minimum(np.frombuffer(term_bytes), KNOTS[-1])
    is_knot = terms[:, None] == knots
    between_knots = spline_weights(knots, terms, _SPLINE_DEGREE)
    weights = np.where(is_knot.any(axis=1, keepdims=True), is_knot.astype(float), between_knots)
    return weights[:, 1:]
