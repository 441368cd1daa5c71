"""Picks a balanced subset of any size from an imported set.

The set is halved again and again into two parts that agree in their features, as a generated pool
is (`esg.simulation.balancing`), and a fair coin says which half is which. To pick n of m draws: if
n is less than m/2, pick them from the first half. If not, take all of that half, and pick the
others from the second. Each draw thus has the chance n/m, so the subset is unbiased for any payoff.

A draw is a scenario, or an antithetic pair. Its features are a few hundred numbers that sum up its
paths. They take much memory, so a large set is first thinned a piece at a time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from typing_extensions import override

from esg.numerics.arrays import Array, Integers
from esg.scenarios.imported.paths import LenientPaths
from esg.scenarios.store.imported_set import ImportedSet
from esg.scenarios.variables import Variable
from esg.scenarios.workers import Workers
from esg.simulation.balancing.chooser import PILOT, VALUES
from esg.simulation.balancing.features import Features, Singles
from esg.simulation.balancing.halving import halve
from esg.simulation.balancing.series import MOST_DATES

PIECE = 16_384  # draws that are halved together, at most; their features take 50 MB


def pick(stored: ImportedSet, count: int, coins: np.random.Generator, workers: Workers) -> Integers:
    """Return the rising positions, from 0, of `count` balanced scenarios of a set.

    Antithetic pairs stay together if `count` is even.
    """
    in_pairs = stored.run.antithetic and count % 2 == 0
    per_draw = 2 if in_pairs else 1
    wanted, available = count // per_draw, stored.run.scenarios // per_draw
    # The first stage leaves what halving alone can then bring down to the wanted size.
    shortlisted = wanted
    while 2 * shortlisted <= min(available, PIECE):
        shortlisted *= 2

    # The order of a sum would otherwise depend on the threads, and the choice with it.
    with threadpool_limits(1), np.errstate(all="ignore"):
        pilot = _pilot(stored, in_pairs)
        features = Features.fitted(pilot, replace(workers, progress=None))
        del pilot

        def features_of(block: range) -> Singles:
            return features.of(_BalancingPaths.read(stored, block, in_pairs))

        blocks = workers.map(features_of, stored.blocks(), "Picking scenarios")
        draws, kept_features, start = [], [], 0
        # The share of each piece is rounded at random, such that the shares add up exactly.
        offset = int(coins.integers(available))
        for piece in _pieces(blocks, available):
            stop = start + len(piece)
            share = (offset + shortlisted * stop) // available
            share -= (offset + shortlisted * start) // available
            kept = _balanced(piece, share, coins)
            draws.append(start + kept)
            if shortlisted > wanted:
                kept_features.append(piece[kept])
            start = stop
        chosen = np.concatenate(draws)
        if shortlisted > wanted:
            chosen = chosen[_balanced(np.concatenate(kept_features), wanted, coins)]
    return (per_draw * np.sort(chosen)[:, None] + np.arange(per_draw)).ravel()


def _pieces(blocks: Iterator[Singles], draws: int) -> Iterator[Singles]:
    """Yield the features of all the draws, in nearly equal pieces of about PIECE or fewer."""
    size = math.ceil(draws / math.ceil(draws / PIECE))
    waiting: list[Singles] = []
    for block in blocks:
        waiting.append(block)
        while sum(map(len, waiting)) >= size:
            piece, rest = np.split(np.concatenate(waiting), [size])
            waiting = [rest]
            yield piece
    if sum(map(len, waiting)):
        yield np.concatenate(waiting)


def _balanced(features: Singles, count: int, coins: np.random.Generator) -> Integers:
    """Return the positions of `count` draws that agree with all of them in their features."""
    taken, left = [np.zeros(0, np.int64)], np.arange(len(features))
    while 0 < count < len(left):
        if len(left) % 2:  # a draw at random is settled alone, with its fair chance
            odd = int(coins.integers(len(left)))
            if coins.integers(len(left)) < count:
                taken.append(left[[odd]])
                count -= 1
            left = np.delete(left, odd)
            continue
        half = len(left) // 2
        is_first = halve(features[left], last=count >= half) ^ bool(coins.integers(2))
        if count >= half:
            taken.append(left[is_first])
            count -= half
            left = left[~is_first]
        else:
            left = left[is_first]
    return np.concatenate([*taken, left[:count]])


def _pilot(stored: ImportedSet, in_pairs: bool) -> "_BalancingPaths":
    """Return the first scenarios, from which the features are found. That cannot bias the coins."""
    blocks, scenarios = [], 0
    for block in stored.blocks():
        blocks.append(_BalancingPaths.read(stored, block, in_pairs))
        scenarios += len(block)
        values = scenarios * len(stored.state_columns) * len(blocks[0].run.times)
        if scenarios >= PILOT * blocks[0].run.scenarios_per_draw or values >= 2 * VALUES:
            break
    joined = {
        name: np.hstack([paths.values[name] for paths in blocks]) for name in blocks[0].values
    }
    return replace(blocks[0], block=range(scenarios), values=joined)


class _BalancingPaths(LenientPaths):
    """A block as the features read it. They need cash, which not every set holds."""

    @classmethod
    def read(cls, stored: ImportedSet, block: range, in_pairs: bool) -> "_BalancingPaths":
        """Return a part at no more than MOST_DATES dates, whole years apart in a long set."""
        run = stored.run
        if run.years >= 10:
            wanted = np.arange(0, run.years + 1e-9, math.ceil(run.years / MOST_DATES))
        else:
            wanted = np.linspace(0, run.years, MOST_DATES + 1)
        paths = cls.of(stored.stored(block)).on(np.unique([run.nearest_date(t) for t in wanted]))
        return replace(paths, run=paths.run.model_copy(update={"antithetic": in_pairs}))

    @override
    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """Return 1 over the deflator, or else the cash account, or else a rolled one-year rate."""
        if not (currency or self.run.real_world):
            return 1 / self.deflator(at)
        if self.inventory.holds(Variable("cash", economy=currency or "")):
            return super().cash(at, currency)
        rates = f"{currency}.nominal" if currency else "nominal"
        growth = self.bond(1.0, rates=rates)[:-1] ** -np.diff(self.run.times)[:, None]
        return np.vstack([np.ones(len(self)), growth.cumprod(axis=0)])[self._dates(at)]
