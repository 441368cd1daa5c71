"""The chart of one curve, or of a model's curves."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from esg.market.curves.curve import Curve
from esg.reports.parts.plots import figure

_MOST_MARKERS = 80  # more given terms than this would only thicken the line
_FLAT_YEARS = 30.0  # the chart's length if no curve has a last quoted term
_LEAST_SPAN = 0.002  # of the rate axis, or a flat curve would show only its rounding errors


def curve_chart(curves: Mapping[str, Curve]) -> Figure:
    """Return a figure of the curves, whose title is the first curve's source."""
    chart, all_axes = figure(1, 2, height=4.0)
    draw_curves(curves, all_axes)
    chart.suptitle(textwrap.fill(next(iter(curves.values())).source, 120), fontsize=10)
    return chart


def draw_curves(curves: Mapping[str, Curve], all_axes: Sequence[Axes]) -> None:
    """Draw annually compounded zero rates on the first axes, and forward rates on any second.

    Dots are the terms given, and a dashed line is extrapolation.
    """
    zero = all_axes[0]
    last_terms = [curve.quoted_to for curve in curves.values() if curve.quoted_to]
    end = max(last_terms, default=_FLAT_YEARS)
    for name, curve in curves.items():
        knots = np.array([term for term in curve.terms if term <= end])
        terms = np.union1d(np.linspace(0, end, 601)[1:], knots)
        last_quoted = curve.quoted_to or end
        # A forward rate may jump at a knot, so it is read just before each term.
        forwards = np.expm1(curve.forward(terms - 1e-9))
        lines = (curve.zero_rate(terms), "default"), (forwards, "steps-pre")
        for axes, (rates, style) in zip(all_axes, lines, strict=False):
            inside, outside = terms <= last_quoted, terms >= last_quoted
            (line,) = axes.plot(terms[inside], rates[inside], label=name, drawstyle=style)
            axes.plot(terms[outside], rates[outside], "--", color=line.get_color(), drawstyle=style)
        if curve.quoted_to and len(knots) <= _MOST_MARKERS:
            zero.plot(knots, curve.zero_rate(knots), ".", color=line.get_color())
    for axes, title in zip(all_axes, ("Zero rate, annual", "Forward rate, annual"), strict=False):
        axes.set(title=title, xlabel="Years", xlim=(0, end))
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        low, high = axes.get_ylim()
        if high - low < _LEAST_SPAN:
            middle = (low + high) / 2
            axes.set_ylim(middle - _LEAST_SPAN / 2, middle + _LEAST_SPAN / 2)
    if len(curves) > 1:
        zero.legend(frameon=False)
