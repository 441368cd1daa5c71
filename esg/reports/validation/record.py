"""The end of the validation report, for the record: integrity, what was tested, and how."""

from esg.reports.parts.inputs import add_files, scenario_facts
from esg.reports.parts.page import Page
from esg.scenarios.run import Run
from esg.validation.checks import FALSE_ALARMS
from esg.validation.report_data import Outside
from esg.validation.results import FAMILIES, Validation


def add_record(page: Page, validation: Validation) -> None:
    """Add all that an auditor needs to tell which scenarios were tested, and by what method."""
    _add_integrity(page, validation)
    page.heading("What was tested")
    if validation.outside:
        _add_file(page, validation.outside)
    if validation.model and isinstance(validation.run, Run):
        page.facts(scenario_facts(validation.run, validation.model, in_full=True))
    page.facts(validation.provenance.facts)
    add_files(page, validation.provenance.hashes)
    _add_method(page, validation)


def _add_file(page: Page, outside: Outside) -> None:
    """Add how another generator's file was read."""
    page.facts(
        {
            "Layout": outside.layout,
            "Scenarios tested": f"{outside.scenarios:,}",
            "Antithetic twins": "yes" if outside.antithetic else "no",
            "Central scenario": "the first" if outside.central else "none",
            "Corrected means": "yes" if outside.corrected else "no",
            "Not recognised": "; ".join(outside.unrecognised) or "nothing",
        }
    )
    for note in outside.notes:
        page.text(f"Note: {note}.")
    rows = [[label, name] for label, name in outside.recognised.items()]
    page.table(["In the file", "Read as"], rows, left=2, folded=f"Recognised ({len(rows):,})")


def _add_integrity(page: Page, validation: Validation) -> None:
    """Add the tests of integrity, which have findings in place of figures."""
    tests = validation.tests_of("integrity")
    page.heading(FAMILIES["integrity"])
    page.table(
        ["Test", "Finding", ""],
        ([test.name, test.detail, "pass" if test.passed else "FAIL"] for test in tests),
        left=2,
        flagged=[i for i, test in enumerate(tests) if not test.passed],
    )


def _add_method(page: Page, validation: Validation) -> None:
    """Add how the accepted ranges were set, and what they allow beside sampling error."""
    if not validation.outcomes:
        return
    points = sum(len(outcome.theory) for outcome in validation.outcomes)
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
    if validation.worth:
        page.text(
            f"The paths were chosen from {validation.worth.pool:,} times as many, and are not "
            "independent. A standard error has the pool's own, and the spread of the figure over "
            "sister sets that the choice could as well have given, simulated from the model."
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
