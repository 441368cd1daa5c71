"""Options on an exchange rate, from the market's pair and deltas to strikes in units of `spot`.

The pair EURUSD is dollars for one euro, and its call is a call on the euro. The volatility at the
strike K of one direction is that at 1/K of the other.
"""

import math
import re
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

from esg.errors import InputError, warn
from esg.io.tables.hints import for_target, setting
from esg.market.quotes.deltas import DeltaQuotes, read_deltas, stated_pair
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import OptionQuotes, read_options
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split

_SPOT_DELTA_UNTIL = 1 + 10 / 365  # a year, with its leap day and holidays


def exchange_quotes(file: QuoteFile, model: Model, name: str) -> OptionQuotes:
    keys, currency = file.keys, str(split(name)[0])
    home = model.currency or "XXX"
    with for_target(keys.target):
        pair = keys.pair or stated_pair(file.path, keys, [currency, home])
        inverse = None if pair is None else _is_inverse(pair, currency, model.currency, file)
        choice = setting("pair", home + currency, currency + home)
        quotes = read_deltas(file.path, keys)
        if quotes is None:
            return _by_strike(read_options(file.path, keys), model, name, inverse, choice)
        if pair is None and quotes.delta.any():
            warn(
                f"{quotes.source}: only the quotes at the money are used, since the file does not "
                f"say which currency its calls buy; to use the smile too, name the pair with that "
                f"currency first: {choice}"
            )
            quotes = quotes.without(quotes.delta != 0, f"by delta, without {setting('pair')}")
        if pair is None and keys.atm == "straddle":
            raise InputError(f"{quotes.source}: a straddle's strike needs the pair; set {choice}")
        return _by_delta(quotes, model, name, file, pair and _letters(pair), bool(inverse))


def _letters(pair: str) -> str:
    return re.sub(r"[\W_]", "", pair).upper()


def _is_inverse(pair: str, currency: str, home: str | None, file: QuoteFile) -> bool:
    """Whether the pair counts the foreign currency for one of the home currency."""
    other = re.escape(home.upper()) if home else "[A-Z0-9]+"
    for inverse, pattern in enumerate((currency.upper() + other, other + currency.upper())):
        if re.fullmatch(pattern, _letters(pair)):
            return bool(inverse)
    home = home or "XXX"
    raise InputError(
        f"{file.path}: the pair {pair:.20} is not that of {currency} and the home currency; "
        f"set {setting('pair', home + currency, currency + home)}"
    )


def _by_strike(
    quotes: OptionQuotes, model: Model, name: str, inverse: bool | None, choice: str
) -> OptionQuotes:
    if inverse and quotes.kind[0]:
        raise InputError(
            f"{quotes.source}: prices must be in the home currency, of options on the foreign "
            "one; convert them, or give volatilities"
        )
    if inverse:
        return replace(quotes, strike=1 / quotes.strike, forward=1 / quotes.forward)
    strike, forward = (
        np.log(quotes.strike),
        np.log(prices.forward_price(model, name, quotes.expiry)),
    )
    nearer = np.abs(strike + forward).mean() < np.abs(strike - forward).mean() / 2
    if inverse is None and nearer and not quotes.relative:
        spot = model.index(name).spot
        raise InputError(
            f"{quotes.source}: the strikes lie around {1 / spot:.4g} rather than the spot "
            f"{spot:.4g}, so they may be quoted the other way round; set {choice}"
        )
    return quotes


def _by_delta(
    quotes: DeltaQuotes, model: Model, name: str, file: QuoteFile, pair: str | None, inverse: bool
) -> OptionQuotes:
    keys, expiry = file.keys, quotes.expiry
    # Between banks the premium is paid in dollars, or else in the pair's first currency.
    included = keys.premium == "included" if keys.premium else not (pair or "").endswith("USD")
    straddle = keys.atm == "straddle" if keys.atm else bool(pair) and not quotes.at_forward
    spot = keys.delta == "spot" if keys.delta else expiry <= _SPOT_DELTA_UNTIL
    first = model.economy(None if inverse else split(name)[0]).nominal.curve
    deltas = quotes.delta / np.where(spot, first.discount(expiry), 1.0)
    deviations = quotes.volatility * np.sqrt(expiry)
    logs = np.array([_log_moneyness(*x, included) for x in zip(deltas, deviations, strict=True)])
    quotes.refuse(np.isnan(logs), "no strike has this delta at this volatility; leave it out")
    logs[quotes.delta == 0] *= straddle

    terms = ["at the money at " + ("the delta-neutral straddle" if straddle else "the forward")]
    if straddle or quotes.delta.any():
        kind = f"{keys.delta} delta" if keys.delta else "spot delta to a year, then forward delta"
        terms = [f"as {pair}", f"{kind}, premium {'in' if included else 'ex'}cluded", *terms]
    unknown = np.full(len(quotes), math.nan)
    return OptionQuotes(
        **quotes.shared(),
        strike=prices.forward_price(model, name, expiry) * np.exp(-logs if inverse else logs),
        relative=False,
        kind=np.full(len(quotes), ""),
        value=quotes.volatility,
        spread=np.zeros(len(quotes)),
        forward=unknown,
        discount=unknown,
        delta=quotes.delta,
        convention="; ".join(terms),
    )


def _log_moneyness(delta: float, deviation: float, included: bool) -> float:
    """ln(K/F) at a forward delta: ±N(±d₁), or with the premium ±(K/F) N(±d₂). 0 is a straddle."""
    half, sign, size = deviation**2 / 2, math.copysign(1, delta), abs(delta)
    if not delta:
        return -half if included else half
    plain = half - sign * deviation * float(ndtri(size))
    if not included or math.isnan(plain):
        return plain

    def excess(k: float) -> float:
        return math.exp(k) * float(ndtr(-sign * (k + half) / deviation)) - size

    low = plain - 10 * deviation
    if sign > 0:  # a call's delta rises and then falls with the strike; the market means the latter
        low = minimize_scalar(lambda k: -excess(k), bounds=(low, plain), method="bounded").x
    return brentq(excess, low, plain, xtol=1e-14) if excess(low) * excess(plain) <= 0 else math.nan
