"""The notes and warnings in which a run says how it has understood a book.

A holding is one product of the book, and its lines are its model points. Newer keys are those that
a product gained after tables of it were in use, so an old column may match one by accident.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from esg.errors import warn
from esg.io.tables.hints import listing, setting
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import ModelPoints
from esg.valuation.pricing.bonds import PLAUSIBLE_RATIOS
from esg.valuation.pricing.market_basis import SAME_CURVE, market_model, market_ratio
from esg.valuation.pricing.promises import Promises, promises
from esg.valuation.product import newer_keys, policy_counts

_TERMS_COMPARED = 25  # two smooth curves that agree at so many terms are taken to be the same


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
