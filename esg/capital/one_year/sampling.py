"""Where the inner paths go: to the fit, to its level in the tail, and to the check of it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from esg.capital.one_year.distribution import Check
from esg.capital.one_year.nest import Nest
from esg.capital.one_year.proxy import Proxy, standard
from esg.capital.one_year.tail import TAIL, Figure, mean_of
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.workers import Workers
from esg.simulation.engine.samplers import REPLICATES

POOL = 2**17  # the outer paths whose states are kept
ROUND = 2048  # states in each round of the fit
MIN_ROUNDS, MAX_ROUNDS = 3, 7
FIRST_LEVEL = 4096  # pairs of twins
CHECKS = 24
CONTENDERS = POOL // 4  # the worst states by the fit, among which the true tail is looked for
RESERVED = 8  # one outer draw in so many is kept from the fit, for the check
# Each use has its own part of the Sobol sequence, which is long enough for `MAX_PATHS`.
_FIT, _LEVEL, _CHECK = (k * 2**25 for k in range(3))
MAX_PATHS = 2**25


class ShapeErrors(NamedTuple):
    """What a fit's shape takes off each figure: the mean, and the root mean square as its error."""

    quantile: Figure = Figure(0.0, 0.0)
    shortfall: Figure = Figure(0.0, 0.0)


class Fitted(NamedTuple):
    proxy: Proxy | None = None  # None if nothing runs past year 1
    states: int = 0  # that it was fitted on
    errors: ShapeErrors = ShapeErrors()


@dataclass
class Sampler:
    """`budget` is the most paths that the fit may take, and that each level may."""

    nest: Nest
    states: Array  # of the pool
    settled: Array
    budget: int
    seed: int
    workers: Workers
    paths: int = 0  # the inner ones so far
    _today: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.seed)

    def _later(self, inner: Integers, outer: Integers | None, stage: str) -> Array:
        return self._by_part(inner, outer, stage).sum(axis=0)

    def _by_part(self, inner: Integers, outer: Integers | None, stage: str) -> Array:
        self.paths += 2 * len(inner)
        return self.nest.later(inner, outer, self.workers, stage)

    def ranked(self, proxy: Proxy | None) -> tuple[Integers, Array]:
        """The pool from its worst state on, and each state's own funds."""
        funds = self.settled + (proxy(self.states) if proxy else 0.0)
        return np.argsort(funds, kind="stable"), funds

    def fit(self, own_funds: float, noise: float, shape: float) -> Fitted:
        """Rounds move to the tail, and grow until the fit is good enough there.

        `noise` and `shape` are shares of the capital: the most noise between the fit's values
        near the quantile, and the largest error that its shape may leave in the capital.
        """
        chances = spread = far_out(self.states)
        rows: list[tuple[Integers, Array, Array]] = []
        pairs, used = 2, 0
        while True:
            chances = chances * ~_is_reserved(np.arange(POOL))
            outer = self._random.choice(POOL, ROUND, p=chances / chances.sum())
            # A state takes a whole stretch of one replicate, which is evenly spread by itself.
            start = -(-used // (ROUND * pairs)) * ROUND * pairs
            inner = np.arange(start, used := start + ROUND * pairs) + _FIT
            inner = inner.reshape(-1, pairs, REPLICATES).transpose(0, 2, 1).ravel()
            values = self._by_part(inner, outer.repeat(pairs), "Fitting").reshape(-1, ROUND, pairs)
            rows.append((outer, values.mean(axis=-1), np.full(ROUND, float(pairs))))
            outer, means, weights = map(np.hstack, zip(*rows, strict=True))
            population, read = self.states[:, : POOL // 4], self.nest.read
            proxy = Proxy.fit(self.states[:, outer], means, weights, population, read, self._random)
            order, funds = self.ranked(proxy)
            fitted = Fitted(proxy, len(outer), self._shape_errors(proxy, order))
            # How many times the paths so far are needed. The noise falls as their root, and the
            # error of the shape as the square of the noise.
            size = size_of(own_funds - funds)
            short = max(
                (proxy.noise(self.states[:, near_quantile(order)]) / (noise * size)) ** 2,
                fitted.errors.quantile.standard_error / (shape * size),
            )
            if len(rows) == MAX_ROUNDS or (len(rows) >= MIN_ROUNDS and short <= 1):
                return fitted
            if len(rows) > 1 and short > 1:
                wanted = min(short - 1, 3) * weights.sum() / ROUND
                room = (self.budget - self.paths) / (2 * ROUND)
                if room < 2 and len(rows) >= MIN_ROUNDS:
                    return fitted
                pairs = 2 ** max(min(math.ceil(math.log2(wanted)), int(math.log2(max(room, 1)))), 1)
            # A quarter stays spread over all states, in case the tail is not yet all found.
            chances = np.empty(POOL)
            chances[order] = (np.arange(POOL) / POOL + 2 * TAIL) ** -1.5
            chances = 3 * chances / chances.sum() + spread

    def _shape_errors(self, proxy: Proxy, order: Integers) -> ShapeErrors:
        """What it would cost to rank the states by the fit, if one of its alternatives were true.

        The level is set at the states that the fit takes for the worst. Where those are not the
        worst, as on either side of a peak, the capital comes out too low.
        """
        worst = order[:CONTENDERS]
        funds = self.settled[worst] + proxy.alternatives(self.states[:, worst])
        gaps = (funds - np.sort(funds, axis=1)).T  # [rank, alternative]
        ranks = np.arange(CONTENDERS)
        figures = []
        for band in (near_quantile(ranks), beyond_quantile(ranks)):
            costs = gaps[band].mean(axis=0)
            figures.append(Figure(float(costs.mean()), math.sqrt(np.mean(costs**2))))
        return ShapeErrors(*figures)

    def level(self, proxy: Proxy | None, among: Integers, error: float) -> Figure:
        """What to add to minus the fit at these states, so that its mean is their true loss.

        Fresh paths from these states are set against paths from today on the same inner draws.
        Most of the noise cancels, and so does most of any bias of the scheme.
        """
        if proxy is None:
            return Figure(0.0, 0.0)
        fitted, found = proxy(self.states[:, among]), np.zeros(0)
        while True:
            done, count = len(found), max(2 * len(found), FIRST_LEVEL)
            if len(self._today) < count:
                more = self._later(_LEVEL + np.arange(len(self._today), count), None, "Today")
                self._today = np.append(self._today, more)
            # Each replicate takes the states in turn, in an order of its own.
            turns = np.arange(done, count).reshape(-1, REPLICATES) // REPLICATES
            turns = turns + self._random.integers(len(among), size=REPLICATES)
            picks = self._random.permutation(len(among))[turns % len(among)]
            picks = self._random.permuted(picks, axis=0).ravel()
            values = self._later(_LEVEL + np.arange(done, count), among[picks], "Tail")
            found = np.append(found, self._today[done:count] - values + fitted[picks])
            if (level := mean_of(found)).standard_error <= error or 4 * count > self.budget:
                return level

    def checks(self, order: Integers, fitted: Array, today: float) -> list[Check]:
        """Full valuations in the tail. `today` is the own funds in what is settled by year 1."""
        unseen = np.flatnonzero(_is_reserved(order))
        wanted = np.geomspace(TAIL / 10, 4 * TAIL, CHECKS) * POOL
        ranks = np.unique(unseen[np.searchsorted(unseen, wanted).clip(max=len(unseen) - 1)])
        outer, inner = order[ranks], _CHECK + np.arange(max(len(self._today) // 16, 512))
        values = self._later(np.tile(inner, len(outer)), outer.repeat(len(inner)), "Checking")
        losses = self._later(inner, None, "Today") - values.reshape(len(outer), -1)
        losses += (today - self.settled[outer])[:, None]
        return [
            Check((rank + 0.5) / POOL, float(fitted[state]), *mean_of(full))
            for rank, state, full in zip(ranks.tolist(), outer, losses, strict=True)
        ]


def _is_reserved(outer: Integers) -> Flags:
    return outer // REPLICATES % RESERVED == 0


def near_quantile(order: Integers) -> Integers:
    return order[round(0.5 * TAIL * POOL) : round(1.5 * TAIL * POOL)]


def beyond_quantile(order: Integers) -> Integers:
    return order[: round(TAIL * POOL)]


def size_of(losses: Array) -> float:
    """What errors are measured against: the capital, unless that is next to nothing."""
    return max(abs(float(np.quantile(losses, 1 - TAIL))), 0.05 * float(losses.std()), 1e-300)


def far_out(states: Array) -> Array:
    """Chances that favour states with any one part far from its mean, as the tails need."""
    farthest = np.zeros(states.shape[1])
    for row, centre, scale in zip(states, *standard(states), strict=True):
        np.maximum(farthest, np.abs(row - centre) * scale, out=farthest)
    chances = np.exp(np.minimum(farthest, 3.2) ** 2 / 3)
    return chances / chances.sum()
