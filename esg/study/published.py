"""The papers' tables that a study can repeat. published.csv has their figures as printed."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from esg.study.problems import Problem, no_touch_case, paper_case

Figures = dict[tuple[str, str, float, str], tuple[float, float]]


@dataclass(frozen=True)
class Table:
    source: str
    problems: Callable[[], list[Problem]]
    schemes: tuple[str, ...]
    steps_per_year: tuple[float, ...]
    scenarios: Callable[[float], int] = lambda _: 1_000_000
    sign: int = 1  # turns a printed error into estimate less exact price


def _malham_wiese_cases() -> list[Problem]:
    rates = {"I": 0.0, "II": 0.0, "III": 0.05}
    return [paper_case(name, (60, 100, 140), rate) for name, rate in rates.items()]


TABLES = {
    "andersen-2": Table(
        "Andersen (2007), table 2, with the sign turned",
        lambda: [paper_case("I")],
        ("euler", "ijk", "tg", "tg-m", "qe", "qe-m"),
        (1, 2, 4, 8, 16, 32),
        sign=-1,
    ),
    # The paper defines its error as Andersen does, but prints it with the opposite sign.
    "malham-wiese-2": Table(
        "Malham and Wiese (2011), table 2",
        _malham_wiese_cases,
        ("qe-m", "marsaglia"),
        (1, 2, 4, 8, 16),
    ),
    "malham-wiese-4": Table(
        "Malham and Wiese (2011), table 4",
        lambda: [no_touch_case()],
        ("qe-m", "marsaglia", "euler"),
        (250, 500),
        lambda steps: max(round(steps**2), 1000),
    ),
}


def published_figures(name: str) -> Figures:
    """(case, scheme, steps a year, option) → the bias, or else the price, and its error."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return {
            (case, scheme, float(steps), option): (TABLES[name].sign * float(x), float(error))
            for table, case, scheme, steps, option, x, error in csv.reader(file)
            if table == name
        }
