"""Solves for the real-world mean reversion that gives zero rates the deviations of their views.

A deviation is the standard deviation of an annually compounded zero rate at some time. The pull K
is the matrix by which the real world's mean reversion exceeds the one that prices bonds. It is
constant from one time with a deviation to the next, and the last one holds for ever.

For one deviation at a time, all factors revert faster by the same speed, and K is that speed times
the identity. For two, the shorter rate also gets a pull of its own. The mean reversion may be
weakened too, but not to below 0, since rates would then explode.
"""

import math
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from esg.errors import InputError
from esg.models.rates.base import GaussianRates
from esg.models.views import RateTarget
from esg.numerics.arrays import Array
from esg.simulation.real_world.reversion import Reversion

# A pull beyond this, a year, would undo half of a shock within a month. It is a judgement.
MOST_SPEED = 10.0
# The shorter rate's own speeds at which a solution is looked for, on either side of 0.
_OWN_SPEEDS = np.geomspace(0.02, MOST_SPEED, 12).tolist()
_PRECISION = 1e-10  # of a speed
_ROUNDING = 1e-6  # of a deviation, as a share; a pilot's paths have seven digits

# Returns the standard deviation of 1 + a target's rate, over its mean.
RelativeDeviation = Callable[[Reversion, RateTarget], float]


def lognormal_deviation(reversion: Reversion, target: RateTarget) -> float:
    """Return the `RelativeDeviation` of Gaussian rates, in which 1 + a zero rate is log-normal."""
    loads = reversion.rates.zero_rate_loadings(np.array([target.term]))[0]
    variance = float(loads @ reversion.covariance(np.array([target.time]))[0] @ loads)
    return math.sqrt(math.expm1(min(variance, 100.0)))  # the cap only keeps it finite


def solve_reversion(
    rates: GaussianRates, targets: Sequence[RateTarget], relative_deviation: RelativeDeviation
) -> Reversion | None:
    """Return the mean reversion that meets the targets' deviations, or None if they have none."""
    stated = [target for target in targets if target.deviation is not None]
    starts: list[float] = [0.0]
    pulls: list[Array] = []

    def deviation(pull: Array, target: RateTarget) -> float:
        reversion = Reversion(rates, starts, [*pulls, pull])
        return (1 + target.rate) * relative_deviation(reversion, target)

    for time, group in groupby(stated, key=lambda target: target.time):
        search = _Search(rates, deviation, is_first=not pulls)
        pulls.append(search.pull_for(sorted(group, key=lambda target: target.term)))
        starts.append(time)
    return Reversion(rates, starts[:-1], pulls) if pulls else None


class _Search:
    """The search for the pull in one span. `deviation` gives what a pull does to a target."""

    def __init__(
        self, rates: GaussianRates, deviation: Callable[[Array, RateTarget], float], is_first: bool
    ) -> None:
        self.rates = rates
        self.deviation = deviation
        self.given = [] if is_first else ["the earlier deviations"]
        self.identity = np.eye(len(rates.factors()))

    def pull_for(self, targets: Sequence[RateTarget]) -> Array:
        """Return the pull that meets the deviations at the span's end, given by rising term."""
        *shorter, longest = targets
        no_pull = 0 * self.identity
        pull = self._completed(no_pull, longest)
        if pull is None:
            speeds = self._speeds(no_pull)
            reach = [self.deviation(speed * self.identity, longest) for speed in speeds]
            raise self._refusal(longest, reach, self.given)
        return self._pull_for_two(shorter[0], longest) if shorter else pull

    def _speeds(self, own_pull: Array) -> tuple[float, float]:
        """Return the least and the greatest speed that all factors may get beside this pull."""
        least = float(np.linalg.eigvals(self.rates.drift() - own_pull).real.max())
        return least, max(least, 0.0) + MOST_SPEED

    def _completed(self, own_pull: Array, target: RateTarget) -> Array | None:
        """Return a pull plus the common speed that then meets the target, or None if none does."""
        from scipy.optimize import brentq  # slow to import

        def miss(speed: float) -> float:
            return self._miss(own_pull + speed * self.identity, target)

        slowest, fastest = self._speeds(own_pull)
        if miss(slowest) < 0 or miss(fastest) > 0:
            return None
        return own_pull + brentq(miss, slowest, fastest, xtol=_PRECISION) * self.identity

    def _miss(self, pull: Array, target: RateTarget) -> float:
        """Return the log of a pull's deviation over the target's, which is 0 within rounding."""
        assert target.deviation
        miss = math.log(self.deviation(pull, target) / target.deviation)
        return miss if abs(miss) > _ROUNDING else 0.0

    def _pull_for_two(self, short: RateTarget, long: RateTarget) -> Array:
        """Return the pull that meets both, with the least pull of the short rate's own."""
        from scipy.optimize import brentq  # slow to import

        loads = self.rates.zero_rate_loadings(np.array([short.term, long.term]))
        # This pulls the short rate at a speed of 1, and leaves the drift of the long one alone.
        on_short = np.outer(np.linalg.pinv(loads)[:, 0], loads[0])
        reach: list[float] = []

        def miss(own_speed: float) -> float:
            pull = self._completed(own_speed * on_short, long)
            if pull is None:
                return math.nan
            reach.append(self.deviation(pull, short))
            return self._miss(pull, short)

        last = dict.fromkeys((1, -1), (0.0, miss(0.0)))  # the speed and the miss on each side
        for size in _OWN_SPEEDS:
            for side, (inner, inner_miss) in last.items():
                outer, outer_miss = last[side] = side * size, miss(side * size)
                if inner_miss * outer_miss <= 0:
                    own_speed = brentq(miss, inner, outer, xtol=_PRECISION)
                    pull = self._completed(own_speed * on_short, long)
                    assert pull is not None
                    return pull
        raise self._refusal(short, reach, [*self.given, f"that of the {long.term:g}-year rate"])

    def _refusal(self, target: RateTarget, reach: list[float], given: list[str]) -> InputError:
        """Return the error for a deviation that lies outside those within `reach`."""
        beside = f", beside {' and '.join(given)}" if given else ""
        low, high = _rounded(min(reach), math.ceil), _rounded(max(reach), math.floor)
        return InputError(
            f"the volatilities cannot give the {target.term:g}-year rate a deviation of "
            f"{target.deviation:g} in year {target.time:g}{beside}; they can give from {low:.3g} "
            f"to {high:.3g}, so choose one in that range, or change the volatilities"
        )


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """Return a positive value with three digits, rounded up or down."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return direction(value / unit) * unit
