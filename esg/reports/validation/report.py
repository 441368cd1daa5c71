"""The validation report: the verdict, then the evidence, then the method.

Each section adds itself to the page if the validation has anything for it, so one report serves a
risk-neutral set, a real-world one and another generator's file.
"""

from dataclasses import replace
from pathlib import Path

from esg.io.files import PathLike
from esg.reports.parts.numbers import true_minus
from esg.reports.parts.page import Page
from esg.reports.validation import charts
from esg.reports.validation.record import add_record
from esg.reports.validation.tables import add_tests
from esg.validation.checks import Outcome, Statistic
from esg.validation.report_data import Volatilities
from esg.validation.results import FAMILIES, FamilySummary, Validation

_MOST_FAILURES = 25
_MOST_MAPS = 8
_MOST_ROWS = 60  # of a table that is not folded away


def write_report(validation: Validation, path: PathLike) -> None:
    """Write a validation as one self-contained HTML page."""
    run, place = validation.run, validation.provenance.place
    size = f"{run.scenarios:,} {validation.measure} scenarios over {run.years:g} years"
    page = Page("Validation of a scenario set", f"{place}: {size}" if place else size)
    for section in (
        _add_verdict,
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


def _add_verdict(page: Page, validation: Validation) -> None:
    """Add the verdict, a row for each family, the failures, and all that was not tested."""
    page.banner(validation.verdict(), "good" if validation.passed else "bad")
    summary = validation.summary()
    page.table(
        ["Family", "Furthest from theory", "Range used", "Tests", "Failed"],
        [_summary_row(family) for family in summary],
        left=2,
        flagged=[i for i, family in enumerate(summary) if family.failures],
    )
    for test in validation.failures:
        if test.family == "integrity":
            page.banner(f"Failed the test that {test.name}. {test.detail}", "bad")
    if failures := [test for test in validation.failures if test.family != "integrity"]:
        extent = f", the worst {_MOST_FAILURES}" if len(failures) > _MOST_FAILURES else ""
        page.heading(f"Failed tests{extent}")
        add_tests(page, failures[:_MOST_FAILURES])
    for line in validation.not_tested:
        page.banner(f"Not tested. {line}", "warn")
    for line in validation.warnings:
        page.banner(f"Warning: {line}", "warn")
    if validation.worth:
        page.text(validation.worth.describe())
    if validation.leaks and not validation.tests_of("market"):
        page.text("No market quotes were repriced, so this says nothing of the calibration.")


def _summary_row(family: FamilySummary) -> list[str]:
    """Return one family's cells. Tests of integrity have no range, and so no worst one."""
    worst, counts = family.worst, [f"{family.tests:,}", f"{family.failures:,}"]
    if worst.family == "integrity":
        return [family.title, "", "", *counts]
    used = f"{worst.used:.0%}" if worst.used < 10 else "over 1,000%"
    return [family.title, worst.name, used, *counts]


def _dated(validation: Validation, family: str) -> list[Outcome]:
    """Return the outcomes of one family's checks whose points are dates."""
    outcomes = (outcome for outcome in validation.outcomes if outcome.check.family == family)
    return [outcome for outcome in outcomes if outcome.check.times is not None]


def _add_leaks(page: Page, validation: Validation) -> None:
    """Add what each holding gains or loses, and how small a leak would have shown."""
    if validation.leaks:
        page.heading("What each holding gains or loses")
        page.text(
            "Bought today and deflated, each should on average be worth its price at any date. "
            "These are the values as delivered. A leak is a steady gain or loss, and shows if it "
            "fails 39 sets in 40 of this size; a mean that is off by less may be sampling error."
        )
        exact = [leak for leak in validation.leaks if leak.exact and leak.in_range]
        rows = [[leak.name, leak.describe()] for leak in validation.leaks if leak not in exact]
        if rows:
            page.table(["Holding", "Finding"], rows, left=2)
        if exact:
            names = ", ".join(leak.name for leak in exact)
            page.text(f"These means are exact, and any leak in them would have shown: {names}.")


def _add_bounds(page: Page, validation: Validation) -> None:
    """Add the tests against what the user gave: today's curve, the views and the criteria."""
    texts = {
        "curve": "The file's zero rates against the curve that was given, annually compounded.",
        "target": "The values as delivered against the model's views, at every date. The table "
        "has round years, those of the views, and each target's worst date. A value over cash and "
        "its premium should average 1.",
        "criteria": "The theory is your bound, and the range adds sampling error to it. An asset's "
        "figure is what 1 has grown to, with dividends.",
    }
    for family, text in texts.items():
        if tests := validation.tests_of(family):
            page.heading(FAMILIES[family])
            page.text(text)
            if dated := _dated(validation, family):
                caption = "The line is the estimate, and the band the accepted range."
                page.chart(charts.target_chart(dated), caption)
            add_tests(page, tests, "Round years and worst dates" if dated else "")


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
    outcomes = _dated(validation, "martingale")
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
        f"{exact} Rolled cash buys the bond that matures at the next date. A rolled bond is sold "
        "with its term left, and replaced by one that is a period longer. The mixed fund is "
        "rebalanced at each date to five parts of 10-year bonds, three of assets, one of cash and "
        "one of 10-year index-linked bonds, as far as the model has them. A hedged holding sells "
        "its currency forward at each date, at the rate that the two bills imply."
    )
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
            "dates it has little skew, and shows a small drift that the test above cannot."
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
            "The views change the drifts of risk-neutral paths. With that undone, the set must "
            "be free of arbitrage. The options, correlations and moments below are of those paths."
        )
        add_tests(page, tests, "Round years, worst dates and pooled returns")


def _add_scheme(page: Page, validation: Validation) -> None:
    """Add the tests of the scheme on the validator's own sample."""
    if tests := validation.tests_of("scheme"):
        page.heading(FAMILIES["scheme"])
        page.text(
            "Each component whose steps are approximate was simulated alone, with this run's "
            "scheme and step and another seed, on flat curves and from a spot of 1. "
            "A leak is a share of the holding's value. Of the "
            "options, the one furthest from the model's price is shown."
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
            "The normals were drawn again from the seed, which gives the set's first scenario. In "
            "a large run those of the first scenarios are tested. Jumps, and schemes that need an "
            "unknown number of draws, take more from the same generator; the moments cover those."
        )
        add_tests(page, tests)


def _add_corrections(page: Page, validation: Validation) -> None:
    """Add how far the corrections moved each column, and the tests that look behind them."""
    if not validation.corrections:
        return
    page.heading("Size of the corrections")
    page.text(
        "A correction would hide a fault of the simulation. So the martingales are also tested "
        "before it, as are options, moments and correlations, on values that are recovered with "
        "the factors in the manifest."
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
            "they were. Each return is a log, over that of the bill of its currency."
        )
        add_tests(page, tests, FAMILIES["returns"])


def _add_prices(page: Page, validation: Validation) -> None:
    """Add the swaptions and options against the model's closed forms."""
    grids = [grid for grid in validation.volatilities if grid.family != "market"]
    if not grids:
        return
    page.heading("Swaptions and options against the model")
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
    add_tests(page, tests)
    page.facts({test.name: test.detail for test in tests})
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
            "These are between the factors' surprises from one date to the next, each in units of "
            "the model's standard deviation. The theory is what the drivers' correlations imply "
            "over that time, which mean reversion and random variances make differ from them."
        )
        page.chart(charts.correlation_chart(tests), "Each dot is a pair of factors.")
        add_tests(page, tests, "Pairs")
    if tests := validation.tests_of("moment"):
        page.heading(FAMILIES["moment"])
        page.text(
            "The mean and variance of each factor and each log are tested at every date, and the "
            "variance of its surprises over all periods."
        )
        if pooled := [test for test in tests if test.statistic is Statistic.POOLED_VARIANCE]:
            add_tests(page, pooled)
        add_tests(page, tests, "All moments, at round years and at the worst date")
