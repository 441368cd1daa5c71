"""Profit sharing on a moving average of swap rates: Singor (2009), section 2.2."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from esg.errors import InputError
from esg.models.model import Model
from esg.models.prices import bachelier
from esg.models.rates import GaussianRates
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import positive
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.spec import NonNegative
from esg.valuation.linear_swap import LinearAverage
from esg.valuation.product import Priced, Pricer, Product, Rate, Years, policy_counts
from esg.valuation.schedule import Schedule, last_year

_CHUNK_VALUES = 500_000


class ProfitSharing(Product):
    """Pays reserve[t] · share · max(PSR(t) − strike, 0) at the end of year t."""

    reserve: Schedule
    share: Annotated[NonNegative, Field(le=2)]
    strike: Rate
    swap_term: Years
    averaging: Years
    past_rates: tuple[Rate, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        # The first payment averages years 2 − n to 1, of which 0 and 1 come from the model.
        if len(self.past_rates) < self.averaging - 2:
            raise InputError(
                f"past_rates has {len(self.past_rates)} rates, and averaging = {self.averaging} "
                f"needs those of the last {self.averaging - 2} years; give them, oldest first"
            )
        return self

    def payment_times(self) -> Sequence[float]:
        return range(1, last_year(self.reserve) + 1)

    def reach(self) -> dict[str, float]:
        return {"nominal": last_year(self.reserve) + self.swap_term}

    @classmethod
    def pricer(cls, lines: Sequence[Self], run: Run, model: Model, controls: bool) -> Pricer:
        return _Portfolio(lines, model, controls)


@kernel
def _calls(
    out: Array,
    flows: Array,
    rates: Array,
    deflator: Array,
    which: Integers,
    strikes: Array,
    amounts: Array,
) -> None:
    """out[line, kind] = Σₜ amount · deflator · max(rates[which, kind] − strike, 0).

    Kind 0 is the true rate, whose flows are summed too, and kind 1 the control's.
    """
    paid = np.zeros(deflator.shape)
    for line in range(strikes.size):
        strike = strikes[line]
        for t in range(deflator.shape[0]):
            amount, discount, total = amounts[line, t], deflator[t], paid[t]
            if amount == 0.0:
                continue
            value, rate = out[line, 0], rates[which[line], 0, t]
            for i in range(rate.size):
                flow = amount * positive(rate[i] - strike)
                value[i] = fma(flow, discount[i], value[i])
                total[i] += flow
            if out.shape[1] > 1:
                value, rate = out[line, 1], rates[which[line], 1, t]
                for i in range(rate.size):
                    value[i] = fma(amount * positive(rate[i] - strike), discount[i], value[i])
    for t in range(deflator.shape[0]):
        for i in range(deflator.shape[1]):
            flows[0, t] += paid[t, i]
            flows[1, t] += paid[t, i] * deflator[t, i]


Basis = tuple[int, int, tuple[float, ...]]  # swap term, averaging, and the past rates that count


class _Portfolio(Pricer):
    """Model points on the same basis share one moving average, and differ in strike and reserve."""

    def __init__(self, lines: Sequence[ProfitSharing], model: Model, controls: bool) -> None:
        years = max(last_year(line.reserve) for line in lines)
        self.times = np.arange(1.0, years + 1)
        self.strikes = np.array([line.strike for line in lines])
        self.amounts = np.zeros((len(lines), years))
        bases: dict[Basis, int] = {}
        self.which = np.empty(len(lines), np.int64)
        for i, line in enumerate(lines):
            self.amounts[i, : len(line.reserve)] = np.multiply(line.reserve[:years], line.share)
            past = line.past_rates[len(line.past_rates) - max(line.averaging - 2, 0) :]
            self.which[i] = bases.setdefault((line.swap_term, line.averaging, past), len(bases))
        self.amounts *= policy_counts(lines)[:, None]
        self.bases = list(bases)
        self.linear: list[LinearAverage] = []
        self.means = np.zeros((len(lines), 0))
        rates = model.nominal
        if controls and isinstance(rates, GaussianRates) and rates.factors():
            self.linear = [LinearAverage.of(rates, years, *basis) for basis in self.bases]
            centres = np.array([average.mean for average in self.linear])[self.which]
            deviations = np.array([average.deviation for average in self.linear])[self.which]
            calls = bachelier("call", centres, self.strikes[:, None], deviations, 1.0)
            discounted = self.amounts * calls * rates.curve.discount(self.times)
            self.means = discounted.sum(axis=1, keepdims=True)

    def price(self, paths: Paths) -> Iterator[Priced]:
        deflator = paths.deflator(self.times)
        size = max(_CHUNK_VALUES // len(paths), 1)
        # Each basis is worked out once, unless they are too many to keep.
        keep = len(self.bases) * deflator.size <= 10 * _CHUNK_VALUES
        kept = np.array([self._rates(paths, b) for b in range(len(self.bases) * keep)])
        if keep:
            chunks = [slice(start, start + size) for start in range(0, len(self.which), size)]
        else:
            chunks = self._runs(size)
        for chunk in chunks:
            which = self.which[chunk]
            rates = kept if keep else self._rates(paths, which[0])[None]
            values = np.zeros((len(which), rates.shape[1], len(paths)))
            flows = np.zeros((2, len(self.times)))
            terms = (which * keep, self.strikes[chunk], self.amounts[chunk])
            _calls(values, flows, rates, deflator, *terms)
            yield Priced(values, flows)

    def _runs(self, size: int) -> list[slice]:
        """Consecutive lines on one basis, at most `size` at a time."""
        runs = groupby(range(len(self.which)), key=lambda i: (self.which[i], i // size))
        return [slice(lines[0], lines[-1] + 1) for lines in (list(run) for _, run in runs)]

    def _rates(self, paths: Paths, basis: int) -> Array:
        """[true or linearised, year, scenario]: the profit-sharing rate."""
        term, averaging, past = self.bases[basis]
        years = len(self.times)
        swaps = paths.once(("swaps", term, years), lambda: paths.swap(term, range(years + 1))[0])
        before = np.repeat(np.reshape(past, (-1, 1)), len(paths), axis=1)
        sums = np.cumsum(np.vstack([np.zeros(len(paths)), before, swaps]), axis=0)
        average = (sums[-years:] - sums[-years - averaging : -averaging]) / averaging
        return np.array([average, self.linear[basis].values(paths)] if self.linear else [average])
