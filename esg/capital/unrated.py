"""Bonds without a rating, and what a capital job's key `without_rating` says of them.

The standard formula gives them the credit quality step that the key names. One-year capital has no
steps, and they cannot default in it, which the step "exempt" confirms.
"""

from collections.abc import Collection, Mapping
from typing import Any

from esg.capital.pooling import Pooled
from esg.capital.standard_formula.rules import EXEMPT, check_step
from esg.errors import unknown, warn, within
from esg.models.model import Model
from esg.valuation.books.book import Book, Holding
from esg.valuation.pricing.promises import promises
from esg.valuation.products.fixed import Bond
from esg.valuation.with_profits.fund_bonds import by_rating
from esg.valuation.with_profits.product import WithProfits


def steps_without_rating(given: Any, book: Book, known: Collection[str]) -> dict[str, str]:
    """Return, by product, the step that the job's key `without_rating` gives to unrated bonds.

    The key is a table by product, or a single step for all products that hold assets. `known` has
    the steps that there are beside `EXEMPT`.
    """
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(holders_of_assets(book), check_step(given, known))
    names = [holding.name for holding in book.holdings if holding.owner is None]
    steps = {}
    for name, step in given.items():
        if name not in names:
            raise unknown("product", name, names)
        with within(name):
            steps[name] = check_step(step, known)
    return steps


def holders_of_assets(book: Book) -> list[str]:
    """Return the products that hold assets. A fund goes by the product that it came with."""
    return [holding.owner or holding.name for holding in book.holdings if holding.side == "asset"]


def warn_of_bonds_that_cannot_default(book: Book, model: Model, steps: Mapping[str, str]) -> None:
    """Warn of the products that hold bonds without a rating, unless their step is `EXEMPT`."""
    holders = set(holders_of_assets(book)) | set(steps)
    names = [
        f"'{holding.name}'"
        for holding in book.holdings
        if holding.name in holders
        and steps.get(holding.name) != EXEMPT
        and _has_unrated_bonds(holding, model)
    ]
    if names:
        warn(
            "bonds without a rating are taken as free of default, as a member state's are, in "
            f'{", ".join(names)}; give each a rating, or say in the job without_rating = "exempt"'
        )


def _has_unrated_bonds(holding: Holding, model: Model) -> bool:
    """Return whether a holding, or the fund of a with-profits one, has a bond without a rating."""
    first = holding.lines[0]
    if isinstance(first, WithProfits):
        classes = by_rating(first.fund.bonds, model, first.paid_in(model))
        return any(bonds.rating is None for bonds in classes)
    if isinstance(first, Pooled) and isinstance(first.first, Bond):
        groups = [line.payments for line in holding.lines if isinstance(line, Pooled)]
    elif isinstance(first, Bond):
        groups = promises(holding.lines, model)
    else:
        return False
    return any(payments.rating is None and payments.amounts.any() for payments in groups)
