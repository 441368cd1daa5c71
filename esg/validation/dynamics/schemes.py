"""The run's scheme and step, measured on a large sample of the validator's own.

A set of the usual size cannot show a leak of half a percent, but one component alone is cheap to
simulate. The sample has a seed of its own, so the result depends on the model and the step alone.
It grows until each leak is clearly on one side of the limit, or a budget of work is spent.

A leak is a gain or loss of a holding's mean deflated value, scaled to LEAK_YEARS. Work is counted
in steps of one component in one scenario under qe-m, the usual scheme for Heston.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from typing_extensions import override

from esg.models.economy import Economy
from esg.models.model import Model
from esg.models.names import qualified
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import FUND_TERM, holdings_of, period_lengths
from esg.validation.checks import Check, judge, margins
from esg.validation.dynamics import own_sample
from esg.validation.dynamics.allowances import Allowances
from esg.validation.dynamics.cache import cached, without_prices
from esg.validation.families import ModelFamily
from esg.validation.limits import LEAK_YEARS, Limits
from esg.validation.prices.options import Options
from esg.validation.results import Findings, Test, listed_points, listed_tests

# The first two trade the user's wait against the smallest leak that shows.
BUDGET = 50_000_000  # steps of qe-m for a single part; each of n parts gets 1/√n of it
PATIENCE = 5  # times as many, while a leak shows that is close to the limit
ERRORS = 4.0  # standard errors, which a sound scheme exceeds once in 16,000 measurements
WINDOW = 5.0  # years over which returns are compounded
_MOST_LOG_MOMENT = 0.5  # ln E[R²] of a window's return; a judgement of what is too skewed
_ZERO_RATES = {"nominal": {"model": "deterministic", "curve": {"flat": 0.0}}}


@dataclass(frozen=True)
class _Part:
    """Approximately stepped components that can be simulated without the rest of their model."""

    names: tuple[str, ...]  # of the components that are measured
    model: Model  # of those, and of what they need
    gearing: float = 1.0  # the set's leak over that of this model

    @property
    def title(self) -> str:
        """The components' names, as a message gives them."""
        return " and ".join(self.names)

    def supporting(self) -> set[str]:
        """Return the underlyings and rates that are only there to convert a foreign asset."""
        if self.model.assets:
            return {*self.model.indices(), *self.model.rates()} - set(self.names)
        return set()


class _Leaks(ModelFamily):
    """The leak of each holding of a part, as its excess returns over windows of years, added up.

    The value at the end is too skewed to measure. One-period returns miss that the scenarios
    which carry the mean have another variance than the rest; a window of years sees most of that.

    The leak is Σ (R − 1) · LEAK_YEARS / years, where R is a window's deflated gross return. If R
    would itself be too skewed, each window is a single period.
    """

    def __init__(self, run: Run, part: _Part, limits: Limits) -> None:
        super().__init__(run, part.model, limits)
        self.period = float(run.times[1])
        self.scale = LEAK_YEARS / run.years
        self.holdings = [
            holding
            for holding in holdings_of(run, self.universe)
            if holding.components(part.model) & set(part.names)
        ]
        self.window_periods = max(round(WINDOW / self.period), 1)
        if self._log_moment() > _MOST_LOG_MOMENT:
            self.window_periods = 1

    def _log_moment(self) -> float:
        """Return the largest ln E[R²] of any index's return R over the first or the last window."""
        span = min(self.window_periods * self.period, self.run.years)
        log_moments = (
            tails.log_second_moment(index, start, start + span)
            for index in self.model.indices().values()
            for start in (0.0, self.run.years - span)
        )
        return max(log_moments, default=0)

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        moments, starts = MomentsByKey(), np.arange(0, self.run.periods, self.window_periods)
        for holding in self.holdings:
            sold, bought = holding.legs(raw, period_lengths(self.run))
            returns = np.multiply.reduceat(sold / bought, starts)
            moments[holding.key,] = RunningMoments.of(
                self.scale * (returns - 1).sum(axis=0), self.run
            )
        return moments

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        reach = self.scale * tails.reach(np.array(self._log_moment()))
        findings, points = Findings(), [f"leak in {LEAK_YEARS} years"]
        for holding in self.holdings:
            name, measured = holding.rolled_name or holding.name, moments[holding.key,]
            findings.checks.append(Check("scheme", name, points, measured, 0.0, reach_up=reach))
        return findings


def examine(run: Run, model: Model, limits: Limits, workers: Workers) -> Findings:
    """Return the tests of the leaks and option prices of each approximately stepped component."""
    findings, parts = Findings(), list(_parts(run, model, Allowances(run, model, limits)))
    for part in parts:
        budget = round(BUDGET / math.sqrt(len(parts)))
        compute = partial(_examine_part, run, part, limits, budget, workers)
        key = own_sample.cache_key(run), limits, part.gearing, budget, run.credit_terms
        findings.include(cached(part.model, key, compute))
    return findings


def _parts(run: Run, model: Model, allowances: Allowances) -> Iterator[_Part]:
    """Yield each piece of a model that has approximate steps, with today's prices taken out."""
    for piece in _pieces(run, model):
        if approximate := tuple(name for name in piece.names if allowances.volatility([name])):
            drivers = set(piece.model.drivers())
            pairs = tuple(pair for pair in model.pairs if drivers >= set(pair[:2]))
            alone = without_prices(replace(piece.model, pairs=pairs))
            yield _Part(approximate, alone, piece.gearing)


def _pieces(run: Run, model: Model) -> Iterator[_Part]:
    """Yield each economy, each asset and the credit model alone, as yet without correlations.

    A displaced asset is simulated without its displacement d, and its leak is multiplied by 1 + d.
    """
    zero_rates = Model.parse(_ZERO_RATES).nominal
    home = Model(model.nominal, model.real, model.inflation, breakeven=model.breakeven)
    yield _Part(tuple(home.components()), home)
    for currency, economy in model.economies.items():
        names = tuple(qualified(currency, name) for name in economy.components())
        yield _Part(names, Model(zero_rates, economies={currency: economy}))
    for name, asset in model.assets.items():
        abroad = model.currency_of(name)
        plain = asset.without_exact_parts().model_copy(update={"currency": abroad})
        economies = {abroad: Economy(zero_rates, fx=model.economies[abroad].fx)} if abroad else {}
        alone = Model(zero_rates, assets={name: plain}, economies=economies)
        yield _Part((name,), alone, gearing=1 + asset.displaced_by())
    if model.credit and run.credit_terms:
        yield _Part(("credit",), Model(zero_rates, credit=model.credit))


def _examine_part(run: Run, part: _Part, limits: Limits, budget: int, workers: Workers) -> Findings:
    """Simulate one part within a budget of steps, and return the tests of its scheme."""
    sample_run = partial(
        own_sample.run_like,
        run,
        steps_per_output=_yearly_steps(run),
        zero_terms=(FUND_TERM,),
        with_credit=bool(part.model.credit),
    )
    affordable = budget // own_sample.cost(sample_run(2), part.model)
    if affordable < own_sample.FEWEST_SCENARIOS:
        reason = "a sample large enough would take too long. The tests of the set still cover it"
        return Findings(not_tested=[f"The scheme of {part.title}, apart from the set: {reason}."])
    affordable = min(affordable, own_sample.MOST_SCENARIOS)
    sample = sample_run(PATIENCE * affordable)
    leaks = _Leaks(sample, part, limits)
    options = Options(sample, part.model, limits, part.supporting())
    for size, totals in own_sample.growing_sample(sample, part.model, (leaks, options), workers):
        checks = leaks.conclude(totals[0]).checks
        tests = [_leak_test(check, sample, part, limits, size) for check in checks]
        if all(_is_settled(test, limits.leak_limit, size >= affordable) for test in tests):
            break

    for check in options.conclude(totals[1]).checks:
        outcome = judge(replace(check, family="scheme", listed=[]), sample, own_sample.CHECK_COUNT)
        for point, test in zip(listed_points(outcome), listed_tests(outcome), strict=True):
            tests.append(_labelled(test, check.name, check.points[point], size))
    findings = Findings(tests=tests)
    if not all(test.passed for test in tests):
        findings.remedies.append(
            f"The steps are too long for the scheme of {part.title}: raise steps_per_year, or use "
            "a better scheme (qe-m for Heston, exact for rates), and generate the set again."
        )
    return findings


def _yearly_steps(run: Run) -> int:
    """Return the most steps, up to those of a year, into which the whole run divides."""
    most = min(max(round(run.steps_per_year), 1), run.steps)
    return next(count for count in range(most, 0, -1) if run.steps % count == 0)


def _leak_test(check: Check, sample: Run, part: _Part, limits: Limits, size: int) -> Test:
    """Return the test of one leak, which fails only if it is past both the limit and its error."""
    leak = float(part.gearing * check.measured.mean[0])
    error = float(part.gearing * check.measured.standard_error(sample)[0])
    down, up = (
        max(part.gearing * float(margin[0]), limits.leak_limit)
        for margin in margins(check, sample, ERRORS)
    )
    test = Test(
        "scheme",
        check.name,
        estimate=leak,
        theory=0.0,
        standard_error=error,
        z=leak / error if error else 0.0,
        lowest=-down,
        highest=up,
        passed=-down <= leak <= up,
    )
    return _labelled(test, check.name, check.points[0], size)


def _labelled(test: Test, subject: str, point: str, size: int) -> Test:
    """Return a test under names which say that it is not of the user's own scenarios."""
    return replace(
        test,
        name=f"{subject} by this scheme, {point}",
        short_name=f"{subject}, {point}, on {size:,} scenarios",
        detail=f"on {size:,} scenarios of the validator's own",
    )


def _is_settled(test: Test, limit: float, budget_spent: bool) -> bool:
    """Tell whether a leak is clear of the limit, or has not shown once the budget is spent."""
    leak, error = abs(test.estimate), test.standard_error
    return abs(leak - limit) > ERRORS * error or (budget_spent and leak < 2 * error)
