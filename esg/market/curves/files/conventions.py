"""What a curve's figures are, going by its header and title: their kind and compounding."""

import re

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import PERIOD, is_value, words
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import (
    CURRENCIES,
    is_scale,
    parts,
    scales_in,
    term_unit_of,
    unit_of,
    unread,
    without_brackets,
)
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import Basis, Kind

TERM_WORDS = {
    "term", "terms", "tenor", "tenors", "maturity", "maturities", "expiry", "time", "t", "date",
    "period", "pillar", "duration", "laufzeit", "restlaufzeit", "looptijd", "maturite", "echeance",
}  # fmt: skip
RATE_WORDS = {"rate", "rates", "zero", "yield", "spot", "discount", "df", "zins", "rente", "taux"}
FACTOR_WORDS = {"df", "dfs", "factor", "factors", "discountfactor", "price"}
_FORWARD_WORDS = {"forward", "forwards", "fwd"}
_BASES: dict[Basis, str] = {
    "continuous": r"continuous|stetig",
    "semi-annual": r"semi.?annual|half.?year|bond.equivalent",
    "quarterly": r"quarterly",
    "monthly": r"monthly",
}
_TERMS_IN_TITLE = re.compile(
    r"\b(term|tenor|maturit(y|ie))s? (are |is )?in (?P<unit>months|days|weeks|quarters)"
)
_KNOWN = {
    *RATE_WORDS, *FACTOR_WORDS, *_FORWARD_WORDS, "par", "swap", "coupon", "zc", "compounded",
    "compounding", "comp", "continuous", "continuously", "cont", "cc", "semi", "semiannual",
    "quarterly", "monthly", "nominal", "real", "breakeven", "inflation", "curve", "value",
    "continu", "continue", "stetig", "log", "nacc",
}  # fmt: skip


def refuse_weights(place: str, *labels: str) -> None:
    """EIOPA calls the weights of its Smith-Wilson kernels Qb."""
    said = " ".join(word for label in labels for word in words(label))
    if re.search(r"\bqb\b", said) and re.search(r"\b(sw|smith wilson)\b", said):
        raise InputError(
            f"{place}: these are Smith-Wilson weights (Qb), not rates; use EIOPA's workbook of "
            "term structures"
        )


def check_signs(values: Column, keys: CurveKeys) -> None:
    """No curve swings about 0 from one term to the next, but a vector of weights does."""
    try:
        figures = values.take(values.present()).rates("decimal")
    except InputError:
        return
    swings = np.count_nonzero(abs(np.diff(np.sign(figures))) == 2)
    wild = swings >= max(3, len(figures) / 4) and np.median(abs(figures)) > 0.15
    if wild and keys.kind is None:
        raise InputError(
            f"{values.notation.grid.place}: the figures change sign {swings} times, as "
            f"Smith-Wilson weights do and rates do not; if they are rates, set "
            f"{setting('kind', 'zero')}"
        )


def kind_of(values: Column, name: str) -> Kind:
    """What the header says that the values are."""
    said, place = set(parts(values.name)), values.notation.grid.place
    if said & FACTOR_WORDS or said == {"discount"}:
        return "discount"
    if said & _FORWARD_WORDS:
        raise InputError(
            f"{place}: '{values.name:.60}' speaks of forward rates; if each is for the period "
            f"that ends at its term, set {setting('kind', 'forward')}"
        )
    if "par" in said and not said & {"taux", "an"}:
        return "par"
    titled = words(values.notation.title)
    about = " ".join([*parts(values.name), *words(name), *titled])
    coupons = re.search(r"swap|constant maturity|\bpar\b(?! an)", about)
    if coupons and not re.search(r"zero|zc|spot|infl|breakeven|cpi|rpi|hicp", about):
        warn(
            f"{place} speaks of '{coupons[0]}', and is read as zero rates; set "
            f"{setting('kind', 'par')} for par rates, with {setting('frequency')} unless they pay "
            f"once a year, or {setting('kind', 'zero')} to confirm"
        )
    elif code := re.search(r"\b(PY|IF)\b", values.name.replace("_", " ")):
        meant = "par yields" if code[0] == "PY" else "instantaneous forward rates"
        warn(
            f"{place} is read as zero rates, though {code[0]} is the ECB's code for {meant}; its "
            f"zero rates are under SR. To confirm, set {setting('kind', 'zero')}"
        )
    elif other := {"par", "forward"} & set(titled):
        warn(
            f"{place} is read as zero rates, whatever its title says; "
            f"set {setting('kind', min(other), 'zero')}"
        )
    return "zero"


def basis_of(values: Column, keys: CurveKeys, kind: Kind) -> Basis:
    """A header settles it. A title may speak of other things too, so it may only raise a doubt."""
    if keys.compounding or kind == "discount":
        return keys.compounding or "annual"
    header, title = values.name.lower(), values.notation.title.lower()
    header = re.sub(r"(?<![a-z])(cont|cc|continue?s?|log|nacc)(?![a-z])", "continuous", header)
    place = values.notation.grid.place
    if re.search(r"(?<![a-z])sr(?![a-z])", header) and "continuous" not in header:
        warn(
            f"{place} is read as annual rates, though SR is the ECB's code for continuous ones; "
            f"set {setting('compounding', 'continuous', 'annual')}"
        )
    for basis, pattern in _BASES.items():
        compounded = rf"({pattern})\w*.comp|compound\w*\W*({pattern})"
        # Monthly data need not be compounded monthly.
        loose = basis in ("continuous", "semi-annual")
        plain = re.search(pattern, header)
        stated = (loose and plain) or re.search(compounded, f"{header} {title}")
        if not (stated or plain or (loose and re.search(pattern, title))):
            continue
        if kind == "par":
            if keys.frequency is None and basis != "continuous":
                payments = {"semi-annual": 2, "quarterly": 4, "monthly": 12}[basis]
                raise InputError(
                    f"{place} speaks of {basis} rates; give the payments a year, "
                    f"{setting('frequency', payments, 1)}"
                )
            return "annual"
        if stated:
            return basis
        problem = (
            f"{place} says '{basis}', which may be how the rates are compounded; "
            f"set {setting('compounding', basis, 'annual')}"
        )
        if loose or not re.search(pattern, without_brackets(header)):
            raise InputError(problem)
        warn(problem)  # `monthly rates` most often says how often they are published
    return "annual"


def name_unread(terms: Column, values: Column, keys: CurveKeys, chosen: bool) -> None:
    """Warn of a header that may state a unit or a convention in words that are not understood."""
    place = values.notation.grid.place
    _check_scales(terms, values, keys)
    said = set(parts(values.name))
    known = said & {*_KNOWN, *CURRENCIES, "euro"} or unit_of(values.name) or is_value(values.name)
    if not (keys.compounding or keys.kind) and (
        unread(values.name, _KNOWN) or not (known or chosen)
    ):
        warn(
            f"{place}: {_called(values)} is not understood in full, so what it does not state is "
            f"taken to be as for annual zero rates; set {setting('compounding')} or "
            f"{setting('kind')} to confirm or change that"
        )
    named = set(parts(terms.name)) & TERM_WORDS or term_unit_of(terms.name)
    settled = keys.term_unit or keys.first_term is not None or keys.term_column or keys.country
    doubtful = unread(terms.name, {*TERM_WORDS, *PERIOD}) or not named
    if doubtful and not settled and any(map(_is_bare, terms.cells)):
        warn(
            f"{place}: {_called(terms)} is not understood, so its terms are read as years; "
            f"set {setting('term_unit', 'years', 'months')}"
        )


def _check_scales(terms: Column, values: Column, keys: CurveKeys) -> None:
    """Refuse `rate per month`, `rate x100` and `term (half-years)`."""
    place = values.notation.grid.place
    found = re.findall(r"(?:\bper |/ ?)([^\W\d_]{3,})|(\bx ?10+\b|‰)", values.name.lower())
    settled = keys.unit or keys.compounding or values.name == terms.name  # or it is a corner
    if not settled and any(by or is_scale(per) for per, by in found):
        raise InputError(
            f"{place}: {_called(values)} may scale the figures; convert them to rates a year, or "
            f"if they are that, set {setting('unit', 'decimal', 'percent', 'bp')}"
        )
    if keys.term_unit or not any(map(_is_bare, terms.cells)):
        return
    titled = _TERMS_IN_TITLE.search(" ".join(words(values.notation.title)))
    if titled and not term_unit_of(terms.name):
        raise InputError(
            f"{place}: the title says '{titled[0]}'; "
            f"set {setting('term_unit', titled['unit'], 'years')}"
        )
    if scaled := scales_in(terms.name, {*TERM_WORDS, *PERIOD}):
        unit = term_unit_of(terms.name) or "years"
        raise InputError(
            f"{place}: in {_called(terms)}, '{scaled[0]}' is not understood, and may scale the "
            f"terms; convert them, or set {setting('term_unit', unit)}"
        )


def name_lone_header(terms: Column, above: str, keys: CurveKeys) -> None:
    """One header over two columns is taken for a title, though it may give the terms' unit."""
    unit = keys.term_unit is None and term_unit_of(above)
    if unit and unit != "years" and any(map(_is_bare, terms.cells)):
        warn(
            f"{terms.notation.grid.place}: there is no header, so the terms are read as years, "
            f"whatever '{above:.60}' says; set {setting('term_unit', unit, 'years')}"
        )


def _called(column: Column) -> str:
    return f"the header '{column.name:.60}'" if column.name else "a column without a header"


def _is_bare(cell: object) -> bool:
    return isinstance(cell, float) or bool(re.fullmatch(r"\d{1,5}([.,]\d*)?", str(cell)))
