"""The report of a calibration, market against model, and the tables that the terminal shows too.

Each target says how its quotes are laid out and what is worth noting about them, so the report
knows no kind of quote.

A fit is that of one component to its quotes, which are its `surface`. Its `scale` gives the unit in
which errors are shown, and the limit past which the fit is poor.
"""

from pathlib import Path

import numpy as np

from esg.calibration.results import Calibration, Fit, FittedParameter
from esg.calibration.targets.base import Layout, TableColumn
from esg.market.quotes.common import describe
from esg.models.component import Component
from esg.reports.calibration_charts import fit_charts
from esg.reports.parts.inputs import add_files
from esg.reports.parts.page import Page
from esg.reports.parts.table import Table

REGULARISATION = (
    "The quotes hardly determine these parameters, so regularisation keeps them near the model "
    "file's values. --unrestrained gives the best fit."
)
_STANDARD_ERRORS = (
    "Standard errors assume that the errors of the fit are independent. Errors of neighbouring "
    "quotes tend to be correlated, so read them as lower bounds. A standard error is unknown "
    "where the quotes do not determine the parameter."
)


def fits_table(result: Calibration) -> Table:
    """Return a row for each fit, with how it was priced and its errors."""
    header = ["Fit", "Priced by", "Quotes", "RMS error", "Limit", "Worst", "Simulated RMS"]
    rows = []
    for name, fit in result.fits.items():
        show, check = fit.scale.show, fit.simulation()
        simulated = show(check["rms"]) if check else ""
        errors = map(show, (fit.rms, fit.scale.limit, fit.worst))
        rows.append([name, fit.method, str(len(fit.surface)), *errors, simulated])
    return Table(header, rows, left=2).without_if_empty("Simulated RMS")


def parameters_table(result: Calibration) -> Table:
    """Return a row for each parameter, with its value before and after the fit."""
    header = ["Parameter", "State", "Before", "After", "Std error", "Best fit", "Bounds"]
    rows = [_parameter_row(fitted) for fitted in result.parameters()]
    return Table(header, rows, left=2).without_if_empty("Best fit")


def state_of(fitted: FittedParameter) -> str:
    """Return how a parameter came by its value, in the field's words."""
    return "regularised" if fitted.state == "restrained" else fitted.state


def _parameter_row(fitted: FittedParameter) -> list[str]:
    """Return a parameter's cells, of which the last three are blank if it was fixed."""
    parameter = fitted.parameter
    row = [parameter.name, state_of(fitted), f"{fitted.start:.6g}", f"{fitted.value:.6g}"]
    if fitted.is_fixed:
        return [*row, "", "", ""]
    error = "unknown" if fitted.standard_error is None else f"{fitted.standard_error:.2g}"
    best = "" if fitted.best is None else f"{fitted.best:.4g}"
    return [*row, error, best, f"{parameter.low:g} to {parameter.high:g}"]


def dividends_table(fit: Fit) -> Table:
    """Return the dividend yields by term of a fit that has them."""
    assert fit.dividends
    by_term = zip(fit.dividends.terms, fit.dividends.rates, strict=True)
    rows = [[f"{term:.4g}", f"{rate:.3%}"] for term, rate in by_term]
    return Table(["Term (years)", "Average yield"], rows, left=0)


def regularisation_table(result: Calibration) -> Table:
    """Return a row for each fit that was drawn towards the file's values, with what that cost."""
    rows = []
    for name, fit in result.fits.items():
        if fit.regularised:
            errors = map(fit.scale.show, (fit.rms, fit.best_rms))
            rows.append([name, ", ".join(fit.regularised), *errors, f"{fit.cost:+z.1%}"])
    return Table(["Fit", "Regularised", "RMS error", "Of the best fit", "Difference"], rows, left=2)


def reading_note(fit: Fit) -> str:
    """Return what a reader should know of a fit's quotes, such as their convention, or ""."""
    note = fit.surface.note(fit.errors)
    return note.text if note else ""


def write_report(result: Calibration, path: Path, model_name: str = "") -> None:
    """Write the HTML report: the verdict, the parameters, and a section for each fit."""
    page = Page("Calibration", model_name)
    _add_verdict(page, result)
    poor = [i for i, fit in enumerate(result.fits.values()) if fit.is_poor]
    page.table(*fits_table(result), flagged=poor)
    page.warnings(result.warnings)
    page.heading("Parameters")
    on_bounds = [i for i, fitted in enumerate(result.parameters()) if fitted.on_bound]
    page.table(*parameters_table(result), flagged=on_bounds)
    page.note(_STANDARD_ERRORS)
    regularised = regularisation_table(result)
    if regularised.rows:
        page.table(*regularised)
        page.note(REGULARISATION)
    for name, fit in result.fits.items():
        for part in fit.parts():
            _add_fit(page, part, result.model.components()[name])
    add_files(page, result.inputs, caption="Inputs")
    page.write(path)


def _add_fit(page: Page, fit: Fit, component: Component) -> None:
    """Add the section on one file of quotes: its facts, its charts and its table."""
    layout = fit.surface.layout()
    page.heading(f"{fit.surface.name}: {layout.contracts}")
    page.facts(_facts(fit, layout, component))
    if fit.dividends:
        page.table(*dividends_table(fit), folded="Dividend yields, fitted to the forwards")
    for drawing, caption in fit_charts(fit, layout):
        page.chart(drawing, caption)
    page.table(*_quotes_table(fit, layout), folded=f"All {len(fit.surface)} quotes")


def _add_verdict(page: Page, result: Calibration) -> None:
    """Add a banner that names the poor fits, or says that there are none."""
    poor = [name for name, fit in result.fits.items() if fit.is_poor]
    if poor:
        page.banner(f"The fit is poor for {', '.join(poor)}.", "bad")
    else:
        page.banner("The RMS error of every fit is within its limit.", "good")


def _facts(fit: Fit, layout: Layout, component: Component) -> dict[str, str]:
    """Return the labelled lines that open a fit's section."""
    surface, show = fit.surface, fit.scale.show
    weighted = ", weighted" if np.ptp(surface.weight) else ""
    facts = {
        "Model": component.model,
        "File": surface.source,
        "Used": f"{len(surface)} {surface.basis}, expiring in {surface.expiry.min():.3g} to "
        f"{surface.expiry.max():.3g} years",
        "Left out": describe(surface.left_out) or "none",
        "RMS error": f"{show(fit.rms)} of {layout.measure}{weighted}",
    }
    if note := surface.note(fit.errors):
        facts[note.label] = note.text
    if check := fit.simulation():
        facts["Simulation"] = (
            f"RMS error {show(check['rms'])} on {check['quotes']} quotes, from "
            f"{check['scenarios']:,} scenarios; each has a standard error of about "
            f"{show(check['standard_error'])}"
        )
    return facts | surface.facts() | component.fit_remarks()


def _quotes_table(fit: Fit, layout: Layout) -> Table:
    """Return a row for each quote, by expiry, with the market's figure and the model's."""
    surface, factor, unit = fit.surface, fit.scale.factor, layout.unit
    columns = {
        f"{layout.time_name} (years)": TableColumn(surface.expiry, ".4g"),
        layout.axis_name: TableColumn(layout.labels, ""),
        **surface.contract_columns(),
        "Weight": TableColumn(surface.weight, "g"),
        f"Market ({unit})": TableColumn(surface.quoted * factor, ".2f"),
        f"Model ({unit})": TableColumn(fit.values * factor, ".2f"),
        "Error": TableColumn(fit.errors * factor, "+z.2f"),
    }
    if simulated := fit.simulated:
        shown = np.where(simulated.sharp, factor, np.nan)  # noisy figures are left blank
        columns[f"Simulated ({unit})"] = TableColumn(simulated.volatility * shown, ".2f")
        columns["Standard error"] = TableColumn(simulated.standard_error * shown, ".3f")
    order = np.lexsort((layout.positions, surface.expiry))
    rows = [[_cell(column, i) for column in columns.values()] for i in order]
    return Table(list(columns), rows, left=0)


def _cell(column: TableColumn, row: int) -> str:
    value = column.values[row]
    if column.format_spec and np.isnan(value):
        return ""
    return format(value, column.format_spec)
