"""The series of a path that liabilities tend to depend on, in terms of the model alone.

A balanced set is chosen from a larger pool of scenarios, so that it agrees with the pool on the
means of these series and of options on them. `features.py` turns the series into the numbers that
the choice compares. Arrays are [date, scenario], and those in a `Series` leave out today.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from esg.market.compounding import continuous_rate
from esg.models.names import column, split
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.variables import CREDIT_PACE, credit_index_column

MOST_DATES = 60
MOST_ASSETS = 4  # each gets puts at the `MANY` quantiles, and any others at only two
LONG = 10.0  # the term of the long rate


class Series(NamedTuple):
    """One quantity along the paths, whose mean and options a balanced set should get right.

    Its features are `unit` times `level`, and `unit` times options on `level` that are struck at
    the `quantiles`. `unit` is what one unit of payoff counts for: the deflator, or 1 in the real
    world, and for some series that times an index. The digital options of `tails` do not take it.
    """

    level: Array  # [date, scenario]
    unit: Array
    quantiles: tuple[float, ...] = ()  # puts up to and at `calls_from`, and calls above it
    weight: float = 1.0  # how much an error in this series matters
    calls_from: float = 0.5
    tails: bool = False  # also whether the level is past its far quantiles


# Quantiles at which options are struck.
PUTS = (0.04, 0.15, 0.3, 0.5, 0.7, 0.88)
MANY = (0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.52, 0.65, 0.8, 0.92)
BOTH = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
FEW = (0.15, 0.5, 0.85)
WINGS = (0.015, 0.1, 0.9, 0.985)


def thinned(paths: Paths) -> Paths:
    """Return the paths at no more than 60 dates, whole years apart in all but a short run.

    Today comes on top of those. Fewer dates bound the number of features, and so the work.
    """
    run = paths.run
    stride = -(-run.periods // MOST_DATES)
    if run.years >= 10 and (per_year := round(run.outputs_per_year)) > 1:
        stride = -(-stride // per_year) * per_year
    if stride == 1:
        return paths
    grid = {"years": run.times[::stride][-1], "outputs_per_year": run.outputs_per_year / stride}
    values = {name: x[::stride].copy() for name, x in paths.values.items()}
    return replace(paths, run=run.model_copy(update=grid), values=values)


def series_of(paths: Paths) -> Iterator[Series]:
    """Yield every series of these paths, always in the same order.

    They are deflated, unless the paths are real-world ones.
    """
    builder = _SeriesBuilder(paths)
    yield from builder.of_rates()
    yield from builder.of_rate_smiles()
    yield from builder.of_assets()
    if paths.model.assets:
        yield from builder.of_funds()
    yield from builder.of_prices_and_currencies()
    if paths.model.credit:
        yield from builder.of_credit(paths.model.credit.ratings)


class _SeriesBuilder:
    """Builds the series of one block.

    The weights say how much an error in each series matters, and come from trials.
    """

    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self.model = paths.model
        self.real_world = paths.run.real_world
        self.times = paths.run.times[:, None]
        self.spans = np.diff(self.times, axis=0)
        self.cash = paths.cash()
        self.unit = np.ones_like(self.cash[1:]) if self.real_world else 1 / self.cash[1:]
        self.long, middle = self._yields("nominal", LONG), self._yields("nominal", 7)
        # The growth of a rolled bond of seven years in each period: its yield, less the change of
        # that yield times a duration of 6.
        self.bonds = np.exp(self.spans * middle[:-1] - 6 * np.diff(middle, axis=0))
        self.rolled = _compounded(self.bonds)

    def of_rates(self) -> Iterator[Series]:
        """Yield the deflator or cash, and the home rates as profit sharing reads them."""
        long = self.long
        yield self._level(self.cash, 3) if self.real_world else self._level(0 * long + 1, 4)
        if self.model.nominal.factors():
            yield self._level(self.paths.bond(2 * LONG), 2)
            yield self._rate(self._yields("nominal", 1), 0.7, tails=True)
            yield self._rate(long, 1.5, tails=True)
            yield self._rate(self._averaged(long, 3), 1.5)
            yield self._rate(long - self._averaged(long, 6), 0.7)
            yield self._accrued(np.abs(long - long[0]), 0.7)
            yield self._index(self.rolled)

    def of_rate_smiles(self) -> Iterator[Series]:
        """Yield the variance of any rates that have a random one, and far options on home rates."""
        for name, rates in self.model.rates().items():
            if rates.has_random_variance():
                variance = self.paths.values[column(name, "variance")]
                weight = 0.5 if name == "nominal" else 0.25
                yield Series(variance[1:], self.unit, FEW[1:], weight)
        if self.model.nominal.has_random_variance():
            yield Series(self.long[1:], self.unit, WINGS)

    def of_assets(self) -> Iterator[Series]:
        """Yield each asset's level and puts on it, in the home currency."""
        share = max(len(self.model.assets), 1) ** -0.5
        for position, name in enumerate(self.model.assets):
            values = self._at_home(name)
            yield self._level(values, 3 * share)
            if position < MOST_ASSETS:
                yield self._index(values, 2 * share, MANY)
            else:
                yield self._index(values, share, FEW[:2])

    def of_funds(self) -> Iterator[Series]:
        """Yield what policies promise on mixes of bonds with all assets in equal parts.

        `share` is the assets' part of a fund, which is rebalanced at every date. Displaced assets
        are left out.
        """
        unit, spans, model = self.unit, self.spans, self.model
        held = (name for name, asset in model.assets.items() if not asset.displaced_by())
        growths = [values[1:] / values[:-1] for values in map(self._at_home, held)]
        if not growths:
            return
        for share in (0.2, 0.45, 0.75, 1.0):
            growth = share * sum(growths) / len(growths) + (1 - share) * self.bonds
            fund = _compounded(growth)
            if model.nominal.factors() and share > 0.3:  # as in an annuity option
                yield Series(self.long[1:], unit * fund[1:], BOTH)
            if share in (0.45, 1.0):  # cliquets, and guarantees in real terms
                yield Series(growth, unit, BOTH, 0.7)
                yield self._index(_compounded(np.maximum(growth, 1)), 0.7, FEW[1:2])
                capped = np.clip(growth, 1, 1 + 0.1 * share * spans)
                yield self._index(_compounded(capped), 1.0, FEW[1:2])
                if model.inflation:
                    prices = self.paths.price("cpi")[1:]
                    yield Series(fund[1:] / prices, unit * prices, PUTS, 0.7, 1.0)
            if share == 1.0:
                yield self._index(self._averaged(fund, 8), 0.7)
                continue
            yield self._index(fund, 1.5)
            # What regular premiums buy, and regular withdrawals use up.
            units = _running(np.add, np.vstack([0 * fund[:1], spans / fund[:-1]]))
            yield self._index(fund * units)
            yield Series(units[1:], unit, BOTH, 0.7)
            # A ratchet: puts on the fund against its highest value so far.
            best = _running(np.maximum, fund)[1:]
            yield Series(fund[1:] / best, unit * best, PUTS, 0.7, 1.0)
            if share > 0.6:
                continue
            # Like a funding ratio: the fund against what it must earn, with the past fading.
            for owed in (self.cash, self.rolled):
                surplus = np.log(fund / owed)
                surplus -= self._averaged(surplus, 8)
                yield Series(surplus[1:], unit, PUTS, 0.7, 0.6)
                yield self._accrued(np.tanh(surplus / (0.4 * share)), 0.7)

    def of_prices_and_currencies(self) -> Iterator[Series]:
        """Yield the price indices and exchange rates, and the long real and foreign rates."""
        paths, model, unit = self.paths, self.model, self.unit
        # The weights of foreign series fall with the root of the number of economies.
        abroad = max(len(model.economies), 1) ** -0.5
        for name in (name for name in model.indices() if name not in model.assets):
            (currency, kind), values = split(name), paths.price(name)
            share = abroad / 2 if currency else 1.0
            yield self._level(self._at_home(name), 2 * share)
            if kind == "fx":
                yield self._index(values, abroad)
                yield self._level(values * paths.cash(None, currency), abroad)
                continue
            growth = (values[1:] / values[:-1]) ** (1 / self.spans)
            yield self._rate(values, share, tails=True)
            yield self._rate(growth, 0.7 * share)
            yield Series(growth, unit * values[1:], FEW, 0.5 * share)
            for strike in (1.0, 1.025):
                yield self._accrued(np.maximum(growth - strike, 0), 0.7 * share)
        for name, rates in model.rates().items():
            if name != "nominal" and rates.factors():
                currency, long = split(name)[0], self._yields(name, LONG)[1:]
                converted = unit * paths.price(f"{currency}.fx")[1:] if currency else unit
                yield Series(
                    long, converted, FEW, abroad if currency else 0.5, tails=self.real_world
                )

    def of_credit(self, ratings: tuple[str, ...]) -> Iterator[Series]:
        """Yield the pace of the credit clock, and the defaults and indices of two ratings."""
        chosen = dict.fromkeys([ratings[len(ratings) // 2], ratings[-1]])
        if self.paths.run.imported:  # which has only the indices that it was given
            for rating in chosen:
                for term in self.paths.run.credit_terms[:1]:
                    if credit_index_column(rating, term) in self.paths.values:
                        yield self._index(self.paths.credit_index(rating, term))
            return
        yield self._rate(self.paths.values[CREDIT_PACE], 0.7, tails=True)
        for rating in chosen:
            yield self._level(self.paths.survival(rating))
            for term in self.paths.run.credit_terms[:1]:
                yield self._index(self.paths.credit_index(rating, term), 0.7)

    def _level(self, values: Array, weight: float = 1.0) -> Series:
        """Return a series without options, which balances only the mean."""
        return Series(values[1:], self.unit, weight=weight)

    def _index(self, values: Array, weight: float = 1.0, at: tuple[float, ...] = PUTS) -> Series:
        """Return a series with puts alone, since the tail of a call would drown the rest."""
        return Series(values[1:], self.unit, at, weight, 1.0, self.real_world)

    def _rate(self, values: Array, weight: float = 1.0, tails: bool = False) -> Series:
        """Return a series with puts below its median and calls above it."""
        later = values[-len(self.unit) :]
        return Series(later, self.unit, BOTH, weight, tails=tails and self.real_world)

    def _accrued(self, values: Array, weight: float = 1.0) -> Series:
        """Return the running total of a yearly amount, since a bonus once earned is paid later."""
        earned = _running(np.add, values[-len(self.unit) :] * self.spans)
        return Series(earned, self.unit, (0.5,), weight)

    def _at_home(self, name: str) -> Array:
        """Return an index with its dividends, in the home currency and from 1."""
        values, currency = self.paths.total_return(name), self.model.currency_of(name)
        values = values * self.paths.price(f"{currency}.fx") if currency else values
        return values / values[0]

    def _yields(self, rates: str, term: float) -> Array:
        """Return the continuously compounded zero rate of one term."""
        return continuous_rate(self.paths.bond(term, None, rates), term)

    def _averaged(self, values: Array, years: float) -> Array:
        """Return an exponential moving average over the dates, which forgets over so many years."""
        result = values.copy()
        for date, kept in enumerate(np.exp(-self.spans[:, 0] / years), 1):
            result[date] += kept * (result[date - 1] - values[date])
        return result


def _running(operation: np.ufunc, values: Array) -> Array:
    """Accumulate over the dates, which NumPy's own `accumulate` does several times slower."""
    result = values.copy()
    for date in range(1, len(result)):
        operation(result[date - 1], values[date], out=result[date])
    return result


def _compounded(growth: Array) -> Array:
    """Return the index from 1 that grows by these factors [period, scenario]."""
    return _running(np.multiply, np.vstack([np.ones_like(growth[:1]), growth]))
