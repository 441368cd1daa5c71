"""The capital report: first what a board needs, and last what an actuary would check."""

from pathlib import Path

from esg.capital.one_year.distribution import OneYear
from esg.capital.one_year.tail import Figure
from esg.capital.result import Capital
from esg.capital.standard_formula.result import StandardFormula
from esg.reports.capital import one_year as capital_one_year
from esg.reports.capital import standard_formula as capital_standard
from esg.reports.capital.shared import Amounts
from esg.reports.parts import figures
from esg.reports.parts.inputs import add_files, add_scenario_inputs
from esg.reports.parts.page import Page


def summary(capital: Capital) -> tuple[list[str], list[list[str]]]:
    """The main figures, to the digits that the error supports."""
    rows = [("Own funds", Figure.of(capital.valuation.own_funds.estimate))]
    parts = [(name.replace("_", " ").capitalize(), figure) for name, figure in capital.parts()]
    total = "Capital for market risk", Figure(capital.scr, capital.standard_error)
    if isinstance(capital, StandardFormula):
        rows += [*parts, total, *capital_standard.further_figures(capital)]
    else:
        rows += [total, *parts]
    places = figures.decimals(capital.scr, capital.standard_error)
    cells = [[name, *(figures.number(x, places) for x in figure)] for name, figure in rows]
    return ["", "Value", "Standard error"], cells


def write_report(found: Capital, path: Path, title: str | None, unit: str | None) -> None:
    sheet, amounts = found.valuation, Amounts.of(found)
    assert isinstance(found, StandardFormula | OneYear)
    method = (
        f"Solvency II standard formula, rules of {found.rules.edition}"
        if isinstance(found, StandardFormula)
        else "The loss in own funds over one year"
    )
    unit = unit or sheet.model.currency
    page = Page(title or "Market-risk capital", method + (f". Amounts in {unit}." if unit else "."))
    page.banner(*_verdict(found, amounts))
    for warning in found.warnings:
        page.banner(f"Warning: {warning}.", "warn")
    if isinstance(found, StandardFormula):
        capital_standard.add_sections(page, found, amounts)
    else:
        capital_one_year.add_sections(page, found, amounts)
    page.heading("Appendix: the model")
    add_scenario_inputs(page, sheet.run, sheet.model)
    add_files(page, found.inputs)
    page.write(path)


def _verdict(found: Capital, amounts: Amounts) -> tuple[str, str]:
    capital, funds = amounts(found.scr), amounts(found.own_funds)
    text = f"Market risk needs capital of {capital}."
    if not found.valuation.book.has_assets:
        return (
            f"{text} The book has no assets, so there are no own funds to set against it.",
            "warn",
        )
    if found.scr <= 0:
        return f"Market risk needs no capital by this measure. Own funds are {funds}.", "warn"
    if found.own_funds < found.scr:
        return (
            f"{text} Own funds of {funds} fall {amounts(found.scr - found.own_funds)} short.",
            "bad",
        )
    cover = f"Own funds of {funds} cover it {found.own_funds / found.scr:,.2f} times"
    return f"{text} {cover}, before the risks that are left out below.", "good"
