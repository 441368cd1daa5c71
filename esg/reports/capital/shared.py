"""What both capital reports have: amounts in one rounding, the balance sheet, and a waterfall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np

from esg.capital.result import Capital
from esg.reports.parts import figures, svg
from esg.reports.parts.page import COLOURS, Page
from esg.reports.parts.svg_axes import Axis

BLUE, ORANGE, GREEN, RED, _, GREY = COLOURS[:6]
_LONGEST_NAME = 22


@dataclass(frozen=True)
class Amounts:
    """The capital has four digits, and all else the same decimals."""

    places: int

    @classmethod
    def of(cls, found: Capital) -> "Amounts":
        gross = sum(abs(one.value) for one in found.valuation.products)
        size = max(abs(found.scr), 1e-4 * gross) or 100.0
        return cls(min(max(3 - math.floor(math.log10(size)), 0), 12))

    def __call__(self, value: float) -> str:
        return figures.number(value, self.places).replace("-", "−")


def percent(share: float, places: int = 0) -> str:
    return f"{share:z.{places}%}".replace("-", "−")


def add_balance_sheet(page: Page, found: Capital, amounts: Amounts) -> None:
    page.heading("The balance sheet today")
    sheet, rows = found.valuation, []
    for side, name, total in (
        ("asset", "Assets", sheet.assets),
        ("liability", "Liabilities", sheet.total),
    ):
        own = [one for one in sheet.products if one.side == side]
        for k, one in enumerate(own):
            last = amounts(total.value) if k == len(own) - 1 else ""
            error = amounts(one.standard_error) if one.standard_error else "exact"
            rows.append(["" if k else name, one.name, amounts(one.value), last, error])
    funds = map(amounts, (found.own_funds, sheet.own_funds.standard_error))
    rows.append(["Own funds", "", "", *funds])
    page.table(["", "", "Value", "Total", "Standard error"], rows, left=2, total=True)
    for note in found.notes:
        page.text(note)


def label(panel: svg.Panel, x: float, y: float, text: str, style: str = "") -> None:
    """Text just above a point."""
    style = style or 'text-anchor="middle"'
    panel.marks.append(
        lambda h, v: (
            f'<text x="{h(x):.1f}" y="{v(y) - 6:.1f}" font-size="13" {style}>{escape(text)}</text>'
        )
    )


def waterfall(steps: Sequence[tuple[str, float]], total: str, amounts: Amounts) -> str:
    """Each bar starts where the one before it ends, and the last is their sum."""
    names = [name for name, _ in steps] + [total]
    short = [x if len(x) <= _LONGEST_NAME else x[: _LONGEST_NAME - 1] + "…" for x in names]
    ends = np.cumsum([0.0, *(size for _, size in steps)])
    bars = [(start, end, BLUE if end >= start else GREEN) for start, end in pairwise(ends)]
    limits = ends.min(), ends.max() + 0.1 * np.ptp(ends)
    panel = svg.Panel(x=Axis(names=short), y=Axis(limits=limits))
    for k, (start, end, colour) in enumerate([*bars, (0.0, ends[-1], ORANGE)]):
        if k < len(bars):
            panel.line([k, k + 1], [end, end], "#c3cad2")
        sides = np.array([k - 0.33, k + 0.33])
        panel.band(sides, np.full(2, start), np.full(2, end), colour, 1.0)
        label(panel, k, max(start, end), amounts(end - start))
    return svg.chart([panel], height=300)
