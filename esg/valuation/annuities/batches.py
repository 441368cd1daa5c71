"""The batches that price variable annuities, and the parts `guarantees` and `fees` of their value.

A line is a single policy or one model point. The lines are projected once on each block of paths:
their batch leaves its totals with the block, where the parts find them. Lines with optimal
surrender each have a rule of exercise, and are priced by the batches of `esg.valuation.exercise`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array, Flags
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.annuities.portfolio import Portfolio
from esg.valuation.annuities.projection import CLAIMS, FEES, Market, Outputs
from esg.valuation.annuities.terms import AnnuityTerms
from esg.valuation.books.lines import labels, take
from esg.valuation.exercise.batches import PartBatch
from esg.valuation.pricing.assets import discount_factors, exchange_rates
from esg.valuation.product import Batch, Known, split_into_batches

PARTS = {"guarantees": CLAIMS, "fees": FEES}  # the row of the cash flows that each is the value of
_NO_HISTORY = np.zeros((0, 0, 0))


def are_optimal(lines: Sequence[AnnuityTerms]) -> Flags:
    """Return for each line whether it has optimal surrender."""
    return np.array([choice == "optimal" for choice in labels(lines, "surrender")])


class _Totals(NamedTuple):
    """Sums over the lines of a portfolio."""

    flows: Array  # [claims or fees, period − 1, scenario]
    hedges: Array  # [control, scenario]


class _Pass(NamedTuple):
    """A projection on a block of paths, which is made a chunk of the lines at a time."""

    paths: Paths
    market: Market
    totals: _Totals  # of the chunks so far


def _no_flows(portfolio: Portfolio, paths: Paths) -> Array:
    return np.zeros((len(PARTS), len(portfolio.times), len(paths)))


class AnnuityBatch(Batch):
    """Variable annuities without optimal surrender. Each pays its claims less its fees."""

    def __init__(
        self, lines: Sequence[AnnuityTerms], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.portfolio = Portfolio(lines, model, controls)
        self.times = self.portfolio.times
        self.means = self.portfolio.contracts["capital"][:, None].repeat(self.portfolio.controls, 1)

    @override
    def read(self, paths: Paths) -> _Pass:
        hedges = np.zeros((self.portfolio.controls, len(paths)))
        totals = _Totals(_no_flows(self.portfolio, paths), hedges)
        return _Pass(paths, self.portfolio.read(paths), totals)

    @override
    def fill(
        self, shared: _Pass, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        paths, market, totals = shared
        self.portfolio.project(market, chunk, Outputs(values, totals.flows, _NO_HISTORY))
        totals.hedges[:] += values[:, 1:].sum(axis=0)
        if chunk.stop >= len(self.means):  # the last chunk completes the totals
            paid += totals.flows[CLAIMS] - totals.flows[FEES]
            paths.once(self.portfolio.digest, lambda: totals)


def _totals(portfolio: Portfolio, paths: Paths) -> _Totals:
    """Return a portfolio's totals, which are with the paths if its batch has priced them."""

    def compute() -> _Totals:
        flows = _no_flows(portfolio, paths)
        return _Totals(flows, portfolio.project_all(portfolio.read(paths), flows, _NO_HISTORY)[1:])

    return paths.once(portfolio.digest, compute)


class StaticPartBatch(Batch):
    """One of the `PARTS` of lines without optimal surrender, paid in the home currency."""

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        (part,) = lines
        self.row = PARTS[part.part]
        self.portfolios = [
            Portfolio(take(part.lines, positions), model, controls)
            for positions, _ in split_into_batches(part.lines, model)
        ]
        self.times = np.unique(np.concatenate([portfolio.times for portfolio in self.portfolios]))
        capital = sum(portfolio.contracts["capital"].sum() for portfolio in self.portfolios)
        self.means = np.full((1, self.portfolios[0].controls), capital)

    @override
    def read(self, paths: Paths) -> Paths:
        return paths

    @override
    def fill(
        self, shared: Paths, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        for portfolio in self.portfolios:
            totals = _totals(portfolio, shared)
            flows, times, currency = totals.flows[self.row], portfolio.times, portfolio.currency
            paid[np.searchsorted(self.times, times)] += flows * exchange_rates(
                shared, times, currency
            )
            values[0, 0] += (flows * discount_factors(shared, times, currency)).sum(axis=0)
            values[0, 1:] += totals.hedges


class MixedPartBatch(PartBatch):
    """One of the `PARTS` of lines of which some have optimal surrender, and some do not.

    The controls of the others follow that of the lines with a rule of exercise.
    """

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        (part,) = lines
        is_optimal = are_optimal(part.lines)
        optimal, static = (
            part.model_copy(update={"lines": take(part.lines, chosen)})
            for chosen in (is_optimal, ~is_optimal)
        )
        super().__init__([optimal], run, model, controls)
        self.static = StaticPartBatch([static], run, model, controls)
        self.times = np.union1d(self.times, self.static.times)
        self.means = np.hstack([self.means, self.static.means])

    @override
    def fill(
        self, shared: Paths, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        super().fill(shared, discount, chunk, values, paid)
        controls, rows = self.static.means.shape[1], np.searchsorted(self.times, self.static.times)
        own_values = np.zeros((1, 1 + controls, len(shared)))
        own_paid = np.zeros((len(rows), len(shared)))
        self.static.fill(shared, discount[rows], chunk, own_values, own_paid)
        paid[rows] += own_paid
        values[0, 0] += own_values[0, 0]
        values[0, values.shape[1] - controls :] = own_values[0, 1:]


class EmptyPartBatch(Batch):
    """A part that is 0 in every scenario, such as the fees of policies that charge none."""

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.times = run.times[:1]
        self.known = Known(np.zeros(1, np.int64), self.times, np.zeros(1))

    @override
    def read(self, paths: Paths) -> None:
        return None

    @override
    def fill(self, shared: None, discount: Array, chunk: slice, values: Array, paid: Array) -> None:
        """Leave the values at 0."""
