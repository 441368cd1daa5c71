"""What the real world changes in risk-neutral paths.

The engine takes only this from the package. It stands apart from the code that solves for it,
because that code runs the engine for a pilot simulation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from esg.models.credit.pace import PaceDrift
from esg.numerics.arrays import Array
from esg.simulation.real_world.reversion import PathMap, Reversion


@dataclass(frozen=True)
class Dispersion:
    """The real-world mean reversion of some rates, made ready for the output dates of a run."""

    reversion: Reversion
    path_map: PathMap
    neutral_means: Array  # of the factors, as [factor, date]


@dataclass(frozen=True)
class Drifts:
    """The changes at each output date. The default changes nothing.

    Attributes:
        until: The time, in years, up to which the views hold. After it, drifts are risk-neutral.
        rates: By the name of some rates, what is added to the means of their Gaussian part's
            factors X and then of ∫h·X, as [row, date]. h·X is what X adds to the short rate.
        indices: By underlying, what is added to its log at each date.
        at_home: The components whose view takes the place of their quanto drift.
        pace: The κ and θ with which the pace of the credit clock moves.
        dispersions: By their name, the rates that have a mean reversion of their own.
    """

    until: float = 0.0
    rates: Mapping[str, Array] = field(default_factory=dict)
    indices: Mapping[str, Array] = field(default_factory=dict)
    at_home: frozenset[str] = frozenset()
    pace: PaceDrift = ()
    dispersions: Mapping[str, Dispersion] = field(default_factory=dict)

    def added_to_rates(self, name: str, factors: Array, undo: bool = False) -> Array:
        """Return what is added to X and then to ∫h·X, so as to broadcast to [row, date, scenario].

        `factors` [factor, date, scenario] start with the risk-neutral X, or with `undo` the real
        world's.
        """
        added = self.rates[name][:, :, None]
        if name not in self.dispersions:
            return added
        dispersion = self.dispersions[name]
        means = dispersion.neutral_means[:, :, None]
        if undo:
            means = means + added[:-1]
        return added + dispersion.path_map.added(factors[: len(means)] - means, undo)
