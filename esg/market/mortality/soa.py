r"""The exports of the Society of Actuaries' table service, mort.soa.org.

A file opens with lines such as `Table Name:,…`. Each of its tables starts at `Table # ,N`, has
more such lines, and then a header `Row\Column,1,2,…` above a row for each age. An aggregate or
ultimate table has one column of rates. A select table has a row for each age at entry and a
column for each policy year, and is followed by its ultimate table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esg.errors import InputError
from esg.io.tables.cells import fold, show
from esg.io.tables.header import find_header, first_that
from esg.io.tables.hints import setting
from esg.io.tables.layout import without_notes
from esg.io.tables.notation import Notation
from esg.io.tables.sources.grid import Grid, without_empty_columns
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import Table
from esg.market.mortality.by_age import (
    MortalityFile,
    check_probabilities,
    read_ages,
    read_table_by_age,
)
from esg.market.mortality.tables import LifeTable, Mortality, SelectRates, for_one_sex, sex_in_title
from esg.market.mortality.units import read_death_rates

# The labels in the first column, as `fold` gives them: in lower case, letters and digits only.
_TABLE_START, _HEADER = fold("Table #"), fold("Row\\Column")
_AXES = fold("Row, Column (if applicable)->id:")
_SCALING, _CONTENT = fold("Scaling Factor:"), fold("Content Type:")
_NAME, _DESCRIPTION = fold("Table Name:"), fold("Table Description:")


@dataclass(frozen=True)
class _Block:
    """One of a file's numbered tables."""

    facts: dict[str, list[str]]  # the lines above the header, by their folded label
    header: Row
    rows: list[Row]

    @property
    def description(self) -> str:
        """The words by which a message tells this table from the file's others."""
        return " ".join(self.facts.get(_DESCRIPTION, [])) or f"by {' and '.join(self.axes)}"

    @property
    def axes(self) -> list[str]:
        """What its rows and any columns go by, such as age and duration."""
        return [fold(axis) for axis in self.facts.get(_AXES, ["age"])]


def _label(row: Row) -> str:
    return fold(show(row.first()))


def _facts(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Return the other cells of lines such as `Table Name:,…`, by the folded label of each."""
    return {_label(row): [show(cell) for cell in row.filled()[1:]] for row in rows}


def is_soa_export(grid: Grid) -> bool:
    """Return whether a file has the numbered tables and the header of such an export."""
    return {_TABLE_START, _HEADER} <= {_label(row) for row in grid.rows[:100]}


def read_soa_export(grid: Grid, file: MortalityFile) -> Mortality:
    """Return a file's only table, its select and ultimate pair, or the one that `table` names."""
    starts = [i for i, row in enumerate(grid.rows) if _label(row) == _TABLE_START]
    facts = _facts(grid.rows[: starts[0]])
    content = " ".join(facts.get(_CONTENT, []))
    if fold(content) == fold("Projection Scale"):
        raise InputError(f"{grid.place} holds rates of improvement; use a table of death rates")
    blocks = [
        _block(grid, grid.rows[start:end])
        for start, end in zip(starts, [*starts[1:], len(grid.rows)], strict=True)
    ]
    position = _chosen_position(grid, blocks, file.table)
    chosen, following = blocks[position], blocks[position + 1 : position + 2]
    sex = sex_in_title(chosen.description) or sex_in_title(" ".join(facts.get(_NAME, [])))
    if chosen.axes == ["age"]:
        return for_one_sex(_ultimate(grid, chosen, file), sex)
    if chosen.axes != ["age", "duration"] or not following or following[0].axes != ["age"]:
        raise InputError(
            f"{grid.at(chosen.header.line)}: this table goes by {' and '.join(chosen.axes)}; use "
            "one by age, or a select table that is followed by its ultimate table"
        )
    ultimate = _ultimate(grid, following[0], file)
    return for_one_sex(ultimate.replace(select=_select(grid, chosen, file)), sex)


def _block(grid: Grid, rows: Sequence[Row]) -> _Block:
    """Return the numbered table in these rows, which run from its `Table #` to the next."""
    top = find_header(rows, first_that(lambda row: _label(row) == _HEADER), limit=None)
    below = rows[len(top.rows) :]
    if top.header is None or not below:
        raise InputError(f"{grid.at(rows[0].line)}: this table has no rates; download it again")
    header, *body = without_empty_columns([top.header, *without_notes(grid, below)])
    return _Block(_facts(top.titles), header, body)


def _chosen_position(grid: Grid, blocks: list[_Block], number: int | None) -> int:
    """Return the position from 0 of the table with this number, or of the only choice."""
    is_pair = len(blocks) == 2 and blocks[0].axes == ["age", "duration"]
    if number is None and (len(blocks) == 1 or is_pair):
        return 0
    if number is None or not 1 <= number <= len(blocks):
        choices = [
            f"{setting('table', position)} ({block.description:.80})"
            for position, block in enumerate(blocks, 1)
        ]
        raise InputError(f"{grid.place} holds {len(blocks)} tables; set {' or '.join(choices)}")
    return number - 1


def _as_table(grid: Grid, block: _Block, header: Row, file: MortalityFile) -> Table:
    """Return a block's rates under the given header.

    A scaling factor other than 0 is not applied, so the key `unit` must then name the unit.
    """
    scaling = block.facts.get(_SCALING) or ["0"]
    if scaling[0].strip("0.,") and file.unit is None:
        raise InputError(
            f"{grid.at(block.header.line)}: this table has a scaling factor of {scaling[0]}; name "
            f"the unit of its figures, as in {setting('unit', 'per-mille', 'decimal')}"
        )
    notation = Notation(grid, block.rows, file.decimal)
    return Table(header, block.rows, notation)


def _ultimate(grid: Grid, block: _Block, file: MortalityFile) -> LifeTable:
    """Return the rates of an aggregate or ultimate table, which go by age alone."""
    if len(block.header.cells) != 2:
        raise InputError(
            f"{grid.at(block.header.line)}: a table by age has one column of rates, and this has "
            f"{len(block.header.cells) - 1}; download it again"
        )
    header = Row(block.header.line, ["age", "qx"])
    table = read_table_by_age(_as_table(grid, block, header, file), file)
    assert isinstance(table, LifeTable)  # two columns leave no room for a sex
    return table


def _select(grid: Grid, block: _Block, file: MortalityFile) -> SelectRates:
    """Return the rates of a select table, which go by age at entry and policy year."""
    table = _as_table(grid, block, block.header, file)
    durations = table.matrix()[1]
    if durations.numbers().tolist() != list(range(1, len(block.header.cells))):
        raise durations.error(0, "the columns of a select table must be 1, 2, 3, …; correct them")
    side, *policy_years = table.columns
    ages = read_ages(side)
    columns = []
    for elapsed, column in enumerate(policy_years):
        rates = read_death_rates(column, ages + elapsed, file.unit)
        check_probabilities(column, rates)
        columns.append([None if np.isnan(rate) else rate for rate in rates.tolist()])
    return SelectRates(first_age=int(ages[0]), rates=tuple(zip(*columns, strict=True)))
