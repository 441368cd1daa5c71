"""Log-normal jumps, laid over any index: Andersen (2007), section 6.3. Exact at any step.

The number of jumps in a step is Poisson, and each adds a normal amount to ln M, where M is the
index's martingale. A drift compensates for them, so that M keeps its mean. `path` is
[row, step, path], with one row.
"""

import math

import numpy as np
from scipy import special
from typing_extensions import override

from esg.models.indices.jumps import Jumps
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.simulation.engine.stepper import Noise, Period, Stepper


def count_thresholds(expected: float) -> Array:
    """Return the levels that turn a standard normal into a Poisson count with this mean.

    The normal passes threshold n with the chance of a count above n. The last one is infinite.
    """
    counts = np.arange(math.ceil(expected + 12 * math.sqrt(expected) + 20))
    return np.append(-special.ndtri(special.pdtrc(counts, expected)), np.inf)


@kernel
def _steps(
    path: Array, shocks: Array, thresholds: Array, mean: float, deviation: float, drift: float
) -> None:
    """Add each step's jumps to the path.

    The first shock gives their count, as the number of `thresholds` that it passes, and the second
    their total size. `mean` and `deviation` are those of one log jump, and `drift` is a step's.
    """
    for k in in_turn(shocks.shape[1]):
        old, new, arrival, size = path[0, k], path[0, k + 1], shocks[0, k], shocks[1, k]
        for i in range(old.size):
            new[i] = old[i] + drift
        for i in range(old.size):
            if arrival[i] > thresholds[0]:
                count = 1
                while arrival[i] > thresholds[count]:
                    count += 1
                new[i] += count * mean + math.sqrt(count) * deviation * size[i]


class JumpStepper(Stepper):
    """Steps the jumps of an index.

    Its state is the compensated sum of the log jumps, which the engine adds to ln M.
    """

    extra_normals = 2

    def __init__(self, jumps: Jumps, period: Period) -> None:
        self.jumps, self.dt = jumps, period.dt
        self.thresholds = count_thresholds(jumps.intensity * self.dt)

    @override
    def start(self) -> list[float]:
        return [0.0]

    @override
    def shocks(self) -> tuple[Array, Array]:
        return np.zeros((0, 0)), np.zeros((0, 0))

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        drift = -self.jumps.compensator() * self.dt
        _steps(path, noise.shocks, self.thresholds, self.jumps.mean, self.jumps.volatility, drift)
