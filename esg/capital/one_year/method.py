"""The loss in own funds over one year, by least-squares Monte Carlo.

The fit says which states are in the tail, and how they differ. Fresh paths from those states then
set its level there, so that an error of the fit reaches the capital only in the second order. That
rest is estimated from other shapes that the data support, and joins the standard error.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from esg.capital.one_year import tail
from esg.capital.one_year.branching import Branches
from esg.capital.one_year.distribution import Fit, OneYear
from esg.capital.one_year.drivers import drivers
from esg.capital.one_year.nest import Nest, split
from esg.capital.one_year.payments import take_payments
from esg.capital.one_year.proxy import Proxy
from esg.capital.one_year.sampling import (
    POOL,
    Fitted,
    Sampler,
    beyond_quantile,
    near_quantile,
    size_of,
)
from esg.capital.one_year.tail import Figure
from esg.capital.pooling import is_priced_by_its_payments, pooled
from esg.errors import EsgWarning, warn, within
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.source import CORRECTIONS
from esg.scenarios.workers import Workers
from esg.simulation.real_world.premiums import Implied
from esg.simulation.real_world.targets import solve
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.books.lines import take
from esg.valuation.pricing.bonds import NEAR
from esg.valuation.product import Hedge, hedge_terms, policy_counts
from esg.valuation.valuer import value_book

PRECISION, PATHS = 0.004, 2**21
SHEET_PATHS = 2**14
SAMPLE = 2**13  # first years that give an exchange rate's volatility to within about 0.2%
OUTER_PER_PATH = 4  # a path of one year is cheap, so there may be this many more of them
LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999)
# The shares of the allowed error for today's value, the quantile, and the fit's level and shape.
# Their squares add up to a little over 1, since a book seldom comes near all four at once.
_TODAY, _QUANTILE, _LEVEL, _SHAPE = 0.35, 0.55, 0.75, 0.5
_NOISE = 3  # noise in the fit's shape costs about its square, so it may be this much larger


def own_run(run: Run, model: Model) -> Run:
    """The user's grids, schemes and seed, on our own sampling."""
    if asked := [key for key in CORRECTIONS if getattr(run, key)]:
        warn(
            f"one-year capital does not apply {' or '.join(asked)}: a correction aims at "
            "risk-neutral means, and these paths start in the real world"
        )
    if model.real_world is None:
        warn("the model has no [real_world] table, so the first year has risk-neutral drifts")
    own = run.replace(
        **dict.fromkeys(CORRECTIONS, False),
        scenarios=SHEET_PATHS,
        pool=1,
        measure="risk-neutral",
        sampler="sobol",
        antithetic=True,
        credit_terms=(),
    )
    with within("one-year capital"):
        own.date(1.0)
    year = own.replace(years=1)
    Implied.of(year, model, solve(year, model)).warn_if_absurd()
    return own


def one_year(
    book: Book,
    run: Run,
    model: Model,
    workers: Workers,
    precision: float = PRECISION,
    max_paths: int = PATHS,
) -> OneYear:
    """`precision` is the standard error to aim at, as a share of the capital."""
    run = own_run(run, model)
    _warn_of_rolled_hedges(book)
    book = pooled(_without_empty_lines(book), run, model, is_priced_by_its_payments)
    first_years = Branches.of(run.replace(years=1), model).first_year
    payments, rest = take_payments(book, partial(first_years, np.arange(SAMPLE)))
    early, late, last = split(rest, run, model)
    run = run.replace(years=last)
    sheet = value_book(book, Simulation(run, model), workers, "Balance sheet")
    nest = Nest.of(book, payments, early, late, run, model)
    sampler = Sampler(nest, *nest.first_year(range(POOL), workers), max_paths, run.seed, workers)
    fitted = Fitted()
    if late.holdings:
        fitted = sampler.fit(sheet.own_funds.value, _NOISE * precision, _SHAPE * precision)
    proxy, states, shape = fitted
    order, funds = sampler.ranked(proxy)
    rounding = 1e-9 * sum(abs(one.value) for one in sheet.products)
    allowed = precision * max(size_of(sheet.own_funds.value - funds), rounding)

    settled = _today(early, run, model, _TODAY * allowed, max_paths, workers)
    settled = settled.plus(Figure(payments.today, 0.0))
    level = sampler.level(proxy, near_quantile(order), _LEVEL * allowed)
    deeper = sampler.level(proxy, beyond_quantile(order), 2 * _LEVEL * allowed)
    losses = _enough(nest, proxy, -funds, _QUANTILE * allowed, max_paths, workers)
    scr = tail.quantile(losses).plus(settled).plus(level).plus(shape.quantile)
    shortfall = tail.shortfall(losses).plus(settled).plus(deeper).plus(shape.shortfall)
    losses += settled.value + level.value + shape.quantile.value

    fit, size = None, max(size_of(losses), rounding)
    if proxy:
        checks = sampler.checks(order, losses, settled.value)
        fit = Fit(
            proxy.terms,
            states,
            sampler.paths,
            checks,
            size,
            level.standard_error,
            shape.quantile.standard_error,
        )
    _warn_of_doubts(scr, fit, precision, size)
    return OneYear(
        sheet,
        *scr,
        shortfall,
        float(losses.mean()),
        dict(zip(LEVELS, np.quantile(losses, LEVELS).tolist(), strict=True)),
        _histogram(losses, size),
        drivers(nest, sampler.states, losses[:POOL], near_quantile(order)),
        len(losses),
        fit,
    )


def _without_empty_lines(book: Book) -> Book:
    """A line with a count of 0 would still bring its markets and its dates into the fit."""
    holdings = []
    for holding in book.holdings:
        counted = policy_counts(holding.lines) > 0
        counted[0] |= not counted.any()  # the product keeps its row in the balance sheet
        holdings.append(replace(holding, lines=take(holding.lines, counted)))
    return replace(book, holdings=tuple(holdings))


def _warn_of_rolled_hedges(book: Book) -> None:
    for holding in book.holdings:
        if not isinstance(holding.lines[0], Hedge):
            continue
        rolled = take(holding.lines, np.isinf(hedge_terms(holding.lines)))
        if any(max(line.payment_times()) < 1 - NEAR for line in rolled):
            warn(
                f"product '{holding.name}' is rolled, but one-year capital does not renew it: it "
                "ends on its date; give it a year to run to see a hedge that lasts"
            )


def _today(book: Book, run: Run, model: Model, error: float, most: int, workers: Workers) -> Figure:
    """Own funds today in what is settled by year 1."""
    found, count = Figure(0.0, 0.0), SHEET_PATHS
    while book.holdings:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EsgWarning)  # the balance sheet has given them
            source = Simulation(run.replace(years=1, scenarios=count), model)
            funds = value_book(book, source, workers, "Today").own_funds
        found, count = Figure(funds.value, funds.standard_error), 4 * count
        if found.standard_error <= error or count > OUTER_PER_PATH * most:
            break
    return found


def _enough(
    nest: Nest, proxy: Proxy | None, losses: Array, error: float, most: int, workers: Workers
) -> Array:
    """The outer paths double until their quantile is good enough."""
    while tail.quantile(losses).standard_error > error and 2 * len(losses) <= OUTER_PER_PATH * most:
        more = nest.fitted(proxy, range(len(losses), 2 * len(losses)), workers)
        losses = np.append(losses, -more)
    return losses


def _histogram(losses: Array, size: float) -> tuple[Array, Array]:
    low, high = np.quantile(losses, [0.0005, 0.9995])
    margin = max(0.01 * size, 1e-12)  # all losses may be the same
    counts, edges = np.histogram(losses, 90, (low - margin, high + margin))
    return counts / len(losses), edges


def _warn_of_doubts(scr: Figure, fit: Fit | None, precision: float, size: float) -> None:
    if fit and fit.poor:
        warn(
            f"the fit is poor: in the tail it misses full valuations by {fit.rms_error / size:.0%} "
            "of the capital, so the capital may be off by more than its standard error; lower "
            "precision, and look for a product that jumps, or remembers more of the first year"
        )
    if scr.standard_error > 1.25 * precision * size:
        warn(
            f"the capital has a standard error of {scr.standard_error / size:.1%}, above "
            f"precision = {precision:g}; raise max_paths"
        )
