"""The HTML view of each kind of object: the lines and tables that its command prints.

The template escapes all text, so a user's names cannot become markup. It leaves colours and fonts
to the notebook, which may have a dark theme.
"""

from collections.abc import Iterable
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

import esg
from esg.api import summaries
from esg.io.tables.hints import listing
from esg.reports.parts.table import Table

_MOST_ROWS = 40  # of a table; `to_pandas` has them all
_MOST_COLUMNS = 60  # that are named
_TERMS = [1, 2, 5, 10, 20, 30, 50, 100]


@cache
def _template() -> Template:
    loader = PackageLoader("esg.api.display")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return templates.get_template("view.html")


def _view(title: str, parts: Iterable[str | Table]) -> str:
    """Return a title, and lines and tables under it, as a fragment of HTML."""
    shown = [part.strip() if isinstance(part, str) else part for part in parts]
    return _template().render(title=title, parts=filter(None, shown), most_rows=_MOST_ROWS)


def of_set(stored: "esg.ScenarioSet") -> str:
    """Return a set's size and columns, from its manifest alone."""
    run = stored.run
    return _view(
        "Imported scenario set" if run.imported else "Scenario set",
        [
            f"{run.scenarios:,} {run.measure} scenarios over {run.years:g} years, at "
            f"{len(stored.times):,} dates, in {stored.folder}.",
            f"Columns: {listing(stored.columns, _MOST_COLUMNS)}.",
        ],
    )


def of_curve(curve: "esg.Curve") -> str:
    """Return a curve's source and its figures at round terms."""
    rows = [
        ["Zero rate, annual", *(f"{rate:.3%}" for rate in curve.zero_rate(_TERMS))],
        ["Discount factor", *(f"{factor:.5f}" for factor in curve.discount(_TERMS))],
    ]
    parts: list[str | Table] = [curve.source, Table(["Years", *map(str, _TERMS)], rows)]
    if curve.quoted_to is not None:
        parts.append(f"It is extrapolated past {curve.quoted_to:.6g} years.")
    return _view("Curve", parts)


def of_model(model: "esg.Model") -> str:
    """Return the keys of each component, any real-world views, and the correlations."""
    from esg.reports.parts.inputs import describe, unused_keys

    rows = [
        [name, part.model, describe(part, ["model", *unused_keys(model, name, part)])]
        for name, part in model.components().items()
    ]
    if model.real_world:
        rows.append(["real_world", "", describe(model.real_world)])
    parts: list[str | Table] = [Table(["Component", "Model", "Keys"], rows, left=3)]
    if stated := model.stated_pairs():
        pairs = [[f"{first}:{second}", f"{rho:.6g}"] for first, second, rho in stated]
        parts.append(Table(["Drivers", "Correlation"], pairs))
    if model.requested_pairs:
        parts.append("The matrix is completed or repaired from these; to_pandas() has the result.")
    return _view(f"Model in {model.currency}" if model.currency else "Model", parts)


def of_product(result: "esg.Result") -> str:
    """Return the figures of a product or a sum, and those of its parts."""
    from esg.reports.valuation_tables import results_table

    return _view(result.name, [results_table("Product", [result, *result.parts.values()])])


def of_valuation(valuation: "esg.Valuation") -> str:
    """Return what `esg value` prints."""
    return _view("Valuation", [*summaries.of_valuation(valuation), *_warnings(valuation.warnings)])


def of_validation(validation: "esg.Validation") -> str:
    """Return what `esg validate` prints."""
    parts = [*summaries.of_validation(validation), *_warnings(validation.warnings)]
    return _view("Validation", parts)


def of_calibration(calibration: "esg.Calibration") -> str:
    """Return what `esg calibrate` prints."""
    parts = [*summaries.of_calibration(calibration), *_warnings(calibration.warnings)]
    return _view("Calibration", parts)


def of_estimation(estimation: "esg.Estimation") -> str:
    """Return what `esg estimate` prints."""
    parts = [*summaries.of_estimation(estimation), *_warnings(estimation.warnings)]
    return _view("Estimate from history", parts)


def of_comparison(comparison: "esg.Comparison") -> str:
    """Return what `esg batch` prints, with the errors that it logs."""
    errors = [
        f"{outcome.case.name}, {step}: {error}"
        for outcome in comparison.outcomes
        for step, error in outcome.errors.items()
    ]
    return _view("Base case and stresses", [*errors, *summaries.of_batch(comparison)])


def of_capital(capital: "esg.Capital") -> str:
    """Return what `esg capital` prints."""
    parts = [*summaries.of_capital(capital), *_warnings(capital.warnings)]
    return _view(f"Market-risk capital, {capital.method}", parts)


def _warnings(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}." for warning in warnings]
