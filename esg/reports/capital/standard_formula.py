"""The sections of a report on the standard formula."""

import numpy as np

from esg.capital.one_year.tail import Figure
from esg.capital.standard_formula.result import StandardFormula
from esg.capital.standard_formula.rules import MODULES
from esg.reports.capital.shared import (
    BLUE,
    GREEN,
    ORANGE,
    Amounts,
    add_balance_sheet,
    percent,
    waterfall,
)
from esg.reports.parts import svg
from esg.reports.parts.page import Page
from esg.reports.parts.svg_axes import Axis
from esg.valuation.estimator import Estimate

ACROSS = 4  # shocks in one table, which must fit a printed page
_NAMES = {name: name.capitalize() for name in MODULES} | {"interest": "Interest rates"}
_READINGS = {"together": "currencies together", "each": "each currency alone"}


def further_figures(found: StandardFormula) -> list[tuple[str, Figure]]:
    """The rows of the summary below the capital, for a book that has them."""
    rows: dict[str, Estimate] = {}
    market = found.market
    if found.has_discretionary_benefits:
        rows |= {f"Gross {name}": charge.gross for name, charge in market.charges.items()}
        rows["Gross capital"] = market.capital.gross
        rows["Loss absorption"] = found.adjustment
        if found.adjustment_is_limited:
            rows["Gross capital less loss absorption"] = found.adjusted_scr
    if found.currencies_offset:
        for reading, risk in found.readings.items():
            rows[f"Interest, {_READINGS[reading]}"] = risk.charges["interest"].net
            rows[f"Capital, {_READINGS[reading]}"] = risk.capital.net
    return [(name, Figure.of(estimate)) for name, estimate in rows.items()]


def add_sections(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    _add_modules(page, found, amounts)
    if found.has_discretionary_benefits:
        _add_loss_absorption(page, found, amounts)
    if found.currencies_offset:
        _add_readings(page, found, amounts)
    add_balance_sheet(page, found, amounts)
    _add_shocks(page, found, amounts)
    if found.short_hedges:
        _add_short_hedges(page, found)
    _add_limits(page, found)
    _add_rules(page, found, amounts)


def _add_modules(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    shares, together = found.contributions, sum(found.modules.values())
    page.heading("How the capital adds up")
    if found.scr > 0:
        first = max(shares, key=lambda name: shares[name])
        direction = ""
        if shares["interest"]:
            move = "fall" if found.direction == "down" else "rise"
            direction = f"A {move} in interest rates is the worse direction. "
        page.text(
            f"The largest risk is {_NAMES[first].lower()}, with "
            f"{percent(shares[first] / found.scr)} of the capital. {direction}"
            f"Taken one by one the risks come to {amounts(together)}. They are not expected to "
            f"strike in full together, which takes off {amounts(-found.diversification)}."
        )
    steps = [(_NAMES[name], size) for name, size in found.modules.items()]
    chart = waterfall([*steps, ("Diversification", found.diversification)], "Capital", amounts)
    page.chart(chart, "Each risk is the loss in own funds under its prescribed shock.")
    rows = [
        [
            _NAMES[name],
            amounts(charge.value),
            amounts(shares[name]),
            percent(shares[name] / (found.scr or 1)),
            amounts(charge.standard_error),
        ]
        for name, charge in found.charges.items()
    ]
    whole = [amounts(together), amounts(found.scr), percent(bool(found.scr))]
    rows.append(["Market risk", *whole, amounts(found.standard_error)])
    header = ["Risk", "On its own", "After diversification", "Share", "Standard error"]
    page.table(header, rows, total=True)


def _add_loss_absorption(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    page.heading("What discretionary benefits absorb")
    page.text(
        f"Future discretionary benefits are worth {amounts(found.discretionary_benefits.value)}. "
        f"If their value stayed as it is after each shock, the capital would be "
        f"{amounts(found.gross_scr)}: that is the gross figure. The net figure lets them respond. "
        f"The adjustment for loss absorption is {amounts(found.loss_absorption)}. It is gross less "
        "net, but at most the benefits, and never negative."
    )
    charges = {_NAMES[name]: charge for name, charge in found.market.charges.items()}
    rows = []
    for name, charge in (charges | {"Market risk": found.market.capital}).items():
        gross, net = charge.gross.value, charge.net.value
        rows.append([name, *map(amounts, (gross, net, gross - net, charge.gross.standard_error))])
    header = ["Risk", "Gross", "Net", "Gross less net", "Standard error of gross"]
    page.table(header, rows, total=True)


def _add_readings(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    page.heading("Two readings of the rate charge")
    page.text(
        "A gain on one currency's rates meets a loss on another's. Whether the rules let them "
        "offset is not confirmed, so both readings are shown. The capital above is with "
        f"{_READINGS[found.interest_currencies]}."
    )
    rows = []
    for reading, risk in found.readings.items():
        sizes = [risk.charges["interest"].net, risk.capital.net, risk.capital.gross]
        cells = [amounts(estimate.value) for estimate in sizes]
        rows.append([_READINGS[reading].capitalize(), f"Rates {risk.direction}", *cells])
    header = ["Reading", "The worse shock", "Rate charge", "Capital", "Gross capital"]
    page.table(header, rows, left=2)
    rows = [
        [outcome.shock.name, amounts(-outcome.loss.value)]
        for outcome in found.readings["each"].outcomes
        if outcome.shock.module == "interest"
    ]
    page.table(["Shock", "Change in own funds"], rows)


def _add_shocks(page: Page, found: StandardFormula, amounts: Amounts) -> None:
    page.heading("What each shock does")
    signs = {
        product.name: -1 if product.side == "asset" else 1 for product in found.valuation.products
    }
    rows = []
    for outcome in found.outcomes:
        cost, name = max((signs[name] * change, name) for name, change in outcome.changes.items())
        hit = name if amounts(max(cost, 0)) != amounts(0) else ""
        sizes = [outcome.assets, outcome.liabilities]
        if found.short_hedges:
            sizes.append(outcome.not_counted)
        sizes += [-outcome.loss.value, found.own_funds - outcome.loss.value]
        rows.append([outcome.shock.name, hit, *map(amounts, sizes)])
    header = ["Shock", "Hit hardest", "Change in assets", "Change in liabilities"]
    if found.short_hedges:
        header.append("Hedges' gain not counted")
    page.table([*header, "Change in own funds", "Own funds after"], rows, left=2)

    terms, panel = np.arange(1.0, 61), svg.Panel(x=Axis("Term in years"), y=Axis(percent=True))
    up, down = (outcome.shock.model for outcome in found.outcomes[:2])  # home comes first
    for name, model, colour in (
        ("Rates up", up, ORANGE),
        ("Today", found.valuation.model, BLUE),
        ("Rates down", down, GREEN),
    ):
        panel.line(terms, model.nominal.curve.zero_rate(terms), colour, name)
    page.chart(svg.chart([panel], height=220), "The home currency's zero rates, and both shocks.")


def _add_short_hedges(page: Page, found: StandardFormula) -> None:
    page.heading("Hedges with under a year to run")
    page.text(
        "These are not rolled, so their gain under a shock counts in proportion to the time that "
        "they have left. A loss on them counts in full."
    )
    rows = [[hedge.product, percent(hedge.share, 1)] for hedge in found.short_hedges]
    page.table(["Product", "Share that counts"], rows)


def _add_limits(page: Page, found: StandardFormula) -> None:
    page.heading("What is left out")
    page.text("This is the market module alone, and not the whole solvency capital requirement.")
    facts = {
        "Concentration": "The charge for large exposures to single names is not included.",
        "Other modules": "Life, health, non-life, counterparty default and operational risk are "
        "not included, and own funds are before any risk margin.",
        "Loss absorption": "No adjustment is made for the loss-absorbing capacity of deferred tax. "
        "That of future discretionary benefits is in the capital, for market risk alone; other "
        "modules would draw on the same benefits.",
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
    rates = "The curves of all currencies move together"
    if found.interest_currencies == "each":
        rates = "Each currency's curve moves alone, and the losses are added up"
    facts = {
        "Interest rates": rates + (f", with {found.held} held." if found.held else "."),
        "Classes": "; ".join(f"{name}: {kind}" for name, kind in found.classes.items()),
    }
    if found.classes:
        facts["Symmetric adjustment"] = f"{100 * rules.adjustment:+g} points"
    if credit := sheet.model.credit:
        steps = [f"{x}: {rules.steps[x]}" for x in credit.ratings if x in rules.steps]
        facts["Credit quality steps"] = "; ".join(steps)
    unrated = found.spread_notes.without_rating
    facts["Bonds without a rating"] = "; ".join(f"{name}: {step}" for name, step in unrated.items())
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
        rows = [
            [product.name, *(amounts(outcome.changes[product.name]) for outcome in some)]
            for product in sheet.products
        ]
        rows = [row for row in rows if set(row[1:]) != {amounts(0)}]
        page.table(["Change in value", *(outcome.shock.name for outcome in some)], rows)
