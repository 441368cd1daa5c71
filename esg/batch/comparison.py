"""What a job ends with: each case's values, their change from the base, and its effects."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from esg.batch.effects import Effect, spread_term
from esg.batch.job import Job
from esg.batch.measures import MOST_SCENARIOS
from esg.batch.runner import Outcome
from esg.io.csv_output import write_csv
from esg.reports.parts.figures import with_error
from esg.reports.parts.inputs import add_files, add_scenario_inputs, describe
from esg.reports.parts.page import Page
from esg.reports.valuation_charts import changes_chart
from esg.valuation.estimator import Estimate

_FIGURES = ["value", "standard_error", "change", "change_standard_error"]
_FIGURES += ["change_lower_95", "change_upper_95"]
_EFFECTS = (
    "Each figure is a change from the base, measured on the first {count:,} scenarios. Spreads, "
    "rates and levels are means, and rates are annually compounded. A volatility is the standard "
    "deviation, at that date, of the rate or of the logarithm of the index."
)


class Row(NamedTuple):
    product: str
    value: Estimate
    change: Estimate | None  # None for the base, and where the base has no value

    def figures(self) -> dict[str, float | None]:
        numbers = [self.value.value, self.value.standard_error]
        if self.change:
            numbers += [self.change.value, self.change.standard_error, *self.change.interval]
        return dict.fromkeys(_FIGURES) | dict(zip(_FIGURES, numbers, strict=False))

    def cells(self) -> list[str]:
        change = with_error(self.change, self.value.value) if self.change else ""
        return [with_error(self.value), change]


def _estimates(outcome: Outcome) -> list[tuple[str, Estimate]]:
    return [
        (name, Estimate(value, np.array(residuals), *rest))
        for name, value, residuals, *rest in outcome.results.get("value", [])
    ]


def _is_at_another_term(effect: Effect, outcome: Outcome) -> bool:
    assert outcome.case.stress is not None
    is_spread = effect.measure.kind == "spread"
    return is_spread and effect.measure.term != spread_term(outcome.case.stress)


@dataclass(frozen=True)
class Comparison:
    job: Job
    outcomes: list[Outcome]

    @property
    def passed(self) -> bool:
        return not any(outcome.errors for outcome in self.outcomes)

    def rows(self, outcome: Outcome) -> list[Row]:
        """Each product, and last the sums; none if the case was not valued."""
        base = [] if outcome is self.outcomes[0] else _estimates(self.outcomes[0])
        return [
            Row(name, value, value - base[i][1] if base else None)
            for i, (name, value) in enumerate(_estimates(outcome))
        ]

    @property
    def _sums(self) -> dict[str, tuple[str, str]]:
        """The last rows by their keys in JSON, with the titles of a value and of its change."""
        book = self.job.cases[0].book
        if not book or not book.has_assets:
            return {"total": ("Value", "Change from base")}
        titles = {"total": "Liabilities", "assets": "Assets", "own_funds": "Own funds"}
        return {key: (title, "Change") for key, title in titles.items()}

    def table(self) -> tuple[list[str], list[list[str]]]:
        """One line for each case, with the sums of the book."""
        titles = [x for pair in self._sums.values() for x in pair if "value" in self.job.steps]
        lines = []
        for outcome in self.outcomes:
            figures = [x for row in self.rows(outcome)[-len(self._sums) :] for x in row.cells()]
            figures = figures or [""] * len(titles)
            lines.append([outcome.case.name, *outcome.status.values(), *figures])
        return ["Case", *self.job.steps, *titles], lines

    def effects_table(self, other_terms: bool = False) -> tuple[list[str], list[list[str]]]:
        """Return a line for each quantity that a stress moved, with a column for each date.

        Spreads are those at the stress's own term, or with `other_terms`, only the remaining ones.
        """
        times: tuple[float, ...] = ()
        lines = []
        for outcome in self.outcomes:
            for effect in outcome.effects:
                if _is_at_another_term(effect, outcome) == other_terms:
                    cells = map(effect.shown, (effect.asked, *effect.changes))
                    lines.append([outcome.case.name, effect.label, *cells])
                    times = effect.times
        dates = [f"Year {time:g}" if time else "Today" for time in times]
        return ["Stress", "Change in", "Asked", *dates], lines

    def to_json(self) -> dict[str, Any]:
        count = len(self._sums)
        cases = []
        for outcome in self.outcomes:
            rows = [{"name": row.product, **row.figures()} for row in self.rows(outcome)]
            cases.append(
                {
                    "name": outcome.case.name,
                    "folder": str(outcome.case.folder),
                    "steps": outcome.status,
                    "errors": outcome.errors,
                    "warnings": outcome.warnings,
                    "effects": [effect.to_json() for effect in outcome.effects],
                    "products": rows[:-count],
                    **dict.fromkeys(self._sums),
                    **dict(zip(self._sums, rows[-count:], strict=False)),
                }
            )
        return {"passed": self.passed, "cases": cases}

    def write_csv(self, path: Path) -> None:
        lines: list[list[Any]] = []
        for outcome in self.outcomes:
            start = [outcome.case.name, "failed" if outcome.errors else "ok"]
            rows = [[*start, row.product, *row.figures().values()] for row in self.rows(outcome)]
            lines += rows or [start + [None] * (1 + len(_FIGURES))]
        write_csv(path, ["case", "status", "product", *_FIGURES], lines)

    def write_effects(self, path: Path) -> None:
        lines = []
        for outcome in self.outcomes:
            for effect in outcome.effects:
                measure = effect.measure
                start = [outcome.case.name, measure.kind, measure.subject, measure.term]
                for time, change in zip(effect.times, effect.changes, strict=True):
                    lines.append([*start, effect.asked, time, change])
        write_csv(path, ["case", "quantity", "of", "term", "asked", "time", "change"], lines)

    def write_report(self, path: Path) -> None:
        job, failed = self.job, [i for i, outcome in enumerate(self.outcomes) if outcome.errors]
        page = Page(
            "Base case and stresses",
            f"{job.file.name}: {len(job.cases)} cases, each on the same {job.run.scenarios:,} "
            f"scenarios' random numbers, seed {job.run.seed}",
        )
        for outcome in self.outcomes:
            for step, error in outcome.errors.items():
                page.banner(f"{outcome.case.name}, {step}: {error}", "bad")
        if self.passed:
            page.banner("Every step of every case succeeded.", "good")
        header, lines = self.table()
        cut = 1 + len(job.steps)  # a balance sheet is too wide to stand beside the steps
        for part in (slice(1, cut), slice(cut, None)) if len(self._sums) > 1 else (slice(1, None),):
            page.table(
                [header[0], *header[part]], [[x[0], *x[part]] for x in lines], flagged=failed
            )
        page.text(
            "Figures are ± one standard error. A step that is kept was done by an earlier run on "
            "the same inputs. Each case's folder has its own reports."
        )
        for warning in dict.fromkeys(w for outcome in self.outcomes for w in outcome.warnings):
            page.banner(warning, "warn")
        self._add_changes(page)
        self._add_effects(page)
        page.heading("Inputs")
        page.facts({c.name: describe(c.stress, ("name",)) for c in job.cases if c.stress})
        add_scenario_inputs(page, job.run, job.cases[0].model)
        add_files(page, job.inputs)
        page.write(path)

    def _add_effects(self, page: Page) -> None:
        header, lines = self.effects_table()
        if not lines:
            return
        page.heading("What the stresses did")
        page.text(_EFFECTS.format(count=min(self.job.run.scenarios, MOST_SCENARIOS)))
        page.table(header, lines, left=2)
        header, lines = self.effects_table(other_terms=True)
        if lines:
            page.table(header, lines, left=2, folded="Spreads at other terms")

    def _add_changes(self, page: Page) -> None:
        by_case = {outcome.case.name: self.rows(outcome) for outcome in self.outcomes}
        changes = {
            name: rows[-1].change for name, rows in by_case.items() if rows and rows[-1].change
        }
        if changes:
            what = "own funds" if "own_funds" in self._sums else "the book's value"
            caption = f"The change in {what} from the base, with 95% intervals."
            page.chart(changes_chart(changes, rise_is_good="own_funds" in self._sums), caption)
        lines = [
            [name, row.product, *row.cells()]
            for name, rows in by_case.items()
            for row in rows[: -len(self._sums)]
        ]
        if lines:
            page.heading("By product")
            page.table(["Case", "Product", "Value", "Change from base"], lines, left=2)
