"""The old home of `SquareRootProcess.mean_root`."""  # SHIM

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array


def mean_root(index: Heston, times: Array, step: float = 0.0) -> Array:  # SHIM
    """Return E √v at each time."""
    return index.variance_process().mean_root(times, step)
