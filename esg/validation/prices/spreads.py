"""Quoted credit spreads, against those of the rated bonds at time 0.

The gap is the error of the calibration and has no sampling error, so it is judged against
tolerances. Each rating is judged alone, since the widest spreads would hide the others. The
martingale tests of the credit indices tie the later dates to these prices.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from esg.calibration.targets.spreads import spread_surface
from esg.errors import InputError
from esg.io.tables.hints import listing, setting
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.spreads import SpreadQuotes, read_spreads
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.validation.checks import Statistic
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings, Test

# Tolerances are shares of a rating's mean quote, or of this if it is more. So the narrowest
# spreads may be 15 bp off, which is within the 20 bp at which a calibration counts as poor.
NARROWEST = 0.01
_SAME_TERM = 1e-4  # years; a file's terms are written to few digits
_BP = 1e4  # basis points in 1


def of_a_set(file: QuoteFile, model: Model, limits: Limits) -> Findings:
    """Test the spreads that a set delivers, or would export, at each quoted term."""
    surface = spread_surface(file, model)
    quotes = SpreadQuotes(**surface.shared(), rating=surface.rating, spread=surface.spread)
    return _judge(quotes, surface.model_values(model), limits)


def of_a_file(
    file: QuoteFile, spreads: Mapping[tuple[str, float], float], limits: Limits
) -> Findings:
    """Test the spreads that another generator's file holds at time 0, by rating and term."""
    if not spreads:
        raise InputError(
            f"{file.path}: the scenarios have no rated bond beside a risk-free one of the same "
            f"term, and so no spread; export both, or leave out {setting('spreads')}"
        )
    ratings = list(dict.fromkeys(rating for rating, _ in spreads))
    quotes = read_spreads(file.path, file.keys, ratings)
    delivered = np.full(len(quotes), np.nan)
    for (rating, term), spread in spreads.items():
        delivered[(quotes.rating == rating) & (np.abs(quotes.expiry - term) < _SAME_TERM)] = spread
    missing = np.isnan(delivered)
    if missing.all():
        terms = listing(dict.fromkeys(f"{term:g}" for _, term in spreads))
        raise InputError(
            f"{quotes.source}: no quote has a term of the scenarios' rated bonds ({terms}); "
            "export a quoted term too"
        )
    findings = _judge(quotes.without(missing, "not priced"), delivered[~missing], limits)
    if missing.any():
        findings.not_tested.append(
            f"{missing.sum()} of the {len(quotes)} quotes in {quotes.source}: they need rated "
            "bonds that the file lacks."
        )
    return findings


def statement(limits: Limits) -> str:
    """Return what the tests of spreads allow, in words."""
    return (
        "Against quoted spreads, for each rating: the root mean square error may be "
        f"{100 * limits.market_tolerance:g}% of its mean quote, and the mean error "
        f"{100 * limits.mean_tolerance:.3g}%. A mean quote counts as at least "
        f"{_BP * NARROWEST:g} bp."
    )


def _judge(quotes: SpreadQuotes, delivered: Array, limits: Limits) -> Findings:
    """Return the tests of each rating and the report's table, given the scenarios' spreads."""
    findings = Findings(figures=[_table(quotes, delivered)])
    for rating in dict.fromkeys(quotes.rating.tolist()):
        has_rating = quotes.rating == rating
        of_rating = quotes.without(~has_rating, "other ratings")
        findings.tests += _tests(rating, of_rating, delivered[has_rating], limits)
    return findings


def _tests(rating: str, quotes: SpreadQuotes, delivered: Array, limits: Limits) -> Iterator[Test]:
    """Yield the tests of the RMS error and of the mean error of one rating's spreads."""
    errors = delivered - quotes.spread
    means = np.average([quotes.spread, errors, errors**2], axis=1, weights=quotes.weight)
    mean_quote, mean_error, mean_square = means.tolist()
    title = f"Quoted {rating} spreads"
    level = max(mean_quote, NARROWEST)

    rms = mean_square**0.5
    detail = (
        f"{len(quotes)} quotes of {quotes.source}; {_BP * rms:.1f} bp on {_BP * mean_quote:.1f}"
    )
    tolerance = limits.market_tolerance * level
    test = Test.at_most("market", f"{title}, RMS error", rms, tolerance, detail)
    yield replace(test, statistic=Statistic.RATE_ERROR)

    detail = f"{_BP * mean_error:+z.1f} bp on {_BP * mean_quote:.1f}"
    tolerance = limits.mean_tolerance * level
    name = f"{title}, mean error"
    test = Test.near("market", name, mean_error, 0.0, tolerance, 0.0, tolerance, detail)
    yield replace(test, statistic=Statistic.RATE_ERROR)


def _table(quotes: SpreadQuotes, delivered: Array) -> Figures:
    """Return each quoted spread beside the scenarios', as text for the report and as JSON."""
    rows = zip(quotes.rating.tolist(), quotes.expiry, quotes.spread, delivered, strict=True)
    data, cells = [], []
    for rating, term, market, scenarios in rows:
        figures = {"term": float(term), "market": float(market), "scenarios": float(scenarios)}
        data.append({"rating": rating, **figures})
        in_bp = [f"{_BP * spread:z.1f}" for spread in (market, scenarios, scenarios - market)]
        cells.append([rating, f"{term:g}", *in_bp])
    text = "Annually compounded zero rates of rated bonds at time 0, less the risk-free ones."
    header = ["Rating", "Term", "Market, bp", "Scenarios", "Error"]
    return Figures("spreads", "Credit spreads", text, header, cells, data)
