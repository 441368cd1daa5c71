"""The report of a valuation: the values first, then cash flows, precision and inputs."""

from pathlib import Path

from esg.reports.parts.inputs import add_files, add_scenario_inputs, describe
from esg.reports.parts.numbers import decimals, number
from esg.reports.parts.page import Page
from esg.reports.valuation_charts import convergence_chart, flows_chart
from esg.reports.valuation_tables import (
    SENSITIVITIES_ACROSS,
    parts_table,
    sensitivity_table,
    shown,
    solved_table,
    value_table,
    worth,
)
from esg.statistics.groups import is_corrected
from esg.valuation.results import Result, Valuation

_EXERCISE = (
    "The value with this right less the value without it. The exercise rule is fitted by "
    "least-squares Monte Carlo (LSMC) on other paths, so this is a lower bound."
)
# What a part of a product's value is, under its key in the JSON.
_PARTS = {
    "guarantees": "What the insurer pays beyond the policyholder's account.",
    "fees": "What the insurer receives. The product's value is its guarantees less its fees.",
    "surrender": _EXERCISE,
    "early exercise": _EXERCISE,
    "guaranteed": "The benefits at the guaranteed rate.",
    "discretionary": "Future discretionary benefits. The best estimate is the guaranteed and the "
    "discretionary benefits, plus any expenses, less any premiums.",
    "shareholders": "The present value of what shareholders receive, less what they pay in.",
    "leak": "The fund less the best estimate and the shareholders' value, before control variates. "
    "It should be 0 within its standard error.",
}


def write_report(valuation: Valuation, path: Path) -> None:
    """Write the HTML report of a valuation."""
    run = valuation.run
    subject = "a balance sheet" if valuation.book.has_assets else "embedded options"
    subtitle = (
        f"{Path(valuation.book.file).name}, on {run.scenarios:,} risk-neutral scenarios over "
        f"{run.years:g} years, "
    )
    subtitle += "imported" if run.imported else f"seed {run.seed}"
    if valuation.model.currency:
        subtitle += f", in {valuation.model.currency}"
    page = Page(f"Valuation of {subject}", subtitle)
    _add_values(page, valuation)
    solved = solved_table(valuation)
    if solved.rows:
        page.heading("Break-even")
        page.table(*solved)
        page.text(
            "The solution is the value of the key, for all model points, at which the product is "
            "worth the target on these scenarios. All other figures use the keys as the book "
            "gives them."
        )
    if valuation.total.sensitivities:
        page.heading("Sensitivities")
        page.text("The value after each bump less the value before, ± one standard error.")
        results = shown(valuation)
        for start in range(0, len(results), SENSITIVITIES_ACROSS):
            page.table(*sensitivity_table(results[start : start + SENSITIVITIES_ACROSS]))
    _add_cash_flows(page, valuation)
    _add_precision(page, valuation)
    _add_convergence(page, valuation)
    _add_inputs(page, valuation)
    page.write(path)


def _add_values(page: Page, valuation: Valuation) -> None:
    """Add the table of values with its definitions, and the parts of any products."""
    values = value_table(valuation)
    page.table(*values, total=len(values.rows) > 1)
    page.warnings(valuation.warnings)
    page.text(
        "Values are market-consistent. The intrinsic value is that of the certainty-equivalent "
        "scenario, in which rates and prices follow today's forward curves. The rest is the time "
        "value of options and guarantees (TVOG). The standard error measures sampling error "
        "alone, and not model error or discretisation bias. An interval is widened where the "
        "payoff is skewed."
    )
    if valuation.book.has_assets:
        page.text(
            "Own funds are assets less liabilities. A duration is the relative fall in value for "
            "each unit by which the annual zero rates of all currencies rise."
        )
    parts = parts_table(valuation)
    if parts.rows:
        page.heading("Parts")
        page.table(*parts)
        keys = dict.fromkeys(key for product in valuation.products for key in product.parts)
        page.facts({key: _PARTS[key] for key in keys if key in _PARTS})


def _add_cash_flows(page: Page, valuation: Valuation) -> None:
    """Add a section on the yearly cash flows of each side of the balance sheet that has any."""
    for side, total in (("asset", valuation.assets), ("liability", valuation.total)):
        products = [product for product in valuation.products if product.side == side]
        if not products:
            continue
        if valuation.book.has_assets:
            page.heading(f"{side.capitalize()} cash flows")
        else:
            page.heading("Cash flows")
        if side == "asset":
            page.text("A holding, or a with-profits fund, is shown as if sold in year 1.")
        caption = "Cash flows by year: their risk-neutral mean, and its value today."
        page.chart(flows_chart(products), caption)
        _add_yearly_table(page, total)


def _add_yearly_table(page: Page, total: Result) -> None:
    """Add a sum's cash flows by year, and the adjustment that makes them add up to its value."""
    places = decimals(total.value, total.standard_error)
    expected, present_values = total.flows
    rows = [
        [str(year), number(flow, places), number(present_value, places)]
        for year, (flow, present_value) in enumerate(zip(expected, present_values, strict=True), 1)
    ]
    adjustment = total.value - present_values.sum()
    rows.append(["Control variate adjustment", "", number(adjustment, places)])
    rows.append(["Value", "", number(total.value, places)])
    page.table(["Year", "Expected", "Present value"], rows, total=True, folded="The book by year")


def _add_precision(page: Page, valuation: Valuation) -> None:
    """Add the techniques of variance reduction that were used, and what they gained."""
    run = valuation.run
    page.heading("Precision")
    techniques = {
        f"a balanced set from a pool of {run.pool}": run.pool > 1,
        "antithetic pairs": run.antithetic,
        "scrambled Sobol points": run.sampler == "sobol",
        "moment matching": run.moment_matching,
        "the empirical martingale correction": run.empirical_martingale,
        "control variates, for products that have them": (
            valuation.book.control_variates and not run.imported
        ),
    }
    used = [name for name, is_used in techniques.items() if is_used]
    if run.pool > 1:
        groups = "alternative subsamples of the pool, and of groups of scenarios"
    else:
        groups = f"{len(valuation.headline.estimate.residuals):,} independent groups of scenarios"
    if is_corrected(run):
        groups += ", each corrected on its own"
    page.text(
        f"Variance reduction: {'; '.join(used) or 'none'}. Standard errors come from the spread "
        f"of {groups}. The gain is how many times more scenarios plain Monte Carlo would need for "
        "the same error."
    )
    if sentence := worth(valuation):
        page.text(sentence)
    rows = [_precision_row(result) for result in shown(valuation)]
    header = ["Product", "Error of plain Monte Carlo", "Standard error", "Gain"]
    page.table(header, rows, total=len(rows) > 1)


def _precision_row(result: Result) -> list[str]:
    """Return a result's standard error without and with variance reduction, and the gain."""
    places = decimals(result.value, result.standard_error)
    errors = [number(result.plain_error, places), number(result.standard_error, places)]
    gain = result.variance_reduction
    if gain is None:
        return [result.name, *errors, "no noise"]
    return [result.name, *errors, number(gain, 1 if gain < 100 else 0)]


def _add_convergence(page: Page, valuation: Valuation) -> None:
    """Add the chart of the headline figure as scenarios are added."""
    run = valuation.run
    subject = "Own funds" if valuation.book.has_assets else "The book's value"
    caption = (
        f"{subject} as scenarios are added. The bands narrow with the square root of their number"
    )
    if is_corrected(run) or run.sampler == "sobol" or run.pool > 1:
        caption += (
            ". This run's variance reduction acts on the whole set, so a part of it can lie "
            "outside them"
        )
    page.chart(convergence_chart(valuation.headline, valuation.marks), caption + ".")


def _add_inputs(page: Page, valuation: Valuation) -> None:
    """Add the terms of each product, and then the run, the model and the files."""
    page.heading("Inputs")
    left_out = ("name",) if valuation.book.has_assets else ("name", "side")
    terms = {}
    for holding in valuation.book.holdings:
        if holding.owner:
            continue
        if holding.model_points:
            points = f"{len(holding.lines):,} model points from {holding.model_points}"
            terms[holding.name] = f"{holding.lines[0].type}, {points}"
        else:
            terms[holding.name] = describe(holding.lines[0], left_out)
    page.facts(terms)
    page.bullets(valuation.notes)
    if not valuation.run.imported:
        add_scenario_inputs(page, valuation.run, valuation.model)
    add_files(page, valuation.inputs)
