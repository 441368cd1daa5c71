"""What can be bought in a set, valued from delivered columns and today's curves alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from esg.market.curves.curve import Curve
from esg.models.heston import Heston
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run

FUND_TERM = 10.0
MOST_TERMS = 6


class Delivered(Protocol):
    """A block as a liability model reads it, with no factors. The arrays are [date, scenario]."""

    def deflator(self, at: ArrayLike | None = None) -> Array: ...

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array: ...

    def swap(self, tenor: int, at: ArrayLike | None = None) -> tuple[Array, Array]: ...

    def price(self, name: str, at: ArrayLike | None = None) -> Array: ...

    def total_return(self, name: str, at: ArrayLike | None = None) -> Array: ...


@dataclass(frozen=True)
class Holding:
    """Something that is bought at each date and sold at the next."""

    name: str
    today: Array  # the price today of what is sold at each date after 0
    index: str = ""  # the asset, or what a bond pays in; "" is money
    rates: str = ""  # that price a bond; "" for an asset
    term: float = 0.0  # that a bond has left when it is sold
    rolled: str = ""  # the name of the strategy that reinvests a bond's proceeds in the next
    weight: float = 0.0  # in the mixed fund
    positive: bool = True  # else it has no returns and no logs

    def legs(self, block: Delivered, period: float) -> tuple[Array, Array]:
        """Deflated, over `today`: what it fetches at the end of each period, and what it cost."""
        unit = block.deflator() * block.total_return(self.index) if self.index else block.deflator()
        sold, bought = unit[1:], unit[:-1]
        if self.rates:
            bought = bought * block.bond(self.term + period, rates=self.rates)[:-1]
        if self.term:
            sold = sold * block.bond(self.term, rates=self.rates)[1:]
        return sold / self.today[:, None], bought / self.today[:, None]


def bonds(times: Array, terms: list[float], curve: Curve, rates: str, index: str) -> list[Holding]:
    """Those of one curve, with cash first: the bond that matures at the next date."""
    linked = "index-linked " if index else ""
    name, weight = ("price index", 0) if index else ("deflator", 1)
    found = [Holding(name, curve.discount(times), index, rates, 0, f"rolled {linked}cash", weight)]
    for term in terms:
        name, weight = f"{term:g}-year {linked}bond", (term == FUND_TERM) * (1 if index else 5)
        today = curve.discount(times + term)
        found.append(Holding(name, today, index, rates, term, f"rolled {name}", weight))
    return found


def assets(times: Array, spots: Mapping[str, float], signed: set[str]) -> list[Holding]:
    """The `signed` ones can fall below 0, and stay out of the fund."""
    return [
        Holding(
            f"{name} with dividends",
            np.full(len(times), spot),
            name,
            weight=0 if name in signed else 3 / (len(spots) - len(signed)),
            positive=name not in signed,
        )
        for name, spot in spots.items()
    ]


def displacement(model: Model, underlying: str) -> float:
    index = model.index(underlying)
    return index.displacement if isinstance(index, Heston) else 0.0


def holdings_of(run: Run, model: Model) -> list[Holding]:
    times, terms = run.times[1:], sorted(run.zero_terms)
    picks = np.unique(np.linspace(0, len(terms) - 1, min(len(terms), MOST_TERMS)).round())
    terms = sorted({FUND_TERM, *(terms[int(i)] for i in picks)})
    spots = {name: asset.spot for name, asset in model.assets.items()}
    found = bonds(times, terms, model.nominal.curve, "nominal", "")
    found += assets(times, spots, {name for name in spots if displacement(model, name)})
    if model.inflation and model.real:
        found += bonds(times, terms, model.real.curve, "real", "cpi")
    return found
