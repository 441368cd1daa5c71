"""Bond options and swaptions under any rate model that has a formula for them.

These functions check and broadcast the terms of the contracts, and ask the model for the price.
Swaps have a notional of 1, and their fixed leg pays once a year. The prices are exact unless the
rates have a `formula_error()`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError
from esg.models.prices.arguments import pricing_function
from esg.models.prices.formulas import intrinsic
from esg.models.rates.base import RateModel
from esg.models.rates.swaps import FrozenSwaps, Swaptions
from esg.numerics.arrays import Array


@pricing_function
def bond_option(
    rates: RateModel, kind: ArrayLike, expiry: float, maturity: float, strike: ArrayLike
) -> Array:
    """Return today's price of a "call" or "put" on the bond that pays 1 at `maturity`."""
    if not 0 <= expiry <= maturity < math.inf:
        raise InputError("a bond option expires between today and the bond's maturity")
    return rates.bond_option_prices(kind, expiry, maturity, strike)


@pricing_function
def swaption(
    rates: RateModel, kind: ArrayLike, expiry: ArrayLike, tenor: ArrayLike, strike: ArrayLike
) -> Array:
    """Return today's price of a "payer" or "receiver". All arguments but the rates broadcast."""
    _check_terms(expiry, tenor)
    expiries, tenors, strikes = np.broadcast_arrays(
        np.asarray(expiry, float), np.asarray(tenor, float), np.asarray(strike, float)
    )
    if not np.isfinite(strikes).all():
        raise InputError("a strike must be finite")
    swaptions = Swaptions(rates.curve, expiries.ravel(), tenors.ravel(), strikes.ravel())
    time_values = rates.swaption_time_values(swaptions).reshape(expiries.shape)
    time_values = np.where(expiries > 0, time_values, 0.0)
    floating = swaptions.floating_legs().reshape(expiries.shape)
    fixed = swaptions.fixed_legs().reshape(expiries.shape)
    return intrinsic(kind, floating, fixed) + time_values


@pricing_function
def approximate_normal_volatility(rates: RateModel, expiry: ArrayLike, tenor: ArrayLike) -> Array:
    """Return the at-the-money normal volatility of Gaussian rates. Expiries and tenors broadcast.

    The swap rate is taken as linear in the factors, by freezing the weights of its bonds at today's
    (Schrager and Pelsser 2006).
    """
    _check_terms(expiry, tenor)
    gaussian = rates.as_gaussian()
    if gaussian is None:
        raise rates.no_closed_form()
    expiries, tenors = np.broadcast_arrays(np.asarray(expiry, float), np.asarray(tenor, int))
    if (expiries == 0).any():
        raise InputError("a volatility needs a positive time to expiry")
    swaps = FrozenSwaps(gaussian.curve, expiries.ravel(), tenors.ravel())
    covariance = gaussian.covariance(swaps.dates)[:, :-1, :-1]
    return swaps.volatilities(gaussian.durations(swaps.terms), covariance).reshape(expiries.shape)


def _check_terms(expiry: ArrayLike, tenor: ArrayLike) -> None:
    """Refuse an expiry or a tenor that no swaption can have."""
    expiries, tenors = np.asarray(expiry), np.asarray(tenor)
    if not (np.isfinite(expiries) & (expiries >= 0)).all():
        raise InputError("an expiry must be finite and not negative")
    if not (np.isfinite(tenors) & (tenors >= 1) & (tenors % 1 == 0)).all():
        raise InputError("a swap's tenor must be a whole number of years, from 1")
