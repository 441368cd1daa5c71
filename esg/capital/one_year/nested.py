"""A book on the outer and inner paths of a nested simulation.

What is paid or sold by year 1 is settled: its value is known on each outer path. The rest is
continuing, and needs inner paths. Every value is a part of own funds, with assets positive and
liabilities negative. A value at year 1 is discounted at today's one-year rate.

An outer draw numbers a real-world first year, and an inner draw an antithetic pair of risk-neutral
paths for the years after it. A holding is one product of the book, and its lines are its model
points, or itself if it has none. A `Pooled` line holds the fixed payments of many. A proxy is the
regression of the continuing products' value on the state variables at year 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from esg.capital.markets import markets_read
from esg.capital.one_year.branching import Branches
from esg.capital.one_year.payments import YEAR_END, Payments
from esg.capital.one_year.states import States, present_value
from esg.capital.pooling import Pooled
from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.engine.loop import TILE_PATHS
from esg.simulation.simulation import Simulation
from esg.statistics.regression import Proxy
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import take
from esg.valuation.exercise.training import contracts_of, fit_on_fresh_paths
from esg.valuation.pricer import Pricer
from esg.valuation.pricing.bonds import NEAR
from esg.valuation.product import PaidOnce

# The continuing products are fitted in at most this many parts. It is a judgement, since each part
# costs a search for terms of its own.
MAX_PARTS = 6
_MOST_TILES = 4  # of the engine's paths, in one task for a worker

SignedPricers = tuple[tuple[float, Pricer], ...]  # with 1 for an asset and −1 for a liability


class SplitAtYearEnd(NamedTuple):
    """A book in two, by whether a line still has anything to pay after year 1."""

    settled: Book
    continuing: Book
    last_year: float  # that the paths must reach


def split_at_year_end(book: Book, run: Run, model: Model) -> SplitAtYearEnd:
    """Return the lines that are paid or sold by year 1, and the others.

    Lines that are priced together stay together, since those of a fund depend on each other. The
    exception is lines that each pay once, such as options.
    """
    settled: list[Holding] = []
    continuing: list[Holding] = []
    last_year = 1.0
    for holding in book.holdings:
        ends = _ends(holding, run, model)
        last_year = max(last_year, float(ends.max()))
        for holdings, chosen in ((settled, ends <= YEAR_END), (continuing, ends > YEAR_END)):
            if chosen.any():
                holdings.append(replace(holding, lines=take(holding.lines, chosen)))
    return SplitAtYearEnd(
        replace(book, holdings=tuple(settled)), replace(book, holdings=tuple(continuing)), last_year
    )


def _ends(holding: Holding, run: Run, model: Model) -> Array:
    """Return the last time, in years, at which each line of a holding needs the paths."""
    first_line = holding.lines[0]
    ends = np.empty(len(holding.lines))
    for positions, batch in Pricer(holding.lines, run, model, controls=False).batches:
        if isinstance(first_line, Pooled) and batch.known is None:
            # Its last payment is sold at the date before, but the run must reach beyond it.
            last_payment = max(first_line.payment_times())
            ends[positions] = run.times[np.searchsorted(run.times, last_payment - NEAR)]
        elif isinstance(batch, PaidOnce):
            ends[positions] = batch.ends
        else:
            ends[positions] = batch.times[-1]
    return ends


@dataclass(frozen=True)
class NestedBook:
    """The values of a book on outer draws and on inner ones.

    The work is cut into blocks by the run and the model alone, so that the results do not depend on
    the number of workers.
    """

    branches: Branches
    payments: Payments
    settled: SignedPricers  # all that is settled by year 1, apart from the fixed payments
    continuing: tuple[SignedPricers, ...]  # in parts that each depend on the same markets
    reads: Flags  # [part, state variable]: whether the part may depend on that variable
    states: States
    outer_block: int  # draws in a task
    inner_block: int  # likewise; each is an antithetic pair of paths

    @classmethod
    def of(
        cls,
        book: Book,
        payments: Payments,
        split: SplitAtYearEnd,
        run: Run,
        model: Model,
        workers: Workers,
    ) -> "NestedBook":
        """Prepare a book, which consists of the fixed `payments` and the two halves of `split`."""
        branches = Branches.of(run, model)
        sample = branches.whole(np.arange(8), np.arange(8))
        outer_block = _block_size(run.replace(years=1), model)
        inner_block = _block_size(run, model) // 2
        parts = _parts_by_markets(split.continuing, sample)
        settled = _pricers(split.settled.holdings, run, model)
        continuing = tuple(_pricers(holdings, run, model) for holdings in parts.values())
        lasting = [pricer for part in continuing for _, pricer in part]
        # Holders exercise as they would for the value today, in the real-world year too.
        contracts = contracts_of([*(pricer for _, pricer in settled), *lasting])
        fit_on_fresh_paths(contracts, run, model, workers)
        states = States.of([holding.lines for holding in book.holdings], lasting, sample)
        # A memory belongs to no market, and any part may depend on it.
        reads = [[not market or market in read for market in states.markets] for read in parts]
        return cls(
            branches,
            payments,
            settled=settled,
            continuing=continuing,
            reads=np.array(reads),
            states=states,
            outer_block=outer_block,
            inner_block=inner_block,
        )

    def first_year(self, outer: range, workers: Workers) -> tuple[Array, Array]:
        """Return the states by [variable, outer draw], and the settled own funds by outer draw."""
        rows = np.empty((len(self.states.markets) + 1, len(outer)))
        blocks = _blocks(len(outer), self.outer_block)
        results = workers.map(self._first_year, [outer[block] for block in blocks], "First year")
        for block, block_rows in zip(blocks, results, strict=True):
            rows[:, block] = block_rows
        return rows[:-1], rows[-1]

    def _first_year(self, outer: range) -> Array:
        """Return a row for each state variable, and a last one with the settled own funds."""
        draws = np.array(outer)
        paths = self.branches.first_year(draws)
        settled = self.payments.present_values(paths, draws) + _present_value(self.settled, paths)
        return np.vstack([self.states(paths), _as_of_year_end(settled, paths)])

    def own_funds(self, proxy: Proxy | None, outer: range, workers: Workers) -> Array:
        """Return all own funds at year 1 by outer draw, with `proxy` for the continuing products.

        No states are kept, so this serves for millions of draws.
        """
        blocks = [outer[block] for block in _blocks(len(outer), self.outer_block)]
        task = partial(self._own_funds, proxy)
        return np.concatenate(list(workers.map(task, blocks, "First year")))

    def _own_funds(self, proxy: Proxy | None, outer: range) -> Array:
        rows = self._first_year(outer)
        return rows[-1] + (proxy(rows[:-1]) if proxy else 0.0)

    def inner_values(
        self, inner: Integers, outer: Integers | None, workers: Workers, stage: str
    ) -> Array:
        """Return the continuing products' discounted cash flows, by [part, inner draw].

        Each is the mean of an antithetic pair. Its expectation is the value at the state of its
        outer draw, or without outer draws, the value today. `stage` labels the progress bar.
        """
        tasks = [
            (inner[block], None if outer is None else outer[block])
            for block in _blocks(len(inner), self.inner_block)
        ]
        return np.concatenate(list(workers.map(self._inner_values, tasks, stage)), axis=1)

    def _inner_values(self, draws: tuple[Integers, Integers | None]) -> Array:
        """Return `inner_values` for one block of inner draws and their outer ones."""
        inner, outer = draws
        paths = self.branches.whole(inner, outer)
        values = np.array([_present_value(part, paths) for part in self.continuing])
        if outer is not None:
            values = _as_of_year_end(values, paths)
        return (values[:, ::2] + values[:, 1::2]) / 2


def _parts_by_markets(book: Book, sample: Paths) -> dict[frozenset[str], list[Holding]]:
    """Return the holdings grouped by the markets that they depend on.

    A hedge and its risk then share a fit, where their noise cancels. Holdings that would make more
    than `MAX_PARTS` groups join the last one.
    """
    parts: dict[frozenset[str], list[Holding]] = {}
    for holding in book.holdings:
        markets = frozenset(markets_read(holding.lines, sample))
        if markets not in parts and len(parts) == MAX_PARTS:
            last_markets, last_holdings = parts.popitem()
            markets |= last_markets
            parts.setdefault(markets, []).extend(last_holdings)
        parts.setdefault(markets, []).append(holding)
    return parts


def _pricers(holdings: Sequence[Holding], run: Run, model: Model) -> SignedPricers:
    return tuple(
        (1.0 if holding.side == "asset" else -1.0, Pricer(holding.lines, run, model, False))
        for holding in holdings
    )


def _present_value(pricers: SignedPricers, paths: Paths) -> Array:
    """Return the deflated cash flows of the assets less those of the liabilities, by path."""
    total = np.zeros(len(paths))
    for sign, pricer in pricers:
        total += sign * present_value(pricer, paths)
    if not np.isfinite(total).all():
        raise InputError("the book's cash flows are not finite on some paths; check its keys")
    return total


def _as_of_year_end(present_values: Array, paths: Paths) -> Array:
    """Return deflated values rolled up in cash to year 1, and discounted at today's rate.

    Rolling up removes the first year's deflator, which is 1 over cash on an outer path.
    """
    return present_values * paths.cash(1.0) * paths.model.nominal.curve.discount(1.0)


def _block_size(run: Run, model: Model) -> int:
    """Return the paths for one task: as many as a large run of this length would take, or fewer."""
    large_run = Simulation(run.replace(scenarios=2**17), model)
    return min(len(large_run.blocks()[0]), _MOST_TILES * TILE_PATHS)


def _blocks(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]
