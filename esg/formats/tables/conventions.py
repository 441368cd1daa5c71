"""What a template's first scenario shows of its conventions, which an export then follows.

They are the number of the first scenario, the numbers of the steps, the form of the dates and the
unit of each variable. A convention that the rows leave open gets a warning.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from esg.errors import warn
from esg.formats.days import day_in_month, is_month_end, spell_day, years_from
from esg.formats.tables.head import Head
from esg.formats.tables.layouts import MOODYS
from esg.formats.tables.series import Series, series_of
from esg.formats.text import month_count
from esg.formats.units import PER_DECIMAL, excess, is_rate
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.dates import Calendar
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, ExportItem
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.variables import Variable

_SAME_STEP = 0.01  # a relative gap; a judgement that lets a month be written as 0.083 years


def first_scenario_of(head: Head) -> int:
    """Return the number of a template's first scenario, which is 1 if it shows none."""
    if "scenario" not in head.roles or not head.first_scenario:
        return 1
    cell = head.first_scenario[0].cells[head.roles["scenario"]]
    number = head.style.number(cell)
    if number is None or number % 1:
        warn(f"{head.path} calls its first scenario '{cell:.40}'; ours are numbered from 1")
        return 1
    return int(number)


def values_in(head: Head, series: Series) -> Array:
    """Return a series' values in the template's first scenario, with NaN for what is no number."""
    if head.is_wide:
        row = head.first_scenario[series.position]
        cells = [row.cells[column] for column in head.data_columns]
    else:
        cells = [row.cells[series.position] for row in head.first_scenario]
    return np.array([head.style.number(cell) for cell in cells], float)


def scale_of(head: Head, series: Series, variable: Variable) -> float:
    """Return what a variable is multiplied by, to be in the unit of the series that it fills."""
    values = values_in(head, series)
    if series.scale != 1:
        return series.scale
    if variable.is_return and len(values) > 1 and values[0] == 1 and values[1] != 1:
        warn(f"{head.path}: {series.label} seems to hold 1 plus the return; ours is the return")
        return 1
    size = excess(variable, values)
    if size <= 1:
        return 1
    unit = "bp" if is_rate(variable) and size > PER_DECIMAL["percent"] else "percent"
    warn(
        f"{head.path}: {series.label} is too large there for decimals, so it is written in {unit}; "
        "to state the unit yourself, export with a description file"
    )
    return PER_DECIMAL[unit]


def dates_down_the_side(
    head: Head, options: ExportOptions, available: AvailableVariables
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Return the dates of an export on a long template, and their labels unless they are ours."""
    run, model = available.run, available.model
    if their_calendar := head.calendar():
        date_format, (first, *later) = their_calendar
        calendar = Calendar(run, model, options.start, month_count(first.year, first.month))
        dates = calendar.chosen(options.dates)
        day = 31 if all(map(is_month_end, [first, *later])) else first.day
        labels = [spell_day(day_in_month(calendar.month(date), day), date_format) for date in dates]
        if len(set(labels)) < len(labels):
            raise head.error("its dates are calendar years; choose whole years with --dates ::1")
        return dates, tuple(labels)
    dates = Calendar(run, model, options.start).chosen(options.dates)
    numbers = [head.style.number(cell) for cell in head.date_cells]
    counts = [number for number in numbers if number is not None]
    if len(counts) < len(numbers):
        warn(f"{head.path} has dates such as '{head.date_cells[0]:.40}'; ours are plain numbers")
    elif "time" not in head.roles:
        return dates, step_labels(head, counts, dates, run, is_chosen=bool(options.dates))
    return dates, ()


def step_labels(
    head: Head, their_steps: Sequence[float], dates: Sequence[int], run: Run, is_chosen: bool
) -> tuple[str, ...]:
    """Return the template's numbers for some of a set's dates, or none if they are the set's own.

    Steps that count 0, 1, 2 count the exported dates. Steps such as 0, 12, 24 are followed only if
    the user chose the dates, and so matched them with the template's.
    """
    their_strides, strides = set(np.diff(their_steps).tolist()), set(np.diff(dates).tolist())
    first = their_steps[0] if their_steps else 0
    if first and not _starts_at_time_zero(head):
        warn(f"{head.path} starts at step {first:g}; ours start at time 0, which is step 0")
        first = 0
    steps = [first + date for date in dates]
    if len(their_strides) == len(strides) == 1 and is_chosen and run.is_even:
        their_stride, stride = their_strides.pop(), strides.pop()
        steps = [first + date / stride * their_stride for date in dates]
    elif is_chosen and their_strides and steps[: len(their_steps)] != their_steps[: len(steps)]:
        warn(
            f"{head.path} numbers its steps in a way that these dates cannot follow; ours count "
            f"{run.outputs_per_year:g} a year"
        )
    return () if steps == list(dates) else tuple(f"{step:.10g}" for step in steps)


def _starts_at_time_zero(head: Head) -> bool:
    """Return whether the template's first date has a deflator or a cash account of 1."""
    return any(
        series.variable.kind in ("deflator", "cash") and values_in(head, series)[0] == 1
        for series in series_of(head)
        if series.variable
    )


def warn_of_other_step(head: Head, run: Run) -> None:
    """Warn if the template's step may not be the set's: a yearly model would misread months."""
    step = float(run.times[1])
    their_calendar = None if head.is_wide else head.calendar()
    if their_calendar or "time" in head.roles:
        times = [head.style.number(cell) for cell in head.date_cells[:2]]
        if their_calendar:
            _, days = their_calendar
            times = years_from(days[0], days[:2]).tolist()
        their_step = times[1] if len(times) == 2 and times[0] == 0 else None
        if their_step and abs(their_step / step - 1) > _SAME_STEP:
            warn(
                f"{head.path} has steps of {their_step:g} years, and the export of {step:.4g}; "
                "choose others with --dates, such as ::1"
            )
    elif head.layout is MOODYS and step != 1:
        warn(f"{head.path} counts steps without a unit; ours are {run.outputs_per_year:g} a year")


def warn_of_twice_filled(head: Head, items: Sequence[ExportItem], asked: Asked) -> None:
    """Warn where one variable fills two labels, such as a government and a swap curve."""
    labels = defaultdict(list)
    for item in items:
        labels[item.variable].append(item.label)
    by_hand = [variable for variable, _ in asked]
    groups = [
        " and ".join(filled)
        for variable, filled in labels.items()
        if len(filled) > max(by_hand.count(variable), 1)
    ]
    if groups:
        others = f", and so do {len(groups) - 1} more pairs" if len(groups) > 1 else ""
        warn(
            f"{head.path}: {groups[0]} get the same numbers{others}, since the set has one "
            "variable for both; give one another with --variable NAME=LABEL"
        )
