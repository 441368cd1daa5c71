"""Solves for the drifts that meet a model's real-world views.

The pricing model stays as it is. Rate factors gain a known path m(t), their integral gains that of
m, and the log of an index gains a known amount. So the targets hold at any step, bonds stay free
of arbitrage, and both measures share their random numbers. Deviations and spreads have modules of
their own. The first are solved before the means, which depend on them, and the second after.

A view is a real-world figure that the user states, such as the mean of a zero rate or an asset's
return. A short rate is r = φ + h·X, with a known φ and the factors X, and a bond of the term τ
is worth exp(a − b·X). In the code, a is `levels` and b is `durations`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from esg.errors import InputError, within
from esg.models.credit.pace import PaceDrift
from esg.models.model import Model
from esg.models.names import component_of
from esg.models.rates.base import RateModel
from esg.models.views import InflationTarget, RateTarget, SpreadTarget, Views, viewed_part
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.real_world.deviations import lognormal_deviation, solve_reversion
from esg.simulation.real_world.drifts import Dispersion, Drifts
from esg.simulation.real_world.means import Means
from esg.simulation.real_world.pilot import RatePilot
from esg.simulation.real_world.reversion import TIME_DECIMALS, Reversion
from esg.simulation.real_world.spreads import solve_pace

POINTS_PER_YEAR = 24  # of the grid on which m is integrated
# Past this condition number, solving for two terms would keep fewer than 4 of a double's 16 digits.
_SINGULAR = 1e12


class _RateSolution(NamedTuple):
    """What meets the targets of some rates."""

    path: Array  # to add to the factors and then to ∫h·X, as [row, time]
    reversion: Reversion | None


def solve(run: Run, model: Model, until: float = math.inf) -> Drifts:
    """Return the drifts that meet the model's views at the run's output dates.

    Past `until`, which must be an output date, every drift is the risk-neutral one again.
    """
    views = model.real_world or Views()
    # A spread's target needs the mean rate at its time, even if that is after the run's end.
    last_spread = max((target.time for target in views.spreads or ()), default=0.0)
    long_run = run
    if last_spread > run.years:
        years = math.ceil(last_spread * run.outputs_per_year) / run.outputs_per_year
        long_run = run.model_copy(update={"years": years})
    grid = _grid(long_run, views)
    means = Means(long_run, model, grid)
    with within("[real_world]"):
        solutions = {}
        for name, targets in views.rate_targets().items():
            with within(name):
                solutions[name] = _solve_rates(name, targets, means)
        logs = _index_paths(views, means, solutions)
        pace: PaceDrift = ()
        if model.credit:
            with within("spreads"):
                mean_growth = partial(_mean_growth, means, solutions.get("nominal"))
                pace = solve_pace(run, model.credit, views, mean_growth)
    dates = np.searchsorted(grid, run.times.round(TIME_DECIMALS))
    dispersions = {}
    for name, (path, reversion) in solutions.items():
        if reversion:
            in_run = reversion.ended(until) if until < run.years else reversion
            neutral_means = means.factors(name)[: len(path) - 1, dates]
            dispersions[name] = Dispersion(in_run, in_run.path_map(run.times), neutral_means)
    drifts = Drifts(
        until,
        rates={name: solution.path[:, dates] for name, solution in solutions.items()},
        indices={name: log[dates] for name, log in logs.items()},
        at_home=frozenset(map(component_of, logs)),
        pace=pace,
        dispersions=dispersions,
    )
    return _ended(drifts, run, model) if until < run.years else drifts


def mean_path(rates: RateModel, targets: Sequence[RateTarget], term: float, t: Array) -> Array:
    """Return the wanted mean of one term's annually compounded zero rate at the times t.

    It runs straight from today's rate through that term's targets, and then stays level.
    """
    points = [(0.0, float(rates.curve.zero_rate(term)))]
    points += [(target.time, target.rate) for target in targets if target.term == term]
    times, levels = np.transpose(points)
    return np.interp(t, times, levels)


def _grid(run: Run, views: Views) -> Array:
    """Return regular times, with the output dates and the times of inflation and spread views."""
    regular = np.arange(math.ceil(run.years * POINTS_PER_YEAR)) / POINTS_PER_YEAR
    starts = [target.time for targets in views.inflation_targets().values() for target in targets]
    spreads = [target.time for target in views.spreads or ()]
    times = np.concatenate([regular, run.times, np.minimum(starts, run.years), spreads])
    return np.unique(times.round(TIME_DECIMALS))


def _solve_rates(name: str, targets: Sequence[RateTarget], means: Means) -> _RateSolution:
    """Return the mean reversion that meets some rates' deviations, and the path for their means."""
    rates, grid = means.model.rates()[name], means.grid
    gaussian = viewed_part(rates)
    terms = np.array(sorted({target.term for target in targets}))
    loads = gaussian.durations(terms) / terms[:, None]
    covariance = loads @ (means.covariance(gaussian) @ loads.T)  # as [time, term, term]
    if np.linalg.cond(covariance[-1]) > _SINGULAR:
        raise InputError(
            "these rates move as one factor, so they cannot meet targets for two terms; keep one"
        )
    if means.run.rate_scheme == "euler" and any(target.deviation for target in targets):
        raise InputError("a deviation needs the exact step; remove rate_scheme = 'euler'")
    pilot = None
    if rates.has_random_variance():
        pilot = RatePilot(means.run, means.model, name, targets)
    reversion = solve_reversion(
        gaussian, targets, pilot.relative_deviation if pilot else lognormal_deviation
    )
    if reversion:
        covariance = loads @ reversion.covariance(grid) @ loads.T
    # The convexity of a zero rate y is ln E exp(y − E y), or half its variance if y is normal.
    convexity = np.einsum("tkk->tk", covariance) / 2
    if pilot:
        # Only what it adds to the Gaussian part's is smooth enough to be interpolated.
        for position, measured in enumerate(pilot.convexity(reversion).T):
            excess = measured - np.interp(pilot.times, grid, convexity[:, position])
            convexity[:, position] += np.interp(grid, pilot.times, excess)
    return _RateSolution(_rate_path(name, targets, means, convexity), reversion)


def _rate_path(name: str, targets: Sequence[RateTarget], means: Means, convexity: Array) -> Array:
    """Return what to add to the factors and then to ∫h·X to meet the targets, as [row, time]."""
    grid, rates = means.grid, viewed_part(means.model.rates()[name])
    terms = np.array(sorted({target.term for target in targets}))
    levels, durations = means.model.rates()[name].bond_coefficients(grid, terms)
    # The zero rate is y = (b·X − a)/τ, and the target is the mean of exp(y) − 1.
    all_loads = durations / terms[:, None]
    loads = all_loads[:, : len(rates.factors())]
    with_factors = means.covariance(rates) @ loads.T  # of y, as [time, factor, term]
    covariance = loads @ with_factors  # of y, as [time, term, term]
    wanted = np.log1p([mean_path(rates, targets, term, grid) for term in terms]).T
    # So the mean of y must be ln(1 + target) less its convexity. The gaps [time, term] are what
    # b·m/τ must add to the risk-neutral mean for that.
    gaps = wanted - convexity + levels / terms
    gaps -= means.factors(name)[:-1].T @ all_loads.T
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


def _mean_growth(means: Means, solution: _RateSolution | None, target: SpreadTarget) -> float:
    """Return the real-world mean of 1 + the nominal annual zero rate that a spread lies above.

    The Gaussian part stands for rates with a random variance, and today's forward rate for those
    without such a part. An error of 10 bp here moves the spread by a thousandth of itself.
    """
    time, term, nominal = target.time, target.term, means.model.nominal
    rates = nominal.gaussian_part()
    if rates is None:
        return math.exp(-np.diff(nominal.curve.log_discount([time, time + term]))[0] / term)
    position = int(np.searchsorted(means.grid, round(time, TIME_DECIMALS)))
    levels, (durations,) = rates.bond_coefficients(time, term)
    log_price, covariance = levels[0, 0], means.covariance(rates)[position]
    if solution:
        log_price -= durations @ solution.path[:-1, position]
        if solution.reversion:
            covariance = solution.reversion.covariance(np.array([time]))[0]
    return math.exp(-log_price / term + durations @ covariance @ durations / term**2 / 2)


def _index_paths(
    views: Views, means: Means, solutions: Mapping[str, _RateSolution]
) -> dict[str, Array]:
    """Return what to add to the log of each index with a view, by time."""
    grid = means.grid
    logs: dict[str, Array] = {name: premium * grid for name, premium in views.premiums.items()}
    for name, rate in views.returns.items():
        logs[name] = math.log1p(rate) * grid - _mean_log(name, means, solutions)
    for name, inflation in views.inflation_targets().items():
        logs[name] = _inflation_path(inflation, grid, _mean_log(name, means, solutions))
    return logs


def _mean_log(underlying: str, means: Means, solutions: Mapping[str, _RateSolution]) -> Array:
    """Return the mean log of an index over its spot, with the views on rates and none on itself."""
    place, total = means.model.placement(underlying), means.log_martingale(underlying)
    for sign, name in ((1, place.rates), (-1, place.pays)):
        if name:
            added = solutions[name].path[-1] if name in solutions else 0.0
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

    From then on the rates only revert from where the views have put them, an index keeps what it
    has gained, and the credit clock's pace moves as in pricing.
    """
    last, rates = run.date(drifts.until), {}
    for name, path in drifts.rates.items():
        moves = viewed_part(model.rates()[name]).transitions(run.times[last:] - run.times[last])[0]
        rates[name] = np.hstack([path[:, :last], (moves @ path[:, last]).T])
    dates = np.minimum(np.arange(run.periods + 1), last)
    indices = {name: log[dates] for name, log in drifts.indices.items()}
    pace = tuple(entry for entry in drifts.pace if entry[0] < drifts.until)
    if pace and model.credit:
        pace += ((drifts.until, model.credit.kappa, model.credit.theta),)
    return replace(drifts, rates=rates, indices=indices, pace=pace)
