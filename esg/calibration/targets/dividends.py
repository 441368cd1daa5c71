"""Dividend yields by term at which an asset's forwards are the market's."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from esg.calibration.targets.option_checks import asset_quotes
from esg.errors import EsgWarning, InputError, warn
from esg.io.tables.hints import setting
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import OptionQuotes, read_options
from esg.models.indices.base import MAX_YIELD, Yields
from esg.models.model import Model
from esg.models.prices.options import discount_curve

_SHORTEST = 28 / 366  # years; over less, a tick in the spot is a large yearly yield
_DECIMALS = 6
_SOURCES = "a call and a put at one strike, or a column forward"


def fit_dividends(model: Model, files: Mapping[str, QuoteFile]) -> dict[str, Yields]:
    """For each asset whose quotes give forwards."""
    found, assets = {}, [name for name in files if name in model.assets]
    for name in assets:
        file = files[name]
        with warnings.catch_warnings():  # the file is read again for the fit
            warnings.simplefilter("ignore", EsgWarning)
            quotes, _ = asset_quotes(read_options(file.path, file.keys), model, name, file.keys)
        if not np.isnan(quotes.forward).all():
            found[name] = _yields(quotes.without(np.isnan(quotes.forward), ""), model, name)
    if not found:
        raise InputError(
            f"{setting('fit_dividends')} needs an asset's forwards, and no file of "
            f"{setting('options')} gives any; they come from {_SOURCES}"
        )
    for name in assets:
        if name not in found:
            warn(f"{files[name].path} lacks {_SOURCES}, so the dividend yield of {name} stays")
    return found


def with_dividends(model: Model, yields: Mapping[str, Yields]) -> Model:
    new = {name: model.assets[name].replace(dividend_yield=one) for name, one in yields.items()}
    return replace(model, assets={**model.assets, **new})


def _yields(quotes: OptionQuotes, model: Model, name: str) -> Yields:
    spot, rounded = model.assets[name].spot, quotes.expiry.round(_DECIMALS)
    terms = np.unique(rounded[rounded >= min(_SHORTEST, rounded.max())])
    forwards = np.array([np.median(quotes.forward[rounded == term]) for term in terms])
    rates = -(np.log(forwards / spot) + discount_curve(model, name).log_discount(terms)) / terms
    if abs(rates[worst := np.abs(rates).argmax()]) > MAX_YIELD:
        raise InputError(
            f"{quotes.source}: the forward {forwards[worst]:.6g} at {terms[worst]:.3g} years would "
            f"need dividends of {rates[worst]:.0%} a year; check the spot of {name}, which is "
            f"{spot:g}, or leave that expiry out with {setting('expiries')}"
        )
    return Yields.parse({"terms": terms.tolist(), "rates": rates.round(_DECIMALS).tolist()})
