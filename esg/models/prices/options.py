"""European options on an asset's price, a price index or an exchange rate.

Each is priced in the currency that its underlying is counted in, and an exchange rate at home. A
price is the discounted intrinsic value plus a time value. The time value comes from the index's
equation if it is log-normal or has a square-root variance, and otherwise from the index's own
formula, `IndexModel.option_time_values`.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.component import NoClosedForm
from esg.models.model import Model
from esg.models.prices.arguments import pricing_function
from esg.models.prices.formulas import intrinsic
from esg.models.prices.forward import RateEffect, follows_rates, forward_laws, own_drivers, rates_of
from esg.models.prices.fourier import Rule
from esg.numerics.arrays import Array

# The share of the effect of the rates' volatility by which an approximate price may be off, if that
# is their Gaussian part's. Inflation caps under the fits to real cubes are off by up to half of it.
RATE_SMILE_ERROR = 0.25


@pricing_function
def forward_price(model: Model, underlying: str, maturity: ArrayLike) -> Array:
    """Return the forward of an asset's price, or of "cpi", "USD.cpi" or "USD.fx", by maturity.

    It is the spot, times the share that dividends leave, over the discount factor of the currency
    that it is counted in. An exchange rate or a price index is also multiplied by the discount
    factor of the foreign or real rates, whose curve comes second.
    """
    index = model.index(underlying)
    curves = [rates.curve for rates in rates_of(model, underlying).values()]
    counted_in, *priced = (curve.log_discount(maturity) for curve in curves)
    return index.spot * index.kept(maturity) * np.exp(sum(priced) - counted_in)


def discount_curve(model: Model, underlying: str) -> Curve:
    """Return the nominal curve of the currency that the underlying is counted in."""
    return model.economy(model.currency_of(underlying)).nominal.curve


@pricing_function
def has_closed_form(model: Model, underlying: str) -> bool:
    """Return whether `european` can price options on this underlying."""
    return obstacle(model, underlying, exact=True) is None


@pricing_function
def independent(model: Model, underlying: str) -> Model:
    """Return the model in which the underlying and its variance are correlated with nothing else.

    Its options then have an exact price, which serves as a control variate and as a benchmark. For
    that, rates also lose any stochastic variance. The pairs with other indices go too, since those
    that are left might not form a valid matrix. The pairs that the user asked for are forgotten, so
    that no later change brings them back.
    """
    drivers = set(own_drivers(model, underlying))
    pairs = tuple(pair for pair in model.pairs if not drivers & set(pair[:2]))
    return replace(with_certain_rate_variances(model), pairs=pairs, requested_pairs=())


def with_certain_rate_variances(model: Model) -> Model:
    """Return the model in which all rates move as their Gaussian part does, on the same drivers."""
    return model.with_rates(lambda rates: rates.with_certain_variance())


def has_rate_smile(model: Model, underlying: str) -> bool:
    """Return whether any rates in an underlying's forward have a stochastic variance."""
    return any(rates.has_random_variance() for rates in rates_of(model, underlying).values())


def with_still_rates(model: Model) -> Model:
    """Return the model without the rates' volatility, which shows what that adds to a price."""
    return model.with_rates(lambda rates: rates.with_scaled_volatility(0.0) or rates)


@pricing_function
def european(
    model: Model, underlying: str, kind: ArrayLike, strike: ArrayLike, maturity: ArrayLike
) -> Array:
    """Return today's exact price of a "call" or "put". Kind, strike and maturity broadcast.

    A zero-coupon inflation cap at the rate k is a call on "cpi" struck at (1 + k)^maturity.
    """
    return _price(model, underlying, kind, strike, maturity, exact=True)


@pricing_function
def approximate_european(
    model: Model, underlying: str, kind: ArrayLike, strike: ArrayLike, maturity: ArrayLike
) -> Array:
    """Return the price of `european`, or an approximation where that has no closed form.

    It serves for Heston with correlated rates, and for rates with a stochastic variance.
    """
    return _price(model, underlying, kind, strike, maturity, exact=False)


def obstacle(model: Model, underlying: str, exact: bool) -> str | None:
    """Return why options on an underlying have no exact or no approximate price, or else None."""
    index = model.index(underlying)
    if any(rates.gaussian_part() is None for rates in rates_of(model, underlying).values()):
        return "its rates are not Gaussian"
    if exact and has_rate_smile(model, underlying):
        return "its rates have a stochastic variance"
    if index.constant_volatility() is not None:
        return None
    if index.variance_process() is None:
        if not index.has_option_formula():
            return f"its model is {index.model}"
        if index.jumps or follows_rates(model, underlying):
            return "its own formula allows neither jumps nor a correlation with the rates"
        return None
    if index.displaced_by() and (index.jumps or RateEffect(model, underlying).variance(1.0)):
        return "it has a displacement together with jumps or stochastic rates"
    if exact and follows_rates(model, underlying):
        return "it has stochastic variance and is correlated with the rates"
    return None


def time_values(
    model: Model,
    underlying: str,
    moneyness: Array,
    times: Array,
    rules: dict[float, list[Rule]] | None = None,
) -> Array:
    """Return undiscounted time values per unit of forward, for strikes as shares of the forward.

    An index with linear moments, which is Black-Scholes or Heston, is priced from its transform,
    and any other by its own formula. With a displacement d it is (M + d)/(1 + d) that follows the
    equation, so the strikes are shifted alike.

    Nothing is checked. A dictionary given as `rules` keeps the quadrature of each maturity, for use
    again at nearby parameters.
    """
    index, rates = model.index(underlying), RateEffect(model, underlying)
    shift = index.displaced_by()
    displaced, values = np.asarray((moneyness + shift) / (1 + shift)), np.zeros(times.shape)
    uncertain = (displaced > 0) & (times > 0)
    maturities = np.unique(times[uncertain]).tolist()
    if index.has_linear_moments():
        for law in forward_laws(index, rates, maturities):
            due = uncertain & (times == law.maturity)
            kept_rules = None if rules is None else rules.setdefault(law.maturity, [])
            values[due] = law.time_values(np.log(displaced[due]), kept_rules)
    else:
        for maturity in maturities:
            due = uncertain & (times == maturity)
            rate_variance = rates.variance(maturity)
            values[due] = index.option_time_values(displaced[due], maturity, rate_variance)
    return (1 + shift) * values


def _price(
    model: Model,
    underlying: str,
    kind: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    exact: bool,
) -> Array:
    """Return today's price of each option, after checking that there is a formula for it."""
    if reason := obstacle(model, underlying, exact):
        raise NoClosedForm(
            f"options on {underlying} have no closed form, as {reason}", "value them by simulation"
        )
    strikes, times = np.broadcast_arrays(np.asarray(strike, float), np.asarray(maturity, float))
    if not (np.isfinite(strikes) & (times >= 0) & (times < math.inf)).all():
        raise InputError("a strike must be finite, and a maturity finite and not negative")
    forward = forward_price(model, underlying, times)
    values = time_values(model, underlying, np.asarray(strikes / forward), times)
    undiscounted = intrinsic(kind, forward, strikes) + forward * values
    return discount_curve(model, underlying).discount(times) * undiscounted
