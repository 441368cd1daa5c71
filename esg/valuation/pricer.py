"""Prices a product, or all the model points of a portfolio, on a block of paths."""

from collections.abc import Iterator, Sequence

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.assets import discount_factors
from esg.valuation.product import Basis, Product

CHUNK_VALUES = 100_000  # lines × scenarios priced at once, so that they stay in the cache


class Pricer:
    def __init__(self, lines: Sequence[Product], run: Run, model: Model, controls: bool) -> None:
        members: dict[Basis, list[int]] = {}
        for i, line in enumerate(lines):
            members.setdefault(line.priced_with(), []).append(i)
        self.batches = [
            (np.array(own), kind([lines[i] for i in own], run, model, controls))
            for (kind, _), own in members.items()
        ]
        self.times = np.unique(np.concatenate([batch.times for _, batch in self.batches]))
        # [line, control]. A line with fewer controls than others has zeros for the rest.
        self.means = np.zeros((len(lines), max(b.means.shape[1] for _, b in self.batches)))
        self.priors = np.zeros(self.means.shape)  # the coefficients where none can be fitted
        for own, batch in self.batches:
            self.means[own, : batch.means.shape[1]] = batch.means
            self.priors[own, :1] = batch.mimics and batch.means.size > 0

    def price(self, paths: Paths, flows: Array | None = None) -> Iterator[tuple[Integers, Array]]:
        """Some lines at a time, with [line, present value and then each control, scenario].

        `flows` [paid or discounted, payment time] gains the sums over lines and scenarios.
        """
        size = max(CHUNK_VALUES // len(paths), 1)
        for own, batch in self.batches:
            shared, discount = batch.read(paths), discount_factors(paths, batch.times)
            paid = np.zeros(discount.shape)
            for start in range(0, len(own), size):
                some = slice(start, start + size)
                values = np.zeros((len(own[some]), 1 + batch.means.shape[1], len(paths)))
                batch.fill(shared, discount, some, values, paid)
                yield own[some], values
            if flows is not None:
                sums = paid.sum(axis=1), (paid * discount).sum(axis=1)
                flows[:, np.searchsorted(self.times, batch.times)] += sums
