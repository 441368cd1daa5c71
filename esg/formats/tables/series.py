"""What the labels of a user's file stand for, and in which economy."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from esg.errors import InputError, unknown
from esg.formats.outside import variables_named
from esg.formats.tables.head import Head
from esg.formats.tables.layouts import (
    FAC_LABELS,
    MOODYS_VENDOR_LABELS,
    moodys_economy,
    prophet_scale,
)
from esg.scenarios.variables import Variable, assets_and_currencies, other_column, parse_variable

# The words that end one of our names, in any letter case.
_OUR_ENDING = re.compile(
    r"(?<![^_])(?:deflator|(?:cash|cpi|fx)(?:_return)?|cash_yield|(?:real_)?short_rate"
    r"|(?:total_)?return|(?:return|home)_index|dividend_yield"
    r"|(?:(?:real_)?(?:zcb|spot)|swap|spread|(?:total_)?return)_(?P<term>[\d.]+))$",
    re.IGNORECASE,
)

# The columns of our own sets that hold a model's state, and that are carried over as they are.
_STATE_COLUMN = re.compile(
    r"(.+_)?(nominal|real)_([xyu]|convexity_[xy]{2})|.+_variance|credit_(pace|clock)"
    r"|state_(v|r|pi)|cpi_(eu|nl)"
)


class Series(NamedTuple):
    """One variable of a file: a column of a long one, or a row of each scenario of a wide one."""

    label: str
    variable: Variable | None  # None if the label is not recognised
    scale: float  # the file's numbers over ours
    position: int  # of that column, or of that row within a scenario
    economy: str = ""  # the one that the file puts it under, known variable or not


def series_of(
    head: Head, assets: Collection[str] = (), currencies: Collection[str] = ()
) -> list[Series]:
    """Return a file's series. Each variable has the economy that its label names, even home.

    `assets` and `currencies` are names to expect, which settle labels that have two readings.
    """
    rows = [row.cells for row in head.first_scenario]
    if head.layout.has_classes:
        return [_series_of_row(head, i, cells, assets) for i, cells in enumerate(rows)]
    if head.is_wide:
        labels = {i: cells[head.roles["parameter"]] for i, cells in enumerate(rows)}
    else:
        labels = {column: head.header[column] for column in head.data_columns}
    our_spellings = {label: _in_our_case(label, assets) for label in labels.values()}
    all_assets, all_currencies = assets_and_currencies(our_spellings.values(), assets, currencies)
    series = []
    for position, label in labels.items():
        variable = MOODYS_VENDOR_LABELS.read(label, assets)
        variable = variable or parse_variable(our_spellings[label], all_assets, all_currencies)
        if variable is None and _STATE_COLUMN.fullmatch(label):
            variable = other_column(label, all_currencies)
        series.append(Series(label, variable, 1, position, moodys_economy(label)))
    return series


def _in_our_case(label: str, assets: Collection[str]) -> str:
    """Return a label such as `USD_ZCB_10` with our own words in lower case, as we spell them."""
    if label in assets:
        return label
    # The name of an asset or a rating keeps its case, so only the words around it change.
    ending = _OUR_ENDING.search(label)
    if ending is None:
        return label
    stem = label[: ending.start()]
    if ending["term"]:
        stem = re.sub("(?i)^credit_", "credit_", stem)
    return stem + ending[0].lower()


def with_users_names(
    head: Head, all_series: Sequence[Series], names: Mapping[str, str], ignore: Collection[str]
) -> list[Series]:
    """Return the series without those to `ignore`, and with the variables that the user named.

    `names` has the file's label for each of our names. Those series come first, so that they win
    over any that is recognised as the same variable.
    """

    def labelled(label: str) -> list[Series]:
        for spelling in (str, str.casefold):
            wanted = (spelling(label), spelling(f"{label}/0"))
            if matches := [
                series
                for series in all_series
                if spelling(series.label) in wanted
                or spelling(f"{series.economy}/{series.label}") in wanted
            ]:
                return matches
        known = [series.label for series in all_series]
        raise InputError(f"{head.path}: {unknown('label', label, known)}")

    named = []
    for name, variable in variables_named(names).items():
        series, *others = labelled(names[name])
        if others:
            raise InputError(
                f"{head.path}: {series.label} stands more than once, so which is {name}?"
            )
        economy = variable.economy or series.economy
        named.append(series._replace(variable=replace(variable, economy=economy)))
    taken = {series.position for series in named}
    taken |= {series.position for label in ignore for series in labelled(label)}
    return [*named, *(series for series in all_series if series.position not in taken)]


def _series_of_row(head: Head, position: int, cells: list[str], assets: Collection[str]) -> Series:
    """Return the series of a Prophet row, whose label is spread over its key columns."""
    keys = {role: cells[column] for role, column in head.roles.items()}
    economy = keys.get("economy", "")
    years = head.style.number(keys.get("term") or "0")
    term = keys["term"] if years is None else f"{years:g}"
    label = f"{keys['class']}/{keys['measure']}/{term}"
    variable = FAC_LABELS.read(label, assets)
    if variable:
        variable = replace(variable, economy=economy)
    return Series(label, variable, prophet_scale(label.upper()), position, economy)


def economies_of(all_series: Sequence[Series]) -> list[str]:
    """Return a file's economies, with the likeliest home first.

    That is the one with the deflator, or else one without an exchange rate, or else one with cash.
    """
    kinds: dict[str, set[str]] = {}
    for series in all_series:
        if series.economy:
            kind = series.variable.kind if series.variable else ""
            kinds.setdefault(series.economy, set()).add(kind)

    def signs_of_being_foreign(economy: str) -> tuple[bool, ...]:
        present = kinds[economy]
        return "deflator" not in present, "fx" in present, "cash" not in present

    return sorted(kinds, key=signs_of_being_foreign)


def check_economy(head: Head, economy: str, economies: Sequence[str]) -> None:
    """Refuse a home economy that the user named, if the file names economies and not that one."""
    if economies and not among(economy, economies):
        raise InputError(f"{head.path}: {unknown('economy', economy, economies)}")


def among(name: str, names: Collection[str]) -> str:
    """Return the member of `names` that is `name`, if need be in another letter case, or ""."""
    if name in names:
        return name
    return next((other for other in names if other.casefold() == name.casefold()), "")


def currency_in_name(asset: str, currencies: Collection[str]) -> str:
    """Return the currency that ends an asset's name, as in the Moody's-style E_USD, or ""."""
    _, underscore, ending = asset.rpartition("_")
    return among(ending, currencies) if underscore else ""
