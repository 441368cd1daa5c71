"""An exchange rate's volatilities at the money and by delta, as the market quotes them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from esg.errors import InputError
from esg.io.tables.cells import PERIOD, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.hints import for_target, setting
from esg.io.tables.labels import CURRENCIES, parts
from esg.io.tables.table import Table, read_table
from esg.market.quotes.common import VOLATILITY, QuoteKeys, Quotes, check_volatilities, places
from esg.market.quotes.layouts import as_columns, is_matrix, row_weights, stacked
from esg.market.quotes.options import MATURITY, STRIKE, USUAL_VOLATILITY
from esg.market.quotes.volatilities import KNOWN, volatilities
from esg.numerics.arrays import Array

_KINDS = {
    "rr": "rr|risk[ _-]?reversal",
    "bf": "bf|fly|butterfly",
    "call": "c|call",
    "put": "p|put",
}
_GAP = "[ _%-]*"
_KIND, _SIZE = "|".join(_KINDS.values()), r"[1-4]\d|0?[1-9]"
_DELTA = rf"(?:{_SIZE}){_GAP}(?:d|delta|δ)?"
_LABEL = (
    rf"((?:\w{{3}}/?\w{{3}}[ _])?(?:atmf?|at[ _-]the[ _-]money|{_DELTA}{_GAP}(?:{_KIND})"
    rf"|(?:{_KIND}){_GAP}{_DELTA})(?:{_GAP}vol(?:atility)?)?)(?:[ _](?:pct|percent))?"
)
_NAMES = ("expiry", "maturity", "tenor", "atm", "delta", "strike", "volatility")


@dataclass(frozen=True, kw_only=True)
class DeltaQuotes(Quotes):
    """Risk reversals and butterflies are already turned into a call and a put."""

    delta: Array  # 0.25 for that call, −0.25 for that put, and 0 at the money
    volatility: Array
    at_forward: bool  # whether the file says that at the money is at the forward


def stated_pair(path: Path, keys: QuoteKeys, currencies: Sequence[str]) -> str | None:
    """The one pair with the first of these currencies that the title or the header names."""
    table, own = read_table(path, keys, _NAMES), re.escape(currencies[0])
    other = "|".join(map(re.escape, {*CURRENCIES, *currencies[1:]}))
    pattern = rf"(?i)(?<![a-z])({own}[/_-]?(?:{other})|(?:{other})[/_-]?{own})(?![a-z])"
    text = "\n".join([table.title, *table.names])
    found = {re.sub("[/_-]", "", pair).upper() for pair in re.findall(pattern, text)}
    return found.pop() if len(found) == 1 else None


def read_deltas(path: Path, keys: QuoteKeys) -> DeltaQuotes | None:
    """None for a table by strike."""
    with for_target(keys.target):
        if not (found := _cells(read_table(path, keys, _NAMES), keys)):
            return None
        body, labels, expiry, weight = found
        values = volatilities(body, keys, USUAL_VOLATILITY[False])
        delta, volatility = _smile(body, labels, expiry, values)
        quotes = DeltaQuotes(
            source=body.notation.grid.place,
            place=places(body),
            expiry=expiry,
            weight=_weights(expiry, delta) if weight is None else weight,
            delta=delta,
            volatility=volatility,
            at_forward=any("atmf" in label.lower() for label in labels),
        )
        quotes = quotes.without(np.isnan(volatility), "blank").by_expiry(keys).by_weight()
        what = "an exchange rate's volatility"
        check_volatilities(quotes, quotes.volatility, (0.005, 1.0), 2.0, what, "")
        return quotes.distinct((quotes.expiry, quotes.delta), quotes.volatility)


def _weights(expiry: Array, delta: Array) -> Array:
    """Tables start overnight and reach far into the wings, which must not decide the fit.

    So an error counts by its vega, and within a year by the variance that it adds.
    """
    vega = np.exp(-(ndtri(np.where(delta == 0, 0.5, np.abs(delta))) ** 2) / 2)
    return (np.minimum(expiry, 1.0) * vega) ** 2


def _is_label(text: str) -> bool:
    return bool(re.fullmatch(_LABEL, text.strip(), re.I))


def _cells(table: Table, keys: QuoteKeys) -> tuple[Column, list[str], Array, Array | None] | None:
    """The figures, each with its label, its expiry and any weight."""
    if is_matrix(table):
        down, across, body = table.matrix()
        labels = [show(cell) for cell in down.cells]
        if not any(map(_is_label, labels)) or any(map(is_value, labels)):
            return None
        if keys.weights:
            problem = f"{setting('weights')} is not for quotes by delta"
            raise InputError(f"{table.place}: {problem}; put expiries down, and a column weight")
        expiry = np.tile(across.terms(keys.term_unit, keys.date), len(down))
        return body, [label for label in _labels(down) for _ in across.cells], expiry, None
    mapped = {name.lower(): table.find(str(theirs)) for name, theirs in keys.columns.items()}
    strikes = mapped.get("strike") or mapped.get("moneyness") or table.find(*STRIKE)
    if strikes and not all(map(_is_label, strikes.texts())):
        return None
    columns = as_columns(table, keys)
    expiry = columns.need(*MATURITY, known=PERIOD).terms(keys.term_unit, keys.date)
    given = columns.is_mapped("weight") or table.find("weight", "weights", among=columns.rest)
    weight = row_weights(columns, keys)
    if by_row := columns.take("delta", *STRIKE):
        named, labels = [columns.need(*VOLATILITY, known=KNOWN)], _labels(by_row)
    else:
        found = columns.matching(_LABEL)
        if not any(_meaning(label)[0] == "atm" for label, _ in found):
            plain = columns.take(*VOLATILITY, known=KNOWN)
            if not plain and not found:
                raise columns.lacks("ATM", wanted="strike, delta or ATM")
            found += [("atm", plain)] if plain else []
        named = [column for _, column in found]
        labels = [label for label, column in found for _ in column.cells]
    columns.expect("strike", "delta")
    columns.finish(misspelt=False, strict=not by_row and labels[-1] == "atm")
    weights = np.tile(weight, len(named)) if given else None
    return stacked(named, keys), labels, np.tile(expiry, len(named)), weights


def _labels(column: Column) -> list[str]:
    labels = column.texts()
    for i, label in enumerate(labels):
        if not _is_label(label):
            problem = "is not a delta; write it as ATM, 25P, 25C, 25RR or 25BF"
            raise column.error(i, f"{label[:40]!r} {problem}")
    return labels


def _meaning(label: str) -> tuple[str, float]:
    if not (size := re.search(r"\d+", label)):
        return "atm", 0.0
    words = " ".join(parts(re.sub(r"(?i)\d+[ _%-]*(delta|d|δ)?|vol(atility)?$", " ", label)))
    kind = next(kind for kind, one in _KINDS.items() if re.search(rf"\b({one})$", words))
    return kind, int(size[0]) / 100


def _smile(body: Column, labels: list[str], expiry: Array, values: Array) -> tuple[Array, Array]:
    """The call is ATM + BF + RR/2, and the put ATM + BF − RR/2. They take RR's and BF's places."""
    meanings = [(time, *_meaning(label)) for time, label in zip(expiry, labels, strict=True)]
    given: dict[tuple[float, str, float], float] = {}
    for i in np.flatnonzero(~np.isnan(values)).tolist():
        if given.setdefault(meanings[i], values[i]) != values[i]:
            raise body.error(i, f"{labels[i]} has another value at this expiry; remove one")
    delta, volatility = np.zeros(len(values)), values.copy()
    for i, (time, kind, size) in enumerate(meanings):
        sign = 1 if kind in ("call", "rr") else -1
        delta[i] = sign * size + 0.0
        if kind in ("rr", "bf") and not math.isnan(values[i]):
            needed = {"ATM": ("atm", 0.0), "risk reversal": ("rr", size), "butterfly": ("bf", size)}
            for name, key in needed.items():
                if (time, *key) not in given:
                    problem = f"{labels[i]} needs its {name} at this expiry; add it, or remove this"
                    raise InputError(f"{body.place(i)}: {problem}")
            middle, reversal, butterfly = (given[time, *key] for key in needed.values())
            volatility[i] = middle + butterfly + sign * reversal / 2
    return delta, volatility
