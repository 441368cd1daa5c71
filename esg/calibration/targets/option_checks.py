"""The option quotes that are fit to use, given a model's spot and curves.

Prices must lie within their arbitrage bounds. Where calls and puts share strikes, put-call parity,
call − put = discount × (forward − strike), gives the market's forward and discount factor.

A quote is one price, or the mid of a bid and an ask; its `spread` is the ask less the bid, and 0
for one price. One price that is at fault is refused, since the user can correct it. Nobody can
correct a vendor's bid and ask, so a mid that is at fault is left out and counted. A pair is a call
and a put with the same expiry and strike, and each is one side of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.curves.curve import Curve
from esg.market.quotes.common import Mask, QuoteKeys, between
from esg.market.quotes.options import OptionMarket, OptionQuotes
from esg.models.names import is_asset
from esg.models.prices.formulas import intrinsic
from esg.numerics.arrays import Array, Integers
from esg.scenarios.description import Universe

_PAIRS_FOR_DISCOUNT = 3  # two pairs give a slope, but nothing to outvote a wrong price
# How far a price may miss parity or its lower bound, as a share of the forward. It is a judgement:
# room for ticks and spreads, but not for a wrong digit.
_PRICE_SLACK = 0.005
_FEW_POINTS = 8  # up to this many, a slope is taken over all pairs of points


def select_by_spot(
    quotes: OptionQuotes, universe: Universe, name: str, keys: QuoteKeys
) -> OptionQuotes:
    """Return the quotes on an asset or exchange rate that pass the filter on moneyness.

    Their strikes are levels, and prices come with the forwards that put-call parity gives.
    """
    spot = universe.underlyings[name].spot
    if quotes.relative:
        quotes = replace(quotes, strike=quotes.strike * spot, relative=False)
    _check_spot(quotes, name, spot)
    moneyness = quotes.strike / spot
    if not quotes.are_prices:
        return quotes.inside(moneyness, keys.moneyness, "moneyness")
    return _with_parity(quotes, universe.discount_curve(name), between(moneyness, keys.moneyness))


def _check_spot(quotes: OptionQuotes, name: str, spot: float) -> None:
    """Refuse strikes that are so far from the spot that one of them has another unit."""
    low, high = quotes.strike.min(), quotes.strike.max()
    if low > 3 * spot or high < spot / 3 or not 0.1 < np.median(quotes.strike) / spot < 10:
        table = f"assets.{name}" if is_asset(name) else f"economies.{name}"
        raise InputError(
            f"{quotes.source}: the strikes run from {low:g} to {high:g} but the spot of {name} is "
            f"{spot:g}; set spot in [{table}], or if the strikes are shares of the spot, set "
            f"{setting('strike_unit', 'percent', 'decimal')}"
        )


def within_arbitrage_bounds(quotes: OptionQuotes, market: OptionMarket) -> OptionQuotes:
    """Return the prices that imply a volatility.

    The bid must imply one too, or else the mid says next to nothing of the volatility.
    """
    low, high = _arbitrage_bounds(quotes, market.strike_levels(quotes))
    outside = (quotes.value - quotes.spread / 2 <= low) | (quotes.value >= high)
    quotes.refuse(
        outside & (quotes.spread == 0),
        "the price {:.8g} is not inside its arbitrage bounds, {:.8g} to {:.8g}; correct it or "
        f"leave the cell blank, or check {market.forward_inputs} and {setting('unit')}",
        quotes.value,
        low,
        high,
    )
    return quotes.without(outside, "with a bid or a mid outside the arbitrage bounds")


def _arbitrage_bounds(quotes: OptionQuotes, strike: Array) -> tuple[Array, Array]:
    """Return each option's price at a volatility of 0, and its limit at an infinite one."""
    low = quotes.discount * intrinsic(quotes.kind, quotes.forward, strike)
    high = quotes.discount * np.where(quotes.kind == "call", quotes.forward, strike)
    return low, high


@dataclass(frozen=True)
class _Parity:
    """What put-call parity says of each quote. The last three are 0 for one without a partner."""

    forward: Array
    discount: Array
    in_the_money: Mask  # whether it is the dearer side of a pair
    breach: Array  # by how much its pair misses parity
    half_spreads: Array  # how much of that the pair's bid-ask spreads could explain


def _with_parity(quotes: OptionQuotes, curve: Curve, wanted: Mask) -> OptionQuotes:
    """Fill in what parity gives, and keep the side of each pair that is out of the money.

    All pairs help to find the forward, but only the `wanted` quotes are checked and kept.
    """
    parity = _apply_parity(quotes, curve)
    quotes = replace(
        quotes,
        forward=parity.forward,
        discount=parity.discount,
        forwards_from_parity=bool(np.isnan(quotes.forward[parity.in_the_money]).any()),
    )
    slack = _PRICE_SLACK * quotes.forward
    low, high = _arbitrage_bounds(quotes, quotes.strike)
    outside = (quotes.value < np.maximum(low - slack, 0)) | (quotes.value > high)
    problem = "the price {:.8g} is outside its arbitrage bounds, {:.8g} to {:.8g}; correct it"
    quotes.refuse(outside & wanted & (quotes.spread == 0), problem, quotes.value, low, high)

    broken = parity.breach > slack + parity.half_spreads
    quotes.refuse(
        broken & parity.in_the_money & wanted & (parity.half_spreads == 0),
        "this call and put miss put-call parity by {:.4g}; correct one, or leave it blank",
        parity.breach,
    )
    reasons = {
        f"outside {setting('moneyness')}": ~wanted,
        "in the money, with the other side quoted": parity.in_the_money,
        "missing put-call parity by more than the spreads": broken & (parity.half_spreads > 0),
    }
    remaining = np.ones(len(quotes), bool)
    for reason, dropped in reasons.items():
        quotes = quotes.without(dropped[remaining], reason)
        remaining &= ~dropped
    return quotes


def _apply_parity(quotes: OptionQuotes, curve: Curve) -> _Parity:
    """Return the forward and discount factor of each expiry, and how well each pair agrees.

    Figures that the file gives are kept. Otherwise the discount factor is minus the slope of
    call − put against the strike, or the curve's if there are too few pairs. The forward is the
    median over the pairs of strike + (call − put) / discount.
    """
    forward, discount = quotes.forward.copy(), quotes.discount.copy()
    in_the_money = np.zeros(len(quotes), bool)
    breach, half_spreads = np.zeros((2, len(quotes)))
    for expiry in np.unique(quotes.expiry):
        due = quotes.expiry == expiry
        calls, puts = _pairs(quotes, due)
        if not len(calls):
            continue
        strikes = quotes.strike[calls]
        call_less_put = quotes.value[calls] - quotes.value[puts]
        factor = quotes.discount[calls[0]]
        if np.isnan(factor) and len(strikes) >= _PAIRS_FOR_DISCOUNT:
            factor = -_median_slope(strikes, call_less_put)
        elif np.isnan(factor):
            factor = float(curve.discount(expiry))
        level = np.median(strikes + call_less_put / factor) if factor > 0 else 0.0
        if level <= 0:
            raise InputError(
                f"{quotes.place[calls[0]]}: the calls and puts of this expiry give no positive "
                "forward and discount factor; check that the columns are not swapped"
            )
        forward[due & np.isnan(forward)] = level
        discount[due & np.isnan(discount)] = factor
        in_the_money[np.where(strikes < forward[calls], calls, puts)] = True
        expected = discount[calls] * (forward[calls] - strikes)
        breach[calls] = breach[puts] = np.abs(call_less_put - expected)
        half_spreads[calls] = half_spreads[puts] = (quotes.spread[calls] + quotes.spread[puts]) / 2
    return _Parity(forward, discount, in_the_money, breach, half_spreads)


def _pairs(quotes: OptionQuotes, due: Mask) -> tuple[Integers, Integers]:
    """Return the positions of the calls and puts that share a strike, by rising strike."""
    calls = np.flatnonzero(due & (quotes.kind == "call"))
    puts = np.flatnonzero(due & (quotes.kind == "put"))
    _, i, j = np.intersect1d(quotes.strike[calls], quotes.strike[puts], return_indices=True)
    return calls[i], puts[j]


def _median_slope(x: Array, y: Array) -> float:
    """Return a slope that one wrong price does not move: the median over pairs of points.

    Of many points, those half the range apart are paired, since neighbours give a noisy slope.
    """
    if len(x) > _FEW_POINTS:
        lag = len(x) // 2
        return float(np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag])))
    i, j = np.triu_indices(len(x), 1)
    return float(np.median((y[j] - y[i]) / (x[j] - x[i])))
