"""The run's scheme and step, measured on a large sample of the validator's own.

A set of the usual size cannot show a leak of half a percent, but one component alone is cheap to
simulate. The sample has a seed of its own, so the result depends on the model and the step alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.models.economy import Economy
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.names import qualified
from esg.models.prices.options import displacement
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import FUND_TERM, holdings_of, periods_of
from esg.validation.checks import Check, judge, margins
from esg.validation.dynamics import own_sample
from esg.validation.dynamics.allowances import Allowances
from esg.validation.dynamics.cache import bare, once
from esg.validation.family import Family
from esg.validation.limits import LEAK_YEARS, Limits
from esg.validation.prices.options import Options
from esg.validation.results import Findings, Test, listed_tests
from esg.validation.tally import Tallies, Tally

STEPS = 50_000_000  # as of qe-m, for one component; several share less each
PATIENCE = 5  # times as many, while a leak shows that is close to the limit
ERRORS = 4.0
WINDOW = 5.0  # years
_FLAT = {"nominal": {"model": "deterministic", "curve": {"flat": 0.0}}}


class _Leaks(Family):
    """Returns over some years, added up.

    The value at the end is too skewed to measure. One-period returns miss that the scenarios
    which carry the mean have another variance than the rest; a window of years sees most of that.
    """

    def __init__(self, run: Run, part: "_Part", limits: Limits) -> None:
        super().__init__(run, model := part.model, limits)
        self.period, self.scale = float(run.times[1]), LEAK_YEARS / run.years
        self.holdings = [
            one for one in holdings_of(run, model) if one.components(model) & set(part.names)
        ]
        self.every = max(round(WINDOW / self.period), 1)
        if self._log_moment() > 0.5:
            self.every = 1

    def _log_moment(self) -> float:
        span = min(self.every * self.period, self.run.years)
        starts = (0.0, self.run.years - span)
        indices = self.model.indices().values()
        return max(
            (tails.log_second_moment(x, t, t + span) for x in indices for t in starts), default=0
        )

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        tallies, starts = Tallies(), np.arange(0, self.run.periods, self.every)
        for holding in self.holdings:
            legs = holding.legs(raw, periods_of(self.run))
            returns = np.multiply.reduceat(np.divide(*legs), starts)
            leak = self.scale * (returns - 1).sum(axis=0)
            tallies[holding.rolled or holding.name,] = Tally.of(leak, self.run)
        return tallies

    def conclude(self, tallies: Tallies) -> Findings:
        reach = self.scale * tails.reach(np.array(self._log_moment()))
        point = [f"leak in {LEAK_YEARS} years"]
        checks = [
            Check("scheme", name, point, x, 0.0, reach_up=reach) for (name,), x in tallies.items()
        ]
        return Findings(checks)


@dataclass(frozen=True)
class _Part:
    """Components that can be simulated without the others."""

    names: tuple[str, ...]  # those that are measured
    model: Model
    size: float = 1.0  # of the set's leak, to that of this model

    @property
    def name(self) -> str:
        return " and ".join(self.names)

    def others(self) -> set[str]:
        """The underlyings and rates that are only there to convert these."""
        if self.model.assets:
            return {*self.model.indices(), *self.model.rates()} - set(self.names)
        return set()


def _parts(run: Run, model: Model, allowances: Allowances) -> Iterator[_Part]:
    flat = Model.parse(_FLAT).nominal

    def part(names: list[str], small: Model, size: float = 1.0) -> Iterator[_Part]:
        if stepped := tuple(name for name in names if allowances.volatility([name])):
            pairs = tuple(pair for pair in model.pairs if set(small.drivers()) >= set(pair[:2]))
            yield _Part(stepped, bare(replace(small, pairs=pairs)), size)

    home = Model(model.nominal, model.real, model.inflation, breakeven=model.breakeven)
    yield from part(list(home.components()), home)
    for currency, economy in model.economies.items():
        names = [qualified(currency, name) for name in economy.components()]
        yield from part(names, Model(flat, economies={currency: economy}))
    for name, asset in model.assets.items():
        # These are exact at any step, and would only add noise.
        exact = {"jumps": None, "displacement": 0.0} if isinstance(asset, Heston) else {}
        abroad = model.currency_of(name)
        alone = Model(
            flat,
            assets={name: asset.model_copy(update={**exact, "currency": abroad})},
            economies={abroad: Economy(flat, fx=model.economies[abroad].fx)} if abroad else {},
        )
        yield from part([name], alone, 1 + displacement(model, name))
    if model.credit and run.credit_terms:
        yield from part(["credit"], Model(flat, credit=model.credit))


def measure(run: Run, model: Model, limits: Limits, workers: Workers) -> Findings:
    findings, parts = Findings(), list(_parts(run, model, Allowances(run, model, limits)))
    for part in parts:
        steps = round(STEPS / math.sqrt(len(parts)))
        compute = partial(_measure, run, part, limits, steps, workers)
        key = own_sample.steps_of(run), limits, part.size, steps, run.credit_terms
        findings.include(once(part.model, key, compute))
    return findings


def _measure(run: Run, part: _Part, limits: Limits, steps: int, workers: Workers) -> Findings:
    def like(scenarios: int) -> Run:
        rated = bool(part.model.credit)
        return own_sample.run_like(run, scenarios, _yearly(run), (FUND_TERM,), rated)

    scenarios = steps // own_sample.cost(like(2), part.model)
    if scenarios < own_sample.FEWEST:
        reason = "a sample large enough would take too long. The tests of the set still cover it"
        return Findings(not_tested=[f"The scheme of {part.name}, apart from the set: {reason}."])
    scenarios = min(scenarios, own_sample.MOST)
    own = like(PATIENCE * scenarios)
    leaks, options = _Leaks(own, part, limits), Options(own, part.model, limits, part.others())
    for count, totals in own_sample.growing(own, part.model, (leaks, options), workers):
        tests = [_leak(check, own, part, limits) for check in leaks.conclude(totals[0]).checks]
        if all(_settled(test, limits.leak_limit, count >= scenarios) for test in tests):
            break

    checks = [
        replace(check, family="scheme", name=f"{check.name} by this scheme", listed=[])
        for check in options.conclude(totals[1]).checks
    ]
    tests += [test for one in checks for test in listed_tests(judge(one, own, own_sample.CHECKS))]
    detail = f"on {count:,} scenarios of the validator's own"
    findings = Findings(tests=[replace(test, detail=detail) for test in tests])
    if not all(test.passed for test in tests):
        findings.remedies.append(
            f"The steps are too long for the scheme of {part.name}: raise steps_per_year, or use a "
            "better scheme (qe-m for Heston, exact for rates), and generate the set again."
        )
    return findings


def _yearly(run: Run) -> int:
    """The most steps, up to a year's, into which the run divides."""
    most = min(max(round(run.steps_per_year), 1), run.steps)
    return next(count for count in range(most, 0, -1) if run.steps % count == 0)


def _leak(check: Check, run: Run, part: _Part, limits: Limits) -> Test:
    leak, error = part.size * check.tally.mean[0], part.size * check.tally.standard_error(run)[0]
    down, up = (
        max(part.size * float(x[0]), limits.leak_limit) for x in margins(check, run, ERRORS)
    )
    name, z = (
        f"{check.name} by this scheme, {check.points[0]}",
        float(leak / error) if error else 0.0,
    )
    return Test(
        "scheme", name, float(leak), 0.0, float(error), z, -down, up, bool(-down <= leak <= up)
    )


def _settled(test: Test, limit: float, spent: bool) -> bool:
    size, error = abs(test.estimate), test.standard_error
    return abs(size - limit) > ERRORS * error or (spent and size < 2 * error)
