"""Prices a product, or all the model points of a portfolio, on a block of paths."""

from collections.abc import Iterator, Sequence

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import take
from esg.valuation.pricing.assets import discount_factors, exchange_rates, price_today
from esg.valuation.pricing.market_basis import market_model, market_paths
from esg.valuation.product import Batch, Product, alike

CHUNK_VALUES = 100_000  # lines × scenarios priced at once, so that they stay in the cache


def by_year(times: Array, flows: Array) -> Array:
    """From [kind, time] to [kind, year 1 on]."""
    years = np.ceil(times - 1e-6).astype(int).clip(min=1) - 1
    return np.array([np.bincount(years, row, minlength=1) for row in flows], float)


class Pricer:
    def __init__(
        self, lines: Sequence[Product], run: Run, model: Model, controls: bool, exact: bool = False
    ) -> None:
        """With `exact`, a line whose value is known has it in `known`, and `price` skips it."""
        self.batches: list[tuple[Integers, Batch]] = []
        for own, at_market in alike(lines, model):
            members, basis = take(lines, own), market_model(model) if at_market else model
            batch = members[0].priced_with()[0](members, run, basis, controls)
            batch.at_market = at_market
            self.batches.append((own, batch))
        self.known, self.sampled = np.zeros(len(lines)), np.ones(len(lines), bool)
        self.known_flows: list[Array] = []  # each [expected or discounted, year]
        times: list[Array] = [np.zeros(0)]
        for own, batch in self.batches:
            if exact and (known := batch.known):
                self.known[own], self.sampled[own] = np.bincount(known.lines, known.values), False
                expected = known.expected
                if expected is None:
                    basis = market_model(model) if batch.at_market else model
                    expected = known.values / price_today(basis, known.times)
                self.known_flows.append(by_year(known.times, np.array([expected, known.values])))
            else:
                times.append(batch.times)
        self.times = np.unique(np.concatenate(times))
        # [line, control]. A line with fewer controls than others has zeros for the rest.
        self.means = np.zeros((len(lines), max(b.means.shape[1] for _, b in self.batches)))
        self.priors = np.zeros(self.means.shape)  # the coefficients where none can be fitted
        for own, batch in self.batches:
            self.means[own, : batch.means.shape[1]] = batch.means
            self.priors[own, :1] = batch.mimics and batch.means.size > 0

    def price(self, paths: Paths, flows: Array | None = None) -> Iterator[tuple[Integers, Array]]:
        """Some lines at a time, with [line, present value and then each control, scenario].

        `flows` [paid or discounted, payment time] gains the sums over lines and scenarios. All
        is in the home currency.
        """
        size = max(CHUNK_VALUES // len(paths), 1)
        for own, batch in self.batches:
            if not self.sampled[own[0]]:
                continue
            seen = market_paths(paths) if batch.at_market else paths
            shared = batch.read(seen)
            discount = discount_factors(seen, batch.times, batch.currency)
            paid = np.zeros(discount.shape)
            for start in range(0, len(own), size):
                some = slice(start, start + size)
                values = np.zeros((len(own[some]), 1 + batch.means.shape[1], len(paths)))
                batch.fill(shared, discount, some, values, paid)
                yield own[some], values
            if flows is not None:
                at_home = paid * exchange_rates(seen, batch.times, batch.currency)
                sums = at_home.sum(axis=1), (paid * discount).sum(axis=1)
                flows[:, np.searchsorted(self.times, batch.times)] += sums
