"""Figures on a grid that stand far outside those around them, as a mistyped quote does.

Real surfaces slope, bend and have ridges, so a figure is a spike only if it lies outside the range
of its neighbours both along its row and along its column. Sizes are compared by their logarithms.
"""

import numpy as np

from esg.numerics.arrays import Array

# These are judgements, made on nine real swaption files and two of caps.
_LEAST_SPIKE = 0.05
_TYPICAL_STEPS = 3  # on a coarse grid, a spike is also this many median steps between neighbours
_EDGE_ROOM = 0.25  # the last figure of a line may be this far from the next, or two steps if more


def spikes(rows: Array, columns: Array, values: Array) -> dict[int, float]:
    """Return the position of each spike, with the median of its neighbours.

    The arrays have an entry for each positive figure, and the grid may have gaps. One spike can
    hide another beside it, so the search is repeated without each that is found.
    """
    logs, kept = np.log(values), np.ones(len(values), bool)
    detected: dict[int, float] = {}
    while True:
        in_row, row_steps = _excess(rows, columns, logs, kept)
        in_column, column_steps = _excess(columns, rows, logs, kept)
        if not (row_steps and column_steps):
            return detected
        limit = max(_LEAST_SPIKE, _TYPICAL_STEPS * float(np.median(row_steps + column_steps)))
        excess = np.minimum(in_row, in_column)
        worst = int(excess.argmax())
        if excess[worst] <= limit:
            return detected
        kept[worst] = False
        neighbours = []
        for lines, places in ((rows, columns), (columns, rows)):
            others = np.flatnonzero(kept & (lines == lines[worst]))
            neighbours += others[np.abs(places[others] - places[worst]).argsort()[:2]].tolist()
        detected[worst] = float(np.median(values[neighbours]))


def _excess(
    lines: Array, places: Array, logs: Array, kept: np.ndarray
) -> tuple[Array, list[float]]:
    """Return how far each figure is outside the range of its neighbours along its line.

    That is 0 on a line of fewer than three. The steps between neighbours are returned too.
    """
    excess, steps = np.zeros(len(logs)), []
    for line in np.unique(lines[kept]):
        members = np.flatnonzero(kept & (lines == line))
        if len(members) < 3:
            continue
        members = members[places[members].argsort()]
        level = logs[members]
        steps += np.abs(np.diff(level)).tolist()
        low, high = np.sort([level[:-2], level[2:]], axis=0)
        excess[members[1:-1]] = np.abs(level[1:-1] - np.clip(level[1:-1], low, high))
        for end, nearest, second in ((0, 1, 2), (-1, -2, -3)):
            room = max(_EDGE_ROOM, 2 * abs(level[nearest] - level[second]))
            excess[members[end]] = max(abs(level[end] - level[nearest]) - room, 0.0)
    return excess, steps
