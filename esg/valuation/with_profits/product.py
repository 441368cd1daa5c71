"""The product `with-profits`, and the parts of its balance sheet."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, SkipValidation
from typing_extensions import override

from esg.errors import InputError
from esg.models.model import Model
from esg.valuation.books.lines import groups, numbers, with_keys
from esg.valuation.pricing.decrements import (
    check_lives,
)
from esg.valuation.pricing.funds import SpreadLoss
from esg.valuation.product import Basis, Product, policy_counts
from esg.valuation.with_profits.batches import BestEstimate, OnePart, PartKind, years_to_run
from esg.valuation.with_profits.notices import doubts_about_bonds, notes_on_bonds
from esg.valuation.with_profits.terms import PolicyTerms


class WithProfits(PolicyTerms):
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

    @override
    def payment_times(self) -> Sequence[float]:
        return range(1, self.maturity + 1)

    @override
    def reach(self) -> dict[str, float]:
        longest = max(self.fund.bond_term, self.fund.expected_term)
        reach: dict[str, float] = {"nominal": self.maturity + longest}
        if self.expense_index:
            reach["real"] = self.maturity
        return reach

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        return self.all_after_shock([self], before, after)[0]

    @classmethod
    @override
    def all_after_shock(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        fund = lines[0].fund.after_shock(before, after, lines[0].paid_in(before))
        return with_keys(lines, fund=fund)

    def after_spread_shock(self, model: Model, loss: SpreadLoss) -> Self:
        """Return the policy once its fund's bonds and credit indices have lost value."""
        return self.all_after_spread_shock([self], model, loss)[0]

    @classmethod
    def all_after_spread_shock(
        cls, lines: Sequence[Self], model: Model, loss: SpreadLoss
    ) -> Sequence[Self]:
        """Return the policies once their fund's bonds and credit indices have lost value."""
        fund = lines[0].fund.after_spread_shock(model, loss, lines[0].paid_in(model))
        return with_keys(lines, fund=fund)

    @override
    def priced_with(self) -> Basis:
        return BestEstimate, None

    @classmethod
    @override
    def notes_on(cls, lines: Sequence[Self], model: Model) -> list[str]:
        return notes_on_bonds(lines[0].fund.bonds, model, lines[0].paid_in(model))

    @classmethod
    @override
    def doubts_about(cls, lines: Sequence[Self], model: Model) -> list[str]:
        return doubts_about_bonds(lines[0].fund.bonds, model, lines[0].paid_in(model))

    @classmethod
    @override
    def companions(cls, name: str, lines: Sequence[Self]) -> list[Product]:
        """Return the fund as an asset, and its parts. Refuse policies that it cannot hold."""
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

    @override
    def payment_times(self) -> Sequence[float]:
        return range(1, years_to_run(self.lines).max() + 1)

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        lines = WithProfits.all_after_shock(self.lines, before, after)
        return self.model_copy(update={"lines": lines})

    def after_spread_shock(self, model: Model, loss: SpreadLoss) -> Self:
        """Return the part once the fund's bonds and credit indices have lost value."""
        lines = WithProfits.all_after_spread_shock(self.lines, model, loss)
        return self.model_copy(update={"lines": lines})

    @override
    def priced_with(self) -> Basis:
        return OnePart, self.kind
