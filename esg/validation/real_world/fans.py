"""Quantiles of the main series over time, for fan charts, from a sample of bounded size."""

from typing import Any

import numpy as np
from typing_extensions import override

from esg.scenarios.variables import (
    CREDIT_PACE,
    DEFLATOR,
    cash_column,
    column,
    credit_index_column,
    index_column,
    short_rate_column,
)
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.columns import Columns, Reader
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.report_data import Fan, Quantity
from esg.validation.results import Findings

LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
SCENARIOS = 10_000  # the first ones, which are as random as any; 50 lie beyond each outer level
MOST_DATES = 121  # a chart has no room for more
MOST_SHOWN = 3  # assets, and foreign economies


class Fans(Family):
    """The fans of the rates, the deflator, and a few assets, economies and credit indices."""

    judges = False

    def __init__(self, scenarios: Description, limits: Limits) -> None:
        super().__init__(scenarios, limits)
        self.dates = np.unique(np.linspace(0, self.grid.periods, MOST_DATES).round().astype(int))
        self.series: dict[str, tuple[Reader, Quantity]] = {}
        columns = scenarios.columns

        def show_rates(rates: str, most: int) -> None:
            for name, read in _short_and_long(columns, rates)[:most]:
                self.series[name] = read, Quantity.RATE

        def show(name: str, quantity: Quantity = Quantity.LEVEL) -> None:
            if name in columns.readers:
                self.series[name] = columns.readers[name], quantity

        show_rates("nominal", most=2)
        show(column("nominal", "variance"), Quantity.VARIANCE)
        show(cash_column() if self.grid.real_world else DEFLATOR)
        for asset in list(self.universe.assets)[:MOST_SHOWN]:
            show(index_column(asset))
            show(column(asset, "variance"), Quantity.VARIANCE)
        show_rates("real", most=1)
        show(index_column("cpi"))
        show(column("cpi", "variance"), Quantity.VARIANCE)
        for currency in self.universe.economies[:MOST_SHOWN]:
            show_rates(f"{currency}.nominal", most=1)
            show(index_column(f"{currency}.fx"))
        show(CREDIT_PACE)
        indices = [credit_index_column(*rated) for rated in self.universe.credit_indices]
        if indices := [name for name in indices if name in columns.readers]:
            show(indices[len(indices) // 2])
            show(indices[-1])

    @override
    def measure(self, raw: Any, delivered: Any) -> MomentsByKey:
        wanted = SCENARIOS - delivered.block.start
        if wanted <= 0:
            return {}
        return {
            (name,): RunningMoments.keeping(read(delivered)[self.dates, :wanted], self.grid)
            for name, (read, _) in self.series.items()
        }

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings, times = Findings(), self.grid.times[self.dates]
        for name, (_, quantity) in self.series.items():
            # NumPy sorts faster than it partitions at seven levels.
            sample = np.sort(moments[name,].sample)
            quantiles = np.quantile(sample, LEVELS, axis=1)
            findings.fans.append(Fan(name, quantity, times, quantiles, sample.shape[1]))
        return findings


def _short_and_long(columns: Columns, rates: str) -> list[tuple[str, Reader]]:
    """Return the short rate, or failing that the shortest zero rate, and the one near 10 years."""
    zero_rates, short_rate = list(columns.short_and_long(rates).items()), short_rate_column(rates)
    if short_rate in columns.readers:
        return [(short_rate, columns.readers[short_rate]), *zero_rates[-1:]]
    return zero_rates
