"""The risk-neutral means that real-world drifts start from, as a run's scheme gives them.

A view fixes a mean, so the drift to add is the view less the mean that the paths have without it.
That must be the scheme's mean and not the equation's, or a scheme's bias would miss the view. It
comes from a formula where the two agree, and otherwise from a pilot simulation of the one index.

M is an index's martingale, and J is the variance of ln M over a step of Δ years. A short rate is
r = φ + h·X, with a known φ and the factors X. The quanto drift is what a foreign or real component
gains when it is simulated under the home measure.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.component import Component
from esg.models.indices.base import IndexModel
from esg.models.model import Model
from esg.models.moments import quanto_correlations
from esg.models.names import component_of
from esg.models.rates.base import GaussianRates
from esg.models.rates.gaussian import Deterministic
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition
from esg.scenarios.run import Run
from esg.simulation.engine.loop import TILE_PATHS, Engine
from esg.simulation.real_world.pilot import quanto_means

# These two are judgements, which trade the time of a pilot for how closely a view is met.
PILOT_TILES = 48  # of the engine's tiles of paths
SHORT_STEP = 1 / 12  # years; up to this, a Heston scheme's means are taken as the equation's


class _IndexMeans(NamedTuple):
    """The means of one index on the grid of steps, without jumps or any quanto drift."""

    log: Array  # of ln M, today and after each step
    volatility: Array  # within each step: of √(J/Δ), where J is the variance of ln M over the step


class Means:
    """The risk-neutral means of a run's paths, at the times of `grid`."""

    def __init__(self, run: Run, model: Model, grid: Array) -> None:
        self.run = run
        self.model = model
        self.grid = grid
        self._step_times = np.arange(run.steps + 1) * run.step
        # Several views can ask for the same means, and a pilot simulation is slow.
        self.factors = cache(self._factor_means)
        self._of_index = cache(self._index_means)

    def covariance(self, rates: GaussianRates) -> Array:
        """Return the covariance of the rates' factors as [time, factor, factor]."""
        if self.run.rate_scheme != "euler":
            return rates.covariance(self.grid)[:, :-1, :-1]
        dt, loadings = self.run.step, rates.loadings()
        euler = np.eye(len(loadings)) + rates.drift() * dt
        added = loadings @ rates.own_correlation() @ loadings.T * dt
        by_step = [0 * added]
        for factor in self._scale_by_step(rates):
            by_step.append(euler @ by_step[-1] @ euler.T + factor**2 * added)
        return self._on_grid(np.array(by_step))

    def integrated_rate(self, name: str) -> Array:
        """Return the mean of ∫r for the rates with this name, by time."""
        return self.model.rates()[name].integrated_shift(self.grid) + self.factors(name)[-1]

    def log_martingale(self, underlying: str) -> Array:
        """Return the mean of an underlying's ln M by time, with jumps and without quanto drift."""
        mean = np.interp(self.grid, self._step_times, self._of_index(component_of(underlying)).log)
        if jumps := self.model.index(underlying).jumps:
            mean += jumps.log_drift() * self.grid
        return mean

    def _factor_means(self, name: str) -> Array:
        """Return what the quanto drift adds to some rates' factors and to ∫h·X, as [row, time].

        It is constant within each step. Without it, X and its integral have the mean 0.
        """
        whole_model = self.model.rates()[name]
        rates = whole_model.gaussian_part()
        if rates is None:
            raise InputError(
                f"a return or inflation view needs the mean of the {name} rates, which is known "
                "only for those with a Gaussian part; give premiums"
            )
        drift, loadings = rates.system()
        size = len(drift)
        mean = np.zeros((len(whole_model.factors()) + 1, len(self.grid)))
        correlations = quanto_correlations(self.model, name)
        if not correlations:
            return mean
        if whole_model.as_gaussian() is None:
            return self._on_grid(quanto_means(self.run, self.model, name).T).T
        quanto = np.zeros((self.run.steps, size))  # what is taken off each row's drift
        for exchange, by_driver in correlations.items():
            volatility = self._of_index(exchange).volatility * self._scale_by_step(rates)
            quanto += np.outer(volatility, loadings @ by_driver)
        if self.run.rate_scheme == "euler":
            euler, by_step = np.eye(size) + drift * self.run.step, [mean[:, 0]]
            for quanto_in_step in quanto:
                by_step.append(euler @ by_step[-1] - quanto_in_step * self.run.step)
            return self._on_grid(np.array(by_step)).T
        # With the constant drift as further states, one matrix exponential moves the mean.
        system = np.block([[drift, np.eye(size)], [np.zeros((size, 2 * size))]])
        move = cache(lambda span: transition(system, 0 * system, span)[0][:size])
        steps = (self.grid[:-1] + self.grid[1:]) / 2 // self.run.step
        for i, span in enumerate(np.diff(self.grid).round(9).tolist()):
            mean[:, i + 1] = move(span) @ np.append(mean[:, i], -quanto[int(steps[i])])
        return mean

    def _scale_by_step(self, component: Component) -> Array:
        """Return the factor on a component's volatilities in each step."""
        return component.volatility_scale().by_time(self._step_times[:-1] + self.run.step / 2)

    def _on_grid(self, by_step: Array) -> Array:
        """Return values that are by step along their first axis, interpolated to the grid."""
        return np.apply_along_axis(lambda x: np.interp(self.grid, self._step_times, x), 0, by_step)

    def _index_means(self, name: str) -> _IndexMeans:
        """Return the means of the index that is the component with this name."""
        index, dt = self.model.indices_by_component()[name], self.run.step
        volatility, process = index.constant_volatility(), index.variance_process()
        scale = self._scale_by_step(index)
        if volatility is not None:
            years = index.volatility_scale().integrated_square(self._step_times)
            return _IndexMeans(-(volatility**2 * years) / 2, volatility * scale)
        # A step that was typed as 0.0833333 or 0.08333334 years counts as a month.
        if process is None or index.displaced_by() or dt > SHORT_STEP * (1 + 1e-6):
            return self._pilot_means(index)
        roots = process.mean_root(self._step_times[:-1] + dt / 2, dt)
        logs = -process.integrated_mean(self._step_times, scaled=True) / 2
        return _IndexMeans(logs, roots * scale)

    def _pilot_means(self, index: IndexModel) -> _IndexMeans:
        """Return the means from a simulation of the index alone, on random numbers of its own."""
        run = self.run.replace(outputs_per_year=self.run.steps_per_year, sampler="pseudo", seed=0)
        alone = index.model_copy(update={"jumps": None, "currency": None})
        engine = Engine(run, Model(Deterministic(curve=Curve.flat(0.0)), assets={"pilot": alone}))
        stepper, totals = engine.observer.steppers["pilot"], np.zeros((3, run.steps))
        for tile in range(PILOT_TILES):
            state = engine.states(range(tile * TILE_PATHS, (tile + 1) * TILE_PATHS))["pilot"]
            level = stepper.martingale(state)  # type: ignore[attr-defined]
            growth = level[1:] / level[:-1]
            with np.errstate(invalid="ignore"):  # a displaced index is asked for its J only
                log = np.log(growth)
            # The growth has a mean of 1, so it serves as a control variate for its log. But for a
            # log-normal index, antithetic pairs leave no noise beyond rounding for it to remove.
            by_draw = log.reshape(run.steps, -1, run.scenarios_per_draw).sum(axis=2)
            if getattr(stepper, "corrected", True) and np.ptp(by_draw, axis=1).max() > 1e-12:
                log -= growth - 1
            totals[0] += log.mean(axis=1)
            variances = state[1, 1:] / run.step
            totals[1:] += np.sqrt(variances).mean(axis=1), variances.mean(axis=1)
        logs, volatility, variance = totals / PILOT_TILES
        integrated = index.integrated_variance(self._step_times)
        if integrated is not None:  # the mean of J is known, and serves as a control variate
            known = np.diff(integrated) / run.step
            volatility = volatility * np.sqrt(known / np.maximum(variance, 1e-300))
        return _IndexMeans(np.append(0.0, np.cumsum(logs)), volatility)
