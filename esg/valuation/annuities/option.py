"""The guaranteed annuity option (GAO): the right to buy a life annuity at a guaranteed rate."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative
from esg.market.mortality.files import MortalityField
from esg.market.mortality.tables import Age
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.annuities.life_annuities import LifeAnnuities
from esg.valuation.annuities.terms import IncomeRate, OnLife
from esg.valuation.books.lines import numbers, with_numbers
from esg.valuation.pricing.assets import price_today, spot_rate
from esg.valuation.pricing.decrements import check_lives, lifetimes, survival
from esg.valuation.pricing.funds import Funds, check_mix, longest_term, roll_forward
from esg.valuation.product import Basis, PaidOnce, Product, Share, Years


class AnnuityOption(OnLife):
    """Pays amount · max(rate · annuity − 1, 0) at maturity, if the policy is still in force.

    The annuity is the market value then of 1 a year for life, in advance. With `mix`, the amount is
    a fund today, which grows and pays its fee until maturity. Nobody lapses in the last year.
    """

    _rate_keys: ClassVar[tuple[str, ...]] = ("rate",)
    _checked_together: ClassVar[tuple[str, ...]] = ("maturity", "bond_term")
    _batched_by: ClassVar[tuple[str, ...]] = ()

    amount: NonNegative = Field(description="The sum due at maturity, or with mix, today's fund.")
    maturity: Years = Field(description="The whole years until the annuity may be bought.")
    rate: IncomeRate = Field(description="The guaranteed yearly income for each 1.")
    age: Age = Field(description="The age today.")
    mortality: MortalityField = Field(description="The table of death rates by age.")
    mix: dict[str, Share] | None = Field(
        None, description="The fund's shares, by asset or credit index, if the amount is a fund."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse a mix that no fund can hold, and a fund's keys on a fixed amount."""
        if self.mix is not None:
            check_mix(self.mix)
        elif self.fee or "bond_term" in self.model_fields_set:
            key = "fee" if self.fee else "bond_term"
            raise InputError(f"{key} is for a fund, and without mix the amount is fixed; give mix")
        return self

    @override
    def payment_times(self) -> Sequence[float]:
        return [self.maturity]

    @override
    def reach(self) -> dict[str, float]:
        of_fund = 0.0 if self.mix is None else longest_term(self.mix, self.bond_term, self.maturity)
        return {"nominal": max(self.years_in_table(), self.maturity, of_fund)}

    @override
    def priced_with(self) -> Basis:
        return _OptionBatch, self.mix is None

    @classmethod
    @override
    def with_funds_moved(cls, lines: Sequence[Self], changes: Array) -> Sequence[Self]:
        if lines[0].mix is None:
            return lines
        return with_numbers(lines, amount=numbers(lines, "amount") * changes)

    @classmethod
    @override
    def companions(cls, name: str, lines: Sequence[Self]) -> list[Product]:
        """Refuse a life that the mortality table does not cover. The product has no parts."""
        years = numbers(lines, "maturity").astype(np.int64)
        check_lives(lines, lines[0].mortality, years)
        lifetimes(lines, lines[0].mortality, years)
        return []


class _OptionBatch(PaidOnce):
    """Annuity options, all on funds or all on fixed amounts.

    The controls are the guaranteed annuity on `amount`, `amount` itself, and any fund.
    """

    def __init__(
        self, lines: Sequence[AnnuityOption], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.years, mortality = self.ends.astype(np.int64), lines[0].mortality
        staying = (1 - numbers(lines, "lapse_rate")) ** (self.years - 1)
        self.counts *= numbers(lines, "amount") * survival(lines, mortality, self.years) * staying
        self.rates = numbers(lines, "rate")
        self.after_fees = 1 - numbers(lines, "fee")
        self.annuities = LifeAnnuities(lines, mortality, self.years, self.currency)
        self.funds = None if lines[0].mix is None else Funds.of(lines, model)
        if controls:
            annuities = self.annuities.prices_today(model)[self.annuities.rows]
            means = [self.rates * annuities, price_today(model, self.ends, self.currency)]
            if self.funds:
                means.append(spot_rate(model, self.currency) * self.after_fees**self.years)
            self.set_means(*means)

    @override
    def read(self, paths: Paths) -> tuple[Array, Array | None]:
        """Return the annuities' values [row, scenario], and the growth of any funds' holdings."""
        growth = None
        if self.funds:
            growth = self.funds.growth(paths, int(self.years.max()), self.currency)
        return self.annuities.values(paths), growth

    @override
    def pay(self, shared: tuple[Array, Array | None], chunk: slice, amounts: Array) -> None:
        annuities, growth = shared
        guaranteed = self.rates[chunk, None] * annuities[self.annuities.rows[chunk]]
        funds = np.ones(guaranteed.shape)
        if self.funds and growth is not None:
            shares = self.funds.shares[chunk]
            _grow(funds, growth, shares, self.after_fees[chunk], self.years[chunk])
        series = (funds * np.maximum(guaranteed - 1, 0.0), guaranteed, 1.0, funds)
        for row in range(amounts.shape[1]):
            amounts[:, row] = series[row]


@kernel
def _grow(funds: Array, growth: Array, shares: Array, after_fees: Array, years: Integers) -> None:
    """Roll `funds` [line, scenario] to each line's maturity."""
    for line in range(len(funds)):
        roll_forward(funds[line], growth, shares[line], after_fees[line], 0.0, years[line])
