"""What a product is, and how like ones are priced together on a block of paths."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_YEARS, Run
from esg.spec import NonNegative, Number, Positive, Spec, Whole, in_decimals
from esg.tables.column import RATE_LIMIT

Rate = Annotated[Number, in_decimals(RATE_LIMIT, "a rate is a decimal, 0.03 for 3%")]
Years = Annotated[Whole, Field(ge=1, le=MAX_YEARS)]
Time = Annotated[Positive, Field(le=MAX_YEARS)]
Basis = tuple[type["Batch"], Hashable]  # a kind of batch, and what the lines of one share


class Control:
    """A control variate: a present value along each path whose mean is known."""

    mean: float

    def values(self, paths: Paths) -> Array:
        raise NotImplementedError


class Product(Spec):
    """One `[[products]]` table. Give `payment_times` and `cash_flows`; the rest is optional.

    Its intrinsic value is `cash_flows` on the one path that follows today's forward curves.
    """

    name: Annotated[str, Field(min_length=1)]
    type: str
    count: NonNegative = 1.0  # the number of such policies

    def payment_times(self) -> Sequence[float]:
        raise NotImplementedError

    def cash_flows(self, paths: Paths) -> Array:
        """[payment time, scenario], not discounted."""
        raise NotImplementedError

    def controls(self, run: Run, model: Model) -> list[Control]:
        return []

    def reach(self) -> dict[str, float]:
        """The longest term that it reads from the "nominal" and "real" curves."""
        return {"nominal": max(self.payment_times())}

    def after_shock(self, before: Model, after: Model) -> Self:
        """The product once the market has jumped; for one that holds assets today."""
        return self

    def priced_with(self) -> Basis:
        return Alone, id(self)


def policy_counts(lines: Sequence[Product]) -> Array:
    """What each line's flows are multiplied by. A plug-in's own `count` keeps its own meaning."""
    kinds = [kind for kind in type(lines[0]).__mro__ if kind is not Product]
    if any("count" in inspect.get_annotations(kind) for kind in kinds):
        return np.ones(len(lines))
    return np.array([line.count for line in lines])


class Batch:
    """Lines on one basis. What they share is read from a block once, and each adds its terms."""

    times: Array  # the payment times of all the lines, rising
    means: Array  # [line, control]; like all else, for the line's whole count
    mimics = False  # whether the first control is so like the payoff that it needs no fit

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        raise NotImplementedError

    def read(self, paths: Paths) -> Any:
        """What `fill` gets as `shared`."""
        raise NotImplementedError

    def fill(self, shared: Any, discount: Array, some: slice, values: Array, paid: Array) -> None:
        """Price some of the lines, with `discount` [time, scenario], into arrays of zeros.

        `values` is [line, present value and then each control, scenario], and `paid` [time,
        scenario] takes the sum of the lines' cash flows.
        """
        raise NotImplementedError


class Alone(Batch):
    """One line, by its own `cash_flows` and `controls`."""

    def __init__(self, lines: Sequence[Product], run: Run, model: Model, controls: bool) -> None:
        (self.line,), (self.count,) = lines, policy_counts(lines)
        self.controls = self.line.controls(run, model) if controls else []
        self.times, self.due = np.unique(list(self.line.payment_times()), return_inverse=True)
        self.means = self.count * np.array([[control.mean for control in self.controls]])

    def read(self, paths: Paths) -> Paths:
        return paths

    def fill(self, shared: Paths, discount: Array, some: slice, values: Array, paid: Array) -> None:
        flows = np.reshape(self.line.cash_flows(shared), (len(self.due), len(shared)))
        for due, flow in zip(self.due, flows, strict=True):
            paid[due] += self.count * flow
        values[0, 0] = (paid * discount).sum(axis=0)
        for row, control in enumerate(self.controls, 1):
            values[0, row] = self.count * control.values(shared)


class PaidOnce(Batch):
    """Lines that each pay at one time."""

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        self.ends = np.array([line.payment_times()[0] for line in lines], float)
        self.times, self.due = np.unique(self.ends, return_inverse=True)
        self.counts = policy_counts(lines)
        self.means = np.zeros((len(lines), 0))

    def set_means(self, *means: Array) -> None:
        """Those of each control, by line, for a count of 1."""
        self.means = np.transpose(means) * self.counts[:, None]

    def pay(self, shared: Any, some: slice, amounts: Array) -> None:
        """Set amounts [line, payoff and then each control, scenario], as paid at its time."""
        raise NotImplementedError

    def fill(self, shared: Any, discount: Array, some: slice, values: Array, paid: Array) -> None:
        self.pay(shared, some, values)
        _settle(values, paid, discount, self.due[some], self.counts[some])


@kernel
def _settle(values: Array, paid: Array, discount: Array, due: Integers, counts: Array) -> None:
    for line in range(due.size):
        count, total, factor = counts[line], paid[due[line]], discount[due[line]]
        payoff = values[line, 0]
        for i in range(total.size):
            total[i] += count * payoff[i]
        for row in range(values.shape[1]):
            amount = values[line, row]
            for i in range(total.size):
                amount[i] *= count * factor[i]
