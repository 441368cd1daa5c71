"""Forwards and discounts from put-call parity: call − put = discount · (forward − strike)."""

from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.curves.curve import Curve
from esg.market.quotes.common import Mask
from esg.market.quotes.options import OptionQuotes
from esg.models.prices.formulas import intrinsic
from esg.numerics.arrays import Array

_PAIRS_FOR_DISCOUNT = 3
_SLACK = 0.005  # of the forward: room for ticks and spreads, not for a wrong digit


def market_forwards(quotes: OptionQuotes, curve: Curve, wanted: Mask) -> tuple[OptionQuotes, bool]:
    """Fill in what parity gives, and keep the side of each pair that is out of the money.

    All pairs help to find the forward, but only the `wanted` quotes are checked and kept. The
    flag says whether any forward came from parity. Nobody can correct a vendor's bid and ask, so
    a mid at fault is left out where a single price is refused.
    """
    forward, discount = quotes.forward.copy(), quotes.discount.copy()
    spare, (breach, room) = np.zeros(len(quotes), bool), np.zeros((2, len(quotes)))
    for expiry in np.unique(quotes.expiry):
        due = quotes.expiry == expiry
        calls, puts = (np.flatnonzero(due & (quotes.kind == kind)) for kind in ("call", "put"))
        strikes, i, j = np.intersect1d(quotes.strike[calls], quotes.strike[puts], False, True)
        if not len(strikes):
            continue
        calls, puts = calls[i], puts[j]
        gap = quotes.value[calls] - quotes.value[puts]
        factor = quotes.discount[calls[0]]
        if np.isnan(factor):
            enough = len(strikes) >= _PAIRS_FOR_DISCOUNT
            factor = -_slope(strikes, gap) if enough else float(curve.discount(expiry))
        level = np.median(strikes + gap / factor) if factor > 0 else 0.0
        if level <= 0:
            raise InputError(
                f"{quotes.place[calls[0]]}: the calls and puts of this expiry give no positive "
                "forward and discount factor; check that the columns are not swapped"
            )
        forward[due & np.isnan(forward)], discount[due & np.isnan(discount)] = level, factor
        dearer = np.where(strikes < forward[calls], calls, puts)
        spare[dearer] = True
        breach[calls] = breach[puts] = np.abs(gap - discount[calls] * (forward[calls] - strikes))
        room[calls] = room[puts] = (quotes.spread[calls] + quotes.spread[puts]) / 2
    low = discount * intrinsic(quotes.kind, forward, quotes.strike)
    high = discount * np.where(quotes.kind == "call", forward, quotes.strike)
    outside = (quotes.value < np.maximum(low - _SLACK * forward, 0)) | (quotes.value > high)
    problem = "the price {:.8g} is outside its arbitrage bounds, {:.8g} to {:.8g}; correct it"
    quotes.refuse(outside & wanted & (quotes.spread == 0), problem, quotes.value, low, high)
    problem = "this call and put miss put-call parity by {:.4g}; correct one, or leave it blank"
    broken = breach > _SLACK * forward + room
    quotes.refuse(broken & spare & wanted & (room == 0), problem, breach)
    filled, left = replace(quotes, forward=forward, discount=discount), np.ones(len(quotes), bool)
    for dropped, reason in (
        (~wanted, f"outside {setting('moneyness')}"),
        (spare, "in the money, with the other side quoted"),
        (broken & (room > 0), "missing put-call parity by more than the spreads"),
    ):
        filled, left = filled.without(dropped[left], reason), left & ~dropped
    return filled, bool(np.isnan(quotes.forward[spare]).any())


def _slope(x: Array, y: Array) -> float:
    """The median over pairs half the range apart, which one wrong price does not move."""
    gap = max(len(x) // 2, 1)
    if len(x) > 8:
        return float(np.median((y[gap:] - y[:-gap]) / (x[gap:] - x[:-gap])))
    i, j = np.triu_indices(len(x), 1)
    return float(np.median((y[j] - y[i]) / (x[j] - x[i])))
