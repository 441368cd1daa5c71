"""The user's bounds on means and percentiles, allowing for sampling error.

A percentile is at most b if enough scenarios are at most b. That share is a mean, so it has a true
standard error under twins, Sobol points and balancing, and Wilson's interval in a thin tail.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from esg.errors import InputError, unknown
from esg.io.tables.cells import fold
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.checks import MIN_DRAWS, Check, limit, margins
from esg.validation.columns import Columns, Reader
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.real_world.criteria_file import Criterion
from esg.validation.results import Findings, Test
from esg.validation.tally import Tallies, Tally


class Criteria(Family):
    def __init__(
        self, run: Run, model: Model, limits: Limits, columns: Columns, given: Sequence[Criterion]
    ) -> None:
        super().__init__(run, model, limits)
        known = dict(columns.readers)
        for rates in model.rates():
            known |= columns.zero_rates(rates)
        known |= {name: read for name in model.assets if (read := columns.growth(name))}
        self.readers: dict[str, Reader] = {}
        self.rows: list[tuple[Criterion, str, int]] = []
        self.missed: list[float] = []
        for one in given:
            name = self._variable(one, list(known))
            gaps = np.abs(run.times - one.horizon)
            if gaps.min() > 1e-4:
                self.missed.append(one.horizon)
            else:
                self.readers[name] = known[name]
                self.rows.append((one, name, int(gaps.argmin())))
        if not self.rows:
            raise InputError(
                f"{given[0].place}: no horizon of the table is among the dates of the scenarios, "
                f"which end at year {run.years:g}; change the horizons, or the run"
            )

    def _variable(self, one: Criterion, known: list[str]) -> str:
        assets = list(self.model.assets)
        if not one.variable and len(assets) == 1:
            return assets[0]
        name = one.variable or "equity"
        if same := [x for x in known if x == name] or [x for x in known if fold(x) == fold(name)]:
            return same[0]
        if one.variable:
            raise InputError(f"{one.place}: {unknown('variable', name, known)}")
        raise InputError(
            f"{one.place}: the table names no variable, and no asset is called equity; add a "
            f"column variable, with one of {', '.join(assets or known)}"
        )

    def measure(self, raw: Any, delivered: Any) -> Tallies:
        series = {name: read(delivered) for name, read in self.readers.items()}
        values = np.array([series[name][date] for _, name, date in self.rows])
        tested = [
            x if one.level is None else x <= one.bound if one.at_most else x < one.bound
            for (one, *_), x in zip(self.rows, values, strict=True)
        ]
        tally = Tally.of(np.array(tested, float), self.run)
        return {("tested",): tally, ("values",): Tally.keeping(values, self.run)}

    def conclude(self, tallies: Tallies) -> Findings:
        findings, tally, run = Findings(), tallies["tested",], self.run
        if self.missed:
            times = ", ".join(f"{time:g}" for time in sorted(set(self.missed)))
            findings.not_tested.append(
                f"{len(self.missed)} of the criteria: the scenarios have no date at year {times}."
            )
        if tally.draws < MIN_DRAWS:
            detail = f"they need {MIN_DRAWS} independent scenarios"
            name = "criteria that could not be tested"
            findings.tests.append(Test.at_most("criteria", name, len(self.rows), 0, detail))
            return findings
        # A scenario that crosses the bound moves a share by 1, though the sample may hold none.
        reach = np.array([one.level is not None for one, *_ in self.rows]) / run.twins
        check = Check("criteria", "", [], tally, 0.0, reach_down=reach, reach_up=reach)
        down, up = margins(check, run, limit(tally, run, len(self.rows)))
        errors, sample = tally.standard_error(run), tallies["values",].sample
        for i, (one, name, _) in enumerate(self.rows):
            found = tally.mean[i], errors[i], down[i], up[i]
            findings.tests.append(_test(one, name, sample[i], *map(float, found)))
        tests = zip(findings.tests, self.rows, strict=True)
        if blind := [x.name for x, (one, *_) in tests if _is_blind(x, one)]:
            findings.not_tested.append(
                f"These criteria are not met, in a tail too thin for so few scenarios to fail "
                f"them: {'; '.join(blind)}."
            )
        return findings


def _is_blind(test: Test, one: Criterion) -> bool:
    unmet = test.estimate > one.bound if one.at_most else test.estimate < one.bound
    return unmet and math.isinf(test.lowest) and math.isinf(test.highest)


def _test(
    one: Criterion, name: str, values: Array, mean: float, error: float, down: float, up: float
) -> Test:
    if one.level is None:
        what, estimate, detail = "mean", mean, ""
        room = (up if one.at_most else down) + 1e-9
        passed = (mean - one.bound) * (1 if one.at_most else -1) <= room
    else:
        what, estimate = f"{100 * one.level:g}% percentile", float(np.quantile(values, one.level))
        if mean >= one.level if one.at_most else mean <= one.level:
            # It passes anyway. The range shown is then that of a share near the percentile's own.
            scale = min(math.sqrt(one.level * (1 - one.level) / (mean * (1 - mean) or 1e-9)), 1.0)
            error, down, up = error * scale, down * scale, up * scale
        edge = one.level - down if one.at_most else one.level + up
        passed = mean >= edge if one.at_most else mean <= edge
        # The same range in the variable's own units, by the slope of the sample's quantiles.
        room = math.inf
        if 0 < edge < 1:
            room = abs(estimate - float(np.quantile(values, edge, method="inverted_cdf")))
        near = np.quantile(values, np.clip([one.level - 2 * error, one.level + 2 * error], 0, 1))
        error, detail = float(near[1] - near[0]) / 4, f"{mean:.2%} of the scenarios are below it"
    low, high = (-math.inf, one.bound + room) if one.at_most else (one.bound - room, math.inf)
    if passed and (estimate > one.bound if one.at_most else estimate < one.bound):
        detail = "; ".join(filter(None, ["met only within sampling error", detail]))
    side = f"at {'most' if one.at_most else 'least'} {one.bound:g}"
    z = (estimate - one.bound) / error if error else None
    title = f"{name}, {what} at year {one.horizon:g}, {side}"
    return Test("criteria", title, estimate, one.bound, error, z, low, high, passed, detail=detail)
