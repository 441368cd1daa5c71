"""European options on an asset's price, a price index or an exchange rate.

Each is priced in the currency that its underlying is counted in: an exchange rate at home.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.prices.formulas import NoClosedForm, intrinsic
from esg.models.prices.forward import RateEffect, follows_rates, forward_laws, own_drivers, rates_of
from esg.models.prices.fourier import Rule
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array


def forward_price(model: Model, underlying: str, maturity: ArrayLike) -> Array:
    """The forward of an asset's price, or of "cpi", "USD.cpi" or "USD.fx"."""
    index = model.index(underlying)
    own, *priced = (x.curve.log_discount(maturity) for x in rates_of(model, underlying).values())
    return index.spot * index.kept(maturity) * np.exp(sum(priced) - own)


def discount_curve(model: Model, underlying: str) -> Curve:
    """Of the currency that the underlying is counted in."""
    return model.economy(model.currency_of(underlying)).nominal.curve


def has_closed_form(model: Model, underlying: str) -> bool:
    """Whether `european` can price options on this underlying."""
    return obstacle(model, underlying, exact=True) is None


def independent(model: Model, underlying: str) -> Model:
    """The model in which the underlying and its variance are correlated with nothing else.

    Its pairs with other indices go too: without those with the rates they could be impossible.
    """
    own = set(own_drivers(model, underlying))
    pairs = tuple(pair for pair in model.pairs if not own & set(pair[:2]))
    return replace(model, pairs=pairs, requested_pairs=())


def european(
    model: Model, underlying: str, kind: ArrayLike, strike: ArrayLike, maturity: ArrayLike
) -> Array:
    """Today's exact price of a "call" or "put". Kind, strike and maturity broadcast.

    A zero-coupon inflation cap at the rate k is a call on "cpi" struck at (1 + k)^maturity.
    """
    return _price(model, underlying, kind, strike, maturity, exact=True)


def approximate_european(
    model: Model, underlying: str, kind: ArrayLike, strike: ArrayLike, maturity: ArrayLike
) -> Array:
    """`european` where that exists, and close to it for Heston with correlated rates."""
    return _price(model, underlying, kind, strike, maturity, exact=False)


def obstacle(model: Model, underlying: str, exact: bool) -> str | None:
    """Why there is no price, exact or approximate; None if there is one."""
    index = model.index(underlying)
    if not all(isinstance(one, GaussianRates) for one in rates_of(model, underlying).values()):
        return "its rates are not Gaussian"
    if isinstance(index, BlackScholes):
        return None
    if not isinstance(index, Heston):
        return f"its model is {index.model}"
    if index.displacement and (index.jumps or RateEffect(model, underlying).variance(1.0)):
        return "it has a displacement together with jumps or stochastic rates"
    if exact and follows_rates(model, underlying):
        return "it has stochastic variance and is correlated with the rates"
    return None


def _price(
    model: Model,
    underlying: str,
    kind: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    exact: bool,
) -> Array:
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


def displacement(model: Model, underlying: str) -> float:
    index = model.index(underlying)
    return index.displacement if isinstance(index, Heston) else 0.0


def time_values(
    model: Model,
    underlying: str,
    moneyness: Array,
    times: Array,
    kept: dict[float, list[Rule]] | None = None,
) -> Array:
    """Undiscounted time values per unit of forward, at strikes given as shares of the forward.

    Nothing is checked. `kept` holds the quadrature of each maturity, for use at nearby parameters.
    """
    index, rates = model.index(underlying), RateEffect(model, underlying)
    shift = displacement(model, underlying)
    displaced, values = np.asarray((moneyness + shift) / (1 + shift)), np.zeros(times.shape)
    uncertain = (displaced > 0) & (times > 0)
    for law in forward_laws(index, rates, np.unique(times[uncertain]).tolist()):
        due = uncertain & (times == law.maturity)
        rules = None if kept is None else kept.setdefault(law.maturity, [])
        values[due] = law.time_values(np.log(displaced[due]), rules)
    return (1 + shift) * values
