"""Writes SimBEL's folder."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn
from esg.formats.layouts import simbel
from esg.formats.layouts.head import Style
from esg.formats.layouts.names import Variable
from esg.formats.layouts.simbel import CURVE, DEFLATOR, EQUITY, FOLDERS, INFLATION, PROPERTY
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Item, Plan
from esg.formats.writing.text import line, numbers
from esg.formats.writing.variables import Offer
from esg.io.files import replacing, withdraw
from esg.numerics.arrays import Array
from esg.scenarios.run import whole

_STYLE = Style(";", ",", "\r\n")
_CURVE_FILE = "Courbe_Taux_dans_0_an_esg.csv"
_STEMS = {
    EQUITY: ("ActionsGlobales", "ActionsAutres"),
    PROPERTY: ("Immobilier",),
    INFLATION: ("Inflation",),
    DEFLATOR: ("Deflateur",),
}
_IS_PROPERTY = re.compile(r"propert|estate|immo|office", re.I)
_ASSET_KINDS = ("price", "total_return", "return_index", "home_index")
_LINKS_READ = 6  # SimBEL looks no further


def plan_folder(
    options: ExportOptions, asked: Sequence[tuple[Variable, str]], offer: Offer
) -> Plan:
    """Each item's label is its type there. `asked` chooses the assets, and may give theirs."""
    run, model = offer.run, offer.model
    offer.refuse_deflator(Variable("deflator"), "the layout simbel needs a deflator")
    if options.dates:
        raise InputError("the layout simbel has every whole year; leave out dates")
    if not whole(run.outputs_per_year) or run.years < 1:
        raise InputError("the layout simbel needs a date at each whole year, and this set has not")
    items = []
    for variable, label in asked or [(Variable("price", asset), "") for asset in model.assets]:
        label = label.capitalize() or (
            PROPERTY if _IS_PROPERTY.search(variable.subject) else EQUITY
        )
        if variable.kind not in _ASSET_KINDS or label not in (EQUITY, PROPERTY):
            raise InputError(
                f"{variable.name}: a variable in the layout simbel is ASSET={EQUITY} or "
                f"ASSET={PROPERTY}; all else is always written"
            )
        # SimBEL knows one currency.
        kind = "home_index" if model.currency_of(variable.subject) else "return_index"
        items.append(Item(Variable(kind, variable.subject), label))
    items.sort(key=lambda item: item.label != EQUITY)
    items += [Item(Variable("cpi"), INFLATION)] * bool(model.inflation)
    items.append(Item(Variable("deflator"), DEFLATOR))
    if missing := [kind for kind in _STEMS if kind not in {item.label for item in items}]:
        warn(
            f"SimBEL needs an index of each type, and there is none for {', '.join(missing)}; "
            f"add it to the model, or give an asset its type, as in --variable NAME={PROPERTY}"
        )
    if abroad := [item.variable.subject for item in items if item.variable.kind == "home_index"]:
        warn(f"SimBEL has one currency, so these are converted to home: {', '.join(abroad)}")
    if len(items) + 1 > _LINKS_READ:
        warn(f"SimBEL reads {_LINKS_READ} files from its list; choose three assets with --variable")
    items += [Item(Variable("spot", term=term), CURVE) for term in simbel.TERMS]
    dates = tuple(range(0, run.periods + 1, round(run.outputs_per_year)))
    return Plan(options, "simbel", _STYLE, tuple(items), dates, run.scenarios)


def _links(plan: Plan) -> list[tuple[str, str, str, str]]:
    """The rows of the list of files: one for each index, and last the curve's."""
    rows: list[tuple[str, str, str, str]] = []
    for item in plan.items[: -len(simbel.TERMS)]:
        count, stems = sum(row[2] == item.label for row in rows), _STEMS[item.label]
        stem = stems[count] if count < len(stems) else f"{stems[-1]}{count + 1}"
        number = str(count + 1) if item.variable.is_asset else ""
        name = item.variable.subject or {INFLATION: "ind_infl"}.get(item.label, item.label)
        rows.append((name, f"{stem}.csv", item.label, number))
    return [*rows, (CURVE, _CURVE_FILE, CURVE, "")]


def _curve_file(year: int) -> str:
    return f"{FOLDERS[CURVE]}/{simbel.curve_file(_CURVE_FILE, year)}"


def files(plan: Plan) -> list[str]:
    """The indices, each year's curve, and the list, relative to the folder."""
    indices = [f"{FOLDERS[kind]}/{file}" for _, file, kind, _ in _links(plan)[:-1]]
    return [*indices, *map(_curve_file, range(len(plan.dates))), simbel.LINKS]


def texts(plan: Plan, values: list[Array]) -> list[bytes]:
    """Some scenarios' rows, for each of `files` but the list."""
    count = len(values) - len(simbel.TERMS)
    curves = np.stack(values[count:]).transpose(2, 0, 1)  # [year, term, scenario]
    return [numbers(table, _STYLE) for table in (*(one.T for one in values[:count]), *curves)]


def write_folder(plan: Plan, out: Path, parts: Iterator[list[bytes]]) -> None:
    """No file takes its place until all are whole. Other files in the folder stay."""
    links, years = _links(plan), len(plan.dates)
    terms = [f"{term:g}".replace(".", ",") for term in simbel.TERMS]
    heads = [[[str(year) for year in range(years)]]] * (len(links) - 1) + [[terms]] * years
    heads.append([list(row) for row in (simbel.LINKS_HEADER, *links)])
    with ExitStack() as stack:
        drafts = [stack.enter_context(replacing(out / name)) for name in files(plan)]
        try:
            for draft, rows in zip(drafts, heads, strict=True):
                draft.write_bytes(b"".join(line(row, _STYLE) + b"\r\n" for row in rows))
            for part in parts:
                for draft, text in zip(drafts[:-1], part, strict=True):
                    with draft.open("ab") as file:
                        file.write(text)
        except OSError as error:  # as such, it would stop one file and let the others through
            raise InputError(f"{out} was not written: {error}") from error
    # The later curves of a longer export would pass for this one's.
    while (stale := out / _curve_file(years)).exists():
        withdraw(stale)
        years += 1
