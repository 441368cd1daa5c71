"""The spread module of the standard formula.

Each bond loses a share of its value that goes by its credit quality step and its modified duration
(Delegated Regulation (EU) 2015/35, article 176). No move of the model gives those losses, so this
shock scales the book's holdings instead.

A holding is one product of the book, and its lines are its model points. Its parts are figures that
are reported beside it, such as its discretionary benefits, and they take the shock too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from esg.capital.markets import markets_read
from esg.capital.pooling import Pooled
from esg.capital.standard_formula.rules import EXEMPT, Rules
from esg.capital.unrated import holders_of_assets
from esg.errors import warn, within
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import labels, numbers, with_numbers
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import BondFlows
from esg.valuation.pricing.funds import index_kept
from esg.valuation.pricing.promises import Promises, promises
from esg.valuation.product import Product, scaled
from esg.valuation.products.fixed import AssetHolding, Bond


class SpreadNotes(NamedTuple):
    """What a reader of the spread charge needs to know of the book."""

    without_rating: dict[str, str]  # the step taken for such bonds, by the product that holds them
    not_reached: list[str]  # products with credit risk that could not be shocked


def after_spread_shock(
    book: Book, sample: Paths, rules: Rules, without_rating: Mapping[str, str]
) -> tuple[Book | None, SpreadNotes]:
    """Return the book after the shock, or None if it has nothing to strike, and notes on it.

    `without_rating` has the step of each product's unrated bonds; those of other products are
    exempt, with a warning. `sample` is a few paths, which show whether a product depends on credit.
    """
    holders = set(holders_of_assets(book)) | set(without_rating)
    notes = SpreadNotes(without_rating={}, not_reached=[])
    holdings = []
    for holding in book.holdings:
        name = holding.owner or holding.name
        shock = _SpreadShock(sample.model, rules, without_rating.get(name, EXEMPT))
        with within(f"{book.file}: product '{holding.name}'"):
            shocked = shock.strike(holding)
        if shocked is None and "credit" in markets_read(holding.lines, sample):
            notes.not_reached.append(holding.name)
        if shock.met_no_rating and name in holders:
            notes.without_rating[name] = shock.step_without_rating
        holdings.append(shocked or holding)

    for name in notes.not_reached:
        warn(f"product '{name}' depends on credit, and the spread module cannot reach it")
    assumed = [f"'{name}'" for name in notes.without_rating if name not in without_rating]
    if assumed:
        warn(
            f"bonds without a rating are taken as exempt from the spread shock, as a member "
            f"state's are, in {', '.join(assumed)}; give each a rating, or say in the job "
            'without_rating = "exempt" or "unrated"'
        )
    if sample.model.credit is None and set(notes.without_rating.values()) <= {EXEMPT}:
        return None, notes
    return replace(book, holdings=tuple(holdings)), notes


@dataclass
class _SpreadShock:
    """The shock to one product."""

    model: Model
    rules: Rules
    step_without_rating: str
    met_no_rating: bool = False  # whether it has been asked about a bond without a rating

    def loss(self, rating: str | None, duration: float) -> float:
        """Return the share of its value that a bond loses. A plug-in's method is given this."""
        return float(self.rules.spread_losses(self._step(rating), duration))

    def _step(self, rating: str | None) -> str:
        if rating is None:
            self.met_no_rating = True
            return self.step_without_rating
        return self.rules.step_of(rating)

    def strike(self, holding: Holding) -> Holding | None:
        """Return a holding after the shock, or None if it is not known how it would take it."""
        lines = self._lines(holding.lines)
        if lines is None:
            return None
        parts = []
        for part in holding.parts:
            shocked = self._lines([part])
            parts.append(shocked[0] if shocked else part)
        return replace(holding, lines=lines, parts=tuple(parts))

    def _lines(self, lines: Sequence[Any]) -> Sequence[Product] | None:
        """Return lines of one kind after the shock, or None if it is not known how to do that.

        A product's own method comes first: one for all its lines, as a with-profits fund has, or
        one for a single line, as `docs/extending.md` describes.
        """
        first = lines[0]
        if hasattr(first, "all_after_spread_shock"):
            return first.all_after_spread_shock(lines, self.model, self.loss)
        if hasattr(first, "after_spread_shock"):
            if self.model.credit is None and self.step_without_rating == EXEMPT:
                return lines  # a plug-in's method may count on the model having credit
            return tuple(line.after_spread_shock(self.model, self.loss) for line in lines)
        if isinstance(first, Pooled):
            return tuple(line.weighted(self._kept(line.payments)) for line in lines)
        if isinstance(first, Bond):
            kept = np.ones(len(lines))
            for payments in promises(lines, self.model):
                kept[payments.owners] = self._kept(payments)
            return scaled(lines, kept)
        if isinstance(first, AssetHolding):
            held = labels(lines, "asset")
            kept = np.array([index_kept(self.model, asset, self.loss) for asset in held])
            return with_numbers(lines, amount=numbers(lines, "amount") * kept)
        return None

    def _kept(self, payments: Promises) -> Array:
        """Return, by payment, the share of its value that its bond keeps."""
        step = self._step(payments.rating) if payments.amounts.any() else EXEMPT
        if step == EXEMPT:
            return np.ones(len(payments.times))
        bonds = np.unique(payments.owners, return_inverse=True)[1]
        flows = BondFlows(bonds, payments.times, payments.amounts)
        values = flows.by_bond(payments.values) / assets.spot_rate(self.model, payments.currency)
        return 1 - self.rules.spread_losses(step, flows.modified_durations(values))[bonds]
