"""Corrections over a whole set, and the empirical martingale correction among them.

A correction averages some terms over the set, fits factors to those means, and applies them
block by block. Means and factors end in the axes [date, group]; the whole set is one group.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.groups import group_of
from esg.scenarios.paths import Paths, index_column
from esg.scenarios.run import Run

Factors = dict[str, Array]


class Correction:
    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.model = run, model

    def terms(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        """Named arrays [..., date, scenario] whose means the fit needs."""
        raise NotImplementedError

    def fit(self, means: Mapping[str, Array]) -> Factors:
        raise NotImplementedError

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        raise NotImplementedError

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        raise NotImplementedError


def spread(factor: Array, paths: Paths) -> Array:
    """A factor by group, as one that broadcasts over the scenarios of a block."""
    groups = factor.shape[-1]
    return factor if groups == 1 else factor[..., group_of(paths.run, paths.block, groups)]


class EmpiricalMartingale(Correction):
    """Duan and Simonato (1998). Their recursion collapses to a factor for each date and series."""

    def _targets(self) -> dict[str, Array]:
        times = self.run.times
        targets = {"deflator": self.model.nominal.curve.discount(times)}
        for name, asset in self.model.assets.items():
            targets[index_column(name)] = np.full(len(times), asset.spot)
        if self.model.inflation and self.model.real:
            targets["cpi"] = self.model.real.curve.discount(times)
        return targets

    def terms(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        deflator = paths.deflator()
        for name in self._targets():
            yield name, deflator if name == "deflator" else deflator * paths.values[name]

    def fit(self, means: Mapping[str, Array]) -> Factors:
        factors: Factors = {}
        for name, target in self._targets().items():
            if not (means[name] > 0).all():
                raise InputError(
                    f"empirical_martingale: the deflated mean of {name} is not positive, so no "
                    "factor can correct it; use more scenarios, or check the volatilities"
                )
            factors[name] = target[:, None] / (means[name] * factors.get("deflator", 1.0))
            factors[name][0] = 1.0  # time 0 is exact already, and stays so to the last bit
        return factors

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        scaled = {name: paths.values[name] * spread(f, paths) for name, f in factors.items()}
        return replace(paths, values={**paths.values, **scaled})

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        return self.apply(paths, {name: 1 / factor for name, factor in factors.items()})
