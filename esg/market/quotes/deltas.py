"""An exchange rate's volatilities at the money and by delta, as the market quotes them.

    expiry,ATM,25RR,25BF
    1Y,6.3%,-0.8%,0.23%

A label is ATM, a put or a call (25P, 25C), or a risk reversal with its butterfly (25RR, 25BF). The
labels may also run down the side of a matrix, or stand in a column `delta` beside `volatility`.

ATM is the volatility at the money, and 25C and 25P are those of the call and the put whose deltas
are 0.25 and −0.25. The risk reversal is RR = call − put, and the butterfly is BF = (call + put) / 2
− ATM. This module leaves the quotes by delta; the calibration turns them into strikes.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from esg.errors import InputError
from esg.io.tables.cells import PERIOD, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.hints import for_target, setting
from esg.io.tables.labels import parts
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.scales import CURRENCIES
from esg.io.tables.table import Table, read_table
from esg.market.quotes.common import (
    VOLATILITY,
    QuoteKeys,
    Quotes,
    check_volatilities,
    places,
    read_expiries,
)
from esg.market.quotes.layouts import as_columns, is_matrix, row_weights, stacked
from esg.market.quotes.options import ASSET, MATURITY, STRIKE
from esg.market.quotes.volatilities import VOLATILITY_WORDS, read_volatilities
from esg.numerics.arrays import Array

_KIND_PATTERNS = {
    "rr": "rr|risk[ _-]?reversal",
    "bf": "bf|fly|butterfly",
    "call": "c|call",
    "put": "p|put",
}
_KIND = "|".join(_KIND_PATTERNS.values())
_GAP = "[ _%-]*"
_DELTA = rf"(?:[1-4]\d|0?[1-9]){_GAP}(?:d|delta|δ)?"  # from 1 to 49
_PAIR = r"\w{3}/?\w{3}[ _]"
_AT_THE_MONEY = "atmf?|at[ _-]the[ _-]money"
_OFF_THE_MONEY = rf"{_DELTA}{_GAP}(?:{_KIND})|(?:{_KIND}){_GAP}{_DELTA}"
# A whole label, such as "EURUSD 25D RR vol pct". Its one group leaves out the unit.
_LABEL = (
    rf"((?:{_PAIR})?(?:{_AT_THE_MONEY}|{_OFF_THE_MONEY})(?:{_GAP}vol(?:atility)?)?)"
    r"(?:[ _](?:pct|percent))?"
)
_EXPECTED_HEADERS = ("expiry", "maturity", "tenor", "atm", "delta", "strike", "volatility")
# Sizes outside these are taken for a wrong unit. They are judgements, wide enough for a pegged
# currency and for one in crisis.
_USUAL_VOLATILITY = (0.005, 1.0)
_LARGEST_VOLATILITY = 2.0


@dataclass(frozen=True, kw_only=True)
class DeltaQuotes(Quotes):
    """Volatilities by delta. Risk reversals and butterflies have become a call and a put."""

    delta: Array  # 0.25 for that call, −0.25 for that put, and 0 at the money
    volatility: Array
    at_forward: bool  # whether the file says that at the money is at the forward


class _Cells(NamedTuple):
    """The figures of a table in one column, with the label, expiry and weight of each."""

    body: Column
    labels: list[str]
    expiry: Array
    weight: Array | None  # None if the file has no weights


def stated_pair(path: Path, keys: QuoteKeys, currencies: Sequence[str]) -> str | None:
    """Return the pair, such as "EURUSD", that a file's title or header names.

    The pair tells which way round the quotes are. It must hold the first of `currencies`, and the
    result is None unless there is exactly one.
    """
    table = read_table(path, keys, _EXPECTED_HEADERS)
    first = re.escape(currencies[0])
    other = "|".join(map(re.escape, {*CURRENCIES, *currencies[1:]}))
    pattern = rf"(?i)(?<![a-z])({first}[/_-]?(?:{other})|(?:{other})[/_-]?{first})(?![a-z])"
    text = "\n".join([table.title, *table.names])
    pairs = {re.sub("[/_-]", "", pair).upper() for pair in re.findall(pattern, text)}
    return pairs.pop() if len(pairs) == 1 else None


def read_deltas(path: Path, keys: QuoteKeys) -> DeltaQuotes | None:
    """Return the quotes that pass the filters, as decimals, or None if the table is by strike."""
    with for_target(keys.target):
        table = read_table(path, keys, _EXPECTED_HEADERS)
        cells = _matrix_cells(table, keys) if is_matrix(table) else _column_cells(table, keys)
        if cells is None:
            return None
        values = read_volatilities(cells.body, keys, ASSET.usual_volatility)
        delta, volatility = _smile(cells, values)
        quotes = DeltaQuotes(
            source=cells.body.file,
            place=places(cells.body),
            expiry=cells.expiry,
            weight=_default_weights(cells.expiry, delta) if cells.weight is None else cells.weight,
            delta=delta,
            volatility=volatility,
            at_forward=any("atmf" in label.lower() for label in cells.labels),
        )
        quotes = quotes.without(np.isnan(volatility), "blank").by_expiry(keys).by_weight()
        what = "an exchange rate's volatility"
        check_volatilities(
            quotes, quotes.volatility, _USUAL_VOLATILITY, _LARGEST_VOLATILITY, what, ""
        )
        return quotes.distinct((quotes.expiry, quotes.delta), quotes.volatility)


def _default_weights(expiry: Array, delta: Array) -> Array:
    """Return weights under which an error counts by its vega, and within a year by its expiry.

    Tables start overnight and reach far into the wings, which must not decide the fit. Vega over
    that at the money is taken as e^(−d1²/2), where N(d1) = |delta| for the normal distribution N. A
    weight multiplies a squared error, so it is the square of min(expiry, 1) times that ratio.
    """
    from scipy.special import ndtri  # slow to import

    d1 = ndtri(np.where(delta == 0, 0.5, np.abs(delta)))
    relative_vega = np.exp(-(d1**2) / 2)
    return (np.minimum(expiry, 1.0) * relative_vega) ** 2


def _is_label(text: str) -> bool:
    return bool(re.fullmatch(_LABEL, text.strip(), re.I))


def _matrix_cells(table: Table, keys: QuoteKeys) -> _Cells | None:
    """Return the cells of a matrix with deltas down its first column, or None if it has others."""
    down, across, body = table.matrix()
    side = [show(cell) for cell in down.cells]
    if not any(map(_is_label, side)) or any(map(is_value, side)):
        return None
    if keys.weights:
        problem = f"{setting('weights')} is not for quotes by delta"
        raise InputError(f"{table.place}: {problem}; put expiries down, and a column weight")
    expiry = np.tile(read_expiries(across, keys), len(down))
    labels = [label for label in _checked_labels(down) for _ in across.cells]
    return _Cells(body, labels, expiry, None)


def _column_cells(table: Table, keys: QuoteKeys) -> _Cells | None:
    """Return the cells of a table with expiries down the side, or None if it has strikes.

    The deltas stand in one column, or head a column each; plain volatilities get the label "atm". A
    column that is left over and named like a strike or a delta is refused, since it would change
    what the figures mean.
    """
    mapped = {ours.lower(): table.find(str(theirs)) for ours, theirs in keys.columns.items()}
    strikes = mapped.get("strike") or mapped.get("moneyness") or table.find(*STRIKE)
    if strikes and not all(map(_is_label, strikes.texts())):
        return None
    columns = as_columns(table, keys)
    expiry = read_expiries(columns.need(*MATURITY, known=PERIOD), keys)
    has_weights = columns.is_mapped("weight") or table.find(
        "weight", "weights", among=columns.unclaimed
    )
    weight = row_weights(columns, keys)
    deltas = columns.take("delta", *STRIKE)
    if deltas:
        figures = [columns.need(*VOLATILITY, known=VOLATILITY_WORDS)]
        labels = _checked_labels(deltas)
    else:
        labelled = _labelled_columns(columns)
        figures = [column for _, column in labelled]
        labels = [label for label, column in labelled for _ in column.cells]
    columns.expect("strike", "delta")
    # Beside a plain column of volatilities, an unknown column may hold strikes or deltas.
    columns.finish(misspelt=False, strict=not deltas and labels[-1] == "atm")
    weights = np.tile(weight, len(figures)) if has_weights else None
    return _Cells(stacked(figures, keys), labels, np.tile(expiry, len(figures)), weights)


def _labelled_columns(columns: ColumnLookup) -> list[tuple[str, Column]]:
    """Take each column that is headed by a delta. Plain volatilities stand in for a missing ATM."""
    labelled = columns.matching(_LABEL)
    if any(_parse_label(label)[0] == "atm" for label, _ in labelled):
        return labelled
    plain = columns.take(*VOLATILITY, known=VOLATILITY_WORDS)
    if plain:
        return [*labelled, ("atm", plain)]
    if not labelled:
        raise columns.lacks("ATM", wanted="strike, delta or ATM")
    return labelled


def _checked_labels(column: Column) -> list[str]:
    """Return a column's texts, each of which must be a delta."""
    labels = column.texts()
    for i, label in enumerate(labels):
        match = re.fullmatch(_LABEL, label.strip(), re.I)
        # Only a header can give its figures a unit, so a numbered delta in a row must not name one.
        if not match or (match[1] != match[0] and re.search(r"\d", label)):
            problem = "is not a delta; write it as ATM, 25P, 25C, 25RR or 25BF"
            raise column.error(i, f"{label[:40]!r} {problem}")
    return labels


def _parse_label(label: str) -> tuple[str, float]:
    """Return a label's kind ("atm", "rr", "bf", "call" or "put") and the size of its delta."""
    digits = re.search(r"\d+", label)
    if not digits:
        return "atm", 0.0
    words = " ".join(parts(re.sub(r"(?i)\d+[ _%-]*(delta|d|δ)?|vol(atility)?$", " ", label)))
    patterns = _KIND_PATTERNS.items()
    kind = next(kind for kind, pattern in patterns if re.search(rf"\b({pattern})$", words))
    return kind, int(digits[0]) / 100


def _smile(cells: _Cells, values: Array) -> tuple[Array, Array]:
    """Return the signed delta and the volatility of each cell.

    A risk reversal's cell becomes the call, ATM + BF + RR/2. Its butterfly's cell becomes the put,
    ATM + BF − RR/2.
    """
    body, labels = cells.body, cells.labels
    meanings = [(t, *_parse_label(label)) for t, label in zip(cells.expiry, labels, strict=True)]
    quoted: dict[tuple[float, str, float], float] = {}
    for i in np.flatnonzero(~np.isnan(values)).tolist():
        if quoted.setdefault(meanings[i], values[i]) != values[i]:
            raise body.error(i, f"{labels[i]} has another value at this expiry; remove one")
    delta, volatility = np.zeros(len(values)), values.copy()
    for i, (expiry, kind, size) in enumerate(meanings):
        sign = 1 if kind in ("call", "rr") else -1
        if kind != "atm":
            delta[i] = sign * size
        if kind not in ("rr", "bf") or math.isnan(values[i]):
            continue
        needed = {
            "ATM": (expiry, "atm", 0.0),
            "risk reversal": (expiry, "rr", size),
            "butterfly": (expiry, "bf", size),
        }
        for name, meaning in needed.items():
            if meaning not in quoted:
                problem = f"{labels[i]} needs its {name} at this expiry; add it, or remove this"
                raise InputError(f"{body.place(i)}: {problem}")
        at_the_money, reversal, butterfly = (quoted[meaning] for meaning in needed.values())
        volatility[i] = at_the_money + butterfly + sign * reversal / 2
    return delta, volatility
