"""Tests that the columns of an imported set do not contradict each other.

Each of `relations` must hold in every scenario, within what the rounding of its columns explains.
Two looser tests are of means: a better rating has the narrower spread, and the short rate is near
the shortest zero rate.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from typing_extensions import override

from esg.market.compounding import continuous_rate
from esg.numerics.arrays import Array
from esg.scenarios.imported.paths import LenientPaths
from esg.scenarios.variables import Variable, bond_column
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.families import Family
from esg.validation.limits import Limits
from esg.validation.outside.contents import Contents
from esg.validation.outside.relations import Relation, relations_of
from esg.validation.results import Findings, Test

# No value is trusted past four decimals or five digits, as a file may have been saved so.
_LEAST_ROUNDING = 5e-5
_ROUNDING_MARGIN = 1.5  # on the first-order effect of rounding, for the higher orders
# The agencies' scales, from the best rating down. Other ratings have no known order.
_SCALE = (
    "AAA",
    "AA",
    "A",
    "BBB",
    "BAA",
    "BB",
    "BA",
    "B",
    "CCC",
    "CAA",
    "CCC/C",
    "CCC_C",
    "CC",
    "C",
)
# These three are judgements. Historical default rates of neighbouring ratings are not always in
# order, so a yield may pass that of the next worse rating by this much.
_RATING_SLACK = 2e-4
# The mean short rate may differ from the mean zero rate of up to a year by the larger of these.
_SHORT_RATE_GAP, _SHORT_RATE_SHARE = 0.01, 0.25


class FileAgreement(Family):
    """The tests of a set's columns against each other. `tested` has the columns that they read."""

    judges = False

    def __init__(self, contents: Contents, limits: Limits) -> None:
        super().__init__(contents.description(contents.grid), limits)
        self.inventory = contents.inventory
        self.relations = relations_of(contents.inventory, contents.run)
        self.rated_pairs = list(self._rated_pairs())
        self.short_rates = dict(self._short_rates())
        self.tested = {name for pair in self.rated_pairs for name in pair} | set(self.short_rates)
        for relation in self.relations:
            self.tested |= {relation.column, *relation.inputs}

    def _rated_pairs(self) -> Iterator[tuple[str, str]]:
        """Yield each rated bond with that of the next worse rating, of one currency and term."""
        ranked: dict[tuple[str, float], list[tuple[int, str]]] = {}
        for name, variable in self.inventory.variables.items():
            if variable.kind == "credit_zcb" and variable.subject.upper() in _SCALE:
                rank = _SCALE.index(variable.subject.upper())
                ranked.setdefault((variable.economy, variable.term), []).append((rank, name))
        for bonds in ranked.values():
            yield from pairwise(name for _, name in sorted(bonds))

    def _short_rates(self) -> Iterator[tuple[str, Variable]]:
        """Yield each short rate with the shortest bond of its curve, if that is of up to a year."""
        for name, variable in self.inventory.variables.items():
            terms = self.inventory.terms(variable.rates) if variable.is_short_rate else ()
            if terms and terms[0] <= 1:
                bill = bond_column(variable.rates, terms[0])
                if bill in self.inventory.variables:
                    yield name, self.inventory.variables[bill]

    @override
    def measure(self, raw: LenientPaths, delivered: LenientPaths) -> MomentsByKey:
        figures = {
            ("relation", relation.name): self._excess(relation, delivered)
            for relation in self.relations
        }
        for better, worse in self.rated_pairs:
            term = self.inventory.variables[better].term
            gap = continuous_rate(delivered.column(better) / delivered.column(worse), term)
            rounding = sum(
                self._error(name, delivered) / delivered.column(name) for name in (better, worse)
            )
            figures["order", better] = (gap - rounding / term).mean(axis=1)
        for name, bill in self.short_rates.items():
            zero_rate = continuous_rate(delivered.column(bill.name), bill.term)
            figures["short rate", name] = np.array(
                [delivered.column(name).mean(), zero_rate.mean()]
            )
        return {
            key: RunningMoments.constant(values, len(delivered), self.grid)
            for key, values in figures.items()
        }

    def _excess(self, relation: Relation, paths: LenientPaths) -> Array:
        """Return by date a relation's largest gap, as a multiple of what rounding explains."""
        values = [paths.column(name) for name in (relation.column, *relation.inputs)]
        errors = [self._error(name, paths) for name in (relation.column, *relation.inputs)]
        if relation.over_periods:
            values, errors = _over_periods(values), _over_periods(errors)
        (given, *inputs), (allowed, *input_errors) = values, errors
        expected = relation.formula(*inputs)
        for i, error in enumerate(input_errors):
            moved = [*inputs[:i], inputs[i] + error, *inputs[i + 1 :]]
            allowed = allowed + np.abs(relation.formula(*moved) - expected)
        allowed = _ROUNDING_MARGIN * allowed + (relation.slack(*inputs) if relation.slack else 0.0)
        gap = np.maximum(given - expected, 0.0) if relation.at_most else np.abs(given - expected)
        by_date = np.nan_to_num(gap / allowed, nan=np.inf).max(axis=1)
        return np.append(0.0, by_date) if relation.over_periods else by_date

    def _error(self, name: str, paths: LenientPaths) -> Array:
        """Return how far rounding in the source may have moved each value of a column."""
        values, variable = paths.column(name), self.inventory.variables[name]
        if variable.is_bond_price and name in self.inventory.derived:
            # It comes from a rate, or from a spread and a rate.
            return (
                2 * variable.term * values * rounding_of(paths.column(self.inventory.derived[name]))
            )
        return rounding_of(values)

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings, times = Findings(), self.grid.times
        for relation in self.relations:
            excess = moments["relation", relation.name].most
            detail = f"in units of rounding; largest at year {times[excess.argmax()]:.5g}"
            findings.tests.append(
                Test.at_most("agreement", relation.name, float(excess.max()), 1.0, detail)
            )
        for better, worse in self.rated_pairs:
            gaps = np.maximum(moments["order", better].mean, 0.0)
            name = f"mean yield of {better}, above that of {worse}"
            detail = f"largest at year {times[gaps.argmax()]:.5g}"
            findings.tests.append(
                Test.at_most("agreement", name, float(gaps.max()), _RATING_SLACK, detail)
            )
        for name, bill in self.short_rates.items():
            short_rate, zero_rate = moments["short rate", name].mean.tolist()
            room = max(_SHORT_RATE_GAP, _SHORT_RATE_SHARE * abs(zero_rate))
            title = f"mean {name}, against the mean yield of {bill.name}"
            findings.tests.append(
                Test.near("agreement", title, short_rate, zero_rate, room, 0.0, 0.0)
            )
        return findings

    @override
    def statements(self) -> list[str]:
        if not self.relations:
            return []
        return [
            "Columns that say the same thing may differ by what their rounding explains. Each is "
            "taken to have four decimals or five digits, unless it shows fewer."
        ]


def _over_periods(series: list[Array]) -> list[Array]:
    """Return the first series at the end of each period, then each other at its start and end."""
    first, *others = series
    return [first[1:], *(part for values in others for part in (values[:-1], values[1:]))]


def rounding_of(values: Array) -> Array:
    """Return half a unit in the last digit that a column [date, scenario] shows, for each value."""
    sizes = np.abs(values)
    rounding = _LEAST_ROUNDING * np.maximum(sizes, 1.0)
    last = sizes[-1]
    if last.min() == last.max():  # a constant such as 2% is round without being rounded
        return rounding
    for unit in (1e-2, 1e-3):  # so many decimals
        if _is_multiple(last, unit):
            rounding = np.maximum(rounding, unit / 2)
    if _is_multiple(last, _fourth_digit(last)):
        rounding = np.maximum(rounding, _fourth_digit(sizes) / 2)
    return rounding


def _fourth_digit(sizes: Array) -> Array:
    """Return the unit of each size's fourth significant digit."""
    return 10 ** (np.floor(np.log10(np.maximum(sizes, _LEAST_ROUNDING))) - 3)


def _is_multiple(sizes: Array, unit: Array | float) -> bool:
    counts = sizes / unit
    return bool(np.abs(counts - counts.round()).max() < 1e-6)  # far above a double's rounding
