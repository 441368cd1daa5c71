"""Quote files as users write them, and each kind of bad one."""

import math

import numpy as np
import pytest
import QuantLib as ql
from heston_cases import heston_model

from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import EsgWarning, InputError
from esg.market.quotes.files import quote_files
from esg.models.model import Model

HESTON = {"v0": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0.5, "rho": -0.5}
MODEL = Model.parse(
    heston_model(math.log(1.03), **HESTON)
    | {
        "real": {"model": "deterministic", "curve": {"flat": 0.01}},
        "inflation": {"model": "black-scholes", "volatility": 0.02},
    }
)
NEGATIVE = Model.parse(heston_model(-0.005, **HESTON))


@pytest.fixture
def read(tmp_path):
    def surface(name, text, model=MODEL, **settings):
        path = tmp_path / "quotes.csv"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        flag = {"nominal": {"swaptions": path}, "inflation": {"inflation_options": path}}
        files = quote_files(**flag.get(name, {"options": {name: path}}), **settings)
        return read_surfaces(model, files)[name]

    return surface


def black(kind, strike, forward, volatility, years, discount):
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    return ql.blackFormula(side, strike, forward, volatility * math.sqrt(years), discount)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("expiry/tenor,5Y,10Y|6M,0.006,0.007|2Y,0.008,", {}),
        (",5,10|0.5,60,70|2,80,n/a", {"unit": "bp"}),
        ("tenor/expiry,6M,2Y|5Y,0.6%,0.8%|10Y,0.7%,", {}),
        ("Normal vols in bp||Expiry;5Y;10Y|6M;60,0;70,0|2Y;80,0;", {}),
        ("expiry,tenor,volatility|0.5,5,0.006|0.5,10,0.007|2,5,0.008|2,10,", {}),
        ("Tenor,Expiry,Vol (bp),Strike|5Y,6M,60,ATM|10Y,6M,70,ATM|5Y,2Y,80,3%|10Y,2Y,,", {}),
    ],
)
def test_swaption_layouts(read, text, settings):
    found = read("nominal", text, **settings)
    rows = sorted(zip(found.expiry, found.tenor, found.volatility, strict=True))
    assert rows == [(0.5, 5, 0.006), (0.5, 10, 0.007), (2, 5, 0.008)]
    assert found.left_out == {"blank": 1}
    assert found.strike == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("header", "settings", "shift"),
    [
        ("volatility", {"volatility_type": "lognormal"}, 0),
        ("black_vol", {}, 0),
        ("volatility", {"shift": 0.02}, 0.02),
    ],
)
def test_lognormal_volatilities_become_normal_ones(read, header, settings, shift):
    found = read("nominal", f"expiry,tenor,offset,{header}|4,5,100bp,0.25", **settings)
    price = ql.blackFormula(ql.Option.Call, 0.04, 0.03, 0.5, 1, shift)
    expected = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, 0.04, 0.03, 4, price)
    assert found.volatility == pytest.approx([expected])


def test_filters_weights_and_repeats_are_counted(read, tmp_path):
    weights = tmp_path / "weights.csv"
    weights.write_text("e/t,1Y,5Y,30Y\n1M,1,1,1\n1Y,2,0,1\n18M,1,1,1\n40Y,1,1,1")
    text = "e/t,1Y,5Y,30Y" + "".join(f"|{e},0.007,0.007,0.007" for e in ("1M", "1Y", "18M", "40Y"))
    filters = {"whole_years": True, "expiries": (None, 30), "tenors": (1, 20)}
    found = read("nominal", text, weights=weights, **filters)
    assert found.weight.tolist() == [2]
    assert list(found.left_out.values()) == [1, 3, 6, 1]
    twice = read("nominal", "expiry,tenor,vol|1,5,0.007|1Y,5,0.007")
    assert twice.left_out == {"repeated": 1}


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("strike/days,365,730|90,0.25,0.24|110,0.2,0.21", {}),
        ("maturity/strike,90,110|1,25,20|2,24,21", {"unit": "percent"}),
        (",90%,110%|1Y,25%,20%|2Y,24%,21%", {}),
        ("maturity,moneyness,implied_vol|1,0.9,.25|2,0.9,.24|1,1.1,.2|2,1.1,.21", {}),
        (
            "expiry,strike,vol|2022-01-01,90,.25|2023-01-01,90,.24|2022-01-01,110,.2|2Y,110,.21",
            {"date": "2021-01-01"},
        ),
    ],
)
def test_option_layouts(read, text, settings):
    found = read("equity", text, **settings)
    rows = sorted(zip(found.expiry, found.strike, found.volatility, strict=True))
    np.testing.assert_allclose(rows, [(1, 90, 0.25), (1, 110, 0.2), (2, 90, 0.24), (2, 110, 0.21)])


def test_prices_of_one_side_use_the_models_forward(read):
    call, put = (black(kind, 95, 106.09, 0.3, 2, 1 / 1.0609) for kind in ("call", "put"))
    for text in (f"maturity,strike,type,price|2,95,C,{call}", f"maturity,strike,put|2,95,{put}"):
        assert read("equity", text).volatility == pytest.approx([0.3])


def parity_file(spoil=0.0):
    rows = [
        f"|2,{k},{black('call', k, 96, 0.3, 2, 0.99) + spoil * (k == 80)},"
        f"{black('put', k, 96, 0.3, 2, 0.99)}"
        for k in (60, 80, 100, 120, 140)
    ]
    return "expiry,strike,call,put" + "".join(rows)


def test_parity_gives_the_markets_forward(read):
    with pytest.warns(EsgWarning, match=r"\+10.5% from the market's.*dividend_yield = 0.0500"):
        found = read("equity", parity_file(), moneyness=(0.7, 1.3))
    assert found.volatility == pytest.approx([0.3] * 3)
    assert sorted(found.strike / found.forward) == pytest.approx([80 / 96, 100 / 96, 120 / 96])
    with pytest.raises(InputError, match=r"line 3, column 'call'.*parity by 5"):
        read("equity", parity_file(spoil=5))


def test_inflation_strikes_are_yearly_rates(read):
    forward, discount = (1.03 / 1.01) ** 10, 1.03**-10
    cap, floor = black("call", 1.03**10, forward, 0.04, 10, discount), 1e4
    floor *= black("put", 0.99**10, forward, 0.05, 10, discount)
    text = f"type,maturity,strike,price_bp|cap,10Y,0.03,{cap * 1e4}|floor,10Y,-1%,{floor}"
    with pytest.raises(InputError, match="strike_unit"):
        read("inflation", text)
    found = read("inflation", text.replace("-1%", "-0.01"))
    assert found.volatility == pytest.approx([0.04, 0.05])


def test_a_misspelt_column_is_not_passed_over(read):
    with pytest.warns(EsgWarning, match="not used: 'wieght'"):
        read("nominal", "expiry,tenor,vol,wieght|1,5,0.007,2")


@pytest.mark.parametrize(
    ("name", "text", "settings", "message"),
    [
        ("nominal", "e/t,5Y,9Y|0,0.007,0.007", {}, "line 2, column '5Y': the expiry is zero"),
        ("nominal", "e/t,5Y,9Y|1,0.007,-0.007", {}, "line 2, column '9Y'.*negative"),
        ("nominal", "e/t,5Y,9Y|1,0.007,0", {}, "column '9Y'.*is 0"),
        ("nominal", "e/t,5Y,9Y|1,0.007,0.007|2,0.007,x", {}, "line 3, column '9Y'.*not a number"),
        ("nominal", "e/t,5Y,9Y|1,0.35,0.3", {}, "0.35 is too large.*lognormal.*percent"),
        ("nominal", "e/t,5Y,9Y|1,65,70", {}, "too large.*bp"),
        ("nominal", "e/t,5Y,9Y|1,0.007,0.007", {"unit": "bp"}, "too small"),
        ("nominal", "e/t,5Y,9Y|1,0.007,0.007", {"volatility_type": "lognormal"}, "too small"),
        ("nominal", "e/t,5Y,9Y|1,0.3,0.3", {"volatility_type": "shifted"}, "need a shift"),
        ("nominal", "e/t,5Y,9Y|1,0.3,0.3", {"shift": 3}, "0.03 for 3%"),
        ("nominal", "e/t,5Y,18M|1,0.007,0.007", {}, "column '18M'.*whole number"),
        ("nominal", "e/t,5Y,9Y|1,0.007,0.007", {"expiries": (5, None)}, "no quote is left"),
        ("nominal", "e/t,5Y,9Y|1,0.007,0.007", {"moneyness": (0, 1)}, "applies to none"),
        ("nominal", "expiry,tenor,vol|1,5,0.007|1,5,0.008", {}, "line 3.*another value.*line 2"),
        ("nominal", "expiry,tenor,vol,weight|1,5,0.007,-1", {}, "weight -1 is negative"),
        ("nominal", "expiry,tenr,vol|1,5,0.007", {}, "did you mean 'tenr'"),
        ("nominal", "1,5,0.007|2,5,0.007", {}, "no header"),
        ("equity", "maturity,strike,call|1,80,20", {}, "line 2, column 'call'.*bounds, 22.33"),
        ("equity", "maturity,strike,put|1,80,79", {}, "column 'put'.*arbitrage bounds"),
        ("equity", "maturity,strike,price|1,80,5", {}, "call or put"),
        ("equity", "maturity,strike,vol|1,100,22", {}, "22 is too large.*percent"),
        ("equity", "maturity,strike,vol|1,4000,0.2", {}, "spot of equity is 100"),
        ("equity", "maturity,strike,vol|2030-01-01,100,0.2", {}, "valuation date"),
        ("equity", ",90,110|1,0.2,0.2|2,0.2,0.2", {}, "either side"),
        ("equty", "maturity,strike,vol|1,100,0.2", {}, "did you mean 'equity'"),
        ("inflation", "maturity,strike,cap|5,0.03,227", {}, "arbitrage bounds.*unit"),
        ("inflation", "maturity,strike,vol|5,3,0.02", {}, "strike_unit"),
    ],
)
def test_bad_quotes_are_named(read, name, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(name, text, **settings)


def test_lognormal_on_a_negative_forward(read):
    text = "expiry/tenor,5Y,9Y|1Y,0.3,0.3"
    with pytest.raises(InputError, match=r"line 2, column '5Y': the forward swap rate is -0\.499%"):
        read("nominal", text, NEGATIVE, volatility_type="lognormal")
    assert len(read("nominal", text, NEGATIVE, shift=0.02)) == 2
