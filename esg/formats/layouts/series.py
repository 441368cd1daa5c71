"""What the labels of a file stand for, and in which economy."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from esg.errors import InputError, unknown
from esg.formats.layouts.head import Head
from esg.formats.layouts.names import FAC, MOODYS_VENDOR, OURS, Variable, scale_of


class Series(NamedTuple):
    """One variable of a file: a column of a long one, or a row of each scenario of a wide one."""

    label: str
    variable: Variable | None
    scale: float  # the file's numbers over ours
    position: int  # of that column or row
    economy: str = ""  # the one that the file puts it under, known variable or not


def series_of(
    head: Head, assets: Collection[str] = (), currencies: Collection[str] = ()
) -> list[Series]:
    """Each variable has the economy that its label names, the home one too."""
    if "class" in head.roles:
        return [_classed(head, i, cells, assets) for i, (_, cells) in enumerate(head.first)]
    labels = {i: head.header[i] for i in head.others}
    if head.wide:
        labels = {i: row[head.roles["parameter"]] for i, (_, row) in enumerate(head.first)}

    def before(ending: str) -> set[str]:
        return {name.removesuffix(ending) for name in labels.values() if name.endswith(ending)}

    # An asset may be named hedged_fx, but then it has a total return.
    known = {*assets, *before("_total_return")}
    prefixes = {*currencies, *(name for name in before("_fx") if f"{name}_fx" not in known)}
    found = []
    for at, label in labels.items():
        variable = MOODYS_VENDOR.read(label, assets) or OURS.read(label, known, prefixes)
        under = re.match(r"(?:ESG\.)?Economies\.([^.]+)\.", label, re.I)
        found.append(Series(label, variable, 1, at, under[1] if under else ""))
    return found


def _classed(head: Head, position: int, cells: list[str], assets: Collection[str]) -> Series:
    key = {role: cells[at] for role, at in head.roles.items()}
    term, economy = head.style.number(key.get("term") or "0"), key.get("economy", "")
    label = f"{key['class']}/{key['measure']}/{key['term'] if term is None else f'{term:g}'}"
    variable = FAC.read(label, assets)
    variable = variable and replace(variable, economy=economy)
    return Series(label, variable, scale_of(label.upper()), position, economy)


def economies_of(series: Sequence[Series]) -> list[str]:
    """The likeliest home first: it has the deflator, or else no exchange rate, or else cash."""
    kinds: dict[str, set[str]] = {}
    for one in series:
        if one.economy:
            kinds.setdefault(one.economy, set()).add(one.variable.kind if one.variable else "")

    def order(name: str) -> tuple[bool, ...]:
        return "deflator" not in kinds[name], "fx" in kinds[name], "cash" not in kinds[name]

    return sorted(kinds, key=order)


def check_economy(head: Head, economy: str, economies: Sequence[str]) -> None:
    if economies and not among(economy, economies):
        raise InputError(f"{head.path}: {unknown('economy', economy, economies)}")


def among(name: str, names: Collection[str]) -> str:
    """The one of `names` that this is, whatever its case, or nothing."""
    same = (one for one in names if one.casefold() == name.casefold())
    return name if name in names else next(same, "")


def currency_in_name(asset: str, currencies: Collection[str]) -> str:
    """Moody's-style files name their assets like E_USD."""
    return among(asset.rpartition("_")[2], currencies) if "_" in asset else ""
