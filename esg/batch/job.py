"""A batch job: a base case, its stresses, and the steps that each of them goes through.

Reading the job file builds every stressed model and checks every output path, so that nothing runs
unless all of it can. `docs/how-to/batch.md` has an example.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from esg.batch.folders import BASE, folder_names
from esg.batch.state import CaseState
from esg.batch.stresses import Stress
from esg.errors import InputError, warn, within
from esg.formats.catalogue import files_of, plan_export
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import ExportPlan
from esg.io.files import PathLike, check_space, check_writable
from esg.io.spec import Origin, Spec
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.simulation.simulation import Simulation
from esg.simulation.staging import Staging
from esg.simulation.writer import expected_bytes
from esg.valuation.books.book import Book
from esg.valuation.intrinsic import check_measure, intrinsic_values
from esg.valuation.job_file import JobFile, lock_folder

Step = Literal["generate", "validate", "value", "export"]
STEPS: tuple[Step, ...] = ("generate", "validate", "value", "export")
TABLE, EFFECTS, REPORT, LOG = "comparison.csv", "effects.csv", "comparison.html", "batch.log"
MAX_STRESSES = 1000

_EXPORT_NAMES = {"xlsx": "scenarios.xlsx", "fac": "scenarios.fac", "simbel": "scenarios-simbel"}


class _BatchKeys(Spec):
    """The keys of a batch's job file. Stresses are parsed later, so that an error can name one."""

    run: str = Field(description="The run file.")
    out: str | None = Field(
        default=None, description="The folder for the results. `--out` replaces it."
    )
    book: str | None = Field(default=None, description="The book file to value.")
    steps: tuple[Step, ...] | None = Field(
        default=None,
        min_length=1,
        description="What is done for each case. [default: all that the job has inputs for]",
    )
    export: ExportOptions | None = Field(
        default=None,
        description="The layout and options of the export, which needs the step `generate`.",
    )
    stresses: tuple[Any, ...] = Field(
        default=(),
        max_length=MAX_STRESSES,
        description="The cases that are compared with the base case.",
    )


@dataclass(frozen=True)
class Case:
    """The base or one stress, with the model and the book as they stand after that stress."""

    name: str
    folder: Path
    model: Model
    book: Book | None  # None if the job values nothing
    stress: Stress | None  # None for the base

    @property
    def set_folder(self) -> Path:
        """The folder of the case's scenario set."""
        return self.folder / "set"


@dataclass(frozen=True)
class BatchJob:
    """A batch that has been checked and is ready to run."""

    file: Path
    out: Path
    run_file: Path
    run: Run
    steps: tuple[Step, ...]
    export: ExportPlan | None
    cases: tuple[Case, ...]  # the base comes first
    inputs: Mapping[str, str]  # the SHA-256 of each file that was read, by name

    @classmethod
    def read(cls, path: PathLike, out: PathLike | None = None) -> "BatchJob":
        """Read and check a job file. `out` replaces the job's own folder for the results."""
        file = JobFile.read(path)
        with within(file.path):
            keys = _BatchKeys.parse(file.tables, file.origin)
            steps = _steps(keys)
        folder = file.output_folder(keys.out, out)
        book_path = keys.book if "value" in steps else None
        run_file, simulation, book = file.run_and_book(keys.run, book_path, list_paths=True)
        run, model = simulation.run, simulation.model
        if book:
            with within(f"{file.path}: the step value: {run_file}"):
                check_measure(run)
            intrinsic_values(book, run, model)  # this refuses a book that the run cannot value
        base = Case(BASE, folder / BASE, model, book, stress=None)
        export = None
        with within(file.path):
            cases = _cases(base, keys.stresses, run, file.origin)
            if keys.export and "export" in steps:
                with within("[export]"):
                    export = plan_export(keys.export, run, model)
                for convention in export.conventions:  # a batch has no summary of its exports
                    warn(f"[export]: as in the template, {convention}")
        inputs = file.hashes(simulation, book)
        job = cls(file.path, folder, run_file, run, steps, export, cases, inputs)
        job._check_outputs(expected_bytes(simulation))
        return job

    @property
    def base(self) -> Case:
        """The case without a stress."""
        return self.cases[0]

    @property
    def export_name(self) -> str:
        """The name of the export's file or folder, within each case's folder."""
        if self.export and self.export.described:
            return "scenarios" + self.export.described.suffix
        layout = self.export.layout if self.export else ""
        return _EXPORT_NAMES.get(layout, f"scenarios-{layout}.csv")

    def files(self, step: Step) -> list[str]:
        """Return the files that a step writes in each case's folder, apart from the set."""
        if step == "validate":
            return ["validation.html"]
        if step == "value":
            return ["valuation.html", "values.csv", "cash-flows.csv", "points.csv"]
        if step == "export" and self.export:
            return [file.as_posix() for file in files_of(self.export, Path(self.export_name))]
        return []

    def lock(self) -> AbstractContextManager[None]:
        """Return the lock that keeps a second batch out of this job's folder."""
        return lock_folder(self.out, "batch", "wait for it")

    def _check_outputs(self, set_bytes: int) -> None:
        """Refuse a job that could not write one of its files, or would fill the disk."""
        for name in (TABLE, EFFECTS, REPORT, LOG):
            check_writable(self.out / name)
        case_files = [CaseState.FILE, *(name for step in self.steps for name in self.files(step))]
        for case in self.cases:
            for name in case_files:
                check_writable(case.folder / name)
            if "generate" in self.steps:
                Staging(case.set_folder).check_target(overwrite=True)
        if "generate" in self.steps:
            case_bytes = set_bytes + (self.export.expected_bytes() if self.export else 0)
            # A set that is replaced needs its room twice for a while, but only one at a time.
            new_sets = sum(not case.set_folder.exists() for case in self.cases)
            check_space(self.out, case_bytes * max(new_sets, 1), "leave out the step generate")


def _steps(keys: _BatchKeys) -> tuple[Step, ...]:
    """Return the steps in the order that they run. By default they are all that have inputs."""
    has_input = {"generate": True, "validate": True, "value": keys.book, "export": keys.export}
    wanted = keys.steps or [step for step in STEPS if has_input[step]]
    for step, needed in (("value", "the key book"), ("export", "an [export] table")):
        if step in wanted and not has_input[step]:
            raise InputError(f"the step {step} needs {needed}; add it")
    if "export" in wanted and "generate" not in wanted:
        raise InputError("the step export needs the step generate; add it")
    return tuple(step for step in STEPS if step in wanted)


def _cases(base: Case, tables: Sequence[Any], run: Run, origin: Origin) -> tuple[Case, ...]:
    """Return the base and a case for each `[[stresses]]` table, each with a folder of its own."""
    cases = [base]
    for number, table in enumerate(tables, 1):
        name = table.get("name") if isinstance(table, Mapping) else None
        with within(f"stress '{name}'" if name else f"stress {number}"):
            stress = Stress.parse(table, origin)
            if stress.name.lower() == BASE or any(case.name == stress.name for case in cases):
                raise InputError(
                    "it would share the folder of another case of that name; rename it"
                )
            model = stress.apply(base.model)
            Simulation(run, model)  # this refuses a model that the run cannot simulate
            book = base.book.after_shock(base.model, model) if base.book else None
            cases.append(replace(base, name=stress.name, model=model, book=book, stress=stress))
    # A folder's name depends on the names of all the other cases.
    folders = folder_names([case.name for case in cases])
    return tuple(replace(case, folder=base.folder.parent / folders[case.name]) for case in cases)
