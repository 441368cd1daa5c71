"""The mean deflator over every row of a file, as a liability model would find it.

The tests leave out a central scenario, and a last one that has no antithetic partner. A liability
model that reads the file does not, so this table shows what it will discount with.

A central scenario is one without random shocks, which some generators write first.
"""

import numpy as np

from esg.formats.outside import Block
from esg.scenarios.variables import DEFLATOR
from esg.validation.checks import landmarks_of
from esg.validation.outside.contents import Contents
from esg.validation.report_data import Figures


class MeanDeflators:
    """The running sum of a file's deflators at each date after 0."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.count = 0
        self.total = np.zeros(len(contents.times) - 1)

    def add(self, block: Block, scenarios: int) -> None:
        """Add so many of the first scenarios of a block."""
        if DEFLATOR in block.values:
            self.total += block.values[DEFLATOR][1:, :scenarios].sum(axis=1)
            self.count += scenarios

    def table(self) -> Figures | None:
        """Return the means at round years beside today's curve, or None without a deflator."""
        if not self.count:
            return None
        times, cells, data = self.contents.times[1:], [], []
        is_priced = self.contents.is_priced("nominal", times)
        prices = self.contents.universe.curves["nominal"].discount(times)
        for i in landmarks_of(times):
            mean = float(self.total[i] / self.count)
            price = float(prices[i]) if is_priced[i] else None
            data.append({"time": float(times[i]), "mean": mean, "curve": price})
            cells.append([f"year {times[i]:.5g}", f"{mean:.4f}", f"{price:.4f}" if price else ""])
        text = f"Over all {self.count:,} scenarios of the file, those that the tests leave out too."
        header = ["", "Scenarios", "Today's curve"]
        return Figures("mean_deflators", "Mean deflator", text, header, cells, data)
