"""Steps a model through time, for a block of scenarios. It knows no component by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from esg.errors import InputError, within
from esg.models.model import Model
from esg.models.rates import RateModel
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma
from esg.numerics.philox import STEPS_PER_COUNTER, stream_number
from esg.numerics.vector_maths import exponential
from esg.scenarios.engine.samplers import SAMPLERS
from esg.scenarios.engine.shocks import Shocks, mix
from esg.scenarios.engine.stepper import IndexStepper, Noise, Period, Stepper, make_stepper
from esg.scenarios.paths import Paths, index_column
from esg.scenarios.run import Run, whole
from esg.scenarios.schemes import check_scheme

# Paths and steps are taken in tiles that stay in the cache, yet keep each call to a kernel
# long beside the time that it holds the GIL. No value depends on either size.
TILE_PATHS = 1088  # not a power of two, whose rows would fight over the same cache sets
TILE_VALUES = 1_000_000

# glibc maps and unmaps every large array afresh, and the page faults cost as much as the
# simulation. Once it has seen one of 30 MB freed, it keeps smaller ones for reuse.
np.empty(30_000_000, np.uint8)


@dataclass(frozen=True)
class _Stage:
    steps: range
    steppers: dict[str, Stepper]
    shocks: Shocks


class Engine:
    def __init__(self, run: Run, model: Model) -> None:
        check_scheme(run)
        self.run, self.model = run, model
        self.stages = [self._stage(Period(run, steps)) for steps in self._periods()]
        first = self.stages[0]
        self.streams = {name: stream_number(f"{name}/own") for name in first.steppers}
        # One sampler serves all stages, though a stage may use only some of its streams.
        streams = list(dict.fromkeys(s for stage in self.stages for s in stage.shocks.streams))
        self.positions = [[streams.index(s) for s in stage.shocks.streams] for stage in self.stages]
        self.sampler = SAMPLERS[run.sampler](run, np.array(streams, np.uint64))
        self.starts = {name: np.array(step.start()) for name, step in first.steppers.items()}
        self.shifts = {
            name: rates.integrated_shift(run.times)[:, None]
            for name, rates in model.rates().items()
        }

    def _periods(self) -> list[range]:
        edges = {0, self.run.steps}
        for t in self.model.breaks():
            if t < self.run.years:
                if (step := whole(t / self.run.step)) is None:
                    raise InputError(
                        f"parameters change at time {t:g}, which is not on the grid of "
                        f"steps_per_year = {self.run.steps_per_year:g}; change one of them"
                    )
                edges.add(step)
        return [range(start, stop) for start, stop in pairwise(sorted(edges))]

    def _stage(self, period: Period) -> _Stage:
        steppers = {}
        for name, component in self.model.components().items():
            if isinstance(component, RateModel) and not component.factors():
                continue  # certain rates have no state to move
            with within(name):
                steppers[name] = make_stepper(component, period)
        for name, asset in self.model.assets.items():
            if asset.jumps:
                from esg.scenarios.schemes.jumps import JumpStepper

                steppers[f"{name}.jumps"] = JumpStepper(asset.jumps, period)
        return _Stage(period.steps, steppers, Shocks(self.model, steppers, period))

    def simulate(self, block: range) -> Paths:
        """Scenarios `block`, counted from 0. With antithetics it holds whole pairs."""
        dates, buffers = self.run.periods + 1, _Buffers()
        states = {name: np.empty((len(x), dates, len(block))) for name, x in self.starts.items()}
        for name, start in self.starts.items():
            states[name][:, 0] = start[:, None]
        for first in range(0, len(block), TILE_PATHS):
            tile = slice(first, first + TILE_PATHS)
            self._tile(block[tile], {name: x[:, :, tile] for name, x in states.items()}, buffers)
        paths = Paths(self.run, self.model, block, self._observe(states, len(block)))
        paths.check_finite()
        return paths

    def _tile(self, tile: range, saved: Mapping[str, Array], buffers: "_Buffers") -> None:
        run, width, every = self.run, len(tile), self.run.steps_per_output
        draws = range(tile.start // run.twins, tile.stop // run.twins)
        fill, streams = self.sampler.normals(draws), len(self.sampler.streams)
        rows = 2 * streams + sum(len(start) for start in self.starts.values()) or 1
        depth = max(TILE_VALUES // (rows * width * STEPS_PER_COUNTER), 1) * STEPS_PER_COUNTER
        current = {name: state[:, 0] for name, state in saved.items()}
        for stage, positions in zip(self.stages, self.positions, strict=True):
            aligned = stage.steps.start - stage.steps.start % STEPS_PER_COUNTER
            for first in range(aligned, stage.steps.stop, depth):
                steps = range(max(first, stage.steps.start), min(first + depth, stage.steps.stop))
                drawn = -((first - steps.stop) // STEPS_PER_COUNTER) * STEPS_PER_COUNTER
                normals = buffers.get(".normals", streams, drawn, len(draws))
                fill(normals, first)
                if positions != list(range(len(positions))):
                    normals = normals[positions]
                shocks = buffers.get(".shocks", len(positions), len(steps), width)
                mix(shocks, normals, stage.shocks.factor, steps.start - first, run.antithetic)
                paths = {}
                for name, state in current.items():
                    paths[name] = buffers.get(name, len(state), len(steps) + 1, width)
                    paths[name][:, 0] = state
                self._advance(stage, paths, shocks, steps.start, tile.start)
                dates = slice(steps.start // every + 1, steps.stop // every + 1)
                for name, path in paths.items():
                    saved[name][:, dates] = path[:, dates.start * every - steps.start :: every]
                    current[name] = path[:, -1].copy()

    def _advance(
        self, stage: _Stage, paths: dict[str, Array], shocks: Array, step: int, scenario: int
    ) -> None:
        # In reverse, since the real rates need the variance that inflation had in each step.
        for name, stepper in reversed(stage.steppers.items()):
            rows = stage.shocks.rows[name]
            if name == "real" and self.model.inflation:
                covariances = stage.shocks.with_inflation[rows] / math.sqrt(self.run.step)
                _add_real_drift(shocks[rows], paths["inflation"][1], covariances)
            noise = Noise(
                step, shocks[rows], np.uint64(self.run.seed), self.streams[name], scenario
            )
            stepper.advance(paths[name], noise)

    def _observe(self, states: Mapping[str, Array], width: int) -> dict[str, Array]:
        """The columns that all others follow from."""
        values, integrals = {}, dict(self.shifts)
        for name, rates in self.model.rates().items():
            if name in states:
                integrals[name] = states[name][-1] + self.shifts[name]
                for factor, state in zip(rates.factors(), states[name], strict=False):
                    values[f"{name}_{factor}"] = state.copy()
        deflator = exponential(-integrals["nominal"])
        values["deflator"] = deflator if "nominal" in states else deflator.repeat(width, axis=1)
        with np.errstate(all="ignore"):  # an overflow is reported by name afterwards
            for column, index in self.model.indices().items():
                name = "inflation" if column == "cpi" else column
                stepper = cast(IndexStepper, self.stages[0].steppers[name])
                if index.jumps:
                    states[name][0] += states[f"{name}.jumps"][0]
                level = stepper.martingale(states[name])
                if column == "cpi":
                    values["cpi"] = level * exponential(integrals["nominal"] - integrals["real"])
                else:
                    values[index_column(name)] = level * (index.spot / deflator)
                factors = stepper.factors(states[name])
                for factor, state in zip(index.factors(), factors, strict=True):
                    # A view would keep the whole state alive.
                    values[f"{column}_{factor}"] = np.require(state, requirements="O")
        return values


class _Buffers:
    """Contiguous scratch arrays that are reused from one stretch of steps to the next."""

    def __init__(self) -> None:
        self._memory: dict[str, Array] = {}
        self._views: dict[tuple[str, tuple[int, ...]], Array] = {}

    def get(self, name: str, *shape: int) -> Array:
        if (name, shape) not in self._views:
            size = math.prod(shape)
            if name not in self._memory or self._memory[name].size < size:
                memory = np.empty(size + 8)
                self._memory[name] = memory[-memory.ctypes.data % 64 // 8 :][:size]  # aligned
            self._views[name, shape] = self._memory[name][:size].reshape(shape)
        return self._views[name, shape]


@kernel
def _add_real_drift(shocks: Array, variances: Array, covariances: Array) -> None:
    """Real rates seen from the nominal measure: each shock loses √(J/Δ) · Cov(shock, ΔW_I)."""
    deviation = np.empty(shocks.shape[2])
    for k in range(shocks.shape[1]):
        variance = variances[k + 1]
        for i in range(deviation.size):
            deviation[i] = math.sqrt(variance[i])
        for row in range(shocks.shape[0]):
            shock, weight = shocks[row, k], -covariances[row]
            if weight != 0.0:
                for i in range(deviation.size):
                    shock[i] = fma(weight, deviation[i], shock[i])
