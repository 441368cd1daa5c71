"""What a product is, and how like ones are priced together on a block of paths."""

import inspect
import math
from collections.abc import Hashable, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from esg.errors import within
from esg.io.spec import NonNegative, Number, Positive, Spec, Switch, Whole, in_decimals
from esg.io.tables.column import RATE_LIMIT
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Flags, Integers
from esg.numerics.compiler import kernel
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_YEARS, Run
from esg.valuation.books.lines import ModelPoints, groups, numbers, with_numbers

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
    discounting: Literal["market", "liability"] | None = None  # the curve; see `is_at_market`
    _labelled: bool = False  # whether its currency is from a column that names no other

    _shared: ClassVar[tuple[str, ...]] = ()  # keys that all model points have in common
    _traded: ClassVar[bool] = False  # whether, as an asset, it has a market price
    # Keys of its own whose columns in a table of model points hold rates, or terms.
    _rate_keys: ClassVar[tuple[str, ...]] = ()
    _term_keys: ClassVar[tuple[str, ...]] = ()
    # Keys that came after tables of this product were in use. A column that only resembles one of
    # them gets a warning and not an error, so that such a table still opens.
    _newer_keys: ClassVar[tuple[str, ...]] = ()
    # The next two count only in the very class that declares them, as a subclass may have rules of
    # its own. Without them, each model point is checked, or asked for its batch, on its own.
    _checked_together: ClassVar[tuple[str, ...]]  # keys that validators compare, or `reach` adds
    _batched_by: ClassVar[tuple[str, ...]]  # those that `priced_with` and `paid_in` read

    @classmethod
    def companions(cls, name: str, lines: Sequence[Any]) -> list["Product"]:
        """What these lines bring with them: assets for the book, and parts to report."""
        return []

    @classmethod
    def notes_on(cls, lines: Sequence[Any], model: Model | None) -> list[str]:
        """What a run should say about how it has read these lines."""
        return []

    @classmethod
    def doubts_about(cls, lines: Sequence[Any], model: Model) -> list[str]:
        """What a run should warn of when it values these lines on this model."""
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
    def all_after_shock(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        if cls.after_shock is Product.after_shock:
            return lines
        return tuple(line.after_shock(before, after) for line in lines)

    def is_at_market(self) -> bool:
        """Whether it is valued on the market's curve, and not on that for liabilities."""
        if self.discounting is not None and not redefines(type(self), "discounting"):
            return self.discounting == "market"
        return self._traded and self.side == "asset"

    def has_chosen_curve(self) -> bool:
        """Whether its curve is settled by more than its side of the balance sheet."""
        return self.discounting is not None

    @classmethod
    def are_at_market(cls, lines: Sequence[Self]) -> Flags:
        """`is_at_market` for each of a product's lines. One that is quoted always is."""
        return cls.are_quoted(lines) | lines[0].is_at_market()

    @classmethod
    def are_quoted(cls, lines: Sequence[Self]) -> Flags:
        """For each of a product's lines, whether the book gives its market value."""
        return np.zeros(len(lines), bool)

    def hedge_term(self) -> float | None:
        """The years for which it hedges: infinite if it is rolled, and None if it is no hedge."""
        return None

    def priced_with(self) -> Basis:
        return Alone, id(self)


class Hedge(Product):
    """A derivative. With `rolled`, it is renewed under a written policy whenever it runs out."""

    _traded: ClassVar[bool] = True
    _newer_keys: ClassVar[tuple[str, ...]] = ("rolled",)

    rolled: Switch = False

    def hedge_term(self) -> float:
        return math.inf if self.rolled else float(max(self.payment_times()))


@cache
def redefines(kind: type[Product], key: str, owner: type[Product] = Product) -> bool:
    """Whether a plug-in declares a key of `owner`, such as `count`, with a meaning of its own."""
    return any(key in inspect.get_annotations(base) for base in kind.__mro__ if base is not owner)


def newer_keys(kind: type[Product]) -> list[str]:
    """The `_newer_keys` of a type and of all that it derives from."""
    return [key for base in kind.__mro__ for key in vars(base).get("_newer_keys", ())]


def policy_counts(lines: Sequence[Product]) -> Array:
    """What each line's flows are multiplied by."""
    if redefines(type(lines[0]), "count"):
        return np.ones(len(lines))
    return numbers(lines, "count")


def scaled(lines: Sequence[Product], factors: Array) -> Sequence[Product]:
    """The lines with each one's count, and so all its payments, multiplied by its factor."""
    return with_numbers(lines, count=numbers(lines, "count") * factors)


def hedge_terms(lines: Sequence[Product]) -> Array:
    """By line, the years for which it hedges: infinite if it is rolled, or if it is no hedge."""
    if lines[0].hedge_term() is None:
        return np.full(len(lines), math.inf)
    return np.array([line.hedge_term() for line in lines], float)


def alike(lines: Sequence[Product], model: Model) -> list[tuple[Integers, bool]]:
    """The positions of the lines that form each batch, and whether it is on the market's curve."""
    kind = type(lines[0])
    if isinstance(lines, ModelPoints) and "_batched_by" in vars(kind):
        candidates = list(groups(lines, "currency", *kind._batched_by).values())
    else:
        candidates = list(np.arange(len(lines))[:, None])
    members: dict[tuple[Basis, str | None], list[Integers]] = {}
    for positions in candidates:
        first = lines[int(positions[0])]
        members.setdefault((first.priced_with(), first.paid_in(model)), []).append(positions)
    at_market, batches = kind.are_at_market(lines), []
    bases = 2 * at_market + kind.are_quoted(lines)
    for parts in members.values():
        positions = np.sort(np.concatenate(parts))
        for basis in np.unique(bases[positions]):
            chosen = positions[bases[positions] == basis]
            batches.append((chosen, bool(at_market[chosen[0]])))
    return batches


class Known(NamedTuple):
    """Payments whose value is known exactly."""

    lines: Integers
    times: Array
    values: Array
    expected: Array | None = None  # undiscounted; by default the values at today's forward rates


class Batch:
    """Lines on one basis and in one currency. What they share is read from a block once."""

    times: Array  # the payment times of all the lines, rising
    means: Array  # [line, control]; like all else, for the line's whole count
    mimics = False  # whether the first control is so like the payoff that it needs no fit
    known: Known | None = None  # all that the lines pay, if that needs no scenarios
    at_market = False  # whether the pricer gave it the market's model, and gives it such paths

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
