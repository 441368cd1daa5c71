"""What becomes of rated bonds along a path: many issuers, who migrate by the path's clock."""

from typing import TYPE_CHECKING

import numpy as np

from esg.errors import InputError
from esg.numerics.arrays import Array
from esg.scenarios.run import Run

if TYPE_CHECKING:
    from esg.scenarios.paths import Paths


def clocks(paths: "Paths") -> tuple[Array, int]:
    """How far the clock moves in each period, and the number that go at the historical pace.

    In those it is scaled to move by one a year on average, which is the published matrix.
    """
    run, model = paths.run, paths.model
    assert model.credit is not None
    moves, count = np.diff(paths.values["credit_clock"], axis=0), 0
    if model.real_world and model.real_world.credit == "historical":
        count = run.periods if run.real_world else run.date(paths.views_until)
        mean = np.diff(model.credit.as_variance().integrated_variance(run.times))[:count, None]
        ratio = np.divide(moves[:count], mean, out=np.ones_like(moves[:count]), where=mean > 0)
        moves[:count] = run.times[1] * ratio
    return moves, count


def survival(paths: "Paths") -> Array:
    """[rating today, date, scenario]."""
    credit, (moves, count) = paths.model.credit, clocks(paths)
    assert credit is not None
    historical = (np.arange(len(moves)) < count)[:, None]
    early, late = (
        np.vstack([np.zeros(len(paths)), np.cumsum(moves * during, axis=0)])
        for during in (historical, ~historical)
    )
    left = credit.migrated(late, np.ones(len(credit.ratings)))
    left = credit.migrated(early, left, historical=True) if count else left
    left[:, 0] = 1.0  # to the last bit
    return left


def is_one_period(run: Run, term: float) -> bool:
    """Tell whether a bond that is bought with this term matures at the next output date."""
    return bool(abs(term / run.times[1] - 1) <= 1e-6)


def check_index_term(run: Run, term: float) -> None:
    if term < run.times[1] * (1 - 1e-6):
        raise InputError(
            f"a credit index of {term:g} years would mature between output dates, which are "
            f"{run.times[1]:g} years apart; raise credit_terms or outputs_per_year"
        )


def indices(paths: "Paths", term: float) -> Array:
    """[rating, date, scenario]: over a period the bonds migrate, are priced, and are reinvested."""
    credit, period = paths.model.credit, float(paths.run.times[1])
    assert credit is not None
    check_index_term(paths.run, term)
    (moves, count), pace, rest = clocks(paths), paths.values["credit_pace"], max(term - period, 0)
    later = credit.survival(rest, pace[1:])
    for dates, historical in ((slice(count), True), (slice(count, None), False)):
        if len(moves[dates]):
            later[:, dates] = credit.migrated(moves[dates], later[:, dates], historical)
    growth = credit.discount(later) / credit.discount(credit.survival(term, pace[:-1]))
    growth *= paths.bond(rest)[1:] / paths.bond(term)[:-1]
    return np.concatenate([np.ones_like(growth[:, :1]), growth.cumprod(axis=1)], axis=1)
