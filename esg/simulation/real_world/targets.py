"""Solves for the drifts that meet a model's real-world views.

The pricing model stays as it is. Rate factors gain a known path m(t), their integral gains that of
m, and the log of an index gains a known amount. So the targets hold at any step, bonds stay free
of arbitrage, and both measures share their random numbers.

A view is a real-world mean that the user states: of a zero rate, an asset's return or premium, or
inflation. A short rate is r = φ + h·X, with a known φ and the factors X, and a bond of the term τ
is worth exp(a − b·X). In the code, a is `levels` and b is `durations`.
"""

import math
from collections.abc import Mapping, Sequence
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
_TIME_DECIMALS = 9  # times that agree to so many decimals of a year are one point of the grid
# Past this condition number, solving for two terms would keep fewer than 4 of a double's 16 digits.
_SINGULAR = 1e12


def solve(run: Run, model: Model, until: float = math.inf) -> Drifts:
    """Return the drifts that meet the model's views at the run's output dates.

    Past `until`, which must be an output date, every drift is the risk-neutral one again.
    """
    views = model.real_world or Views()
    grid = _grid(run, views)
    means = Means(run, model, grid)
    with within("[real_world]"):
        rate_paths = {}
        for name, targets in views.rate_targets().items():
            with within(name):
                rate_paths[name] = _rate_path(viewed_rates(model, name), name, targets, means)
        logs: dict[str, Array] = {name: premium * grid for name, premium in views.premiums.items()}
        for name, rate in views.returns.items():
            logs[name] = math.log1p(rate) * grid - _mean_log(name, means, rate_paths)
        for name, inflation in views.inflation_targets().items():
            logs[name] = _inflation_path(inflation, grid, _mean_log(name, means, rate_paths))
    dates = np.searchsorted(grid, run.times.round(_TIME_DECIMALS))
    drifts = Drifts(
        until,
        rates={name: path[:, dates] for name, path in rate_paths.items()},
        indices={name: log[dates] for name, log in logs.items()},
        at_home=frozenset(map(component_of, logs)),
    )
    return _ended(drifts, run, model) if until < run.years else drifts


def viewed_rates(model: Model, name: str) -> GaussianRates:
    """Return rates that have a view. They are Gaussian, or the model would have been refused."""
    rates = model.rates()[name].as_gaussian()
    assert rates is not None
    return rates


def mean_path(rates: GaussianRates, targets: Sequence[RateTarget], term: float, t: Array) -> Array:
    """Return the wanted mean of one term's annually compounded zero rate at the times t.

    It runs straight from today's rate through that term's targets, and then stays level.
    """
    points = [(0.0, float(rates.curve.zero_rate(term)))]
    points += [(target.time, target.rate) for target in targets if target.term == term]
    times, levels = np.transpose(points)
    return np.interp(t, times, levels)


def _grid(run: Run, views: Views) -> Array:
    """Return regular times, together with the output dates and the start of each inflation view."""
    regular = np.arange(math.ceil(run.years * POINTS_PER_YEAR)) / POINTS_PER_YEAR
    starts = [target.time for targets in views.inflation_targets().values() for target in targets]
    times = np.concatenate([regular, run.times, np.minimum(starts, run.years)])
    return np.unique(times.round(_TIME_DECIMALS))


def _rate_path(
    rates: GaussianRates, name: str, targets: Sequence[RateTarget], means: Means
) -> Array:
    """Return what to add to the factors and then to ∫h·X to meet the targets, as [row, time]."""
    grid = means.grid
    terms = np.array(sorted({target.term for target in targets}))
    levels, durations = rates.bond_coefficients(grid, terms)
    # The zero rate y = (b·X − a)/τ is normal, and the target is the mean of exp(y) − 1.
    loads = durations / terms[:, None]
    with_factors = means.covariance(rates) @ loads.T  # of y, as [time, factor, term]
    covariance = loads @ with_factors  # of y, as [time, term, term]
    wanted = np.log1p([mean_path(rates, targets, term, grid) for term in terms]).T
    # So the mean of y must be ln(1 + target) less half its variance. The gaps [time, term] are what
    # b·m/τ must add to the risk-neutral mean for that.
    gaps = wanted - np.einsum("tkk->tk", covariance) / 2 + levels / terms
    gaps -= means.factors(name)[:-1].T @ loads.T
    if np.linalg.cond(covariance[-1]) > _SINGULAR:
        raise InputError(
            "these rates move as one factor, so they cannot meet targets for two terms; keep one"
        )
    path = np.zeros((len(grid), len(rates.factors())))
    if len(terms) == len(rates.factors()):
        path[1:] = np.linalg.solve(loads, gaps[1:].T).T
    else:
        # Of the many ways to those rates this is the likeliest, and so the one with the smallest
        # price of risk.
        path[1:] = (with_factors[1:] @ np.linalg.solve(covariance[1:], gaps[1:, :, None]))[..., 0]
    short_rate = path @ rates.weights()
    trapezoids = np.diff(grid) * (short_rate[1:] + short_rate[:-1]) / 2
    return np.vstack([path.T, np.append(0.0, np.cumsum(trapezoids))])


def _mean_log(underlying: str, means: Means, rate_paths: Mapping[str, Array]) -> Array:
    """Return the mean log of an index over its spot, with the views on rates and none on itself."""
    place, total = means.model.placement(underlying), means.log_martingale(underlying)
    for sign, name in ((1, place.rates), (-1, place.pays)):
        if name:
            added = rate_paths[name][-1] if name in rate_paths else 0.0
            total = total + sign * (means.integrated_rate(name) + added)
    return total


def _inflation_path(targets: Sequence[InflationTarget], grid: Array, mean_log: Array) -> Array:
    """Return what to add to the log of a price index by each time, given its mean without a view.

    Before the first target, the price index keeps the drift that the rates give it.
    """
    just_after = grid[:-1] + 1e-8  # clear of the grid's rounding
    in_force = np.searchsorted([target.time for target in targets], just_after) - 1
    wanted = np.log1p([target.rate for target in targets])[in_force] * np.diff(grid)
    return np.append(0.0, np.cumsum((wanted - np.diff(mean_log)) * (in_force >= 0)))


def _ended(drifts: Drifts, run: Run, model: Model) -> Drifts:
    """Return the drifts with the views switched off after `drifts.until`.

    From then on the rates only revert from where the views have put them, and an index keeps what
    it has gained.
    """
    last, rates = run.date(drifts.until), {}
    for name, path in drifts.rates.items():
        moves = viewed_rates(model, name).transitions(run.times[last:] - run.times[last])[0]
        rates[name] = np.hstack([path[:, :last], (moves @ path[:, last]).T])
    dates = np.minimum(np.arange(run.periods + 1), last)
    indices = {name: log[dates] for name, log in drifts.indices.items()}
    return replace(drifts, rates=rates, indices=indices)
