"""Solves for the drifts that meet a model's real-world views.

The pricing model stays as it is. Rate factors gain a known path m(t), their integral gains that of
m, and the log of an index gains a known amount. So the targets hold at any step, bonds stay free
of arbitrage, and both measures share their random numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, within
from esg.models.model import Model
from esg.models.names import component_of
from esg.models.rates.base import GaussianRates
from esg.models.views import InflationTarget, RateTarget, Views
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.means import Means

POINTS_PER_YEAR = 24  # of the grid on which m is integrated


def solve(run: Run, model: Model, until: float = math.inf) -> Drifts:
    """Past `until`, an output date, every drift is the risk-neutral one again."""
    views, times = model.real_world or Views(), run.times
    grid = np.arange(math.ceil(run.years * POINTS_PER_YEAR)) / POINTS_PER_YEAR
    starts = [one.time for targets in views.inflation_targets().values() for one in targets]
    grid = np.unique(np.concatenate([grid, times, np.minimum(starts, run.years)]).round(9))
    dates, means = np.searchsorted(grid, times.round(9)), Means(run, model, grid)
    with within("[real_world]"):
        paths = {}
        for name, targets in views.rate_targets().items():
            with within(name):
                paths[name] = _rate_path(model, name, targets, means)

        def mean_log(underlying: str) -> Array:
            """Of the index over its spot, with the views on rates and none on itself."""
            place, total = model.placement(underlying), means.log_martingale(underlying)
            for sign, name in ((1, place.rates), (-1, place.pays)):
                if name:
                    added = paths[name][-1] if name in paths else 0.0
                    total = total + sign * (means.integrated_rate(name) + added)
            return total

        logs: dict[str, Array] = {name: premium * grid for name, premium in views.premiums.items()}
        for name, rate in views.returns.items():
            logs[name] = math.log1p(rate) * grid - mean_log(name)
        for name, inflation in views.inflation_targets().items():
            logs[name] = _inflation_path(inflation, grid, mean_log(name))
    drifts = Drifts(
        until,
        {name: path[:, dates] for name, path in paths.items()},
        {name: log[dates] for name, log in logs.items()},
        frozenset(map(component_of, logs)),
    )
    return _ended(drifts, run, model) if until < run.years else drifts


def mean_path(rates: GaussianRates, targets: Sequence[RateTarget], term: float, t: Array) -> Array:
    """A term's mean runs straight from today's rate through its targets, and then stays level."""
    own = [(target.time, target.rate) for target in targets if target.term == term]
    return np.interp(t, *np.transpose([(0.0, float(rates.curve.zero_rate(term))), *own]))


def _rate_path(model: Model, name: str, targets: Sequence[RateTarget], means: Means) -> Array:
    """[factor and then ∫h·X, time]."""
    rates, grid = model.rates()[name], means.grid
    assert isinstance(rates, GaussianRates)
    terms = np.array(sorted({target.term for target in targets}))
    levels, durations = rates.bond_coefficients(grid, terms)
    covariance = means.covariance(rates)
    # The zero rate y = (b·X − a)/τ is normal, and the target is the mean of exp(y) − 1.
    loads = durations / terms[:, None]
    between = covariance @ loads.T  # [time, factor, term]
    spread = loads @ between
    wanted = np.log1p([mean_path(rates, targets, term, grid) for term in terms]).T
    gaps = wanted - np.einsum("tkk->tk", spread) / 2 + levels / terms
    gaps -= means.factors(name)[:-1].T @ loads.T
    if np.linalg.cond(spread[-1]) > 1e12:
        raise InputError(
            "these rates move as one factor, so they cannot meet targets for two terms; keep one"
        )
    # With fewer terms than factors this is the likeliest way to those rates, and so the one with
    # the smallest price of risk. With as many it is the only one.
    path = np.zeros((len(grid), len(rates.factors())))
    if len(terms) == path.shape[1]:
        path[1:] = np.linalg.solve(loads, gaps[1:].T).T
    else:
        path[1:] = (between[1:] @ np.linalg.solve(spread[1:], gaps[1:, :, None]))[..., 0]
    short = path @ rates.weights()
    return np.vstack(
        [path.T, np.append(0.0, np.cumsum(np.diff(grid) * (short[1:] + short[:-1]) / 2))]
    )


def _inflation_path(targets: Sequence[InflationTarget], grid: Array, mean_log: Array) -> Array:
    """Before the first target, the price index keeps the drift that the rates give it."""
    which = np.searchsorted([target.time for target in targets], grid[:-1] + 1e-8) - 1
    wanted = np.log1p([target.rate for target in targets])[which] * np.diff(grid)
    return np.append(0.0, np.cumsum((wanted - np.diff(mean_log)) * (which >= 0)))


def _ended(drifts: Drifts, run: Run, model: Model) -> Drifts:
    """From then on the rates only revert from where the views have put them."""
    last, rates = run.date(drifts.until), {}
    for name, path in drifts.rates.items():
        component = model.rates()[name]
        assert isinstance(component, GaussianRates)
        moves = component.transitions(run.times[last:] - run.times[last])[0]
        rates[name] = np.hstack([path[:, :last], (moves @ path[:, last]).T])
    held = np.minimum(np.arange(run.periods + 1), last)
    return replace(drifts, rates=rates, indices={n: log[held] for n, log in drifts.indices.items()})
