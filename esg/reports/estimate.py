"""The report of an estimate: history against model, and the back-test."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtri

from esg.calibration.history.backtest import BANDS, BackTest
from esg.calibration.history.results import Estimation, HistoryFit
from esg.calibration.results import Found
from esg.reports.parts.inputs import add_files
from esg.reports.parts.page import COLOURS, Page
from esg.reports.parts.svg import Panel, chart
from esg.reports.parts.svg_axes import Axis

BLUE, ORANGE, _, RED = COLOURS[:4]
_MOST_PANELS = 12
_EDGE = 4.5  # deviations; the back-test's chart shows a year beyond it there
_UNLIKELY = 0.01
_ERRORS = (
    "A standard error is the uncertainty from having one sample of a world that follows the model. "
    "Another window can move an estimate further, since markets change."
)
_MEANS = (
    "History says little about means, so none is written to the model. Returns are yearly and "
    "geometric, and include dividends only if the file does. A premium is over the shortest rate "
    "in the history of rates. The view is the last that [real_world] states."
)
_BACK_TEST = (
    "Each December the model is fitted to the history until then, and the next year is set "
    "against its bands. Those of a rate are centred on no change, and those of an index on its "
    "mean log return so far. The chance is that of so many years outside, or more, if the bands "
    "were right."
)


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left: int  # the columns of text


def summary_tables(result: Estimation) -> list[Table]:
    makers = (_histories, _parameters, _correlations, _means, _back_tests)
    return [table for make in makers if (table := make(result)).rows]


def _histories(result: Estimation) -> Table:
    rows = []
    for name, fit in result.fits.items():
        series, read = fit.series, fit.series.reading
        if len(terms := series.terms):
            read += f", {len(terms)} terms from {terms[0]:.3g} to {terms[-1]:.3g} years"
        changes = f"{fit.observations:,} {series.frequency}"
        rows.append([name, series.source, read, *map(str, series.window), changes, str(fit.gaps)])
    return Table(["History", "File", "Read as", "From", "To", "Changes", "Gaps"], rows, 3)


def _row(one: Found, form: str) -> list[str]:
    error = "unknown" if one.standard_error is None else f"{one.standard_error:.2g}"
    values = [format(value, form) for value in (one.start, one.value)]
    return [one.parameter.name, one.state, *values, "" if one.state == "fixed" else error]


def _parameters(result: Estimation) -> Table:
    rows = [_row(one, ".4g") for one in result.parameters()]
    return Table(["Parameter", "State", "Before", "After", "Std error"], rows, 2)


def _correlations(result: Estimation) -> Table:
    rows = []
    for one in result.pairs:
        seen = result.measured.get(one.parameter.name)
        more = [f"{seen.value:z.3f}", seen.start, seen.end] if seen else [""] * 3
        rows.append(_row(one, "z.3f") + more)
    header = ["Correlation", "State", "Before", "After", "Std error", "History", "From", "To"]
    return Table(header, rows, 2)


def _means(result: Estimation) -> Table:
    rows = [
        [f"{name} {what}" if what != "inflation" else name]
        + ["" if value is None else f"{value:z.2%}" for value in mean]
        for name, fit in result.fits.items()
        for what, mean in fit.means.items()
    ]
    return Table(["Mean", "History", "Std error", "View"], rows, 1)


def _tests(result: Estimation) -> dict[str, BackTest]:
    return {name: test for fit in result.fits.values() for name, test in fit.back_tests.items()}


def _chance(test: BackTest, band: float) -> float:
    return float(bdtrc(len(test.outside(band)) - 1, len(test.years), 1 - band))


def _back_tests(result: Estimation) -> Table:
    rows = []
    for name, test in _tests(result).items():
        rows.append([name, ", ".join(map(str, test.outside(0.99))) or "none", str(len(test.years))])
        for band in BANDS:
            expected = (1 - band) * len(test.years)
            rows[-1] += [
                f"{len(test.outside(band))} ({expected:.1f})",
                f"{_chance(test, band):.1%}",
            ]
    counts = [title for band in BANDS for title in (f"Outside {band:.0%} (expected)", "Chance")]
    return Table(["Back-test", "Years outside 99%", "Years", *counts], rows, 2)


def write_report(result: Estimation, path: Path, model_name: str = "") -> None:
    page, tests = Page("Estimate from history", model_name), _tests(result)

    def add(table: Table, **keys: Any) -> None:
        page.table(table.header, table.rows, left=table.left, **keys)

    narrow = [n for n, test in tests.items() if min(_chance(test, b) for b in BANDS) < _UNLIKELY]
    if narrow:
        page.banner(
            f"In the back-test, more years fell outside the bands than chance explains, for "
            f"{', '.join(narrow)}.",
            "bad",
        )
    add(_histories(result))
    for note in result.warnings:
        page.banner(note, "warn")
    page.heading("Parameters")
    add(_parameters(result), flagged=[i for i, x in enumerate(result.parameters()) if x.on_bound])
    page.text(_ERRORS)
    if curves := {name: fit for name, fit in result.fits.items() if fit.volatilities}:
        page.chart(
            _volatility_chart(curves),
            "The volatility of zero rates: history as dots, and the model.",
        )
    if result.pairs:
        page.heading("Correlations")
        add(_correlations(result), flagged=[i for i, x in enumerate(result.pairs) if x.on_bound])
    page.heading("Means and views")
    add(_means(result))
    page.text(_MEANS)
    page.heading("Back-test")
    if tests:
        page.text(_BACK_TEST)
        add(_back_tests(result), flagged=[i for i, name in enumerate(tests) if name in narrow])
        caption = (
            "Each year's place in the model's law, in normal deviations, within the 90% and 99% "
            f"bands. A year beyond {_EDGE:g} is shown there."
        )
        page.chart(_back_test_chart(dict(list(tests.items())[:_MOST_PANELS])), caption)
        add(_years(tests), folded="Every year")
    else:
        page.text("There is none: it needs three years to fit to, and a calendar year after them.")
    add_files(page, result.model.inputs)
    page.write(path)


def _years(tests: dict[str, BackTest]) -> Table:
    rows = [
        [name, str(year), f"{change:+.2%}", f"{level:.2%}"]
        for name, test in tests.items()
        for year, change, level in zip(test.years, test.outcomes, test.levels, strict=True)
    ]
    return Table(["Series", "Year", "Change in rate or log", "Chance of less"], rows, 1)


def _volatility_chart(fits: dict[str, HistoryFit]) -> str:
    panels = []
    for name, fit in fits.items():
        assert fit.volatilities
        seen, modelled = (1e4 * one for one in fit.volatilities)
        top = 1.15 * max(seen.max(), modelled.max())
        panels.append(panel := Panel(name, Axis("Term (years)"), Axis("bp a year", (0, top))))
        panel.line(fit.series.terms, modelled, BLUE)
        panel.dots(fit.series.terms, seen, ORANGE)
    return chart(panels, 2)


def _back_test_chart(tests: dict[str, BackTest]) -> str:
    panels = []
    for name, test in tests.items():
        years, scores = np.array(test.years), ndtri(test.levels).clip(-_EDGE, _EDGE)
        ends = np.array([years[0] - 1.0, years[-1] + 1.0])
        panels.append(panel := Panel(name, _Years(limits=tuple(ends)), Axis(limits=(-5, 5))))
        for band in BANDS:
            reach = np.full(2, ndtri(0.5 + band / 2))
            panel.band(ends, -reach, reach, BLUE, 0.12)
        outside = np.isin(years, test.outside(BANDS[0]))
        panel.dots(years[~outside], scores[~outside], BLUE)
        panel.dots(years[outside], scores[outside], RED)
    return chart(panels, 2, 210)


class _Years(Axis):
    def ticks(self, most: int) -> list[tuple[float, str]]:
        return [(year, f"{year:.0f}") for year, _ in super().ticks(most) if year % 1 == 0]
