"""The validation report: the verdict, then the evidence, then the method."""

from dataclasses import replace
from pathlib import Path

from esg.io.files import PathLike
from esg.reports.parts.page import Page
from esg.reports.validation import charts
from esg.reports.validation.record import record
from esg.reports.validation.tables import family_of, test_table
from esg.validation.results import FAMILIES, Validation

_MOST_FAILURES = 25
_MOST_MAPS = 8
_MOST_ROWS = 60


def write_report(validation: Validation, path: PathLike) -> None:
    run = validation.run
    size = f"{run.scenarios:,} {run.measure} scenarios over {run.years:g} years"
    folder = validation.origin.get("Folder") or validation.origin.get("File")
    page = Page("Validation of a scenario set", f"{folder}: {size}" if folder else size)
    for section in (
        _verdict,
        _bounds,
        _fans,
        _leaks,
        _figures,
        _martingales,
        _agreement,
        _without_views,
        _scheme,
        _corrections,
        _prices,
        _quotes,
        _dynamics,
        _random_numbers,
        record,
    ):
        section(page, validation)
    page.write(Path(path))


def _verdict(page: Page, validation: Validation) -> None:
    page.banner(validation.verdict(), "good" if validation.passed else "bad")
    rows = []
    for title, count, failed, worst in validation.summary():
        used = f"{worst.used:.0%}" if worst.used < 10 else "over 1,000%"
        shown = ["", ""] if worst.family == "integrity" else [worst.name, used]
        rows.append([title, shown[0], shown[1], f"{count:,}", f"{failed:,}"])
    page.table(
        ["Family", "Furthest from theory", "Range used", "Tests", "Failed"],
        rows,
        left=2,
        flagged=[i for i, row in enumerate(rows) if row[-1] != "0"],
    )
    for test in validation.failures:
        if test.family == "integrity":
            page.banner(f"Failed the test that {test.name}. {test.detail}", "bad")
    if failures := [test for test in validation.failures if test.family != "integrity"]:
        some = f", the worst {_MOST_FAILURES}" if len(failures) > _MOST_FAILURES else ""
        page.heading(f"Failed tests{some}")
        test_table(page, failures[:_MOST_FAILURES])
    for line in validation.not_tested:
        page.banner(f"Not tested. {line}", "warn")
    for line in validation.warnings:
        page.banner(f"Warning: {line}", "warn")
    if validation.worth:
        page.text(validation.worth.describe())
    if validation.leaks and not family_of(validation, "market"):
        page.text("No market quotes were repriced, so this says nothing of the calibration.")


def _leaks(page: Page, validation: Validation) -> None:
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


def _bounds(page: Page, validation: Validation) -> None:
    texts = {
        "curve": "The file's zero rates against the curve that was given, annually compounded.",
        "target": "The values as delivered against the model's views, at every date. The table "
        "has round years, those of the views, and each target's worst date. A value over cash and "
        "its premium should average 1.",
        "criteria": "The theory is your bound, and the range adds sampling error to it. An asset's "
        "figure is what 1 has grown to, with dividends.",
    }
    for family, text in texts.items():
        if tests := family_of(validation, family):
            page.heading(FAMILIES[family])
            page.text(text)
            outcomes = [one for one in validation.outcomes if one.check.family == family]
            if dated := [one for one in outcomes if one.check.times is not None]:
                caption = "The line is the estimate, and the band the accepted range."
                page.chart(charts.target_chart(dated), caption)
            test_table(page, tests, "Round years and worst dates" if outcomes else "")


def _figures(page: Page, validation: Validation) -> None:
    for table in validation.figures:
        page.heading(table.title)
        page.text(table.text)
        folded = f"All {len(table.cells):,} rows" if len(table.cells) > _MOST_ROWS else ""
        page.table(table.header, table.cells, left=table.left, folded=folded)


def _fans(page: Page, validation: Validation) -> None:
    if validation.fans:
        count = next(iter(validation.fans.values())).scenarios
        which = "all" if count == validation.run.scenarios else "the first"
        page.heading("The scenarios")
        page.chart(
            charts.fan_chart(validation.fans),
            f"The median and the central 50%, 90% and 99% of {which} {count:,} scenarios, "
            "as delivered.",
        )


def _martingales(page: Page, validation: Validation) -> None:
    outcomes = [one for one in validation.outcomes if one.check.family == "martingale"]
    outcomes = [one for one in outcomes if one.check.times is not None]
    if not outcomes:
        return
    page.heading(FAMILIES["martingale"])
    exact = (
        " The martingale correction makes these means exact, so they are tested to rounding, and "
        "drawn only if they fail. It moves their sampling error into the rolled holdings, whose "
        "ranges allow for that."
        if validation.run.empirical_martingale
        else ""
    )
    page.text(
        "The mean deflated value of each holding, over its price today, should be 1 at every date."
        f"{exact} Rolled cash buys the bond that matures at the next date. A rolled bond is sold "
        "with its term left, and replaced by one that is a period longer. The mixed fund is "
        "rebalanced at each date to five parts of 10-year bonds, three of assets, one of cash and "
        "one of 10-year index-linked bonds, as far as the model has them. A hedged holding sells "
        "its currency forward at each date, at the rate that the two bills imply."
    )
    shown = [one for one in outcomes if not one.check.certain or one.used.max() > 1]
    page.chart(
        charts.martingale_chart(shown or outcomes),
        "The line is the estimate. The dark band is ±1.96 standard errors around 1, which a sound "
        "set leaves now and then. The light band is the accepted range, and red dots fail.",
    )
    if tests := family_of(validation, "martingale"):
        test_table(page, tests, "Round years, and each holding's worst date")
    if tests := family_of(validation, "drift"):
        page.heading(FAMILIES["drift"])
        page.text(
            "The deflated return from one date to the next should average 0. Pooled over all "
            "dates it has little skew, and shows a small drift that the test above cannot."
        )
        test_table(page, tests)


def _agreement(page: Page, validation: Validation) -> None:
    if tests := family_of(validation, "agreement"):
        page.heading(FAMILIES["agreement"])
        page.text(
            "These hold in every scenario as delivered, and each estimate is the largest gap. A "
            "rated bond is worth from its recovery to all of the risk-free one, and so never pays "
            "more than its face value. A correction leaves each account in line with its bonds."
        )
        test_table(page, tests, "Each bond and account")


def _without_views(page: Page, validation: Validation) -> None:
    if tests := family_of(validation, "neutral"):
        page.heading(FAMILIES["neutral"])
        page.text(
            "The views add known amounts to risk-neutral paths. With those taken out, the set must "
            "be free of arbitrage. The options, correlations and moments below are of those paths."
        )
        test_table(page, tests, "Round years, worst dates and pooled returns")


def _scheme(page: Page, validation: Validation) -> None:
    if tests := family_of(validation, "scheme"):
        page.heading(FAMILIES["scheme"])
        page.text(
            "Each component whose steps are approximate was simulated alone, with this run's "
            "scheme and step and another seed, on flat curves and from a spot of 1. "
            "A leak is a share of the holding's value. Of the "
            "options, the one furthest from the model's price is shown."
        )
        shown = ((x.name.replace(" by this scheme", ""), x.detail.split(" of ")[0]) for x in tests)
        test_table(page, [replace(x, name=", ".join(y)) for x, y in zip(tests, shown, strict=True)])


def _random_numbers(page: Page, validation: Validation) -> None:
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
    if tests := family_of(validation, "random"):
        page.text(
            "The normals were drawn again from the seed, which gives the set's first scenario. In "
            "a large run those of the first scenarios are tested. Jumps, and schemes that need an "
            "unknown number of draws, take more from the same generator; the moments cover those."
        )
        test_table(page, tests)


def _corrections(page: Page, validation: Validation) -> None:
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
        moves = [f"{x[worst]:{form}}".replace("-", "−") for x in (size.shift, size.spread)]
        rows.append([size.column, f"{times[worst]:.5g}", *moves])
    if relative := [size for size in validation.corrections if size.relative]:
        caption = "The mean change from the simulated value to the delivered one."
        page.chart(charts.correction_chart(times, relative), caption)
    page.table(["Column", "Year of the largest move", "Mean move", "Root mean square"], rows)
    if tests := family_of(validation, "uncorrected"):
        test_table(page, tests, FAMILIES["uncorrected"])
    if tests := family_of(validation, "returns"):
        page.text(
            "A correction must leave the volatilities and correlations of one-period returns as "
            "they were. Each return is a log, over that of the bill of its currency."
        )
        test_table(page, tests, FAMILIES["returns"])


def _prices(page: Page, validation: Validation) -> None:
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
        if tests := family_of(validation, family):
            test_table(page, tests, FAMILIES[family])


def _quotes(page: Page, validation: Validation) -> None:
    grids = [grid for grid in validation.volatilities if grid.family == "market"]
    if not (tests := family_of(validation, "market")):
        return
    page.heading(FAMILIES["market"])
    page.text(
        "These are repriced from the scenarios as delivered. The gap is mostly the error of the "
        "calibration, so it is judged against tolerances. A quote with a standard error of 0 is "
        "one that the set cannot price, and is priced from its model."
    )
    test_table(page, tests)
    page.facts({test.name: test.detail for test in tests})
    for grid in grids:
        caption = "Implied volatility from the scenarios less the market's."
        page.chart(charts.volatility_maps([grid]), caption)
        scale, unit = charts.unit_of(grid)
        columns = (scale * x for x in (grid.reference, grid.scenarios, grid.standard_error))
        page.table(
            ["Expiry", grid.across_name, f"Market, {unit}", "Scenarios", "Standard error"],
            (
                [f"{expiry:.5g}", f"{across:.6g}", *(f"{x:.2f}" for x in values)]
                for expiry, across, *values in zip(grid.expiry, grid.across, *columns, strict=True)
            ),
            left=0,
            folded=grid.title,
        )


def _dynamics(page: Page, validation: Validation) -> None:
    if tests := family_of(validation, "correlation"):
        page.heading(FAMILIES["correlation"])
        page.text(
            "These are between the factors' surprises from one date to the next, each in units of "
            "the model's standard deviation. The theory is what the drivers' correlations imply "
            "over that time, which mean reversion and random variances make differ from them."
        )
        page.chart(charts.correlation_chart(tests), "Each dot is a pair of factors.")
        test_table(page, tests, "Pairs")
    if tests := family_of(validation, "moment"):
        page.heading(FAMILIES["moment"])
        page.text(
            "The mean and variance of each factor and each log are tested at every date, and the "
            "variance of its surprises over all periods."
        )
        if pooled := [test for test in tests if test.name.endswith(", pooled")]:
            test_table(page, pooled)
        test_table(page, tests, "All moments, at round years and at the worst date")
