"""The risk-neutral means that real-world drifts start from, as a run's scheme gives them."""

from functools import cache

import numpy as np

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.indices.base import BlackScholes, IndexModel
from esg.models.indices.heston import Heston
from esg.models.indices.mean_root import mean_root
from esg.models.model import Model
from esg.models.moments import pulls
from esg.models.rates.base import GaussianRates
from esg.models.rates.gaussian import Deterministic
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition
from esg.scenarios.run import Run
from esg.simulation.engine.loop import TILE_PATHS, Engine

PILOT_TILES = 48
SHORT_STEP = 1 / 12  # up to this, a Heston scheme's means are those of the equation


class Means:
    """Each is at the times of `grid`."""

    def __init__(self, run: Run, model: Model, grid: Array) -> None:
        self.run, self.model, self.grid = run, model, grid
        self.steps = np.arange(run.steps + 1) * run.step
        self.factors = cache(self._factors)
        self._by_step = cache(self._moments)

    def _factors(self, name: str) -> Array:
        """[factor and then ∫h·X, time]: what the change of measure makes of these rates."""
        rates = self.model.rates()[name]
        if not isinstance(rates, GaussianRates):
            raise InputError(
                f"a return or inflation view needs the mean of the {name} rates, which is known "
                "for Gaussian ones only; give premiums"
            )
        (drift, loadings), size = rates.system(), len(rates.factors()) + 1
        mean = np.zeros((size, len(self.grid)))
        if found := pulls(self.model, name):
            pull = sum(np.outer(self._by_step(x)[1], loadings @ c) for x, c in found.items())
            if self.run.rate_scheme == "euler":
                euler, stepped = np.eye(size) + drift * self.run.step, [mean[:, 0]]
                for one in np.array(pull):
                    stepped.append(euler @ stepped[-1] - one * self.run.step)
                return self._on_grid(np.array(stepped)).T
            system = np.block([[drift, np.eye(size)], [np.zeros((size, 2 * size))]])
            move = cache(lambda span: transition(system, 0 * system, span)[0][:size])
            middles = (self.grid[:-1] + self.grid[1:]) / 2 // self.run.step
            for i, span in enumerate(np.diff(self.grid).round(9).tolist()):
                mean[:, i + 1] = move(span) @ np.append(
                    mean[:, i], -np.array(pull)[int(middles[i])]
                )
        return mean

    def covariance(self, rates: GaussianRates) -> Array:
        """[time, factor, factor]."""
        if self.run.rate_scheme != "euler":
            return rates.covariance(self.grid)[:, :-1, :-1]
        dt, loadings = self.run.step, rates.loadings()
        euler = np.eye(len(loadings)) + rates.drift() * dt
        added = loadings @ rates.own_correlation() @ loadings.T * dt
        stepped = [0 * added]
        for _ in range(self.run.steps):
            stepped.append(euler @ stepped[-1] @ euler.T + added)
        return self._on_grid(np.array(stepped))

    def _on_grid(self, stepped: Array) -> Array:
        return np.apply_along_axis(lambda x: np.interp(self.grid, self.steps, x), 0, stepped)

    def integrated_rate(self, name: str) -> Array:
        return self.model.rates()[name].integrated_shift(self.grid) + self.factors(name)[-1]

    def log_martingale(self, underlying: str) -> Array:
        """Of ln M, without any change of measure."""
        index = self.model.index(underlying)
        mean = np.interp(self.grid, self.steps, self._by_step(underlying)[0])
        if jumps := index.jumps:
            mean += (jumps.intensity * jumps.mean - jumps.compensator()) * self.grid
        return mean

    def _moments(self, name: str) -> tuple[Array, Array]:
        """The mean of ln M after each step, and of the volatility √(J/Δ) within each."""
        index, dt = {**self.model.components(), **self.model.indices()}[name], self.run.step
        assert isinstance(index, IndexModel)
        if isinstance(index, BlackScholes):
            volatility = np.full(self.run.steps, index.volatility)
            return -index.integrated_variance(self.steps) / 2, volatility
        if not isinstance(index, Heston) or index.displacement or dt > SHORT_STEP * (1 + 1e-6):
            return self._simulated(index)
        roots = mean_root(index, self.steps[:-1] + dt / 2, dt)
        return -index.integrated_variance(self.steps) / 2, roots

    def _simulated(self, index: IndexModel) -> tuple[Array, Array]:
        """From a pilot of the index alone, on numbers of its own."""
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
            # The mean of the growth is 1, and taking it out leaves little noise in its log. But
            # the twins of a log-normal index leave none.
            noise = np.ptp(log.reshape(run.steps, -1, run.twins).sum(axis=2), axis=1).max()
            if getattr(stepper, "corrected", True) and noise > 1e-12:
                log -= growth - 1
            totals[0] += log.mean(axis=1)
            variances = state[1, 1:] / run.step
            totals[1:] += np.sqrt(variances).mean(axis=1), variances.mean(axis=1)
        logs, volatility, variance = totals / PILOT_TILES
        if isinstance(index, Heston):  # the mean of J is known, and serves as a control
            known = np.diff(index.integrated_variance(self.steps)) / run.step
            volatility = volatility * np.sqrt(known / np.maximum(variance, 1e-300))
        return np.append(0.0, np.cumsum(logs)), volatility
