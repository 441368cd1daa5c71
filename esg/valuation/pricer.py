"""Pricing a product, or all the model points of a portfolio, on blocks of paths.

A line is a single product or one model point, and a batch is the lines that are priced from one
reading of the paths. A control is a control variate: a present value whose true mean is known. A
batch that is `at_market` is priced on the market's curve, and not on that for liabilities.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import take
from esg.valuation.pricing.assets import discount_factors, exchange_rates, price_today
from esg.valuation.pricing.bonds import NEAR
from esg.valuation.pricing.market_basis import market_model, market_paths
from esg.valuation.product import Batch, Known, Product, split_into_batches

# Lines × scenarios that are priced at once: 800 kB for each series, to stay in a processor's cache.
CHUNK_VALUES = 100_000


def by_year(times: Array, flows: Array) -> Array:
    """Return cash flows [kind, time] summed into [kind, year − 1]. Year 1 includes today."""
    years = np.ceil(times - NEAR).astype(int).clip(min=1) - 1
    return np.array([np.bincount(years, row, minlength=1) for row in flows], float)


class Pricer:
    """The lines of one product, split into the batches that price them.

    With `controls`, each line has its control variates priced beside it. With `exact`, a line whose
    value needs no scenarios has it in `known`, and `price` skips that line. All values are in the
    home currency, and for each line's whole count.
    """

    batches: list[tuple[Integers, Batch]]  # each with the positions of its lines
    sampled: np.ndarray  # by line: whether `price` prices it
    known: Array  # by line: the exact value, or 0 for a sampled line
    known_flows: list[Array]  # [expected or discounted, year − 1], for each exact batch
    times: Array  # the payment times of the sampled lines, rising
    means: Array  # [line, control]: the true means; 0 where a line has fewer controls than others
    priors: Array  # [line, control]: the coefficients to use where none can be fitted

    def __init__(
        self, lines: Sequence[Product], run: Run, model: Model, controls: bool, exact: bool = False
    ) -> None:
        self.batches = []
        for positions, at_market in split_into_batches(lines, model):
            members = take(lines, positions)
            kind, _ = members[0].priced_with()
            batch = kind(members, run, market_model(model) if at_market else model, controls)
            batch.at_market = at_market
            self.batches.append((positions, batch))

        self.sampled = np.ones(len(lines), bool)
        self.known = np.zeros(len(lines))
        self.known_flows = []
        times: list[Array] = [np.zeros(0)]
        for positions, batch in self.batches:
            if exact and batch.known:
                self.sampled[positions] = False
                self.known[positions] = np.bincount(batch.known.lines, batch.known.values)
                basis = market_model(model) if batch.at_market else model
                self.known_flows.append(_yearly_flows(batch.known, basis))
            else:
                times.append(batch.times)
        self.times = np.unique(np.concatenate(times))

        most_controls = max(batch.means.shape[1] for _, batch in self.batches)
        self.means = np.zeros((len(lines), most_controls))
        self.priors = np.zeros(self.means.shape)
        for positions, batch in self.batches:
            self.means[positions, : batch.means.shape[1]] = batch.means
            if batch.mimics and batch.means.size:
                self.priors[positions, 0] = 1.0

    def price(self, paths: Paths, flows: Array | None = None) -> Iterator[tuple[Integers, Array]]:
        """Yield the positions of some lines, and [line, present value and then each control, path].

        If `flows` [paid or discounted, payment time] is given, the sums of the cash flows over
        lines and scenarios are added to it, by the time that the iterator ends.
        """
        chunk_size = max(CHUNK_VALUES // len(paths), 1)
        for positions, batch in self.batches:
            if not self.sampled[positions[0]]:
                continue
            batch_paths = market_paths(paths) if batch.at_market else paths
            shared = batch.read(batch_paths)
            discount = discount_factors(batch_paths, batch.times, batch.currency)
            paid = np.zeros(discount.shape)
            for start in range(0, len(positions), chunk_size):
                chunk = slice(start, start + chunk_size)
                values = np.zeros((len(positions[chunk]), 1 + batch.means.shape[1], len(paths)))
                batch.fill(shared, discount, chunk, values, paid)
                yield positions[chunk], values
            if flows is not None:
                paid_at_home = paid * exchange_rates(batch_paths, batch.times, batch.currency)
                sums = paid_at_home.sum(axis=1), (paid * discount).sum(axis=1)
                flows[:, np.searchsorted(self.times, batch.times)] += sums


def _yearly_flows(known: Known, model: Model) -> Array:
    """Return exactly valued payments as [expected or discounted, year − 1]."""
    expected = known.expected
    if expected is None:
        expected = known.values / price_today(model, known.times)
    return by_year(known.times, np.array([expected, known.values]))
