"""What holds for every book, whatever its right value: through valuation and through a batch.

Each book is valued with sensitivities under Gaussian rates, and in a batch of stresses under rates
with a smile. Its figures are the own funds, the assets and the liabilities in every case, with
their standard errors.
"""

from dataclasses import replace

import numpy as np
import pytest
from invariants import books
from support import write_toml

import esg
from esg.valuation.products import PRODUCTS

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

STRESSES = [
    {"name": "up", "curve": "solvency2-2027-up", "curves": {"USD": "solvency2-down"}},
    {"name": "crash", "equity": -0.3, "fx": {"USD": 0.2}, "spreads": 0.01, "rate_volatility": 1.2},
]
BUMPS = {"key_rates": [], "rate_volatility": 0, "equity_volatility": 0, "fx": 0, "spreads": 0}
# Sums over paths in another order differ by rounding, and a fit of controls magnifies that.
ROUNDING = {"rel": 1e-8, "abs": 1e-7}


def valued(folder, portfolios, **run):
    """Each product's value, error, intrinsic value and sensitivities, by its name."""
    book = books.write_book(folder, portfolios, sensitivities=BUMPS)
    valuation = esg.value(book, run=books.write_run(folder, **run), threads=1)
    figures = {}
    for product in valuation.products:
        for result in (product, *product.parts.values()):
            changes = [change.value for change in result.sensitivities.values()]
            figures[result.name] = [
                *(result.value, result.standard_error, result.intrinsic_value),
                *changes,
            ]
    return figures


def stressed(folder, portfolios):
    """Each product's value and error in each case of a batch, by its name; and the own funds'."""
    book, run = books.write_book(folder, portfolios), books.write_run(folder, books.SMILE_MODEL)
    job = {"run": run.name, "book": book.name, "out": "out", "steps": ["value"]}
    batch = esg.run_batch(write_toml(folder / "job.toml", job | {"stresses": STRESSES}), threads=1)
    assert batch.passed, [outcome.errors for outcome in batch.outcomes]
    figures = {}
    for outcome in batch.outcomes:
        for row in batch.rows(outcome):
            figures.setdefault(row.product, []).extend([row.value.value, row.value.standard_error])
    return figures


ROUTES = pytest.mark.parametrize(("route", "seed"), [(valued, 1), (stressed, 2)])


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    """The figures of each route's random book, computed once."""
    known = {}

    def figures(route, seed):
        if route not in known:
            known[route] = route(tmp_path_factory.mktemp("base"), books.random_book(seed))
        return known[route]

    return figures


def assert_alike(figures, expected, factor=1):
    assert figures.keys() == expected.keys()
    for name, numbers in expected.items():
        assert figures[name] == pytest.approx(factor * np.array(numbers), **ROUNDING), name


def test_every_product_type_has_a_generator():
    built_in = {name for name in PRODUCTS.names() if PRODUCTS[name].__module__.startswith("esg.")}
    assert set(books.TYPES) == built_in


@ROUTES
def test_every_random_product_is_worth_something(base, route, seed):
    """Otherwise the invariants below would hold of it for no reason."""
    assert all(abs(base(route, seed)[kind][0]) > 0.01 for kind in books.TYPES)


@ROUTES
@pytest.mark.parametrize("change", books.NEUTRAL_CHANGES)
def test_the_way_that_points_are_listed_changes_nothing(tmp_path, base, route, seed, change):
    changed = [change(portfolio) for portfolio in books.random_book(seed)]
    assert_alike(route(tmp_path, changed), base(route, seed))


@ROUTES
def test_doubling_all_amounts_doubles_all_results(tmp_path, base, route, seed):
    doubled = [books.doubled(portfolio) for portfolio in books.random_book(seed)]
    assert_alike(route(tmp_path, doubled), base(route, seed), factor=2)


@ROUTES
def test_a_tiny_point_changes_little(tmp_path, base, route, seed):
    """Results are continuous in amounts, so a count of 1e-9 is nearly a count of 0."""
    portfolios = []
    for portfolio in map(books.with_empty_points, books.random_book(seed)):
        points = tuple(point | {"count": point["count"] or 1e-9} for point in portfolio.points)
        portfolios.append(replace(portfolio, points=points))
    figures = route(tmp_path, portfolios)
    for name, numbers in base(route, seed).items():
        assert figures[name] == pytest.approx(numbers, abs=1e-5), name


def test_a_table_is_the_sum_of_its_rows_as_products_of_their_own(tmp_path, base):
    portfolios = [x for x in books.random_book(1) if x.type != "with-profits"]  # one fund is shared
    apart = [
        replace(portfolio, points=(point,), name=f"{portfolio.name} {number}")
        for portfolio in portfolios
        for number, point in enumerate(portfolio.points)
    ]
    figures = valued(tmp_path, apart)
    for portfolio in portfolios:
        rows = [figures[f"{portfolio.name} {number}"] for number in range(len(portfolio.points))]
        total, expected = np.sum(rows, axis=0), base(valued, 1)[portfolio.name]
        # Standard errors do not add.
        assert np.delete(total, 1) == pytest.approx(np.delete(expected, 1), **ROUNDING), portfolio


def test_an_asset_and_the_equal_liability_cancel(tmp_path):
    portfolios = [x for x in books.random_book(3) if x.type != "with-profits"]
    pairs = [side for portfolio in portfolios for side in books.with_its_opposite(portfolio)]
    figures = stressed(tmp_path, pairs)
    assert figures["Assets"][0] > 1000
    assert figures["Own funds"] == pytest.approx([0] * 6, abs=1e-8)


@pytest.mark.parametrize("run", [{}, {"empirical_martingale": True}])
def test_a_funds_assets_are_the_policyholders_value_and_the_shareholders(tmp_path, run):
    fund = books.random_portfolio("with-profits", 4)
    figures = valued(tmp_path, [fund], **run)
    owed, shareholders, assets = (figures[fund.name + x] for x in ("", ": shareholders", ": fund"))
    assert abs(owed[0] + shareholders[0] - assets[0]) < 4 * (owed[1] + shareholders[1])
    leak, error = figures[f"{fund.name}: leak"][:2]
    assert abs(leak) < 4 * error


def _own_funds(folder, several):
    """For each of several books, its own funds in every case of one batch."""
    named = [
        replace(portfolio, name=f"{number}/{portfolio.name}")
        for number, portfolios in enumerate(several)
        for portfolio in portfolios
    ]
    figures, totals = stressed(folder, named), np.zeros((len(several), 1 + len(STRESSES)))
    for portfolio in named:
        sign = 1 if portfolio.side == "asset" else -1
        totals[int(portfolio.name.split("/")[0])] += sign * np.array(figures[portfolio.name][::2])
    return totals, figures


def test_the_same_cash_flows_written_in_two_ways_have_one_value(tmp_path):
    several = [book for pair in books.SAME_FLOWS.values() for book in pair]
    totals, figures = _own_funds(tmp_path, several)
    for number, case in enumerate(books.SAME_FLOWS):
        pair = (f"{2 * number}/", f"{2 * number + 1}/")
        errors = sum(np.array(x[1::2]) for name, x in figures.items() if name.startswith(pair))
        first, second = totals[2 * number : 2 * number + 2]
        assert (np.abs(first - second) <= 4 * errors + 1e-9).all(), case
        assert np.ptp(first) > 1, case


@pytest.mark.parametrize("date", [0.5, 1, 4])
def test_values_are_continuous_in_dates(tmp_path, date):
    """Around an output date, the sale at year 1, and the first smoothing point."""
    day = 1 / 365
    several = [make(date + move) for make in books.BY_DATE.values() for move in (-day, 0, day)]
    totals = _own_funds(tmp_path, several)[0].reshape(len(books.BY_DATE), 3, -1)
    for case, (before, on, after) in zip(books.BY_DATE, totals, strict=True):
        # No rate in any case is above 20% a year, and no notional above 1,000.
        assert np.abs([before - on, after - on]).max() < 0.2 * day * 1000, case
        assert np.abs([before / on - 1, after / on - 1]).max() < 0.01, case
