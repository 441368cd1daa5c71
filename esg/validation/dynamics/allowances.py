"""The most bias that a scheme may have. What is simulated exactly may have none.

Without an allowance, any set with time steps would fail once it is large enough. Martingales get
theirs in full. For options, moments and correlations these are outer limits: a set is allowed only
the bias that its steps are measured to have, unless measuring that would take too long.

A random variance v follows dv = κ (θ − v) dt + σ √v dW. A quanto drift is what a foreign or real
component gains under the home measure, from its covariance with the exchange rates or the price
index that convert it. A leak is a gain or loss of mean deflated value over LEAK_YEARS.

The limits are judgements, and `docs/method/validation.md` tabulates them. Wider ones would hide a
poor scheme, and narrower ones would fail sound sets, which `benchmarks/validation.py` counts.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from esg.models.component import Component, Stepping
from esg.models.model import Model
from esg.models.moments import quanto_correlations
from esg.models.square_root import decayed_time
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.limits import LEAK_YEARS, Limits

CORRELATION = 0.01  # as a difference, for a correlation with any approximate component
RATES = 0.02  # of a volatility, under the Euler scheme
VARIANCE_BASE = 0.01  # of a volatility, for a random variance at any step
VARIANCE_PER_STEP = 0.12  # and this much more for a step of a year, so 2% in all at monthly steps
ROOT = 0.1  # of what depends on the mean of √v
APPROXIMATION = 0.25  # of the effect of the rates' correlation on an approximate option price
MOST_QUANTO_EFFECT = 0.3  # past it, `quanto_effect` is no small correction to the moments
DRIFT = 0.6  # of the leak limit, for the set itself: 1 bp a year at the default limit


def allowed_drift(limits: Limits) -> float:
    """Return the drift a year that approximate time steps may give a martingale."""
    return DRIFT * limits.leak_limit / LEAK_YEARS


def quanto_effect(model: Model, name: str) -> float:
    """Return a bound on what a random quanto drift does to a component's volatility, as a share.

    Abroad, the drift holds √v, of which the moments take only the mean. The bound is the
    correlation with the exchange rate, times σ/κ of each random variance, times the exchange rate's
    volatility over that variance's own. The exchange rate's own variance counts for half.

    Here 1/κ stands for (1 − exp(−κT))/κ with T = LEAK_YEARS, which stays finite as κ goes to 0.
    Jumps in a variance count as the vol-of-vol that would make it vary as much.
    """
    total, components = 0.0, model.components()
    for exchange_name, correlations in quanto_correlations(model, name).items():
        exchange_rate = components[exchange_name]
        for component, weight in ((exchange_rate, 0.5), (components[name], 1.0)):
            variance = component.variance_process()
            if variance is None or not variance.is_random:
                continue
            own = max(_mean_volatility(component, scaled=False), 1e-9)
            of_jumps = np.sqrt(variance.jump_variance) / own
            size = max(
                np.hypot(piece.sigma, of_jumps) * decayed_time(piece.kappa, LEAK_YEARS)
                for piece in variance.pieces
            )
            ratio = _mean_volatility(exchange_rate, scaled=True) / own
            total += weight * float(np.abs(correlations).max() * size) * ratio
    return total


def _mean_volatility(component: Component, scaled: bool) -> float:
    """Return the root of the mean variance over LEAK_YEARS, or a cautious 1 if it is not known.

    An index's scale is in it only if `scaled`.
    """
    volatility, variance = component.constant_volatility(), component.variance_process()
    if volatility is not None:
        years = component.volatility_scale().integrated_square(LEAK_YEARS) if scaled else LEAK_YEARS
        return float(np.sqrt(volatility**2 * years / LEAK_YEARS))
    if variance is not None:
        return float(np.sqrt(variance.integrated_mean(LEAK_YEARS, scaled) / LEAK_YEARS))
    return 1.0


@dataclass(frozen=True)
class Allowances:
    """The limits for one run of a model.

    Each method takes the names of the components that a statistic depends on, and answers for the
    least exact of them.
    """

    run: Run
    model: Model
    limits: Limits

    @property
    def euler_rates(self) -> float:
        """The share of a volatility for the Euler scheme alone, which is 0 under the exact one."""
        return RATES if self.run.rate_scheme == "euler" else 0.0

    @cached_property
    def _shares(self) -> dict[str, float]:
        """The share by which each component's volatility may be off, with its quanto drift's.

        A component that is correlated with an approximately stepped exchange rate on its way home
        gets at least RATES, even if its own steps are exact.
        """
        model, shares = self.model, {}
        alone = {name: self._share(component) for name, component in model.components().items()}
        for name in alone:
            behind_approximate = any(
                alone[exchange] for exchange in quanto_correlations(model, name)
            )
            share = max(alone[name], RATES) if behind_approximate else alone[name]
            shares[name] = share + min(quanto_effect(model, name), MOST_QUANTO_EFFECT)
        return shares

    def _share(self, component: Component) -> float:
        """Return the share by which a component's own steps may put its volatility off."""
        stepping = component.stepping()
        if stepping is Stepping.EXACT:
            return 0.0
        if stepping is Stepping.BY_RATE_SCHEME:
            return self.euler_rates
        return VARIANCE_BASE + VARIANCE_PER_STEP * min(self.run.step, 1.0)

    def volatility(self, names: Iterable[str]) -> float:
        """Return the bias allowed in a volatility, as a share of it. It is 0 for exact steps."""
        return max(self._shares[name] for name in names)

    def option(self, names: Iterable[str], expiry: Array) -> Array:
        """Return the bias allowed in an option of each expiry, as a share of the ATM price.

        An expiry that is few steps away shows the steps most.
        """
        return self.volatility(names) * (1 + self.run.step / expiry)

    def drift(self, names: Iterable[str]) -> float:
        """Return the drift a year that is allowed in a martingale."""
        components = self.model.components()
        may_leak = any(
            self._shares[name] and components[name].stepping() is not Stepping.EXACT_MARTINGALES
            for name in names
        )
        return allowed_drift(self.limits) if may_leak else 0.0

    def correlation(self, names: Iterable[str]) -> float:
        """Return the bias allowed in a correlation, apart from that of the two volatilities."""
        return CORRELATION if self.volatility(names) else 0.0

    def certain(self, names: Iterable[str]) -> bool:
        """Tell whether these components leave nothing to chance before the run ends."""
        components = self.model.components()
        return all(components[name].is_certain(self.run.years) for name in names)

    def statements(self) -> list[str]:
        """Return the limits that apply to this set, in words."""
        by_share: dict[float, list[str]] = {}
        for name, share in self._shares.items():
            by_share.setdefault(round(share, 12), []).append(name)
        lines = [self._statement(share, names) for share, names in by_share.items() if share]
        kinds: dict[str, Mapping[str, Component]] = {
            "a Heston index": self.model.indices(),
            "rates with a smile": self.model.rates(),
        }
        with_variance = " or ".join(
            kind
            for kind, components in kinds.items()
            if any(component.has_random_variance() for component in components.values())
        )
        if with_variance:
            lines.append(
                f"Covariances with {with_variance}, and the drift that a change of measure gives, "
                "depend on the mean of √v, where v is the stochastic variance. Their allowance is "
                f"the effect of averaging v over a step, and {ROOT:.0%} more."
            )
        if self.euler_rates and self._shares["nominal"]:
            lines.append(
                "The log deflator's variance under Euler rates may also be off by twice the step's "
                "share of the time spanned, which is the error of the left-point rule. "
                f"The real rates' drift may be off by {2 * RATES:.0%}."
            )
        return lines

    def _statement(self, share: float, names: list[str]) -> str:
        """Return the limits of the components that have one share, in words."""
        return (
            f"The time steps are approximate for {', '.join(names)}. The scheme may leak "
            f"{100 * self.limits.leak_limit:g}% of a {LEAK_YEARS}-year value, and the set may "
            f"drift by {1e4 * self.drift(names):.3g} bp a year. Other discretisation biases may "
            f"be at most {share:.1%} of a volatility; {2 * share:.1%} of a variance, of the mean "
            f"stochastic variance, and of a log price's convexity term; {CORRELATION:g} plus "
            f"{2 * share:.1%} of a correlation; and on an option {share:.1%} of the price at the "
            "money, times 1 + 1/n if it expires after n steps."
        )
