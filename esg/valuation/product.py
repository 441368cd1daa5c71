"""What a product is, and the batches in which like products are priced on a block of paths.

A `Product` holds the terms of one contract or model point, which is called a line. To be fast on a
large portfolio, lines are not priced one by one. Each names a kind of `Batch` and what it shares
with others, such as an underlying, and the batch prices them all from one reading of the paths. A
plug-in needs no batch of its own: `Alone` prices it by its `cash_flows`.

A block is some consecutive scenarios that are held in memory together. The scenarios start from
the curve for liabilities, which may have a volatility adjustment and an ultimate forward rate.
Traded assets are valued on the market's curve instead, and a quoted line at its given market value.
"""

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field
from typing_extensions import override

from esg.errors import within
from esg.io.spec import NonNegative, Number, Positive, Switch, Whole, in_decimals
from esg.io.tables.column import RATE_LIMIT
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Flags, Integers
from esg.numerics.compiler import kernel
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_YEARS, Run
from esg.statistics.estimates import Estimate
from esg.valuation.books.lines import Line, ModelPoints, groups, numbers, with_numbers

Rate = Annotated[Number, in_decimals(RATE_LIMIT, "a rate is a decimal, 0.03 for 3%")]
Share = Annotated[NonNegative, Field(le=1)]
Years = Annotated[Whole, Field(ge=1, le=MAX_YEARS)]
Time = Annotated[Positive, Field(le=MAX_YEARS)]
Basis = tuple[type["Batch"], Hashable]  # a kind of batch, and what the lines of one must share
Memory = Callable[[Paths], Array]  # gives amounts [variable, scenario] from paths up to year 1


class Control:
    """A control variate: a present value along each path whose true mean is known."""

    mean: float

    def values(self, paths: Paths) -> Array:
        """Return its present value in each scenario, in the home currency."""
        raise NotImplementedError


class Product(Line):
    """One `[[products]]` table. A subclass gives `payment_times` and `cash_flows`, at the least.

    Its intrinsic value is that of its cash flows on the one path that follows today's forward
    curves. The rest of its value is the time value of options and guarantees (TVOG).
    """

    name: Annotated[str, Field(min_length=1)] = Field(
        description="The product's name in the results."
    )
    type: str = Field(description="The kind of product.")
    count: NonNegative = Field(
        default=1.0,
        description="The number of such policies, which scales the value and cash flows.",
    )
    currency: str | None = Field(
        default=None,
        description="The currency of its amounts and payments. [default: its underlying's, or "
        "home]",
    )
    side: Literal["liability", "asset"] = Field(
        default="liability",
        description="Its side of the balance sheet. A hedge that you hold is an asset.",
    )
    discounting: Literal["market", "liability"] | None = Field(
        default=None,
        description="The curve that it is valued on: the market's, or the liabilities' with any "
        "volatility adjustment and extrapolation. [default: by its type and side]",
    )

    _traded: ClassVar[bool] = False  # whether, as an asset, it has a market price

    # The rest say how a table of its model points is read and checked.
    _shared: ClassVar[tuple[str, ...]] = ()  # keys that all model points must have in common
    _rate_keys: ClassVar[tuple[str, ...]] = ()  # keys of its own whose columns hold rates
    _term_keys: ClassVar[tuple[str, ...]] = ()  # and those whose columns hold terms
    _off_at_zero: ClassVar[tuple[str, ...]] = ()  # keys whose 0 says that a point lacks a benefit
    # Keys that came after tables of this product were in use. A column that only resembles one of
    # them gets a warning and not an error, so that such a table still opens.
    _newer_keys: ClassVar[tuple[str, ...]] = ()
    # The next two count only in the very class that declares them, as a subclass may have rules of
    # its own. Without them, each model point is checked, or asked for its batch, on its own.
    _checked_together: ClassVar[tuple[str, ...]]  # keys that validators compare, or `reach` adds
    _batched_by: ClassVar[tuple[str, ...]]  # keys that `priced_with` and `paid_in` read

    def payment_times(self) -> Sequence[float]:
        """Return the times, in years from today, at which it may pay."""
        raise NotImplementedError

    def cash_flows(self, paths: Paths) -> Array:
        """Return what one policy pays [payment time, scenario], undiscounted, in its currency."""
        raise NotImplementedError

    def controls(self, run: Run, model: Model) -> list[Control]:
        """Return control variates for one policy. Their coefficients are fitted."""
        return []

    def priced_with(self) -> Basis:
        """Return the kind of batch that prices it, and what it must share with the others there."""
        return Alone, id(self)

    def reach(self) -> dict[str, float]:
        """Return the longest term, in years, that it reads from its "nominal" and "real" curves."""
        return {"nominal": max(self.payment_times())}

    def curves_read(self, model: Model) -> dict[str, float]:
        """Return the longest term that it reads from each curve, by a name such as `USD.real`."""
        currency = self.paid_in(model)
        return {
            rates if "." in rates else qualified(currency, rates): term
            for rates, term in self.reach().items()
        }

    def paid_in(self, model: Model) -> str | None:
        """Return the foreign currency of its cash flows, or None for the home currency.

        It is the one that the key `currency` gives, or else that of its underlying.
        """
        if self.is_assumed_at_home(model):
            return None
        if self.currency is not None and not redefines(type(self), "currency"):
            with within("currency"):
                return model.foreign(self.currency)
        underlying = getattr(self, "underlying", None)
        if model.economies and isinstance(underlying, str) and underlying in model.indices():
            return model.currency_of(underlying)
        return None

    def is_assumed_at_home(self, model: Model) -> bool:
        """Return whether its table's only currency is taken for a model's only, unnamed one."""
        return self._labelled and not model.currency and not model.economies

    def after_shock(self, before: Model, after: Model) -> Self:
        """Return the product once the market has jumped. Only one that holds assets changes."""
        return self

    @classmethod
    def all_after_shock(cls, lines: Sequence[Self], before: Model, after: Model) -> Sequence[Self]:
        """Return `after_shock` of each line. A subclass may do that for all of them at once."""
        if cls.after_shock is Product.after_shock:
            return lines
        return tuple(line.after_shock(before, after) for line in lines)

    def is_at_market(self) -> bool:
        """Return whether it is valued on the market's curve, and not on that for liabilities."""
        if self.discounting is not None and not redefines(type(self), "discounting"):
            return self.discounting == "market"
        return self._traded and self.side == "asset"

    def has_chosen_curve(self) -> bool:
        """Return whether its curve is settled by more than its side of the balance sheet."""
        return self.discounting is not None

    @classmethod
    def are_at_market(cls, lines: Sequence[Self]) -> Flags:
        """Return for each line whether it is on the market's curve, as a quoted one always is."""
        return cls.are_quoted(lines) | lines[0].is_at_market()

    @classmethod
    def are_quoted(cls, lines: Sequence[Self]) -> Flags:
        """Return for each line whether the book gives its market value."""
        return np.zeros(len(lines), bool)

    def hedge_term(self) -> float | None:
        """Return the years for which it hedges: infinite if it is rolled, and None if no hedge."""
        return None

    @classmethod
    def companions(cls, name: str, lines: Sequence[Any]) -> list["Product"]:
        """Return what the product `name` brings with it: assets, and parts to report beside it."""
        return []

    @classmethod
    def reconciled(cls, whole: Estimate, parts: Mapping[str, Estimate]) -> Mapping[str, Estimate]:
        """Return new estimates for any of its parts that must add up to its value, by name."""
        return {}

    @classmethod
    def first_year_memory(cls, lines: Sequence[Any], model: Model) -> Memory | None:
        """Return what these lines remember of the first year, for one-year capital, if anything."""
        return None

    @classmethod
    def notes_on(cls, lines: Sequence[Any], model: Model) -> list[str]:
        """Return what a run should say about how it has read these lines."""
        return []

    @classmethod
    def doubts_about(cls, lines: Sequence[Any], model: Model) -> list[str]:
        """Return what a run should warn of when it values these lines on this model."""
        return []


class Hedge(Product):
    """A derivative. With `rolled`, it is renewed under a written policy whenever it runs out."""

    _traded: ClassVar[bool] = True
    _newer_keys: ClassVar[tuple[str, ...]] = ("rolled",)

    rolled: Switch = Field(
        default=False,
        description="Whether the hedge is renewed under a written policy. That changes no value, "
        "but the standard formula then counts it in full with under a year to run.",
    )

    @override
    def hedge_term(self) -> float:
        return math.inf if self.rolled else float(max(self.payment_times()))


@cache
def redefines(kind: type[Product], key: str, owner: type[Product] = Product) -> bool:
    """Return whether a plug-in declares a key of `owner`, such as `count`, as its own.

    A plug-in may be older than the key, which then keeps the plug-in's meaning.
    """
    return any(key in inspect.get_annotations(base) for base in kind.__mro__ if base is not owner)


def newer_keys(kind: type[Product]) -> list[str]:
    """Return the keys that a type of product gained after tables of it were in use."""
    return [key for base in kind.__mro__ for key in vars(base).get("_newer_keys", ())]


def policy_counts(lines: Sequence[Product]) -> Array:
    """Return the number of policies in each line, by which its cash flows are multiplied."""
    if redefines(type(lines[0]), "count"):
        return np.ones(len(lines))
    return numbers(lines, "count")


def scaled(lines: Sequence[Product], factors: Array) -> Sequence[Product]:
    """Return the lines with each one's count, and so all its payments, times its factor."""
    return with_numbers(lines, count=numbers(lines, "count") * factors)


def hedge_terms(lines: Sequence[Product]) -> Array:
    """Return the years for which each line hedges: infinite if it is rolled, or is no hedge."""
    if lines[0].hedge_term() is None:
        return np.full(len(lines), math.inf)
    return np.array([line.hedge_term() for line in lines], float)


def split_into_batches(lines: Sequence[Product], model: Model) -> list[tuple[Integers, bool]]:
    """Return the positions of the lines in each batch, and whether it is on the market's curve.

    The lines of a batch share their basis, their currency, their curve and whether they are quoted.
    """
    kind = type(lines[0])
    # Lines that agree in `_batched_by` answer alike, so only the first of them is asked.
    if isinstance(lines, ModelPoints) and "_batched_by" in vars(kind):
        answering_alike = list(groups(lines, "currency", *kind._batched_by).values())
    else:
        answering_alike = list(np.arange(len(lines))[:, None])
    by_basis: dict[tuple[Basis, str | None], list[Integers]] = {}
    for positions in answering_alike:
        first = lines[int(positions[0])]
        by_basis.setdefault((first.priced_with(), first.paid_in(model)), []).append(positions)

    at_market = kind.are_at_market(lines)
    # One code for each combination of the curve and of being quoted.
    curve_codes = 2 * at_market + kind.are_quoted(lines)
    batches = []
    for parts in by_basis.values():
        positions = np.sort(np.concatenate(parts))
        for code in np.unique(curve_codes[positions]):
            members = positions[curve_codes[positions] == code]
            batches.append((members, bool(at_market[members[0]])))
    return batches


class Known(NamedTuple):
    """Payments whose value is known exactly, as arrays by payment."""

    lines: Integers  # the position of the payment's line in its batch
    times: Array
    values: Array  # today, in the home currency
    expected: Array | None = None  # undiscounted; by default the values at today's forward rates


class Batch:
    """Lines on one basis and in one currency, which are priced together.

    For each block of paths, `read` is called once and `fill` once for each chunk of the lines. A
    batch is shared by threads, so it keeps nothing from a block. Every amount is for a line's whole
    count. Without `controls`, a batch has no control variates.
    """

    times: Array  # the payment times of all the lines, rising
    means: Array  # [line, control]: the true mean of each control variate
    mimics = False  # whether the first control is so like the payoff that 1 will do as its weight
    known: Known | None = None  # all that the lines pay, if its value needs no scenarios
    at_market = False  # whether the pricer gave it the market's model, and gives it such paths

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        self.currency: str | None = lines[0].paid_in(model)
        self.means = np.zeros((len(lines), 0))

    def read(self, paths: Paths) -> Any:
        """Return what all the lines need from a block of paths, which `fill` gets as `shared`."""
        raise NotImplementedError

    def fill(self, shared: Any, discount: Array, chunk: slice, values: Array, paid: Array) -> None:
        """Price a chunk of the lines, with discount factors [payment time, scenario].

        `values` [line, present value and then each control, scenario] comes as zeros and is filled
        in. The lines' undiscounted cash flows are added to `paid` [payment time, scenario].
        """
        raise NotImplementedError


class Alone(Batch):
    """A batch of one line, which is priced by its own `cash_flows` and `controls`."""

    def __init__(self, lines: Sequence[Product], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        (self.line,) = lines
        (self.count,) = policy_counts(lines)
        self.controls = self.line.controls(run, model) if controls else []
        # `due` has the position in `times` of each of the line's payments.
        self.times, self.due = np.unique(list(self.line.payment_times()), return_inverse=True)
        self.means = self.count * np.array([[control.mean for control in self.controls]])

    @override
    def read(self, paths: Paths) -> Paths:
        return paths

    @override
    def fill(
        self, shared: Paths, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        flows = np.reshape(self.line.cash_flows(shared), (len(self.due), len(shared)))
        for due, flow in zip(self.due, flows, strict=True):
            paid[due] += self.count * flow
        values[0, 0] = (paid * discount).sum(axis=0)
        for row, control in enumerate(self.controls, 1):
            values[0, row] = self.count * control.values(shared)


class PaidOnce(Batch):
    """A batch of lines that each pay at one time. A subclass gives `read` and `pay`."""

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        # By line, `ends` has the payment time and `due` its position in `times`.
        self.ends = np.array([line.payment_times()[0] for line in lines], float)
        self.times, self.due = np.unique(self.ends, return_inverse=True)
        self.counts = policy_counts(lines)

    def set_means(self, *means: Array) -> None:
        """Set the true mean of each control, from arrays by line for a count of 1."""
        self.means = np.transpose(means) * self.counts[:, None]

    def pay(self, shared: Any, chunk: slice, amounts: Array) -> None:
        """Set amounts [line, payoff and then each control, scenario] for a chunk of the lines.

        They are for a count of 1, and undiscounted, as if paid at the line's payment time.
        """
        raise NotImplementedError

    @override
    def fill(self, shared: Any, discount: Array, chunk: slice, values: Array, paid: Array) -> None:
        self.pay(shared, chunk, values)
        _count_and_discount(values, paid, discount, self.due[chunk], self.counts[chunk])


@kernel
def _count_and_discount(
    values: Array, paid: Array, discount: Array, due: Integers, counts: Array
) -> None:
    """Add the lines' payoffs to `paid`, and turn their amounts into present values in place."""
    for line in range(due.size):
        count, total, factor = counts[line], paid[due[line]], discount[due[line]]
        payoff = values[line, 0]
        for i in range(total.size):
            total[i] += count * payoff[i]
        for row in range(values.shape[1]):
            amount = values[line, row]
            for i in range(total.size):
                amount[i] *= count * factor[i]
