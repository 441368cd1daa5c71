"""Quoted credit spreads, against those of the rated bonds at time 0.

The gap is the error of the calibration and has no sampling error, so it is judged against
tolerances. Each rating is judged alone, since the widest spreads would hide the others. The
martingale tests of the credit indices tie the later dates to these prices.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from esg.calibration.targets.spreads import model_spreads, spread_surface
from esg.errors import InputError
from esg.io.tables.hints import listing, setting
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.spreads import SpreadQuotes, read_spreads
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings, Test

# Tolerances are shares of a rating's mean quote, or of this if it is more. So the narrowest
# spreads may be 15 bp off, which is within the 20 bp at which a calibration counts as poor.
NARROWEST = 0.01
_SAME_TERM = 1e-4  # years; a file's terms are written to few digits


def of_a_set(file: QuoteFile, model: Model, limits: Limits) -> Findings:
    """Test the spreads that a set delivers, or would export, at each quoted term."""
    surface = spread_surface(file, model)
    quotes = SpreadQuotes(**surface.shared(), rating=surface.rating, spread=surface.spread)
    return _judged(quotes, model_spreads(model, surface), limits)


def of_a_file(
    file: QuoteFile, spreads: Mapping[tuple[str, float], float], limits: Limits
) -> Findings:
    """Test the spreads that another generator's file holds at time 0, by rating and term."""
    if not spreads:
        raise InputError(
            f"{file.path}: the scenarios have no rated bond beside a risk-free one of the same "
            f"term, and so no spread; export both, or leave out {setting('spreads')}"
        )
    quotes = read_spreads(file.path, file.keys, list(dict.fromkeys(key[0] for key in spreads)))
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
    findings = _judged(quotes.without(missing, "not priced"), delivered[~missing], limits)
    if missing.any():
        findings.not_tested.append(
            f"{missing.sum()} of the {len(quotes)} quotes in {quotes.source}: they need rated "
            "bonds that the file lacks."
        )
    return findings


def _judged(quotes: SpreadQuotes, delivered: Array, limits: Limits) -> Findings:
    findings = Findings(figures=[_table(quotes, delivered)])
    for rating in dict.fromkeys(quotes.rating.tolist()):
        own = quotes.rating == rating
        findings.tests += _tests(rating, quotes.without(~own, "other"), delivered[own], limits)
    return findings


def _tests(rating: str, quotes: SpreadQuotes, delivered: Array, limits: Limits) -> Iterator[Test]:
    gaps = delivered - quotes.spread
    level, mean, square = np.average([quotes.spread, gaps, gaps**2], 1, quotes.weight).tolist()
    title, scale = f"Quoted {rating} spreads", max(level, NARROWEST)
    rms, room = square**0.5, limits.market_tolerance * scale
    detail = f"{len(quotes)} quotes of {quotes.source}; {1e4 * rms:.1f} bp on {1e4 * level:.1f}"
    yield Test.at_most("market", f"{title}, RMS error", rms, room, detail)
    room, detail = limits.mean_tolerance * scale, f"{1e4 * mean:+z.1f} bp on {1e4 * level:.1f}"
    yield Test.near("market", f"{title}, mean error", mean, 0.0, room, 0.0, room, detail)


def _table(quotes: SpreadQuotes, delivered: Array) -> Figures:
    rows = zip(quotes.rating.tolist(), quotes.expiry, quotes.spread, delivered, strict=True)
    data, cells = [], []
    for rating, term, market, own in rows:
        figures = {"term": float(term), "market": float(market), "scenarios": float(own)}
        data.append({"rating": rating, **figures})
        cells.append(
            [rating, f"{term:g}", *(f"{1e4 * x:z.1f}" for x in (market, own, own - market))]
        )
    text = "Annually compounded zero rates of rated bonds at time 0, less the risk-free ones."
    header = ["Rating", "Term", "Market, bp", "Scenarios", "Error"]
    return Figures("spreads", "Credit spreads", text, header, cells, data)


def statement(limits: Limits) -> str:
    """Say what the tests of spreads allow."""
    return (
        "Against quoted spreads, for each rating: the root mean square error may be "
        f"{100 * limits.market_tolerance:g}% of its mean quote, and the mean error "
        f"{100 * limits.mean_tolerance:.3g}%. A mean quote counts as at least "
        f"{1e4 * NARROWEST:g} bp."
    )
