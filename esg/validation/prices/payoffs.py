"""The running moments of options' payoffs, from which their simulated prices follow."""

from itertools import islice

import numpy as np

from esg.calibration.targets.contracts import Contracts, Scenarios
from esg.numerics.arrays import Array
from esg.scenarios.description import Grid
from esg.statistics.running_moments import RunningMoments

_AT_ONCE = 32  # contracts whose payoffs are held together; a file may have thousands


def payoff_moments(
    contracts: Contracts, paths: Scenarios, grid: Grid, weights: Array | None = None
) -> RunningMoments:
    """Return the moments of each contract's deflated payoff over one block, a row for each.

    With `weights`, a last row holds the weighted sum of the payoffs. Its standard error then
    allows for the correlation between the contracts.
    """
    payoffs = contracts.payoffs(paths)
    parts = []
    weighted_sum = np.zeros(1)
    for start in range(0, len(contracts), _AT_ONCE):
        rows = np.array(list(islice(payoffs, _AT_ONCE)))
        parts.append(RunningMoments.of(rows, grid))
        if weights is not None:
            batch_weights = weights[start : start + _AT_ONCE]
            weighted_sum = weighted_sum + np.einsum("i,ij->j", batch_weights, rows)
    if weights is not None:
        parts.append(RunningMoments.of(weighted_sum, grid))
    return RunningMoments.stacked(parts)
