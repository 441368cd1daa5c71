"""The book that a run's `balance_on` names, as present values that a set is balanced on.

They are the plain sums of deflated cash flows, as a user's own model would take them, without
control variates. Each product gives its total, each of its parts, and groups of its model points.
So does each side of the balance sheet, and under each stress so does the change in all of these. A
line whose value needs no scenarios gives nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn, within
from esg.io.spec import Origin
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book, Holding
from esg.valuation.exercise.training import contracts_of, fit_on_fresh_paths
from esg.valuation.intrinsic import intrinsic_values
from esg.valuation.pricer import Pricer

MOST_GROUPS = 16  # of consecutive model points in a product; more would cost time for little
# The weight of all of a product's groups together, beside 1 for its total. It is a judgement: they
# only guard against a real book whose mix of policies differs from the stand-in's.
GROUPS_WEIGHT = 0.5


def attach(simulation: Simulation, folder: Path, stresses: Sequence[Model] = ()) -> None:
    """Give a simulation the book that its run names, if any, by a path from `folder`.

    `stresses` are the models of a job's other cases, which will keep the paths that it chooses.
    """
    run = simulation.run
    if run.balance_on is None:
        return
    if run.pool == 1:
        raise InputError("balance_on needs a pool to choose from; set pool = 128")
    if run.real_world:
        raise InputError(
            "balance_on needs the deflator of a risk-neutral run; remove it from a real-world one"
        )
    simulation.stand_in = StandInBook(folder, run.balance_on, run, simulation.model, (*stresses,))


@dataclass(frozen=True)
class StandInBook:
    """A book file that is read, and checked against the run, when it is first needed."""

    folder: Path
    name: str
    run: Run
    model: Model
    stresses: tuple[Model, ...]

    @cached_property
    def book(self) -> Book:
        """The book, with each part of a product as a product of its own, after all the others."""
        with within("balance_on"):
            book = Book.read(Origin(self.folder).locate(self.name))
            parts = [
                Holding(f"{holding.name}: {part.name}", (part,), owner=holding.name)
                for holding in book.holdings
                for part in holding.parts
            ]
            intrinsic_values(book, self.run, self.model)
        products = [replace(holding, parts=()) for holding in book.holdings]
        return replace(book, holdings=(*products, *parts))

    def inputs(self) -> Mapping[str, str]:
        """Return the SHA-256 of the book file and of each file that it names."""
        return self.book.inputs

    def values(self, workers: Workers) -> "BookValues":
        """Return the present values of the book, in the base case and under each stress."""
        cases: list[tuple[Simulation, list[Pricer]]] = []
        for model in (self.model, *self.stresses):
            book = self.book.after_shock(self.model, model) if cases else self.book
            pricers = [
                Pricer(holding.lines, self.run, model, controls=False, exact=True)
                for holding in book.holdings
            ]
            fit_on_fresh_paths(contracts_of(pricers), self.run, model, workers)
            cases.append((Simulation(self.run, model), pricers))
        if not any(pricer.sampled.any() for pricer in cases[0][1]):
            warn(f"balance_on: all of {self.name} is valued without scenarios, so it adds nothing")
        sides = [_side(holding) for holding in self.book.holdings]
        return BookValues(tuple(cases), np.array(sides))


def _side(holding: Holding) -> tuple[float, float]:
    """Return how a holding counts in the liabilities and in the assets. A part is in neither."""
    is_asset = holding.side == "asset"
    return float(not is_asset and holding.owner is None), float(is_asset)


@dataclass(frozen=True)
class BookValues:
    """The series of a book: those of the base case, and then their change under each stress."""

    cases: tuple[tuple[Simulation, list[Pricer]], ...]
    sides: Array  # [holding, liabilities or assets]

    @cached_property
    def weights(self) -> Array:
        """How much each series matters: the sums, the holdings' totals, and then their groups."""
        _, pricers = self.cases[0]
        counts = [count for count in map(_group_count, pricers) if count > 1]
        groups = [np.full(count, GROUPS_WEIGHT / np.sqrt(count)) for count in counts]
        return np.tile(np.concatenate([np.ones(3 + len(pricers)), *groups]), len(self.cases))

    def __call__(self, paths: Paths) -> Array:
        """Return the values [series, scenario] on a block of the base case's pool."""
        (_, pricers), *stresses = self.cases
        base = self._series(pricers, paths)
        changes = [
            self._series(pricers, simulation.engine.simulate(paths.block)) - base
            for simulation, pricers in stresses
        ]
        values = np.vstack([base, *changes])
        if not np.isfinite(values).all():
            raise InputError("balance_on: the book's cash flows are not finite; check its keys")
        return values

    def _series(self, pricers: list[Pricer], paths: Paths) -> Array:
        """Return the series of one case, in the order of `weights`."""
        by_holding = []
        for pricer in pricers:
            groups = np.zeros((_group_count(pricer), len(paths)))
            for lines, values in pricer.price(paths):
                np.add.at(groups, lines * len(groups) // len(pricer.sampled), values[:, 0])
            by_holding.append(groups)
        totals = np.array([groups.sum(axis=0) for groups in by_holding])
        liabilities, assets = np.einsum("hs,hp->sp", self.sides, totals)
        split = [groups for groups in by_holding if len(groups) > 1]
        return np.vstack([liabilities, assets, assets - liabilities, totals, *split])


def _group_count(pricer: Pricer) -> int:
    return min(len(pricer.sampled), MOST_GROUPS) if pricer.sampled.any() else 1
