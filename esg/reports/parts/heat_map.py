"""A heat map of the errors on a grid of contracts, such as swaptions by expiry and tenor.

Negative errors are blue and positive ones red. Several contracts may share a cell, as the strikes
of one swaption do. The cell then shows the worst of them, so that a map never hides a bad fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.numerics.arrays import Array
from esg.reports.parts.svg import INK, WHITE, Panel, Place, text_element
from esg.reports.parts.svg_axes import Axis

_FULL_BLUE, _FULL_RED = np.array([33, 102, 172]), np.array([178, 24, 43])  # red, green and blue
_NEUTRAL = 247  # each channel of the light grey that stands for 0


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

    return Panel(title, columns.axis(), rows.axis(falling=True), [partial(_cells, shades, lines)])


def colour_key(full_colour: float) -> str:
    """Return the words that tell a reader which errors have the strongest colours."""
    return f"full blue is −{full_colour:.3g}, and full red +{full_colour:.3g}"


def _cells(
    shades: Array, label: Callable[[int, int], Sequence[str]], across: Place, up: Place
) -> str:
    """Return a grid of cells for `shades[row, column]`, from −1 (blue) to 1 (red).

    A cell whose shade is not finite is left out. `label` gives the lines of text in a cell.
    """
    rows, columns = shades.shape
    row_edges = up(np.arange(rows + 1) - 0.5)
    column_edges = across(np.arange(columns + 1) - 0.5)
    drawn = []
    for i, j in np.argwhere(np.isfinite(shades)).tolist():
        lines = label(i, j)
        drawn.append(_cell(column_edges[j : j + 2], row_edges[i : i + 2], shades[i, j], lines))
    return "".join(drawn)


def _cell(xs: Array, ys: Array, shade: float, lines: Sequence[str]) -> str:
    """Return a shaded box between these edges, with its first line of text larger than the rest."""
    full = _FULL_RED if shade > 0 else _FULL_BLUE
    colour = _NEUTRAL + min(abs(shade), 1) * (full - _NEUTRAL)
    box = f'x="{xs[0]:.1f}" y="{ys.min():.1f}" width="{np.ptp(xs):.1f}" height="{np.ptp(ys):.1f}"'
    drawn = f'<rect {box} fill="#{bytes(colour.astype(np.uint8)).hex()}"/>'
    ink = WHITE if abs(shade) > 0.6 else INK
    baseline = ys.mean() + 9 - 5.5 * len(lines)
    for k, line in enumerate(lines):
        size = 11 if k == 0 else 9
        drawn += text_element(xs.mean(), baseline + 11 * k, line, size, style=f'fill="{ink}"')
    return drawn
