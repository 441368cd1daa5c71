"""Quotes set against a model's curves: each as one contract and one implied volatility."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from esg.calibration.targets.base import Scale, Target
from esg.calibration.targets.option_checks import asset_quotes, levels, sound_prices
from esg.errors import InputError, unknown, warn, within
from esg.io.tables.hints import setting
from esg.market.quotes.common import QuoteKeys, check_volatilities
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import USUAL_VOLATILITY, OptionQuotes, read_options
from esg.market.quotes.swaptions import SwaptionQuotes, read_swaptions
from esg.models import prices
from esg.models.model import Model
from esg.models.names import is_asset, qualified, split
from esg.models.prices.forward import rates_of
from esg.models.prices.options import discount_curve
from esg.numerics.arrays import Array

FORWARD_GAP = 0.02  # a model's forward this far from the market's gets a warning


@dataclass(frozen=True, kw_only=True)
class Surface(Target):
    """Contracts to price in the model, each on the side that is out of the money.

    Strikes, forwards and prices are in the currency of the rates, or of the underlying.
    """

    strike: Array
    forward: Array  # the model's
    numeraire: Array  # today's annuity or discount factor
    volatility: Array  # the market's: normal for swaptions, Black for options

    @property
    def quoted(self) -> Array:
        return self.volatility

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        raise NotImplementedError

    def implied(self, price: ArrayLike) -> Array:
        """The volatility of today's price of each contract; NaN if it has none."""
        raise NotImplementedError

    def vega(self, volatility: ArrayLike) -> Array:
        """The change in today's price for a unit of volatility."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class SwaptionSurface(Surface):
    tenor: Array

    @property
    def scale(self) -> Scale:
        # This limit and those of assets and inflation are the Dutch central bank's for CP2022.
        return Scale("bp", 1e4, 0.0015)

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

    underlying: str  # an asset, "cpi", "USD.cpi" or "USD.fx"
    quoted_strike: Array  # a level, or for inflation a yearly rate
    market_forward: Array
    delta: Array | None = None  # if they were quoted so: −0.25 for that put, 0 at the money
    convention: str = ""  # how deltas became strikes

    @property
    def is_inflation(self) -> bool:
        return self.name != self.underlying

    @property
    def scale(self) -> Scale:
        return Scale("points", 100, 0.015 if is_asset(self.underlying) else 0.005)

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
    """Read and check every file, so that bad input is found before any work is done.

    Each is under the name of its component, which at home has no currency in front.
    """
    surfaces: dict[str, Surface] = {}
    for given, file in files.items():
        with within(file.path):
            name = _component(model, given, file)
            if name in surfaces:
                raise InputError(f"{name} has {surfaces[name].source} too; give it one file")
        currency, kind = split(name)
        if kind == "nominal":
            surfaces[name] = swaption_surface(read_swaptions(file.path, file.keys), model, name)
            continue
        if currency and kind == "fx":
            from esg.calibration.targets.exchange import exchange_quotes  # slow to import

            quotes = exchange_quotes(file, model, name)
        else:
            quotes = read_options(file.path, file.keys, inflation=kind == "inflation")
        surfaces[name] = option_surface(quotes, model, name, file.keys)
    return surfaces


def _component(model: Model, given: str, file: QuoteFile) -> str:
    if file.spreads:
        raise InputError(f"{setting('spreads')} is for a calibration only")
    currency, kind = split(given)
    name = qualified(currency := model.foreign(currency), kind)
    if kind == "inflation" and name not in model.components():
        raise InputError(f"the model has no [{'economies.' * bool(currency)}{name}] table; add one")
    known = [*model.assets, *(f"{one}.fx" for one in model.economies)]
    if kind not in ("nominal", "inflation") and given not in known:
        raise unknown("asset or exchange rate" if model.economies else "asset", given, known)
    return name


def swaption_surface(
    quotes: SwaptionQuotes, model: Model, name: str = "nominal"
) -> SwaptionSurface:
    curve, expiry = model.rates()[name].curve, quotes.expiry
    quotes.warn_if_past(curve.quoted_to, float((expiry + quotes.tenor).max()))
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
        **quotes.shared(),
        name=name,
        tenor=quotes.tenor,
        strike=strike,
        forward=forward,
        numeraire=annuity,
        volatility=volatility,
        basis=f"{names[quotes.volatility_type]} volatilities",
    )


def option_surface(quotes: OptionQuotes, model: Model, name: str, keys: QuoteKeys) -> OptionSurface:
    currency, kind = split(name)
    inflation = kind == "inflation"
    underlying = qualified(currency, "cpi") if inflation else name
    priced = bool(quotes.kind[0])
    basis = "prices" if priced else "Black volatilities"
    if not inflation:
        quotes, paired = asset_quotes(quotes, model, name, keys)
        basis += ", with forwards from put-call parity" if paired else ""
    ends = [one.curve.quoted_to for one in rates_of(model, underlying).values()]
    quotes.warn_if_past(min(filter(None, ends), default=None), float(quotes.expiry.max()))

    forward, discount = _forward_and_discount(model, underlying, quotes.expiry)
    quotes = replace(
        quotes,
        forward=np.where(np.isnan(quotes.forward), forward, quotes.forward),
        discount=np.where(np.isnan(quotes.discount), discount, quotes.discount),
    )
    quotes = sound_prices(quotes, inflation) if priced else quotes
    expiry, strike = quotes.expiry, levels(quotes, inflation)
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
        **quotes.shared(),
        name=name,
        underlying=underlying,
        strike=strike * (forward / quotes.forward),
        quoted_strike=quotes.strike,
        forward=forward,
        market_forward=quotes.forward,
        numeraire=discount,
        volatility=volatility,
        basis=basis,
        delta=quotes.delta,
        convention=quotes.convention,
    )
    _compare_forwards(surface, model)
    return surface


def _forward_and_discount(model: Model, underlying: str, expiry: Array) -> tuple[Array, Array]:
    discount = discount_curve(model, underlying).discount(expiry)
    return prices.forward_price(model, underlying, expiry), discount


def _compare_forwards(surface: OptionSurface, model: Model) -> None:
    times, first = np.unique(surface.expiry, return_index=True)
    gaps = np.log(surface.forward / surface.market_forward)[first]
    worst = np.abs(gaps).argmax()
    if abs(gaps[worst]) <= FORWARD_GAP:
        return
    advice = "check the curves" if surface.is_inflation else "check the spot and the curves"
    if is_asset(surface.underlying):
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
