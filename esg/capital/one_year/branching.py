"""Paths that branch at year 1, for a nested simulation.

An outer draw gives the first year, in the real world. An inner draw gives the years after it, under
the risk-neutral measure. A path is fixed by the numbers of its draws, so any inner draw can follow
any outer one, and nothing needs to be stored to come back to a state.

A draw is the number of one set of random numbers, here a point of a Sobol sequence.
"""

import json
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from esg.errors import EsgWarning
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.simulation.engine.loop import Engine
from esg.simulation.engine.samplers import Fill, PseudoRandom, Sobol
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.targets import solve

_INNER = 2**30  # inner paths are numbered from here, which tells them from outer ones


class _TwoStages(PseudoRandom):
    """A sampler with Sobol points of their own for outer draws, and antithetic pairs of inner ones.

    Outer draws are not paired, since the mirror image of a state in the tail is in the other tail,
    where nobody needs a valuation. `shared` are the positions of the streams that a pair shares.
    """

    def __init__(self, outer: PseudoRandom, inner: PseudoRandom, shared: list[int]) -> None:
        super().__init__(inner.run, inner.streams)
        self.outer = outer
        self.inner = inner
        self.shared = shared

    @override
    def normals(self, draws: Integers) -> Fill:
        if draws[0] < _INNER:
            return self.outer.normals(draws)
        fill_first_of_pairs = self.inner.normals((draws[::2] - _INNER) // 2)

        def fill(out: Array, first_step: int) -> None:
            drawn = np.zeros((*out.shape[:2], out.shape[2] // 2))
            fill_first_of_pairs(drawn, first_step)
            out[..., ::2] = drawn
            np.negative(drawn, out=out[..., 1::2])
            out[self.shared, :, 1::2] = drawn[self.shared]

        return fill


class _BranchingEngine(Engine):
    """An engine that can take a path's first year from an outer draw of the run `outer`."""

    def __init__(self, run: Run, model: Model, drifts: Drifts | None, outer: Run) -> None:
        with warnings.catch_warnings():  # the sampler is our choice here, and not the user's
            warnings.filterwarnings("ignore", ".*sampler = sobol", EsgWarning)
            super().__init__(run, model, drifts, branch=1)
        first_year = Sobol(outer, self.sampler.streams)
        self.sampler = _TwoStages(first_year, self.sampler, self.shared_streams)


@dataclass(frozen=True)
class Branches:
    """The source of outer and inner paths for a run and a model.

    It holds both as JSON, which is all that travels to a cluster. Each worker builds its engines
    from that once.
    """

    description: str

    @classmethod
    def of(cls, run: Run, model: Model) -> "Branches":
        """Return the branching paths on this run's grids, schemes and seed."""
        run = run.replace(sampler="sobol", antithetic=False)
        return cls(json.dumps([run.model_dump(mode="json"), model.tables()]))

    def first_year(self, outer: Integers) -> Paths:
        """Return the real-world year of each outer draw. Its deflator is 1 over cash."""
        return _engines(self.description).first_year.simulate(range(len(outer)), outer)

    def whole(self, inner: Integers, outer: Integers | None) -> Paths:
        """Return an antithetic pair of paths to the end of the run, for each inner draw.

        Each pair starts with the first year of its outer draw. Without outer draws, the paths are
        risk-neutral from today.
        """
        engines = _engines(self.description)
        draws = (_INNER + 2 * inner[:, None] + np.arange(2)).ravel()
        if outer is None:
            return engines.risk_neutral.simulate(range(len(draws)), draws)
        first_years = outer.repeat(2)
        paths = engines.nested.simulate(range(len(draws)), draws, first_years)
        # What happens between the first year's dates is drawn by these numbers.
        return replace(paths, draws=first_years)


class _Engines(NamedTuple):
    first_year: Engine  # real-world, to year 1
    nested: Engine  # real-world to year 1, and risk-neutral after it
    risk_neutral: Engine


@lru_cache(maxsize=2)
def _engines(description: str) -> _Engines:
    """Return the engines for the run and the model in a `Branches.description`.

    `solve` finds the drifts that meet the model's real-world targets, here up to year 1.
    """
    keys, tables = json.loads(description)
    run, model = Run.parse(keys), Model.parse(tables)
    # Outer draws get another seed, since two scramblings with one seed would share their shifts.
    outer = run.replace(years=1, seed=run.seed ^ 2**63)
    return _Engines(
        _BranchingEngine(run.replace(years=1), model, solve(outer, model, until=1), outer),
        _BranchingEngine(run, model, solve(run, model, until=1), outer),
        _BranchingEngine(run, model, None, outer),
    )
