"""The 99.5% loss in own funds over one year, by least-squares Monte Carlo (LSMC).

The loss is own funds today, less own funds at year 1 discounted at today's one-year rate. Outer
paths give the first year in the real world, and a fit gives the value at year 1 of all that runs
longer. The fit says which states are in the tail, and how they differ. Fresh paths from those
states then set its level there, so that an error of the fit reaches the capital only in the second
order. That remainder is estimated from other shapes that the data support, and joins the standard
error. `docs/method/valuation.md` lists the steps.

A state is the markets at year 1 on one outer path, or draw, and the pool is the first `POOL` of
them. Settled products are paid or sold by year 1, and continuing ones need the fit, or proxy. The
capital, `scr`, is the sum of four estimates: the quantile of minus the own funds at year 1, today's
value of what is settled, the level, and the correction for the fit's shape. The level is today's
value of the continuing products plus the fit's mean error near the quantile.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from esg.capital.one_year.branching import Branches
from esg.capital.one_year.distribution import FitQuality, OneYear
from esg.capital.one_year.drivers import drivers
from esg.capital.one_year.nested import NestedBook, split_at_year_end
from esg.capital.one_year.payments import take_payments
from esg.capital.one_year.sampling import (
    POOL,
    Fitted,
    InnerSampler,
    beyond_quantile,
    near_quantile,
    size_of,
)
from esg.capital.pooling import is_priced_by_its_payments, pooled
from esg.capital.result import rounding_of
from esg.capital.unrated import warn_of_bonds_that_cannot_default
from esg.errors import EsgWarning, warn, within
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.source import CORRECTIONS
from esg.scenarios.workers import Workers
from esg.simulation.real_world.premiums import announce_views
from esg.simulation.real_world.targets import solve
from esg.simulation.simulation import Simulation
from esg.statistics.estimates import Figure
from esg.statistics.quantiles import quantile, shortfall
from esg.statistics.regression import Proxy
from esg.valuation.books.book import Book
from esg.valuation.books.lines import take
from esg.valuation.pricing.bonds import NEAR
from esg.valuation.product import Hedge, hedge_terms, policy_counts
from esg.valuation.valuer import value_book

PRECISION, PATHS = 0.004, 2**21  # the defaults of the job's keys `precision` and `max_paths`
SHEET_PATHS = 2**14  # for today's balance sheet
FX_SAMPLE = 2**13  # first years that give an exchange rate's volatility to within about 0.2%
OUTER_PER_PATH = 4  # a path of one year is cheap, so there may be this many more of them
LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999)  # of the listed quantiles
# The shares of the allowed error for today's value, the quantile, and the fit's level and shape.
# Their squares add up to 1.24 and not to 1, since a book seldom comes near all four at once.
_TODAY, _QUANTILE, _LEVEL, _SHAPE = 0.35, 0.55, 0.75, 0.5
_NOISE = 3  # noise in the fit's shape costs about its square, so it may be this much larger
_OVERRUN = 1.25  # a judgement of how far the error may pass `precision` without a warning


def one_year(
    book: Book,
    run: Run,
    model: Model,
    workers: Workers,
    precision: float = PRECISION,
    max_paths: int = PATHS,
    without_rating: Mapping[str, str] | None = None,
) -> OneYear:
    """Return the capital and the distribution of the loss.

    `precision` is the standard error to aim at, as a share of the capital. `max_paths` limits the
    inner paths for the fit, and again for each of its two levels: one near the quantile, and one
    beyond it for the expected shortfall. The fit's first rounds are made whatever the limit.
    `without_rating` has the step that the job gives to each product's bonds that have no rating.
    """
    # Sort the book into fixed payments, what else is settled by year 1, and what continues.
    run = _capital_run(run, model)
    _warn_of_rolled_hedges(book)
    book = pooled(_without_empty_lines(book), run, model, is_priced_by_its_payments)
    warn_of_bonds_that_cannot_default(book, model, without_rating or {})
    first_years = Branches.of(run.replace(years=1), model).first_year
    payments, other_products = take_payments(book, partial(first_years, np.arange(FX_SAMPLE)))
    split = split_at_year_end(other_products, run, model)
    run = run.replace(years=split.last_year)
    sheet = value_book(book, Simulation(run, model), workers, "Balance sheet")

    # Fit the continuing products, and rank the pool of states by their own funds.
    nested = NestedBook.of(book, payments, split, run, model, workers)
    states, settled = nested.first_year(range(POOL), workers)
    sampler = InnerSampler(nested, states, settled, max_paths, run.seed, workers)
    fitted = Fitted()
    if split.continuing.holdings:
        fitted = sampler.fit(sheet.own_funds.value, _NOISE * precision, _SHAPE * precision)
    proxy, shape = fitted.proxy, fitted.shape_errors
    order, own_funds = sampler.ranked(proxy)
    allowed = precision * max(size_of(sheet.own_funds.value - own_funds), rounding_of(sheet))

    # A loss is minus the own funds at year 1, plus amounts that all states share: today's value of
    # what is settled, and the level of the fit. Each gets its share of the allowed error.
    today = _value_today(split.settled, run, model, _TODAY * allowed, max_paths, workers)
    today = today.plus(Figure(payments.today, 0.0))
    level = sampler.level(proxy, near_quantile(order), _LEVEL * allowed)
    tail_level = sampler.level(proxy, beyond_quantile(order), 2 * _LEVEL * allowed)
    losses = _with_enough_draws(nested, proxy, -own_funds, _QUANTILE * allowed, max_paths, workers)
    scr = quantile(losses).plus(today).plus(level).plus(shape.quantile)
    expected_shortfall = shortfall(losses).plus(today).plus(tail_level).plus(shape.shortfall)
    losses += today.value + level.value + shape.quantile.value

    size = max(size_of(losses), rounding_of(sheet))
    quality = None
    if proxy:
        checks = sampler.checks(order, losses, today.value)
        quality = FitQuality(
            terms=proxy.terms,
            states=fitted.states,
            inner_paths=sampler.paths,
            checks=checks,
            size=size,
            level_error=level.standard_error,
            shape_error=shape.quantile.standard_error,
        )
    _warn_of_doubts(scr, quality, precision, size)
    if scr.value < -rounding_of(sheet):
        warn(
            f"the capital is negative, {scr.value:,.6g}: own funds grow even in the worst year of "
            "200; check the model's views, and that it has all the risks of the book"
        )
    return OneYear(
        valuation=sheet,
        scr=scr.value,
        standard_error=scr.standard_error,
        shortfall=expected_shortfall,
        mean_loss=float(losses.mean()),
        quantiles=dict(zip(LEVELS, np.quantile(losses, LEVELS).tolist(), strict=True)),
        histogram=_histogram(losses, size),
        drivers=drivers(nested, states, losses[:POOL], near_quantile(order)),
        outer_paths=len(losses),
        fit=quality,
    )


def _capital_run(run: Run, model: Model) -> Run:
    """Return a run with the user's grids, schemes and seed, and with this method's own sampling."""
    if corrections := [key for key in CORRECTIONS if getattr(run, key)]:
        warn(
            f"one-year capital does not apply {' or '.join(corrections)}: a correction aims at "
            "risk-neutral means, and these paths start in the real world"
        )
    if model.real_world is None:
        warn("the model has no [real_world] table, so the first year has risk-neutral drifts")
    run = run.replace(
        **dict.fromkeys(CORRECTIONS, False),
        scenarios=SHEET_PATHS,
        pool=1,
        measure="risk-neutral",
        sampler="sobol",
        antithetic=True,
        credit_terms=(),
    )
    with within("one-year capital"):
        run.date(1.0)  # this refuses a run that has no output date at year 1
    first_year = run.replace(years=1)
    announce_views(first_year, model, solve(first_year, model))
    return run


def _without_empty_lines(book: Book) -> Book:
    """Return the book less lines with a count of 0, whose markets and dates would enter the fit."""
    holdings = []
    for holding in book.holdings:
        counted = policy_counts(holding.lines) > 0
        if not counted.any():
            counted[0] = True  # the product keeps its row in the balance sheet
        holdings.append(replace(holding, lines=take(holding.lines, counted)))
    return replace(book, holdings=tuple(holdings))


def _warn_of_rolled_hedges(book: Book) -> None:
    """Warn of each hedge that is marked as rolled and ends within the year."""
    for holding in book.holdings:
        if not isinstance(holding.lines[0], Hedge):
            continue
        rolled = take(holding.lines, np.isinf(hedge_terms(holding.lines)))
        if any(max(line.payment_times()) < 1 - NEAR for line in rolled):
            warn(
                f"product '{holding.name}' is rolled, but one-year capital does not renew it: it "
                "ends on its date; give it a year to run to see a hedge that lasts"
            )


def _value_today(
    settled: Book, run: Run, model: Model, most_error: float, max_paths: int, workers: Workers
) -> Figure:
    """Return today's own funds in a book that is settled by year 1.

    The scenarios grow fourfold until the standard error is at most `most_error`, or they run out.
    """
    if not settled.holdings:
        return Figure(0.0, 0.0)
    scenarios = SHEET_PATHS
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EsgWarning)  # the balance sheet has given them
            source = Simulation(run.replace(years=1, scenarios=scenarios), model)
            own_funds = value_book(settled, source, workers, "Today").own_funds
        scenarios *= 4
        if own_funds.standard_error <= most_error or scenarios > OUTER_PER_PATH * max_paths:
            return Figure(own_funds.value, own_funds.standard_error)


def _with_enough_draws(
    book: NestedBook,
    proxy: Proxy | None,
    losses: Array,
    most_error: float,
    max_paths: int,
    workers: Workers,
) -> Array:
    """Return minus the own funds at year 1, on enough outer draws for a precise quantile.

    `losses` has those of the pool. The draws double until the quantile's standard error is at most
    `most_error`, or they run out.
    """
    most_draws = OUTER_PER_PATH * max_paths
    while quantile(losses).standard_error > most_error and 2 * len(losses) <= most_draws:
        own_funds = book.own_funds(proxy, range(len(losses), 2 * len(losses)), workers)
        losses = np.append(losses, -own_funds)
    return losses


def _histogram(losses: Array, size: float) -> tuple[Array, Array]:
    """Return the share of all losses in each bin, and the edges, which span the central 99.9%."""
    low, high = np.quantile(losses, [0.0005, 0.9995])
    margin = max(0.01 * size, 1e-12)  # all losses may be the same
    counts, edges = np.histogram(losses, 90, (low - margin, high + margin))
    return counts / len(losses), edges


def _warn_of_doubts(scr: Figure, fit: FitQuality | None, precision: float, size: float) -> None:
    """Warn if the fit failed its check, or the paths ran out before the precision was reached."""
    if fit and fit.poor:
        warn(
            "the fit is poor: in the tail it misses full valuations by "
            f"{fit.rms_error / size:.0%} of the capital, so the capital may be off by more than "
            "its standard error; lower precision, and look for a product whose value is "
            "discontinuous, or depends on the path within the first year"
        )
    if scr.standard_error > _OVERRUN * precision * size:
        warn(
            f"the capital has a standard error of {scr.standard_error / size:.1%}, above "
            f"precision = {precision:g}; raise max_paths"
        )
