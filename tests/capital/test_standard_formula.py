"""The standard formula, against calculations that are written out here."""

import csv
import json

import numpy as np
import pytest
from closed_forms import black_put, put
from scipy.optimize import brentq
from support import SHARED, esg, needs_shared

from esg import plugins

TERMS = np.arange(1, 31)
SWAPS = 0.02 + 0.012 * (1 - np.exp(-TERMS / 6))
UFR, SPEED, FX = 0.033, 0.11, 0.9
CONVERGENCE = {"ufr": UFR, "first_smoothing_point": 20, "speed": SPEED}
CURVE = {
    "kind": "par",
    "terms": TERMS.tolist(),
    "rates": SWAPS.tolist(),
    "convergence": CONVERGENCE | {"weights": {"20": 0.4, "30": 0.6}},
}
RATES = {"model": "hull-white", "a": 0.05, "sigma_r": 0.008, "curve": CURVE}
ASSET = {"model": "black-scholes", "volatility": 0.2}
CLOCK = {"model": "jlt", "recovery": 0.4, "start": 1, "kappa": 0.2, "theta": 1, "sigma": 0}
MODEL = {
    "nominal": RATES,
    "economies": {"USD": {"nominal": RATES, "fx": ASSET | {"spot": FX}}},
    "assets": {"equity": ASSET, "funds": ASSET | {"currency": "USD"}, "offices": ASSET},
    "credit": CLOCK | {"transitions": {"ratings": ["BBB", "D"], "matrix": [[0.98, 0.02]]}},
}
CLASSES = {"equity": "type-1", "funds": "type-2", "offices": "property"}
KEYS = {"method": "standard-formula", "rules": "2027", "symmetric_adjustment": 0.03}
JOB = KEYS | {"classes": CLASSES, "without_rating": "exempt", "interest_currencies": "together"}


def bond(name, notional, maturity, **keys):
    own = {"notional": notional, "coupon": 0, "maturity": maturity}
    return {"name": name, "type": "bond", "side": "asset", **own, **keys}


def holding(asset, amount):
    return {"name": asset, "type": "holding", "side": "asset", "asset": asset, "amount": amount}


def sheet(owed_at_25):
    amounts = [0] * 4 + [900] + [0] * 19 + [owed_at_25]
    return [
        bond("state", 1000, 5),
        bond("corporate", 800, 10, rating="BBB"),
        bond("treasury", 300, 10, currency="USD"),
        holding("equity", 200),
        holding("funds", 100),
        holding("offices", 150),
        {"name": "pensions", "type": "cash-flows", "amounts": amounts},
    ]


def market_rates():
    bonds = []
    for rate in SWAPS:
        bonds.append((1 - rate * sum(bonds)) / (1 + rate))
    return {t: bonds[t - 1] ** (-1 / t) - 1 for t in (5, 10, 19, 20, 30)}


def extrapolated(zero, ufr):
    log = {t: t * np.log1p(rate) for t, rate in zero.items()}
    last, omega = 0.4 * (log[20] - log[19]) + 0.6 * (log[30] - log[20]) / 10, np.log1p(ufr)
    at_25 = log[20] + 5 * omega + (last - omega) * (1 - np.exp(-5 * SPEED)) / SPEED
    return {5: zero[5], 10: zero[10], 25: np.expm1(at_25 / 25)}


def shocked_curves(rules):
    market = market_rates()
    if rules == "2016":
        base = extrapolated(market, UFR)
        up, down = (
            {5: 0.55, 10: 0.42, 25: 0.26 - 0.06 / 14},
            {5: 0.46, 10: 0.31, 25: 0.29 - 0.09 / 14},
        )
        return (
            {t: r + max(up[t] * r, 0.01) for t, r in base.items()},
            {t: r * (1 - down[t]) for t, r in base.items()},
        )
    up = {5: (45, 1.58), 10: (30, 1.05), 19: (26, 0.91), 20: (25, 0.88), 30: (20, 0.69)}
    down = {5: (40, 0.71), 10: (40, 0.61), 19: (49, 0.52), 20: (50, 0.50), 30: (53, 0.41)}
    return [
        extrapolated(
            {t: r + sign * (r * table[t][0] + table[t][1]) / 100 for t, r in market.items()},
            UFR + sign * 0.0015,
        )
        for sign, table in ((1, up), (-1, down))
    ]


@pytest.mark.parametrize("rules", ["2016", "2027"])
@pytest.mark.parametrize(("owed", "worse"), [(1500, "down"), (100, "up")])
def test_a_small_balance_sheet(capital, rules, owed, worse):
    repaid = 0.4 + 0.6 * 0.98**10

    def own_funds(zero):
        p = {t: (1 + rate) ** -t for t, rate in zero.items()}
        bonds = 1000 * p[5] + (800 * repaid + 300 * FX) * p[10]
        return bonds + 200 + 100 * FX + 150 - 900 * p[5] - owed * p[25]

    base = extrapolated(market_rates(), UFR)
    up, down = (own_funds(base) - own_funds(curve) for curve in shocked_curves(rules))
    first, second, ten = 200 * 0.42, 100 * FX * 0.52, (1 + base[10]) ** -10
    duration = 10 * (ten * repaid) ** 0.1
    modules = {
        "interest": max(up, down),
        "equity": np.sqrt(first**2 + 1.5 * first * second + second**2),
        "property": 150 * 0.25,
        "spread": 800 * repaid * ten * (0.125 + 0.015 * (duration - 5)),
        "currency": 0.25 * FX * (300 * ten + 100),
    }
    i, e, p, s, c = modules.values()
    square = i * i + e * e + p * p + s * s + c * c
    square += 2 * (0.75 * e * p + 0.75 * e * s + 0.5 * p * s + 0.25 * c * (i + e + p + s))
    if down > up:
        square += 2 * i * (0.5 * e + 0.5 * p + {"2016": 0.5, "2027": 0.25}[rules] * s)

    found = capital(MODEL, sheet(owed), **JOB | {"rules": rules})
    assert found["interest_direction"] == worse == ("down" if down > up else "up")
    assert found["own_funds"] == pytest.approx(own_funds(base), rel=1e-7)
    assert found["modules"] == pytest.approx(modules, rel=1e-6)
    assert found["scr"] == pytest.approx(np.sqrt(square), rel=1e-6)
    assert sum(found["contributions"].values()) == pytest.approx(found["scr"])
    assert (found["standard_error"], found["warnings"]) == (0, [])


def test_a_gain_counts_as_nothing_and_a_short_currency_loses_on_a_rise(capital):
    owed = [holding("offices", 100), holding("funds", 100), bond("b", 50, 3, rating="BBB")]
    found = capital(MODEL, [one | {"side": "liability"} for one in owed], **JOB)
    modules = found["modules"]
    assert modules["equity"] == modules["property"] == modules["spread"] == 0
    assert modules["currency"] == pytest.approx(25 * FX)


@pytest.mark.parametrize(("maturity", "coupon"), [(1, 0.04), (7, 0.05), (30, 0.02)])
def test_a_coupon_bonds_spread_loss(capital, maturity, coupon):
    book = [bond("b", 100, maturity, coupon=coupon, rating="BBB")]
    found = capital(MODEL, book, **JOB, steps={"BBB": 4})
    times = np.arange(1, maturity + 1)
    flows = 100 * (coupon + (times == maturity))
    rate = brentq(lambda y: flows @ (1 + y) ** -times - found["own_funds"], 0, 1)
    years = times * flows @ (1 + rate) ** (-times - 1.0) / found["own_funds"]
    share = {1: 0.045, 7: 0.225 + 0.025 * (years - 5), 30: 0.44 + 0.005 * (years - 15)}[maturity]
    assert found["modules"]["spread"] == pytest.approx(share * found["own_funds"])


def test_rated_bonds_inside_a_fund_are_reached(capital):
    """With no volatility, a guarantee deep in the money gains just what its fund loses."""
    still = {"nominal": {"model": "deterministic", "curve": CURVE}, "credit": MODEL["credit"]}
    fund = {"maturity": 5, "single_premium": 100, "guarantee": 500, "mix": {"credit_BBB_10": 0.6}}
    found = capital(still, [{"name": "ul", "type": "unit-linked", **fund}], **KEYS)
    duration = 10 * (0.4 + 0.6 * 0.98**10) ** 0.1 / (1 + market_rates()[10])
    assert found["modules"]["spread"] == pytest.approx(60 * (0.125 + 0.015 * (duration - 5)))


class Protection(plugins.Product):
    def payment_times(self):
        return [3]

    def cash_flows(self, paths):
        return 1 - paths.survival("BBB", 3)


def test_what_the_spread_module_cannot_reach_is_said(capital, tmp_path):
    plugins.register_product("protection", Protection)
    found = capital(MODEL, [{"name": "<b>cds", "type": "protection"}, *sheet(100)], **JOB)
    assert found["not_reached"] == ["<b>cds"]
    report = (tmp_path / "out" / "capital.html").read_text(encoding="utf-8")
    assert "could not be applied to &lt;b&gt;cds" in report
    for left_out in (
        "Concentration",
        "Other modules",
        "deferred tax",
        "discretionary",
        "second-hand",
    ):
        assert left_out in report


class Loans(Protection):
    def after_spread_shock(self, model, loss):
        return self.replace(count=1 - loss(model.credit.ratings[0], 3))

    def cash_flows(self, paths):
        return np.full(len(paths), 100.0)


def test_a_plug_in_takes_the_spread_shock_only_in_a_model_with_credit(capital):
    plugins.register_product("loans", Loans)
    book = [{"name": "loans", "type": "loans", "side": "asset"}]
    result = capital({"nominal": RATES, "credit": MODEL["credit"]}, book, **KEYS)
    assert result["modules"]["spread"] == pytest.approx(0.075 * result["own_funds"])
    assert capital({"nominal": RATES}, book, **KEYS)["modules"]["spread"] == 0


def test_an_options_charge_and_its_error(capital):
    """A real-world run must be valued without its premium."""
    run = {"measure": "real-world", "years": 5}
    model, product, _ = put(5, premium=0.04)
    keys = KEYS | {"rules": 2016, "classes": {"equity": "type-1"}}
    found = [
        capital(model, [product], run | {"scenarios": 2000, "seed": k}, **keys) for k in range(20)
    ]
    equity = np.array(
        [(x["modules"]["equity"], x["module_standard_errors"]["equity"]) for x in found]
    )
    exact = black_put(58, 100, 5) - black_put(100, 100, 5)
    assert np.abs((equity[:, 0] - exact) / equity[:, 1]).max() < 4
    scr, errors = np.array([(one["scr"], one["standard_error"]) for one in found]).T
    assert 0.55 < scr.std(ddof=1) / errors.mean() < 1.5  # three standard errors of that ratio


def test_a_foreign_curve_needs_quotes_only_if_the_book_depends_on_it(capital, job):
    abroad = {"nominal": RATES | {"curve": {"flat": 0.04}}, "fx": ASSET | {"spot": FX}}
    model = MODEL | {"economies": {"USD": abroad}}
    assert capital(model, [holding("funds", 100)], **JOB)["modules"]["currency"] == 25 * FX
    hedge = put(2, 0.9)[1] | {"underlying": "USD.fx"}
    result = esg("capital", job(model, [hedge], **JOB))
    assert result.exit_code == 2
    assert "[economies.USD.nominal]: the shocks of 2027" in result.stderr


def test_each_table_can_be_replaced(capital, tmp_path):
    (tmp_path / "rates.csv").write_text(
        "term,s_up,b_up,s_down,b_down\n1,0,0.01,0,0\n90,0,0.01,0,0\n"
    )
    (tmp_path / "spread.csv").write_text("step;duration_from;a;b\n3;0;0;1,0%\n3;4;10%;0\n")
    names = ["currency", "spread", "property", "equity", "interest"]
    rows = [",".join(["", *names]), *(f"{name},1,1,1,1,1" for name in names)]
    (tmp_path / "up.csv").write_text("\n".join(rows))
    tables = {"interest": "rates.csv", "spread": {"file": "spread.csv"}, "correlation_up": "up.csv"}
    tables |= {"type_1": 0.3, "type_2": 0.4, "between_types": 1, "property": 0.1, "currency": 0.2}
    found = capital(MODEL, sheet(0)[1:2] + sheet(0)[3:6], **JOB, tables=tables)
    rate, promised = market_rates()[10], 800 * (0.4 + 0.6 * 0.98**10)
    modules = {
        "interest": promised * ((1 + rate) ** -10 - (1.01 + rate) ** -10),
        "equity": 200 * 0.33 + 90 * 0.43,
        "property": 15,
        "spread": 0.1 * promised * (1 + rate) ** -10,
        "currency": 18,
    }
    assert found["modules"] == pytest.approx(modules)
    assert found["scr"] == pytest.approx(sum(modules.values()))


@needs_shared
def test_our_tables_are_those_of_the_law():
    from esg.capital.standard_formula.rules import Rules, Tables
    from esg.io.spec import Origin

    files = {f"correlation_{way}": f"correlation_2027_market_{way}.csv" for way in ("up", "down")}
    given = Tables.parse(files | {"spread": "spread_art176.csv"})
    origin = Origin(SHARED / "data" / "solvency2")
    ours, theirs = (Rules.of("2027", 0, {}, tables, origin) for tables in (Tables(), given))
    assert ours.spreads.keys() == theirs.spreads.keys()
    for kind in ("spreads", "correlations"):
        for key, table in getattr(ours, kind).items():
            np.testing.assert_allclose(table, getattr(theirs, kind)[key])


def test_the_files_hold_what_is_printed(capital, tmp_path):
    found = capital(MODEL, sheet(1500), **JOB)
    assert json.loads((tmp_path / "out" / "capital.json").read_text()) == found
    with (tmp_path / "out" / "capital.csv").open() as file:
        rows = {row["figure"]: float(row["value"]) for row in csv.DictReader(file)}
    sums = ("assets", "liabilities", "own_funds", "scr")
    sums += ("gross_scr", "discretionary_benefits", "loss_absorption", "adjusted_scr")
    expected = found["modules"] | {name: found[name] for name in sums}
    expected |= {f"gross_{name}": charge for name, charge in found["gross_modules"].items()}
    for name, reading in found["interest_readings"].items():
        expected |= {f"interest_{name}": reading["interest"], f"scr_{name}": reading["scr"]}
    assert rows == expected
    assert f"capital of {found['scr']:,.1f}." in (tmp_path / "out" / "capital.html").read_text(
        "utf-8"
    )


SPREAD = "step,duration_from,duration_to,a,b\n"
ODD = {"credit": CLOCK | {"transitions": {"ratings": ["Good", "D"], "matrix": [[0.98, 0.02]]}}}


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ({"classes": {"equity": "type-1", "funds": "type-2"}}, "", "asset offices has no class"),
        ({"classes": CLASSES | {"ofices": "property"}}, "", "did you mean 'offices'"),
        ({"classes": CLASSES | {"equity": "type-3"}}, "", "classes.equity: must be 'type-1'"),
        ({"rules": None}, "", "rules is missing"),
        ({"rules": "2020"}, "", "must be '2016' or '2027'"),
        ({"method": "nested"}, "", "must be 'standard-formula' or 'one-year'"),
        ({"out": None}, "", "out is missing"),
        ({"out": "book.toml"}, "", "book.toml"),
        ({"book": "other.toml"}, "", "no such file"),
        ({"symmetric_adjustment": 2.9}, "", "0.029 for 2.9 points"),
        ({"symmetric_adjustment": -0.12, "rules": "2016"}, "", "past ±0.1,"),
        ({"steps": {"BBB": 9}}, "", "unknown step '9'"),
        ({"steps": {"BB": 4}}, "", "unknown rating 'BB'"),
        ({"tables": {"property": 25}}, "", "0.25 for 25%"),
        ({"tables": {"type_2": 0.99}}, "", "type-2 would fall by 102%"),
        ({"tables": {"spread": "t.csv"}}, SPREAD + "2,0,,0,0.01", "rating BBB has no credit"),
        ({"tables": {"spread": "t.csv"}}, SPREAD + "3,0,5,0,0.01\n,5,,0.1,0", "each row its step"),
        ({"tables": {"spread": "t.csv"}}, SPREAD + "3,5,,0,0.01", "must rise from 0"),
        ({"tables": {"spread": "t.csv"}}, SPREAD + "3,0,5,0,0.01", "leave this blank"),
        ({"tables": {"spread": "t.csv"}}, SPREAD + "3,0,5,0,0.01\n3,10,,0.1,0", "row before"),
        ({"tables": {"spread": "t.csv"}}, SPREAD + "3,0,,0,-0.01", "without a sign"),
        (
            {"tables": {"correlation_up": "t.csv"}},
            ",equity,spread\nequity,1,0\nspread,0,1",
            "no row",
        ),
    ],
)
def test_bad_jobs(job, tmp_path, keys, table, message):
    (tmp_path / "t.csv").write_text(table)
    result = esg("capital", job(MODEL, sheet(100), **JOB | keys))
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_an_unknown_rating_needs_a_step(job, capital):
    model, book = MODEL | ODD, [bond("b", 100, 3, rating="Good")]
    assert 'steps = { "Good" = 3 }' in esg("capital", job(model, book, **JOB)).stderr
    assert capital(model, book, **JOB, steps={"Good": "exempt"})["modules"]["spread"] == 0


def test_an_asset_whose_name_starts_with_credit_is_no_rated_bond(capital):
    option = {"name": "put", "type": "european", "underlying": "credit_fund", "kind": "put"}
    model = MODEL | {"assets": {"credit_fund": ASSET}}
    products = [option | {"strike": 1, "maturity": 2}]
    found = capital(model, products, **KEYS, classes={"credit_fund": "type-2"})
    assert found["not_reached"] == []


def test_no_charge_is_a_negative_zero(capital):
    found = capital({"nominal": RATES}, sheet(100)[-1:], **KEYS)
    assert str(found["modules"]["equity"]) == str(found["modules"]["currency"]) == "0.0"
