"""What a run says about how it has valued the bonds of a with-profits fund."""

from collections.abc import Sequence

import numpy as np

from esg.io.tables.hints import setting
from esg.models.model import Model
from esg.models.names import qualified
from esg.valuation.pricing.bonds import PLAUSIBLE_RATIOS
from esg.valuation.pricing.market_basis import SAME_CURVE, market_ratio
from esg.valuation.with_profits.fund_bonds import (
    FundBond,
    by_rating,
    market_values,
    ratings_on,
    unused_ratings,
)


def notes_on_bonds(bonds: Sequence[FundBond], model: Model, currency: str | None) -> list[str]:
    """Return a sentence that counts the bonds with a rating or a quote, if there are any."""
    rated = sum(rating is not None for rating in ratings_on(bonds, model, currency))
    quoted = sum(bond.is_quoted for bond in bonds)
    if not rated and not quoted:
        return []
    return [
        f"of the fund's {len(bonds):,} bond(s), {rated:,} can default by their rating, and "
        f"{quoted:,} start from their own market value or price"
    ]


def doubts_about_bonds(bonds: Sequence[FundBond], model: Model, currency: str | None) -> list[str]:
    """Return a warning for unused ratings, for odd quotes, and for the curve of the rest."""
    doubts = _odd_quotes(bonds, model, currency)
    if unused := unused_ratings(bonds, model, currency):
        doubts.append(
            f"the ratings in the fund's bond file are not used, since {unused.reason}, so all of "
            "the file's bonds are taken as free of default, as they were before the column "
            f"'rating' was read; to have them used, {unused.hint}; to leave them out, set "
            f"{setting('ignore', ['rating'])} beside the file"
        )
    maturities = [bond.maturity for bond in bonds if bond.notional and not bond.is_quoted]
    if not maturities:
        return doubts
    rates = qualified(currency, "nominal")
    if model.rates()[rates].curve.va_spreads == ():
        doubts.append(
            "the fund's bonds are valued with a volatility adjustment, which is not for assets, "
            "since the curve without it is not in the file; give each its market_value or price"
        )
    elif np.abs(np.log(market_ratio(model, maturities, rates))).max() > SAME_CURVE:
        doubts.append(
            "the fund's bonds are valued on the market's curve, which has no volatility adjustment "
            "and follows any quotes past the last liquid point; give each its market_value or price"
        )
    return doubts


def _odd_quotes(bonds: Sequence[FundBond], model: Model, currency: str | None) -> list[str]:
    """Return a warning if any quote is too far from the value on the curve to be likely."""
    values, ratios = market_values(bonds, model, currency), np.ones(len(bonds))
    for rated in by_rating(bonds, model, currency):
        on_curve = rated.flows.by_bond(rated.flows.values(model, rated.rating, currency))
        ratios[rated.positions] = values[rated.positions] / on_curve
    low, high = PLAUSIBLE_RATIOS
    odd = np.flatnonzero((ratios < low) | (ratios > high))
    if not odd.size:
        return []
    return [
        f"the market value of the fund's bond {odd[0] + 1} is {ratios[odd[0]]:.3g} times its value "
        f"on the curve ({odd.size:,} are so far off); check that market_value is that of the "
        "notional, in the fund's currency, and that price is per 100"
    ]
