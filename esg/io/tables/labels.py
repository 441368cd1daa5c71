"""What a header or a title says besides a name: a unit, a term, or something not understood.

`Zero rate (%, cont.)` has the name `zerorate`, the unit percent, and the word `cont`. A reader must
either act on such a word or tell the user that it did not.
"""

import re
from collections.abc import Collection
from itertools import pairwise

from esg.io.tables.cells import PERIOD, Ambiguous, fold, tenor, words
from esg.io.tables.scales import CURRENCIES, FRACTION_SIGNS, is_scale
from esg.options.tables import TermUnit, Unit

LONGEST_LABEL = 300  # characters that are searched, which keeps the patterns quick on any text
BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
UNIT_HEADERS = {"unit", "units", "einheit", "eenheid", "unite"}

_UNIT_IN_NAME = re.compile(
    r"\(.*?\)|\[.*?\]|(?:[ _]in)?(?:[ _]*%|[ _](?:pct|pc|percent|bps?|years|months|days)$)", re.I
)
# Words in brackets that every reader acts on, or that change nothing.
_UNDERSTOOD = {
    "in", "of", "per", "p", "a", "pa", "annum", "year", "yr", "annual", "annually", "annualised",
    "annualized", "decimal", "decimals", "pct", "pc", "percent", "percentage", "cent", "prozent",
    "procent", "bp", "bps", "basis", "point", "points", "mid", "euro", "euros", *CURRENCIES,
}  # fmt: skip
_NUMBER_WITH_UNIT = re.compile(
    r"(?<![\d.,/-])[+-]?\d{1,3}([.,]\d+)? ?(%|(bps?|pct|percent|basis points?)\b)"
)
_COUNT_THEN_WORD = re.compile(r"(?<![\d.,])\d+(?:[.,]\d+)?[ _-]?([^\W\d_]+)")
_PERIOD_THEN_COUNT = re.compile(r"(?<![^\W_])(y|m|year|month)[ _]?(\d+)(?![^\W_]|[.,]\d)", re.I)
_LETTER_FOR_POINT = re.compile(r"\d[pP]$")  # as in 0p25Y
_START_OF_RANGE = re.compile(r"(?<![^\W_])\d{1,2}([_/x-]| to )$")


def parts(label: str) -> list[str]:
    """Return the words of a header in lower case, splitting also a name such as `zeroRate`."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))


def without_unit(name: str) -> str:
    """Return a header without its brackets, and without a unit such as `in %` or `_bp`."""
    return _UNIT_IN_NAME.sub("", name[:LONGEST_LABEL])


def without_brackets(label: str) -> str:
    """Return a label with a space in the place of each pair of brackets and their content."""
    return BRACKETS.sub(" ", label)


def bare_name(name: str) -> str:
    """Return a header without its unit, in the form in which labels are compared."""
    return fold(without_unit(name))


def fold_with_sign(label: str) -> str:
    """Return a label as labels are compared, but with the sign that ends it: BBB+ is not BBB."""
    sign = re.search(r"(?<=\w) ?([+−–—-])$", without_unit(label).strip())
    if sign is None:
        return fold(label)
    return fold(label) + ("+" if sign[1] == "+" else "-")


def unit_of(label: str) -> Unit | None:
    """Return the unit that a header or a title states for its figures: percent, bp or None.

    In `up 100 bp` or `UFR 3.3%` the unit belongs to that number, and says nothing of the figures.
    """
    text = re.sub(r"(?<=[a-z])(?=Pct|Percent|Bp)|_", " ", label).casefold()
    text = _NUMBER_WITH_UNIT.sub("", text)
    if re.search(r"%|\b(pct|pc|per ?cent(age)?|prozent|procent|pourcent(age)?)\b", text):
        return "percent"
    return "bp" if re.search(r"\b(bps?|basis ?(points?|punkte|punten))\b", text) else None


def term_unit_of(label: str) -> TermUnit | None:
    """Return the one unit of time that a header such as `Term (months)` states, or else None."""
    header_words = parts(label)
    # An abbreviation counts in `Term (m)`, but not in a column that is just named `y`.
    abbreviations = ("y", "m", "d", "w", "yr", "mo", "wk") if len(header_words) > 1 else ()
    periods = {PERIOD.get(word) for word in header_words if len(word) > 2 or word in abbreviations}
    units: tuple[TermUnit, ...] = ("years", "quarters", "months", "weeks", "days")
    stated = [unit for unit in units if unit in periods]
    return stated[0] if len(stated) == 1 else None


def unread(label: str, known: Collection[str] = ()) -> list[str]:
    """Return the words in a header's brackets that are no unit, no currency and not `known`.

    A sign for per mille counts wherever it stands, since comparing names drops it.
    """
    in_brackets = words(" ".join(BRACKETS.findall(label[:LONGEST_LABEL])))
    signs = [sign for sign in FRACTION_SIGNS if sign in label]
    understood = {*_UNDERSTOOD, *known}
    return [word for word in in_brackets + signs if word not in understood]


def scales_in(label: str, known: Collection[str] = ()) -> list[str]:
    """Return the words in a header's brackets that are not understood and may scale its figures.

    Whatever follows `bp/` or `% per` counts as a scale, even in a language that is not known.
    """
    divisors = re.findall(r"(?:bps?|%) ?(?:/|per ) ?([^\W\d_]+)", label[:LONGEST_LABEL].casefold())
    return [word for word in unread(label, known) if is_scale(word) or word in divisors]


def term_in(label: str) -> tuple[str, str] | None:
    """Return the term in a header such as `SR_10Y`, `Y01` or `1-month yield`, and the other text.

    The result is None if there is no term. `5Y5Y`, `1-3Y` and `Euribor 6M 10Y` are `Ambiguous`.
    """
    text = _PERIOD_THEN_COUNT.sub(r"\2\1", label[:LONGEST_LABEL])
    matches = [match for match in _COUNT_THEN_WORD.finditer(text) if fold(match[1]) in PERIOD]
    if not matches:
        return None
    first, last = matches[0], matches[-1]
    before, after = text[: first.start()], text[last.end() :]
    terms = [match[0].replace("_", " ") for match in matches]
    years = [tenor(term) or 0.0 for term in terms]
    if _START_OF_RANGE.search(before) or _LETTER_FOR_POINT.search(before):
        raise Ambiguous
    if len(matches) == 2 and first.end() == last.start():
        # 1Y6M is one term: the second part is less than the first one's unit.
        if not years[1] < 1 <= years[0]:
            raise Ambiguous
        terms = ["".join(terms)]
    elif len(set(years)) > 1:
        raise Ambiguous
    between = (text[earlier.end() : later.start()] for earlier, later in pairwise(matches))
    return terms[0], " ".join([before, *filter(None, between), after]).strip(" _-")
