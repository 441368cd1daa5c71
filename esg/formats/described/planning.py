"""Plans an export in the layout that a description states, so that it can be read back as it was.

A series is one variable with its entry in the description. A curve gets the terms of its entry, or
else those of the options or of the set.
"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.errors import InputError, within
from esg.formats.days import day_in_month, days_at, read_day, spell_day, years_from
from esg.formats.described.description import Description, Series
from esg.formats.text import Style, month_count
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.dates import Calendar
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, Described, ExportItem, ExportPlan
from esg.scenarios.run import whole


def plan_from_file(
    options: ExportOptions, asked: Asked, available: AvailableVariables
) -> ExportPlan:
    """Return the plan for a description file. `asked` puts other variables under its labels."""
    description = Description.read(Path(str(options.layout)))
    with within(options.layout):
        return plan_described(description.renamed(labels_of(asked)), options, available)


def labels_of(asked: Asked) -> dict[str, str]:
    """Return the label that the user gave each variable, which needs one."""
    for variable, label in asked:
        if not label:
            raise InputError(f"the layout settles the variables; write {variable.name}=LABEL")
    return {variable.name: label for variable, label in asked}


def plan_described(
    description: Description, options: ExportOptions, available: AvailableVariables
) -> ExportPlan:
    """Return the plan that writes all of a description's variables."""
    run = available.run
    all_series: list[Series] = []
    for series in description.series().values():
        if series.entry.carrier is None:
            all_series.append(series)
        elif terms := series.entry.terms or _usual_terms(series, options, available):
            all_series += series.at_terms(terms)
        else:
            raise InputError(f"the set has no terms for {series.label}; give its entry terms")
    if len({series.entry.file is None for series in all_series}) > 1:
        raise InputError("to be written, all entries need a file, or none")
    for what, names in (
        ("variable", [series.variable.name for series in all_series]),
        ("place", [series.label for series in all_series]),
    ):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the {what} {twice[0]} stands twice; remove one")
    items = tuple(_item(series, available) for series in all_series)

    if options.start and not description.date_format:
        raise InputError("start is for a layout with date_format; leave it out")
    first = description.start
    guess = month_count(first.year, first.month) if first else None
    calendar = Calendar(run, available.model, options.start, guess)
    dates = _dates(description, options, calendar)
    times = run.times[list(dates)].tolist()
    separator = description.separator_mark or (";" if description.decimal == "," else ",")
    plan = ExportPlan(
        options=options,
        layout=str(options.kind),
        style=Style(separator, description.decimal or "."),
        items=items,
        dates=dates,
        scenarios=run.scenarios,
        first_scenario=description.first_scenario,
        date_labels=tuple(_date_labels(description, times, calendar, options)),
        described=Described(description, tuple(all_series)),
    )
    if description.shape == "long":
        columns = tuple(range(len(items)))
        return replace(plan, columns=columns, header=tuple(item.label for item in items))
    return plan


def _usual_terms(
    curve: Series, options: ExportOptions, available: AvailableVariables
) -> Sequence[float]:
    """Return the terms of a curve whose entry gives none."""
    if curve.variable.is_rated:
        return options.credit_terms or available.run.credit_terms
    if curve.variable.kind == "swap":
        return available.run.swap_terms
    return options.terms or available.run.zero_terms


def _item(series: Series, available: AvailableVariables) -> ExportItem:
    """Return the item of a series, which must be in the currency that its entry states."""
    variable = available.named(series.variable.name)
    stated, actual = series.entry.currency, available.currency(variable)
    if stated and stated != (actual or available.model.currency or stated):
        raise InputError(f"{variable.name} is not in {stated}; correct its currency")
    if variable.is_asset and actual and not stated:
        raise InputError(f'{variable.name} is a foreign asset; give it currency = "{actual}"')
    return ExportItem(variable, series.label)


def _dates(description: Description, options: ExportOptions, calendar: Calendar) -> tuple[int, ...]:
    """Return the dates to write: those that were chosen, or else all that fall on a step."""
    dates, times = calendar.chosen(options.dates), calendar.run.times
    if per_year := description.outputs_per_year:
        steps = {date: whole(per_year * float(times[date])) for date in dates}
        if options.dates and None in steps.values():
            raise InputError(f"dates: each must be a whole step, of which a year has {per_year:g}")
        dates = tuple(date for date, step in steps.items() if step is not None)
        if description.has_no_dates and [steps[date] for date in dates] != [*range(len(dates))]:
            raise InputError(
                f"this layout has {per_year:g} dates a year, and the set lacks some of them; "
                f"generate it with outputs_per_year = {per_year:g}"
            )
    if len(dates) < 2 or dates[0]:
        raise InputError("the dates must hold time 0 and a later one")
    return dates


def _date_labels(
    description: Description, times: Sequence[float], calendar: Calendar, options: ExportOptions
) -> list[str]:
    """Return what the layout calls each time: its step, its calendar date or its years."""
    if per_year := description.outputs_per_year:
        return [str(description.first_step + round(per_year * time)) for time in times]
    date_format = description.date_format
    if date_format is None:
        decimal = description.decimal or "."
        return [repr(time).removesuffix(".0").replace(".", decimal) for time in times]
    if description.start and options.start:
        raise InputError("the description has a start of its own; leave out the option")
    start = description.start or day_in_month(calendar.start)
    labels = [spell_day(day, date_format) for day in days_at(start, times)]
    days = [read_day(label, date_format) or dt.date.min for label in labels]
    if not np.allclose(years_from(description.start or days[0], days), times, rtol=0, atol=1e-9):
        raise InputError(
            f"the set's dates cannot be written exactly as {date_format}; choose whole months or "
            "years with --dates, such as ::1"
        )
    return labels
