"""The empirical martingale correction of Duan and Simonato (1998).

Their recursion collapses to a factor for each date and asset, and each bond is an asset: scaling
the deflator alone would leave cash, rolled in the set's own bonds, out of line with it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import exponential, logarithm
from esg.scenarios.bond_factors import KNOTS, BondFactors
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.paths import Paths, index_column
from esg.scenarios.run import Run


class EmpiricalMartingale(Correction):
    """Without `bonds` it is the correction of format version 1, which only stored sets have."""

    def __init__(self, run: Run, model: Model, bonds: bool = True) -> None:
        super().__init__(run, model)
        times = run.times
        self.targets = {"deflator": model.nominal.curve.discount(times)}
        for name, asset in model.assets.items():
            self.targets[index_column(name)] = np.full(len(times), asset.spot)
        units = {"nominal": "deflator"}
        if model.inflation and model.real:
            self.targets["cpi"], units["real"] = model.real.curve.discount(times), "cpi"
        # For the rates that are random, the deflated series that their bonds pay.
        self.units = {n: unit for n, unit in units.items() if bonds and model.rates()[n].factors()}

    def terms(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        def deflated(name: str) -> Array:
            return paths.deflator() * (1.0 if name == "deflator" else paths.values[name])

        for name in self.targets:
            yield name, deflated(name)
        for name, unit in self.units.items():
            weight = deflated(unit)
            yield f"{name}.short_rate", weight * paths.short_rate(rates=name)
            # Without the bonds' levels, which at long terms can be too small for a double.
            durations = self.model.rates()[name].bond_coefficients(0.0, KNOTS)[1]
            for knot, duration in enumerate(durations):
                exponent = sum(-b * x for b, x in zip(duration, paths.factors(name), strict=True))
                yield f"{name}.bonds.{knot}", weight * exponential(exponent)

    def fit(self, means: Mapping[str, Array]) -> Factors:
        for name, mean in means.items():
            if not name.endswith(".short_rate") and not (np.isfinite(mean) & (mean > 0)).all():
                raise InputError(
                    f"empirical_martingale: the deflated mean of {' '.join(name.split('.')[:2])} "
                    "is not positive and finite, so no factor can correct it; use more scenarios, "
                    "or check the volatilities"
                )
        factors: Factors = {}
        for name, target in self.targets.items():
            factors[name] = target[:, None] / (means[name] * factors.get("deflator", 1.0))
            factors[name][0] = 1.0  # time 0 is exact already, and stays so to the last bit
        times = self.run.times
        for name, unit in self.units.items():
            rates = self.model.rates()[name]
            forward = rates.curve.log_discount(times[:, None] + KNOTS)
            forward -= rates.curve.log_discount(times[:, None])
            wanted = (forward - rates.bond_coefficients(times, KNOTS)[0]).T[:, :, None]
            found = np.array([means[f"{name}.bonds.{knot}"] for knot in range(len(KNOTS))])
            logs = wanted - logarithm(found / means[unit])
            short = rates.curve.forward(times)[:, None] - means[f"{name}.short_rate"] / means[unit]
            logs[:, 0] = short[0] = 0.0
            factors[f"{name}.bonds"], factors[f"{name}.short_rate"] = logs, short
        return factors

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        scaled = {name: paths.values[name] * paths.spread(factors[name]) for name in self.targets}
        return self.carried(replace(paths, values={**paths.values, **scaled}), factors)

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        scaled = {n: paths.values[n] * paths.spread(1 / factors[n]) for n in self.targets}
        return replace(paths, values={**paths.values, **scaled}, bond_factors={})

    def carried(self, paths: Paths, factors: Factors) -> Paths:
        return replace(paths, bond_factors=self.bond_factors(factors))

    def bond_factors(self, factors: Factors) -> dict[str, BondFactors]:
        return {
            name: BondFactors(factors[f"{name}.bonds"], factors[f"{name}.short_rate"])
            for name in self.units
        }

    def largest(self, factors: Factors) -> dict[str, float]:
        """The largest relative change at any date: of each series, and of the bond columns."""
        sizes = {name: float(np.abs(factors[name] - 1).max()) for name in self.targets}
        terms = np.array(self.run.zero_terms, float)
        for name, bonds in self.bond_factors(factors).items() if len(terms) else ():
            sizes[f"{name} bonds"] = float(np.abs(np.expm1(bonds.at(terms))).max())
        return sizes

    def fits(self, factors: Factors) -> bool:
        dates = len(self.run.times)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(self.targets, (dates, 1))
        for name in self.units:
            shapes |= {f"{name}.bonds": (len(KNOTS), dates, 1), f"{name}.short_rate": (dates, 1)}
        return shapes == {name: factor.shape for name, factor in factors.items()}
