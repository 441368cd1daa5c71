"""The charts of the validation report."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from esg.numerics.arrays import Array
from esg.reports.parts.page import COLOURS
from esg.reports.parts.svg import Panel, chart
from esg.reports.parts.svg_axes import Axis
from esg.validation.checks import Outcome
from esg.validation.report_data import CorrectionSize, Fan, Volatilities
from esg.validation.results import Test

BLUE, RED, GREY = COLOURS[0], COLOURS[3], COLOURS[5]
_MOST_PANELS = 32
_MOST_LINES = 5
_MOST_LABELLED = 16  # cells along a side of a map that still have room for their numbers


def _years(times: Array) -> Axis:
    return Axis("Years", (0, float(times[-1])))


def fan_chart(fans: Mapping[str, Fan]) -> str:
    panels = []
    for name, fan in fans.items():
        levels, middle = fan.quantiles, len(fan.quantiles) // 2
        if name.endswith("short_rate") or re.search(r"(^|_)spot_[\d.]+$", name):
            axis = Axis(percent=True, least_span=0.002)
        else:
            axis = Axis(log=not name.endswith("_variance") and levels.max() > 30 * levels.min() > 0)
        panels.append(panel := Panel(name, _years(fan.times), axis))
        for i in range(middle):
            panel.band(fan.times, levels[i], levels[-1 - i], BLUE, 0.18)
        panel.line(fan.times, levels[middle], BLUE)
    return chart(panels, 4 if len(fans) in (4, 7, 8) else 3, 210)


def martingale_chart(outcomes: Sequence[Outcome]) -> str:
    """With too many holdings to draw, those furthest from theory."""
    panels = []
    for i in sorted(np.argsort([-one.used.max() for one in outcomes])[:_MOST_PANELS]):
        one = outcomes[i]
        times = np.append(0.0, np.asarray(one.check.times))
        estimate, low, high = (np.append(1.0, x) for x in (one.estimate, one.lowest, one.highest))
        band = np.append(0.0, 1.96 * np.nan_to_num(one.standard_error, posinf=0.0))
        gaps = np.abs(estimate - 1)[np.isfinite(estimate)]
        half = min(max(1.15 * gaps.max(), 2 * np.quantile(band, 0.9), 1e-4), 1e6)
        panel = Panel(one.check.name, _years(times), Axis(limits=(max(1 - half, 0), 1 + half)))
        panel.band(times, 1 - band, 1 + band, BLUE, 0.25)
        panel.line(times, estimate, BLUE)
        if one.judged:
            panel.band(times, low, high, BLUE, 0.1)
            failed = np.append(False, one.used > 1)
            panel.dots(times[failed], estimate[failed], RED)
        panels.append(panel)
    return chart(panels, 3 if len(panels) <= 9 else 4, 170)


def target_chart(outcomes: Sequence[Outcome]) -> str:
    panels = []
    for one in outcomes[:_MOST_PANELS]:
        times, is_rate = np.asarray(one.check.times), one.check.name.startswith("mean")
        axis = Axis(percent=True, least_span=0.002) if is_rate else Axis(limits=(0.8, 1.2))
        panels.append(panel := Panel(one.check.name, _years(times), axis))
        if one.judged:
            panel.band(times, one.lowest, one.highest, BLUE, 0.15)
            panel.dots(times[one.used > 1], one.estimate[one.used > 1], RED)
        panel.line(times, one.theory, GREY)
        panel.line(times, one.estimate, BLUE)
    return chart(panels, 2 if len(panels) in (2, 4) else 3, 200)


def correction_chart(times: Array, sizes: Sequence[CorrectionSize]) -> str:
    panel = Panel("", _years(times), Axis(percent=True))
    largest = sorted(sizes, key=lambda size: -size.spread.max())[:_MOST_LINES]
    for size, colour in zip(largest, COLOURS, strict=False):
        panel.line(times, size.shift, colour, size.column)
    return chart([panel])


def unit_of(grid: Volatilities) -> tuple[float, str]:
    return (1e4, "bp") if grid.normal else (100.0, "points")


def volatility_maps(grids: Sequence[Volatilities]) -> str:
    rows = max(len(np.unique(grid.expiry)) for grid in grids)
    height = 70 + 34 * min(rows, _MOST_LABELLED)
    return chart([_map(grid) for grid in grids], 2 if len(grids) == 4 else 3, height)


def _map(grid: Volatilities) -> Panel:
    scale, unit = unit_of(grid)
    expiries, row = np.unique(grid.expiry, return_inverse=True)
    across, column = np.unique(grid.across, return_inverse=True)
    gaps, errors = np.full((2, len(expiries), len(across)), np.nan)
    gap = scale * (grid.scenarios - grid.reference)
    for i in np.argsort(np.abs(gap)):  # of several strikes in one cell, the worst shows
        gaps[row[i], column[i]] = gap[i]
        errors[row[i], column[i]] = scale * grid.standard_error[i]
    # Never less than a tenth of the volatility, so that a good fit looks pale.
    sizes = np.append(np.abs(gap), 0.1 * scale * grid.reference)
    limit, digits = sizes[np.isfinite(sizes)].max(initial=1e-9), 1 if grid.normal else 2

    def label(i: int, j: int) -> list[str]:
        error = [f"±{errors[i, j]:.{digits}f}"] if 0 < errors[i, j] < np.inf else []
        return [f"{gaps[i, j]:+z.{digits}f}".replace("-", "−"), *error]

    labelled = max(gaps.shape) <= _MOST_LABELLED
    key = "" if labelled else f": full blue is −{limit:.3g}, and full red +{limit:.3g}"
    panel = Panel(
        f"{grid.title}, {unit}{key}",
        Axis(grid.across_name, names=[f"{x:.5g}" for x in across]),
        Axis("Expiry", names=[f"{x:.4g}" for x in expiries], falling=True),
    )
    panel.cells(gaps / limit, label if labelled else None)
    return panel


def correlation_chart(tests: Sequence[Test]) -> str:
    panel = Panel("", Axis("Theory", (-1, 1)), Axis("Estimate less theory, ±1.96 errors"))
    panel.line([-1, 1], [0, 0], GREY)
    for passed, colour in ((True, BLUE), (False, RED)):
        some = [test for test in tests if test.passed == passed]
        gaps = [test.estimate - test.theory for test in some]
        panel.dots([x.theory for x in some], gaps, colour, [1.96 * x.standard_error for x in some])
    return chart([panel])
