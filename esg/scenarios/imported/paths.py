"""A block of an imported set, which answers from its columns or names what it lacks.

A bond between the set's terms is interpolated, with a warning. Nothing is extrapolated, and no
variable stands for another, except that home cash is 1 over the deflator if it has no column.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.errors import InputError
from esg.market.compounding import continuous_rate
from esg.models.names import is_asset, qualified, split
from esg.numerics.arrays import Array, Integers
from esg.scenarios import migration
from esg.scenarios.imported.interpolation import (
    Terms,
    interpolation_weights,
    is_among,
    reaches,
)
from esg.scenarios.imported.inventory import Inventory
from esg.scenarios.imported.market import (
    TodaysMarket,
    lacks_term,
    state_terms,
    warn_of_interpolation,
)
from esg.scenarios.imported.run import ImportedRun
from esg.scenarios.paths import Paths
from esg.scenarios.variables import (
    DEFLATOR,
    Variable,
    bond_column,
    index_column,
    rated_bond_column,
    short_rate_column,
    swap_column,
)

_OVERNIGHT = 1 / 365  # the term of the zero rate that gives a short rate which has no column


@dataclass(frozen=True)
class ImportedPaths(Paths):
    """Some consecutive scenarios of an imported set. `values` has all its columns.

    A column that stops early, as SimBEL's curves may, has only its first dates. `factors` are a few
    zero rates, continuously compounded, on which a regression can stand.
    """

    run: ImportedRun
    model: TodaysMarket
    dates: Integers | None = None  # their positions among the set's own, if they are not all

    @property
    def inventory(self) -> Inventory:
        """What the set holds."""
        return self.model.inventory

    def on(self, dates: Integers) -> Self:
        """Return the block at the dates with these rising positions, of which the first is 0."""
        if len(dates) == len(self.run.times):
            return self
        values = {name: series[dates[dates < len(series)]] for name, series in self.values.items()}
        return replace(self, run=self.run.at(dates), values=values, dates=dates)

    def column(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return a column as it stands, or refuse one that the set lacks at these times."""
        if name not in self.values:
            raise InputError(f"the imported set lacks the variable {name}")
        series, dates = self.values[name], self._dates(at)
        times = self.run.times
        if len(series) < len(times) and np.max(times[dates]) > times[len(series) - 1]:
            raise InputError(
                f"the imported set has {name} only up to year {times[len(series) - 1]:g}, and it "
                f"is needed at year {np.max(times[dates]):g}"
            )
        return series[dates]

    def _rebased(self, name: str, at: ArrayLike | None, start: float = 1.0) -> Array:
        """Return an index that starts at `start`, since a file may start it anywhere."""
        return self.column(name, at) * (start / self.inventory.today[name])

    @override
    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        deflator, foreign = self.column(DEFLATOR, at), self.model.foreign(currency)
        return deflator * self.price(qualified(foreign, "fx"), at) if foreign else deflator

    @override
    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        account = Variable("cash", economy=self.model.foreign(currency) or "")
        if self.inventory.holds(account):
            return self._rebased(account.name, at)
        if account.economy or self.run.real_world:
            raise InputError(f"the imported set lacks the cash account {account.name}")
        return 1 / self.deflator(at)

    @override
    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        spot, column = self.model.index(name).spot, index_column(name)
        if column not in self.values and self.inventory.holds(Variable("dividend_yield", name)):
            return self.column(name, at) / self.kept(name)[self._dates(at)]
        return self._rebased(column, at, spot)

    @override
    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        if not is_asset(name):
            return self.total_return(name, at)
        self.model.index(name)  # refuses an unknown name
        if not self.inventory.holds(Variable("price", name)):
            raise InputError(
                f"the imported set lacks the variable {name}, which is that asset's price; import "
                f"it again with --variable {name}=LABEL if a column is the price, or else with "
                f"--spot {name}=PRICE to derive it from the total return"
            )
        return self.column(name, at)

    def kept(self, asset: str) -> Array:
        """Return an asset's price over its total return, from 1, at all dates."""
        has_both = all(self.inventory.holds(Variable(k, asset)) for k in ("price", "total_return"))
        if has_both:
            return self.column(asset) / self.total_return(asset)
        return kept_after(self.column(Variable("dividend_yield", asset).name), self.run.times)

    @override
    def factors(self, rates: str = "nominal", at: ArrayLike | None = None) -> Array:
        if rates not in self.model.rates():
            raise InputError(f"the imported set lacks {rates} rates")
        terms = state_terms(self.inventory, rates)
        state = [continuous_rate(self.bond(term, at, rates), term) for term in terms]
        return np.array(state).reshape(len(state), *self._shape(at))

    @override
    def short_rate(self, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        name = short_rate_column(rates)
        if name in self.values or not self.inventory.terms(rates):
            return self.column(name, at)
        return continuous_rate(self.bond(_OVERNIGHT, at, rates), _OVERNIGHT)

    @override
    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        terms = self.inventory.terms(rates)
        weights = self._weights(rates, terms, term)
        if curve := self.inventory.affine_curves.get(rates):
            levels = (weights @ curve.phi)[slice(None) if self.dates is None else self.dates]
            log_price = levels[:, None][self._dates(at)] + np.zeros(len(self))
            for loading, state in zip(weights @ curve.psi, curve.states, strict=True):
                log_price += loading * self.column(state, at)
            return np.exp(log_price)
        return self._weighted([bond_column(rates, known) for known in terms], weights, at)

    @override
    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        """Return the set's own par rate if it has one, and the annuity from its bonds."""
        last = self.bond(tenor, at, rates)
        annuity = sum((self.bond(term, at, rates) for term in range(1, tenor)), last)
        if self._has_swap_rate(tenor, rates):
            return self.column(swap_column(rates, tenor), at), annuity
        return (1 - last) / annuity, annuity

    @override
    def swap_rate(self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        if self._has_swap_rate(tenor, rates):
            return self.column(swap_column(rates, tenor), at)
        return super().swap_rate(tenor, at, rates)

    def _has_swap_rate(self, tenor: int, rates: str) -> bool:
        _, kind = split(rates)
        return kind == "nominal" and swap_column(rates, tenor) in self.values

    @override
    def rated_bond(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        """Return a rated bond's price. Between its terms, the spread is interpolated."""
        self._credit().position(rating)  # refuses an unknown rating
        terms = self.inventory.terms_of("credit_zcb", rating)
        weights = self._weights(f"{rating}-rated", terms, term)
        rated = self._weighted([rated_bond_column(rating, known) for known in terms], weights, at)
        if is_among(term, terms):
            return rated
        for known, weight in zip(terms, weights, strict=True):
            rated = rated / self.bond(known, at) ** weight
        return rated * self.bond(term, at)

    @override
    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        self._credit().position(rating)  # refuses an unknown rating
        return self._rebased(Variable("credit_total_return", rating, term).name, at)

    @override
    def survival(self, rating: str, at: ArrayLike | None = None) -> Array:
        raise _lacks_defaults()

    @override
    def credit_indices(self, term: float) -> dict[str, Array]:
        return {rating: self.credit_index(rating, term) for rating in self._credit().ratings}

    @override
    def clock_moves(self) -> migration.ClockMoves:
        raise _lacks_defaults()

    def _shape(self, at: ArrayLike | None) -> tuple[int, ...]:
        return (*self.run.times[self._dates(at)].shape, len(self))

    def _weights(self, which: str, terms: Terms, wanted: float) -> Array:
        """Return the weights of the set's terms in a wanted one, and warn if it is not one."""
        if not reaches(terms, wanted):
            raise lacks_term(which, terms, wanted)
        if not is_among(wanted, (0.0, *terms)):
            self.once(("interpolated", which), lambda: warn_of_interpolation(which, terms))
        return interpolation_weights(terms, float(wanted))

    def _weighted(self, bonds: list[str], weights: Array, at: ArrayLike | None) -> Array:
        """Return the price whose log is a weighted sum of those of some columns."""
        used = np.flatnonzero(weights)
        if len(used) == 1 and weights[used[0]] == 1:
            return self.column(bonds[used[0]], at)
        log_price = np.zeros(self._shape(at))
        for i in used:
            log_price += weights[i] * np.log(self.column(bonds[i], at))
        return np.exp(log_price)


def kept_after(yields: Array, times: Array) -> Array:
    """Return a price over its total return, from the continuous yields to each next date.

    Both are [date, scenario].
    """
    paid = (yields[:-1] * np.diff(times)[:, None]).cumsum(axis=0)
    return np.exp(-np.vstack([np.zeros_like(paid[0]), paid]))


def _lacks_defaults() -> InputError:
    return InputError(
        "the imported set lacks defaults and rating migration along its paths, which a rated bond "
        "needs here; hold one of its credit indices, or leave the rating out"
    )


class LenientPaths(ImportedPaths):
    """A block that gives the nearest thing to what it lacks, and does not warn.

    It is for validation, which itself lists what it could not test, and for balancing, where any
    function of the paths will serve. Nothing may be valued on it.
    """

    @classmethod
    def of(cls, paths: ImportedPaths) -> Self:
        """Return the same scenarios."""
        return cls(paths.run, paths.model.with_all_assets_placed(), paths.block, paths.values)

    @override
    def _dates(self, at: ArrayLike | None) -> Any:
        """Return the index of all dates, or that of the date nearest to the one time `at`."""
        return slice(None) if at is None else self.run.nearest_date(np.asarray(at).item())

    @override
    def column(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return a column. One that stops early keeps its last value."""
        series = self.values[name]
        if missing := len(self.run.times) - len(series):
            series = np.pad(series, [(0, missing), (0, 0)], mode="edge")
        return series[self._dates(at)]

    @override
    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        deflator = self.column(DEFLATOR, at)
        return deflator * self.price(qualified(currency, "fx"), at) if currency else deflator

    @override
    def _weights(self, which: str, terms: Terms, wanted: float) -> Array:
        return interpolation_weights(terms, float(wanted))

    @override
    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        if index_column(name) in self.values:
            return super().total_return(name, at)
        return self.values.get(name, np.ones(self._shape(None)))[self._dates(at)]

    @override
    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return an asset's price, or its total return if the set has no price.

        With known dividends, options on either have the same implied volatilities.
        """
        if self.inventory.holds(Variable("price", name)):
            return self.column(name, at)
        return self.total_return(name, at)
