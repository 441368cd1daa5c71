"""A study of discretisation schemes as tables, a chart and a page.

A study has a cell for each case, scheme, step size and option. Its figure is the bias against a
reference price, or the price itself where there is no reference. Where a paper's table is repeated,
its figures stand beside ours.
"""

from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from esg.reports.parts.numbers import with_error_in_brackets
from esg.reports.parts.plots import figure
from esg.reports.parts.svg import COLOURS, GRID
from esg.reports.parts.table import Table
from esg.study import Cell, Study

if TYPE_CHECKING:  # matplotlib is slow to import, and the terminal's table needs none of it
    from matplotlib.figure import Figure

Key = TypeVar("Key", bound=Hashable)

_MARKERS = "osD^v"
_PRICE_CAPTION = "Bars are two standard errors."
_BIAS_CAPTION = (
    f"{_PRICE_CAPTION} The bias scale is linear inside the grey band, which is two standard errors "
    "of the most precise estimate, and logarithmic outside it."
)


def _grouped(cells: Iterable[Cell], key: Callable[[Cell], Key]) -> dict[Key, list[Cell]]:
    groups: dict[Key, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(key(cell), []).append(cell)
    return groups


def by_case(study: Study) -> dict[str, list[Cell]]:
    """Return a study's cells by the name of their case."""
    return _grouped(study.cells, lambda cell: cell.case)


def _by_option(cells: Iterable[Cell]) -> dict[str, list[Cell]]:
    return _grouped(cells, lambda cell: cell.option)


def _quantity(cells: list[Cell]) -> str:
    return "Price" if cells[0].bias is None else "Bias"


def description(study: Study, case: str) -> str:
    """Return the sentences above a case's tables: what was priced, and the reference prices."""
    prices = []
    for option, cells in _by_option(by_case(study)[case]).items():
        reference, error = cells[0].reference, cells[0].reference_error
        if reference is not None:
            price = with_error_in_brackets(reference, error) if error else f"{reference:.6g}"
            prices.append(f"{option}: {price}")
    listed = f" Reference prices: {'; '.join(prices)}." if prices else ""
    return f"{study.references[case]}{listed} Standard errors are in brackets."


def case_tables(cells: list[Cell]) -> list[Table]:
    """Return the tables of one case, each with a row for every scheme and step size."""
    return [_table(table_cells) for table_cells in _cells_by_table(cells)]


def _cells_by_table(cells: list[Cell]) -> list[list[Cell]]:
    """Return a case's cells in groups that fit a terminal.

    A group has three options, or only one if a paper's figures stand beside ours.
    """
    options = list(_by_option(cells))
    across = 1 if _has_published(cells) else 3
    return list(_grouped(cells, lambda cell: options.index(cell.option) // across).values())


def _has_published(cells: list[Cell]) -> bool:
    return any(cell.z is not None for cell in cells)


def _cells_by_row(cells: list[Cell]) -> list[list[Cell]]:
    return list(_grouped(cells, lambda cell: (cell.scheme, cell.steps_per_year)).values())


def _table(cells: list[Cell]) -> Table:
    """Return one table, in which a star marks a figure that differs from the paper's.

    z is our figure less the paper's, in standard errors of the difference.
    """
    has_published = _has_published(cells)
    header = ["Scheme", "Steps/year", "Scenarios", "CPU s"]
    for option in _by_option(cells):
        header.append(f"{_quantity(cells)}, {option}")
        if has_published:
            header += ["Paper", "z"]
    rows = []
    for row_cells in _cells_by_row(cells):
        run = row_cells[0]
        row = [run.scheme, f"{run.steps_per_year:g}", f"{run.scenarios:,}", f"{run.seconds:.3f}"]
        for cell in row_cells:
            row.append(with_error_in_brackets(cell.figure, cell.standard_error))
            if cell.z is not None:
                star = " *" if cell.differs else ""
                row += [f"{cell.published:zg} ({cell.published_error:g})", f"{cell.z:z.1f}{star}"]
            elif has_published:
                row += ["", ""]
        rows.append(row)
    return Table(header, rows)


def write_study(study: Study, path: Path) -> None:
    """Write the HTML report of a study, with a chart and tables for each case."""
    from esg.reports.parts.page import Page  # the terminal's tables need no template engine

    page = Page("Study of schemes", f"Independent scenarios, seed {study.seed}")
    if verdict := study.verdict():
        page.banner(verdict, "warn" if any(cell.differs for cell in study.cells) else "good")
    for case, cells in by_case(study).items():
        page.heading(case)
        page.text(description(study, case))
        page.chart(study_chart(cells), _PRICE_CAPTION if cells[0].bias is None else _BIAS_CAPTION)
        for table_cells in _cells_by_table(cells):
            rows = _cells_by_row(table_cells)
            flagged = [i for i, row in enumerate(rows) if any(cell.differs for cell in row)]
            page.table(*_table(table_cells), flagged=flagged)
    page.write(path)


def study_chart(cells: list[Cell]) -> "Figure":
    """Return a figure with a row for each option: against step size, and against processor time."""
    options = _grouped(cells, lambda cell: (cell.case, cell.option))
    styles = {
        scheme: {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
        for k, scheme in enumerate(_grouped(cells, lambda cell: cell.scheme))
    }
    chart, axes = figure(len(options), 2, height=3.0 + 1 / len(options))
    for option, by_step, by_time in zip(options.values(), axes[0::2], axes[1::2], strict=True):
        _draw_schemes(by_step, option, styles, lambda cell: cell.steps_per_year)
        _set_step_axis(by_step, option)
        _set_figure_axis(by_step, option)
        # A logarithmic axis has no place for a time too short to measure.
        _draw_schemes(by_time, option, styles, lambda cell: max(cell.seconds, 1e-4))
        _set_time_axis(by_time)
        _set_figure_axis(by_time, option)
    handles, labels = axes[0].get_legend_handles_labels()
    columns = max(100 // (max(map(len, labels)) + 5), 1)  # about 100 letters fit across
    chart.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
    return chart


def _draw_schemes(
    axes: Any, cells: list[Cell], styles: dict[str, dict[str, str]], x_of: Callable[[Cell], float]
) -> None:
    """Draw a line for each scheme with bars of two standard errors, on a logarithmic x axis."""
    for scheme, points in _grouped(cells, lambda cell: cell.scheme).items():
        x = [x_of(cell) for cell in points]
        y = [cell.figure for cell in points]
        bars = [2 * cell.standard_error for cell in points]
        style = styles[scheme] | {"markersize": 4, "linewidth": 1.2, "elinewidth": 0.7}
        axes.errorbar(x, y, bars, label=scheme, **style)
    axes.set_xscale("log")


def _set_step_axis(axes: Any, cells: list[Cell]) -> None:
    """Put a tick at each step size, and a cross at each published figure."""
    published = [cell for cell in cells if cell.published is not None]
    if published:
        x = [cell.steps_per_year for cell in published]
        y = [cell.published for cell in published]
        axes.plot(x, y, "x", color="black", markersize=4, label="published", zorder=5)
    steps = sorted({cell.steps_per_year for cell in cells})
    axes.set_xticks(steps, [f"{count:.3g}" for count in steps])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("Steps a year")


def _set_time_axis(axes: Any) -> None:
    """Put ticks at round numbers of seconds, on an axis wide enough to hold two of them."""
    low, high = axes.get_xlim()
    low = min(low, high / 6)
    ticks = _round_numbers(low, high, (1, 2, 5) if high < 100 * low else (1,))
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(low, high)
    axes.set_xlabel("CPU seconds")


def _set_figure_axis(axes: Any, cells: list[Cell]) -> None:
    """Name the panel. A bias gets a scale that is linear within its noise, and then logarithmic."""
    axes.set(title=f"{cells[0].case}: {cells[0].option}", ylabel=_quantity(cells))
    errors = [cell.standard_error for cell in cells if cell.standard_error > 0]
    if cells[0].bias is None or not errors:
        return
    noise = 2 * min(errors)
    axes.axhspan(-noise, noise, color=GRID, zorder=0)
    axes.set_yscale("symlog", linthresh=noise, linscale=0.3)
    lowest = min(cell.figure - 2 * cell.standard_error for cell in cells)
    highest = max(cell.figure + 2 * cell.standard_error for cell in cells)
    low, high = 1.5 * min(lowest, -noise), 1.5 * max(highest, noise)
    leading_digits = (1,) if max(high, -low) > 20 * noise else (1, 2, 5)
    below = [-size for size in reversed(_round_numbers(noise, -low, leading_digits))]
    ticks = [*below, 0.0, *_round_numbers(noise, high, leading_digits)]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    axes.set_ylim(low, high)


def _round_numbers(low: float, high: float, leading_digits: tuple[int, ...]) -> list[float]:
    """Return the numbers from `low` to `high` that are one of these digits times a power of ten."""
    sizes = [digit * 10.0**power for power in range(-12, 13) for digit in leading_digits]
    return [size for size in sizes if low <= size <= high]
