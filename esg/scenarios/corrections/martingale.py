"""The empirical martingale correction of Duan and Simonato (1998).

Their recursion collapses to a factor for each date and asset, which makes the asset's deflated
sample mean equal its price today. Each bond is an asset too: scaling the deflator alone would leave
cash, rolled in the set's own bonds, out of line with it.

A bill is a bond that matures at the next output date. Foreign cash and a credit index of that term
are rolled in bills. They get no factor of their own, and follow the corrected bills. Otherwise
foreign cash would leak when it is hedged, and a rated bill would pay more than its face value.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.numerics.compiler import interleaved, kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import exp, exponential, logarithm
from esg.scenarios.bond_factors import KNOTS, BondFactors
from esg.scenarios.columns import credit_index_columns, rated_terms
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.migration import is_one_period
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import DEFLATOR, cash_column, credit_index_column, index_column


class _Target(NamedTuple):
    """The mean that a column must have, once it is converted to home and deflated."""

    mean: Array  # by date
    multipliers: tuple[str, ...]  # the columns that do that: the deflator, then exchange rates


class _Currency(NamedTuple):
    """A unit that things are counted in. Goods are one, with a price index as exchange rate."""

    spot: float  # its price today in the home currency
    deflated_by: tuple[str, ...]  # the columns whose product is the deflated price of one unit


def rolled_in_bills(run: Run, model: Model) -> dict[str, str]:
    """Return the columns that buy a bill at every date, each with the rates that price it."""
    columns = {
        cash_column(currency): qualified(currency, "nominal") for currency in model.economies
    }
    for rating, term in rated_terms(run, model):
        if is_one_period(run, term):
            columns[credit_index_column(rating, term)] = "nominal"
    return columns


class EmpiricalMartingale(Correction):
    """Makes the deflated mean of every asset and bond equal today's price, at every date.

    The factors have the names of the columns that they scale. Random rates also have the factors
    `RATES.bonds` and `RATES.short_rate`, which make up their `BondFactors`.
    """

    # Sets of earlier format versions were made without these; see outdated.py.
    corrects_bonds = True
    follows_bills = True

    def __init__(self, run: Run, model: Model) -> None:
        super().__init__(run, model)
        times, rates = run.times, model.rates()
        self._followers = rolled_in_bills(run, model) if self.follows_bills else {}
        # Each column comes after its multipliers, whose factors its own must allow for.
        self._targets = {DEFLATOR: _Target(model.nominal.curve.discount(times), ())}
        currencies = {"nominal": _Currency(1.0, (DEFLATOR,))}  # by the name of their rates

        def add_target(name: str, currency: _Currency, price_today: Array | float) -> None:
            if name not in self._followers:
                mean = currency.spot * price_today * np.ones(len(times))
                self._targets[name] = _Target(mean, currency.deflated_by)

        # Exchange rates and price indices come first, since assets are counted in what they price.
        for name in sorted(model.indices(), key=lambda name: not model.placement(name).pays):
            place, spot, index = model.placement(name), model.index(name).spot, index_column(name)
            currency = currencies[place.rates]
            if place.pays:
                add_target(index, currency, spot * rates[place.pays].curve.discount(times))
                deflated_by = (*currency.deflated_by, index)
                currencies[place.pays] = _Currency(currency.spot * spot, deflated_by)
            else:
                add_target(index, currency, spot)
        for economy in model.economies:
            add_target(cash_column(economy), currencies[qualified(economy, "nominal")], 1.0)
        for index in credit_index_columns(run, model):
            add_target(index, currencies["nominal"], 1.0)

        self._scaled = [*self._targets, *self._followers]
        # For each of the rates that are random, the column of the unit that their bonds pay.
        self._bond_units = {
            name: currency.deflated_by[-1]
            for name, currency in currencies.items()
            if self.corrects_bonds and rates[name].factors()
        }

    @override
    def terms(self, paths: Paths, stage: int, earlier: Factors) -> Iterator[tuple[str, Array]]:
        def deflated(name: str) -> Array:
            columns = (*self._targets[name].multipliers, name)
            return reduce(mul, (paths.values[column] for column in columns))

        for name in self._targets:
            yield name, deflated(name)
        for rates, unit in self._bond_units.items():
            weight, state = np.ascontiguousarray(deflated(unit)), paths.factors(rates)
            yield _short_rate_key(rates), weight * paths.short_rate(rates=rates)
            # Without the bonds' levels, which at long terms can be too small for a double.
            _, durations = self.model.rates()[rates].bond_coefficients(0.0, KNOTS)
            for knot, duration in enumerate(durations):
                bond = np.empty(weight.shape)
                _weighted_bond(bond, weight, state, np.array(duration))
                yield f"{_bonds_key(rates)}.{knot}", bond

    @override
    def fit(self, means: Mapping[str, Array], stage: int) -> Factors:
        self._check_positive(means)
        factors: Factors = {}
        for name, target in self._targets.items():
            # The mean was taken before any correction, so the multipliers' own factors scale it.
            of_multipliers = reduce(mul, (factors[column] for column in target.multipliers), 1.0)
            factors[name] = target.mean[:, None] / (means[name] * of_multipliers)
            factors[name][0] = 1.0  # time 0 is exact already, and stays so to the last bit
        bonds = {rates: self._fit_bonds(rates, means) for rates in self._bond_units}
        for rates, fitted in bonds.items():
            factors[_bonds_key(rates)] = fitted.logs
            factors[_short_rate_key(rates)] = fitted.short_rate
        one_period = self.run.times[1:2]
        for name, priced_by in self._followers.items():
            logs = np.zeros_like(factors[DEFLATOR])
            if priced_by in bonds:  # a bill that costs more earns that much less
                logs[1:] = -np.cumsum(bonds[priced_by].at(one_period)[:-1, 0], axis=0)
            factors[name] = exponential(logs)
        return factors

    def _check_positive(self, means: Mapping[str, Array]) -> None:
        """Refuse a mean price that no positive factor can correct."""
        short_rates = {_short_rate_key(rates) for rates in self._bond_units}
        for name, mean in means.items():
            if name not in short_rates and not (np.isfinite(mean) & (mean > 0)).all():
                without_knot = name.rstrip(".0123456789")
                raise InputError(
                    f"empirical_martingale: the deflated mean of {without_knot} is not positive "
                    "and finite, so no factor can correct it; use more scenarios, or check the "
                    "volatilities"
                )

    def _fit_bonds(self, name: str, means: Mapping[str, Array]) -> BondFactors:
        """Return the factors that give some rates' bonds and short rate their forward values.

        Weighted by the deflated unit that it pays, P(t, t + τ) must have the mean
        P(0, t + τ) / P(0, t), and the short rate must have the mean f(0, t). Here P(t, T) is the
        price at t of the bond that matures at T, and f(0, t) is today's forward rate for time t.
        """
        rates, times = self.model.rates()[name], self.run.times
        mean_weight = means[self._bond_units[name]]
        log_forward = rates.curve.log_discount(times[:, None] + KNOTS)
        log_forward -= rates.curve.log_discount(times[:, None])
        levels, _ = rates.bond_coefficients(times, KNOTS)
        wanted = (log_forward - levels).T[:, :, None]
        sample = np.array([means[f"{_bonds_key(name)}.{knot}"] for knot in range(len(KNOTS))])
        logs = wanted - logarithm(sample / mean_weight)
        mean_short_rate = means[_short_rate_key(name)] / mean_weight
        short_rate = rates.curve.forward(times)[:, None] - mean_short_rate
        logs[:, 0] = short_rate[0] = 0.0  # time 0 is exact already
        return BondFactors(logs, short_rate)

    @override
    def apply(self, paths: Paths, factors: Factors) -> Paths:
        values = dict(paths.values)
        for name in self._scaled:
            values[name] = values[name] * paths.per_scenario(factors[name])
        return self.carried(replace(paths, values=values), factors)

    @override
    def undo(self, paths: Paths, factors: Factors) -> Paths:
        values = dict(paths.values)
        for name in self._scaled:
            values[name] = values[name] * paths.per_scenario(1 / factors[name])
        return replace(paths, values=values, bond_factors={})

    @override
    def carried(self, paths: Paths, factors: Factors) -> Paths:
        return replace(paths, bond_factors=self._bond_factors(factors))

    @override
    def largest(self, factors: Factors) -> dict[str, float]:
        sizes = {name: float(np.abs(factors[name] - 1).max()) for name in self._scaled}
        if self.run.zero_terms:
            terms = np.array(self.run.zero_terms, float)
            for rates, bonds in self._bond_factors(factors).items():
                sizes[f"{rates} bonds"] = float(np.abs(np.expm1(bonds.at(terms))).max())
        return sizes

    @override
    def fits(self, factors: Factors) -> bool:
        dates = len(self.run.times)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(self._scaled, (dates, 1))
        for rates in self._bond_units:
            shapes[_bonds_key(rates)] = (len(KNOTS), dates, 1)
            shapes[_short_rate_key(rates)] = (dates, 1)
        return shapes == {name: factor.shape for name, factor in factors.items()}

    def _bond_factors(self, factors: Factors) -> dict[str, BondFactors]:
        return {
            rates: BondFactors(factors[_bonds_key(rates)], factors[_short_rate_key(rates)])
            for rates in self._bond_units
        }


def _bonds_key(rates: str) -> str:
    return f"{rates}.bonds"


def _short_rate_key(rates: str) -> str:
    return f"{rates}.short_rate"


@interleaved(4)
@kernel
def _weighted_bond(out: Array, weight: Array, factors: Array, durations: Array) -> None:
    """Write weight · exp(−durations·factors) to `out`, a date at a time to stay in the cache.

    `out` and `weight` are [date, scenario], and `factors` is [factor, date, scenario].
    """
    for date in range(out.shape[0]):
        row, unit = out[date], weight[date]
        for i in range(row.size):
            row[i] = 0.0
        for factor in range(durations.size):
            state, slope = factors[factor, date], -durations[factor]
            if slope != 0.0:
                for i in range(row.size):
                    row[i] = fma(slope, state[i], row[i])
        for i in range(row.size):
            row[i] = unit[i] * exp(row[i])
