"""A heat map of the errors on a grid of contracts, such as swaptions by expiry and tenor.

Negative errors are blue and positive ones red. Several contracts may share a cell, as the strikes
of one swaption do. The cell then shows the worst of them, so that a map never hides a bad fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.numerics.arrays import Array
from esg.reports.parts.svg import Panel, cells
from esg.reports.parts.svg_axes import Axis


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a heat map.

    `keys` and `labels` have an entry for each contract. Contracts with the same key share a row or
    column, and these are in the order of their keys.
    """

    name: str
    keys: Array
    labels: Sequence[str]

    @property
    def count(self) -> int:
        """The number of rows or columns."""
        return len(np.unique(self.keys))

    def positions(self) -> np.ndarray:
        """Return the row or column of each contract, counted from 0."""
        return np.unique(self.keys, return_inverse=True)[1]

    def axis(self, falling: bool = False) -> Axis:
        """Return an axis that names each row or column by the label of its first contract."""
        _, firsts = np.unique(self.keys, return_index=True)
        return Axis(self.name, names=[str(self.labels[i]) for i in firsts], falling=falling)


def heat_map(
    errors: Array,
    *,
    rows: Side,
    columns: Side,
    full_colour: float,
    label: Callable[[int], Sequence[str]] | None,
    title: str = "",
) -> Panel:
    """Return a panel that maps each contract's error, with the first row at the top.

    An error as large as `full_colour` has the strongest colour. `label` takes the position in
    `errors` of the contract that a cell shows, and returns the cell's lines of text. It is None for
    a map whose cells are too small for text.
    """
    row_of, column_of = rows.positions(), columns.positions()
    shades = np.full((rows.count, columns.count), np.nan)
    worst: dict[tuple[int, int], int] = {}
    for contract in np.argsort(np.abs(errors)).tolist():  # a larger error replaces a smaller
        cell = int(row_of[contract]), int(column_of[contract])
        worst[cell] = contract
        shades[cell] = errors[contract] / full_colour

    def lines(row: int, column: int) -> Sequence[str]:
        return label(worst[row, column]) if label else ()

    return Panel(title, columns.axis(), rows.axis(falling=True), [partial(cells, shades, lines)])


def colour_key(full_colour: float) -> str:
    """Return the words that tell a reader which errors have the strongest colours."""
    return f"full blue is −{full_colour:.3g}, and full red +{full_colour:.3g}"
