"""Values a book on scenarios from a run or a stored set, one block at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from esg.errors import InputError, warn, within
from esg.models.gaussian import Deterministic
from esg.models.model import Model
from esg.models.prices import forward_price
from esg.numerics.arrays import Array
from esg.scenarios.groups import group_sizes, is_corrected
from esg.scenarios.paths import Paths, index_column
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.spec import Origin
from esg.valuation.book import Book, Holding
from esg.valuation.estimator import MIN_HITS, Estimate, Lines, centred, estimate_lines
from esg.valuation.intervals import freedom_left, half_width, skewness
from esg.valuation.pricer import Pricer
from esg.valuation.product import Product, policy_counts
from esg.valuation.results import Points, Result, Valuation, total_name
from esg.valuation.tally import Layout, Sums, accumulate, tally

HEAVY_SKEW = 0.4  # a single group that holds half of the variance comes near this


def forward_path(run: Run, model: Model) -> Paths:
    """The one path on which every rate and price is today's forward."""
    times = run.times
    values = {"deflator": model.nominal.curve.discount(times)}
    for name, index in model.indices().items():
        if name == "cpi":
            values[name] = forward_price(model, name, times)
        else:
            values[index_column(name)] = index.spot / values["deflator"]
        values |= {f"{name}_{key}": mean for key, (mean, _) in index.factor_moments(times).items()}
    certain = {name: Deterministic(curve=rates.curve) for name, rates in model.rates().items()}
    still = replace(model, nominal=certain["nominal"], real=certain.get("real"), pairs=())
    return Paths(run, still, range(1), {name: x[:, None] for name, x in values.items()})


def intrinsic_values(book: Book, run: Run, model: Model) -> list[Array]:
    """For each product, line by line. This also finds all that the scenarios cannot serve."""
    if run.scenarios < 2 * run.twins:
        raise InputError(f"a standard error needs scenarios = {2 * run.twins} or more")
    path, values = forward_path(run, model), []
    for holding in book.holdings:
        with within(f"{book.file}: product '{holding.name}'"):
            try:
                values.append(_on_one_path(holding.lines, path))
            except InputError:
                # Lines are priced together, so the one at fault must be looked for.
                for line in holding.lines if len(holding.lines) > 1 else ():
                    with within(f"model point '{line.name}'"):
                        _on_one_path([line], path)
                raise
    return values


def _on_one_path(lines: Sequence[Product], path: Paths) -> Array:
    pricer, values = Pricer(lines, path.run, path.model, False), np.empty(len(lines))
    path.run.date(float(pricer.times[-1]))  # name the year that is needed, not the first missed
    for own, priced in pricer.price(path):
        values[own] = priced[:, 0, 0]
    return values


def value_book(book: Book, source: Source, workers: Workers, stage: str = "Valuing") -> Valuation:
    run, model = source.run, source.model
    intrinsic = intrinsic_values(book, run, model)
    pricers = []
    for holding in book.holdings:
        with within(f"{book.file}: product '{holding.name}'"):
            pricers.append(Pricer(holding.lines, run, model, book.control_variates))
    reaches = [line.reach() for holding in book.holdings for line in holding.lines]
    source.warn_if_extrapolated(
        {name: max(reach.get(name, 0.0) for reach in reaches) for name in model.rates()}
    )

    layout, blocks = Layout.of(run, len(reaches)), source.blocks()
    fits = source.fit(workers, (1, layout.groups) if is_corrected(run) else (1,))
    totals: list[Sums] = [{} for _ in range(len(pricers) + 1)]
    task = partial(tally, source, fits, pricers, layout)
    for block, parts in zip(blocks, workers.map(task, blocks, stage), strict=True):
        for total, part in zip(totals, parts, strict=True):
            accumulate(total, part, block, run, layout)

    products = [
        _result(*each, run, layout)
        for each in zip(book.holdings, pricers, intrinsic, totals, strict=False)
    ]
    inputs = Origin.merged(book.inputs, source.inputs)
    total_result = _total(products, _plain_error(totals[-1], run))
    return Valuation(products, total_result, book, run, model, inputs, layout.marks.astype(float))


def _plain_error(sums: Sums, run: Run) -> float:
    mean, square = (float(sums[name][0]) / run.scenarios for name in ("sum", "squares"))
    return math.sqrt(max(square - mean**2, 0.0) / (run.scenarios - 1))


def _result(
    holding: Holding, pricer: Pricer, intrinsic: Array, sums: Sums, run: Run, layout: Layout
) -> Result:
    if not all(np.isfinite(values).all() for values in sums.values()):
        raise InputError(f"product '{holding.name}': its cash flows are not finite; check its keys")
    running = np.cumsum(sums["stretches"], axis=-1) / layout.marks
    grouped, sizes = sums.get("groups", sums["fine"]), group_sizes(run, layout.groups)
    lines = estimate_lines(
        running[..., -1], grouped, sizes, pricer.means, pricer.priors, sums["hits"][:, 1:]
    )
    weights = np.hstack([np.ones((len(running), 1)), -lines.coefficients])
    # Groups that are independent can be too few and too large to show the tail.
    fine = centred(np.einsum("ls,lsg->lg", weights, sums["fine"]), group_sizes(run, layout.fine))
    tail = fine.sum(axis=0)
    freedom = float(freedom_left(lines.freedom.min(), tail))
    found = Estimate(
        float(lines.values.sum()), lines.residuals.sum(axis=0), freedom, float(lines.gaps.sum())
    )
    _warn_of_doubts(holding, lines, tail, sums, run)
    points = None
    if holding.model_points:
        names, errors = [x.name for x in holding.lines], np.sqrt((lines.residuals**2).sum(axis=1))
        halves = half_width(lines.residuals, freedom_left(lines.freedom, fine), lines.gaps)
        points = Points(names, lines.values, errors, halves, intrinsic)
    years = np.ceil(pricer.times - 1e-6).astype(int).clip(min=1) - 1
    return Result(
        holding.name,
        found,
        float(intrinsic.sum()),
        _plain_error(sums, run),
        np.array([np.bincount(years, row) for row in sums["flows"]]) / run.scenarios,
        np.einsum("ls,lsm->m", weights, running) + (lines.coefficients * pricer.means).sum(),
        points,
    )


def _warn_of_doubts(holding: Holding, lines: Lines, tail: Array, sums: Sums, run: Run) -> None:
    def some_points(which: np.ndarray) -> str:
        first = holding.lines[int(which.argmax())].name
        return f"{which.sum():,} of its model points (the first is '{first}')"

    doubts, paying, enough = [], sums["paying"][0], min(MIN_HITS, run.scenarios)
    seldom = (sums["hits"][:, 0] < enough) & (policy_counts(holding.lines) > 0)
    if paying < enough and seldom.any():
        doubts.append(
            f" pays in only {paying:.0f} of the scenarios, so its standard error may be too low"
        )
    elif seldom.any():
        doubts.append(
            f": {some_points(seldom)} pay in fewer than {enough} scenarios, so their standard "
            "errors may be too low"
        )
    if paying >= enough and abs(skewness(tail)) > HEAVY_SKEW and _is_noisy(lines):
        doubts.append(
            " owes most of its error to a few scenarios, so its interval is widened and may still "
            "be too narrow"
        )
    if lines.overshot.any():
        which = some_points(lines.overshot) if holding.model_points else "its value"
        doubts.append(f": control variates would take {which} below 0, so the plain mean is given")
    for doubt in doubts:
        warn(f"product '{holding.name}'{doubt}; use more scenarios")


def _is_noisy(lines: Lines) -> bool:
    """Whether the error is more than rounding."""
    return bool(np.abs(lines.residuals).sum() > 1e-9 * np.abs(lines.values).sum())


def _total(products: list[Result], plain_error: float) -> Result:
    flows = np.zeros((2, max(product.flows.shape[1] for product in products)))
    for product in products:
        flows[:, : product.flows.shape[1]] += product.flows
    return Result(
        total_name([product.name for product in products]),
        reduce(add, (product.estimate for product in products)),
        sum(product.intrinsic_value for product in products),
        plain_error,
        flows,
        np.sum([product.running for product in products], axis=0),
    )
