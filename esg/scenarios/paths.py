"""A block of scenarios at the output dates, and all that can be read from it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError
from esg.models.credit.jlt import Credit
from esg.models.model import Model
from esg.models.names import column, index_column, qualified
from esg.models.rates.base import RateModel
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import interleaved, kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import exp
from esg.scenarios import migration
from esg.scenarios.bond_factors import BondFactors
from esg.scenarios.groups import group_of
from esg.scenarios.run import Run

T = TypeVar("T")


def credit_column(rating: str, kind: str, term: float) -> str:
    """`kind` is zcb or total_return."""
    return f"credit_{rating}_{kind}_{term:g}"


@interleaved(4)
@kernel
def _bonds(
    levels: Array, group: Integers, durations: Array, factors: Array, last: Array, total: Array
) -> None:
    """exp(level − duration·X) for each term: the last of them, and their sum."""
    for date in range(factors.shape[1]):
        bond, annuity = last[date], total[date]
        annuity[:] = 0.0
        for term in range(durations.shape[0]):
            level = levels[date, term]
            if level.size == 1:
                bond[:] = level[0]
            else:
                for i in range(bond.size):
                    bond[i] = level[group[i]]
            for f in range(factors.shape[0]):
                x, weight = factors[f, date], -durations[term, f]
                for i in range(bond.size):
                    bond[i] = fma(weight, x[i], bond[i])
            for i in range(bond.size):
                bond[i] = exp(bond[i])
                annuity[i] += bond[i]


_KEPT: dict[tuple[int, bytes, bytes], tuple[RateModel, tuple[Array, Array]]] = {}


def _coefficients(rates: RateModel, run: Run, terms: ArrayLike) -> tuple[Array, Array]:
    """Every block asks for the same ones. The entry holds its rates, so their id stays theirs."""
    key = id(rates), run.times.tobytes(), np.asarray(terms, float).tobytes()
    if (found := _KEPT.get(key)) is None:
        if len(_KEPT) >= 256 or len(key[1]) * len(key[2]) > 64 * 50_000:  # many, or large
            _KEPT.clear()
        found = _KEPT[key] = rates, rates.bond_coefficients(run.times, terms)
    return found[1]


@dataclass(frozen=True)
class Paths:
    """Every array is [date, scenario]. Each reader takes `at`: one time, a list, or all dates.

    For one time the result is [scenario]. A time that is not an output date is an InputError.
    """

    run: Run
    model: Model
    block: range  # the scenarios, counted from 0
    values: Mapping[str, Array]  # the deflator or cash, each index, and all factors
    bond_factors: Mapping[str, BondFactors] = field(default_factory=dict)  # by their rates
    views_until: float = 0.0  # for a risk-neutral run that starts in the real world
    draws: Integers | None = None  # their numbers in the pool, for a balanced set
    # Other models' paths on the same random numbers. Corrected copies of these paths share it.
    _beside: dict[Hashable, "Paths"] = field(default_factory=dict, repr=False, compare=False)
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.block)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Something that several readers of this block need, computed for the first."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def beside(self, simulate: Callable[[range, Integers | None], "Paths"]) -> "Paths":
        """The same scenarios from another engine, simulated once."""
        key = simulate, self.block, None if self.draws is None else self.draws.tobytes()
        if key not in self._beside:
            self._beside[key] = simulate(self.block, self.draws)
        return self._beside[key]

    def _dates(self, at: ArrayLike | None) -> Any:
        if at is None:
            return slice(None)
        times = np.asarray(at, float)
        return (
            [self.run.date(t) for t in times.tolist()]
            if times.ndim
            else self.run.date(float(times))
        )

    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """What one unit of a currency, paid then, counts for today in the home currency."""
        if self.run.real_world:
            raise InputError(
                "these scenarios are real-world ones: they have cash and no deflator, and cannot "
                'price anything; use a run with measure = "risk-neutral"'
            )
        deflator, foreign = self.values["deflator"][self._dates(at)], self.model.foreign(currency)
        return deflator * self.price(f"{foreign}.fx", at) if foreign else deflator

    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """exp(∫r), in its own currency."""
        foreign = self.model.foreign(currency)
        if foreign or self.run.real_world:
            return self.values[column(qualified(foreign, "cash"))][self._dates(at)]
        return 1 / self.deflator(at)

    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        """An asset with its dividends reinvested, a price index or an exchange rate."""
        self.model.index(name)
        return self.values[index_column(name)][self._dates(at)]

    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """An asset's price in its own currency, "cpi", "USD.cpi" or "USD.fx"."""
        dates, index = self._dates(at), self.model.index(name)
        kept = self.once(("kept", name), lambda: index.kept(self.run.times)[:, None])
        return self.values[index_column(name)][dates] * kept[dates]

    def factors(self, rates: str = "nominal", at: ArrayLike | None = None) -> Array:
        """[factor, date, scenario] of the rates "nominal", "real", "USD.nominal", …"""
        if rates not in self.model.rates():
            table = f"economies.{rates}" if "." in rates else rates
            raise InputError(f"the model has no {rates} rates; add a [{table}] table")
        rows = [self.values[column(rates, name)] for name in self.model.rates()[rates].factors()]
        shape = (len(rows), self.run.periods + 1, len(self))
        return self.once(rates, lambda: np.array(rows).reshape(shape))[:, self._dates(at)]

    def short_rate(self, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        factors, model = self.factors(rates, at), self.model.rates()[rates]
        total = model.shift(self.run.times)[:, None][self._dates(at)] + np.zeros(len(self))
        for weight, factor in zip(model.weights(), factors, strict=True):
            total += weight * factor
        if rates in self.bond_factors:
            total += self.spread(self.bond_factors[rates].short_rate[self._dates(at)])
        return total

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """The zero-coupon bond with `term` years to run; a real one in units of the price index."""
        return self._bonds([term], at, rates)[0]

    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        """The par rate with annual payments, and its annuity."""
        last, annuity = self._bonds(np.arange(1.0, tenor + 1), at, rates)
        return (1 - last) / annuity, annuity

    def _bonds(self, terms: ArrayLike, at: ArrayLike | None, rates: str) -> tuple[Array, Array]:
        factors = self.factors(rates, at)
        levels, durations = _coefficients(self.model.rates()[rates], self.run, terms)
        levels = levels[:, :, None]
        if rates in self.bond_factors:
            levels = levels + self.bond_factors[rates].at(np.asarray(terms, float))
        levels = np.array(levels[self._dates(at)], ndmin=3, order="C")
        group = group_of(self.run, self.block, levels.shape[-1])
        last, total = np.empty((2, len(levels), len(self)))
        stacked = np.ascontiguousarray(factors).reshape(len(factors), *last.shape)
        _bonds(levels, group, np.array(durations), stacked, last, total)
        return last.reshape(factors.shape[1:]), total.reshape(factors.shape[1:])

    def rated_bond(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        """The zero-coupon bond of an issuer who has that rating at that date."""
        credit = self._credit()
        pace = self.values["credit_pace"]
        each = self.once(("survival", term), lambda: credit.survival(term, pace))
        return self.bond(term, at) * credit.discount(each[credit.position(rating)][self._dates(at)])

    def survival(self, rating: str, at: ArrayLike | None = None) -> Array:
        """The share not in default, of many issuers who have that rating today."""
        each = self.once("survival", lambda: migration.survival(self))
        return each[self._credit().position(rating)][self._dates(at)]

    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        """From 1: many bonds of one rating and term, reinvested in those at each output date."""
        self._credit().position(rating)
        stored = self.values.get(credit_column(rating, "total_return", term))
        return (self.credit_indices(term)[rating] if stored is None else stored)[self._dates(at)]

    def credit_indices(self, term: float) -> dict[str, Array]:
        ratings = self._credit().ratings
        each = self.once(("indices", term), lambda: migration.indices(self, term))
        return dict(zip(ratings, each, strict=True))

    def _credit(self) -> Credit:
        if self.model.credit is None:
            raise InputError("the model has no credit ratings; add a [credit] table")
        return self.model.credit

    def spread(self, factor: Array) -> Array:
        """A factor by group, as one that broadcasts over the scenarios."""
        groups = factor.shape[-1]
        return factor if groups == 1 else factor[..., group_of(self.run, self.block, groups)]

    def check_finite(self) -> None:
        for name, values in self.values.items():
            check_finite(name, values, self.run)


def check_finite(name: str, values: Array, run: Run) -> None:
    if not np.isfinite(values).all():
        first = run.times[np.argmin(np.isfinite(values).all(axis=1))]
        raise InputError(
            f"{name} leaves the range of floating-point numbers by year {first:g}; "
            "check the volatilities and mean reversions, or shorten the run"
        )
