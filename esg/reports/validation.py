"""The validation report: the verdict, then the evidence, then the method."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from esg.files import PathLike
from esg.reports import validation_charts as charts
from esg.reports.page import Page
from esg.validation.checks import EXCESS, FALSE_ALARMS
from esg.validation.results import FAMILIES, Test, Validation

_MOST_FAILURES = 25
_MOST_MAPS = 8


def write_report(validation: Validation, path: PathLike) -> None:
    run = validation.run
    size = f"{run.scenarios:,} scenarios over {run.years:g} years"
    folder = validation.origin.get("Folder")
    page = Page("Validation of a scenario set", f"{folder}: {size}" if folder else size)
    for section in (
        _verdict,
        _leaks,
        _fans,
        _martingales,
        _scheme,
        _corrections,
        _prices,
        _quotes,
        _dynamics,
        _random_numbers,
        _integrity,
        _set,
        _method,
    ):
        section(page, validation)
    page.write(Path(path))


def _number(x: float, scale: float) -> str:
    """With the digits that a range of half-width `scale` calls for."""
    if not math.isfinite(x):
        return "n/a" if math.isnan(x) else "−∞" if x < 0 else "∞"
    decimals = max(2 - math.floor(math.log10(scale)), 0) if 0 < scale < math.inf else 0
    if decimals > 7 or abs(x) >= 1e9:
        digits = min(max(decimals + math.floor(math.log10(abs(x))) + 1, 1), 7) if x else 1
        return f"{x if abs(x) > scale / 1e3 else 0:.{digits}g}".replace("-", "−")
    return "0" if x == 0 else f"{x:z,.{decimals}f}".replace("-", "−")


def _row(test: Test) -> list[str]:
    scale = min(test.highest - test.theory, test.theory - test.lowest or math.inf)
    estimate, theory, low, high = (
        _number(x, scale) for x in (test.estimate, test.theory, test.lowest, test.highest)
    )
    error = _number(test.standard_error, test.standard_error * 10) if test.standard_error else "0"
    z = "" if test.z is None else f"{test.z:z.1f}" if abs(test.z) < 1000 else f"{test.z:.0e}"
    result = "FAIL" if not test.passed else "pass*" if test.biased else "pass"
    return [test.name, estimate, theory, error, z.replace("-", "−"), f"{low} to {high}", result]


def _table(page: Page, tests: Sequence[Test], folded: str = "") -> None:
    page.table(
        ["Test", "Estimate", "Theory", "Standard error", "z", "Accepted range", ""],
        (_row(_in_basis_points(t) if EXCESS in t.name else t) for t in tests),
        flagged=[i for i, test in enumerate(tests) if not test.passed],
        folded=folded and f"{folded} ({len(tests):,})",
    )
    if not folded and any(test.biased for test in tests):
        page.text("* The time steps leave a measurable bias, within the allowance stated below.")


def _in_basis_points(test: Test) -> Test:
    keys = ("estimate", "theory", "standard_error", "lowest", "highest")
    name = test.name.replace(EXCESS, "bp a year")
    return replace(test, name=name, **{key: 1e4 * getattr(test, key) for key in keys})


def _family(validation: Validation, family: str) -> list[Test]:
    return [test for test in validation.tests if test.family == family]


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
        _table(page, failures[:_MOST_FAILURES])
    for line in validation.not_tested:
        page.banner(f"Not tested. {line}", "warn")
    for line in validation.warnings:
        page.banner(f"Warning: {line}", "warn")
    if validation.outcomes and not _family(validation, "market"):
        page.text("No market quotes were repriced, so this says nothing of the calibration.")


def _leaks(page: Page, validation: Validation) -> None:
    if validation.leaks:
        page.heading("What each holding gains or loses")
        page.text(
            "Bought today and deflated, each should on average be worth its price at any date. "
            "These are the values as delivered. A leak is a steady gain or loss, and shows if it "
            "fails 39 sets in 40 of this size; a mean that is off by less may be sampling error."
        )
        rows = ([leak.name, leak.describe()] for leak in validation.leaks)
        page.table(["Holding", "Finding"], rows, left=2)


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
        " The martingale correction makes these means exact, and so they are tested to rounding. "
        "It moves their sampling error into the rolled holdings, whose ranges allow for that."
        if validation.run.empirical_martingale
        else ""
    )
    page.text(
        "The mean deflated value of each holding, over its price today, should be 1 at every date."
        f"{exact} Rolled cash buys the bond that matures at the next date. A rolled bond is sold "
        "with its term left, and replaced by one that is a period longer. The mixed fund is "
        "rebalanced at each date to five parts of 10-year bonds, three of assets, one of cash and "
        "one of 10-year index-linked bonds, as far as the model has them."
    )
    page.chart(
        charts.martingale_chart(outcomes),
        "The line is the estimate. The dark band is ±1.96 standard errors around 1, which a sound "
        "set leaves now and then. The light band is the accepted range, and red dots fail.",
    )
    if tests := _family(validation, "martingale"):
        _table(page, tests, "Round years, and each holding's worst date")
    if tests := _family(validation, "drift"):
        page.heading(FAMILIES["drift"])
        page.text(
            "The deflated return from one date to the next should average 0. Pooled over all "
            "dates it has little skew, and shows a small drift that the test above cannot."
        )
        _table(page, tests)


def _scheme(page: Page, validation: Validation) -> None:
    if tests := _family(validation, "scheme"):
        page.heading(FAMILIES["scheme"])
        page.text(
            "Each component whose steps are approximate was simulated alone, with this run's "
            "scheme and step and another seed. A leak is a share of the holding's value. Of the "
            "options, the one furthest from the model's price is shown."
        )
        _table(page, [replace(test, name=f"{test.name}, {test.detail}") for test in tests])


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
    if tests := _family(validation, "random"):
        page.text(
            "The normals were drawn again from the seed, which gives the set's first scenario. In "
            "a large run those of the first scenarios are tested. Jumps, and schemes that need an "
            "unknown number of draws, take more from the same generator; the moments cover those."
        )
        _table(page, tests)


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
    if tests := _family(validation, "uncorrected"):
        _table(page, tests, FAMILIES["uncorrected"])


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
        if tests := _family(validation, family):
            _table(page, tests, FAMILIES[family])


def _quotes(page: Page, validation: Validation) -> None:
    grids = [grid for grid in validation.volatilities if grid.family == "market"]
    if not (tests := _family(validation, "market")):
        return
    page.heading(FAMILIES["market"])
    page.text(
        "These are repriced from the scenarios as delivered. The gap is mostly the error of the "
        "calibration, so it is judged against tolerances. A quote with a standard error of 0 is "
        "one that the set cannot price, and is priced from its model."
    )
    _table(page, tests)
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
    if tests := _family(validation, "correlation"):
        page.heading(FAMILIES["correlation"])
        page.text(
            "These are between the factors' surprises from one date to the next, each in units of "
            "the model's standard deviation. The theory is what the drivers' correlations imply "
            "over that time, which mean reversion and random variances make differ from them."
        )
        page.chart(charts.correlation_chart(tests), "Each dot is a pair of factors.")
        _table(page, tests, "Pairs")
    if tests := _family(validation, "moment"):
        page.heading(FAMILIES["moment"])
        page.text(
            "The mean and variance of each factor and each log are tested at every date, and the "
            "variance of its surprises over all periods."
        )
        if pooled := [test for test in tests if test.name.endswith(", pooled")]:
            _table(page, pooled)
        _table(page, tests, "All moments, at round years and at the worst date")


def _integrity(page: Page, validation: Validation) -> None:
    tests = _family(validation, "integrity")
    page.heading(FAMILIES["integrity"])
    page.table(
        ["Test", "Finding", ""],
        ([test.name, test.detail, "pass" if test.passed else "FAIL"] for test in tests),
        left=2,
        flagged=[i for i, test in enumerate(tests) if not test.passed],
    )


def _set(page: Page, validation: Validation) -> None:
    page.heading("What was tested")
    model, keys = validation.model, validation.run.model_dump(mode="json", exclude={"model"})
    facts = {"Run": _keys(keys)}
    for name, component in model.components().items():
        facts[f"[{name}]"] = _keys(
            component.model_dump(mode="json", exclude={"curve"}, exclude_none=True)
        )
    facts |= {f"{name} curve": rates.curve.source for name, rates in model.rates().items()}
    facts["Correlation"] = "; ".join(f"{a} with {b} {x:.4g}" for a, b, x in model.pairs) or "none"
    page.facts({name: text for name, text in facts.items() if text})
    page.facts(validation.origin)


def _keys(table: dict[str, object]) -> str:
    return ", ".join(
        f"{key} = {str(value).lower() if isinstance(value, bool) else value}"
        for key, value in table.items()
        if value not in ([], {})
    )


def _method(page: Page, validation: Validation) -> None:
    if not validation.outcomes:
        return
    points = sum(len(one.theory) for one in validation.outcomes)
    page.heading("Method")
    page.text(
        "z is the gap to the theory in standard errors. Those count a pair of antithetic twins as "
        "one draw, and with Sobol points come from the spread of independent replicates. They are "
        "0 where twins cancel exactly."
    )
    page.text(
        f"There are {len(validation.outcomes):,} statistics at {points:,} dates and contracts, "
        f"so some z beyond 2 is to be expected. A {FALSE_ALARMS:.0%} chance of failing a sound set "
        "is shared equally among the statistics, and within each among its points. Each range is "
        "then widened on the side to which skew pulls the estimate: the gap is judged against the "
        "variance it would have if extreme scenarios, missing from the sample, closed it."
    )
    page.heading("Allowances")
    page.text(
        "Beside sampling error, the accepted ranges hold at most these amounts."
        if validation.allowances
        else "None: every part of this model is simulated exactly."
    )
    for line in validation.allowances:
        page.text(line)
    if biased := validation.biased:
        page.text(f"* These show a measurable bias within their allowance: {'; '.join(biased)}.")
