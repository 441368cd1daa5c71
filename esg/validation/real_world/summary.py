"""What real-world scenarios look like: percentiles, returns and falls, and unusual curves.

None of it is a test. These are the tables by which a board or a trustee judges whether the
scenarios are plausible, and they need only the delivered columns.
"""

from enum import Enum, auto
from typing import Any

import numpy as np
from typing_extensions import override

from esg.models.names import is_asset
from esg.numerics.arrays import Array
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.checks import landmarks
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings

PERCENTILES = (0.5, 2.5, 5, 25, 50, 75, 95, 97.5, 99.5)
MOST_SCENARIOS = 100_000  # the first ones, and fewer if there are many series
MOST_VALUES = 12_000_000  # that are kept for percentiles, which is about 100 MB
_SIZE = ("size",)  # the key of the count of all scenarios, which a file does not tell beforehand


class _Kept(Enum):
    """What is kept of a series, as rows with an entry for each scenario."""

    RATE = auto()  # a zero rate at each horizon
    SPREAD = auto()  # a credit spread at each horizon
    INDEX = auto()  # an index at each horizon
    EVENT = auto()  # whether something is so at each horizon, and then whether it ever is
    RISK = auto()  # the three rows of `_risks_by_scenario`


_Samples = dict[tuple[_Kept, str], Array]


class RealWorldSummary(Family):
    """Tables of the short and the long zero rate of each curve, each index and each spread."""

    judges = False

    def __init__(self, scenarios: Description, limits: Limits) -> None:
        super().__init__(scenarios, limits)
        columns = scenarios.columns
        self.horizons = np.add(landmarks(self.grid), 1)  # as positions among all dates
        self.curves = [columns.short_and_long(rates) for rates in self.universe.curves]
        growth = {name: columns.growth(name) for name in self.universe.underlyings}
        self.indices = {name: read for name, read in growth.items() if read}
        self.spreads = {spread.name: read for spread, read in columns.spreads().items()}
        series = 3 * len(self.curves) + len(self.indices) + len(self.spreads)
        values_each = (len(self.horizons) + 2) * series
        self.kept_scenarios = min(MOST_SCENARIOS, MOST_VALUES // values_each)

    @override
    def measure(self, raw: Any, delivered: Any) -> MomentsByKey:
        moments: MomentsByKey = {
            _SIZE: RunningMoments.constant(np.zeros(0), len(delivered.block), self.grid)
        }
        wanted = self.kept_scenarios - delivered.block.start
        if wanted > 0:
            for key, rows in self._samples(delivered).items():
                moments[key] = RunningMoments.keeping(rows[:, :wanted].copy(), self.grid)
        return moments

    def _samples(self, block: Any) -> _Samples:
        """Return all that is kept of one block."""
        samples: _Samples = {}

        def keep_event(name: str, happens: np.ndarray) -> None:
            ever = happens[1:].any(axis=0)
            samples[_Kept.EVENT, name] = np.vstack([happens[self.horizons], ever])

        for curve in self.curves:
            rates = {name: read(block) for name, read in curve.items()}
            for name, values in rates.items():
                samples[_Kept.RATE, name] = values[self.horizons]
                keep_event(f"{name} is negative", values < 0)
            if len(rates) == 2:
                short, long = rates
                keep_event(f"inverted: {short} is above {long}", rates[short] > rates[long])
        for name, read in self.indices.items():
            values = read(block)
            samples[_Kept.INDEX, name] = values[self.horizons]
            if values.min() > 0:
                samples[_Kept.RISK, name] = self._risks_by_scenario(values)
        for name, read in self.spreads.items():
            samples[_Kept.SPREAD, name] = read(block)[self.horizons]
        return samples

    def _risks_by_scenario(self, index: Array) -> Array:
        """Return each scenario's log return a year, its variance a year, and its worst fall."""
        years, size = np.diff(self.grid.times).sum(), index.shape[1]
        returns = np.diff(np.log(index), axis=0)
        deviations = returns - returns.mean(axis=1, keepdims=True)
        squares = (deviations**2).sum(axis=0) * size / max(size - 1, 1)
        worst_fall = 1 - (index / np.maximum.accumulate(index)).min(axis=0)
        return np.array([returns.sum(axis=0) / years, squares / years, worst_fall])

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        samples: _Samples = {
            key: measured.sample for key, measured in moments.items() if key != _SIZE
        }
        if not samples:
            return Findings()
        kept = max(rows.shape[1] for rows in samples.values())
        is_all = kept == moments[_SIZE].draws * self.grid.scenarios_per_draw
        extent = f"{'All' if is_all else 'The first'} {kept:,} scenarios."
        # An index that is not positive in some block has no returns.
        samples = {key: rows for key, rows in samples.items() if rows.shape[1] == kept}
        tables = self._risks(samples), self._events(samples), self._percentiles(samples, extent)
        return Findings(figures=[table for table in tables if table.cells])

    def _percentiles(self, samples: _Samples, extent: str) -> Figures:
        """Return the table of each rate's, index's and spread's mean and percentiles by horizon."""
        cells, data = [], []
        formats = {_Kept.RATE: "z.2%", _Kept.SPREAD: "z.2%", _Kept.INDEX: ",.3f"}
        for (kind, name), rows in samples.items():
            if kind not in formats:
                continue
            for time, values in zip(self.grid.times[self.horizons], rows, strict=True):
                mean, levels = float(values.mean()), np.percentile(values, PERCENTILES).tolist()
                shown = [format(figure, formats[kind]) for figure in (mean, *levels)]
                cells.append([name, f"{time:.5g}", *shown])
                by_level = dict(zip(map(str, PERCENTILES), levels, strict=True))
                data.append({"name": name, "time": float(time), "mean": mean, **by_level})
        text = f"{extent} Zero rates are annually compounded. Indices start at 1, with dividends."
        header = ["", "Year", "Mean", *(f"{level:g}%" for level in PERCENTILES)]
        return Figures("percentiles", "Percentiles by horizon", text, header, cells, data)

    def _risks(self, samples: _Samples) -> Figures:
        """Return the table of each index's return, volatility and worst fall."""
        cells, data = [], []
        for (kind, name), rows in samples.items():
            if kind is _Kept.RISK:
                log_returns, variances, falls = rows
                figures = {
                    "return": float(np.expm1(log_returns.mean())),
                    "volatility": float(np.sqrt(variances.mean())),
                    "median_worst_fall": float(np.median(falls)),
                    "worst_fall_1_in_20": float(np.quantile(falls, 0.95)),
                }
                cells.append([name, *(f"{figure:z.2%}" for figure in figures.values())])
                data.append({"name": name, "asset": is_asset(name), **figures})
        text = (
            f"Over all {self.grid.years:g} years. The return is geometric, a year and with "
            "dividends, and the volatility that of log returns. A scenario's worst fall is from a "
            "peak to a later output date."
        )
        header = ["", "Return", "Volatility", "Worst fall, median", "Worst fall, 1 in 20"]
        return Figures("returns", "Return, volatility and worst fall", text, header, cells, data)

    def _events(self, samples: _Samples) -> Figures:
        """Return the table of how often rates are negative and curves are inverted."""
        cells, data, times = [], [], self.grid.times[self.horizons].tolist()
        for (kind, name), rows in samples.items():
            if kind is _Kept.EVENT:
                *shares, ever = rows.mean(axis=1).tolist()
                cells.append([name, *(f"{share:.1%}" for share in (*shares, ever))])
                data.append({"name": name, "times": times, "shares": shares, "ever": ever})
        title, text = "Negative rates and inverted curves", "The share of the scenarios, by year."
        header = ["", *(f"{time:.5g}" for time in times), "Ever"]
        return Figures("rate_events", title, text, header, cells, data)
