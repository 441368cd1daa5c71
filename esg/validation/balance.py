"""The errors of a balanced set, whose paths are not independent, and what the set is worth.

A balanced set is one subsample of a larger pool. The choice could as well have given others, and
the spread of a statistic over those alternative subsamples is the error that choosing adds to the
pool's own. They are simulated from the model, so a fault in the delivered values cannot widen it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from esg.errors import noting_warnings
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, alternative_subsamples
from esg.statistics.running_moments import ChoiceError, MomentsByKey, add_to
from esg.statistics.standard_errors import error_of_residuals
from esg.validation.checks import Check, Outcome
from esg.validation.families import Family
from esg.validation.real_world.views import ViewRemover
from esg.validation.report_data import Worth

_FAMILIES_OF_MEANS = ("martingale", "uncorrected", "neutral", "target")
_FAMILIES_OF_PRICES = ("swaption", "option")


def add_choice_errors(
    source: Source,
    remove_views: ViewRemover,
    families: Sequence[Family],
    totals: Sequence[MomentsByKey],
    workers: Workers,
) -> None:
    """Give each family's totals the error of the choice from the pool. A plain set has none.

    `totals` has each family's running moments over the set, and is changed in place. The families
    that judge by standard errors measure each alternative subsample just as they measured the set.
    """
    selection = source.choose(workers)
    if selection is None:
        return
    judging = [i for i, family in enumerate(families) if family.judges]
    task = partial(_means, remove_views, [families[i] for i in judging])
    with noting_warnings(show=False):  # they would be the set's own over again
        by_subsample = list(
            workers.map(
                task, alternative_subsamples(source, workers), "Measuring alternative subsamples"
            )
        )
    for position, i in enumerate(judging):
        for key, moments in totals[i].items():
            means = np.array([by_family[position][key] for by_family in by_subsample])
            error = error_of_residuals(selection.residuals(means, source.run), axis=0)
            choice = ChoiceError(error, len(by_subsample), selection.subsamples.size)
            totals[i][key] = replace(moments, choice=choice)


def _means(
    remove_views: ViewRemover, families: Sequence[Family], subsample: Simulation
) -> list[dict[Hashable, Array]]:
    """Return each family's means over one subsample, which is corrected as the set was."""
    totals = [MomentsByKey() for _ in families]
    with np.errstate(all="ignore"):
        (fitted,) = subsample.fit(Workers())
        for raw in map(subsample.raw, subsample.blocks()):
            neutral, delivered = remove_views(raw), subsample.corrected(raw, fitted)
            add_to(totals, [family.measure(neutral, delivered) for family in families])
    return [{key: moments.mean for key, moments in total.items()} for total in totals]


def worth(outcomes: Sequence[Outcome], run: Run) -> Worth | None:
    """Return how many plain scenarios would have a balanced set's errors, or None for a plain set.

    The gain at one point of a check is (plain error / balanced error)². Each check of means or
    prices that is left to chance gives the geometric mean of its gains. The set's size is
    multiplied by the geometric mean of those, and by the least of them.
    """
    log_gains = []
    for outcome in outcomes:
        moments = outcome.check.measured
        if not (outcome.judged and moments.choice and _is_like_a_value(outcome.check)):
            continue
        plain_error, error = moments.plain_error(run), outcome.standard_error
        random = (error > 0) & (plain_error > 0)
        if random.any():
            log_gains.append(2 * np.log(plain_error[random] / error[random]).mean())
    if not log_gains:
        return None
    typical = round(run.scenarios * np.exp(np.mean(log_gains)), -1)
    least = round(run.scenarios * np.exp(min(log_gains)), -1)
    return Worth(run.pool, int(typical), int(least), len(log_gains))


def _is_like_a_value(check: Check) -> bool:
    """Tell whether a check is of what a liability model sums, unlike pooled returns or moments."""
    is_dated_mean = check.family in _FAMILIES_OF_MEANS and check.times is not None
    return is_dated_mean or check.family in _FAMILIES_OF_PRICES
