"""Scenarios that the validator simulates for itself, with a run's scheme and step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.scenarios.columns import base_columns, credit_index_columns
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.validation.checks import Check, margins
from esg.validation.dynamics.cache import bare, once
from esg.validation.dynamics.moments import Dynamics
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.prices.options import Options
from esg.validation.tally import Tallies, add_to

SEED = 2**63 + 59
FEWEST, MOST = 1_000, 400_000  # scenarios
CHECKS = 100  # as if there were so many: a false alarm here would return with every seed
BIAS_STEPS = 100_000_000  # as of qe-m
BIAS_ERRORS = 3.0
_BLOCKS_AT_ONCE = 2  # not the number of workers, on which no result may depend
_STEPS_PER_VALUE = 10  # what the tests of one saved value cost
# Of a step, to one of qe-m; see docs/measurements.md. The others, and users' own, count as _USUAL.
_COSTS = {"qe": 1, "qe-m": 1, "tg": 1, "euler": 1, "ijk": 1, "marsaglia": 15, "broadie-kaya": 3000}
_COSTS |= {"direct-inversion": 45, "gamma-expansion": 90, "poisson-gamma": 90}
_USUAL = 3
_RATING = 20  # at each output date, for the index of one rating


def cost(run: Run, model: Model) -> int:
    """Of one scenario, in steps of qe-m."""
    heston = _COSTS.get(run.scheme, _USUAL)
    parts = (one for one in model.components().values() if one.drivers())
    rated = _RATING * run.periods * len(credit_index_columns(run, model))
    return run.steps * sum(heston if isinstance(one, Heston) else 1 for one in parts) + rated or 1


def run_like(
    run: Run, scenarios: int, every: int, terms: tuple[float, ...] = (), rated: bool = False
) -> Run:
    """Plain sampling on the same steps, with an output after `every` of them."""
    keys = ("years", "steps_per_year", "scheme", "scheme_options", "rate_scheme")
    return Run(
        **{key: getattr(run, key) for key in keys},
        scenarios=scenarios + scenarios % 2,
        outputs_per_year=run.outputs_per_year * run.steps_per_output / every,
        seed=SEED,
        zero_terms=terms,
        swap_terms=(),
        credit_terms=(max(*run.credit_terms, every * run.step, 1.0),) * rated,
    )


def steps_of(run: Run) -> str:
    """All of a run that a sample like it depends on."""
    return run_like(run, 2, run.steps_per_output).model_dump_json()


def growing(
    run: Run, model: Model, families: Sequence[Family], workers: Workers
) -> Iterator[tuple[int, list[Tallies]]]:
    """The number of scenarios so far, and each family's tallies of them."""
    source, totals = Simulation(run, model), [Tallies() for _ in families]
    blocks, task = source.blocks(), partial(_measure, source, families)
    quiet = replace(workers, progress=None)  # how many blocks it takes is not known
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        some = blocks[first : first + _BLOCKS_AT_ONCE]
        for tallies in quiet.map(task, some, "Measuring the scheme"):
            add_to(totals, tallies)
        yield some[-1].stop, totals


def _measure(source: Simulation, families: Sequence[Family], block: range) -> list[Tallies]:
    paths = source.raw(block)
    with np.errstate(all="ignore"):
        return [family.measure(paths, paths) for family in families]


def biases(
    run: Run, kind: type[Options | Dynamics], model: Model, limits: Limits, workers: Workers
) -> tuple[int, dict[str, np.ndarray]]:
    """The most that the steps move each statistic of a family, by the name of its check.

    The first result counts the scenarios. It is 0 if enough of them would take too long.
    """
    model = model if kind is Options else bare(model)  # prices are in the model's own units
    plain = run_like(run, 2, run.steps_per_output)
    each = cost(plain, model) + _STEPS_PER_VALUE * run.periods * len(base_columns(model, plain))
    if (scenarios := min(BIAS_STEPS // each, MOST)) < FEWEST:
        return 0, {}

    def compute() -> tuple[int, dict[str, np.ndarray]]:
        own = run_like(run, scenarios, run.steps_per_output)
        family = kind(own, model, limits)
        *_, (count, (total,)) = growing(own, model, [family], workers)
        return count, {check.name: _bias(check, own) for check in family.conclude(total).checks}

    return once(model, (steps_of(run), kind.__name__, limits), compute)


def _bias(check: Check, run: Run) -> np.ndarray:
    return np.abs(check.tally.mean - check.theory) + np.maximum(*margins(check, run, BIAS_ERRORS))
