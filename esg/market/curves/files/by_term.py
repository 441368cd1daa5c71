"""A history of rates: a date for each row, and a term for each column."""

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass

from esg.errors import InputError, warn
from esg.io.tables.cells import (
    Ambiguous,
    Cell,
    TermUnit,
    is_date,
    is_value,
    number,
    show,
    tenor,
    words,
)
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import bare_name, term_in, term_unit_of, unit_of, without_brackets
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.table import TableKeys

_SCALE_ROW = {"multiplier", "mult", "scale", "scaling", "factor", "divisor"}


@dataclass(frozen=True)
class RateHistory:
    dated: DatedTable
    positions: list[int]  # of the columns that have a term
    terms: Column
    name: str  # what their headers say besides the terms: the kind of rate, and its unit

    @classmethod
    def of(cls, dated: DatedTable, keys: TableKeys, term_unit: TermUnit | None) -> "RateHistory":
        """`columns` may give the header of a term, as in `10Y = "DGS10"`."""
        table = dated.table
        given = {_position(dated, theirs): ours for ours, theirs in mapped_terms(keys).items()}
        found: dict[int, tuple[Cell, list[str]]] = {}
        for j in dated.series:
            labels = [show(label) for label in dated.labels(j)]
            if j in given:
                found[j] = given[j], labels
            elif not any(keys.ignores(label, j + 1) for label in labels or [""]):
                if own := _term(dated, j, term_unit):
                    found[j] = own
                elif table.columns[j].is_numeric():
                    name = f"'{table.names[j]}'" if table.names[j] else f"{j + 1} (no header)"
                    warn(
                        f"{table.place}: the column {name} has no term and is "
                        f"not used; give it one in {setting('columns')}, or list it in "
                        f"{setting('ignore')}"
                    )
        if not found:
            raise InputError(f"{table.place}: no column has a term in its header; add one")
        positions = list(found)
        _check_scale(dated, positions)
        # Of a block's side, only a label such as `Term (months)` bears on the figures.
        side = [show(row.cells[dated.side]) for row in dated.headers]
        corner = side[0] if len(side) == 1 else next(filter(term_unit_of, side), "")
        terms = Column(
            corner,
            [term for term, _ in found.values()],
            [dated.headers[-1].line] * len(found),
            table.notation,
            [table.names[j] for j in positions],
        )
        said = [" ".join(rest) for _, rest in found.values()]
        _check_units(dated, said)
        if not given:
            _name_strangers(terms, said)
        return cls(dated, positions, terms, " ".join(dict.fromkeys([corner, *said])).strip())

    def on(self, day: dt.date) -> Column:
        """A cell for each term; it is blank where the term was not published that day."""
        return self.dated.row(day, self.positions, self.name)


def mapped_terms(keys: TableKeys) -> dict[str, str | int]:
    return {ours: theirs for ours, theirs in keys.columns.items() if is_value(ours)}


def has_term(dated: DatedTable, position: int) -> bool:
    """Whether a column's header holds a term, or a number that may be one."""
    return any(re.search(r"\d", _wording(label)) for label in dated.labels(position))


def _wording(label: Cell) -> str:
    """A label without the size of a shock or a bracketed convention, which are no terms."""
    text = show(label)
    return re.sub(r"(?i)[+-]?\d+([.,]\d+)? ?(%|bps?\b)|\bact/\d+|\b30e?/360", "", text)


def _position(dated: DatedTable, header: str | int) -> int:
    found = [j for j in dated.series if str(header) in map(show, dated.labels(j)[:-1])]
    return found[0] if len(found) == 1 else dated.table.position(dated.table.column(header)) - 1


def _term(dated: DatedTable, j: int, unit: TermUnit | None) -> tuple[Cell, list[str]] | None:
    """The term of a column, and the rest of its labels."""
    labels = dated.labels(j)
    if labels and is_value(labels[-1]) and (len(labels) == 1 or _counts_terms(dated, -1)):
        return labels[-1], [show(label) for label in labels[:-1]]
    texts = [show(label) for label in labels]
    try:
        read = [term_in(text) for text in texts]
    except Ambiguous:
        raise _two_ways(dated, j) from None
    if terms := {tenor(one[0]): one[0] for one in read if one}:
        if len(terms) > 1:
            raise _two_ways(dated, j)
        rest = [one[1] if one else text for one, text in zip(read, texts, strict=True)]
        return next(iter(terms.values())), rest
    for i, row in enumerate(dated.headers):
        if _counts_terms(dated, i) and is_value(row.cells[j]):
            return row.cells[j], [text for text in texts if text != show(row.cells[j])]
    counts = re.findall(r"\d+(?:\.\d+)?", without_brackets(_wording(labels[-1]))) if labels else []
    if not counts:
        return None
    if len(counts) > 1:
        raise _two_ways(dated, j)
    if unit is None:
        raise InputError(
            f"{dated.table.place}: the number in '{texts[-1]:.60}' may be a term in years or in "
            f"months; set {setting('term_unit', 'years', 'months')}, or if it is no term, "
            f"{setting('ignore', [dated.table.handle(dated.table.columns[j])])}"
        )
    return counts[0], texts


def _counts_terms(dated: DatedTable, i: int) -> bool:
    """Whether a row of a block holds the terms, as against a multiplier or a count of days."""
    row = dated.headers[i]
    values = [row.cells[j] for j in dated.series if is_value(row.cells[j])]
    label = show(row.cells[dated.side])
    named = {"term", "tenor", "maturity"} & set(words(label)) or term_unit_of(label)
    return len(set(values)) == len(values) > 0 and bool(named or row is dated.headers[-1])


def _two_ways(dated: DatedTable, j: int) -> InputError:
    table = dated.table
    handle = table.handle(table.columns[j])
    labels = listing(
        f"'{show(label):.60}'" for label in dated.labels(j) if re.search(r"\d", show(label))
    )
    return InputError(
        f"{table.place}: the term of {labels} can be read in two ways; give it, as in "
        f"{setting('columns', {'TERM': handle})} with a term such as 10Y, or set "
        f"{setting('ignore', [handle])}"
    )


def _check_scale(dated: DatedTable, positions: list[int]) -> None:
    for row in dated.headers:
        if _SCALE_ROW & set(words(row.cells[dated.side])):
            for cell in (row.cells[j] for j in positions):
                if not is_date(cell) and (number(cell, ".") or (1,))[0] != 1:
                    raise InputError(
                        f"{dated.table.notation.grid.at(row.line)}: the figures are scaled by "
                        f"{show(cell)}; apply that to them, and remove the row"
                    )


def _name_strangers(terms: Column, said: list[str]) -> None:
    """`Spread 10Y` beside `1Y` and `5Y` has a term, but may be no rate of their curve."""
    kinds = [bare_name(rest) for rest in said]
    usual, count = Counter(kinds).most_common(1)[0]
    others = [name for name, kind in zip(terms.labels, kinds, strict=True) if kind != usual]
    distinct = len({tenor(cell) or cell for cell in terms.cells}) == len(terms)  # or it is refused
    if distinct and 0 < len(others) < count:
        warn(
            f"{terms.notation.grid.place}: the curve is taken to include "
            f"{listing(others)}; if that is wrong, set {setting('ignore', others)}"
        )


def _check_units(dated: DatedTable, labels: list[str]) -> None:
    if len(units := {unit_of(label) for label in labels} - {None}) > 1:
        raise InputError(
            f"{dated.table.place}: the columns are in {' and in '.join(sorted(map(str, units)))}; "
            f"leave out those of one unit with {setting('ignore')}"
        )
