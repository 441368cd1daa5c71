"""Runs the simulations of a study, and times them."""

import math
import time
from typing import NamedTuple

import numpy as np

from esg.models.prices import NoClosedForm
from esg.numerics.arrays import Array
from esg.scenarios.run import MAX_STEPS
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.study.plan import Plan, Trial, run_of
from esg.study.problems import Problem
from esg.study.results import Cell, Study

FINER = 4  # a simulated reference has this many steps for each of the study's shortest
LEAST_REFERENCE_STEPS = 48  # a year


class Prices(NamedTuple):
    values: Array
    errors: Array
    seconds: float = 0.0


def simulated_prices(problem: Problem, simulation: Simulation, workers: Workers) -> Prices:
    def moments(block: range) -> Array:
        payoffs = problem.payoffs(simulation.raw(block))
        return np.array([payoffs.mean(axis=1), payoffs.var(axis=1)])

    moments(range(2))  # compiles, off the clock
    blocks, start = simulation.blocks(), time.process_time()
    means, variances = np.stack(list(workers.map(moments, blocks, "Simulating")), axis=1)
    seconds, count = time.process_time() - start, simulation.run.scenarios
    shares = np.array([len(block) / count for block in blocks])
    mean = shares @ means
    return Prices(mean, np.sqrt(shares @ (variances + (means - mean) ** 2) / (count - 1)), seconds)


def _reference(
    problem: Problem, trials: list[Trial], workers: Workers
) -> tuple[Prices | None, str]:
    try:
        exact = problem.exact()
    except NoClosedForm:
        finest = max((trial.simulation.run for trial in trials), key=lambda run: run.steps)
        factor = max(FINER, math.ceil(LEAST_REFERENCE_STEPS / finest.steps_per_year))
        steps = finest.steps_per_year * min(factor, MAX_STEPS // finest.steps)
        seed = (finest.seed + 1) % 2**64
        run = run_of(problem, steps, scenarios=finest.scenarios, seed=seed)
        return simulated_prices(problem, Simulation(run, problem.model), workers), (
            f"There is no closed form, so the bias is against qe-m at {steps:g} steps a year on "
            "other random numbers. Its standard error includes that reference's, which all rows "
            "share."
        )
    if exact is None:
        return None, "The barriers are watched at every step, so prices are shown and no bias."
    return Prices(exact, np.zeros_like(exact)), "The bias is the estimate less the closed form."


def run_study(plan: Plan, workers: Workers | None = None) -> Study:
    """The values do not depend on the workers. The times are summed over their threads."""
    workers = workers or Workers()
    report = workers.progress or (lambda *_: None)
    cells, references = [], {}
    for problem, trials in plan.trials:
        trials[0].simulation.warn_if_columns_extrapolate()
        reference, meaning = _reference(problem, trials, workers)
        what = f"Options on {problem.underlying} that end at year {problem.years:g}."
        references[problem.name] = f"{what} {meaning}"
        for done, trial in enumerate(trials):
            report(f"Studying {problem.name}", done, len(trials))
            prices = simulated_prices(problem, trial.simulation, workers)
            cells += _cells(plan, problem, trial, prices, reference)
        report(f"Studying {problem.name}", len(trials), len(trials))
    return Study(cells, references, plan.source, trial.simulation.run.seed)


def _cells(
    plan: Plan, problem: Problem, trial: Trial, prices: Prices, reference: Prices | None
) -> list[Cell]:
    run, cells = trial.simulation.run, []
    for k, option in enumerate(problem.options()):
        key = problem.name, trial.scheme, run.steps_per_year, option
        published, published_error = plan.published.get(key, (None, None))
        price = float(prices.values[k])
        exact = float(reference.values[k]) if reference else None
        exact_error = float(reference.errors[k]) if reference else 0.0
        cells.append(
            Cell(
                *key,
                scenarios=run.scenarios,
                price=price,
                reference=exact,
                reference_error=exact_error,
                bias=None if exact is None else price - exact,
                standard_error=math.hypot(prices.errors[k], exact_error),
                seconds=prices.seconds,
                published=published,
                published_error=published_error,
            )
        )
    return cells
