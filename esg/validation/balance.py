"""The errors of a balanced set, whose paths are not independent, and what the set is worth."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from esg.errors import noting_warnings
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, sisters
from esg.statistics.running_moments import ChoiceError, MomentsByKey, add_to
from esg.statistics.standard_errors import error_of_residuals
from esg.validation.checks import Check, Outcome
from esg.validation.family import Family
from esg.validation.real_world.views import Undo
from esg.validation.report_data import Worth

_MEANS = ("martingale", "uncorrected", "neutral", "target")
_PRICES = ("swaption", "option")


def add_choice(
    source: Source,
    undo: Undo,
    families: Sequence[Family],
    totals: Sequence[MomentsByKey],
    workers: Workers,
) -> None:
    """Give each tally the spread of its mean over the sisters.

    They are simulated from the model, so a fault in the delivered values does not widen it.
    """
    if (selection := source.choose(workers)) is None:
        return
    judging = [i for i, family in enumerate(families) if family.judges]
    task = partial(_means, undo, [families[i] for i in judging])
    with noting_warnings(show=False):  # they are the set's own over again
        found = list(workers.map(task, sisters(source, workers), "Measuring the sisters"))
    for position, i in enumerate(judging):
        for key, tally in totals[i].items():
            means = np.array([one[position][key] for one in found])
            with np.errstate(all="ignore"):
                error = error_of_residuals(selection.residuals(means, source.run), axis=0)
            totals[i][key] = replace(
                tally, choice=ChoiceError(error, len(found), selection.subsamples.size)
            )


def _means(
    undo: Undo, families: Sequence[Family], sister: Simulation
) -> list[dict[tuple[str, ...], np.ndarray]]:
    totals = [MomentsByKey() for _ in families]
    with np.errstate(all="ignore"):
        (fitted,) = sister.fit(Workers())
        for raw in map(sister.raw, sister.blocks()):
            blocks = undo(raw), sister.corrected(raw, fitted)
            add_to(totals, [family.measure(*blocks) for family in families])
    return [{key: tally.mean for key, tally in total.items()} for total in totals]


def _is_a_value(check: Check) -> bool:
    """Unlike pooled returns and moments, it is like what a liability model sums."""
    return check.family in _PRICES or (check.family in _MEANS and check.times is not None)


def worth(outcomes: Sequence[Outcome], run: Run) -> Worth | None:
    """Over the means at each date, and the options, that are left to chance."""
    gains = []
    for one in (one for one in outcomes if one.judged and _is_a_value(one.check)):
        plain = one.check.tally.plain_error(run)
        random = (one.standard_error > 0) & (plain > 0)
        if one.check.tally.choice and random.any():
            gains.append(2 * np.log(plain[random] / one.standard_error[random]).mean())
    if not gains:
        return None
    typical, least = (round(run.scenarios * np.exp(x), -1) for x in (np.mean(gains), min(gains)))
    return Worth(run.pool, int(typical), int(least), len(gains))
