"""The result of a batch: each case's values, their change from the base, and a stress's effects.

All cases share their random numbers, so a change from the base has a standard error of its own,
far smaller than that of either value. This module gives the result as tables, JSON and CSV files.

A book's "sums" are its total, and for a book with assets also the assets and the own funds. They
follow the products in each case's values.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from esg import display
from esg.batch.effects import Effect, spread_term
from esg.batch.job import REPORT, BatchJob
from esg.batch.runner import Outcome
from esg.io.csv_output import write_csv
from esg.options.keywords import public
from esg.reports.parts.numbers import with_error
from esg.reports.parts.table import Table
from esg.statistics.estimates import Estimate
from esg.valuation.notices import notes

_FIGURES = [
    "value",
    "standard_error",
    "change",
    "change_standard_error",
    "change_lower_95",
    "change_upper_95",
]
_COLUMNS = ["case", "status", "product", *_FIGURES]


class Row(NamedTuple):
    """The value of a product or a sum in one case, and its change from the base."""

    product: str
    value: Estimate
    change: Estimate | None  # None for the base, and where the base has no value

    def figures(self) -> dict[str, float | None]:
        """Return the figures by their names in JSON and CSV, with None for an unknown change."""
        change: list[float | None] = [None] * 4
        if self.change:
            change = [self.change.value, self.change.standard_error, *self.change.interval]
        figures = [self.value.value, self.value.standard_error, *change]
        return dict(zip(_FIGURES, figures, strict=True))

    def cells(self) -> list[str]:
        """Return the value and the change as text, each with its standard error."""
        change = with_error(self.change, self.value.value) if self.change else ""
        return [with_error(self.value), change]


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcomes of a batch's cases, of which the base's is the first."""

    job: BatchJob
    outcomes: list[Outcome]

    def __repr__(self) -> str:
        failed = sum(bool(outcome.errors) for outcome in self.outcomes)
        return f"<Comparison of {len(self.outcomes)} cases, of which {failed} failed>"

    def _repr_html_(self) -> str:
        return display.html("comparison", self)

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw each stress's change in own funds, or in the book's value, with its 95% interval.

        Args:
            ax: Axes to draw on, which are then returned in place of a new figure.
        """
        return display.plot("comparison", self, ax)

    def to_pandas(self) -> "display.DataFrame":
        """Return each value and its change from the base, by case and product."""
        return display.frame(self._lines(), ["case", "product"], _COLUMNS)

    @property
    def passed(self) -> bool:
        """Whether every step of every case succeeded."""
        return not any(outcome.errors for outcome in self.outcomes)

    @property
    def report(self) -> Path:
        """The file of the batch's HTML report."""
        return self.job.out / REPORT

    @property
    def warnings(self) -> list[str]:
        """The warnings of all cases, each once, in the order in which they first arose."""
        return list(dict.fromkeys(text for outcome in self.outcomes for text in outcome.warnings))

    @property
    def notes(self) -> list[str]:
        """The sentences on how the book was read, as `esg value` prints them."""
        base = self.job.base
        return notes(base.book, base.model) if base.book else []

    @property
    def is_balance_sheet(self) -> bool:
        """Whether the job values a book that has assets, and so has own funds."""
        book = self.job.base.book
        return book is not None and book.has_assets

    @property
    def _sums(self) -> dict[str, tuple[str, str]]:
        """The book's sums by their keys in JSON, with the titles of a value and of its change."""
        if not self.is_balance_sheet:
            return {"total": ("Value", "Change from base")}
        titles = {"total": "Liabilities", "assets": "Assets", "own_funds": "Own funds"}
        return {key: (title, "Change") for key, title in titles.items()}

    def rows(self, outcome: Outcome) -> list[Row]:
        """Return a row for each of a case's products and then its sums, if the case was valued."""
        base = self.outcomes[0]
        base_values = [] if outcome is base else base.values()
        rows = []
        for position, (name, value) in enumerate(outcome.values()):
            change = value - base_values[position][1] if base_values else None
            rows.append(Row(name, value, change))
        return rows

    def products_and_sums(self, outcome: Outcome) -> tuple[list[Row], list[Row]]:
        """Return the rows of a case's products, and those of its sums."""
        rows, sums = self.rows(outcome), len(self._sums)
        return rows[:-sums], rows[-sums:]

    def headline_changes(self) -> dict[str, Estimate]:
        """Return the change in the book's last sum under each stress that was valued."""
        changes = {}
        for outcome in self.outcomes:
            _, sums = self.products_and_sums(outcome)
            if sums and sums[-1].change:
                changes[outcome.case.name] = sums[-1].change
        return changes

    def table(self) -> Table:
        """Return a row for each case, with the status of its steps and the sums of the book."""
        titles = []
        if "value" in self.job.steps:
            titles = [title for pair in self._sums.values() for title in pair]
        rows = []
        for outcome in self.outcomes:
            _, sums = self.products_and_sums(outcome)
            cells = [cell for row in sums for cell in row.cells()] or [""] * len(titles)
            rows.append([outcome.case.name, *outcome.status.values(), *cells])
        steps = [f"Step: {step}" for step in self.job.steps]
        return Table(["Case", *steps, *titles], rows)

    def stress_table(self, other_terms: bool = False) -> Table:
        """Return a row for each quantity that a stress moved, with a column for each date.

        Spreads are those at the stress's own term, or with `other_terms`, only the remaining ones.
        """
        times: tuple[float, ...] = ()
        rows = []
        for outcome in self.outcomes:
            for effect in outcome.effects:
                if _is_at_another_term(effect, outcome) == other_terms:
                    cells = map(effect.shown, (effect.asked, *effect.changes))
                    rows.append([outcome.case.name, effect.label, *cells])
                    times = effect.times
        dates = [f"Year {time:g}" if time else "Today" for time in times]
        return Table(["Stress", "Change in", "Asked", *dates], rows, left=2)

    def to_json(self) -> dict[str, Any]:
        """Return what `esg batch --json` prints."""
        cases = [self._case_json(outcome) for outcome in self.outcomes]
        return {"passed": self.passed, "cases": cases}

    def _case_json(self, outcome: Outcome) -> dict[str, Any]:
        """Return one case of the JSON. Its sums are None if it was not valued."""
        products, sums = self.products_and_sums(outcome)
        case: dict[str, Any] = {
            "name": outcome.case.name,
            "folder": str(outcome.case.folder),
            "steps": outcome.status,
            "errors": outcome.errors,
            "warnings": outcome.warnings,
            "effects": [effect.to_json() for effect in outcome.effects],
            "products": [{"name": row.product, **row.figures()} for row in products],
            **dict.fromkeys(self._sums),
        }
        for key, row in zip(self._sums, sums, strict=False):
            case[key] = {"name": row.product, **row.figures()}
        return case

    def write_csv(self, path: Path) -> None:
        """Write the values and their changes as a CSV file."""
        write_csv(path, _COLUMNS, self._lines())

    def _lines(self) -> list[list[Any]]:
        """Return a line for each product and sum of each case, or one for a case without values."""
        lines: list[list[Any]] = []
        for outcome in self.outcomes:
            case = [outcome.case.name, "failed" if outcome.errors else "ok"]
            products, sums = self.products_and_sums(outcome)
            for row in products + sums:
                lines.append([*case, row.product, *row.figures().values()])
            if not sums:
                lines.append([*case, None, *[None] * len(_FIGURES)])
        return lines

    def write_effects(self, path: Path) -> None:
        """Write a line for each effect of each stress at each date."""
        lines = []
        for outcome in self.outcomes:
            for effect in outcome.effects:
                measure = effect.measure
                quantity = [outcome.case.name, measure.kind, measure.subject, measure.term]
                for time, change in zip(effect.times, effect.changes, strict=True):
                    lines.append([*quantity, effect.asked, time, change])
        write_csv(path, ["case", "quantity", "of", "term", "asked", "time", "change"], lines)


def _is_at_another_term(effect: Effect, outcome: Outcome) -> bool:
    """Return whether an effect is on a spread at a term other than the one its stress names."""
    assert outcome.case.stress is not None
    is_spread = effect.measure.kind == "spread"
    return is_spread and effect.measure.term != spread_term(outcome.case.stress)
