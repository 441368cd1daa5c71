"""Steps a model through time, for a block of scenarios. It knows no component by name.

A block is a range of scenario numbers, and is simulated a tile of paths at a time. A draw is one
set of random numbers: a scenario, or an antithetic pair. A stream is a named sequence of
independent normals, with one for each draw and step. The streams are mixed into correlated shocks,
on which each component's stepper fills its path [row, step, path].

A component lives behind an exchange rate if that rate leads from the home currency towards its own.
A price index counts as the exchange rate of goods. Each such rate adds a quanto drift to the
component's shocks, as `measure.py` describes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from esg.errors import InputError, within
from esg.models.credit.pace import with_pace_drift
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.numerics.random.philox import STEPS_PER_COUNTER, stream_number
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run, whole
from esg.simulation.engine.measure import bring_home
from esg.simulation.engine.observer import Observer
from esg.simulation.engine.samplers import SAMPLERS
from esg.simulation.engine.shocks import Shocks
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
    """A stretch of steps with constant parameters, and all that is needed to take them."""

    steps: range
    steppers: dict[str, Stepper]  # each after the exchange rates that it lives behind
    shocks: Shocks
    # For each stepper, those exchange rates with the covariances that it has with them.
    quanto: dict[str, list[tuple[str, Array]]]


class Engine:
    """Simulates any block of a run's scenarios, with values that depend on no other block.

    `drifts` make the paths real-world ones. With a `branch`, which is a time, paths can share
    their random numbers up to then and part after it, as a nested simulation needs.
    """

    def __init__(
        self, run: Run, model: Model, drifts: Drifts | None = None, branch: float | None = None
    ) -> None:
        check_scheme(run)
        self.run = run
        self.model = model
        self.drifts = drifts or Drifts()
        self.branch = branch
        self._moving = with_pace_drift(model, self.drifts.pace)
        self.stages = [self._stage(Period(run, steps)) for steps in self._periods()]
        first = self.stages[0]
        self.streams = {name: stream_number(f"{name}/own") for name in first.steppers}
        # One sampler serves all stages, though a stage may use only some of its streams.
        streams = list(dict.fromkeys(s for stage in self.stages for s in stage.shocks.streams))
        self.positions = [[streams.index(s) for s in stage.shocks.streams] for stage in self.stages]
        self.sampler = SAMPLERS[run.sampler](run, np.array(streams, np.uint64))
        self.starts = {name: np.array(step.start()) for name, step in first.steppers.items()}
        self.observer = Observer(run, model, first.steppers, self.drifts)

    @property
    def state_rows(self) -> int:
        """The number of rows in all the steppers' states together."""
        return sum(len(start) for start in self.starts.values())

    @property
    def shared_streams(self) -> list[int]:
        """The positions, among the sampler's streams, of those that an antithetic pair shares."""
        return [self.positions[0][row] for row in self.stages[0].shocks.shared]

    def _periods(self) -> list[range]:
        """Cut the steps where a parameter changes, the paths branch, or the views end."""
        edges = {0, self.run.steps}
        for t in [*self._moving.breaks(), *filter(None, [self.branch, self.drifts.until])]:
            if t >= self.run.years:
                continue
            step = whole(t / self.run.step)
            if step is None:
                raise InputError(
                    f"parameters change at time {t:g}, which is not on the grid of "
                    f"steps_per_year = {self.run.steps_per_year:g}; change one of them"
                )
            edges.add(step)
        return [range(start, stop) for start, stop in pairwise(sorted(edges))]

    def _stage(self, period: Period) -> _Stage:
        """Build the steppers of one period, their joint shocks and their quanto drifts."""
        model, steppers, chains = self._moving, {}, {}
        overlays: dict[str, Stepper] = {}
        for name, component in model.components().items():
            with within(name):
                parts = steppers_of(component, period)
            if "" in parts:
                steppers[name] = parts.pop("")
                chains[name] = model.placement(name).chain
            overlays |= {f"{name}.{part}": stepper for part, stepper in parts.items()}
        steppers |= overlays  # last, so that they leave the order of the correlated shocks alone
        exchanges = list(dict.fromkeys(name for chain in chains.values() for name in chain))
        shocks = Shocks(model, steppers, exchanges, period)
        quanto: dict[str, list[tuple[str, Array]]] = {}
        for name, chain in chains.items():
            if name in self.drifts.at_home and period.inside < self.drifts.until:
                continue  # a real-world view takes the place of the change of measure
            quanto[name] = []
            for exchange in chain:
                covariances = shocks.with_exchange[exchange][shocks.rows[name]]
                if covariances.any():
                    quanto[name].append((exchange, covariances / math.sqrt(period.dt)))
        order = sorted(steppers, key=lambda name: len(chains.get(name, ())))
        return _Stage(period.steps, {name: steppers[name] for name in order}, shocks, quanto)

    def simulate(
        self, block: range, draws: Integers | None = None, early: Integers | None = None
    ) -> Paths:
        """Return the paths of the scenarios `block`, counted from 0.

        An antithetic pair is one draw, and a block holds whole pairs. `draws` are the numbers of
        the block's draws, if they are not its own, and `early` those to use up to the branch.
        """
        return self.observer.paths(self.states(block, draws, early), block, draws)

    def states(
        self, block: range, draws: Integers | None = None, early: Integers | None = None
    ) -> dict[str, Array]:
        """Return each stepper's state [row, date, scenario]. The arguments are as in `simulate`."""
        dates, per_draw = self.run.periods + 1, self.run.scenarios_per_draw
        if draws is None:
            draws = np.arange(block.start // per_draw, block.stop // per_draw)
        states: dict[str, Array] = {}
        for name, start in self.starts.items():
            states[name] = np.empty((len(start), dates, len(block)))
            states[name][:, 0] = start[:, None]
        buffers = _Buffers()
        for first in range(0, len(block), TILE_PATHS):
            last = first + TILE_PATHS
            saved = {name: state[:, :, first:last] for name, state in states.items()}
            tile = slice(first // per_draw, last // per_draw)
            self._tile(saved, buffers, draws[tile], None if early is None else early[tile])
        return states

    def _tile(
        self,
        saved: Mapping[str, Array],
        buffers: "_Buffers",
        late: Integers,
        early: Integers | None,
    ) -> None:
        """Take one tile of paths through all the steps, and fill `saved` at the output dates.

        `late` are the numbers of the tile's draws, and `early` those before the branch, if any.
        """
        run, per_draw = self.run, self.run.scenarios_per_draw
        width, streams = per_draw * len(late), len(self.sampler.streams)
        # `depth` steps are taken at once, so that normals, shocks and states hold about TILE_VALUES
        # numbers.
        rows = max(2 * streams + self.state_rows, 1)
        depth = max(TILE_VALUES // (rows * width * STEPS_PER_COUNTER), 1) * STEPS_PER_COUNTER
        current = {name: state[:, 0] for name, state in saved.items()}
        draws = None
        for stage, positions in zip(self.stages, self.positions, strict=True):
            before_branch = (stage.steps.start + 0.5) * run.step < (self.branch or 0)
            wanted = early if before_branch and early is not None else late
            if draws is not wanted:
                draws, fill = wanted, self.sampler.normals(wanted)
                scenarios = (wanted[:, None] * per_draw + np.arange(per_draw)).ravel()
            # Normals come four steps at a time, so they are drawn from a multiple of four.
            aligned = stage.steps.start - stage.steps.start % STEPS_PER_COUNTER
            for first in range(aligned, stage.steps.stop, depth):
                steps = range(max(first, stage.steps.start), min(first + depth, stage.steps.stop))
                drawn = math.ceil((steps.stop - first) / STEPS_PER_COUNTER) * STEPS_PER_COUNTER
                normals = buffers.get(".normals", streams, drawn, len(late))
                fill(normals, first)
                if positions != list(range(len(positions))):
                    normals = normals[positions]
                shocks = buffers.get(".shocks", len(positions), len(steps), width)
                stage.shocks.fill(shocks, normals, steps.start - first, run.antithetic)
                paths = {}
                for name, state in current.items():
                    paths[name] = buffers.get(name, len(state), len(steps) + 1, width)
                    paths[name][:, 0] = state
                self._advance(stage, paths, shocks, steps.start, scenarios)
                current = self._save(saved, paths, steps)

    def _advance(
        self, stage: _Stage, paths: dict[str, Array], shocks: Array, step: int, scenarios: Integers
    ) -> None:
        """Have each stepper fill its path from `step` on, on shocks with their quanto drifts."""
        seed = np.uint64(self.run.seed)
        for name, stepper in stage.steppers.items():
            own_shocks = shocks[stage.shocks.rows[name]]
            for exchange, covariances in stage.quanto.get(name, ()):
                # Row 1 of an index's state is the variance of its log over each step.
                bring_home(own_shocks, paths[exchange][1], covariances)
            noise = Noise(step, own_shocks, seed, self.streams[name], scenarios)
            stepper.advance(paths[name], noise)

    def _save(
        self, saved: Mapping[str, Array], paths: Mapping[str, Array], steps: range
    ) -> dict[str, Array]:
        """Copy the output dates among these steps into `saved`, and return the last states."""
        every = self.run.steps_per_output
        dates = slice(steps.start // every + 1, steps.stop // every + 1)
        for name, path in paths.items():
            saved[name][:, dates] = path[:, dates.start * every - steps.start :: every]
        return {name: path[:, -1].copy() for name, path in paths.items()}


class _Buffers:
    """Contiguous scratch arrays that are reused from one stretch of steps to the next."""

    def __init__(self) -> None:
        self._memory: dict[str, Array] = {}
        self._views: dict[tuple[str, tuple[int, ...]], Array] = {}

    def get(self, name: str, *shape: int) -> Array:
        """Return the array of this name in this shape. Its values are left from its last use."""
        if (name, shape) not in self._views:
            size = math.prod(shape)
            if name not in self._memory or self._memory[name].size < size:
                memory = np.empty(size + 8)
                to_cache_line = -memory.ctypes.data % 64 // 8
                self._memory[name] = memory[to_cache_line:][:size]
            self._views[name, shape] = self._memory[name][:size].reshape(shape)
        return self._views[name, shape]
