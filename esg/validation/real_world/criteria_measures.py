"""What a criterion bounds: a statistic over the scenarios, of one figure of each scenario.

The figure is a variable at the horizon, or its average, highest or lowest value over a period. This
module has both as data, reads them from the words of a table, and puts them into words again.
"""

import re
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from esg.errors import unknown
from esg.io.tables import cells
from esg.io.tables.column import Column
from esg.numerics.arrays import Array


class Statistic(Enum):
    """A statistic over the scenarios."""

    MEAN = "mean"
    PERCENTILE = "percentile"
    DEVIATION = "standard deviation"
    TAIL_MEAN = "CTE"  # beyond a percentile, on the side away from the median
    ABOVE = "above"  # the share of the scenarios above a threshold
    BELOW = "below"


class PathFigure(Enum):
    """What is taken of a variable's values at the dates of a period."""

    LAST = "last"
    AVERAGE = "average"
    HIGHEST = "highest"
    LOWEST = "lowest"

    def of(self, values: Array, spans: Array) -> Array:
        """Return each scenario's figure, from values [date, scenario] that end these spans."""
        if self is PathFigure.AVERAGE:
            return np.average(values, axis=0, weights=spans)
        if self is PathFigure.LAST:
            return values[-1]
        return values.max(axis=0) if self is PathFigure.HIGHEST else values.min(axis=0)


@dataclass(frozen=True)
class Measure:
    """A statistic of a figure of each scenario."""

    statistic: Statistic
    level: float = 0.0  # of a percentile or a tail mean: 0.05 for 5%
    threshold: float = 0.0  # of a share
    path: PathFigure = PathFigure.LAST

    @property
    def is_share(self) -> bool:
        """Whether the statistic is a share of the scenarios."""
        return self.statistic in (Statistic.ABOVE, Statistic.BELOW)

    def describe(self, start: float, horizon: float) -> str:
        """Return the measure in words, for the period from `start` to `horizon` in years."""
        percentile = f"{100 * self.level:g}% percentile"
        side = "below" if self.level < 0.5 else "above"
        words = {
            Statistic.PERCENTILE: percentile,
            Statistic.TAIL_MEAN: f"mean {side} the {percentile}",
        }.get(self.statistic, self.statistic.value)
        if self.is_share:
            words = f"share {words} {self.threshold:g}"
        if self.path is PathFigure.LAST:
            return f"{words} at year {horizon:g}"
        return f"{words}, of the {self.path.value} value in years {start:g} to {horizon:g}"


_WORDS = {
    **dict.fromkeys(("mean", "average"), Measure(Statistic.MEAN)),
    "median": Measure(Statistic.PERCENTILE, 0.5),
    **dict.fromkeys(
        ("deviation", "standarddeviation", "sd", "std", "stdev", "stddev"),
        Measure(Statistic.DEVIATION),
    ),
}
_TAIL_MEAN = re.compile(r"(?:cte|tvar|tail[ _]?mean)[ _]*\(?(?P<number>[^()]+)\)?", re.I)
_SHARE = re.compile(r"(?P<ever>ever[ _]+)?(?P<side>above|below)[ _]*(?P<number>.*)", re.I)
_PATHS = {path.value: path for path in PathFigure} | {
    "": PathFigure.LAST,
    "mean": PathFigure.AVERAGE,
    **dict.fromkeys(("max", "maximum"), PathFigure.HIGHEST),
    **dict.fromkeys(("min", "minimum"), PathFigure.LOWEST),
}
_FORMS = "2.5%, median, mean, deviation, CTE 95%, above 10% or ever below 0"


def read_measures(statistics: Column, paths: Column | None) -> list[Measure]:
    """Return each row's measure, from the column of statistics and any column of paths."""
    texts = [" ".join(text.split()) for text in statistics.texts()]
    measures: dict[int, Measure] = {}
    with_level: dict[int, cells.Cell] = {}
    for row, text in enumerate(texts):
        if cells.fold(text) in _WORDS:
            measures[row] = _WORDS[cells.fold(text)]
        elif match := _SHARE.fullmatch(text):
            measures[row] = _share(statistics, row, match)
        elif match := _TAIL_MEAN.fullmatch(text):
            measures[row], with_level[row] = Measure(Statistic.TAIL_MEAN), match["number"].strip()
        elif text[:1].isalpha():
            raise statistics.error(row, f"'{text:.40}' is no statistic; write one such as {_FORMS}")
        else:
            measures[row], with_level[row] = Measure(Statistic.PERCENTILE), statistics.cells[row]
    numbers = replace(statistics.take(list(with_level)), cells=list(with_level.values()))
    for row, level in zip(with_level, _levels(numbers), strict=True):
        if level == 0.5 and measures[row].statistic is Statistic.TAIL_MEAN:
            raise statistics.error(row, "50% is in neither tail; write CTE 49% or CTE 51%")
        measures[row] = replace(measures[row], level=level)
    if paths:
        for row, text in enumerate(paths.texts()):
            measures[row] = _on_path(measures[row], paths, row, text)
    return list(measures.values())


def _share(column: Column, row: int, match: re.Match[str]) -> Measure:
    """Return the measure of a cell such as `above 10%` or `ever below 0`."""
    if not match["number"]:
        raise column.error(row, f"give the value too, as in '{match[0]} 5%'")
    # The header's unit, as in `Percentile (%)`, is that of percentiles and not of a threshold.
    cell = replace(column.take([row]), name="", cells=[match["number"]])
    statistic, path = Statistic(match["side"].lower()), PathFigure.LAST
    if match["ever"]:
        path = PathFigure.HIGHEST if statistic is Statistic.ABOVE else PathFigure.LOWEST
    return Measure(statistic, threshold=float(cell.numbers()[0]), path=path)


def _on_path(measure: Measure, column: Column, row: int, text: str) -> Measure:
    """Return a measure with the path that a cell names."""
    path = _PATHS.get(cells.fold(text))
    if path is None:
        raise column.error(row, str(unknown("path", text, (path.value for path in PathFigure))))
    if measure.path is PathFigure.LAST:
        return replace(measure, path=path)
    if cells.fold(text) and path is not measure.path:
        raise column.error(row, "'ever' looks at every date already; leave this cell blank")
    return measure


def _levels(numbers: Column) -> list[float]:
    """Return percentiles as shares. They are in percent, with or without the sign."""
    unsigned = [i for i, cell in enumerate(numbers.cells) if not cells.show(cell).endswith("%")]
    shares = numbers.rates("percent", limit=np.inf)
    if unsigned and shares[unsigned].max() < 0.01:  # all are below 1, as shares would be
        raise numbers.error(unsigned[0], "this may be a share or a percentage; write it as 2.5%")
    for i, share in enumerate(shares):
        if not 0 < share < 1:
            raise numbers.error(i, "a percentile lies between 0 and 100, or is the word mean")
    return shares.tolist()
