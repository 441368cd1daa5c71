"""The charts of the validation report. Each function returns one chart as SVG text.

An outcome is a check of one statistic at several dates, with its accepted range. Its `used` is the
share of the way from the theory to the end of that range, so a date fails above 1. A holding's mean
is its deflated value over today's price, and should be 1.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from esg.calibration.targets.base import Smiles
from esg.numerics.arrays import Array
from esg.reports.parts.heat_map import Side, colour_key, heat_map
from esg.reports.parts.numbers import true_minus
from esg.reports.parts.smiles import smile_chart
from esg.reports.parts.svg import BLUE, COLOURS, GREY, RED, Chart, Panel, chart
from esg.reports.parts.svg_axes import Axis
from esg.validation.checks import Outcome, Statistic
from esg.validation.report_data import CorrectionSize, Fan, Quantity, Volatilities
from esg.validation.results import Test

_MOST_PANELS = 32
_MOST_LINES = 5
_MOST_LABELLED = 16  # cells along a side of a map that still have room for their numbers
_LOG_AXIS_FROM = 30  # the ratio of the highest to the lowest level of a fan
_Z_95 = 1.96


def _years_axis(times: Array) -> Axis:
    return Axis("Years", (0, float(times[-1])))


def _rate_axis() -> Axis:
    """Return an axis in percent that spans at least 20 bp, so that rounding looks flat."""
    return Axis(percent=True, least_span=0.002)


def fan_chart(fans: Mapping[str, Fan], height: float = 210) -> Chart:
    """Return a panel for each series, with its median and a band between each pair of levels."""
    panels = []
    for name, fan in fans.items():
        levels, median = fan.quantiles, len(fan.quantiles) // 2
        if fan.quantity is Quantity.RATE:
            axis = _rate_axis()
        else:
            is_wide = levels.max() > _LOG_AXIS_FROM * levels.min() > 0
            axis = Axis(log=fan.quantity is Quantity.LEVEL and is_wide)
        panel = Panel(name, _years_axis(fan.times), axis)
        for i in range(median):
            panel.band(fan.times, levels[i], levels[-1 - i], BLUE, 0.18)
        panel.line(fan.times, levels[median], BLUE)
        panels.append(panel)
    per_row = 4 if len(fans) in (4, 7, 8) else 3  # so that the last row is nearly full
    return chart(panels, per_row, height)


def martingale_chart(outcomes: Sequence[Outcome], height: float = 170) -> Chart:
    """Return each holding's mean by date, or with too many those that are furthest from theory."""
    furthest = np.argsort([-outcome.used.max() for outcome in outcomes])[:_MOST_PANELS]
    panels = [_martingale_panel(outcomes[i]) for i in sorted(furthest)]
    return chart(panels, 3 if len(panels) <= 9 else 4, height)


def _martingale_panel(outcome: Outcome) -> Panel:
    """Return one holding's mean from time 0, with its standard errors and its accepted range."""
    times = np.append(0.0, np.asarray(outcome.check.times))
    estimate = np.append(1.0, outcome.estimate)
    band = np.append(0.0, _Z_95 * np.nan_to_num(outcome.standard_error, posinf=0.0))
    # The axis holds the estimate and most of the band. The accepted range can be far wider.
    gaps = np.abs(estimate - 1)[np.isfinite(estimate)]
    half_height = min(max(1.15 * gaps.max(), 2 * np.quantile(band, 0.9), 1e-4), 1e6)
    axis = Axis(limits=(max(1 - half_height, 0), 1 + half_height))
    panel = Panel(outcome.check.name, _years_axis(times), axis)
    panel.band(times, 1 - band, 1 + band, BLUE, 0.25)
    panel.line(times, estimate, BLUE)
    if outcome.judged:
        lowest, highest = np.append(1.0, outcome.lowest), np.append(1.0, outcome.highest)
        panel.band(times, lowest, highest, BLUE, 0.1)
        failed = np.append(False, outcome.used > 1)
        panel.dots(times[failed], estimate[failed], RED)
    return panel


def target_chart(outcomes: Sequence[Outcome]) -> Chart:
    """Return each real-world target by date, with its estimate and its accepted range."""
    panels = []
    for outcome in outcomes[:_MOST_PANELS]:
        check, times = outcome.check, np.asarray(outcome.check.times)
        axis = _rate_axis() if check.statistic is Statistic.MEAN_RATE else Axis(limits=(0.8, 1.2))
        panel = Panel(check.name, _years_axis(times), axis)
        if outcome.judged:
            failed = outcome.used > 1
            panel.band(times, outcome.lowest, outcome.highest, BLUE, 0.15)
            panel.dots(times[failed], outcome.estimate[failed], RED)
        panel.line(times, outcome.theory, GREY)
        panel.line(times, outcome.estimate, BLUE)
        panels.append(panel)
    return chart(panels, 2 if len(panels) in (2, 4) else 3, 200)


def correction_chart(times: Array, sizes: Sequence[CorrectionSize]) -> str:
    """Return the mean move by date of the columns that the corrections moved most."""
    panel = Panel("", _years_axis(times), Axis(percent=True))
    largest = sorted(sizes, key=lambda size: -size.spread.max())[:_MOST_LINES]
    for size, colour in zip(largest, COLOURS, strict=False):
        panel.line(times, size.shift, colour, size.column)
    return chart([panel])


def unit_of(grid: Volatilities) -> tuple[float, str]:
    """Return the factor from decimals to the unit that these volatilities go by, and its name."""
    return (1e4, "bp") if grid.normal else (100.0, "points")


def volatility_maps(grids: Sequence[Volatilities]) -> str:
    """Return, for each grid, a heat map of the scenarios' volatilities less the reference."""
    rows = max(len(np.unique(grid.expiry)) for grid in grids)
    height = 70 + 34 * min(rows, _MOST_LABELLED)
    return chart([_volatility_map(grid) for grid in grids], 2 if len(grids) == 4 else 3, height)


def repriced_smiles(grid: Volatilities, smiles: Smiles) -> tuple[str, str]:
    """Return the market's smiles and the scenarios', with their intervals, and a caption."""
    scale, unit = unit_of(grid)
    market, repriced = scale * grid.reference, scale * grid.scenarios
    drawing, share = smile_chart(
        smiles, market, repriced, unit, _Z_95 * scale * grid.standard_error
    )
    caption = f"{share}: market in orange, and scenarios in blue with their 95% intervals."
    caption += " Sampling error in the forward shows as a step at the money."
    if not grid.standard_error.all():
        caption += " Where there is no interval, the model's formula stands in for the scenarios."
    return drawing, caption


def _volatility_map(grid: Volatilities) -> Panel:
    """Return one heat map, whose cells show their gap and its standard error if they have room."""
    scale, unit = unit_of(grid)
    gaps, errors = scale * (grid.scenarios - grid.reference), scale * grid.standard_error
    # Never less than a tenth of the volatility, so that a good fit looks pale.
    sizes = np.append(np.abs(gaps), 0.1 * scale * grid.reference)
    full_colour = sizes[np.isfinite(sizes)].max(initial=1e-9)
    places = 1 if grid.normal else 2

    def label(contract: int) -> list[str]:
        lines = [true_minus(f"{gaps[contract]:+z.{places}f}")]
        if 0 < errors[contract] < np.inf:
            lines.append(f"±{errors[contract]:.{places}f}")
        return lines

    rows = Side("Expiry", grid.expiry, [f"{expiry:.4g}" for expiry in grid.expiry])
    columns = Side(grid.across_name, grid.across, [f"{across:.5g}" for across in grid.across])
    title, has_room = f"{grid.title}, {unit}", max(rows.count, columns.count) <= _MOST_LABELLED
    return heat_map(
        gaps,
        rows=rows,
        columns=columns,
        full_colour=full_colour,
        label=label if has_room else None,
        title=title if has_room else f"{title}: {colour_key(full_colour)}",
    )


def correlation_chart(tests: Sequence[Test]) -> str:
    """Return a dot for each pair of factors: the error of its correlation against the theory."""
    panel = Panel("", Axis("Theory", (-1, 1)), Axis(f"Estimate less theory, ±{_Z_95} errors"))
    panel.line([-1, 1], [0, 0], GREY)
    for passed, colour in ((True, BLUE), (False, RED)):
        shown = [test for test in tests if test.passed == passed]
        theories = [test.theory for test in shown]
        gaps = [test.estimate - test.theory for test in shown]
        panel.dots(theories, gaps, colour, [_Z_95 * test.standard_error for test in shown])
    return chart([panel])
