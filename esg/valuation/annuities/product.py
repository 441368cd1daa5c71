"""The product `variable-annuity`, and the parts of its value.

A line is a single policy or one model point. `terms` has its keys, and `projection` the order of
events in a period.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, SkipValidation
from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.statistics.estimates import Estimate
from esg.valuation.annuities import batches
from esg.valuation.annuities.contracts import guarantee, maturities, policy_bases
from esg.valuation.annuities.doubts import doubts_about_policies
from esg.valuation.annuities.portfolio import Portfolio
from esg.valuation.annuities.projection import CLAIMS, FEES
from esg.valuation.annuities.state import FirstYear, Projected, fund_gains
from esg.valuation.annuities.terms import GUARANTEES, AnnuityTerms
from esg.valuation.books.lines import numbers, take, with_numbers
from esg.valuation.exercise import markets
from esg.valuation.exercise.batches import ExerciseBatch, PartBatch
from esg.valuation.exercise.product import ExercisePart
from esg.valuation.exercise.terms import Exercise, ExerciseTerms
from esg.valuation.pricing.decrements import check_ages, check_lives, lifetimes, surrender_charges
from esg.valuation.pricing.funds import longest_term
from esg.valuation.product import Basis, Memory, Product, split_into_batches


class VariableAnnuity(AnnuityTerms, ExerciseTerms):
    """A fund with guarantees on death, at maturity, on withdrawals or on an income, for a fee.

    The value is the insurer's net liability: all payments to the policyholder, less today's account
    and any premiums. That equals the guarantees' claims less the fees, which are its cash flows.
    """

    _shared: ClassVar[tuple[str, ...]] = ("mortality", "dynamic_lapses")
    _table_keys: ClassVar[tuple[str, ...]] = GUARANTEES
    _rate_keys: ClassVar[tuple[str, ...]] = (
        "surrender_charge",
        "withdrawal.rate",
        "income.rate",
        *(f"{key}.roll_up" for key in GUARANTEES),
    )
    _term_keys: ClassVar[tuple[str, ...]] = (
        "years_in_force",
        "withdrawal.years",
        "withdrawal.deferral",
    )
    _off_at_zero: ClassVar[tuple[str, ...]] = ("withdrawal.rate", "income.rate")
    _checked_together: ClassVar[tuple[str, ...]] = (
        "maturity",
        "periods_per_year",
        "bond_term",
        "withdrawal.deferral",
    )
    _batched_by: ClassVar[tuple[str, ...]] = ("periods_per_year", "surrender")

    @override
    def payment_times(self) -> Sequence[float]:
        periods = round(maturities([self])[0] * self.periods_per_year)
        return [period / self.periods_per_year for period in range(1, periods + 1)]

    @override
    def reach(self) -> dict[str, float]:
        end = self.maturity or self.years_in_table()
        longest = longest_term(self.mix, self.bond_term, end, 1 / self.periods_per_year)
        return {"nominal": max(longest, self.years_in_table()) if self.income else longest}

    @override
    def priced_with(self) -> Basis:
        if self.surrender == "optimal":
            return ExerciseBatch, None
        return batches.AnnuityBatch, self.periods_per_year

    @classmethod
    @override
    def with_funds_moved(cls, lines: Sequence[Self], changes: Array) -> Sequence[Self]:
        accounts = numbers(lines, "account") * changes
        return with_numbers(lines, account=accounts, base=policy_bases(lines))

    @classmethod
    @override
    def companions(cls, name: str, lines: Sequence[Self]) -> list[Product]:
        """Return the parts of the value. Refuse a life that the mortality table does not cover."""
        mortality = lines[0].mortality
        check_ages(lines, mortality)
        years = np.ceil(maturities(lines)).astype(np.int64)
        check_lives(lines, mortality, years)
        with_income = guarantee(lines, "income")[0]
        if mortality is not None and with_income.any():
            lifetimes(take(lines, with_income), mortality, years[with_income])
        parts: list[Product] = [AnnuityPart.of(part, lines, part) for part in batches.PARTS]
        if (is_optimal := batches.are_optimal(lines)).any():
            parts.append(ExercisePart.of("surrender", tuple(take(lines, is_optimal)), None))
        return parts

    @classmethod
    @override
    def reconciled(cls, whole: Estimate, parts: Mapping[str, Estimate]) -> Mapping[str, Estimate]:
        """Make the guarantees less the fees the value, whose controls are fitted point by point."""
        if not parts:  # the standard formula does not ask for them
            return {}
        if parts["guarantees"].value == 0:
            return {"fees": -whole}
        return {"guarantees": whole + parts["fees"]}

    @classmethod
    @override
    def notes_on(cls, lines: Sequence[Self], model: Model) -> list[str]:
        """Say how many model points have each guarantee, since even a 0 in a column gives one."""
        if len(lines) == 1:
            return []
        listed = ", ".join(f"{key} {guarantee(lines, key)[0].sum():,}" for key in GUARANTEES)
        return [f"the model points with each guarantee are: {listed}"]

    @classmethod
    @override
    def doubts_about(cls, lines: Sequence[Self], model: Model) -> list[str]:
        return doubts_about_policies(lines)

    @classmethod
    @override
    def first_year_memory(cls, lines: Sequence[Self], model: Model) -> Memory:
        batched = split_into_batches(lines, model)
        return FirstYear([Portfolio(take(lines, rows), model, False) for rows, _ in batched])

    @override
    def exercise_times(self) -> Sequence[float]:
        return self.payment_times()[:-1] if self.surrender == "optimal" else []

    @override
    def cash_flows(self, paths: Paths) -> Array:
        flows = Projected.of(self, paths).flows
        return flows[CLAIMS] - flows[FEES]

    @override
    def exercise(self, paths: Paths) -> Exercise:
        return Projected.of(self, paths).exercise

    @override
    def part_flows(self, part: str, paths: Paths) -> tuple[Array, Array]:
        projected, row = Projected.of(self, paths), batches.PARTS[part]
        return projected.flows[row], projected.on_surrender[row]

    @override
    def underlyings(self) -> Sequence[str]:
        return [name for name, share in self.mix.items() if share]

    @override
    def hedges(self, paths: Paths, times: Array) -> list[Array]:
        bonds = markets.bond_gains(paths, self.paid_in(paths.model), times)
        return [fund_gains(self, paths), *bonds]


class AnnuityPart(ExercisePart):
    """The guarantees' claims, or the fees and surrender charges, of a product's lines."""

    lines: SkipValidation[Sequence[VariableAnnuity]] = Field(repr=False)

    @override
    def payment_times(self) -> Sequence[float]:
        return [float(maturities(self.lines).max())]

    @override
    def is_at_market(self) -> bool:
        return self.lines[0].is_at_market()

    @override
    def priced_with(self) -> Basis:
        if self._is_empty():
            return batches.EmptyPartBatch, None
        is_optimal = batches.are_optimal(self.lines)
        if is_optimal.all():
            return PartBatch, None
        return batches.MixedPartBatch if is_optimal.any() else batches.StaticPartBatch, None

    def _is_empty(self) -> bool:
        """Return whether no line has any guarantee, or for the fees, any fee or charge."""
        if self.part == "guarantees":
            return not any(guarantee(self.lines, key)[0].any() for key in GUARANTEES)
        if numbers(self.lines, "fee").any():
            return False
        years = int(np.ceil(maturities(self.lines).max()))
        return not surrender_charges(self.lines, years).rates.any()
