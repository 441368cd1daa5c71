"""Runs a job's cases in turn. A step that fails costs only itself and what needs it."""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from esg.batch.effects import Effect
from esg.batch.job import Case, Job, Step
from esg.batch.state import CaseState
from esg.errors import InputError, noting_warnings
from esg.formats.writing.writers import export_set
from esg.io.files import raise_unsaved, sha256, withdraw
from esg.reports import valuation as valuation_report
from esg.reports.validation import report as validation_report
from esg.scenarios.selection import Selection
from esg.scenarios.source import Source
from esg.scenarios.store import manifest
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.simulation.staging import Staging
from esg.simulation.writer import write_set
from esg.validation.validator import validate
from esg.valuation.sensitivities import value_with_sensitivities

Log = Callable[[str, str], None]  # level, message
Done = tuple[dict[str, str], Any]  # the step's files with their hashes, and its result


@dataclass
class Outcome:
    case: Case
    status: dict[str, str] = field(default_factory=dict)  # step → done, kept, failed or skipped
    errors: dict[str, str] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)  # what a stress did to the scenarios


class _Failed(Exception):
    """The step ran to its end, and the answer is no."""


def base_paths(job: Job, workers: Workers) -> Selection | None:
    """Those of a balanced base case, which every stress keeps. They are noted for a rerun."""
    run, base = job.run, job.cases[0]
    if run.pool == 1:
        return None
    simulation, state = Simulation(run, base.model), CaseState(base.folder)
    if noted := state.result("choose", simulation.fingerprint()):
        return Selection.from_lists(**noted, run=run)
    selection = simulation.choose(workers)
    assert selection is not None
    state.record("choose", simulation.fingerprint(), {}, selection.to_lists(run))
    return selection


def run_case(
    job: Job, case: Case, selection: Selection | None, workers: Workers, log: Log
) -> Outcome:
    outcome, state = Outcome(case), CaseState(case.folder)
    steps = CaseSteps(job, case, selection, workers)
    for step in job.steps:
        label, started = f"case={json.dumps(case.name)} step={step}", time.monotonic()
        if "generate" in outcome.errors:
            outcome.status[step] = "skipped"
        else:
            try:
                outcome.status[step], kept = _attempt(step, steps, state)
                outcome.results[step] = kept["result"]
                outcome.warnings += [w for w in kept["warnings"] if w not in outcome.warnings]
            except Exception as error:  # whatever it is, the other cases must still run
                expected = isinstance(error, InputError | OSError | _Failed)
                outcome.status[step] = "failed"
                outcome.errors[step] = str(error) if expected else repr(error)
        reason = f" error={json.dumps(outcome.errors[step])}" if step in outcome.errors else ""
        ending = f"status={outcome.status[step]} seconds={time.monotonic() - started:.1f}"
        log("ERROR" if reason else "INFO", f"{label} {ending}{reason}")
    return outcome


def _attempt(step: Step, steps: "CaseSteps", state: CaseState) -> tuple[str, dict[str, Any]]:
    digest = steps.digest(step)
    if (kept := state.result(step, digest)) is not None:
        return "kept", kept
    state.forget(step)
    for name in steps.job.files(step):  # those of other inputs must not pass for this run's
        withdraw(steps.case.folder / name)
    with noting_warnings(show=False) as noted:
        try:
            files, result = getattr(steps, step)()
        finally:
            raise_unsaved()
    kept = {"result": result, "warnings": noted}
    state.record(step, digest, files, kept)
    return "done", kept


class CaseSteps:
    """The steps of one case, each as a method of its name."""

    def __init__(self, job: Job, case: Case, selection: Selection | None, workers: Workers) -> None:
        self.job, self.case, self.selection, self.workers = job, case, selection, workers
        self.set = case.folder / "set"

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(self.job.run, self.case.model, self.job.inputs, self.selection)

    def source(self) -> Source:
        return ScenarioSet(self.set) if "generate" in self.job.steps else self.simulation

    def digest(self, step: Step) -> str:
        inputs: list[Any] = [self.simulation.fingerprint()]
        if step == "validate":
            inputs.append("generate" in self.job.steps)
        elif step == "value" and self.case.book:
            inputs += [self.case.book.inputs, self.job.cases[0].model.tables()]
        elif step == "export" and self.job.export:
            inputs.append(repr(self.job.export))
        return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()

    def _hashes(self, step: Step) -> dict[str, str]:
        paths = {name: self.case.folder / name for name in self.job.files(step)}
        return {name: sha256(path) for name, path in paths.items() if path.exists()}

    def generate(self) -> Done:
        resume = Staging(self.set).can_resume(self.simulation.fingerprint())
        written = write_set(self.simulation, self.set, self.workers, overwrite=True, resume=resume)
        files = {f"set/{part.file}": part.sha256 for part in written.manifest.parts}
        del self.simulation  # it may hold all its paths
        return files | {f"set/{manifest.NAME}": sha256(self.set / manifest.NAME)}, {}

    def validate(self) -> Done:
        report = self.case.folder / "validation.html"
        validation = validate(self.source(), self.workers)
        validation_report.write_report(validation, report)
        if not validation.passed:
            raise _Failed(f"the scenarios failed validation; see {report}")
        return self._hashes("validate"), {}

    def value(self) -> Done:
        assert self.case.book is not None
        report, values, flows, points = (
            self.case.folder / name for name in self.job.files("value")
        )
        with noting_warnings() as noted:
            valuation = value_with_sensitivities(self.case.book, self.source(), self.workers)
        valuation = replace(valuation, warnings=tuple(noted))
        valuation_report.write_report(valuation, report)
        valuation.write_csv(values)
        valuation.write_cash_flows(flows)
        if any(product.points for product in valuation.products):
            valuation.write_points(points)
        found = {one.name: one.estimate for one in (*valuation.products, *valuation.sums)}
        estimates = [
            [name, one.value, one.residuals.tolist(), one.freedom, one.gap]
            for name, one in found.items()
        ]
        return self._hashes("value"), estimates

    def export(self) -> Done:
        assert self.job.export is not None
        out = self.case.folder / self.job.export_name
        export_set(ScenarioSet(self.set), self.job.export, out, self.workers)
        return self._hashes("export"), {}
