"""A study of schemes as tables, a chart and a page."""

from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from esg.reports.parts.figures import decimals, number
from esg.study import Cell, Study

if TYPE_CHECKING:  # matplotlib is slow to import, and the terminal's table needs none of it
    from matplotlib.figure import Figure

K = TypeVar("K", bound=Hashable)
Table = tuple[list[str], list[list[str]], list[int]]
MARKERS = "osD^v"
CAPTION = (
    "Bars are two standard errors. The bias scale is linear inside the grey band, which is two "
    "standard errors of the most precise estimate, and logarithmic outside it."
)


def grouped(cells: Iterable[Cell], key: Callable[[Cell], K]) -> dict[K, list[Cell]]:
    groups: dict[K, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(key(cell), []).append(cell)
    return groups


def by_case(study: Study) -> dict[str, list[Cell]]:
    return grouped(study.cells, lambda cell: cell.case)


def description(study: Study, case: str) -> str:
    options = grouped(by_case(study)[case], lambda cell: cell.option)
    prices = [
        f"{name}: "
        + (
            _with_error(c.reference, c.reference_error)
            if c.reference_error
            else f"{c.reference:.6g}"
        )
        for name, (c, *_) in options.items()
        if c.reference is not None
    ]
    listed = f" Reference prices: {'; '.join(prices)}." if prices else ""
    return f"{study.references[case]}{listed} Standard errors are in brackets."


def _with_error(value: float, error: float) -> str:
    places = min(decimals(value, error), 8)
    return f"{number(value, places)} ({number(error, places)})"


def case_tables(cells: list[Cell]) -> list[Table]:
    """Three options side by side, or one beside its published figures, fit a terminal."""
    options = list(grouped(cells, lambda cell: cell.option))
    width = 1 if any(cell.z is not None for cell in cells) else 3
    parts = grouped(cells, lambda cell: options.index(cell.option) // width)
    return [_table(part) for part in parts.values()]


def _table(cells: list[Cell]) -> Table:
    """The header, a row for each scheme and step size, and the rows that differ from the paper."""
    compared = any(cell.z is not None for cell in cells)
    header = ["Scheme", "Steps/year", "Scenarios", "CPU s"]
    for option in grouped(cells, lambda cell: cell.option):
        header.append(f"{'Price' if cells[0].bias is None else 'Bias'}, {option}")
        header += ["Paper", "z"] * compared
    rows: list[list[str]] = []
    flagged: list[int] = []
    for (scheme, steps), own in grouped(cells, lambda c: (c.scheme, c.steps_per_year)).items():
        row = [scheme, f"{steps:g}", f"{own[0].scenarios:,}", f"{own[0].seconds:.3f}"]
        for cell in own:
            row.append(_with_error(cell.figure, cell.standard_error))
            if cell.z is None:
                row += ["", ""] * compared
            else:
                paper = f"{cell.published:zg} ({cell.published_error:g})"
                row += [paper, f"{cell.z:z.1f}{' *' * cell.differs}"]
        flagged += [len(rows)] * any(cell.differs for cell in own)
        rows.append(row)
    return header, rows, flagged


def _panel(axes: Any, cells: list[Cell], styles: dict[str, dict[str, str]], timed: bool) -> None:
    for scheme, own in grouped(cells, lambda cell: cell.scheme).items():
        x = [max(cell.seconds, 1e-4) if timed else cell.steps_per_year for cell in own]
        bars = [2 * cell.standard_error for cell in own]
        style = styles[scheme] | {"markersize": 4, "linewidth": 1.2, "elinewidth": 0.7}
        axes.errorbar(x, [cell.figure for cell in own], bars, label=scheme, **style)
    axes.set_xscale("log")
    if timed:
        axes.set_xlabel("CPU seconds")
        low, high = axes.get_xlim()
        low = min(low, high / 6)
        ticks = _round_numbers(low, high, (1, 2, 5) if high < 100 * low else (1,))
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlim(low, high)
    else:
        papers = [cell for cell in cells if cell.published is not None]
        if papers:
            points = [cell.steps_per_year for cell in papers], [cell.published for cell in papers]
            axes.plot(*points, "x", color="black", markersize=4, label="published", zorder=5)
        steps = sorted({cell.steps_per_year for cell in cells})
        axes.set_xticks(steps, [f"{count:.3g}" for count in steps])
        axes.set_xlabel("Steps a year")
    axes.set_xticks([], minor=True)
    errors = [cell.standard_error for cell in cells if cell.standard_error > 0]
    if cells[0].bias is not None and errors:
        noise = 2 * min(errors)
        axes.axhspan(-noise, noise, color="#e5e7eb", zorder=0)
        _bias_scale(axes, noise, cells)
    what = "Price" if cells[0].bias is None else "Bias"
    axes.set(title=f"{cells[0].case}: {cells[0].option}", ylabel=what)


def _round_numbers(low: float, high: float, leads: tuple[int, ...]) -> list[float]:
    sizes = [lead * 10.0**power for power in range(-12, 13) for lead in leads]
    return [size for size in sizes if low <= size <= high]


def _bias_scale(axes: Any, noise: float, cells: list[Cell]) -> None:
    axes.set_yscale("symlog", linthresh=noise, linscale=0.3)
    low = min(cell.figure - 2 * cell.standard_error for cell in cells)
    high = max(cell.figure + 2 * cell.standard_error for cell in cells)
    low, high = 1.5 * min(low, -noise), 1.5 * max(high, noise)
    leads = (1,) if max(high, -low) > 20 * noise else (1, 2, 5)
    below = [-size for size in reversed(_round_numbers(noise, -low, leads))]
    ticks = [*below, 0.0, *_round_numbers(noise, high, leads)]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    axes.set_ylim(low, high)


def study_chart(cells: list[Cell]) -> "Figure":
    """A row for each option: against step size, and against time."""
    from esg.reports.parts.plots import figure
    from esg.reports.parts.svg import COLOURS

    options = grouped(cells, lambda cell: (cell.case, cell.option))
    styles = {
        scheme: {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}
        for k, scheme in enumerate(grouped(cells, lambda cell: cell.scheme))
    }
    chart, axes = figure(len(options), 2, height=3.0 + 1 / len(options))
    for own, by_step, by_time in zip(options.values(), axes[0::2], axes[1::2], strict=True):
        _panel(by_step, own, styles, timed=False)
        _panel(by_time, own, styles, timed=True)
    handles, labels = axes[0].get_legend_handles_labels()
    columns = max(100 // (max(map(len, labels)) + 5), 1)
    chart.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
    return chart


def write_study(study: Study, path: Path) -> None:
    from esg.reports.parts.page import Page

    page = Page("Study of schemes", f"Independent scenarios, seed {study.seed}")
    if verdict := study.verdict():
        page.banner(verdict, "warn" if any(cell.differs for cell in study.cells) else "good")
    for case, cells in by_case(study).items():
        page.heading(case)
        page.text(description(study, case))
        caption = CAPTION if cells[0].bias is not None else "Bars are two standard errors."
        page.chart(study_chart(cells), caption)
        for header, rows, flagged in case_tables(cells):
            page.table(header, rows, flagged=flagged)
    page.write(path)
