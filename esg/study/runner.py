"""Runs the simulations of a study, times them, and sets their prices against a reference."""

import math
import time
from typing import NamedTuple

import numpy as np

from esg.models.prices import NoClosedForm
from esg.numerics.arrays import Array
from esg.scenarios.run import MAX_STEPS
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.study.plan import StudyPlan, Trial
from esg.study.problems import Problem
from esg.study.results import Cell, Study

# Without a closed form, the reference is simulated with steps so short that its own bias is small
# beside those that are studied. These two are judgements that trade that bias against time.
FINER = 4  # it has this many steps for each of the study's shortest
LEAST_REFERENCE_STEPS = 48  # a year


class Prices(NamedTuple):
    """The price of each option of a problem, with its standard error."""

    values: Array
    errors: Array
    seconds: float = 0.0  # of processor time


def run_study(plan: StudyPlan, workers: Workers | None = None) -> Study:
    """Return a cell for each option, scheme and step size.

    The prices do not depend on the workers. The times are summed over their threads.
    """
    workers = workers or Workers()
    progress = workers.progress or (lambda *_: None)
    cells, references = [], {}
    for problem, trials in plan.trials:
        trials[0].simulation.warn_if_columns_extrapolate()
        reference, explanation = _reference(problem, trials, workers)
        subject = f"Options on {problem.underlying} that end at year {problem.years:g}."
        references[problem.name] = f"{subject} {explanation}"
        stage = f"Studying {problem.name}"
        for done, trial in enumerate(trials):
            progress(stage, done, len(trials))
            prices = simulated_prices(problem, trial.simulation, workers)
            cells += _cells(plan, problem, trial, prices, reference)
        progress(stage, len(trials), len(trials))
    seed = trials[0].simulation.run.seed  # all trials share it
    return Study(cells, references, plan.source, seed)


def simulated_prices(problem: Problem, simulation: Simulation, workers: Workers) -> Prices:
    """Return the mean payoffs over independent scenarios, with no variance reduction."""

    def moments(block: range) -> Array:
        payoffs = problem.payoffs(simulation.raw(block))
        return np.array([payoffs.mean(axis=1), payoffs.var(axis=1)])

    moments(range(2))  # compiles the kernels, off the clock
    blocks = simulation.blocks()
    start = time.process_time()
    means, variances = np.stack(list(workers.map(moments, blocks, "Simulating")), axis=1)
    seconds = time.process_time() - start
    count = simulation.run.scenarios
    shares = np.array([len(block) / count for block in blocks])
    mean = shares @ means
    variance = shares @ (variances + (means - mean) ** 2)  # within the blocks, and between them
    return Prices(mean, np.sqrt(variance / (count - 1)), seconds)


def _reference(
    problem: Problem, trials: list[Trial], workers: Workers
) -> tuple[Prices | None, str]:
    """Return the prices that a bias is taken against, if any, and a sentence on what they are."""
    try:
        exact = problem.exact()
    except NoClosedForm:
        return _simulated_reference(problem, trials, workers)
    if exact is None:
        return None, "The barriers are watched at every step, so prices are shown and no bias."
    return Prices(exact, np.zeros_like(exact)), "The bias is the estimate less the closed form."


def _simulated_reference(
    problem: Problem, trials: list[Trial], workers: Workers
) -> tuple[Prices, str]:
    """Return prices by the default scheme at finer steps, and a sentence that says so."""
    finest = max((trial.simulation.run for trial in trials), key=lambda run: run.steps)
    factor = max(FINER, math.ceil(LEAST_REFERENCE_STEPS / finest.steps_per_year))
    steps = finest.steps_per_year * min(factor, MAX_STEPS // finest.steps)
    other_seed = (finest.seed + 1) % 2**64
    run = problem.run(steps, scenarios=finest.scenarios, seed=other_seed)
    explanation = (
        f"There is no closed form, so the bias is against qe-m at {steps:g} steps a year on "
        "other random numbers. Its standard error includes that reference's, which all rows share."
    )
    return simulated_prices(problem, Simulation(run, problem.model), workers), explanation


def _cells(
    plan: StudyPlan, problem: Problem, trial: Trial, prices: Prices, reference: Prices | None
) -> list[Cell]:
    """Return the result of one trial for each option, beside any published figure."""
    run = trial.simulation.run
    cells = []
    for i, option in enumerate(problem.options()):
        key = problem.name, trial.scheme, run.steps_per_year, option
        published, published_error = plan.published.get(key, (None, None))
        price = float(prices.values[i])
        reference_price = float(reference.values[i]) if reference else None
        reference_error = float(reference.errors[i]) if reference else 0.0
        cell = Cell(
            case=problem.name,
            scheme=trial.scheme,
            steps_per_year=run.steps_per_year,
            option=option,
            scenarios=run.scenarios,
            price=price,
            reference=reference_price,
            reference_error=reference_error,
            bias=None if reference_price is None else price - reference_price,
            standard_error=math.hypot(prices.errors[i], reference_error),
            seconds=prices.seconds,
            published=published,
            published_error=published_error,
        )
        cells.append(cell)
    return cells
