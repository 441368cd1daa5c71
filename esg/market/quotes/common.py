"""What quotes of every kind share: their keys, their filters, and a count of what was left out.

A reader builds its subclass of `Quotes` from every row of a file, and then narrows it down. No
quote is dropped silently: each filter counts what it drops under a reason, which the reports show.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.table import TableKeys
from esg.numerics.arrays import Array
from esg.options.declaration import Range
from esg.options.quotes import QuoteOptions

Mask = NDArray[np.bool_]

MAX_QUOTES = 100_000
# The headers by which the columns of expiries and of volatilities are recognised.
EXPIRY = tuple(
    name + suffix
    for suffix in ("", " date")
    for name in ("expiry", "maturity", "expiration", "option expiry", "exercise", "expire", "exp")
)
VOLATILITY = ("volatility", "vol", "implied volatility", "implied vol", "iv")

_UNIT_SIZES = {"percent": 1e-2, "bp": 1e-4}
# An expiry date moves off its anniversary for weekends and holidays. Ten days, in years, is a
# judgement: it covers those, and keeps out the listed expiry of the next month.
_DATE_SLACK = 10 / 365
_LEAP_CYCLE = 1461  # days in four years; one is a leap day, which 365 days a year leave over
# A quote may end this many years past the curve without a warning. It is a judgement, wide enough
# for day counts and holidays to move the last payment.
_CURVE_END_SLACK = 0.05
_ROUNDING = 1e-9  # lets a range include an end that is computed, such as 0.7 as strike over spot


class QuoteKeys(QuoteOptions, TableKeys):
    """The checked options for one quote file."""

    target: str = ""  # what the file prices, if the command has other files too


@dataclass(frozen=True, kw_only=True)
class Quotes:
    """The quotes of one file. Every array, here and in a subclass, has one entry for each quote."""

    source: str  # the file, as messages name it
    place: NDArray[np.object_]  # the file, line and column of each quote
    expiry: Array  # in years
    weight: Array  # of the quote's squared error in a fit
    left_out: Mapping[str, int] = field(default_factory=dict)  # reason → count

    def __len__(self) -> int:
        return len(self.expiry)

    def shared(self) -> dict[str, Any]:
        """Return the fields that quotes of every kind have, to build another kind from them."""
        return {member.name: getattr(self, member.name) for member in fields(Quotes)}

    def warn_if_past(self, curve_end: float | None, last: float) -> None:
        """Warn if the `last` payment falls after the end of the curve. Both are in years."""
        if curve_end is not None and last > curve_end + _CURVE_END_SLACK:
            warn(
                f"{self.source}: the quotes reach {last:.4g} years but the curve only "
                f"{curve_end:.4g}; its last forward rate is carried on"
            )

    def refuse(self, bad: Mask, problem: str, *values: Array) -> None:
        """Raise an error that names the first bad quote, if there is any.

        `problem` is a format string, whose fields take that quote's entries of `values`.
        """
        positions = np.flatnonzero(bad)
        if len(positions) == 0:
            return
        first = positions[0]
        message = f"{self.place[first]}: {problem.format(*(array[first] for array in values))}"
        if len(positions) > 1:
            message += f" ({len(positions) - 1} more like it)"
        raise InputError(message)

    def without(self, dropped: Mask, reason: str) -> Self:
        """Return the quotes that are not `dropped`, and count the others under `reason`."""
        if not dropped.any():
            return self
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + int(dropped.sum())}
        if dropped.all():
            raise InputError(
                f"{self.source}: no quote is left ({describe(left_out)}); "
                "check the file and the filters"
            )
        kept: dict[str, Any] = {}
        for member in fields(self):
            value = getattr(self, member.name)
            if isinstance(value, np.ndarray):
                kept[member.name] = value[~dropped]
        return replace(self, left_out=left_out, **kept)

    def without_gaps(self, values: Array, reasons: NDArray[np.object_]) -> Self:
        """Return the quotes whose value is not NaN. Each other one is counted under its reason."""
        quotes = self
        reasons = np.where(np.isnan(values), reasons, "")
        for reason in dict.fromkeys(filter(None, reasons)):
            quotes = quotes.without(reasons == reason, reason)
            reasons = reasons[reasons != reason]
        return quotes

    def inside(self, values: Array, limits: Range | None, key: str) -> Self:
        """Return the quotes whose value lies within the `limits` that the option `key` sets."""
        return self.without(~between(values, limits), f"outside {setting(key)}")

    def by_expiry(self, keys: QuoteKeys) -> Self:
        """Return the quotes that pass the filters on expiry. None of those may have expired.

        With the key `whole_years`, an expiry must lie near a whole number of years from 1. An
        expiry that was given as a date may miss that by `_DATE_SLACK`, and by the leap days until
        then.
        """
        quotes = self.inside(self.expiry, keys.expiries, "expiries")
        if keys.whole_years:
            years = np.maximum(np.round(quotes.expiry), 1)
            is_broken = np.abs(quotes.expiry - years) > _DATE_SLACK + years / _LEAP_CYCLE
            quotes = quotes.without(is_broken, "expiry not in whole years")
        leave_out = f"leave such quotes out with {setting('expiries', '0.001:')}"
        expired = f"the expiry lies before the valuation date; correct it, or {leave_out}"
        quotes.refuse(quotes.expiry < 0, expired)
        quotes.refuse(quotes.expiry <= 0, "the expiry is zero; correct or remove the quote")
        return quotes

    def by_weight(self) -> Self:
        """Return the quotes with a weight above 0. A negative weight is an error."""
        self.refuse(self.weight < 0, "the weight {:g} is negative; correct it", self.weight)
        return self.without(self.weight == 0, "weight 0")

    def distinct(self, terms: Iterable[NDArray], value: Array) -> Self:
        """Return the quotes without repeats, which would count twice in a fit.

        `terms` are the arrays that together identify a contract, such as expiry and strike. Two
        values or two weights for one contract are an error.
        """
        first_position: dict[tuple[str, ...], int] = {}
        repeated = np.zeros(len(self), bool)
        contracts = zip(*(map(str, term) for term in terms), strict=True)
        for position, contract in enumerate(contracts):
            first = first_position.setdefault(contract, position)
            if (value[position], self.weight[position]) != (value[first], self.weight[first]):
                raise InputError(
                    f"{self.place[position]}: the same contract has another value or weight at "
                    f"{self.place[first].removeprefix(self.source + ', ')}; remove one of the two"
                )
            repeated[position] = position != first
        return self.without(repeated, "repeated")


def read_expiries(column: Column, keys: QuoteKeys) -> Array:
    """Return expiries in years. `by_expiry` refuses a negative one, unless a filter drops it."""
    return column.terms(keys.term_unit, keys.date, allow_past=True)


def between(values: Array, limits: Range | None) -> Mask:
    """Return which values lie in a range that includes its ends. None leaves an end open."""
    low, high = limits or (None, None)
    least = -math.inf if low is None else low - _ROUNDING
    most = math.inf if high is None else high + _ROUNDING
    return (values >= least) & (values <= most)


def describe(left_out: Mapping[str, int]) -> str:
    """Return the counts of left-out quotes in words, such as "3 repeated, 1 weight 0"."""
    return ", ".join(f"{count} {reason}" for reason, count in left_out.items())


def places(column: Column) -> NDArray[np.object_]:
    """Return where each cell of a column stands in its file, as `Quotes.place` holds it."""
    return np.array([column.place(row) for row in range(len(column))], object)


def check_volatilities(
    quotes: Quotes,
    values: Array,
    usual: tuple[float, float],
    most: float,
    what: str,
    advice_before: str,
    advice_after: str = "",
) -> None:
    """Refuse volatilities that are not positive, or whose size suggests a wrong unit.

    Args:
        quotes: The quotes, for naming the first bad one.
        values: Their volatilities, as decimals a year.
        usual: The range in which the median must lie.
        most: The largest that any single volatility may be.
        what: What the message calls such a volatility.
        advice_before: What the message says before it suggests a unit.
        advice_after: What it says after that.
    """
    quotes.refuse(values < 0, "the volatility {:g} is negative; correct or remove it", values)
    quotes.refuse(values == 0, "the volatility is 0; correct it, or leave the cell blank")
    low, high = usual
    median = np.median(values)
    # Suggest the units that would bring a median that is too large into the usual range.
    units = [unit for unit, size in _UNIT_SIZES.items() if low <= median * size <= high]
    if median <= high or not units:
        units = [*_UNIT_SIZES, "decimal"]
    name_unit = f"name the unit with {setting('unit', *units)}"
    advice = f"for {what}; {advice_before}{name_unit}{advice_after}"
    limit = high if median > high else most
    quotes.refuse(values > limit, f"{{:g}} is too large {advice}", values)
    if median < low:
        quotes.refuse(values < low, f"{{:g}} is too small {advice}", values)
