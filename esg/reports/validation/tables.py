"""The findings of a validation as tables, for the report and the terminal.

A test is shown to the digits that its accepted range calls for. A leak is a steady gain or loss in
the mean deflated value of a holding, as a share of its price today.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from esg.reports.parts.numbers import to_scale, true_minus
from esg.reports.parts.table import Table
from esg.validation.checks import Statistic, Strategy
from esg.validation.report_data import Leak
from esg.validation.results import FAMILIES, Test, Validation

if TYPE_CHECKING:  # the terminal's tables need no template engine
    from esg.reports.parts.page import Page

# The heading of the report's section on each family of tests. Some share one.
SECTIONS = (
    FAMILIES
    | dict.fromkeys(("uncorrected", "returns"), "Size of the corrections")
    | dict.fromkeys(("swaption", "option"), "Swaptions and options against the model")
)
_HEADER = ["Test", "Estimate", "Theory", "Standard error", "z", "Accepted range", "Result"]
_BASIS_POINTS, _PERCENT = (1e4, " bp"), (100.0, "%")
_UNITS = {
    Statistic.EXCESS_RETURN: _BASIS_POINTS,
    Statistic.RATE_ERROR: _BASIS_POINTS,
    Statistic.MEAN_RATE: _PERCENT,
    Statistic.PERCENT_ERROR: _PERCENT,
}
_ROUNDING = 1e-6  # a smaller share of a price is shown as 0, as it would be lost in any export


def add_tests(page: "Page", tests: Sequence[Test], folded: str = "", notes: bool = False) -> None:
    """Add a table of tests, with failures flagged. Given a title, it is `folded` under that.

    With `notes`, each test's name is followed by what else is known of it, such as a cause.
    """
    page.table(
        _HEADER,
        [[with_note(test) if notes else test.name, *_figures(test)] for test in tests],
        flagged=[i for i, test in enumerate(tests) if not test.passed],
        folded=f"{folded} ({len(tests):,})" if folded else "",
    )
    if not folded and any(test.biased for test in tests):
        page.note("* The time steps leave a measurable bias, within the allowance stated below.")


def with_note(test: Test) -> str:
    """Return a test's name, with any detail in brackets."""
    return f"{test.name} ({test.detail})" if test.detail else test.name


def estimate_and_range(test: Test) -> list[str]:
    """Return a test's estimate and its accepted range as text."""
    lowest, highest = _amount(test, test.lowest), _amount(test, test.highest)
    accepted = f"{lowest} to {highest}"
    if test.lowest == -math.inf:
        accepted = f"at most {highest}"
    elif test.highest == math.inf:
        accepted = f"at least {lowest}"
    return [_amount(test, test.estimate), accepted]


def _amount(test: Test, value: float, scale: float | None = None) -> str:
    """Return a figure in a test's unit. By default the nearer end of its range sets the digits."""
    if scale is None:
        rooms = test.highest - test.theory, test.theory - test.lowest
        scale = min((room for room in rooms if room > 0), default=math.inf)
    if scale == math.inf:  # the range is one number, or a bound with no room for sampling error
        scale = abs(test.theory or value)
    factor, unit = _UNITS.get(test.statistic, (1.0, ""))
    return to_scale(factor * value, factor * scale) + (unit if math.isfinite(value) else "")


def _figures(test: Test) -> list[str]:
    """Return the cells of one test that follow its name."""
    estimate, accepted = estimate_and_range(test)
    error = _amount(test, test.standard_error, 10 * test.standard_error)
    return [estimate, _amount(test, test.theory), error, _z(test.z), accepted, _result(test)]


def _z(z: float | None) -> str:
    if z is None:
        return ""
    return true_minus(f"{z:z.1f}" if abs(z) < 1000 else f"{z:.0e}")


def _result(test: Test) -> str:
    if not test.passed:
        return "FAIL"
    return "pass*" if test.biased else "pass"


def worst_failures(validation: Validation) -> list[Test]:
    """Return the failed tests that have figures: each family's worst, then its second, and so on.

    So the first few show every kind of failure, and not one holding at many dates.
    """
    seen: Counter[str] = Counter()
    ranked = []
    for test in validation.failures:
        if test.family != "integrity":
            ranked.append((seen[test.family], test))
            seen[test.family] += 1
    return [test for _, test in sorted(ranked, key=lambda entry: entry[0])]


def main_leaks(leaks: Sequence[Leak]) -> list[Leak]:
    """Return the leaks in the order of their interest to a reader.

    Those out of range come first, then rolled cash, the mixed fund and hedged holdings, which stand
    for a liability model, and then the others by the size of their error.
    """
    order = [Strategy.ROLLED_CASH, Strategy.MIXED_FUND, Strategy.HEDGED, Strategy.OTHER]
    by_error = sorted(leaks, key=lambda leak: -max(abs(leak.gap), _ROUNDING))
    return sorted(by_error, key=lambda leak: (leak.in_range, order.index(leak.strategy)))


def leak_table(leaks: Sequence[Leak]) -> Table:
    """Return each holding's error at its last date, its range, and the smallest detectable leak."""
    rows = []
    for leak in leaks:
        accepted = "too few scenarios"
        if leak.accepted is not None:
            low, high = leak.accepted
            accepted = "exact" if high - low < _ROUNDING else f"{_share(low)} to {_share(high)}"
        if leak.detectable < _ROUNDING:
            detected = "any"
        else:
            detected = _share(leak.detectable, "") if leak.detectable < 1 else "over 100%"
        rows.append([leak.name, f"{leak.time:.5g}", _share(leak.gap), accepted, detected])
    return Table(["Holding", "Year", "Error", "Accepted range", "Smallest detectable leak"], rows)


def _share(share: float, sign: str = "+") -> str:
    """Return a share as a percentage with two significant digits, or with all its whole ones."""
    if not abs(share) < 1e4:
        return true_minus(f"{100 * share:{sign}.0e}%") if math.isfinite(share) else "n/a"
    if abs(share) < _ROUNDING:
        return "0"
    places = max(-1 - math.floor(math.log10(abs(share))), 0)
    return true_minus(f"{share:{sign},.{places}%}")
