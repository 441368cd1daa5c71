"""Runs the steps of one case of a batch: generate, validate, value and export.

A step is kept from an earlier run if its inputs and its files are unchanged. A step that fails
costs only itself and the steps that need it, so an overnight job delivers all that it can.

A case is the base or one stress. A balanced run simulates a pool of `pool` times as many scenarios
as it needs, and keeps some of them. A `Selection` says which, and the base's serves every case.
"""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from esg.batch.effects import Effect
from esg.batch.job import BatchJob, Case, Step
from esg.batch.state import CaseState
from esg.errors import InputError, noting_warnings
from esg.formats.catalogue import export_set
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
from esg.statistics.estimates import Estimate
from esg.validation.validator import validate
from esg.valuation.sensitivities import value_with_sensitivities
from esg.valuation.stand_in import attach

Log = Callable[[str, str], None]  # takes a level, such as "INFO", and a message
Status = Literal["done", "kept", "failed", "skipped"]


@dataclass
class Outcome:
    """What became of one case. `status`, `errors` and `results` are by step."""

    case: Case
    status: dict[str, Status] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)  # as JSON holds them for a rerun
    warnings: list[str] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)  # what a stress did to the scenarios

    def values(self) -> list[tuple[str, Estimate]]:
        """Return the name and value of each product and then each sum, if the case was valued.

        They are rebuilt from the fields of `Estimate` that the step `value` recorded, so a case
        that was kept from an earlier run still gives the error of its change from the base.
        """
        return [
            (name, Estimate(value, np.array(residuals), freedom, gap))
            for name, value, residuals, freedom, gap in self.results.get("value", [])
        ]


class _Output(NamedTuple):
    """What a finished step leaves."""

    files: dict[str, str]  # the SHA-256 of each, by its path within the case's folder
    result: Any  # anything that JSON can hold


class _FailedValidation(Exception):
    """The validation ran to its end, and the scenarios did not pass."""


def base_selection(job: BatchJob, workers: Workers) -> Selection | None:
    """Return the paths that a balanced base case takes from its pool, or None without a pool.

    Every stress keeps these paths, so that its change from the base has little noise. Choosing them
    is slow, so they are noted for a rerun. With `balance_on` they depend on that book, and on every
    stress, since the book's change under each is balanced too.
    """
    if job.run.pool == 1:
        return None
    simulation = Simulation(job.run, job.base.model)
    stresses = [case.model for case in job.cases[1:]]
    attach(simulation, job.run_file.parent, stresses)
    digest = simulation.fingerprint()
    if simulation.stand_in:
        inputs = [digest, simulation.stand_in.inputs(), [model.tables() for model in stresses]]
        digest = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()
    state = CaseState(job.base.folder)
    if noted := state.result("choose", digest):
        return Selection.from_lists(noted["paths"], noted["sisters"], job.run)
    selection = simulation.choose(workers)
    assert selection is not None
    state.record("choose", digest, {}, selection.to_lists(job.run))
    return selection


def run_case(
    job: BatchJob, case: Case, selection: Selection | None, workers: Workers, log: Log
) -> Outcome:
    """Take a case through the job's steps, log a line for each, and return what became of them."""
    outcome = Outcome(case)
    state = CaseState(case.folder)
    steps = CaseSteps(job, case, selection, workers)
    for step in job.steps:
        started = time.monotonic()
        if "generate" in outcome.errors:
            outcome.status[step] = "skipped"
        else:
            try:
                outcome.status[step], record = _keep_or_do(step, steps, state)
                outcome.results[step] = record["result"]
                new_warnings = [text for text in record["warnings"] if text not in outcome.warnings]
                outcome.warnings += new_warnings
            except Exception as error:  # whatever it is, the other cases must still run
                is_expected = isinstance(error, InputError | OSError | _FailedValidation)
                outcome.status[step] = "failed"
                outcome.errors[step] = str(error) if is_expected else repr(error)
        line = (
            f"case={json.dumps(case.name)} step={step} status={outcome.status[step]} "
            f"seconds={time.monotonic() - started:.1f}"
        )
        if step in outcome.errors:
            log("ERROR", f"{line} error={json.dumps(outcome.errors[step])}")
        else:
            log("INFO", line)
    return outcome


def _keep_or_do(step: Step, steps: "CaseSteps", state: CaseState) -> tuple[Status, dict[str, Any]]:
    """Return whether a step was kept or done, and the record of its result and its warnings."""
    digest = steps.digest(step)
    record = state.result(step, digest)
    if record is not None:
        return "kept", record
    state.forget(step)
    for name in steps.job.files(step):  # files made from other inputs must not pass for this run's
        withdraw(steps.case.folder / name)
    with noting_warnings(show=False) as warnings:
        try:
            output = steps.do(step)
        finally:
            raise_unsaved()
    record = {"result": output.result, "warnings": warnings}
    state.record(step, digest, output.files, record)
    return "done", record


@dataclass
class CaseSteps:
    """The work of each step for one case. `selection` has the base's paths, for a balanced run."""

    job: BatchJob
    case: Case
    selection: Selection | None
    workers: Workers

    @cached_property
    def simulation(self) -> Simulation:
        """The job's run on this case's model."""
        return Simulation(self.job.run, self.case.model, self.job.inputs, self.selection)

    def source(self) -> Source:
        """Return the case's stored set, or its simulation if the job writes no sets."""
        if "generate" in self.job.steps:
            return ScenarioSet(self.case.set_folder)
        return self.simulation

    def digest(self, step: Step) -> str:
        """Return a hash of all that a step's output depends on."""
        inputs: list[Any] = [self.simulation.fingerprint()]
        if step == "validate":
            inputs.append("generate" in self.job.steps)  # a stored set has further tests
        elif step == "value" and self.case.book:
            # A stress moves the book's funds by its change from the base's model.
            inputs += [self.case.book.inputs, self.job.base.model.tables()]
        elif step == "export" and self.job.export:
            inputs.append(repr(self.job.export))
        return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()

    def do(self, step: Step) -> _Output:
        """Do one step, and return its files and its result."""
        actions = {
            "generate": self._generate,
            "validate": self._validate,
            "value": self._value,
            "export": self._export,
        }
        return actions[step]()

    def _hashes(self, step: Step) -> dict[str, str]:
        paths = {name: self.case.folder / name for name in self.job.files(step)}
        return {name: sha256(path) for name, path in paths.items() if path.exists()}

    def _generate(self) -> _Output:
        """Write the scenario set, going on from an interrupted run if there was one."""
        folder = self.case.set_folder
        resume = Staging(folder).can_resume(self.simulation.fingerprint())
        written = write_set(self.simulation, folder, self.workers, overwrite=True, resume=resume)
        del self.simulation  # it may hold all its paths
        files = {f"{folder.name}/{part.file}": part.sha256 for part in written.manifest.parts}
        files[f"{folder.name}/{manifest.NAME}"] = sha256(folder / manifest.NAME)
        return _Output(files, {})

    def _validate(self) -> _Output:
        """Write the validation report, and fail if the scenarios do."""
        (report,) = (self.case.folder / name for name in self.job.files("validate"))
        validation = validate(self.source(), self.workers)
        validation_report.write_report(validation, report)
        if not validation.passed:
            raise _FailedValidation(f"the scenarios failed validation; see {report}")
        return _Output(self._hashes("validate"), {})

    def _value(self) -> _Output:
        """Value the book and write its files. The result is what `Outcome.values` reads."""
        assert self.case.book is not None
        report, values, flows, points = (
            self.case.folder / name for name in self.job.files("value")
        )
        with noting_warnings() as warnings:
            valuation = value_with_sensitivities(self.case.book, self.source(), self.workers)
        valuation = replace(valuation, warnings=tuple(warnings))
        valuation_report.write_report(valuation, report)
        valuation.write_csv(values)
        valuation.write_cash_flows(flows)
        if any(product.points for product in valuation.products):
            valuation.write_points(points)
        # The residuals are kept, since they give the error of a change from the base.
        results = (*valuation.products, *valuation.sums)
        estimates = {result.name: result.estimate for result in results}
        rows = [
            [name, estimate.value, estimate.residuals.tolist(), estimate.freedom, estimate.gap]
            for name, estimate in estimates.items()
        ]
        return _Output(self._hashes("value"), rows)

    def _export(self) -> _Output:
        assert self.job.export is not None
        out = self.case.folder / self.job.export_name
        export_set(ScenarioSet(self.case.set_folder), self.job.export, out, self.workers)
        return _Output(self._hashes("export"), {})
