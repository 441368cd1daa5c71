"""Converts between a file's numbers and ours, by an entry's unit, compounding and form.

Ours are decimals, and a zero rate is compounded annually. All arrays are [date, scenario] and start
at time 0. A file's numbers are NaN at time 0 if it has none there.
"""

import numpy as np

from esg.formats.described.description import Series
from esg.formats.units import PER_DECIMAL
from esg.market.curves.quoted import PERIODS_PER_YEAR
from esg.numerics.arrays import Array


def from_file(series: Series, numbers: Array, initial: float) -> Array:
    """Return our values. `initial` is the value at time 0, for where the file has none."""
    entry = series.entry
    values = numbers / PER_DECIMAL[entry.unit or "decimal"]
    if series.form == "level":
        if entry.compounding != "annual":
            periods = PERIODS_PER_YEAR.get(entry.compounding)
            values = np.expm1(periods * np.log1p(values / periods) if periods else values)
        if entry.reciprocal:
            values = 1 / values
        values[0, np.isnan(numbers[0])] = initial
        return values
    if series.form == "return":
        values = np.exp(values) if entry.compounding == "continuous" else 1 + values
    factors = 1 / values if entry.reciprocal else values
    factors[0] = 1
    return factors - 1 if series.variable.is_return else initial * np.cumprod(factors, axis=0)


def to_file(series: Series, values: Array) -> Array:
    """Return the file's numbers. At time 0, a factor is 1 and a return is 0."""
    entry = series.entry
    if entry.reciprocal:
        values = 1 / values
    if series.form != "level":
        factors = 1 + values if series.variable.is_return else values / np.roll(values, 1, axis=0)
        factors[0] = 1
        values = factors
        if series.form == "return":
            values = np.log(factors) if entry.compounding == "continuous" else factors - 1
    elif entry.compounding != "annual":
        periods, continuous = PERIODS_PER_YEAR.get(entry.compounding), np.log1p(values)
        values = periods * np.expm1(continuous / periods) if periods else continuous
    return values * PER_DECIMAL[entry.unit or "decimal"]


def usual_initial(series: Series) -> float | None:
    """Return the value at time 0 that needs no word from the file, or None if there is none."""
    if series.variable.is_return:
        return 0.0
    if series.entry.initial is not None:
        return series.entry.initial
    if series.form != "level" or series.variable.kind in ("deflator", "cash"):
        return 1.0
    return None
