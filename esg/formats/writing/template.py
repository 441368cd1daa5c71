"""A plan that copies the shape of the file that a user's model reads today."""

import re
from calendar import monthrange
from dataclasses import replace

import numpy as np

from esg.errors import InputError, warn, within
from esg.formats.layouts.head import Head
from esg.formats.layouts.names import FROM_ONE, Variable
from esg.formats.layouts.series import Series
from esg.formats.writing.dates import Calendar, month_label
from esg.formats.writing.matching import Asked, Matcher
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Item, Plan
from esg.formats.writing.variables import Offer
from esg.scenarios.run import Run, whole


def plan_from_template(options: ExportOptions, asked: Asked, offer: Offer) -> Plan:
    """`asked` fills the labels that we cannot match by ourselves."""
    assert options.template is not None
    head = Head.read(options.template, options.columns)
    head.check_layout(options.layout)
    style = head.style
    if "decimal" in options.model_fields_set:
        style = replace(style, decimal=options.decimal)
    with within(head.path):
        if style.separator == style.decimal:
            raise InputError("separator and decimal are both ','; leave out decimal")
    matched, unmatched = _matched(head, options, asked, offer)
    items = tuple(matched.values())
    plan = Plan(options, head.layout, style, items, (), offer.run.scenarios, head.header)
    plan = replace(plan, titles=head.titles, unmatched=tuple(unmatched))
    if head.wide:
        plan = _with_date_columns(plan, head, offer)
    else:
        fills: dict[int, int | str] = {at: number for number, at in enumerate(matched)}
        fills |= {at: role for role, at in head.roles.items()}
        dates = Calendar(offer.run, offer.model, options.start).chosen(options.dates)
        plan = replace(plan, dates=dates, columns=tuple(map(fills.get, range(len(head.header)))))
    if not options.dates:
        _check_step(head, offer.run)
    if unmatched:
        warn(
            f"{head.path}: nothing in the set matches {', '.join(unmatched)}, so "
            f"{'those rows are left out' if head.wide else 'those columns are empty'}; "
            "fill one with --variable NAME=LABEL, or name an asset with --asset OURS=THEIRS"
        )
    if "scenario" not in head.roles:
        warn(f"{head.path} has no column for the scenario, so they follow each other unnumbered")
    return plan


def _check_step(head: Head, run: Run) -> None:
    """A model that reads years would take months for them."""
    step = float(run.times[1])
    if "time" in head.roles:
        theirs = [head.style.number(cells[head.roles["time"]]) for _, cells in head.first[:2]]
        if len(theirs) == 2 and theirs[0] == 0 and theirs[1] and abs(theirs[1] / step - 1) > 0.01:
            warn(
                f"{head.path} has steps of {theirs[1]:g} years, and the export of {step:.4g}; "
                "choose others with --dates, such as ::1"
            )
    elif head.layout == "moodys" and step != 1:
        warn(f"{head.path} counts steps without a unit; ours are {run.outputs_per_year:g} a year")


def _matched(
    head: Head, options: ExportOptions, asked: Asked, offer: Offer
) -> tuple[dict[int, Item], list[str]]:
    """The items by their place in the template, and the labels that are left over."""
    matcher, matched, unmatched = Matcher(head, options, offer), {}, []
    for one, variable in zip(matcher.series, matcher.variables(asked), strict=True):
        if variable:
            item = _item(head, one, variable, options)
            matched[one.position] = replace(item, label=matcher.label(one))
        else:
            unmatched.append(matcher.label(one))
    if not matched:
        raise InputError(
            f"{head.path}, line {head.line}: no variable of the set matches any here "
            f"({', '.join(unmatched[:8]) or 'it has none'}); match them with --variable NAME=LABEL"
        )
    return matched, unmatched


def _item(head: Head, series: Series, variable: Variable, options: ExportOptions) -> Item:
    keys: tuple[str | None, ...] = ()
    start = None
    if head.wide:
        cells = head.first[series.position][1]
        places = sorted(head.roles.values())
        keys = tuple(None if at == head.roles.get("scenario") else cells[at] for at in places)
        start = head.style.number(cells[head.others[0]]) if head.others else None
    elif head.first:
        start = head.style.number(head.first[0][1][series.position])
    # An index starts where the template's does.
    if variable.kind == "total_return" and start == 1 and head.layout != "csv":
        variable = replace(variable, kind="return_index")
    level = options.index_start or (100 if start == 100 else 1)
    scale = series.scale * (level if variable.kind in FROM_ONE else 1)
    return Item(variable, series.label, scale, keys)


def _with_date_columns(plan: Plan, head: Head, offer: Offer) -> Plan:
    """The template's dates, from our time 0. If it has only one, all of the set's in that form."""
    options, run = plan.options, offer.run
    form, theirs = head.dates()
    first = round(theirs[0]) if theirs and form == "month" else None
    calendar = Calendar(run, offer.model, options.start, first)
    gaps = np.array(theirs) - theirs[0] * (form in ("month", "year")) if theirs else np.zeros(0)
    with within(f"{head.path}, line {head.line}"):
        if options.dates or len(theirs) < 2:
            dates = calendar.chosen(options.dates)
        elif first and (calendar.start - first) % 12 and len(set(np.diff(gaps))) > 1:
            raise InputError(
                f"its dates are uneven and start in {month_label(first)}, and ours start in "
                f"{month_label(calendar.start)}; choose them, as in --dates :2026-12,decembers"
            )
        else:
            per_year = {"month": 12, "step": run.outputs_per_year}.get(form, 1)
            with within("for its dates, unless you choose others with --dates"):
                dates = tuple(run.date(gap / per_year) for gap in gaps.tolist())
        labels = [_date_label(form, date, calendar) for date in dates]
    if first:
        labels = [_spelt_as(head.header[head.others[0]], label) for label in labels]
    keys = [head.header[at] for at in sorted(head.roles.values())]
    header = (*keys, *(label.replace(".", plan.style.decimal) for label in labels))
    # A line that counts the columns keeps its own way of counting.
    more = len(header) - len(head.header)
    titles = (str(int(line) + more) if line.strip().isdecimal() else line for line in plan.titles)
    return replace(plan, dates=dates, header=header, titles=tuple(titles))


def _spelt_as(example: str, month: str) -> str:
    """A month with the example's hyphens, and with its last day if the example has a day."""
    parts = [month[:4], month[4:]]
    if re.fullmatch(r"\d{8}", example.replace("-", "")):
        parts.append(str(monthrange(int(parts[0]), int(parts[1]))[1]))
    return ("-" if "-" in example else "").join(parts)


def _date_label(form: str, date: int, calendar: Calendar) -> str:
    time = float(calendar.run.times[date])
    if form == "month":
        return month_label(calendar.month(date))
    if form == "year":
        if whole(time) is None:
            raise InputError("its dates are calendar years; choose whole years with --dates ::1")
        return str(calendar.month(date) // 12)
    return str(date) if form == "step" else f"{time:.10g}"
