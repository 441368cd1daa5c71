"""A pass means that the file was tested: each column by some test, or else listed as not tested."""

import json

import numpy as np
import pandas as pd
import pasts
import pytest
from support import ROOT, esg
from validation_sets import LOGNORMAL, SMALL, lognormal_world, with_views
from worlds import credit_table

from esg import api

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
FILES = ROOT / "tests" / "data" / "scenario-files"
EUR, EQUITY = "ESG.Economies.EUR.", "ESG.Assets.EquityAssets.equity."
RUN = {"scenarios": 100, "years": 6, "steps_per_year": 1, "zero_terms": [1, 2, 5, 10]}


def validated(path, *flags):
    result = esg("validate", path, "--json", "--threads", 1, *flags)
    data = json.loads(result.stdout)
    assert result.exit_code == (not data["passed"])
    return data


def failures(data):
    return " | ".join(test["name"] for test in data["tests"] if not test["passed"])


@pytest.mark.parametrize(
    ("name", "flags", "failure"),
    [
        ("lower.csv", [], "equity with dividends"),
        ("capital.csv", [], "equity with dividends"),
        ("cash.csv", ["--measure", "risk-neutral"], "equity with dividends"),
        ("economies.fac", [], "USD_PAR on its own deflator: USD_PAR_equity with dividends"),
    ],
)
def test_equity_that_gains_8_percent_a_year_fails(name, flags, failure):
    data = validated(FILES / "untested" / name, *flags)
    assert failure in failures(data)
    assert "cash account" not in str(data["tests"])  # against itself, it could not fail


def test_the_headline_says_when_arbitrage_was_not_tested():
    result = esg("validate", FILES / "untested" / "cash.csv")
    assert result.exit_code == 0
    assert "Arbitrage was not tested" in result.stdout.splitlines()[0]
    assert "--measure risk-neutral" in result.stdout


def test_a_column_that_would_be_an_asset_named_cpi_is_named():
    result = esg("validate", FILES / "cpi-crash" / "s.csv")
    assert result.exit_code == 2
    assert "'cpi_total_return'" in result.stderr
    data = validated(FILES / "cpi-crash" / "s.csv", "--variable", "cpi=cpi_total_return")
    assert data["outside"]["recognised"]["cpi_total_return"] == "cpi"


@pytest.mark.parametrize("name", ["lower.csv", "cash.csv"])
def test_three_scenarios_are_no_pass(tmp_path, name):
    table = pd.read_csv(FILES / "untested" / name)
    table[table.iloc[:, 0] <= 3].to_csv(tmp_path / "few.csv", index=False)
    data = validated(tmp_path / "few.csv")
    assert "at least 20 scenarios" in failures(data)
    assert "too few" in data["verdict"]


def test_ten_antithetic_pairs_are_judged(tmp_path):
    table = api.simulate(RUN | {"model": SMALL, "scenarios": 20}, threads=1)
    table.to_csv(tmp_path / "sound.csv", index=False)
    data = validated(tmp_path / "sound.csv", "--antithetic")
    assert (data["passed"], data["arbitrage_tested"]) == (True, True)
    table["deflator"] *= 0.98**table.time
    table.to_csv(tmp_path / "leaking.csv", index=False)
    assert "deflator" in failures(validated(tmp_path / "leaking.csv", "--antithetic"))


def test_a_rescaled_index_does_not_excuse_a_leaking_deflator(tmp_path):
    run = RUN | {"model": SMALL, "years": 20, "antithetic": False}
    table = api.simulate(run, threads=1).filter(regex="scenario|time|deflator|zcb|total_return")
    for leak in (0, 0.003):
        deflator = table.deflator * (1 - leak) ** table.time
        means = (deflator * table.equity_total_return).groupby(table.time).transform("mean")
        rescaled = table.assign(deflator=deflator)
        rescaled["equity_total_return"] = table.equity_total_return / means
        rescaled.to_csv(tmp_path / "s.csv", index=False)
        data = validated(tmp_path / "s.csv")
        assert data["outside"]["corrected"]
        assert data["passed"] == (not leak)


@pytest.mark.parametrize("antithetic", [False, True])
def test_corrected_bonds_leave_no_room_for_a_leak_in_cash(tmp_path, antithetic):
    run = RUN | {"model": SMALL, "scenarios": 200, "years": 30, "antithetic": antithetic}
    table = api.simulate(run | {"empirical_martingale": True}, threads=1)
    table["cash"] = 1 / table.deflator

    def judged(**columns):
        table.assign(**columns).to_csv(tmp_path / "s.csv", index=False)
        return validated(tmp_path / "s.csv")

    sound = judged()
    assert sound["passed"] and sound["outside"]["corrected"] and "weak" not in sound["verdict"]
    cheap_bills = table.zcb_1 * np.where(table.time > 0, 0.999, 1)
    assert "rolled cash" in failures(judged(zcb_1=cheap_bills, spot_1=1 / cheap_bills - 1))
    assert "cash account" in failures(judged(cash=table.cash * 1.001**table.time))


def test_the_headline_says_when_a_correction_could_hide_a_leak(tmp_path):
    run = RUN | {"model": SMALL, "years": 30, "antithetic": False}
    table = api.simulate(run, threads=1)
    today = table.time.map({term: table[f"zcb_{term}"][0] for term in RUN["zero_terms"]})
    means = table.deflator.groupby(table.time).transform("mean")
    table["deflator"] *= (today / means).fillna(1)
    table.to_csv(tmp_path / "s.csv", index=False)
    headline = esg("validate", tmp_path / "s.csv", "--threads", 1).stdout.splitlines()[0]
    assert headline.startswith("Passed") and "tests are weak: rolled cash could leak" in headline


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    model = lognormal_world() | {"credit": credit_table()}
    model["assets"]["equity"] = LOGNORMAL
    return api.generate(RUN | {"model": model}, tmp_path_factory.mktemp("set") / "set", threads=1)


PLACED = ["--currency", "equity=EUR", "--currency", "stocks=USD"]
MORE = ["swap_2", "swap_7", "short_rate", "cash", "cash_return", "cash_yield", "USD_deflator"]
MORE += ["equity", "equity_dividend_yield", "stocks_home_index", "USD_fx_return", "USD_cpi_return"]


@pytest.fixture(scope="module")
def table(stored, tmp_path_factory):
    """A Moody's-style export with its usual columns, and with every other kind."""
    folder = tmp_path_factory.mktemp("moodys")
    api.export(stored, folder / "usual.csv", layout="moodys", threads=1)
    api.export(stored, folder / "more.csv", layout="moodys", variables=MORE, threads=1)
    usual, more = pd.read_csv(folder / "usual.csv"), pd.read_csv(folder / "more.csv")
    return usual.join(more.drop(columns=usual.columns, errors="ignore"))


@pytest.mark.parametrize("digits", ["%.17g", "%.4f", "%.4g"])
def test_a_sound_export_passes_however_it_is_rounded(table, tmp_path, digits):
    table.to_csv(tmp_path / "s.csv", index=False, float_format=digits)
    data = validated(tmp_path / "s.csv", *PLACED)
    assert not failures(data)
    assert data["arbitrage_tested"]
    (line,) = (line for line in data["not_tested"] if line.startswith("These columns"))
    assert line.endswith(": USD_real_zcb_10.")  # it is neither priced today nor rolled


def swapped(table, first, second):
    def renamed(label):
        for one, other in ((first, second), (second, first)):
            for form in ("({},", "_{}_"):
                if form.format(one) in label:
                    return label.replace(form.format(one), form.format(other))
        return label

    return table.rename(columns=renamed)


def changed(pattern, change):
    def spoil(table):
        columns = table.columns[table.columns.str.contains(pattern)]
        assert len(columns)
        later = table.Timestep > 0 if pattern.endswith("Return$") else table.Timestep >= 0
        table = table.copy()
        table.loc[later, columns] = change(table.loc[later, columns])
        return table

    return spoil


CONTRADICTIONS = {
    "spot_5, gap to zcb_5": changed("EUR.NominalSpotRate", lambda x: x + 0.02),
    "USD_spot_10, gap": changed(r"USD.NominalSpotRate\(Govt, 10", lambda x: x + 3e-4),
    "equity_return, gap": changed("equity.TotalReturn$", lambda x: x + 0.05),
    "credit_BBB_zcb_5, above zcb_5": changed(r"ZCBP\(BBB", lambda x: 1.5 * x),
    "mean yield of credit_BB_zcb_5": lambda table: swapped(table, "BB", "CCC"),
    "credit_A_spread_5, gap": changed("_spread_", lambda x: -x),
    "swap_2, gap": changed(r"SwapRate\(2", lambda x: x + 0.001),
    "swap_7, gap": changed(r"SwapRate\(7", lambda x: x + 0.01),
    "mean short_rate": changed("EUR.short_rate", lambda x: x + 0.02),
    "cash_yield, gap": changed("cash_yield", lambda x: x + 0.001),
    "equity, gap": changed("DividendYield", lambda x: x + 0.005),
    "stocks_home_index, gap": changed("home_index", lambda x: x**1.01),
    "USD on its own deflator": changed("USD.Deflator", lambda x: x**2),
}


def test_each_contradiction_fails_its_own_test(table, tmp_path):
    for spoil in CONTRADICTIONS.values():
        table = spoil(table)
    table.to_csv(tmp_path / "s.csv", index=False)
    failed = failures(validated(tmp_path / "s.csv", *PLACED))
    assert not [name for name in CONTRADICTIONS if name not in failed]


def test_every_bond_is_tested_however_many_there_are(tmp_path):
    table = api.simulate(RUN | {"model": SMALL, "zero_terms": list(range(1, 21))}, threads=1)
    table.loc[table.time > 0, "zcb_17"] *= 0.9
    table.to_csv(tmp_path / "s.csv", index=False)
    assert "17-year bond" in failures(validated(tmp_path / "s.csv"))


def test_a_deflator_under_another_name_is_asked_for(table, tmp_path):
    path = tmp_path / "s.csv"
    table.rename(columns={f"{EUR}Deflator": "DiscountFactor"}).to_csv(path, index=False)
    for command in (["validate", path], ["import", path, "--out", tmp_path / "set"]):
        result = esg(*command, "--economy", "EUR")
        assert result.exit_code == 2
        assert "DiscountFactor" in result.stderr
    flags = [*PLACED, "--economy", "EUR"]
    assert validated(path, *flags, "--variable", "deflator=DiscountFactor")["arbitrage_tested"]
    assert not validated(path, *flags, "--ignore", "DiscountFactor")["arbitrage_tested"]


def test_our_own_real_world_export_needs_no_flag(tmp_path):
    run = RUN | {"model": with_views(SMALL), "measure": "real-world"}
    api.simulate(run, threads=1).to_csv(tmp_path / "s.csv", index=False)
    assert validated(tmp_path / "s.csv")["passed"]


@pytest.mark.parametrize("corrected", [False, True])
def test_a_leak_does_not_move_an_asset_into_another_currency(tmp_path, corrected):
    """Dollar rates are 1% above the euro's, so the leaking asset drifts as a dollar one would."""
    model = lognormal_world()
    model["assets"]["equity"] = LOGNORMAL | {"volatility": 0.17}
    run = RUN | {"model": model, "scenarios": 1000, "years": 30, "empirical_martingale": corrected}
    table = api.simulate(run, threads=1)
    table = table.filter(regex="^(scenario|time|deflator|(USD_)?(zcb_1|cash|fx)|.*total_return)$")
    for leak in (0.0, 0.01):
        leaking = table.assign(
            equity_total_return=table.equity_total_return * np.exp(leak * table.time)
        )
        leaking.to_csv(tmp_path / "s.csv", index=False)
        assert ("equity with dividends" in failures(validated(tmp_path / "s.csv"))) == bool(leak)


def test_history_is_read_without_a_model(tmp_path):
    zeros, levels = pasts.market("hull-white", np.random.default_rng(1))  # correlated at 0.3
    rates = pasts.write_rates(tmp_path / "r.csv", zeros)
    equity = pasts.write(tmp_path / "e.csv", levels)
    api.simulate(RUN | {"model": SMALL}, threads=1).to_csv(tmp_path / "s.csv", index=False)
    data = validated(tmp_path / "s.csv", "--rates", rates, "--history", f"equity={equity}")
    (row,) = data["correlations"]
    plain = np.corrcoef(np.diff(zeros[:, pasts.TERMS == 10].ravel()), np.diff(np.log(levels)))
    assert row["historical"] == pytest.approx(plain[0, 1], abs=0.02)
    assert row["historical"] == pytest.approx(0.3, abs=4 * row["standard_error"])
