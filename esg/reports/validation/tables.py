"""Tests as the rows of a table, each with the digits that its accepted range calls for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from esg.reports.parts.numbers import to_scale, true_minus
from esg.reports.parts.page import Page
from esg.validation.checks import EXCESS, Statistic
from esg.validation.results import Test

_HEADER = ["Test", "Estimate", "Theory", "Standard error", "z", "Accepted range", ""]


def add_tests(page: Page, tests: Sequence[Test], folded: str = "") -> None:
    """Add a table of tests, with failures flagged. Given a title, it is `folded` under that."""
    page.table(
        _HEADER,
        [_row(_in_display_units(test)) for test in tests],
        flagged=[i for i, test in enumerate(tests) if not test.passed],
        folded=f"{folded} ({len(tests):,})" if folded else "",
    )
    if not folded and any(test.biased for test in tests):
        page.text("* The time steps leave a measurable bias, within the allowance stated below.")


def _in_display_units(test: Test) -> Test:
    """Return a test of excess returns in basis points, and any other as it is."""
    if test.statistic is not Statistic.EXCESS_RETURN:
        return test
    return replace(
        test,
        name=test.name.replace(EXCESS, "bp a year"),
        estimate=1e4 * test.estimate,
        theory=1e4 * test.theory,
        standard_error=1e4 * test.standard_error,
        lowest=1e4 * test.lowest,
        highest=1e4 * test.highest,
    )


def _row(test: Test) -> list[str]:
    """Return the cells of one test. The nearer end of its range sets the digits."""
    room_below = test.theory - test.lowest
    scale = min(test.highest - test.theory, room_below or math.inf)
    estimate, theory = to_scale(test.estimate, scale), to_scale(test.theory, scale)
    accepted = f"{to_scale(test.lowest, scale)} to {to_scale(test.highest, scale)}"
    error = to_scale(test.standard_error, test.standard_error * 10) if test.standard_error else "0"
    return [test.name, estimate, theory, error, _z(test.z), accepted, _result(test)]


def _z(z: float | None) -> str:
    if z is None:
        return ""
    return true_minus(f"{z:z.1f}" if abs(z) < 1000 else f"{z:.0e}")


def _result(test: Test) -> str:
    if not test.passed:
        return "FAIL"
    return "pass*" if test.biased else "pass"
