"""The options of an export: which layout to write, what goes into it, and under which labels.

They are flags of `esg export` and keys of a batch job's `[export]` table, and `ExportOptions` holds
their checked values. The kinds of file to which an option applies are the layouts.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from esg.options.declaration import Check, Option, Switch, refuse_text
from esg.options.tables import DecimalMark

MAX_TERM = 200  # years; no bond of a run or of an export is longer

Name = Annotated[str, Check(min_length=1)]
Level = Annotated[float, Check(refuse_text, gt=0)]
Term = Annotated[float, Check(refuse_text, gt=0, le=MAX_TERM)]

TEXT_LAYOUTS = ("csv", "prophet", "moodys", "fac")
ONE_FILE_LAYOUTS = (*TEXT_LAYOUTS, "xlsx")
VENDOR_LAYOUTS = ("prophet", "moodys", "fac")
LAYOUT_NAMES = ("csv", "prophet", "fac", "moodys", "simbel", "xlsx", "dnb", "academy")
DESCRIBED = "description"  # the name of any layout that a description file states


@dataclass(frozen=True)
class ExportOption(Option):
    """An option of an export."""

    set_by_template: bool = False  # if so, giving it beside a template is an error


class LayoutOptions:
    """What to export, and how."""

    layout: Annotated[
        str | None,
        ExportOption(
            f"One of {', '.join(LAYOUT_NAMES)}, or a description file. Needed unless a template "
            "shows it.",
            "NAME|FILE.toml",
        ),
    ] = None
    template: Annotated[
        Path | None, ExportOption("The head of a file whose shape to copy.", files=TEXT_LAYOUTS)
    ] = None
    variables: Annotated[
        tuple[str, ...],
        ExportOption(
            "Export only these: a column, zcb_TERM, USD_spot_TERM, ASSET_return and so on. "
            "Repeat it.",
            "NAME[=LABEL]",
            flag="--variable",
        ),
    ] = ()
    terms: Annotated[
        tuple[Term, ...],
        ExportOption(
            "Bond terms, in place of the set's own.",
            "1,5,7.5",
            form="years",
            files=(*ONE_FILE_LAYOUTS, DESCRIBED),
            set_by_template=True,
        ),
    ] = ()
    credit_terms: Annotated[
        tuple[Term, ...],
        ExportOption(
            "The terms of rated bonds, in place of the set's own.",
            "3,10",
            form="years",
            files=(*ONE_FILE_LAYOUTS, DESCRIBED),
            set_by_template=True,
        ),
    ] = ()
    dates: Annotated[
        tuple[str, ...],
        ExportOption(
            "Only these: years, months, FROM:TO[:STEP] or decembers, such as 0:1,2:60:1.",
            "LIST",
            form="text",
        ),
    ] = ()
    columns: Annotated[
        dict[str, Name],
        ExportOption(
            "Rename a key column, such as SIMULATION=SCENARIO.",
            "OURS=THEIRS",
            flag="--column",
            files=ONE_FILE_LAYOUTS,
        ),
    ] = {}
    assets: Annotated[
        dict[str, Name],
        ExportOption(
            "Rename an asset in all its labels, such as equity=E_EUR.",
            "OURS=THEIRS",
            flag="--asset",
            files=VENDOR_LAYOUTS,
        ),
    ] = {}
    economy: Annotated[
        Name | None,
        ExportOption(
            "The home economy's label. It converts nothing.  [default: its currency, or EUR]",
            files=VENDOR_LAYOUTS,
        ),
    ] = None
    start: Annotated[
        str | None,
        ExportOption(
            "The month of time 0. If the curve has no date, one in its file's name or last "
            "December is taken, with a warning.  [default: the curve's]",
            "YYYY-MM",
            files=("prophet", "fac", DESCRIBED),
        ),
    ] = None
    separator: Annotated[
        Literal[",", ";", "|", "\t", "tab"] | None,
        ExportOption(
            "One of , ; | tab.  [default: , or ; with a decimal comma]",
            form="text",
            files=TEXT_LAYOUTS,
            set_by_template=True,
        ),
    ] = None
    decimal: Annotated[
        DecimalMark,
        ExportOption("The decimal mark.  [default: .]", form="text", files=TEXT_LAYOUTS),
    ] = "."
    vendor_names: Annotated[
        Switch,
        ExportOption(
            "For moodys: use the vendor's names and indices from 1, and add cash, the short "
            "rate and dividend yields.",
            files=("moodys",),
            set_by_template=True,
        ),
    ] = False
    count_line: Annotated[
        Switch,
        ExportOption(
            "For fac: begin with the number of columns, the marker's included.",
            files=("fac",),
            set_by_template=True,
        ),
    ] = False
    index_start: Annotated[
        Level | None,
        ExportOption(
            "For fac: where indices, cash and cpi start.  [default: 1]",
            form="positive",
            files=("fac",),
        ),
    ] = None
