"""Chooses a balanced set: halve the pool, keep a half by a fair coin, and repeat.

The coin gives each path the same chance, so the set is unbiased for any payoff, whatever the
search has done. Only features are held; a kept path is made again from its number.

The pool has `run.pool` times as many scenarios as the set. It is counted in draws, each a scenario
or an antithetic pair. A draw's features are numbers that sum up its paths, and each halving seeks
two halves that agree in them. They are defined on a pilot, which is a further sample from past the
end of the pool. The alternative subsamples are those that the last coins could as well have picked,
and their spread gives standard errors.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.selection import Selection
from esg.scenarios.workers import Workers
from esg.simulation.balancing.features import Features, Singles
from esg.simulation.balancing.halving import halve
from esg.simulation.balancing.series import MOST_DATES, thinned
from esg.simulation.balancing.stand_in import ValueFeatures, Values
from esg.simulation.engine.loop import TILE_PATHS, Engine

CHUNK = 1024  # draws that are balanced together, at most; more gain little
SUBSAMPLES = 16  # alternative ones that are kept for standard errors, at most
PILOT = 4352  # draws to find the features from, at most
VALUES = 6_000_000  # of the states that one task holds, which is 48 MB


class Simulator(Protocol):
    """What simulates the pool. It travels to a cluster's workers, where an engine cannot."""

    run: Run
    engine: Engine


class _Part(NamedTuple):
    """Some draws of the pool, by their numbers, with their features [draw, feature]."""

    draws: Integers
    features: Singles

    def where(self, kept: Flags) -> "_Part":
        return _Part(self.draws[kept], self.features[kept])


class _AllFeatures(NamedTuple):
    """The general features, and those of any present values that the set is also balanced on."""

    general: Features
    values: Values | None = None
    of_values: ValueFeatures | None = None


def choose(simulator: Simulator, workers: Workers, values: Values | None = None) -> Selection:
    """Return the draws of the balanced set, and the alternative subsamples of its first chunk.

    A large set is chosen in chunks, each from a pool of its own. That pool arrives in pieces, of
    which two at a time are halved into one, so that little of it is held at once. The last piece
    is then split into the subsamples, one of which the coins pick. Any `values` join the features.
    """
    run = simulator.run
    size = run.scenarios // run.scenarios_per_draw
    count = math.ceil(size / CHUNK)
    subsamples = min(SUBSAMPLES, run.pool)
    pieces = []
    for first, last in pairwise(size * k // count for k in range(count + 1)):
        piece_size = subsamples * (last - first)
        for start in range(first * run.pool, last * run.pool, piece_size):
            pieces.append(_spans(simulator, range(start, start + piece_size)))

    chunks = []
    # The order of a sum would otherwise depend on the threads, and the choice with it.
    with threadpool_limits(1):
        quiet = replace(workers, progress=None)
        features = _fitted_features(simulator, values, size * run.pool, workers)
        task = partial(_featured, simulator, features, workers.remote)
        parts = workers.map(task, [span for piece in pieces for span in piece], "Choosing paths")
        joined = (_joined(list(islice(parts, len(piece)))) for piece in pieces)
        for number in range(count):
            top = _reduced(joined, run.pool // subsamples, run.seed)
            chunks.append(_leaves(top, subsamples, run.seed, quiet, keep_all=number == 0))
    return Selection(np.concatenate([leaves[0] for leaves in chunks]), np.array(chunks[0]))


def _spans(simulator: Simulator, draws: range) -> list[range]:
    """Cut some draws into tasks of at most two of the engine's tiles, and of bounded memory."""
    run, per_draw = simulator.run, simulator.run.scenarios_per_draw
    values_per_draw = (simulator.engine.state_rows + 1) * (run.periods + 1) * per_draw
    most = min(max(VALUES // values_per_draw, 16), 2 * TILE_PATHS // per_draw)
    return [draws[start : start + most] for start in range(0, len(draws), most)]


def _paths(simulator: Simulator, values: Values | None, draws: range) -> tuple[Paths, Array]:
    """Simulate some draws. Return the dates that the features read, and any values on them."""
    per_draw = simulator.run.scenarios_per_draw
    paths = simulator.engine.simulate(range(draws.start * per_draw, draws.stop * per_draw))
    return thinned(paths), values(paths) if values else np.zeros((0, len(paths)))


def _pilot(
    simulator: Simulator, values: Values | None, first: int, workers: Workers
) -> tuple[Paths, Array]:
    """Return `_paths` for the sample that the features are found from, of draws from `first` on."""
    run = simulator.run
    dates = min(run.periods, MOST_DATES) + 1
    room = 4 * VALUES // ((simulator.engine.state_rows + 1) * dates * run.scenarios_per_draw)
    spans = _spans(simulator, range(first, first + min(PILOT, max(room, 256))))
    task = partial(_paths, simulator, values)
    blocks, by_block = zip(*workers.map(task, spans, "Finding features"), strict=True)
    columns = {name: np.hstack([x.values[name] for x in blocks]) for name in blocks[0].values}
    paths = replace(blocks[0], block=range(sum(map(len, blocks))), values=columns)
    return paths, np.hstack(by_block)


def _fitted_features(
    simulator: Simulator, values: Values | None, first: int, workers: Workers
) -> _AllFeatures:
    """Return the features that a pilot suggests, whose draws are those from `first` on."""
    pilot, pilot_values = _pilot(simulator, values, first, workers)
    local = Workers() if workers.remote else replace(workers, progress=None)
    general = Features.fitted(pilot, local)
    if values is None:
        return _AllFeatures(general)
    variance = float(general.of(pilot).var(axis=0).sum())
    per_draw = simulator.run.scenarios_per_draw
    of_values = ValueFeatures.fitted(pilot_values, values.weights, per_draw, variance)
    return _AllFeatures(general, values, of_values)


def _featured(simulator: Simulator, features: _AllFeatures, remote: bool, draws: range) -> _Part:
    """Simulate some draws, and keep only their features."""
    if remote:
        threadpool_limits(1)
    paths, values = _paths(simulator, features.values, draws)
    scores = features.general.of(paths)
    if features.of_values:
        scores = np.hstack([scores, features.of_values.of(values, paths.run.scenarios_per_draw)])
    return _Part(np.array(draws), scores)


def _joined(parts: list[_Part]) -> _Part:
    draws = np.concatenate([part.draws for part in parts])
    return _Part(draws, np.concatenate([part.features for part in parts]))


def _reduced(pieces: Iterator[_Part], count: int, seed: int) -> _Part:
    """Return the next `count` pieces, halved down to the size of one."""
    if count == 1:
        return next(pieces)
    both = _joined([_reduced(pieces, count // 2, seed) for _ in range(2)])
    return both.where(_tossed(both, seed=seed, last=False, remote=False))


def _leaves(top: _Part, count: int, seed: int, workers: Workers, keep_all: bool) -> list[Integers]:
    """Split a part into `count` equal ones, and return the draws of the one that the coins pick.

    With `keep_all`, those of the others follow it.
    """
    level = [top]
    while count > 1:
        count //= 2
        toss = partial(_tossed, seed=seed, last=count == 1, remote=workers.remote)
        halves = []
        for part, kept in zip(level, workers.map(toss, level, ""), strict=True):
            halves.append(part.where(kept))
            if keep_all:
                halves.append(part.where(~kept))
        level = halves
    return [part.draws for part in level]


def _tossed(part: _Part, *, seed: int, last: bool, remote: bool) -> Flags:
    """Halve a part, and flag the half that its coin picks. No path's values can sway the coin.

    The coin is a hash of the seed, the part's size, and the numbers of its first and last draws.
    `last` marks the halving that makes the set, which gets a longer search.
    """
    if remote:
        threadpool_limits(1)
    left = halve(part.features, last)
    coin = hashlib.sha256(f"{seed} {part.draws[0]} {part.draws[-1]} {len(left)}".encode()).digest()
    return left if coin[0] & 1 else ~left
