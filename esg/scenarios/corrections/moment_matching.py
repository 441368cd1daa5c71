"""Moment matching at each output date: Singor (2009), section 5.2.3.

- Gaussian rates get their true means and covariances; the nominal ones together with ∫r.
- A variance gets its true mean and variance, by a rising map that keeps it above its floor.
- A log-normal asset in the home currency gets the true mean and variance of its deflated log.

Matching each date on its own would scale every period's move by the sample's error at that date,
and part ∫r from the rates that it integrates. So each period's innovations are matched first, which
leaves the dates next to nothing to correct. Every other column follows the rates that it earns.

An innovation is what a period adds to a state beyond what its start predicts. A draw is the random
numbers of one scenario, or of an antithetic pair. A bill is a bond that matures at the next date.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from typing_extensions import override

from esg.errors import warn
from esg.models.model import Model
from esg.models.moments import rate_factor_moments, variance_has_quanto_drift
from esg.models.names import qualified
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import exponential, logarithm
from esg.scenarios.columns import rated_terms
from esg.scenarios.corrections import variance_map
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.corrections.innovations import InnovationMatching
from esg.scenarios.corrections.recolouring import (
    inverse,
    moment_terms,
    product,
    recolouring,
    sample_moments,
)
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import DEFLATOR, cash_column, column, credit_index_column, index_column
from esg.statistics.groups import draw_count

# On n draws, correlations between components lose about WEAKENING/n of themselves, as
# benchmarks/correction.py measures. Under FEW_DRAWS that is over 6%, and worth a warning.
WEAKENING = 3
FEW_DRAWS = 50
# Under each of these numbers of draws, the innovations are matched in one more round.
_DRAWS_FOR_ANOTHER_ROUND = (500, 50, 25)


class MomentMatching(Correction):
    """Gives a set the model's own moments at each output date.

    Each round of innovation matching is a stage, and the last stage matches the dates. A state is
    a Gaussian vector [row, date, scenario], less its true mean. It has the name of its rates or its
    asset. The nominal one holds the factors and the random part of ∫r.
    """

    integral_row = 0  # of the nominal state; the first row takes no noise from the others

    def __init__(self, run: Run, model: Model) -> None:
        super().__init__(run, model)
        times = run.times
        self.means: dict[str, Array] = {}  # of each state's rows, [row, date, 1]
        self.covariances: dict[str, Array] = {}  # [date, row, row]
        self.unmatched: list[str] = []  # in words, for a warning
        self.rounds: dict[str, list[InnovationMatching]] = {}
        for name, rates in model.rates().items():
            moments = rate_factor_moments(model, name, times)
            if moments is None:
                self.unmatched.append(f"the {name} rates")
            elif (gaussian := rates.as_gaussian()) and gaussian.factors():
                factor_means, _ = moments
                self._add_rates(name, gaussian, factor_means.T)
        for name, asset in model.assets.items():
            variance = asset.lognormal_variance(times)
            if variance is not None and not model.currency_of(name):
                covariance = variance[:, None, None]
                self._add_state(
                    name,
                    mean=-variance[None] / 2,
                    covariance=covariance,
                    transition=np.eye(1),
                    innovation_covariance=np.diff(covariance, axis=0),
                )
        # By column, each variance's floor, and the true mean and variance of its excess over that.
        self.floors: dict[str, float] = {}
        self.variances: dict[str, tuple[Array, Array]] = {}
        for name, index in model.indices().items():
            if variance_has_quanto_drift(model, name):
                self.unmatched.append(f"the variance of {name}")
                continue
            for factor, (mean, variance) in index.factor_moments(times).items():
                floor = self.floors[column(name, factor)] = index.factor_floor(factor)
                self.variances[column(name, factor)] = mean[:, None] - floor, variance[:, None]
        self.shift = model.nominal.integrated_shift(times)[:, None]  # the known part of ∫r
        self.stages = self._round_count() + 1 if self.means else 1

    def _add_rates(self, name: str, rates: GaussianRates, mean: Array) -> None:
        """Add the state of some rates, whose factors have this true mean as [factor, date]."""
        count = len(rates.factors())
        rows = np.arange(count)
        if name == "nominal":  # the model has ∫r after the factors
            rows = np.insert(rows, self.integral_row, count)
            mean = np.insert(mean, self.integral_row, 0.0, axis=0)
        stacks = *rates.transitions(self.run.times), rates.innovation_covariances(self.run.times)
        transitions, covariances, added = (stack[:, rows][:, :, rows] for stack in stacks)
        # All periods are as long as the first, and so have its transition.
        self._add_state(name, mean, covariances, transitions[1], added)

    def _add_state(
        self,
        name: str,
        mean: Array,
        covariance: Array,
        transition: Array,
        innovation_covariance: Array,
    ) -> None:
        """Add a state, from its true moments by date, and how each period moves it."""
        self.means[name] = mean[:, :, None]
        self.covariances[name] = covariance
        self.rounds[name] = [
            InnovationMatching(
                f"{name}.innovations.{number}", transition, innovation_covariance, covariance
            )
            for number in range(self._round_count())
        ]

    def _round_count(self) -> int:
        """Return the rounds that keep one-period deviations within about 2% at monthly outputs.

        The counts are part of the format, as a stored set has factors for each round.
        """
        draws = draw_count(self.run)
        return 1 + sum(draws < fewest for fewest in _DRAWS_FOR_ANOTHER_ROUND)

    @override
    def terms(self, paths: Paths, stage: int, earlier: Factors) -> Iterator[tuple[str, Array]]:
        if stage < self.stages - 1:
            for name, rounds in self.rounds.items():
                yield from rounds[stage].terms(self._after_rounds(paths, name, earlier, stage))
            return
        for name in self.means:
            yield from moment_terms(name, self._after_rounds(paths, name, earlier))
        for name in self.variances:
            variance = paths.values[name] - self.floors[name]
            square = variance * variance
            yield name, np.array([variance, square, square * variance, square * square])

    @override
    def fit(self, means: Mapping[str, Array], stage: int) -> Factors:
        factors: Factors = {}
        if stage < self.stages - 1:
            for rounds in self.rounds.values():
                factors |= rounds[stage].fit(means)
            return factors
        self._warn_of_limits()
        for name, wanted in self.covariances.items():
            factors[f"{name}.mean"], sample = sample_moments(name, means)
            factors[f"{name}.matrix"] = recolouring(sample, wanted)
        for name, (mean, variance) in self.variances.items():
            factors[name] = variance_map.quadratic_map(name, means[name], mean, variance)
        return factors

    def _warn_of_limits(self) -> None:
        """Warn of what is left unmatched, and of correlations that a small set weakens."""
        for name in self.unmatched:
            warn(
                f"moment_matching leaves {name} unmatched, since those moments have no closed "
                "form in this model"
            )
        draws = draw_count(self.run)
        if any(self.rounds.values()) and self.model.pairs and draws < FEW_DRAWS:
            warn(
                f"moment_matching on {self.run.scenarios} scenarios weakens the correlations "
                f"between components by about {WEAKENING / draws:.0%}; use more scenarios"
            )

    @override
    def apply(self, paths: Paths, factors: Factors) -> Paths:
        states: dict[str, Array] = {}
        for name in self.means:
            sample_mean = paths.per_scenario(factors[f"{name}.mean"])
            centred = self._after_rounds(paths, name, factors) - sample_mean
            states[name] = product(paths.per_scenario(factors[f"{name}.matrix"]), centred)
        return self._rebuilt(paths, states, self._variances(variance_map.mapped, paths, factors))

    @override
    def undo(self, paths: Paths, factors: Factors) -> Paths:
        states: dict[str, Array] = {}
        for name in self.means:
            matrix = paths.per_scenario(inverse(factors[f"{name}.matrix"]))
            rows = product(matrix, self._state(paths, name))
            rows += paths.per_scenario(factors[f"{name}.mean"])
            for matching in reversed(self.rounds[name]):
                rows = matching.undo(rows, factors, paths)
            states[name] = rows
        return self._rebuilt(paths, states, self._variances(variance_map.unmapped, paths, factors))

    def _variances(
        self, change: Callable[[Array, Array], Array], paths: Paths, factors: Factors
    ) -> dict[str, Array]:
        """Return each variance's column, with its excess over its floor put through `change`."""
        return {
            name: floor + change(paths.per_scenario(factors[name]), paths.values[name] - floor)
            for name, floor in self.floors.items()
        }

    def _state(self, paths: Paths, name: str) -> Array:
        """Return the state of some rates or an asset, as it stands in a block."""
        if name in self.model.assets:
            deflated = paths.deflator() * paths.total_return(name) / self.model.assets[name].spot
            rows = logarithm(deflated)[None]
        elif name == "nominal":
            integral = -logarithm(paths.deflator()) - self.shift
            rows = np.insert(paths.factors(), self.integral_row, integral, axis=0)
        else:
            rows = paths.factors(name)
        return rows - self.means[name]

    def _after_rounds(
        self, paths: Paths, name: str, factors: Factors, count: int | None = None
    ) -> Array:
        """Return a state after its first `count` rounds of innovation matching, or after all."""
        state = self._state(paths, name)
        for matching in self.rounds[name][:count]:
            state = matching.apply(state, factors, paths)
        return state

    def _rebuilt(
        self, paths: Paths, states: Mapping[str, Array], variances: Mapping[str, Array]
    ) -> Paths:
        """Return the block with these states and variances, and all that follows from them."""
        changed = dict(variances)
        changed[DEFLATOR] = paths.deflator().copy()
        factor_moves = {}  # by rates, [factor, date, scenario]
        for name, rates in self.model.rates().items():
            if name not in states:
                continue
            rows = states[name] + self.means[name]
            if name == "nominal":
                changed[DEFLATOR] = exponential(-rows[self.integral_row] - self.shift)
                rows = np.delete(rows, self.integral_row, axis=0)
            factor_moves[name] = rows - paths.factors(name)
            for factor, row in zip(rates.factors(), rows, strict=True):
                changed[column(name, factor)] = row
        # The new home cash account over the old one.
        home_cash = paths.deflator() / changed[DEFLATOR]
        for name, scale in self._scales(home_cash, factor_moves):
            changed[name] = paths.values[name] * scale
        for name, asset in self.model.assets.items():
            if name in states:
                deflated = asset.spot * exponential(states[name][0] + self.means[name][0])
                changed[index_column(name)] = deflated / changed[DEFLATOR]
        for name, values in changed.items():
            values[0] = paths.values[name][0]  # time 0 is exact already
        return replace(paths, values={**paths.values, **changed})

    def _scales(
        self, home_cash: Array, factor_moves: Mapping[str, Array]
    ) -> Iterator[tuple[str, Array | float]]:
        """Yield what each index and account is multiplied by, as home cash is by `home_cash`.

        An index keeps its return over the cash of its currency, and real or foreign cash keeps its
        return over its bills. A credit index keeps its return over the risk-free bond of its term.
        """
        model, period = self.model, float(self.run.times[1])
        cash = {name: self._rolled_bond(name, period, factor_moves) for name in model.rates()}
        cash["nominal"] = home_cash
        for name in model.indices():
            place = model.placement(name)
            paid = cash[place.pays] if place.pays else 1.0
            yield index_column(name), cash[place.rates] / paid
        for currency in model.economies:
            yield cash_column(currency), cash[qualified(currency, "nominal")]
        rolled = {
            term: self._rolled_bond("nominal", term, factor_moves) for term in self.run.credit_terms
        }
        for rating, term in rated_terms(self.run, model):
            yield credit_index_column(rating, term), rolled[term]

    def _rolled_bond(
        self, rates: str, term: float, factor_moves: Mapping[str, Array]
    ) -> Array | float:
        """Return the factor [date, scenario] by which moved rates change a rolled bond's value.

        The bond is bought with this term at every date, and sold one period later.
        """
        if rates not in factor_moves:
            return 1.0
        term_at_sale = max(term - float(self.run.times[1]), 0.0)
        _, durations = self.model.rates()[rates].bond_coefficients(0.0, [term, term_at_sale])
        # The moves lower the log of a bond's price by its durations times those moves.
        cheaper_to_buy, cheaper_to_sell = product(durations, factor_moves[rates])
        logs = np.zeros_like(cheaper_to_buy)
        logs[1:] = np.cumsum(cheaper_to_buy[:-1] - cheaper_to_sell[1:], axis=0)
        return exponential(logs)
