"""Whether a file has antithetic twins, or starts with a central scenario."""

from collections.abc import Iterator

import numpy as np

from esg.formats.reading import Block, OutsideScenarios
from esg.numerics.arrays import Array

_LOGS = ("deflator", "cash", "total_return", "cpi", "fx", "zcb", "real_zcb")
_MOST = 40  # series
_MIRRORED = -0.25  # Heston's twins are far from −1, since their variances differ
_ERRORS = 6
_STILL = 0.05  # of the others' variance


def _shocks(found: OutsideScenarios, block: Block) -> Iterator[Array]:
    """[period, scenario] of each random series, in standard deviations."""
    names = [name for name, one in found.variables.items() if one.kind in (*_LOGS, "short_rate")]
    for name in names[:: len(names) // _MOST + 1]:
        values = block.values[name]
        if found.variables[name].kind in _LOGS:
            values = np.log(values)
        moves = np.diff(values, axis=0)
        moves -= moves.mean(axis=1, keepdims=True)
        size = moves.std(axis=1)
        if np.isfinite(moves).all() and (size > 1e-7).any():
            yield moves[size > 1e-7] / size[size > 1e-7, None]


def has_twins(found: OutsideScenarios, block: Block, skip: int) -> bool:
    """Neighbours after the first `skip`, that move against each other."""
    pairs = (len(block.scenarios) - skip) // 2
    for shocks in _shocks(found, block) if pairs > 2 else ():
        first, second = (shocks[:, skip + i :: 2][:, :pairs] for i in (0, 1))
        products = (first * second).mean(axis=0)
        # Taking out the mean of a few scenarios leaves them a negative correlation of its own.
        mean = products.mean() + 1 / (len(block.scenarios) - 1)
        if mean < _MIRRORED and -mean * np.sqrt(pairs) > _ERRORS * products.std(ddof=1):
            return True
    return False


def has_central(found: OutsideScenarios, block: Block) -> bool:
    """A first scenario that is far smoother than any other."""
    if has_twins(found, block, 1):
        return True
    bends = [(np.diff(x, axis=0) ** 2).mean(axis=0) for x in _shocks(found, block) if len(x) > 2]
    if not bends or len(block.scenarios) < 4:
        return False
    first, *others = np.mean(bends, axis=0).tolist()
    return bool(first < _STILL * np.mean(others) and first < min(others) / 4)
