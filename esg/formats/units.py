"""The units of a scenario file's numbers, and the test of whether they can be decimals.

A file that states no unit is read in decimals. If its typical rate would then be above 25%, it is
refused until the user states the unit. The test never changes how a number is read.
"""

import re

import numpy as np

from esg.market.curves.quoted import MAX_DISCOUNT_FACTOR
from esg.numerics.arrays import Array
from esg.scenarios.variables import Variable

PER_DECIMAL = {"decimal": 1.0, "percent": 100.0, "bp": 10_000.0}

# The largest median size that passes for a decimal. Both are judgements. Rates near 0% still have
# a median size above 0.25 in percent, and a year's return has one of 0.5 only at 75% volatility.
_MAX_RATE = 0.25
_MAX_RETURN = 0.5
# A CCC spread is about 35% in decimals, while no speculative grade's is far below 2 in percent.
_MAX_SPECULATIVE_RATE = 1.5
_INVESTMENT_GRADE = re.compile(r"a|bbb|baa", re.I)  # how such a rating starts
_OTHER_RATE_KINDS = ("credit_spread", "swap", "cash_yield", "dividend_yield")
_STEADY_KINDS = ("cash", "cash_return", "cpi", "cpi_return", "deflator")  # which accrue at a rate


def is_rate(variable: Variable) -> bool:
    """Return whether a variable is an interest rate, a spread or a yield."""
    return variable.is_zero_rate or variable.is_short_rate or variable.kind in _OTHER_RATE_KINDS


def excess(variable: Variable, values: Array, step: float = 1, as_returns: bool = False) -> float:
    """Return the median size of some values, over the largest that passes for a decimal.

    Above 1, they are in another unit. `step` is the years between dates, and `as_returns` says that
    the values are the returns of the variable. The result is 0 for a variable that can be any size.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return 0.0
    if variable.is_return or as_returns:
        is_steady = variable.kind in _STEADY_KINDS
        limit = _MAX_RATE * max(step, 1 / 4) if is_steady else _MAX_RETURN * max(step, 1)
    elif is_rate(variable):
        is_speculative = variable.is_rated and not _INVESTMENT_GRADE.match(variable.subject)
        limit = _MAX_SPECULATIVE_RATE if is_speculative else _MAX_RATE
    elif variable.is_bond_price:
        limit = MAX_DISCOUNT_FACTOR
    else:
        return 0.0
    return float(np.median(sizes)) / limit
