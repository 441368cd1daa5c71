"""The sections of a report on the standard formula."""

import numpy as np

from esg.capital.rules import MODULES
from esg.capital.standard import StandardFormula
from esg.reports import svg
from esg.reports.capital_parts import (
    BLUE,
    GREEN,
    ORANGE,
    Amounts,
    add_balance_sheet,
    percent,
    waterfall,
)
from esg.reports.page import Page
from esg.reports.svg_axes import Axis

ACROSS = 4  # shocks in one table, which must fit a printed page
_NAMES = {name: name.capitalize() for name in MODULES} | {"interest": "Interest rates"}


def add_sections(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    _add_modules(page, found, amounts)
    add_balance_sheet(page, found, amounts)
    _add_shocks(page, found, amounts)
    _add_limits(page, found)
    _add_rules(page, found, amounts)


def _add_modules(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    shares, together = found.contributions, sum(found.modules.values())
    page.heading("How the capital adds up")
    if found.scr > 0:
        first = max(shares, key=lambda name: shares[name])
        rates = "fall" if found.direction == "down" else "rise"
        page.text(
            f"The largest risk is {_NAMES[first].lower()}, with "
            f"{percent(shares[first] / found.scr)} of the capital. "
            + f"A {rates} in interest rates is the worse direction. "
            * bool(shares["interest"])
            + f"Taken one by one the risks come to {amounts(together)}. They are not expected to "
            f"strike in full together, which takes off {amounts(-found.diversification)}."
        )
    steps = [(_NAMES[name], size) for name, size in found.modules.items()]
    chart = waterfall([*steps, ("Diversification", found.diversification)], "Capital", amounts)
    page.chart(chart, "Each risk is the loss in own funds under its prescribed shock.")
    rows = [
        [
            _NAMES[name],
            amounts(one.value),
            amounts(shares[name]),
            percent(shares[name] / (found.scr or 1)),
            amounts(one.standard_error),
        ]
        for name, one in found.charges.items()
    ]
    whole = [amounts(together), amounts(found.scr), percent(bool(found.scr))]
    rows.append(["Market risk", *whole, amounts(found.standard_error)])
    header = ["Risk", "On its own", "After diversification", "Share", "Standard error"]
    page.table(header, rows, total=True)


def _add_shocks(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    page.heading("What each shock does")
    rows = []
    for one in found.outcomes:
        signs = {x.name: -1 if x.side == "asset" else 1 for x in found.valuation.products}
        cost, name = max((signs[name] * change, name) for name, change in one.changes.items())
        hit = name if amounts(max(cost, 0)) != amounts(0) else ""
        changes = one.assets, one.liabilities, -one.loss.value, found.own_funds - one.loss.value
        rows.append([one.shock.name, hit, *map(amounts, changes)])
    header = [f"Change in {name}" for name in ("assets", "liabilities", "own funds")]
    page.table(["Shock", "Hit hardest", *header, "Own funds after"], rows, left=2)
    terms, panel = np.arange(1.0, 61), svg.Panel(x=Axis("Term in years"), y=Axis(percent=True))
    up, down = (one.shock.model for one in found.outcomes[:2])
    for name, model, colour in (
        ("Rates up", up, ORANGE),
        ("Today", found.valuation.model, BLUE),
        ("Rates down", down, GREEN),
    ):
        panel.line(terms, model.nominal.curve.zero_rate(terms), colour, name)
    page.chart(svg.chart([panel], height=220), "The home currency's zero rates, and both shocks.")


def _add_limits(page: Page, found: StandardFormula) -> None:
    page.heading("What is left out")
    page.text("This is the market module alone, and not the whole solvency capital requirement.")
    facts = {
        "Concentration": "The charge for large exposures to single names is not included.",
        "Other modules": "Life, health, non-life, counterparty default and operational risk are "
        "not included, and own funds are before any risk margin.",
        "Loss absorption": "No adjustment is made for the loss-absorbing capacity of deferred tax "
        "or of future discretionary benefits. Where a product's own rules cut its profit sharing "
        "after a shock, its loss is shown after that cut.",
    }
    if found.not_reached:
        facts["Not reached"] = (
            f"The spread shock could not be applied to {', '.join(found.not_reached)}, so the "
            "spread risk there is missing."
        )
    if found.rules.edition == "2027":
        facts["The figures of 2027"] = (
            "They are second-hand: they come from transcriptions of Delegated Regulation (EU) "
            "2026/269, and not from the Official Journal. Check them before filing."
        )
    page.facts(facts)


def _add_rules(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    page.heading("Appendix: the calculation")
    rules, sheet = found.rules, found.valuation
    page.text(
        f"Each shock strikes today, and the book is valued again on the same "
        f"{sheet.run.scenarios:,} scenarios. A standard error is the noise of that simulation, and "
        "no other uncertainty."
    )
    facts = {
        "Interest rates": "The curves of all currencies move together"
        + (f", with {found.held} held." if found.held else "."),
        "Classes": "; ".join(f"{name}: {kind}" for name, kind in found.classes.items()),
    }
    if found.classes:
        facts["Symmetric adjustment"] = f"{100 * rules.adjustment:+g} points"
    if credit := sheet.model.credit:
        steps = [f"{x}: {rules.steps[x]}" for x in credit.ratings if x in rules.steps]
        facts["Credit quality steps"] = "; ".join(steps) + ". A bond without a rating is exempt."
    own = sorted(rules.tables.model_fields_set)
    facts["Replaced by the job"] = ", ".join(own)
    page.facts({name: text for name, text in facts.items() if text})
    rows = [
        [_NAMES[name], *(f"{rho:g}" for rho in row)]
        for name, row in zip(MODULES, rules.correlations[found.direction], strict=True)
    ]
    page.table([f"Correlations, rates {found.direction}", *_NAMES.values()], rows)
    for start in range(0, len(found.outcomes), ACROSS):
        some = found.outcomes[start : start + ACROSS]
        rows = [[x.name, *(amounts(one.changes[x.name]) for one in some)] for x in sheet.products]
        rows = [row for row in rows if set(row[1:]) != {amounts(0)}]
        page.table(["Change in value", *(one.shock.name for one in some)], rows)
