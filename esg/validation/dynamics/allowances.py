"""The most bias that a scheme may have. What is simulated exactly may have none.

Without an allowance, any set with time steps would fail once it is large enough. These are outer
limits: against the model, a set is allowed only the bias that its steps are measured to have.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from esg.models.component import Component
from esg.models.credit.jlt import Credit
from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston, decayed_time
from esg.models.model import Model
from esg.models.moments import pulls
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.schemes.heston.base import NEGLIGIBLE_SIGMA
from esg.validation.limits import LEAK_YEARS, Limits

CORRELATION = 0.01
RATES = 0.02  # of a volatility
VARIANCE_BASE, VARIANCE_PER_STEP = 0.01, 0.12  # of a volatility; the latter for a step of a year
ROOT = 0.1  # of what depends on the mean of √v
APPROXIMATION = 0.25  # of the effect of the rates' correlation on an approximate option price
MOST_PULL = 0.3  # past it, `random_pull` is no small correction to the moments
DRIFT = 0.6  # of the leak limit, for the set itself: 1 bp a year


def process(model: Model, name: str) -> Component:
    """A component; the credit clock as the Heston variance whose equation it follows."""
    component = model.components()[name]
    return component.as_variance() if isinstance(component, Credit) else component


def has_random_variance(index: Component) -> bool:
    if not isinstance(index, Heston):
        return False
    return any(piece.sigma > NEGLIGIBLE_SIGMA for _, _, piece in index.pieces())


def random_pull(model: Model, name: str) -> float:
    """A bound on what a change of measure in √v does to a component's volatility, as a share.

    The moments take only its mean. It is the correlation with the exchange rate, times σ/κ of each
    random variance, times the exchange rate's volatility over that variance's own.
    """
    total, parts = 0.0, model.components()
    for exchange, correlations in pulls(model, name).items():
        for index, weight in ((parts[exchange], 0.5), (parts[name], 1.0)):
            if isinstance(index, Heston) and has_random_variance(index):
                pieces = (one for *_, one in index.pieces())
                size = max(x.sigma * decayed_time(x.kappa, np.array(LEAK_YEARS)) for x in pieces)
                ratio = _volatility(parts[exchange]) / max(_volatility(index), 1e-9)
                total += weight * float(np.abs(correlations).max() * size) * ratio
    return total


def _volatility(index: Component) -> float:
    known = isinstance(index, BlackScholes | Heston)
    return float(np.sqrt(index.integrated_variance(LEAK_YEARS) / LEAK_YEARS)) if known else 1.0  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Allowances:
    """Each method takes the names of the components that a statistic depends on."""

    run: Run
    model: Model
    limits: Limits

    @property
    def euler_rates(self) -> float:
        """The share for the Euler scheme alone, which is 0 under the exact one."""
        return RATES if self.run.rate_scheme == "euler" else 0.0

    @cached_property
    def _shares(self) -> dict[str, float]:
        model, shares = self.model, {}
        own = {name: self._share(process(model, name)) for name in model.components()}
        for name, share in own.items():
            if any(own[exchange] for exchange in pulls(model, name)):
                share = max(share, RATES)
            shares[name] = share + min(random_pull(model, name), MOST_PULL)
        return shares

    def _share(self, component: Component) -> float:
        if isinstance(component, GaussianRates):
            return self.euler_rates if component.factors() else 0.0
        if isinstance(component, BlackScholes | Heston) and not has_random_variance(component):
            return 0.0
        return VARIANCE_BASE + VARIANCE_PER_STEP * min(self.run.step, 1.0)

    def volatility(self, names: Iterable[str]) -> float:
        """As a share of it."""
        return max(self._shares[name] for name in names)

    def option(self, names: Iterable[str], expiry: Array) -> Array:
        """As a share of the price at the money. An expiry few steps away shows the steps most."""
        return self.volatility(names) * (1 + self.run.step / expiry)

    def drift(self, names: Iterable[str]) -> float:
        """A year."""
        return DRIFT * self.limits.leak_limit / LEAK_YEARS if self.volatility(names) else 0.0

    def correlation(self, names: Iterable[str]) -> float:
        return CORRELATION if self.volatility(names) else 0.0

    def certain(self, names: Iterable[str]) -> bool:
        """Whether these components leave nothing to chance."""
        return all(map(self._certain, names))

    def _certain(self, name: str) -> bool:
        component = self.model.components()[name]
        if isinstance(component, Credit):
            return not has_random_variance(component.as_variance())
        if isinstance(component, GaussianRates):
            return not np.any(component.loadings())
        if isinstance(component, BlackScholes | Heston):
            jumps = component.jumps and component.jumps.intensity
            return not jumps and not component.integrated_variance(self.run.years)
        return False

    def statements(self) -> list[str]:
        """The limits that apply to this set, in words."""
        names: dict[float, list[str]] = {}
        for name, share in self._shares.items():
            names.setdefault(round(share, 12), []).append(name)
        lines = [
            f"The steps are approximate for {', '.join(some)}. The scheme may leak "
            f"{100 * self.limits.leak_limit:g}% of a {LEAK_YEARS}-year value, and the set may "
            f"drift by {1e4 * self.drift(some):.3g} bp a year. Other biases may be "
            f"at most {share:.1%} of a volatility; {2 * share:.1%} of a variance, of the mean "
            f"of v, and of a log's convexity; {CORRELATION:g} plus {2 * share:.1%} of a "
            f"correlation; and on an option {share:.1%} of the price at the money, times 1 + 1/n "
            "if it expires after n steps."
            for share, some in names.items()
            if share
        ]
        if any(map(has_random_variance, self.model.indices().values())):
            lines.append(
                "Covariances with a Heston index, and the drift that a change of measure gives, "
                "depend on the mean of √v. Their limit is the effect of averaging v over a "
                f"step, and {ROOT:.0%} more."
            )
        if self.euler_rates and self._shares["nominal"]:
            lines.append(
                "The log deflator's variance under Euler rates may also be off by twice the step's "
                "share of the time spanned, which is the error of the left-point rule. "
                f"The real rates' drift may be off by {2 * RATES:.0%}."
            )
        return lines
