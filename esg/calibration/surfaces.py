"""Quotes set against a model's curves: each as one contract and one implied volatility."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from esg.calibration.parity import market_forwards
from esg.errors import InputError, unknown, warn
from esg.market.curves.curve import Curve
from esg.market.quotes.common import QuoteKeys, Quotes, between, check_volatilities
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import USUAL_VOLATILITY, OptionQuotes, read_options
from esg.market.quotes.swaptions import SwaptionQuotes, read_swaptions
from esg.models import prices
from esg.models.model import Model
from esg.models.prices.formulas import intrinsic
from esg.numerics.arrays import Array
from esg.tables.remedy import setting

FORWARD_GAP = 0.02  # a model's forward this far from the market's gets a warning


@dataclass(frozen=True, kw_only=True)
class Surface(Quotes):
    """Contracts to price in the model, each on the side that is out of the money."""

    name: str  # of the component: "nominal", "inflation" or an asset
    strike: Array
    forward: Array  # the model's
    numeraire: Array  # today's annuity or discount factor
    volatility: Array  # the market's: normal for swaptions, Black for options
    basis: str  # what was quoted, in words

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        raise NotImplementedError

    def implied(self, price: ArrayLike) -> Array:
        """The volatility of today's price of each contract; NaN if it has none."""
        raise NotImplementedError

    def vega(self, volatility: ArrayLike) -> Array:
        """The change in today's price for a unit of volatility."""
        raise NotImplementedError

    def rms(self, errors: Array) -> float:
        return float(np.sqrt(np.average(errors**2, weights=self.weight)))


@dataclass(frozen=True, kw_only=True)
class SwaptionSurface(Surface):
    tenor: Array

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        return np.where(self.strike < self.forward, "receiver", "payer")

    def implied(self, price: ArrayLike) -> Array:
        value = np.asarray(price) / self.numeraire
        return prices.bachelier_volatility(self.kind, value, self.forward, self.strike, self.expiry)

    def vega(self, volatility: ArrayLike) -> Array:
        terms = self.forward, self.strike, volatility, self.expiry
        return self.numeraire * prices.bachelier_vega(*terms)


@dataclass(frozen=True, kw_only=True)
class OptionSurface(Surface):
    """`strike` is as far from the model's forward as the quoted one is from the market's."""

    underlying: str  # an asset, or "cpi"
    quoted_strike: Array  # a level, or for inflation a yearly rate
    market_forward: Array

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        return np.where(self.strike < self.forward, "put", "call")

    def implied(self, price: ArrayLike) -> Array:
        value = np.asarray(price) / self.numeraire
        return prices.black_volatility(self.kind, value, self.forward, self.strike, self.expiry)

    def vega(self, volatility: ArrayLike) -> Array:
        terms = self.forward, self.strike, volatility, self.expiry
        return self.numeraire * prices.black_vega(*terms)


def read_surfaces(model: Model, files: Mapping[str, QuoteFile]) -> dict[str, Surface]:
    """Read and check every file, so that bad input is found before any work is done."""
    surfaces: dict[str, Surface] = {}
    for name, file in files.items():
        if name == "nominal":
            surfaces[name] = swaption_surface(read_swaptions(file.path, file.keys), model)
            continue
        if name == "inflation" and model.inflation is None:
            raise InputError(f"{file.path}: the model has no [inflation] table; add one")
        if name != "inflation" and name not in model.assets:
            raise InputError(f"{file.path}: {unknown('asset', name, model.assets)}")
        quotes = read_options(file.path, file.keys, inflation=name == "inflation")
        surfaces[name] = option_surface(quotes, model, name, file.keys)
    return surfaces


def _shared(quotes: Quotes) -> dict[str, Any]:
    keys = ("source", "place", "expiry", "weight", "left_out")
    return {key: getattr(quotes, key) for key in keys}


def _warn_if_extrapolated(quotes: Quotes, curve: Curve, last: float) -> None:
    if curve.quoted_to is not None and last > curve.quoted_to + 0.05:
        warn(
            f"{quotes.source}: the quotes reach {last:.4g} years but the curve only "
            f"{curve.quoted_to:.4g}; its last forward rate is carried on"
        )


def swaption_surface(quotes: SwaptionQuotes, model: Model) -> SwaptionSurface:
    curve, expiry = model.nominal.curve, quotes.expiry
    _warn_if_extrapolated(quotes, curve, float((expiry + quotes.tenor).max()))
    terms = zip(expiry, quotes.tenor.astype(int), strict=True)
    annuity = np.array([curve.annuity(start, tenor) for start, tenor in terms])
    forward = (curve.discount(expiry) - curve.discount(expiry + quotes.tenor)) / annuity
    strike = np.where(np.isnan(quotes.strike), forward + quotes.offset, quotes.strike)
    volatility = quotes.volatility
    if quotes.volatility_type != "normal":
        for what, rate in (("forward swap rate", forward), ("strike", strike)):
            quotes.refuse(
                rate + quotes.shift <= 0,
                f"the {what} is {{:.3%}} and the shift {{:.3%}}, so a log-normal volatility has no "
                "meaning; use normal or shifted volatilities, or leave the quote out",
                rate,
                quotes.shift,
            )
        kind = np.where(strike < forward, "receiver", "payer")
        value = prices.black(kind, forward, strike, volatility, expiry, quotes.shift)
        volatility = prices.bachelier_volatility(kind, value, forward, strike, expiry)
    quotes.refuse(
        np.abs(strike - forward) > 20 * volatility * np.sqrt(expiry),
        "the strike {:.3%} is so far from the forward {:.3%} that the option is worthless; "
        f"check {setting('strike_unit')}, or leave the quote out",
        strike,
        forward,
    )
    names = {"normal": "normal", "lognormal": "log-normal", "shifted": "shifted log-normal"}
    return SwaptionSurface(
        **_shared(quotes),
        name="nominal",
        tenor=quotes.tenor,
        strike=strike,
        forward=forward,
        numeraire=annuity,
        volatility=volatility,
        basis=f"{names[quotes.volatility_type]} volatilities",
    )


def option_surface(quotes: OptionQuotes, model: Model, name: str, keys: QuoteKeys) -> OptionSurface:
    inflation = name == "inflation"
    underlying = "cpi" if inflation else name
    curve = model.rates()["real" if inflation else "nominal"].curve
    priced = bool(quotes.kind[0])
    basis = "prices" if priced else "Black volatilities"
    if not inflation:
        quotes, paired = asset_quotes(quotes, model, name, keys)
        basis += ", with forwards from put-call parity" if paired else ""
    _warn_if_extrapolated(quotes, curve, float(quotes.expiry.max()))

    forward, discount = _forward_and_discount(model, underlying, quotes.expiry)
    quotes = replace(
        quotes,
        forward=np.where(np.isnan(quotes.forward), forward, quotes.forward),
        discount=np.where(np.isnan(quotes.discount), discount, quotes.discount),
    )
    quotes = _sound_prices(quotes, inflation) if priced else quotes
    expiry, strike = quotes.expiry, _levels(quotes, inflation)
    forward, discount = _forward_and_discount(model, underlying, expiry)
    volatility = quotes.value
    if priced:
        value = quotes.value / quotes.discount
        volatility = prices.black_volatility(quotes.kind, value, quotes.forward, strike, expiry)
    usual = USUAL_VOLATILITY[inflation]
    what = "an inflation volatility" if inflation else "an asset's volatility"
    what += ", as this price implies it" if priced else ""
    check_volatilities(quotes, volatility, usual, 2.5 * usual[1], what, "")
    quotes.refuse(
        np.abs(np.log(strike / quotes.forward)) > 20 * volatility * np.sqrt(expiry),
        "the strike is so far from the forward {:.6g} that the option is worthless; "
        f"check the spot and {setting('strike_unit')}, or leave the quote out",
        quotes.forward,
    )
    surface = OptionSurface(
        **_shared(quotes),
        name=name,
        underlying=underlying,
        strike=strike * (forward / quotes.forward),
        quoted_strike=quotes.strike,
        forward=forward,
        market_forward=quotes.forward,
        numeraire=discount,
        volatility=volatility,
        basis=basis,
    )
    _compare_forwards(surface, model)
    return surface


def asset_quotes(
    quotes: OptionQuotes, model: Model, name: str, keys: QuoteKeys
) -> tuple[OptionQuotes, bool]:
    """Those to fit, with the forwards that the market gives; and whether parity gave any."""
    spot = model.index(name).spot
    if quotes.relative:
        quotes = replace(quotes, strike=quotes.strike * spot, relative=False)
    _check_spot(quotes, name, spot)
    if not quotes.kind[0]:
        return quotes.inside(quotes.strike / spot, keys.moneyness, "moneyness"), False
    wanted = between(quotes.strike / spot, keys.moneyness)
    return market_forwards(quotes, model.nominal.curve, wanted)


def _check_spot(quotes: OptionQuotes, name: str, spot: float) -> None:
    low, high = quotes.strike.min(), quotes.strike.max()
    if low > 3 * spot or high < spot / 3 or not 0.1 < np.median(quotes.strike) / spot < 10:
        raise InputError(
            f"{quotes.source}: the strikes run from {low:g} to {high:g} but the spot of {name} is "
            f"{spot:g}; set spot in [assets.{name}], or if the strikes are shares of the spot, set "
            f"{setting('strike_unit', 'percent', 'decimal')}"
        )


def _forward_and_discount(model: Model, underlying: str, expiry: Array) -> tuple[Array, Array]:
    return prices.forward_price(model, underlying, expiry), model.nominal.curve.discount(expiry)


def _levels(quotes: OptionQuotes, inflation: bool) -> Array:
    return (1 + quotes.strike) ** quotes.expiry if inflation else quotes.strike


def _sound_prices(quotes: OptionQuotes, inflation: bool) -> OptionQuotes:
    """A price needs a volatility. So does a bid, or else its mid says next to nothing of one."""
    strike = _levels(quotes, inflation)
    low = quotes.discount * intrinsic(quotes.kind, quotes.forward, strike)
    high = quotes.discount * np.where(quotes.kind == "call", quotes.forward, strike)
    inputs = "the curves" if inflation else "the spot, the dividend yield and the curve"
    outside = (quotes.value - quotes.spread / 2 <= low) | (quotes.value >= high)
    quotes.refuse(
        outside & (quotes.spread == 0),
        "the price {:.8g} is not inside its arbitrage bounds, {:.8g} to {:.8g}; correct it or "
        f"leave the cell blank, or check {inputs} and {setting('unit')}",
        quotes.value,
        low,
        high,
    )
    return quotes.without(outside, "with a bid or a mid outside the arbitrage bounds")


def _compare_forwards(surface: OptionSurface, model: Model) -> None:
    times, first = np.unique(surface.expiry, return_index=True)
    gaps = np.log(surface.forward / surface.market_forward)[first]
    worst = np.abs(gaps).argmax()
    if abs(gaps[worst]) <= FORWARD_GAP:
        return
    advice = "check the curves"
    if surface.underlying != "cpi":
        paid = gaps - np.log(model.index(surface.underlying).kept(times))
        advice = (
            f"check the spot and the curve, then calibrate with {setting('fit_dividends', True)} "
            f"(the best single yield is dividend_yield = {times @ paid / (times @ times):.4f})"
        )
    warn(
        f"{surface.source}: at {times[worst]:.3g} years the model's forward is "
        f"{np.expm1(gaps[worst]):+.1%} from the market's, so volatilities are compared at equal "
        f"strike over forward and prices will differ; {advice}"
    )
