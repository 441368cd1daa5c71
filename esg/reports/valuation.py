"""The report of a valuation."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from esg.reports.figures import VALUE_HEADER, decimals, number, sensitivity_table, shown, value_row
from esg.reports.inputs import add_files, add_scenario_inputs, describe
from esg.reports.page import COLOURS, Page, figure
from esg.scenarios.groups import is_corrected
from esg.valuation.results import Result, Valuation

CHARTED = 8  # beyond this many, the largest products are charted


def write_report(valuation: Valuation, path: Path) -> None:
    run, results = valuation.run, shown(valuation)
    page = Page(
        "Valuation of embedded options",
        f"{Path(valuation.book.file).name}, on {run.scenarios:,} risk-neutral scenarios over "
        f"{run.years:g} years, seed {run.seed}",
    )
    page.table(VALUE_HEADER, map(value_row, results), total=len(results) > 1)
    page.text(
        "Intrinsic value is the payoff if rates and prices follow today's forward curves, and time "
        "value is the rest. The standard error measures sampling noise alone, and not the error of "
        "the model or of its time step. An interval is widened where the payoff is skewed."
    )
    for warning in valuation.warnings:
        page.banner(warning[0].upper() + warning[1:] + ".", "warn")
    if valuation.total.sensitivities:
        page.heading("Sensitivities")
        page.text("The value after each bump less the value before, ± one standard error.")
        page.table(*sensitivity_table(valuation))
    _add_cash_flows(page, valuation)
    _add_precision(page, valuation)
    page.heading("Inputs")
    page.facts(
        {
            holding.name: f"{holding.lines[0].type}, {len(holding.lines):,} model points from "
            f"{holding.model_points}"
            if holding.model_points
            else describe(holding.lines[0], ("name",))
            for holding in valuation.book.holdings
        }
    )
    add_scenario_inputs(page, run, valuation.model)
    add_files(page, valuation.inputs)
    page.write(path)


def _charted(valuation: Valuation) -> list[Result]:
    largest = sorted(valuation.products, key=lambda product: -abs(product.value))[:CHARTED]
    names = {product.name for product in largest}
    return [product for product in valuation.products if product.name in names]


def _add_cash_flows(page: Page, valuation: Valuation) -> None:
    page.heading("Cash flows")
    total, charted = valuation.total, _charted(valuation)
    years = np.arange(1, total.flows.shape[1] + 1)
    chart, axes = figure(1, 2)
    for row, (one, title) in enumerate(zip(axes, ("Expected", "Present value"), strict=True)):
        below, bars = np.zeros(len(years)), []
        for product in charted:
            flows = np.pad(product.flows[row], (0, len(years) - product.flows.shape[1]))
            bars.append(one.bar(years, flows, bottom=below))
            below = below + flows
        if len(charted) < len(valuation.products):
            bars.append(one.bar(years, total.flows[row] - below, bottom=below, color="#c3cad2"))
        one.set(title=title, xlabel="Year")
        one.set_ylim(top=1.05 * total.flows[row].max() or None)
        one.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    names = [*(product.name[:40] for product in charted), "all others"][: len(bars)]
    chart.legend(bars, names, loc="outside lower center", ncols=4, frameon=False)
    page.chart(chart, "Cash flows by year: their risk-neutral mean, and its value today.")

    places = decimals(total.value, total.standard_error)
    rows = [[str(year), *(number(x, places) for x in total.flows[:, year - 1])] for year in years]
    adjustment = total.value - total.flows[1].sum()
    rows += [["Control variate adjustment", "", number(adjustment, places)]]
    rows += [["Value", "", number(total.value, places)]]
    page.table(["Year", "Expected", "Present value"], rows, total=True, folded="The book by year")


def _add_precision(page: Page, valuation: Valuation) -> None:
    run, total = valuation.run, valuation.total
    page.heading("Precision")
    techniques = {
        "antithetic twins": run.antithetic,
        "scrambled Sobol points": run.sampler == "sobol",
        "moment matching": run.moment_matching,
        "the empirical martingale correction": run.empirical_martingale,
        "control variates, for products that have them": valuation.book.control_variates,
    }
    groups = len(total.estimate.residuals)
    page.text(
        f"Variance reduction: {'; '.join(k for k, on in techniques.items() if on) or 'none'}. "
        f"Standard errors come from the spread of {groups:,} independent groups of scenarios"
        f"{', each corrected on its own' if is_corrected(run) else ''}. The gain is how many "
        "times more scenarios plain sampling would need for the same error."
    )
    rows = []
    for result in shown(valuation):
        places, gain = decimals(result.value, result.standard_error), result.variance_reduction
        errors = [number(error, places) for error in (result.plain_error, result.standard_error)]
        rows.append(
            [result.name, *errors, "no noise" if gain is None else number(gain, int(gain < 100))]
        )
    header = ["Product", "Error of plain sampling", "Standard error", "Gain"]
    page.table(header, rows, total=len(rows) > 1)

    chart, axes = figure(1, 2)
    marks = valuation.marks
    widening = np.sqrt(run.scenarios / marks)
    for one, half, label in (
        (axes[0], 1.96 * total.plain_error, "95% band of plain sampling"),
        (axes[1], total.estimate.interval[1] - total.value, "95% band of this run"),
    ):
        low, high = total.value - half * widening, total.value + half * widening
        one.fill_between(marks, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
        one.plot(marks, total.running, color=COLOURS[0], marker=".")
        one.set(xscale="log", xlabel="Scenarios used", title=label)
        one.ticklabel_format(axis="y", useOffset=False)
    caption = (
        "The book's value as scenarios are added. The bands narrow as one over the square root"
    )
    if is_corrected(run) or run.sampler == "sobol":
        caption += (
            ", but this run's techniques act on the whole set, so a part of it strays further"
        )
    page.chart(chart, caption + ".")
