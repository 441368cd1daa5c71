"""From a product's sums over the scenarios to its value, its standard error and its interval.

`block_sums` lists the sums, and `esg.statistics` has the formulas. This module applies them to the
lines of a product, adds products up, and warns where there are too few scenarios to trust an error.

A line is a single product or one model point, and its series are its present value and then each
control variate. An error is held as residuals, one for each independent group of scenarios, whose
squares add up to the variance. A series' hits are the scenarios in which it is not 0, and a prior
is the coefficient that a control takes where none can be fitted. `choice` is None unless the set is
balanced, that is chosen from a larger pool, and then has what that choice adds to the errors.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from esg.errors import InputError, warn
from esg.numerics.arrays import Array, Flags
from esg.scenarios.run import Run
from esg.statistics.control_variates import (
    MIN_HITS,
    ChoiceResiduals,
    LineEstimates,
    estimate_lines,
)
from esg.statistics.estimates import Estimate, freedom_after_skew, half_width, skewness
from esg.statistics.groups import group_sizes
from esg.statistics.standard_errors import (
    centred_group_means,
    error_of_plain_sums,
    error_of_residuals,
)
from esg.valuation.block_sums import Sums, SumsLayout
from esg.valuation.books.book import Holding
from esg.valuation.books.lines import labels
from esg.valuation.exercise.product import ExercisePart
from esg.valuation.pricer import Pricer, by_year
from esg.valuation.product import policy_counts
from esg.valuation.results import Points, Result, total_name

HEAVY_SKEW = 0.4  # a single group that holds half of the variance gives about this skewness
_ROUNDING = 1e-9  # residuals that add up to a smaller share of the value are no sampling error


def product_result(
    holding: Holding,
    pricer: Pricer,
    intrinsic: Array,
    sums: Sums,
    choice: ChoiceResiduals | None,
    run: Run,
    layout: SumsLayout,
) -> Result:
    """Return the result of one product, given the intrinsic value of each of its lines."""
    if not all(np.isfinite(values).all() for values in (*sums.values(), pricer.known)):
        raise InputError(f"product '{holding.name}': its cash flows are not finite; check its keys")
    if not pricer.sampled.any():
        return _exact_result(holding, pricer, choice, layout)

    running_means = np.cumsum(sums["stretches"], axis=-1) / layout.marks  # [line, series, mark]

    def estimated(priors: Array, hits: Array) -> LineEstimates:
        return estimate_lines(
            means=running_means[..., -1],
            sums=sums.get("groups", sums["fine"]),
            sizes=group_sizes(run, layout.groups),
            known=pricer.means,
            priors=priors,
            hits=hits,
            choice=choice,
        )

    control_hits = sums["hits"][:, 1:]
    lines = estimated(pricer.priors, control_hits)
    lines = replace(lines, values=lines.values + pricer.known)
    residuals = lines.residuals.sum(axis=0)
    uncontrolled = None
    if choice:  # a control with no prior and no hits takes no part
        uncontrolled = estimated(0 * pricer.priors, 0 * control_hits).residuals.sum(axis=0)

    # The independent groups can be too few and too large to show the tail, so the skewness is read
    # from the small ones.
    weights = np.hstack([np.ones((len(running_means), 1)), -lines.coefficients])  # [line, series]
    controlled = np.einsum("ls,lsg->lg", weights, sums["fine"])
    tails = centred_group_means(controlled, group_sizes(run, layout.fine))
    tail = tails.sum(axis=0)
    if choice:
        tail = choice.with_tail(residuals, tail)
        tails = choice.with_tail(lines.residuals, tails)
    freedom = float(freedom_after_skew(lines.freedom.min(), tail))
    _warn_of_too_few_scenarios(holding, pricer, lines, tail, sums, run)

    known_part = (lines.coefficients * pricer.means).sum() + pricer.known.sum()
    sampled_flows = by_year(pricer.times, sums["flows"] / run.scenarios)
    return Result(
        name=holding.name,
        estimate=Estimate(float(lines.values.sum()), residuals, freedom, float(lines.gaps.sum())),
        intrinsic_value=float(intrinsic.sum()),
        plain_error=_plain_error(sums, run),
        flows=_added_flows([sampled_flows, *pricer.known_flows]),
        running=np.einsum("ls,lsm->m", weights, running_means) + known_part,
        points=_points(holding, lines, tails, intrinsic) if holding.model_points else None,
        side=holding.side,
        uncontrolled=uncontrolled,
    )


def _points(holding: Holding, lines: LineEstimates, tails: Array, intrinsic: Array) -> Points:
    """Return the figures of each model point. `tails` has its residuals by small group."""
    freedom = freedom_after_skew(lines.freedom, tails)
    return Points(
        names=labels(holding.lines, "name"),
        values=lines.values,
        standard_errors=error_of_residuals(lines.residuals),
        half_widths=half_width(lines.residuals, freedom, lines.gaps),
        intrinsic_values=intrinsic,
    )


def _exact_result(
    holding: Holding, pricer: Pricer, choice: ChoiceResiduals | None, layout: SumsLayout
) -> Result:
    """Return the result of a product whose lines all have a value without scenarios."""
    value = float(pricer.known.sum())
    residuals = np.zeros(layout.groups + (choice.subsamples if choice else 0))
    points = None
    if holding.model_points:
        zeros = np.zeros(len(pricer.known))
        points = Points(labels(holding.lines, "name"), pricer.known, zeros, zeros, pricer.known)
    return Result(
        name=holding.name,
        estimate=Estimate(value, residuals, layout.groups - 1.0),
        intrinsic_value=value,
        plain_error=0.0,
        flows=_added_flows(pricer.known_flows),
        running=np.full(len(layout.marks), value),
        points=points,
        side=holding.side,
        uncontrolled=residuals if choice else None,
    )


def summed_result(
    name: str, products: list[Result], signs: list[int], sums: Sums, run: Run
) -> Result:
    """Return a sum of products, each with a sign of 1, −1 or 0. `sums` are the plain sums of it."""
    first = products[0]
    terms = [(sign, product) for sign, product in zip(signs, products, strict=True) if sign]
    estimates = [product.estimate if sign > 0 else -product.estimate for sign, product in terms]
    if not estimates:
        estimates = [Estimate(0.0, np.zeros(len(first.estimate.residuals)), first.estimate.freedom)]
    flows = [sign * product.flows for sign, product in terms]
    running = [sign * product.running for sign, product in terms]
    uncontrolled = [
        sign * product.uncontrolled for sign, product in terms if product.uncontrolled is not None
    ]
    return Result(
        name=total_name([product.name for product in products], name),
        estimate=reduce(add, estimates),
        intrinsic_value=sum((sign * product.intrinsic_value for sign, product in terms), 0.0),
        plain_error=_plain_error(sums, run),
        flows=_added_flows([np.zeros((2, 1)), *flows]),
        running=sum(running, np.zeros(len(first.running))),
        uncontrolled=np.sum(uncontrolled, axis=0) if uncontrolled else None,
    )


def _plain_error(sums: Sums, run: Run) -> float:
    """Return the standard error that as many scenarios would give without variance reduction."""
    return error_of_plain_sums(float(sums["sum"][0]), float(sums["squares"][0]), run.scenarios)


def _added_flows(tables: list[Array]) -> Array:
    """Return the sum of cash flows [expected or discounted, year] of different lengths."""
    total = np.zeros((2, max(flows.shape[1] for flows in tables)))
    for flows in tables:
        total[:, : flows.shape[1]] += flows
    return total


def _warn_of_too_few_scenarios(
    holding: Holding, pricer: Pricer, lines: LineEstimates, tail: Array, sums: Sums, run: Run
) -> None:
    """Warn if a product seldom pays, has a heavy tail, or has had to go without its controls."""

    def described(points: Flags) -> str:
        first = holding.lines[int(points.argmax())].name
        return f"{points.sum():,} of its model points (the first is '{first}')"

    product, cure = f"product '{holding.name}'", "use more scenarios"
    paying, enough = sums["paying"][0], min(MIN_HITS, run.scenarios)
    if not paying and isinstance(holding.lines[0], ExercisePart):
        return  # a right is often never worth using, which is no fault of the sample
    seldom = (sums["hits"][:, 0] < enough) & (policy_counts(holding.lines) > 0) & pricer.sampled
    if seldom.any() and paying < enough:
        warn(
            f"{product} pays in only {paying:.0f} of the scenarios, so its standard error may be "
            f"too low; {cure}"
        )
    elif seldom.any():
        warn(
            f"{product}: {described(seldom)} pay in fewer than {enough} scenarios, so their "
            f"standard errors may be too low; {cure}"
        )
    if paying >= enough and abs(skewness(tail)) > HEAVY_SKEW and _has_sampling_error(lines):
        warn(
            f"{product} owes most of its error to a few scenarios, so its interval is widened and "
            f"may still be too narrow; {cure}"
        )
    if lines.overshot.any():
        which = described(lines.overshot) if holding.model_points else "its value"
        warn(
            f"{product}: control variates would take {which} below 0, so the plain Monte Carlo "
            f"mean is given; {cure}"
        )


def _has_sampling_error(lines: LineEstimates) -> bool:
    """Return whether the error of some lines is more than rounding."""
    return bool(np.abs(lines.residuals).sum() > _ROUNDING * np.abs(lines.values).sum())
