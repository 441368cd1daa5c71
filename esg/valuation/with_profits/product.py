"""The product `with-profits`, and the parts of its balance sheet."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.spec import NonNegative
from esg.valuation import assets
from esg.valuation.product import Basis, Batch, Known, Product, Rate, Years, policy_counts
from esg.valuation.with_profits.projection import (
    Assets,
    Decisions,
    Market,
    Policies,
    guaranteed_benefits,
    price_lines,
    project,
)
from esg.valuation.with_profits.tables import Age, Fund, LapseField, LapseLaw, MortalityField, Share

Kind = Literal["fund", "guaranteed", "discretionary", "shareholders", "leak"]


class WithProfits(Product):
    """Its value is the best estimate: all that is paid on death, lapse and maturity."""

    _shared: ClassVar[tuple[str, ...]] = ("fund", "mortality", "dynamic_lapses")

    savings: NonNegative
    maturity: Years
    guaranteed_rate: Rate
    age: Age | None = None
    fee: Annotated[Rate, Field(ge=0)] = 0.0
    lapse_rate: Share = 0.0
    fund: Fund
    mortality: MortalityField | None = None
    dynamic_lapses: LapseField = Field(default_factory=LapseLaw)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.age is None) != (self.mortality is None):
            raise InputError("age and mortality go together; give both, or neither for no deaths")
        if self.mortality and self.age is not None:
            self.mortality.check(self.age, self.maturity)
        return self

    def payment_times(self) -> Sequence[float]:
        return range(1, self.maturity + 1)

    def reach(self) -> dict[str, float]:
        return {"nominal": self.maturity + max(self.fund.bond_term, self.fund.expected_term)}

    def after_shock(self, before: Model, after: Model) -> Self:
        """Market values move; book values and the target mix stay."""
        currency = self.paid_in(before)
        moves = [assets.jump(before, after, one.asset, currency) for one in self.fund.holdings]
        return self._moved(before, moves)

    @classmethod
    def all_after_shock(
        cls, lines: Sequence[Self], before: Model, after: Model
    ) -> tuple[Self, ...]:
        return lines[0].after_shock(before, after), *lines[1:]  # only the first's fund is read

    def after_spread_shock(self, model: Model, loss: Callable[[str, float], float]) -> Self:
        """`loss` is the share that a rated bond loses, by its rating and modified duration."""
        moves = []
        for holding in self.fund.holdings:
            rating, term = assets.rated_index(model, holding.asset) or ("", 0.0)
            if rating:
                price = assets.price_today(model, term) * assets.repaid_today(model, rating, term)
                moves.append(1 - loss(rating, term * float(price[0]) ** (1 / term)))
            else:
                moves.append(1.0)
        return self._moved(model, moves)

    def _moved(self, model: Model, moves: list[float]) -> Self:
        values = _others(self.fund, model, self.paid_in(model)).T.tolist()
        holdings = tuple(
            one.model_copy(
                update={"market_value": market * move, "book_value": book, "target": aim}
            )
            for one, (market, book, aim), move in zip(
                self.fund.holdings, values, moves, strict=True
            )
        )
        return self.model_copy(update={"fund": self.fund.model_copy(update={"holdings": holdings})})

    def priced_with(self) -> Basis:
        return _BestEstimate, None

    @classmethod
    def companions(cls, name: str, lines: Sequence[Self]) -> list[Product]:
        first = lines[0]
        if first.side != "liability" or len({line.currency for line in lines}) > 1:
            raise InputError("the policies of one fund are liabilities, all in one currency")
        if not any(line.savings * line.count for line in lines):
            raise InputError("the policies have no savings; give some")
        keys = {"type": first.type, "currency": first.currency, "lines": lines}
        fund = {"name": f"{name}: fund", "side": "asset", "kind": "fund"}
        parts = ("guaranteed", "discretionary", "shareholders", "leak")
        tables = [fund, *({"name": kind, "kind": kind} for kind in parts)]
        return [_Part.parse(keys | table) for table in tables]


class _Part(Product):
    kind: Kind
    lines: tuple[InstanceOf[WithProfits], ...] = Field(repr=False)

    def payment_times(self) -> Sequence[float]:
        return range(1, max(line.maturity for line in self.lines) + 1)

    def after_shock(self, before: Model, after: Model) -> Self:
        lines = WithProfits.all_after_shock(self.lines, before, after)
        return self.model_copy(update={"lines": lines})

    def after_spread_shock(self, model: Model, loss: Callable[[str, float], float]) -> Self:
        first = self.lines[0].after_spread_shock(model, loss)
        return self.model_copy(update={"lines": (first, *self.lines[1:])})

    def priced_with(self) -> Basis:
        return _OnePart, self.kind


def _worth(fund: Fund, model: Model, currency: str | None) -> float:
    """Today's market value, in the fund's currency."""
    notional, coupon, _ = fund.ladder()[:, 1:]
    prices = model.economy(currency).nominal.curve.discount(np.arange(1, len(notional) + 1))
    bonds = notional @ prices + coupon @ prices.cumsum()
    return float(bonds) + sum(holding.market_value for holding in fund.holdings)


def _others(fund: Fund, model: Model, currency: str | None) -> Array:
    """[market value or book value or target share, holding]."""
    worth, rows = _worth(fund, model, currency), []
    for one in fund.holdings:
        book = one.market_value if one.book_value is None else one.book_value
        target = one.market_value / worth if one.target is None else one.target
        rows.append((one.market_value, book, target))
    if sum(target for *_, target in rows) > 1 + 1e-9:
        raise InputError("fund: the targets add up to more than 1; the rest of 1 goes to bonds")
    return np.reshape(rows, (-1, 3)).T


class _Projected(Batch):
    """The control is all that leaves the fund, which is worth its assets."""

    def __init__(self, lines: Sequence[WithProfits], run: Run, model: Model) -> None:
        super().__init__(lines, run, model, False)
        first, years = lines[0], np.array([line.maturity for line in lines])
        self.fund, self.times = first.fund, np.arange(1.0, years.max() + 1)
        deaths = np.zeros((len(lines), years.max()))
        if first.mortality:
            deaths = first.mortality.over(np.array([line.age for line in lines]), years.max())
        terms = [(x.savings, x.guaranteed_rate, x.fee, x.lapse_rate) for x in lines]
        savings, guaranteed, fees, lapses = np.transpose(terms).astype(float, order="C")
        law = first.dynamic_lapses.pieces(), float(first.dynamic_lapses.rates[0])
        savings = savings * policy_counts(lines)
        self.policies = Policies(savings, guaranteed, fees, lapses, years, deaths, *law)
        fund, others = self.fund, _others(self.fund, model, self.currency)
        rules = fund.buffer, fund.share, fund.release, fund.realised, fund.bond_term
        self.assets = Assets(fund.ladder(), others, *rules)
        self.worth = _worth(fund, model, self.currency) * assets.spot_rate(model, self.currency)
        digest = hashlib.sha256(repr((fund, law, self.currency, others.tolist())).encode())
        for column in (savings, guaranteed, fees, lapses, years, deaths):
            digest.update(column.tobytes())
        self.key = digest.hexdigest()

    def decisions(self, paths: Paths) -> tuple[Decisions, Array]:
        """All the parts of one fund share a projection."""
        return paths.once(self.key, lambda: self._projected(paths))

    def _projected(self, paths: Paths) -> tuple[Decisions, Array]:
        fund, rates = self.fund, qualified(self.currency, "nominal")
        expected = (
            paths.bond(fund.expected_term, self.times, rates) ** (-1 / fund.expected_term) - 1
        )
        growth = np.zeros((len(fund.holdings), *expected.shape))
        for row, holding in zip(growth, fund.holdings, strict=True):
            row[:] = assets.growth(paths, holding.asset, len(self.times), self.currency)
        terms = range(self.assets.ladder.shape[1])
        bonds = np.stack([paths.bond(term, self.times, rates) for term in terms], axis=1)
        return project(self.policies, self.assets, Market(bonds, growth, expected)), expected


class _BestEstimate(_Projected):
    def __init__(
        self, lines: Sequence[WithProfits], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model)
        self.means = np.full((len(lines), int(controls)), self.worth)

    def read(self, paths: Paths) -> tuple[Decisions, Array]:
        return self.decisions(paths)

    def fill(
        self,
        shared: tuple[Decisions, Array],
        discount: Array,
        some: slice,
        values: Array,
        paid: Array,
    ) -> None:
        decided, expected = shared
        price_lines(values, paid, some.start, self.policies, decided, expected, discount)
        values[:, 1:] = ((decided.benefits + decided.dividends) * discount).sum(axis=0)


class _OnePart(_Projected):
    def __init__(self, lines: Sequence[_Part], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines[0].lines, run, model)
        self.kind = lines[0].kind
        controlled = controls and self.kind not in ("fund", "leak")
        self.means = np.full((1, int(controlled)), self.worth)
        if self.kind == "fund":
            self.known = Known(np.zeros(1, np.int64), np.ones(1), np.array([self.worth]))

    def read(self, paths: Paths) -> tuple[Array, Array]:
        """The part's own flows, and all that leaves the fund."""
        decided, expected = self.decisions(paths)
        out = decided.benefits + decided.dividends
        if self.kind not in ("guaranteed", "discretionary"):
            return {"fund": out, "shareholders": decided.dividends, "leak": 0 * out}[self.kind], out
        least = paths.once(
            f"{self.key} guaranteed",
            lambda: guaranteed_benefits(self.policies, decided.offered, expected),
        )
        return least if self.kind == "guaranteed" else decided.benefits - least, out

    def fill(
        self,
        shared: tuple[Array, Array],
        discount: Array,
        some: slice,
        values: Array,
        paid: Array,
    ) -> None:
        flows, out = shared
        paid += flows
        whole = (out * discount).sum(axis=0)
        values[0, 0] = self.worth - whole if self.kind == "leak" else (flows * discount).sum(axis=0)
        values[0, 1:] = whole
