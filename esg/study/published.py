"""The papers' tables that a study can repeat. `published.csv` has their figures as printed."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from esg.study.problems import Problem, asian_case, no_touch_case, paper_case

# From the case, scheme, steps a year and option to a figure and its standard error. The figure is
# the bias, or the price where there is no bias.
PublishedFigures = dict[tuple[str, str, float, str], tuple[float, float]]


@dataclass(frozen=True)
class Experiment:
    """The options, schemes, steps and numbers of scenarios of one table."""

    source: str  # the citation; empty for a study that repeats no table
    problems: Callable[[], list[Problem]]
    schemes: tuple[str, ...]
    steps_per_year: tuple[float, ...]
    scenarios: Callable[[float], int] = lambda _: 1_000_000  # for a number of steps a year
    sign: int = 1  # turns a printed error into the estimate less the exact price


def _malham_wiese_cases() -> list[Problem]:
    rates = {"I": 0.0, "II": 0.0, "III": 0.05}
    return [paper_case(name, (60, 100, 140), rate) for name, rate in rates.items()]


def _andersen_table(number: int, case: str) -> Experiment:
    """Return one of Andersen's tables, which differ only in their case."""
    return Experiment(
        source=f"Andersen (2007), table {number}, with the sign reversed",
        problems=lambda: [paper_case(case)],
        schemes=("euler", "ijk", "tg", "tg-m", "qe", "qe-m"),
        steps_per_year=(1, 2, 4, 8, 16, 32),
        sign=-1,
    )


TABLES = {
    "andersen-2": _andersen_table(2, "I"),
    "andersen-3": _andersen_table(3, "II"),
    "andersen-4": _andersen_table(4, "III"),
    # The paper defines its error as Andersen does, but prints it with the opposite sign.
    "malham-wiese-2": Experiment(
        source="Malham and Wiese (2011), table 2",
        problems=_malham_wiese_cases,
        schemes=("qe-m", "marsaglia"),
        steps_per_year=(1, 2, 4, 8, 16),
    ),
    "malham-wiese-3": Experiment(
        source="Malham and Wiese (2011), table 3",
        problems=lambda: [asian_case()],
        schemes=("qe-m", "marsaglia"),
        steps_per_year=(4, 8, 16, 32),
    ),
    "malham-wiese-4": Experiment(
        source="Malham and Wiese (2011), table 4",
        problems=lambda: [no_touch_case()],
        schemes=("qe-m", "marsaglia", "euler"),
        steps_per_year=(250, 500),
        scenarios=lambda steps: max(round(steps**2), 1000),
    ),
}


def published_figures(name: str) -> PublishedFigures:
    """Return the figures of one of `TABLES`, with our sign for a bias."""
    sign = TABLES[name].sign
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return {
            (case, scheme, float(steps), option): (sign * float(figure), float(error))
            for table, case, scheme, steps, option, figure, error in csv.reader(file)
            if table == name
        }
