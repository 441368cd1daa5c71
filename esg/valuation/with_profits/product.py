"""The product `with-profits`, and the parts of its balance sheet."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, SkipValidation

from esg.errors import InputError
from esg.io.spec import NonNegative, Whole
from esg.market.mortality.files import MortalityField
from esg.market.mortality.tables import Age
from esg.models.model import Model
from esg.valuation.books.lines import groups, numbers, with_keys
from esg.valuation.pricing.decrements import (
    LapseField,
    LapseLaw,
    Share,
    SurrenderCharge,
    check_lives,
)
from esg.valuation.product import Basis, Product, Rate, Years, policy_counts
from esg.valuation.with_profits.batches import BestEstimate, OnePart, PartKind, years_to_run
from esg.valuation.with_profits.fund import Fund
from esg.valuation.with_profits.fund_bonds import SpreadLoss
from esg.valuation.with_profits.notices import doubts_about_bonds, notes_on_bonds

Charge = Annotated[Rate, Field(ge=0)]


class WithProfits(Product):
    """Savings policies that share in the book return of one fund.

    The value is the best estimate: benefits on death, lapse and maturity, plus expenses, less
    premiums. All the model points of a product share its fund, so none can be valued alone.
    """

    _shared: ClassVar[tuple[str, ...]] = (
        "fund",
        "mortality",
        "dynamic_lapses",
        "expense_inflation",
        "expense_index",
    )
    _rate_keys: ClassVar[tuple[str, ...]] = ("premium_charge", "expense_rate", "surrender_charge")
    _term_keys: ClassVar[tuple[str, ...]] = ("premium_years", "years_in_force")
    _newer_keys: ClassVar[tuple[str, ...]] = (
        *_rate_keys,
        *_term_keys,
        "sex",
        "regular_premium",
        "expense_per_policy",
    )
    _checked_together: ClassVar[tuple[str, ...]] = ()
    _batched_by: ClassVar[tuple[str, ...]] = ()

    savings: NonNegative
    maturity: Years
    guaranteed_rate: Rate
    fee: Charge = 0.0
    age: Age | None = None
    sex: str | None = None
    years_in_force: NonNegative | None = None
    lapse_rate: Share = 0.0
    surrender_charge: SurrenderCharge = 0.0
    regular_premium: NonNegative = 0.0  # due at the end of each year but the last
    premium_years: Annotated[Whole, Field(ge=0)] | None = None  # the premiums still to come
    premium_charge: Share = 0.0
    expense_per_policy: NonNegative = 0.0  # a year, at today's prices
    expense_rate: Charge = 0.0  # a year, on the savings
    expense_inflation: Rate = 0.0
    expense_index: Literal["cpi"] | None = None
    fund: Fund
    mortality: MortalityField | None = None
    dynamic_lapses: LapseField = Field(default_factory=LapseLaw)

    def payment_times(self) -> Sequence[float]:
        return range(1, self.maturity + 1)

    def reach(self) -> dict[str, float]:
        longest = max(self.fund.bond_term, self.fund.expected_term)
        reach: dict[str, float] = {"nominal": self.maturity + longest}
        if self.expense_index:
            reach["real"] = self.maturity
        return reach

    def after_shock(self, before: Model, after: Model) -> Self:
        return self.all_after_shock([self], before, after)[0]

    @classmethod
    def all_after_shock(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        fund = lines[0].fund.after_shock(before, after, lines[0].paid_in(before))
        return with_keys(lines, fund=fund)

    def after_spread_shock(self, model: Model, loss: SpreadLoss) -> Self:
        return self.all_after_spread_shock([self], model, loss)[0]

    @classmethod
    def all_after_spread_shock(
        cls, lines: Sequence[Self], model: Model, loss: SpreadLoss
    ) -> Sequence[Self]:
        """Return the policies once their fund's bonds and credit indices have lost value."""
        fund = lines[0].fund.after_spread_shock(model, loss, lines[0].paid_in(model))
        return with_keys(lines, fund=fund)

    def priced_with(self) -> Basis:
        return BestEstimate, None

    @classmethod
    def notes_on(cls, lines: Sequence[Self], model: Model | None) -> list[str]:
        return notes_on_bonds(lines[0].fund.bonds, model)

    @classmethod
    def doubts_about(cls, lines: Sequence[Self], model: Model) -> list[str]:
        return doubts_about_bonds(lines[0].fund.bonds, model, lines[0].paid_in(model))

    @classmethod
    def companions(cls, name: str, lines: Sequence[Self]) -> list[Product]:
        first = lines[0]
        if first.side != "liability" or len(groups(lines, "currency")) > 1:
            raise InputError("the policies of one fund are liabilities, all in one currency")

        def has(key: str) -> bool:
            return bool(np.any(numbers(lines, key) * policy_counts(lines)))

        if not has("savings"):
            raise InputError("the policies have no savings; give some")
        check_lives(lines, first.mortality, years_to_run(lines))
        kinds = ["guaranteed", "discretionary"]
        if has("expense_per_policy") or has("expense_rate"):
            kinds.append("expenses")
        if has("regular_premium"):
            kinds.append("premiums")
        kinds += ["shareholders", "leak"]
        common = {"type": first.type, "currency": first.currency, "lines": lines}
        common["discounting"] = first.discounting
        fund = {"name": f"{name}: fund", "side": "asset", "kind": "fund"}
        tables = [fund, *({"name": kind, "kind": kind} for kind in kinds)]
        return [FundPart.parse(common | table) for table in tables]


class FundPart(Product):
    """The assets of a with-profits fund, or one of the figures that they are split into."""

    kind: PartKind
    lines: SkipValidation[Sequence[WithProfits]] = Field(repr=False)

    def payment_times(self) -> Sequence[float]:
        return range(1, years_to_run(self.lines).max() + 1)

    def after_shock(self, before: Model, after: Model) -> Self:
        lines = WithProfits.all_after_shock(self.lines, before, after)
        return self.model_copy(update={"lines": lines})

    def after_spread_shock(self, model: Model, loss: SpreadLoss) -> Self:
        lines = WithProfits.all_after_spread_shock(self.lines, model, loss)
        return self.model_copy(update={"lines": lines})

    def priced_with(self) -> Basis:
        return OnePart, self.kind
