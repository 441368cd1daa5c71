"""The charts of a valuation and of a comparison of cases."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from esg.reports.parts.page import COLOURS
from esg.reports.parts.svg import INK, Panel, Place, chart
from esg.reports.parts.svg_axes import Axis
from esg.valuation.estimator import Estimate
from esg.valuation.results import Result

CHARTED = 6  # beyond this many, the largest products are charted
_OTHERS = "#8a94a0"
_LEGEND_LETTERS = 140
_ROWS = 16  # an axis names no more


def _cut(name: str, letters: int) -> str:
    return name if len(name) <= letters else name[: letters - 1] + "…"


def flows_chart(products: Sequence[Result]) -> str:
    years = np.arange(1.0, max(product.flows.shape[1] for product in products) + 1)
    flows = np.array(
        [np.pad(x.flows, ((0, 0), (0, len(years) - x.flows.shape[1]))) for x in products]
    )
    charted = np.sort(np.argsort([-abs(product.value) for product in products])[:CHARTED])
    names, colours = [products[i].name for i in charted], list(COLOURS[: len(charted)])
    layers = flows[charted]
    if len(charted) < len(products):
        layers = np.concatenate([layers, [np.delete(flows, charted, axis=0).sum(axis=0)]])
        names, colours = [*names, "all others"], [*colours, _OTHERS]
    panels = []
    for row, title in enumerate(("Expected", "Present value")):
        panels.append(panel := Panel(x=Axis("Year"), y=Axis(title)))
        panel.x.limits = (0.3, max(len(years), 20) + 0.7)
        # Bars start at 0, so a stack is drawn from its top down; likewise below the axis.
        for part in (np.maximum(layers[:, row], 0), np.minimum(layers[:, row], 0)):
            for tops, colour in zip(part.cumsum(axis=0)[::-1], colours[::-1], strict=True):
                panel.bars(years, tops, colour)
    letters = _LEGEND_LETTERS // len(names) - 4
    panels[0].legend = [(_cut(x, letters), c) for x, c in zip(names, colours, strict=True)]
    return chart(panels, height=220)


def convergence_chart(result: Result, marks: np.ndarray) -> str:
    panels = []
    for half, title in (
        (1.96 * result.plain_error, "95% band of plain sampling"),
        (result.estimate.interval[1] - result.value, "95% band of this run"),
    ):
        panels.append(panel := Panel(title, Axis("Scenarios used", log=True)))
        widths = half * np.sqrt(marks[-1] / marks)
        panel.band(marks, result.value - widths, result.value + widths, COLOURS[0], 0.15)
        panel.line(marks, result.running, COLOURS[0])
        panel.dots(marks, result.running, COLOURS[0])
    return chart(panels, across=2, height=300)


def changes_chart(changes: Mapping[str, Estimate], rise_is_good: bool) -> str:
    """A bar for each case, red where it is a loss."""
    names, panels = list(changes), []
    for start in range(0, len(names), _ROWS):
        own = names[start : start + _ROWS]
        panels.append(panel := Panel(y=Axis(names=[_cut(x, 40) for x in own], falling=True)))
        panel.x.include([(0.0, *change.interval) for change in changes.values()])
        for row, name in enumerate(own):
            colour = COLOURS[0 if (changes[name].value > 0) == rise_is_good else 3]
            panel.marks.append(partial(_bar, row, changes[name], colour))
    return chart(panels, height=50 + 26 * min(len(names), _ROWS))


def _bar(row: int, change: Estimate, colour: str, h: Place, v: Place) -> str:
    zero, value, low, high = h([0.0, change.value, *change.interval])
    return (
        f'<path d="M{zero:.1f} {v(row):.1f}H{value:.1f}" stroke="{colour}" stroke-width="18"/>'
        f'<path d="M{low:.1f} {v(row):.1f}H{high:.1f}" stroke="{INK}" stroke-width="1.6"/>'
    )
