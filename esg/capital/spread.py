"""The spread module. It goes by each bond's rating and duration, and so is no move of the model."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from esg.capital.rules import Rules
from esg.capital.states import parts_read
from esg.errors import within
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation import assets
from esg.valuation.book import Book
from esg.valuation.product import Product
from esg.valuation.products.fixed import AssetHolding, Bond
from esg.valuation.products.unit_linked import UnitLinked


def modified_duration(times: Array, amounts: Array, price: float) -> float:
    """At the annually compounded yield that gives these promises that price."""
    if len(times) == 1:
        rate = float(np.log(amounts[0] / price) / times[0])
    else:
        rate = brentq(lambda r: logsumexp(-r * times, b=amounts) - np.log(price), -5, 500)
    return float(softmax(np.log(amounts) - rate * times) @ times * np.exp(-rate))


def _kept(model: Model, rules: Rules, rating: str, flows: Array, currency: str | None) -> float:
    times, amounts = flows
    bonds = model.economy(currency).nominal.curve.discount(times)
    price = float(amounts * bonds @ assets.repaid_today(model, rating, times))
    return 1 - rules.spread_loss(rating, modified_duration(times, amounts, price))


def _index_kept(model: Model, rules: Rules, held: assets.Held) -> float:
    """A credit index holds zero-coupon bonds of one rating and term."""
    if isinstance(held, int) or not (rated := assets.rated_index(model, held)):
        return 1.0
    return _kept(model, rules, rated[0], np.array([[rated[1]], [1.0]]), None)


def _shocked(line: Product, model: Model, rules: Rules) -> Product | None:
    """None if it is not known how this kind of product would take the loss."""
    if hook := getattr(line, "after_spread_shock", None):
        return hook(model, rules.spread_loss)
    if isinstance(line, Bond):
        if line.rating is None or not line.notional:
            return line
        kept = _kept(model, rules, line.rating, np.array(line.schedule()), line.paid_in(model))
        return line.model_copy(update={"notional": line.notional * kept})
    if isinstance(line, AssetHolding):
        kept = _index_kept(model, rules, line.asset)
        return line.model_copy(update={"amount": line.amount * kept})
    if isinstance(line, UnitLinked):
        lost = sum(x * (1 - _index_kept(model, rules, held)) for held, x in line.shares().items())
        if not lost:
            return line
        fixed = line.after_shock(model, model)  # its guarantee no longer follows the fund
        return fixed.model_copy(update={"single_premium": line.single_premium * (1 - lost)})
    return None


def after_spread_shock(book: Book, sample: Paths, rules: Rules) -> tuple[Book, list[str]]:
    """The book, and the products that depend on credit but could not be reached."""
    holdings, missed = [], []
    for holding in book.holdings:
        with within(f"{book.file}: product '{holding.name}'"):
            lines = [_shocked(line, sample.model, rules) for line in holding.lines]
        if None not in lines:
            holding = replace(holding, lines=tuple(filter(None, lines)))
        elif "credit" in parts_read(holding.lines, sample):
            missed.append(holding.name)
        holdings.append(holding)
    return replace(book, holdings=tuple(holdings)), missed
