"""A run and its model: scenarios that are simulated when they are asked for.

A block is a range of scenarios that is simulated as one task. Its raw paths come straight from the
engine. A corrected set then applies moment matching or the empirical martingale correction, whose
factors `fit` finds over the whole set. A balanced set is chosen from a pool of `run.pool` times as
many scenarios, and its `Selection` has the numbers of the draws that were kept, each a scenario or
an antithetic pair.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typing_extensions import override

from esg.errors import InputError, warn, within
from esg.io.files import PathLike, sha256
from esg.io.spec import Origin
from esg.io.toml import read_toml
from esg.models.model import Model
from esg.models.names import split
from esg.models.rates.random_variance import warn_of_limits
from esg.scenarios.columns import base_columns, value_columns
from esg.scenarios.migration import check_index_term
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.selection import Selection
from esg.scenarios.source import Fitted, Source
from esg.scenarios.workers import Workers
from esg.simulation.engine.loop import TILE_PATHS, Engine
from esg.simulation.real_world.premiums import announce_views
from esg.simulation.real_world.targets import solve
from esg.statistics.groups import ALIGNMENT, is_corrected
from esg.version import __version__

if TYPE_CHECKING:
    from esg.simulation.balancing.stand_in import StandIn

BLOCK_VALUES = 3_200_000  # a block's columns take some 25 MB
MAX_SCENARIO_VALUES = 500_000  # dates × columns; the smallest block then takes 256 MB
KEPT_VALUES = 24_000_000  # a corrected set this small is simulated once and kept


class Simulation(Source):
    """The scenarios of a run and a model, simulated block by block as they are asked for.

    Making one checks the run against the model, so bad input shows before any work. `inputs` are
    the hashes of the files behind them. With a `selection`, a balanced set keeps those paths, as a
    stress keeps its base's.
    """

    stand_in: "StandIn | None" = None  # the book of `run.balance_on`, which a higher layer gives

    def __init__(
        self,
        run: Run,
        model: Model,
        inputs: Mapping[str, str] | None = None,
        selection: Selection | None = None,
    ) -> None:
        """Check the run's size, solve any real-world views, and build the engine."""
        self.run = run
        self.model = model
        self.selection = selection
        self._inherits = selection is not None
        self.inputs = Origin.merged(inputs or {}, model.inputs)
        self._width = (run.periods + 1) * (len(value_columns(run, model)) + 2)
        if self._width > MAX_SCENARIO_VALUES:
            raise InputError(
                f"one scenario has {self._width:,} values, past the limit of "
                f"{MAX_SCENARIO_VALUES:,}; lower outputs_per_year, or ask for fewer terms"
            )
        if model.credit and run.credit_terms:
            check_index_term(run, min(run.credit_terms))
        self.engine = Engine(run, model, solve(run, model) if run.real_world else None)
        size = run.scenarios * (run.periods + 1) * len(base_columns(model, run))
        self._keeps = is_corrected(run) and size <= KEPT_VALUES
        self._kept: dict[range, Paths] = {}
        self._fits: dict[int, Fitted] = {}

    @classmethod
    def read(cls, path: PathLike, given: Model | None = None, /, **changes: Any) -> "Simulation":
        """Read a run file and its model, unless that is `given`. Keywords replace its keys."""
        file = Path(path)
        keys = read_toml(file)
        with within(file):
            if "nominal" in keys:
                raise InputError("this is a model file; give the run file that names it")
            run = Run.parse({**keys, **changes})
            if given:
                return cls(run, given, {file.name: sha256(file)})
            if not run.model:
                raise InputError("model is missing; set it to the path of a model file")
            with within("model"):
                model_file = Origin(file.parent).locate(run.model)
        model = Model.read(model_file)
        with within(file):
            return cls(run, model, {file.name: sha256(file)})

    @classmethod
    def parse(cls, model: Mapping[str, Any], /, **run: Any) -> "Simulation":
        """Make one from the tables of a model file and the keys of a run file."""
        return cls(Run.parse(run), Model.parse(model))

    def description(self) -> dict[str, Any]:
        """Return the run and the model as plain data, which is all that the values depend on."""
        return _describe(self.run, self.model)

    def fingerprint(self) -> str:
        """Return a hash that is the same only where this version would give the same values."""
        inherited = self.selection.draws.tolist() if self.selection and self._inherits else []
        text = json.dumps([__version__, self.description(), *inherited])
        return hashlib.sha256(text.encode()).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the description travels to a cluster; each worker builds its engine once.
        return _arrived, (json.dumps(self.description()), self.selection)

    @override
    def blocks(self) -> list[range]:
        """Return the blocks, which depend on the run and the model and never on the workers."""
        scenarios = self.run.scenarios
        size = min(BLOCK_VALUES // self._width, max(scenarios // 16, TILE_PATHS))
        unit = TILE_PATHS if size >= TILE_PATHS else ALIGNMENT
        size = max(size // unit, 1) * unit
        return [range(start, min(start + size, scenarios)) for start in range(0, scenarios, size)]

    def with_selection(self, selection: Selection) -> "Simulation":
        """Return a simulation of these draws of the pool, which shares this one's engine."""
        other = object.__new__(Simulation)  # it shares the engine
        vars(other).update(vars(self), selection=selection, _inherits=True, _kept={}, _fits={})
        return other

    @override
    def choose(self, workers: Workers) -> Selection | None:
        if self.selection is None and self.run.pool > 1:
            from esg.simulation.balancing.chooser import choose

            values = None
            if self.stand_in:
                values = self.stand_in.values(workers)
                self.inputs = Origin.merged(self.inputs, self.stand_in.inputs())
            elif self.run.balance_on is not None:
                raise InputError(
                    f"new paths would be balanced on {self.run.balance_on}, which is not stored "
                    "with a set; start from the run file"
                )
            self.selection = choose(self, workers, values)
        return self.selection

    @override
    def fit(self, workers: Workers, groupings: Sequence[int] = (1,)) -> list[Fitted]:
        """Fit each grouping only once, since validating and valuing one simulation both ask."""
        if self.run.moment_matching:  # it can warn, and each caller must hear that
            return super().fit(workers, groupings)
        new = [groups for groups in dict.fromkeys(groupings) if groups not in self._fits]
        if new:
            self._fits |= zip(new, super().fit(workers, new), strict=True)
        return [self._fits[groups] for groups in groupings]

    @override
    def raw(self, block: range) -> Paths:
        paths = self._kept.get(block) or self.engine.simulate(block, self.draws(block))
        if self._keeps:
            self._kept[block] = paths
        return paths

    def paths(self, workers: Workers | None = None) -> Iterator[Paths]:
        """Yield each block in turn, corrected as the run asks."""
        workers = workers or Workers()
        (fitted,) = self.fit(workers)
        for raw in workers.map(self.raw, self.blocks(), "Simulating"):
            yield self.corrected(raw, fitted)

    def announce(self) -> None:
        """Give the warnings that a user should hear before these scenarios are delivered."""
        self.warn_if_columns_extrapolate()
        warn_of_limits(self.model.rates(), self.run.step, self.run.years)
        if self.run.real_world:
            if self.model.real_world is None:
                warn("the model has no [real_world] table, so every drift stays risk-neutral")
            announce_views(self.run, self.model, self.engine.drifts)

    def warn_if_columns_extrapolate(self) -> None:
        """Warn of each curve that the run's longest bonds and swaps read past its last quote."""
        run = self.run
        bonds = max(run.zero_terms, default=0.0)
        longest = {"nominal": max([bonds, *run.swap_terms]), "real": bonds}
        reach = {name: run.years + longest[split(name)[1]] for name in self.model.rates()}
        if self.model.credit:
            reach["nominal"] = max([reach["nominal"], *(run.years + t for t in run.credit_terms)])
        self.warn_if_extrapolated(reach)


def _describe(run: Run, model: Model) -> dict[str, Any]:
    """Return all that the values depend on, as plain data."""
    return {"run": run.model_dump(mode="json"), "model": model.tables()}


def shared(run: Run, model: Model) -> Simulation:
    """Return the one simulation of this run and model, for callers that would each build one."""
    return _rebuilt(json.dumps(_describe(run, model)))


def moved(source: Source, model: Model, workers: Workers) -> Simulation:
    """Return the same scenarios under another model, on the same random numbers and draws."""
    return Simulation(source.run, model, source.inputs, source.choose(workers))


def alternative_subsamples(source: Source, workers: Workers) -> list[Simulation]:
    """Return the sets that a balanced one could as well have been, its own first chunk first.

    The paths of a balanced set are not independent, so its standard errors come from the spread of
    these alternative subsamples. A plain set has none.
    """
    if (selection := source.choose(workers)) is None:
        return []
    run = source.run.model_copy(
        update={"scenarios": selection.subsamples.shape[1] * source.run.scenarios_per_draw}
    )
    first = Simulation(run, source.model, source.inputs)
    return [
        first.with_selection(Selection(draws, selection.subsamples))
        for draws in selection.subsamples
    ]


def _arrived(description: str, selection: Selection | None) -> Simulation:
    """Return the simulation that `Simulation.__reduce__` has sent to this process."""
    simulation = _rebuilt(description)
    return simulation.with_selection(selection) if selection else simulation


@lru_cache(maxsize=32)
def _rebuilt(description: str) -> Simulation:
    """Return the simulation of a description in JSON, built once in each process."""
    data = json.loads(description)
    simulation = Simulation.parse(data["model"], **data["run"])
    simulation._keeps = False  # a worker sees many runs, and not the same blocks of each
    return simulation
