"""The empirical martingale correction of Duan and Simonato (1998).

Their recursion collapses to a factor for each date and asset, and each bond is an asset: scaling
the deflator alone would leave cash, rolled in the set's own bonds, out of line with it.

What is rolled in bills gets no factor of its own, and follows the corrected bills. Foreign cash
would else leak when it is hedged, and a rated bill would pay more than its face value.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import mul

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import column, index_column
from esg.numerics.arrays import Array
from esg.numerics.compiler import interleaved, kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import exp, exponential, logarithm
from esg.scenarios.bond_factors import KNOTS, BondFactors
from esg.scenarios.columns import credit_index_columns, rated_terms
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.migration import is_one_period
from esg.scenarios.paths import Paths, credit_column
from esg.scenarios.run import Run


@interleaved(4)
@kernel
def _weighted_bond(out: Array, weight: Array, factors: Array, durations: Array) -> None:
    """weight · exp(−b·X), a date at a time, so that it stays in the cache."""
    for date in range(out.shape[0]):
        row, unit = out[date], weight[date]
        for i in range(row.size):
            row[i] = 0.0
        for f in range(durations.size):
            x, slope = factors[f, date], -durations[f]
            for i in range(row.size):
                row[i] = fma(slope, x[i], row[i])
        for i in range(row.size):
            row[i] = unit[i] * exp(row[i])


def rolled_in_bills(run: Run, model: Model) -> dict[str, str]:
    """Return the columns that buy a bill at every date, each with the rates that price it."""
    columns = {column(currency, "cash"): f"{currency}.nominal" for currency in model.economies}
    for rating, term in rated_terms(run, model):
        if is_one_period(run, term):
            columns[credit_column(rating, "total_return", term)] = "nominal"
    return columns


class EmpiricalMartingale(Correction):
    """It makes the deflated mean of every asset and bond equal today's price, at every date."""

    corrects_bonds = True
    follows_bills = True

    def __init__(self, run: Run, model: Model) -> None:
        super().__init__(run, model)
        times, rates = run.times, model.rates()
        # For each column: the mean that it must have, once it is multiplied by some others.
        self.targets = {"deflator": model.nominal.curve.discount(times)}
        self.legs: dict[str, list[str]] = {"deflator": []}
        self.followers = rolled_in_bills(run, model) if self.follows_bills else {}
        spots, units = {"nominal": 1.0}, {"nominal": "deflator"}  # of each currency

        def add(name: str, currency: str, mean: Array | float) -> None:
            if name not in self.followers:
                self.targets[name] = spots[currency] * mean * np.ones(len(times))
                self.legs[name] = [*self.legs[units[currency]], units[currency]]

        places = {name: model.placement(name) for name in model.indices()}
        for name, place in sorted(places.items(), key=lambda item: not item[1].pays):
            spot = model.index(name).spot
            if place.pays:
                add(index_column(name), place.rates, spot * rates[place.pays].curve.discount(times))
                spots[place.pays], units[place.pays] = spots[place.rates] * spot, index_column(name)
            else:
                add(index_column(name), place.rates, spot)
        for currency in model.economies:
            add(column(currency, "cash"), f"{currency}.nominal", 1.0)
        for name in credit_index_columns(run, model):
            add(name, "nominal", 1.0)
        self.scaled = [*self.targets, *self.followers]
        # For the rates that are random, the column of the currency that their bonds pay.
        self.units = {
            name: unit
            for name, unit in units.items()
            if self.corrects_bonds and rates[name].factors()
        }

    def terms(self, paths: Paths, stage: int, earlier: Factors) -> Iterator[tuple[str, Array]]:
        def deflated(name: str) -> Array:
            return reduce(mul, (paths.values[leg] for leg in (*self.legs[name], name)))

        for name in self.targets:
            yield name, deflated(name)
        for name, unit in self.units.items():
            weight, factors = np.ascontiguousarray(deflated(unit)), paths.factors(name)
            yield f"{name}.short_rate", weight * paths.short_rate(rates=name)
            # Without the bonds' levels, which at long terms can be too small for a double.
            durations = self.model.rates()[name].bond_coefficients(0.0, KNOTS)[1]
            for knot, duration in enumerate(durations):
                bond = np.empty(weight.shape)
                _weighted_bond(bond, weight, factors, np.array(duration))
                yield f"{name}.bonds.{knot}", bond

    def fit(self, means: Mapping[str, Array], stage: int) -> Factors:
        for name, mean in means.items():
            if not name.endswith(".short_rate") and not (np.isfinite(mean) & (mean > 0)).all():
                raise InputError(
                    f"empirical_martingale: the deflated mean of {name.rstrip('.0123456789')} "
                    "is not positive and finite, so no factor can correct it; use more scenarios, "
                    "or check the volatilities"
                )
        factors: Factors = {}
        for name, target in self.targets.items():
            earlier = reduce(mul, (factors[leg] for leg in self.legs[name]), 1.0)
            factors[name] = target[:, None] / (means[name] * earlier)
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
        bonds = self.bond_factors(factors)
        for name, priced_by in self.followers.items():
            logs = np.zeros_like(factors["deflator"])
            if priced_by in bonds:  # a bill that costs more earns that much less
                logs[1:] = -np.cumsum(bonds[priced_by].at(times[1:2])[:-1, 0], axis=0)
            factors[name] = exponential(logs)
        return factors

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        scaled = {
            name: paths.values[name] * paths.per_scenario(factors[name]) for name in self.scaled
        }
        return self.carried(replace(paths, values={**paths.values, **scaled}), factors)

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        scaled = {n: paths.values[n] * paths.per_scenario(1 / factors[n]) for n in self.scaled}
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
        sizes = {name: float(np.abs(factors[name] - 1).max()) for name in self.scaled}
        terms = np.array(self.run.zero_terms, float)
        for name, bonds in self.bond_factors(factors).items() if len(terms) else ():
            sizes[f"{name} bonds"] = float(np.abs(np.expm1(bonds.at(terms))).max())
        return sizes

    def fits(self, factors: Factors) -> bool:
        dates = len(self.run.times)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(self.scaled, (dates, 1))
        for name in self.units:
            shapes |= {f"{name}.bonds": (len(KNOTS), dates, 1), f"{name}.short_rate": (dates, 1)}
        return shapes == {name: factor.shape for name, factor in factors.items()}
