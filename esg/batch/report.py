"""The report of a batch: which steps succeeded, the changes in value, and what each stress did."""

from pathlib import Path

from esg.batch.comparison import Comparison
from esg.batch.measures import MOST_SCENARIOS
from esg.reports.parts.inputs import add_files, add_scenario_inputs, describe
from esg.reports.parts.page import Page
from esg.reports.valuation_charts import changes_chart


def write_report(comparison: Comparison, path: Path) -> None:
    """Write the HTML report that compares a batch's cases."""
    job = comparison.job
    page = Page(
        "Base case and stresses",
        f"{job.file.name}: {len(job.cases)} cases, each on the same {job.run.scenarios:,} "
        f"scenarios' random numbers, seed {job.run.seed}",
    )
    _add_verdict(page, comparison)
    _add_summary(page, comparison)
    page.warnings(comparison.warnings)
    _add_changes(page, comparison)
    _add_effects(page, comparison)
    page.heading("Inputs")
    page.facts({case.name: describe(case.stress, ["name"]) for case in job.cases if case.stress})
    page.bullets(comparison.notes)
    add_scenario_inputs(page, job.run, job.base.model)
    add_files(page, job.inputs)
    page.write(path)


def _add_verdict(page: Page, comparison: Comparison) -> None:
    """Add how many cases failed, and a table of their errors."""
    if comparison.passed:
        page.banner("Every step of every case succeeded.", "good")
        return
    failed = [outcome for outcome in comparison.outcomes if outcome.errors]
    page.banner(f"{len(failed):,} of {len(comparison.outcomes):,} cases failed.", "bad")
    rows = [
        [outcome.case.name, step, error]
        for outcome in failed
        for step, error in outcome.errors.items()
    ]
    page.table(["Case", "Step", "Error"], rows, left=3)


def _add_summary(page: Page, comparison: Comparison) -> None:
    """Add each case's steps and sums, with the cases that failed flagged."""
    table = comparison.table()
    tables = [table]
    if comparison.is_balance_sheet:  # its sums are too wide to stand beside the steps
        count = len(comparison.job.steps)
        steps, sums = table.header[1 : 1 + count], table.header[1 + count :]
        tables = [table.without(sums), table.without(steps)]
    failed = [i for i, outcome in enumerate(comparison.outcomes) if outcome.errors]
    for part in tables:
        page.table(*part, flagged=failed)
    page.text(
        "Figures are ± one standard error. A step marked as kept was done by an earlier run on "
        "the same inputs. Each case's folder has its own reports."
    )


def _add_changes(page: Page, comparison: Comparison) -> None:
    """Add a chart of each stress's change in the book's last sum, and a table by product."""
    changes, product_rows = comparison.headline_changes(), []
    for outcome in comparison.outcomes:
        products, _ = comparison.products_and_sums(outcome)
        product_rows += [[outcome.case.name, row.product, *row.cells()] for row in products]
    if changes:
        subject = "own funds" if comparison.is_balance_sheet else "the book's value"
        caption = f"The change in {subject} from the base, with 95% intervals."
        page.chart(changes_chart(changes, rise_is_good=comparison.is_balance_sheet), caption)
    if product_rows:
        page.heading("By product")
        page.table(["Case", "Product", "Value", "Change from base"], product_rows, left=2)


def _add_effects(page: Page, comparison: Comparison) -> None:
    """Add what each stress did to the scenarios, date by date."""
    effects = comparison.stress_table()
    if not effects.rows:
        return
    scenarios = min(comparison.job.run.scenarios, MOST_SCENARIOS)
    page.heading("What the stresses did")
    page.text(
        f"Each figure is a change from the base, measured on the first {scenarios:,} scenarios. "
        "Spreads, rates and levels are means, and rates are annually compounded. A volatility is "
        "the standard deviation, at that date, of the rate or of the logarithm of the index."
    )
    page.table(*effects)
    other_spreads = comparison.stress_table(other_terms=True)
    if other_spreads.rows:
        page.table(*other_spreads, folded="Spreads at other terms")
