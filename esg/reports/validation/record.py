"""The end of the validation report, for the record: integrity, what was tested, and how."""

from esg.reports.parts.inputs import add_files
from esg.reports.parts.page import Page
from esg.reports.validation.tables import family_of
from esg.validation.checks import FALSE_ALARMS
from esg.validation.report_data import Outside
from esg.validation.results import FAMILIES, Validation


def record(page: Page, validation: Validation) -> None:
    _integrity(page, validation)
    page.heading("What was tested")
    if validation.outside:
        _file(page, validation.outside)
    else:
        _set(page, validation)
    origin, prefix = validation.origin, "SHA-256 of "
    hashes = {name.removeprefix(prefix): origin[name] for name in origin if name.startswith(prefix)}
    page.facts({name: text for name, text in origin.items() if not name.startswith(prefix)})
    add_files(page, hashes)
    _method(page, validation)


def _file(page: Page, outside: Outside) -> None:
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


def _integrity(page: Page, validation: Validation) -> None:
    tests = family_of(validation, "integrity")
    page.heading(FAMILIES["integrity"])
    page.table(
        ["Test", "Finding", ""],
        ([test.name, test.detail, "pass" if test.passed else "FAIL"] for test in tests),
        left=2,
        flagged=[i for i, test in enumerate(tests) if not test.passed],
    )


def _set(page: Page, validation: Validation) -> None:
    model, keys = validation.model, validation.run.model_dump(mode="json", exclude={"model"})
    facts = {"Run": _keys(keys)}
    for name, component in model.components().items():
        facts[f"[{name}]"] = _keys(
            component.model_dump(mode="json", exclude={"curve", "transitions"}, exclude_none=True)
        )
    facts |= {f"{name} curve": rates.curve.source for name, rates in model.rates().items()}
    if validation.run.real_world and model.real_world:
        facts["[real_world]"] = _keys(model.real_world.model_dump(mode="json", exclude_none=True))
    facts["Correlation"] = "; ".join(f"{a} with {b} {x:.4g}" for a, b, x in model.pairs) or "none"
    page.facts({name: text for name, text in facts.items() if text})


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
