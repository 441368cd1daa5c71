"""Conversions between the price of a zero-coupon bond and its zero rate.

A price is that of 1 paid at the end of the term, a term is in years, and a rate is a decimal a
year. Arrays broadcast against each other.
"""

from typing import TypeVar

import numpy as np

from esg.numerics.arrays import Array

Price = TypeVar("Price", float, Array)


def continuous_rate(price: Array, term: float | Array) -> Array:
    """Return the continuously compounded zero rate, −ln(P) / τ."""
    return -np.log(price) / term


def annual_rate(price: Array, term: float | Array) -> Array:
    """Return the annually compounded zero rate, P^(−1/τ) − 1, with all its digits near zero."""
    return np.expm1(continuous_rate(price, term))


def annual_rate_by_power(price: Price, term: float) -> Price:
    """Return the annually compounded zero rate, computed as a power of the price.

    It differs from `annual_rate` only in rounding. It serves the figures that were released with
    this rounding, so that they stay the same to the last digit. New code uses `annual_rate`.
    """
    return price ** (-1 / term) - 1


def price_at_annual_rate(rate: Array, term: float | Array) -> Array:
    """Return the price (1 + r)^(−τ) of a bond whose annually compounded zero rate is r."""
    return np.exp(-term * np.log1p(rate))
