"""Curves that are given by a formula, and the terms at which any smooth curve is tabulated.

A `Curve` has constant forward rates between its terms. It follows a formula closely only if those
terms are dense, which `fine_terms` sees to.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.io.tables.column import RATE_LIMIT
from esg.numerics.arrays import Array


def _refuse_percentage(rate: float) -> float:
    if abs(rate) > RATE_LIMIT:
        raise InputError(f"{rate:g} looks like a percentage; write a decimal, {rate / 100:g}")
    return rate


Rate = Annotated[Number, AfterValidator(_refuse_percentage)]  # a key that holds a decimal rate


def _slope_loading(x: Array) -> Array:
    """Return g(x) = (1 − e^(−x)) / x, which falls from 1 to 0."""
    return -np.expm1(-x) / x


def _curvature_loading(x: Array) -> Array:
    """Return g(x) − e^(−x), a hump that starts and ends at 0."""
    return _slope_loading(x) - np.exp(-x)


class NelsonSiegel(Spec):
    """The zero rates of Nelson and Siegel (1987), with a level, a slope and a curvature.

    They are r(t) = β0 + β1 g(t/τ) + β2 (g(t/τ) − e^(−t/τ)), where g(x) = (1 − e^(−x)) / x.
    """

    name: ClassVar[str] = "Nelson-Siegel"
    beta0: Number = Field(description="The level: the zero rate of very long terms.")
    beta1: Number = Field(description="The slope: the short rate less `beta0`.")
    beta2: Number = Field(description="The size of the hump.")
    tau: Positive = Field(description="The time scale of the slope and the hump, in years.")

    def rates(self, terms: Array) -> Array:
        """Return the zero rate at each term above 0, in the unit of the betas."""
        x = terms / self.tau
        return self.beta0 + self.beta1 * _slope_loading(x) + self.beta2 * _curvature_loading(x)


class Svensson(Spec):
    """The zero rates of Svensson (1994): Nelson-Siegel with a second hump, of β3 and τ2."""

    name: ClassVar[str] = "Svensson"
    beta0: Number = Field(description="The level: the zero rate of very long terms.")
    beta1: Number = Field(description="The slope: the short rate less `beta0`.")
    beta2: Number = Field(description="The size of the first hump.")
    beta3: Number = Field(description="The size of the second hump.")
    tau1: Positive = Field(description="The time scale of the slope and the first hump, in years.")
    tau2: Positive = Field(description="The time scale of the second hump, in years.")

    def rates(self, terms: Array) -> Array:
        """Return the zero rate at each term above 0, in the unit of the betas."""
        base = NelsonSiegel(beta0=self.beta0, beta1=self.beta1, beta2=self.beta2, tau=self.tau1)
        return base.rates(terms) + self.beta3 * _curvature_loading(terms / self.tau2)
