"""The random numbers of a run, drawn again from its seed and tested (EIOPA's guideline 59)."""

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
from esg.validation.dynamics.cache import once
from esg.validation.report_data import RandomNumbers
from esg.validation.results import Findings, Test

FEWEST, MOST = 2_000, 4_000_000  # normals
LARGEST_Z = 5.0
CHANCE = 1e-5  # that sound numbers fail the test of their distribution
_CELL, _CELLS = 0.25, 22  # the outer two are the tails beyond 2.5


Scenario = dict[str, Array]


def first_of(paths: Paths) -> Scenario:
    return {name: values[:, 0].copy() for name, values in paths.values.items()}


def examine(source: Source, again: Simulation, first: Scenario) -> Findings:
    """The set's `first` scenario, before correction, shows that these are the numbers it used."""
    run, sampler = again.run, again.engine.sampler
    streams, draws = len(sampler.streams), run.scenarios // run.twins
    if not streams:
        return Findings()
    steps = min(run.steps, max(MOST // (streams * REPLICATES), 1))
    some = min(draws, max(MOST // (streams * steps), 1))
    chosen = source.draws(range(some * run.twins))  # a balanced set keeps some of a pool's
    numbers, count = np.arange(some) if chosen is None else chosen, streams * steps * some
    facts = RandomNumbers(describe(run), run.seed, streams * run.steps * draws, count)

    def tests() -> list[Test]:
        normals = np.empty((streams, -(-steps // STEPS_PER_COUNTER) * STEPS_PER_COUNTER, some))
        sampler.normals(numbers)(normals, 0)
        return list(normal_tests(normals[:, :steps], run))

    wanted = first_of(again.engine.simulate(range(run.twins), numbers[:1]))
    if not all(np.allclose(first[name], x, rtol=1e-5, atol=1e-8) for name, x in wanted.items()):
        reason = "the seed in the manifest does not give this set's scenarios"
    elif count < FEWEST:
        reason = f"the run used fewer than {FEWEST:,}"
    else:
        key = run.model_dump_json(), sampler.streams.tobytes(), numbers.tobytes()
        return Findings(tests=list(once(None, key, tests)), random_numbers=facts)
    facts = replace(facts, tested=0)
    return Findings(not_tested=[f"The random numbers: {reason}."], random_numbers=facts)


def describe(run: Run) -> str:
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
    """Of normals[stream, step, draw], with the errors of independent ones; Sobol's are smaller."""
    x, count = normals, normals.size
    # A stream at a time, since fresh memory for them all costs more than the sums.
    m1, m2, m3, m4 = (np.sum([*map(_power_sums, x)], axis=0) / count).tolist()
    yield _test("mean", m1, 0, 1 / count)
    yield _test("variance", m2, 1, 2 / count)
    # Hermite's polynomials, whose errors do not hang on those of the mean and the variance.
    yield _test("skewness", m3 - 3 * m1, 0, 6 / count)
    yield _test("excess kurtosis", m4 - 6 * m2 + 3, 0, 24 / count)
    neighbours = {"streams": (x[1:], x[:-1]), "steps": (x[:, 1:], x[:, :-1])}
    if run.sampler != "sobol":  # whose neighbouring draws are one point, scrambled in two ways
        neighbours["draws"] = x[..., 1:], x[..., :-1]
    for what, (first, second) in neighbours.items():
        if first.size >= FEWEST / 2:
            product = float(np.einsum("ijk,ijk->", first, second)) / first.size
            yield _test(f"correlation of neighbouring {what}", product, 0, 1 / first.size)

    cells = (np.clip(one / _CELL + _CELLS / 2, 0, _CELLS - 1).astype(np.intp) for one in x)
    found = sum(np.bincount(one.ravel(), minlength=_CELLS) for one in cells)
    edges = _CELL * (np.arange(1, _CELLS) - _CELLS / 2)
    wanted = count * np.diff(ndtr(edges), prepend=0.0, append=1.0)
    gap = float(((found - wanted) ** 2 / wanted).sum())
    limit, detail = float(chdtri(_CELLS - 1, CHANCE)), f"chi-square over {_CELLS} cells"
    yield Test.at_most("random", "normals, distribution", gap, limit, detail)


def _power_sums(x: Array) -> Array:
    squares = x * x
    return np.array([y.sum() for y in (x, squares, squares * x, squares * squares)])


def _test(name: str, estimate: float, theory: float, variance: float) -> Test:
    error = math.sqrt(variance)
    z, low, high = (
        (estimate - theory) / error,
        theory - LARGEST_Z * error,
        theory + LARGEST_Z * error,
    )
    return Test(
        "random", f"normals, {name}", estimate, theory, error, z, low, high, abs(z) <= LARGEST_Z
    )
