"""Where the inner paths of least-squares Monte Carlo (LSMC) go: to the fit, its level, its check.

A pool of outer draws has its states at year 1 in memory. The fit is made in rounds, each of which
takes more of its states from the tail that the round before found. Fresh inner paths then set the
fit's level in the tail, and others value in full some states that it has not seen. The steps are
those of "One-year capital" in `docs/method/valuation.md`.

The sizes and weights here are judgements that trade time against the error of the capital. That
error is estimated from the paths, whatever they are, and `benchmarks/capital.py` tests it.

An outer draw numbers a real-world first year, and an inner draw an antithetic pair of risk-neutral
paths that can follow any of them. Products that are settled by year 1 have a known value on each
outer draw. The fit, or proxy, gives the value of the continuing ones from the state variables, as a
sum over parts of the book. Its level is its mean error in the tail, and its shape is how it varies
between states. Draw j belongs to replicate j mod `REPLICATES`, an independent scrambling of the
Sobol points, and the spread between replicates gives the standard errors.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from esg.capital.one_year.distribution import Check
from esg.capital.one_year.nested import NestedBook
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.workers import Workers
from esg.statistics.estimates import Figure
from esg.statistics.groups import REPLICATES
from esg.statistics.quantiles import TAIL, mean_of
from esg.statistics.regression import Proxy, centre_and_scale

POOL = 2**17  # the outer draws whose states are kept
ROUND = 2048  # states in each round of the fit
MIN_ROUNDS, MAX_ROUNDS = 3, 7
FIRST_LEVEL = 4096  # antithetic pairs in the first estimate of a level
CHECKS = 24  # the most states that are valued in full, to test the fit
CONTENDERS = POOL // 4  # the worst states by the fit, among which the true tail is looked for
RESERVED = 8  # one outer draw in so many is kept from the fit, for the check
MAX_PATHS = 2**25  # the upper limit of the job's key `max_paths`
# Each use has its own stretch of the Sobol sequence, and these are the first draws.
_FIT, _LEVEL, _CHECK = 0, MAX_PATHS, 2 * MAX_PATHS


class ShapeErrors(NamedTuple):
    """What a wrong shape of the fit may take off the quantile and off the expected shortfall.

    Each is a mean over other shapes that the data support, with the root mean square as its error.
    """

    quantile: Figure = Figure(0.0, 0.0)
    shortfall: Figure = Figure(0.0, 0.0)


class Fitted(NamedTuple):
    """The fit of the continuing products' value. The defaults are for a book that has none."""

    proxy: Proxy | None = None
    states: int = 0  # that it was fitted on
    shape_errors: ShapeErrors = ShapeErrors()


class _Sample(NamedTuple):
    """The data of the regression so far."""

    outer: Integers  # the draw of each state
    means: Array  # [part, state]: the mean value on the state's inner paths
    pairs: Array  # the antithetic pairs behind each mean, which are its weight

    def joined(self, more: "_Sample") -> "_Sample":
        return _Sample(*(np.hstack(arrays) for arrays in zip(self, more, strict=True)))


@dataclass
class InnerSampler:
    """Chooses the states and the inner draws to simulate, and counts the paths that it spends."""

    book: NestedBook
    states: Array  # [variable, outer draw] for the pool
    settled: Array  # the own funds in what is settled by year 1, by outer draw
    budget: int  # the paths at which the fit stops growing, and likewise each level
    seed: int
    workers: Workers
    paths: int = 0  # the inner ones so far
    _today: Array = field(default_factory=lambda: np.zeros(0))  # by draw, from `_LEVEL` on

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.seed)

    def _values_by_part(self, inner: Integers, outer: Integers | None, stage: str) -> Array:
        self.paths += 2 * len(inner)
        return self.book.inner_values(inner, outer, self.workers, stage)

    def _values(self, inner: Integers, outer: Integers | None, stage: str) -> Array:
        return self._values_by_part(inner, outer, stage).sum(axis=0)

    def ranked(self, proxy: Proxy | None) -> tuple[Integers, Array]:
        """Return the pool's draws from the worst to the best, and the own funds by draw."""
        own_funds = self.settled + (proxy(self.states) if proxy else 0.0)
        return np.argsort(own_funds, kind="stable"), own_funds

    def fit(self, own_funds_today: float, most_noise: float, most_shape_error: float) -> Fitted:
        """Return a fit from rounds that move to the tail, and grow until it is good enough there.

        Both limits are shares of the capital. `most_noise` is for the noise between the fit's
        values near the quantile, and `most_shape_error` for the error that its shape may leave.
        The first `MIN_ROUNDS` rounds are made even if they overrun the budget.
        """
        broad_chances = _chances_far_out(self.states)
        chances, pairs, next_draw, rounds = broad_chances, 2, 0, 0
        sample = None
        while True:
            # A round starts at a multiple of its own size, where Sobol points are evenly spread.
            draws = ROUND * pairs
            first_draw = math.ceil(next_draw / draws) * draws
            next_draw = first_draw + draws
            latest = self._simulate_round(chances, first_draw, pairs)
            sample = sample.joined(latest) if sample else latest
            rounds += 1

            proxy = self._regress(sample)
            order, own_funds = self.ranked(proxy)
            fitted = Fitted(proxy, len(sample.outer), self._shape_errors(proxy, order))
            # This many times the paths so far are needed. The noise falls as their square root,
            # and the error of the shape as the square of the noise.
            size = size_of(own_funds_today - own_funds)
            needed = max(
                (proxy.noise(self.states[:, near_quantile(order)]) / (most_noise * size)) ** 2,
                fitted.shape_errors.quantile.standard_error / (most_shape_error * size),
            )
            if rounds == MAX_ROUNDS or (rounds >= MIN_ROUNDS and needed <= 1):
                return fitted

            if rounds > 1 and needed > 1:
                # The next round adds what is missing, up to three times the pairs so far.
                wanted_pairs = min(needed - 1, 3) * sample.pairs.sum() / ROUND
                affordable_pairs = (self.budget - self.paths) / (2 * ROUND)
                if affordable_pairs < 2 and rounds >= MIN_ROUNDS:
                    return fitted
                pairs = _pairs_per_state(wanted_pairs, affordable_pairs)
            # Three quarters of the next round favour the worst states, by a power of their rank.
            # A quarter stays spread over all states, in case the tail is not yet all found.
            tail_chances = np.empty(POOL)
            tail_chances[order] = (np.arange(POOL) / POOL + 2 * TAIL) ** -1.5
            chances = 3 * tail_chances / tail_chances.sum() + broad_chances

    def _simulate_round(self, chances: Array, first_draw: int, pairs: int) -> _Sample:
        """Return `ROUND` states, drawn in proportion to `chances` and valued on so many pairs."""
        chances = chances * ~_is_reserved(np.arange(POOL))
        outer = self._random.choice(POOL, ROUND, p=chances / chances.sum())
        # A state takes a whole stretch of one replicate, which is evenly spread by itself.
        inner = _FIT + np.arange(first_draw, first_draw + ROUND * pairs)
        inner = inner.reshape(-1, pairs, REPLICATES).transpose(0, 2, 1).ravel()
        values = self._values_by_part(inner, outer.repeat(pairs), "Fitting")
        means = values.reshape(-1, ROUND, pairs).mean(axis=-1)
        return _Sample(outer, means, np.full(ROUND, float(pairs)))

    def _regress(self, sample: _Sample) -> Proxy:
        states = self.states[:, sample.outer]
        population = self.states[:, : POOL // 4]
        reads = self.book.reads
        return Proxy.fit(states, sample.means, sample.pairs, population, reads, self._random)

    def _shape_errors(self, proxy: Proxy, order: Integers) -> ShapeErrors:
        """Return what ranking the states by the fit would cost, if another shape were the true one.

        The level is set at the states that the fit takes for the worst. Where those are not the
        worst, as on either side of a peak, the capital comes out too low.
        """
        worst = order[:CONTENDERS]
        own_funds = self.settled[worst] + proxy.alternatives(self.states[:, worst])
        # Under each other shape: the own funds at the state that the fit puts at a rank, less
        # those at the state that truly has that rank.
        gaps = (own_funds - np.sort(own_funds, axis=1)).T  # [rank, alternative]

        def cost_at(ranks: Integers) -> Figure:
            costs = gaps[ranks].mean(axis=0)
            return Figure(float(costs.mean()), math.sqrt(np.mean(costs**2)))

        ranks = np.arange(CONTENDERS)
        return ShapeErrors(cost_at(near_quantile(ranks)), cost_at(beyond_quantile(ranks)))

    def level(self, proxy: Proxy | None, among: Integers, most_error: float) -> Figure:
        """Return the continuing products' value today, plus the fit's mean error at some states.

        That amount less the fit is their loss over the year, without bias at the outer draws
        `among`. Fresh paths from those states are set against paths from today on the same inner
        draws, so most of the noise cancels, and so does most of any bias of the scheme. The paths
        double until the standard error is at most `most_error`, or the budget is spent.
        """
        if proxy is None:
            return Figure(0.0, 0.0)
        fitted = proxy(self.states[:, among])
        estimates = np.zeros(0)  # by inner draw
        while True:
            done = len(estimates)
            count = max(2 * done, FIRST_LEVEL)
            if len(self._today) < count:
                more = self._values(_LEVEL + np.arange(len(self._today), count), None, "Today")
                self._today = np.append(self._today, more)
            picks = self._picks(done, count, len(among))
            values = self._values(_LEVEL + np.arange(done, count), among[picks], "Tail")
            estimates = np.append(estimates, self._today[done:count] - values + fitted[picks])
            level = mean_of(estimates)
            # Doubling would give twice `count` draws, of two paths each.
            if level.standard_error <= most_error or 4 * count > self.budget:
                return level

    def _picks(self, first_draw: int, end_draw: int, states: int) -> Integers:
        """Return which of so many states each of these inner draws starts from.

        Each replicate takes the states in turn, in an order of its own. It thus covers them evenly,
        and stays independent of the other replicates.
        """
        turns = np.arange(first_draw, end_draw).reshape(-1, REPLICATES) // REPLICATES
        turns = turns + self._random.integers(states, size=REPLICATES)
        picks = self._random.permutation(states)[turns % states]
        return self._random.permuted(picks, axis=0).ravel()

    def checks(self, order: Integers, fitted_losses: Array, settled_today: float) -> list[Check]:
        """Return full valuations of reserved states, at chances from 1 in 2,000 to 1 in 50.

        `order` has the pool from its worst state on, and `fitted_losses` is by outer draw.
        `settled_today` is today's own funds in what is settled by year 1.
        """
        reserved_ranks = np.flatnonzero(_is_reserved(order))
        wanted_ranks = np.geomspace(TAIL / 10, 4 * TAIL, CHECKS) * POOL
        nearest = np.searchsorted(reserved_ranks, wanted_ranks).clip(max=len(reserved_ranks) - 1)
        ranks = np.unique(reserved_ranks[nearest])
        outer = order[ranks]
        # All checks share their inner draws, with each other and with the paths from today.
        inner = _CHECK + np.arange(max(len(self._today) // 16, 512))
        values = self._values(np.tile(inner, len(outer)), outer.repeat(len(inner)), "Checking")
        losses = self._values(inner, None, "Today") - values.reshape(len(outer), -1)
        losses += (settled_today - self.settled[outer])[:, None]
        checks = []
        for rank, draw, by_inner_draw in zip(ranks.tolist(), outer, losses, strict=True):
            full = mean_of(by_inner_draw)
            chance = (rank + 0.5) / POOL
            checks.append(
                Check(chance, float(fitted_losses[draw]), full.value, full.standard_error)
            )
        return checks


def _pairs_per_state(wanted: float, affordable: float) -> int:
    """Return the power of two that covers what is wanted, within the budget but at least 2."""
    exponent = min(math.ceil(math.log2(wanted)), int(math.log2(max(affordable, 1))))
    return 2 ** max(exponent, 1)


def _is_reserved(outer: Integers) -> Flags:
    """Return which outer draws the fit may not use. Every replicate gives up the same share."""
    return outer // REPLICATES % RESERVED == 0


def near_quantile(order: Integers) -> Integers:
    """Return the draws between the 99.25% and the 99.75% loss, given the pool from its worst on."""
    return order[round(0.5 * TAIL * POOL) : round(1.5 * TAIL * POOL)]


def beyond_quantile(order: Integers) -> Integers:
    """Return the draws beyond the 99.5% loss, given the pool from its worst on."""
    return order[: round(TAIL * POOL)]


def size_of(losses: Array) -> float:
    """Return the positive amount that errors are measured against.

    It is the capital, unless that is next to nothing beside the spread of the losses.
    """
    return max(abs(float(np.quantile(losses, 1 - TAIL))), 0.05 * float(losses.std()), 1e-300)


def _chances_far_out(states: Array) -> Array:
    """Return a probability for each state that grows with its most extreme variable.

    Before there is a fit, the tail could lie in any direction. The growth stops at 3.2 standard
    deviations, so that a few outliers do not take all the paths.
    """
    farthest = np.zeros(states.shape[1])
    for values, centre, scale in zip(states, *centre_and_scale(states), strict=True):
        np.maximum(farthest, np.abs(values - centre) * scale, out=farthest)
    chances = np.exp(np.minimum(farthest, 3.2) ** 2 / 3)
    return chances / chances.sum()
