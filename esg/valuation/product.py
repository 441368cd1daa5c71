"""What a product is, and how like ones are priced together on a block of paths."""

import inspect
from collections.abc import Hashable, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from esg.errors import within
from esg.models.model import Model
from esg.models.names import qualified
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
    currency: str | None = None  # that it pays in
    side: Literal["liability", "asset"] = "liability"
    _labelled: bool = False  # whether its currency is from a column that names no other

    _shared: ClassVar[tuple[str, ...]] = ()  # keys that all model points have in common

    @classmethod
    def companions(cls, name: str, lines: Sequence[Any]) -> list["Product"]:
        """What these lines bring with them: assets for the book, and parts to report."""
        return []

    def payment_times(self) -> Sequence[float]:
        raise NotImplementedError

    def cash_flows(self, paths: Paths) -> Array:
        """[payment time, scenario], not discounted."""
        raise NotImplementedError

    def controls(self, run: Run, model: Model) -> list[Control]:
        return []

    def reach(self) -> dict[str, float]:
        """The longest term that it reads from the "nominal" and "real" curves of its currency."""
        return {"nominal": max(self.payment_times())}

    def curves_read(self, model: Model) -> dict[str, float]:
        """`reach`, under the model's names for the rates."""
        currency = self.paid_in(model)
        return {k if "." in k else qualified(currency, k): x for k, x in self.reach().items()}

    def paid_in(self, model: Model) -> str | None:
        """The foreign currency of its cash flows: the one given, or else its underlying's."""
        if self._labelled and not model.currency and not model.economies:
            return None
        if self.currency is not None and not redefines(type(self), "currency"):
            with within("currency"):
                return model.foreign(self.currency)
        name = getattr(self, "underlying", None) if model.economies else None
        known = isinstance(name, str) and name in model.indices()
        return model.currency_of(str(name)) if known else None

    def after_shock(self, before: Model, after: Model) -> Self:
        """The product once the market has jumped; for one that holds assets today."""
        return self

    @classmethod
    def all_after_shock(
        cls, lines: Sequence[Self], before: Model, after: Model
    ) -> tuple[Self, ...]:
        return tuple(line.after_shock(before, after) for line in lines)

    def priced_with(self) -> Basis:
        return Alone, id(self)


@cache
def redefines(kind: type[Product], key: str) -> bool:
    """A plug-in's own `count`, `currency` or `side` keeps its own meaning."""
    return any(key in inspect.get_annotations(one) for one in kind.__mro__ if one is not Product)


def policy_counts(lines: Sequence[Product]) -> Array:
    """What each line's flows are multiplied by."""
    if redefines(type(lines[0]), "count"):
        return np.ones(len(lines))
    return np.array([line.count for line in lines])


class Known(NamedTuple):
    """Payments whose value is known exactly."""

    lines: Integers
    times: Array
    values: Array


class Batch:
    """Lines on one basis and in one currency. What they share is read from a block once."""

    times: Array  # the payment times of all the lines, rising
    means: Array  # [line, control]; like all else, for the line's whole count
    mimics = False  # whether the first control is so like the payoff that it needs no fit
    known: Known | None = None  # all that the lines pay, if that needs no scenarios

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        self.currency: str | None = lines[0].paid_in(model)
        self.means = np.zeros((len(lines), 0))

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
        super().__init__(lines, run, model, controls)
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
        super().__init__(lines, run, model, controls)
        self.ends = np.array([line.payment_times()[0] for line in lines], float)
        self.times, self.due = np.unique(self.ends, return_inverse=True)
        self.counts = policy_counts(lines)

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
