"""The sums that a valuation keeps of each block, so that no paths need be held."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.scenarios.groups import ALIGNMENT, group_count, group_sums, is_corrected
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.source import Fitted, Source
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, sisters
from esg.valuation.estimator import Choice
from esg.valuation.pricer import Pricer

MAX_GROUPS = 8192  # up to this many draws, each is a group of its own
MAX_SUMS = 1_000_000  # lines × groups
Sums = dict[str, Array]


@dataclass(frozen=True)
class Layout:
    """It depends on the run and the size of the book alone, so that stresses share it."""

    groups: int  # these are independent
    fine: int  # as many as can be kept, to show the tail; the same, if they are independent too
    marks: Integers  # the scenario counts at which the running mean is noted

    @classmethod
    def of(cls, run: Run, lines: int) -> "Layout":
        few = group_count(run)
        fine = min(run.scenarios // run.twins, MAX_GROUPS, max(MAX_SUMS // lines, few))
        steps = np.geomspace(1, max(run.scenarios / ALIGNMENT, 1), 48).astype(np.int64) * ALIGNMENT
        marks = np.union1d(steps[steps < run.scenarios], [run.scenarios])
        return cls(fine if run.sampler == "pseudo" and not is_corrected(run) else few, fine, marks)


def tally(
    source: Source,
    fits: Sequence[Fitted],
    pricers: Sequence[Pricer],
    sides: Sequence[str],
    layout: Layout,
    block: range,
) -> list[Sums]:
    """Sums for each pricer, and last those of the liabilities, the assets and own funds.

    `fits` has the whole set's corrections and then, if there are any, those within groups.
    """
    raw = source.raw(block)
    whole, *regrouped = (source.corrected(raw, fitted) for fitted in fits)
    inner = layout.marks[(layout.marks > block.start) & (layout.marks < block.stop)]
    starts = [0, *(inner - block.start)]
    results, book = [], {side: np.zeros(len(block)) for side in ("liability", "asset")}
    for pricer, side in zip(pricers, sides, strict=True):
        sums: Sums = {"flows": np.zeros((2, len(pricer.times)))}
        payoff = np.zeros(len(block))
        for lines, values in pricer.price(whole, sums["flows"]):
            payoff += values[:, 0].sum(axis=0)
            found = {
                "hits": np.count_nonzero(values, axis=-1),
                "stretches": np.add.reduceat(values, starts, axis=-1),
                "fine": _grouped(values, whole, layout.fine),
            }
            if not regrouped and layout.groups != layout.fine:
                found["groups"] = _grouped(values, whole, layout.groups)
            _place(sums, found, lines, pricer)
        for paths in regrouped:
            for lines, values in pricer.price(paths):
                _place(sums, {"groups": _grouped(values, paths, layout.groups)}, lines, pricer)
        if side in book:
            book[side] += payoff
        results.append(sums | _spread(payoff))
    return [*results, *map(_spread, (*book.values(), book["asset"] - book["liability"]))]


def choices(source: Source, pricers: Sequence[Pricer], workers: Workers) -> list[Choice | None]:
    """For each pricer, what choosing a balanced set adds to its errors."""
    selection, run = source.choose(workers), source.run
    if selection is None:
        return [None] * len(pricers)
    found = workers.map(partial(_means, pricers), sisters(source, workers), "Valuing sister sets")
    return [
        Choice(np.moveaxis(selection.deviations(np.array(means), run), 0, -1), run.pool)
        for means in zip(*found, strict=True)
    ]


def _means(pricers: Sequence[Pricer], sister: Simulation) -> list[Array]:
    """For each pricer, [line, payoff and then each control], on a set corrected on its own."""
    means = [np.zeros((len(one.means), 1 + one.means.shape[1])) for one in pricers]
    if any(pricer.sampled.any() for pricer in pricers):
        assert sister.selection is not None
        for paths in sister.with_selection(sister.selection).paths():  # a copy, to keep no paths
            for pricer, mean in zip(pricers, means, strict=True):
                for lines, values in pricer.price(paths):
                    mean[lines, : values.shape[1]] += values.sum(axis=-1) / sister.run.scenarios
    return means


def _grouped(values: Array, paths: Paths, groups: int) -> Array:
    """Entry i belongs to the group of the block's draw i; `accumulate` puts it in its place."""
    return group_sums(values, paths.run, min(groups, len(paths) // paths.run.twins))


def _place(sums: Sums, found: Sums, lines: Integers, pricer: Pricer) -> None:
    """Put some lines' sums among all, which are [line, payoff and then each control, ...]."""
    count, controls = pricer.means.shape
    for name, values in found.items():
        if name not in sums:
            sums[name] = np.zeros((count, 1 + controls, *values.shape[2:]))
        sums[name][lines, : values.shape[1]] = values


def _spread(values: Array) -> Sums:
    moments = {"sum": values, "squares": values * values, "paying": values != 0}
    return {name: x.sum(keepdims=True, dtype=float) for name, x in moments.items()}


def accumulate(total: Sums, part: Sums, block: range, run: Run, layout: Layout) -> None:
    draw, mark = block.start // run.twins, int(np.searchsorted(layout.marks, block.start, "right"))
    places = {  # the length of the last axis, and where the block's part of it starts
        "groups": (layout.groups, draw % layout.groups),
        "fine": (layout.fine, draw % layout.fine),
        "stretches": (len(layout.marks), mark),
    }
    for name, values in part.items():
        size, start = places.get(name, (values.shape[-1], 0))
        if name not in total:
            total[name] = np.zeros((*values.shape[:-1], size))
        ahead, wrapped = np.split(values, [size - start], axis=-1)
        total[name][..., start : start + ahead.shape[-1]] += ahead
        total[name][..., : wrapped.shape[-1]] += wrapped
