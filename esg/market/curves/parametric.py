"""Curves given by a formula, and the terms at which they are tabulated."""

from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator

from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.io.tables.column import RATE_LIMIT
from esg.numerics.arrays import Array

HORIZON = 200


def _decimal(rate: float) -> float:
    if abs(rate) > RATE_LIMIT:
        raise InputError(f"{rate:g} looks like a percentage; write a decimal, {rate / 100:g}")
    return rate


Rate = Annotated[Number, AfterValidator(_decimal)]


def fine_terms(knots: ArrayLike = ()) -> Array:
    """`knots`, and terms that lie closest where a curve bends most: at its short end."""
    steps = ((0, 1 / 16, 768), (1 / 16, 1, 192), (1, 5, 48), (5, 60, 12), (60, HORIZON, 4))
    grid = np.concatenate([np.arange(a * n + 1, b * n + 1) / n for a, b, n in steps])
    own = np.asarray(knots, float)
    # A term a rounding error away from a knot would give a wild forward rate between the two.
    return np.union1d(grid[~np.isin(grid.round(5), own.round(5))], own)


def _fading(x: Array) -> Array:
    """(1 − e^−x) / x"""
    return -np.expm1(-x) / x


class NelsonSiegel(Spec):
    """Nelson and Siegel (1987): r(t) = β0 + β1 g(t/τ) + β2 (g(t/τ) − e^(−t/τ))."""

    name: ClassVar[str] = "Nelson-Siegel"
    beta0: Number
    beta1: Number
    beta2: Number
    tau: Positive

    def rates(self, terms: Array) -> Array:
        x = terms / self.tau
        return self.beta0 + self.beta1 * _fading(x) + self.beta2 * _hump(x)


class Svensson(Spec):
    """Svensson (1994): Nelson-Siegel with a second hump."""

    name: ClassVar[str] = "Svensson"
    beta0: Number
    beta1: Number
    beta2: Number
    beta3: Number
    tau1: Positive
    tau2: Positive

    def rates(self, terms: Array) -> Array:
        first = NelsonSiegel(beta0=self.beta0, beta1=self.beta1, beta2=self.beta2, tau=self.tau1)
        return first.rates(terms) + self.beta3 * _hump(terms / self.tau2)


def _hump(x: Array) -> Array:
    return _fading(x) - np.exp(-x)
