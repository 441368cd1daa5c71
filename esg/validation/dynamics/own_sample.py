"""Scenarios that the validator simulates for itself, with a run's scheme and step.

They measure what the steps do to a statistic, far more closely than the user's set can. Their seed
is fixed and their size follows from a budget of work, never from a clock, so the result is the same
on any machine.

Work is counted in steps of one component in one scenario under qe-m, which is Andersen's
quadratic-exponential scheme for Heston with its martingale correction. A block is a range of
scenarios that is simulated at once.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns, credit_index_columns
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.statistics.running_moments import MomentsByKey, add_to
from esg.validation.checks import Check, margins
from esg.validation.dynamics.cache import cached, without_prices
from esg.validation.families import Family
from esg.validation.limits import Limits

SEED = 2**63 + 59  # one that no user is likely to choose
FEWEST_SCENARIOS = 1_000  # a smaller sample would say no more than the set itself
MOST_SCENARIOS = 400_000
CHECK_COUNT = 100  # judged as if among so many: a false alarm here would return with every seed
BIAS_BUDGET = 100_000_000  # steps of qe-m, which trades the user's wait against the sample's error
BIAS_ERRORS = 3.0  # standard errors of the measured bias that are allowed on top of it
_BLOCKS_AT_ONCE = 2  # not the number of workers, on which no result may depend

# Costs are in steps of qe-m. Those of the schemes are rounded from docs/method/measurements.md.
_SCHEME_COSTS = {
    "qe": 1,
    "qe-m": 1,
    "tg": 1,
    "euler": 1,
    "ijk": 1,
    "gamma-variance": 15,
    "interpolated-nci": 15,
    "marsaglia": 15,
    "gamma-integral": 90,
    "lognormal-integral": 90,
    "direct-inversion": 45,
    "gamma-expansion": 90,
    "poisson-gamma": 90,
    "broadie-kaya": 3000,
}
_OTHER_SCHEME_COST = 3  # users' own schemes too
_CREDIT_INDEX_COST = 20  # at each output date, for the index of one rating
_VALUE_COST = 10  # of the tests of one saved value


def cost(run: Run, model: Model) -> int:
    """Return the work of simulating one scenario, in steps of qe-m. It is at least 1."""
    scheme_cost = _SCHEME_COSTS.get(run.scheme, _OTHER_SCHEME_COST)
    step_cost = sum(
        scheme_cost if component.uses_variance_scheme() else 1
        for component in model.components().values()
        if component.drivers()
    )
    credit_cost = _CREDIT_INDEX_COST * run.periods * len(credit_index_columns(run, model))
    return max(run.steps * step_cost + credit_cost, 1)


def run_like(
    run: Run,
    scenarios: int,
    steps_per_output: int,
    zero_terms: tuple[float, ...] = (),
    with_credit: bool = False,
) -> Run:
    """Return a run with the same steps and schemes, the validator's seed, and no corrections."""
    credit_term = max(*run.credit_terms, steps_per_output * run.step, 1.0)
    return Run(
        years=run.years,
        steps_per_year=run.steps_per_year,
        scheme=run.scheme,
        scheme_options=run.scheme_options,
        rate_scheme=run.rate_scheme,
        scenarios=scenarios + scenarios % 2,
        outputs_per_year=run.outputs_per_year * run.steps_per_output / steps_per_output,
        seed=SEED,
        zero_terms=zero_terms,
        swap_terms=(),
        credit_terms=(credit_term,) if with_credit else (),
    )


def cache_key(run: Run) -> str:
    """Return, as text, all of a run that a sample like it depends on."""
    return run_like(run, 2, run.steps_per_output).model_dump_json()


def growing_sample(
    run: Run, model: Model, families: Sequence[Family], workers: Workers
) -> Iterator[tuple[int, list[MomentsByKey]]]:
    """Simulate a few blocks at a time, so that the caller can stop when it knows enough.

    Each item is the number of scenarios so far, and each family's running moments over them.
    """
    source, totals = Simulation(run, model), [MomentsByKey() for _ in families]
    blocks, task = source.blocks(), partial(_measure_block, source, families)
    quiet = replace(workers, progress=None)  # how many blocks it takes is not known
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        batch = blocks[first : first + _BLOCKS_AT_ONCE]
        for moments in quiet.map(task, batch, "Measuring the scheme"):
            add_to(totals, moments)
        yield batch[-1].stop, totals


def _measure_block(
    source: Simulation, families: Sequence[Family], block: range
) -> list[MomentsByKey]:
    paths = source.raw(block)
    with np.errstate(all="ignore"):
        return [family.measure(paths, paths) for family in families]


def biases(
    run: Run,
    model: Model,
    family_class: Callable[[Run, Model, Limits], Family],
    needs_prices: bool,
    limits: Limits,
    workers: Workers,
) -> tuple[int, dict[str, Array]]:
    """Return the size of a sample, and the most that the steps move each check of a family on it.

    The biases are under the names of the checks, with an entry for each point. The size is 0 if a
    large enough sample would take too long. A family that `needs_prices` has statistics in the
    units of today's curves and spots, so that its sample cannot be shared with other markets.
    """
    if not needs_prices:
        model = without_prices(model)
    smallest = run_like(run, 2, run.steps_per_output)
    values = run.periods * len(base_columns(model, smallest))
    scenarios = min(BIAS_BUDGET // (cost(smallest, model) + _VALUE_COST * values), MOST_SCENARIOS)
    if scenarios < FEWEST_SCENARIOS:
        return 0, {}

    def compute() -> tuple[int, dict[str, Array]]:
        sample_run = run_like(run, scenarios, run.steps_per_output)
        family = family_class(sample_run, model, limits)
        size, (total,) = list(growing_sample(sample_run, model, [family], workers))[-1]
        checks = family.conclude(total).checks
        return size, {check.name: _largest_bias(check, sample_run) for check in checks}

    return cached(model, (cache_key(run), family_class, limits), compute)


def _largest_bias(check: Check, run: Run) -> Array:
    """Return the gap to the theory at each point, with room for its own sampling error."""
    return np.abs(check.measured.mean - check.theory) + np.maximum(
        *margins(check, run, BIAS_ERRORS)
    )
