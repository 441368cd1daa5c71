"""Steps a model through time, for a block of scenarios. It knows no component by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from esg.errors import InputError, within
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.numerics.random.philox import STEPS_PER_COUNTER, stream_number
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run, whole
from esg.simulation.engine.measure import bring_home
from esg.simulation.engine.observer import Observer
from esg.simulation.engine.samplers import SAMPLERS
from esg.simulation.engine.shocks import Shocks, mix
from esg.simulation.engine.stepper import Noise, Period, Stepper
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.schemes import check_scheme, steppers_of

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
    steppers: dict[str, Stepper]  # each after the exchange rates that it lives behind
    shocks: Shocks
    # For each stepper, those exchange rates with the covariances that it has with them.
    changes: dict[str, list[tuple[str, Array]]]


class Engine:
    """With a `branch`, a time, paths can share their random numbers up to then and part after."""

    def __init__(
        self, run: Run, model: Model, drifts: Drifts | None = None, branch: float | None = None
    ) -> None:
        check_scheme(run)
        self.run, self.model, self.drifts, self.branch = run, model, drifts or Drifts(), branch
        self.stages = [self._stage(Period(run, steps)) for steps in self._periods()]
        first = self.stages[0]
        self.streams = {name: stream_number(f"{name}/own") for name in first.steppers}
        # One sampler serves all stages, though a stage may use only some of its streams.
        streams = list(dict.fromkeys(s for stage in self.stages for s in stage.shocks.streams))
        self.positions = [[streams.index(s) for s in stage.shocks.streams] for stage in self.stages]
        self.sampler = SAMPLERS[run.sampler](run, np.array(streams, np.uint64))
        self.starts = {name: np.array(step.start()) for name, step in first.steppers.items()}
        self.observer = Observer(run, model, first.steppers, self.drifts)

    def _periods(self) -> list[range]:
        edges = {0, self.run.steps}
        for t in [*self.model.breaks(), *filter(None, [self.branch, self.drifts.until])]:
            if t < self.run.years:
                if (step := whole(t / self.run.step)) is None:
                    raise InputError(
                        f"parameters change at time {t:g}, which is not on the grid of "
                        f"steps_per_year = {self.run.steps_per_year:g}; change one of them"
                    )
                edges.add(step)
        return [range(start, stop) for start, stop in pairwise(sorted(edges))]

    def _stage(self, period: Period) -> _Stage:
        model, steppers, chains = self.model, {}, {}
        # Last, so that they leave the order of the correlated shocks alone.
        overlays: dict[str, Stepper] = {}
        for name, component in model.components().items():
            with within(name):
                own = steppers_of(component, period)
            if "" in own:
                steppers[name], chains[name] = own.pop(""), model.placement(name).chain
            overlays |= {f"{name}.{part}": stepper for part, stepper in own.items()}
        steppers |= overlays
        exchanges = list(dict.fromkeys(name for chain in chains.values() for name in chain))
        shocks, changes = Shocks(model, steppers, exchanges, period), {}
        for name, chain in chains.items():
            if name in self.drifts.at_home and period.inside < self.drifts.until:
                continue
            found = [(x, shocks.with_exchange[x][shocks.rows[name]]) for x in chain]
            changes[name] = [(x, c / math.sqrt(period.dt)) for x, c in found if c.any()]
        order = sorted(steppers, key=lambda name: len(chains.get(name, ())))
        return _Stage(period.steps, {name: steppers[name] for name in order}, shocks, changes)

    def simulate(
        self, block: range, draws: Integers | None = None, early: Integers | None = None
    ) -> Paths:
        """Scenarios `block`, counted from 0. With antithetics it holds whole pairs.

        `draws` are the numbers of their draws, if not the block's own, and `early` those up to
        the branch. A pair of twins is one draw.
        """
        return self.observer.paths(self.states(block, draws, early), block, draws)

    def states(
        self, block: range, draws: Integers | None = None, early: Integers | None = None
    ) -> dict[str, Array]:
        """Each stepper's state[row, date, scenario]."""
        dates, twins, buffers = self.run.periods + 1, self.run.twins, _Buffers()
        if draws is None:
            draws = np.arange(block.start // twins, block.stop // twins)
        states: dict[str, Array] = {
            name: np.empty((len(x), dates, len(block))) for name, x in self.starts.items()
        }
        for name, start in self.starts.items():
            states[name][:, 0] = start[:, None]
        for first in range(0, len(block), TILE_PATHS):
            last = first + TILE_PATHS
            saved = {name: x[:, :, first:last] for name, x in states.items()}
            some = slice(first // twins, last // twins)
            self._tile(saved, buffers, draws[some], None if early is None else early[some])
        return states

    def _tile(
        self,
        saved: Mapping[str, Array],
        buffers: "_Buffers",
        late: Integers,
        early: Integers | None,
    ) -> None:
        run, draws = self.run, None
        width, every, streams = (
            run.twins * len(late),
            run.steps_per_output,
            len(self.sampler.streams),
        )
        rows = 2 * streams + sum(len(start) for start in self.starts.values()) or 1
        depth = max(TILE_VALUES // (rows * width * STEPS_PER_COUNTER), 1) * STEPS_PER_COUNTER
        current = {name: state[:, 0] for name, state in saved.items()}
        for stage, positions in zip(self.stages, self.positions, strict=True):
            before = (stage.steps.start + 0.5) * run.step < (self.branch or 0)
            if draws is not (wanted := early if before and early is not None else late):
                draws, fill = wanted, self.sampler.normals(wanted)
                scenarios = (wanted[:, None] * run.twins + np.arange(run.twins)).ravel()
            aligned = stage.steps.start - stage.steps.start % STEPS_PER_COUNTER
            for first in range(aligned, stage.steps.stop, depth):
                steps = range(max(first, stage.steps.start), min(first + depth, stage.steps.stop))
                drawn = -((first - steps.stop) // STEPS_PER_COUNTER) * STEPS_PER_COUNTER
                normals = buffers.get(".normals", streams, drawn, len(late))
                fill(normals, first)
                if positions != list(range(len(positions))):
                    normals = normals[positions]
                shocks = buffers.get(".shocks", len(positions), len(steps), width)
                mix(shocks, normals, stage.shocks.factor, steps.start - first, run.antithetic)
                paths = {}
                for name, state in current.items():
                    paths[name] = buffers.get(name, len(state), len(steps) + 1, width)
                    paths[name][:, 0] = state
                self._advance(stage, paths, shocks, steps.start, scenarios)
                dates = slice(steps.start // every + 1, steps.stop // every + 1)
                for name, path in paths.items():
                    saved[name][:, dates] = path[:, dates.start * every - steps.start :: every]
                    current[name] = path[:, -1].copy()

    def _advance(
        self, stage: _Stage, paths: dict[str, Array], shocks: Array, step: int, scenarios: Integers
    ) -> None:
        seed = np.uint64(self.run.seed)
        for name, stepper in stage.steppers.items():
            own = shocks[stage.shocks.rows[name]]
            for exchange, covariances in stage.changes.get(name, ()):
                bring_home(own, paths[exchange][1], covariances)
            stepper.advance(paths[name], Noise(step, own, seed, self.streams[name], scenarios))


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
