"""A capital job: a balance sheet, its run, and the method that finds its market-risk capital.

Reading the job file checks the keys, the rules and the output paths, so that a mistake is found
before anything is simulated. `docs/how-to/capital.md` has an example.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from esg.capital.one_year.method import PATHS, PRECISION, one_year
from esg.capital.one_year.sampling import MAX_PATHS
from esg.capital.result import Capital
from esg.capital.standard_formula.method import standard_formula
from esg.capital.standard_formula.result import Reading
from esg.capital.standard_formula.rules import SPREADS, AssetClass, Edition, Rules, Tables
from esg.capital.standard_formula.shocks import check_classes
from esg.capital.unrated import steps_without_rating
from esg.errors import InputError, warn, within
from esg.io.files import PathLike, check_writable
from esg.io.spec import Number, Origin, Positive, Spec, Whole, in_decimals
from esg.models.model import Model
from esg.models.stress import Hold
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.job_file import JobFile, lock_folder

REPORT, JSON, TABLE = "capital.html", "capital.json", "capital.csv"
_KEYS_BY_METHOD = {
    "standard-formula": (
        "rules",
        "symmetric_adjustment",
        "classes",
        "steps",
        "hold",
        "interest_currencies",
        "tables",
    ),
    "one-year": ("precision", "max_paths"),
}


class _CapitalKeys(Spec):
    """The keys of a capital job file, for both methods."""

    run: str = Field(description="The run file.")
    book: str = Field(description="The book file, with assets and liabilities.")
    out: str | None = Field(
        default=None, description="The folder for the results. `--out` replaces it."
    )
    method: Literal["standard-formula", "one-year"] = Field(
        description="The standard formula of Solvency II, or the one-year value at risk."
    )
    title: str | None = Field(default=None, description="The title of the report.")
    unit: str | None = Field(
        default=None,
        description='The unit of the book\'s amounts, for the report: "millions of euros".',
    )
    rules: Edition | None = Field(
        default=None, description="Standard formula: the edition of the rules."
    )
    symmetric_adjustment: Number | None = Field(
        default=None,
        description="Standard formula: a decimal that is added to the equity shocks. [default: "
        "0, with a warning]",
    )
    classes: dict[str, AssetClass] = Field(
        default_factory=dict,
        description="Standard formula: the class of each asset. Every asset of the model needs "
        "one.",
    )
    steps: dict[str, Any] = Field(
        default_factory=dict,
        description='Standard formula: the credit quality step of each rating: 0 to 6, "unrated" '
        'or "exempt". AAA to CCC and Aaa to Caa are known, as steps 0 to 6.',
    )
    without_rating: Any = Field(
        default=None,
        description="The step of bonds that have no rating, for all assets or by product: `{ "
        'Loans = "unrated" }`. In the one-year method such bonds never default, and only '
        '"exempt" removes the warning. [default: exempt, with a warning]',
    )
    hold: Hold | None = Field(
        default=None,
        description="Standard formula: which stays put under the rate shocks, breakeven "
        "inflation or real rates. [default: the one that the model file gives, with a warning]",
    )
    interest_currencies: Reading | None = Field(
        default=None,
        description='Standard formula: whether all currencies\' curves move "together", or "each" '
        "moves alone and only the losses are added. [default: together]",
    )
    tables: Tables = Field(
        default_factory=Tables,
        description="Standard formula: figures that replace those of the rules.",
    )
    precision: Annotated[Positive, in_decimals(0.1, "it is a share, 0.01 for 1%")] = Field(
        default=PRECISION,
        description="One year: the standard error to aim at, as a share of the capital.",
    )
    max_paths: Annotated[Whole, Field(ge=2**14, le=MAX_PATHS)] = Field(
        default=PATHS,
        description="One year: the most paths for the fit, and again for its level. The quantile "
        "may take four times as many. If they are too few, the run warns.",
    )

    @field_validator("rules", mode="before")
    @classmethod
    def _year_without_quotes(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


@dataclass(frozen=True)
class CapitalJob:
    """A capital calculation that has been checked and is ready to run."""

    keys: _CapitalKeys
    out: Path
    source: Simulation
    book: Book
    rules: Rules | None  # None for the one-year method
    inputs: Mapping[str, str]  # the SHA-256 of each file that was read, by name
    without_rating: Mapping[str, str]  # the step of each product's bonds that have no rating

    @classmethod
    def read(cls, path: PathLike, out: PathLike | None = None) -> "CapitalJob":
        """Read and check a job file. `out` replaces the job's own folder for the results."""
        file = JobFile.read(path)
        with within(file.path):
            if "stresses" in file.tables:
                raise InputError("this job has stresses; it is one for esg batch")
            keys = _CapitalKeys.parse(file.tables, file.origin)
        folder = file.output_folder(keys.out, out)
        _warn_of_unused_keys(file, keys.method)
        _, source, book = file.run_and_book(keys.run, keys.book)
        assert book is not None
        rules = None
        if keys.method == "standard-formula":
            with within(file.path):
                rules = _rules(keys, source.model, file.origin)
            if source.run.real_world:
                warn(
                    "the run is a real-world one, so the shocks are valued on the same run under "
                    "the risk-neutral measure"
                )
                run = source.run.replace(measure="risk-neutral")
                source = Simulation(run, source.model, source.inputs)
        with within(file.path), within("without_rating"):
            known_steps = rules.spreads if rules else SPREADS
            without_rating = steps_without_rating(keys.without_rating, book, known_steps)
        for name in (REPORT, JSON, TABLE):
            check_writable(folder / name)
        return cls(keys, folder, source, book, rules, file.hashes(source, book), without_rating)

    def lock(self) -> AbstractContextManager[None]:
        """Return the lock that keeps a second capital job out of this job's folder."""
        return lock_folder(self.out, "capital", "wait for it, or give another --out")

    def compute(self, workers: Workers) -> Capital:
        """Return the capital by the job's method. Nothing is written."""
        keys, source = self.keys, self.source
        if self.rules:
            return standard_formula(
                self.book,
                source,
                self.rules,
                classes=keys.classes,
                hold=keys.hold,
                workers=workers,
                interest_currencies=keys.interest_currencies,
                without_rating=self.without_rating,
            )
        return one_year(
            self.book,
            source.run,
            source.model,
            workers,
            keys.precision,
            keys.max_paths,
            self.without_rating,
        )


def _warn_of_unused_keys(file: JobFile, method: str) -> None:
    """Warn of the keys in a job file that belong to the other method."""
    for other_method, keys in _KEYS_BY_METHOD.items():
        given = [key for key in keys if key in file.tables]
        if other_method != method and given:
            warn(f"{file.path}: method {method} does not use {', '.join(given)}")


def _rules(keys: _CapitalKeys, model: Model, origin: Origin) -> Rules:
    """Return the standard formula's figures, once the job's classes and steps fit the model."""
    if keys.rules is None:
        raise InputError('rules is missing; set it to "2016", or to "2027" from 30 January 2027')
    check_classes(model, keys.classes)
    with within("steps"):
        for rating in keys.steps:
            if model.credit is None:
                raise InputError("the model has no credit ratings; remove it")
            model.credit.position(rating)  # this refuses a rating that the model lacks
    has_equity = any(kind != "property" for kind in keys.classes.values())
    if keys.symmetric_adjustment is None and has_equity:
        warn("symmetric_adjustment is not given, and counts as 0; EIOPA publishes it each month")
    return Rules.of(keys.rules, keys.symmetric_adjustment or 0.0, keys.steps, keys.tables, origin)
