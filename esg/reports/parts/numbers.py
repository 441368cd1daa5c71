"""Numbers as text, for reports and for the terminal.

A simulated figure is shown to the digits that its standard error supports, so that a reader does
not take noise for precision. `number` writes a hyphen for a negative sign, which can be pasted into
a spreadsheet; `true_minus` turns it into the sign that print uses.
"""

import math

from esg.statistics.estimates import Estimate

# These three are judgements of what is rounding error, as shares of a value. A double holds 16
# digits, and a sum over many scenarios and dates loses a few of them.
_EXACT = 1e-9  # a value with a standard error below this is shown as exact
_NO_CHANGE = 1e-11  # a change below this is shown as 0
_LAST_DIGIT_OF_CHANGE = 1e-7  # a change is shown as if its standard error were at least this

_MOST_DECIMALS = 14


def true_minus(text: str) -> str:
    """Return the text of a number with each hyphen replaced by a typographic minus sign."""
    return text.replace("-", "−")


def number(value: float, places: int) -> str:
    """Return a value with thousands separators and so many decimals, and never as -0."""
    return f"{value:z,.{places}f}"


def percent(share: float, places: int = 0) -> str:
    """Return a share as a percentage with so many decimals: −0.125 is −12.5%."""
    return true_minus(f"{share:z.{places}%}")


def decimals(value: float, error: float = 0.0) -> int:
    """Return the decimals that show two digits of a standard error, or seven of an exact value."""
    last_digit = error / 10
    if error <= _EXACT * abs(value):
        last_digit = max(last_digit, abs(value) / 1e6)
    if not last_digit > 0:
        return 2
    return min(max(-math.floor(math.log10(last_digit)), 0), _MOST_DECIMALS)


def with_error(estimate: Estimate, beside: float = 0.0) -> str:
    """Return an estimate as "value ± standard error", or as its value alone if it is exact.

    If the estimate is a change, `beside` is the value that it is a change in. Digits far below that
    value are rounding error, and are not shown.
    """
    value, error = estimate.value, estimate.standard_error
    if abs(value) + error <= _NO_CHANGE * abs(beside):
        return "0"
    if not error:
        return number(value, decimals(max(abs(value), abs(beside))))
    places = decimals(value, max(error, _LAST_DIGIT_OF_CHANGE * abs(beside)))
    return f"{number(value, places)} ± {number(error, places)}"


def with_error_in_brackets(value: float, error: float) -> str:
    """Return "value (standard error)" to at most eight decimals, as papers on schemes print it."""
    places = min(decimals(value, error), 8)
    return f"{number(value, places)} ({number(error, places)})"


def to_scale(value: float, scale: float) -> str:
    """Return a value with the decimals that show three digits of `scale`.

    The scale is the size of a difference that matters, such as half the width of an accepted range.
    Very large values and very fine scales get an exponent, and then a value below a thousandth of
    the scale is shown as 0.
    """
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    if value == 0:
        return "0"
    places = 0
    if 0 < scale < math.inf:
        places = max(2 - math.floor(math.log10(scale)), 0)
    if places <= 7 and abs(value) < 1e9:
        return true_minus(number(value, places))
    if not abs(value) > scale / 1e3:
        return "0"
    digits = min(max(places + math.floor(math.log10(abs(value))) + 1, 1), 7)
    return true_minus(f"{value:.{digits}g}")
