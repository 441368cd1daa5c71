"""One-year capital of fixed payments: between dates, at a spread, in numbers, and abroad."""

import numpy as np
import pytest
from closed_forms import (
    RATE,
    RATE_DEVIATION,
    RATE_MEAN,
    SIGMA,
    A,
    Z,
    adjusted_curve,
    hull_white_bond,
    put,
    swaption,
)
from scipy.linalg import expm, logm
from support import esg

JOB = {"method": "one-year"}
FLAT = {"model": "deterministic", "curve": {"flat": RATE, "compounding": "continuous"}}
DOLLAR = {"nominal": FLAT, "fx": {"model": "black-scholes", "volatility": 0.1, "spot": 1}}
ABROAD = {"nominal": FLAT, "economies": {"USD": DOLLAR}}
HULL_WHITE = swaption(1)[0]
MATRIX = [[0.9, 0.09, 0.01], [0.06, 0.88, 0.06]]
CLOCK = {"model": "jlt", "recovery": 0.4, "start": 3, "kappa": 0.2, "theta": 3.5, "sigma": 1.6}
CREDIT = CLOCK | {"transitions": {"ratings": ["BB", "B", "D"], "matrix": MATRIX}}


def bill(maturity, name="bill", **keys):
    terms = {"notional": 100, "coupon": 0, "maturity": maturity}
    return {"name": name, "type": "bond", "side": "asset"} | terms | keys


def assert_close(result, exact, allow=0.0):
    assert abs(result["scr"] - exact) <= 4 * result["standard_error"] + allow * abs(exact)


def fall(variance):
    """The share that a log-normal martingale loses once in 200 years."""
    return -np.expm1(-variance / 2 - Z * np.sqrt(variance))


def test_a_dollar_bill_that_is_due_just_before_year_1(case):
    assert_close(case("early-payment"), 22.33)


@pytest.mark.parametrize(("maturity", "outputs"), [(0.1, 1), (0.5, 1), (0.6, 4), (1, 1), (1.3, 1)])
def test_a_dollar_bill_is_at_risk_until_it_is_paid(capital, maturity, outputs):
    run = {"steps_per_year": outputs, "outputs_per_year": outputs}
    result = capital(ABROAD, [bill(maturity, currency="USD")], run, **JOB)
    assert_close(result, 100 * np.exp(-RATE * maturity) * fall(0.01 * min(maturity, 1)))


@pytest.mark.parametrize(
    ("values", "maturity", "outputs", "variance"),
    [([2, 1], 0.25, 1, 0.01), ([0, 1], 0.4, 2, 0.0015)],
)
def test_a_bills_risk_follows_the_exchange_rates_scale(
    capital, values, maturity, outputs, variance
):
    fx = DOLLAR["fx"] | {"scale": {"times": [0.25], "values": values}}
    model = ABROAD | {"economies": {"USD": DOLLAR | {"fx": fx}}}
    run = {"steps_per_year": 4, "outputs_per_year": outputs}
    result = capital(model, [bill(maturity, currency="USD")], run, **JOB)
    assert_close(result, 100 * np.exp(-RATE * maturity) * fall(variance))


def test_a_forward_hedges_only_until_it_ends(capital):
    """What is left is the exchange rate's move from the forward's end to the bill's."""
    terms = {"underlying": "USD.fx", "amount": -100 * np.exp(-RATE * 0.5), "strike": 1}
    hedge = {"name": "hedge", "type": "fx-forward", "side": "asset", "maturity": 0.3} | terms
    result = capital(ABROAD, [bill(0.8, currency="USD"), hedge | {"rolled": True}], **JOB)
    first, second = np.random.default_rng(1).normal(size=(2, 2**22))
    until, after = (np.exp(z * v**0.5 - v / 2) for z, v in ((first, 0.003), (second, 0.005)))
    exact = 100 * np.exp(-RATE * 0.8) * np.quantile(until * (1 - after), 0.995)
    assert_close(result, exact, allow=0.003)  # four errors of that quantile
    assert any("does not renew it" in warning for warning in result["warnings"])


def test_many_dates_in_the_year_carry_the_risk_of_their_sum(capital, tmp_path):
    times = np.arange(1, 53) / 53
    (tmp_path / "bills.csv").write_text("\n".join(["maturity", *map(str, times)]))
    bills = bill(1, currency="USD", model_points="bills.csv")
    del bills["maturity"]
    steps = np.random.default_rng(1).normal(size=(52, 2**18)) * 0.1 / np.sqrt(53) - 0.005 / 53
    losses = 100 * np.exp(-RATE * times) @ -np.expm1(steps.cumsum(axis=0))
    result = capital(ABROAD, [bills], **JOB)
    assert_close(result, np.quantile(losses, 0.995), allow=0.012)  # four errors of that quantile


@pytest.mark.parametrize("maturity", [0.25, 0.9])
def test_an_early_payment_earns_cash_for_the_rest_of_the_year(capital, maturity):
    """Its value at year 1 is log-normal, with the variance of the short rate's integral."""
    starts = (np.arange(2000) + 0.5) / 2000
    weights = (np.exp(-A * np.maximum(maturity - starts, 0)) - np.exp(-A * (1 - starts))) / A
    exact = 100 * np.exp(-RATE * maturity) * fall(SIGMA**2 * np.mean(weights**2))
    # The cubic between two dates leaves out up to 2% of this small risk.
    assert_close(capital(HULL_WHITE, [bill(maturity)], **JOB), exact, allow=0.025)


def test_certain_payments_on_a_curve_with_kinks_need_no_capital(capital):
    curve = {"terms": [0.25, 0.5, 1, 2, 10], "rates": [0.05, 0.01, 0.04, 0.02, 0.03]}
    bills = [bill(maturity, f"bill {maturity}") for maturity in (0.1, 0.4, 0.5, 0.99, 1.7)]
    result = capital({"nominal": FLAT | {"curve": curve}}, bills, **JOB)
    assert result["scr"] == pytest.approx(0, abs=1e-9)


def rated_bill_capital(maturity, row, matrix):
    """From the clock's exact transitions, on a fine grid that ends at the payment."""
    random, steps, kappa, theta, sigma = np.random.default_rng(1), 20, 0.2, 3.5, 1.6
    step, pace, clock = maturity / steps, np.full(2**19, 3.0), 0.0
    scale = sigma**2 * -np.expm1(-kappa * step) / (4 * kappa)
    for _ in range(steps):
        centre = pace * np.exp(-kappa * step) / scale
        following = scale * random.noncentral_chisquare(4 * kappa * theta / sigma**2, centre)
        pace, clock = following, clock + step * (pace + following) / 2
    grid = np.linspace(0, clock.max(), 200)
    defaults = [expm(matrix * time)[row, -1] for time in grid]
    lost = 100 * 0.6 * np.interp(clock, grid, defaults)
    return np.quantile(lost, 0.995) - lost.mean()


@pytest.mark.parametrize(("maturity", "bridged"), [(0.3, 0.025), (0.99, 0)])
def test_a_rated_bill_can_default_until_it_is_paid(case, tmp_path, maturity, bridged):
    """`bridged` is the error that the manual gives for the clock between two dates."""
    case("early-payment", max_paths=2**14)
    book = tmp_path / "rated.book.toml"
    book.write_text(book.read_text().replace("0.99", str(maturity)))
    published = np.loadtxt(
        tmp_path / "transitions.csv", delimiter=",", skiprows=1, usecols=range(1, 9)
    )
    generator = logm(np.vstack([published / 100, np.eye(8)[-1]])).real
    exact = 1.03**-maturity * rated_bill_capital(maturity, 5, generator)
    result = case("early-payment", "rated.job.toml", precision=0.01)
    assert_close(result, exact, allow=0.015 + bridged)  # 0.015 is four errors of that quantile


@pytest.mark.parametrize("adjustment", [0, 0.005])
def test_a_bond_at_market_keeps_its_spread_and_does_not_earn_it(capital, adjustment):
    curve = adjusted_curve(float(np.expm1(RATE)), adjustment)
    model = {"nominal": HULL_WHITE["nominal"] | {"curve": curve}}
    today = 100 * np.exp(-10 * (RATE + 0.02))
    later = 100 * hull_white_bond(1, 9, RATE_MEAN + Z * RATE_DEVIATION) * np.exp(-10 * 0.02)
    result = capital(model, [bill(10, market_value=today)], **JOB)
    assert_close(result, today - np.exp(-RATE) * later)


def test_a_thousand_bonds_against_a_swap(capital, tmp_path):
    """Each payment is priced on its own here. A rise in rates is the loss."""
    random = np.random.default_rng(1)
    maturities, coupons = random.uniform(1, 40, 1000), random.uniform(0, 0.01, 1000)
    rows = [f"{maturity},{coupon}" for maturity, coupon in zip(maturities, coupons, strict=True)]
    (tmp_path / "bonds.csv").write_text("\n".join(["maturity,coupon", *rows]))
    bonds = {"name": "bonds", "type": "bond", "side": "asset", "notional": 1}
    swap = {"name": "swap", "type": "swap", "side": "asset", "kind": "payer", "start": 1.5}
    terms = {"notional": 300, "strike": 0.02, "tenor": 20}
    result = capital(HULL_WHITE, [bonds | {"model_points": "bonds.csv"}, swap | terms], **JOB)

    times, amounts = [1.5, 21.5, *(2.5 + np.arange(20))], [300, -300, *[-6] * 20]
    for maturity, coupon in zip(maturities, coupons, strict=True):
        dates = np.arange(maturity, 1, -1)  # the coupons of the first year carry next to no risk
        times += [maturity, *dates]
        amounts += [1, *[coupon] * len(dates)]
    later = hull_white_bond(1, np.array(times) - 1, RATE_MEAN + Z * RATE_DEVIATION)
    assert_close(result, amounts @ (np.exp(-RATE * np.array(times)) - np.exp(-RATE) * later), 0.001)


def test_a_foreign_corporate_bond_between_dates_has_a_figure(case, tmp_path):
    """Its currency hardly moves with credit, so the figure is near that of the closed form."""
    simulated = case("foreign-bond")
    model = tmp_path / "global.model.toml"
    model.write_text(model.read_text().replace('["credit", "equity", -0.5],', ""))
    closed = case("foreign-bond")
    assert (simulated["fit"]["poor"], closed["fit"]) == (False, None)
    assert simulated["scr"] == pytest.approx(closed["scr"], rel=0.03)


@pytest.mark.slow
def test_foreign_corporate_bonds_with_and_without_a_closed_form_agree(capital, tmp_path):
    """A correlation that is too small to matter sends them the way of the scenarios."""
    rows = [str(0.2 + 0.37 * number) for number in range(30)]
    (tmp_path / "bonds.csv").write_text("\n".join(["maturity", *rows]))
    bonds = bill(1, currency="USD", rating="B", coupon=0.05, model_points="bonds.csv")
    del bonds["maturity"]
    model = HULL_WHITE | {"economies": {"USD": DOLLAR}, "credit": CREDIT}
    closed = capital(model, [bonds], **JOB)
    linked = model | {"correlation": {"pairs": [["USD.fx", "credit", 1e-6]]}}
    simulated = capital(linked, [bonds], **JOB)
    assert simulated["fit"] and not simulated["fit"]["poor"]
    error = np.hypot(closed["standard_error"], simulated["standard_error"])
    assert simulated["scr"] == pytest.approx(closed["scr"], abs=4 * error)


def test_a_negative_capital_is_a_warning(capital):
    """Shares that are all but sure to beat cash gain even in the worst of 200 years."""
    model, _, _ = put(1, premium=0.04)
    model["assets"]["equity"] = model["assets"]["equity"] | {"volatility": 0.01}
    shares = {"name": "shares", "type": "holding", "side": "asset", "asset": "equity"}
    result = capital(model, [shares | {"amount": 100}], **JOB)
    assert result["scr"] < -1
    assert "the capital is negative" in result["warnings"][-1]


def test_bonds_without_a_rating_cannot_default_with_a_warning_until_the_job_says(capital, job):
    model = {"nominal": FLAT, "credit": CREDIT, "real_world": {"credit": "historical-migration"}}
    policy = {"type": "with-profits", "savings": 100, "maturity": 1, "guaranteed_rate": 0}
    fund = {"share": 0.9, "bonds": [{"notional": 100, "coupon": 0, "maturity": 2}]}
    book = [
        bill(2, "state"),
        bill(2, "rated", rating="B"),
        bill(2, "none", count=0),
        bill(2, "owed", side="liability"),
        {"name": "flows", "type": "cash-flows", "side": "asset", "amounts": [1]},
        policy | {"name": "savings", "fund": fund},
    ]

    def warnings(**keys):
        return capital(model, book, **JOB, precision=0.05, max_paths=2**14, **keys)["warnings"]

    (warning,) = warnings()
    assert "free of default, as a member state's are, in 'state', 'savings';" in warning
    assert warnings(without_rating="exempt") == []
    (warning,) = warnings(without_rating={"state": "exempt", "savings": "unrated"})
    assert "are, in 'savings';" in warning
    refused = esg("capital", job(model, book, **JOB, without_rating="free"))
    assert "without_rating: unknown step 'free'" in refused.stderr
