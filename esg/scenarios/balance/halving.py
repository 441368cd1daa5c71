"""Splits draws into two halves of equal size whose features add up to nearly the same."""

import math

import numpy as np

from esg.numerics.arrays import Flags, Integers
from esg.numerics.compiler import kernel
from esg.numerics.philox import Word, philox, uniform
from esg.scenarios.balance.features import Singles

SEARCHED = 4200  # up to this many draws, a search improves the greedy split
WORK = 300_000_000  # draws times turns of the last search; an earlier one matters less
HOT, COLD = 0.3, 0.03  # of the median squared length of a draw


def halve(features: Singles, last: bool) -> Flags:
    """Which draws go left. Nothing tells the sides apart, so a fair coin must choose one."""
    centred = features - features.mean(axis=0)
    norms = np.einsum("ij,ij->i", centred, centred)
    signs, size = _greedy(centred, np.argsort(-norms, kind="stable")), len(features)
    if 2 < size <= SEARCHED and norms.any():
        turns = min(WORK // size, 300 * size) // (1 if last else 4)
        _anneal(signs, centred @ centred.T, float(np.median(norms)), turns)
    return signs > 0


@kernel
def _greedy(features: Singles, order: Integers) -> Singles:
    """Neighbours in size are paired, and each pair is turned against the gap so far."""
    signs, gap = np.empty(len(order), np.float32), np.zeros(features.shape[1], np.float32)
    step = np.empty_like(gap)
    for k in range(0, len(order), 2):
        first, second = features[order[k]], features[order[k + 1]]
        for d in range(gap.size):
            step[d] = first[d] - second[d]
        sign = np.float32(-1.0 if np.dot(step, gap) > 0 else 1.0)
        signs[order[k]], signs[order[k + 1]] = sign, -sign
        for d in range(gap.size):
            gap[d] += sign * step[d]
    return signs


@kernel
def _anneal(signs: Singles, gram: Singles, scale: float, turns: int) -> None:
    """Lowers sᵀ K s: each draw in turn is offered its best swap with one on the other side."""
    size, two = signs.size, np.float32(2)
    pull, own = gram @ signs, np.diag(gram).copy()
    cost = (own - signs * pull).astype(np.float32)  # a quarter of what turning one sign adds
    best, lowest, now = signs.copy(), 0.0, 0.0
    totals = np.empty(size, np.float32)
    for turn in range(turns):
        i = turn % size
        row, side = gram[i], signs[i]
        for j in range(size):
            totals[j] = cost[j] - two * row[j] if signs[j] != side else np.float32(3e38)
        j = _argmin(totals)
        change, heat = cost[i] + totals[j], scale * HOT * (COLD / HOT) ** (turn / turns)
        chance = uniform(philox(Word(turn), Word(0), Word(0), Word(0))[0])
        if change < -heat * math.log(chance):
            other, twice = gram[j], two * side
            signs[i], signs[j] = -side, side
            for k in range(size):
                pull[k] += twice * (other[k] - row[k])
                cost[k] = own[k] - signs[k] * pull[k]
            now += change
            if now < lowest:
                lowest = now
                best[:] = signs
    signs[:] = best


@kernel
def _argmin(values: Singles) -> int:
    """On their bits, as integers that rise with them, since a minimum of those vectorises."""
    bits = values.view(np.int32)
    least = np.int64(2**62)
    for j in range(bits.size):
        key = np.int64(bits[j] ^ ((bits[j] >> 31) & 0x7FFFFFFF))
        least = min(least, (key << 20) | j)
    return int(least & 0xFFFFF)
