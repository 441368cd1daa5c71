"""What a command shows of its result: lines of text and tables, which the command only prints.

Each function imports the parts of the reports that it needs, so that no command waits for those of
another.
"""

import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from esg.reports.parts.table import Table, first_few

if TYPE_CHECKING:
    from esg.batch.comparison import Comparison
    from esg.calibration.history.results import Estimation
    from esg.calibration.results import Calibration
    from esg.capital.result import Capital
    from esg.market.curves.curve import Curve
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.simulation.real_world.premiums import Implied
    from esg.study import Study
    from esg.validation.real_world.plausibility import Outlook
    from esg.validation.results import Validation
    from esg.valuation.results import Valuation

# How much a terminal shows. `--json` has all of it.
_MOST_TERMS = 400
_LINE_WIDTH = 100


Summary = Iterator[str | Table]


def of_set(stored: "ScenarioSet") -> Summary:
    """Yield a set's size, the size of its martingale correction, and any real-world figures."""
    run = stored.run
    yield (
        f"Wrote {run.scenarios:,} scenarios over {run.years:g} years to {stored.folder} "
        f"({len(stored.columns)} columns, {_bytes_of(stored) / 1e6:,.1f} MB)."
    )
    if corrections := _largest_martingale_corrections(stored):
        largest = sorted(corrections, key=lambda name: -corrections[name])
        sizes = first_few([f"{name} {corrections[name]:.2%}" for name in largest])
        yield f"Largest martingale correction at any date: {sizes}."
    if implied := _implied_premiums(stored):
        yield "They are real-world scenarios: they have cash and no deflator."
        if implied.premiums:
            yield ""
            yield Table(*implied.table(), left=2)
        if implied.without_a_view:
            names = ", ".join(implied.without_a_view)
            yield f"\nWithout a view, and so with the risk-neutral drift: {names}."
        table = _outlook(stored).table()
        if table.cells:
            yield ""
            yield Table([table.title, *table.header[1:]], table.cells)


def set_as_json(stored: "ScenarioSet") -> dict[str, Any]:
    """Return what `--json` prints of a set that was generated."""
    run = stored.run
    summary = {
        "folder": str(stored.folder),
        "scenarios": run.scenarios,
        "years": run.years,
        "rows": run.scenarios * len(run.times),
        "columns": stored.columns,
        "parts": len(stored.manifest.parts),
        "bytes": _bytes_of(stored),
        "largest_martingale_correction": _largest_martingale_corrections(stored),
        "measure": run.measure,
    }
    if implied := _implied_premiums(stored):
        summary["real_world"] = implied.to_json()
        summary["plausibility"] = [figure.to_json() for figure in _outlook(stored).figures]
    return summary


def _bytes_of(stored: "ScenarioSet") -> int:
    return sum(part.bytes for part in stored.manifest.parts)


def _largest_martingale_corrections(stored: "ScenarioSet") -> dict[str, float]:
    """Return the largest relative correction at any date by series, or {} if none was made."""
    correction = stored.corrections.get("empirical_martingale")
    if correction is None:
        return {}
    return correction.largest(stored.fitted["empirical_martingale"])


def _implied_premiums(stored: "ScenarioSet") -> "Implied | None":
    """Return the risk premiums that a real-world set's views imply, or None if it is not one."""
    if not stored.run.real_world:
        return None
    from esg.simulation.real_world.premiums import Implied
    from esg.simulation.real_world.targets import solve

    return Implied.of(stored.run, stored.model, solve(stored.run, stored.model))


def _outlook(stored: "ScenarioSet") -> "Outlook":
    """Return the long-run figures of a real-world set. Generating it has given their warnings."""
    from esg.validation.real_world.plausibility import outlook_of_set

    return outlook_of_set(stored)


def of_demo(stored: "ScenarioSet") -> Summary:
    """Yield the demo's set, with the median and the 90% range of its main series at two dates."""
    yield from of_set(stored)
    years = (10, 60)
    dates = [stored.run.date(year) for year in years]
    formats = {
        "zcb_10": ".3f",
        "swap_7": ".2%",
        **dict.fromkeys(stored.model.assets, ",.0f"),
        "cpi": ".2f",
    }
    blocks = [stored.read(block, list(formats)) for block in stored.blocks()]
    rows = []
    for name, form in formats.items():
        values = np.concatenate([block[name] for block in blocks]).reshape(-1, len(stored.times))
        quantiles = np.quantile(values[:, dates], [0.05, 0.5, 0.95], axis=0)
        cells = [f"{mid:{form}} ({low:{form}} to {high:{form}})" for low, mid, high in quantiles.T]
        rows.append([name, *cells])
    yield ""
    yield Table(["median (5% to 95%)", *(f"year {year:g}" for year in years)], rows)


def of_curves(curves: Mapping[str, "Curve"]) -> Summary:
    """Yield each curve's source, and its discount factors, zero rates and forwards by term."""
    for position, (name, curve) in enumerate(curves.items()):
        if position:
            yield ""
        source = "".join(char for char in curve.source if char.isprintable())
        yield f"{name}: {source}" if len(curves) > 1 else source
        terms = np.array(curve.terms)
        if len(terms) > _MOST_TERMS and terms[-1] >= 2:
            yield f"Whole years are shown; --json has all {len(terms):,} terms."
            terms = np.arange(1.0, terms[-1] + 1e-9)  # the last term too, if it is a whole year
        yield _curve_table(curve, terms)
        if curve.quoted_to is not None:
            last_forward = np.expm1(curve.forward(curve.terms[-1]))
            yield (
                f"Extrapolated past {curve.quoted_to:.6g} years, "
                f"to a forward of {last_forward:.4%}."
            )


def _curve_table(curve: "Curve", terms: np.ndarray) -> Table:
    """Return a row for each term. Its forward rate is for the period since the row above."""
    log_discounts = curve.log_discount(terms)
    forwards = np.expm1(-np.diff(log_discounts, prepend=0.0) / np.diff(terms, prepend=0.0))
    rate_columns = curve.zero_rate(terms), curve.zero_rate(terms, "continuous"), forwards
    rows = [
        [f"{term:.6g}", f"{factor:.8f}", *(f"{rate:.4%}" for rate in rates)]
        for term, factor, *rates in zip(terms, np.exp(log_discounts), *rate_columns, strict=True)
    ]
    header = ["Years", "Discount factor", "Zero, annual", "Zero, continuous", "Forward, annual"]
    return Table(header, rows, left=0)


def curves_as_json(curves: Mapping[str, "Curve"]) -> dict[str, Any]:
    """Return what `--json` prints: the first curve's fields, and each other curve by its name."""
    internal = {"va_spreads", "recipe", "market_quotes"}
    dumps = {
        name: curve.model_dump(mode="json", exclude=internal) for name, curve in curves.items()
    }
    first = dumps.pop(next(iter(dumps)))
    return first | dumps


def of_calibration(calibration: "Calibration") -> Summary:
    """Yield the errors of each fit, the quotes that it left out, and the fitted values."""
    from esg.market.quotes.common import describe
    from esg.reports import calibration as report

    yield report.fits_table(calibration)
    for name, fit in calibration.fits.items():
        if note := report.reading_note(fit):
            yield f"{name}: {note}"
        if fit.surface.left_out:
            yield f"{name}: left out {describe(fit.surface.left_out)}"
    yield ""
    yield report.parameters_table(calibration)
    regularised = report.regularisation_table(calibration)
    if regularised.rows:
        yield ""
        yield regularised
        yield textwrap.fill(report.REGULARISATION, _LINE_WIDTH)
    for name, fit in calibration.fits.items():
        if fit.dividends:
            yield f"\n{name}: dividend yields, fitted to the market's forwards"
            yield report.dividends_table(fit)


def of_estimation(estimation: "Estimation") -> Summary:
    """Yield the tables of the histories, the estimates, the back-tests and the implications."""
    from esg.reports.estimate import SUGGESTION, summary_tables

    for table in summary_tables(estimation):
        yield table
        yield ""
    if estimation.implications and (lines := estimation.implications.suggested_lines()):
        yield "\n".join([textwrap.fill(SUGGESTION, _LINE_WIDTH), "", *lines, ""])


def of_validation(validation: "Validation") -> Summary:
    """Yield the verdict, the worst failures, the main figures, and what was not tested."""
    from esg.reports.validation.terminal import summary

    return summary(validation)


def of_valuation(valuation: "Valuation") -> Summary:
    """Yield the values, their parts and solutions, the notes on them, and any sensitivities."""
    from esg.reports import valuation_tables as tables

    yield tables.value_table(valuation)
    for table in (tables.parts_table(valuation), tables.solved_table(valuation)):
        if table.rows:
            yield ""
            yield table
    if valuation.notes:
        yield ""
        yield from valuation.notes
    if worth := tables.worth(valuation):
        yield f"\n{worth}"
    if valuation.total.sensitivities:
        results = tables.shown(valuation)
        yield ""
        if len(results) <= tables.SENSITIVITIES_ACROSS:
            yield tables.sensitivity_table(results)
        else:
            yield tables.sensitivity_table(tables.sums(valuation))
            yield (
                f"--report or --json has them for each of the {len(valuation.products):,} products."
            )


def of_batch(comparison: "Comparison") -> Summary:
    """Yield each case against the base, the book's notes, the effects, and where the report is."""
    yield comparison.table()
    if notes := comparison.notes:
        yield ""
        yield from notes
    effects = comparison.stress_table()
    if effects.rows:
        yield "\nWhat the stresses did to the scenarios, as changes from the base:"
        yield effects
    if comparison.warnings:
        count = len(comparison.warnings)
        yield f"\nRead the {count} warning(s) in the log above, or in the report."
    yield f"\nThe report is {comparison.report}."


def of_capital(capital: "Capital") -> Summary:
    """Yield the capital's figures, the notes on its book, and where the report is."""
    from esg.reports.capital.report import summary

    yield summary(capital)
    if capital.notes:
        yield ""
        yield from capital.notes
    yield f"\nThe report is {capital.report}."


def of_study(study: "Study") -> Summary:
    """Yield the description and the tables of each case, and then any verdict."""
    from esg.reports import study as report

    for case, cells in report.by_case(study).items():
        yield textwrap.fill(f"{case}: {report.description(study, case)}", _LINE_WIDTH) + "\n"
        for table in report.case_tables(cells):
            yield table
            yield ""
    if verdict := study.verdict():
        yield verdict
