"""Fits to swaption cubes, of a smile and of a scale."""

import base64
import re
import warnings

import numpy as np
import pytest
from calibration.fits import CURVE, G2, HULL_WHITE, calibrate, write_rows
from support import ROOT, SHARED, esg, needs_shared

from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import EsgWarning
from esg.market.quotes.files import quote_files
from esg.models.model import Model
from esg.models.rates.swaps import Swaptions

SMILE = {"kappa": 0.6, "sigma_v": 1.3, "rho_x": -0.2, "rho_y": 0.35}
TRUE = G2 | SMILE | {"model": "cheyette", "curve": CURVE}
SWAPPED = {"a": 0.04, "b": 0.6, "sigma_x": 0.009, "sigma_y": 0.012, "rho_x": 0.35, "rho_y": -0.2}
NEUTRAL = TRUE | {"a": 0.3, "b": 0.1, "rho": 0, "kappa": 1, "sigma_v": 0.5, "rho_x": 0, "rho_y": 0}
SCALED = HULL_WHITE | {"scale": {"times": [1, 3, 10], "values": [1.2, 1, 0.9, 0.7]}}


def cube(folder, keys, offsets=(-0.01, 0, 0.015), expiries=(1, 3, 10, 20), noise=0.0):
    rates = Model.parse({"nominal": keys}).nominal
    terms = np.array([(e, n, x) for e in expiries for n in (1, 5, 20) for x in offsets], float)
    swaptions = Swaptions(rates.curve, terms[:, 0], terms[:, 1], 0.03 + terms[:, 2])
    quoted = swaptions.normal_volatilities(rates.swaption_time_values(swaptions))
    quoted *= 1 + noise * np.random.default_rng(1).standard_normal(len(quoted))
    rows = np.column_stack([terms, quoted]).tolist()
    return "--swaptions", write_rows(folder / "cube.csv", "expiry,tenor,offset,volatility", rows)


def assert_has(rates, keys):
    for key in (*SWAPPED, "rho", "kappa", "sigma_v"):
        assert getattr(rates, key) == pytest.approx(keys[key], rel=2e-3), key


def test_a_cube_gives_its_parameters_back_in_the_order_of_the_file(tmp_path):
    start = NEUTRAL | {"a": 0.1, "b": 0.3}
    result, model, warned = calibrate(tmp_path, {"nominal": start}, *cube(tmp_path, TRUE))
    assert_has(model.nominal, TRUE | SWAPPED)
    assert result["nominal"]["method"] == "approximation" and not warned
    assert "1Y into 20Y" in chart_text(tmp_path / "new.html")


def chart_text(report):
    html = report.read_text(encoding="utf-8")
    charts = re.findall(r"base64,([^\"]+)", html)
    return html + "".join(base64.b64decode(chart).decode() for chart in charts)


def test_the_factors_swap_with_their_correlations():
    rates, other = (Model.parse({"nominal": TRUE | keys}).nominal for keys in ({}, SWAPPED))
    assert_has(rates.in_factor_order_of(other), TRUE | SWAPPED)
    assert rates.in_factor_order_of(rates) is None


def test_a_fit_stays_within_the_limits_on_the_variance(tmp_path):
    wild = TRUE | {"kappa": 0.1, "sigma_v": 2.0}
    _, model, _ = calibrate(tmp_path, {"nominal": NEUTRAL}, *cube(tmp_path, wild, noise=0.01))
    assert model.nominal.kappa >= 0.3
    assert model.nominal.sigma_v**2 / (2 * model.nominal.kappa) < 3.05


def test_quotes_at_the_money_leave_the_smile_alone(tmp_path):
    quotes = cube(tmp_path, TRUE, offsets=[0])
    _, model, warned = calibrate(tmp_path, {"nominal": NEUTRAL | SMILE}, *quotes)
    assert_has(model.nominal, TRUE)
    assert {key: getattr(model.nominal, key) for key in SMILE} == SMILE
    assert "nominal.kappa, nominal.sigma_v, nominal.rho_x, nominal.rho_y keep the file's" in warned


@pytest.mark.parametrize(
    ("values", "flags", "held"),
    [
        ([1, 1, 1, 1], [], "scale.values.2"),
        ([1, 0.5, 0.5, 0.5], [], "scale.values.1"),
        ([1, 1, 1, 1], ["--fix", "nominal.sigma_r=0.02"], "sigma_r"),
        ([1, 1, 1, 1], ["--fix", "nominal.scale.values.4=0.5"], "scale.values.4"),
        ([1, 1, 1, 1], ["--bound", "nominal.scale.values.2=0.5:2"], "scale.values.3"),
    ],
)
def test_one_parameter_sets_the_level_of_a_scale(tmp_path, values, flags, held):
    start = SCALED | {"sigma_r": 0.005, "scale": SCALED["scale"] | {"values": values}}
    result, model, _ = calibrate(tmp_path, {"nominal": start}, *cube(tmp_path, SCALED), *flags)
    fit, rates = result["nominal"], model.nominal
    assert set(fit["parameters"]) - set(fit["standard_errors"]) == {f"nominal.{held}"}
    expected = SCALED["sigma_r"] * np.array(SCALED["scale"]["values"])
    np.testing.assert_allclose(rates.sigma_r * np.array(rates.scale.values), expected, rtol=1e-4)


def test_a_whole_scale_can_be_fixed(tmp_path):
    start, quotes = SCALED | {"sigma_r": 0.005}, cube(tmp_path, SCALED)
    result, model, _ = calibrate(tmp_path, {"nominal": start}, *quotes, "--fix", "nominal.scale")
    assert set(result["nominal"]["standard_errors"]) == {"nominal.a", "nominal.sigma_r"}
    assert model.nominal.sigma_r == pytest.approx(SCALED["sigma_r"], rel=1e-4)


def test_a_piece_that_no_quote_reaches_is_neither_fitted_nor_pinned(tmp_path):
    start = SCALED | {"scale": SCALED["scale"] | {"values": [0.8, 0.9, 0.8, 1]}}
    quotes = cube(tmp_path, SCALED, expiries=(1, 3, 10))
    _, model, warned = calibrate(tmp_path, {"nominal": start}, *quotes)
    assert model.nominal.scale.values == pytest.approx([1.08, 0.9, 0.81, 1], rel=1e-4)
    assert "no quote reaches past 10 years, so nominal.scale.values.4 cannot be fitted" in warned


def test_the_example_is_fitted_and_repriced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert esg("init", ".").exit_code == 0
    page = (ROOT / "docs" / "how-to" / "smile.md").read_text(encoding="utf-8")
    for line in page.split("```sh\n")[1].split("```")[0].replace("\\\n", "").splitlines():
        result = esg(*line.split()[1:])
        assert result.exit_code == 0, result.output
    charts = chart_text(tmp_path / "set.html")
    assert "Quoted caps, RMS" in charts and "20Y into 20Y" in charts


def spike_warnings(**files):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EsgWarning)
        read_surfaces(Model.parse({"nominal": HULL_WHITE}), quote_files(**files))
    return [str(warning.message) for warning in caught if "neighbours" in str(warning.message)]


@pytest.mark.parametrize(
    ("line", "factor", "name"), [(11, 1.3, "5y5y at +50 bp"), (2, 0.1, "1y2y at +50 bp")]
)
def test_a_mistyped_quote_is_named(tmp_path, line, factor, name):
    source = ROOT / "models" / "cube.csv"
    assert not spike_warnings(swaptions=source)
    rows = [row.split(",") for row in source.read_text().splitlines()]
    rows[line][6] = factor * float(rows[line][6])
    (warning,) = spike_warnings(swaptions=write_rows(tmp_path / "cube.csv", rows[0][0], rows[1:]))
    assert "1 quote(s)" in warning and f"{name} has" in warning and f"line {line + 1}," in warning


@needs_shared
def test_real_files_have_three_spikes_and_no_more():
    data = SHARED / "data"
    files = [*data.glob("*/*_atm_normal.csv"), *data.glob("swaptions/cubes/*_cube.csv")]
    (warning,) = (text for file in files for text in spike_warnings(swaptions=file))
    assert "ore_eur_20240610_atm_normal.csv: 3 quote(s)" in warning
    assert all(name in warning for name in ("1y20y", "2y15y", "2y20y"))
