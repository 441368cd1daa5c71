"""A book on paths that branch at year 1. Every value is in money of today, and assets count as +.

What is paid or sold by year 1 is known on each outer path. The rest needs inner paths.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.capital.one_year.branching import Branches
from esg.capital.one_year.payments import YEAR_END, Payments
from esg.capital.one_year.proxy import Proxy
from esg.capital.one_year.states import States, parts_read, present_value
from esg.capital.pooling import Pooled
from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.engine.loop import TILE_PATHS
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import take
from esg.valuation.pricer import Pricer
from esg.valuation.pricing.bonds import NEAR
from esg.valuation.product import PaidOnce

MAX_PARTS = 6
_MOST_TILES = 4  # in one task
Signed = tuple[tuple[float, Pricer], ...]


def split(book: Book, run: Run, model: Model) -> tuple[Book, Book, float]:
    """The lines that are paid or sold by year 1, the others, and the last year that is needed.

    Lines that are priced together stay together, since those of a fund depend on each other. The
    exception is lines that each pay once, such as options.
    """
    early: list[Holding] = []
    late: list[Holding] = []
    last = 1.0
    for holding in book.holdings:
        ends = np.empty(len(holding.lines))
        for positions, batch in Pricer(holding.lines, run, model, False).batches:
            ends[positions] = batch.ends if isinstance(batch, PaidOnce) else batch.times[-1]
            if isinstance(line := holding.lines[0], Pooled) and batch.known is None:
                # Its last payment is sold at the date before, but the run must reach beyond it.
                ends[positions] = _date_from(run, max(line.payment_times()))
        last = max(last, float(ends.max()))
        for part, chosen in ((early, ends <= YEAR_END), (late, ends > YEAR_END)):
            if chosen.any():
                part.append(replace(holding, lines=take(holding.lines, chosen)))
    return replace(book, holdings=tuple(early)), replace(book, holdings=tuple(late)), last


def _date_from(run: Run, time: float) -> float:
    """The first output date at or after a time."""
    return float(run.times[np.searchsorted(run.times, time - NEAR)])


def _parts(book: Book, sample: Paths) -> dict[frozenset[str], list[Holding]]:
    parts: dict[frozenset[str], list[Holding]] = {}
    for holding in book.holdings:
        key = frozenset(parts_read(holding.lines, sample))
        if key not in parts and len(parts) == MAX_PARTS:
            last, shared = parts.popitem()
            key |= last
            parts.setdefault(key, []).extend(shared)
        parts.setdefault(key, []).append(holding)
    return parts


def _signed(holdings: Sequence[Holding], run: Run, model: Model) -> Signed:
    return tuple(
        (1.0 if one.side == "asset" else -1.0, Pricer(one.lines, run, model, False))
        for one in holdings
    )


def _present_value(pricers: Signed, paths: Paths) -> Array:
    total = np.zeros(len(paths))
    for sign, pricer in pricers:
        total += sign * present_value(pricer, paths)
    if not np.isfinite(total).all():
        raise InputError("the book's cash flows are not finite on some paths; check its keys")
    return total


def _from_year_one(present_values: Array, paths: Paths) -> Array:
    """The values at year 1, discounted at today's one-year rate."""
    return present_values * paths.cash(1.0) * paths.model.nominal.curve.discount(1.0)


@dataclass(frozen=True)
class Nest:
    """Its methods split their work by the run and the model alone, never by the workers."""

    branches: Branches
    payments: Payments
    early: Signed  # all else that is settled by year 1
    late: tuple[Signed, ...]  # in parts that depend on the same markets, as a hedge and its risk do
    read: Flags  # [part, state]
    states: States
    outer_block: int
    inner_block: int

    @classmethod
    def of(
        cls, whole: Book, payments: Payments, early: Book, late: Book, run: Run, model: Model
    ) -> "Nest":
        """The whole book is the fixed payments, what else is settled by year 1, and the rest."""
        branches = Branches.of(run, model)
        sample = branches.whole(np.arange(8), np.arange(8))
        states = States.of([holding.lines for holding in whole.holdings], sample)
        outer, inner = (
            min(len(Simulation(one, model).blocks()[0]), _MOST_TILES * TILE_PATHS)
            for one in (run.replace(years=years, scenarios=2**17) for years in (1, run.years))
        )
        parts = _parts(late, sample)
        read = np.array([[not name or name in key for name in states.parts] for key in parts])
        pricers = tuple(_signed(holdings, run, model) for holdings in parts.values())
        settled = _signed(early.holdings, run, model)
        return cls(branches, payments, settled, pricers, read, states, outer, inner // 2)

    def first_year(self, outer: range, workers: Workers) -> tuple[Array, Array]:
        """States [state, path], and the own funds in what is settled by year 1."""
        found = np.empty((len(self.states.parts) + 1, len(outer)))
        blocks = list(_cut(range(len(outer)), self.outer_block))
        parts = [outer[block.start : block.stop] for block in blocks]
        for block, rows in zip(blocks, workers.map(self._rows, parts, "First year"), strict=True):
            found[:, block.start : block.stop] = rows
        return found[:-1], found[-1]

    def _rows(self, outer: range) -> Array:
        draws = np.array(outer)
        paths = self.branches.first_year(draws)
        settled = self.payments.present_values(paths, draws) + _present_value(self.early, paths)
        return np.vstack([self.states(paths), _from_year_one(settled, paths)])

    def fitted(self, proxy: Proxy | None, outer: range, workers: Workers) -> Array:
        """All own funds at year 1, by the fit. No states are kept."""
        blocks = list(_cut(outer, self.outer_block))
        return np.concatenate(list(workers.map(partial(self._fitted, proxy), blocks, "First year")))

    def _fitted(self, proxy: Proxy | None, outer: range) -> Array:
        rows = self._rows(outer)
        return rows[-1] + (proxy(rows[:-1]) if proxy else 0.0)

    def later(self, inner: Integers, outer: Integers | None, workers: Workers, stage: str) -> Array:
        """[part, pair of twins]: the own funds in what runs past year 1.

        Their mean is the value at that outer draw's state; without outer draws, the value today.
        """
        parts = [
            (inner[b.start : b.stop], None if outer is None else outer[b.start : b.stop])
            for b in _cut(range(len(inner)), self.inner_block)
        ]
        return np.concatenate(list(workers.map(self._later, parts, stage)), axis=1)

    def _later(self, draws: tuple[Integers, Integers | None]) -> Array:
        paths = self.branches.whole(*draws)
        values = np.array([_present_value(part, paths) for part in self.late])
        if draws[1] is not None:
            values = _from_year_one(values, paths)
        return (values[:, ::2] + values[:, 1::2]) / 2


def _cut(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))
