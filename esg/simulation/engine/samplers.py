"""Where the independent normals come from: Philox alone, or Sobol points on a Brownian bridge.

A stream supplies one of the engine's shocks with a normal at each step. A draw is one set of random
numbers: a scenario, or an antithetic pair. Philox is a counter-based generator, so any draw can be
made without those before it.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from esg.numerics.arrays import Array, Integers
from esg.numerics.random.philox import STEPS_PER_COUNTER, fill_normals
from esg.scenarios.run import Run
from esg.statistics.groups import REPLICATES

# Sobol points fix each Brownian motion at this many dates at most. More would use up dimensions for
# detail that payoffs hardly see.
KNOTS = 64

# Fills out[stream, step, draw] from a first step that is a multiple of 4.
Fill = Callable[[Array, int], None]


class PseudoRandom:
    """Independent Philox normals for each of the `streams`, one for every step and draw."""

    def __init__(self, run: Run, streams: NDArray[np.uint64]) -> None:
        self.run, self.streams = run, streams

    def normals(self, draws: Integers) -> Fill:
        """Return the function that fills the normals of these draws, some steps at a time."""

        def fill(out: Array, first_step: int) -> None:
            fill_normals(out, np.uint64(self.run.seed), self.streams, first_step, draws)

        return fill


class Sobol(PseudoRandom):
    """Scrambled Sobol points give each stream's path at some knots, coarsest level first.

    Between knots the path is a pseudo-random Brownian bridge, so any number of steps works.
    Draw j belongs to replicate j mod 32. Each replicate is scrambled apart from the others, so
    their spread gives a true standard error.
    """

    def __init__(self, run: Run, streams: NDArray[np.uint64]) -> None:
        from esg.numerics.random.sobol import MAX_DIMENSIONS, scrambled_directions

        super().__init__(run, streams)
        spans = min(KNOTS, run.steps, MAX_DIMENSIONS // max(len(streams), 1))
        # On output dates where they are many enough, since payoffs look at those.
        unit = run.steps_per_output if run.periods >= spans else 1
        self.knots = np.arange(spans + 1) * (run.steps // unit) // spans * unit
        self.directions, self.shifts = scrambled_directions(
            spans * len(streams), REPLICATES, run.seed
        )

    @override
    def normals(self, draws: Integers) -> Fill:
        pseudo = super().normals(draws)
        gaps = np.diff(self.knots)
        span_of = np.repeat(np.arange(len(gaps)), gaps)
        increments = self._increments(draws)
        if len(gaps) == self.run.steps:

            def copy(out: Array, first_step: int) -> None:
                rows = increments[:, first_step : first_step + out.shape[1]]
                out[:, : rows.shape[1]] = rows

            return copy

        # Moving a span's normals alike, so that they add up to the Sobol increment, is the bridge.
        scratch = np.empty((len(self.streams), STEPS_PER_COUNTER, len(draws)))
        for first in range(0, self.run.steps, STEPS_PER_COUNTER):
            pseudo(scratch, first)
            for k, span in enumerate(span_of[first : first + STEPS_PER_COUNTER]):
                increments[:, span] -= scratch[:, k]
        increments /= gaps[:, None]

        def fill(out: Array, first_step: int) -> None:
            pseudo(out, first_step)
            spans = span_of[first_step : first_step + out.shape[1]]
            out[:, : len(spans)] += increments[:, spans]

        return fill

    def _increments(self, draws: Integers) -> Array:
        """Return the Sobol path's increments [stream, span, draw] from each knot to the next.

        The first coordinates give the path's end, and later ones the middles of ever finer spans.
        An increment has a variance of 1 for each step in its span.
        """
        from esg.numerics.random.sobol import sobol_normals

        knots, spans = self.knots, len(self.knots) - 1
        scores = sobol_normals(self.directions, self.shifts, draws)
        levels = iter(scores.reshape(spans, len(self.streams), len(draws)))
        path = np.zeros((spans + 1, len(self.streams), len(draws)))
        path[-1] = math.sqrt(knots[-1]) * next(levels)
        known = [0, spans]
        while len(known) <= spans:
            for left, right in list(pairwise(known)):
                if right - left > 1:
                    middle = (left + right) // 2
                    share = (knots[middle] - knots[left]) / (knots[right] - knots[left])
                    deviation = math.sqrt(share * (knots[right] - knots[middle]))
                    path[middle] = (1 - share) * path[left] + share * path[right]
                    path[middle] += deviation * next(levels)
                    known.append(middle)
            known.sort()
        return np.ascontiguousarray(np.diff(path, axis=0).transpose(1, 0, 2))


SAMPLERS = {"pseudo": PseudoRandom, "sobol": Sobol}
