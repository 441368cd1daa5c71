"""An imported set as the tests see it: its columns, its dates, and today's market.

A generated set's description comes from its run and its model. An imported one's comes from its row
at time 0: the bond prices there are today's curves, and the index levels are the spots.

`rates` names a curve, such as "nominal", "real" or "USD.nominal".
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Self

import numpy as np

from esg.market.compounding import annual_rate_by_power
from esg.market.curves.curve import Curve
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.description import Dates, Underlying, Universe
from esg.scenarios.imported.interpolation import is_among
from esg.scenarios.imported.inventory import Inventory
from esg.scenarios.imported.market import TodaysMarket, log_prices_today
from esg.scenarios.imported.paths import LenientPaths
from esg.scenarios.imported.run import ImportedRun
from esg.scenarios.variables import DEFLATOR, Variable, bond_column, index_column
from esg.validation.checks import landmarks_of
from esg.validation.columns import Columns, Reader
from esg.validation.families import Description
from esg.validation.report_data import Figures
from esg.validation.results import Test

CURVE_GAP = 1e-4  # of a zero rate; a judgement that leaves room for the digits of a file


class Contents:
    """A set's columns, dates and `universe`, or those of one foreign economy on its own deflator.

    `sources` has the set's column behind each variable, if that has another name here.
    """

    def __init__(
        self, run: ImportedRun, inventory: Inventory, sources: Mapping[str, str] | None = None
    ) -> None:
        self.run = run
        self.inventory = inventory
        self.sources = sources or {name: name for name in inventory.variables}
        self.market = TodaysMarket.of(inventory, run.times).with_all_assets_placed()
        self.variables = inventory.variables
        self.given = inventory.curve  # today's home curve, if the user has it
        self.times = run.times
        self.grid = Dates(run.points, run.scenarios, run.antithetic, run.real_world)
        self.terms = {rates: inventory.terms(rates) for rates in self.market.rates()}
        self.universe = self._universe()
        self.columns = Columns(self._readers())

    def on_own_deflators(self) -> dict[str, Self]:
        """Return each foreign economy that has a deflator, alone and as the home one."""
        return {
            currency: type(self)(self.run, *self.inventory.seen_from(currency))
            for currency in self.universe.economies
            if self.inventory.holds(Variable("deflator", economy=currency))
        }

    def _universe(self) -> Universe:
        """Return today's market. An exchange rate that the set lacks has a spot of 1."""
        market = self.market
        underlyings = {
            name: Underlying(
                index.spot, market.currency_of(name), index.dividend_yield, not index.displaced_by()
            )
            for name, index in market.indices().items()
            if index_column(name) in self.variables
        }
        for currency in market.economies:
            underlyings.setdefault(qualified(currency, "fx"), Underlying())
        credit_indices = tuple(
            (rating, term)
            for rating in self.inventory.ratings
            for term in self.inventory.terms_of("credit_total_return", rating)
        )
        curves = {rates: self._curve(rates) for rates in market.rates()}
        return Universe(curves, underlyings, tuple(market.economies), credit_indices)

    def _curve(self, rates: str) -> Curve:
        """Return today's curve of some rates. Without bonds it is flat, and `is_priced` nowhere.

        Unlike the curve of a valuation, it takes nothing from the mean deflators that it tests.
        """
        if rates == "nominal" and self.given:
            return self.given
        terms = self.terms[rates]
        if not terms:
            return Curve.flat(0.0)
        prices = tuple(np.exp(log_prices_today(self.inventory, rates)).tolist())
        return Curve(terms=terms, discount_factors=prices, quoted_to=terms[-1], source="time 0")

    def _readers(self) -> dict[str, Reader]:
        """Return a reader of each column that has all dates, and of the usual bonds of tables."""
        readers: dict[str, Reader] = {
            name: partial(LenientPaths.column, name=name)
            for name in self.variables
            if name not in self.inventory.lengths
        }
        for rates in self.inventory.tables:
            for term in self.run.zero_terms:
                if is_among(term, self.terms[rates]):
                    read = partial(LenientPaths.bond, term=term, rates=rates)
                    readers[bond_column(rates, term)] = read
        return readers

    def description(self, grid: Dates) -> Description:
        """Return what the families are told of the set, on all or some of its dates."""
        return Description(grid, self.universe, self.columns)

    def block(self, scenarios: range, values: Mapping[str, Array]) -> LenientPaths:
        """Return some scenarios from the values [date, scenario] of all the set's columns."""
        own = {name: values[column] for name, column in self.sources.items()}
        if DEFLATOR in own and self.sources[DEFLATOR] != DEFLATOR:
            own[DEFLATOR] = own[DEFLATOR] / own[DEFLATOR][0]  # it may start at the exchange rate
        return LenientPaths(self.run, self.market, scenarios, own)

    def is_priced(self, rates: str, maturities: Array) -> np.ndarray:
        """Return, for each maturity, whether today's price is known without interpolation."""
        if rates == "nominal" and self.given:
            return maturities <= (self.given.quoted_to or np.inf) + 1e-9
        return is_among(maturities, self.terms[rates])

    def curve_dates(self, rates: str) -> int:
        """Return the number of dates at which the set has these rates' bonds, which may be 0."""
        terms = self.terms[rates]
        if not terms:
            return 0
        return self.inventory.lengths.get(bond_column(rates, terms[0]), len(self.times))

    def converts(self, currency: str | None) -> bool:
        """Tell whether amounts in a currency can be counted at home."""
        return not currency or index_column(f"{currency}.fx") in self.variables

    def spreads(self) -> dict[tuple[str, float], float]:
        """Return the home spreads at time 0 by rating and term, where both bonds are given."""
        spreads, today = {}, self.inventory.today
        for name, variable in self.variables.items():
            risk_free = today.get(bond_column("nominal", variable.term))
            if variable.kind == "credit_zcb" and not variable.economy and risk_free:
                rated, plain = np.array([today[name], risk_free]) ** (-1 / variable.term)
                spreads[variable.subject, variable.term] = float(rated - plain)
        return spreads

    def curve_tests(self) -> Iterator[Test]:
        """Yield a test of each home zero rate at time 0 against the given curve, if any."""
        if not self.given:
            return
        prices = np.exp(log_prices_today(self.inventory, "nominal"))
        for term, price in zip(self.terms["nominal"], prices.tolist(), strict=True):
            if self.is_priced("nominal", np.array(term)):
                yield Test.near(
                    "curve",
                    f"{term:g}-year zero rate at time 0",
                    estimate=annual_rate_by_power(price, term),
                    theory=float(self.given.zero_rate(term)),
                    room=CURVE_GAP,
                    error=0.0,
                    allowance=0.0,
                )

    def mean_deflators(self) -> Figures | None:
        """Return the source's mean deflators at round years beside today's curve, if it has any.

        They are over all its scenarios, so they show what a model that reads it will discount with.
        """
        if "nominal" not in self.inventory.mean_deflators:
            return None
        times, means = self.times[1:], self.inventory.mean_deflators["nominal"][1:]
        is_priced = self.is_priced("nominal", times)
        prices = self.universe.curves["nominal"].discount(times)
        cells, data = [], []
        for i in landmarks_of(times):
            price = float(prices[i]) if is_priced[i] else None
            data.append({"time": float(times[i]), "mean": means[i], "curve": price})
            cells.append(
                [f"year {times[i]:.5g}", f"{means[i]:.4f}", f"{price:.4f}" if price else ""]
            )
        text = (
            f"Over all {self.inventory.source_scenarios:,} scenarios of the file, including any "
            "that the tests leave out."
        )
        header = ["", "Scenarios", "Today's curve"]
        return Figures("mean_deflators", "Mean deflator", text, header, cells, data)
