"""The description file, which says where and how a layout holds each variable.

    shape = "long"                # a row for each scenario and date; or "matrix"
    scenario = "Simulation"       # the key columns
    time = "Month"
    outputs_per_year = 12

    [variables]
    deflator = { column = "DF" }
    spot = { column = "{term}", unit = "percent", compounding = "semi-annual" }

A table is a text file or a sheet. A matrix has a row for each scenario and a column for each date.
Each entry under `[variables]` has one of our names. A name without its term, such as `spot`, stands
for a whole curve, and is expanded to one series for each term.
"""

import datetime as dt
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, model_validator

from esg.errors import InputError, within
from esg.formats.outside import variables_named
from esg.formats.text import Style
from esg.io.spec import Number, Positive, Spec, Switch, Whole
from esg.io.tables.cells import PER_YEAR, tenor
from esg.io.toml import read_toml
from esg.options.curves import Basis
from esg.options.tables import DecimalMark, Unit
from esg.scenarios.variables import Variable, parse_variable

BLANK = "?"  # what a draft has where the user must fill in
Column = str | Annotated[StrictInt, Field(ge=1)]  # a header, or a position from 1
Form = Literal["level", "factor", "return"]
Where = dict[str, str | Number]

_INDEX_KINDS = (
    *("deflator", "cash", "cpi", "fx"),
    *("price", "total_return", "return_index", "home_index", "credit_total_return"),
)


class Entry(Spec):
    """Where and how a layout holds one variable, or one curve."""

    file: str | None = Field(None, description="Its file in the folder; it may hold {term}.")
    sheet: str | None = Field(None, description="Its sheet in a workbook; it may hold {term}.")
    column: Column | None = Field(
        None,
        description="Its column in a long table, by default its name. It may hold {term}, or "
        "{index}, which counts the terms from 0.",
    )
    where: Where = Field({}, description="The cells in other key columns that mark its rows.")
    term: Column | None = Field(None, description="The key column of terms, if they are stacked.")
    terms: tuple[Positive, ...] = Field(
        (), description="A curve's terms in years, by default all that the file or the set has."
    )
    term_unit: Literal["years", "months"] = Field("years", description="Of terms in the file.")
    form: Form | None = Field(
        None, description="A level, or since the date before a factor (1.05) or a return (0.05)."
    )
    unit: Unit | None = Field(None, description="Of its numbers, by default decimals.")
    compounding: Basis = Field(
        "annual", description="Of a zero rate. For a return, continuous means a log return."
    )
    reciprocal: Switch = Field(False, description="The file has 1 over it, such as a numeraire.")
    initial: Number | None = Field(None, description="Its value at time 0, if the file has none.")
    currency: str | None = Field(None, description="The currency of a foreign asset.")

    @property
    def carrier(self) -> str | None:
        """The key that tells a curve's terms apart, or None if this is a single variable."""
        for key in ("file", "sheet", "column"):
            if re.search(r"\{(term|index)\}", str(getattr(self, key))):
                return key
        return None if self.term is None else "term"


@dataclass(frozen=True)
class Series:
    """A variable with its entry. A curve that is not yet expanded has a term of 0."""

    variable: Variable
    entry: Entry

    @property
    def form(self) -> Form:
        """The form of its numbers. A variable such as `equity_return` is a return by default."""
        return self.entry.form or ("return" if self.variable.is_return else "level")

    @property
    def label(self) -> str:
        """What the layout calls it: its file, sheet, column and key cells."""
        entry = self.entry
        parts = [str(part) for part in (entry.file, entry.sheet, entry.column) if part is not None]
        parts += [f"{column}={cell}" for column, cell in entry.where.items()]
        return " ".join(parts) or self.variable.name

    def at_terms(self, terms: Sequence[float]) -> list["Series"]:
        """Return a curve's series at some terms, which are labelled as plain numbers."""
        per_year = PER_YEAR[self.entry.term_unit]
        return [
            self._at_term(term, f"{term * per_year:g}", index) for index, term in enumerate(terms)
        ]

    def expanded(self, key: str, labels: Sequence[str]) -> list["Series"]:
        """Return a series for each term among the `labels` that a file has for `key`.

        A series whose terms are not told apart by that key is returned as it is.
        """
        entry = self.entry
        if entry.carrier != key:
            return [self]
        pattern = "{term}" if key == "term" else str(getattr(entry, key))
        if "{index}" in pattern:
            return self.at_terms(entry.terms)
        expression = re.escape(pattern).replace(re.escape("{term}"), "(.+)")
        spellings: dict[float, str] = {}
        for label in labels:
            match = re.fullmatch(expression, label, re.IGNORECASE)
            term = self._years(match[1]) if match else None
            if match and term and spellings.setdefault(term, match[1]) != match[1]:
                raise InputError(f"'{spellings[term]}' and '{match[1]}' are the same term")
        wanted = [float(f"{term:g}") for term in entry.terms] or sorted(spellings)
        missing = [f"the term {term:g}" for term in wanted if term not in spellings]
        if missing or not wanted:
            lacking = missing[0] if missing else "a term"
            raise InputError(f"no {key} fits {getattr(entry, key)!r} with {lacking}")
        return [self._at_term(term, spellings[term], 0) for term in wanted]

    def _years(self, text: str) -> float | None:
        """Return the term in a label such as `.25` or `3M`, to the digits of our names."""
        count = Style(decimal=",").number(text)
        years = tenor(text) if count is None else count / PER_YEAR[self.entry.term_unit]
        return float(f"{years:g}") if years and years > 0 else None

    def _at_term(self, term: float, label: str, index: int) -> "Series":
        """Return a curve's series at one term, which the file spells as `label`."""
        entry, key = self.entry, str(self.entry.carrier)
        changes: dict[str, Any]
        if key == "term":
            changes = {"term": None, "where": {**entry.where, str(entry.term): label}}
        else:
            text = getattr(entry, key).replace("{term}", label).replace("{index}", str(index))
            changes = {key: text}
        variable = replace(self.variable, term=float(f"{term:g}"))
        return Series(variable, entry.model_copy(update=changes))


class Description(Spec):
    """A layout of scenario files, for reading and for writing."""

    shape: Literal["long", "matrix"] = Field(
        description="long has a row for each scenario and date, matrix one for each scenario."
    )
    variables: dict[str, Entry] = Field(description="An entry for each of our names.")
    file: str | None = Field(None, description="The file of each entry that names none.")
    sheet: str | None = Field(None, description="The sheet of each entry that names none.")
    header: Switch | None = Field(
        None, description="Whether a table has a header; by default only a long one has."
    )
    skip: Annotated[Whole, Field(ge=0, le=1000)] = Field(0, description="Title lines to pass.")
    separator: Literal[",", ";", "|", "\t", "tab"] | None = Field(
        None, description="Between cells; by default as the file shows, or a comma."
    )
    decimal: DecimalMark | None = Field(None, description="By default as the file shows, or .")
    scenario: Column | None = Field(None, description="The key column of scenarios.")
    time: Column = Field("time", description="The key column of dates in a long table.")
    where: Where = Field({}, description="The cells that mark the rows to use, such as a stress.")
    ignore: tuple[str, ...] = Field((), description="Columns that are left out.")
    outputs_per_year: Positive | None = Field(
        None, description="The steps in a year, if dates count steps and not years."
    )
    first_step: Whole = Field(0, description="The number of the step that is time 0.")
    date_format: str | None = Field(None, description="Of calendar dates, such as %m/%d/%Y.")
    start: dt.date | None = Field(None, description="The day of time 0, by default the first.")
    time_zero: Literal["each", "once", "none"] = Field(
        "each", description="Whether time 0 stands in each scenario, in one row, or nowhere."
    )
    first_scenario: Whole = Field(1, description="The number that an export starts from.")
    order: Literal["scenario", "time"] = Field(
        "scenario", description="What an export's rows are sorted by. Any order is read."
    )
    measure: Literal["risk-neutral", "real-world"] | None = Field(
        None, description="The measure of the scenarios."
    )

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the checked description in a file."""
        tables = read_toml(path)
        with within(path):
            if blanks := list(blanks_in(tables)):
                raise InputError(f"this draft is not complete; fill in {', '.join(blanks)}")
            return cls.parse(tables)

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that contradict each other, or that would have no effect."""
        given = self.model_fields_set
        is_matrix = self.shape == "matrix"
        problems = {
            "variables is empty; add an entry for each variable": not self.variables,
            "separator and decimal are both ','": self.separator == self.decimal == ",",
            "give outputs_per_year for steps, or date_format for calendar dates, not both": (
                self.outputs_per_year and self.date_format
            ),
            "a matrix without a header needs outputs_per_year": (
                self.has_no_dates and not self.outputs_per_year
            ),
            "start is for calendar dates; add date_format": self.start and not self.date_format,
            'time_zero = "none" needs start, the day of time 0': (
                self.time_zero == "none" and self.date_format and not self.start
            ),
            "first_step needs outputs_per_year": self.first_step and not self.outputs_per_year,
            'time, order and time_zero = "once" are for the shape "long"': (
                is_matrix and (given & {"time", "order"} or self.time_zero == "once")
            ),
        }
        for problem, applies in problems.items():
            if applies:
                raise InputError(problem)
        places: dict[str, str] = {}
        for name, series in self.series().items():
            with within(f"variables.{name}"):
                _check_series(series, is_matrix)
                entry = series.entry
                place = repr((entry.file, entry.sheet, entry.column, entry.where, entry.terms))
                if places.setdefault(place, name) != name:
                    raise InputError(f"it has the same place as {places[place]}; give it its own")
        return self

    @property
    def has_header(self) -> bool:
        """Whether each table has a header."""
        return self.shape == "long" if self.header is None else self.header

    @property
    def has_no_dates(self) -> bool:
        """Whether the tables do not label their dates, which are then consecutive steps."""
        return self.shape == "matrix" and not self.has_header

    @property
    def scenario_column(self) -> Column | None:
        """The key column of scenarios. A matrix may have none."""
        return self.scenario or ("scenario" if self.shape == "long" else None)

    @property
    def separator_mark(self) -> str | None:
        """The character between cells, if it is stated."""
        return "\t" if self.separator == "tab" else self.separator

    def lacks_time_zero(self, in_table: Collection[Series]) -> bool:
        """Return whether a table of these series leaves out time 0, as a matrix of returns does."""
        only_returns = all(series.form == "return" for series in in_table)
        return self.time_zero == "none" or (only_returns and self.shape == "matrix")

    def series(self) -> dict[str, Series]:
        """Return each entry with its variable, and with the keys that it leaves to the defaults."""
        variables = variables_named(self.variables)
        all_series = {}
        for name, variable in variables.items():
            entry = self.variables[name]
            defaults: dict[str, Any] = {
                "file": entry.file or self.file,
                "sheet": entry.sheet or self.sheet,
                "column": entry.column or (name if self.shape == "long" else None),
            }
            entry = entry.model_copy(update=defaults)
            if entry.carrier and variable.term:
                entry = entry.model_copy(update={"terms": (variable.term,)})
            elif entry.carrier:
                at_a_term = parse_variable(f"{name}_1")
                if at_a_term is None or not at_a_term.term:
                    raise InputError(f"variables.{name}: only a curve, such as spot, has terms")
                variables[name] = replace(at_a_term, term=0)
            all_series[name] = Series(variables[name], entry)
        return all_series

    def renamed(self, labels: Mapping[str, str]) -> Self:
        """Return the description in which each of our names has the label that a user gave it.

        An entry with that column, file or sheet keeps its other keys under the new name.
        """
        entries = dict(self.variables)
        by_label = {
            str(label).casefold(): name
            for name, series in self.series().items()
            for label in (series.entry.column or series.entry.sheet or series.entry.file, name)
        }
        moved = {}
        for name, label in labels.items():
            old_name = by_label.get(label.casefold()) or by_label.get(f"{label}.csv".casefold())
            if old_name:
                entries.pop(old_name, None)
                moved[name] = self.series()[old_name].entry
            else:
                moved[name] = Entry.parse({"column" if self.shape == "long" else "file": label})
        return self.replace(variables=entries | moved)


def _check_series(series: Series, is_matrix: bool) -> None:
    """Refuse an entry whose keys do not suit its variable or the shape."""
    entry, variable = series.entry, series.variable
    is_index = variable.kind in _INDEX_KINDS
    is_curve_name = variable.kind == "price" and parse_variable(f"{variable.subject}_1")
    is_log_return = series.form == "return" and entry.compounding == "continuous"
    paths = (PurePosixPath(entry.file or ""), PureWindowsPath(entry.file or ""))
    problems = {
        "a curve needs a term in its name, {term} in its column, or the key column term": (
            is_curve_name
        ),
        "a matrix has no column for a variable; give file, sheet or where": (
            is_matrix and entry.column
        ),
        "file must lie within the folder": any(path.anchor or ".." in path.parts for path in paths),
        "{index} needs terms": "{index}" in series.label and not entry.terms,
        "terms needs {term} or {index} in a label, or the key column term": (
            entry.terms and not entry.carrier
        ),
        "only an index has factors or returns": (
            series.form != "level" and not (is_index or variable.is_return)
        ),
        "only an index has a reciprocal": entry.reciprocal and not is_index,
        'compounding is for a zero rate, or "continuous" for a return': (
            entry.compounding != "annual" and not (variable.is_zero_rate or is_log_return)
        ),
        "an exchange rate that is given by its changes needs initial": (
            variable.kind == "fx" and series.form != "level" and entry.initial is None
        ),
        "only an asset has a currency; write another's as USD_cash": (
            entry.currency and not variable.is_asset
        ),
        "a term must be above 0": (
            (variable.is_on_risk_free_curve or variable.is_rated)
            and not (variable.term or entry.carrier)
        ),
    }
    for problem, applies in problems.items():
        if applies:
            raise InputError(problem)


def blanks_in(table: Mapping[str, Any]) -> Iterator[str]:
    """Yield each key of a draft whose name or value is still to be filled in."""
    for key, value in table.items():
        if key.startswith(BLANK):
            yield f"the name '{key}'"
        if value == BLANK:
            yield key
        elif isinstance(value, Mapping):
            yield from blanks_in(value)
