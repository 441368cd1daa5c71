"""The martingale correction, as a liability model finds it in the delivered files."""

import numpy as np
import pandas as pd
import pytest
from examples import CURVE, HULL_WHITE, full_model, rates_model
from support import ROOT

import esg
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation

# G2++ as fitted to euro swaptions, with one factor that reverts within months.
CALIBRATED = {
    "model": "g2++",
    "a": 5.0,
    "b": 0.018798258,
    "sigma_x": 0.040060963,
    "sigma_y": 0.0079112339,
    "rho": -0.71836934,
}
RUN = {"scenarios": 2000, "years": 60, "steps_per_year": 1, "empirical_martingale": True}


def wide(table, column):
    return table[column].to_numpy().reshape(table.scenario.max(), -1)


def test_rolled_cash_keeps_its_value():
    """With the deflator corrected alone, the root mean square is 5%."""
    gaps = []
    for seed in range(20):
        table = esg.simulate({"model": rates_model(CALIBRATED), **RUN}, seed=seed, zero_terms=[1])
        cash = 1 / wide(table, "zcb_1")[:, :-1].cumprod(axis=1)
        gaps.append((cash * wide(table, "deflator")[:, 1:]).mean(axis=0) - 1)
    assert np.sqrt(np.mean(np.square(gaps), axis=0)).max() < 0.003


@pytest.mark.parametrize("rates", [CALIBRATED, HULL_WHITE, HULL_WHITE | {"a": 0.002}], ids=str)
@pytest.mark.parametrize("keys", [{}, {"scenarios": 100, "moment_matching": True}], ids=str)
def test_exported_bonds_of_any_term_are_martingales(tmp_path, rates, keys):
    terms = [0.01, 0.1, 0.3, 0.9, 1, 1.2, 3.5, 9, 13.7, 22, 38, 55, 77, 108]
    stored = esg.generate({"model": rates_model(rates), **RUN, **keys}, tmp_path / "set")
    esg.export(stored, tmp_path / "out.csv", layout="csv", terms=terms)
    table, curve = pd.read_csv(tmp_path / "out.csv"), stored.model.nominal.curve
    deflator = wide(table, "deflator")
    for term in terms:
        mean = (deflator * wide(table, f"zcb_{term:g}")).mean(axis=0)
        np.testing.assert_allclose(mean, curve.discount(stored.times + term), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
def test_real_bonds_swap_rates_and_short_rates_follow(tmp_path):
    tables = full_model(nominal={"curve": CURVE})
    run = {**RUN, "scenarios": 500, "zero_terms": [1e-5, 1, 2, 3, 30], "swap_terms": [3]}
    stored = esg.generate({"model": tables, **run}, tmp_path / "set")
    table = pd.read_parquet(tmp_path / "set")
    linker = (wide(table, "deflator") * wide(table, "cpi") * wide(table, "real_zcb_30")).mean(0)
    np.testing.assert_allclose(linker, stored.model.real.curve.discount(stored.times + 30), 1e-12)
    par = (1 - table.zcb_3) / (table.zcb_1 + table.zcb_2 + table.zcb_3)
    np.testing.assert_allclose(table.swap_3, par, atol=1e-14)
    for prefix in ("", "real_"):
        overnight = -np.log(table[f"{prefix}zcb_1e-05"]) / 1e-5
        np.testing.assert_allclose(table[f"{prefix}short_rate"], overnight, atol=1e-6)


def test_each_group_is_corrected_on_its_own():
    simulation = Simulation.parse(rates_model(CALIBRATED), **RUN | {"scenarios": 1024})
    (block,), (fitted,) = simulation.blocks(), simulation.fit(Workers(), [4])
    paths = simulation.corrected(simulation.raw(block), fitted)
    means = (paths.deflator(60) * paths.bond(20, 60)).reshape(-1, 4, 2).mean(axis=(0, 2))
    np.testing.assert_allclose(means, paths.model.nominal.curve.discount(80), rtol=1e-12)


def test_opening_a_set_with_the_old_correction_says_what_to_do():
    with pytest.warns(esg.EsgWarning, match="generate it again"):
        esg.open_set(ROOT / "tests" / "data" / "format-1" / "set")


def test_dividend_yields_by_term():
    yields = {"terms": [1, 3], "rates": [0.01, 0.03]}  # 1% in year 1, and 4% a year after it
    run = {"model": full_model(equity={"dividend_yield": yields}), "scenarios": 2, "years": 5}
    table = esg.simulate(run).query("scenario == 1")
    paid = np.log(table.equity_total_return / table.equity)
    np.testing.assert_allclose(paid, [0, 0.01, 0.05, 0.09, 0.13, 0.17], atol=1e-14)
    with pytest.raises(esg.InputError, match="dividend_yield: give one rate for each term"):
        esg.simulate(
            run | {"model": full_model(equity={"dividend_yield": yields | {"terms": [1]}})}
        )
