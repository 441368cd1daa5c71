"""The layouts of real liability models: fac, SimBEL, chosen dates and templates."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import full_model, rates_model
from support import SHARED, assert_within, esg, needs_shared, write_toml

import esg as api

pytestmark = pytest.mark.filterwarnings("ignore:The 'float_precision'")

MODEL = full_model(equity={"spot": 250, "dividend_yield": 0.02})
MODEL["assets"]["offices"] = {
    "model": "black-scholes",
    "volatility": 0.1,
    "dividend_yield": {"terms": [1, 2], "rates": [0.03, 0.04]},
}
RUN = {"model": MODEL, "scenarios": 600, "years": 3, "outputs_per_year": 12}
SCENARIOS = RUN["scenarios"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return api.generate(RUN, tmp_path_factory.mktemp("layouts") / "set", empirical_martingale=True)


@pytest.fixture
def export(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(flags, status=0):
        result = esg("export", stored.folder, "--out", "out", "--json", *flags.split())
        assert result.exit_code == status, result.stderr
        return result

    return command


def lines(path="out"):
    return Path(path).read_text(encoding="utf-8").splitlines()


def rows(**keys):
    """[scenario, date] by class, measure and term."""
    table = pd.read_csv("out", **keys)
    groups = table.groupby(list(table.columns[3:6]))
    return {key: group.iloc[:, 6:].to_numpy() for key, group in groups}


def test_fac(stored, export):
    export("--layout fac --start 2025-12 --column SIMULATION=SCENARIO --column os_term=TERM")
    assert lines()[0].startswith("!6,SCENARIO,ECONOMY,CLASS,MEASURE,TERM,202512,202601,")
    assert all(line.startswith("*,") for line in lines()[1:])
    found = rows()
    for key, expected in {
        ("EQUITY", "RET_IDX", 0): stored.to_numpy("equity_total_return") / 250,
        ("INFLN", "INFLN_IDX", 0): stored.to_numpy("cpi"),
        ("FIXED", "PAR_YLD_PC", 7): 100 * stored.to_numpy("swap_7"),
        ("CASH", "RET_IDX", 0): 1 / stored.to_numpy("deflator"),
        ("EQUITY", "RNY_PC", 0): 2,
        ("OFFICES", "RNY_PC", 0): np.tile([3] * 12 + [5] * 25, (SCENARIOS, 1)),
    }.items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-10, atol=1e-12)


def test_returns_and_yields_run_between_the_chosen_dates(stored, export):
    export("--layout fac --start 2025-09 --dates :2025-12,decembers --count-line --index-start 100")
    count, header = lines()[:2]
    assert header.split(",")[6:] == ["202509", "202510", "202511", "202512", "202612", "202712"]
    assert count == "12"
    found, at = rows(skiprows=1), [0, 1, 2, 3, 15, 27]
    index = stored.to_numpy("equity_total_return")[:, at] / 250
    np.testing.assert_allclose(found["EQUITY", "RET_IDX", 0], 100 * index)
    np.testing.assert_allclose(np.cumprod(1 + found["EQUITY", "RET_PC", 0] / 100, axis=1), index)
    yields = found["CASH", "RNY_PC", 0] / 100
    np.testing.assert_allclose(yields[:, 3:], 1 / stored.to_numpy("zcb_1")[:, at[3:]] - 1)
    rolled = np.prod((1 + yields[:, :-1]) ** (np.diff(at) / 12), axis=1)
    assert_within(rolled * found["VALN", "DEF", 0][:, -1], 1)


def test_the_vendors_names(stored, export):
    export("--layout moodys --vendor-names --asset equity=E_EUR --dates 0,1/12,1:3:1")
    table = pd.read_csv("out")
    assert table.Timestep[:6].tolist() == [0, 1, 12, 24, 36, 0]
    wanted = stored.to_pandas().query(f"time in (0, {1 / 12}, 1, 2, 3)")
    curve = "Economies.EUR.NominalYieldCurves.NominalYieldCurve"
    for label, expected in {
        "Economies.EUR.InflationRates.Inflation.Index": wanted.cpi,
        f"{curve}.CashTotalReturnIndex": 1 / wanted.deflator,
        f"{curve}.ShortRate": wanted.short_rate,
        "Assets.EquityAssets.E_EUR.TotalReturnIndex": wanted.equity_total_return / 250,
        "Assets.EquityAssets.E_EUR.DividendYield": 0.02,
    }.items():
        np.testing.assert_allclose(table[f"ESG.{label}"], expected, rtol=1e-10)
    export(f"--layout moodys --variable ESG.{curve}.ShortRate")
    assert lines()[0] == f"Trial,Timestep,ESG.{curve}.ShortRate"


def test_an_asset_named_cash_is_not_the_bank_account(tmp_path):
    model = rates_model() | {"assets": {"cash": {"model": "black-scholes", "volatility": 0.1}}}
    own = api.generate({"model": model, "scenarios": 2, "years": 1}, tmp_path / "set")
    api.export(own, tmp_path / "out", layout="moodys", vendor_names=True)
    account = pd.read_csv(tmp_path / "out").filter(like="CashTotal").squeeze()
    np.testing.assert_allclose(account, 1 / own.to_pandas().deflator)
    api.export(own, tmp_path / "out", layout="csv", variables=["cash"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out").cash, own.to_pandas().cash)


def test_simbel(stored, export):
    def read(name):
        return pd.read_csv(Path("out", name), sep=";", decimal=",")

    stale = Path("out/Simulation_CourbeDesTaux/Courbe_Taux_dans_4_an_esg.csv")
    stale.parent.mkdir(parents=True)
    stale.touch()
    export("--layout simbel")
    assert lines("out/noms_liens.csv") == [
        "Fichier;Nom;Type;num_index",
        "equity;ActionsGlobales.csv;Action;1",
        "offices;Immobilier.csv;Immo;1",
        "ind_infl;Inflation.csv;Inflation;",
        "deflateur;Deflateur.csv;deflateur;",
        "yield_curve;Courbe_Taux_dans_0_an_esg.csv;yield_curve;",
    ]
    equity = read("Simulation_Indices/ActionsGlobales.csv")
    assert list(equity) == ["0", "1", "2", "3"]
    np.testing.assert_allclose(equity, stored.to_numpy("equity_total_return")[:, ::12] / 250)
    curve = read("Simulation_CourbeDesTaux/Courbe_Taux_dans_2_an_esg.csv")
    assert (curve.shape, curve.columns[0]) == ((SCENARIOS, 36), "0,0833333")
    np.testing.assert_allclose((1 + curve["10"]) ** -10, stored.to_numpy("zcb_10")[:, 24])
    assert not stale.exists()


@pytest.mark.parametrize("layout", ["simbel", "fac"])
def test_in_a_batch(tmp_path, layout):
    write_toml(tmp_path / "model.toml", MODEL)
    write_toml(tmp_path / "run.toml", RUN | {"model": "model.toml", "scenarios": 2})
    job = {"run": "run.toml", "out": "out", "steps": ["generate", "export"]}
    write_toml(tmp_path / "job.toml", job | {"export": {"layout": layout}})
    for status in ("done", "kept"):
        (base,) = json.loads(esg("batch", tmp_path / "job.toml", "--json").stdout)["cases"]
        assert base["steps"]["export"] == status
    assert list(tmp_path.glob("out/base/scenarios*"))


@pytest.mark.parametrize(
    "flags",
    [
        "fac --start 2025-09 --dates :2025-12,decembers --count-line --index-start 100",
        "prophet --start 2025-12 --decimal , --terms 0.5,10 --dates ::1",
        "moodys --vendor-names --separator tab",
        "moodys",
    ],
)
def test_the_head_of_an_export_gives_that_export(export, flags):
    export(f"--layout {flags}")
    expected = Path("out").read_bytes()
    Path("head.csv").write_bytes(b"".join(expected.splitlines(True)[:60]))
    result = export("--template head.csv")
    assert (Path("out").read_bytes(), json.loads(result.stdout)["unmatched"]) == (expected, [])


def test_a_template_keeps_its_columns_and_names_what_is_not_matched(stored, export):
    header = [
        *["Timestep", "ESG.Economies.EUR.NominalYieldCurves.SWAP.SpotRate(Govt; 5; 3)", "Trial"],
        *["Lapses", "ESG.Economies.USD.NominalZCBP(Govt, 5, 3)", "Prix é"],
    ]
    Path("head.csv").write_bytes(("|".join(header) + "\r\n0|0,02|1|0|1|1\r\n").encode("cp1252"))
    result = export("--template head.csv")
    assert json.loads(result.stdout)["unmatched"] == header[3:]
    assert all(label in result.stderr for label in header[3:])
    api.export(stored, "out", template="head.csv", variables=["cpi=Prix é"])
    table = pd.read_csv("out", sep="|", decimal=",", encoding="cp1252")
    assert list(table) == header
    assert Path("out").read_bytes().count(b"\r\n") == len(table) + 1
    wanted = stored.to_pandas()
    np.testing.assert_allclose(table[header[1]], wanted.zcb_5**-0.2 - 1)
    np.testing.assert_allclose(table[["Trial", "Prix é"]], wanted[["scenario", "cpi"]])
    assert table[header[3:5]].isna().all(axis=None)


def test_last_quarters_template_moves_to_our_start(export):
    top = "7\n!6,RUN,ECONOMY,CLASS,MEASURE,TERM,{}\n*,1,GBP,VALN,DEF,0,{}\n"
    Path("head.fac").write_text(top.format("202509,202609", "1,0.9"))
    export("--template head.fac --start 2025-12")
    assert lines()[:2] == ["7", "!6,RUN,ECONOMY,CLASS,MEASURE,TERM,202512,202612"]
    assert lines()[-1].startswith(f"*,{SCENARIOS},GBP,VALN,DEF,0,1,")
    Path("head.fac").write_text(top.format("2025-09-30,2025-11-30", "1,0.9"))
    export("--template head.fac --start 2025-12")
    assert lines()[1].endswith("TERM,2025-12-31,2026-02-28")
    Path("head.fac").write_text(top.format("202511,202512,202612", "1,1,0.9"))
    assert "--dates" in export("--template head.fac --start 2025-12", status=2).stderr
    export("--template head.fac --start 2025-12 --dates :2026-12,decembers")
    assert int(lines()[0]) == len(lines()[1].split(",")) - 2  # as in the template
    assert "needs this file" in export("--template out", status=2).stderr


def test_a_templates_steps_and_levels(stored, export):
    Path("head.csv").write_text("scenario,time,deflator\n1,0,1\n1,1,0.9\n")
    assert "steps of 1 years" in export("--template head.csv").stderr
    assert not export("--template head.csv --dates ::1").stderr
    Path("head.csv").write_text("CLASS,MEASURE,0,1\nEQUITY,RET_IX,1,1.1\n")
    export("--template head.csv")
    index = stored.to_numpy("equity_total_return")[:, 12] / 250
    np.testing.assert_allclose(pd.read_csv("out")["1"], index)
    label = "ESG.Economies.EUR.NominalZCBP(Govt,1,3)"  # no decimal comma
    Path("head.csv").write_text(f"Trial;Parameter;0;1\n1;{label};0.98;0.97\n")
    export("--template head.csv")
    np.testing.assert_allclose(pd.read_csv("out", sep=";")["1"], stored.to_numpy("zcb_1")[:, 1])


@needs_shared
def test_a_public_template(stored, export):
    template = SHARED / "data" / "layouts" / "prophet_style_template.csv"
    flags = "--asset equity=EQUITIES --asset offices=REAL_ESTATE --variable spot_10=OAT10/RNY_PC"
    result = export(f"--template {template} --dates ::1 {flags}")
    assert json.loads(result.stdout)["unmatched"] == [
        f"{name}/RNY_PC/0" for name in ("BANK_DEPOSIT_RET", "TME", "OAT1")
    ]
    assert lines()[0] == "\ufeffCLASS;MEASURE;OS_TERM;0;1;2;3"
    table = pd.read_csv("out", sep=";").query("CLASS == 'OAT10'").iloc[:, 3:]
    np.testing.assert_allclose((1 + table / 100) ** -10, stored.to_numpy("zcb_10")[:, ::12])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "layout is missing"),
        ("--layout csv --dates 0.3", "not among their dates"),
        ("--layout csv --dates 4", "too short"),
        ("--layout csv --dates 2:1", "no date"),
        ("--layout csv --dates soon", "FROM:TO"),
        ("--layout fac --start 2025-12 --dates 2025-11", "before time 0"),
        ("--layout fac --column TRIAL=X", "unknown key column"),
        ("--layout fac --asset equty=X", "did you mean 'equity'"),
        ("--layout csv --count-line", "no meaning"),
        ("--layout simbel --variable cpi", "ASSET=Action"),
    ],
)
def test_bad_options(export, flags, message):
    assert message in export(flags, status=2).stderr
    assert not list(Path().iterdir())
