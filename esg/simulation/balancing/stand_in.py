"""Present values that a set is to be balanced on, beside the general features.

A run's `balance_on` names a book, as a cheap stand-in for the user's own liability model. Valuing a
book is the work of a higher layer, which hands a `StandIn` to the simulation. It is asked only when
paths are chosen, so a set whose paths are known needs no book.

A draw is a scenario or an antithetic pair, and the pilot is a sample from outside the pool.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.workers import Workers
from esg.simulation.balancing.features import Singles, principal

MOST_COMPONENTS = 200
# The variance that a lone value of weight 1 gets, as a share of that of all the general features.
# It is a judgement: more would cost other payoffs some of their gain.
SHARE = 0.02
WHITENING = 0.25  # each component is divided by its variance to this power
_CONSTANT = 1e-7  # a value that deviates by less than this share of its mean has only rounding


class Values(Protocol):
    """Some present values along any paths of the pool. It travels to a cluster's workers."""

    @property
    def weights(self) -> Array:
        """How much an error in each series matters, from 0 to 1."""

    def __call__(self, paths: Paths) -> Array:
        """Return the values [series, scenario] on a block of the pool."""


class StandIn(Protocol):
    """A book that is not read until it is needed."""

    def inputs(self) -> Mapping[str, str]:
        """Return the SHA-256 of each of its files, by name."""

    def values(self, workers: Workers) -> Values:
        """Return its present values, ready for any block."""


@dataclass(frozen=True)
class ValueFeatures:
    """The map from present values to features, which are their scaled principal components."""

    mean: Array
    components: Array  # [feature, series]

    @classmethod
    def fitted(
        cls, values: Array, weights: Array, per_draw: int, general_variance: float
    ) -> "ValueFeatures":
        """Find the components from a pilot's values [series, scenario]."""
        mean, spread = values.mean(axis=1, keepdims=True), values.std(axis=1)
        # Against the spread of single scenarios, so that what antithetic pairs cancel counts as 0.
        varies = spread > _CONSTANT * np.abs(mean[:, 0])
        scale = np.divide(weights, spread, out=np.zeros(len(spread)), where=varies)
        centred = _by_draw(values - mean, per_draw) * scale[:, None]
        variances, vectors = principal(centred.astype(np.float32), MOST_COMPONENTS)
        size = np.sqrt(SHARE * (general_variance or 1.0))
        return cls(mean, size * vectors * variances[:, None] ** -WHITENING * scale)

    def of(self, values: Array, per_draw: int) -> Singles:
        """Return the features [draw, feature] of values [series, scenario]."""
        return (self.components @ _by_draw(values - self.mean, per_draw)).T.astype(np.float32)


def _by_draw(values: Array, per_draw: int) -> Array:
    return values.reshape(len(values), -1, per_draw).mean(axis=2)
