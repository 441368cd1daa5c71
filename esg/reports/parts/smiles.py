"""Smiles: volatility against strike, in a panel for each of some expiries and tenors."""

from collections.abc import Iterator

import numpy as np

from esg.calibration.targets.base import Smiles
from esg.numerics.arrays import Array, Flags
from esg.reports.parts.svg import BLUE, ORANGE, Chart, Panel, chart
from esg.reports.parts.svg_axes import Axis

_ACROSS = 4  # panels in a row, and so the most tenors
_MOST_ROWS = 4


def smile_chart(
    smiles: Smiles, market: Array, model: Array, unit: str, interval: Array | None = None
) -> tuple[Chart, str]:
    """Return the chart as SVG, and the start of a caption that says how many smiles it shows.

    The market's volatilities are dots, and the model's a line. An `interval` is shaded that far
    above and below the line. All three are in `unit`.
    """
    panels = []
    for title, is_shown in _chosen(smiles):
        shown = np.flatnonzero(is_shown)
        shown = shown[np.argsort(smiles.position[shown])]
        x, y = smiles.position[shown], model[shown]
        panel = Panel(title, Axis(smiles.axis_name), Axis(unit))
        if interval is not None:
            panel.band(x, y - interval[shown], y + interval[shown], BLUE, 0.2)
        panel.line(x, y, BLUE)
        panel.dots(x, market[shown], ORANGE)
        panels.append(panel)
    count = len(np.unique(smiles.keys()[smiles.has_several_strikes()], axis=0))
    share = f"{len(panels)} of the {count} smiles" if len(panels) < count else "The smiles"
    tenors = _ACROSS if smiles.tenor is None else len(np.unique(smiles.tenor))
    return chart(panels, 3 if tenors == 3 else _ACROSS, 200), share


def _chosen(smiles: Smiles) -> Iterator[tuple[str, Flags]]:
    """Yield the title and the quotes of each panel, spread evenly over the expiries and tenors."""
    has_smile = smiles.has_several_strikes()
    if smiles.tenor is None:
        for expiry in _spread(smiles.expiry[has_smile], _ACROSS * _MOST_ROWS):
            yield term_label(expiry), smiles.expiry == expiry
        return
    for expiry in _spread(smiles.expiry[has_smile], _MOST_ROWS):
        of_expiry = has_smile & (smiles.expiry == expiry)
        for tenor in _spread(smiles.tenor[of_expiry], _ACROSS):
            yield f"{term_label(expiry)} into {tenor:g}Y", of_expiry & (smiles.tenor == tenor)


def _spread(values: Array, most: int) -> Array:
    distinct = np.unique(values)
    return distinct[np.unique(np.linspace(0, len(distinct) - 1, most).round().astype(int))]


def term_label(years: float) -> str:
    """Return an expiry as the market writes it, such as 18M, 40D or 5Y."""
    months = years * 12
    if years < 2 and years != 1 and abs(months - round(months)) < 1e-6:
        return f"{months:.0f}M"
    return f"{years * 365:.0f}D" if years < 1 else f"{years:.3g}Y"
