"""The maturity guarantee of a unit-linked policy: a put on a fund that is rebalanced yearly."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.numerics.vector_maths import positive
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import numbers
from esg.valuation.pricing import funds
from esg.valuation.pricing.assets import Held, price_today
from esg.valuation.pricing.funds import roll_forward
from esg.valuation.product import Basis, PaidOnce, Product, Rate, Share, Years


class UnitLinked(Product):
    """Pays survival · max(guarantee − fund, 0) at maturity.

    At the start of each year the premium goes in and the fund is rebalanced. The shares in `mix` go
    to assets and credit indices, which keep their income and are not hedged. The rest goes to the
    zero-coupon bond of `bond_term` years in the policy's currency. At the end of each year the fee
    comes out.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ("maturity", "bond_term", "yearly_survival")
    _batched_by: ClassVar[tuple[str, ...]] = ()

    maturity: Years = Field(description="The whole years until the guarantee is due.")
    single_premium: NonNegative = Field(
        default=0.0, description="The premium paid today, or today's fund for a policy in force."
    )
    regular_premium: NonNegative = Field(
        default=0.0, description="Paid at the start of each year, this one included."
    )
    fee: Annotated[Rate, Field(ge=0)] = Field(
        default=0.0, description="The share of the fund that is taken at each year's end."
    )
    mix: dict[str, Share] = Field(
        description="The fund's shares by asset or credit index, as in `{ equity = 0.6, "
        "credit_BBB_5 = 0.2 }`. `credit_BBB_total_return_5` names the same index."
    )
    bond_term: Years = Field(
        default=5, description="The term of the zero-coupon bond that holds the rest of the fund."
    )
    guarantee: NonNegative | None = Field(
        default=None, description="The amount that is guaranteed at maturity."
    )
    guaranteed_rate: Rate | None = Field(
        default=None,
        description="In place of `guarantee`, the yearly rate at which the premiums roll up.",
    )
    survival: Share = Field(
        default=1.0, description="The probability of being in force at maturity."
    )
    yearly_survival: tuple[Share, ...] = Field(
        default=(),
        description="In place of `survival`, the probability of staying in force in each year.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that are missing, or that contradict each other."""
        if (self.guarantee is None) == (self.guaranteed_rate is None):
            raise InputError(
                "give either guarantee, an amount, or guaranteed_rate, on the premiums"
            )
        if not self.single_premium and not self.regular_premium:
            raise InputError("the fund is empty; give single_premium or regular_premium")
        funds.check_mix(self.mix)
        if self.yearly_survival and "survival" in self.model_fields_set:
            raise InputError("give survival or yearly_survival, not both")
        if 0 < len(self.yearly_survival) < self.maturity:
            raise InputError(
                f"yearly_survival needs one probability for each of {self.maturity} years"
            )
        return self

    def shares(self) -> dict[Held, float]:
        """Return the fund's share in each holding: an index by its name, or a bond by its term."""
        return funds.holdings(self.mix, self.bond_term)

    def guaranteed(self) -> float:
        """Return the amount guaranteed at maturity: as given, or the premiums with interest."""
        if self.guaranteed_rate is None:
            return self.guarantee or 0.0
        rolled = [(1 + self.guaranteed_rate) ** year for year in range(1, self.maturity + 1)]
        return self.single_premium * rolled[-1] + self.regular_premium * sum(rolled)

    def in_force(self) -> float:
        """Return the probability that the policy is still in force at maturity."""
        return self.survival * math.prod(self.yearly_survival[: self.maturity])

    @override
    def payment_times(self) -> Sequence[float]:
        return [self.maturity]

    @override
    def reach(self) -> dict[str, float]:
        return {"nominal": funds.longest_term(self.mix, self.bond_term, self.maturity)}

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        change = funds.after_jump(self.shares(), before, after, self.paid_in(before))
        return self._with_fund_moved(change)

    def after_spread_shock(self, model: Model, loss: funds.SpreadLoss) -> Self:
        """Return the policy once its fund has taken the loss on its credit indices."""
        change = funds.after_spread_shock(self.shares(), model, loss)
        return self if change == 1 else self._with_fund_moved(change)

    def _with_fund_moved(self, change: float) -> Self:
        """Return the policy with today's fund times `change`, and the same guarantee."""
        fixed = {"guarantee": self.guaranteed(), "guaranteed_rate": None}
        return self.model_copy(update={"single_premium": self.single_premium * change, **fixed})

    @override
    def priced_with(self) -> Basis:
        return _UnitLinkedBatch, None

    @classmethod
    @override
    def notes_on(cls, lines: Sequence[Self], model: Model) -> list[str]:
        if not numbers(lines, "fee").any():
            return []
        return ['this is the guarantee alone; type = "variable-annuity" also values the fees']


class _UnitLinkedBatch(PaidOnce):
    """Unit-linked policies. The controls are the fund and the guarantee, each paid at maturity."""

    def __init__(self, lines: Sequence[UnitLinked], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.funds = funds.Funds.of(lines, model)
        self.counts *= [line.in_force() for line in lines]
        self.years = self.ends.astype(np.int64)
        # [line, 4]: the two premiums, the share that a year's fee leaves, and the guarantee.
        self.terms = np.array(
            [
                (line.single_premium, line.regular_premium, 1 - line.fee, line.guaranteed())
                for line in lines
            ]
        )
        if controls:
            self._set_control_means(model)

    def _set_control_means(self, model: Model) -> None:
        """Price the controls. The fund finances itself, so a premium loses only its fees."""
        single, regular, after_fee, guarantee = self.terms.T
        premium_dates = np.arange(self.years.max())
        years_left = self.years[:, None] - premium_dates  # [line, premium date]
        after_fees = np.where(years_left > 0, after_fee[:, None] ** np.maximum(years_left, 0), 0.0)
        bonds = price_today(model, premium_dates, self.currency)
        fund = single * after_fees[:, 0] * bonds[0] + regular * (after_fees @ bonds)
        self.set_means(fund, guarantee * price_today(model, self.ends, self.currency))

    @override
    def read(self, paths: Paths) -> Array:
        """Return the growth factors [holding, year − 1, scenario]."""
        return self.funds.growth(paths, int(self.years.max()), self.currency)

    @override
    def pay(self, shared: Array, chunk: slice, amounts: Array) -> None:
        shares = self.funds.shares[chunk]
        _project_funds(amounts, shared, shares, self.terms[chunk], self.years[chunk])


@kernel
def _project_funds(
    out: Array, growths: Array, shares: Array, terms: Array, years: Integers
) -> None:
    """Roll each line's fund to maturity, and set out [line, series, scenario].

    The series are the shortfall and, if there are controls, the fund and the guarantee. The other
    arguments are the attributes of `_UnitLinkedBatch`, and what it reads.
    """
    fund = np.empty(out.shape[2])
    for line in range(years.size):
        single, regular, after_fee, guarantee = terms[line]
        fund[:] = single
        roll_forward(fund, growths, shares[line], after_fee, regular, years[line])
        payoff = out[line, 0]
        for i in range(fund.size):
            payoff[i] = positive(guarantee - fund[i])
        if out.shape[1] > 1:
            invested, promised = out[line, 1], out[line, 2]
            for i in range(fund.size):
                invested[i], promised[i] = fund[i], guarantee
