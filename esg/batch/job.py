"""The job file. Reading it checks every case, so that nothing runs unless all can."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from esg.batch.folders import BASE, folder_names
from esg.batch.state import CaseState
from esg.batch.stresses import Stress
from esg.errors import InputError, within
from esg.formats.writing.layouts import plan_export
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Plan
from esg.formats.writing.writers import files_of
from esg.io.files import PathLike, check_space, check_writable, sha256
from esg.io.spec import Origin, Spec, read_toml
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.simulation.simulation import Simulation
from esg.simulation.staging import Staging
from esg.simulation.writer import expected_bytes
from esg.valuation.books.book import Book
from esg.valuation.intrinsic import check_measure, intrinsic_values

Step = Literal["generate", "validate", "value", "export"]
STEPS: tuple[Step, ...] = ("generate", "validate", "value", "export")
TABLE, EFFECTS, REPORT, LOG = "comparison.csv", "effects.csv", "comparison.html", "batch.log"
MAX_STRESSES = 1000


class _JobFile(Spec):
    run: str
    out: str | None = None
    book: str | None = None
    steps: tuple[Step, ...] | None = Field(default=None, min_length=1)
    export: ExportOptions | None = None
    stresses: tuple[Any, ...] = Field(default=(), max_length=MAX_STRESSES)


@dataclass(frozen=True)
class Case:
    name: str
    folder: Path
    model: Model
    book: Book | None
    stress: Stress | None


@dataclass(frozen=True)
class Job:
    file: Path
    out: Path
    run: Run
    steps: tuple[Step, ...]
    export: Plan | None
    cases: tuple[Case, ...]
    inputs: Mapping[str, str]

    @classmethod
    def read(cls, path: PathLike, out: PathLike | None = None) -> "Job":
        file = Path(path)
        tables, origin = read_toml(file), Origin(file.parent)
        origin.hashes[file.name] = sha256(file)
        with within(file):
            keys = _JobFile.parse(tables, origin)
            steps = _steps(keys)
            if out is None and keys.out is None:
                raise InputError("out is missing; name the folder for the results, or give --out")
            run_file = origin.locate(keys.run)
            book_file = origin.locate(keys.book) if keys.book and "value" in steps else None
            folder = Path(out) if out is not None else origin.place(str(keys.out))
        base = Simulation.read(run_file)
        book = Book.read(book_file) if book_file else None
        if book:
            with within(f"{file}: the step value: {run_file}"):
                check_measure(base.run)
            intrinsic_values(book, base.run, base.model)
        cases = [Case(BASE, folder / BASE, base.model, book, None)]
        with within(file):
            for number, table in enumerate(keys.stresses, 1):
                name = table.get("name") if isinstance(table, Mapping) else None
                with within(f"stress '{name}'" if name else f"stress {number}"):
                    cases.append(_case(Stress.parse(table, origin), base.run, cases))
            names = folder_names([case.name for case in cases])
            cases = [replace(case, folder=folder / names[case.name]) for case in cases]
            with within("[export]"):
                wanted = keys.export if "export" in steps else None
                plan = plan_export(wanted, base.run, base.model) if wanted else None
        inputs = Origin.merged(origin.hashes, base.inputs, book.inputs if book else {})
        job = cls(file, folder, base.run, steps, plan, tuple(cases), inputs)
        job._check_room(expected_bytes(base))
        return job

    @property
    def export_name(self) -> str:
        layout = self.export.layout if self.export else ""
        special = {"xlsx": "scenarios.xlsx", "fac": "scenarios.fac", "simbel": "scenarios-simbel"}
        return special.get(layout, f"scenarios-{layout}.csv")

    def files(self, step: Step) -> list[str]:
        """What a step writes in each case's folder, apart from the set."""
        if step == "export" and self.export:
            return [file.as_posix() for file in files_of(self.export, Path(self.export_name))]
        return {
            "validate": ["validation.html"],
            "value": ["valuation.html", "values.csv", "cash-flows.csv", "points.csv"],
        }.get(step, [])

    def _check_room(self, set_bytes: int) -> None:
        for name in (TABLE, EFFECTS, REPORT, LOG):
            check_writable(self.out / name)
        for case in self.cases:
            for name in (CaseState.FILE, *(n for step in self.steps for n in self.files(step))):
                check_writable(case.folder / name)
            if "generate" in self.steps:
                Staging(case.folder / "set").check_target(overwrite=True)
        if "generate" in self.steps:
            each = set_bytes + (self.export.expected_bytes() if self.export else 0)
            # A set that is replaced needs its room twice for a while, and one case is at a time.
            new = sum(not (case.folder / "set").exists() for case in self.cases)
            check_space(self.out, each * max(new, 1), "leave out the step generate")


def _steps(keys: _JobFile) -> tuple[Step, ...]:
    has = {"generate": True, "validate": True, "value": keys.book, "export": keys.export}
    steps = tuple(step for step in STEPS if (step in keys.steps if keys.steps else has[step]))
    for step, missing in (("value", "the key book"), ("export", "an [export] table")):
        if step in steps and not has[step]:
            raise InputError(f"the step {step} needs {missing}; add it")
    if "export" in steps and "generate" not in steps:
        raise InputError("the step export needs the step generate; add it")
    return steps


def _case(stress: Stress, run: Run, earlier: list[Case]) -> Case:
    base = earlier[0]
    if stress.name.lower() == BASE or any(case.name == stress.name for case in earlier):
        raise InputError("it would share the folder of another case of that name; rename it")
    model = stress.apply(base.model)
    Simulation(run, model)
    book = base.book.after_shock(base.model, model) if base.book else None
    return Case(stress.name, base.folder, model, book, stress)
