"""The capital job file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from esg.capital.one_year.method import PATHS, PRECISION, one_year
from esg.capital.one_year.sampling import MAX_PATHS
from esg.capital.result import Capital
from esg.capital.standard_formula.method import standard_formula
from esg.capital.standard_formula.result import Reading
from esg.capital.standard_formula.rules import AssetClass, Edition, Rules, Tables
from esg.capital.standard_formula.shocks import check_classes
from esg.capital.standard_formula.spread import steps_without_rating
from esg.errors import InputError, warn, within
from esg.io.files import PathLike, check_writable, sha256
from esg.io.spec import Number, Origin, Positive, Spec, Whole, in_decimals, read_toml
from esg.models.stress import Hold
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book

REPORT, JSON, TABLE = "capital.html", "capital.json", "capital.csv"
LOCK = ".capital.lock"
_OWN_KEYS = {
    "standard-formula": (
        "rules",
        "symmetric_adjustment",
        "classes",
        "steps",
        "without_rating",
        "hold",
        "interest_currencies",
        "tables",
    ),
    "one-year": ("precision", "max_paths"),
}


class _JobFile(Spec):
    run: str
    book: str
    out: str | None = None
    method: Literal["standard-formula", "one-year"]
    title: str | None = None
    unit: str | None = None  # of the book's amounts, for the report
    rules: Edition | None = None
    symmetric_adjustment: Number | None = None
    classes: dict[str, AssetClass] = Field(default_factory=dict)
    steps: dict[str, Any] = Field(default_factory=dict)
    without_rating: Any = None  # a step, or a table of steps by product
    hold: Hold | None = None
    interest_currencies: Reading | None = None
    tables: Tables = Field(default_factory=Tables)
    precision: Annotated[Positive, in_decimals(0.1, "it is a share, 0.01 for 1%")] = PRECISION
    max_paths: Annotated[Whole, Field(ge=2**14, le=MAX_PATHS)] = PATHS

    @field_validator("rules", mode="before")
    @classmethod
    def _year(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


@dataclass(frozen=True)
class Job:
    keys: _JobFile
    out: Path
    source: Simulation
    book: Book
    rules: Rules | None
    inputs: Mapping[str, str]
    without_rating: Mapping[str, str]  # the step of each product's bonds that have no rating

    @classmethod
    def read(cls, path: PathLike, out: PathLike | None = None) -> "Job":
        file = Path(path)
        tables, origin = read_toml(file), Origin(file.parent, {file.name: sha256(file)})
        with within(file):
            if "stresses" in tables:
                raise InputError("this job has stresses; it is one for esg batch")
            keys = _JobFile.parse(tables, origin)
            if out is None and keys.out is None:
                raise InputError("out is missing; name the folder for the results, or give --out")
            folder = Path(out) if out is not None else origin.place(str(keys.out))
            # These two note their own hashes.
            run_file, book_file = map(Origin(file.parent).locate, (keys.run, keys.book))
        for method, own in _OWN_KEYS.items():
            if method != keys.method and (spare := [key for key in own if key in tables]):
                warn(f"{file}: method {keys.method} does not use {', '.join(spare)}")
        source, book = Simulation.read(run_file), Book.read(book_file)
        rules, without_rating = None, {}
        if keys.method == "standard-formula":
            with within(file):
                rules = _rules(keys, source, origin)
                with within("without_rating"):
                    without_rating = steps_without_rating(keys.without_rating, book, rules)
            if source.run.real_world:
                warn("the run is a real-world one, so its risk-neutral twin values the shocks")
                run = source.run.replace(measure="risk-neutral")
                source = Simulation(run, source.model, source.inputs)
        for name in (REPORT, JSON, TABLE):
            check_writable(folder / name)
        inputs = Origin.merged(origin.hashes, source.inputs, book.inputs)
        return cls(keys, folder, source, book, rules, inputs, without_rating)

    def compute(self, workers: Workers) -> Capital:
        keys, source = self.keys, self.source
        if self.rules:
            return standard_formula(
                self.book,
                source,
                self.rules,
                keys.classes,
                keys.hold,
                workers,
                keys.interest_currencies,
                self.without_rating,
            )
        return one_year(
            self.book, source.run, source.model, workers, keys.precision, keys.max_paths
        )


def _rules(keys: _JobFile, source: Simulation, origin: Origin) -> Rules:
    if keys.rules is None:
        raise InputError('rules is missing; set it to "2016", or to "2027" from 30 January 2027')
    check_classes(source.model, keys.classes)
    with within("steps"):
        for rating in keys.steps:
            if source.model.credit is None:
                raise InputError("the model has no credit ratings; remove it")
            source.model.credit.position(rating)
    if keys.symmetric_adjustment is None and set(keys.classes.values()) - {"property"}:
        warn("symmetric_adjustment is not given, and counts as 0; EIOPA publishes it each month")
    return Rules.of(keys.rules, keys.symmetric_adjustment or 0.0, keys.steps, keys.tables, origin)
