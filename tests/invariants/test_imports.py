"""Export, import and value gives a set's plain value, for every product and in every layout."""

from dataclasses import replace

import pytest
from invariants import books

import esg

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

# A file has one curve for assets and liabilities, so this one has no volatility adjustment.
CURVE = {key: books.CURVE[key] for key in ("kind", "terms", "rates")}
DOLLAR = books.MODEL["economies"]["USD"]
MODEL = books.MODEL | {
    "nominal": books.MODEL["nominal"] | {"curve": CURVE},
    "economies": {"USD": DOLLAR | {"nominal": DOLLAR["nominal"] | {"curve": CURVE}}},
}
TERMS = [half_years / 2 for half_years in range(1, 41)]
VARIABLES = [
    *("deflator", "equity", "equity_total_return", "cpi", "USD_fx", "credit_BBB_total_return_5"),
    *(f"{curve}_{term:g}" for curve in ("spot", "USD_zcb") for term in TERMS),
    *(f"credit_{rating}_zcb_{term:g}" for rating in ("A", "BBB", "BB") for term in TERMS),
]
_DATES = ("maturity", "tenor", "start")
_EARLY_EXERCISE = ("exercises", "surrender")


def on_the_files_terms(portfolio):
    """With dates in half years, and without what needs a model: defaults, or a rule to fit."""
    points = [
        {
            key: max(round(2 * value), 1) / 2 if key in _DATES and type(value) is float else value
            for key, value in point.items()
            if key not in _EARLY_EXERCISE
        }
        for point in portfolio.points
    ]
    common = dict(portfolio.common)
    if fund := common.get("fund"):
        common["fund"] = fund | {"bonds": [x for x in fund["bonds"] if "rating" not in x]}
    return replace(portfolio, points=tuple(points), common=common)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    run = books.write_run(folder, MODEL, scenarios=64, empirical_martingale=True)
    stored = esg.generate(run, folder / "set", threads=1)
    portfolios = [on_the_files_terms(x) for x in books.random_book(3) if x.type != "bermudan"]
    book = books.write_book(folder, portfolios, control_variates=False)
    return stored, book, esg.value(book, scenarios=stored, threads=1)


def imported(stored, folder, layout, **options):
    file = folder / f"export.{'xlsx' if layout == 'xlsx' else 'csv'}"
    esg.export(stored, file, layout=layout, threads=1, **options)
    said = {"simbel": {}, "dnb": {"discount_factors": "cumulative"}}
    keys = said.get(layout, {"currencies": {"equity": "EUR"}, "economy": "EUR"})
    return esg.import_set(file, folder / "set", layout=layout, threads=1, **keys)


def values(valuation):
    results = [result for x in valuation.products for result in (x, *x.parts.values())]
    return {result.name: result.value for result in results}


@pytest.mark.parametrize("layout", ["csv", "moodys", "prophet"])
def test_every_product_has_its_plain_value(original, tmp_path, layout):
    stored, book, expected = original
    valuation = esg.value(book, scenarios=imported(stored, tmp_path, layout, variables=VARIABLES))
    assert values(valuation) == pytest.approx(values(expected), rel=1e-9, abs=1e-10)
    assert not [text for text in valuation.warnings if "interpolated" in text]


@pytest.mark.parametrize("layout", ["fac", "xlsx", "simbel", "dnb"])
def test_a_home_book_has_its_plain_value_in_the_other_layouts(original, tmp_path, layout):
    stored, *_ = original
    fund = {"maturity": 5, "single_premium": 100, "guarantee": 110, "mix": {"equity": 0.5}}
    sharing = {"reserve": [100] * 5, "strike": 0.02, "share": 1, "swap_term": 5, "averaging": 2}
    products = [
        {"name": "fund", "type": "unit-linked", **fund},
        {"name": "sharing", "type": "profit-sharing", **sharing},
        {"name": "pension", "type": "indexed-benefit", "benefit": [10] * 6, "cap": 0.025},
        {"name": "flows", "type": "cash-flows", "amounts": [10] * 5},
    ]
    book = {"products": products, "control_variates": False}
    options = {"terms": [1, 2, 3, 4, 5]} if layout in ("fac", "xlsx") else {}
    again = imported(stored, tmp_path, layout, **options)
    expected = values(esg.value(book, scenarios=stored))
    assert values(esg.value(book, scenarios=again)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", ["bermudan", "swaption"])
def test_a_rule_of_exercise_is_fitted_on_the_set_itself(tmp_path, kind):
    stored = esg.generate(books.write_run(tmp_path, MODEL, scenarios=1000, years=3), tmp_path / "a")
    portfolio = books.random_portfolio(kind, seed=3)
    points = [x for x in portfolio.points if kind == "bermudan" or "exercises" in x]
    book = books.write_book(tmp_path, [replace(portfolio, points=tuple(points))])
    ours = esg.value(book, scenarios=stored).assets
    again = imported(stored, tmp_path, "csv", variables=VARIABLES[:26])
    theirs = esg.value(book, scenarios=again).assets
    assert 0 < theirs.standard_error < 0.1 * ours.value
    assert theirs.value == pytest.approx(ours.value, abs=4 * theirs.standard_error)
