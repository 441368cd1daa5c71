"""The charts of a fit: market against model in slices and smiles, and a heat map of the errors."""

from collections.abc import Iterator

import numpy as np

from esg.calibration.results import Fit
from esg.calibration.targets.base import Layout, Smiles
from esg.numerics.arrays import Flags
from esg.reports.parts.heat_map import Side, colour_key, heat_map
from esg.reports.parts.numbers import true_minus
from esg.reports.parts.smiles import smile_chart, term_label
from esg.reports.parts.svg import BLUE, ORANGE, Chart, Panel, chart
from esg.reports.parts.svg_axes import Axis

_MOST_PANELS = 12  # three rows of four
# A larger heat map has no room for figures in its cells.
_MOST_LABELLED_COLUMNS = 20
_MOST_LABELLED_ROWS = 30


def fit_charts(fit: Fit, layout: Layout) -> Iterator[tuple[str, str]]:
    """Yield each chart of the fit to one file, as SVG, with its caption."""
    smiles, factor = fit.surface.smiles(), fit.scale.factor
    if smiles is None:
        yield slices(fit, layout, np.ones(len(fit.surface), bool))
    else:
        if smiles.tenor is not None:
            yield slices(fit, layout, _nearest_the_money(smiles))
        market, model = fit.surface.quoted * factor, fit.values * factor
        drawing, share = smile_chart(smiles, market, model, layout.unit)
        yield drawing, f"{share}, in {layout.measure}: market in orange, model in blue."
    yield error_map(fit, layout)


def main_chart(fit: Fit) -> Chart:
    """Return the fit to one file in one chart: its smiles if it has any, or else its slices."""
    layout, smiles, factor = fit.surface.layout(), fit.surface.smiles(), fit.scale.factor
    if smiles is None:
        return slices(fit, layout, np.ones(len(fit.surface), bool))[0]
    return smile_chart(smiles, fit.surface.quoted * factor, fit.values * factor, layout.unit)[0]


def _nearest_the_money(smiles: Smiles) -> Flags:
    """Return which quote of each smile has the strike that is nearest to the forward."""
    order = np.argsort(np.abs(smiles.position))
    _, first = np.unique(smiles.keys()[order], axis=0, return_index=True)
    return np.isin(np.arange(len(order)), order[first])


def slices(fit: Fit, layout: Layout, drawn: Flags) -> tuple[Chart, str]:
    """Return a chart of market and model at the `drawn` quotes, as SVG, and its caption.

    It has a panel for each expiry. Where the term structure is the point, it instead has one for
    each rating, tenor or strike. Of many panels, an evenly spaced choice is drawn.
    """
    surface, factor = fit.surface, fit.scale.factor
    by_term = layout.by_term or not np.ptp(layout.positions)
    if by_term:
        panel_key, x, x_name = layout.positions, surface.expiry, f"{layout.time_name} (years)"
    else:
        panel_key, x, x_name = surface.expiry, layout.positions, layout.axis_name
    keys = np.unique(panel_key)
    chosen = np.unique(np.linspace(0, len(keys) - 1, _MOST_PANELS).round().astype(int))
    panels = []
    for key in keys[chosen]:
        shown = np.flatnonzero(drawn & (panel_key == key))
        shown = shown[np.argsort(x[shown], kind="stable")]
        title = str(layout.labels[shown[0]]) if by_term else f"Expiry {term_label(key)}"
        panel = Panel(title, Axis(x_name), Axis(layout.unit))
        panel.dots(x[shown], surface.quoted[shown] * factor, ORANGE)
        # With several quotes at one place, a line would zigzag.
        draw = panel.line if len(np.unique(x[shown])) == len(shown) > 1 else panel.dots
        draw(x[shown], fit.values[shown] * factor, BLUE)
        panels.append(panel)
    share = f", for {len(chosen)} of {len(keys)}" if len(chosen) < len(keys) else ""
    if not drawn.all():
        share = f" nearest to the money{share}"
    across = 3 if len(panels) in (5, 6, 9) else 4  # so that the last row is nearly full
    caption = f"The {layout.measure}{share}: market in orange, model in blue."
    return chart(panels, across, 220), caption


def error_map(fit: Fit, layout: Layout) -> tuple[str, str]:
    """Return a heat map of the errors by expiry and the second axis, as SVG, and its caption."""
    expiry = fit.surface.expiry
    rows = Side(layout.time_name, expiry, [term_label(years) for years in expiry])
    columns = Side(layout.labels_name or layout.axis_name, layout.positions, layout.labels.tolist())
    errors = fit.errors * fit.scale.factor
    largest = float(np.abs(errors).max())
    full_colour = max(largest, fit.scale.limit * fit.scale.factor)  # so that a good fit looks pale
    decimals = 1 if largest > 2 else 2

    def label(quote: int) -> list[str]:
        return [true_minus(f"{errors[quote]:z.{decimals}f}")]

    has_room = columns.count <= _MOST_LABELLED_COLUMNS and rows.count <= _MOST_LABELLED_ROWS
    panel = heat_map(
        errors,
        rows=rows,
        columns=columns,
        full_colour=full_colour,
        label=label if has_room else None,
    )
    shares_cells = len(set(zip(expiry, layout.positions, strict=True))) < len(expiry)
    which = "the worst quote of each cell" if shares_cells else "every quote"
    caption = f"Model less market, in {fit.scale.unit}, for {which}: {colour_key(full_colour)}."
    return chart([panel], height=float(np.clip(70 + 22 * rows.count, 140, 730))), caption
