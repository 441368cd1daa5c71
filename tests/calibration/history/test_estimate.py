"""`esg estimate`, judged by the files that it writes."""

import json
import tomllib

import numpy as np
import pasts
import pytest
from support import ROOT, SHARED, esg, needs_shared, write_toml

from esg.api.fitting import estimate
from esg.models.model import Model

PLAIN = ("--rates", "rates.csv", "--history", "equity=equity.csv")
ASSET = {"model": "black-scholes", "volatility": 0.1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zeros, levels = pasts.market("g2++", np.random.default_rng(0), months=180)
    pasts.write_rates(tmp_path / "rates.csv", zeros)
    pasts.write(tmp_path / "equity.csv", levels)
    write_toml(tmp_path / "model.toml", pasts.tables("g2++"))
    return tmp_path


def run(*flags, model="model.toml"):
    result = esg("estimate", model, "--out", "new.toml", "--json", *flags)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), Model.read("new.toml"), result.stderr


def correlation(model, first, second):
    return model.correlation()[model.drivers().index(first), model.drivers().index(second)]


def test_plain_files_give_the_parameters_that_made_them(folder):
    text = "# my notes\n" + (folder / "model.toml").read_text()
    (folder / "model.toml").write_text(text + "\n[real_world]\nreturns = { equity = 0.054 }\n")
    found, model, warnings = run(*PLAIN)
    assert not warnings and (folder / "new.toml").read_text().startswith("# my notes\n")
    truth = {f"nominal.{key}": value for key, value in pasts.RATES["g2++"].items()}
    truth |= {"equity.volatility": 0.18, "nominal.x:equity": 0.3, "nominal.y:equity": -0.35}
    for name, value in truth.items():
        part, _, key = name.partition(".")
        if ":" in name:
            part, written = "correlation", correlation(model, *name.split(":"))
        else:
            written = getattr(model.components()[part], key)
        assert written == found[part]["parameters"][name]
        assert abs(written - value) < 4 * found[part]["standard_errors"][name] < 1.2 * abs(value)
    equity = found["equity"]
    assert equity["window"] == {"start": "1980-01-31", "end": "1995-01-31"}
    levels = np.loadtxt("equity.csv", delimiter=",", skiprows=1, usecols=1)
    mean = equity["means"]["return"]
    assert mean["history"] == pytest.approx((levels[-1] / 100) ** (1 / 15) - 1, rel=1e-3)
    assert (mean["view"], model.real_world.returns) == (0.054, {"equity": 0.054})
    short = np.loadtxt("rates.csv", delimiter=",", skiprows=1, usecols=1)[:-1]
    excess = np.mean(levels[1:] / levels[:-1] / (1 + short) ** (1 / 12))
    assert equity["means"]["premium"]["history"] == pytest.approx(12 * np.log(excess), abs=5e-4)
    assert equity["back_test"]["equity"]["years"] == list(range(1984, 1995))
    page = (folder / "new.html").read_text()
    assert "Back-test" in page and "5.40%" in page
    api = estimate("model.toml", "api.toml", rates="rates.csv", history={"equity": "equity.csv"})
    assert api.to_json() == found
    shown = esg("estimate", "model.toml", "--out", "model.toml", *PLAIN).stdout
    assert "nominal.sigma_x" in shown and Model.read("model.toml") == model


def test_fix_limits_it_to_the_correlations(folder):
    tables = pasts.tables("g2++", "heston", truth=True)
    write_toml(folder / "model.toml", tables)
    found, model, _ = run(*PLAIN, "--fix", "nominal", "--fix", "equity")
    written = tomllib.loads((folder / "new.toml").read_text())
    assert {key: written[key] for key in tables} == tables
    assert found["nominal"]["standard_errors"] == found["equity"]["standard_errors"] == {}
    error = found["correlation"]["standard_errors"]["nominal.y:equity"]
    assert abs(correlation(model, "nominal.y", "equity") + 0.35) < 4 * error < 0.35


@pytest.mark.parametrize("rho", [-1, 0.9, 0.999])
def test_a_held_rho_far_from_historys_still_gives_a_valid_matrix(folder, rho):
    tables = pasts.tables("g2++", "heston", truth=True)
    tables["nominal"] = tables["nominal"] | {"rho": rho}
    write_toml(folder / "model.toml", tables)
    _, model, warnings = run(*PLAIN, "--fix", "nominal", "--fix", "equity")
    assert model.nominal.rho == rho and "repaired" in warnings


def test_fix_holds_values_and_pairs():
    _, model, _ = run(*PLAIN, "--fix", "nominal.b=0.04", "--fix", "equity:nominal.x=0.1")
    assert (model.nominal.b, correlation(model, "nominal.x", "equity")) == (0.04, 0.1)
    assert correlation(model, "nominal.y", "equity") < 0
    _, model, _ = run(*PLAIN, "--fix", "correlation")
    assert model.pairs == () and model.nominal.b != 0.2


@pytest.mark.parametrize(("name", "driver"), [("g2++", "y"), ("hull-white-2f", "r")])
@pytest.mark.slow
def test_a_history_of_one_factor_gives_a_model_of_one_and_says_so(folder, name, driver):
    zeros, levels = pasts.market("hull-white", np.random.default_rng(0))
    pasts.write_rates(folder / "rates.csv", zeros)
    pasts.write(folder / "equity.csv", levels)
    write_toml(folder / "model.toml", pasts.tables(name))
    found, model, warnings = run(*PLAIN)
    assert "one factor explains this history" in warnings and warnings.count("arning") == 1
    assert "nominal.rho" in found["nominal"]["undetermined"]
    assert "undetermined" in (folder / "new.html").read_text()
    variance = 0.009**2 * -np.expm1(-2 * 0.08 * 30) / (2 * 0.08)
    deviation = model.nominal.short_rate_variance(30.0)[0] ** 0.5
    assert deviation == pytest.approx(variance**0.5, rel=4 / np.sqrt(2 * 240))
    error = found["correlation"]["standard_errors"][f"nominal.{driver}:equity"]
    assert abs(correlation(model, f"nominal.{driver}", "equity") - 0.3) < 4 * error < 0.3


def test_a_held_volatility_that_history_contradicts_is_pointed_out():
    assert "does not suit this history" in run(*PLAIN, "--fix", "nominal.sigma_y=0.03")[2]
    assert "does not suit" not in run(*PLAIN, "--fix", "nominal.sigma_y=0.008")[2]


def three_assets(folder, more=None):
    """Each pair shares its own years, in which a is b, b is c, and c is the opposite of a."""
    moves = np.random.default_rng(1).normal(0, 0.04, (180, 1)) * [1, 1, 1]
    moves += np.random.default_rng(2).normal(0, 0.01, (180, 3))
    moves[120:, 0] *= -1
    levels = np.exp(moves.cumsum(axis=0))
    levels[60:120, 0] = levels[120:, 1] = levels[:60, 2] = np.nan
    pasts.write(folder / "all.csv", levels, "abc")
    tables = pasts.tables() | {"assets": dict.fromkeys("abc", ASSET)} | (more or {})
    write_toml(folder / "model.toml", tables)
    return [word for name in "abc" for word in ("--history", f"{name}=all.csv")]


def test_impossible_estimates_are_repaired_aloud_around_what_is_held(folder):
    flags = three_assets(folder, {"correlation": {"pairs": [["nominal.r", "a", 0.2]]}})
    found, model, warnings = run(*flags, "--fix", "a:b=0.9")
    assert "repaired" in warnings and "b with c" in warnings
    assert "repaired" in (folder / "new.html").read_text()
    assert found["correlation"]["historical"]["a:c"] < -0.85
    assert set(found["correlation"]["on_bounds"]) == {"a:c", "b:c"}
    assert not model.repair and np.linalg.eigvalsh(model.correlation())[0] > 0
    assert (correlation(model, "a", "b"), correlation(model, "nominal.r", "a")) == (0.9, 0.2)


def test_pairs_without_history_are_filled_in_when_0_is_impossible(folder):
    heston = {"model": "heston", **pasts.HESTON, "rho": -0.8}
    flags = three_assets(folder, {"assets": dict.fromkeys("abc", heston)})[:4]
    found, model, warnings = run(*flags, "--fix", "a", "--fix", "b")
    assert "complete = true" in warnings and "repaired" not in warnings
    assert correlation(model, "a", "b") == found["correlation"]["historical"]["a:b"] > 0.8


def test_a_foreign_economy_beside_credit(folder):
    tables = pasts.tables("g2++")
    tables["economies"] = {"USD": {"nominal": tables["nominal"], "fx": ASSET | {"spot": 0.9}}}
    (folder / "m.csv").write_text("from,A,D\nA,0.99,0.01\nD,0,1\n")
    clock = {"start": 1, "kappa": 0.2, "theta": 1, "sigma": 0.5, "recovery": 0.4}
    tables["credit"] = {"model": "jlt", "transitions": {"file": "m.csv"}, **clock}
    tables["correlation"] = {"pairs": [["credit", "equity", -0.5]], "complete": True}
    write_toml(folder / "model.toml", tables)
    zeros, levels = pasts.market("g2++", np.random.default_rng(3), months=180, volatility=0.09)
    pasts.write_rates(folder / "usd.csv", 100 * zeros)
    pasts.write(folder / "fx.csv", levels[-1] / levels / 0.9)
    more = ("--rates", "USD=usd.csv", "--unit", "USD=percent", "--history", "USD.fx=fx.csv")
    found, model, _ = run(*PLAIN, *more, "--quoted", "foreign")
    assert model.economies["USD"].nominal.a == pytest.approx(0.45)
    assert model.economies["USD"].fx.volatility == pytest.approx(0.09, rel=4 / 360**0.5)
    error = found["correlation"]["standard_errors"]["USD.nominal.x:USD.fx"]
    assert abs(correlation(model, "USD.nominal.x", "USD.fx") - 0.3) < 4 * error < 0.4
    assert correlation(model, "credit", "equity") == -0.5
    assert correlation(model, "credit", "nominal.x") == 0


def lines(change):
    def edit(path):
        path.write_text("".join(change(path.read_text().splitlines(keepends=True))))

    return edit


def cell(row, text):
    return lines(lambda own: [*own[:row], f"{own[row][:10]},{text}\n", *own[row + 1 :]])


@pytest.mark.parametrize(
    ("file", "edit", "flags", "message"),
    [
        ("rates.csv", lines(lambda own: own[:13]), (), "too short"),
        ("equity.csv", lines(lambda own: own[:2]), (), "too short"),
        ("equity.csv", lines(lambda own: own[:1]), (), "no column of dates"),
        ("rates.csv", lines(lambda own: own + own[5:6]), (), "1980-05-31 has two values"),
        ("equity.csv", lines(lambda own: [*own, "1980-05-31,1\n"]), (), "has two values"),
        ("equity.csv", cell(50, "-3"), (), "line 51, column 'level': a level cannot be negative"),
        ("equity.csv", cell(50, "1O0"), (), "line 51"),
        ("equity.csv", cell(50, "#N/A"), (), "line 51"),
        ("equity.csv", lines(lambda own: own[:1] + [x[:11] + "5\n" for x in own[1:]]), (), "vary"),
        (None, None, ("--terms", "5:7"), "needs 3; add terms, or hold a and b"),
        (None, None, ("--terms", "50:"), "none of its terms"),
        (None, None, ("--since", "2001-01-01"), "none is within --since"),
        (None, None, ("--since", "equity=1994-01-01"), "history of equity is too short"),
        (None, None, ("--since", "equty=1994-01-01"), "did you mean 'equity'"),
        (None, None, ("--quoted", "home"), "applies to none"),
        (None, None, ("--history", "equty=equity.csv"), "did you mean 'equity'"),
        (None, None, ("--history", "cpi=equity.csv"), "needs a table"),
        (None, None, ("--rates", "USD=rates.csv"), "unknown rates"),
        (None, None, ("--fix", "nominal.c"), "unknown parameter"),
        (None, None, ("--fix", "nominal.a=-1"), "--fix"),
        (None, None, ("--fix", "nominal.x:nominal.y"), "named rho"),
        (None, None, ("--report", "rates.csv"), "overwrite the input"),
        (None, None, ("--report", "model.toml"), "model"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, file, edit, flags, message):
    if edit:
        edit(folder / file)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = esg("estimate", "model.toml", "--out", "new.toml", *PLAIN, *flags)
    assert result.exit_code == 2 and message in result.stderr, result.output
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_slipped_decimal_point_is_pointed_out(folder):
    cell(50, "15000")(folder / "equity.csv")
    assert "the change of 1984-0" in run(*PLAIN)[2]


@needs_shared
def test_published_files_give_a_euro_model():
    data = SHARED / "data" / "history"
    found, model, _ = run(
        *("--rates", data / "ecb_spot_rates.csv"),
        *("--history", f"equity={data / 'ecb_M_U2_EUR_DS_EI_DJES50I_HSTA.csv'}"),
        *("--history", f"inflation={data / 'CP0000EZ19M086NEST.csv'}"),
        model=ROOT / "models" / "full.model.toml",
    )
    assert 0.005 < model.nominal.short_rate_variance(1.0)[0] ** 0.5 < 0.009
    assert max(model.nominal.sigma_x, model.nominal.sigma_y) < 0.02
    assert 0.17 < model.assets["equity"].theta ** 0.5 < 0.23
    assert 0.006 < model.inflation.theta**0.5 < 0.012  # with its seasons it would be 1.7%
    assert 2022 in found["nominal"]["back_test"]["nominal 10y"]["outside_99"]
    assert 2008 in found["equity"]["back_test"]["equity"]["outside_90"]
