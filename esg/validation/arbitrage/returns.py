"""A correction must leave the volatilities and correlations of one-period returns as they were.

The values before correction are tested against the model. These tests tie the delivered returns to
them, scenario by scenario, and so need no closed form. Each return is a log, over that of the bill
of its currency; cash against its bill has the least risk of all, and shows any added noise first.

A bill is the bond that matures at the next date. A draw is a scenario or an antithetic pair, and n
is their number.
"""

from collections.abc import Iterator

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import logarithm
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage.holdings import (
    FUND_TERM,
    Holding,
    HoldingKey,
    Kind,
    bill_key,
    holdings_of,
    period_lengths,
)
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits
from esg.validation.results import Findings, Test

VOLATILITY = 0.05  # of itself: half of the 10% at which a yearly guarantee is plainly mispriced
CORRELATION = 0.05  # a judgement, set equal to that of a volatility
STANDARD_ERRORS = 5  # a correction may remove all of the sampling error that it finds
# Moment matching takes from an innovation what the sample shares with the state, which weakens
# its correlations. For n draws that is about 3/n, with two-factor rates.
SMALL_SAMPLE = 5
_STILL = 1e-20  # a variance below this is rounding


class Returns(ModelFamily):
    """Tests of cash, each 10-year bond, and every asset, price index, currency and rating."""

    judges = False

    def __init__(self, run: Run, model: Model, limits: Limits) -> None:
        super().__init__(run, model, limits)
        self.periods = period_lengths(run)
        self.holdings = [
            holding
            for holding in holdings_of(run, self.universe)
            if holding.positive
            and holding.kind is not Kind.HEDGED
            and holding.term in (0, FUND_TERM)
        ]

    def _excess_returns(self, block: Paths) -> Array:
        """Return each log return less that of its benchmark, as [holding, period, scenario]."""
        logs: dict[HoldingKey | None, Array] = {
            holding.key: logarithm(np.divide(*holding.legs(block, self.periods)))
            for holding in self.holdings
        }
        excess = np.array(
            [logs[holding.key] - logs.get(_benchmark(holding), 0.0) for holding in self.holdings]
        )
        # An index without recovery can come to nothing, and has no returns from then on.
        return np.nan_to_num(excess, posinf=0.0, neginf=0.0)

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        """Return the returns' mean products and means by date, before and after the corrections.

        The mean squares before correction give the standard errors of the variances.
        """
        moments = MomentsByKey()
        for key, block in (("before", raw), ("after", delivered)):
            returns = self._excess_returns(block)
            products = np.einsum("itn,jtn->ij", returns, returns) / returns[0].size
            moments[key, "products"] = RunningMoments.constant(
                products.ravel(), len(block), self.run
            )
            means = returns.mean(axis=2).ravel()
            moments[key, "means"] = RunningMoments.constant(means, len(block), self.run)
            if key == "before":
                moments[key, "squares"] = RunningMoments.of((returns**2).mean(axis=1), self.run)
        return moments

    def _covariance(self, moments: MomentsByKey, key: str) -> Array:
        """Return the covariance about each date's own mean, averaged over the dates."""
        size = len(self.holdings)
        means = moments[key, "means"].mean.reshape(size, -1)
        products = moments[key, "products"].mean.reshape(size, size)
        return products - means @ means.T / self.run.periods

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        before, after = (self._covariance(moments, key) for key in ("before", "after"))
        errors = moments["before", "squares"].plain_error(self.run)
        if np.isnan(errors).any():  # a single draw, which is named as not tested
            return Findings()
        random = np.flatnonzero(np.diag(before) > _STILL).tolist()
        tests = [self._volatility(i, before[i, i], after[i, i], errors[i]) for i in random]
        names = [_label(self.holdings[i]) for i in random]
        pairs = np.ix_(random, random)
        tests += self._correlations(names, before[pairs], after[pairs])
        return Findings(tests=tests)

    @property
    def _draws(self) -> int:
        """The number of independent scenarios."""
        return self.run.scenarios // self.run.scenarios_per_draw

    def _volatility(self, position: int, before: float, after: float, error: float) -> Test:
        """Return the test that √(after / before) is near 1, given one holding's two variances.

        `error` is the standard error of the variance before correction.
        """
        ratio = float(np.sqrt(max(after, 0) / before))
        ratio_error = float(error / before / 2)
        allowance = VOLATILITY + SMALL_SAMPLE / self._draws
        name = f"volatility of {_label(self.holdings[position])}, over that before correction"
        detail = f"{np.sqrt(max(after, 0)):.3%} a period, and {np.sqrt(before):.3%} before"
        room = allowance + STANDARD_ERRORS * ratio_error
        return Test.near("returns", name, ratio, 1.0, room, ratio_error, allowance, detail)

    def _correlations(self, names: list[str], before: Array, after: Array) -> Iterator[Test]:
        """Yield each return's largest change of correlation, with the returns listed after it."""
        old, new = _correlation(before), _correlation(after)
        error = (self._draws * self.run.periods) ** -0.5  # that of a correlation near 0
        allowance = CORRELATION + SMALL_SAMPLE / self._draws
        room = allowance + STANDARD_ERRORS * error
        for i, first in enumerate(names[:-1]):
            j = i + 1 + int(np.abs(new - old)[i, i + 1 :].argmax())
            name = f"correlation of {first} with {names[j]}"
            estimate, theory = float(new[i, j]), float(old[i, j])
            yield Test.near("returns", name, estimate, theory, room, error, allowance)

    @override
    def statements(self) -> list[str]:
        return [
            f"A correction may change the volatility of a one-period return by {VOLATILITY:.0%} "
            f"of itself and a correlation by {CORRELATION:g}, each with {STANDARD_ERRORS} standard "
            f"errors and {SMALL_SAMPLE}/n more, for n draws."
        ]


def _correlation(covariance: Array) -> Array:
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def _benchmark(holding: Holding) -> HoldingKey | None:
    """Return the bill that a holding's return is measured over.

    That of a foreign bill is the home bill, which itself has none.
    """
    if holding.key != bill_key(holding.currency):
        return bill_key(holding.currency)
    return bill_key(None) if holding.currency else None


def _label(holding: Holding) -> str:
    """Return a holding's name, or for a bill the name of what its excess return measures."""
    if holding.key != bill_key(holding.currency):
        return holding.name
    return f"the {holding.currency} exchange rate" if holding.currency else "cash less the bill"
