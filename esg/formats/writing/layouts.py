"""From the options to a plan: the variables, their labels, and the header."""

from collections import Counter
from dataclasses import replace

from esg.errors import InputError, unknown
from esg.formats.layouts import names
from esg.formats.layouts.head import KEYS, ROW_MARKER
from esg.formats.layouts.names import Names, Variable
from esg.formats.layouts.series import among
from esg.formats.writing import simbel
from esg.formats.writing.dates import Calendar, month_label
from esg.formats.writing.economies import DEFAULT, home_label
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Item, Plan
from esg.formats.writing.template import plan_from_template
from esg.formats.writing.variables import Offer
from esg.models.model import Model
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
    if options.credit_terms and not model.credit:
        raise InputError("credit_terms: the model has no credit ratings; leave it out")
    asked = [_asked(text, options, offer) for text in options.variables[: MAX_VARIABLES + 1]]
    if options.template:
        plan = plan_from_template(options, asked, offer)
    elif options.layout == "simbel":
        plan = simbel.plan_folder(options, asked, offer)
    else:
        plan = _plan_file(options, asked or [(one, "") for one in _defaults(options, offer)], offer)
    offer.check([item.variable for item in plan.items])
    return plan


def _plan_file(options: ExportOptions, asked: list[tuple[Variable, str]], offer: Offer) -> Plan:
    layout, run = str(options.layout), offer.run
    if len(asked) > MAX_VARIABLES:
        count = len(options.variables or asked)
        raise InputError(f"{count} variables are past the limit of {MAX_VARIABLES}")
    calendar = Calendar(run, offer.model, options.start)
    dates, keys = calendar.chosen(options.dates), _keys(options)
    home = home_label(options.economy, offer.model) if layout in _NAMES else ""
    items = tuple(_item(variable, label, options, offer, home) for variable, label in asked)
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
    run, model = offer.run, offer.model
    credit_terms = options.credit_terms or run.credit_terms
    if options.layout in ("csv", "xlsx"):
        run = run.replace(zero_terms=options.terms or run.zero_terms, credit_terms=credit_terms)
        return [offer.named(name) for name in Offer(run, model).columns]
    chosen = [Variable("cash" if run.real_world else "deflator"), *_of_economy("", options, offer)]
    for economy in model.economies:
        chosen += [Variable(kind, economy=economy) for kind in ("fx", "cash")]
        chosen += _of_economy(economy, options, offer)
    chosen += [
        Variable(f"credit_{kind}", rating, float(f"{term:g}"))
        for rating in offer.ratings
        for kind in ("zcb", "spread", "total_return", "return")
        for term in credit_terms
    ]
    return list(dict.fromkeys(chosen))


def _of_economy(economy: str, options: ExportOptions, offer: Offer) -> list[Variable]:
    """Its rates, assets and price index."""
    run, model, parts = offer.run, offer.model, offer.model.economy(economy or None)
    assets = [name for name in model.assets if (model.currency_of(name) or "") == economy]
    kinds, terms = (
        ["zcb", "spot", *["real_zcb"] * bool(parts.real)],
        options.terms or run.zero_terms,
    )
    rates = [Variable(kind, term=float(f"{term:g}")) for kind in kinds for term in terms]
    of_asset = ["total_return", "return"]
    if options.layout == "fac" or options.vendor_names:
        of_asset = ["return_index", "return", "dividend_yield"]
        if options.layout == "moodys":
            rates += [Variable("cash"), Variable("short_rate")]
        else:
            rates += [Variable("swap", term=tenor) for tenor in run.swap_terms]
            if not among("cash", assets):  # which then has that class
                rates += [Variable("cash"), Variable("cash_yield")]
    return [
        *(replace(one, economy=economy) for one in rates),
        *(Variable(kind, asset) for asset in assets for kind in of_asset),
        *[Variable("cpi", economy=economy)] * bool(parts.inflation),
    ]


def _asked(text: str, options: ExportOptions, offer: Offer) -> tuple[Variable, str]:
    """NAME, NAME=LABEL, or a label that the layout knows."""
    assets = offer.model.assets
    # An asset's own name may hold an equals sign, so the search starts after it.
    skip = max((len(name) for name in assets if text.startswith(name)), default=0)
    name, equals, label = text[skip:].partition("=")
    name, label = (text[:skip] + name).strip(), label.strip()
    if equals and not label:
        raise InputError(f"{text}: the label after = is missing")
    for one in (name, label):  # nothing else may pass for a deflator either
        for reading in (names.MOODYS.read(one), names.FAC.read(one), names.FAC.read(f"{one}/0")):
            offer.refuse_deflator(reading, one)
    offer.refuse_deflator(names.OURS.read(label), label)
    if options.layout == "moodys" and name.startswith("ESG."):
        known = names.MOODYS_VENDOR.read(name, assets)
        if known and known.economy not in offer.model.economies:
            known = known.seen_from(options.economy or offer.model.currency or DEFAULT)
        if known and offer.has(known):
            return known, label or name
    variable = offer.named(name)
    as_typed = options.layout in ("csv", "xlsx") and not options.template
    return variable, label or name * as_typed


def _names(options: ExportOptions) -> Names:
    return names.MOODYS_VENDOR if options.vendor_names else _NAMES[str(options.layout)]


def _item(variable: Variable, label: str, options: ExportOptions, offer: Offer, home: str) -> Item:
    if options.layout not in _NAMES:
        return Item(variable, label or variable.name)
    shown = variable
    if variable.is_asset:
        shown = replace(variable, subject=options.assets.get(variable.subject, variable.subject))
    default = _names(options).label(shown, home)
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
    abroad = offer.currency(variable)
    marker = (ROW_MARKER,) * (options.layout == "fac")
    keys = (*marker, None, abroad or home, kind, measure, term.replace(".", options.decimal))
    return Item(variable, f"{abroad}/{label}" if abroad else label, scale, keys)
