"""Statistics of a case's scenarios at a few dates, from which the effects of a stress follow.

A case is the base of a batch, or one of its stresses. The figures that are taken here for each are
compared in `esg.batch.effects`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from esg.formats.writing.values import computed
from esg.models.names import split
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.source import Fitted, Source
from esg.scenarios.variables import Variable
from esg.scenarios.workers import Workers

# Cases share their random numbers, so this many give an effect to about 1% of its size. A job that
# writes no sets has to simulate them once more, which is why a larger run is not read whole.
MOST_SCENARIOS = 5_000
_YEARS = (0, 1, 5, 10, 20, 30, 50)

Kind = Literal["spread", "rate", "rate_volatility", "level", "volatility"]


@dataclass(frozen=True)
class Measure:
    """One statistic over the scenarios.

    `spread`, `rate` and `level` are the means of a rating's spread, of an annually compounded zero
    rate, and of an index. `rate_volatility` is the standard deviation of the zero rate, and
    `volatility` that of the logarithm of the index.
    """

    kind: Kind
    subject: str  # a rating, rates such as "USD.nominal", or an index such as "equity" or "cpi"
    term: float | None = None  # of a spread or a rate, in years

    @property
    def is_volatility(self) -> bool:
        """Whether the statistic is a standard deviation, and not a mean."""
        return self.kind in ("rate_volatility", "volatility")

    def values(self, paths: Paths, dates: list[int]) -> Array:
        """Return the quantity by [date, scenario]. It is NaN where an index has no logarithm."""
        if self.term is None:
            index = paths.price(self.subject)[dates]
            return np.log(np.where(index > 0, index, np.nan)) if self.is_volatility else index
        if self.kind == "spread":
            return computed(Variable("credit_spread", self.subject, self.term), paths, dates)
        currency, rates = split(self.subject)
        kind = "real_spot" if rates == "real" else "spot"
        return computed(Variable(kind, term=self.term, economy=currency or ""), paths, dates)


def shown_dates(run: Run) -> list[int]:
    """Return the positions of the output dates nearest to some round years, and of the last."""
    nearest = {int(np.abs(run.times - year).argmin()) for year in _YEARS}
    return sorted(nearest | {len(run.times) - 1})


def measure(source: Source, measures: Sequence[Measure], workers: Workers) -> list[list[float]]:
    """Return each statistic at each of the shown dates, after any corrections of the set."""
    blocks = [block for block in source.blocks() if block.start < MOST_SCENARIOS]
    task = partial(_block_values, source, source.fit(workers)[0], measures)
    samples = np.concatenate(list(workers.map(task, blocks, "Measuring")), axis=2)
    statistics = []
    for wanted, sample in zip(measures, samples[:, :, :MOST_SCENARIOS], strict=True):
        statistic = _deviation if wanted.is_volatility else np.mean
        statistics.append([float(statistic(at_date)) for at_date in sample])
    return statistics


def _block_values(
    source: Source, corrections: Fitted, measures: Sequence[Measure], block: range
) -> Array:
    """Return the quantities of one block of scenarios, by [measure, date, scenario]."""
    paths, dates = source.corrected(source.raw(block), corrections), shown_dates(source.run)
    return np.array([wanted.values(paths, dates) for wanted in measures])


def _deviation(sample: Array) -> float:
    """Return the standard deviation of the finite values, and exactly 0 if they are all equal."""
    finite = sample[np.isfinite(sample)]
    return float(np.std(finite - finite[0])) if len(finite) else math.nan
