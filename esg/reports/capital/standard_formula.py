"""The sections of a report on the standard formula.

The capital, `scr`, is the market module of Solvency II. It combines a charge for each risk by
prescribed correlations. A net figure lets future discretionary benefits respond to a shock, and a
gross one holds their value fixed. The two readings of the rate charge shock all currencies
together, so that gains offset losses, or each currency alone.
"""

import numpy as np

from esg.capital.standard_formula.result import StandardFormula
from esg.capital.standard_formula.rules import MODULES
from esg.reports.capital.parts import Amounts, add_balance_sheet, waterfall
from esg.reports.parts.numbers import percent
from esg.reports.parts.page import Page
from esg.reports.parts.svg import BLUE, GREEN, ORANGE, Chart, Panel, chart
from esg.reports.parts.svg_axes import Axis
from esg.statistics.estimates import Estimate, Figure

_SHOCKS_ACROSS = 4  # shocks in one table, which must fit a printed page
_NAMES = {name: name.capitalize() for name in MODULES} | {"interest": "Interest rates"}
_READINGS = {"together": "currencies together", "each": "each currency alone"}


def further_figures(capital: StandardFormula) -> list[tuple[str, Figure]]:
    """Return the summary's rows below the capital: gross figures, and both rate readings.

    A book without discretionary benefits or offsetting currencies has none.
    """
    rows: dict[str, Estimate] = {}
    market = capital.market
    if capital.has_discretionary_benefits:
        rows |= {f"Gross {name}": charge.gross for name, charge in market.charges.items()}
        rows["Gross capital"] = market.capital.gross
        rows["Loss absorption"] = capital.adjustment
        if capital.adjustment_is_limited:
            rows["Gross capital less loss absorption"] = capital.adjusted_scr
    if capital.currencies_offset:
        for reading, risk in capital.readings.items():
            rows[f"Interest, {_READINGS[reading]}"] = risk.charges["interest"].net
            rows[f"Capital, {_READINGS[reading]}"] = risk.capital.net
    return [(name, Figure.of(estimate)) for name, estimate in rows.items()]


def add_sections(page: Page, capital: StandardFormula, amounts: Amounts) -> None:
    """Add the charges, the balance sheet, the shocks, the limits and the calculation."""
    _add_modules(page, capital, amounts)
    if capital.has_discretionary_benefits:
        _add_loss_absorption(page, capital, amounts)
    if capital.currencies_offset:
        _add_readings(page, capital, amounts)
    add_balance_sheet(page, capital, amounts)
    _add_shocks(page, capital, amounts)
    if capital.short_hedges:
        _add_short_hedges(page, capital)
    _add_limits(page, capital)
    _add_rules(page, capital)
    _add_changes_by_product(page, capital, amounts)


def modules_chart(capital: StandardFormula, amounts: Amounts) -> Chart:
    """Return a waterfall from each module's charge, through diversification, to the capital."""
    steps = [(_NAMES[name], size) for name, size in capital.modules.items()]
    steps.append(("Diversification", capital.diversification))
    return waterfall(steps, "Capital", amounts)


def _add_modules(page: Page, capital: StandardFormula, amounts: Amounts) -> None:
    """Add each module's charge before and after diversification, as a waterfall and a table."""
    shares = capital.contributions
    undiversified = sum(capital.modules.values())
    page.heading("How the capital adds up")
    if capital.scr > 0:
        largest = max(shares, key=lambda name: shares[name])
        direction = ""
        if shares["interest"]:
            move = "fall" if capital.direction == "down" else "rise"
            direction = f"A {move} in interest rates is the worse direction. "
        page.text(
            f"The largest risk is {_NAMES[largest].lower()}, with "
            f"{percent(shares[largest] / capital.scr)} of the capital. {direction}The stand-alone "
            f"charges add up to {amounts(undiversified)}. Diversification takes off "
            f"{amounts(-capital.diversification)}."
        )
    caption = "Each risk is the loss in own funds under its prescribed shock."
    page.chart(modules_chart(capital, amounts), caption)
    rows = [
        [
            _NAMES[name],
            amounts(charge.value),
            amounts(shares[name]),
            percent(shares[name] / (capital.scr or 1)),
            amounts(charge.standard_error),
        ]
        for name, charge in capital.charges.items()
    ]
    whole = [amounts(undiversified), amounts(capital.scr), percent(1 if capital.scr else 0)]
    rows.append(["Market risk", *whole, amounts(capital.standard_error)])
    header = ["Risk", "Stand-alone", "After diversification", "Share", "Standard error"]
    page.table(header, rows, total=True)


def _add_loss_absorption(page: Page, capital: StandardFormula, amounts: Amounts) -> None:
    """Add each charge gross and net of the change in future discretionary benefits."""
    page.heading("Loss-absorbing capacity of technical provisions")
    page.text(
        f"Future discretionary benefits are worth {amounts(capital.discretionary_benefits.value)}. "
        "If their value stayed as it is after each shock, the capital would be "
        f"{amounts(capital.gross_scr)}: that is the gross figure. The net figure lets them "
        f"respond. The adjustment for loss absorption is {amounts(capital.loss_absorption)}. It is "
        "gross less net, but at most the benefits, and never negative."
    )
    charges = {_NAMES[name]: charge for name, charge in capital.market.charges.items()}
    rows = []
    for name, charge in (charges | {"Market risk": capital.market.capital}).items():
        gross, net = charge.gross.value, charge.net.value
        rows.append([name, *map(amounts, (gross, net, gross - net, charge.gross.standard_error))])
    header = ["Risk", "Gross", "Net", "Gross less net", "Standard error of gross"]
    page.table(header, rows, total=True)


def _add_readings(page: Page, capital: StandardFormula, amounts: Amounts) -> None:
    """Add the rate charge and the capital with all currencies together, and with each alone."""
    page.heading("Two readings of the rate charge")
    page.text(
        "A gain on one currency's rates can offset a loss on another's. Whether the rules allow "
        "that is not confirmed, so both readings are shown. The capital above is with "
        f"{_READINGS[capital.interest_currencies]}."
    )
    rows = []
    for reading, risk in capital.readings.items():
        sizes = [risk.charges["interest"].net, risk.capital.net, risk.capital.gross]
        cells = [amounts(estimate.value) for estimate in sizes]
        rows.append([_READINGS[reading].capitalize(), f"Rates {risk.direction}", *cells])
    header = ["Reading", "The worse shock", "Rate charge", "Capital", "Gross capital"]
    page.table(header, rows, left=2)
    rows = [
        [outcome.shock.name, amounts(-outcome.loss.value)]
        for outcome in capital.readings["each"].outcomes
        if outcome.shock.module == "interest"
    ]
    page.table(["Shock", "Change in own funds"], rows)


def _add_shocks(page: Page, capital: StandardFormula, amounts: Amounts) -> None:
    """Add each shock's effect on the balance sheet, and a chart of the shocked curves."""
    page.heading("What each shock does")
    signs = {
        product.name: -1 if product.side == "asset" else 1 for product in capital.valuation.products
    }
    rows = []
    for outcome in capital.outcomes:
        # The product that costs own funds most: an asset that falls, or a liability that rises.
        cost, name = max((signs[name] * change, name) for name, change in outcome.changes.items())
        hit_hardest = name if amounts(max(cost, 0)) != amounts(0) else ""
        sizes = [outcome.assets, outcome.liabilities]
        if capital.short_hedges:
            sizes.append(outcome.not_counted)
        sizes += [-outcome.loss.value, capital.own_funds - outcome.loss.value]
        rows.append([outcome.shock.name, hit_hardest, *map(amounts, sizes)])
    header = ["Shock", "Hit hardest", "Change in assets", "Change in liabilities"]
    if capital.short_hedges:
        header.append("Hedges' gain not counted")
    page.table([*header, "Change in own funds", "Own funds after"], rows, left=2)
    page.chart(_curves_chart(capital), "The home currency's zero rates, and both shocks.")


def _curves_chart(capital: StandardFormula) -> str:
    """Return an SVG of the home currency's zero rates, today and after both rate shocks."""
    terms = np.arange(1.0, 61)
    panel = Panel(x=Axis("Term in years"), y=Axis(percent=True))
    up, down = (outcome.shock.model for outcome in capital.outcomes[:2])  # home comes first
    for name, model, colour in (
        ("Rates up", up, ORANGE),
        ("Today", capital.valuation.model, BLUE),
        ("Rates down", down, GREEN),
    ):
        panel.line(terms, model.nominal.curve.zero_rate(terms), colour, name)
    return chart([panel], height=220)


def _add_short_hedges(page: Page, capital: StandardFormula) -> None:
    """Add the hedges whose gains count only in part, with the share that counts."""
    page.heading("Hedges with under a year to run")
    page.text(
        "These are not rolled, so their gain under a shock counts in proportion to the time that "
        "they have left. A loss on them counts in full."
    )
    rows = [[hedge.product, percent(hedge.share, 1)] for hedge in capital.short_hedges]
    page.table(["Product", "Share that counts"], rows)


def _add_limits(page: Page, capital: StandardFormula) -> None:
    """Add what the market module leaves out of a whole solvency capital requirement."""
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
    if capital.not_reached:
        facts["Not reached"] = (
            f"The spread shock could not be applied to {', '.join(capital.not_reached)}, so the "
            "spread risk there is missing."
        )
    if capital.rules.edition == "2027":
        facts["The figures of 2027"] = (
            "They are second-hand: they come from transcriptions of Delegated Regulation (EU) "
            "2026/269, and not from the Official Journal. Check them before filing."
        )
    page.facts(facts)


def _add_rules(page: Page, capital: StandardFormula) -> None:
    """Add the job's choices and the correlation matrix, from which the sum can be checked."""
    page.heading("Appendix: the calculation")
    rules, sheet = capital.rules, capital.valuation
    page.text(
        "Each shock is instantaneous, and the book is valued again on the same "
        f"{sheet.run.scenarios:,} scenarios. A standard error is the noise of that simulation, "
        "and no other uncertainty."
    )
    rates = "The curves of all currencies move together"
    if capital.interest_currencies == "each":
        rates = "Each currency's curve moves alone, and the losses are added up"
    facts = {
        "Interest rates": rates + (f", with {capital.held} held." if capital.held else "."),
        "Classes": "; ".join(f"{name}: {kind}" for name, kind in capital.classes.items()),
    }
    if capital.classes:
        facts["Symmetric adjustment"] = f"{100 * rules.adjustment:+g} points"
    if credit := sheet.model.credit:
        known = [rating for rating in credit.ratings if rating in rules.steps]
        facts["Credit quality steps"] = "; ".join(f"{name}: {rules.steps[name]}" for name in known)
    unrated = capital.spread_notes.without_rating
    facts["Bonds without a rating"] = "; ".join(f"{name}: {step}" for name, step in unrated.items())
    facts["Replaced by the job"] = ", ".join(sorted(rules.tables.model_fields_set))
    page.facts({name: text for name, text in facts.items() if text})
    rows = [
        [_NAMES[name], *(f"{rho:g}" for rho in row)]
        for name, row in zip(MODULES, rules.correlations[capital.direction], strict=True)
    ]
    page.table([f"Correlations, rates {capital.direction}", *_NAMES.values()], rows)


def _add_changes_by_product(page: Page, capital: StandardFormula, amounts: Amounts) -> None:
    """Add each product's change in value under each shock, less the rows that show only zeros."""
    for start in range(0, len(capital.outcomes), _SHOCKS_ACROSS):
        outcomes = capital.outcomes[start : start + _SHOCKS_ACROSS]
        rows = [
            [product.name, *(amounts(outcome.changes[product.name]) for outcome in outcomes)]
            for product in capital.valuation.products
        ]
        rows = [row for row in rows if set(row[1:]) != {amounts(0)}]
        page.table(["Change in value", *(outcome.shock.name for outcome in outcomes)], rows)
