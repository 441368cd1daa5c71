"""A block of scenarios at the output dates, and all that can be read from it.

A block holds the state of the model: the deflator or cash, foreign cash, each index, and the
factors. It also holds the credit indices of the run's `credit_terms`, as corrections change them.
Bonds of any term, swap rates and other credit indices are computed from the state when asked for.
Products, plug-ins, validation and exports all read scenarios through `Paths`.

Credit has two factors. The pace is the random speed at which ratings migrate, and the credit clock
is its integral over time. The pace prices rated bonds, and the clock says how far issuers have
migrated along a scenario.

A draw is the random numbers of one scenario, or of an antithetic pair. A balanced set consists of
draws that were chosen from a larger plain run, its pool.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError
from esg.models.credit.jlt import Credit
from esg.models.credit.pace import PaceDrift
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.models.rates.base import RateModel
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import interleaved, kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import exp
from esg.scenarios import migration
from esg.scenarios.bond_factors import BondFactors
from esg.scenarios.run import Run
from esg.scenarios.variables import (
    CREDIT_CLOCK,
    CREDIT_PACE,
    DEFLATOR,
    cash_column,
    column,
    credit_index_column,
    index_column,
)
from esg.statistics.groups import group_of

T = TypeVar("T")


@dataclass(frozen=True)
class Paths:
    """Some consecutive scenarios of a run, with every array as [date, scenario].

    The methods that read a variable take `at`: one time in years, a list of times, or None for all
    dates. For one time the result is [scenario]. A time that is no output date is an InputError.
    """

    run: Run
    model: Model
    block: range  # the scenarios, counted from 0
    values: Mapping[str, Array]  # the state and the run's credit indices, by column
    # What the martingale correction does to bonds, by the name of their rates.
    bond_factors: Mapping[str, BondFactors] = field(default_factory=dict)
    views_until: float = 0.0  # when a risk-neutral run that starts in the real world leaves it
    draws: Integers | None = None  # the numbers of a balanced set's draws in its pool
    pace_drift: PaceDrift = ()  # of the credit clock, if real-world views have changed it
    # Other models' paths on the same random numbers. Corrected copies of these paths share it.
    _beside: dict[Hashable, "Paths"] = field(default_factory=dict, repr=False, compare=False)
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.block)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return `compute()`, cached under `key` for all other readers of this block."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def beside(self, simulate: Callable[[range, Integers | None], "Paths"]) -> "Paths":
        """Return the same scenarios from another engine's `simulate`, which is called only once.

        That engine steps another model on the same random numbers. An option uses it for a control
        variate, from a model whose underlying is independent of the rates and has exact prices.
        """
        key = simulate, self.block, None if self.draws is None else self.draws.tobytes()
        if key not in self._beside:
            self._beside[key] = simulate(self.block, self.draws)
        return self._beside[key]

    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """Return what one unit of a currency, paid then, counts for today in the home currency."""
        if self.run.real_world:
            raise InputError(
                "these scenarios are real-world ones: they have cash and no deflator, and cannot "
                'price anything; use a run with measure = "risk-neutral"'
            )
        deflator = self.values[DEFLATOR][self._dates(at)]
        foreign = self.model.foreign(currency)
        return deflator * self.price(qualified(foreign, "fx"), at) if foreign else deflator

    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """Return a currency's cash account exp(∫r), in that currency."""
        foreign = self.model.foreign(currency)
        if foreign or self.run.real_world:
            return self.values[cash_column(foreign)][self._dates(at)]
        return 1 / self.deflator(at)

    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return an asset with its dividends reinvested, a price index or an exchange rate."""
        self.model.index(name)  # refuses an unknown name
        return self.values[index_column(name)][self._dates(at)]

    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return an asset's price in its own currency, or "cpi", "USD.cpi" or "USD.fx"."""
        dates = self._dates(at)
        index = self.model.index(name)
        after_dividends = self.once(("kept", name), lambda: index.kept(self.run.times)[:, None])
        return self.values[index_column(name)][dates] * after_dividends[dates]

    def factors(self, rates: str = "nominal", at: ArrayLike | None = None) -> Array:
        """Return the state of "nominal", "real" or "USD.nominal" as [factor, date, scenario]."""
        if rates not in self.model.rates():
            currency, _ = split(rates)
            table = f"economies.{rates}" if currency else rates
            raise InputError(f"the model has no {rates} rates; add a [{table}] table")
        rows = [self.values[column(rates, name)] for name in self.model.rates()[rates].factors()]
        shape = (len(rows), self.run.periods + 1, len(self))
        return self.once(rates, lambda: np.array(rows).reshape(shape))[:, self._dates(at)]

    def short_rate(self, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """Return the instantaneous short rate, continuously compounded."""
        factors = self.factors(rates, at)
        model = self.model.rates()[rates]
        total = model.shift(self.run.times)[:, None][self._dates(at)] + np.zeros(len(self))
        for weight, factor in zip(model.weights(), factors, strict=True):
            if weight:  # a variance has none
                total += weight * factor
        if rates in self.bond_factors:
            total += self.per_scenario(self.bond_factors[rates].short_rate[self._dates(at)])
        return total

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """Return the price of a zero-coupon bond with `term` years to run.

        A bond of real rates is priced in units of the price index.
        """
        price, _ = self._last_bond_and_annuity([term], at, rates)
        return price

    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        """Return the par rate of a swap with annual payments for `tenor` years, and its annuity."""
        last, annuity = self._last_bond_and_annuity(np.arange(1.0, tenor + 1), at, rates)
        return (1 - last) / annuity, annuity

    def swap_rate(self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """Return the par rate alone, which an imported set may hold without the swap's bonds."""
        par_rate, _ = self.swap(tenor, at, rates)
        return par_rate

    def rated_bond(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        """Return the price of a zero-coupon bond whose issuer has that rating at that date."""
        credit = self._credit()
        pace = self.values[CREDIT_PACE]
        by_rating = self.once(("survival", term), lambda: credit.survival(term, pace))
        risk_free = self.bond(term, at)
        return risk_free * credit.discount(by_rating[credit.position(rating)][self._dates(at)])

    def survival(self, rating: str, at: ArrayLike | None = None) -> Array:
        """Return the share not in default, of many issuers who have that rating today."""
        credit = self._credit()
        by_rating = self.once("survival", lambda: migration.survival(credit, self.clock_moves()))
        return by_rating[credit.position(rating)][self._dates(at)]

    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        """Return an index from 1 of many bonds of one rating and term, reinvested at each date.

        A stored index is returned as it stands, since it may have been corrected.
        """
        self._credit().position(rating)  # refuses an unknown rating
        index = self.values.get(credit_index_column(rating, term))
        if index is None:
            index = self.credit_indices(term)[rating]
        return index[self._dates(at)]

    def credit_indices(self, term: float) -> dict[str, Array]:
        """Return each rating's credit index at all dates, computed afresh from the credit clock."""
        credit = self._credit()

        def compute() -> Array:
            migration.check_index_term(self.run, term)
            pace, period = self.values[CREDIT_PACE], float(self.run.times[1])
            return migration.credit_indices(
                credit, self.clock_moves(), pace, self.bond, term=term, period=period
            )

        return dict(zip(credit.ratings, self.once(("indices", term), compute), strict=True))

    def clock_moves(self) -> migration.ClockMoves:
        """Return how far the credit clock, by which issuers migrate, moves in each period."""
        clock = self.values[CREDIT_CLOCK]
        return migration.clock_moves(self.run, self.model, clock, self.views_until, self.pace_drift)

    def per_scenario(self, by_group: Array) -> Array:
        """Return an array whose last axis runs over groups as one that broadcasts over scenarios.

        Corrections can be fitted within groups of scenarios, to measure their own sampling error.
        """
        groups = by_group.shape[-1]
        return by_group if groups == 1 else by_group[..., group_of(self.run, self.block, groups)]

    def check_finite(self) -> None:
        """Refuse the block if any value of its state has overflowed."""
        for name, values in self.values.items():
            check_finite(name, values, self.run)

    def _dates(self, at: ArrayLike | None) -> Any:
        """Return the index that picks the times `at` from an axis of output dates."""
        if at is None:
            return slice(None)
        times = np.asarray(at, float)
        if times.ndim:
            return [self.run.date(time) for time in times.tolist()]
        return self.run.date(float(times))

    def _credit(self) -> Credit:
        return self.model.required_credit()

    def _last_bond_and_annuity(
        self, terms: ArrayLike, at: ArrayLike | None, rates: str
    ) -> tuple[Array, Array]:
        """Return the price of the bond with the last of the terms, and the sum of all of them."""
        factors = self.factors(rates, at)
        levels, durations = _bond_coefficients(self.model.rates()[rates], self.run, terms)
        levels = levels[:, :, None]
        if rates in self.bond_factors:
            levels = levels + self.bond_factors[rates].at(np.asarray(terms, float))
        levels = np.array(levels[self._dates(at)], ndmin=3, order="C")
        group = group_of(self.run, self.block, levels.shape[-1])
        last, total = np.empty((2, len(levels), len(self)))
        stacked = np.ascontiguousarray(factors).reshape(len(factors), *last.shape)
        _price_bonds(levels, group, np.array(durations), stacked, last, total)
        return last.reshape(factors.shape[1:]), total.reshape(factors.shape[1:])


def check_finite(name: str, values: Array, run: Run) -> None:
    """Refuse a variable [date, scenario] that has overflowed, and name the first such date."""
    if not np.isfinite(values).all():
        first = run.times[np.argmin(np.isfinite(values).all(axis=1))]
        raise InputError(
            f"{name} leaves the range of floating-point numbers by year {first:g}; "
            "check the volatilities and mean reversions, or shorten the run"
        )


@interleaved(4)
@kernel
def _price_bonds(
    levels: Array, group: Integers, durations: Array, factors: Array, last: Array, total: Array
) -> None:
    """Price the bond exp(level − durations·factors) of each term; keep the last and their sum.

    `levels` is [date, term, group], `group` gives each scenario's group, `durations` is
    [term, factor] and `factors` is [factor, date, scenario]. The results are written to `last` and
    `total`, as [date, scenario]. Each inner loop does one thing, so that it is vectorised.
    """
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
            for factor in range(factors.shape[0]):
                state, weight = factors[factor, date], -durations[term, factor]
                if weight != 0.0:
                    for i in range(bond.size):
                        bond[i] = fma(weight, state[i], bond[i])
            for i in range(bond.size):
                bond[i] = exp(bond[i])
                annuity[i] += bond[i]


# The cache is emptied before a new entry if it is full, or if that entry has more dates × terms
# than the second limit. The large entry is still kept, so the cache never holds more than one such.
# Both limits are judgements that trade memory against recomputing.
_MAX_CACHED_ENTRIES = 256
_MAX_CACHED_DATES_BY_TERMS = 50_000
_COEFFICIENTS: dict[tuple[int, bytes, bytes], tuple[RateModel, tuple[Array, Array]]] = {}


def _bond_coefficients(rates: RateModel, run: Run, terms: ArrayLike) -> tuple[Array, Array]:
    """Return the levels and durations of bonds at a run's dates, cached since each block asks.

    A bond is exp(level − durations·factors), with levels [date, term] and durations [term, factor].
    """
    times, term_array = run.times, np.asarray(terms, float)
    key = id(rates), times.tobytes(), term_array.tobytes()
    entry = _COEFFICIENTS.get(key)
    if entry is None:
        is_large = times.size * term_array.size > _MAX_CACHED_DATES_BY_TERMS
        if is_large or len(_COEFFICIENTS) >= _MAX_CACHED_ENTRIES:
            _COEFFICIENTS.clear()
        # The entry holds on to the rates, so that no other object can take their id.
        entry = _COEFFICIENTS[key] = rates, rates.bond_coefficients(times, terms)
    return entry[1]
