"""The capital report: first what a board needs, and last what an actuary would check."""

from pathlib import Path

from esg.capital.one_year.distribution import OneYear
from esg.capital.result import Capital
from esg.capital.standard_formula.result import StandardFormula
from esg.reports.capital import one_year, standard_formula
from esg.reports.capital.parts import Amounts
from esg.reports.parts.inputs import add_files, add_scenario_inputs
from esg.reports.parts.numbers import decimals, number
from esg.reports.parts.page import Page
from esg.reports.parts.table import Table
from esg.statistics.estimates import Figure


def summary(capital: Capital) -> Table:
    """Return the main figures for the terminal, to the digits that the error supports."""
    rows = [("Own funds", Figure.of(capital.valuation.own_funds.estimate))]
    parts = [(name.replace("_", " ").capitalize(), figure) for name, figure in capital.parts()]
    total = "Capital for market risk", Figure(capital.scr, capital.standard_error)
    if isinstance(capital, StandardFormula):
        rows += [*parts, total, *standard_formula.further_figures(capital)]
    else:
        rows += [total, *parts]
    places = decimals(capital.scr, capital.standard_error)
    cells = [[name, *(number(amount, places) for amount in figure)] for name, figure in rows]
    return Table(["", "Value", "Standard error"], cells)


def write_report(capital: Capital, path: Path, title: str | None, unit: str | None) -> None:
    """Write the HTML report. The job may give its title, and the unit of the book's amounts."""
    sheet, amounts = capital.valuation, Amounts.of(capital)
    if isinstance(capital, StandardFormula):
        subtitle = f"Solvency II standard formula, rules of {capital.rules.edition}."
    else:
        subtitle = "The loss in own funds over one year."
    unit = unit or sheet.model.currency
    if unit:
        subtitle += f" Amounts in {unit}."
    page = Page(title or "Market-risk capital", subtitle)
    page.banner(*_verdict(capital, amounts))
    page.warnings(capital.warnings)
    if isinstance(capital, StandardFormula):
        standard_formula.add_sections(page, capital, amounts)
    else:
        assert isinstance(capital, OneYear)
        one_year.add_sections(page, capital, amounts)
    page.heading("Appendix: the model")
    add_scenario_inputs(page, sheet.run, sheet.model)
    add_files(page, capital.inputs)
    page.write(path)


def _verdict(capital: Capital, amounts: Amounts) -> tuple[str, str]:
    """Return the opening sentences, on whether own funds cover the capital, and their tone."""
    need = f"Market risk needs capital of {amounts(capital.scr)}."
    funds = amounts(capital.own_funds)
    if not capital.valuation.book.has_assets:
        no_cover = "The book has no assets, so there are no own funds to set against it."
        return f"{need} {no_cover}", "warn"
    if capital.scr <= 0:
        return f"Market risk needs no capital by this measure. Own funds are {funds}.", "warn"
    if capital.own_funds < capital.scr:
        deficit = amounts(capital.scr - capital.own_funds)
        return f"{need} Own funds of {funds} fall {deficit} short.", "bad"
    cover = f"Own funds of {funds} cover it {capital.own_funds / capital.scr:,.2f} times"
    return f"{need} {cover}, before the risks that are left out below.", "good"
