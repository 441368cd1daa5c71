"""The fund behind a unit-linked policy, a variable annuity or an annuity option.

At the start of each period a fund is rebalanced. The shares in its key `mix` go to assets and
credit indices, which keep their income and are not hedged. The rest goes to the zero-coupon bond of
`bond_term` years in the policy's currency. A holding is an index by its name, or that bond by its
term, and a line is a single product or one model point.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline
from esg.numerics.intrinsics import fma
from esg.scenarios.paths import Paths
from esg.valuation.books.lines import groups, numbers, shares, take
from esg.valuation.pricing import assets
from esg.valuation.pricing.assets import Held
from esg.valuation.product import Product

# The share of its market value that a bond loses, by its rating and its modified duration.
SpreadLoss = Callable[[str | None, float], float]
Shares = TypeVar("Shares", float, Array)  # of one line, or by line

_ROUNDING = 1e-9  # by which shares that are meant to add up to 1 may pass it


def check_mix(mix: Mapping[str, float]) -> None:
    """Refuse a mix that no fund can hold, whatever the model."""
    if sum(mix.values()) > 1 + _ROUNDING:
        raise InputError("mix adds up to more than 1; the rest of 1 is the share of bonds")
    if "cpi" in mix:
        raise InputError("mix: cpi is not an asset that a fund can hold")


def holdings(mix: Mapping[str, float], bond_term: int) -> dict[Held, float]:
    """Return one fund's share in each of its holdings."""
    held: dict[Held, float] = {name: share for name, share in mix.items() if share}
    in_bonds = 1 - sum(mix.values())
    if in_bonds > 0:
        held[bond_term] = in_bonds
    return held


def longest_term(mix: Mapping[str, float], bond_term: int, end: float, period: float = 1) -> float:
    """Return the longest term of today's curve that a fund reads, if it runs until `end`."""
    if bond_term in holdings(mix, bond_term):  # the last bond is bought a period before the end
        return end + bond_term - period
    return end


@dataclass(frozen=True)
class Funds:
    """The funds of many lines, which have the keys `mix` and `bond_term`."""

    held: list[Held]
    shares: Array  # [line, holding]

    @classmethod
    def of(cls, lines: Sequence[Product], model: Model) -> "Funds":
        """Return the lines' funds, with the holdings in the order in which the lines name them."""
        mix = shares(lines, "mix")
        for name in mix:
            assets.rated_index(model, name)  # a misspelt name is refused even with a share of 0
        in_bonds = np.maximum(1 - sum(mix.values(), np.zeros(len(lines))), 0.0)
        terms = numbers(lines, "bond_term")
        by_holding: dict[Held, Array] = {**mix}  # type: ignore[dict-item]
        for term in np.unique(terms):
            by_holding[int(term)] = np.where(terms == term, in_bonds, 0.0)
        held = [holding for holding, share in by_holding.items() if share.any()]
        held.sort(key=lambda holding: int((by_holding[holding] > 0).argmax()))
        return cls(held, np.column_stack([by_holding[holding] for holding in held]))

    def by_holding(self) -> dict[Held, Array]:
        """Return each holding's share, by line."""
        return dict(zip(self.held, self.shares.T, strict=True))

    def growth(self, paths: Paths, periods: int, currency: str | None, per_year: int = 1) -> Array:
        """Return what 1 in each holding becomes over a period: [holding, period − 1, scenario]."""
        return np.array(
            [assets.growth(paths, held, periods, currency, per_year) for held in self.held]
        )


@inline
def roll_forward(
    fund: Array, growth: Array, shares: Array, after_fee: float, premium: float, years: int
) -> None:
    """Move a `fund` [scenario] on by some years, with the `Funds.growth` of its holdings.

    Each year it becomes (fund + premium) · after_fee · Σ share · growth.
    """
    grown, held = np.zeros(fund.size), np.flatnonzero(shares)
    for t in range(years):
        for holding in held:
            share, rise = shares[holding] * after_fee, growth[holding, t]
            for i in range(fund.size):
                grown[i] = fma(share, rise[i], grown[i])
        for i in range(fund.size):
            fund[i] = (fund[i] + premium) * grown[i]
            grown[i] = 0.0


def after_jump(
    fund: Mapping[Held, Shares], before: Model, after: Model, currency: str | None
) -> Shares:
    """Return what 1 in a fund becomes when today's market moves."""
    change: Any = sum(fund[held] * assets.jump(before, after, held, currency) for held in fund)
    return change


def after_spread_shock(fund: Mapping[Held, Shares], model: Model, loss: SpreadLoss) -> Shares:
    """Return what 1 in a fund becomes under the standard formula's spread shock."""
    lost: Any = sum(fund[held] * (1 - index_kept(model, held, loss)) for held in fund)
    return 1 - lost


def index_kept(model: Model, held: Held, loss: SpreadLoss) -> float:
    """Return the share of its value that a holding keeps: 1, unless it is a credit index.

    A credit index counts as a zero-coupon bond of its rating and term.
    """
    rated = None if isinstance(held, int) else assets.rated_index(model, held)
    if not rated:
        return 1.0
    rating, term = rated
    price = assets.price_today(model, term) * assets.repaid_today(model, rating, term)
    modified_duration = term * float(price[0]) ** (1 / term)  # the term over 1 + the yield
    return 1 - loss(rating, modified_duration)


class OnFund(Product):
    """A product on a fund, which shocks move. A subclass gives `with_funds_moved`."""

    @classmethod
    def with_funds_moved(cls, lines: Sequence[Self], changes: Array) -> Sequence[Self]:
        """Return the lines with each one's fund times its change, and its guarantees as before."""
        raise NotImplementedError

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        return self._after_jump([self], before, after)[0]

    @classmethod
    @override
    def all_after_shock(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        if cls.after_shock is not OnFund.after_shock:  # a plug-in that moves in its own way
            return super().all_after_shock(lines, before, after)
        return cls._after_jump(lines, before, after)

    @classmethod
    def _after_jump(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        """Return the lines with each one's fund moved, as seen in its own currency."""
        changes = np.empty(len(lines))
        for positions in groups(lines, "currency").values():
            alike = take(lines, positions)
            fund = Funds.of(alike, before).by_holding()
            changes[positions] = after_jump(fund, before, after, alike[0].paid_in(before))
        return cls.with_funds_moved(lines, changes)

    @classmethod
    def all_after_spread_shock(
        cls, lines: Sequence[Self], model: Model, loss: SpreadLoss
    ) -> Sequence[Self]:
        """Return the lines once their funds have taken the loss on their credit indices."""
        changes = after_spread_shock(Funds.of(lines, model).by_holding(), model, loss)
        return cls.with_funds_moved(lines, changes)
