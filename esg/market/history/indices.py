"""The history of an asset, a price index or an exchange rate, as the logarithm of its level."""

from dataclasses import dataclass

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import fold, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import CURRENCIES, parts, unit_of
from esg.io.tables.lookup import check_brackets
from esg.io.tables.shapes.dated import DatedTable
from esg.market.history.dated_rows import open_history, rows_in_window
from esg.market.history.files import HistoryFile
from esg.market.history.series import Calendar, Series
from esg.numerics.arrays import Array, Integers

_FRENCH_MISSING = (-0.9999, -9.99)  # −99.99% and −999%
_PRICE_INDEX = ("cpi", "hicp", "rpi", "consumerpriceindex", "inflation")
_LEVEL = ("adjclose", "close", "level", "value", "obsvalue", "price", "index")
_KNOWN = {*_LEVEL, "total", "net", "gross", "return", "returns", "log", "monthly", "daily"}


@dataclass(frozen=True)
class Wanted:
    """What the file is the history of."""

    name: str  # an asset, "inflation", "USD.inflation" or "USD.fx"
    currency: str | None  # that it is counted in, if the model names it

    @property
    def foreign(self) -> str | None:
        """Of an exchange rate."""
        return self.name.removesuffix(".fx") if self.name.endswith(".fx") else None

    @property
    def is_prices(self) -> bool:
        return self.name.rpartition(".")[2] == "inflation"


def read_index(file: HistoryFile, wanted: Wanted) -> Series:
    dated, keys = open_history(file), file.keys
    table = dated.table
    rows, days = rows_in_window(dated, keys)
    if keys.column is None and (excess := table.find("Mkt-RF")) and (cash := table.find("RF")):
        return _french(file, wanted, [one.take(rows.tolist()) for one in (excess, cash)], days)
    column = _column(dated, file, wanted).take(rows.tolist())
    if keys.values is None:
        check_brackets(column, _KNOWN, setting("values", "levels", "returns"))
    kind = keys.values or _kind(column, dated, file)
    if kind in ("returns", "log-returns"):
        returns = column.rates(keys.unit, limit=0.9, blank=np.nan)
        calendar, logs = _compounded(column, returns, days, kind == "log-returns")
    else:
        logs = _log_levels(column)
        if wanted.foreign and keys.column is None and _is_per_euro(dated):
            # The euro has no column, as it is 1 throughout.
            logs = logs * (wanted.foreign != "EUR") - _per_euro(dated, wanted.currency, rows)
        calendar, logs = Calendar(days[~np.isnan(logs)]), logs[~np.isnan(logs)]
    reading = f"{kind} in '{column.name:.60}'"
    if wanted.foreign and _is_inverted(dated, column, file, wanted):
        logs, reading = -logs, f"{reading}, inverted"
    return Series(file.path.name, reading, calendar, logs, averaged=kind == "averages")


def _column(dated: DatedTable, file: HistoryFile, wanted: Wanted) -> Column:
    table = dated.table
    if file.keys.column is not None:
        return table.column(file.keys.column)
    columns = [table.columns[j] for j in dated.series if table.columns[j].is_numeric()]
    columns = [one for one in columns if one.name or not one.counts_from(0)]  # pandas' index
    if not columns:
        raise InputError(f"{table.place}: no column has numbers; check the file")
    if len(columns) == 1:
        return columns[0]
    if wanted.foreign:
        pairs = [f"{wanted.foreign}{wanted.currency}", f"{wanted.currency}{wanted.foreign}"]
        own = [wanted.name, wanted.foreign, *pairs]
        own += [wanted.currency or ""] * (wanted.foreign == "EUR" and _is_per_euro(dated))
    elif wanted.is_prices:
        own = [wanted.name, *_PRICE_INDEX]
    else:
        own = [f"{wanted.name}_total_return", wanted.name, *["SP500"] * _is_shillers(dated)]
    if found := table.find(*own, among=columns):
        return found
    others = listing(f"'{one.name:.40}'" for one in columns)
    if found := table.find(*_LEVEL, among=columns):
        warn(
            f"{table.place}: of the columns {others}, '{found.name}' is taken for {wanted.name}; "
            f"confirm or change that with {setting('column', 'HEADER')}"
        )
        return found
    raise InputError(
        f"{table.place}: which column holds {wanted.name}? There are {others}; "
        f"set {setting('column', 'HEADER')}"
    )


def _is_shillers(dated: DatedTable) -> bool:
    return {"sp500", "dividend", "earnings", "pe10"} <= set(map(fold, dated.table.names))


def _is_per_euro(dated: DatedTable) -> bool:
    """The ECB's reference rates have a column for every currency but its own."""
    names = set(map(fold, dated.table.names))
    return len(names & CURRENCIES) > 10 and "eur" not in names


def _per_euro(dated: DatedTable, home: str | None, rows: Integers) -> Array | float:
    """What makes a cross rate of a rate per euro."""
    if home is None:
        warn(
            f"{dated.table.place}: these rates are per euro, which is taken to be the home "
            'currency; confirm or change that with currency = "EUR" at the top of the model'
        )
    if home in (None, "EUR"):
        return 0.0
    return _log_levels(dated.table.column(str(home)).take(rows.tolist()))


def _is_inverted(dated: DatedTable, column: Column, file: HistoryFile, wanted: Wanted) -> bool:
    """The model counts home currency for one foreign unit, which a dealer calls USDEUR."""
    if file.keys.quoted:
        return file.keys.quoted == "foreign"
    said = fold(column.name)
    return _is_per_euro(dated) or said.startswith(fold(f"{wanted.currency}{wanted.foreign}"))


def _kind(column: Column, dated: DatedTable, file: HistoryFile) -> str:
    # HSTA is the ECB's code for the average over the period.
    if "hsta" in words(f"{file.path.stem} {column.name}") or (
        _is_shillers(dated) and fold(column.name) in ("sp500", "realprice")
    ):
        return "averages"
    figures, said = column.numbers(np.nan), set(parts(column.name))
    named = bool(said & {"return", "returns", "ret"}) or unit_of(column.name) == "percent"
    if np.count_nonzero(figures < 0) < 0.05 * len(figures):
        if named and np.nanmedian(figures) < 0.1:
            raise InputError(
                f"{dated.table.place}: '{column.name:.60}' may hold returns or levels; "
                f"set {setting('values', 'returns', 'levels')}"
            )
        return "levels"
    if not named:
        warn(
            f"{dated.table.place}: '{column.name:.60}' is often negative, so it is read as each "
            f"period's return; confirm or change that with "
            f"{setting('values', 'returns', 'log-returns')}"
        )
    return "log-returns" if named and said & {"log", "ln"} else "returns"


def _log_levels(column: Column) -> Array:
    """NaN where there is none. Shiller, for one, writes a missing value as 0."""
    levels = column.numbers(np.nan)
    for i in np.flatnonzero(levels < 0)[:1]:
        remedy = f"correct it, or for returns set {setting('values', 'returns')}"
        raise column.error(i, f"a level cannot be negative; {remedy}")
    if len(zeros := np.flatnonzero(levels == 0)):
        warn(f"{column.place(zeros[0])}: {len(zeros)} level(s) of 0 are taken to be missing")
    return np.log(np.where(levels > 0, levels, np.nan))


def _compounded(
    column: Column, returns: Array, days: Integers, logs: bool
) -> tuple[Calendar, Array]:
    """An index from 1, which starts a period before the first return."""
    for i in np.flatnonzero((returns <= -1) & (not logs))[:1]:
        raise column.error(i, "a return must be above -100%; correct it, or check the unit")
    known = ~np.isnan(returns)
    if not known.any():
        raise InputError(f"{column.notation.grid.place}: there are no returns; check the file")
    days, returns = days[known], returns[known]
    first = days[:1] - round(Calendar(days).spacing)
    if step := Calendar(days).step:
        month = days[:1].astype("datetime64[D]").astype("datetime64[M]")
        opens, closes = (
            (month + np.timedelta64(k - step, "M")).astype("datetime64[D]").astype(np.int64)
            for k in (0, 1)
        )
        first = np.clip(first, opens, closes - 1)
    levels = np.cumsum(returns if logs else np.log1p(returns))
    return Calendar(np.append(first, days)), np.append(0.0, levels)


def _french(file: HistoryFile, wanted: Wanted, columns: list[Column], days: Integers) -> Series:
    """Kenneth French gives the market's return in percent, in two parts."""
    if file.keys.values not in (None, "returns"):
        raise InputError(f"{file.path}: Mkt-RF and RF are returns; remove {setting('values')}")
    excess, cash = (one.rates(file.keys.unit or "percent", blank=np.nan) for one in columns)
    missing = np.isin(excess, _FRENCH_MISSING) | np.isin(cash, _FRENCH_MISSING)
    if wanted.currency != "USD":
        warn(
            f"{file.path}: Kenneth French's returns are in dollars, for any region, so for "
            f"{wanted.name} in another currency they include the dollar's moves"
        )
    returns = np.where(missing, np.nan, excess + cash)
    calendar, logs = _compounded(columns[0], returns, days, logs=False)
    return Series(file.path.name, "returns, Mkt-RF + RF", calendar, logs)
