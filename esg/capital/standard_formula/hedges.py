"""Hedges with under a year to run, which the standard formula counts pro rata (article 209).

The article is of Delegated Regulation (EU) 2015/35, which we have read in extracts only.

The rule limits what a hedge can save, so it applies to gains alone: a derivative that loses under
a shock loses in full. Those that end on one date are taken together, bought and sold alike, so that
a position and its opposite still cancel.

A holding is one product of the book, and its lines are its model points. A rolled hedge is one that
is replaced when it ends, and it counts in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.capital.standard_formula.charges import scaled
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import take
from esg.valuation.product import hedge_terms

DIGITS = 6  # a time that is typed to seven digits, such as 0.0833333, is the same date as 1 / 12


class ShortHedge(NamedTuple):
    """The lines of a product that end on one date within the year, and are not rolled."""

    product: str
    share: float  # of their gain that counts, which is the years that they have left


@dataclass(frozen=True)
class SplitBook:
    """A book in which each holding counts at one share, since mixed ones have been split."""

    book: Book
    products: list[str]  # for each holding, the product that it is part of
    shares: list[float]  # for each holding; 1 for all but short hedges

    @classmethod
    def of(cls, book: Book) -> "SplitBook":
        """Return the book with each holding split by the share at which its lines count."""
        holdings, products, shares = [], [], []
        for holding in book.holdings:
            for share, piece in _by_share(holding).items():
                holdings.append(piece)
                products.append(holding.name)
                shares.append(share)
        return cls(replace(book, holdings=tuple(holdings)), products, shares)

    @property
    def short_hedges(self) -> list[ShortHedge]:
        """The holdings that count at less than their whole gain."""
        pairs = zip(self.products, self.shares, strict=True)
        return [ShortHedge(product, share) for product, share in pairs if share < 1]

    def not_counted(self, gains: Sequence[Estimate]) -> Estimate:
        """Return the part that the rule leaves out of the gains under a shock, one per holding."""
        nothing = scaled(gains[0], 0.0)
        by_date: dict[float, Estimate] = {}
        for share, gain in zip(self.shares, gains, strict=True):
            if share < 1:
                date = round(share, DIGITS)
                by_date[date] = by_date.get(date, nothing) + gain
        total = nothing
        for share, gain in by_date.items():
            if gain.value > 0:
                total += scaled(gain, 1 - share)
        return total


def _by_share(holding: Holding) -> dict[float, Holding]:
    """Return the lines of a holding as smaller holdings, by the share of their gain that counts."""
    terms = hedge_terms(holding.lines)
    shares = np.where(terms.round(DIGITS) < 1, terms, 1.0)
    distinct = np.unique(shares).tolist()
    if len(distinct) == 1:
        return {distinct[0]: holding}
    return {
        share: replace(
            holding,
            name=f"{holding.name} (counted at {share!r})",
            lines=take(holding.lines, np.flatnonzero(shares == share)),
        )
        for share in distinct
    }
