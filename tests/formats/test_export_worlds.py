"""Foreign economies, credit and real-world sets, as delivered and as read back."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_within, esg
from worlds import TRANSITIONS, credit_table, two_economies

import esg as api
from esg.formats.catalogue import open_outside

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

MODEL = two_economies()
MODEL["currency"] = "CHF"
MODEL["assets"]["equity"] = {"model": "black-scholes", "volatility": 0.1, "spot": 50}
MODEL["credit"] = credit_table(
    transitions=TRANSITIONS | {"ratings": ["A", "Baa", "BB", "CCC/C", "D"]}
)
MODEL["real_world"] = {"premiums": {"equity": 0.04}, "credit": "historical"}
RUN = {"model": MODEL, "scenarios": 400, "years": 6, "outputs_per_year": 2}
TEXT = ["csv", "prophet", "fac", "moodys"]
CHF, USD = "ESG.Economies.CHF.", "ESG.Economies.USD."
close = np.testing.assert_allclose


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return api.generate(RUN, tmp_path_factory.mktemp("worlds") / "set", empirical_martingale=True)


@pytest.fixture(scope="module")
def real_world(tmp_path_factory):
    return api.generate(RUN, tmp_path_factory.mktemp("views") / "set", measure="real-world")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(scenarios, flags, status=0):
    result = esg("export", scenarios.folder, "--out", "out", "--json", *flags.split())
    assert result.exit_code == status, result.stderr
    assert Path("out").exists() == (not status)
    return result


def delivered():
    """[scenario, date] by column, or by ECONOMY/CLASS/MEASURE/OS_TERM."""
    table = pd.read_csv("out")
    if "CLASS" not in table:
        return {name: table[name].to_numpy().reshape(RUN["scenarios"], -1) for name in table}
    groups = table.groupby(["ECONOMY", "CLASS", "MEASURE", "OS_TERM"])
    return {
        "{}/{}/{}/{:g}".format(*key): x.loc[:, "OS_TERM":].to_numpy()[:, 1:] for key, x in groups
    }


def returns(index):
    return index / np.hstack([index[:, :1], index[:, :-1]]) - 1


def test_each_default_stands_under_its_own_economy(stored):
    column = stored.to_numpy
    spread = column("credit_CCC/C_zcb_5") ** -0.2 - column("zcb_5") ** -0.2
    expected = {
        "prophet": {
            "CHF/ZCB/PRICE/10": column("zcb_10"),
            "USD/ZCB/SPOT_RATE_PC/10": 100 * (column("USD_zcb_10") ** -0.1 - 1),
            "USD/ILZCB/PRICE/5": column("USD_real_zcb_5"),
            "USD/FX/RATE/0": column("USD_fx"),
            "USD/STOCKS/RET_IX/0": column("stocks_total_return"),
            "CHF/CREDIT_CCC_C/SPREAD_PC/5": 100 * spread,
            "CHF/CREDIT_Baa/RET_PC/5": 100 * returns(column("credit_Baa_total_return_5")),
        },
        "fac": {
            "USD/FIXED/PAR_YLD_PC/7": 100 * column("USD_swap_7"),
            "USD/CASH/RET_IDX/0": column("USD_cash"),
            "USD/INFLN/INFLN_IDX/0": column("USD_cpi"),
            "CHF/EQUITY/RET_IDX/0": column("equity_total_return") / 50,
            "CHF/CREDIT_A/RET_IDX/5": column("credit_A_total_return_5"),
        },
        "moodys": {
            CHF + "Deflator": column("deflator"),
            USD + "NominalZCBP(Govt, 10, 3)": column("USD_zcb_10"),
            USD + "ExchangeRate.NominalValue": column("USD_fx"),
            CHF + "NominalZCBP(CCC/C, 5, 3)": column("credit_CCC/C_zcb_5"),
        },
        "csv": {name: column(name) for name in stored.columns},
    }
    for layout, labels in expected.items():
        api.export(stored, "out", layout=layout)
        found = delivered()
        for label, values in labels.items():
            close(found[label], values, rtol=1e-11, atol=1e-11, err_msg=label)
    api.export(stored, "out.xlsx", layout="xlsx", dates="6", variables=["USD_spot_10"])
    close(
        pd.read_excel("out.xlsx", engine="openpyxl").USD_spot_10,
        column("USD_zcb_10")[:, -1] ** -0.1 - 1,
    )


def test_other_terms_are_those_of_a_run_that_stores_them(real_world):
    terms = {"zero_terms": [0.5, 7.5], "swap_terms": [3], "credit_terms": [7.5]}
    table = api.simulate(RUN, measure="real-world", **terms)
    wanted = {name: table[name].to_numpy().reshape(RUN["scenarios"], -1) for name in table}
    rated = wanted["credit_BB_zcb_7.5"] ** (-1 / 7.5) - 1
    wanted |= {
        "credit_BB_spot_7.5": rated,
        "credit_BB_spread_7.5": rated - (wanted["zcb_7.5"] ** (-1 / 7.5) - 1),
        "credit_BB_return_7.5": returns(wanted["credit_BB_total_return_7.5"]),
        "USD_cash_yield": wanted["USD_zcb_0.5"] ** -2 - 1,
        "USD_real_spot_0.5": wanted["USD_real_zcb_0.5"] ** -2 - 1,
        "CHF_zcb_7.5": wanted["zcb_7.5"],
        "stocks_home_index": wanted["stocks_total_return"] * wanted["USD_fx"] / 90,
    }
    for name in ("cash", "USD_cash", "USD_fx", "USD_cpi"):
        wanted[f"{name}_return"] = returns(wanted[name])
    api.export(real_world, "out", layout="csv", variables=list(wanted)[2:])
    found = delivered()
    for name, values in wanted.items():
        close(found[name], values, rtol=1e-10, atol=1e-12, err_msg=name)


def test_the_dollar_deflator_gives_the_dollar_curve(stored):
    export(stored, "--layout csv --variable USD_deflator --variable USD_zcb_7.5")
    found = delivered()
    assert_within(found["USD_deflator"].T, 1.04**-stored.times)
    assert_within((found["USD_deflator"] * found["USD_zcb_7.5"]).T, 1.04 ** -(stored.times + 7.5))


def test_an_index_that_was_not_corrected_is_named(stored, real_world):
    assert "those of 3 years are not" in export(stored, "--layout csv --credit-terms 3,5").stderr
    assert "corrected" not in export(stored, "--layout csv --variable credit_A_zcb_3").stderr
    assert "corrected" not in export(real_world, "--layout csv --credit-terms 3").stderr


@pytest.mark.parametrize(
    ("correction", "term"), [("moment_matching", 3), ("empirical_martingale", 0.5)]
)
def test_an_index_that_a_correction_reaches_anyway_is_not_named(tmp_path, correction, term):
    """It equals the index of a set that lists its term."""
    indices = []
    for listed in (5, term):
        run = RUN | {"scenarios": 100, correction: True, "credit_terms": [listed]}
        corrected = api.generate(run, tmp_path / f"set-{listed}")
        name = f"credit_BB_total_return_{term}"
        assert "corrected" not in export(corrected, f"--layout csv --variable {name}").stderr
        indices.append(pd.read_csv("out")[name])
    close(*indices, rtol=1e-12)


def test_simbel_gets_foreign_assets_in_the_home_currency(stored):
    assert "converted to home: stocks" in export(stored, "--layout simbel").stderr
    index, deflator = (
        pd.read_csv(f"out/Simulation_{name}.csv", sep=";", decimal=",")
        for name in ("Indices/ActionsGlobales", "Deflateurs/Deflateur")
    )
    close((index * deflator).mean(), 1, rtol=1e-10)


@pytest.mark.parametrize("layout", TEXT)
@pytest.mark.parametrize("name", ["stored", "real_world"])
def test_an_export_reads_back_and_serves_as_a_template(request, name, layout):
    scenarios = request.getfixturevalue(name)
    api.export(scenarios, "first", layout=layout)
    assert json.loads(export(scenarios, "--template first").stdout)["unmatched"] == []
    assert Path("out").read_bytes() == Path("first").read_bytes()
    untold = {"stocks": "USD"} if layout in ("csv", "moodys") else None
    found = open_outside("out", currencies=untold)
    values = next(found.blocks()).values
    close(found.times, scenarios.times)
    assert ("deflator" in values) == (name == "stored")
    assert layout == "csv" or not found.unrecognised
    for column in [
        *[scenarios.columns[2], "zcb_5", "USD_fx", "USD_cash", "USD_cpi", "USD_real_zcb_10"],
        *["credit_CCC/C_zcb_5", "credit_Baa_total_return_5"],
    ]:
        close(values[column].T, scenarios.to_numpy(column), rtol=1e-12)
    economies = [found.variables[f"{one}_total_return"].economy for one in ("stocks", "equity")]
    assert economies == ["USD", ""]


def test_rated_bonds_and_indices_follow_from_spreads_and_returns(stored):
    names = ["spot_5", "credit_BB_spread_5", "credit_A_spot_5", "credit_CCC/C_return_5"]
    api.export(stored, "out", layout="fac", variables=names)
    values = next(open_outside("out").blocks()).values
    for column in ("credit_BB_zcb_5", "credit_A_zcb_5", "credit_CCC/C_total_return_5"):
        close(values[column].T, stored.to_numpy(column), rtol=1e-12)


def test_each_economy_has_its_own_equity(stored):
    rows = ["USD,EQUITY,RET_IX", "CHF,EQUITY,RET_IX", "CHF,VALN,DEF", "USD,TME,RNY_PC"]
    rows += ["CHF,TME,RNY_PC", "GBP,VALN,DEF", "CHF,STOCKS,RET_IX"]
    text = "SIMULATION,ECONOMY,CLASS,MEASURE,OS_TERM,0\n" + "".join(f"1,{r},0,100\n" for r in rows)
    Path("head").write_text(text)
    flags = "--template head --variable USD_spot_10=TME/RNY_PC"
    others = ["TME/RNY_PC/0", "GBP/VALN/DEF/0", "STOCKS/RET_IX/0"]
    assert json.loads(export(stored, flags).stdout)["unmatched"] == ["USD/EQUITY/RET_IX/0", *others]
    export(stored, flags + " --asset stocks=EQUITY")
    found = delivered()
    close(found["USD/EQUITY/RET_IX/0"], stored.to_numpy("stocks_total_return"))
    close(found["CHF/EQUITY/RET_IX/0"], stored.to_numpy("equity_total_return"))
    close(found["USD/TME/RNY_PC/0"], 100 * (stored.to_numpy("USD_zcb_10") ** -0.1 - 1))
    values = next(open_outside("out").blocks()).values
    close(values["USD_equity_total_return"].T, stored.to_numpy("stocks_total_return"))


def test_a_dollar_template_gets_dollar_values(stored):
    asset = "ESG.Assets.EquityAssets.E_USD.TotalReturn"
    labels = [USD + "Deflator", USD + "InflationIndex", USD + "ExchangeRate.NominalValue", asset]
    Path("head").write_text(",".join(["Trial,Timestep", *labels]) + "\n")
    result = export(stored, "--template head --asset equity=E_USD")
    assert json.loads(result.stdout)["unmatched"] == labels[2:]
    found = delivered()
    close(found[labels[0]], stored.to_numpy("deflator") * stored.to_numpy("USD_fx") / 0.9)
    close(found[labels[1]], stored.to_numpy("USD_cpi"))
    assert "ours are 2 a year" in result.stderr
    assert open_outside("out", outputs_per_year=2).unrecognised == labels[2:]  # they are empty


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--layout moodys --economy USD", "USD is a foreign economy"),
        ("--layout csv --variable GBP_zcb_5", "unknown currency 'GBP'"),
        ("--layout csv --variable credit_BBB_zcb_5", "unknown rating 'BBB'"),
        ("--layout csv --variable USD_credit_A_zcb_5", "home currency only"),
        ("--layout csv --variable USD_swap_2.5", "whole years"),
        ("--layout csv --variable credit_A_return_0.25", "would mature between"),
        ("--template GBP", "it is in GBP, and the set in CHF, USD"),
        ("--template GBP --economy GBP", "home currency is CHF"),
        ("--template USD --economy USD", "home currency is CHF"),
        (f"--template USD --variable deflator={USD}Deflator", "is in USD there"),
    ],
)
def test_what_is_refused(stored, flags, message):
    for currency in ("GBP", "USD"):
        Path(currency).write_text(f"Trial,Timestep,ESG.Economies.{currency}.Deflator\n")
    assert message in export(stored, flags, status=2).stderr


@pytest.mark.parametrize(
    "flags",
    [
        "--layout xlsx --variable deflator",
        "--layout csv --variable USD_deflator",
        "--layout csv --variable cash=deflator",
        "--layout prophet --variable VALN/DEF",
        "--layout fac --variable cash=VALN/DEF",
        f"--layout moodys --variable {CHF}Deflator",
        "--layout simbel",
        "--template head",
    ],
)
def test_a_real_world_set_gives_no_deflator(real_world, flags):
    Path("head").write_text("CLASS,MEASURE,OS_TERM,0\nZCB,PRICE,1,1\nVALN,DEF,0,1\n")
    assert "real-world one, so it has cash and no deflator" in export(real_world, flags, 2).stderr
