"""What an outside file holds, as its first block shows: its dates, curves and assets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from esg.errors import InputError
from esg.formats.reading import Block, OutsideScenarios
from esg.market.curves.curve import Curve
from esg.models.economy import Economy
from esg.models.indices.base import MAX_YIELD, BlackScholes, Yields
from esg.models.model import Model
from esg.models.names import column, index_column, qualified, rates_prefix
from esg.models.rates.gaussian import HullWhite
from esg.numerics.arrays import Array
from esg.validation.columns import Columns
from esg.validation.outside.blocks import Dates, FileBlock, bond_column, is_among
from esg.validation.results import Findings, Test

CURVE_GAP = 1e-4  # of a zero rate
_TICKS = 12 * 52  # a year; dates that are all this near to months or weeks are those
_POSITIVE = ("deflator", "cash", "cpi", "fx", "zcb", "real_zcb", "credit_zcb")


class Contents:
    """Its `model` has the file's curves, spots and dividends. The volatilities are stand-ins."""

    def __init__(self, found: OutsideScenarios, first: Block, curve: Curve | None) -> None:
        self.found, self.given = found, curve
        # No asset of a model has a dot in its name.
        self.variables = {column(name): one for name, one in found.variables.items()}
        values = _renamed(first)
        self.start = {name: float(x[0, 0]) for name, x in values.items()}
        self.lengths = {name: len(x) for name, x in values.items()}
        self.times = self._times()
        self.abroad = list(dict.fromkeys(x.economy for x in self.variables.values() if x.economy))
        names = [qualified(c, kind) for c in (None, *self.abroad) for kind in ("nominal", "real")]
        every = Columns(dict.fromkeys(values, np.asarray))
        self.terms = {rates: tuple(every.terms(rates)) for rates in names}
        for name in (name for name, x in self.variables.items() if x.kind in _POSITIVE):
            if self.start[name] <= 0:
                raise InputError(
                    f"{found.path}: {name} is {self.start[name]:g} at time 0, and must be above 0"
                )
        self.model = self._model(values)
        self.signed = {x for x in self.model.assets if values[index_column(x)].min() <= 0}
        whole = (name for name, length in self.lengths.items() if length == len(self.times))
        self.columns = Columns({name: partial(FileBlock.read, name=name) for name in whole})

    def _times(self) -> Array:
        times = self.found.times
        if times[0] != 0 or len(times) < 2:
            raise InputError(
                f"{self.found.path}: its dates run from {times[0]:g} to {times[-1]:g}; the tests "
                "need time 0, which holds today's prices, and a later date"
            )
        ticks = (times * _TICKS).round()
        return ticks / _TICKS if np.abs(ticks - times * _TICKS).max() < 0.04 else times

    def run(self, scenarios: int, antithetic: bool) -> Dates:
        return Dates.model_construct(
            grid=tuple(self.times.tolist()),
            years=float(self.times[-1]),
            scenarios=scenarios,
            antithetic=antithetic,
            measure="risk-neutral" if "deflator" in self.variables else "real-world",
        )

    def block(self, run: Dates, block: Block, first: int, size: int) -> FileBlock:
        values = {name: x[:, :size] for name, x in _renamed(block).items()}
        return FileBlock(run, self.model, range(first, first + size), values, self.terms)

    def _curve(self, rates: str) -> Curve:
        if rates == "nominal" and self.given:
            return self.given
        if not (terms := self.terms[rates]):
            return Curve.flat(0.0)
        prices = tuple(self.start[bond_column(rates, term)] for term in terms)
        return Curve(terms=terms, discount_factors=prices, quoted_to=terms[-1], source="time 0")

    def is_priced(self, rates: str, maturities: Array) -> np.ndarray:
        """Where today's price of a bond is known, without interpolation."""
        if rates == "nominal" and self.given:
            return maturities <= (self.given.quoted_to or np.inf) + 1e-9
        return is_among(maturities, self.terms[rates])

    def _model(self, values: Mapping[str, Array]) -> Model:
        def index(spot: float = 1.0, **keys: Any) -> BlackScholes:
            return BlackScholes.model_construct(volatility=0.2, spot=spot, **keys)

        def economy(currency: str | None) -> Economy:
            nominal, real = (
                HullWhite(curve=self._curve(qualified(currency, kind)), a=0.05, sigma_r=0.01)
                for kind in ("nominal", "real")
            )
            priced = index_column(qualified(currency, "cpi")) in values
            has_real = priced or self.terms[qualified(currency, "real")]
            fx = index(self.start.get(f"{currency}_fx", 1.0)) if currency else None
            return Economy(nominal, real if has_real else None, index() if priced else None, fx=fx)

        assets = {}
        for name, one in self.variables.items():
            if one.kind == "total_return" and self.start[name] > 0:
                asset = column(one.subject)
                spot, paid = self.start[name], 0.0
                if self.start.get(asset, 0.0) > 0:
                    spot, paid = self.start[asset], self._dividends(values[asset], values[name])  # type: ignore[assignment]
                assets[asset] = index(spot, dividend_yield=paid, currency=one.economy or None)
        home = economy(None)
        model = Model(home.nominal, home.real, home.inflation, assets)
        return replace(model, economies={currency: economy(currency) for currency in self.abroad})

    def _dividends(self, price: Array, total: Array) -> Yields:
        kept = price.mean(axis=1) / total.mean(axis=1)
        rates = np.nan_to_num(-np.log(kept[1:] / kept[0]) / self.times[1:]).clip(
            -MAX_YIELD, MAX_YIELD
        )
        return Yields(terms=tuple(self.times[1:].tolist()), rates=tuple(rates.tolist()))

    def has_bonds(self, rates: str) -> bool:
        """Whether they reach the last date."""
        return any(name.startswith(f"{rates_prefix(rates)}zcb_") for name in self.columns.readers)

    def faults(self, block: FileBlock, skipped: int) -> Iterator[tuple[str, str]]:
        for name, values in block.values.items():
            kind, subject = self.variables[name].kind, column(self.variables[name].subject)
            index = kind == "total_return" and subject in set(self.model.assets) - self.signed
            start = 1.0 if name == "deflator" else self.start[name]
            wrong = {START: np.abs(values[:1] - start) > 1e-6 * (abs(start) + 1e-3)}
            if kind in _POSITIVE or index:
                wrong[POSITIVE] = values <= 0
            for test, bad in wrong.items():
                for scenario, date in np.argwhere(bad.T)[:1] if bad.any() else ():
                    number = block.block[scenario] + skipped + 1
                    where = f"scenario {number} at time {self.times[date]:g}"
                    yield test, f"{name} of {where} is {values[date, scenario]:.10g}"

    def spreads(self) -> dict[tuple[str, float], float]:
        """Return the home spreads at time 0 by rating and term, where both bonds are given."""
        spreads = {}
        for name, variable in self.variables.items():
            risk_free = self.start.get(bond_column("nominal", variable.term))
            if variable.kind == "credit_zcb" and not variable.economy and risk_free:
                rated, plain = np.array([self.start[name], risk_free]) ** (-1 / variable.term)
                spreads[variable.subject, variable.term] = float(rated - plain)
        return spreads

    def against_given_curve(self) -> Findings:
        findings = Findings()
        for term in self.terms["nominal"] if self.given else ():
            if self.is_priced("nominal", np.array(term)):
                rate = self.start[bond_column("nominal", term)] ** (-1 / term) - 1
                theory = float(self.model.nominal.curve.zero_rate(term))
                ends, passed = (
                    (theory - CURVE_GAP, theory + CURVE_GAP),
                    abs(rate - theory) <= CURVE_GAP,
                )
                name = f"{term:g}-year zero rate at time 0"
                findings.tests.append(Test("curve", name, rate, theory, 0.0, None, *ends, passed))
        return findings


START = "time 0 is the same in every scenario, with a deflator of 1"
POSITIVE = "deflators, bonds and indices are above 0"


def _renamed(block: Block) -> dict[str, Array]:
    return {column(name): values for name, values in block.values.items()}
