"""The report of an estimate from history: the data, the fitted parameters, and the back-test.

`esg estimate` prints the same tables that the report shows.

The back-test fits the model to the history up to each December, and sets the next year against it.
That year's level is the model's chance of a lower change. A band is a central interval, named by
its chance, such as 0.9.
"""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.special import bdtrc, ndtri
from typing_extensions import override

from esg.calibration.history.backtest import BANDS, BackTest
from esg.calibration.history.results import Estimation, HistoryFit, Implications
from esg.calibration.results import FittedParameter
from esg.reports.calibration import state_of
from esg.reports.parts.inputs import add_files
from esg.reports.parts.page import Page
from esg.reports.parts.svg import BLUE, ORANGE, RED, Chart, Panel, chart
from esg.reports.parts.svg_axes import Axis
from esg.reports.parts.table import Table
from esg.validation.real_world.plausibility import shown

_MOST_PANELS = 12
_EDGE = 4.5  # standard deviations; the back-test's chart shows a year beyond it there
_SIGNIFICANCE = 0.01  # the usual level of a test; a less likely count of years outside is flagged
_ERRORS = (
    "Standard errors measure sampling error, and assume that the model is right. Another "
    "estimation window can move an estimate further, since markets change."
)
_MEANS = (
    "History says little about means, so none is written to the model. Returns are yearly and "
    "geometric, and include dividends only if the file does. A premium is over the shortest rate "
    "in the history of rates. The view is the last that [real_world] states."
)
SUGGESTION = (
    "These views give rates their historical standard deviations. Real rates without a history "
    "take the nominal deviation, scaled by their volatility. A short history understates the "
    "long-run range, so take the views as a starting point. To use them, put them in the model "
    "file:"
)
_BACK_TEST = (
    "Each December the model is fitted to the history until then, and the next year's outcome is "
    "compared with its 90% and 99% bands. Heston's parameters are fitted again only when the "
    "history has grown by a quarter, and its variance every year. The bands of a rate are centred "
    "on no change, and those of an index on its mean log return so far. The p-value is the chance "
    "of at least so many years outside, if the bands were right."
)


def summary_tables(result: Estimation) -> list[Table]:
    """Return the tables for the terminal, less any that have no rows."""
    tables = [
        _history_table(result),
        _parameter_table(result),
        _correlation_table(result),
        _mean_table(result),
        _back_test_table(_back_tests(result)),
    ]
    if result.implications:
        tables.append(_implication_table(result.implications))
    return [table for table in tables if table.rows]


def write_report(result: Estimation, path: Path, model_name: str = "") -> None:
    """Write the HTML report of an estimate, with the new model file's name as its subtitle."""
    page = Page("Estimate from history", model_name)
    tests = _back_tests(result)
    too_narrow = [name for name, test in tests.items() if _is_too_narrow(test)]
    if too_narrow:
        page.banner(
            "In the back-test, more years fell outside the bands than chance explains, for "
            f"{', '.join(too_narrow)}.",
            "bad",
        )
    page.table(*_history_table(result))
    page.warnings(result.warnings)
    _add_parameters(page, result)
    page.heading("Means and views")
    page.table(*_mean_table(result))
    page.note(_MEANS)
    if result.implications and result.implications.figures:
        _add_implications(page, result.implications)
    _add_back_test(page, tests)
    add_files(page, result.model.inputs)
    page.write(path)


def _add_parameters(page: Page, result: Estimation) -> None:
    """Add the parameters and the correlations, with those that ended on a bound flagged."""
    page.heading("Parameters")
    on_bound = [i for i, parameter in enumerate(result.parameters()) if parameter.on_bound]
    page.table(*_parameter_table(result), flagged=on_bound)
    page.note(_ERRORS)
    rate_fits = {name: fit for name, fit in result.fits.items() if fit.volatilities}
    if rate_fits:
        caption = "The volatility of zero rates: history as dots, and the model."
        page.chart(_volatility_chart(rate_fits), caption)
    if result.pairs:
        page.heading("Correlations")
        on_bound = [i for i, pair in enumerate(result.pairs) if pair.on_bound]
        page.table(*_correlation_table(result), flagged=on_bound)


def _add_implications(page: Page, implications: Implications) -> None:
    """Add the real-world figures before and after the estimate, and the suggested views."""
    page.heading("Plausibility in the real world")
    page.text(
        f"Each column is from {implications.scenarios:,} scenarios over {implications.years} "
        "years, with the views of the model file. A range is the central 95% of the scenarios or "
        "of the monthly history. Rates are annually compounded zero rates."
    )
    page.table(*_implication_table(implications))
    if lines := implications.suggested_lines():
        page.text(SUGGESTION)
        page.table(["Suggested views"], [[line] for line in lines])


def _implication_table(implications: Implications) -> Table:
    """Return each real-world figure before and after, with the suggested views, and in history."""
    rows = [[name, *map(shown, entries)] for name, *entries in implications.figures]
    return Table(["In the real world", "Before", "After", "As suggested", "History"], rows)


def _add_back_test(page: Page, tests: Mapping[str, BackTest]) -> None:
    """Add the counts of years outside the bands, a chart of each series, and every year."""
    page.heading("Back-test")
    if not tests:
        page.text("There is none: it needs three years to fit to, and a calendar year after them.")
        return
    page.text(_BACK_TEST)
    flagged = [i for i, test in enumerate(tests.values()) if _is_too_narrow(test)]
    page.table(*_back_test_table(tests), flagged=flagged)
    caption = (
        "Each year's outcome as a normal score under the model's distribution, with the 90% and "
        f"99% bands. A year beyond {_EDGE:g} is shown there."
    )
    page.chart(_back_test_chart(tests), caption)
    page.table(*_year_table(tests), folded="Every year")


def _history_table(result: Estimation) -> Table:
    """Return a row for each history: its file, how it was read, and the window that was used."""
    rows = []
    for name, fit in result.fits.items():
        series = fit.series
        read_as, terms = series.reading, series.terms
        if len(terms):
            read_as += f", {len(terms)} terms from {terms[0]:.3g} to {terms[-1]:.3g} years"
        start, end = series.window
        changes = f"{fit.observations:,} {series.frequency}"
        rows.append([name, series.source, read_as, str(start), str(end), changes, str(fit.gaps)])
    return Table(["History", "File", "Read as", "From", "To", "Changes", "Gaps"], rows, left=3)


def _parameter_row(fitted: FittedParameter, number_format: str) -> list[str]:
    """Return a parameter's name and state, its values before and after, and its standard error."""
    if fitted.is_fixed:
        error = ""
    elif fitted.standard_error is None:
        error = "unknown"
    else:
        error = f"{fitted.standard_error:.2g}"
    before, after = format(fitted.start, number_format), format(fitted.value, number_format)
    return [fitted.parameter.name, state_of(fitted), before, after, error]


def _parameter_table(result: Estimation) -> Table:
    rows = [_parameter_row(fitted, ".4g") for fitted in result.parameters()]
    return Table(["Parameter", "State", "Before", "After", "Std error"], rows, left=2)


def _correlation_table(result: Estimation) -> Table:
    """Return each fitted correlation, beside the one measured in history and its window."""
    rows = []
    for pair in result.pairs:
        history = ["", "", ""]
        if measured := result.measured.get(pair.parameter.name):
            history = [f"{measured.value:z.3f}", measured.start, measured.end]
        rows.append(_parameter_row(pair, "z.3f") + history)
    header = ["Correlation", "State", "Before", "After", "Std error", "History", "From", "To"]
    return Table(header, rows, left=2)


def _mean_table(result: Estimation) -> Table:
    """Return each historical mean with its standard error, beside the model's real-world view."""
    rows = []
    for name, fit in result.fits.items():
        for quantity, figures in fit.means.items():
            title = name if quantity == "inflation" else f"{name} {quantity}"
            rows.append([title, *("" if value is None else f"{value:z.2%}" for value in figures)])
    return Table(["Mean", "History", "Std error", "View"], rows)


def _back_tests(result: Estimation) -> dict[str, BackTest]:
    return {name: test for fit in result.fits.values() for name, test in fit.back_tests.items()}


def _p_value(test: BackTest, band: float) -> float:
    """Return the binomial chance of so many years outside a band, or more, if it were right."""
    return float(bdtrc(len(test.outside(band)) - 1, len(test.years), 1 - band))


def _is_too_narrow(test: BackTest) -> bool:
    """Tell whether, for any band, more years fell outside it than chance explains."""
    return min(_p_value(test, band) for band in BANDS) < _SIGNIFICANCE


def _back_test_table(tests: Mapping[str, BackTest]) -> Table:
    """Return, for each series and band, the years outside it and the chance of so many."""
    header = ["Back-test", "Years outside 99%", "Years"]
    for band in BANDS:
        header += [f"Outside {band:.0%} (expected)", "p-value"]
    rows = []
    for name, test in tests.items():
        row = [name, ", ".join(map(str, test.outside(0.99))) or "none", str(len(test.years))]
        for band in BANDS:
            expected = (1 - band) * len(test.years)
            row += [f"{len(test.outside(band))} ({expected:.1f})", f"{_p_value(test, band):.1%}"]
        rows.append(row)
    return Table(header, rows, left=2)


def _year_table(tests: Mapping[str, BackTest]) -> Table:
    """Return each year's change in each series, and the model's chance of a smaller one."""
    rows = []
    for name, test in tests.items():
        for year, change, level in zip(test.years, test.outcomes, test.levels, strict=True):
            rows.append([name, str(year), f"{change:+.2%}", f"{level:.2%}"])
    return Table(["Series", "Year", "Change in rate or log", "Percentile"], rows)


def main_panels(result: Estimation) -> list[Panel]:
    """Return the panels of the report's charts: the volatilities of rates, then the back-tests."""
    panels: list[Panel] = []
    if rate_fits := {name: fit for name, fit in result.fits.items() if fit.volatilities}:
        panels += _volatility_chart(rate_fits).panels
    if tests := _back_tests(result):
        panels += _back_test_chart(tests).panels
    return panels


def _volatility_chart(fits: Mapping[str, HistoryFit]) -> Chart:
    """Return an SVG of the volatility of zero rates by term, in history and in the model."""
    panels = []
    for name, fit in fits.items():
        assert fit.volatilities
        observed, modelled = (1e4 * volatilities for volatilities in fit.volatilities)
        top = 1.15 * max(observed.max(), modelled.max())
        panel = Panel(name, Axis("Term (years)"), Axis("bp a year", (0, top)))
        panel.line(fit.series.terms, modelled, BLUE)
        panel.dots(fit.series.terms, observed, ORANGE)
        panels.append(panel)
    return chart(panels, across=2)


def _back_test_chart(tests: Mapping[str, BackTest]) -> Chart:
    """Return an SVG of each year's outcome as a normal score, in red if outside the inner band."""
    panels = []
    for name, test in islice(tests.items(), _MOST_PANELS):
        years = np.array(test.years)
        scores = ndtri(test.levels).clip(-_EDGE, _EDGE)
        ends = np.array([years[0] - 1.0, years[-1] + 1.0])
        panel = Panel(name, _CalendarYears(limits=tuple(ends)), Axis("Normal score", (-5, 5)))
        for band in BANDS:
            reach = np.full(2, ndtri(0.5 + band / 2))
            panel.band(ends, -reach, reach, BLUE, 0.12)
        outside = np.isin(years, test.outside(BANDS[0]))
        panel.dots(years[~outside], scores[~outside], BLUE)
        panel.dots(years[outside], scores[outside], RED)
        panels.append(panel)
    return chart(panels, across=2, height=210)


class _CalendarYears(Axis):
    """An axis whose ticks are whole years, without a thousands separator."""

    @override
    def ticks(self, most: int) -> list[tuple[float, str]]:
        return [(year, f"{year:.0f}") for year, _ in super().ticks(most) if year % 1 == 0]
