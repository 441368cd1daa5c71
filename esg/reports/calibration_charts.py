"""The charts of a calibration's report."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esg.calibration.results import Fit
from esg.calibration.targets.base import Target
from esg.calibration.targets.spreads import SpreadSurface
from esg.calibration.targets.surfaces import OptionSurface, SwaptionSurface
from esg.numerics.arrays import Array
from esg.reports.parts.page import COLOURS
from esg.reports.parts.svg import Panel, chart
from esg.reports.parts.svg_axes import Axis

_PANELS = 12
_MOST_LABELS = 20


@dataclass(frozen=True)
class Layout:
    """What tells the quotes of one expiry apart, and the words for a kind of surface."""

    name: str
    across: Array
    labels: NDArray[np.str_]
    contracts: str = "options"
    measure: str = "Black volatility"
    unit: str = "%"
    time: str = "Expiry"

    @classmethod
    def of(cls, surface: Target) -> "Layout":
        if isinstance(surface, SpreadSurface):
            rank = np.array([*map(surface.ratings.index, surface.rating)], float)
            return cls("Rating", rank, surface.rating, "spreads", "spread", "bp", "Term")
        if isinstance(surface, SwaptionSurface):
            words = "swaptions", "normal volatility", "bp"
            return cls("Swap tenor (years)", surface.tenor, _numbers(surface.tenor), *words)
        assert isinstance(surface, OptionSurface)
        if (delta := surface.delta) is not None:
            labels = [f"{abs(x) * 100:g}{'P' if x < 0 else 'C'}" if x else "ATM" for x in delta]
            across = np.where(delta == 0, 0.5, -delta % 1) * 100
            return cls("Put delta (%)", across, np.array(labels))
        strike = surface.quoted_strike * (100 if surface.is_inflation else 1)
        return cls("Strike" + " (% a year)" * surface.is_inflation, strike, _numbers(strike))


def _numbers(values: Array) -> NDArray[np.str_]:
    return np.array([f"{x:.6g}" for x in values])


def _term(expiry: float) -> str:
    months = expiry * 12
    if expiry < 2 and expiry != 1 and abs(months - round(months)) < 1e-6:
        return f"{months:.0f}M"
    return f"{expiry * 365:.0f}D" if expiry < 1 else f"{expiry:.3g}Y"


def slices(fit: Fit, layout: Layout) -> tuple[str, str]:
    """A panel for each expiry; or, where the term structure is the point, for each of the rest."""
    surface = fit.surface
    by_term = isinstance(surface, SpreadSurface) or not np.ptp(layout.across)
    apart, along = (layout.across, surface.expiry)[:: 1 if by_term else -1]
    groups = np.unique(apart)
    picks = np.unique(np.linspace(0, len(groups) - 1, _PANELS).round().astype(int))
    panels = []
    for group in groups[picks]:
        due = np.flatnonzero(apart == group)
        due = due[np.argsort(along[due], kind="stable")]
        title = str(layout.labels[due[0]]) if by_term else f"Expiry {_term(group)}"
        x, name = along[due], f"{layout.time} (years)" if by_term else layout.name
        panel = Panel(title, Axis(name), Axis(layout.unit))
        panel.dots(x, surface.quoted[due] * fit.scale.factor, COLOURS[1])
        # With several strikes to a tenor, a line would zigzag.
        draw = panel.line if len(np.unique(x)) == len(x) > 1 else panel.dots
        draw(x, fit.values[due] * fit.scale.factor, COLOURS[0])
        panels.append(panel)
    some = f", for {len(picks)} of {len(groups)}" if len(picks) < len(groups) else ""
    return chart(panels, 4, 220), f"The {layout.measure}{some}: market in orange, model in blue."


def error_map(fit: Fit, layout: Layout) -> tuple[str, str]:
    """A cell for each expiry and tenor, strike or rating, with the worst of its errors."""
    expiries, row = np.unique(fit.surface.expiry, return_inverse=True)
    keys, first, column = np.unique(layout.across, return_index=True, return_inverse=True)
    errors = fit.errors * fit.scale.factor
    reach = max(float(np.abs(errors).max()), 1e-3)
    cells, order = np.full((len(expiries), len(keys)), np.nan), np.argsort(np.abs(errors))
    cells[row[order], column[order]] = errors[order]

    def label(i: int, j: int) -> list[str]:
        return [f"{cells[i, j]:z.{1 if reach > 2 else 2}f}".replace("-", "−")]

    panel = Panel(
        "",
        Axis(layout.name.removeprefix("Put ").capitalize(), names=layout.labels[first].tolist()),
        Axis(layout.time, names=[*map(_term, expiries)], falling=True),
    )
    labelled = len(keys) <= _MOST_LABELS and len(expiries) <= 1.5 * _MOST_LABELS
    panel.cells(cells / reach, label if labelled else None)
    caption = (
        f"Model less market, in {fit.scale.unit}, for every quote: full blue is −{reach:.3g}, and "
        f"full red +{reach:.3g}."
    )
    return chart([panel], height=float(np.clip(70 + 22 * len(expiries), 140, 730))), caption
