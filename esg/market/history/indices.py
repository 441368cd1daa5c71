"""The history of an asset, a price index or an exchange rate, read as the log of its level.

The file may hold levels, averages over each period, returns or log returns. The files of three
publishers are recognised: Kenneth French's returns, Robert Shiller's monthly averages, and the
ECB's reference rates per euro.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import fold, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import parts, unit_of
from esg.io.tables.lookup import check_brackets
from esg.io.tables.scales import CURRENCIES
from esg.io.tables.shapes.dated import DatedTable
from esg.market.history.dated_rows import open_history, rows_in_window
from esg.market.history.files import HistoryFile
from esg.market.history.series import Calendar, Series, calendar_months, first_days
from esg.numerics.arrays import Array, Integers

_Figures = Literal["levels", "averages", "returns", "log-returns"]

_FRENCH_MISSING = (-0.9999, -9.99)  # his marks for a missing return, −99.99% and −999%
_PRICE_INDEX_HEADERS = ("cpi", "hicp", "rpi", "consumerpriceindex", "inflation")
_LEVEL_HEADERS = ("adjclose", "close", "level", "value", "obsvalue", "price", "index")
_KNOWN_WORDS = {
    *_LEVEL_HEADERS, "total", "net", "gross", "return", "returns", "log", "monthly", "daily",
}  # fmt: skip
# These are judgements. A larger return without a unit is more likely in percent. A column with
# fewer negative figures is more likely one of levels with some slips.
_RETURN_LIMIT = 0.9
_LEAST_NEGATIVE_SHARE = 0.05


@dataclass(frozen=True)
class Wanted:
    """The variable of the model that a file is the history of."""

    name: str  # as the user's key has it: an asset, "inflation", "USD.inflation" or "USD.fx"
    currency: str | None  # that it is counted in, if the model names it

    @property
    def foreign(self) -> str | None:
        """The foreign currency if this is an exchange rate, and else None."""
        return self.name.removesuffix(".fx") if self.name.endswith(".fx") else None

    @property
    def is_prices(self) -> bool:
        """Whether this is an index of consumer prices."""
        return self.name.rpartition(".")[2] == "inflation"


def read_index(file: HistoryFile, wanted: Wanted) -> Series:
    """Return the log of the level on each date. An exchange rate is in home units per foreign."""
    dated, keys = open_history(file), file.keys
    rows, days = rows_in_window(dated, keys)
    if keys.column is None and (french := _french_columns(dated, rows)):
        return _read_french(file, wanted, french, days)
    column = _choose_column(dated, file, wanted).take(rows.tolist())
    if keys.values is None:
        check_brackets(column, _KNOWN_WORDS, setting("values", "levels", "returns"))
    figures = keys.values or _kind_of_figures(column, dated, file)
    from_returns = figures in ("returns", "log-returns")
    if from_returns:
        returns = column.rates(keys.unit, limit=_RETURN_LIMIT, blank=np.nan)
        calendar, logs = _compounded(column, returns, days, are_logs=figures == "log-returns")
    else:
        logs = _log_levels(column)
        if wanted.foreign and keys.column is None and _is_per_euro(dated):
            # The euro has no column, as it is 1 throughout. Zeroing keeps the missing dates NaN.
            foreign_per_euro = 0 * logs if wanted.foreign == "EUR" else logs
            # This is the log of foreign units per home unit, which `_is_inverted` turns over.
            logs = foreign_per_euro - _log_home_per_euro(dated, wanted.currency, rows)
        is_known = ~np.isnan(logs)
        calendar, logs = Calendar(days[is_known]), logs[is_known]
    reading = f"{figures} in '{column.name:.60}'"
    if wanted.foreign and _is_inverted(dated, column, file, wanted):
        logs, reading = -logs, f"{reading}, inverted"
    return Series(
        file.path.name,
        reading,
        calendar,
        logs,
        averaged=figures == "averages",
        from_returns=from_returns,
    )


def _choose_column(dated: DatedTable, file: HistoryFile, wanted: Wanted) -> Column:
    """Return the column that the key names, the only one, or the one named for the variable."""
    table = dated.table
    if file.keys.column is not None:
        named_column = file.keys.column
        if str(named_column).isdecimal():  # a position, and no multiplier in a higher header
            return table.column(named_column)
        return table.columns[dated.position_of(named_column)]
    series = (table.columns[j] for j in dated.series)
    columns = [column for column in series if column.is_numeric() and not column.is_row_index()]
    if not columns:
        raise InputError(f"{table.place}: no column has numbers; check the file")
    if len(columns) == 1:
        return columns[0]
    if named := table.find(*_likely_headers(dated, wanted), among=columns):
        return named
    choices = listing(f"'{column.name:.40}'" for column in columns)
    if levels := table.find(*_LEVEL_HEADERS, among=columns):
        warn(
            f"{table.place}: of the columns {choices}, '{levels.name}' is taken for {wanted.name}; "
            f"confirm or change that with {setting('column', 'HEADER')}"
        )
        return levels
    raise InputError(
        f"{table.place}: which column holds {wanted.name}? There are {choices}; "
        f"set {setting('column', 'HEADER')}"
    )


def _likely_headers(dated: DatedTable, wanted: Wanted) -> list[str]:
    """Return the headers that leave no doubt that a column holds the variable, best first."""
    if wanted.is_prices:
        return [wanted.name, *_PRICE_INDEX_HEADERS]
    home, foreign = wanted.currency, wanted.foreign
    if foreign:
        headers = [wanted.name, foreign, f"{foreign}{home}", f"{home}{foreign}"]
        if home and foreign == "EUR" and _is_per_euro(dated):
            headers.append(home)
        return headers
    headers = [f"{wanted.name}_total_return", wanted.name]
    if _is_shillers(dated):
        headers.append("SP500")
    return headers


def _is_shillers(dated: DatedTable) -> bool:
    """Return whether a table has the columns of Robert Shiller's file of the S&P 500."""
    return {"sp500", "dividend", "earnings", "pe10"} <= set(map(fold, dated.table.names))


def _is_per_euro(dated: DatedTable) -> bool:
    """Return whether these are the ECB's rates, with a column for every currency but its own."""
    names = set(map(fold, dated.table.names))
    return len(names & CURRENCIES) > 10 and "eur" not in names


def _log_home_per_euro(dated: DatedTable, home: str | None, rows: Integers) -> Array | float:
    """Return the log of the home currency per euro, which makes cross rates of the ECB's."""
    if home is None:
        warn(
            f"{dated.table.place}: these rates are per euro, which is taken to be the home "
            'currency; confirm or change that with currency = "EUR" at the top of the model'
        )
    if home is None or home == "EUR":
        return 0.0
    return _log_levels(dated.table.column(home).take(rows.tolist()))


def _is_inverted(dated: DatedTable, column: Column, file: HistoryFile, wanted: Wanted) -> bool:
    """Return whether the file counts foreign currency for one home unit.

    The model counts the other way: at home in euros it has euros per dollar, a dealer's USDEUR.
    """
    if file.keys.quoted:
        return file.keys.quoted == "foreign"
    inverted_pair = fold(f"{wanted.currency}{wanted.foreign}")
    return _is_per_euro(dated) or fold(column.name).startswith(inverted_pair)


def _kind_of_figures(column: Column, dated: DatedTable, file: HistoryFile) -> _Figures:
    """Return what a column holds, going by its publisher, its header, and its negative figures."""
    is_ecb_average = "hsta" in words(f"{file.path.stem} {column.name}")  # the ECB's code for one
    if is_ecb_average or (_is_shillers(dated) and fold(column.name) in ("sp500", "realprice")):
        return "averages"
    figures, header_words = column.numbers(np.nan), set(parts(column.name))
    says_returns = header_words & {"return", "returns", "ret"} or unit_of(column.name) == "percent"
    if np.count_nonzero(figures < 0) < _LEAST_NEGATIVE_SHARE * len(figures):
        # `Total return` also heads levels, but those are seldom as small as the returns on cash.
        if says_returns and np.nanmedian(figures) < 0.1:
            raise InputError(
                f"{column.file}: '{column.name:.60}' may hold returns or levels; "
                f"set {setting('values', 'returns', 'levels')}"
            )
        return "levels"
    if not says_returns:
        warn(
            f"{column.file}: '{column.name:.60}' is often negative, so it is read as each "
            f"period's return; confirm or change that with "
            f"{setting('values', 'returns', 'log-returns')}"
        )
    return "log-returns" if says_returns and header_words & {"log", "ln"} else "returns"


def _log_levels(column: Column) -> Array:
    """Return the log of each level, or NaN if it is missing. Shiller, for one, writes that as 0."""
    levels = column.numbers(np.nan)
    hint = f"correct it, or for returns set {setting('values', 'returns')}"
    column.refuse(levels < 0, f"a level cannot be negative; {hint}")
    zeros = np.flatnonzero(levels == 0)
    if zeros.size:
        warn(f"{column.place(zeros[0])}: {len(zeros)} level(s) of 0 are taken to be missing")
    return np.log(np.where(levels > 0, levels, np.nan))


def _compounded(
    column: Column, returns: Array, days: Integers, are_logs: bool
) -> tuple[Calendar, Array]:
    """Return the dates and log levels of an index that is 1 a period before the first return.

    `days` are the dates of the returns, counted from 1970. A missing return is left out with its
    date.
    """
    if not are_logs:
        column.refuse(returns <= -1, "a return must be above -100%; correct it, or check the unit")
    is_known = ~np.isnan(returns)
    if not is_known.any():
        raise InputError(f"{column.file}: there are no returns; check the file")
    days, returns = days[is_known], returns[is_known]
    calendar = Calendar(days)
    start = days[:1] - round(calendar.spacing)
    if calendar.step:  # months differ in length, so the start must be kept inside the right one
        month = calendar_months(days[:1]) - calendar.step
        start = np.clip(start, first_days(month), first_days(month + 1) - 1)
    logs = np.cumsum(returns if are_logs else np.log1p(returns))
    return Calendar(np.append(start, days)), np.append(0.0, logs)


def _french_columns(dated: DatedTable, rows: Integers) -> list[Column]:
    """Return the market's excess return and the return on cash in a file of Kenneth French's."""
    excess = dated.table.find("Mkt-RF")
    cash = dated.table.find("RF") if excess else None
    return [excess.take(rows.tolist()), cash.take(rows.tolist())] if excess and cash else []


def _read_french(
    file: HistoryFile, wanted: Wanted, columns: list[Column], days: Integers
) -> Series:
    """Return the market's total return index, from its two parts, which he gives in percent."""
    if file.keys.values not in (None, "returns"):
        raise InputError(f"{file.path}: Mkt-RF and RF are returns; remove {setting('values')}")
    excess, cash = (column.rates(file.keys.unit or "percent", blank=np.nan) for column in columns)
    is_missing = np.isin(excess, _FRENCH_MISSING) | np.isin(cash, _FRENCH_MISSING)
    if wanted.currency != "USD":
        warn(
            f"{file.path}: Kenneth French's returns are in dollars, for any region, so for "
            f"{wanted.name} in another currency they include the dollar's moves"
        )
    returns = np.where(is_missing, np.nan, excess + cash)
    calendar, logs = _compounded(columns[0], returns, days, are_logs=False)
    return Series(file.path.name, "returns, Mkt-RF + RF", calendar, logs, from_returns=True)
