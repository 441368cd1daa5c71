"""The words that scale a table's figures: thousands, millions, per mille, per month.

A scale that is overlooked makes every figure wrong by a large factor, so all its spellings are
kept here. How much counts as a scale depends on where the words stand. In a header's brackets a
single word such as `k` is enough. A title or a note is prose, and needs a phrase such as `EUR m`.
"""

import re

from esg.io.tables.cells import PER_YEAR, PERIOD

CURRENCIES = {
    "eur", "usd", "gbp", "chf", "jpy", "cad", "aud", "nzd", "sek", "nok", "dkk", "pln", "czk",
    "huf", "cny", "hkd", "sgd", "zar",
}  # fmt: skip
FRACTION_SIGNS = "‰‱"

# Pieces of the patterns below.
_ABBREVIATIONS = "mio|mln|mn|bn|tsd"
_LARGE = f"thousands?|[mb]illions?|tausend|millionen|duizenden|miljoenen|milliers|{_ABBREVIATIONS}"
_MONEY = "|".join(["[€$£]", "euros?", *sorted(CURRENCIES)])
_GROUPED_ZEROS = r"[.,' ]?000"  # the end of 1000, 1,000 or 1 000
_PER = r"(?:(?<![^\W\d_])(?:per|pro|pour|par|je|x)|[/×*])[ _-]?"
_LAST_ZEROS = rf"{_GROUPED_ZEROS}(?![.,' ]?\d)"

_SCALE_WORD = re.compile(
    rf"x?\d*0{{2,}}s?|[km]|mm|{_ABBREVIATIONS}|[kmt](eur|usd)|thousand.*|[mb]ill.*"
    rf"|[{FRACTION_SIGNS}]|cents|pence|half|semesters?|trading|business|working"
)
_SCALE_PHRASE = re.compile(
    rf"(?<![\w.,])(?:(?:in|en) (?:(?:{_MONEY}) ?)?(?:{_LARGE}|1{_GROUPED_ZEROS}s?(?![.,]?\d))"
    rf"|(?:{_MONEY}) ?(?:{_LARGE}|[km]|['’]?000s?)|[kmt](?:eur|usd|gbp|chf|€)"
    rf"|(?<!\d )(?:(?:{_LARGE})\.? (?:of )?(?:{_MONEY})|['’]?000s?)|x ?1{_GROUPED_ZEROS})(?!\w)",
    re.I,
)
_SCALE_IN_NOTE = re.compile(r"(per |/)(day|week|month)|in (thousand|million|month|day)", re.I)
_SCALE_OF_RATE = re.compile(r"(?:\bper |/ ?)([^\W\d_]{3,})|(\bx ?10+\b|‰)")
# By the power of ten that the figures are counted per.
_PER_POWER_OF_TEN = {
    3: rf"‰|{_PER}(?:1{_LAST_ZEROS}|mil(?:le?)?\b|thousand)|^1{_LAST_ZEROS}[ _*×x]*[qm]",
    4: rf"‱|{_PER}10{_LAST_ZEROS}",
    5: rf"{_PER}100{_LAST_ZEROS}",
}


def is_scale(word: str) -> bool:
    """Return whether a word of a header would multiply its figures: `000`, `mn` or `monthly`."""
    noun = word.removesuffix("ly").replace("dai", "day")  # `monthly` and `daily` name periods
    is_part_of_year = len(word) > 2 and PER_YEAR[PERIOD.get(noun, "years")] != 1
    return bool(_SCALE_WORD.fullmatch(word)) or is_part_of_year


def stated_scale(text: str) -> str | None:
    """Return the phrase by which a title scales amounts, such as `in thousands` or `£'000`."""
    match = _SCALE_PHRASE.search(text)
    return match[0] if match else None


def note_states_scale(note: str) -> bool:
    """Return whether a note under a table scales its amounts, or its rates or terms."""
    return bool(_SCALE_IN_NOTE.search(note) or stated_scale(note))


def scales_rates(header: str) -> bool:
    """Return whether a header scales rates even outside brackets: `rate per month`, `rate x100`."""
    matches = _SCALE_OF_RATE.findall(header.lower())
    return any(multiplier or is_scale(divisor) for divisor, multiplier in matches)


def per_power_of_ten(text: str) -> int | None:
    """Return 3 for a text such as `‰` or `per 1,000`, 4 for per 10,000 and 5 for per 100,000."""
    for power, pattern in _PER_POWER_OF_TEN.items():
        if re.search(pattern, text, re.I):
            return power
    return None
