"""A correction must leave the volatilities and correlations of one-period returns as they were.

The values before correction are tested against the model. These tests tie the delivered returns to
them, scenario by scenario, and so need no closed form. Each return is a log, over that of the bill
of its currency; cash against its bill has the least risk of all, and shows any added noise first.
"""

from collections.abc import Iterator

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import logarithm
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.arbitrage.holdings import FUND_TERM, Holding, bill_name, holdings_of, periods_of
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.results import Findings, Test
from esg.validation.tally import Tallies, Tally

VOLATILITY = 0.05  # of itself: half of the 10% at which a yearly guarantee is plainly mispriced
CORRELATION = 0.05
STANDARD_ERRORS = 5  # a correction may remove all of the sampling error that it finds
# Moment matching takes from an innovation what the sample shares with the state, which weakens
# its correlations. For n draws that is about 3/n, with two-factor rates.
SMALL_SAMPLE = 5
_STILL = 1e-20  # a variance below this is rounding


class Returns(Family):
    """It covers cash, each 10-year bond, and every asset, price index, currency and rating."""

    judges = False

    def __init__(self, run: Run, model: Model, limits: Limits) -> None:
        super().__init__(run, model, limits)
        self.periods = periods_of(run)
        self.holdings = [
            holding
            for holding in holdings_of(run, model, hedged=False)
            if holding.positive and holding.term in (0, FUND_TERM)
        ]

    def _excess_returns(self, block: Paths) -> Array:
        """Return [holding, period, scenario]. A foreign bill's is over the home one."""
        logs = {x.name: logarithm(np.divide(*x.legs(block, self.periods))) for x in self.holdings}
        excess = np.array([logs[x.name] - logs.get(_benchmark(x), 0.0) for x in self.holdings])
        # An index without recovery can come to nothing, and has no returns from then on.
        return np.nan_to_num(excess, posinf=0.0, neginf=0.0)

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        tallies = Tallies()
        for key, block in (("before", raw), ("after", delivered)):
            returns = self._excess_returns(block)
            products = np.einsum("itn,jtn->ij", returns, returns) / returns[0].size
            tallies[key, "products"] = Tally.constant(products.ravel(), len(block), self.run)
            means = returns.mean(axis=2).ravel()
            tallies[key, "means"] = Tally.constant(means, len(block), self.run)
            if key == "before":
                tallies[key, "squares"] = Tally.of((returns**2).mean(axis=1), self.run)
        return tallies

    def _covariance(self, tallies: Tallies, key: str) -> Array:
        """Return the covariance about each date's own mean, averaged over the dates."""
        size = len(self.holdings)
        means = tallies[key, "means"].mean.reshape(size, -1)
        products = tallies[key, "products"].mean.reshape(size, size)
        return products - means @ means.T / self.run.periods

    def conclude(self, tallies: Tallies) -> Findings:
        before, after = (self._covariance(tallies, key) for key in ("before", "after"))
        errors = tallies["before", "squares"].plain_error(self.run)
        if np.isnan(errors).any():  # a single draw, of which the list of gaps tells
            return Findings()
        random = np.flatnonzero(np.diag(before) > _STILL).tolist()
        tests = [self._volatility(i, before[i, i], after[i, i], errors[i]) for i in random]
        names, pairs = [_label(self.holdings[i]) for i in random], np.ix_(random, random)
        tests += self._correlations(names, before[pairs], after[pairs])
        return Findings(tests=tests)

    @property
    def _draws(self) -> int:
        return self.run.scenarios // self.run.twins

    def _volatility(self, position: int, before: float, after: float, error: float) -> Test:
        """Compare two variances, of which the first has the standard error `error`."""
        ratio, ratio_error = float(np.sqrt(max(after, 0) / before)), float(error / before / 2)
        allowance = VOLATILITY + SMALL_SAMPLE / self._draws
        name = f"volatility of {_label(self.holdings[position])}, over that before correction"
        detail = f"{np.sqrt(max(after, 0)):.3%} a period, and {np.sqrt(before):.3%} before"
        room = allowance + STANDARD_ERRORS * ratio_error
        return Test.near("returns", name, ratio, 1.0, room, ratio_error, allowance, detail)

    def _correlations(self, names: list[str], before: Array, after: Array) -> Iterator[Test]:
        """Yield each return's largest change of correlation, with the returns listed after it."""
        old, new = (x / np.sqrt(np.outer(np.diag(x), np.diag(x))) for x in (before, after))
        error = (self._draws * self.run.periods) ** -0.5  # that of a correlation near 0
        allowance = CORRELATION + SMALL_SAMPLE / self._draws
        room = allowance + STANDARD_ERRORS * error
        for i, first in enumerate(names[:-1]):
            j = i + 1 + int(np.abs(new - old)[i, i + 1 :].argmax())
            name = f"correlation of {first} with {names[j]}"
            estimate, theory = float(new[i, j]), float(old[i, j])
            yield Test.near("returns", name, estimate, theory, room, error, allowance)

    def statements(self) -> list[str]:
        return [
            f"A correction may change the volatility of a one-period return by {VOLATILITY:.0%} "
            f"of itself and a correlation by {CORRELATION:g}, each with {STANDARD_ERRORS} standard "
            f"errors and {SMALL_SAMPLE}/n more, for n draws."
        ]


def _benchmark(holding: Holding) -> str:
    """Name the bill that a holding's return is measured over. The home bill has none."""
    if holding.name != bill_name(holding.currency):
        return bill_name(holding.currency)
    return bill_name(None) if holding.currency else ""


def _label(holding: Holding) -> str:
    if holding.name != bill_name(holding.currency):
        return holding.name
    return f"the {holding.currency} exchange rate" if holding.currency else "cash less the bill"
