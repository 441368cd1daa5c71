"""What all the scenarios of a source show together: today's values, some means, and any faults."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from esg.errors import InputError
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR, Variable

_SAME_START = 1e-6  # of a value at time 0, or of 0.001 if it is near 0; files have few digits
_PRICES = ("deflator", "cash", "cpi", "fx", "zcb", "real_zcb", "credit_zcb")
# These start above 0 too, but a displaced asset can cross 0, and a credit index can default.
_INDICES = ("price", "total_return", "credit_total_return")


class Survey:
    """Sums over the blocks of a source so far. A block's values are [date, scenario] by column."""

    def __init__(
        self,
        path: Path,
        variables: Mapping[str, Variable],
        times: Array,
        first: Mapping[str, Array],
    ) -> None:
        self._variables = variables
        self._times = times
        self._today = {name: float(first[name][0, 0]) for name in variables}
        self._lengths = {name: len(first[name]) for name in variables}
        for name, variable in variables.items():
            if variable.kind in _PRICES + _INDICES and not self._today[name] > 0:
                raise InputError(
                    f"{path}: {name} is {self._today[name]:g} at time 0, and must be above 0"
                )
        self.scenarios = 0
        # Each column's first fault of each kind, in words.
        self.different_starts: dict[str, str] = {}
        self.bad_prices: dict[str, str] = {}
        self._crossing_zero: set[str] = set()
        self._deflated: dict[str, Array] = {}  # by rates
        self._levels: dict[Variable, Array] = {}  # of prices, total returns and dividend yields

    def add(self, values: Mapping[str, Array], scenarios: range) -> None:
        """Take in the next block."""
        self.scenarios += len(scenarios)
        for name, variable in self._variables.items():
            series = values[name]
            start = (
                1.0 if variable.kind == "deflator" and not variable.economy else self._today[name]
            )
            differs = np.abs(series[:1] - start) > _SAME_START * (abs(start) + 1e-3)
            if differs.any():
                self.different_starts.setdefault(
                    name, self._first(name, series, differs, scenarios)
                )
            if variable.kind in _PRICES and not series.min() > 0:
                self.bad_prices.setdefault(
                    name, self._first(name, series, ~(series > 0), scenarios)
                )
            if variable.kind in _INDICES and not series.min() > 0:
                self._crossing_zero.add(name)
            if variable.kind in ("price", "total_return", "dividend_yield"):
                at_home = Variable(variable.kind, variable.subject)
                self._levels[at_home] = self._levels.get(at_home, 0.0) + series.sum(axis=1)
        if DEFLATOR in values:
            for rates, deflated in self._deflated_units(values).items():
                self._deflated[rates] = self._deflated.get(rates, 0.0) + deflated.sum(axis=1)

    def _first(self, name: str, series: Array, wrong: np.ndarray, scenarios: range) -> str:
        """Return the first of the wrong values in words, with its scenario counted from 1."""
        scenario, date = np.argwhere(wrong.T)[0]
        where = f"scenario {scenarios[scenario] + 1} at time {self._times[date]:g}"
        return f"{name} of {where} is {series[date, scenario]:.10g}"

    def _deflated_units(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Return by rates the deflated value at home of the money or goods that its bonds pay."""
        money = {"": values[DEFLATOR]}
        for name, variable in self._variables.items():
            if variable.kind == "fx" and variable.economy:
                money[variable.economy] = values[DEFLATOR] * values[name]
        units = {qualified(currency, "nominal"): unit for currency, unit in money.items()}
        for name, variable in self._variables.items():
            if variable.kind == "cpi" and variable.economy in money:
                units[qualified(variable.economy, "real")] = money[variable.economy] * values[name]
        return units

    def _kept(self) -> dict[str, Array]:
        """Return by asset what is in proportion to its mean price over its mean total return."""
        kept: dict[str, Array] = {}
        for variable, total in self._levels.items():
            asset = variable.subject
            if variable.kind == "price" and Variable("total_return", asset) in self._levels:
                kept[asset] = total / self._levels[Variable("total_return", asset)]
            elif variable.kind == "dividend_yield":
                paid = np.cumsum(total[:-1] / self.scenarios * np.diff(self._times))
                kept.setdefault(asset, np.exp(-np.append(0.0, paid)))
        return kept

    def findings(self) -> dict[str, Any]:
        """Return the fields of an `Inventory` that come from the values."""
        dates = len(self._times)
        return {
            "today": self._today,
            "lengths": {name: length for name, length in self._lengths.items() if length < dates},
            "not_positive": sorted(self._crossing_zero),
            "mean_deflators": _from_one(self._deflated),
            "kept": _from_one(self._kept()),
            "source_scenarios": self.scenarios,
            "different_starts": list(self.different_starts.values()),
            "bad_prices": list(self.bad_prices.values()),
        }


def _from_one(series: Mapping[str, Array]) -> dict[str, list[float]]:
    """Return each series over its first value. One that has no logarithm is left out."""
    return {
        name: (values / values[0]).tolist()
        for name, values in series.items()
        if np.isfinite(values).all() and (values > 0).all()
    }
