"""Splits draws into two halves of equal size whose features add up to nearly the same.

A greedy pass makes a first split, and simulated annealing then swaps draws between the sides. The
constants trade time against balance. No value of them can bias a set, since a fair coin picks the
side that is kept.

A draw is a scenario or an antithetic pair, and its features are the numbers on which the halves
should agree. The two halves are the sides, left with the sign +1 and right with −1. The aim is a
short gap, which is the sum of the features times their signs.
"""

import math

import numpy as np

from esg.numerics.arrays import Flags, Integers
from esg.numerics.compiler import inline, kernel
from esg.simulation.balancing.features import Singles

SEARCHED = 4200  # up to this many draws, a search improves the greedy split
WORK = 300_000_000  # draws times turns of the last search; an earlier one matters less
HOT, COLD = 0.3, 0.03  # of the median squared length of a draw
_GOLDEN = (math.sqrt(5) - 1) / 2


def halve(features: Singles, last: bool) -> Flags:
    """Flag the draws that go left, from their features [draw, feature].

    The `last` halving makes the set itself, and gets four times the search. Nothing tells the sides
    apart, so a fair coin must choose one.
    """
    centred = features - features.mean(axis=0)
    norms = np.einsum("ij,ij->i", centred, centred)
    size = len(features)
    signs, gap = np.empty(size, np.float32), np.zeros(features.shape[1], np.float32)
    _greedy(signs, gap, centred, np.argsort(-norms, kind="stable"))
    if 2 < size <= SEARCHED and norms.any():
        turns = min(WORK // size, 300 * size) // (1 if last else 4)
        gram = centred @ centred.T
        work = np.array([signs, gram @ signs, np.diag(gram), signs, signs])
        _anneal(signs, gram, work, float(np.median(norms)), turns)
    return signs > 0


@kernel
def _greedy(signs: Singles, gap: Singles, features: Singles, order: Integers) -> None:
    """Fill `signs` with ±1 for the two sides, and `gap` with the difference of their sums.

    Neighbours in `order` are paired, and each pair is turned against the gap so far.
    """
    for k in range(0, len(order), 2):
        first, second, along = features[order[k]], features[order[k + 1]], np.float32(0)
        for d in range(gap.size):
            along += (first[d] - second[d]) * gap[d]
        sign = np.float32(-1.0 if along > 0 else 1.0)
        signs[order[k]], signs[order[k + 1]] = sign, -sign
        for d in range(gap.size):
            gap[d] += sign * (first[d] - second[d])


@kernel
def _anneal(best: Singles, gram: Singles, work: Singles, scale: float, turns: int) -> None:
    """Lower sᵀ K s for the signs s and the Gram matrix K, and leave the best signs in `best`.

    Each draw in turn is offered its best swap with one on the other side. The first rows of `work`
    hold s, K s and the diagonal of K, and the other two are scratch. sᵀ K s is the squared length
    of the gap. A swap that adds 4c to it is taken with the chance exp(−c/heat), and the heat falls
    geometrically from `HOT` to `COLD` times `scale`.
    """
    signs, gradient, diagonal, cost, totals = work[0], work[1], work[2], work[3], work[4]
    size, two, lowest, now = signs.size, np.float32(2), 0.0, 0.0
    for k in range(size):
        cost[k] = diagonal[k] - signs[k] * gradient[k]  # a quarter of what turning that sign adds
    for turn in range(turns):
        i = turn % size
        row, side = gram[i], signs[i]
        for j in range(size):
            totals[j] = cost[j] - two * row[j] if signs[j] != side else np.float32(3e38)
        j = _argmin(totals.view(np.int32))
        change, heat = cost[i] + totals[j], scale * HOT * (COLD / HOT) ** (turn / turns)
        chance = 1 - (turn * _GOLDEN) % 1  # evenly spread over (0, 1], which is random enough
        if change < -heat * math.log(chance):
            other, twice = gram[j], two * side
            signs[i], signs[j] = -side, side
            for k in range(size):
                gradient[k] += twice * (other[k] - row[k])
                cost[k] = diagonal[k] - signs[k] * gradient[k]
            now += change
            if now < lowest:
                lowest = now
                for k in range(size):
                    best[k] = signs[k]


@inline
def _argmin(bits: np.ndarray) -> int:
    """Return the position of the least of some floats, which are given by their bits.

    They are mapped to integers that rise with them, since a minimum of integers vectorises.
    """
    least = np.int64(2**62)
    for j in range(bits.size):
        key = np.int64(bits[j] ^ ((bits[j] >> 31) & 0x7FFFFFFF))
        # The position rides in the low 20 bits, so one minimum finds both.
        least = min(least, (key << 20) | j)
    return int(least & 0xFFFFF)
