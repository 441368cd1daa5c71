"""Tests as the rows of a table."""

import math
from collections.abc import Sequence
from dataclasses import replace

from esg.reports.parts.page import Page
from esg.validation.checks import EXCESS
from esg.validation.results import Test, Validation


def _number(x: float, scale: float) -> str:
    """With the digits that a range of half-width `scale` calls for."""
    if not math.isfinite(x):
        return "n/a" if math.isnan(x) else "−∞" if x < 0 else "∞"
    decimals = max(2 - math.floor(math.log10(scale)), 0) if 0 < scale < math.inf else 0
    if decimals > 7 or abs(x) >= 1e9:
        digits = min(max(decimals + math.floor(math.log10(abs(x))) + 1, 1), 7) if x else 1
        return f"{x if abs(x) > scale / 1e3 else 0:.{digits}g}".replace("-", "−")
    return "0" if x == 0 else f"{x:z,.{decimals}f}".replace("-", "−")


def _row(test: Test) -> list[str]:
    scale = min(test.highest - test.theory, test.theory - test.lowest or math.inf)
    estimate, theory, low, high = (
        _number(x, scale) for x in (test.estimate, test.theory, test.lowest, test.highest)
    )
    error = _number(test.standard_error, test.standard_error * 10) if test.standard_error else "0"
    z = "" if test.z is None else f"{test.z:z.1f}" if abs(test.z) < 1000 else f"{test.z:.0e}"
    result = "FAIL" if not test.passed else "pass*" if test.biased else "pass"
    return [test.name, estimate, theory, error, z.replace("-", "−"), f"{low} to {high}", result]


def test_table(page: Page, tests: Sequence[Test], folded: str = "") -> None:
    page.table(
        ["Test", "Estimate", "Theory", "Standard error", "z", "Accepted range", ""],
        (_row(_in_basis_points(t) if EXCESS in t.name else t) for t in tests),
        flagged=[i for i, test in enumerate(tests) if not test.passed],
        folded=folded and f"{folded} ({len(tests):,})",
    )
    if not folded and any(test.biased for test in tests):
        page.text("* The time steps leave a measurable bias, within the allowance stated below.")


def _in_basis_points(test: Test) -> Test:
    keys = ("estimate", "theory", "standard_error", "lowest", "highest")
    name = test.name.replace(EXCESS, "bp a year")
    return replace(test, name=name, **{key: 1e4 * getattr(test, key) for key in keys})


def family_of(validation: Validation, family: str) -> list[Test]:
    return [test for test in validation.tests if test.family == family]
