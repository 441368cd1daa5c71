"""A benefit that follows inflation within a yearly cap and floor: limited price indexation."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma, select
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.schedule import Schedule, last_year
from esg.valuation.pricing.assets import prepaid_forward, price_today
from esg.valuation.product import Basis, Batch, Product, Rate, policy_counts


class IndexedBenefit(Product):
    """Pays benefit[t], in today's money, raised by each year's bounded inflation up to year t."""

    _traded: ClassVar[bool] = True  # as an asset, it is an index-linked bond
    _checked_together: ClassVar[tuple[str, ...]] = ("cap", "floor")

    benefit: Schedule = Field(
        description="The payments at the ends of years 1, 2, …, in today's money."
    )
    cap: Rate | None = Field(
        default=None,
        description="The greatest increase in a year, as a decimal. There is no catch-up.",
    )
    floor: Rate | None = Field(
        default=None, description="The least increase in a year, as a decimal."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cap is not None and self.floor is not None and self.floor > self.cap:
            raise InputError("floor must not be above cap")
        return self

    @override
    def payment_times(self) -> Sequence[float]:
        return range(1, last_year(self.benefit) + 1)

    @override
    def reach(self) -> dict[str, float]:
        return dict.fromkeys(("nominal", "real"), last_year(self.benefit))

    @override
    def priced_with(self) -> Basis:
        return _BenefitBatch, None


class _BenefitBatch(Batch):
    """Indexed benefits in one currency.

    A bounded benefit moves with inflation only in part, so it has two controls: one that is fully
    indexed, and one that grows with today's forward index. Both are worth the same as index-linked
    bonds.
    """

    def __init__(
        self, lines: Sequence[IndexedBenefit], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.ends = np.array([last_year(line.benefit) for line in lines])
        self.times = np.arange(1.0, self.ends.max() + 1)
        self.amounts = np.zeros((len(lines), len(self.times)))
        for amounts, line, end in zip(self.amounts, lines, self.ends, strict=True):
            amounts[:end] = line.benefit[:end]
        self.amounts *= policy_counts(lines)[:, None]
        # [line, 2]: the least and the greatest factor by which a benefit may rise in a year.
        bounds = np.array([(line.floor, line.cap) for line in lines], float)  # None becomes NaN
        self.bounds = np.where(np.isnan(bounds), [-np.inf, np.inf], 1 + bounds)
        self.index = qualified(self.currency, "cpi")
        self.forward_index: Array | None = None  # by year; None without controls
        if controls:
            indexed = prepaid_forward(model, self.times, self.index)
            self.forward_index = indexed / price_today(model, self.times, self.currency)
            self.means = np.repeat(self.amounts @ indexed[:, None], 2, axis=1)

    @override
    def read(self, paths: Paths) -> tuple[Array, Array]:
        """Return the price index, and its ratio to the year before, as [year − 1, scenario]."""
        index = paths.price(self.index, [0, *self.times])
        return index[1:], index[1:] / index[:-1]

    @override
    def fill(
        self, shared: tuple[Array, Array], discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        index, rises = shared
        controls = np.zeros((0, *discount.shape))
        if self.forward_index is not None:
            controls = np.array([discount * index, discount * self.forward_index[:, None]])
        amounts, bounds, ends = self.amounts[chunk], self.bounds[chunk], self.ends[chunk]
        _add_benefits(values, paid, rises, discount, controls, amounts, bounds, ends)


@kernel
def _add_benefits(
    out: Array,
    paid: Array,
    rises: Array,
    discount: Array,
    controls: Array,
    amounts: Array,
    bounds: Array,
    ends: Integers,
) -> None:
    """Add the lines' present values to `out`, and their cash flows to `paid`.

    `rises` [year − 1, scenario] has the factors of inflation before any bound, and `controls`
    [control, year − 1, scenario] has each control's present value for a benefit of 1.
    """
    granted = np.empty(out.shape[2])
    for line in range(ends.size):
        floor, cap, value = bounds[line, 0], bounds[line, 1], out[line, 0]
        granted[:] = 1.0
        for t in range(ends[line]):
            amount, rise, factor, total = amounts[line, t], rises[t], discount[t], paid[t]
            for i in range(granted.size):
                granted[i] *= select(rise[i] < floor, floor, select(rise[i] > cap, cap, rise[i]))
            for i in range(granted.size):
                flow = amount * granted[i]
                value[i] = fma(flow, factor[i], value[i])
                total[i] += flow
            for row in range(controls.shape[0]):
                control, unit = out[line, 1 + row], controls[row, t]
                for i in range(granted.size):
                    control[i] = fma(amount, unit[i], control[i])
