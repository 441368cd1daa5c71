"""The sums that a valuation keeps of each block of scenarios, so that no paths need be held.

`sum_block` prices a block on a worker, and `accumulate` adds the result to the totals. Sums are
arrays by name. Those that are by line are [line, series, ...], where the series are the present
value and then each control variate.

| Name | Last axis | What is summed |
|---|---|---|
| `groups` | independent group | each series; left out where it would equal `fine` |
| `fine` | small group | each series |
| `stretches` | stretch between two marks | each series |
| `hits` | none | the scenarios in which each series is not 0 |
| `flows` | payment time | [paid or discounted]: the cash flows of all the lines |
| `sum`, `squares` | one entry | the present value of all the lines, and its square |
| `paying` | one entry | the scenarios in which that is not 0 |

A line is a single product or one model point, and a draw is one scenario or one antithetic pair.
Draws are dealt in turn to the groups, whose spread gives the standard error. A mark is a number of
scenarios after which the running mean is noted. A corrected set has been adjusted to reproduce
today's prices or moments, and a balanced one has been chosen from a larger pool of scenarios.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.source import Fitted, Source
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, alternative_subsamples
from esg.statistics.control_variates import ChoiceResiduals
from esg.statistics.groups import ALIGNMENT, draw_count, group_count, group_sums, is_corrected
from esg.valuation.pricer import Pricer

# These two are judgements: more groups show the tail better, and cost memory and time in the fit.
MAX_GROUPS = 8192  # up to this many draws, each is a group of its own
MAX_SUMS = 1_000_000  # lines × groups
_MOST_MARKS = 48  # points on the chart of convergence, evenly spaced on its log scale

Sums = dict[str, Array]


@dataclass(frozen=True)
class SumsLayout:
    """How the scenarios are grouped for the sums.

    It depends on the run and the size of the book alone, so that stresses share it and their
    estimates can be subtracted.
    """

    groups: int  # the number of independent groups
    fine: int  # the number of small groups, which show the tail but may depend on each other
    marks: Integers  # the numbers of scenarios after which the running mean is noted

    @classmethod
    def of(cls, run: Run, lines: int) -> "SumsLayout":
        """Return the layout for a book with this many lines."""
        replicates = group_count(run)
        fine = min(draw_count(run), MAX_GROUPS, max(MAX_SUMS // lines, replicates))
        draws_are_independent = run.sampler == "pseudo" and not is_corrected(run)
        multiples = np.geomspace(1, max(run.scenarios / ALIGNMENT, 1), _MOST_MARKS)
        steps = multiples.astype(np.int64) * ALIGNMENT
        marks = np.union1d(steps[steps < run.scenarios], [run.scenarios])
        return cls(fine if draws_are_independent else replicates, fine, marks)


def sum_block(
    source: Source,
    corrections: Sequence[Fitted],
    pricers: Sequence[Pricer],
    sides: Sequence[str | None],
    layout: SumsLayout,
    block: range,
) -> list[Sums]:
    """Return a block's sums for each pricer, and then for the liabilities, assets and own funds.

    `corrections` has those of the whole set and then, for a corrected set, those within groups.
    `sides` has each pricer's side of the balance sheet, or None if it is on neither.
    """
    raw = source.raw(block)
    paths, *corrected_in_groups = (source.corrected(raw, fitted) for fitted in corrections)
    inner_marks = layout.marks[(layout.marks > block.start) & (layout.marks < block.stop)]
    stretch_starts = [0, *(inner_marks - block.start)]
    by_side = {"liability": np.zeros(len(block)), "asset": np.zeros(len(block))}
    results = []
    for pricer, side in zip(pricers, sides, strict=True):
        sums: Sums = {"flows": np.zeros((2, len(pricer.times)))}
        present_values = np.zeros(len(block))
        for lines, values in pricer.price(paths, sums["flows"]):
            present_values += values[:, 0].sum(axis=0)
            of_lines = {
                "hits": np.count_nonzero(values, axis=-1),
                "stretches": np.add.reduceat(values, stretch_starts, axis=-1),
                "fine": _by_group(values, paths, layout.fine),
            }
            if not corrected_in_groups and layout.groups != layout.fine:
                of_lines["groups"] = _by_group(values, paths, layout.groups)
            _set_lines(sums, of_lines, lines, pricer)
        for other_paths in corrected_in_groups:
            for lines, values in pricer.price(other_paths):
                of_lines = {"groups": _by_group(values, other_paths, layout.groups)}
                _set_lines(sums, of_lines, lines, pricer)
        if side is not None:
            by_side[side] += present_values
        results.append(sums | _plain_sums(present_values))
    liabilities, assets = by_side["liability"], by_side["asset"]
    return [*results, *map(_plain_sums, (liabilities, assets, assets - liabilities))]


def _by_group(values: Array, paths: Paths, groups: int) -> Array:
    """Return sums by group, starting with that of the block's first draw."""
    return group_sums(values, paths.run, min(groups, len(paths) // paths.run.scenarios_per_draw))


def _set_lines(sums: Sums, of_lines: Sums, lines: Integers, pricer: Pricer) -> None:
    """Put the sums of some lines among those of all the pricer's lines."""
    line_count, controls = pricer.means.shape
    for name, values in of_lines.items():
        if name not in sums:
            sums[name] = np.zeros((line_count, 1 + controls, *values.shape[2:]))
        sums[name][lines, : values.shape[1]] = values


def _plain_sums(values: Array) -> Sums:
    """Return the sums of values by scenario from which plain sampling would take its error."""
    terms = {"sum": values, "squares": values * values, "paying": values != 0}
    return {name: term.sum(keepdims=True, dtype=float) for name, term in terms.items()}


def accumulate(total: Sums, part: Sums, block: range, run: Run, layout: SumsLayout) -> None:
    """Add a block's sums to the totals, in place.

    A block has only its own groups and stretches, so they are shifted to where they belong. Its
    groups may run past the last one and on from the first.
    """
    first_draw = block.start // run.scenarios_per_draw
    first_stretch = int(np.searchsorted(layout.marks, block.start, "right"))
    places = {  # the length of the last axis, and where the block's part of it starts
        "groups": (layout.groups, first_draw % layout.groups),
        "fine": (layout.fine, first_draw % layout.fine),
        "stretches": (len(layout.marks), first_stretch),
    }
    for name, values in part.items():
        size, start = places.get(name, (values.shape[-1], 0))
        if name not in total:
            total[name] = np.zeros((*values.shape[:-1], size))
        ahead, wrapped = np.split(values, [size - start], axis=-1)
        total[name][..., start : start + ahead.shape[-1]] += ahead
        total[name][..., : wrapped.shape[-1]] += wrapped


def choice_residuals(
    source: Source, pricers: Sequence[Pricer], workers: Workers
) -> list[ChoiceResiduals | None]:
    """Return for each pricer what choosing a balanced set adds to its errors, or else None.

    This prices the book again on each of the set's alternative subsamples.
    """
    selection, run = source.choose(workers), source.run
    if selection is None:
        return [None] * len(pricers)
    task = partial(_means_on_subsample, pricers)
    by_subsample = workers.map(
        task, alternative_subsamples(source, workers), "Valuing alternative subsamples"
    )
    return [
        ChoiceResiduals(np.moveaxis(selection.residuals(np.array(means), run), 0, -1), run.pool)
        for means in zip(*by_subsample, strict=True)
    ]


def _means_on_subsample(pricers: Sequence[Pricer], subsample: Simulation) -> list[Array]:
    """Return each pricer's means [line, series] on a subsample that is corrected on its own."""
    means = [np.zeros((len(pricer.means), 1 + pricer.means.shape[1])) for pricer in pricers]
    if not any(pricer.sampled.any() for pricer in pricers):
        return means
    assert subsample.selection is not None
    # A simulation may keep its paths. Those of a copy are freed on return.
    for paths in subsample.with_selection(subsample.selection).paths():
        for pricer, mean in zip(pricers, means, strict=True):
            for lines, values in pricer.price(paths):
                mean[lines, : values.shape[1]] += values.sum(axis=-1) / subsample.run.scenarios
    return means
