"""What an outside file holds, as its first block shows: its dates, and today's market.

A set's description comes from its run and its model. A file's comes from its own row at time 0:
the bond prices there are today's curves, and the index levels are the spots.

A block is a range of the file's scenarios at all dates. `rates` names a curve, such as "nominal",
"real" or "USD.nominal".
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from esg.errors import InputError
from esg.formats.outside import Block, OutsideScenarios
from esg.market.compounding import annual_rate_by_power
from esg.market.curves.curve import Curve
from esg.models.indices.base import MAX_YIELD, Yields
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.description import Dates, Underlying, Universe
from esg.scenarios.variables import DEFLATOR, bond_column, bond_terms, column, index_column
from esg.validation.columns import Columns
from esg.validation.families import Description
from esg.validation.integrity import Fault, Rule
from esg.validation.outside.blocks import FileBlock, is_among
from esg.validation.results import Test

CURVE_GAP = 1e-4  # of a zero rate; a judgement that leaves room for the digits of a file
_SAME_START = 1e-6  # of a value at time 0, or of 0.001 if it is near 0; files have few digits
_TICKS = 12 * 52  # a year, so that both months and weeks are whole numbers of them
_NEAR_TICK = 0.04  # ticks, or 6e-5 years, which covers dates that are written to four decimals
_POSITIVE_KINDS = ("deflator", "cash", "cpi", "fx", "zcb", "real_zcb", "credit_zcb")


class Contents:
    """A file's columns, dates and `universe`. `given` is today's home curve, if the user has it."""

    def __init__(self, file: OutsideScenarios, first: Block, given: Curve | None) -> None:
        self.file = file
        self.given = given
        self.variables = {column(name): variable for name, variable in file.variables.items()}
        values = _by_column(first)
        self.start = {name: float(series[0, 0]) for name, series in values.items()}
        self.lengths = {name: len(series) for name, series in values.items()}  # in dates
        self.times = self._times()
        economies = (variable.economy for variable in self.variables.values())
        self.economies = tuple(dict.fromkeys(filter(None, economies)))
        self.terms: dict[str, tuple[float, ...]] = {}  # of the bonds, by their rates
        for currency in (None, *self.economies):
            for rates in (qualified(currency, "nominal"), qualified(currency, "real")):
                self.terms[rates] = tuple(bond_terms(values, rates))
        for name, variable in self.variables.items():
            if variable.kind in _POSITIVE_KINDS and self.start[name] <= 0:
                raise InputError(
                    f"{file.path}: {name} is {self.start[name]:g} at time 0, and must be above 0"
                )
        self.universe = self._universe(values)
        whole = (name for name, length in self.lengths.items() if length == len(self.times))
        self.columns = Columns({name: partial(FileBlock.read, name=name) for name in whole})

    def _times(self) -> Array:
        """Return the file's dates in years, as whole months or weeks if they all are nearly so."""
        times = self.file.times
        if times[0] != 0 or len(times) < 2:
            raise InputError(
                f"{self.file.path}: its dates run from {times[0]:g} to {times[-1]:g}; the tests "
                "need time 0, which holds today's prices, and a later date"
            )
        ticks = (times * _TICKS).round()
        return ticks / _TICKS if np.abs(ticks - times * _TICKS).max() < _NEAR_TICK else times

    def _universe(self, values: Mapping[str, Array]) -> Universe:
        """Return today's market. An exchange rate that the file lacks has a spot of 1."""
        curves, underlyings = {}, self._assets(values)
        for currency in (None, *self.economies):
            nominal, real, cpi = (qualified(currency, name) for name in ("nominal", "real", "cpi"))
            has_cpi = index_column(cpi) in values
            curves[nominal] = self._curve(nominal)
            if has_cpi or self.terms[real]:
                curves[real] = self._curve(real)
            if currency:
                exchange_rate = qualified(currency, "fx")
                spot = self.start.get(index_column(exchange_rate), 1.0)
                underlyings[exchange_rate] = Underlying(spot)
            if has_cpi:
                underlyings[cpi] = Underlying(currency=currency)
        credit_indices = tuple(
            (column(variable.subject), variable.term)
            for variable in self.variables.values()
            if variable.kind == "credit_total_return" and not variable.economy
        )
        return Universe(curves, underlyings, self.economies, credit_indices)

    def _curve(self, rates: str) -> Curve:
        """Return today's curve of some rates. Without bonds it is flat, and `is_priced` nowhere."""
        if rates == "nominal" and self.given:
            return self.given
        terms = self.terms[rates]
        if not terms:
            return Curve.flat(0.0)
        prices = tuple(self.start[bond_column(rates, term)] for term in terms)
        return Curve(terms=terms, discount_factors=prices, quoted_to=terms[-1], source="time 0")

    def _assets(self, values: Mapping[str, Array]) -> dict[str, Underlying]:
        """Return each asset that has a total return. Its price, if given, shows its dividends."""
        assets = {}
        for name, variable in self.variables.items():
            if variable.kind != "total_return" or not self.start[name] > 0:
                continue
            asset = column(variable.subject)
            has_price = self.start.get(asset, 0.0) > 0
            assets[asset] = Underlying(
                spot=self.start[asset if has_price else name],
                currency=variable.economy or None,
                dividend_yield=self._dividends(values[asset], values[name]) if has_price else 0.0,
                positive=not values[name].min() <= 0,
            )
        return assets

    def _dividends(self, price: Array, total_return: Array) -> Yields:
        """Return the yield to each date by which the mean price lags the mean total return.

        With k(t) the ratio of those two means in the first block, the yield is
        −ln(k(t) / k(0)) / t.
        """
        kept = price.mean(axis=1) / total_return.mean(axis=1)
        rates = np.nan_to_num(-np.log(kept[1:] / kept[0]) / self.times[1:])
        rates = rates.clip(-MAX_YIELD, MAX_YIELD)
        return Yields(terms=tuple(self.times[1:].tolist()), rates=tuple(rates.tolist()))

    def grid(self, scenarios: int, antithetic: bool) -> Dates:
        """Return the file's dates with its sampling. A file with no deflator is real-world."""
        real_world = DEFLATOR not in self.variables
        return Dates(tuple(self.times.tolist()), scenarios, antithetic, real_world)

    def description(self, grid: Dates) -> Description:
        """Return what the families are told of the file, on all or some of its dates."""
        return Description(grid, self.universe, self.columns)

    def block(self, grid: Dates, read: Block, scenarios: range) -> FileBlock:
        """Return the first scenarios of a block that was read, under the numbers `scenarios`."""
        values = {name: series[:, : len(scenarios)] for name, series in _by_column(read).items()}
        return FileBlock(grid, self.universe, scenarios, values, self.terms)

    def is_priced(self, rates: str, maturities: Array) -> np.ndarray:
        """Return, for each maturity, whether today's price is known without interpolation."""
        if rates == "nominal" and self.given:
            return maturities <= (self.given.quoted_to or np.inf) + 1e-9
        return is_among(maturities, self.terms[rates])

    def curve_dates(self, rates: str) -> int:
        """Return the number of dates at which the file has these rates' bonds, which may be 0."""
        terms = self.terms[rates]
        return self.lengths[bond_column(rates, terms[0])] if terms else 0

    def converts(self, currency: str | None) -> bool:
        """Tell whether amounts in a currency can be counted at home."""
        return not currency or index_column(f"{currency}.fx") in self.variables

    def faults(self, block: FileBlock, skipped: int) -> Iterator[Fault]:
        """Yield each column's first breach of each rule in a block.

        `skipped` counts the scenarios at the top of the file that are not tested.
        """
        assets = self.universe.assets
        indices = {index_column(name) for name, asset in assets.items() if asset.positive}
        for name, values in block.values.items():
            start = 1.0 if name == DEFLATOR else self.start[name]
            tolerance = _SAME_START * (abs(start) + 1e-3)
            breaches = {Rule.SAME_START: np.abs(values[:1] - start) > tolerance}
            if self.variables[name].kind in _POSITIVE_KINDS or name in indices:
                breaches[Rule.POSITIVE] = values <= 0
            for rule, bad in breaches.items():
                if bad.any():
                    scenario, date = np.argwhere(bad.T)[0]
                    number = block.block[scenario] + skipped + 1
                    where = f"scenario {number} at time {self.times[date]:g}"
                    yield Fault(rule, f"{name} of {where} is {values[date, scenario]:.10g}")

    def spreads(self) -> dict[tuple[str, float], float]:
        """Return the home spreads at time 0 by rating and term, where both bonds are given."""
        spreads = {}
        for name, variable in self.variables.items():
            risk_free = self.start.get(bond_column("nominal", variable.term))
            if variable.kind == "credit_zcb" and not variable.economy and risk_free:
                rated, plain = np.array([self.start[name], risk_free]) ** (-1 / variable.term)
                spreads[variable.subject, variable.term] = float(rated - plain)
        return spreads

    def curve_tests(self) -> Iterator[Test]:
        """Yield a test of each home zero rate at time 0 against the given curve, if any."""
        if not self.given:
            return
        for term in self.terms["nominal"]:
            if self.is_priced("nominal", np.array(term)):
                rate = annual_rate_by_power(self.start[bond_column("nominal", term)], term)
                yield Test.near(
                    "curve",
                    f"{term:g}-year zero rate at time 0",
                    estimate=float(rate),
                    theory=float(self.given.zero_rate(term)),
                    room=CURVE_GAP,
                    error=0.0,
                    allowance=0.0,
                )


def _by_column(block: Block) -> dict[str, Array]:
    """Return a block's values under names without a dot, which in ours marks a currency."""
    return {column(name): values for name, values in block.values.items()}
