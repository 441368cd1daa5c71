"""What `esg validate` prints. A long list gives its worst few entries, and counts the others."""

from collections.abc import Iterator

from esg.reports.parts.table import Table, first_few
from esg.reports.validation import tables
from esg.validation.results import Validation

_MOST_FAILURES = 6
_MOST_LEAKS = 5
_MOST_ROWS = 12
_MOST_VARIABLES = 12


def summary(validation: Validation) -> Iterator[str | Table]:
    """Yield the verdict, the worst failures, the main figures, and what was not tested."""
    yield f"{validation.verdict()}\n"
    counts = [[row.title, f"{row.tests:,}", f"{row.failures:,}"] for row in validation.summary()]
    yield Table(["", "Tests", "Failed"], counts)
    yield from _failures(validation)
    yield from _main_figures(validation)
    if outside := validation.outside:
        unrecognised = first_few(outside.unrecognised, _MOST_VARIABLES)
        yield f"\nRead {outside.scenarios:,} scenarios in the layout {outside.layout}."
        yield f"Recognised: {first_few(list(outside.recognised.values()), _MOST_VARIABLES)}."
        yield f"Not recognised: {unrecognised or 'nothing'}."
        for note in outside.notes:
            yield f"Note: {note}."
    if validation.corrections:
        # Relative moves come first, since differences are in other units and do not compare.
        largest = sorted(validation.corrections, key=lambda x: (not x.relative, -x.spread.max()))
        sizes = first_few([size.describe() for size in largest])
        yield f"\nLargest correction, RMS at any date: {sizes}."
    if validation.not_tested:
        yield ""
    for line in validation.not_tested:
        yield f"Not tested. {line}"


def _failures(validation: Validation) -> Iterator[str | Table]:
    """Yield a line for each fault of integrity, and a table of the worst other failures."""
    for test in validation.failures:
        if test.family == "integrity":
            yield f"\nFAIL  {test.name}: {test.detail}"
    rows = [
        ["FAIL", tables.with_note(test), *tables.estimate_and_range(test)]
        for test in tables.worst_failures(validation)
    ]
    yield from _cut(Table(["", "Test", "Estimate", "Accepted range"], rows, 2), _MOST_FAILURES)


def _main_figures(validation: Validation) -> Iterator[str | Table]:
    """Yield the main leaks, what a balanced set is worth, and the short tables of figures."""
    leaks = [leak for leak in validation.leaks if leak.is_headline or not leak.in_range]
    yield from _cut(tables.leak_table(tables.main_leaks(leaks)), _MOST_LEAKS)
    if validation.worth:
        yield f"\n{validation.worth.describe()}"
    for table in validation.figures:
        if not table.report_only:
            header = [table.title, *table.header[1:]]
            yield from _cut(Table(header, table.cells, table.left), _MOST_ROWS)


def _cut(table: Table, most: int) -> Iterator[str | Table]:
    """Yield a blank line and a table's first rows, if it has any, and the number of the others."""
    if not table.rows:
        return
    yield ""
    # A hyphen, unlike a typographic minus, prints in any encoding and pastes into a spreadsheet.
    rows = [[cell.replace("−", "-") for cell in row] for row in table.rows[:most]]
    yield table._replace(rows=rows)
    if len(table.rows) > most:
        yield f"and {len(table.rows) - most:,} more; --report or --json lists them"
