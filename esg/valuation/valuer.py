"""Values a book on scenarios from a run or a stored set, one block at a time."""

import math
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from esg.errors import InputError, warn, within
from esg.io.spec import Origin
from esg.numerics.arrays import Array
from esg.scenarios.groups import group_sizes, is_corrected
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.lines import labels
from esg.valuation.estimator import MIN_HITS, Choice, Estimate, Lines, centred, estimate_lines
from esg.valuation.intervals import freedom_left, half_width, skewness
from esg.valuation.intrinsic import intrinsic_values
from esg.valuation.notices import warn_of_market_curve, warn_of_odd_market_values
from esg.valuation.pricer import Pricer, by_year
from esg.valuation.pricing.promises import promises
from esg.valuation.product import policy_counts
from esg.valuation.results import Points, Result, Valuation, total_name
from esg.valuation.sums import Layout, Sums, accumulate, choices, tally

HEAVY_SKEW = 0.4  # a single group that holds half of the variance comes near this
_SUMS = {
    "Total": {"liability": 1},
    "Assets": {"asset": 1},
    "Own funds": {"asset": 1, "liability": -1},
}


def value_book(
    whole: Book, source: Source, workers: Workers, stage: str = "Valuing", parts: bool = False
) -> Valuation:
    """With `parts`, those of each product are valued too, in the same pass."""
    run, model = source.run, source.model
    more = [(one, part) for one in whole.holdings for part in one.parts if parts]
    extra = (Holding(f"{one.name}: {part.name}", (part,)) for one, part in more)
    book = replace(whole, holdings=(*whole.holdings, *extra))
    intrinsic = intrinsic_values(book, run, model)
    pricers = []
    for holding in book.holdings:
        with within(f"{book.file}: product '{holding.name}'"):
            pricers.append(Pricer(holding.lines, run, model, book.control_variates, exact=True))
    reaches = [holding.curves_read(model) for holding in book.holdings]
    source.warn_if_extrapolated(
        {name: max(reach.get(name, 0.0) for reach in reaches) for name in model.rates()}
    )
    warn_of_market_curve(book.holdings, reaches, model)
    for holding in book.holdings:
        if holding.lines[0].are_quoted(holding.lines).any():
            warn_of_odd_market_values(holding, promises(holding.lines, model))
        for doubt in holding.lines[0].doubts_about(holding.lines, model):
            warn(f"product '{holding.name}': {doubt}")

    layout = Layout.of(run, sum(len(holding.lines) for holding in whole.holdings))
    blocks = source.blocks()
    fits = source.fit(workers, (1, layout.groups) if is_corrected(run) else (1,))
    totals: list[Sums] = [{} for _ in range(len(pricers) + 3)]
    sides = [holding.side for holding in whole.holdings] + ["part"] * len(more)
    task = partial(tally, source, fits, pricers, sides, layout)
    for block, sums in zip(blocks, workers.map(task, blocks, stage), strict=True):
        for total, some in zip(totals, sums, strict=True):
            accumulate(total, some, block, run, layout)

    chosen = choices(source, pricers, workers)
    products = [
        _result(*each, run, layout)
        for each in zip(book.holdings, pricers, intrinsic, totals, chosen, strict=False)
    ]
    owed, held, own_funds = (
        _sum(name, products, [signs.get(side, 0) for side in sides], _plain_error(sums, run))
        for (name, signs), sums in zip(_SUMS.items(), totals[-3:], strict=True)
    )
    inputs, marks = Origin.merged(book.inputs, source.inputs), layout.marks.astype(float)
    found = {one.name: result for one, result in zip(whole.holdings, products, strict=False)}
    for (one, part), result in zip(more, products[len(found) :], strict=True):
        own = {**found[one.name].parts, part.name: replace(result, side=None)}
        found[one.name] = replace(found[one.name], parts=own)
    return Valuation(list(found.values()), owed, held, own_funds, whole, run, model, inputs, marks)


def _plain_error(sums: Sums, run: Run) -> float:
    mean, square = (float(sums[name][0]) / run.scenarios for name in ("sum", "squares"))
    return math.sqrt(max(square - mean**2, 0.0) / (run.scenarios - 1))


def _result(
    holding: Holding,
    pricer: Pricer,
    intrinsic: Array,
    sums: Sums,
    choice: Choice | None,
    run: Run,
    layout: Layout,
) -> Result:
    if not all(np.isfinite(values).all() for values in (*sums.values(), pricer.known)):
        raise InputError(f"product '{holding.name}': its cash flows are not finite; check its keys")
    if not pricer.sampled.any():
        return _exact_result(holding, pricer, choice, layout)
    running = np.cumsum(sums["stretches"], axis=-1) / layout.marks
    grouped, sizes = sums.get("groups", sums["fine"]), group_sizes(run, layout.groups)
    series, hits = (running[..., -1], grouped, sizes, pricer.means), sums["hits"][:, 1:]
    lines = estimate_lines(*series, pricer.priors, hits, choice)
    lines = replace(lines, values=lines.values + pricer.known)
    bare = None
    if choice:
        bare = estimate_lines(*series, 0 * pricer.priors, 0 * hits, choice).residuals.sum(axis=0)
    weights = np.hstack([np.ones((len(running), 1)), -lines.coefficients])
    # Groups that are independent can be too few and too large to show the tail.
    fine = centred(np.einsum("ls,lsg->lg", weights, sums["fine"]), group_sizes(run, layout.fine))
    tail = fine.sum(axis=0)
    if choice:
        tail = choice.with_tail(lines.residuals.sum(axis=0), tail)
        fine = choice.with_tail(lines.residuals, fine)
    freedom = float(freedom_left(lines.freedom.min(), tail))
    found = Estimate(
        float(lines.values.sum()), lines.residuals.sum(axis=0), freedom, float(lines.gaps.sum())
    )
    _warn_of_doubts(holding, pricer, lines, tail, sums, run)
    points = None
    if holding.model_points:
        names, errors = labels(holding.lines, "name"), np.sqrt((lines.residuals**2).sum(axis=1))
        halves = half_width(lines.residuals, freedom_left(lines.freedom, fine), lines.gaps)
        points = Points(names, lines.values, errors, halves, intrinsic)
    constant = (lines.coefficients * pricer.means).sum() + pricer.known.sum()
    return Result(
        holding.name,
        found,
        float(intrinsic.sum()),
        _plain_error(sums, run),
        _added([by_year(pricer.times, sums["flows"] / run.scenarios), *pricer.known_flows]),
        np.einsum("ls,lsm->m", weights, running) + constant,
        points,
        side=holding.side,
        uncontrolled=bare,
    )


def _exact_result(
    holding: Holding, pricer: Pricer, choice: Choice | None, layout: Layout
) -> Result:
    """The result of a product whose lines all have a value without scenarios."""
    value, zeros = float(pricer.known.sum()), np.zeros(len(pricer.known))
    residuals = np.zeros(layout.groups + (choice.deviations.shape[-1] if choice else 0))
    points = None
    if holding.model_points:
        points = Points(labels(holding.lines, "name"), pricer.known, zeros, zeros, pricer.known)
    return Result(
        holding.name,
        Estimate(value, residuals, layout.groups - 1.0),
        intrinsic_value=value,
        plain_error=0.0,
        flows=_added(pricer.known_flows),
        running=np.full(len(layout.marks), value),
        points=points,
        side=holding.side,
        uncontrolled=residuals if choice else None,
    )


def _warn_of_doubts(
    holding: Holding, pricer: Pricer, lines: Lines, tail: Array, sums: Sums, run: Run
) -> None:
    def some_points(which: np.ndarray) -> str:
        first = holding.lines[int(which.argmax())].name
        return f"{which.sum():,} of its model points (the first is '{first}')"

    doubts, paying, enough = [], sums["paying"][0], min(MIN_HITS, run.scenarios)
    seldom = (sums["hits"][:, 0] < enough) & (policy_counts(holding.lines) > 0) & pricer.sampled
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


def _added(flows: list[Array]) -> Array:
    total = np.zeros((2, max(one.shape[1] for one in flows)))
    for one in flows:
        total[:, : one.shape[1]] += one
    return total


def _sum(name: str, products: list[Result], signs: list[int], plain_error: float) -> Result:
    first = products[0]
    parts = [(sign, one) for sign, one in zip(signs, products, strict=True) if sign]
    estimates = [one.estimate if sign > 0 else -one.estimate for sign, one in parts]
    nothing = Estimate(0.0, np.zeros(len(first.estimate.residuals)), first.estimate.freedom)
    bare = [sign * one.uncontrolled for sign, one in parts if one.uncontrolled is not None]
    return Result(
        total_name([product.name for product in products], name),
        reduce(add, estimates or [nothing]),
        sum((sign * one.intrinsic_value for sign, one in parts), 0.0),
        plain_error,
        _added([np.zeros((2, 1)), *(sign * one.flows for sign, one in parts)]),
        sum((sign * one.running for sign, one in parts), np.zeros(len(first.running))),
        uncontrolled=np.sum(bare, axis=0) if bare else None,
    )
