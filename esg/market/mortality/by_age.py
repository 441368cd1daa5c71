"""Mortality files with a row for each age, among them those of the Human Mortality Database (HMD).

Beside `age` there is one of three measures:

- `qx`, the probability of dying within the year;
- `lx`, the survivors to each age, which gives q(x) = 1 − l(x + 1) / l(x);
- `mx`, the central death rate, which at a constant force gives q(x) = 1 − exp(−m(x)).

The sexes stand side by side (`male`, `qx_female`), or under one another with a column `sex`.
Calendar years stand under one another with a column `year`, and the key `year` picks one.
"""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from esg.errors import InputError
from esg.io.spec import Whole
from esg.io.tables.cells import is_missing, show, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import parts
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.sources.grid import Grid
from esg.io.tables.table import Table, TableFile
from esg.market.mortality.tables import (
    LifeTable,
    Mortality,
    Sex,
    TablesBySex,
    for_one_sex,
    sex_in_title,
    sex_of,
)
from esg.market.mortality.units import UnitKey, read_death_rates, unit_in
from esg.numerics.arrays import Array

Measure = Literal["qx", "lx", "mx"]
_HEADERS: dict[Measure, tuple[str, ...]] = {  # in the order of preference
    "qx": ("qx", "q", "rate", "mortality"),
    "lx": ("lx", "survivors"),
    "mx": ("mx",),
}
_MEASURE_IN_HEADER = re.compile(r"(?<![^\W\d_])([qlm])(?:_?[xy]|\([xy]\))(?![^\W_])", re.I)
_MEASURES_BY_LETTER: dict[str, Measure] = {"q": "qx", "l": "lx", "m": "mx"}
# The HMD's first line, as in `Sweden, Death rates (period 1x1)`, says what the figures are.
_HMD_TITLE = re.compile(r", *([^,]+?) *\((?:period|cohort) \d+x\d+\)", re.I)
_HMD_MEASURES: dict[str, Measure] = {"life tables": "qx", "death rates": "mx"}


class MortalityFile(TableFile):
    """A mortality file, and the keys that settle what it leaves open."""

    unit: UnitKey | None = Field(
        default=None,
        description="The unit of the death rates: decimal, percent, per-mille, bp or per-100000.",
    )
    year: Whole | str | None = Field(
        default=None, description="The calendar year or cohort to read, if the file has several."
    )
    table: Whole | None = Field(
        default=None,
        description="The number of the table to read, in an export of the Society of Actuaries.",
    )


class _Figures(NamedTuple):
    """A column of the file that holds a life table."""

    measure: Measure
    column: Column


def read_by_age(grid: Grid, file: MortalityFile) -> Mortality:
    """Return the life table in a file with a row for each age, or the table of each sex."""
    return read_table_by_age(Table.of(grid, file, ["age", "qx", "lx", "mx", "sex", "year"]), file)


def read_table_by_age(table: Table, file: MortalityFile) -> Mortality:
    """Return the life table, or that of each sex, in a table whose header has been found."""
    columns = ColumnLookup(table, file)
    ages = columns.need("age", "x", "age_x", "ages", "alter", "leeftijd", known=("x", "years"))
    rows = _rows_of_year(columns, ages, file.year)
    figures = _find_figures(columns)
    rows_by_sex: dict[Sex, list[int]] = dict.fromkeys(figures, rows)
    only_sex = None
    if len(figures) == 1 and (sexes := columns.take("sex", "gender", "sexe", "geschlecht")):
        rows_by_sex = _rows_by_sex(sexes, rows)
        only_sex = sex_of(show(sexes.cells[rows[0]]))
        figures = dict.fromkeys(rows_by_sex, *figures.values())
    for column in list(columns.unclaimed):  # a full life table derives these from its rates
        if column.name.lower() in ("qx", "px", "lx", "mx", "ax", "dx", "tx", "ex"):
            columns.unclaimed.remove(column)
    columns.finish()

    tables = {
        sex: _life_table(
            ages.take(rows), figures[sex].measure, figures[sex].column.take(rows), file
        )
        for sex, rows in rows_by_sex.items()
    }
    if len(tables) == 1:
        sex, life_table = tables.popitem()
        if only_sex:
            return for_one_sex(life_table, only_sex)
        return _with_sex_shown(life_table, figures[sex], columns, file)
    if missing := {"male", "female"} - tables.keys():
        raise InputError(f"{table.place}: there are no rates for {missing.pop()} lives; add them")
    return TablesBySex.parse(tables)


def _with_sex_shown(
    life_table: LifeTable, figures: _Figures, columns: ColumnLookup, file: MortalityFile
) -> LifeTable:
    """Return a lone table, marked with the sex that its header, a neighbour or the title shows."""
    sex = _sex_by_convention(figures.column.name)
    others = [
        (other_sex, column)
        for column in columns.unclaimed
        if _MEASURE_IN_HEADER.search(column.name)
        and (other_sex := _sex_by_convention(column.name)) not in (None, "unisex", sex)
    ]
    if len(others) != 1:
        return for_one_sex(life_table, sex or sex_in_title(columns.table.title))
    ((other_sex, other),) = others  # as `qy` is beside `qx`
    sex = "male" if other_sex == "female" else "female"
    keys = {
        sex: setting("ignore", [other.name]),
        other_sex: setting("columns", {figures.measure: other.name}),
    }
    files = ", ".join(f'{name} = {{ file = "…", {key} }}' for name, key in keys.items())
    hint = f"if '{other.name}' is for {other_sex} lives, set mortality = {{ {files} }}"
    return for_one_sex(life_table, sex, hint)


def _sex_by_convention(header: str) -> Sex | None:
    """Return the sex that a header names. Actuaries write a woman's age as y, as in `qy`."""
    measure = _MEASURE_IN_HEADER.search(header)
    return _sex_in(header) or ("female" if measure and "y" in measure[0].lower() else None)


def _rows_of_year(columns: ColumnLookup, ages: Column, wanted: int | str | None) -> list[int]:
    """Return the rows of the calendar year that the key `year` names, or of the only one."""
    place, every_row = columns.table.place, list(range(len(ages)))
    column = columns.take("year", "period", "cohort")
    if column is None:
        if wanted is not None:
            raise InputError(f"{place}: there is no column of years; remove {setting('year')}")
        return every_row
    years = [show(cell) for cell in column.cells]
    # If no age repeats, the rows are one table even though their years differ.
    if wanted is None and (len(set(years)) == 1 or len(set(ages.cells)) == len(ages)):
        return every_row
    if str(wanted) not in years:
        latest = max(years)
        raise InputError(
            f"{place} has a table for each of {listing(dict.fromkeys(years), 5)}; choose one, as "
            f"in {setting('year', int(latest) if latest.isdecimal() else latest)}"
        )
    return [row for row in every_row if years[row] == str(wanted)]


def _rows_by_sex(column: Column, rows: list[int]) -> dict[Sex, list[int]]:
    """Return the rows of each sex. If all have one label, they count as unisex."""
    labels = {row: show(column.cells[row]) for row in rows}
    if len(set(labels.values())) == 1:
        return {"unisex": rows}
    rows_by_sex: dict[Sex, list[int]] = {}
    for row, label in labels.items():
        if (sex := sex_of(label)) is None:
            raise column.error(row, f"'{label}' is not understood as a sex; write M or F")
        rows_by_sex.setdefault(sex, []).append(row)
    return rows_by_sex


def _find_figures(columns: ColumnLookup) -> dict[Sex, _Figures]:
    """Claim and return the column of figures, or one for each sex. A lone one counts as unisex."""
    for measure, names in _HEADERS.items():
        if columns.is_mapped(*names):
            return {"unisex": _Figures(measure, columns.need(*names))}
    for measure in _HEADERS:
        if chosen := _columns_of(measure, columns):
            return {
                sex: _Figures(measure, columns.use(column, measure, _known_words(column)))
                for sex, column in chosen.items()
            }
    raise columns.lacks(*_HEADERS["qx"], wanted="qx, lx or mx")


def _columns_of(measure: Measure, columns: ColumnLookup) -> dict[Sex, Column]:
    """Return the columns that hold a measure, if their headers leave no doubt which to read."""
    unsexed = [column for column in columns.unclaimed if not _sex_in(column.name)]
    if plain := columns.table.find(*_HEADERS[measure], among=unsexed):
        return {"unisex": plain}
    # Headers that say more, such as `qx_dc`, `1000 qx`, `Male lx` or `Females`.
    alike = [column for column in columns.unclaimed if _measure_of(column) == measure]
    by_sex = {_sex_in(column.name) or "unisex": column for column in alike}
    if len(by_sex) == len(alike) and {"male", "female"} <= by_sex.keys():
        return by_sex
    # Beside other columns, a lone `v` or `t` is more likely a discount factor or a time than a sex.
    if len(alike) == 1 and (_MEASURE_IN_HEADER.search(alike[0].name) or columns.unclaimed == alike):
        return {"unisex": alike[0]}
    return {}


def _measure_of(column: Column) -> Measure | None:
    """Return what a column holds, going by its header, then the title, and then its figures."""
    if named := _MEASURE_IN_HEADER.search(column.name):
        return _MEASURES_BY_LETTER[named[1].lower()]
    if unit_in(column.name) and {"q", "deaths", "rate", "mortality"} & set(words(column.name)):
        return "qx"
    if not _sex_in(column.name):
        return None
    if content := _hmd_content(column):
        if content not in _HMD_MEASURES:
            raise InputError(
                f"{column.file} holds {content}; use the life tables or the death rates"
            )
        return _HMD_MEASURES[content]
    return "lx" if _counts_survivors(column) else "qx"


def _hmd_content(column: Column) -> str | None:
    """Return what the title of a file from the HMD says that it holds, in lower case."""
    title = _HMD_TITLE.search(" ".join(column.notation.title.split()))
    return title[1].lower() if title else None


def _counts_survivors(column: Column) -> bool:
    """Return whether the figures fall from 1,000 or more, which no death rates do."""
    try:
        figures = column.take(column.present()).numbers()
    except InputError:  # the reading of the rates will name the cell at fault
        return False
    return len(figures) > 2 and figures[0] >= 1000 and bool((np.diff(figures) <= 0).all())


def _sex_in(header: str) -> Sex | None:
    return next(filter(None, map(sex_of, parts(_MEASURE_IN_HEADER.sub(" ", header)))), None)


def _known_words(column: Column) -> list[str]:
    """Return the words in a header's brackets that this reader acts on."""
    header_words = words(column.name)
    if unit_in(column.name):
        return [*header_words, "‰"]
    return [word for word in header_words if word == "x" or sex_of(word)]


def read_ages(column: Column) -> Array:
    """Return whole ages that rise by 1. The last may be an open one, such as `110+`."""
    *closed, last = column.cells
    ages = replace(column, cells=[*closed, show(last).removesuffix("+")]).numbers()
    expected = np.floor(ages[0]) + np.arange(len(ages))
    column.refuse(ages != expected, "give each whole age once, in rising order")
    if ages[0] < 0 or ages[0] > 150:
        raise column.error(0, f"{ages[0]:g} is not an age; correct it")
    return ages


def check_probabilities(column: Column, rates: Array) -> None:
    """Refuse the first rate that is below 0 or above 1. A blank passes."""
    wrong = np.flatnonzero((rates < 0) | (rates > 1))
    if wrong.size:
        problem = f"a death rate of {rates[wrong[0]]:g} is not between 0 and 1"
        raise column.error(int(wrong[0]), f"{problem}; correct it, or {setting('unit')}")


def _life_table(side: Column, measure: Measure, column: Column, file: MortalityFile) -> LifeTable:
    """Return the life table for a column of figures, at the ages that have one.

    `side` is the column of ages, with a cell for each cell of `column`.
    """
    ages = read_ages(side)
    # The sexes of one file may end at different ages, and the HMD writes `.` where none are left.
    filled = [i for i, cell in enumerate(column.cells) if cell != "." and not is_missing(cell)]
    if not filled:
        raise column.error(0, "the column is empty; fill it in")
    span = range(filled[0], filled[-1] + 1)
    if gaps := sorted(set(span) - set(filled)):
        raise column.error(gaps[0], "the figure is missing; fill it in")
    ages, column = ages[span], column.take(span)

    if measure == "lx":
        rates = _from_survivors(column)
    elif measure == "mx":
        # Central rates pass 1 at the highest ages, which does not make them percentages.
        unit = file.unit or ("decimal" if _hmd_content(column) else None)
        rates = -np.expm1(-read_death_rates(column, ages, unit))
    else:
        rates = read_death_rates(column, ages, file.unit)
    check_probabilities(column, rates)
    return LifeTable(first_age=int(ages[0]), rates=tuple(rates.tolist()))


def _from_survivors(column: Column) -> Array:
    """Return the death rate at each age but the last, and up to the age at which all have died."""
    survivors = column.numbers()
    is_wrong = (np.diff(survivors, prepend=np.inf) > 0) | (survivors < 0)
    column.refuse(is_wrong, "survivors cannot rise or be negative; correct it")
    alive = survivors[:-1][survivors[:-1] > 0]
    if not alive.size:
        raise column.error(0, "survivors are needed at two ages or more; add them")
    return -np.diff(survivors)[: len(alive)] / alive
