"""Fits of foreign rates, assets and price indices, and of exchange rates."""

import shutil
import tomllib

import numpy as np
import pytest
import QuantLib as ql
from calibration.fits import HESTON, HULL_WHITE, calibrate, option_file, swaption_file, write_rows
from support import ROOT, SHARED, esg, needs_shared, write_toml

import esg as library
from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import EsgWarning, InputError
from esg.market.quotes.files import quote_files
from esg.models import prices
from esg.models.model import Model

FLAT = {"model": "black-scholes", "volatility": 0.1}
SMILE = {"model": "heston", "v0": 0.006, "kappa": 1.0, "theta": 0.01, "sigma": 0.15, "rho": 0.3}
TABLE = "expiry,ATM,25RR,25BF\n6M,0.08,-0.01,0.002\n5Y,0.1,-0.02,0.004"
DELTA = ql.DeltaVolQuote


def world(fx=FLAT, pairs=(), **more):
    dollar = {"nominal": HULL_WHITE | {"curve": {"flat": 0.05}}, "fx": {"spot": 0.8, **fx}}
    return {
        "currency": "EUR",
        "nominal": HULL_WHITE,
        "economies": {"USD": dollar},
        "correlation": {"pairs": [["nominal.r", "USD.nominal.r", 0.8], *pairs], **more},
    }


def surface(folder, text, **keys):
    (folder / "fx.csv").write_text(text, encoding="utf-8")
    files = quote_files(options={"USD.fx": folder / "fx.csv"}, **keys)
    return read_surfaces(Model.parse(world()), files)["USD.fx"]


def by_delta(found):
    order = np.lexsort((found.delta, found.expiry))
    return np.array([found.expiry, found.delta, found.volatility, found.strike])[:, order]


@pytest.mark.parametrize(
    ("keys", "kinds", "middle"),
    [
        ({"pair": "EURUSD"}, (DELTA.Spot, DELTA.Fwd), DELTA.AtmDeltaNeutral),
        ({"pair": "usd/eur"}, (DELTA.PaSpot, DELTA.PaFwd), DELTA.AtmDeltaNeutral),
        ({"pair": "EURUSD", "delta": "spot", "atm": "forward"}, (DELTA.Spot,) * 2, DELTA.AtmFwd),
        (
            {"pair": "EURUSD", "delta": "forward", "premium": "included"},
            (DELTA.PaFwd,) * 2,
            DELTA.AtmDeltaNeutral,
        ),
    ],
)
def test_strikes_by_delta_are_quantlibs(tmp_path, keys, kinds, middle):
    found = by_delta(surface(tmp_path, TABLE, **keys))
    assert found[2] == pytest.approx([0.087, 0.08, 0.077, 0.114, 0.1, 0.094])
    euro_first = keys["pair"] == "EURUSD"
    for time, delta, volatility, strike in found.T:
        euro, dollar = 1.03**-time, 1.05**-time
        market = (1.25, dollar, euro) if euro_first else (0.8, euro, dollar)
        side = ql.Option.Put if delta < 0 else ql.Option.Call
        one = ql.BlackDeltaCalculator(side, kinds[int(time > 1)], *market, volatility * time**0.5)
        theirs = one.strikeFromDelta(delta) if delta else one.atmStrike(middle)
        assert strike == pytest.approx(1 / theirs if euro_first else theirs, rel=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "EUR/USD in percent|Tenor;ATM;RR 25D;BF 25D|6M;8;-1;0,2|5Y;10;-2;0,4",
        "EURUSD|expiry,25D Put (%),ATM (%),25Δ Call (%)|0.5,8.7,8,7.7|5,11.4,10,9.4",
        "EURUSD|quote,6M,5Y|ATM,8%,10%|25RR,-1%,-2%|25BF,0.2%,0.4%",
        "EUR-USD|expiry,delta,vol|6M,25P,.087|6M,ATM,.08|6M,25C,.077|5,ATM,.1|5,25RR,-.02|5,25BF,.004",
    ],
)
def test_layouts_of_a_table_by_delta_that_names_its_pair(tmp_path, text):
    expected = by_delta(surface(tmp_path, TABLE, pair="EURUSD"))
    assert by_delta(surface(tmp_path, text.replace("|", "\n"))) == pytest.approx(expected)


def test_without_the_pair_only_the_money_is_used(tmp_path):
    with pytest.warns(EsgWarning, match='only the quotes at the money.*pair = "EURUSD"'):
        found = surface(tmp_path, TABLE)
    assert found.left_out == {"by delta, without pair": 4}
    assert found.weight.tolist() == [0.25, 1]
    assert found.strike == pytest.approx(0.8 * (1.03 / 1.05) ** np.array([0.5, 5]))
    for text in ("maturity,volatility|0.5,.08|5,.1", "expiry,strike,vol|6M,ATM,.08|5Y,ATM,.1"):
        assert by_delta(surface(tmp_path, text.replace("|", "\n"))) == pytest.approx(
            by_delta(found)
        )


def test_strikes_of_the_other_direction_are_inverted(tmp_path):
    text = "expiry,strike,vol\n1,1.25,0.1\n1,1.4,0.11"
    assert surface(tmp_path, text, pair="EURUSD").strike == pytest.approx([0.8, 1 / 1.4])
    with pytest.raises(InputError, match="the other way round; set pair"):
        surface(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TABLE, {"pair": "GBPUSD"}, "not that of USD and the home currency"),
        ("expiry,ATM,25RR|1,0.1,0.01", {"pair": "EURUSD"}, "25RR needs its butterfly"),
        ("expiry,ATM|1,8.5", {}, "too large.*percent"),
        ("expiry,ATM (%),25RR,25BF|1,8,1,1", {}, "do not name the same unit"),
        ("expiry,ATM,25RR,25BF|1,0.08,-0.5,0.1", {}, "negative"),
        ("expiry,delta,vol|1,0.25,0.1", {}, "line 2.*is not a delta"),
        ("expiry,delta,vol|1,ATM,0.1|1,25P pct,11", {}, "line 3.*is not a delta"),
        ("delta,1Y,2Y|ATM,0.1,0.1|25P percent,11,11", {}, "line 3.*is not a delta"),
        ("expiry,K1,vol|1,0.7,0.1", {}, "'K1' is not understood"),
        ("expiry,45C|30,0.5", {"pair": "USDEUR"}, "no strike has this delta"),
        ("expiry,strike,put|1,1.25,0.03", {"pair": "EURUSD"}, "in the home currency"),
    ],
)
def test_bad_tables_of_an_exchange_rate(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        surface(tmp_path, text.replace("|", "\n"), **keys)


def test_each_economy_is_fitted_to_its_own_quotes_with_rates_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home, abroad = HULL_WHITE | {"sigma_r": 0.006}, HULL_WHITE | {"a": 0.1, "sigma_r": 0.015}
    swaption_file(tmp_path, home).rename("as=of.csv")
    swaption_file(tmp_path, abroad).rename("usd.csv")
    dollar = {
        "nominal": abroad,
        "real": HULL_WHITE | {"curve": {"flat": 0.01}},
        "inflation": {"model": "black-scholes", "volatility": 0.02},
    }
    stocks = {"model": "heston", "spot": 100, **HESTON}
    option_file(tmp_path, dollar, "cpi", strikes=(0.01, 0.03))[1].rename("caps.csv")
    options = option_file(tmp_path, dollar | {"assets": {"stocks": stocks}}, "stocks")
    start = dollar | {"nominal": HULL_WHITE, "inflation": FLAT, "fx": {"spot": 0.8, **FLAT}}
    tables = world() | {"economies": {"USD": start}}
    tables["assets"] = {"stocks": stocks | {"currency": "USD", "v0": 0.1, "rho": 0.0}}
    flags = "--swaptions", "as=of.csv", "--swaptions", "USD=usd.csv", *options
    result, model, _ = calibrate(tmp_path, tables, *flags, "--inflation-options", "USD=caps.csv")
    assert set(result) == {"nominal", "USD.nominal", "USD.inflation", "stocks"}
    found = model.economies["USD"]
    assert model.nominal.sigma_r == pytest.approx(0.006, rel=1e-4)
    assert (found.nominal.a, found.nominal.sigma_r) == pytest.approx((0.1, 0.015), rel=1e-4)
    assert found.inflation.volatility == pytest.approx(0.02, rel=1e-3)
    assert model.assets["stocks"].model_dump(include=set(HESTON)) == pytest.approx(HESTON, rel=1e-3)


def test_foreign_quotes_stand_on_the_foreign_curve(tmp_path):
    tables = world() | {"assets": {"stocks": FLAT | {"spot": 100, "currency": "USD"}}}
    swaptions = write_rows(tmp_path / "s.csv", "expiry,tenor,vol", [(5, 1, 0.01)])
    options = write_rows(tmp_path / "o.csv", "expiry,strike,vol", [(5, 100, 0.2)])
    files = quote_files({"USD": swaptions, "EUR": swaptions}, {"stocks": options})
    found = read_surfaces(Model.parse(tables), files)
    forwards = {name: one.forward[0] for name, one in found.items()}
    assert forwards == pytest.approx(
        {"USD.nominal": 0.05, "nominal": 0.03, "stocks": 100 * 1.05**5}
    )
    assert found["stocks"].numeraire == pytest.approx(1.05**-5)


def test_a_completed_matrix_follows_the_fit_and_the_pairs_stay(tmp_path):
    pairs = [["USD.fx", "USD.nominal.r", -0.3]]
    true = world(SMILE, pairs, complete=True)
    flags = option_file(tmp_path, true, "USD.fx", strikes=(0.65, 0.72, 0.8, 0.9))
    start = world(SMILE | {"rho": -0.2, "theta": 0.02}, pairs, complete=True)
    result, model, _ = calibrate(tmp_path, start, *flags, "--scenarios", 0)
    assert result["USD.fx"]["rms"] < 1e-6
    assert model.correlation() == pytest.approx(Model.parse(true).correlation(), abs=1e-3)
    assert tomllib.loads((tmp_path / "new.toml").read_text())["correlation"] == true["correlation"]


def test_rho_stays_where_a_completion_exists_and_stated_zeros_are_written(tmp_path):
    flags = option_file(
        tmp_path, world(SMILE | {"rho": 0.9}), "USD.fx", (1,), (0.7, 0.8, 0.85, 0.9)
    )
    (tmp_path / "pairs.csv").write_text(
        ",USD.fx,USD.fx.variance,nominal.r\nUSD.fx,1\nUSD.fx.variance,0.3,1\nnominal.r,0.8,0,1"
    )
    tables = world(SMILE) | {"correlation": {"file": "pairs.csv", "complete": True}}
    flags += ("--fix", "USD.fx.kappa", "--fix", "USD.fx.theta", "--scenarios", 0, "--unrestrained")
    result, model, _ = calibrate(tmp_path, tables, *flags)
    assert model.economies["USD"].fx.rho == pytest.approx(0.6, abs=2e-3)  # √(1 − 0.8²)
    assert result["USD.fx"]["on_bounds"] == ["USD.fx.rho"]
    assert ("nominal.r", "USD.fx.variance", 0.0) in model.requested_pairs


def test_a_freed_correlation_of_the_two_rates_is_found(tmp_path):
    true = world() | {"correlation": {"pairs": [["nominal.r", "USD.nominal.r", 0.4]]}}
    flags = option_file(tmp_path, true, "USD.fx", strikes=(0.75,))
    _, model, _ = calibrate(tmp_path, world(), *flags, "--free", "USD.nominal.r:nominal.r")
    assert model.pairs[0][2] == pytest.approx(0.4, abs=1e-4)


def test_quotes_at_the_money_leave_the_smile_alone_and_are_checked_by_simulation(tmp_path):
    path = write_rows(tmp_path / "fx.csv", "expiry,ATM", [(0.5, 0.07), (1, 0.074), (2, 0.079)])
    tables = world(SMILE, [["USD.fx", "USD.nominal.r", -0.3]])
    result, model, _ = calibrate(tmp_path, tables, "--options", f"USD.fx={path}")
    fit, fx = result["USD.fx"], model.economies["USD"].fx
    assert (fx.sigma, fx.rho) == (0.15, 0.3) and fit["rms"] < 1e-3
    assert fit["simulation"]["rms"] < fit["rms"] + 4 * fit["simulation"]["standard_error"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--swaptions", "GBP=q.csv"), "unknown currency 'GBP'"),
        (("--swaptions", r"C:\none.csv"), r"C:\none.csv"),
        (("--swaptions", "EUR=q.csv", "--swaptions", "q.csv"), "give it one file"),
        (("--options", "USD=q.csv"), "USD.fx"),
        (("--options", "USD.cpi=q.csv"), "--inflation-options"),
        (("--inflation-options", "USD=q.csv"), "no [economies.USD.inflation] table"),
        (("--spreads", "q.csv"), "no [credit] table"),
        (("--swaptions", "q.csv", "--pair", "EURUSD"), "applies to none"),
    ],
)
def test_quotes_without_a_table_are_refused(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    write_rows(tmp_path / "q.csv", "expiry,tenor,vol", [(5, 1, 0.01)])
    result = esg("calibrate", write_toml(tmp_path / "m.toml", world()), "--out", "new.toml", *flags)
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "new.toml").exists()


def test_the_example_fits_without_a_warning(tmp_path):
    folder = shutil.copytree(ROOT / "models", tmp_path / "models")
    result = library.calibrate(
        folder / "global.model.toml",
        tmp_path / "fitted.toml",
        swaptions={"USD": folder / "usd-swaptions.csv"},
        options={"USD.fx": folder / "usd-fx.csv"},
        spreads=folder / "spreads.csv",
        report=tmp_path / "fit.html",
    )
    assert not result.warnings and list(result.fits) == ["USD.nominal", "USD.fx", "credit"]
    assert all(fit.rms < fit.scale.limit / 10 for fit in result.fits.values())
    report = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "as EURUSD" in report and "credit: spreads" in report


@needs_shared
@pytest.mark.parametrize(("fx", "norm"), [(FLAT, np.mean), (SMILE, np.max)])
def test_euro_dollar_from_one_to_ten_years(tmp_path, fx, norm):
    data, tables = SHARED / "data/currencies", world(fx | {"spot": 1 / 1.0904})
    tables["correlation"]["pairs"][0][2], flags = 0.5, []
    for name, table in (("eur", tables), ("usd", tables["economies"]["USD"])):
        curve = {"file": str(data / f"ore_{name}_20240610_swaps.csv"), "kind": "par"}
        table["nominal"] = HULL_WHITE | {"curve": curve}
        flags += ["--swaptions", f"{name.upper()}={data}/ore_{name}_20240610_atm_normal.csv"]
    flags += ["--options", f"USD.fx={data}/ore_eurusd_20240610_vols.csv"]
    _, model, _ = calibrate(tmp_path, tables, *flags)
    times = np.array([1, 2, 3, 5, 7, 10])
    forward = prices.forward_price(model, "USD.fx", times)
    value = prices.european(model, "USD.fx", "call", forward, times)
    value /= model.nominal.curve.discount(times)
    found = prices.black_volatility("call", value, forward, forward, times)
    assert norm((found - [0.06325, 0.0672, 0.0685, 0.0735, 0.078, 0.083]) ** 2) < 0.003**2
