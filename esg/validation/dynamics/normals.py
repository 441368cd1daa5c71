"""The random numbers of a run, drawn again from its seed and tested (EIOPA's guideline 59).

A set does not store its normals. If the seed gives the set's first scenario again, they are taken
to be the ones that it used. Their first four moments, their distribution, and the correlations of
neighbours are then tested.

The normals are indexed by stream, step and draw. A stream is one source of noise in the model, and
a draw is a scenario or an antithetic pair.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtr

from esg.numerics.arrays import Array
from esg.numerics.random.philox import STEPS_PER_COUNTER
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.simulation.engine.samplers import KNOTS, REPLICATES
from esg.simulation.simulation import Simulation
from esg.validation.dynamics.cache import cached
from esg.validation.report_data import RandomNumbers
from esg.validation.results import Findings, Test

FEWEST_NORMALS = 2_000  # which puts about a dozen in each outer cell of the chi-square test
MOST_NORMALS = 4_000_000  # 32 MB
LARGEST_Z = 5.0  # sound numbers pass it once in 1.7 million tests
FALSE_ALARM = 1e-5  # the chance that sound numbers fail the test of their distribution
_CELL_WIDTH, _CELLS = 0.25, 22  # the outer two are the tails beyond 2.5
# Another seed changes every digit, so this can be loose enough for undone corrections.
_SAME_SCENARIO = 1e-5

Scenario = dict[str, Array]  # each stored column, by date


def first_scenario(paths: Paths) -> Scenario:
    """Return a copy of the first scenario of a block."""
    return {name: values[:, 0].copy() for name, values in paths.values.items()}


def examine(source: Source, rerun: Simulation, first: Scenario) -> Findings:
    """Return the tests of the normals behind a set, whose `first` scenario is before correction.

    `rerun` is the set's run, set up once more. Of a large run, only the first draws are tested, and
    if need be only their first steps, so that about MOST_NORMALS at most are held.
    """
    run, sampler = rerun.run, rerun.engine.sampler
    streams, all_draws = len(sampler.streams), run.scenarios // run.scenarios_per_draw
    if not streams:
        return Findings()
    steps = min(run.steps, max(MOST_NORMALS // (streams * REPLICATES), 1))
    draw_count = min(all_draws, max(MOST_NORMALS // (streams * steps), 1))
    # A balanced set keeps only some of the draws of its pool.
    chosen = source.draws(range(draw_count * run.scenarios_per_draw))
    draws = np.arange(draw_count) if chosen is None else chosen
    tested = streams * steps * draw_count
    generator = describe(run)
    if run.antithetic and rerun.engine.shared_streams:
        generator += " Only the normals of the rates' variance keep their sign."
    facts = RandomNumbers(generator, run.seed, streams * run.steps * all_draws, tested)

    def draw_and_test() -> list[Test]:
        padded_steps = math.ceil(steps / STEPS_PER_COUNTER) * STEPS_PER_COUNTER
        normals = np.empty((streams, padded_steps, draw_count))
        sampler.normals(draws)(normals, 0)
        return list(normal_tests(normals[:, :steps], run))

    again = first_scenario(rerun.engine.simulate(range(run.scenarios_per_draw), draws[:1]))
    if not all(np.allclose(first[name], again[name], rtol=_SAME_SCENARIO) for name in again):
        reason = "the seed in the manifest does not give this set's scenarios"
    elif tested < FEWEST_NORMALS:
        reason = f"the run used fewer than {FEWEST_NORMALS:,}"
    else:
        key = run.model_dump_json(), sampler.streams.tobytes(), draws.tobytes()
        return Findings(tests=list(cached(None, key, draw_and_test)), random_numbers=facts)
    facts = replace(facts, tested=0)
    return Findings(not_tested=[f"The random numbers: {reason}."], random_numbers=facts)


def describe(run: Run) -> str:
    """Return how a run makes its normals, in words for the report."""
    text = (
        "Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), keyed by the seed and counted by "
        "draw, step and stream, with normals by Box and Muller's method"
    )
    if run.sampler == "sobol":
        text = (
            f"Scrambled Sobol points in {REPLICATES} independent replicates, which fix each "
            f"Brownian motion at up to {KNOTS} dates; between those, a Brownian bridge from {text}"
        )
    return text + (". Each draw is used twice, with opposite signs." if run.antithetic else ".")


def normal_tests(normals: Array, run: Run) -> Iterator[Test]:
    """Yield the tests of normals[stream, step, draw].

    The standard errors are those of independent normals. Sobol points have smaller ones.
    """
    count = normals.size
    # A stream at a time, since fresh memory for them all costs more than the sums.
    power_sums = np.sum([_power_sums(stream) for stream in normals], axis=0)
    # These are the moments about 0, and not about the sample's mean.
    m1, m2, m3, m4 = (power_sums / count).tolist()
    yield _z_test("mean", m1, theory=0, variance=1 / count)
    yield _z_test("variance", m2, theory=1, variance=2 / count)
    # Hermite's polynomials, whose errors do not hang on those of the mean and the variance.
    yield _z_test("skewness", m3 - 3 * m1, theory=0, variance=6 / count)
    yield _z_test("excess kurtosis", m4 - 6 * m2 + 3, theory=0, variance=24 / count)

    neighbours = {
        "streams": (normals[1:], normals[:-1]),
        "steps": (normals[:, 1:], normals[:, :-1]),
    }
    if run.sampler != "sobol":  # whose neighbouring draws are one point, scrambled in two ways
        neighbours["draws"] = normals[..., 1:], normals[..., :-1]
    for axis, (later, earlier) in neighbours.items():
        if later.size >= FEWEST_NORMALS / 2:
            name = f"correlation of neighbouring {axis}"
            product = float(np.einsum("ijk,ijk->", later, earlier)) / later.size
            yield _z_test(name, product, theory=0, variance=1 / later.size)
    yield _distribution_test(normals)


def _distribution_test(normals: Array) -> Test:
    """Return Pearson's chi-square test of the normals, on cells of equal width."""
    observed = np.zeros(_CELLS, np.int64)
    for stream in normals:
        cells = np.clip(stream / _CELL_WIDTH + _CELLS / 2, 0, _CELLS - 1).astype(np.intp)
        observed += np.bincount(cells.ravel(), minlength=_CELLS)
    edges = _CELL_WIDTH * (np.arange(1, _CELLS) - _CELLS / 2)
    expected = normals.size * np.diff(ndtr(edges), prepend=0.0, append=1.0)
    chi_square = float(((observed - expected) ** 2 / expected).sum())
    limit, detail = float(chdtri(_CELLS - 1, FALSE_ALARM)), f"chi-square over {_CELLS} cells"
    return Test.at_most("random", "normals, distribution", chi_square, limit, detail)


def _power_sums(x: Array) -> Array:
    """Return Σx, Σx², Σx³ and Σx⁴."""
    squares = x * x
    return np.array([power.sum() for power in (x, squares, squares * x, squares * squares)])


def _z_test(name: str, estimate: float, theory: float, variance: float) -> Test:
    """Return the test of an estimate that is normal with a known variance."""
    error = math.sqrt(variance)
    z = (estimate - theory) / error
    return Test(
        "random",
        f"normals, {name}",
        estimate,
        theory,
        standard_error=error,
        z=z,
        lowest=theory - LARGEST_Z * error,
        highest=theory + LARGEST_Z * error,
        passed=abs(z) <= LARGEST_Z,
    )
