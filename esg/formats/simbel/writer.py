"""Writes a set as SimBEL's folder, whose files `folder.py` describes.

In a plan for this layout, an item's label is its type of file. The indices come first, and then one
zero rate for each of `CURVE_TERMS`.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn
from esg.formats.rows import format_labels, format_numbers
from esg.formats.simbel.folder import (
    CURVE,
    CURVE_TERMS,
    DEFLATOR,
    EQUITY,
    FILE_TYPES,
    INFLATION,
    LINKS,
    LINKS_HEADER,
    MAX_LINKS,
    NAME,
    PROPERTY,
    STYLE,
    Link,
)
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.folder import replacing_files
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, ExportItem, ExportPlan
from esg.formats.writing.values import Chunk, values_of
from esg.models.model import Model
from esg.scenarios.run import whole
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.variables import Variable

# An asset whose type the user does not give is property if its name says so, and else equity.
_PROPERTY_NAME = re.compile(r"propert|estate|immo|office", re.IGNORECASE)
# An asset may be asked for as any of these. Its total return index is written in each case.
_ASSET_LEVELS = ("price", "total_return", "return_index", "home_index")
_CURVE_LINK = Link(CURVE, f"{FILE_TYPES[CURVE].stems[0]}.csv", CURVE)


def plan_folder(options: ExportOptions, asked: Asked, available: AvailableVariables) -> ExportPlan:
    """Return the plan of a folder. `asked` chooses the assets, and may give their types."""
    run, model = available.run, available.model
    available.refuse_deflator(Variable("deflator"), "the layout simbel needs a deflator")
    if options.dates:
        raise InputError("the layout simbel has every whole year; leave out dates")
    if not whole(run.outputs_per_year) or run.years < 1:
        raise InputError("the layout simbel needs a date at each whole year, and this set has not")
    assets = asked or [(Variable("price", asset), "") for asset in model.assets]
    items = [_asset_item(variable, label, model) for variable, label in assets]
    items.sort(key=lambda item: item.label != EQUITY)
    if model.inflation:
        items.append(ExportItem(Variable("cpi"), INFLATION))
    items.append(ExportItem(Variable("deflator"), DEFLATOR))
    _warn_of_limits(items)
    items += [ExportItem(Variable("spot", term=term), CURVE) for term in CURVE_TERMS]
    whole_years = tuple(range(0, run.periods + 1, round(run.outputs_per_year)))
    return ExportPlan(options, NAME, STYLE, tuple(items), whole_years, run.scenarios)


def _asset_item(variable: Variable, label: str, model: Model) -> ExportItem:
    """Return the item of an asset's total return index, in the home currency."""
    file_type = label.capitalize()
    if not file_type:
        file_type = PROPERTY if _PROPERTY_NAME.search(variable.subject) else EQUITY
    if variable.kind not in _ASSET_LEVELS or file_type not in (EQUITY, PROPERTY):
        raise InputError(
            f"{variable.name}: a variable in the layout simbel is ASSET={EQUITY} or "
            f"ASSET={PROPERTY}; all else is always written"
        )
    kind = "home_index" if model.currency_of(variable.subject) else "return_index"
    return ExportItem(Variable(kind, variable.subject), file_type)


def _warn_of_limits(indices: Sequence[ExportItem]) -> None:
    """Warn where these indices are not what SimBEL can take as they stand."""
    present = {item.label for item in indices}
    missing = [name for name in (EQUITY, PROPERTY, INFLATION) if name not in present]
    if missing:
        warn(
            f"SimBEL needs an index of each type, and there is none for {', '.join(missing)}; "
            f"add it to the model, or give an asset its type, as in --variable NAME={PROPERTY}"
        )
    foreign = [item.variable.subject for item in indices if item.variable.kind == "home_index"]
    if foreign:
        warn(f"SimBEL has one currency, so these are converted to home: {', '.join(foreign)}")
    if len(indices) + 1 > MAX_LINKS:  # the curve takes a row too
        warn(f"SimBEL reads {MAX_LINKS} files from its list; choose three assets with --variable")


def _index_links(plan: ExportPlan) -> list[Link]:
    """Return the row of the list of files for each of a plan's indices."""
    links = []
    counts: Counter[str] = Counter()
    for item in plan.items[: -len(CURVE_TERMS)]:
        file_type = item.label
        counts[file_type] += 1
        number, stems = counts[file_type], FILE_TYPES[file_type].stems
        stem = stems[number - 1] if number <= len(stems) else f"{stems[-1]}{number}"
        if item.variable.is_asset:
            links.append(Link(item.variable.subject, f"{stem}.csv", file_type, str(number)))
        else:
            name = "ind_infl" if file_type == INFLATION else file_type
            links.append(Link(name, f"{stem}.csv", file_type))
    return links


def files(plan: ExportPlan, out: Path) -> list[Path]:
    """Return the files of the indices, then those of each year's curve, and last the list."""
    curves = [_CURVE_LINK.of_year(year) for year in range(len(plan.dates))]
    return [*(out / link.path for link in [*_index_links(plan), *curves]), out / LINKS]


def encode(stored: ScenarioSet, plan: ExportPlan, chunk: Chunk) -> list[bytes]:
    """Return the rows of some scenarios, for each of `files` but the list."""
    values = values_of(stored, plan, chunk)
    index_count = len(values) - len(CURVE_TERMS)
    indices = [index.T for index in values[:index_count]]  # each [year, scenario]
    curves = np.stack(values[index_count:]).transpose(2, 0, 1)  # [year, term, scenario]
    return [format_numbers(columns, STYLE) for columns in (*indices, *curves)]


def write_folder(plan: ExportPlan, out: Path, chunks: Iterator[list[bytes]]) -> None:
    """Write the folder whole or not at all. The user's other files there stay."""
    with replacing_files(out, files(plan, out), partial(_earlier_files, out)) as drafts:
        for draft, text in zip(drafts, _opening_texts(plan), strict=True):
            draft.write_bytes(text)
        for chunk in chunks:
            for draft, text in zip(drafts[:-1], chunk, strict=True):
                with draft.open("ab") as file:
                    file.write(text)


def _earlier_files(out: Path) -> list[Path]:
    """Return the files of an earlier export of ours, which would pass for those of a new one."""
    curves = out / FILE_TYPES[CURVE].folder
    earlier = list(curves.glob(_CURVE_LINK.file.replace("_0_", "_[0-9]*_")))
    # The list is an output, so it is not read as an input would be.
    text = (out / LINKS).read_text("utf-8", "replace") if (out / LINKS).exists() else ""
    listed = {cell for line in text.splitlines() for cell in STYLE.cells(line)}
    if _CURVE_LINK.file in listed:
        for folder, _, stems in FILE_TYPES.values():
            ours = (name for name in listed if re.sub(r"\d*\.csv$", "", name) in stems)
            earlier += [out / folder / name for name in sorted(ours) if name.endswith(".csv")]
    return earlier


def _opening_texts(plan: ExportPlan) -> list[bytes]:
    """Return what each of `files` starts with: the header of a data file, or the whole list."""

    def line(cells: Sequence[str]) -> bytes:
        return format_labels(cells, STYLE) + STYLE.newline.encode()

    links, year_count = _index_links(plan), len(plan.dates)
    years = line([str(year) for year in range(year_count)])
    terms = line([f"{term:g}".replace(".", STYLE.decimal) for term in CURVE_TERMS])
    listing = b"".join(map(line, [LINKS_HEADER, *links, _CURVE_LINK]))
    return [years] * len(links) + [terms] * year_count + [listing]
