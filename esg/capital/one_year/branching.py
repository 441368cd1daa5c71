"""Engines whose paths part at year 1: outer draws lead up to it, and inner ones on from it."""

import json
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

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
    """Outer draws have Sobol points of their own, and only inner ones have antithetic twins.

    The twin of a state in the tail is in the other tail, where nobody needs a valuation.
    """

    def __init__(self, outer: PseudoRandom, inner: PseudoRandom) -> None:
        super().__init__(inner.run, inner.streams)
        self.outer, self.inner = outer, inner

    def normals(self, draws: Integers) -> Fill:
        if draws[0] < _INNER:
            return self.outer.normals(draws)
        half = self.inner.normals((draws[::2] - _INNER) // 2)

        def fill(out: Array, first_step: int) -> None:
            drawn = np.zeros((*out.shape[:2], out.shape[2] // 2))
            half(drawn, first_step)
            out[..., ::2] = drawn
            np.negative(drawn, out=out[..., 1::2])

        return fill


class _Branching(Engine):
    def __init__(self, run: Run, model: Model, drifts: Drifts | None, outer: Run) -> None:
        with warnings.catch_warnings():  # the sampler is our choice here, and not the user's
            warnings.filterwarnings("ignore", ".*sampler = sobol", EsgWarning)
            super().__init__(run, model, drifts, branch=1)
        self.sampler = _TwoStages(Sobol(outer, self.sampler.streams), self.sampler)


@dataclass(frozen=True)
class Branches:
    """Only the description travels to a cluster; each worker builds its engines once."""

    description: str

    @classmethod
    def of(cls, run: Run, model: Model) -> "Branches":
        run = run.replace(sampler="sobol", antithetic=False)
        return cls(json.dumps([run.model_dump(mode="json"), model.tables()]))

    def first_year(self, outer: Integers) -> Paths:
        """In the real world. The deflator is 1 over cash."""
        return _engines(self.description)[0].simulate(range(len(outer)), outer)

    def whole(self, inner: Integers, outer: Integers | None) -> Paths:
        """Twins for each inner draw. Without outer draws they are risk-neutral from today."""
        _, hybrid, neutral = _engines(self.description)
        twins = (_INNER + 2 * inner[:, None] + np.arange(2)).ravel()
        if outer is None:
            return neutral.simulate(range(len(twins)), twins)
        return hybrid.simulate(range(len(twins)), twins, outer.repeat(2))


@lru_cache(maxsize=2)
def _engines(description: str) -> tuple[Engine, Engine, Engine]:
    keys, tables = json.loads(description)
    run, model = Run.parse(keys), Model.parse(tables)
    # Another seed, since two scramblings with one seed would share their shifts.
    outer = run.replace(years=1, seed=run.seed ^ 2**63)
    return (
        _Branching(run.replace(years=1), model, solve(outer, model, until=1), outer),
        _Branching(run, model, solve(run, model, until=1), outer),
        _Branching(run, model, None, outer),
    )
