"""Plans the export of one table from the options: its variables, their labels and the header.

`asked` is the variables that the user named, each with their label for it, or "". A layout that
"has classes" is Prophet's kind, with a row for each scenario and variable and a column for each
date. The others have a row for each scenario and date, and a column for each variable.
"""

from collections import Counter
from dataclasses import replace

from esg.errors import InputError, unknown
from esg.formats.tables.economies import DEFAULT_HOME, home_label
from esg.formats.tables.layouts import (
    FAC_LABELS,
    MOODYS,
    MOODYS_LABELS,
    MOODYS_PREFIX,
    MOODYS_VENDOR,
    MOODYS_VENDOR_LABELS,
    TABLE_LAYOUTS,
    XLSX,
    TableLayout,
    prophet_scale,
)
from esg.formats.tables.series import among
from esg.formats.tables.template import plan_from_template
from esg.formats.text import month_label
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.dates import Calendar
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, ExportItem, ExportPlan
from esg.formats.writing.workbook import EXCEL_ROWS
from esg.scenarios.variables import Variable, parse_variable

MAX_VARIABLES = 1000  # which also keeps a sheet within Excel's 16,384 columns
_DEFAULT_RATED_KINDS = ("credit_zcb", "credit_spread", "credit_total_return", "credit_return")


def asked_variables(options: ExportOptions, available: AvailableVariables) -> Asked:
    """Return the variables that the options ask for, each with its label if it was given one."""
    # One past the limit is enough to refuse the list.
    texts = options.variables[: MAX_VARIABLES + 1]
    return [_asked_variable(text, options, available) for text in texts]


def _asked_variable(
    text: str, options: ExportOptions, available: AvailableVariables
) -> tuple[Variable, str]:
    """Return the variable and label of NAME, of NAME=LABEL, or of a Moody's-style label."""
    model = available.model
    # An asset's own name may hold an equals sign, so the search starts after it.
    skip = max((len(asset) for asset in model.assets if text.startswith(asset)), default=0)
    end_of_name, equals, label = text[skip:].partition("=")
    name, label = (text[:skip] + end_of_name).strip(), label.strip()
    if equals and not label:
        raise InputError(f"{text}: the label after = is missing")

    # In a real-world set, nothing may pass for a deflator under any layout's label.
    for word in (name, label):
        available.refuse_deflator(MOODYS_LABELS.read(word), word)
        available.refuse_deflator(FAC_LABELS.read(word), word)
        available.refuse_deflator(FAC_LABELS.read(f"{word}/0"), word)
    available.refuse_deflator(parse_variable(label), label)

    if options.layout == MOODYS.name and name.startswith(MOODYS_PREFIX):
        variable = MOODYS_VENDOR_LABELS.read(name, model.assets)
        if variable and variable.economy not in model.economies:
            variable = variable.seen_from(options.economy or model.currency or DEFAULT_HOME)
        if variable and available.has(variable):
            return variable, label or name
    layout = TABLE_LAYOUTS.get(options.layout or "")
    if layout and not layout.labels and not options.template:
        label = label or name  # our own layouts keep a name as it was typed
    return available.named(name), label


def plan_table(options: ExportOptions, asked: Asked, available: AvailableVariables) -> ExportPlan:
    """Return the plan of a table: in a template's shape, or else in that of the named layout."""
    if options.template:
        return plan_from_template(options, asked, available)
    layout = MOODYS_VENDOR if options.vendor_names else TABLE_LAYOUTS[str(options.layout)]
    if not asked:
        asked = [(variable, "") for variable in _default_variables(layout, options, available)]
    if len(asked) > MAX_VARIABLES:
        count = len(options.variables or asked)
        raise InputError(f"{count} variables are past the limit of {MAX_VARIABLES}")

    calendar = Calendar(available.run, available.model, options.start)
    dates = calendar.chosen(options.dates)
    keys = _key_headers(layout, options)
    if "step" in keys and not available.run.is_even:
        raise InputError(
            f"the layout {layout.name} counts steps, and the set's dates are not evenly spaced; "
            "use a layout that writes times or months"
        )
    items = _items(asked, layout, options, available)
    plan = ExportPlan(options, layout.name, options.style, items, dates, available.run.scenarios)
    if layout.has_classes:
        header = (*keys.values(), *(month_label(calendar.month(date)) for date in dates))
        titles = (str(len(header)),) if options.count_line else ()
        plan = replace(plan, header=header, titles=titles)
    else:
        header = (*keys.values(), *(item.label for item in items))
        plan = replace(plan, header=header, columns=(*keys, *range(len(items))))
    _check_plan(plan)
    return plan


def _check_plan(plan: ExportPlan) -> None:
    """Refuse a label that stands twice, and a sheet that Excel cannot hold."""
    counts = Counter(item.label for item in plan.items) | Counter(plan.header)
    for label, count in counts.items():
        if count > 1:
            raise InputError(f"two variables are labelled '{label}'; rename one with NAME=LABEL")
    if plan.layout == XLSX.name and plan.rows + 1 > EXCEL_ROWS:
        raise InputError(
            f"the set has {plan.rows:,} rows, past Excel's limit of {EXCEL_ROWS:,} with the "
            "header; use the layout csv, or a smaller set"
        )


def _key_headers(layout: TableLayout, options: ExportOptions) -> dict[str, str]:
    """Return the header of each key column by its role, with the user's own names."""
    headers = dict(layout.keys)
    roles = {name.lower(): role for role, name in headers.items() if role != "marker"}
    for ours, theirs in options.columns.items():
        if ours.lower() not in roles:
            raise unknown("key column", ours, [headers[role] for role in roles.values()])
        headers[roles[ours.lower()]] = theirs
    return headers


def _default_variables(
    layout: TableLayout, options: ExportOptions, available: AvailableVariables
) -> list[Variable]:
    """Return what a layout holds when no variable is asked for."""
    run, model = available.run, available.model
    credit_terms = options.credit_terms or run.credit_terms
    if not layout.labels:
        return available.columns_at(options.terms, options.credit_terms)
    variables = [Variable("cash" if run.real_world else "deflator")]
    variables += _defaults_of_economy("", layout, options, available)
    for economy in model.economies:
        variables += [Variable("fx", economy=economy), Variable("cash", economy=economy)]
        variables += _defaults_of_economy(economy, layout, options, available)
    for rating in available.ratings:
        for kind in _DEFAULT_RATED_KINDS:
            variables += [Variable(kind, rating, _as_labelled(term)) for term in credit_terms]
    asked_terms = [_as_labelled(term) for term in (*options.terms, *options.credit_terms)]
    return available.among_defaults(list(dict.fromkeys(variables)), asked_terms)


def _defaults_of_economy(
    economy: str, layout: TableLayout, options: ExportOptions, available: AvailableVariables
) -> list[Variable]:
    """Return the default variables of an economy's rates, assets and price index."""
    run, model = available.run, available.model
    components = model.economy(economy or None)
    assets = [asset for asset in model.assets if (model.currency_of(asset) or "") == economy]
    curve_kinds = ("zcb", "spot", "real_zcb") if components.real else ("zcb", "spot")
    variables = [
        Variable(kind, term=_as_labelled(term), economy=economy)
        for kind in curve_kinds
        for term in options.terms or run.zero_terms
    ]
    an_asset_has_the_cash_class = layout.has_classes and among("cash", assets)
    for kind in layout.economy_kinds:
        variable = Variable(kind, economy=economy)
        if kind == "swap":
            variables += [replace(variable, term=tenor) for tenor in run.swap_terms]
        elif not (variable.is_cash and an_asset_has_the_cash_class):
            variables.append(variable)
    variables += [Variable(kind, asset) for asset in assets for kind in layout.asset_kinds]
    if components.inflation:
        variables.append(Variable("cpi", economy=economy))
    return variables


def _as_labelled(term: float) -> float:
    """Return a term rounded as its label shows it, so that the values are those of that label."""
    return float(f"{term:g}")


def _items(
    asked: Asked, layout: TableLayout, options: ExportOptions, available: AvailableVariables
) -> tuple[ExportItem, ...]:
    """Return each variable with its label, which is the layout's unless the user gave one."""
    if not layout.labels:
        return tuple(ExportItem(variable, label or variable.name) for variable, label in asked)
    home = home_label(options.economy, available.model)
    items = []
    for variable, label in asked:
        shown = variable
        if variable.is_asset and variable.subject in options.assets:
            shown = replace(variable, subject=options.assets[variable.subject])
        item = ExportItem(variable, label or layout.labels.label(shown, home))
        if layout.has_classes:
            item = _as_prophet_row(item, layout, options, available.currency(variable), home)
        items.append(item)
    return tuple(items)


def _as_prophet_row(
    item: ExportItem, layout: TableLayout, options: ExportOptions, foreign: str, home: str
) -> ExportItem:
    """Return an item with the key cells and the unit that its label CLASS/MEASURE/OS_TERM gives.

    `foreign` is the variable's currency, or "" if it stands under the label `home`.
    """
    variable = item.variable
    parts = item.label.split("/")
    if len(parts) not in (2, 3) or not all(parts):
        raise InputError(
            f"{variable.name}={item.label}: a label in this layout is CLASS/MEASURE, or with "
            "/OS_TERM"
        )
    if len(parts) == 2:
        parts.append(f"{variable.term:g}")
    label = "/".join(parts)
    scale = prophet_scale(label)
    if variable.starts_at_one:
        scale *= options.index_start or 1
    cells = {
        "marker": layout.row_marker,
        "scenario": None,
        "economy": foreign or home,
        "class": parts[0],
        "measure": parts[1],
        "term": parts[2].replace(".", options.decimal),
    }
    keys = tuple(cells[role] for role in layout.keys)
    return ExportItem(variable, f"{foreign}/{label}" if foreign else label, scale, keys)
