"""Whether a file has antithetic pairs, or starts with a central scenario.

Both change the standard errors, and no layout records them. They are inferred from the first block,
from how its scenarios move and never from the means that are then tested. The thresholds are
judgements, and the user can overrule either finding.

A central scenario is one without random shocks, which some generators write first. A block is a
range of the file's scenarios at all dates.
"""

from collections.abc import Iterator

import numpy as np

from esg.formats.outside import Block, OutsideScenarios
from esg.numerics.arrays import Array

_KINDS_IN_LOGS = ("deflator", "cash", "total_return", "cpi", "fx", "zcb", "real_zcb")
_MOST_SERIES = 40  # that are looked at, picked evenly
_STILL = 1e-7  # a standard deviation of a period's moves below this is the rounding of the file
_MIRRORED = -0.25  # a correlation; Heston's pairs are far from −1, since their variances differ
_STANDARD_ERRORS = 6  # by which it must be below 0, so that chance passes it in no series
_SMOOTH = 0.05  # of the other scenarios' mean roughness


def _shocks(file: OutsideScenarios, block: Block) -> Iterator[Array]:
    """Yield the moves [period, scenario] of each random series, in standard deviations."""
    kinds = {name: variable.kind for name, variable in file.variables.items()}
    names = [name for name, kind in kinds.items() if kind in (*_KINDS_IN_LOGS, "short_rate")]
    for name in names[:: len(names) // _MOST_SERIES + 1]:
        values = block.values[name]
        if kinds[name] in _KINDS_IN_LOGS:
            values = np.log(values)
        moves = np.diff(values, axis=0)
        moves -= moves.mean(axis=1, keepdims=True)
        deviation = moves.std(axis=1)
        random = deviation > _STILL
        if np.isfinite(moves).all() and random.any():
            yield moves[random] / deviation[random, None]


@np.errstate(all="ignore")  # a file may hold prices that have no logarithm
def has_antithetic_pairs(file: OutsideScenarios, block: Block, skip: int) -> bool:
    """Tell whether, after the first `skip` scenarios, neighbours move against each other.

    One series is enough, if the mean product of the two neighbours' standardised moves is below
    _MIRRORED, and significantly below 0.
    """
    pairs = (len(block.scenarios) - skip) // 2
    if pairs <= 2:
        return False
    for shocks in _shocks(file, block):
        first, second = shocks[:, skip::2][:, :pairs], shocks[:, skip + 1 :: 2][:, :pairs]
        products = (first * second).mean(axis=0)
        # Taking out the mean of a few scenarios leaves them a negative correlation of its own.
        correlation = products.mean() + 1 / (len(block.scenarios) - 1)
        is_significant = -correlation * np.sqrt(pairs) > _STANDARD_ERRORS * products.std(ddof=1)
        if correlation < _MIRRORED and is_significant:
            return True
    return False


@np.errstate(all="ignore")
def has_central_scenario(file: OutsideScenarios, block: Block) -> bool:
    """Tell whether the first scenario stands before the pairs, or is by far the smoothest.

    A scenario's roughness is the mean square change in its standardised moves from one period to
    the next. The first must have less than _SMOOTH of the others' mean, and less than a quarter of
    their least.
    """
    if has_antithetic_pairs(file, block, skip=1):
        return True
    roughness = [
        (np.diff(shocks, axis=0) ** 2).mean(axis=0)
        for shocks in _shocks(file, block)
        if len(shocks) > 2
    ]
    if not roughness or len(block.scenarios) < 4:
        return False
    first, *others = np.mean(roughness, axis=0).tolist()
    return bool(first < _SMOOTH * np.mean(others) and first < min(others) / 4)
