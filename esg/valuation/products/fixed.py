"""The products that have a price without any scenario: cash flows, bonds, and asset holdings."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import numbers, take, with_numbers
from esg.valuation.books.schedule import SignedSchedule, last_year
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import BondFlows, dirty_values
from esg.valuation.pricing.promises import Promised, sale_date
from esg.valuation.product import (
    Basis,
    Batch,
    Known,
    Product,
    Rate,
    Time,
    policy_counts,
    redefines,
    split_into_batches,
)

# A price up to this is more likely a share of the notional than per 100: no bond trades at twice
# its notional, and hardly any at 2% of it.
LEAST_PRICE = 2.0


def _per_hundred(price: float) -> float:
    """Refuse a price that is too small to be per 100 of notional."""
    if price <= LEAST_PRICE:
        raise InputError(
            f"{price:g} may be a share of the notional, and a price is per 100; write "
            f"{100 * price:g} for {price:.1%}, or give market_value if the bond is worth so little"
        )
    return price


Price = Annotated[Positive, AfterValidator(_per_hundred)]  # clean, per 100 of notional


class _Scheduled(Promised):
    """A product whose payments are a schedule in one currency."""

    def schedule(self) -> tuple[Array, Array]:
        """Return the times, in years, and the amounts that are promised, for a count of 1."""
        raise NotImplementedError

    @override
    def payment_times(self) -> Sequence[float]:
        return self.schedule()[0].tolist()

    @classmethod
    def flows(cls, lines: Sequence[Self]) -> BondFlows:
        """Return the schedules of all the lines, one after another."""
        schedules = [line.schedule() for line in lines]
        owners = np.repeat(np.arange(len(lines)), [len(times) for times, _ in schedules])
        times, amounts = np.hstack(schedules)
        return BondFlows(owners, times, amounts)

    @classmethod
    @override
    def legs(cls, lines: Sequence[Self], model: Model) -> dict[str | None, BondFlows]:
        return {lines[0].paid_in(model): cls.flows(lines)}


class CashFlows(_Scheduled):
    """Pays amounts[t] at the end of year t."""

    _checked_together: ClassVar[tuple[str, ...]] = ()
    _batched_by: ClassVar[tuple[str, ...]] = ()

    amounts: SignedSchedule = Field(
        description="The payments at the ends of years 1, 2, …, which may be negative."
    )

    @override
    def schedule(self) -> tuple[Array, Array]:
        years = last_year(self.amounts)
        return np.arange(1.0, years + 1), np.array(self.amounts[:years])


class Bond(_Scheduled):
    """A bond with yearly coupons, which can default if it has a rating.

    Whole coupons fall due each year back from maturity, so the value includes accrued interest.
    With `market_value` or `price` it is worth just that, and keeps its spread when rates move.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ()
    _batched_by: ClassVar[tuple[str, ...]] = ("rating",)
    _rate_keys: ClassVar[tuple[str, ...]] = ("coupon",)
    _newer_keys: ClassVar[tuple[str, ...]] = ("market_value", "price")

    notional: NonNegative = Field(description="The amount that is repaid at maturity.")
    coupon: Annotated[Rate, Field(ge=0)] = Field(
        description="The yearly coupon, as a share of the notional."
    )
    maturity: Time = Field(
        description="The years to redemption. Coupon dates are counted back from it."
    )
    rating: str | None = Field(
        default=None,
        description="One of the model's credit ratings. Without it, the bond cannot default.",
    )
    market_value: NonNegative | None = Field(
        default=None,
        description="The worth of the whole notional with accrued interest, in the bond's "
        "currency and for a `count` of 1.",
    )
    price: Price | None = Field(
        default=None,
        description="The clean price per 100 of notional. Interest since the last yearly coupon "
        "is added.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse two quotes, and a market value that no spread can give."""
        if self.market_value is None or not self.takes_quotes():
            return self
        if self.price is not None:
            raise InputError("give market_value or price, not both")
        if (self.market_value == 0) != (self.notional == 0):
            raise InputError(
                "only one of notional and market_value is 0; correct it, or leave market_value "
                "out to value the bond on the curve"
            )
        return self

    @override
    def schedule(self) -> tuple[Array, Array]:
        flows = BondFlows.of(*_terms([self]))
        return flows.times, flows.amounts

    @override
    def issuer(self) -> str | None:
        return self.rating

    @classmethod
    @override
    def flows(cls, lines: Sequence[Self]) -> BondFlows:
        if cls.schedule is not Bond.schedule:  # a plug-in with payments of its own
            return super().flows(lines)
        return BondFlows.of(*_terms(lines))

    @classmethod
    def takes_quotes(cls) -> bool:
        """Return False for a plug-in that gives `market_value` or `price` a meaning of its own."""
        return not redefines(cls, "market_value", Bond) and not redefines(cls, "price", Bond)

    @classmethod
    @override
    def market_values(cls, lines: Sequence[Self]) -> Array:
        if not cls.takes_quotes():
            return super().market_values(lines)
        return dirty_values(*_terms(lines), numbers(lines, "market_value"), numbers(lines, "price"))

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        return self._repriced([self], before, after)[0]

    @classmethod
    @override
    def all_after_shock(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        if cls.after_shock is not Bond.after_shock:  # a plug-in that moves in its own way
            return super().all_after_shock(lines, before, after)
        return cls._repriced(lines, before, after)

    @classmethod
    def _repriced(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        """Return the lines with the market values that they have at unchanged spreads."""
        values = cls.market_values(lines)
        if np.isnan(values).all():
            return lines
        for positions, _ in split_into_batches(lines, before):
            bonds = take(lines, positions)
            rating, currency = bonds[0].issuer(), bonds[0].paid_in(before)
            flows = cls.flows(bonds)
            values[positions] = flows.repriced(before, after, rating, currency, values[positions])
        return with_numbers(lines, market_value=values, price=np.full(len(lines), np.nan))


def _terms(bonds: Sequence[Bond]) -> tuple[Array, Array, Array]:
    """Return each bond's notional, coupon and maturity."""
    return numbers(bonds, "notional"), numbers(bonds, "coupon"), numbers(bonds, "maturity")


class AssetHolding(Product):
    """A holding of an asset or a credit index, worth `amount` today in its own currency.

    Its income is reinvested.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ()
    _batched_by: ClassVar[tuple[str, ...]] = ("asset",)

    asset: str = Field(
        description="An asset of the model, or a credit index such as `credit_BBB_5`."
    )
    amount: NonNegative = Field(description="Its worth today, in the asset's currency.")

    @override
    def payment_times(self) -> Sequence[float]:
        return [1.0]

    @override
    def paid_in(self, model: Model) -> str | None:
        currency = assets.counted_in(model, self.asset)
        if self.currency is not None and model.foreign(self.currency) != currency:
            raise InputError(
                f"currency: {self.asset} is counted in {currency or 'the home currency'}, and so "
                "is its amount; remove currency"
            )
        return currency

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        change = assets.jump(before, after, self.asset, self.paid_in(before))
        return self.model_copy(update={"amount": self.amount * change})

    @override
    def priced_with(self) -> Basis:
        return _HoldingBatch, self.asset


class _HoldingBatch(Batch):
    """Holdings of one asset. Along a path they are sold at year 1, as one-year capital needs."""

    def __init__(
        self, lines: Sequence[AssetHolding], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.asset = lines[0].asset
        self.times = run.times[[sale_date(run)]]
        self.amounts = policy_counts(lines) * numbers(lines, "amount")
        values = self.amounts * assets.spot_rate(model, self.currency)
        self.known = Known(np.arange(len(lines)), np.ones(len(lines)), values)

    @override
    def read(self, paths: Paths) -> Array:
        """Return, by scenario, what 1 in the asset has become when it is sold."""
        start, end = assets.total_return(paths, self.asset, [0, *self.times])
        return end / start

    @override
    def fill(
        self, shared: Array, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        paid[0] += self.amounts[chunk].sum() * shared
        values[:, 0] = self.amounts[chunk, None] * (shared * discount[0])
