"""Each product's flows, worked out again from the columns that a user receives."""

import numpy as np
import pytest
from examples import PROFIT_SHARING, PUT, full_model, lognormal_model, rates_model
from heston_cases import heston_model

import esg
from esg import plugins

MODEL = full_model()
MODEL["assets"]["offices"] = {"model": "black-scholes", "volatility": 0.1, "dividend_yield": 0.04}
RUN = {"model": MODEL, "scenarios": 200, "years": 12, "steps_per_year": 2, "outputs_per_year": 2}
RUN |= {"zero_terms": [1, 2, 3, 7, 8], "swap_terms": [3, 7], "empirical_martingale": True}
POLICY = {"name": "policy", "type": "unit-linked", "maturity": 10, "single_premium": 100}

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


@pytest.fixture(scope="module")
def columns():
    """A column at some times, as [time, scenario]."""
    table = esg.simulate(RUN).pivot(index="time", columns="scenario")
    return lambda name, times: table[name].loc[list(times)].to_numpy()


def assert_pays(product, columns, years, flows):
    book = {"products": [{"name": "it", "count": 3, **product}], "control_variates": False}
    (found,) = esg.value(book, run=RUN).to_json()["products"]
    flows = 3 * np.reshape(flows, (len(years), -1))
    assert np.ptp(flows[-1]) > 0
    assert found["value"] == pytest.approx((flows * columns("deflator", years)).mean(1).sum())
    paid = {flow["year"]: flow["expected"] for flow in found["cash_flows"]}
    assert [paid[np.ceil(year)] for year in years] == pytest.approx(flows.mean(axis=1))


def test_unit_linked(columns):
    fund, guarantee = 100.0, 100 * 1.03**10
    for t in range(10):
        equity, offices = (columns(f"{n}_total_return", [t, t + 1]) for n in ("equity", "offices"))
        bond = columns("zcb_7", [t + 1])[0] / columns("zcb_8", [t])[0]
        growth = 0.3 * equity[1] / equity[0] + 0.2 * offices[1] / offices[0] + 0.5 * bond
        fund = (fund + 20) * growth * 0.99
        guarantee += 20 * 1.03 ** (10 - t)
    policy = POLICY | {"mix": {"equity": 0.3, "offices": 0.2}, "bond_term": 8, "fee": 0.01}
    policy |= {"regular_premium": 20, "guaranteed_rate": 0.03}
    policy |= {"yearly_survival": [0.9] * 10 + [0.5]}
    assert_pays(policy, columns, [10], 0.9**10 * np.maximum(guarantee - fund, 0))


@pytest.mark.parametrize("keys", [{}, {"averaging": 4}])
def test_profit_sharing_with_weights_and_a_strike_by_year(columns, keys):
    strikes, reserve = [0.01, 0.03, -0.005, 0.02, 0.025, 0.2], [100, 90, 0, 70, 60]
    rates = [0.02, 0.04, *columns("swap_7", range(6))]  # from two years ago
    average = [sum((k + 1) * rates[t + k] for k in range(4)) / 10 for t in range(5)]
    flows = [0.9 * reserve[t] * np.maximum(average[t] - strikes[t], 0) for t in range(5)]
    product = {key: x for key, x in PROFIT_SHARING.items() if key != "averaging"} | keys
    product |= {"weights": [1, 2, 3, 4], "strike": strikes, "reserve": reserve}
    assert_pays(product, columns, range(1, 6), flows)


def test_the_control_follows_weights_and_strikes():
    product = PROFIT_SHARING | {"weights": [5, 0, 1, 1, 3], "strike": np.linspace(0.02, 0.04, 12)}
    run = {"model": rates_model(), "scenarios": 4000, "years": 12, "steps_per_year": 1}
    controlled = esg.value({"products": [product]}, run=run).total
    book = {"products": [product], "control_variates": False}
    plain = esg.value(book, run=run | {"scenarios": 100_000, "seed": 2}).total
    assert abs(controlled.value - plain.value) < 4 * plain.standard_error
    assert controlled.variance_reduction > 1000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strike": [0.03] * 11}, "strike has 11 rates, and reserve runs for 12 years"),
        ({"strike": [0.03, 3]}, "strike item 2: 3 is past the limit"),
        ({"strike": "3%"}, "strike: must be a number"),
        ({"strike": float("nan")}, "strike.*finite"),
        ({"weights": [1, 2]}, "weights has 2 numbers, and averaging = 5"),
        ({"weights": [0] * 5}, "weights are all 0"),
        ({"averaging": None}, "averaging is missing"),
        ({"count": -1}, "count: must be greater than or equal to 0"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(esg.InputError, match=message):
        esg.value({"products": [PROFIT_SHARING | keys]}, run=RUN)


def test_indexed_benefit(columns):
    cpi = columns("cpi", range(4))
    granted = np.clip(cpi[1:] / cpi[:-1], 1.015, 1.025).cumprod(axis=0)
    product = {"type": "indexed-benefit", "benefit": [5, 7, 9], "floor": 0.015, "cap": 0.025}
    assert_pays(product, columns, [1, 2, 3], granted * [[5], [7], [9]])


def test_options_on_an_index(columns):
    prices = columns("equity", np.arange(10) / 2)
    assert_pays(PUT | {"maturity": 4.5}, columns, [4.5], np.maximum(100 - prices[-1], 0))
    asian = PUT | {"type": "asian", "kind": "call", "maturity": 4.5, "fixings_per_year": 2}
    assert_pays(asian, columns, [4.5], np.maximum(prices[1:].mean(axis=0) - 100, 0))
    barriers = {"type": "double-no-touch", "underlying": "equity", "maturity": 4.5, "payout": 2}
    barriers |= {"lower": 70, "upper": 150, "observations_per_year": 2}
    assert_pays(barriers, columns, [4.5], 2 * ((prices > 70) & (prices < 150)).all(axis=0))


def test_a_barrier_that_is_touched_today_pays_nothing():
    product = {"name": "it", "type": "double-no-touch", "underlying": "equity", "maturity": 1}
    product |= {"lower": 100, "upper": 500, "observations_per_year": 1}
    assert esg.value({"products": [product]}, run=RUN).total.value == 0


def test_swaption(columns):
    bonds = [columns(f"zcb_{term}", [5.5]) for term in (1, 2, 3)]
    product = {"type": "swaption", "kind": "receiver", "expiry": 5.5, "tenor": 3, "strike": 0.03}
    assert_pays(product, columns, [5.5], np.maximum(0.03 * sum(bonds) + bonds[-1] - 1, 0))


class Twice(plugins.Product):
    def payment_times(self):
        return [2, 1, 2]

    def cash_flows(self, paths):
        return paths.price("equity", [2, 1, 2])


class Coupons(plugins.Product):
    count: int

    def payment_times(self):
        return range(1, self.count + 1)

    def cash_flows(self, paths):
        return paths.price("equity", self.payment_times())


def test_count_scales_a_plug_in_unless_the_key_is_its_own(columns):
    plugins.register_product("twice", Twice)
    plugins.register_product("coupons", Coupons)
    prices = columns("equity", [1, 2, 3])
    assert_pays({"type": "twice"}, columns, [1, 2], prices[:2] * [[1], [2]])
    assert_pays({"type": "coupons"}, columns, [1, 2, 3], prices / 3)


@pytest.mark.parametrize("displacement", [0.5, 0.01])
def test_a_fund_of_an_index_that_can_cross_zero_is_refused(displacement):
    keys = {"v0": 0.0178, "theta": 0.0178, "kappa": 1.5, "sigma": 0.3, "rho": -0.5}
    book = {"products": [POLICY | {"mix": {"equity": 0.6}, "guaranteed_rate": 0}]}
    run = {"scenarios": 200, "years": 10, "model": heston_model(displacement=displacement, **keys)}
    with pytest.raises(esg.InputError, match="'policy': mix: equity has a displacement"):
        esg.value(book, run=run)
    assert esg.value({"products": [PUT]}, run=run).total.value > 0
    run["model"] = heston_model(displacement=-displacement, **keys)
    assert esg.value(book, run=run).total.value > 0


def test_a_misspelt_asset_is_refused_even_without_a_share():
    book = {"products": [POLICY | {"mix": {"equty": 0}, "guarantee": 1}]}
    with pytest.raises(esg.InputError, match="did you mean 'equity'"):
        esg.value(book, run=RUN | {"model": lognormal_model()})
