"""The maturity guarantee of a unit-linked policy."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import positive
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.pricing.assets import Held, growth, jump, price_today, rated_index
from esg.valuation.product import Basis, PaidOnce, Product, Rate, Years

Share = Annotated[NonNegative, Field(le=1)]


class UnitLinked(Product):
    """Pays survival · max(guarantee − fund, 0) at maturity.

    At the start of each year the premium goes in and the fund is rebalanced: `mix` to the
    assets and credit indices, with their income and unhedged, and the rest to its currency's bond
    of `bond_term` years. At its end the fee comes out.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ("maturity", "bond_term", "yearly_survival")
    _batched_by: ClassVar[tuple[str, ...]] = ()

    maturity: Years
    single_premium: NonNegative = 0.0  # or today's fund, for a policy in force
    regular_premium: NonNegative = 0.0
    fee: Annotated[Rate, Field(ge=0)] = 0.0
    mix: dict[str, Share]
    bond_term: Years = 5
    guarantee: NonNegative | None = None
    guaranteed_rate: Rate | None = None
    survival: Share = 1.0
    yearly_survival: tuple[Share, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.guarantee is None) == (self.guaranteed_rate is None):
            raise InputError(
                "give either guarantee, an amount, or guaranteed_rate, on the premiums"
            )
        if not self.single_premium and not self.regular_premium:
            raise InputError("the fund is empty; give single_premium or regular_premium")
        if sum(self.mix.values()) > 1 + 1e-9:
            raise InputError("mix adds up to more than 1; the rest of 1 is the share of bonds")
        if "cpi" in self.mix:
            raise InputError("mix: cpi is not an asset that a fund can hold")
        if self.yearly_survival and "survival" in self.model_fields_set:
            raise InputError("give survival or yearly_survival, not both")
        if 0 < len(self.yearly_survival) < self.maturity:
            raise InputError(
                f"yearly_survival needs one probability for each of {self.maturity} years"
            )
        return self

    def shares(self) -> dict[Held, float]:
        """All that the fund holds."""
        held: dict[Held, float] = {name: share for name, share in self.mix.items() if share}
        bonds = 1 - sum(self.mix.values())
        return held | {self.bond_term: bonds} if bonds > 0 else held

    def guaranteed(self) -> float:
        if self.guaranteed_rate is None:
            return self.guarantee or 0.0
        rolled = [(1 + self.guaranteed_rate) ** year for year in range(1, self.maturity + 1)]
        return self.single_premium * rolled[-1] + self.regular_premium * sum(rolled)

    def in_force(self) -> float:
        return self.survival * math.prod(self.yearly_survival[: self.maturity])

    def payment_times(self) -> Sequence[float]:
        return [self.maturity]

    def reach(self) -> dict[str, float]:
        return {"nominal": self.maturity + (self.bond_term - 1) * (self.bond_term in self.shares())}

    def after_shock(self, before: Model, after: Model) -> Self:
        """Today's fund moves with the market, and the guarantee does not."""
        currency, shares = self.paid_in(before), self.shares()
        change = sum(shares[held] * jump(before, after, held, currency) for held in shares)
        fixed = {"guarantee": self.guaranteed(), "guaranteed_rate": None}
        return self.model_copy(update={"single_premium": self.single_premium * change, **fixed})

    def priced_with(self) -> Basis:
        return _Funds, None


class _Funds(PaidOnce):
    """The controls are the fund and the guarantee, each paid at maturity."""

    def __init__(self, lines: Sequence[UnitLinked], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        for name in dict.fromkeys(name for line in lines for name in line.mix):
            rated_index(model, name)  # a misspelt name is refused even with a share of 0
        self.counts *= [line.in_force() for line in lines]
        self.years = self.ends.astype(np.int64)
        mixes = [line.shares() for line in lines]
        self.held = list(dict.fromkeys(held for mix in mixes for held in mix))
        self.shares = np.array([[mix.get(held, 0.0) for held in self.held] for mix in mixes])
        self.terms = np.array(
            [(x.single_premium, x.regular_premium, 1 - x.fee, x.guaranteed()) for x in lines]
        )
        if controls:
            # The fund finances itself, so each premium keeps its present value, less the fees.
            single, regular, kept, guarantee = self.terms.T
            starts = np.arange(self.years.max())
            left = self.years[:, None] - starts
            charged = np.where(left > 0, kept[:, None] ** np.maximum(left, 0), 0.0)
            cash = price_today(model, starts, self.currency)
            fund = single * charged[:, 0] * cash[0] + regular * (charged @ cash)
            self.set_means(fund, guarantee * price_today(model, self.ends, self.currency))

    def read(self, paths: Paths) -> Array:
        years = int(self.years.max())
        return np.array([growth(paths, held, years, self.currency) for held in self.held])

    def pay(self, shared: Array, some: slice, amounts: Array) -> None:
        _guarantees(amounts, shared, self.shares[some], self.terms[some], self.years[some])


@kernel
def _guarantees(out: Array, growths: Array, shares: Array, terms: Array, years: Integers) -> None:
    fund, grown = np.empty(out.shape[2]), np.zeros(out.shape[2])
    for line in range(years.size):
        single, regular, kept, guarantee = terms[line]
        held = np.flatnonzero(shares[line])
        fund[:] = single
        for t in range(years[line]):
            for one in held:
                share, rise = shares[line, one] * kept, growths[one, t]
                for i in range(fund.size):
                    grown[i] = fma(share, rise[i], grown[i])
            for i in range(fund.size):
                fund[i] = (fund[i] + regular) * grown[i]
                grown[i] = 0.0
        payoff = out[line, 0]
        for i in range(fund.size):
            payoff[i] = positive(guarantee - fund[i])
        if out.shape[1] > 1:
            invested, promised = out[line, 1], out[line, 2]
            for i in range(fund.size):
                invested[i], promised[i] = fund[i], guarantee
