"""Products in a foreign currency, quantos, and funds that hold foreign assets and credit."""

import math

import numpy as np
import pytest
from examples import PROFIT_SHARING, PUT, simulated
from scipy.stats import norm
from support import assert_within
from worlds import credit_table, two_economies

import esg
from esg.models.model import Model
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

HOME, ABROAD, SPOT, FX, STOCK, RHO = 0.02, 0.05, 0.9, 0.15, 0.25, -0.6
FUND = {"name": "fund", "type": "unit-linked", "maturity": 5, "single_premium": 100}
FUND |= {"guarantee": 100, "mix": {"stocks": 1.0}}
SWAPTION = {"name": "swaption", "type": "swaption", "kind": "receiver", "expiry": 5, "tenor": 10}
SWAPTION |= {"strike": 0.04}
BENEFIT = {"name": "benefit", "type": "indexed-benefit", "benefit": [10] * 8, "cap": 0.03}
IN_DOLLARS = [
    PROFIT_SHARING | {"reserve": [1000] * 8},
    SWAPTION,
    BENEFIT,
    FUND | {"mix": {"stocks": 0.5}, "regular_premium": 10, "guarantee": 170},
    PUT | {"underlying": "stocks"},
    PUT | {"name": "asian", "type": "asian", "underlying": "stocks"},
]


def lognormal(spot=SPOT, abroad=ABROAD):
    def rates(rate):
        return {"model": "deterministic", "curve": {"flat": rate, "compounding": "continuous"}}

    fx = {"model": "black-scholes", "spot": spot, "volatility": FX}
    stocks = {"model": "black-scholes", "spot": 100, "volatility": STOCK, "currency": "USD"}
    return {
        "currency": "EUR",
        "nominal": rates(HOME),
        "economies": {"USD": {"nominal": rates(abroad), "fx": fx}},
        "assets": {"stocks": stocks},
        "correlation": {"pairs": [["USD.fx", "stocks", RHO]]},
    }


def put(start, drift, volatility, strike, rate):
    forward, width = start * math.exp(5 * drift), volatility * math.sqrt(5)
    d = math.log(forward / strike) / width + width / 2
    return math.exp(-5 * rate) * (strike * norm.cdf(width - d) - forward * norm.cdf(-d))


def test_options_and_funds_match_their_closed_forms():
    on_stocks, on_fx = PUT | {"underlying": "stocks"}, PUT | {"underlying": "USD.fx", "strike": 0.8}
    both = math.sqrt(STOCK**2 + FX**2 + 2 * RHO * STOCK * FX)
    cases = [  # Paid at home, the stock's drift loses ρσσ; paid in dollars, the dollar's gains σ².
        (on_stocks, SPOT, (100, ABROAD, STOCK, 100, ABROAD)),
        (on_stocks | {"currency": "EUR"}, 1, (100, ABROAD - RHO * STOCK * FX, STOCK, 100, HOME)),
        (on_fx, 1, (SPOT, HOME - ABROAD, FX, 0.8, HOME)),
        (on_fx | {"currency": "USD"}, SPOT, (SPOT, HOME - ABROAD + FX**2, FX, 0.8, ABROAD)),
        (FUND, 1, (100, HOME, both, 100, HOME)),
        (FUND | {"currency": "USD"}, SPOT, (100, ABROAD, STOCK, 100, ABROAD)),
    ]
    products = [product | {"name": str(i)} for i, (product, _, _) in enumerate(cases)]
    run = {"model": lognormal(), "scenarios": 40_000, "years": 5, "steps_per_year": 1}
    found = esg.value({"products": products}, run=run).products
    for result, (_, unit, terms) in zip(found, cases, strict=True):
        assert abs(result.value - unit * put(*terms)) < 4 * result.standard_error
        assert result.standard_error < 0.01 * result.value
    assert found[2].intrinsic_value == pytest.approx(put(SPOT, HOME - ABROAD, 1e-9, 0.8, HOME))


@pytest.mark.parametrize("corrected", [False, True])
def test_a_dollar_product_is_worth_spot_times_its_value_in_dollars_alone(corrected):
    run = {"scenarios": 4000, "years": 8, "steps_per_year": 6, "empirical_martingale": corrected}
    book = {"products": [product | {"currency": "USD"} for product in IN_DOLLARS]}
    found = esg.value(book, run=run | {"model": two_economies()})
    alone = Model.parse(two_economies()).alone("USD").tables()
    wanted = esg.value({"products": IN_DOLLARS}, run=run | {"model": alone, "seed": 2})
    for ours, theirs in zip(found.products, wanted.products, strict=True):
        error = math.hypot(ours.standard_error, 0.9 * theirs.standard_error)
        assert abs(ours.value - 0.9 * theirs.value) < 4 * error < 0.2 * ours.value
        assert ours.intrinsic_value == pytest.approx(0.9 * theirs.intrinsic_value)


def test_every_control_has_the_mean_that_it_claims():
    model = two_economies() | {"credit": credit_table()}
    model["assets"]["equity"] = {"model": "black-scholes", "spot": 100, "volatility": 0.2}
    model["correlation"]["pairs"] += [["equity", "USD.fx", 0.5]]
    mix = {"stocks": 0.3, "equity": 0.2, "credit_BB_5": 0.2, "credit_A_total_return_3": 0.2}
    products = [
        PUT | {"type": kind, "underlying": name}
        for kind in ("european", "asian")
        for name in ("equity", "stocks", "USD.fx", "USD.cpi")
    ] + [FUND | {"mix": mix, "regular_premium": 10}]
    products = [one | {"currency": currency} for one in products for currency in ("EUR", "USD")]
    products += [one | {"currency": "USD"} for one in IN_DOLLARS[:3]]
    paths = simulated(model, scenarios=20_000, years=8, steps_per_year=4)
    for product in products:
        (holding,) = Book.parse({"products": [product]}).holdings
        pricer = Pricer(holding.lines, paths.run, paths.model, True)
        ((_, values),) = pricer.price(paths)
        assert pricer.means.size
        assert_within(values[0, 1:], pricer.means[0])


def test_a_fund_of_rated_bonds_follows_the_column(tmp_path):
    model = two_economies() | {"credit": credit_table()}
    run = {"model": model, "scenarios": 400, "years": 5, "empirical_martingale": True}
    stored = esg.generate(run, tmp_path / "set")
    index, deflator = (stored.to_numpy(x)[:, 5] for x in ("credit_BB_total_return_5", "deflator"))
    (tmp_path / "points.csv").write_text("name,mix_credit_BB_5\na,1\n")
    fund = FUND | {"guarantee": 120, "mix": {"credit_BB_total_return_5": 1.0}}
    table = fund | {"name": "table", "mix": {}, "model_points": str(tmp_path / "points.csv")}
    found = esg.value({"products": [fund, table], "control_variates": False}, scenarios=stored)
    for result in found.products:
        assert result.value == pytest.approx(np.mean(deflator * np.maximum(120 - 100 * index, 0)))
        assert result.intrinsic_value == pytest.approx(120 / 1.025**5 - 100)


def test_sensitivities_to_a_foreign_curve_and_an_exchange_rate():
    def values(model, fund=100, **keys):
        products = [FUND | {"single_premium": fund}, PUT | {"underlying": "stocks"}]
        run = {"model": model, "scenarios": 400, "years": 5, "steps_per_year": 1}
        return esg.value({"products": products, **keys}, run=run)

    found = values(lognormal(), sensitivities={"rates": 0.01, "key_rates": [], "fx": 0.1})
    for name, after in (
        ("USD.fx +10%", values(lognormal(spot=1.1 * SPOT), fund=110)),
        ("USD rates +100 bp", values(lognormal(abroad=math.log(math.exp(ABROAD) + 0.01)))),
    ):
        for one, moved in zip(found.products, after.products, strict=True):
            assert one.sensitivities[name].value == pytest.approx(moved.value - one.value, abs=1e-8)


def test_hold_says_what_a_bump_does_to_real_rates():
    linker = {"name": "linker", "type": "indexed-benefit", "currency": "USD", "benefit": [0, 100]}
    model = two_economies() | {"credit": credit_table()}
    run = {"model": model, "scenarios": 200, "years": 2, "steps_per_year": 1}
    bumps = dict.fromkeys(("rate_volatility", "equity", "equity_volatility", "fx"), 0)
    bumps |= {"rates": 0.01, "key_rates": []}
    fall = 90 * 1.023**2 * (1.05**-2 - 1.04**-2)
    for hold, change in (({"hold": "real"}, 0), ({"hold": "breakeven"}, fall), ({}, fall)):
        found = esg.value({"products": [linker], "sensitivities": bumps | hold}, run=run)
        changes = found.total.sensitivities
        assert list(changes) == ["rates +100 bp", "USD rates +100 bp", "spreads +1 bp"]
        assert changes["USD rates +100 bp"].value == pytest.approx(change, abs=1e-8)
        assert any("hold the breakevens" in text for text in found.warnings) == (not hold)


def test_spreads_that_cannot_move_are_refused_with_the_key_that_leaves_them_out():
    model = two_economies() | {"credit": credit_table() | {"recovery": 1}}
    run = {"model": model, "scenarios": 8, "years": 5}
    with pytest.raises(esg.InputError, match=r"set spreads = 0 in \[sensitivities\]"):
        esg.value({"products": [FUND]}, run=run, sensitivities=True)
