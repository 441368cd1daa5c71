"""A history of rates with a date for each row, and a term for each column.

Publishers put the term into a header in many ways: alone (`10`, `10Y`), inside a code (`SR_10Y`),
or in one row of a block of headers. This module finds it, and keeps what else the headers say.

The side is the column of the dates. Its cell in a header row may say what that row holds, such as
`Term (months)` or `Multiplier`. The corner is the one of those cells that is kept as the header of
the terms, since it may give their unit.
"""

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from esg.errors import InputError, warn
from esg.io.tables.cells import Ambiguous, Cell, is_date, is_value, number, show, tenor, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import bare_name, term_in, term_unit_of, unit_of, without_brackets
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import TableKeys
from esg.options.tables import TermUnit

_MULTIPLIER_WORDS = {"multiplier", "mult", "scale", "scaling", "factor", "divisor"}
_TERM_WORDS = {"term", "tenor", "maturity"}
_FREQUENCY_WORDS = {"frequency", "freq", "frequenz", "frequence", "periodicity", "interval"}
_PERIOD_CODE = re.compile(r"(?P<iso>P)?[136] ?[DWMY][a-z]*", re.I)  # ISO 8601 starts one with P
_SHOCK_OR_DAY_COUNT = re.compile(r"[+-]?\d+([.,]\d+)? ?(%|bps?\b)|\bact/\d+|\b30e?/360", re.I)


class _Heading(NamedTuple):
    """What the headers of one column say."""

    term: Cell
    other_labels: list[str]


@dataclass(frozen=True)
class RateHistory:
    """The columns of a dated table that have a term, and those terms."""

    dated: DatedTable
    positions: list[int]  # of the columns that have a term
    terms: Column
    name: str  # what their headers say besides the terms: the kind of rate, and its unit

    @classmethod
    def of(cls, dated: DatedTable, keys: TableKeys, term_unit: TermUnit | None) -> "RateHistory":
        """Return the history in a table. The key `columns` may give terms, as `10Y = "DGS10"`."""
        table = dated.table
        headings = _headings(dated, keys, term_unit)
        if not headings:
            raise InputError(f"{table.place}: no column has a term in its header; add one")
        positions = list(headings)
        _check_multipliers(dated, positions)
        # Of a block's side, only a label such as `Term (months)` bears on the figures.
        side = [show(row.cells[dated.side]) for row in dated.headers]
        corner = side[0] if len(side) == 1 else next(filter(term_unit_of, side), "")
        terms = Column(
            corner,
            cells=[heading.term for heading in headings.values()],
            lines=[dated.headers[-1].line] * len(headings),
            notation=table.notation,
            labels=[table.names[j] for j in positions],
        )
        descriptions = [" ".join(heading.other_labels) for heading in headings.values()]
        _check_units_agree(table.place, descriptions)
        if not mapped_terms(keys):
            _warn_of_odd_columns(terms, descriptions)
        name = " ".join(dict.fromkeys([corner, *descriptions])).strip()
        return cls(dated, positions, terms, name)

    def on(self, day: dt.date) -> Column:
        """Return one day's cell for each term. It is blank if the term was not published then."""
        return self.dated.row(day, self.positions, self.name)


def mapped_terms(keys: TableKeys) -> dict[str, str | int]:
    """Return the entries of the key `columns` that give the header or position of a term."""
    return {term: header for term, header in keys.columns.items() if is_value(term)}


def has_term(dated: DatedTable, position: int) -> bool:
    """Return whether a column's headers hold a term, or a number that may be one."""
    return any(re.search(r"\d", _without_other_numbers(label)) for label in dated.labels(position))


def _without_other_numbers(label: Cell) -> str:
    """Return a label without the size of a shock or a day count, which are no terms."""
    return _SHOCK_OR_DAY_COUNT.sub("", show(label))


def _headings(dated: DatedTable, keys: TableKeys, unit: TermUnit | None) -> dict[int, _Heading]:
    """Return the heading of each column that has a term, by position, and warn of the others."""
    table = dated.table
    given = {dated.position_of(header): term for term, header in mapped_terms(keys).items()}
    headings = {}
    for j in dated.series:
        labels = [show(label) for label in dated.labels(j)]
        if j in given:
            headings[j] = _Heading(given[j], labels)
        elif any(keys.ignores(label, j + 1) for label in labels or [""]):
            continue
        elif heading := _read_heading(dated, j, unit):
            headings[j] = heading
        elif table.columns[j].is_numeric():
            name = f"'{table.names[j]}'" if table.names[j] else f"{j + 1} (no header)"
            warn(
                f"{table.place}: the column {name} has no term and is not used; give it one in "
                f"{setting('columns')}, or list it in {setting('ignore')}"
            )
    return headings


def _read_heading(dated: DatedTable, j: int, unit: TermUnit | None) -> _Heading | None:
    """Return the term of column j and its other labels, or None if it has no term.

    The term is sought in this order: alone in the last header, inside a label such as `SR_10Y`, in
    a higher row of terms, and as a bare number in a code.
    """
    rows = [row for row in dated.headers if not _is_frequency(dated, row)]
    labels = [row.cells[j] for row in rows if row.cells[j] != ""]
    if not labels:
        return None
    texts = [show(label) for label in labels]
    if is_value(labels[-1]) and (len(labels) == 1 or _is_row_of_terms(dated, -1)):
        return _Heading(labels[-1], texts[:-1])
    if heading := _term_within_labels(dated, j, texts):
        return heading
    for i, row in enumerate(dated.headers):
        if _is_row_of_terms(dated, i) and is_value(row.cells[j]):
            return _Heading(row.cells[j], [text for text in texts if text != show(row.cells[j])])
    # What is left is a code such as `DGS10`, whose number needs the key `term_unit`.
    numbers = re.findall(r"\d+(?:\.\d+)?", without_brackets(_without_other_numbers(labels[-1])))
    if not numbers:
        return None
    if len(numbers) > 1:
        raise _ambiguous_term(dated, j)
    if unit is None:
        raise InputError(
            f"{dated.table.place}: the number in '{texts[-1]:.60}' may be a term in years or in "
            f"months; set {setting('term_unit', 'years', 'months')}, or if it is no term, "
            f"{setting('ignore', [dated.table.handle(dated.table.columns[j])])}"
        )
    return _Heading(numbers[0], texts)


def _is_frequency(dated: DatedTable, row: Row) -> bool:
    """Return whether a header row says how often the series are observed, as in `P1D` for daily.

    Such a code looks like a term, but is the same for every series.
    """
    side_words = set(words(row.cells[dated.side]))
    code = _PERIOD_CODE.fullmatch(show(row.cells[dated.series[0]]))
    if code is None or len(dated.headers) == 1 or side_words & _TERM_WORDS:
        return False
    is_shared = all(row.cells[j] == code[0] for j in dated.series)
    return is_shared and bool(code["iso"] or side_words & _FREQUENCY_WORDS)


def _term_within_labels(dated: DatedTable, j: int, labels: list[str]) -> _Heading | None:
    """Return the heading if a label such as `SR_10Y` holds a term. All that do must agree."""
    terms: dict[float | None, str] = {}  # by years
    other_labels = []
    for label in labels:
        try:
            term, remainder = term_in(label) or ("", label)
        except Ambiguous:
            raise _ambiguous_term(dated, j) from None
        if term:
            terms[tenor(term)] = term
        other_labels.append(remainder)
    if len(terms) > 1:
        raise _ambiguous_term(dated, j)
    return _Heading(terms.popitem()[1], other_labels) if terms else None


def _is_row_of_terms(dated: DatedTable, i: int) -> bool:
    """Return whether header i holds the terms, as against a multiplier or a count of days."""
    row = dated.headers[i]
    values = [row.cells[j] for j in dated.series if is_value(row.cells[j])]
    label = show(row.cells[dated.side])
    says_so = _TERM_WORDS & set(words(label)) or term_unit_of(label)
    return len(set(values)) == len(values) > 0 and bool(says_so or row is dated.headers[-1])


def _ambiguous_term(dated: DatedTable, j: int) -> InputError:
    """Return the error for a column whose headers hold more than one term."""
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


def _check_multipliers(dated: DatedTable, positions: list[int]) -> None:
    """Refuse a header row that gives a multiplier other than 1 for any of these columns."""
    for row in dated.headers:
        if not _MULTIPLIER_WORDS & set(words(row.cells[dated.side])):
            continue
        for cell in (row.cells[j] for j in positions):
            multiplier, _ = number(cell, ".") or (1, None)
            if multiplier != 1 and not is_date(cell):
                raise InputError(
                    f"{dated.table.notation.grid.at(row.line)}: the figures are scaled by "
                    f"{show(cell)}; apply that to them, and remove the row"
                )


def _warn_of_odd_columns(terms: Column, descriptions: list[str]) -> None:
    """Warn of a column like `Spread 10Y` beside `1Y` and `5Y`, which may be another rate."""
    kinds = [bare_name(description) for description in descriptions]
    usual, count = Counter(kinds).most_common(1)[0]
    odd = [name for name, kind in zip(terms.labels, kinds, strict=True) if kind != usual]
    # Terms that repeat get an error of their own later.
    terms_differ = len({tenor(cell) or cell for cell in terms.cells}) == len(terms)
    if terms_differ and 0 < len(odd) < count:
        warn(
            f"{terms.file}: the curve is taken to include {listing(odd)}; "
            f"if that is wrong, set {setting('ignore', odd)}"
        )


def _check_units_agree(place: str, descriptions: list[str]) -> None:
    """Refuse columns of which some say percent and others basis points."""
    units = set(filter(None, map(unit_of, descriptions)))
    if len(units) > 1:
        raise InputError(
            f"{place}: the columns are in {' and in '.join(sorted(units))}; "
            f"leave out those of one unit with {setting('ignore')}"
        )
