"""Correlations as the scenarios show them, beside those of history (EIOPA's guidelines).

Each driver is read from a delivered column: an index from its log returns over cash, and a rate or
a variance from its innovations. The result is a table and no test, since no rule says how near to
history a correlation must be.

A driver is one of a model's Brownian motions, and its shocks are its moves from one date to the
next. An innovation is what is left of a level after regressing it on the level at the date before.
"""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from typing_extensions import override

from esg.calibration.history.correlations import Correlation
from esg.market.history.series import Series
from esg.models.model import Model
from esg.models.names import component_of, qualified, split
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR, cash_column, column, short_rate_column
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.columns import Columns, Reader
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings

NOTABLE = 3  # of history's standard errors; chance alone gives such a gap once in 370 pairs
MOST_SERIES = 24  # where no history says which, since the pairs grow with its square
_STILL = 1e-18  # a sum of squares below this is rounding


class Comovement(Family):
    """The table of correlations, of the pairs that the histories cover if any are given.

    With a model, the drivers are its own. Without one, each curve and each index has one driver.
    """

    judges = False

    def __init__(
        self,
        scenarios: Description,
        limits: Limits,
        histories: Mapping[str, Series],
        model: Model | None,
    ) -> None:
        super().__init__(scenarios, limits)
        self.model = model
        self.history: Mapping[tuple[str, str], Correlation] | None = None
        if histories:
            from esg.calibration.history import histories as past  # slow to import

            if model:
                self.history = past.historical_correlations(model, histories)
            else:
                self.history = past.observed_correlations(histories)
        shocks = _model_shocks(scenarios, model) if model else _column_shocks(scenarios)
        wanted = set(list(shocks)[:MOST_SERIES])
        if self.history:
            wanted = {driver for pair in self.history for driver in pair}
        self.shocks = {driver: read for driver, read in shocks.items() if driver in wanted}

    @override
    def measure(self, raw: Any, delivered: Any) -> MomentsByKey:
        if len(self.shocks) < 2:
            return {}
        shocks = np.array([read(delivered) for read in self.shocks.values()])
        shocks -= shocks.mean(axis=2, keepdims=True)
        size = shocks.shape[2]
        products = np.einsum("itn,jtn->ij", shocks, shocks).ravel() / size
        return {("products",): RunningMoments.constant(products, size, self.grid)}

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings, rows = Findings(), []
        for (first, second), simulated in self._simulated(moments).items():
            row: dict[str, Any] = {"first": first, "second": second, "simulated": simulated}
            if self.model:
                i, j = map(self.model.drivers().index, (first, second))
                row["model"] = float(self.model.correlation()[i, j])
            if self.history is None:
                rows.append(row)
            elif past := self.history.get((first, second)) or self.history.get((second, first)):
                row |= {"historical": past.value, "standard_error": past.standard_error}
                rows.append(row | {"months": f"{past.start} to {past.end}"})
                if abs(simulated - past.value) > NOTABLE * past.standard_error:
                    findings.warnings.append(
                        f"the correlation of {first} with {second} is {simulated:.2f} in the "
                        f"scenarios, and {past.value:.2f} ± {past.standard_error:.2f} in history"
                    )
        if rows:
            findings.figures.append(self._table(rows))
        elif self.history is not None:
            findings.not_tested.append(
                "Correlations against history: no two histories share enough months, and are of "
                "series that are random in the scenarios."
            )
        return findings

    def _simulated(self, moments: MomentsByKey) -> dict[tuple[str, str], float]:
        """Return the correlation of each pair of drivers that are random in the scenarios."""
        if not moments:
            return {}
        drivers = list(self.shocks)
        products = moments["products",].mean.reshape(len(drivers), -1)
        random = [i for i in range(len(drivers)) if products[i, i] > _STILL]
        correlations = {}
        for i, j in combinations(random, 2):
            scale = np.sqrt(products[i, i] * products[j, j])
            correlations[drivers[i], drivers[j]] = float(products[i, j] / scale)
        return correlations

    def _table(self, rows: list[dict[str, Any]]) -> Figures:
        """Return the table whose rows in the JSON are these."""
        keys = list(rows[0])[2:]
        cells = [
            [f"{row['first']} with {row['second']}"]
            + [row[key] if key == "months" else f"{row[key]:z.2f}" for key in keys]
            for row in rows
        ]
        title = "Correlations"
        text = (
            "Simulated ones are between the changes from one date to the next: of log returns "
            "over cash, and of rates and variances less what their last level predicts."
        )
        if self.model is None:
            text += " Each curve is represented by its rate nearest to 10 years."
        if self.history:
            title = "Simulated and historical correlations"
            text += (
                " Historical ones are of monthly changes. No rule sets a limit, so a gap gives a "
                "warning and no failure."
            )
        header = ["", *(key.replace("_", " ").capitalize() for key in keys)]
        return Figures("correlations", title, text, header, cells, rows)


def _model_shocks(scenarios: Description, model: Model) -> dict[str, Reader]:
    """Return a reader of the shocks [period, scenario] of each of a model's drivers."""
    readers = scenarios.columns.readers
    shocks: dict[str, Reader] = {}
    for name, rates in model.rates().items():
        for driver, factor in zip(model.drivers_of(name), rates.factors(), strict=False):
            shocks[driver] = partial(_innovations_of, readers[column(name, factor)])
    for name in model.indices():
        price_driver, *other_drivers = model.drivers_of(component_of(name))
        if read := _index_shocks(scenarios, name):
            shocks[price_driver] = read
        variance = readers.get(column(name, "variance"))
        if other_drivers and variance:
            shocks[other_drivers[0]] = partial(_innovations_of, variance)
    return shocks


def _column_shocks(scenarios: Description) -> dict[str, Reader]:
    """Return a reader of the shocks of each curve and index, under the names that history gets.

    A curve is read from its zero rate nearest to 10 years, or else from a nominal short rate.
    """
    columns = scenarios.columns
    shocks: dict[str, Reader] = {}
    for name in scenarios.universe.curves:
        level = None
        if zero_rates := list(columns.short_and_long(name).values()):
            level = zero_rates[-1]
        elif split(name)[1] == "nominal":
            level = columns.readers.get(short_rate_column(name))
        if level:
            shocks[f"{name}.r"] = partial(_innovations_of, level)
    for name in scenarios.universe.underlyings:
        if read := _index_shocks(scenarios, name):
            shocks[component_of(name)] = read
    return shocks


def _index_shocks(scenarios: Description, name: str) -> Reader | None:
    """Return a reader of an underlying's shocks, or None if the scenarios lack its column."""
    columns, (economy, _) = scenarios.columns, split(name)
    growth = columns.growth(name)
    if not growth:
        return None
    if name == qualified(economy, "cpi"):
        return partial(_inflation_innovations, growth)
    return partial(_excess_returns, columns, growth, scenarios.universe.currency_of(name), economy)


def _innovations(levels: Array) -> Array:
    """Return each level[date, scenario] less its regression on the level at the date before.

    Each date's mean is taken out first, and one slope is fitted to all dates and scenarios of the
    block.
    """
    levels = levels - levels.mean(axis=1, keepdims=True)
    before, after = levels[:-1], levels[1:]
    return after - before * ((before * after).sum() / ((before**2).sum() + 1e-300))


def _innovations_of(level: Reader, block: Any) -> Array:
    return _innovations(level(block))


def _inflation_innovations(growth: Reader, block: Any) -> Array:
    """Return the innovations of each period's inflation, with none taken before time 0.

    A price index drifts by the gap between two short rates, which the period before foretells.
    """
    index = growth(block)
    return _innovations(np.diff(np.log(np.vstack([index[:1], index])), axis=0))


def _excess_returns(
    columns: Columns, growth: Reader, counted_in: str | None, earns: str | None, block: Any
) -> Array:
    """Return an index's log returns over the cash of its currency, as far as the columns tell.

    An exchange rate also `earns` the cash of the currency that it prices.
    """
    values, readers = growth(block), columns.readers
    if cash := readers.get(cash_column(counted_in)):
        values = values / cash(block)
    elif not counted_in and DEFLATOR in readers:
        values = values * readers[DEFLATOR](block)
    if earns and (foreign_cash := readers.get(cash_column(earns))):
        values = values * foreign_cash(block)
    return np.diff(np.log(values), axis=0)
