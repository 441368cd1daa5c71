"""What a product is, and how the valuer reads one from a block of paths."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from esg.errors import within
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_YEARS, Run
from esg.spec import NonNegative, Number, Positive, Spec, Whole, in_decimals
from esg.tables.column import RATE_LIMIT

Rate = Annotated[Number, in_decimals(RATE_LIMIT, "a rate is a decimal, 0.03 for 3%")]
Years = Annotated[Whole, Field(ge=1, le=MAX_YEARS)]
Time = Annotated[Positive, Field(le=MAX_YEARS)]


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

    @classmethod
    def pricer(cls, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> "Pricer":
        """For one product, or for all the model points of a portfolio."""
        return OneByOne(lines, run, model, controls)


def policy_counts(lines: Sequence[Product]) -> Array:
    """What each line's flows are multiplied by. A plug-in's own `count` keeps its own meaning."""
    kinds = [kind for kind in type(lines[0]).__mro__ if kind is not Product]
    if any("count" in inspect.get_annotations(kind) for kind in kinds):
        return np.ones(len(lines))
    return np.array([line.count for line in lines])


class Priced(NamedTuple):
    """Some consecutive lines of a portfolio, on one block."""

    values: Array  # [line, present value and then each control, scenario]
    flows: Array  # [paid or discounted, payment time], summed over lines and scenarios


class Pricer:
    times: Array  # the payment times of all lines
    means: Array  # [line, control]

    def price(self, paths: Paths) -> Iterator[Priced]:
        raise NotImplementedError


class OneByOne(Pricer):
    def __init__(self, lines: Sequence[Product], run: Run, model: Model, controls: bool) -> None:
        self.lines = lines
        self.controls = [line.controls(run, model) if controls else [] for line in lines]
        self.times = np.unique(np.concatenate([line.payment_times() for line in lines]))
        self.means = np.zeros((len(lines), max(map(len, self.controls))))
        for means, own in zip(self.means, self.controls, strict=True):
            means[: len(own)] = [control.mean for control in own]
        self.counts = policy_counts(lines)
        self.means *= self.counts[:, None]

    def price(self, paths: Paths) -> Iterator[Priced]:
        for line, controls, count in zip(self.lines, self.controls, self.counts, strict=True):
            times = list(line.payment_times())
            if len(self.lines) == 1:
                paid = line.cash_flows(paths)
            else:
                with within(f"model point '{line.name}'"):
                    paid = line.cash_flows(paths)
            paid = np.reshape(paid, (len(times), len(paths)))
            discounted = paid * paths.deflator(times)
            values = np.zeros((1, 1 + self.means.shape[1], len(paths)))
            values[0, 0] = discounted.sum(axis=0)
            for row, control in enumerate(controls, 1):
                values[0, row] = control.values(paths)
            flows = np.zeros((2, len(self.times)))
            for total, each in zip(flows, (paid, discounted), strict=True):
                np.add.at(total, np.searchsorted(self.times, times), each.sum(axis=1))
            yield Priced(count * values, count * flows)


@dataclass
class Deflated(Control):
    """Fixed amounts of an index, or of cash if there is no underlying, paid at given times."""

    times: Sequence[float]
    amounts: Array
    underlying: str | None
    mean: float

    @classmethod
    def of(
        cls, model: Model, times: Sequence[float], amounts: Any, underlying: str | None = None
    ) -> "Deflated":
        if underlying is None:
            prices = model.nominal.curve.discount(times)
        elif underlying == "cpi":
            prices = model.rates()["real"].curve.discount(times)
        else:
            asset = model.index(underlying)
            prices = asset.spot * np.exp(-asset.dividend_yield * np.asarray(times))
        weights = np.broadcast_to(amounts, len(times))
        return cls(times, weights, underlying, float(weights @ prices))

    def values(self, paths: Paths) -> Array:
        deflated = paths.deflator(self.times) * self.amounts[:, None]
        if self.underlying:
            deflated *= paths.price(self.underlying, self.times)
        return deflated.sum(axis=0)
