"""Charts drawn with Matplotlib, for the commands that write a PNG file.

Matplotlib takes seconds to load, so it is imported only when a chart is made. Charts that appear
only in a report use `svg` instead.
"""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.io.files import replacing
from esg.reports.parts.svg import COLOURS, GRID

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple["Figure", list[Any]]:
    """Return a page-wide figure with rows `height` inches high, and its axes row by row."""
    from matplotlib.figure import Figure

    chart = Figure(figsize=(9.6, height * rows), layout="constrained")
    all_axes = list(chart.subplots(rows, columns, squeeze=False).flat)
    for axes in all_axes:
        style(axes)
    return chart, all_axes


def style(axes: Any) -> None:
    """Give a pair of axes the colours and the grid of the reports."""
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=GRID, linewidth=0.6)
    axes.set_axisbelow(True)


def keep_text_plain(chart: Any) -> None:
    """Have the user's names in a figure, or in a pair of axes, drawn as plain text."""
    from matplotlib.axis import Axis
    from matplotlib.text import Text
    from matplotlib.ticker import LogFormatter, ScalarFormatter

    # Matplotlib would read a name with dollar signs as a formula. Only its own numbers may be one.
    numbers = set()
    for axis in chart.findobj(Axis):
        axis.get_ticklabels(which="both")  # this creates the labels that do not exist yet
        if isinstance(axis.get_major_formatter(), LogFormatter | ScalarFormatter):
            numbers |= set(axis.findobj(Text)) - {axis.label}
    for text in set(chart.findobj(Text)) - numbers:
        text.set_parse_math(False)


def as_png(chart: "Figure") -> bytes:
    """Return a figure as the bytes of a PNG file."""
    keep_text_plain(chart)
    buffer = io.BytesIO()
    chart.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def save_chart(chart: "Figure", path: Path) -> None:
    """Write a figure as a PNG file, whole or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(as_png(chart))
