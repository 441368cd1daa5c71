"""What has a price without any scenario: fixed cash flows, bonds, and holdings of assets.

Along a path each is sold at year 1 for its market value there, which is all that the one-year
capital needs of it, and free of later noise.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.spec import NonNegative
from esg.valuation import assets
from esg.valuation.product import Basis, Batch, Known, Product, Rate, Time, policy_counts
from esg.valuation.schedule import SignedSchedule, last_year

_NEAR = 1e-6  # years; a time typed to seven digits is on its date


def _sale_date(run: Run) -> int:
    return min(int(np.searchsorted(run.times, 1 - _NEAR)), run.periods)


class _Promised(Product):
    def schedule(self) -> tuple[Array, Array]:
        """The times and the amounts that are promised, for a count of 1."""
        raise NotImplementedError

    def issuer(self) -> str | None:
        """Its rating, if it can default."""
        return None

    def payment_times(self) -> Sequence[float]:
        return self.schedule()[0].tolist()

    def priced_with(self) -> Basis:
        return _Promises, self.issuer()


class CashFlows(_Promised):
    """Pays amounts[t] at the end of year t."""

    amounts: SignedSchedule

    def schedule(self) -> tuple[Array, Array]:
        years = last_year(self.amounts)
        return np.arange(1.0, years + 1), np.array(self.amounts[:years])


class Bond(_Promised):
    """Whole coupons fall due each year back from maturity, so the value has accrued interest."""

    notional: NonNegative
    coupon: Annotated[Rate, Field(ge=0)]
    maturity: Time
    rating: str | None = None

    def schedule(self) -> tuple[Array, Array]:
        count = max(math.ceil(self.maturity - _NEAR), 1) if self.coupon else 1
        amounts = np.full(count, self.notional * self.coupon)
        amounts[-1] += self.notional
        return self.maturity - np.arange(count)[::-1], amounts

    def issuer(self) -> str | None:
        return self.rating


class _Promises(Batch):
    """Those of one rating and currency. One that falls between dates is sold at the date before.

    Where defaults are correlated with a foreign currency there is no closed form. The bond is
    then held to its end, and its control is the same bond with defaults as expected today.
    """

    mimics = True

    def __init__(self, lines: Sequence[_Promised], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.rating, schedules = lines[0].issuer(), [line.schedule() for line in lines]
        sizes = [len(times) for times, _ in schedules]
        self.starts, self.owners = np.cumsum([0, *sizes]), np.repeat(range(len(lines)), sizes)
        times, amounts = np.hstack(schedules)
        self.amounts = amounts * policy_counts(lines)[self.owners]
        self.shares: Array = np.ones(len(times))
        exact = True
        if self.rating is not None:
            terms, which = np.unique(times, return_inverse=True)
            self.shares = assets.repaid_today(model, self.rating, terms)[which]
            exact = not assets.moves_with_credit(model, self.currency)
        values = self.amounts * self.shares * assets.price_today(model, times, self.currency)
        dates = np.searchsorted(run.times, times + _NEAR) - 1
        if exact:
            dates = np.minimum(dates, _sale_date(run))
            self.known = Known(self.owners, times, values)
        elif times.max() > run.years:
            run.date(float(times.max()))
        elif controls:
            self.means = np.bincount(self.owners, values).astype(float)[:, None]
        self.times, self.due = np.unique(run.times[dates], return_inverse=True)
        self.left = np.maximum(times - run.times[dates], 0.0)

    def read(self, paths: Paths) -> Paths:
        return paths

    def fill(self, shared: Paths, discount: Array, some: slice, values: Array, paid: Array) -> None:
        @cache
        def prices(at: float, term: float) -> tuple[Array, Array]:
            safe = shared.bond(term, at, qualified(self.currency, "nominal"))
            if self.rating is None:
                return safe, safe
            row = assets.credit_of(shared.model).position(self.rating)
            return safe, safe * assets.repaid(shared, at, term)[row]

        for i in range(self.starts[some.start], self.starts[some.start + len(values)]):
            due, own = self.due[i], values[self.owners[i] - some.start]
            safe, price = prices(self.times[due], self.left[i])
            paid[due] += self.amounts[i] * price
            own[0] += self.amounts[i] * price * discount[due]
            if self.means.size:
                own[1] += self.amounts[i] * self.shares[i] * safe * discount[due]


class AssetHolding(Product):
    """So much today, in its own currency, of an asset or a credit index, with its income."""

    asset: str
    amount: NonNegative

    def payment_times(self) -> Sequence[float]:
        return [1.0]

    def paid_in(self, model: Model) -> str | None:
        own = assets.counted_in(model, self.asset)
        if self.currency is not None and model.foreign(self.currency) != own:
            raise InputError(
                f"currency: {self.asset} is counted in {own or 'the home currency'}, and so is its "
                "amount; remove currency"
            )
        return own

    def after_shock(self, before: Model, after: Model) -> Self:
        change = assets.jump(before, after, self.asset, self.paid_in(before))
        return self.model_copy(update={"amount": self.amount * change})

    def priced_with(self) -> Basis:
        return _Holdings, self.asset


class _Holdings(Batch):
    def __init__(
        self, lines: Sequence[AssetHolding], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.asset, self.times = lines[0].asset, run.times[[_sale_date(run)]]
        self.amounts = policy_counts(lines) * [line.amount for line in lines]
        values = self.amounts * assets.spot_rate(model, self.currency)
        self.known = Known(np.arange(len(lines)), np.ones(len(lines)), values)

    def read(self, paths: Paths) -> Array:
        start, end = assets.total_return(paths, self.asset, [0, *self.times])
        return end / start

    def fill(self, shared: Array, discount: Array, some: slice, values: Array, paid: Array) -> None:
        paid[0] += self.amounts[some].sum() * shared
        values[:, 0] = self.amounts[some, None] * (shared * discount[0])
