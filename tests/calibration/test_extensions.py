"""Fitting an index's scale, the displacement of its variance, and jumps in that."""

import numpy as np
import pandas as pd
import pytest
from calibration.fits import HESTON, calibrate, option_file
from heston_cases import heston_model
from support import SHARED, esg, needs_shared, write_toml

JUMPS = {"variance_jumps": {"intensity": 0.4, "mean": 0.08}}


def test_a_displacement_and_jumps_are_recovered(tmp_path):
    quotes = option_file(tmp_path, heston_model(**HESTON, **JUMPS, variance_displacement=-0.015))
    start = {"variance_displacement": 0, "variance_jumps": {"intensity": 0.4, "mean": 0.02}}
    held = [f"--fix=equity.{key}" for key in ("kappa", "sigma", "rho", "variance_jumps.intensity")]
    fit, model, _ = calibrate(tmp_path, heston_model(**HESTON, **start), *quotes, *held)
    index = model.index("equity")
    assert fit["equity"]["rms"] < 1e-5
    assert index.variance_displacement == pytest.approx(-0.015, rel=1e-3)
    assert index.variance_jumps.mean == pytest.approx(0.08, rel=1e-3)


@pytest.mark.parametrize("held", ["v0", "variance_displacement"])
def test_a_fit_keeps_the_variance_above_its_floor(tmp_path, held):
    # The quotes want a floor above the v0 that is held, or a v0 below the floor that is held.
    true = {"v0": 0.04, "variance_displacement": -0.035} if held == "v0" else {"v0": 0.001}
    quotes = option_file(tmp_path, heston_model(**HESTON | true))
    start = heston_model(**HESTON | {"v0": 0.0123456789, "variance_displacement": -0.0123456789})
    flags = [f"--fix=equity.{key}" for key in (held, "kappa", "sigma", "rho")]
    index = calibrate(tmp_path, start, *quotes, *flags)[1].index("equity")
    assert index.v0 >= index.variance_floor
    assert [index.v0, index.variance_floor] == pytest.approx([0.0123456789] * 2, rel=1e-7)


def test_black_scholes_fits_a_term_structure_of_volatility(tmp_path):
    def tables(volatility, values):
        scale = {"times": [0.5, 2], "values": values}
        return heston_model(model="black-scholes", volatility=volatility, scale=scale)

    quotes = option_file(tmp_path, tables(0.2, [1.5, 1, 0.7]))
    index = calibrate(tmp_path, tables(0.3, [1, 1, 1]), *quotes)[1].index("equity")
    volatilities = [index.at(t).volatility for t in (0, 1, 5)]
    np.testing.assert_allclose(volatilities, [0.3, 0.2, 0.14], rtol=1e-5)


def test_a_smile_does_not_hide_the_term_structure_from_black_scholes(tmp_path):
    """The smile leaves an error of 5 points, of which 2% would buy more than the whole gain."""
    levels = {1: 0.21, 1.5: 0.2, 2: 0.2, 5: 0.215}
    rows = [
        f"{expiry},{strike},{level + skew}"
        for expiry, level in levels.items()
        for strike, skew in ((70, 0.06), (100, 0.0), (130, -0.06))
    ]
    (tmp_path / "vols.csv").write_text("\n".join(["expiry,strike,volatility", *rows]))
    scale = {"times": [1, 1.5, 2], "values": [1, 1, 1, 1]}
    start = heston_model(model="black-scholes", volatility=0.3, scale=scale)
    index = calibrate(tmp_path, start, f"--options=equity={tmp_path / 'vols.csv'}")[1].index(
        "equity"
    )
    expiries = np.array(list(levels))
    fitted = np.sqrt(index.integrated_variance(expiries) / expiries)
    np.testing.assert_allclose(fitted, list(levels.values()), atol=1e-4)


@needs_shared
def test_a_scale_improves_the_fit_to_the_euro_stoxx(tmp_path):
    file = SHARED / "data" / "equity" / "sx5e_20210624_option_prices.csv"
    flags = f"--options=equity={file}", "--date=2021-06-24", "--expiries=1:", "--moneyness=0.7:1.3"
    plain = HESTON | {"spot": 4122.43, "dividend_yield": 0.019}
    without, scaled = (
        calibrate(tmp_path, heston_model(-0.003, **keys), *flags)[0]["equity"]["rms"]
        for keys in (plain, plain | {"scale": {"times": [2, 5], "values": [1, 1, 1]}})
    )
    assert scaled < without


def test_an_estimate_from_returns_refuses_them(tmp_path):
    levels = np.exp(np.random.default_rng(1).normal(0, 0.05, 120).cumsum())
    dates = pd.date_range("2010-01-31", periods=120, freq="ME", name="date")
    pd.Series(levels, dates, name="level").to_csv(tmp_path / "equity.csv")
    model = write_toml(tmp_path / "model.toml", heston_model(**HESTON, **JUMPS))
    history = f"--history=equity={tmp_path / 'equity.csv'}"
    result = esg("estimate", model, "--out", tmp_path / "new.toml", history)
    assert result.exit_code == 2 and "returns alone cannot give" in result.stderr
