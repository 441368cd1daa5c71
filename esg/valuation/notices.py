"""The notes and warnings in which a run says how it has understood a book.

A holding is one product of the book, and its lines are its model points. Newer keys are those that
a product gained after tables of it were in use, so an old column may match one by accident.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from esg.errors import warn
from esg.io.tables.hints import listing, setting
from esg.models.model import Model
from esg.scenarios.imported.market import TodaysMarket
from esg.scenarios.run import Run
from esg.scenarios.variables import Variable
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import ModelPoints, labels, numbers
from esg.valuation.exercise.product import has_exercise
from esg.valuation.pricing.bonds import PLAUSIBLE_RATIOS
from esg.valuation.pricing.market_basis import SAME_CURVE, market_model, market_ratio
from esg.valuation.pricing.promises import Promises, promises
from esg.valuation.product import Product, newer_keys, policy_counts

_TERMS_COMPARED = 25  # two smooth curves that agree at so many terms are taken to be the same
_FAR_STRIKE = 3  # times the spot, or its reciprocal; a judgement, as few options are struck there


def notes(book: Book, model: Model) -> list[str]:
    """Return a sentence for each table of model points that counts policies or gives newer keys.

    A product may add sentences of its own, which can depend on the model that it is valued on.
    """
    sentences = []
    for holding in book.holdings:
        texts = holding.lines[0].notes_on(holding.lines, model)
        facts = _facts_about_points(holding) if holding.model_points else []
        if facts:
            source = f"the {len(holding.lines):,} model points of {holding.model_points}"
            texts = [*texts, f"{source} {', and '.join(facts)}"]
        sentences += [f"{holding.name}: {text}." for text in texts]
    return sentences


def notes_on_imported(book: Book, run: Run) -> list[str]:
    """Return what a valuation goes without on an imported set, or nothing on any other."""
    if not run.imported:
        return []
    draws = "antithetic pairs" if run.antithetic else "scenarios"
    sentences = [
        "The set is imported and has no model, so values are plain means: there are no control "
        "variates, sensitivities or durations.",
        "Today's curve is the set's own at time 0, or the one that it was imported with. Past its "
        "last term, intrinsic values follow the mean deflator, and fixed payments are deflated.",
        f"Standard errors take its {draws} as independent. If they were corrected, balanced, "
        "picked or quasi-random, that mostly overstates the error.",
    ]
    if book.has_assets:
        sentences.append(
            "The set has no separate market curve, so assets are on its curve too, with any "
            "volatility adjustment in that; give a bond its market_value or price."
        )
    return sentences


def warn_of_imported(holdings: Sequence[Holding], run: Run, market: TodaysMarket) -> None:
    """Warn of the products whose values on an imported set may not be what the user expects."""
    for holding in holdings:
        doubts = _doubts_about_prices(holding.lines, market)
        if has_exercise(holding.lines):
            doubts.append(
                f"its rule of exercise is fitted on the set's own {run.scenarios:,} "
                "scenarios, as there is no model. The value is a lower bound, and its standard "
                "error does not show by how much; with fewer than some thousands it can be far off"
            )
        for doubt in doubts:
            warn(f"product '{holding.name}': {doubt}")


def _doubts_about_prices(lines: Sequence[Product], market: TodaysMarket) -> list[str]:
    """Return a sentence for each underlying of some options whose price may not be the true one.

    A file may start a price at any level, and may have only a total return.
    """
    keys = type(lines[0]).model_fields
    levels = [numbers(lines, key) for key in ("strike", "upper") if key in keys]
    if "underlying" not in keys or not levels:
        return []
    doubts, underlyings, inventory = [], np.array(labels(lines, "underlying")), market.inventory
    for name in dict.fromkeys(underlyings.tolist()):
        spot, own = market.index(name).spot, levels[0][underlyings == name]
        far = own[(own > _FAR_STRIKE * spot) | ((own > 0) & (own < spot / _FAR_STRIKE))]
        if far.size:
            cure = "give strikes on that scale"
            if name in market.assets:
                cure = f"if that is an index, import it again with --spot {name}=PRICE"
            doubts.append(
                f"{name} starts at {spot:g} in the imported set, far from the strike or barrier "
                f"of {far[0]:g}; {cure}"
            )
        if name in inventory.derived and not inventory.holds(Variable("dividend_yield", name)):
            doubts.append(
                f"the imported set has only the total return of {name}, so the option is valued "
                "as if that paid no dividends; if it pays any, import a file with its price or "
                "dividend yields, as the layouts csv and fac have"
            )
    return doubts


def _facts_about_points(holding: Holding) -> list[str]:
    """Return how many policies a table counts, and which newer keys it gives, where it does."""
    lines, facts = holding.lines, []
    counts = policy_counts(lines)
    if (counts != 1).any():
        facts.append(f"count {counts.sum():,.10g} policies")
    if isinstance(lines, ModelPoints):
        newer = [key for key in newer_keys(lines.kind) if key in lines.columns]
        if newer:
            facts.append(f"give {listing(newer)}")
    return facts


def warn_of_market_curve(
    holdings: Sequence[Holding], reaches: Sequence[Mapping[str, float]], model: Model
) -> None:
    """Say where assets are on another curve than the liabilities, or ought to be and cannot.

    `reaches` has the longest term that each holding reads from each curve.
    """
    moved, unadjusted, past_quotes = [], [], []
    market = market_model(model).rates()
    for holding, reach in zip(holdings, reaches, strict=True):
        if not _depends_on_market_curve(holding):
            continue
        first, name = holding.lines[0], f"'{holding.name}'"
        for rates in reach.keys() & market.keys():
            curve, market_curve = model.rates()[rates].curve, market[rates].curve
            if curve.va_spreads == ():  # it has a volatility adjustment of unknown size
                unadjusted.append(name)
            ratios = market_ratio(model, np.linspace(0, reach[rates], _TERMS_COMPARED), rates)
            if np.abs(np.log(ratios)).max() > SAME_CURVE and not first.has_chosen_curve():
                moved.append(name)
            last_quote = market_curve.quoted_to
            if last_quote != curve.quoted_to and reach[rates] > (last_quote or np.inf):
                past_quotes.append(name)
    if moved:
        warn(
            f"as assets, {_payments_of(moved)} are valued on the market's curve, which has no "
            "volatility adjustment or illiquidity premium, and follows any quotes past the last "
            "liquid point; give a bond its market_value or price, or say which curve is meant with "
            f"{setting('discounting', 'market', 'liability')} in the product"
        )
    if unadjusted:
        warn(
            f"{_payments_of(unadjusted)} are valued with a volatility adjustment, which is not "
            "for assets, since the curve without it is not in the file; give a bond its "
            "market_value or price, or read EIOPA's whole workbook with "
            "volatility_adjustment = true"
        )
    if past_quotes:
        warn(
            f"{_payments_of(past_quotes)} run past the last market quote, where the market's "
            "curve is extrapolated at its last forward rate"
        )


def _payments_of(names: list[str]) -> str:
    return f"the payments of {listing(dict.fromkeys(names))}"


def _depends_on_market_curve(holding: Holding) -> bool:
    """Return whether any line is valued on the market's curve without a quote of its own."""
    first = holding.lines[0]
    return first.is_at_market() and not first.are_quoted(holding.lines).all()


def warn_of_products(holdings: Sequence[Holding], model: Model) -> None:
    """Warn of odd market values, and of whatever else each product doubts on this model."""
    for holding in holdings:
        first = holding.lines[0]
        if first.are_quoted(holding.lines).any():
            warn_of_odd_market_values(holding, promises(holding.lines, model))
        for doubt in first.doubts_about(holding.lines, model):
            warn(f"product '{holding.name}': {doubt}")


def warn_of_odd_market_values(holding: Holding, legs: Sequence[Promises]) -> None:
    """Warn of market values so far from the curve's that they may be in another unit."""
    low, high = PLAUSIBLE_RATIOS
    ratios = np.ones(len(holding.lines))
    for leg in legs:
        if leg.quoted:
            values = np.bincount(leg.owners, leg.values, len(ratios))
            without_spread = leg.values * np.exp(leg.spreads * leg.times)
            on_curve = np.bincount(leg.owners, without_spread, len(ratios))
            np.divide(values, on_curve, ratios, where=on_curve > 0)
    odd = (ratios < low) | (ratios > high)
    if odd.any():
        first = int(odd.argmax())
        which = f"'{holding.lines[first].name}'"
        if odd.sum() > 1:
            which += f" (and of {odd.sum() - 1:,} more)"
        warn(
            f"product '{holding.name}': the market value of {which} is {ratios[first]:.3g} times "
            "its value on the curve; check that market_value is that of the notional, in its "
            "currency and for a count of 1, and that price is per 100"
        )
