"""The first page of the validation report, for a reader who will read no other.

It gives the verdict, what needs attention, what was tested and what was not, the main figures and
one chart. It must print on one sheet of A4, so each list shows its worst few entries and links to
the section that has them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

from esg.reports.parts.page import Cell, Page
from esg.reports.parts.svg import shortened
from esg.reports.parts.table import Table
from esg.reports.validation import charts, tables
from esg.validation.checks import Outcome
from esg.validation.report_data import Fan, Quantity
from esg.validation.results import Test, Validation

# The headings of the later sections that have in full what this page cuts short.
FAILED, WARNINGS, NOT_TESTED = "Failed tests", "Warnings", "Not tested"

# With every list at its limit, these just fill the sheet when Chromium prints it.
_MOST_TESTS = 3
_MOST_NOTES = 2
_MOST_UNTESTED = 3
_MOST_HOLDINGS = 4
_MOST_ROWS = 5  # of a table of real-world figures
_LONGEST_LINE = 200  # letters, which take two lines
_LONGEST_NAME = 75  # letters, which fit beside the figures of a table
_PANELS = 3
_CHART_HEIGHT = 190


class _Question(NamedTuple):
    """A question that a reader has of the scenarios, and the families of tests that answer it."""

    text: str
    families: tuple[str, ...]
    is_expected: bool = True  # so that the page says so if no test answers it


def add_first_page(page: Page, validation: Validation) -> None:
    """Add the first page, which ends with links to all later sections."""
    is_telling = validation.arbitrage_tested and not validation.weakest_cash_test
    tone = "good" if is_telling else "warn"
    page.banner(validation.verdict(with_remedies=False), tone if validation.passed else "bad")
    _add_attention(page, validation)
    _add_scope(page, validation)
    _add_main_figures(page, validation)
    _add_chart(page, validation)
    page.end_first_page()


def add_what_was_cut(page: Page, validation: Validation) -> None:
    """Add in full the warnings and the untested parts, if the first page had to cut them."""
    for heading, lines, most in (
        (WARNINGS, _notes(validation), _MOST_NOTES),
        (NOT_TESTED, validation.not_tested, _MOST_UNTESTED),
    ):
        if _cut(lines, most) != lines:
            page.heading(heading)
            page.bullets(lines)


def _cut(lines: Sequence[str], most: int) -> list[str]:
    return [shortened(line, _LONGEST_LINE) for line in lines[:most]]


def _add_lines(page: Page, lines: list[str], most: int, heading: str) -> None:
    """Add the first few lines, with a link to the section `heading` if anything is left out."""
    shown: list[str | Cell] = [*_cut(lines, most)]
    if len(lines) > most:
        shown.append(Cell(f"{len(lines) - most:,} more: see “{heading}”.", link=heading))
    elif _cut(lines, most) != lines:
        shown.append(Cell(f"The full text is under “{heading}”.", link=heading))
    page.bullets(shown)


def _notes(validation: Validation) -> list[str]:
    """Return the faults of integrity, the cures for failures, and the warnings."""
    faults = [
        f"Failed the test that {test.name}: {test.detail}."
        for test in validation.failures
        if test.family == "integrity"
    ]
    cures = [] if validation.passed else validation.remedies
    return [*faults, *cures, *(f"Warning: {warning}." for warning in validation.warnings)]


def _add_attention(page: Page, validation: Validation) -> None:
    """Add the worst failures, their cures and the warnings, if there are any."""
    notes, failures = _notes(validation), tables.worst_failures(validation)
    if not notes and not failures:
        return
    page.heading("What needs attention")
    if failures:
        title = "Failed test"
        if len(failures) > _MOST_TESTS:
            title = f"The worst {_MOST_TESTS} of {len(failures):,} failed tests"
        _add_tests(page, Cell(title, link=FAILED), failures[:_MOST_TESTS])
    _add_lines(page, notes, _MOST_NOTES, WARNINGS)


def _add_tests(page: Page, title: Cell, tests: Sequence[Test]) -> None:
    """Add a table of tests with their estimates and accepted ranges."""
    rows = [
        [shortened(test.name, _LONGEST_NAME), *tables.estimate_and_range(test)] for test in tests
    ]
    flagged = [i for i, test in enumerate(tests) if not test.passed]
    page.table([title, "Estimate", "Accepted range"], rows, flagged=flagged)


def _questions(validation: Validation) -> list[_Question]:
    """Return the questions for this kind of scenarios. Each family of tests answers one."""
    is_real_world = validation.run.real_world
    arbitrage = "Are they free of arbitrage? (martingale tests)"
    if is_real_world and validation.model:
        arbitrage = "Without the views, are they free of arbitrage? (martingale tests)"
    return [
        _Question("Are the scenarios complete and consistent?", ("integrity", "agreement")),
        _Question("Do they start from the given yield curve?", ("curve",), is_expected=False),
        _Question("Do they meet the real-world views?", ("target",), is_expected=False),
        _Question(
            "Do they meet your calibration criteria?",
            ("criteria",),
            is_expected=is_real_world,
        ),
        _Question(arbitrage, ("martingale", "drift", "neutral", "uncorrected")),
        _Question(
            "Do they reprice market quotes? (market consistency)",
            ("market",),
            is_expected=not is_real_world,
        ),
        _Question(
            "Do they have the model's option prices, volatilities and correlations?",
            ("swaption", "option", "moment", "correlation", "scheme", "returns", "random"),
        ),
    ]


def _origin(validation: Validation) -> str:
    """Return what made the scenarios, and whether their means were adjusted, in words."""
    outside, model = validation.outside, validation.model
    if model:
        parts = [f"{name} ({part.model})" for name, part in model.components().items()]
        origin = f"The model has {', '.join(parts)}."
    else:
        origin = "The scenarios come from another generator."
    if validation.run.empirical_martingale or (outside and outside.corrected):
        origin += " The means were adjusted to match today's prices (a martingale correction)."
    return origin


def _add_scope(page: Page, validation: Validation) -> None:
    """Add the answer to each question, and then all else that was not tested."""
    page.heading("What was tested")
    page.note(shortened(_origin(validation), _LONGEST_LINE))
    rows: list[list[str | Cell]] = []
    for question in _questions(validation):
        tests = [test for family in question.families for test in validation.tests_of(family)]
        failed = [test for test in tests if not test.passed]
        if tests:
            section = tables.SECTIONS[(failed or tests)[0].family]
            result = Cell("Failed", "bad") if failed else _passed(validation, question)
            counts = f"{len(tests):,}", f"{len(failed):,}"
            rows.append([Cell(question.text, link=section), result, *counts])
        elif question.is_expected:
            rows.append([question.text, Cell("Not tested", "warn"), "", ""])
    page.table(["Question", "Result", "Tests", "Failed"], rows, left=2)
    if validation.not_tested:
        page.heading("What could not be tested")
        _add_lines(page, validation.not_tested, _MOST_UNTESTED, NOT_TESTED)


def _passed(validation: Validation, question: _Question) -> Cell:
    """Return the answer where no test failed, which is partial if the set is too small for some."""
    outcomes = (x for x in validation.outcomes if x.check.family in question.families)
    if all(outcome.judged for outcome in outcomes):
        return Cell("Passed", "good")
    return Cell("Too few scenarios", "warn")


def _add_main_figures(page: Page, validation: Validation) -> None:
    """Add the martingale errors of the main holdings, or the main real-world figures.

    Scenarios that pass have room for the tests of quotes or criteria that came nearest to failing.
    """
    real_world = _real_world_tables(validation)
    given = [*validation.tests_of("market"), *validation.tests_of("criteria")]
    nearest = sorted(given, key=lambda test: -test.used) if validation.passed else []
    if not (validation.leaks or real_world or nearest):
        return
    page.heading("Main figures")
    if nearest:
        title = Cell("Nearest to its limit", link=tables.SECTIONS[nearest[0].family])
        _add_tests(page, title, nearest[:_MOST_TESTS])
    if leaks := tables.main_leaks(validation.leaks)[:_MOST_HOLDINGS]:
        flagged = [i for i, leak in enumerate(leaks) if not leak.in_range]
        page.table(*_with_short_names(tables.leak_table(leaks)), flagged=flagged)
        page.note(
            "An investment's mean discounted value should equal its price today. The error is the "
            "gap, sampling noise included. A leak is a systematic gain or loss, which would "
            "misstate a liability. One below the last column may pass the tests."
        )
    if nearest or not validation.passed:
        real_world = real_world[:1]
    for table in real_world:
        section, *columns = table.header
        page.table([Cell(section, link=section), *columns], _with_short_names(table).rows)
    if real_world:
        page.note(
            "Returns are geometric means a year, with dividends. A range holds 95% of the "
            "scenarios, and spot_10 is the 10-year zero rate."
        )


def _real_world_tables(validation: Validation) -> list[Table]:
    """Return the first rows of the assets' returns, and of the long-run ranges of the rates."""
    figures = {table.key: table for table in validation.figures}
    chosen = []
    if returns := figures.get("returns"):
        chosen.append(Table([returns.title, *returns.header[1:]], returns.cells[:_MOST_ROWS]))
    if long_run := figures.get("plausibility"):
        pairs = zip(long_run.cells, long_run.data, strict=True)
        ranges = [cells for cells, data in pairs if isinstance(data["value"], list)]
        chosen.append(Table([long_run.title, *long_run.header[1:]], ranges[:_MOST_ROWS]))
    return [table for table in chosen if table.rows]


def _with_short_names(table: Table) -> Table:
    rows = [[shortened(name, _LONGEST_NAME // 2), *figures] for name, *figures in table.rows]
    return table._replace(rows=rows)


def _add_chart(page: Page, validation: Validation) -> None:
    """Add the martingale test of a few holdings, or failing that the fans of a few series."""
    if outcomes := _charted_holdings(validation):
        page.chart(
            charts.martingale_chart(outcomes, _CHART_HEIGHT),
            "The martingale test: mean discounted value over today's price, which should stay at "
            "1. The dark band is 95% sampling error, the light band the accepted range, and red "
            "dots fail.",
        )
    elif validation.fans:
        page.chart(
            charts.fan_chart(_charted_fans(list(validation.fans.values())), _CHART_HEIGHT),
            "The median and the central 50%, 90% and 99% of the scenarios.",
        )


def _charted_holdings(validation: Validation) -> list[Outcome]:
    """Return the holdings that fail worst, and after them those of the table of main figures."""
    names = [leak.name for leak in tables.main_leaks(validation.leaks)]
    outcomes = {outcome.check.name: outcome for outcome in validation.by_date("martingale")}
    failed = [name for name, outcome in outcomes.items() if outcome.has_failed]
    failed.sort(key=lambda name: -outcomes[name].used.max())
    return [outcomes[name] for name in dict.fromkeys([*failed, *names])][:_PANELS]


def _charted_fans(fans: Sequence[Fan]) -> dict[str, Fan]:
    """Return the first two rates, which are the home currency's short and long, and one index."""
    rates = [fan for fan in fans if fan.quantity is Quantity.RATE][: _PANELS - 1]
    levels = [fan for fan in fans if fan.quantity is Quantity.LEVEL]
    # The first level is cash or the deflator, and the second is the first asset.
    return {fan.name: fan for fan in [*rates, *levels[:2][-1:]] or fans[:_PANELS]}
