"""The validation report: a first page with the verdict, then the evidence, then the method.

Each section adds itself to the page if the validation has anything for it, so one report serves a
risk-neutral set, a real-world one and another generator's file.
"""

from dataclasses import replace
from pathlib import Path

from esg.io.files import PathLike
from esg.reports.parts.numbers import true_minus
from esg.reports.parts.page import Cell, Page
from esg.reports.validation import charts
from esg.reports.validation.first_page import FAILED, add_first_page, add_what_was_cut
from esg.reports.validation.record import add_record
from esg.reports.validation.tables import SECTIONS, add_tests, leak_table, main_leaks
from esg.validation.checks import Statistic
from esg.validation.report_data import Volatilities
from esg.validation.results import FAMILIES, FamilySummary, Validation

_MOST_FAILURES = 25
_MOST_MAPS = 8
_MOST_ROWS = 60  # of a table that is not folded away
_STRATEGIES = {
    "Rolled cash": "Buys the bond that matures at the next date.",
    "Rolled bond": "Sold when it has its stated term left, and replaced by one a period longer.",
    "Mixed fund": "Rebalanced at each date to five parts of 10-year bonds, three of assets, one of "
    "cash and one of 10-year index-linked bonds, as far as the scenarios have them.",
    "Hedged holding": "Sells its currency forward at each date, at the rate that the two "
    "currencies' one-period bonds imply.",
}


def write_report(validation: Validation, path: PathLike) -> None:
    """Write a validation as one self-contained HTML page."""
    run, place = validation.run, validation.provenance.place
    size = f"{run.scenarios:,} {validation.measure} scenarios over {run.years:g} years"
    page = Page("Validation of a scenario set", f"{place}: {size}" if place else size)
    for section in (
        add_first_page,
        _add_failures,
        add_what_was_cut,
        _add_families,
        _add_bounds,
        _add_fans,
        _add_leaks,
        _add_figures,
        _add_martingales,
        _add_agreement,
        _add_without_views,
        _add_scheme,
        _add_corrections,
        _add_prices,
        _add_quotes,
        _add_dynamics,
        _add_random_numbers,
        add_record,
    ):
        section(page, validation)
    page.write(Path(path))


def _add_failures(page: Page, validation: Validation) -> None:
    """Add every failed test that has figures. Those of integrity are in their own section."""
    if failures := [test for test in validation.failures if test.family != "integrity"]:
        page.heading(FAILED)
        add_tests(page, failures[:_MOST_FAILURES], notes=True)
        if others := failures[_MOST_FAILURES:]:
            add_tests(page, others, "The other failed tests", notes=True)


def _add_families(page: Page, validation: Validation) -> None:
    """Add a row for each family of tests, and what a balanced set is worth."""
    page.heading("Results by family")
    summary = validation.summary()
    page.table(
        ["Family", "Nearest to failing, or worst", "Range used", "Tests", "Failed"],
        [_summary_row(family) for family in summary],
        left=2,
        flagged=[i for i, family in enumerate(summary) if family.failures],
    )
    page.note("A test fails if it uses more than 100% of its accepted range.")
    if validation.worth:
        page.text(validation.worth.describe())


def _summary_row(family: FamilySummary) -> list[str | Cell]:
    """Return one family's cells. Tests of integrity have no range, and so no worst one."""
    worst, counts = family.worst, [f"{family.tests:,}", f"{family.failures:,}"]
    title = Cell(family.title, link=SECTIONS[worst.family])
    if worst.family == "integrity":
        return [title, "", "", *counts]
    used = f"{worst.used:.0%}" if worst.used < 10 else "over 1,000%"
    return [title, worst.name, used, *counts]


def _add_leaks(page: Page, validation: Validation) -> None:
    """Add each holding's martingale error, and the smallest leak that the tests would detect."""
    if not validation.leaks:
        return
    page.heading("Martingale errors and leakage")
    page.text(
        "The error is a holding's mean deflated value, as delivered, over its price today, less 1. "
        "A leak is a steady gain or loss up to that year. The smallest detectable one would fail "
        "39 sets in 40 of this size. It can lie inside the accepted range, because one-period "
        "returns are tested too, and they have less sampling error."
    )
    exact = [leak for leak in validation.leaks if leak.exact and leak.in_range]
    if others := main_leaks([leak for leak in validation.leaks if leak not in exact]):
        flagged = [i for i, leak in enumerate(others) if not leak.in_range]
        page.table(*leak_table(others), flagged=flagged)
    if exact:
        page.table(*leak_table(exact), folded=f"Means that are exact ({len(exact):,})")


def _add_bounds(page: Page, validation: Validation) -> None:
    """Add the tests against what the user gave: today's curve, the views and the criteria."""
    texts = {
        "curve": "The file's zero rates against the curve that was given, annually compounded.",
        "target": "The delivered values are tested against the model's views at every date. The "
        "table has round years, the years of the views, and each target's worst date. An asset's "
        "value, divided by cash and by its risk premium, should average 1.",
        "criteria": "The column Theory has your bound, and the accepted range adds sampling error "
        "to it. An asset's figure is its accumulation factor, with dividends reinvested.",
    }
    for family, text in texts.items():
        if tests := validation.tests_of(family):
            page.heading(FAMILIES[family])
            page.text(text)
            if dated := validation.by_date(family):
                caption = "The line is the estimate, and the band the accepted range."
                page.chart(charts.target_chart(dated), caption)
            add_tests(page, tests, "Round years and worst dates" if dated else "", notes=True)


def _add_figures(page: Page, validation: Validation) -> None:
    """Add the tables that describe the scenarios and test nothing."""
    for table in validation.figures:
        page.heading(table.title)
        page.text(table.text)
        folded = f"All {len(table.cells):,} rows" if len(table.cells) > _MOST_ROWS else ""
        page.table(table.header, table.cells, left=table.left, folded=folded)


def _add_fans(page: Page, validation: Validation) -> None:
    """Add the fan charts of the main series."""
    if validation.fans:
        count = next(iter(validation.fans.values())).scenarios
        which = "all" if count == validation.run.scenarios else "the first"
        page.heading("The scenarios")
        page.chart(
            charts.fan_chart(validation.fans),
            f"The median and the central 50%, 90% and 99% of {which} {count:,} scenarios, "
            "as delivered.",
        )


def _add_martingales(page: Page, validation: Validation) -> None:
    """Add the martingale tests of the delivered values, by date and pooled."""
    outcomes = validation.by_date("martingale")
    if not outcomes:
        return
    page.heading(FAMILIES["martingale"])
    exact = ""
    if validation.run.empirical_martingale:
        exact = (
            " The martingale correction makes these means exact, so they are tested to rounding, "
            "and drawn only if they fail. It moves their sampling error into the rolled holdings, "
            "whose ranges allow for that."
        )
    page.text(
        "The mean deflated value of each holding, over its price today, should be 1 at every date."
        + exact
    )
    page.facts(_STRATEGIES)
    shown = [outcome for outcome in outcomes if not outcome.check.certain or outcome.used.max() > 1]
    page.chart(
        charts.martingale_chart(shown or outcomes),
        "The line is the estimate. The dark band is ±1.96 standard errors around 1, which a sound "
        "set leaves now and then. The light band is the accepted range, and red dots fail.",
    )
    if tests := validation.tests_of("martingale"):
        add_tests(page, tests, "Round years, and each holding's worst date")
    if tests := validation.tests_of("drift"):
        page.heading(FAMILIES["drift"])
        page.text(
            "The deflated return from one date to the next should average 0. Pooled over all "
            "dates it has little skew, so it detects a smaller drift than the test above."
        )
        add_tests(page, tests)


def _add_agreement(page: Page, validation: Validation) -> None:
    """Add the tests of what must hold between the columns in every scenario."""
    if tests := validation.tests_of("agreement"):
        page.heading(FAMILIES["agreement"])
        page.text(
            "These hold in every scenario as delivered, and each estimate is the largest gap. A "
            "rated bond is worth from its recovery to all of the risk-free one, and so never pays "
            "more than its face value. A correction leaves each account in line with its bonds."
        )
        add_tests(page, tests, "Each bond and account")


def _add_without_views(page: Page, validation: Validation) -> None:
    """Add the martingale tests of a real-world set with its views taken out."""
    if tests := validation.tests_of("neutral"):
        page.heading(FAMILIES["neutral"])
        page.text(
            "Real-world scenarios are risk-neutral ones with the drifts that the views ask for. "
            "With those drifts removed, they must be free of arbitrage. The options, correlations "
            "and moments below are also tested without the drifts."
        )
        add_tests(page, tests, "Round years, worst dates and pooled returns")


def _add_scheme(page: Page, validation: Validation) -> None:
    """Add the tests of the scheme on the validator's own sample."""
    if tests := validation.tests_of("scheme"):
        page.heading(FAMILIES["scheme"])
        page.text(
            "These tests measure discretisation bias. Each component whose time steps are "
            "approximate was simulated alone, with this run's scheme and step, another seed, flat "
            "curves and a spot of 1. A leak is a share of the holding's value. Of the options, the "
            "one furthest from the model's price is shown."
        )
        add_tests(page, [replace(test, name=test.short_name) for test in tests])


def _add_random_numbers(page: Page, validation: Validation) -> None:
    """Add where the random numbers come from, and their tests."""
    if numbers := validation.random_numbers:
        page.heading(FAMILIES["random"])
        page.facts(
            {
                "Generator": numbers.generator,
                "Seed": numbers.seed,
                "Normals used": f"{numbers.used:,}",
                "Normals tested": f"{numbers.tested:,}",
            }
        )
    if tests := validation.tests_of("random"):
        page.text(
            "The normal random numbers were drawn again from the seed, and reproduce the set's "
            "first scenario. In a large run, only those of the first scenarios are tested. Jumps "
            "and some schemes draw further numbers, which the tests of moments cover."
        )
        add_tests(page, tests)


def _add_corrections(page: Page, validation: Validation) -> None:
    """Add how far the corrections moved each column, and the tests that look behind them."""
    if not validation.corrections:
        return
    page.heading(SECTIONS["uncorrected"])
    page.text(
        "A correction could hide a fault of the simulation. So it is undone, with the factors in "
        "the set's manifest, and the martingale tests are repeated. Options, moments and "
        "correlations are also tested before the correction."
    )
    times, rows = validation.run.times, []
    for size in validation.corrections:
        worst, form = size.spread.argmax(), "z.3%" if size.relative else ".2e"
        moves = [true_minus(format(by_date[worst], form)) for by_date in (size.shift, size.spread)]
        rows.append([size.column, f"{times[worst]:.5g}", *moves])
    if relative := [size for size in validation.corrections if size.relative]:
        caption = "The mean change from the simulated value to the delivered one."
        page.chart(charts.correction_chart(times, relative), caption)
    page.table(["Column", "Year of the largest move", "Mean move", "Root mean square"], rows)
    if tests := validation.tests_of("uncorrected"):
        add_tests(page, tests, FAMILIES["uncorrected"])
    if tests := validation.tests_of("returns"):
        page.text(
            "A correction must leave the volatilities and correlations of one-period returns as "
            "they were. Each is a log return in excess of the risk-free one of its currency."
        )
        add_tests(page, tests, FAMILIES["returns"])


def _add_prices(page: Page, validation: Validation) -> None:
    """Add the swaptions and options against the model's closed forms."""
    grids = [grid for grid in validation.volatilities if grid.family != "market"]
    if not grids:
        return
    page.heading(SECTIONS["option"])
    page.text(
        "Swaptions are payers at the money. Options are puts up to the forward and calls above it. "
        "The tests are of prices, and the maps show the same gaps as implied volatilities."
    )
    page.chart(
        charts.volatility_maps(grids[:_MOST_MAPS]),
        "Implied volatility from the scenarios less the model's, with its standard error below.",
    )
    for family in ("swaption", "option"):
        if tests := validation.tests_of(family):
            add_tests(page, tests, FAMILIES[family])


def _add_quotes(page: Page, validation: Validation) -> None:
    """Add the market quotes as the scenarios reprice them."""
    grids = [grid for grid in validation.volatilities if grid.family == "market"]
    if not (tests := validation.tests_of("market")):
        return
    page.heading(FAMILIES["market"])
    page.text(
        "These are repriced from the scenarios as delivered. The gap is mostly the error of the "
        "calibration, so it is judged against tolerances. A quote with a standard error of 0 is "
        "one that the set cannot price, and is priced from its model."
    )
    add_tests(page, tests, notes=True)
    for grid in grids:
        caption = "Implied volatility from the scenarios less the market's."
        page.chart(charts.volatility_maps([grid]), caption)
        if grid.smiles:
            page.chart(*charts.repriced_smiles(grid, grid.smiles))
        _add_quote_table(page, grid)


def _add_quote_table(page: Page, grid: Volatilities) -> None:
    """Add a folded table with a row for each quote of one file."""
    scale, unit = charts.unit_of(grid)
    terms = {"Expiry": grid.expiry, grid.across_name: grid.across}
    if grid.smiles:
        terms[grid.smiles.axis_name] = grid.smiles.position.round(4)
    rows = []
    for i in range(len(grid.expiry)):
        figures = grid.reference[i], grid.scenarios[i], grid.standard_error[i]
        shown = [f"{scale * figure:.2f}" for figure in figures]
        rows.append([*(f"{values[i]:z.6g}" for values in terms.values()), *shown])
    header = [*terms, f"Market, {unit}", "Scenarios", "Standard error"]
    page.table(header, rows, left=0, folded=grid.title)


def _add_dynamics(page: Page, validation: Validation) -> None:
    """Add the correlations and moments against the model's equations."""
    if tests := validation.tests_of("correlation"):
        page.heading(FAMILIES["correlation"])
        page.text(
            "These are correlations between the factors' standardised innovations from one date "
            "to the next. The theory is the model's correlation over that period. Mean reversion "
            "and stochastic variances make it differ from the instantaneous correlation."
        )
        page.chart(charts.correlation_chart(tests), "Each dot is a pair of factors.")
        add_tests(page, tests, "Pairs")
    if tests := validation.tests_of("moment"):
        page.heading(FAMILIES["moment"])
        page.text(
            "The mean and variance of each factor and each log price are tested at every date. "
            "The variance of its innovations is tested over all periods together."
        )
        if pooled := [test for test in tests if test.statistic is Statistic.POOLED_VARIANCE]:
            add_tests(page, pooled)
        add_tests(page, tests, "All moments, at round years and at the worst date")
