"""Exports of a market without volatility, in which every figure is known by hand."""

import numpy as np
import pandas as pd
import pytest

import esg

MODEL = {
    "nominal": {"model": "deterministic", "curve": {"flat": 0.04}},
    "real": {"model": "deterministic", "curve": {"flat": 0.01}},
    "inflation": {"model": "black-scholes", "volatility": 0},
    "assets": {
        "equity": {"model": "black-scholes", "spot": 80, "volatility": 0, "dividend_yield": 0.02}
    },
}
T = np.arange(5) / 2
EURO, EQUITY = "ESG.Economies.EUR.", "ESG.Assets.EquityAssets.equity."
# Each variable's value, Prophet's name for it, and Moody's.
VARIABLES = {
    "deflator": (1.04**-T, "VALN/DEF/0", EURO + "Deflator"),
    "zcb_3": (1.04**-3, "ZCB/PRICE/3", EURO + "NominalZCBP(Govt, 3, 3)"),
    "spot_3": (0.04, "ZCB/SPOT_RATE_PC/3", EURO + "NominalSpotRate(Govt, 3, 3)"),
    "real_zcb_3": (1.01**-3, "ILZCB/PRICE/3", EURO + "RealZCBP(Govt, 3, 3)"),
    "real_spot_3": (0.01, "ILZCB/SPOT_RATE_PC/3", EURO + "RealSpotRate(Govt, 3, 3)"),
    "swap_4": (0.04, "SWAP/PAR_RATE_PC/4", EURO + "NominalSwapRate(4)"),
    "cpi": ((1.04 / 1.01) ** T, "INFLN/INF_IX/0", EURO + "InflationIndex"),
    "cpi_return": ((T > 0) * ((1.04 / 1.01) ** 0.5 - 1), "INFLN/INF_PC/0", EURO + "InflationRate"),
    "equity": (80 * 1.04**T * np.exp(-0.02 * T), "EQUITY/PRICE_IX/0", EQUITY + "PriceIndex"),
    "equity_total_return": (80 * 1.04**T, "EQUITY/RET_IX/0", EQUITY + "TotalReturnIndex"),
    "equity_return": ((T > 0) * (1.04**0.5 - 1), "EQUITY/RET_PC/0", EQUITY + "TotalReturn"),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    run = {"model": MODEL, "scenarios": 2, "years": 2, "outputs_per_year": 2}
    return esg.generate(run, tmp_path_factory.mktemp("certain") / "set")


def exported(stored, folder, layout, variables=tuple(VARIABLES), **flags):
    esg.export(stored, folder / "out.csv", layout=layout, variables=list(variables), **flags)
    return pd.read_csv(folder / "out.csv")


@pytest.mark.parametrize("layout", ["csv", "moodys"])
def test_long_layouts(stored, tmp_path, layout):
    table = exported(stored, tmp_path, layout)
    for name, (values, _, label) in VARIABLES.items():
        found = table[name if layout == "csv" else label].to_numpy().reshape(2, 5)
        np.testing.assert_allclose(found, values + np.zeros((2, 5)), 1e-11, err_msg=name)


def test_prophet(stored, tmp_path):
    table = exported(stored, tmp_path, "prophet", start="2025-12")
    labels = table.CLASS + "/" + table.MEASURE + "/" + table.OS_TERM.astype(str)
    for values, label, _ in VARIABLES.values():
        expected = (100 if "_PC" in label else 1) * values + np.zeros((2, 5))
        np.testing.assert_allclose(table[labels == label].iloc[:, 5:], expected, 1e-11)


def test_a_swap_rate_follows_from_the_exported_bonds(tmp_path):
    nominal = {"model": "hull-white", "a": 0.05, "sigma_r": 0.01, "curve": {"flat": 0.03}}
    run = {"model": {"nominal": nominal}, "scenarios": 20, "years": 3, "empirical_martingale": True}
    stored = esg.generate(run, tmp_path / "set")
    table = exported(stored, tmp_path, "csv", ["zcb_1", "zcb_2", "zcb_3", "swap_3"])
    par = (1 - table.zcb_3) / (table.zcb_1 + table.zcb_2 + table.zcb_3)
    np.testing.assert_allclose(table.swap_3, par, atol=1e-13)
