"""Sets each stress's scenarios and export against the base's, once its steps have run.

The statistics are noted beside each case's steps, so a rerun repeats its warnings at little cost.

The review catches a stress that does not do what its author meant: one whose effect on the
scenarios is far from what its keys ask, or one that the exported variables do not show.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from esg.batch.effects import Statistics, doubts, effects_of, moved_by
from esg.batch.job import BatchJob, Case
from esg.batch.measures import MOST_SCENARIOS, Measure, measure, shown_dates
from esg.batch.runner import CaseSteps, Outcome
from esg.batch.state import CaseState
from esg.errors import InputError, noting_warnings
from esg.formats.writing.plan import ExportPlan
from esg.formats.writing.values import same_export
from esg.models.names import qualified, split
from esg.scenarios.selection import Selection
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.variables import Variable
from esg.scenarios.workers import Workers

# The exported variables that are in money. Every other index starts at 1, or is a return.
_LEVELS = ("price", "total_return")


class Review:
    """The comparison of a job's stresses with its base, whose steps have run."""

    def __init__(
        self, job: BatchJob, base: Outcome, selection: Selection | None, workers: Workers
    ) -> None:
        self._job = job
        self._base = base
        self._selection = selection
        self._workers = workers
        self._base_statistics: Statistics | None = None

    def add_to(self, outcome: Outcome) -> None:
        """Give a stress's outcome its effects, and the warnings about them and its export."""
        if "generate" in outcome.errors or "generate" in self._base.errors:
            return
        steps = self._steps(outcome.case)
        try:
            with noting_warnings(show=False):  # the steps have given these already
                self._add_effects(outcome, steps)
                if self._job.export and "export" not in outcome.errors:
                    outcome.warnings += self._export_doubts(self._job.export, steps)
        except (InputError, OSError) as error:  # the steps' own results stand
            name = outcome.case.name
            outcome.warnings.append(f"stress '{name}' could not be compared with the base: {error}")

    def _steps(self, case: Case) -> CaseSteps:
        """Return a case's steps anew. They are not kept, as a simulation may hold all its paths."""
        return CaseSteps(self._job, case, self._selection, self._workers)

    def _add_effects(self, outcome: Outcome, steps: CaseSteps) -> None:
        """Measure what a stress did to the scenarios, and warn where that is not what it asked."""
        job, base = self._job, self._base.case.model
        moved = moved_by(outcome.case, base)
        if moved:
            if self._base_statistics is None:  # the base is measured once, for all the stresses
                wanted = dict.fromkeys(key for case in job.cases for key in moved_by(case, base))
                self._base_statistics = self._statistics(self._steps(self._base.case), list(wanted))
            times = job.run.times[shown_dates(job.run)].tolist()
            stressed = self._statistics(steps, list(moved))
            outcome.effects = effects_of(moved, times, self._base_statistics, stressed)
        outcome.warnings += doubts(outcome.case, base, job.run, outcome.effects)

    def _statistics(self, steps: CaseSteps, measures: Sequence[Measure]) -> Statistics:
        """Return each statistic of a case's scenarios at the shown dates."""
        inputs = (steps.digest("generate"), measures, shown_dates(self._job.run), MOST_SCENARIOS)
        values = _cached(
            steps.case, "measure", inputs, lambda: measure(steps.source(), measures, self._workers)
        )
        return dict(zip(measures, values, strict=True))

    def _export_doubts(self, plan: ExportPlan, steps: CaseSteps) -> list[str]:
        """Return a warning if a stress is missing from its export, in whole or in part."""
        case, base = steps.case, self._steps(self._base.case)
        is_same = _cached(
            case,
            "compare",
            (base.digest("export"), steps.digest("export")),
            lambda: same_export(
                ScenarioSet(base.case.set_folder), ScenarioSet(case.set_folder), plan
            ),
        )
        rebased = _rebased(case, base.case, plan)
        if rebased:
            wanted = " and ".join(_level_variable(name) for name in rebased)
            hint = "apply the shock to the market values in the model that reads the export"
            if plan.layout != "simbel" and not plan.options.template:
                hint += f", or list {wanted} among the variables of [export]"
            reason = (
                f"it has {', '.join(rebased)} only as returns or as an index from a fixed start, "
                f"which a change of the spot leaves as they were; {hint}"
            )
        else:
            reason = (
                "none of its variables, at its dates, depends on what the stress changes; export "
                "one that does, or apply the stress in the model that reads the export"
            )
        export = f"the {plan.layout} export of stress '{case.name}'"
        if is_same:
            return [f"{export} equals the base's: {reason}"]
        if rebased:
            return [f"{export} lacks a part of the stress: {reason}"]
        return []


def _cached(case: Case, name: str, inputs: object, compute: Callable[[], Any]) -> Any:
    """Return what an earlier run noted for the same inputs, or compute and note it."""
    state = CaseState(case.folder)
    digest = hashlib.sha256(repr(inputs).encode()).hexdigest()
    result = state.result(name, digest)
    if result is None:
        result = compute()
        state.record(name, digest, {}, result)
    return result


def _rebased(case: Case, base: Case, plan: ExportPlan) -> list[str]:
    """Return the indices with a stressed spot that the export has, but never in money."""
    exported, in_money = set(), set()
    for variable in (item.variable for item in plan.items):
        if variable.is_asset:
            exported.add(variable.subject)
        if variable.kind in _LEVELS:
            in_money.add(variable.subject)
        if variable.kind == "home_index":
            exported.add(qualified(base.model.currency_of(variable.subject), "fx"))
        if variable.kind == "fx_return":
            exported.add(qualified(variable.economy, "fx"))
        if variable.kind == "fx":
            in_money.add(qualified(variable.economy, "fx"))
    stressed = case.model.indices()
    return [
        name
        for name, index in base.model.indices().items()
        if name in exported - in_money and stressed.get(name, index).spot != index.spot
    ]


def _level_variable(name: str) -> str:
    """Return the export variable that shows an asset or an exchange rate in money."""
    currency, _ = split(name)
    if currency:
        return Variable("fx", economy=currency).name
    return Variable("total_return", name).name
