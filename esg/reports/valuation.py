"""The report of a valuation."""

from pathlib import Path

from esg.reports.parts.figures import (
    decimals,
    number,
    parts_table,
    sensitivity_table,
    shown,
    value_table,
    worth,
)
from esg.reports.parts.inputs import add_files, add_scenario_inputs, describe
from esg.reports.parts.page import Page
from esg.reports.valuation_charts import convergence_chart, flows_chart
from esg.scenarios.groups import is_corrected
from esg.valuation.results import Result, Valuation


def write_report(valuation: Valuation, path: Path) -> None:
    run, both = valuation.run, valuation.book.has_assets
    page = Page(
        "Valuation of a balance sheet" if both else "Valuation of embedded options",
        f"{Path(valuation.book.file).name}, on {run.scenarios:,} risk-neutral scenarios over "
        f"{run.years:g} years, seed {run.seed}"
        + (f", in {valuation.model.currency}" if valuation.model.currency else ""),
    )
    header, rows = value_table(valuation)
    page.table(header, rows, total=len(rows) > 1)
    page.text(
        "Intrinsic value is the payoff if rates and prices follow today's forward curves, and time "
        "value is the rest. The standard error measures sampling noise alone, and not the error of "
        "the model or of its time step. An interval is widened where the payoff is skewed."
    )
    if both:
        page.text(
            "Own funds are assets less liabilities. A duration is the relative fall in value for "
            "each unit by which the annual zero rates of all currencies rise."
        )
    if (parts := parts_table(valuation))[1]:
        page.heading("With-profits funds")
        page.table(*parts)
        page.text(
            "The guaranteed and discretionary parts add up to the best estimate. The leak is the "
            "fund less that and the shareholders' value, before control variates; it should be 0 "
            "within its error."
        )
    for warning in valuation.warnings:
        page.banner(warning[0].upper() + warning[1:] + ".", "warn")
    if valuation.total.sensitivities:
        page.heading("Sensitivities")
        page.text("The value after each bump less the value before, ± one standard error.")
        page.table(*sensitivity_table(valuation))
    for side, total in (("asset", valuation.assets), ("liability", valuation.total)):
        if products := [product for product in valuation.products if product.side == side]:
            page.heading(f"{side.capitalize()} cash flows" if both else "Cash flows")
            if side == "asset":
                page.text("A holding, or a with-profits fund, is shown as if sold in year 1.")
            _add_cash_flows(page, products, total)
    _add_precision(page, valuation)
    page.heading("Inputs")
    page.facts(
        {
            holding.name: f"{holding.lines[0].type}, {len(holding.lines):,} model points from "
            f"{holding.model_points}"
            if holding.model_points
            else describe(holding.lines[0], ("name",) if both else ("name", "side"))
            for holding in valuation.book.holdings
            if not holding.owner
        }
    )
    for note in valuation.notes:
        page.text(note)
    add_scenario_inputs(page, run, valuation.model)
    add_files(page, valuation.inputs)
    page.write(path)


def _add_cash_flows(page: Page, products: list[Result], total: Result) -> None:
    caption = "Cash flows by year: their risk-neutral mean, and its value today."
    page.chart(flows_chart(products), caption)
    years = range(1, total.flows.shape[1] + 1)
    places = decimals(total.value, total.standard_error)
    rows = [[str(year), *(number(x, places) for x in total.flows[:, year - 1])] for year in years]
    adjustment = total.value - total.flows[1].sum()
    rows += [["Control variate adjustment", "", number(adjustment, places)]]
    rows += [["Value", "", number(total.value, places)]]
    page.table(["Year", "Expected", "Present value"], rows, total=True, folded="The book by year")


def _add_precision(page: Page, valuation: Valuation) -> None:
    run, total = valuation.run, valuation.headline
    page.heading("Precision")
    techniques = {
        f"a balanced set from a pool of {run.pool}": run.pool > 1,
        "antithetic twins": run.antithetic,
        "scrambled Sobol points": run.sampler == "sobol",
        "moment matching": run.moment_matching,
        "the empirical martingale correction": run.empirical_martingale,
        "control variates, for products that have them": valuation.book.control_variates,
    }
    groups = f"{len(total.estimate.residuals):,} independent groups of scenarios"
    if run.pool > 1:
        groups = "the sister sets that could as well have been chosen, and of groups of scenarios"
    page.text(
        f"Variance reduction: {'; '.join(k for k, on in techniques.items() if on) or 'none'}. "
        f"Standard errors come from the spread of {groups}"
        f"{', each corrected on its own' if is_corrected(run) else ''}. The gain is how many "
        "times more scenarios plain sampling would need for the same error."
    )
    if sentence := worth(valuation):
        page.text(sentence)
    rows = []
    for result in shown(valuation):
        places, gain = decimals(result.value, result.standard_error), result.variance_reduction
        errors = [number(error, places) for error in (result.plain_error, result.standard_error)]
        rows.append(
            [result.name, *errors, "no noise" if gain is None else number(gain, int(gain < 100))]
        )
    header = ["Product", "Error of plain sampling", "Standard error", "Gain"]
    page.table(header, rows, total=len(rows) > 1)

    what = "Own funds" if valuation.book.has_assets else "The book's value"
    caption = f"{what} as scenarios are added. The bands narrow as one over the square root"
    if is_corrected(run) or run.sampler == "sobol" or run.pool > 1:
        caption += (
            ", but this run's techniques act on the whole set, so a part of it strays further"
        )
    page.chart(convergence_chart(total, valuation.marks), caption + ".")
