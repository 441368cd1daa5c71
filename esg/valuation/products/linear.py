"""The linear hedges: interest rate swaps and currency forwards.

Both are fixed payments in disguise, so their values are exact. They are market contracts on either
side of the balance sheet, so they are valued on the market's curve.
"""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Positive
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.numerics.arrays import Array, Integers
from esg.scenarios.run import MAX_YEARS
from esg.valuation.books.lines import labels, numbers
from esg.valuation.pricing.assets import price_today
from esg.valuation.pricing.bonds import BondFlows, coupon_dates
from esg.valuation.pricing.promises import Promised
from esg.valuation.product import Basis, Hedge, Known, Rate, Time, policy_counts


class _LinearHedge(Hedge, Promised):
    """A hedge of fixed payments, which is on the market's curve unless the book says not."""

    @override
    def is_at_market(self) -> bool:
        return self.discounting != "liability"

    @override
    def has_chosen_curve(self) -> bool:
        return True


class Swap(_LinearHedge):
    """A payer pays `strike` on the notional each year, and receives the floating rate.

    The dates are counted back from the end, so a tenor that is not whole has a short first period.
    No floating rate has been fixed yet, so the floating leg is worth the notional received at the
    start less the notional paid at the end.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ("start", "tenor")
    _batched_by: ClassVar[tuple[str, ...]] = ()
    _term_keys: ClassVar[tuple[str, ...]] = ("start",)

    kind: Literal["payer", "receiver"] = Field(
        description="Whether it pays or receives the fixed rate."
    )
    notional: NonNegative = Field(description="The amount on which the interest is paid.")
    strike: Rate = Field(description="The fixed rate, paid yearly.")
    tenor: Time = Field(
        description="The years that it runs from `start`. If they are not whole, the first "
        "period is short."
    )
    start: Annotated[NonNegative, Field(le=MAX_YEARS)] = Field(
        default=0.0, description="The years until it starts."
    )

    @override
    def payment_times(self) -> Sequence[float]:
        _, _, ends = _periods([self])
        return ends.tolist()

    @classmethod
    @override
    def legs(cls, lines: Sequence[Self], model: Model) -> dict[str | None, BondFlows]:
        """Return each swap as fixed payments: the strike's coupons, and the notional twice."""
        owners, starts, ends = _periods(lines)
        notionals = _signed_notionals(lines)
        amounts = -(notionals * numbers(lines, "strike"))[owners] * (ends - starts)
        # The floating leg is the notional, received before the first coupon and paid with the last.
        firsts = np.searchsorted(owners, np.arange(len(lines)))
        lasts = np.append(firsts[1:], len(owners)) - 1
        amounts[lasts] -= notionals
        flows = BondFlows(
            np.insert(owners, firsts, owners[firsts]),
            np.insert(ends, firsts, starts[firsts]),
            np.insert(amounts, firsts, notionals),
        )
        return {lines[0].paid_in(model): flows}

    @classmethod
    @override
    def reported(cls, lines: Sequence[Self], model: Model) -> Known:
        """Return the net coupons at today's forward rates, since no notional changes hands."""
        owners, starts, ends = _periods(lines)
        currency = lines[0].paid_in(model)
        to_start, to_end = price_today(model, [starts, ends], currency)
        fixed = numbers(lines, "strike")[owners] * (ends - starts) * to_end
        notionals = _signed_notionals(lines) * policy_counts(lines)
        return Known(owners, ends, notionals[owners] * (to_start - to_end - fixed))


def _signed_notionals(lines: Sequence[Swap]) -> Array:
    """Return each swap's notional: positive for a payer, and negative for a receiver."""
    signs = np.where(np.array(labels(lines, "kind")) == "payer", 1.0, -1.0)
    return signs * numbers(lines, "notional")


def _periods(lines: Sequence[Swap]) -> tuple[Integers, Array, Array]:
    """Return for each period of each swap the swap's position, and the period's start and end."""
    start, tenor = numbers(lines, "start"), numbers(lines, "tenor")
    counts = coupon_dates(tenor)
    owners, lasts = np.repeat(np.arange(len(lines)), counts), np.cumsum(counts) - 1
    ends = (start + tenor)[owners] - (lasts[owners] - np.arange(len(owners)))
    starts = ends - 1
    starts[lasts + 1 - counts] = start
    return owners, starts, ends


class FxForward(_LinearHedge):
    """Buys `amount` of a foreign currency at maturity, for `strike` at home for each unit.

    A negative amount sells it, as a holder of foreign assets does to hedge them.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ()
    _batched_by: ClassVar[tuple[str, ...]] = ("underlying",)

    underlying: str = Field(description="The exchange rate, such as `USD.fx`.")
    amount: Number = Field(
        description="The foreign currency that is bought. A negative amount sells it."
    )
    strike: Positive = Field(description="The home currency that is paid for each unit.")
    maturity: Time = Field(description="The years until the exchange.")

    @field_validator("underlying")
    @classmethod
    def _is_exchange_rate(cls, name: str) -> str:
        currency, kind = split(name)
        if not currency or kind != "fx":
            raise InputError(f'must be an exchange rate, such as "USD.fx" (got {name!r:.60})')
        return name

    @override
    def payment_times(self) -> Sequence[float]:
        return [self.maturity]

    @override
    def paid_in(self, model: Model) -> None:
        model.index(self.underlying)  # this refuses an exchange rate that the model lacks
        if model.foreign(self.currency):
            raise InputError(
                "currency: a forward is against the home currency, and underlying names the other; "
                "remove currency"
            )

    @override
    def curves_read(self, model: Model) -> dict[str, float]:
        currency, _ = split(self.underlying)
        return dict.fromkeys(("nominal", qualified(currency, "nominal")), self.maturity)

    @override
    def priced_with(self) -> Basis:
        batch, _ = super().priced_with()
        return batch, self.underlying

    @classmethod
    @override
    def legs(cls, lines: Sequence[Self], model: Model) -> dict[str | None, BondFlows]:
        owners, times = np.arange(len(lines)), numbers(lines, "maturity")
        bought = numbers(lines, "amount")
        currency, _ = split(lines[0].underlying)
        return {
            currency: BondFlows(owners, times, bought),
            None: BondFlows(owners, times, -bought * numbers(lines, "strike")),
        }
