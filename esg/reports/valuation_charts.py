"""The charts of a valuation, and of the changes in value under a batch's stresses."""

from collections.abc import Mapping, Sequence

import numpy as np

from esg.numerics.arrays import Array
from esg.reports.parts.svg import BLUE, COLOURS, INK, RED, Chart, Panel, chart, shortened
from esg.reports.parts.svg_axes import MOST_NAMES, Axis
from esg.statistics.estimates import Estimate
from esg.valuation.results import Result

_MOST_PRODUCTS = 6  # that get a colour of their own in the chart of cash flows
_COLOUR_OF_OTHERS = "#8a94a0"
_LEGEND_LETTERS = 140  # that fit across the page


def flows_chart(products: Sequence[Result]) -> Chart:
    """Return an SVG of stacked bars of the products' yearly cash flows and their present values."""
    names, colours, layers = _layers(products)
    years = np.arange(1.0, layers.shape[2] + 1)
    panels = []
    for row, title in enumerate(("Expected", "Present value")):
        panel = Panel(x=Axis("Year", (0.3, max(len(years), 20) + 0.7)), y=Axis(title))
        # Every bar starts at 0, so the tallest of a stack is drawn first and the others cover it.
        # Positive flows stack above the axis, and negative ones below.
        for flows in (np.maximum(layers[:, row], 0), np.minimum(layers[:, row], 0)):
            for tops, colour in zip(flows.cumsum(axis=0)[::-1], colours[::-1], strict=True):
                panel.bars(years, tops, colour)
        panels.append(panel)
    letters = _LEGEND_LETTERS // len(names) - 4
    for name, colour in zip(names, colours, strict=True):
        panels[0].legend.append((shortened(name, letters), colour))
    return chart(panels, height=220)


def _layers(products: Sequence[Result]) -> tuple[list[str], list[str], Array]:
    """Return the names, colours and flows of the largest products, and then of all the others.

    The flows are indexed by layer, by expected or present value, and by year.
    """
    years = max(product.flows.shape[1] for product in products)
    flows = np.zeros((len(products), 2, years))
    for padded, product in zip(flows, products, strict=True):
        padded[:, : product.flows.shape[1]] = product.flows
    by_size = np.argsort([-abs(product.value) for product in products])
    largest = np.sort(by_size[:_MOST_PRODUCTS])
    names = [products[i].name for i in largest]
    colours = list(COLOURS[: len(largest)])
    if len(largest) == len(products):
        return names, colours, flows
    others = np.delete(flows, largest, axis=0).sum(axis=0)
    layers = np.concatenate([flows[largest], [others]])
    return [*names, "all others"], [*colours, _COLOUR_OF_OTHERS], layers


def convergence_chart(result: Result, counts: np.ndarray) -> str:
    """Return an SVG of a value after each of these counts of scenarios, within two 95% bands.

    Each band is centred on the final value. After n of N scenarios, it is √(N/n) times as wide as
    at the end.
    """
    half_widths = {
        "95% band of plain Monte Carlo": 1.96 * result.plain_error,
        "95% band of this run": result.estimate.interval[1] - result.value,
    }
    panels = []
    for title, half_width in half_widths.items():
        panel = Panel(title, Axis("Scenarios used", log=True))
        reach = half_width * np.sqrt(counts[-1] / counts)
        panel.band(counts, result.value - reach, result.value + reach, BLUE, 0.15)
        panel.line(counts, result.running, BLUE)
        panel.dots(counts, result.running, BLUE)
        panels.append(panel)
    return chart(panels, across=2, height=300)


def changes_chart(changes: Mapping[str, Estimate], rise_is_good: bool) -> Chart:
    """Return an SVG with a bar for each case's change and its 95% interval. A loss is red."""
    cases, panels = list(changes), []
    for start in range(0, len(cases), MOST_NAMES):
        names = cases[start : start + MOST_NAMES]
        panel = Panel(y=Axis(names=[shortened(name, 40) for name in names], falling=True))
        # All panels cover all changes, so that their bars have one scale.
        panel.x.include([(0.0, *change.interval) for change in changes.values()])
        for row, name in enumerate(names):
            is_gain = (changes[name].value > 0) == rise_is_good
            _add_bar(panel, row, changes[name], BLUE if is_gain else RED)
        panels.append(panel)
    return chart(panels, height=50 + 26 * min(len(cases), MOST_NAMES))


def _add_bar(panel: Panel, row: int, change: Estimate, colour: str) -> None:
    """Add a level bar from 0 to a change, and a thin line over its interval."""
    ends = np.array([0.0, change.value])
    panel.band(ends, np.full(2, row - 0.35), np.full(2, row + 0.35), colour, 1.0)
    panel.line(change.interval, [row, row], INK)
