"""Hedges with under a year to run, which the standard formula counts pro rata (article 209).

The article is of Delegated Regulation (EU) 2015/35, which we have read in extracts only.

The rule limits what a hedge can save, so it applies to gains alone: a derivative that loses under
a shock loses in full. Bought and sold ones are netted first. With G(u) the net gain of those that
have ended by the time u, the part that is left out is ∫₀¹ max(G(u), 0) du. A lone hedge that ends
at t so keeps t of its gain, a position and its opposite cancel, and nothing jumps with a date.

A holding is one product of the book, and its lines are its model points. A rolled hedge is one that
is replaced when it ends, and it counts in full. If the rolled contracts that have ended by u
lose on balance, that loss is part of G(u) too, since it offsets the others like any loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.capital.standard_formula.charges import scaled
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import take
from esg.valuation.product import Hedge, hedge_terms

DIGITS = 6  # a time that is typed to seven digits, such as 0.0833333, is the same date as 1 / 12


class ShortHedge(NamedTuple):
    """The lines of a product that end on one date within the year, and are not rolled."""

    product: str
    share: float  # of their gain that counts, which is the years that they have left


class _Term(NamedTuple):
    """When some lines end, and whether they are then replaced."""

    end: float  # in years; 1 for all that is no hedge or lasts the year
    rolled: bool = False

    @property
    def is_short(self) -> bool:
        """Whether their gain counts only in part."""
        return self.end < 1 and not self.rolled


@dataclass(frozen=True)
class SplitBook:
    """A book in which each holding has one term, since mixed ones have been split."""

    book: Book
    products: list[str]  # for each holding, the product that it is part of
    terms: list[_Term]  # for each holding

    @classmethod
    def of(cls, book: Book) -> "SplitBook":
        """Return the book with each holding split by the terms of its lines."""
        terms = [_terms(holding) for holding in book.holdings]
        if not any(term.is_short for by_line in terms for term in by_line):
            # The dates of rolled hedges then do not matter, and a split would only cost time.
            names = [holding.name for holding in book.holdings]
            return cls(book, names, [_Term(1.0)] * len(names))
        holdings, products, split_terms = [], [], []
        for holding, by_line in zip(book.holdings, terms, strict=True):
            for term, piece in _by_term(holding, by_line).items():
                holdings.append(piece)
                products.append(holding.name)
                split_terms.append(term)
        return cls(replace(book, holdings=tuple(holdings)), products, split_terms)

    @property
    def short_hedges(self) -> list[ShortHedge]:
        """The holdings that, on their own, count at less than their whole gain."""
        pairs = zip(self.products, self.terms, strict=True)
        return [ShortHedge(product, term.end) for product, term in pairs if term.is_short]

    def not_counted(self, gains: Sequence[Estimate]) -> Estimate:
        """Return the part that the rule leaves out of the gains under a shock, one per holding."""
        total = short_gain = rolled_gain = scaled(gains[0], 0.0)
        by_date = sorted(zip(self.terms, gains, strict=True), key=lambda pair: pair[0])
        next_ends = [term.end for term, _ in by_date[1:]] + [1.0]
        for (term, gain), next_end in zip(by_date, next_ends, strict=True):
            if term.rolled:
                rolled_gain = rolled_gain + gain
            elif term.is_short:
                short_gain = short_gain + gain
            net_gain = short_gain + rolled_gain if rolled_gain.value < 0 else short_gain
            if net_gain.value > 0:
                total = total + scaled(net_gain, next_end - term.end)
        return total


def _terms(holding: Holding) -> list[_Term]:
    """Return the term of each line of a holding, or just one if they all last the year."""
    ends = hedge_terms(holding.lines)
    rolled = np.isinf(ends) & isinstance(holding.lines[0], Hedge)
    if rolled.any():
        ends[rolled] = [max(line.payment_times()) for line in take(holding.lines, rolled)]
    early = ends.round(DIGITS) < 1
    if not early.any():
        return [_Term(1.0)]
    return list(map(_Term, np.where(early, ends, 1.0).tolist(), (rolled & early).tolist()))


def _by_term(holding: Holding, terms: Sequence[_Term]) -> dict[_Term, Holding]:
    """Return the lines of a holding as smaller holdings, one for each of their terms."""
    positions: dict[_Term, list[int]] = {}
    for position, term in enumerate(terms):
        positions.setdefault(term, []).append(position)
    if len(positions) == 1:
        return {terms[0]: holding}
    return {
        term: replace(
            holding,
            name=f"{holding.name} ({'rolled' if term.rolled else 'counted'} at {term.end!r})",
            lines=take(holding.lines, np.array(positions[term])),
        )
        for term in sorted(positions)
    }
