"""Variable annuities in one currency and with periods of one length, ready to be projected."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation.annuities.contracts import contracts_of
from esg.valuation.annuities.controls import CONTROLS, HEDGES, size_hedges
from esg.valuation.annuities.life_annuities import LifeAnnuities
from esg.valuation.annuities.projection import HISTORY_ROWS, Market, Outputs, project
from esg.valuation.annuities.terms import AnnuityTerms
from esg.valuation.books.lines import take
from esg.valuation.pricer import CHUNK_VALUES
from esg.valuation.pricing.assets import discount_factors, price_today, spot_rate
from esg.valuation.pricing.funds import Funds

_MOST_HEDGES = 4096  # lines × periods whose hedges are sized at once: 160 kB, to stay in a cache


class Portfolio:
    """Some lines, each a single policy or a model point, on today's market.

    With `controls`, a projection also gives the hedges that serve as control variates.
    """

    def __init__(self, lines: Sequence[AnnuityTerms], model: Model, controls: bool) -> None:
        self.currency = lines[0].paid_in(model)
        self.funds = Funds.of(lines, model)
        contracts, self.decrements = contracts_of(lines)
        self.contracts = contracts
        self.times = np.arange(1, contracts["periods"].max() + 1) / self.decrements.per_year
        self.prices = price_today(model, [0.0, *self.times], self.currency)
        size = contracts["account"] + contracts["premium"] + contracts["bases"].max(axis=1)
        contracts["capital"] = contracts["count"] * size * spot_rate(model, self.currency)
        self.controls = CONTROLS if controls else 0

        self.annuities: LifeAnnuities | None = None
        self.forward_annuities = np.zeros(1)
        with_income, mortality = contracts["income_rate"] > 0, lines[0].mortality
        if with_income.any() and mortality is not None:
            starts = contracts["periods"][with_income] // self.decrements.per_year
            annuities = LifeAnnuities(take(lines, with_income), mortality, starts, self.currency)
            contracts["annuity_row"][with_income] = annuities.rows
            at_starts = price_today(model, annuities.starts, self.currency)
            self.annuities = annuities
            self.forward_annuities = annuities.prices_today(model) / at_starts

    @cached_property
    def digest(self) -> bytes:
        """A hash that two portfolios share if they give the same results on any paths."""
        per_year, deaths, charges, lapse_law = self.decrements
        arrays = [self.contracts, self.funds.shares, deaths, charges]
        if self.annuities:
            arrays.append(self.annuities.alive)
        keys = (self.currency, self.funds.held, self.controls, per_year, lapse_law)
        return hashlib.sha256(
            b"".join([repr(keys).encode(), *map(np.ndarray.tobytes, arrays)])
        ).digest()

    def read(self, paths: Paths, periods: int | None = None) -> Market:
        """Return what the lines need of a block of paths: to their end, or for some periods."""
        times = self.times[:periods]
        growth = self.funds.growth(paths, len(times), self.currency, self.decrements.per_year)
        discount = discount_factors(paths, [0.0, *times], self.currency)
        if self.annuities:
            annuities = self.annuities.values(paths, until=times[-1])
        else:
            annuities = np.zeros((1, len(paths)))
        return Market(growth, np.ascontiguousarray(discount), self.prices, annuities)

    def project(self, market: Market, chunk: slice, out: Outputs) -> None:
        """Project a chunk of the lines, for each of which `out.values` has a row."""
        contracts, shares = self.contracts[chunk], self.funds.shares[chunk]
        size = min(max(_MOST_HEDGES // len(self.times), 1), len(contracts))
        hedges = np.zeros((size, len(self.times)), HEDGES)
        for first in range(0, len(contracts), size):
            some = slice(first, first + size)
            if self.controls:
                forwards = self.forward_annuities
                size_hedges(contracts[some], self.decrements, self.prices, forwards, hedges)
            outputs = Outputs(out.values[some], out.flows, out.history)
            project(contracts[some], shares[some], hedges, self.decrements, market, outputs)

    def history(self, paths: Paths, periods: int | None = None) -> tuple[Array, Array]:
        """Return `Outputs.flows` and `Outputs.history`: to the end, or for some periods."""
        market = self.read(paths, periods)
        shape = market.growth.shape[1:]
        flows, history = np.zeros((2, *shape)), np.zeros((HISTORY_ROWS, *shape))
        self.project_all(market, flows, history)
        return flows, history

    def project_all(self, market: Market, flows: Array, history: Array) -> Array:
        """Project all the lines, and return the sum of their values [series, scenario]."""
        lines, scenarios = len(self.contracts), flows.shape[-1]
        size = max(CHUNK_VALUES // scenarios, 1)
        total = np.zeros((1 + self.controls, scenarios))
        for first in range(0, lines, size):
            values = np.empty((min(size, lines - first), *total.shape))
            self.project(market, slice(first, first + size), Outputs(values, flows, history))
            total += values.sum(axis=0)
        return total
