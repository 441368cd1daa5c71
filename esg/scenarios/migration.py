"""What becomes of rated bonds along a scenario, as their issuers migrate and default.

A rating stands for so many issuers that only their shares matter. In a scenario they migrate by
the model's transition rates, run on that scenario's credit clock. The survival shares and the
credit indices therefore follow from the stored clock and its pace, with no further random numbers.

The pace is the random speed of migration, and the clock is its integral over time. While the clock
moves by Δ, ratings move by the matrix exp(G Δ), where G is the generator of the transitions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from esg.errors import InputError
from esg.models.credit.jlt import Credit
from esg.models.credit.pace import PaceDrift, pace_process
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.description import Grid
from esg.scenarios.run import TYPING_TOLERANCE, Run


class ClockMoves(NamedTuple):
    """How far the credit clock moves between output dates."""

    moves: Array  # [period, scenario]
    historical_periods: int  # so many at the start migrate by the historical transition matrix


def clock_moves(
    run: Run, model: Model, clock: Array, views_until: float, drift: PaceDrift
) -> ClockMoves:
    """Return the moves of a credit clock, which is given as [date, scenario].

    Under historical migration the moves are scaled to one a year on average, so that a year's
    migration is about the published matrix. That holds throughout a real-world run, and up to the
    time `views_until` in a risk-neutral one. `drift` is the one that the pace has had.
    """
    assert model.credit is not None
    moves = np.diff(clock, axis=0)
    if not (model.real_world and model.real_world.credit):
        return ClockMoves(moves, 0)
    count = run.periods if run.real_world else run.date(views_until)
    mean = np.diff(pace_process(model.credit, drift).integrated_mean(run.times))[:count, None]
    ratio = np.divide(moves[:count], mean, out=np.ones_like(moves[:count]), where=mean > 0)
    moves[:count] = run.times[1] * ratio
    return ClockMoves(moves, count)


def survival(credit: Credit, clock: ClockMoves) -> Array:
    """Return the share of issuers not in default, as [rating today, date, scenario]."""
    start = np.zeros(clock.moves.shape[1])
    is_historical = (np.arange(len(clock.moves)) < clock.historical_periods)[:, None]
    historical_time = np.vstack([start, np.cumsum(clock.moves * is_historical, axis=0)])
    later_time = np.vstack([start, np.cumsum(clock.moves * ~is_historical, axis=0)])
    shares = credit.migrated(later_time, np.ones(len(credit.ratings)))
    if clock.historical_periods:
        shares = credit.migrated(historical_time, shares, historical=True)
    shares[:, 0] = 1.0  # to the last bit
    return shares


def credit_indices(
    credit: Credit,
    clock: ClockMoves,
    pace: Array,
    bond: Callable[[float], Array],
    *,
    term: float,
    period: float,
) -> Array:
    """Return each rating's total return index from 1, as [rating, date, scenario].

    An index buys bonds of its rating with `term` years to run. They migrate for `period` years, are
    sold at the prices of their new ratings, and the proceeds are reinvested. `bond` gives the
    risk-free bond of a term; that and the clock's `pace` are [date, scenario].
    """
    remaining = max(term - period, 0)
    at_sale = credit.survival(remaining, pace[1:])
    count = clock.historical_periods
    for periods, historical in ((slice(count), True), (slice(count, None), False)):
        moves = clock.moves[periods]
        if len(moves):
            at_sale[:, periods] = credit.migrated(moves, at_sale[:, periods], historical)
    # A rated bond is the risk-free one times `discount`; its growth is sale price over purchase.
    growth = credit.discount(at_sale) / credit.discount(credit.survival(term, pace[:-1]))
    growth *= bond(remaining)[1:] / bond(term)[:-1]
    return np.concatenate([np.ones_like(growth[:, :1]), growth.cumprod(axis=1)], axis=1)


def is_one_period(grid: Grid, term: float) -> bool:
    """Return whether a bond that is bought with this term matures at the next output date."""
    return bool(abs(term / grid.times[1] - 1) <= TYPING_TOLERANCE)


def check_index_term(run: Run, term: float) -> None:
    """Refuse a credit index whose bonds would mature before they can be reinvested."""
    if term < run.times[1] * (1 - TYPING_TOLERANCE):
        raise InputError(
            f"a credit index of {term:g} years would mature between output dates, which are "
            f"{run.times[1]:g} years apart; raise credit_terms or outputs_per_year"
        )
