"""The unit of a column of death rates: decimals, percent, per mille, or per 10,000 or 100,000.

Death rates span four orders of magnitude, so their size alone does not give the unit away: 0.41
is a rate per mille at age 30, and a decimal at 100. The ages are therefore taken into account.
"""

import math
import re
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from esg.errors import InputError, warn
from esg.io.tables.cells import show
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import unit_of
from esg.io.tables.scales import per_power_of_ten
from esg.numerics.arrays import Array, Flags

DeathRateUnit = Literal["decimal", "percent", "per-mille", "bp", "per-100000"]
_POWER_OF_TEN: dict[DeathRateUnit, int] = {
    "decimal": 0,
    "percent": 2,
    "per-mille": 3,
    "bp": 4,
    "per-100000": 5,
}
_UNIT_BY_POWER = {power: unit for unit, power in _POWER_OF_TEN.items()}
_UNIT_IN_CELL = re.compile(r"\s*(?:[%‰‱]|bps?)$", re.I)


def unit_in(text: str) -> DeathRateUnit | None:
    """Return the unit that a header or a title states, as in `qx ‰` or `Deaths per 1,000`."""
    power = per_power_of_ten(text)
    return _UNIT_BY_POWER[power] if power else unit_of(text)


def _spelt_out(value: Any) -> Any:
    return (unit_in(value) or value.strip().lower()) if isinstance(value, str) else value


UnitKey = Annotated[DeathRateUnit, BeforeValidator(_spelt_out)]


def read_death_rates(column: Column, ages: Array, key: DeathRateUnit | None) -> Array:
    """Return a column's rates as decimals, with NaN for a blank.

    A cell's own unit comes first, then the key `unit`, the header, and the title.
    """
    marks = [_UNIT_IN_CELL.search(show(cell)) for cell in column.cells]
    cell_units = [unit_in(mark[0]) if mark else None for mark in marks]
    bare = [
        mark.string[: mark.start()] if mark else cell
        for mark, cell in zip(marks, column.cells, strict=True)
    ]
    unmarked = replace(column, name="", cells=bare, labels=[column.name] * len(column))
    stated = key or unit_in(column.name) or unit_in(column.notation.title)
    if stated and _POWER_OF_TEN[stated] > 3:  # such figures may have a mark for thousands
        figures = unmarked.numbers(blank=math.nan)
    else:
        figures = unmarked.rates("decimal", blank=math.nan)

    unit: DeathRateUnit = "decimal"
    without_unit = np.flatnonzero((figures > 0) & np.array([not marked for marked in cell_units]))
    if without_unit.size:
        cells = column.take(without_unit.tolist())
        unit = _unit_of_bare_figures(
            cells, figures[without_unit], ages[without_unit], key, any(cell_units)
        )
    # Decimal arithmetic makes 6.2 per mille the very number that 0.0062 is.
    return np.array(
        [
            float(Decimal(repr(figure)).scaleb(-_POWER_OF_TEN[cell_unit or unit]))
            for figure, cell_unit in zip(figures.tolist(), cell_units, strict=True)
        ]
    )


def _unit_of_bare_figures(
    column: Column, figures: Array, ages: Array, key: DeathRateUnit | None, mixed: bool
) -> DeathRateUnit:
    """Return the unit of positive figures without one. `mixed` says that other cells have one.

    The user's `key` or the header settles it. The title's unit is believed only if the figures are
    too high for decimals. Otherwise they are decimals, and any doubt of that gives an error or a
    warning.
    """
    place = column.file
    header_unit, title_unit = unit_in(column.name), unit_in(column.notation.title)
    stated = header_unit or title_unit
    if key:
        if stated and key not in (stated, "decimal"):
            raise InputError(
                f"{place}: the {'header' if header_unit else 'title'} gives the rates as {stated}, "
                f"and the key as {key}; set {setting('unit', stated)}, or correct the file"
            )
        return key

    candidates = _likely_units(figures, ages)
    if header_unit:
        if candidates[0] == "decimal":
            warn(
                f"{place}: the values under '{column.name}' are read as {header_unit} but look "
                f"like decimals; if they are, set {setting('unit', 'decimal')}"
            )
        return header_unit
    too_high = figures > 1 if figures.max() > 1 else _beyond_any_population(figures, ages)
    if title_unit and too_high.any():
        return title_unit
    may_be_decimals = too_high.any() and not mixed and figures.max() <= 1
    if may_be_decimals and not _looks_real(figures[too_high], ages[too_high], candidates[0]):
        first = int(too_high.argmax())
        warn(
            f"{column.place(first)}: '{show(column.cells[first])}' is too high for a real death "
            f"rate at age {ages[first]:g}, but is read as a decimal; to confirm that, set "
            f"{setting('unit', 'decimal')}, and otherwise such as {setting('unit', candidates[0])}"
        )
        return "decimal"
    if too_high.any():
        first = int(too_high.argmax())
        problem = f"is too high for a death rate at age {ages[first]:g}, and has no unit"
    elif mixed:
        first, problem = 0, "has no unit but other cells have one"
    elif title_unit and candidates[0] != "decimal":
        first, problem = 0, f"has no unit but the title speaks of {title_unit}"
    else:
        if title_unit:
            warn(
                f"{place}: the title speaks of {title_unit}, but the rates look like decimals and "
                f"are read so; to confirm that, set {setting('unit', 'decimal')}"
            )
        return "decimal"
    raise column.error(
        first, f"'{show(column.cells[first])}' {problem}; set {setting('unit', *candidates)}"
    )


def _looks_real(figures: Array, ages: Array, unit: DeathRateUnit) -> bool:
    """Return whether figures are like a real table in a unit: several, rising, and of its size.

    Three ages and a factor of 10 are judgements. They let made-up rates pass with a warning.
    """
    ratios = figures / 10 ** _POWER_OF_TEN[unit] / _typical_rates(ages)
    is_rising = len(figures) >= 3 and figures[-1] > figures[0]
    return bool(is_rising and (np.abs(np.log10(ratios)) <= 1).all())


def _typical_rates(ages: Array) -> Array:
    """Return a Gompertz-Makeham curve that is within a factor of 3 of most adult tables."""
    return np.minimum(0.0003 + 2e-5 * np.exp(0.1 * ages), 0.5)


def _likely_units(figures: Array, ages: Array) -> list[DeathRateUnit]:
    """Return the units that keep every rate at most 1, from the most like a typical table."""
    # The power of ten by which the figures exceed typical rates, such as 3 for per mille.
    power = float(np.median(np.log10(figures / _typical_rates(ages))))
    units = [unit for unit, digits in _POWER_OF_TEN.items() if figures.max() <= 10**digits]
    return sorted(units or _POWER_OF_TEN, key=lambda unit: abs(_POWER_OF_TEN[unit] - power))


def _beyond_any_population(figures: Array, ages: Array) -> Flags:
    """Return True at the ages 1 to 70, if at all of them the figures are too high for decimals.

    The bound is 3% a year plus 15 times the typical rate: 4% at age 30 and 16% at 60. Tables of
    the 18th century stay well under it. A rate of 1 closes a table at any age, and is no evidence.
    """
    telling = (ages >= 1) & (ages <= 70) & (figures < 1)
    too_high = figures > 0.03 + 15 * _typical_rates(ages)
    return telling & too_high[telling].all()
