"""Assets on the market's curve, and bonds at their market values."""

import json

import numpy as np
import pytest
import QuantLib as ql
from invariants import books
from scipy.optimize import brentq
from support import SHARED, needs_shared, write_toml
from support import esg as command
from worlds import HESTON

import esg
from esg.io.spec import Origin
from esg.market.curves.definition import resolve_curve
from esg.market.curves.shocks import named, solvency2_factors
from esg.models.model import Model
from esg.valuation.books.book import Book
from esg.valuation.pricing.promises import promises

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

TERMS = [1, 2, 5, 10, 15, 20, 30, 50]
PAR = {"kind": "par", "terms": TERMS, "rates": [0.03] * 8}
CONVERGENCE = {"ufr": 0.033, "first_smoothing_point": 20, "speed": 0.11}
OF_2027 = CONVERGENCE | {"weights": {"20": 0.4, "30": 0.6}}
WITH_VA = PAR | {"convergence": OF_2027 | {"volatility_adjustment": 0.004}}
SMITH_WILSON = {"smith_wilson": {"ufr": 0.045, "last_liquid_point": 20}}
# Each has a flat 3% market behind it.
CURVES = {
    "2027": PAR | {"convergence": OF_2027},
    "2027 with a VA": WITH_VA,
    "a given forward": PAR | {"convergence": CONVERGENCE | {"last_liquid_forward": 0.02}},
    "Smith-Wilson on par rates": PAR | SMITH_WILSON,
    "Smith-Wilson on zero rates": PAR | {"kind": "zero"} | SMITH_WILSON,
}
BOND = {"name": "bond", "type": "bond", "side": "asset", "notional": 1000, "coupon": 0.03}
EIOPA = SHARED / "data" / "eiopa" / "EIOPA_RFR_20251231_Term_Structures.xlsx"


def run_on(curve, **keys):
    model = {"nominal": {"model": "deterministic", "curve": curve}}
    return {"model": model, "scenarios": 20, "years": 2} | keys


def value_of(product, curve):
    return esg.value({"products": [product]}, run=run_on(curve)).products[0].value


def stressed(folder, products, model, stresses):
    """Each product's value in the base and under each stress of a batch."""
    write_toml(folder / "book.toml", {"products": products})
    job = {"run": books.write_run(folder, model).name, "book": "book.toml", "out": "out"}
    job |= {"steps": ["value"], "stresses": [{"name": f"s{i}"} | x for i, x in enumerate(stresses)]}
    batch = esg.run_batch(write_toml(folder / "job.toml", job), threads=1)
    assert batch.passed
    rows = [batch.rows(outcome)[: len(products)] for outcome in batch.outcomes]
    return np.array([[row.value.value for row in case] for case in rows]).T


@needs_shared
def test_a_government_bond_is_valued_without_the_volatility_adjustment():
    curve = {"file": str(EIOPA), "country": "Euro", "volatility_adjustment": True}
    owed = {"name": "owed", "type": "cash-flows", "amounts": [0] * 14 + [1000]}
    book = {"products": [BOND | {"coupon": 0, "maturity": 15}, owed]}
    valuation = esg.value(book, run=run_on(curve))
    assert [x.value for x in valuation.products] == pytest.approx([631.94, 619.21], abs=0.005)
    assert "'bond' are valued on the market's curve" in valuation.warnings[0]


@pytest.mark.parametrize("name", CURVES)
def test_a_par_bond_is_worth_par_on_quotes_that_the_curve_leaves_out(name):
    bond = BOND | {"maturity": 50}
    # Smith-Wilson bends between zero rates, which moves the coupons of years without a quote.
    assert value_of(bond, CURVES[name]) == pytest.approx(1000, abs=0.5 if "zero" in name else 1e-8)
    for other in ({"side": "liability"}, {"discounting": "liability"}):
        assert abs(value_of(bond | other, CURVES[name]) - 1000) > 5


def test_up_to_the_last_liquid_point_assets_and_liabilities_share_the_interpolation():
    curve = resolve_curve(
        PAR | {"rates": np.linspace(0.01, 0.04, 8).tolist()} | SMITH_WILSON, Origin()
    )
    terms = [0.3, 3.5, 12, 20]
    assert curve.market.discount(terms) == pytest.approx(curve.discount(terms), rel=1e-13)
    assert curve.market.swap_rate(0, 50) == pytest.approx(0.04)


def test_quotes_that_give_no_curve_do_not_stop_a_model_that_leaves_them_out():
    with pytest.warns(esg.EsgWarning, match="past 20 years are not used for assets either"):
        curve = resolve_curve(PAR | {"rates": [0.03] * 7 + [0.2]} | SMITH_WILSON, Origin())
    assert curve.market is curve


@needs_shared
def test_a_supervisors_extrapolation_is_no_market_quote():
    curve = resolve_curve({"file": str(EIOPA), "country": "Euro"} | SMITH_WILSON, Origin())
    assert curve.market is curve


@pytest.mark.parametrize(
    ("curve", "keys", "said"),
    [
        (WITH_VA, {"maturity": 10}, "valued on the market's curve"),
        (WITH_VA, {"maturity": 10, "discounting": "market"}, None),
        (WITH_VA, {"maturity": 10, "price": 99}, None),
        (WITH_VA, {"maturity": 10, "side": "liability"}, None),
        (CURVES["2027"], {"maturity": 10}, None),
        (CURVES["2027"], {"maturity": 30}, "valued on the market's curve"),
        (CURVES["2027"], {"maturity": 60, "discounting": "market"}, "past the last market quote"),
        (
            {"terms": [50], "discount_factors": [0.3], "source": "a sheet", "va_spreads": []},
            {"maturity": 10},
            "are valued with a volatility adjustment",
        ),
        (PAR, {"maturity": 10, "market_value": 98}, "is 0.098 times its value on the curve"),
    ],
)
def test_the_run_says_so_where_the_curve_matters(curve, keys, said):
    warnings = esg.value({"products": [BOND | keys]}, run=run_on(curve)).warnings
    assert [said in warning for warning in warnings] == ([True] if said else [])


@pytest.mark.parametrize("keys", [{}, {"empirical_martingale": True, "sampler": "sobol"}])
def test_assets_on_a_stored_set_are_as_if_simulated_from_the_markets_curves(tmp_path, keys):
    """Path by path, so the values agree to rounding. The other set never had an adjustment."""
    model = books.MODEL | {"assets": {"equity": HESTON | {"spot": 100, "displacement": -0.1}}}
    model["correlation"] = model["correlation"] | {"complete": True}
    plain = json.loads(json.dumps(model))
    for economy in (plain, plain["economies"]["USD"]):
        del economy["nominal"]["curve"]["convergence"]
    kinds = ("european", "asian", "double-no-touch", "swaption", "indexed-benefit", "cash-flows")
    portfolios = [books.with_its_opposite(books.random_portfolio(x, 5))[0] for x in kinds]
    portfolios += books.with_its_opposite(books.random_portfolio("unit-linked", 5))[:1]
    book = books.write_book(tmp_path, portfolios)
    run = books.RUN | keys | {"scenarios": 256, "credit_terms": [5]}
    stored = esg.generate(run | {"model": model}, out=tmp_path / "set")
    ours, theirs = esg.value(book, scenarios=stored), esg.value(book, run=run | {"model": plain})
    for product, expected in zip(ours.products, theirs.products, strict=True):
        assert product.value == pytest.approx(expected.value, rel=1e-7), product.name
        assert product.intrinsic_value == pytest.approx(expected.intrinsic_value), product.name
        assert product.flows == pytest.approx(expected.flows, rel=1e-7, abs=1e-9), product.name


@pytest.mark.parametrize("name", ["2027 with a VA", "Smith-Wilson on par rates"])
def test_a_stored_set_keeps_the_market_quotes(tmp_path, name):
    esg.generate(run_on(CURVES[name]), out=tmp_path / "set")
    valuation = esg.value({"products": [BOND | {"maturity": 50}]}, scenarios=tmp_path / "set")
    assert valuation.assets.value == pytest.approx(1000)
    assert valuation.assets.duration == pytest.approx((1 - 1.03**-50) / 0.03, rel=2e-3)


def test_a_clean_price_against_quantlib():
    """Its value with accrued interest, and its value after rates rise by 1% at the same spread."""
    today, days = ql.Date(31, 12, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    dates = ql.MakeSchedule(ql.Date(31, 3, 2025), ql.Date(31, 3, 2033), ql.Period("1Y"))
    theirs = ql.FixedRateBond(0, 1000, dates, [0.04], days, ql.Unadjusted)
    before, after = (ql.FlatForward(today, x, days, ql.Compounded) for x in (0.03, 0.04))
    price, terms = ql.BondPrice(96.5, ql.BondPrice.Clean), (days, ql.Continuous, ql.Annual)
    spread = ql.BondFunctions.zSpread(theirs, price, before, *terms, today, 1e-14)
    shocked = ql.BondFunctions.cleanPrice(theirs, after, spread, *terms) + theirs.accruedAmount()

    bond = BOND | {"coupon": 0.04, "maturity": 7.25, "price": 96.5}
    assert value_of(bond, {"flat": 0.03}) == pytest.approx(965 + 10 * theirs.accruedAmount())
    models = [Model.parse(run_on({"flat": rate})["model"]) for rate in (0.03, 0.04)]
    moved = Book.parse({"products": [bond]}).after_shock(*models).holdings[0].lines[0]
    assert moved.market_value == pytest.approx(10 * shocked, rel=1e-10)


def test_a_bond_keeps_its_spread_over_the_markets_curve_under_every_rate_shock(tmp_path):
    times = np.arange(1.0, 41)
    flows = 30 + 1000 * (times == 40)
    spread = brentq(lambda s: flows @ (1.03**-times * np.exp(-s * times)) - 800, 0, 1, xtol=1e-15)
    curve = resolve_curve(WITH_VA, Origin())
    up_2027 = named("solvency2-2027-up", {}, Origin())(curve).market.zero_rate(times)
    assert up_2027[[0, 29, 39]] == pytest.approx([0.0697, 0.0429, 0.0436])  # r (1 + s) + b
    rates = [0.03, 0.04, 0.03 * (1 - solvency2_factors(times)[1]), up_2027]
    stresses = [{"curve": x} for x in (0.01, "solvency2-down", "solvency2-2027-up")]
    bond = BOND | {"maturity": 40, "market_value": 800, "count": 2}
    (values,) = stressed(tmp_path, [bond], run_on(WITH_VA)["model"], stresses)
    expected = [2 * flows @ ((1 + rate) ** -times * np.exp(-spread * times)) for rate in rates]
    assert values == pytest.approx(expected, rel=1e-10)


def test_a_quoted_bond_moves_with_its_currency_and_its_rating(tmp_path):
    """One payment is a fixed multiple of the same bond without a quote, whatever happens."""
    zero = BOND | {"coupon": 0, "maturity": 5, "rating": "BBB"}
    dollars = zero | {"currency": "USD"}
    index = {"type": "holding", "side": "asset", "asset": "credit_BBB_5", "amount": 700}
    products = [dollars, dollars | {"market_value": 700}, zero | {"market_value": 700}, index]
    products = [product | {"name": str(i)} for i, product in enumerate(products)]
    stresses = [{"fx": {"USD": 0.2}}, {"spreads": 0.01}]
    stresses += [{"curve": "solvency2-2027-up", "curves": {"USD": -0.01}}]
    plain, quoted, at_home, held = stressed(tmp_path, products, books.MODEL, stresses)
    assert quoted == pytest.approx(0.9 * 700 * plain / plain[0], rel=1e-11)
    assert (np.abs(plain[1:] / plain[0] - 1) > 0.03).all()
    assert held == pytest.approx(at_home, rel=1e-11)


def test_a_quoted_bond_is_worth_its_quote_where_defaults_move_with_its_currency():
    model = books.MODEL | {"correlation": {"pairs": [["USD.fx", "credit", 0.6]]}}
    bond = BOND | {"maturity": 25, "rating": "BB", "currency": "USD", "market_value": 700}
    assets = esg.value({"products": [bond]}, run=books.RUN | {"model": model}).assets
    assert (assets.value, assets.standard_error) == (pytest.approx(630), 0)


def test_a_spread_is_no_loss_of_cash_flows_and_runs_off_with_time():
    bond = BOND | {"coupon": 0.05, "maturity": 2, "price": 90}
    valuation = esg.value({"products": [bond]}, run=run_on(WITH_VA))
    assert valuation.assets.flows[0] == pytest.approx([50, 1050])
    (payments,) = promises(valuation.book.holdings[0].lines, valuation.model)
    assert payments.amounts_at(0) @ valuation.model.nominal.curve.discount([1, 2]) == pytest.approx(
        900
    )
    assert payments.amounts_at(2) == pytest.approx([50, 1050])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price": 98, "market_value": 980}, "give market_value or price, not both"),
        ({"price": 0.98}, "a price is per 100; write 98 for 98.0%"),
        ({"market_value": 0}, "only one of notional and market_value is 0"),
        ({"market_value": 5, "notional": 0}, "only one of notional and market_value is 0"),
        ({"market_value": -5}, "market_value: must be greater than or equal to 0"),
        ({"discounting": "assets"}, "discounting: must be 'market' or 'liability'"),
    ],
)
def test_bad_input(tmp_path, keys, message):
    book = write_toml(tmp_path / "book.toml", {"products": [BOND | {"maturity": 5} | keys]})
    result = command("value", book, "--run", books.write_run(tmp_path))
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
