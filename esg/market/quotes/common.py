"""What all quote files share: their settings, and what was left out."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.spec import Number, Switch
from esg.io.tables.cells import TermUnit, Unit
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.table import TableKeys
from esg.numerics.arrays import Array

Mask = NDArray[np.bool_]
Range = tuple[Number | None, Number | None]
VolatilityType = Literal["normal", "lognormal", "shifted"]

MAX_QUOTES = 100_000
EXPIRY = tuple(
    name + date
    for date in ("", " date")
    for name in ("expiry", "maturity", "expiration", "option expiry", "exercise", "expire", "exp")
)
VOLATILITY = ("volatility", "vol", "implied volatility", "implied vol", "iv")
_UNITS = {"percent": 1e-2, "bp": 1e-4}
_DATE_SLACK = 10 / 365  # a whole year between dates has leap days and holidays in it


class QuoteKeys(TableKeys):
    """How to read one quote file, and which of its quotes to use. A range includes its ends."""

    date: dt.date | None = None
    unit: Unit | None = None
    strike_unit: Unit | None = None
    term_unit: TermUnit | None = None
    volatility_type: VolatilityType | None = None
    shift: Number | None = None
    volatility_per: Literal["day", "calendar-day", "week", "month", "year"] | None = None
    rows: Literal["expiry", "tenor", "strike"] | None = None  # what runs down a matrix
    strikes: Literal["absolute", "offset"] | None = None
    pair: str | None = None  # of an exchange rate's quotes: EURUSD is dollars for one euro
    delta: Literal["spot", "forward"] | None = None
    premium: Literal["included", "excluded"] | None = None
    atm: Literal["straddle", "forward"] | None = None
    weights: Path | None = None
    expiries: Range | None = None
    whole_years: Switch = False
    tenors: Range | None = None
    moneyness: Range | None = None
    target: str = ""  # what the file prices, if the command has other files too


@dataclass(frozen=True, kw_only=True)
class Quotes:
    """Every array has one entry for each quote."""

    source: str
    place: NDArray[np.object_]  # the file, line and column of each
    expiry: Array
    weight: Array
    left_out: Mapping[str, int] = field(default_factory=dict)  # reason → count

    def __len__(self) -> int:
        return len(self.expiry)

    def shared(self) -> dict[str, Any]:
        """The fields that quotes of every kind have."""
        return {one.name: getattr(self, one.name) for one in fields(Quotes)}

    def warn_if_past(self, curve_end: float | None, last: float) -> None:
        if curve_end is not None and last > curve_end + 0.05:
            warn(
                f"{self.source}: the quotes reach {last:.4g} years but the curve only "
                f"{curve_end:.4g}; its last forward rate is carried on"
            )

    def refuse(self, bad: Mask, problem: str, *values: Array) -> None:
        """Name the first bad quote. The message's {} take that quote's `values`."""
        for i in np.flatnonzero(bad)[:1]:
            more = f" ({bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
            raise InputError(f"{self.place[i]}: {problem.format(*(v[i] for v in values))}{more}")

    def without(self, dropped: Mask, reason: str) -> Self:
        if not dropped.any():
            return self
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + int(dropped.sum())}
        if dropped.all():
            raise InputError(
                f"{self.source}: no quote is left ({describe(left_out)}); "
                "check the file and the filters"
            )
        arrays: dict[str, Any] = {
            one.name: value[~dropped]
            for one in fields(self)
            if isinstance(value := getattr(self, one.name), np.ndarray)
        }
        return replace(self, left_out=left_out, **arrays)

    def without_gaps(self, values: Array, reasons: NDArray[np.object_]) -> Self:
        """Without the quotes whose value is NaN, each counted under its reason."""
        quotes, reasons = self, np.where(np.isnan(values), reasons, "")
        for reason in dict.fromkeys(filter(None, reasons)):
            quotes, reasons = quotes.without(reasons == reason, reason), reasons[reasons != reason]
        return quotes

    def inside(self, values: Array, limits: Range | None, key: str) -> Self:
        return self.without(~between(values, limits), f"outside {setting(key)}")

    def by_expiry(self, keys: QuoteKeys) -> Self:
        """The quotes that pass the filters on expiry, after which none may have expired."""
        quotes = self.inside(self.expiry, keys.expiries, "expiries")
        if keys.whole_years:
            years = np.maximum(np.round(quotes.expiry), 1)
            broken = np.abs(quotes.expiry - years) > _DATE_SLACK + years / 1461
            quotes = quotes.without(broken, "expiry not in whole years")
        quotes.refuse(quotes.expiry <= 0, "the expiry is zero; correct or remove the quote")
        return quotes

    def by_weight(self) -> Self:
        self.refuse(self.weight < 0, "the weight {:g} is negative; correct it", self.weight)
        return self.without(self.weight == 0, "weight 0")

    def distinct(self, terms: Iterable[NDArray], value: Array) -> Self:
        """Without repeats, which would count twice. Two values for one contract are an error."""
        first: dict[tuple[str, ...], int] = {}
        repeated = np.zeros(len(self), bool)
        for i, contract in enumerate(zip(*(map(str, term) for term in terms), strict=True)):
            j = first.setdefault(contract, i)
            if (value[i], self.weight[i]) != (value[j], self.weight[j]):
                raise InputError(
                    f"{self.place[i]}: the same contract has another value or weight at "
                    f"{self.place[j].removeprefix(self.source + ', ')}; remove one of the two"
                )
            repeated[i] = i != j
        return self.without(repeated, "repeated")


def between(values: Array, limits: Range | None) -> Mask:
    low, high = limits or (None, None)
    above = values >= (-math.inf if low is None else low - 1e-9)
    return above & (values <= (math.inf if high is None else high + 1e-9))


def describe(left_out: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in left_out.items())


def places(column: Column) -> NDArray[np.object_]:
    return np.array([column.place(i) for i in range(len(column))], object)


def check_volatilities(
    quotes: Quotes,
    values: Array,
    usual: tuple[float, float],
    most: float,
    what: str,
    remedy: str,
    last: str = "",
) -> None:
    """Refuse any value past `most`, and a set whose middle lies outside the `usual` range."""
    quotes.refuse(values < 0, "the volatility {:g} is negative; correct or remove it", values)
    quotes.refuse(values == 0, "the volatility is 0; correct it, or leave the cell blank")
    middle = np.median(values)
    # Of the units, only those that would lead to a usual size.
    units = [one for one, size in _UNITS.items() if usual[0] <= middle * size <= usual[1]]
    if middle <= usual[1] or not units:
        units = [*_UNITS, "decimal"]
    advice = f"for {what}; {remedy}name the unit with {setting('unit', *units)}{last}"
    quotes.refuse(
        values > (usual[1] if middle > usual[1] else most), f"{{:g}} is too large {advice}", values
    )
    if middle < usual[0]:
        quotes.refuse(values < usual[0], f"{{:g}} is too small {advice}", values)
