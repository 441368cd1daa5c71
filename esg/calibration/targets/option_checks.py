"""The option quotes to use, given a model's spot and curves."""

from dataclasses import replace

import numpy as np

from esg.calibration.targets.parity import market_forwards
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.quotes.common import QuoteKeys, between
from esg.market.quotes.options import OptionQuotes
from esg.models.model import Model
from esg.models.names import is_asset
from esg.models.prices.formulas import intrinsic
from esg.models.prices.options import discount_curve
from esg.numerics.arrays import Array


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
    return market_forwards(quotes, discount_curve(model, name), wanted)


def _check_spot(quotes: OptionQuotes, name: str, spot: float) -> None:
    low, high = quotes.strike.min(), quotes.strike.max()
    table = f"{'assets' if is_asset(name) else 'economies'}.{name}"
    if low > 3 * spot or high < spot / 3 or not 0.1 < np.median(quotes.strike) / spot < 10:
        raise InputError(
            f"{quotes.source}: the strikes run from {low:g} to {high:g} but the spot of {name} is "
            f"{spot:g}; set spot in [{table}], or if the strikes are shares of the spot, set "
            f"{setting('strike_unit', 'percent', 'decimal')}"
        )


def levels(quotes: OptionQuotes, inflation: bool) -> Array:
    return (1 + quotes.strike) ** quotes.expiry if inflation else quotes.strike


def sound_prices(quotes: OptionQuotes, inflation: bool) -> OptionQuotes:
    """A price needs a volatility. So does a bid, or else its mid says next to nothing of one."""
    strike = levels(quotes, inflation)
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
