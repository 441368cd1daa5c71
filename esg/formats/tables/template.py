"""Plans an export that copies the shape of the file that a user's liability model reads today.

The export keeps the template's titles, key columns, labels, order, units and style of text. A wide
template also sets the dates, which are moved to start at the set's time 0.

A long table has a row for each scenario and date. A wide one has a row for each scenario and
variable, and a column for each date. A series is one variable's column or row in the template, and
an item is the variable of ours that fills it.
"""

import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, warn, within
from esg.formats.tables.conventions import (
    dates_down_the_side,
    first_scenario_of,
    scale_of,
    step_labels,
    values_in,
    warn_of_other_step,
    warn_of_twice_filled,
)
from esg.formats.tables.head import DateForm, Head
from esg.formats.tables.layouts import CSV
from esg.formats.tables.matching import Matcher
from esg.formats.tables.series import Series
from esg.formats.text import month_label
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.dates import Calendar
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, ExportItem, ExportPlan
from esg.scenarios.run import whole
from esg.scenarios.variables import Variable


def plan_from_template(
    options: ExportOptions, asked: Asked, available: AvailableVariables
) -> ExportPlan:
    """Return the plan that fills a template. `asked` pairs variables with labels by hand."""
    assert options.template is not None
    run = available.run
    head = Head.read(options.template, options.columns)
    head.check_layout(options.layout)
    if head.source.sheet:
        raise InputError(f"{head.path}: a template is a text file; save it as CSV, or describe it")
    style = head.style
    if "decimal" in options.model_fields_set:
        style = replace(style, decimal=options.decimal)
    if style.separator == style.decimal:
        raise InputError(f"{head.path}: separator and decimal are both ','; leave out decimal")

    matched, unmatched = _match_labels(head, options, asked, available)
    plan = ExportPlan(
        options=options,
        layout=head.layout.name,
        style=style,
        items=tuple(matched.values()),
        dates=(),
        scenarios=run.scenarios,
        header=head.header,
        titles=head.titles,
        unmatched=tuple(unmatched),
        first_scenario=first_scenario_of(head),
    )
    if head.is_wide:
        plan = _with_date_columns(plan, head, available)
    else:
        fills: dict[int, int | str] = {column: item for item, column in enumerate(matched)}
        fills |= {column: role for role, column in head.roles.items()}
        columns = tuple(fills.get(column) for column in range(len(head.header)))
        dates, labels = dates_down_the_side(head, options, available)
        plan = replace(plan, dates=dates, date_labels=labels, columns=columns)
        plan = _noting_dates(plan, labels)
    if plan.first_scenario != 1:
        numbering = f"scenarios are numbered from {plan.first_scenario}"
        plan = replace(plan, conventions=(*plan.conventions, numbering))

    if not options.dates:
        warn_of_other_step(head, run)
    warn_of_twice_filled(head, plan.items, asked)
    if unmatched:
        outcome = "those rows are left out" if head.is_wide else "those columns are empty"
        warn(
            f"{head.path}: nothing in the set matches {', '.join(unmatched)}, so {outcome}; "
            "fill one with --variable NAME=LABEL, or name an asset with --asset OURS=THEIRS"
        )
    if "scenario" not in head.roles:
        warn(f"{head.path} has no column for the scenario, so they follow each other unnumbered")
    return plan


def _noting_dates(plan: ExportPlan, labels: Sequence[str]) -> ExportPlan:
    """Return the plan with a note of the labels that replace our times or steps, if any do."""
    if not labels:
        return plan
    shown = ", ".join(labels if len(labels) <= 3 else [*labels[:2], "...", labels[-1]])
    return replace(plan, conventions=(*plan.conventions, f"dates are written as {shown}"))


def _match_labels(
    head: Head, options: ExportOptions, asked: Asked, available: AvailableVariables
) -> tuple[dict[int, ExportItem], list[str]]:
    """Return the items by their position in the template, and the labels that are left over."""
    matcher = Matcher(head, options, available)
    matched, unmatched = {}, []
    for series, variable in zip(matcher.series, matcher.variables(asked), strict=True):
        label = matcher.label(series)
        if variable:
            matched[series.position] = _item(head, series, variable, label, options)
        else:
            unmatched.append(label)
    if not matched:
        labels = ", ".join(unmatched[:8]) or "it has none"
        raise head.error(
            f"no variable of the set matches any here ({labels}); match them with "
            "--variable NAME=LABEL"
        )
    return matched, unmatched


def _item(
    head: Head, series: Series, variable: Variable, label: str, options: ExportOptions
) -> ExportItem:
    """Return the item that fills a series, in the series' unit and with its key cells."""
    # An index starts where the template's does: at 1, at 100, or at the asset's price.
    start = next(iter(values_in(head, series)), None)
    if variable.kind == "total_return" and start == 1 and head.layout is not CSV:
        variable = replace(variable, kind="return_index")
    level = options.index_start or (100 if start == 100 else 1)
    scale = scale_of(head, series, variable) * (level if variable.starts_at_one else 1)
    if not head.is_wide:
        return ExportItem(variable, label, scale)
    cells, scenario = head.first_scenario[series.position].cells, head.roles.get("scenario")
    keys = [None if column == scenario else cells[column] for column in sorted(head.roles.values())]
    return ExportItem(variable, label, scale, tuple(keys))


def _with_date_columns(plan: ExportPlan, head: Head, available: AvailableVariables) -> ExportPlan:
    """Return the plan of a wide template with its dates, and the header that labels them.

    The user's choice of dates comes first. A template with a single date gets all of the set's.
    """
    options = plan.options
    form, their_dates = head.dates()
    their_start = round(their_dates[0]) if form is DateForm.MONTH else None
    calendar = Calendar(available.run, available.model, options.start, guess=their_start)
    with within(f"{head.path}, line {head.line}"):
        if options.dates or len(their_dates) < 2:
            dates = calendar.chosen(options.dates)
        else:
            dates = _same_dates(form, their_dates, calendar)
        labels = [_date_label(form, date, calendar) for date in dates]
    if form is DateForm.STEP and options.dates:
        steps = step_labels(head, their_dates, dates, calendar.run, True)
        plan, labels = _noting_dates(plan, steps), list(steps) or labels
    if form is DateForm.MONTH:
        example = head.header[head.data_columns[0]]
        labels = [_month_spelt_as(example, label) for label in labels]
    keys = [head.header[column] for column in sorted(head.roles.values())]
    header = (*keys, *(label.replace(".", plan.style.decimal) for label in labels))
    # A title that counts the columns keeps its own way of counting.
    added = len(header) - len(head.header)
    titles = [str(int(line) + added) if line.strip().isdecimal() else line for line in plan.titles]
    return replace(plan, dates=dates, header=header, titles=tuple(titles))


def _same_dates(
    form: DateForm, their_dates: Sequence[float], calendar: Calendar
) -> tuple[int, ...]:
    """Return the set's dates that lie as far from time 0 as the template's do from its start."""
    offsets = np.array(their_dates)
    if form in (DateForm.MONTH, DateForm.YEAR):
        offsets = offsets - their_dates[0]
    if form is DateForm.MONTH:
        # Uneven dates, such as months and then year ends, would no longer fall on year ends.
        their_start = round(their_dates[0])
        if (calendar.start - their_start) % 12 and len(set(np.diff(offsets))) > 1:
            raise InputError(
                f"its dates are uneven and start in {month_label(their_start)}, and ours start in "
                f"{month_label(calendar.start)}; choose them, as in --dates :2026-12,decembers"
            )
    run = calendar.run
    per_year = {DateForm.MONTH: 12, DateForm.STEP: run.outputs_per_year}.get(form, 1)
    with within("for its dates, unless you choose others with --dates"):
        return tuple(run.date(offset / per_year) for offset in offsets.tolist())


def _date_label(form: DateForm, date: int, calendar: Calendar) -> str:
    """Return the header of one of the set's dates, in the template's form."""
    time = float(calendar.run.times[date])
    if form is DateForm.MONTH:
        return month_label(calendar.month(date))
    if form is DateForm.YEAR:
        if whole(time) is None:
            raise InputError("its dates are calendar years; choose whole years with --dates ::1")
        return str(calendar.month(date) // 12)
    return str(date) if form is DateForm.STEP else f"{time:.10g}"


def _month_spelt_as(example: str, label: str) -> str:
    """Return a label such as 202512 with an example's hyphens, and a last day if that has one."""
    year, month = label[:4], label[4:]
    parts = [year, month]
    if re.fullmatch(r"\d{8}", example.replace("-", "")):
        _, last_day = monthrange(int(year), int(month))
        parts.append(str(last_day))
    return ("-" if "-" in example else "").join(parts)
