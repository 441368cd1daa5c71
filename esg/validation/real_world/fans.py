"""Quantiles of the main series over time, from a sample of bounded size."""

from typing import Any

import numpy as np

from esg.models.model import Model
from esg.models.names import column, index_column
from esg.scenarios.run import Run
from esg.validation.columns import Columns
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.report_data import Fan
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally

LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
SCENARIOS = 10_000  # the first ones, which are as random as any
MOST_DATES = 121
MOST = 3  # assets, and foreign economies


class Fans(Family):
    judges = False

    def __init__(self, run: Run, model: Model, limits: Limits, columns: Columns) -> None:
        super().__init__(run, model, limits)
        self.dates = np.unique(np.linspace(0, run.periods, MOST_DATES).round().astype(int))
        known = dict(columns.readers)

        def rates(name: str, short: str) -> list[str]:
            zero = columns.short_and_long(name)
            known.update(zero)
            return [short, *list(zero)[-1:]] if short in known else list(zero)

        names = [*rates("nominal", "short_rate"), "cash" if run.real_world else "deflator"]
        for name in list(model.assets)[:MOST]:
            names += [index_column(name), column(name, "variance")]
        names += [*rates("real", "real_short_rate")[:1], "cpi", "cpi_variance"]
        for currency in list(model.economies)[:MOST]:
            names += [*rates(f"{currency}.nominal", f"{currency}_short_rate")[:1], f"{currency}_fx"]
        rated = [name for name in known if name.startswith("credit_") and "_total_return_" in name]
        names += ["credit_pace", *rated[len(rated) // 2 :][:1], *rated[-1:]]
        self.readers = {name: known[name] for name in names if name in known}

    def measure(self, raw: Any, delivered: Any) -> Tallies:
        wanted = SCENARIOS - delivered.block.start
        return {
            (name,): Tally.keeping(read(delivered)[self.dates, :wanted], self.run)
            for name, read in self.readers.items()
            if wanted > 0
        }

    def conclude(self, tallies: Tallies) -> Findings:
        times = self.run.times[self.dates]
        # NumPy sorts faster than it partitions at seven levels.
        samples = ((n, np.sort(x.sample)) for (n,), x in tallies.items())
        fans = [Fan(name, times, np.quantile(x, LEVELS, 1), x.shape[1]) for name, x in samples]
        return Findings(fans=fans)
