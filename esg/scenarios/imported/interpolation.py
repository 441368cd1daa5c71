"""The log price of a bond at any term, from those at the few terms that a set holds."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics.arrays import Array

NEAR = 1e-4  # years; terms and dates are written to few digits
_LISTED_TERMS = 8  # a message shows no more

Terms = tuple[float, ...]  # in years, rising


def is_among(wanted: ArrayLike, terms: Terms) -> np.ndarray:
    """Return, for each wanted term, whether it is one of a set's terms."""
    return (np.abs(np.subtract.outer(wanted, np.array(terms, float))) < NEAR).any(axis=-1)


def reaches(terms: Terms, wanted: float) -> bool:
    """Return whether a term is no longer than the last of a set's terms, or is 0."""
    return wanted < max(terms, default=0.0) + NEAR


def listed(terms: Terms) -> str:
    """Return a set's terms as a message shows them."""
    shown = [f"{term:g}" for term in terms]
    if len(shown) > _LISTED_TERMS:
        shown[_LISTED_TERMS - 2 : -1] = ["…"]
    return ", ".join(shown)


@lru_cache(maxsize=4096)
def interpolation_weights(terms: Terms, wanted: float, linear: bool = False) -> Array:
    """Return the weight of each term's log price in that of the wanted term.

    The log price is 0 at term 0, and follows a natural cubic spline, or straight lines if `linear`.
    Past the last term it stays level.
    """
    knots, unit_prices = np.array([0.0, *terms]), np.eye(len(terms) + 1)
    if not terms or wanted == 0 or is_among(wanted, terms):
        return (np.abs(knots[1:] - wanted) < NEAR).astype(float)
    if linear or wanted > knots[-1]:
        return np.array([np.interp(wanted, knots, prices) for prices in unit_prices[1:]])
    return on_spline(terms, np.eye(len(terms)), wanted)


def on_spline(terms: Terms, log_prices: Array, wanted: ArrayLike) -> Array:
    """Return the natural cubic spline through 0 at term 0 and the log prices [term, ...]."""
    from scipy.interpolate import CubicSpline  # slow to import

    from_zero = np.concatenate([np.zeros_like(log_prices[:1]), log_prices])
    return CubicSpline([0.0, *terms], from_zero, bc_type="natural")(wanted)
