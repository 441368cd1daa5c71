"""The user's bounds on statistics of the scenarios, allowing for sampling error.

A percentile is at most b if enough scenarios are at most b. That share is a mean, so it has a true
standard error under antithetic pairs, Sobol points and balancing, and Wilson's interval in a thin
tail. The verdict is on the share, and is then shown in the variable's own units.

A standard deviation and a tail mean are not means either. Each is written as the mean of its
influence function, which has the same value and, in a large sample, the same error.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from esg.errors import InputError, unknown, warn
from esg.formats.units import is_rate
from esg.io.tables.cells import fold
from esg.models.names import split
from esg.numerics.arrays import Array
from esg.scenarios.description import Universe
from esg.scenarios.variables import parse_variable
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.checks import MIN_DRAWS, Check, critical_value, margins
from esg.validation.columns import Reader, yearly_change
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.real_world.criteria_file import Criterion
from esg.validation.real_world.criteria_measures import Measure, Statistic
from esg.validation.results import Findings, Test

_SAME_DATE = 1e-4  # years; a horizon is written to few digits
_ROUNDING = 1e-9  # lets a certain mean meet a bound that equals it
_LEAST_IN_TAIL = 10  # scenarios; a judgement, as fewer say too little about a tail mean's error
_FROM_SAMPLE = (Statistic.DEVIATION, Statistic.TAIL_MEAN)  # which need the whole sample first


class _Placed(NamedTuple):
    """A criterion with the variable and the dates of the scenarios that it speaks of."""

    criterion: Criterion
    variable: str
    dates: slice  # those after the start of its period, up to its horizon


class _Mean(NamedTuple):
    """The mean that decides a criterion: of the variable, or of being below the bound."""

    estimate: float
    error: float
    down: float  # how far below the true mean a sound estimate can be
    up: float


class _Verdict(NamedTuple):
    """A criterion's outcome, in the variable's own units."""

    estimate: float
    error: float
    room: float  # how far past the bound the estimate may be
    passed: bool


class Criteria(Family):
    """A test of each criterion whose horizon is among the dates of the scenarios."""

    def __init__(self, scenarios: Description, limits: Limits, given: Sequence[Criterion]) -> None:
        super().__init__(scenarios, limits)
        known = _variables(scenarios)
        self.readers: dict[str, Reader] = {}
        self.placed: list[_Placed] = []
        self.missed_times: list[float] = []  # for each criterion that names one that is no date
        for criterion in given:
            variable = self._variable(criterion, list(known))
            _check_unit(criterion, variable)
            ends = np.array([criterion.start, criterion.horizon])
            gaps = np.abs(self.grid.times[:, None] - ends)
            first, last = gaps.argmin(axis=0).tolist()
            is_missed = gaps.min(axis=0) > _SAME_DATE
            if is_missed.any() or first == last:
                self.missed_times.append(criterion.start if is_missed[0] else criterion.horizon)
            else:
                self.readers[variable] = known[variable]
                dates = self._dates(variable, first, last)
                self.placed.append(_Placed(criterion, variable, dates))
        if not self.placed:
            raise InputError(
                f"{given[0].place}: no horizon of the table is among the dates of the scenarios, "
                f"which end at year {self.grid.years:g}; change the horizons, or the run"
            )

    def _dates(self, variable: str, start: int, horizon: int) -> slice:
        """Return the dates of a period, given the positions of its start and its horizon.

        Inflation starts with the first whole year, if the period reaches that. A month's change, on
        a yearly basis, is far wider than any year's, and would decide every extreme.
        """
        first = start + 1
        if variable in _inflation_names(self.universe):
            first_year = int(np.searchsorted(self.grid.times, 1 - _SAME_DATE))
            first = max(first, min(first_year, horizon))
        return slice(first, horizon + 1)

    def _variable(self, criterion: Criterion, known: list[str]) -> str:
        """Return the variable that a criterion names, or else the only asset, or else equity."""
        assets = list(self.universe.assets)
        if not criterion.variable and len(assets) == 1:
            return assets[0]
        wanted = criterion.variable or "equity"
        if wanted in known:
            return wanted
        for name in known:
            if fold(name) == fold(wanted):
                return name
        if criterion.variable:
            raise InputError(f"{criterion.place}: {unknown('variable', wanted, known)}")
        raise InputError(
            f"{criterion.place}: the table names no variable, and no asset is called equity; add a "
            f"column variable, with one of {', '.join(assets or known)}"
        )

    @override
    def measure(self, raw: Any, delivered: Any) -> MomentsByKey:
        series = {variable: read(delivered) for variable, read in self.readers.items()}
        spans = np.diff(self.grid.times, prepend=0.0)
        values = np.array(
            [
                criterion.measure.path.of(series[variable][dates], spans[dates])
                for criterion, variable, dates in self.placed
            ]
        )
        pairs = zip(self.placed, values, strict=True)
        deciding = np.array([_deciding(placed.criterion, row) for placed, row in pairs], float)
        return {
            ("deciding",): RunningMoments.of(deciding, self.grid),
            ("values",): RunningMoments.keeping(values, self.grid),
        }

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings, measured = Findings(), moments["deciding",]
        if missed := self.missed_times:
            times = ", ".join(f"{time:g}" for time in sorted(set(missed)))
            findings.not_tested.append(
                f"{len(missed)} of the criteria: the scenarios have no date at year {times}."
            )
        if measured.draws < MIN_DRAWS:
            detail = f"they need {MIN_DRAWS} independent scenarios"
            name = "criteria that could not be tested"
            findings.tests.append(Test.at_most("criteria", name, len(self.placed), 0, detail))
            return findings
        undecided, sample = [], moments["values",].sample
        means = self._means(measured, [placed.criterion.measure for placed in self.placed])
        for placed, values, mean in zip(self.placed, sample, means, strict=True):
            measure = placed.criterion.measure
            if _is_tail_too_thin(measure, len(values)):
                findings.not_tested.append(
                    f"The criterion {_name(placed)}: fewer than {_LEAST_IN_TAIL} scenarios lie in "
                    "its tail."
                )
                continue
            deciding = mean
            if measure.statistic in _FROM_SAMPLE:
                influence = RunningMoments.of(_influence(measure, values), self.grid)
                (deciding,) = self._means(influence, [measure])
            test = _test(placed, values, deciding)
            findings.tests.append(test)
            unbounded = math.isinf(test.lowest) and math.isinf(test.highest)
            if unbounded and placed.criterion.is_breached_by(test.estimate):
                undecided.append(test.name)
        if undecided:
            findings.not_tested.append(
                "These criteria are not met, in a tail too thin for so few scenarios to fail "
                f"them: {'; '.join(undecided)}."
            )
        return findings

    def _means(self, measured: RunningMoments, measures: Sequence[Measure]) -> list[_Mean]:
        """Return each measure's deciding mean. All criteria share the chance of a false alarm."""
        grid = self.grid
        # A scenario that crosses the bound moves a share by 1, though the sample may hold none.
        is_share = np.array(
            [measure.is_share or measure.statistic is Statistic.PERCENTILE for measure in measures]
        )
        reach = is_share / grid.scenarios_per_draw
        check = Check("criteria", "", [], measured, 0.0, reach_down=reach, reach_up=reach)
        down, up = margins(check, grid, critical_value(measured, grid, ends=len(self.placed)))
        rows = np.column_stack([measured.mean, measured.standard_error(grid), down, up])
        return [_Mean._make(row) for row in rows.tolist()]


def _variables(scenarios: Description) -> dict[str, Reader]:
    """Return what a criterion can name: columns, zero rates, spreads, growth and inflation."""
    columns, known = scenarios.columns, dict(scenarios.columns.readers)
    for rates in scenarios.universe.curves:
        known |= columns.zero_rates(rates)
    for asset in scenarios.universe.assets:
        if growth := columns.growth(asset):
            known[asset] = growth
    known |= {spread.name: read for spread, read in columns.spreads().items()}
    for inflation, index in _inflation_names(scenarios.universe).items():
        if prices := columns.growth(index):
            known.setdefault(inflation, partial(_inflation, prices, scenarios.grid.times))
    return known


def _inflation_names(universe: Universe) -> dict[str, str]:
    """Return each price index, by the name that a criterion has for its inflation."""
    indices = {}
    for name in universe.underlyings:
        currency, kind = split(name)
        if kind == "cpi":
            indices[f"{currency}_inflation" if currency else "inflation"] = name
    return indices


def _check_unit(criterion: Criterion, name: str) -> None:
    """Refuse a threshold on a rate that is surely a percentage, and warn of such a bound."""
    variable, measure = parse_variable(name), criterion.measure
    is_of_rate = is_rate(variable) if variable else name.endswith("inflation")
    value = measure.threshold if measure.is_share else criterion.bound
    if is_of_rate and abs(value) >= 1:
        problem = f"{criterion.place}: {value:g} means {value:.0%} for {name}; write {value:g}%"
        if measure.is_share:
            raise InputError(problem)
        warn(f"{problem} if you mean that")


def _inflation(prices: Reader, times: Array, block: Any) -> Array:
    return yearly_change(prices(block), times)


def _deciding(criterion: Criterion, values: Array) -> np.ndarray:
    """Return the figure of each scenario whose mean decides a criterion, if a block can tell."""
    statistic, threshold = criterion.measure.statistic, criterion.measure.threshold
    if statistic is Statistic.PERCENTILE:
        return values <= criterion.bound if criterion.at_most else values < criterion.bound
    if criterion.measure.is_share:
        return values > threshold if statistic is Statistic.ABOVE else values < threshold
    return values


def _is_tail_too_thin(measure: Measure, scenarios: int) -> bool:
    """Tell whether a tail mean would rest on too few of so many scenarios."""
    share = min(measure.level, 1 - measure.level)
    return measure.statistic is Statistic.TAIL_MEAN and round(share * scenarios) < _LEAST_IN_TAIL


def _influence(measure: Measure, values: Array) -> Array:
    """Return a figure of each scenario whose mean is the sample's deviation or tail mean.

    For the standard deviation s about the mean m, it is (s² + (x − m)²)/(2 s). For the mean above
    the quantile q at the level p, it is q + (x − q)₊/(1 − p), and likewise below one.
    """
    if measure.statistic is Statistic.DEVIATION:
        squares = (values - values.mean()) ** 2
        deviation = math.sqrt(squares.mean())
        return (deviation**2 + squares) / (2 * deviation) if deviation else squares
    quantile = np.quantile(values, measure.level, method="inverted_cdf")
    if measure.level < 0.5:
        return quantile + np.minimum(values - quantile, 0.0) / measure.level
    return quantile + np.maximum(values - quantile, 0.0) / (1 - measure.level)


def _name(placed: _Placed) -> str:
    """Return the name of a criterion's test."""
    criterion = placed.criterion
    statistic = criterion.measure.describe(criterion.start, criterion.horizon)
    side = "at most" if criterion.at_most else "at least"
    return f"{placed.variable}, {statistic}, {side} {criterion.bound:g}"


def _test(placed: _Placed, values: Array, mean: _Mean) -> Test:
    """Return the test of one criterion, from a sample of its variable and its deciding mean."""
    criterion, bound, details = placed.criterion, placed.criterion.bound, []
    if criterion.measure.statistic is Statistic.PERCENTILE:
        verdict = _judge_percentile(criterion.measure.level, criterion.at_most, values, mean)
        details.append(f"{mean.estimate:.2%} of the scenarios are below it")
    else:
        verdict = _judge_mean(criterion, mean)
    if verdict.passed and criterion.is_breached_by(verdict.estimate):
        details.insert(0, "met only within sampling error")
    return Test(
        "criteria",
        _name(placed),
        estimate=verdict.estimate,
        theory=bound,
        standard_error=verdict.error,
        z=(verdict.estimate - bound) / verdict.error if verdict.error else None,
        lowest=-math.inf if criterion.at_most else bound - verdict.room,
        highest=bound + verdict.room if criterion.at_most else math.inf,
        passed=verdict.passed,
        detail="; ".join(details),
    )


def _judge_mean(criterion: Criterion, mean: _Mean) -> _Verdict:
    """Return the verdict on a bound on a mean."""
    if criterion.at_most:
        excess, room = mean.estimate - criterion.bound, mean.up + _ROUNDING
    else:
        excess, room = criterion.bound - mean.estimate, mean.down + _ROUNDING
    return _Verdict(mean.estimate, mean.error, room, passed=excess <= room)


def _judge_percentile(level: float, at_most: bool, values: Array, below: _Mean) -> _Verdict:
    """Return the verdict on a bound on a percentile, from the share of the scenarios below it.

    The percentile at `level` is at most its bound if the share below the bound is at least `level`.
    `edge` is that level moved by the margin for sampling error, and the share passes up to it. The
    standard error in the variable's units is a quarter of the distance between the quantiles at two
    of the share's standard errors either side of `level`.
    """
    share, error, down, up = below
    is_met = share >= level if at_most else share <= level
    if is_met:
        # The range that is shown is then that of a share near the percentile's own.
        scale = min(math.sqrt(level * (1 - level) / (share * (1 - share) or 1e-9)), 1.0)
        error, down, up = error * scale, down * scale, up * scale
    edge = level - down if at_most else level + up
    passed = share >= edge if at_most else share <= edge
    # The same range in the variable's own units, by the slope of the sample's quantiles.
    estimate, room = float(np.quantile(values, level)), math.inf
    if 0 < edge < 1:
        room = abs(estimate - float(np.quantile(values, edge, method="inverted_cdf")))
    low, high = np.quantile(values, np.clip([level - 2 * error, level + 2 * error], 0, 1))
    return _Verdict(estimate, float(high - low) / 4, room, passed)
