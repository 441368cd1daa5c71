"""Chooses a balanced set: halve the pool, keep a half by a fair coin, and repeat.

The coin gives each path the same chance, so the set is unbiased for any payoff, whatever the
search has done. Only features are held; a kept path is made again from its number.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from esg.numerics.arrays import Flags, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.selection import Selection
from esg.scenarios.workers import Workers
from esg.simulation.balancing.features import Features, Singles
from esg.simulation.balancing.halving import halve
from esg.simulation.balancing.series import MOST_DATES, thinned

if TYPE_CHECKING:
    from esg.simulation.simulation import Simulation

CHUNK = 1024  # draws that are balanced together, at most; more gain little
SISTERS = 16
PILOT = 4352  # draws, to find the features from
VALUES = 6_000_000  # of the states that one task holds


class _Part(NamedTuple):
    draws: Integers
    features: Singles

    def where(self, kept: Flags) -> "_Part":
        return _Part(self.draws[kept], self.features[kept])


def choose(simulation: "Simulation", workers: Workers) -> Selection:
    run = simulation.run
    size = run.scenarios // run.twins
    count = -(-size // CHUNK)
    chunks = list(pairwise(size * k // count for k in range(count + 1)))
    # Each chunk's pool arrives in pieces, of which two at a time are halved into one.
    sisters = min(SISTERS, run.pool)
    pieces = [
        _spans(simulation, range(start, start + sisters * (last - first)))
        for first, last in chunks
        for start in range(first * run.pool, last * run.pool, sisters * (last - first))
    ]
    # The order of a sum would otherwise depend on the threads, and the choice with it.
    with threadpool_limits(1):
        quiet, found = replace(workers, progress=None), []
        pilot = _pilot(simulation, size * run.pool, workers)
        features = Features.fitted(pilot, Workers() if workers.remote else quiet)
        del pilot
        task = partial(_featured, simulation, features, workers.remote)
        parts = workers.map(task, [span for piece in pieces for span in piece], "Choosing paths")
        joined = (_joined(list(islice(parts, len(piece)))) for piece in pieces)
        for number in range(count):
            top = _reduced(joined, run.pool // sisters, run.seed)
            found.append(_leaves(top, sisters, run.seed, quiet, keep_all=number == 0))
    return Selection(np.concatenate([leaves[0] for leaves in found]), np.array(found[0]))


def _spans(simulation: "Simulation", draws: range) -> list[range]:
    run = simulation.run
    rows = sum(map(len, simulation.engine.starts.values())) + 1
    most = min(max(VALUES // (rows * (run.periods + 1) * run.twins), 16), 2176 // run.twins)
    return [draws[start : start + most] for start in range(0, len(draws), most)]


def _paths(simulation: "Simulation", draws: range) -> Paths:
    twins = simulation.run.twins
    return thinned(simulation.engine.simulate(range(draws.start * twins, draws.stop * twins)))


def _pilot(simulation: "Simulation", first: int, workers: Workers) -> Paths:
    """From the draws after the pool's."""
    run, rows = simulation.run, sum(map(len, simulation.engine.starts.values())) + 1
    room = 4 * VALUES // (rows * (min(run.periods, MOST_DATES) + 1) * run.twins)
    spans = _spans(simulation, range(first, first + min(PILOT, max(room, 256))))
    blocks = list(workers.map(partial(_paths, simulation), spans, "Finding features"))
    values = {name: np.hstack([one.values[name] for one in blocks]) for name in blocks[0].values}
    return replace(blocks[0], block=range(sum(map(len, blocks))), values=values)


def _featured(simulation: "Simulation", features: Features, remote: bool, draws: range) -> _Part:
    if remote:
        threadpool_limits(1)
    return _Part(np.array(draws), features.of(_paths(simulation, draws)))


def _joined(parts: list[_Part]) -> _Part:
    return _Part(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _reduced(pieces: Iterator[_Part], count: int, seed: int) -> _Part:
    """The next `count` pieces, halved down to the size of one."""
    if count == 1:
        return next(pieces)
    both = _joined([_reduced(pieces, count // 2, seed) for _ in range(2)])
    return both.where(_tossed(seed, False, False, both))


def _leaves(top: _Part, count: int, seed: int, workers: Workers, keep_all: bool) -> list[Integers]:
    """Of `count` equal parts, the one that the coins choose, and then the others if wanted."""
    level = [top]
    while count > 1:
        count //= 2
        sides = workers.map(partial(_tossed, seed, count == 1, workers.remote), level, "")
        level = [
            part.where(side)
            for part, kept in zip(level, sides, strict=True)
            for side in (kept, ~kept)[: 1 + keep_all]
        ]
    return [part.draws for part in level]


def _tossed(seed: int, last: bool, remote: bool, part: _Part) -> Flags:
    """The half that the coin chooses. Each halving has its own coin, which no path can sway."""
    if remote:
        threadpool_limits(1)
    left = halve(part.features, last)
    coin = hashlib.sha256(f"{seed} {part.draws[0]} {part.draws[-1]} {len(left)}".encode()).digest()
    return left if coin[0] & 1 else ~left
