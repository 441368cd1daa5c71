"""A mean reversion of the real world's own, and the map that gives it to risk-neutral paths.

Bonds are priced with dX = A X dt + g B dW for the rates' factors X. In the real world X is also
pulled towards its mean, so that its gap from that mean has the drift matrix A − K. The pull K is
constant in pieces. This is an essentially affine price of risk (Duffee, 2002): it changes no price,
and so admits no arbitrage.

The engine steps risk-neutral paths. From one output date to the next, their innovation is rescaled
to the real world's covariance, and added to what the real world keeps of the last gap. So at the
output dates the factors have exactly the real world's distribution, whatever the step. The integral
I = ∫h·X follows through its regression on the factors at both ends of the period, and keeps its own
small residual. So its covariance with the factors is exact, and its variance nearly so while K
times the period is under 1. Rescaling the residual would make that exact too, but a set does not
hold the I of real rates. As it is, the map can be undone from the factors alone, which lets a
validation recover the risk-neutral paths from a delivered set.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition

TIME_DECIMALS = 9  # times that agree to so many decimals of a year are the same


class _Periods(NamedTuple):
    """What one measure does to the factors' gap x from its mean, between output dates.

    With z the innovation scaled to a unit covariance, x becomes `move`·x + `root`·z, and I gains
    `durations`·x + `slopes`·z. Each is a matrix, or a stack of them as [period, row, factor].
    """

    move: Array
    root: Array
    durations: Array
    slopes: Array


@dataclass(frozen=True)
class PathMap:
    """The map between risk-neutral and real-world paths of some rates, at the output dates."""

    neutral: _Periods
    real_world: _Periods

    def added(self, gaps: Array, undo: bool = False) -> Array:
        """Return what the real world adds to the factors and then to I, as [row, date, path].

        `gaps` [factor, date, path] are the risk-neutral factors less their mean, or with `undo` the
        real world's.
        """
        given, wanted = (self.real_world, self.neutral) if undo else (self.neutral, self.real_world)
        innovations = gaps[:, 1:] - _times(given.move, gaps[:, :-1])
        to_normals = np.linalg.inv(given.root)
        mapped = gaps.copy()
        mapped[:, 1:] = _times(wanted.root @ to_normals, innovations)
        for k in range(len(wanted.move)):
            mapped[:, k + 1 : k + 2] += _times(wanted.move[k : k + 1], mapped[:, k : k + 1])
        gained = _times(wanted.durations, mapped[:, :-1]) - _times(given.durations, gaps[:, :-1])
        gained += _times((wanted.slopes - given.slopes) @ to_normals, innovations)
        change = np.zeros((len(gaps) + 1, *gaps.shape[1:]))
        np.subtract(mapped, gaps, out=change[:-1])
        np.cumsum(gained[0], axis=0, out=change[-1, 1:])
        return -change if undo else change


def _times(weights: Array, values: Array) -> Array:
    """Return weights [period, row, factor] times values [factor, period, path], by row first.

    A sum of plain products gives each path the same bits in a block of any width.
    """
    total = weights.T[0, :, :, None] * values[0]
    for by_row, factor in zip(weights.T[1:], values[1:], strict=True):
        total += by_row[:, :, None] * factor
    return total


class Reversion:
    """Some Gaussian rates in the real world. `pulls[i]` is the K that holds from `starts[i]` on."""

    def __init__(self, rates: GaussianRates, starts: Sequence[float], pulls: Sequence[Array]):
        self.rates = rates
        self.starts = tuple(starts)
        self.pulls = tuple(pulls)
        self._size = len(rates.factors())

    def pull_at(self, t: float) -> Array:
        """Return the K that holds just after time t."""
        return self.pulls[bisect_right(self.starts, t) - 1]

    def fastest_pull(self, until: float) -> float:
        """Return the largest size of an eigenvalue of K, a year, before the time `until`."""
        pulls = self.pulls[: int(np.searchsorted(self.starts, until))]
        return float(np.abs(np.linalg.eigvals(pulls)).max())

    def ended(self, until: float) -> "Reversion":
        """Return these rates with no pull after the time `until`."""
        count = int(np.searchsorted(self.starts, until))
        no_pull = np.zeros((self._size, self._size))
        return Reversion(self.rates, [*self.starts[:count], until], [*self.pulls[:count], no_pull])

    def covariance(self, times: Array) -> Array:
        """Return the factors' real-world covariance at rising times, as [time, factor, factor]."""
        real_world = slice(self._size + 1, -1)
        covariances = [np.zeros((self._size, self._size))]
        for joint_move, added in self._joint_transitions(np.append(0.0, times)):
            move = joint_move[real_world, real_world]
            covariances.append(move @ covariances[-1] @ move.T + added[real_world, real_world])
        return np.array(covariances[1:])

    def path_map(self, times: Array) -> PathMap:
        """Return the map of paths that have these dates, of which the first is 0."""
        by_period = [self._period(*joint) for joint in self._joint_transitions(times)]
        neutral, real_world = (
            _Periods(*map(np.array, zip(*periods, strict=True)))
            for periods in zip(*by_period, strict=True)
        )
        return PathMap(neutral, real_world)

    def _joint_transitions(self, times: Array) -> list[tuple[Array, Array]]:
        """Return the move and the added covariance from each time to the next.

        The state is the risk-neutral (X, I) and then the real world's, on the same drivers.
        """
        drift, loadings = self.rates.system()
        diffusion = np.tile(loadings @ self.rates.own_correlation() @ loadings.T, (2, 2))
        scale = self.rates.volatility_scale()
        changes = sorted({*self.starts, *scale.times})

        @cache
        def over(piece: int, span: float) -> tuple[Array, Array]:
            pulled = drift - np.pad(self.pull_at(changes[piece]), (0, 1))
            variance = scale.at(changes[piece]) ** 2
            return transition(block_diag(drift, pulled), variance * diffusion, span)

        transitions: list[tuple[Array, Array]] = []
        for start, end in pairwise(times.round(TIME_DECIMALS).tolist()):
            move, covariance = np.eye(len(diffusion)), np.zeros_like(diffusion)
            for low, high in pairwise([start, *(t for t in changes if start < t < end), end]):
                step, added = over(bisect_right(changes, low) - 1, round(high - low, TIME_DECIMALS))
                move, covariance = step @ move, step @ covariance @ step.T + added
            transitions.append((move, covariance))
        return transitions

    def _period(self, move: Array, covariance: Array) -> tuple[_Periods, _Periods]:
        """Return the risk-neutral period and the real world's, from their joint transition.

        Many square roots give the real world's covariance. The one taken leaves its innovation
        most like the one that the same drivers would have given (the orthogonal Procrustes
        problem), and so keeps the correlations with all other drivers.
        """
        size = self._size
        neutral, real_world = slice(size), slice(size + 1, -1)
        # A factor without volatility never leaves its mean, so any root serves for it.
        still = np.diag(np.diag(covariance)[neutral] <= 0)
        neutral_root = np.linalg.cholesky(covariance[neutral, neutral] + still)
        root = np.linalg.cholesky(covariance[real_world, real_world] + still)
        between = np.linalg.solve(neutral_root, covariance[neutral, real_world] + still)
        left, _, right = np.linalg.svd(np.linalg.solve(root, between.T))

        def period(rows: slice, integral: int, root: Array) -> _Periods:
            slopes = np.linalg.solve(root, covariance[rows, integral])
            return _Periods(move[rows, rows], root, move[integral, rows][None], slopes[None])

        return period(neutral, size, neutral_root), period(real_world, -1, root @ left @ right)
