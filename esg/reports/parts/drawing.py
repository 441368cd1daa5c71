"""The panels of an SVG chart drawn in Matplotlib, for a user to show, restyle or save.

A new figure belongs to pyplot, so `pyplot.show()` shows it in a script, and a notebook shows it at
the end of the cell. A user's own axes take the first panels, as many as there are axes.
"""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from esg.errors import InputError
from esg.reports.parts.plots import keep_text_plain, style
from esg.reports.parts.svg import WIDTH, Band, Bars, Chart, Dots, Label, Line, Mark, Panel
from esg.reports.parts.svg_axes import Axis

_UNITS_PER_INCH = 100  # of the page of an SVG chart
_LEAST_HEIGHT = 300  # of a figure with one row, in those units
_FONT_SIZE = 9


class _ShownOnce(Figure):
    """A figure that a notebook does not show again at the end of the cell that returned it."""

    def _repr_html_(self) -> Any:
        # A notebook calls this as it shows the figure. A window's figure must stay open.
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def axes_for(ax: Any, panels: int, across: int, height: float) -> list[Axes]:
    """Return the user's axes, or else those of a new figure whose rows are `height` high."""
    if ax is not None:
        given = list(np.ravel(ax))
        if not given or not all(isinstance(axes, Axes) for axes in given):
            raise InputError(f"ax must be Matplotlib axes, or a list of them (got {ax!r:.60})")
        return given[:panels]
    rows = math.ceil(panels / across)
    size = WIDTH / _UNITS_PER_INCH, max(rows * height, _LEAST_HEIGHT) / _UNITS_PER_INCH
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
    all_axes = [figure.add_subplot(rows, across, position + 1) for position in range(panels)]
    for axes in all_axes:
        style(axes)
        axes.tick_params(labelsize=_FONT_SIZE - 1)
    return all_axes


def finished(all_axes: list[Axes], ax: Any) -> Any:
    """Return what `plot` returns once all is drawn: the user's `ax`, or else the new figure."""
    for axes in all_axes:
        keep_text_plain(axes)
    return all_axes[0].figure if ax is None else ax


def draw_chart(chart: Chart, ax: Any) -> Any:
    """Draw a chart on `ax` and return that, or return a new figure of it if `ax` is None."""
    all_axes = axes_for(ax, len(chart.panels), chart.across, chart.height)
    for panel, axes in zip(chart.panels, all_axes, strict=False):
        _draw_panel(panel, axes)
    return finished(all_axes, ax)


def _draw_panel(panel: Panel, axes: Axes) -> None:
    """Draw a panel's marks, its axes, its title and its legend."""
    for order, mark in enumerate(panel.marks):
        _draw_mark(mark, axes, layer=1 + order / len(panel.marks))
    _set_axis(panel.x, axes, "x")
    _set_axis(panel.y, axes, "y")
    axes.set_title(panel.title, fontsize=_FONT_SIZE + 1)
    if panel.legend:
        keys = [pyplot.Line2D([], [], color=colour, linewidth=4) for _, colour in panel.legend]
        names = [name for name, _ in panel.legend]
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        axes.legend(keys, names, frameon=False, fontsize=_FONT_SIZE, **beside)


def _draw_mark(mark: Mark, axes: Axes, layer: float) -> None:
    """Draw one mark, above those of a lower `layer`."""
    match mark:
        case Line(x, y, colour):
            axes.plot(x, y, color=colour, linewidth=1.4, zorder=layer)
        case Band(x, y, colour, opacity):
            axes.fill(x, y, color=colour, alpha=opacity, linewidth=0, zorder=layer)
        case Dots(x, y, low, high, colour):
            axes.vlines(x, low, high, color=colour, linewidth=0.8, zorder=layer)
            axes.plot(x, y, "o", color=colour, markersize=3.5, zorder=layer)
        case Bars(x, y, colour, width):
            axes.bar(x, y, width, color=colour, zorder=layer)
        case Label(x, y, text):
            place: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points"}
            axes.annotate(text, (x, y), ha="center", fontsize=_FONT_SIZE, **place)
        case _:
            raise TypeError(f"{mark!r:.60} can be drawn only as SVG")


def _set_axis(axis: Axis, axes: Axes, side: str) -> None:
    """Give the "x" or the "y" side of some axes the range, the name and the labels of an axis."""
    ends = np.array(axis.ends())
    if axis.log:
        axes.set(**{f"{side}scale": "log"})
        ends = 10**ends
    axes.set(**{f"{side}lim": tuple(ends[::-1] if axis.falling else ends)})
    drawn = getattr(axes, f"{side}axis")
    drawn.set_label_text(axis.name, fontsize=_FONT_SIZE)
    if axis.names:
        drawn.set_ticks(range(len(axis.names)), axis.names)
        drawn.grid(False)
    elif axis.log:
        drawn.set_major_formatter(StrMethodFormatter("{x:g}"))
    else:
        drawn.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        if axis.percent:
            drawn.set_major_formatter(PercentFormatter(1.0))
        else:
            axes.ticklabel_format(axis=side, useOffset=False)  # type: ignore[arg-type]
