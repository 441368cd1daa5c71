"""What both capital reports have: amounts in one rounding, the balance sheet, and a waterfall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from esg.capital.result import Capital
from esg.reports.parts.numbers import number, true_minus
from esg.reports.parts.page import Page
from esg.reports.parts.svg import BLUE, GREEN, ORANGE, Chart, Panel, chart, shortened
from esg.reports.parts.svg_axes import Axis

_LONGEST_NAME = 22  # letters that fit under a bar of the waterfall
_CONNECTOR_COLOUR = "#c3cad2"


@dataclass(frozen=True)
class Amounts:
    """Writes every amount of a report with the same decimals, so that a reader can add them up."""

    places: int

    @classmethod
    def of(cls, capital: Capital) -> "Amounts":
        """Return the rounding that gives the capital four digits.

        A capital below a ten-thousandth of the balance sheet gets fewer, since it is next to 0.
        """
        balance_sheet = sum(abs(product.value) for product in capital.valuation.products)
        size = max(abs(capital.scr), 1e-4 * balance_sheet) or 100.0
        return cls(min(max(3 - math.floor(math.log10(size)), 0), 12))

    def __call__(self, value: float) -> str:
        """Return an amount as text."""
        return true_minus(number(value, self.places))


def add_balance_sheet(page: Page, capital: Capital, amounts: Amounts) -> None:
    """Add today's value of each product, the total of each side, and own funds."""
    page.heading("The balance sheet today")
    sheet, rows = capital.valuation, []
    for side, title, total in (
        ("asset", "Assets", sheet.assets),
        ("liability", "Liabilities", sheet.total),
    ):
        products = [product for product in sheet.products if product.side == side]
        for product in products:
            side_title = title if product is products[0] else ""
            side_total = amounts(total.value) if product is products[-1] else ""
            error = amounts(product.standard_error) if product.standard_error else "exact"
            rows.append([side_title, product.name, amounts(product.value), side_total, error])
    own_funds = sheet.own_funds
    rows.append(["Own funds", "", "", amounts(own_funds.value), amounts(own_funds.standard_error)])
    page.table(["", "", "Value", "Total", "Standard error"], rows, left=2, total=True)
    page.bullets(capital.notes)


def waterfall(steps: Sequence[tuple[str, float]], total_name: str, amounts: Amounts) -> Chart:
    """Return an SVG with a bar for each named amount, and a last one for their sum.

    Each bar starts where the one before it ends.
    """
    names = [name for name, _ in steps] + [total_name]
    ends = np.cumsum([0.0, *(size for _, size in steps)])
    bars = [(start, end, BLUE if end >= start else GREEN) for start, end in pairwise(ends)]
    bars.append((0.0, ends[-1], ORANGE))
    panel = Panel(
        x=Axis(names=[shortened(name, _LONGEST_NAME) for name in names]),
        y=Axis(limits=(ends.min(), ends.max() + 0.1 * np.ptp(ends))),  # with room for the labels
    )
    for position, (start, end, colour) in enumerate(bars):
        if position < len(steps):
            panel.line([position, position + 1], [end, end], _CONNECTOR_COLOUR)
        sides = np.array([position - 0.33, position + 0.33])
        panel.band(sides, np.full(2, start), np.full(2, end), colour, 1.0)
        panel.label(position, max(start, end), amounts(end - start))
    return chart([panel], height=300)
