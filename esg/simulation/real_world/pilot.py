"""Pilot simulations of rates whose variance is random, where views have no closed form.

Such rates have a Gaussian part, whose factors X come first among theirs and have the same mean and
linear drift. The views act on X just as they do in that part. But the other factors widen and skew
the zero rates, and a pilot on random numbers of its own measures by how much, with the run's step.

A zero rate's gap is its continuously compounded value less its mean. The quanto drift is what
foreign or real rates gain when they are simulated under the home measure.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from esg.models.model import Model
from esg.models.moments import quanto_correlations
from esg.models.views import RateTarget, viewed_part
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.engine.loop import TILE_PATHS, Engine
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.reversion import Reversion

# The sizes of the pilots, in the engine's tiles of paths. At a kurtosis of 5, the larger one gives
# a standard deviation to 0.3%. The smaller one is only asked for a small correction to a mean.
_TILES_FOR_DEVIATIONS = 96
_TILES_FOR_MEANS = 16
# The years at which a pilot's paths are kept. Later ones are sparse, to bound the memory.
_YEARS = (*range(60), *range(60, 201, 5))


def quanto_means(run: Run, model: Model, name: str) -> Array:
    """Return what the quanto drift adds to the rates' factors and to ∫h·X, as [row, step]."""
    without_it = Drifts(until=math.inf, at_home=frozenset([name]))
    shifted = _states(run, model, name, _TILES_FOR_MEANS)
    unshifted = _states(run, model, name, _TILES_FOR_MEANS, without_it)
    pairs = zip(shifted, unshifted, strict=True)
    return np.mean([(first - second).mean(axis=2) for first, second in pairs], axis=0)


def _states(
    run: Run, model: Model, name: str, tiles: int, drifts: Drifts | None = None
) -> Iterator[Array]:
    """Yield the state of some rates as [row, step, path], for each tile of a pilot's paths."""
    keys = {"outputs_per_year": run.steps_per_year, "sampler": "pseudo", "antithetic": False}
    if quanto_correlations(model, name):
        small = model.economies_alone()
    else:
        small, name = Model(model.rates()[name]), "nominal"
    engine = Engine(run.model_copy(update=keys | {"seed": 0}), small, drifts)
    for tile in range(tiles):
        yield engine.states(range(tile * TILE_PATHS, (tile + 1) * TILE_PATHS))[name]


class RatePilot:
    """A sample of some rates' risk-neutral paths, with the zero rates that their targets name."""

    def __init__(self, run: Run, model: Model, name: str, targets: Sequence[RateTarget]) -> None:
        rates = model.rates()[name]
        self._size = len(viewed_part(rates).factors())
        self._terms = sorted({target.term for target in targets})
        loads = rates.bond_coefficients(0.0, self._terms)[1] / np.array(self._terms)[:, None]
        self._loads = loads[:, : self._size]
        stated = [target.time for target in targets if target.deviation is not None]
        horizon = max([run.years, *stated])
        years = [year for year in _YEARS if year < horizon]
        wanted = np.array([*years, *stated, run.years])
        steps = np.unique(np.ceil(wanted / run.step - 1e-6).astype(int))
        self.times = steps * run.step
        long_run = run.model_copy(update={"years": self.times[-1]})
        tiles = _TILES_FOR_DEVIATIONS if stated else _TILES_FOR_MEANS
        # Each tile has X and then each term's zero rate less a known amount, as [row, date, path].
        self._tiles = []
        for state in _states(long_run, model, name, tiles):
            kept = state[:-1, steps]
            zero_rates = np.tensordot(loads, kept, axes=1)
            self._tiles.append(np.vstack([kept[: self._size], zero_rates], dtype=np.float32))
        mean = np.mean([tile.mean(axis=2, dtype=float) for tile in self._tiles], axis=0)
        for tile in self._tiles:
            np.subtract(tile, mean[:, :, None], out=tile)

    def relative_deviation(self, reversion: Reversion, target: RateTarget) -> float:
        """Return the standard deviation of 1 + the target's annual zero rate, over its mean."""
        date = int(np.searchsorted(self.times, target.time - 1e-6))
        position, count = self._terms.index(target.term), self._size * (date + 1)
        # The map is linear, so its effect on unit paths gives the weights of any other path.
        units = np.eye(count).reshape(self._size, date + 1, count)
        added = reversion.path_map(self.times[: date + 1]).added(units)[:-1, date]
        weights = (self._loads[position] @ added).astype(np.float32)
        gaps = [
            tile[self._size + position, date]
            + weights @ tile[: self._size, : date + 1].reshape(count, -1)
            for tile in self._tiles
        ]
        growth = np.exp(np.concatenate(gaps, dtype=float))
        return float(growth.std() / growth.mean())

    def convexity(self, reversion: Reversion | None) -> Array:
        """Return ln E exp(gap) of each term's zero rate at `times`, as [time, term]."""
        path_map = reversion.path_map(self.times) if reversion else None
        means = []
        for tile in self._tiles:
            factors, gaps = np.split(tile.astype(float), [self._size])
            if path_map:
                gaps += np.tensordot(self._loads, path_map.added(factors)[:-1], axes=1)
            means.append(np.exp(gaps).mean(axis=2))
        return np.log(np.mean(means, axis=0)).T
