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
    page.heading("Scenarios and inputs")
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
            "Antithetic pairs": "yes" if outside.antithetic else "no",
            "Central scenario": "the first" if outside.central else "none",
            "Corrected means": "yes" if outside.corrected else "no",
            "Not recognised": "; ".join(outside.unrecognised) or "nothing",
        }
    )
    page.bullets([f"Note: {note}." for note in outside.notes])
    rows = [[label, name] for label, name in outside.recognised.items()]
    page.table(["In the file", "Read as"], rows, left=2, folded=f"Recognised ({len(rows):,})")


def _add_integrity(page: Page, validation: Validation) -> None:
    """Add the tests of integrity, which have findings in place of figures."""
    tests = validation.tests_of("integrity")
    page.heading(FAMILIES["integrity"])
    page.table(
        ["Test", "Finding", "Result"],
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
        "z is the estimate less the theory, in standard errors. An antithetic pair counts as one "
        "draw, and a standard error is 0 where the pairs cancel exactly. With Sobol points, "
        "standard errors come from the spread of independent replicates."
    )
    page.text(
        f"There are {len(validation.outcomes):,} statistics at {points:,} dates and contracts, "
        f"so some z beyond 2 is to be expected. A {FALSE_ALARMS:.0%} chance of failing a sound set "
        "is shared equally among the statistics, and within each among its points (Bonferroni's "
        "correction). A sample that lacks the rare extreme scenarios understates both its mean and "
        "its standard error, so each range is widened on that side, as in Wilson's score interval."
    )
    if validation.worth:
        page.text(
            f"The paths were chosen from {validation.worth.pool:,} times as many, and are not "
            "independent. A standard error combines the sampling error of that pool with the "
            "spread of the figure over alternative subsamples of it."
        )
    page.heading("Allowances")
    page.text(
        "Beside sampling error, the accepted ranges hold at most these amounts."
        if validation.allowances
        else "None: every part of this model is simulated exactly."
    )
    page.bullets(validation.allowances)
    if biased := validation.biased:
        title = "* Tests with a measurable bias within their allowance, and the first point with it"
        page.table([title], [[name] for name in biased])
