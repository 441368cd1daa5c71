"""What a header or a title says besides a name: a unit, a term, or something not understood."""

import re
from collections.abc import Collection

from esg.io.tables.cells import PER_YEAR, PERIOD, Ambiguous, TermUnit, Unit, fold, tenor, words

_LONGEST = 300  # characters of a header that are looked at
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_UNIT_IN_NAME = re.compile(
    r"\(.*?\)|\[.*?\]|(?:[ _]in)?(?:[ _]*%|[ _](?:pct|pc|percent|bps?|years|months|days)$)", re.I
)
_PLAIN_WORDS = {
    "in", "of", "per", "p", "a", "pa", "annum", "year", "yr", "annual", "annually", "annualised",
    "annualized", "decimal", "decimals", "pct", "pc", "percent", "percentage", "cent", "prozent",
    "procent", "bp", "bps", "basis", "point", "points", "mid", "euro", "euros",
}  # fmt: skip
UNIT_HEADERS = {"unit", "units", "einheit", "eenheid", "unite"}
CURRENCIES = {
    "eur", "usd", "gbp", "chf", "jpy", "cad", "aud", "nzd", "sek", "nok", "dkk", "pln", "czk",
    "huf", "cny", "hkd", "sgd", "zar",
}  # fmt: skip
_SCALE = re.compile(
    r"x?\d*0{2,}s?|[km]|mn|mm|mio|mln|bn|tsd|[kmt](eur|usd)|thousand.*|[mb]ill.*|[‰‱]|cents|pence"
    r"|half|semesters?|trading|business|working"
)
_MONEY = "|".join(["[€$£]", "euros?", *sorted(CURRENCIES)])
_LARGE = "thousands?|[mb]illions?|tausend|millionen|duizenden|miljoenen|milliers|mio|mln|mn|bn|tsd"
_STATED_SCALE = re.compile(
    rf"(?<![\w.,])(?:(?:in|en) (?:(?:{_MONEY}) ?)?(?:{_LARGE}|1[.,' ]?000s?(?![.,]?\d))"
    rf"|(?:{_MONEY}) ?(?:{_LARGE}|[km]|['’]?000s?)|[kmt](?:eur|usd|gbp|chf|€)"
    rf"|(?<!\d )(?:(?:{_LARGE})\.? (?:of )?(?:{_MONEY})|['’]?000s?)|x ?1[.,' ]?000)(?!\w)",
    re.I,
)
_TERM = re.compile(r"(?<![\d.,])\d+(?:[.,]\d+)?[ _-]?([^\W\d_]+)")
_COUNTED = re.compile(r"(?<![^\W_])(y|m|year|month)[ _]?(\d+)(?![^\W_]|[.,]\d)", re.I)


def parts(label: str) -> list[str]:
    """The words of a header, also of one such as `zeroRate`."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))


def bare_name(name: str) -> str:
    """A header without its unit, in the form in which labels are compared."""
    return fold(without_unit(name))


def without_unit(name: str) -> str:
    return _UNIT_IN_NAME.sub("", name[:_LONGEST])


def signed(label: str) -> str:
    """A label as it is compared, with the sign that ends it: `BBB+` is not `BBB`."""
    sign = re.search(r"(?<=\w) ?([+−–—-])$", without_unit(label).strip())
    return fold(label) + ("" if sign is None else "+" if sign[1] == "+" else "-")


def without_brackets(label: str) -> str:
    return _BRACKETS.sub(" ", label)


def unit_of(label: str) -> Unit | None:
    """The unit that a header states. In `up 100 bp` or `UFR 3.3%` it belongs to that number."""
    text = re.sub(r"(?<=[a-z])(?=Pct|Percent|Bp)|_", " ", label).casefold()
    text = re.sub(
        r"(?<![\d.,/-])[+-]?\d{1,3}([.,]\d+)? ?(%|(bps?|pct|percent|basis points?)\b)", "", text
    )
    if re.search(r"%|\b(pct|pc|per ?cent(age)?|prozent|procent|pourcent(age)?)\b", text):
        return "percent"
    return "bp" if re.search(r"\b(bps?|basis ?(points?|punkte|punten))\b", text) else None


def term_unit_of(label: str) -> TermUnit | None:
    """The unit that a header such as `Term (months)` or `strike/days` states."""
    said = parts(label)
    # `Term (m)`, but not a column named y
    short = ("y", "m", "d", "w", "yr", "mo", "wk") if len(said) > 1 else ()
    stated = {PERIOD.get(word) for word in said if len(word) > 2 or word in short}
    units: tuple[TermUnit, ...] = ("years", "quarters", "months", "weeks", "days")
    found = [unit for unit in units if unit in stated]
    return found[0] if len(found) == 1 else None


def unread(label: str, known: Collection[str] = ()) -> list[str]:
    """The words in a header's brackets that are no unit, no currency and not `known`.

    A sign for per mille counts wherever it stands, since comparing names drops it.
    """
    inside = " ".join(_BRACKETS.findall(label[:_LONGEST]))
    said = words(inside) + [sign for sign in "‰‱" if sign in label]
    return [word for word in said if word not in {*_PLAIN_WORDS, *CURRENCIES, *known}]


def is_scale(word: str) -> bool:
    """Whether a word would multiply the figures under it: `000`, `mn`, or per `month`."""
    period = PERIOD.get(word.removesuffix("ly").replace("dai", "day"), "years")
    return bool(_SCALE.fullmatch(word)) or (len(word) > 2 and PER_YEAR[period] != 1)


def scales_in(label: str, known: Collection[str] = ()) -> list[str]:
    """The words in a header's brackets that are not understood, and may multiply its figures."""
    per = re.findall(r"(?:bps?|%) ?(?:/|per ) ?([^\W\d_]+)", label[:_LONGEST].casefold())
    return [word for word in unread(label, known) if is_scale(word) or word in per]


def stated_scale(text: str) -> str | None:
    """The words of a title or a note such as `in thousands`, `EUR m` or `£'000`."""
    found = _STATED_SCALE.search(text)
    return found[0] if found else None


def term_in(label: str) -> tuple[str, str] | None:
    """The term in a header such as `SR_10Y`, `Y01` or `1-month yield`, and the rest of it.

    `5Y5Y`, `1-3Y` and `Euribor 6M 10Y` are `Ambiguous`.
    """
    text = _COUNTED.sub(r"\2\1", label[:_LONGEST])
    found = [one for one in _TERM.finditer(text) if fold(one[1]) in PERIOD]
    if not found:
        return None
    first, last = found[0], found[-1]
    terms = [one[0].replace("_", " ") for one in found]
    years = [tenor(term) or 0.0 for term in terms]
    if re.search(r"(?<![^\W_])\d{1,2}([_/x-]| to )$", text[: first.start()]):
        raise Ambiguous
    if len(found) == 2 and first.end() == last.start():
        # 1Y6M is one term: the second part is less than the first one's unit.
        if not years[1] < 1 <= years[0]:
            raise Ambiguous
        terms = ["".join(terms)]
    elif len(set(years)) > 1:
        raise Ambiguous
    return terms[0], f"{text[: first.start()]} {text[last.end() :]}".strip(" _-")
