"""Dividend yields by term, chosen so that an asset's forwards in the model are the market's."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from esg.calibration.targets.option_checks import select_by_spot
from esg.errors import EsgWarning, InputError, warn
from esg.io.tables.hints import setting
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import OptionQuotes, read_options
from esg.models.indices.base import MAX_YIELD, Yields
from esg.models.model import Model
from esg.scenarios.description import Universe

_SHORTEST_TERM = 28 / 366  # years; over less, a tick in the spot is a large yearly yield
_DECIMALS = 6  # of the terms and yields in the model file
_SOURCES = "a call and a put at one strike, or a column forward"


def fit_dividends(model: Model, files: Mapping[str, QuoteFile]) -> dict[str, Yields]:
    """Return the yields of each asset whose quotes give forwards, and warn of the other assets."""
    assets = [name for name in files if name in model.assets]
    universe = Universe.of(model)
    yields = {}
    for name in assets:
        file = files[name]
        with warnings.catch_warnings():  # the file is read again for the fit, which warns
            warnings.simplefilter("ignore", EsgWarning)
            quotes = select_by_spot(read_options(file.path, file.keys), universe, name, file.keys)
        lacks_forward = np.isnan(quotes.forward)
        if not lacks_forward.all():
            quotes = quotes.without(lacks_forward, "without a forward")
            yields[name] = _implied_yields(quotes, universe, name)
    if not yields:
        raise InputError(
            f"{setting('fit_dividends')} needs an asset's forwards, and no file of "
            f"{setting('options')} gives any; they come from {_SOURCES}"
        )
    for name in assets:
        if name not in yields:
            warn(f"{files[name].path} lacks {_SOURCES}, so the dividend yield of {name} stays")
    return yields


def with_dividends(model: Model, yields: Mapping[str, Yields]) -> Model:
    """Return the model with these dividend yields, which are given by asset."""
    assets = dict(model.assets)
    for name, by_term in yields.items():
        assets[name] = assets[name].replace(dividend_yield=by_term)
    return replace(model, assets=assets)


def _implied_yields(quotes: OptionQuotes, universe: Universe, name: str) -> Yields:
    """Return the average yield q to each usable expiry T, from forward = spot·exp(−qT)/discount.

    The forward is the median over that expiry's quotes. Expiries under `_SHORTEST_TERM`, about four
    weeks, are left out. If all are that short, the longest of them is kept.
    """
    spot = universe.underlyings[name].spot
    expiry = quotes.expiry.round(_DECIMALS)
    terms = np.unique(expiry[expiry >= min(_SHORTEST_TERM, expiry.max())])
    forwards = np.array([np.median(quotes.forward[expiry == term]) for term in terms])
    log_discount = universe.discount_curve(name).log_discount(terms)
    rates = -(np.log(forwards / spot) + log_discount) / terms
    worst = np.abs(rates).argmax()
    if abs(rates[worst]) > MAX_YIELD:
        raise InputError(
            f"{quotes.source}: the forward {forwards[worst]:.6g} at {terms[worst]:.3g} years would "
            f"need dividends of {rates[worst]:.0%} a year; check the spot of {name}, which is "
            f"{spot:g}, or leave that expiry out with {setting('expiries')}"
        )
    return Yields.parse({"terms": terms.tolist(), "rates": rates.round(_DECIMALS).tolist()})
