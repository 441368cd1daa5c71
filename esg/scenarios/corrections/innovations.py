"""Moment matching of what each period adds to a Gaussian state.

Y is the state, Δ the time between output dates, and A the matrix of its transition over that time.
The state follows Y(t + Δ) = A Y(t) + ε. The innovations ε get a sample mean of 0, their true
covariance, and no sample correlation with Y(t). The state is then built from them again, so it
still follows its equation from each date to the next.

That would give the state its true moments at every date, were ε uncorrelated with the new Y(t)
and not with the old. So a round leaves an error, which is smaller than the one that it found by
a factor of about √n for n draws, where a draw is one scenario or one antithetic pair.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from esg.numerics.arrays import Array
from esg.scenarios.corrections.base import Factors
from esg.scenarios.corrections.recolouring import (
    inverse,
    moment_terms,
    product,
    recolouring,
    sample_moments,
)
from esg.scenarios.paths import Paths


@dataclass(frozen=True)
class InnovationMatching:
    """One round of matching the innovations of a state.

    A state is [row, date, scenario], has a true mean of 0, and starts at 0.
    """

    name: str  # what its factors' names start with
    transition: Array  # A
    innovation_covariance: Array  # [period, row, row]
    state_covariance: Array  # [date, row, row]

    def terms(self, state: Array) -> Iterator[tuple[str, Array]]:
        """Yield the arrays whose means `fit` needs."""
        return moment_terms(self.name, self._with_innovations(state))

    def fit(self, means: Mapping[str, Array]) -> Factors:
        """Return the mean of (Y, ε) in each period, and the matrix that gives the new ε from it."""
        size = len(self.transition)
        mean, sample = sample_moments(self.name, means)
        wanted = np.zeros((mean.shape[1], 2 * size, 2 * size))
        wanted[:, :size, :size] = self.state_covariance[:-1]
        wanted[:, size:, size:] = self.innovation_covariance
        matrix = recolouring(sample, wanted)[size:]
        return {f"{self.name}.mean": mean, f"{self.name}.matrix": matrix}

    def apply(self, state: Array, factors: Factors, paths: Paths) -> Array:
        """Return the state that the matched innovations give, for the scenarios of `paths`."""
        centred = self._with_innovations(state) - paths.per_scenario(factors[f"{self.name}.mean"])
        innovations = product(paths.per_scenario(factors[f"{self.name}.matrix"]), centred)
        matched = np.zeros_like(state)
        for date in range(innovations.shape[1]):
            matched[:, date + 1] = product(self.transition, matched[:, date]) + innovations[:, date]
        return matched

    def undo(self, matched: Array, factors: Factors, paths: Paths) -> Array:
        """Return the state that `apply` was given, solving for it one date after another."""
        size = len(self.transition)
        mean = paths.per_scenario(factors[f"{self.name}.mean"])
        matrix = factors[f"{self.name}.matrix"]
        on_state = paths.per_scenario(matrix[:, :size])
        unmixing = paths.per_scenario(inverse(matrix[:, size:]))
        innovations = self._with_innovations(matched)[size:]
        state = np.zeros_like(matched)
        for date in range(innovations.shape[1]):
            removed = product(on_state[:, :, date], state[:, date] - mean[:size, date])
            innovation = product(unmixing[:, :, date], innovations[:, date] - removed)
            expected = product(self.transition, state[:, date])
            state[:, date + 1] = expected + innovation + mean[size:, date]
        return state

    def _with_innovations(self, state: Array) -> Array:
        """Return (Y, ε): the state at each period's start, stacked on that period's innovation."""
        start = state[:, :-1]
        return np.concatenate([start, state[:, 1:] - product(self.transition, start)])
