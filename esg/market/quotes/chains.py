"""Quotes with a bid and an ask, and option chains with calls and puts side by side."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.tables.cells import fold, words
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns
from esg.io.tables.hints import setting
from esg.io.tables.labels import bare_name
from esg.numerics.arrays import Array

KINDS = {"call": "call", "c": "call", "cap": "call", "put": "put", "p": "put", "floor": "put"}
PRICE = ("price", "premium", "mid", "mid price", "settlement", "settlement price")
_SIDES = {"bid": ("bid",), "ask": ("ask", "offer")}
_LISTINGS_APART = 0.01  # of the strike: the most that a day's difference in settling can explain


@dataclass(frozen=True)
class Figures:
    """One figure for each row of a table. Where it is NaN, `reason` says why."""

    column: Column
    value: Array
    spread: Array
    reason: NDArray[np.object_]

    @classmethod
    def single(cls, column: Column, value: Array) -> "Figures":
        return cls(column, value, np.zeros(len(value)), np.full(len(value), "blank", object))

    @classmethod
    def mid(cls, bid: Column, ask: Column, read: Callable[[Column], Array]) -> "Figures":
        """A bid of 0 is none, and half the ask is then no price."""
        low, high = read(bid), read(ask)
        for column, values in ((bid, low), (ask, high)):
            for i in np.flatnonzero(values < 0)[:1]:
                raise column.error(i, f"{values[i]:g} is negative; correct it")
        faults = {
            "blank": np.isnan(low) & np.isnan(high),
            "without a bid": ~(low > 0),
            "without an ask": ~(high > 0),
            "with the bid above the ask": low > high,
        }
        reason = np.select(list(faults.values()), list(faults), "").astype(object)
        return cls(bid, np.where(reason == "", (low + high) / 2, np.nan), high - low, reason)


def bid_and_ask(
    columns: Columns, nouns: Sequence[str], known: Collection[str] = ()
) -> tuple[Column, Column] | None:
    """The pair for one thing, such as `Call Bid` and `ask_call` for the noun `call`."""
    names = {
        side: [f"{a} {b}".strip() for noun in nouns for w in own for a, b in ((noun, w), (w, noun))]
        for side, own in _SIDES.items()
    }
    for own in names.values():
        own[0] = own[0].replace(" ", "_")
    bid, ask = (columns.take(*own, known=known) for own in names.values())
    if bid and ask:
        return bid, ask
    if bid or ask:
        raise columns.lacks(*names["ask" if bid else "bid"])
    return None


def side_by_side(columns: Columns, read: Callable[[Column], Array]) -> dict[str, Figures]:
    """The prices of the calls and of the puts, where each have their own columns."""
    found = {}
    for kind in ("call", "put"):
        nouns = [form for word, own in KINDS.items() if own == kind for form in (word, f"{word}s")]
        names = [f"{noun} {word}".strip() for word in ("", *PRICE) for noun in nouns]
        # A column named Calls may hold their symbols, and one named c anything.
        names = [name for name in names if len(name) > 2 and not _holds_text(columns, name)]
        if not columns.is_mapped(f"{kind}_bid") and (column := columns.take(*names)):
            found[kind] = Figures.single(column, read(column))
        elif pair := bid_and_ask(columns, [*nouns, f"{kind} price"]):
            found[kind] = Figures.mid(*pair, read)
    return found or _in_blocks(columns, read)


def _holds_text(columns: Columns, name: str) -> bool:
    alike = [one for one in columns.rest if fold(one.name) == fold(name)]
    return not columns.is_mapped(name) and any(
        one.present() and not one.is_numeric() for one in alike
    )


def _named(columns: Columns, *names: str) -> list[Column]:
    """With the `Bid.1` that pandas makes of a second `Bid`."""
    wanted = set(map(fold, names))
    return [one for one in columns.rest if bare_name(re.sub(r"\.1$", "", one.name)) in wanted]


def has_blocks(columns: Columns) -> bool:
    return any(
        len(_named(columns, *names)) == 2 for names in (*_SIDES.values(), PRICE[:1], PRICE[2:4])
    )


def _in_blocks(columns: Columns, read: Callable[[Column], Array]) -> dict[str, Figures]:
    """The same headers twice, in the order in which Calls and Puts stand in or over the header."""
    if not has_blocks(columns):
        return {}
    table = columns.table
    bids, asks = (_named(columns, *names) for names in _SIDES.values())
    paired = len(bids) == len(asks) == 2
    prices = next((two for name in PRICE if len(two := _named(columns, name)) == 2), [])
    if not paired and not prices:
        raise InputError(
            f"{table.place}: calls and puts each need a bid and an ask; add the column"
        )
    order = _order(table.names) or _order(words(table.title.rpartition("\n")[2]), alone=True)
    if not order:
        blocks = {"_bid": bids, "_ask": asks} if paired else {"": prices}
        keys = {
            kind + side: table.position(two[i])
            for i, kind in enumerate(("call", "put"))
            for side, two in blocks.items()
        }
        raise InputError(
            f"{table.place}: nothing says which columns are the calls' and which the puts'; if "
            f"the calls come first, set {setting('columns', keys)}"
        )
    found = {}
    for i, kind in enumerate(order):
        if paired:
            pair = columns.use(bids[i], f"{kind}_bid"), columns.use(asks[i], f"{kind}_ask")
            found[kind] = Figures.mid(*pair, read)
        else:
            found[kind] = Figures.single(columns.use(prices[i], kind), read(prices[i]))
    return found


def _order(labels: Sequence[str], alone: bool = False) -> list[str]:
    stems = [fold(label).removesuffix("s") for label in labels]
    kinds = [KINDS[stem] for stem in stems if len(stem) > 1 and stem in KINDS]
    if alone and set(stems) - {*KINDS, "option", "strike"}:  # a sentence says nothing of order
        return []
    order = list(dict.fromkeys(kinds))
    return order if len(order) == 2 else []


def spare_listings(
    columns: Columns, contracts: Sequence[NDArray], strike: Array, sides: Sequence[Figures]
) -> NDArray[np.bool_]:
    """The rows of a contract that is also listed, under another symbol, with narrower spreads.

    An exchange may list a weekly and a monthly series for one day. Keeping whole rows keeps each
    call with its own put.
    """
    spare = np.zeros(len(strike), bool)
    symbols = next(
        (c for c in columns.table.columns if not c.is_numeric() and len(set(c.cells)) == len(c)),
        None,
    )
    if symbols is None or not any(side.spread.any() for side in sides):
        return spare
    values, spreads = np.array([(side.value, side.spread) for side in sides]).transpose(1, 2, 0)
    gaps = np.isnan(values)
    best: dict[tuple[object, ...], int] = {}
    rows = list(zip(*(one.tolist() for one in contracts), strict=True))
    for i in np.lexsort((np.where(gaps, 0, spreads).sum(1), gaps.sum(1))).tolist():
        if (j := best.setdefault(rows[i], i)) != i:
            room = spreads[i] + spreads[j] + _LISTINGS_APART * abs(strike[i])
            spare[i] = not (np.abs(values[i] - values[j]) > room).any()
    if spare.any():
        warn(
            f"{columns.table.place}: {spare.sum():,} rows have the expiry and strike of another "
            f"symbol in '{symbols.name}'; of each pair, that with the narrower spreads is used"
        )
    return spare
