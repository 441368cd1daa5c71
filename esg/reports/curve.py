"""The chart of one curve, or of a model's curves."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from esg.market.curves.curve import Curve
from esg.reports.parts.plots import figure

_MOST_MARKERS = 80
_FLAT_YEARS = 30.0


def curve_chart(curves: Mapping[str, Curve]) -> Figure:
    """Zero and forward rates. Dots are the terms given, and a dashed line is extrapolation."""
    chart, (zero, forward) = figure(1, 2, height=4.0)
    end = max(
        (curve.quoted_to for curve in curves.values() if curve.quoted_to), default=_FLAT_YEARS
    )
    for name, curve in curves.items():
        knots = np.array([term for term in curve.terms if term <= end])
        terms = np.union1d(np.linspace(0, end, 601)[1:], knots)
        known = curve.quoted_to or end
        forwards = np.expm1(curve.forward(terms - 1e-9))
        for axes, rates, style in (
            (zero, curve.zero_rate(terms), "default"),
            (forward, forwards, "steps-pre"),
        ):
            inside, outside = terms <= known, terms >= known
            (line,) = axes.plot(terms[inside], rates[inside], label=name, drawstyle=style)
            axes.plot(terms[outside], rates[outside], "--", color=line.get_color(), drawstyle=style)
        if curve.quoted_to and len(knots) <= _MOST_MARKERS:
            zero.plot(knots, curve.zero_rate(knots), ".", color=line.get_color())
    for axes, title in ((zero, "Zero rate, annual"), (forward, "Forward rate, annual")):
        axes.set(title=title, xlabel="Years", xlim=(0, end))
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        low, high = axes.get_ylim()
        if high - low < 0.002:  # a flat curve would show only its rounding errors
            axes.set_ylim((low + high) / 2 - 0.001, (low + high) / 2 + 0.001)
    if len(curves) > 1:
        zero.legend(frameon=False)
    chart.suptitle(textwrap.fill(next(iter(curves.values())).source, 120), fontsize=10)
    return chart
