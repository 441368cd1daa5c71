"""What a real-world set looks like: percentiles, returns and falls, and unusual curves."""

from typing import Any

import numpy as np

from esg.models.model import Model
from esg.models.names import is_asset
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.checks import landmarks
from esg.validation.columns import Columns
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally

PERCENTILES = (0.5, 2.5, 5, 25, 50, 75, 95, 97.5, 99.5)
SCENARIOS = 100_000  # the first ones, and fewer of a model with many series
VALUES = 12_000_000


class Outlook(Family):
    judges = False

    def __init__(self, run: Run, model: Model, limits: Limits, columns: Columns) -> None:
        super().__init__(run, model, limits)
        self.dates = np.add(landmarks(run), 1)
        self.curves = {name: columns.short_and_long(name) for name in model.rates()}
        indices = {name: columns.growth(name) for name in model.indices()}
        self.indices = {name: read for name, read in indices.items() if read}
        width = (len(self.dates) + 2) * (3 * len(self.curves) + len(self.indices))
        self.scenarios = min(SCENARIOS, VALUES // width)

    def measure(self, raw: Any, delivered: Any) -> Tallies:
        if (wanted := self.scenarios - delivered.block.start) <= 0:
            return {}
        found: dict[tuple[str, str], Array] = {}

        def count(name: str, happens: np.ndarray) -> None:
            found["event", name] = np.vstack([happens[self.dates], happens[1:].any(axis=0)])

        for curve in self.curves.values():
            rates = {name: read(delivered) for name, read in curve.items()}
            for name, values in rates.items():
                found["rate", name] = values[self.dates]
                count(f"{name} is negative", values < 0)
            if len(rates) == 2:
                (short, first), (long, second) = rates.items()
                count(f"inverted: {short} is above {long}", first > second)
        for name, read in self.indices.items():
            values = read(delivered)
            found["index", name] = values[self.dates]
            if values.min() > 0:
                found["risk", name] = self._risk(values)
        return {key: Tally.keeping(x[:, :wanted].copy(), self.run) for key, x in found.items()}

    def _risk(self, values: Array) -> Array:
        """For each scenario: its mean log return, mean square of those, and its worst fall."""
        periods, returns = np.diff(self.run.times)[:, None], np.diff(np.log(values), axis=0)
        surprises = returns - returns.mean(axis=1, keepdims=True)
        squares = (surprises**2).sum(axis=0) * len(values.T) / max(len(values.T) - 1, 1)
        fall = 1 - (values / np.maximum.accumulate(values)).min(axis=0)
        return np.array([returns.sum(axis=0) / periods.sum(), squares / periods.sum(), fall])

    def conclude(self, tallies: Tallies) -> Findings:
        samples = {key: tally.sample for key, tally in tallies.items()}
        if not samples:
            return Findings()
        count = max(x.shape[1] for x in samples.values())
        which = f"{'All' if count == self.run.scenarios else 'The first'} {count:,} scenarios."
        # An index that is not positive in some block has no returns.
        samples = {key: x for key, x in samples.items() if x.shape[1] == count}
        tables = self._risks(samples), self._events(samples), self._percentiles(samples, which)
        return Findings(figures=[table for table in tables if table.cells])

    def _percentiles(self, samples: dict[tuple[str, ...], Array], which: str) -> Figures:
        cells, data = [], []
        for (kind, name), values in samples.items():
            form = "z.2%" if kind == "rate" else ",.3f"
            for time, row in zip(self.run.times[self.dates], values, strict=False):
                if kind in ("rate", "index"):
                    mean, levels = float(row.mean()), np.percentile(row, PERCENTILES).tolist()
                    cells.append([name, f"{time:.5g}", *(f"{x:{form}}" for x in (mean, *levels))])
                    by_level = dict(zip(map(str, PERCENTILES), levels, strict=True))
                    data.append({"name": name, "time": float(time), "mean": mean, **by_level})
        text = f"{which} Zero rates are annually compounded. Indices start at 1, with dividends."
        header = ["", "Year", "Mean", *(f"{level:g}%" for level in PERCENTILES)]
        return Figures("percentiles", "Percentiles by horizon", text, header, cells, data)

    def _risks(self, samples: dict[tuple[str, ...], Array]) -> Figures:
        cells, data = [], []
        for (kind, name), values in samples.items():
            if kind == "risk":
                logs, squares, falls = values
                figures = {
                    "return": float(np.expm1(logs.mean())),
                    "volatility": float(np.sqrt(squares.mean())),
                    "median_worst_fall": float(np.median(falls)),
                    "worst_fall_1_in_20": float(np.quantile(falls, 0.95)),
                }
                cells.append([name, *(f"{x:z.2%}" for x in figures.values())])
                data.append({"name": name, "asset": is_asset(name), **figures})
        text = (
            f"Over all {self.run.years:g} years. The return is geometric, a year and with "
            "dividends, and the volatility that of log returns. A scenario's worst fall is from a "
            "peak to a later output date."
        )
        header = ["", "Return", "Volatility", "Worst fall, median", "Worst fall, 1 in 20"]
        return Figures("returns", "Return, volatility and worst fall", text, header, cells, data)

    def _events(self, samples: dict[tuple[str, ...], Array]) -> Figures:
        cells, data, times = [], [], self.run.times[self.dates].tolist()
        for (kind, name), values in samples.items():
            if kind == "event":
                *shares, ever = values.mean(axis=1).tolist()
                cells.append([name, *(f"{x:.1%}" for x in (*shares, ever))])
                data.append({"name": name, "times": times, "shares": shares, "ever": ever})
        title, text = "Negative rates and inverted curves", "The share of the scenarios, by year."
        header = ["", *(f"{time:.5g}" for time in times), "Ever"]
        return Figures("rate_events", title, text, header, cells, data)
