"""The paths that rules of exercise are fitted on.

They are fresh paths of the model that is being valued on, plain ones whatever the run's sampling
and corrections. So a rule knows nothing of the user's scenarios, and a value under it is a lower
bound. Their seed is fixed: a rule then does not vary with the user's seed, and the standard error
covers all that does. A stress refits its rules, on the same random numbers.

A set without a model has no other paths than its own. It is cross-fitted: its draws are dealt to a
few folds, and each fold is valued with a rule that was fitted on the others.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from esg.errors import InputError, noting_warnings, within
from esg.models.model import Model
from esg.scenarios.columns import base_columns
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.source import CORRECTIONS, Source
from esg.scenarios.workers import Workers
from esg.simulation.engine.loop import Engine
from esg.statistics.groups import group_of
from esg.valuation.exercise.batches import WithContracts
from esg.valuation.exercise.contract import Contract
from esg.valuation.exercise.rule import Rule, Sample
from esg.valuation.pricer import Pricer

SEED = 0x4C53_4D43_2001_0001  # any number that a user is unlikely to pick
# A rule is fitted on as many paths as the run has scenarios, and for a small run on a multiple of
# them, up to the usual number. What it loses by noise falls as one over the paths, and so stays
# below the standard error of the value.
LEAST_PATHS, USUAL_PATHS, MOST_PATHS = 2048, 8192, 65536
_SMALL_RUN_MULTIPLE = 8
# The limit on paths × dates × arrays, which is 200 MB. A contract adds about so many arrays to the
# columns of the paths.
_MOST_VALUES = 25_000_000
_CONTRACT_ARRAYS = 14
FOLDS = 4  # more would give each rule a little more to learn from, and cost a fit each


def contracts_of(pricers: Iterable[Pricer]) -> list[Contract]:
    """Return the contracts of these pricers that have a right of exercise."""
    batches = [batch for pricer in pricers for _, batch in pricer.batches]
    return [
        contract
        for batch in batches
        if isinstance(batch, WithContracts)
        for contract in batch.contracts
    ]


def fit_for_source(pricers: Iterable[Pricer], source: Source, workers: Workers) -> None:
    """Fit the rules that these pricers need to price the scenarios of a source."""
    contracts = contracts_of(pricers)
    if contracts and source.run.imported:
        most = _path_count(source.run, source.market)
        blocks = [source.raw(block) for block in source.blocks() if block.start < most]
        # A hedge's bond may be interpolated, which touches only the rule. What a product itself
        # reads gets its warning when it is priced.
        with noting_warnings(show=False):
            fit_on(contracts, blocks, workers, FOLDS)
    elif contracts:
        fit_on_fresh_paths(contracts, source.run, source.model, workers)


def fit_on_fresh_paths(
    contracts: Sequence[Contract], run: Run, model: Model, workers: Workers
) -> None:
    """Fit each contract's rule on risk-neutral paths with a run's grids and schemes."""
    if not contracts:
        return
    fresh = run.replace(
        **dict.fromkeys(CORRECTIONS, False),
        scenarios=_path_count(run, model),
        years=max(run.times[1], *(contract.times[-1] for contract in contracts)),
        seed=SEED + (run.seed == SEED),
        sampler="pseudo",
        antithetic=False,  # what hedges leave is nearly the same on both paths of a pair
        measure="risk-neutral",
        pool=1,
        credit_terms=(),
    )
    fit_on(contracts, [Engine(fresh, model).simulate(range(fresh.scenarios))], workers)


def _path_count(run: Run, model: Model) -> int:
    """Return how many paths to fit on. The book has no say, so no line affects another."""
    arrays = len(base_columns(model, run)) + _CONTRACT_ARRAYS
    room = _MOST_VALUES // (arrays * (run.periods + 1))
    wanted = max(run.scenarios, min(_SMALL_RUN_MULTIPLE * run.scenarios, USUAL_PATHS))
    return max(min(wanted, MOST_PATHS, room), LEAST_PATHS)


def fit_on(
    contracts: Sequence[Contract], blocks: Sequence[Paths], workers: Workers, folds: int = 1
) -> None:
    """Fit each contract's rule on some blocks of paths, or with `folds` one rule for each fold."""
    # A product and its parts have the same lines, which are fitted once.
    distinct = {id(contract.line): contract for contract in contracts}
    if workers.remote:  # the paths are here, and too large to send
        workers = Workers(progress=workers.progress)
    task = partial(_rules, blocks, folds)
    with threadpool_limits(1):  # the order of a sum would otherwise depend on the threads
        fitted = list(workers.map(task, list(distinct.values()), "Fitting exercise rules"))
    by_line = dict(zip(distinct, fitted, strict=True))
    for contract in contracts:
        contract.rules = by_line[id(contract.line)]


def _sample(contract: Contract, paths: Paths) -> Sample:
    """Return a contract's sample, with its hedges unless an imported set lacks what they need."""
    paths = contract.own_paths(paths)
    if paths.run.imported:
        with suppress(InputError):
            return contract.read(paths, with_hedges=True)[1]
    return contract.read(paths, with_hedges=not paths.run.imported)[1]


def _rules(blocks: Sequence[Paths], folds: int, contract: Contract) -> tuple[Rule, ...]:
    """Return a contract's one rule, or for each fold the rule that is fitted on the others."""
    with within(f"'{contract.line.name}'"):
        samples = [_sample(contract, paths) for paths in blocks]
        sample = samples[0]
        if len(samples) > 1:
            sample = Sample(*(np.concatenate(each, -1) for each in zip(*samples, strict=True)))
        finite = (sample.flows, sample.states, sample.gains, sample.units)
        if not (all(np.isfinite(array).all() for array in finite) and (sample.pays < np.inf).all()):
            raise InputError("its cash flows or its state are not finite; check its keys")
    if folds == 1:
        return (Rule.fit(sample),)
    fold_of = np.concatenate([group_of(paths.run, paths.block, folds) for paths in blocks])
    return tuple(Rule.fit(sample.on(fold_of != fold)) for fold in range(folds))
