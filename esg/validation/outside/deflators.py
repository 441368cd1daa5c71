"""The mean deflator over every row of a file, as a liability model would find it."""

from collections.abc import Iterator

import numpy as np

from esg.formats.reading import Block
from esg.validation.checks import landmarks_of
from esg.validation.outside.contents import Contents
from esg.validation.report_data import Figures


class Deflators:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.count, self.total = contents, 0, np.zeros(len(contents.times) - 1)

    def add(self, block: Block, scenarios: int) -> None:
        if "deflator" in block.values:
            self.total += block.values["deflator"][1:, :scenarios].sum(axis=1)
            self.count += scenarios

    def figures(self) -> Iterator[Figures]:
        if not self.count:
            return
        times, cells, data = self.contents.times[1:], [], []
        known = self.contents.is_priced("nominal", times)
        prices = self.contents.model.nominal.curve.discount(times)
        for i in landmarks_of(times):
            mean, price = float(self.total[i] / self.count), float(prices[i]) if known[i] else None
            data.append({"time": float(times[i]), "mean": mean, "curve": price})
            cells.append([f"year {times[i]:.5g}", f"{mean:.4f}", f"{price:.4f}" if price else ""])
        text = f"Over all {self.count:,} scenarios of the file, those that the tests leave out too."
        header = ["", "Scenarios", "Today's curve"]
        yield Figures("mean_deflators", "Mean deflator", text, header, cells, data)
