"""The conventions of a curve's figures, going by its header and title: kind and compounding.

Without other evidence the figures are annually compounded zero rates. A header can change that. A
title may speak of other things too, so it mostly just raises a doubt, which a key must settle.

The kind is zero, par or forward rates, or discount factors. The basis is their compounding. A key
is a setting of the user's, and the title is the text above a table's header.
"""

import re

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import PERIOD, is_value, words
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import parts, scales_in, term_unit_of, unit_of, unread, without_brackets
from esg.io.tables.scales import CURRENCIES, scales_rates
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import PERIODS_PER_YEAR
from esg.options.curves import Basis, Kind

TERM_WORDS = {
    "term", "terms", "tenor", "tenors", "maturity", "maturities", "expiry", "time", "t", "date",
    "period", "pillar", "duration", "laufzeit", "restlaufzeit", "looptijd", "maturite", "echeance",
}  # fmt: skip
RATE_WORDS = {"rate", "rates", "zero", "yield", "spot", "discount", "df", "zins", "rente", "taux"}
FACTOR_WORDS = {"df", "dfs", "factor", "factors", "discountfactor", "price"}
_FORWARD_WORDS = {"forward", "forwards", "fwd"}
# The words that are understood in the header of the values, and in that of the terms.
_KNOWN_OF_VALUES = {
    *RATE_WORDS, *FACTOR_WORDS, *_FORWARD_WORDS, "par", "swap", "coupon", "zc", "compounded",
    "compounding", "comp", "continuous", "continuously", "cont", "cc", "semi", "semiannual",
    "quarterly", "monthly", "nominal", "real", "breakeven", "inflation", "curve", "value",
    "continu", "continue", "stetig", "log", "nacc",
}  # fmt: skip
_KNOWN_OF_TERMS = {*TERM_WORDS, *PERIOD}
_BASIS_PATTERNS: dict[Basis, str] = {
    "continuous": r"continuous|stetig",
    "semi-annual": r"semi.?annual|half.?year|bond.equivalent",
    "quarterly": r"quarterly",
    "monthly": r"monthly",
}
_SHORT_FOR_CONTINUOUS = re.compile(r"(?<![a-z])(cont|cc|continue?s?|log|nacc)(?![a-z])")
_TERM_UNIT_IN_TITLE = re.compile(
    r"\b(term|tenor|maturit(y|ie))s? (are |is )?in (?P<unit>months|days|weeks|quarters)"
)


def refuse_weights(place: str, *labels: str) -> None:
    """Refuse a file whose names say that it holds Qb, EIOPA's weights of Smith-Wilson kernels."""
    text = " ".join(word for label in labels for word in words(label))
    if re.search(r"\bqb\b", text) and re.search(r"\b(sw|smith wilson)\b", text):
        raise InputError(
            f"{place}: these are Smith-Wilson weights (Qb), not rates; use EIOPA's workbook of "
            "term structures"
        )


def check_signs(values: Column, keys: CurveKeys) -> None:
    """Refuse large figures that swing about 0 from term to term, as Smith-Wilson weights do."""
    try:
        figures = values.take(values.present()).rates("decimal")
    except InputError:  # the reading of the rates will name the cell at fault
        return
    swings = np.count_nonzero(abs(np.diff(np.sign(figures))) == 2)
    # These bounds are a judgement. Real rates may cross 0 often, but only while they are small.
    is_wild = swings >= max(3, len(figures) / 4) and np.median(abs(figures)) > 0.15
    if is_wild and keys.kind is None:
        raise InputError(
            f"{values.file}: the figures change sign {swings} times, as "
            f"Smith-Wilson weights do and rates do not; if they are rates, set "
            f"{setting('kind', 'zero')}"
        )


def kind_of(values: Column, file_name: str) -> Kind:
    """Return the kind of quote that the header names, and zero rates if it names none."""
    header_words = set(parts(values.name))
    if header_words & FACTOR_WORDS or header_words == {"discount"}:
        return "discount"
    if header_words & _FORWARD_WORDS:
        raise InputError(
            f"{values.file}: '{values.name:.60}' speaks of forward rates; if each is for the "
            f"period that ends at its term, set {setting('kind', 'forward')}"
        )
    if "par" in header_words and not header_words & {"taux", "an"}:  # `par an` is French for p.a.
        return "par"
    _warn_if_not_zero_rates(values, file_name)
    return "zero"


def _warn_if_not_zero_rates(values: Column, file_name: str) -> None:
    """Warn if the header, the title or the file's name suggests par or forward rates."""
    title_words = words(values.notation.title)
    text = " ".join([*parts(values.name), *words(file_name), *title_words])
    with_coupons = re.search(r"swap|constant maturity|\bpar\b(?! an)", text)
    if with_coupons and not re.search(r"zero|zc|spot|infl|breakeven|cpi|rpi|hicp", text):
        warn(
            f"{values.file} speaks of '{with_coupons[0]}', and is read as zero rates; set "
            f"{setting('kind', 'par')} for par rates, with {setting('frequency')} unless they pay "
            f"once a year, or {setting('kind', 'zero')} to confirm"
        )
    elif code := re.search(r"\b(PY|IF)\b", values.name.replace("_", " ")):
        meant = "par yields" if code[0] == "PY" else "instantaneous forward rates"
        warn(
            f"{values.file} is read as zero rates, though {code[0]} is the ECB's code for {meant}; "
            f"its zero rates are under SR. To confirm, set {setting('kind', 'zero')}"
        )
    elif kinds_in_title := {"par", "forward"} & set(title_words):
        warn(
            f"{values.file} is read as zero rates, whatever its title says; "
            f"set {setting('kind', min(kinds_in_title), 'zero')}"
        )


def basis_of(values: Column, keys: CurveKeys, kind: Kind) -> Basis:
    """Return the compounding that the key, the header or the title states, and else annual.

    A basis that is merely mentioned, and not stated as the compounding, gets an error or a warning.
    Par rates are not compounded, so for them a period in the file only calls for the key
    `frequency`.
    """
    if keys.compounding or kind == "discount":
        return keys.compounding or "annual"
    header = _SHORT_FOR_CONTINUOUS.sub("continuous", values.name.lower())
    title = values.notation.title.lower()
    if re.search(r"(?<![a-z])sr(?![a-z])", header) and "continuous" not in header:
        warn(
            f"{values.file} is read as annual rates, though SR is the ECB's code for continuous "
            f"ones; set {setting('compounding', 'continuous', 'annual')}"
        )
    for basis, pattern in _BASIS_PATTERNS.items():
        # `Monthly` and `quarterly` may instead say how often the rates are published.
        means_compounding = basis in ("continuous", "semi-annual")
        in_header = re.search(pattern, header)
        spelt_out = re.search(
            rf"({pattern})\w*.comp|compound\w*\W*({pattern})", f"{header} {title}"
        )
        is_stated = spelt_out or (means_compounding and in_header)
        is_mentioned = in_header or (means_compounding and re.search(pattern, title))
        if not (is_stated or is_mentioned):
            continue
        if kind == "par":
            _require_frequency(values.file, keys, basis)
            return "annual"
        if is_stated:
            return basis
        problem = (
            f"{values.file} says '{basis}', which may be how the rates are compounded; "
            f"set {setting('compounding', basis, 'annual')}"
        )
        if means_compounding or not re.search(pattern, without_brackets(header)):
            raise InputError(problem)
        warn(problem)
    return "annual"


def _require_frequency(place: str, keys: CurveKeys, mentioned: Basis) -> None:
    """Refuse par rates whose file mentions a period, unless a key gives their payments a year."""
    if keys.frequency is None and mentioned != "continuous":
        raise InputError(
            f"{place} speaks of {mentioned} rates; give the payments a year, "
            f"{setting('frequency', PERIODS_PER_YEAR[mentioned], 1)}"
        )


def check_headers(terms: Column, values: Column, keys: CurveKeys, chosen: bool) -> None:
    """Warn of a header that may state a unit or a convention in words that are not understood.

    `chosen` says that the user picked the column of values, so its header may be a mere name.
    """
    _check_scale_of_values(terms, values, keys)
    _check_scale_of_terms(terms, values.notation.title, keys)
    has_known_word = set(parts(values.name)) & {*_KNOWN_OF_VALUES, *CURRENCIES, "euro"}
    is_recognised = chosen or has_known_word or unit_of(values.name) or is_value(values.name)
    values_in_doubt = unread(values.name, _KNOWN_OF_VALUES) or not is_recognised
    if values_in_doubt and not (keys.compounding or keys.kind):
        warn(
            f"{values.file}: {_called(values)} is not understood in full, so what it does not "
            f"state is taken to be as for annual zero rates; set {setting('compounding')} or "
            f"{setting('kind')} to confirm or change that"
        )
    names_terms = set(parts(terms.name)) & TERM_WORDS or term_unit_of(terms.name)
    terms_in_doubt = unread(terms.name, _KNOWN_OF_TERMS) or not names_terms
    is_settled = keys.term_unit or keys.first_term is not None or keys.term_column or keys.country
    if terms_in_doubt and not is_settled and _has_bare_numbers(terms):
        warn(
            f"{values.file}: {_called(terms)} is not understood, so its terms are read as years; "
            f"set {setting('term_unit', 'years', 'months')}"
        )


def _check_scale_of_values(terms: Column, values: Column, keys: CurveKeys) -> None:
    """Refuse a header such as `rate per month` or `rate x100`, unless a key settles it."""
    is_corner = values.name == terms.name  # a matrix's top left cell, where / parts the two axes
    if not (keys.unit or keys.compounding or is_corner) and scales_rates(values.name):
        raise InputError(
            f"{values.file}: {_called(values)} may scale the figures; convert them to rates a "
            f"year, or if they are that, set {setting('unit', 'decimal', 'percent', 'bp')}"
        )


def _check_scale_of_terms(terms: Column, title: str, keys: CurveKeys) -> None:
    """Refuse bare terms under `term (half-years)`, or under a title like `terms in months`."""
    if keys.term_unit or not _has_bare_numbers(terms):
        return
    in_title = _TERM_UNIT_IN_TITLE.search(" ".join(words(title)))
    if in_title and not term_unit_of(terms.name):
        raise InputError(
            f"{terms.file}: the title says '{in_title[0]}'; "
            f"set {setting('term_unit', in_title['unit'], 'years')}"
        )
    if scales := scales_in(terms.name, _KNOWN_OF_TERMS):
        unit = term_unit_of(terms.name) or "years"
        raise InputError(
            f"{terms.file}: in {_called(terms)}, '{scales[0]}' is not understood, and may scale "
            f"the terms; convert them, or set {setting('term_unit', unit)}"
        )


def check_lone_header(terms: Column, line_above: str, keys: CurveKeys) -> None:
    """Warn if one header over two columns, which is taken for a title, gives the terms' unit."""
    unit = term_unit_of(line_above)
    if keys.term_unit is None and unit not in (None, "years") and _has_bare_numbers(terms):
        warn(
            f"{terms.file}: there is no header, so the terms are read as years, "
            f"whatever '{line_above:.60}' says; set {setting('term_unit', unit, 'years')}"
        )


def _called(column: Column) -> str:
    return f"the header '{column.name:.60}'" if column.name else "a column without a header"


def _has_bare_numbers(terms: Column) -> bool:
    """Return whether any term is a number without a unit, as against `6M` or a date."""
    return any(
        isinstance(cell, float) or re.fullmatch(r"\d{1,5}([.,]\d*)?", str(cell))
        for cell in terms.cells
    )
