"""From the options to a plan: the variables, their labels, and the header."""

from collections import Counter
from dataclasses import replace

from esg.errors import InputError, unknown, warn
from esg.models.model import Model
from esg.scenarios.export import simbel
from esg.scenarios.export.dates import Calendar, month_label
from esg.scenarios.export.options import ExportOptions
from esg.scenarios.export.plan import Item, Plan
from esg.scenarios.export.template import plan_from_template
from esg.scenarios.export.variables import Offer
from esg.scenarios.layouts import names
from esg.scenarios.layouts.head import KEYS, ROW_MARKER
from esg.scenarios.layouts.names import Names, Variable
from esg.scenarios.run import Run

EXCEL_ROWS = 1_048_576
MAX_VARIABLES = 1000  # which also keeps a sheet within Excel's 16,384 columns
_NAMES = {"prophet": names.PROPHET, "fac": names.FAC, "moodys": names.MOODYS}


def plan_export(options: ExportOptions, run: Run, model: Model) -> Plan:
    """This checks the options against the run and the model."""
    offer = Offer(run, model)
    for asset in options.assets:
        if asset not in model.assets:
            raise unknown("asset", asset, model.assets)
    asked = [_asked(text, options, offer) for text in options.variables[: MAX_VARIABLES + 1]]
    if options.template:
        plan = plan_from_template(options, asked, offer)
    elif options.layout == "simbel":
        plan = simbel.plan_folder(options, asked, offer)
    else:
        plan = _plan_file(options, asked or [(one, "") for one in _defaults(options, offer)], offer)
    for item in plan.items:
        index = model.assets.get(item.variable.subject)
        if item.variable.kind == "return" and getattr(index, "displacement", 0) > 0:
            warn(
                f"{item.variable.subject} is displaced, so its index can cross 0, where a return "
                "has no meaning; use the index rather than the return"
            )
    return plan


def _plan_file(options: ExportOptions, asked: list[tuple[Variable, str]], offer: Offer) -> Plan:
    layout, run = str(options.layout), offer.run
    if len(asked) > MAX_VARIABLES:
        count = len(options.variables or asked)
        raise InputError(f"{count} variables are past the limit of {MAX_VARIABLES}")
    calendar = Calendar(run, offer.model, options.start)
    dates, keys = calendar.chosen(options.dates), _keys(options)
    items = tuple(_item(variable, label, options) for variable, label in asked)
    labels = [item.label for item in items]
    plan = Plan(options, layout, options.style, items, dates, run.scenarios)
    if "class" in keys:
        header = (*keys.values(), *(month_label(calendar.month(date)) for date in dates))
        plan = replace(plan, header=header, titles=(str(len(header)),) * options.count_line)
    else:
        plan = replace(plan, header=(*keys.values(), *labels), columns=(*keys, *range(len(items))))
    for label, count in (Counter(labels) | Counter(plan.header)).items():
        if count > 1:
            raise InputError(f"two variables are labelled '{label}'; rename one with NAME=LABEL")
    if layout == "xlsx" and plan.rows + 1 > EXCEL_ROWS:
        raise InputError(
            f"the set has {plan.rows:,} rows, past Excel's limit of {EXCEL_ROWS:,} with the "
            "header; use the layout csv, or a smaller set"
        )
    return plan


def _keys(options: ExportOptions) -> dict[str, str]:
    keys = dict(KEYS[str(options.layout)])
    roles = {name.lower(): role for role, name in keys.items() if role != "marker"}
    for ours, theirs in options.columns.items():
        if ours.lower() not in roles:
            raise unknown("key column", ours, [keys[role] for role in roles.values()])
        keys[roles[ours.lower()]] = theirs
    return keys


def _defaults(options: ExportOptions, offer: Offer) -> list[Variable]:
    run, model, layout = offer.run, offer.model, options.layout
    terms = options.terms or run.zero_terms
    if layout in ("csv", "xlsx"):
        return [offer.named(name) for name in Offer(run.replace(zero_terms=terms), model).columns]
    chosen = [Variable("deflator" if "deflator" in offer.columns else "cash")]
    kinds = ["zcb", "spot", *["real_zcb"] * bool(model.real)]
    chosen += [Variable(kind, term=float(f"{term:g}")) for kind in kinds for term in terms]
    of_asset = ["total_return", "return"]
    if layout == "fac" or options.vendor_names:
        of_asset = ["return_index", "return", "dividend_yield"]
        if layout == "moodys":
            chosen += [Variable("cash"), Variable("short_rate")]
        else:
            chosen += [Variable("swap", term=tenor) for tenor in run.swap_terms]
            if "cash" not in map(str.lower, model.assets):  # which then has that class
                chosen += [Variable("cash"), Variable("cash_yield")]
    chosen += [Variable(kind, asset) for asset in model.assets for kind in of_asset]
    return list(dict.fromkeys(chosen + [Variable("cpi")] * bool(model.inflation)))


def _asked(text: str, options: ExportOptions, offer: Offer) -> tuple[Variable, str]:
    """NAME, NAME=LABEL, or a label that the layout knows."""
    assets = offer.model.assets
    # An asset's own name may hold an equals sign, so the search starts after it.
    skip = max((len(name) for name in assets if text.startswith(name)), default=0)
    name, equals, label = text[skip:].partition("=")
    name, label = (text[:skip] + name).strip(), label.strip()
    if equals and not label:
        raise InputError(f"{text}: the label after = is missing")
    if options.layout == "moodys" and name.startswith("ESG."):
        known = names.MOODYS_VENDOR.read(name, assets)
        if known and offer.has(known := known.seen_from(options.economy)):
            return known, label or name
    variable = offer.named(name)
    as_typed = options.layout in ("csv", "xlsx") and not options.template
    return variable, label or name * as_typed


def _names(options: ExportOptions) -> Names:
    return names.MOODYS_VENDOR if options.vendor_names else _NAMES[str(options.layout)]


def _item(variable: Variable, label: str, options: ExportOptions) -> Item:
    if options.layout not in _NAMES:
        return Item(variable, label or variable.name)
    shown = variable
    if variable.is_asset:
        shown = replace(variable, subject=options.assets.get(variable.subject, variable.subject))
    default = _names(options).label(shown, options.economy)
    if options.layout == "moodys":
        return Item(variable, label or default)
    parts = (label or default).split("/")
    if len(parts) not in (2, 3) or not all(parts):
        raise InputError(
            f"{variable.name}={label}: a label in this layout is CLASS/MEASURE, or with /OS_TERM"
        )
    kind, measure, term = [*parts, f"{variable.term:g}"][:3]
    label = f"{kind}/{measure}/{term}"
    scale = names.scale_of(label)
    if variable.kind in names.FROM_ONE:
        scale *= options.index_start or 1
    keys = (None, variable.economy or options.economy, kind, measure)
    marker = (ROW_MARKER,) * (options.layout == "fac")
    return Item(variable, label, scale, (*marker, *keys, term.replace(".", options.decimal)))
