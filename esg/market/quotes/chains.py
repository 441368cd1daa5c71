"""Quotes with a bid and an ask, and option chains with calls and puts side by side.

A chain names its columns in one of two ways. Each header may say whose it is, as `Call Bid` does.
Or the same headers stand twice, in two blocks, and the words Calls and Puts give their order.

To take a column is to claim it from the `ColumnLookup`, which later reports all those that no
reader claimed. A cap counts as a call, and a floor as a put.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.tables.cells import fold, words
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import bare_name
from esg.io.tables.lookup import ColumnLookup
from esg.numerics.arrays import Array, Flags

KINDS = {"call": "call", "c": "call", "cap": "call", "put": "put", "p": "put", "floor": "put"}
PRICE = ("price", "premium", "mid", "mid price", "settlement", "settlement price")
_BID = ("bid",)
_ASK = ("ask", "offer")
# How far the prices of two listings of one contract may differ beyond their spreads, as a share of
# the strike. It is a judgement of the most that a day's difference in settling explains.
_LISTINGS_APART = 0.01

ColumnReader = Callable[[Column], Array]  # returns decimals, with NaN for a blank


@dataclass(frozen=True)
class QuotedValues:
    """A price or a volatility for each row of a table."""

    column: Column  # where they stand, for error messages
    value: Array
    spread: Array  # the ask less the bid; 0 for a single figure
    reason: NDArray[np.object_]  # why a value is NaN

    @classmethod
    def single(cls, column: Column, read: ColumnReader) -> Self:
        """Return the figures of one column."""
        value = read(column)
        return cls(column, value, np.zeros(len(value)), np.full(len(value), "blank", object))

    @classmethod
    def mid(cls, bid: Column, ask: Column, read: ColumnReader) -> Self:
        """Return the mids of bids and asks, with NaN and a reason where there is no sound pair.

        A bid of 0 means that nobody bids, so such a row has no mid: half the ask is not a price.
        """
        bids, asks = read(bid), read(ask)
        for column, values in ((bid, bids), (ask, asks)):
            if (values < 0).any():
                i = int((values < 0).argmax())
                raise column.error(i, f"{values[i]:g} is negative; correct it")
        faults = {
            "blank": np.isnan(bids) & np.isnan(asks),
            "without a bid": ~(bids > 0),
            "without an ask": ~(asks > 0),
            "with the bid above the ask": bids > asks,
        }
        reason = np.select(list(faults.values()), list(faults), "").astype(object)
        return cls(bid, np.where(reason == "", (bids + asks) / 2, np.nan), asks - bids, reason)


def bid_and_ask(
    columns: ColumnLookup, nouns: Sequence[str], known: Collection[str] = ()
) -> tuple[Column, Column] | None:
    """Take the bids and asks of one thing, such as `Call Bid` and `ask_call` for the noun `call`.

    The result is None if the table has neither. `known` words may stand in a header's brackets.
    """
    bid_headers, ask_headers = _side_headers(nouns, _BID), _side_headers(nouns, _ASK)
    bid = columns.take(*bid_headers, known=known)
    ask = columns.take(*ask_headers, known=known)
    if bid and ask:
        return bid, ask
    if bid:
        raise columns.lacks(*ask_headers)
    if ask:
        raise columns.lacks(*bid_headers)
    return None


def _side_headers(nouns: Sequence[str], sides: Sequence[str]) -> list[str]:
    """Return each noun with each side, in both orders. The first is the key in `columns`."""
    headers = []
    for noun in nouns:
        for side in sides:
            headers += [f"{noun} {side}".strip(), f"{side} {noun}".strip()]
    headers[0] = headers[0].replace(" ", "_")
    return headers


def side_by_side(columns: ColumnLookup, read: ColumnReader) -> dict[str, QuotedValues]:
    """Take the prices under "call" and "put", of those kinds that have columns of their own."""
    prices = {}
    for kind in ("call", "put"):
        singulars = [word for word, meaning in KINDS.items() if meaning == kind]
        nouns = [noun for word in singulars for noun in (word, f"{word}s")]
        headers = [f"{noun} {word}".strip() for word in ("", *PRICE) for noun in nouns]
        # A column named Calls may hold their symbols, and one named c anything.
        headers = [name for name in headers if len(name) > 2 and not _holds_text(columns, name)]
        if not columns.is_mapped(f"{kind}_bid") and (column := columns.take(*headers)):
            prices[kind] = QuotedValues.single(column, read)
        elif pair := bid_and_ask(columns, [*nouns, f"{kind} price"]):
            prices[kind] = QuotedValues.mid(*pair, read)
    if not prices and has_blocks(columns):
        return _in_blocks(columns, read)
    return prices


def _holds_text(columns: ColumnLookup, name: str) -> bool:
    """Return whether a column of this name holds text, unless the user has mapped the name."""
    if columns.is_mapped(name):
        return False
    named = [column for column in columns.unclaimed if fold(column.name) == fold(name)]
    return any(column.present() and not column.is_numeric() for column in named)


def _named(columns: ColumnLookup, *names: str) -> list[Column]:
    """Return the unused columns with these names, and the `Bid.1` that pandas makes of a repeat."""
    wanted = set(map(fold, names))
    return [
        column
        for column in columns.unclaimed
        if bare_name(re.sub(r"\.1$", "", column.name)) in wanted
    ]


def has_blocks(columns: ColumnLookup) -> bool:
    """Return whether a header of prices stands twice: once for the calls, and once for the puts."""
    repeatable = (_BID, _ASK, ("price",), ("mid", "mid price"))
    return any(len(_named(columns, *names)) == 2 for names in repeatable)


def _in_blocks(columns: ColumnLookup, read: ColumnReader) -> dict[str, QuotedValues]:
    """Take the prices of two blocks, in the order of Calls and Puts in or over the header."""
    table = columns.table
    blocks = _block_columns(columns)
    last_title_line = table.title.rpartition("\n")[2]
    order = _order_of_kinds(table.names) or _order_in_title(last_title_line)
    if not order:
        mapping = {
            kind + suffix: table.position(both[i])
            for i, kind in enumerate(("call", "put"))
            for suffix, both in blocks.items()
        }
        raise InputError(
            f"{table.place}: nothing says which columns are the calls' and which the puts'; if "
            f"the calls come first, set {setting('columns', mapping)}"
        )
    prices = {}
    for i, kind in enumerate(order):
        used = [columns.use(both[i], kind + suffix) for suffix, both in blocks.items()]
        if len(used) == 2:
            prices[kind] = QuotedValues.mid(used[0], used[1], read)
        else:
            prices[kind] = QuotedValues.single(used[0], read)
    return prices


def _block_columns(columns: ColumnLookup) -> dict[str, list[Column]]:
    """Return both bids and both asks, or else both prices, by the suffix of their keys."""
    bids, asks = _named(columns, *_BID), _named(columns, *_ASK)
    if len(bids) == len(asks) == 2:
        return {"_bid": bids, "_ask": asks}
    for name in PRICE:
        prices = _named(columns, name)
        if len(prices) == 2:
            return {"": prices}
    raise InputError(
        f"{columns.table.place}: calls and puts each need a bid and an ask; add the column"
    )


def _order_of_kinds(labels: Sequence[str]) -> list[str]:
    """Return "call" and "put" in the order of these labels, or nothing unless both are there."""
    stems = [_singular(label) for label in labels]
    order = list(dict.fromkeys(KINDS[stem] for stem in stems if len(stem) > 1 and stem in KINDS))
    return order if len(order) == 2 else []


def _order_in_title(line: str) -> list[str]:
    """Return the order of the kinds in a line of headings. A sentence says nothing of order."""
    labels = words(line)
    is_sentence = set(map(_singular, labels)) - {*KINDS, "option", "strike"}
    return [] if is_sentence else _order_of_kinds(labels)


def _singular(label: str) -> str:
    return fold(label).removesuffix("s")


def second_listings(
    columns: ColumnLookup,
    contracts: Sequence[NDArray],
    strike: Array,
    sides: Sequence[QuotedValues],
) -> Flags:
    """Return the rows whose contract is also listed, under another symbol, with narrower spreads.

    An exchange may list a weekly and a monthly series for one day. Whole rows are chosen, which
    keeps each call with its own put. `contracts` holds the terms that together identify a row,
    and `sides` the table's one column of quotes, or those of the calls and of the puts.
    """
    is_second = np.zeros(len(strike), bool)
    symbols = next(filter(_could_be_symbols, columns.table.columns), None)
    if symbols is None or not any(side.spread.any() for side in sides):
        return is_second
    values = np.column_stack([side.value for side in sides])
    spreads = np.column_stack([side.spread for side in sides])
    missing = np.isnan(values)
    # The best row of a contract has the fewest missing prices, and then the narrowest spreads.
    best_first = np.lexsort((np.where(missing, 0, spreads).sum(axis=1), missing.sum(axis=1)))
    contract_of_row = list(zip(*(terms.tolist() for terms in contracts), strict=True))
    best_row: dict[tuple[object, ...], int] = {}
    for i in best_first.tolist():
        best = best_row.setdefault(contract_of_row[i], i)
        if best != i:
            # Rows that disagree by more stay, and are refused later as two values for one contract.
            room = spreads[i] + spreads[best] + _LISTINGS_APART * abs(strike[i])
            is_second[i] = not (np.abs(values[i] - values[best]) > room).any()
    if is_second.any():
        warn(
            f"{columns.table.place}: {is_second.sum():,} rows have the expiry and strike of "
            f"another symbol in '{symbols.name}'; of each pair, that with the narrower spreads is "
            "used"
        )
    return is_second


def _could_be_symbols(column: Column) -> bool:
    """Return whether a column holds a different text in each row, as ticker symbols are."""
    return not column.is_numeric() and len(set(column.cells)) == len(column)
