"""The curve and the shocks of 2027."""

import json

import numpy as np
import pandas as pd
import pytest
from support import SHARED, esg, needs_shared, write_toml

import esg as api

SWAPS = {1: 0.021, 2: 0.022, 5: 0.025, 10: 0.029, 15: 0.031, 20: 0.032, 30: 0.0315, 50: 0.03}


def model_file(folder, swaps=SWAPS, **keys):
    method = {"ufr": 0.033, "first_smoothing_point": 20, "speed": 0.11}
    method = method | {"weights": {"20": 0.4, "30": 0.6}} | keys
    curve = {"terms": list(swaps), "rates": list(swaps.values()), "kind": "par"}
    curve["convergence"] = {key: value for key, value in method.items() if value is not None}
    nominal = {"model": "deterministic", "curve": curve | {"credit_adjustment": 0.001}}
    return write_toml(folder / "model.toml", {"nominal": nominal})


def zero_rates(file, terms, *flags):
    result = esg("curve", file, "--json", *flags)
    assert result.exit_code == 0, result.stderr
    found = json.loads(result.stdout)
    logs = np.interp(terms, found["terms"], np.log(found["discount_factors"]))
    return np.expm1(-logs / terms)


@needs_shared
@pytest.mark.parametrize("column", ["basic", "up", "down"])
@pytest.mark.parametrize("adjustment", [0, 0.0034])
def test_eiopas_six_example_curves(tmp_path, column, adjustment):
    given, wanted = (
        pd.read_csv(
            SHARED / "data" / "solvency2" / f"eiopa_workbook_20260519_{name}.csv", index_col=0
        )
        for name in ("inputs", "expected")
    )
    weights = {str(term): weight for term, weight in given.llfr_weight.items()}
    keys = {"weights": weights, "volatility_adjustment": adjustment}
    file = model_file(tmp_path, given.par_swap_rate.to_dict(), **keys)
    flags = [] if column == "basic" else ["--shock", f"solvency2-2027-{column}"]
    name = f"{column}_with_va".removeprefix("basic_") if adjustment else column
    found = zero_rates(file, wanted.index.to_numpy(), *flags)
    np.testing.assert_allclose(found, wanted[name], rtol=0, atol=6e-6)


def test_a_flat_market_by_hand(tmp_path):
    """3% after the credit adjustment, so the last liquid forward rate is ln 1.03."""
    file = model_file(
        tmp_path,
        dict.fromkeys(SWAPS, 0.031),
        speed=None,
        phase_in=2029,
        volatility_adjustment=0.002,
    )
    added, omega = np.log(1.002), np.log(1.033)
    excess = (np.log(1.03) + 0.4 * added - omega) * (1 - np.exp(-0.164 * 40)) / 0.164
    at_60 = np.expm1((20 * (np.log(1.03) + added) + 40 * omega + excess) / 60)
    assert zero_rates(file, np.array([10, 60])) == pytest.approx([1.03 * 1.002 - 1, at_60])
    up = zero_rates(file, np.array([1]), "--shock", "solvency2-2027-up")
    assert up == pytest.approx((1 + 0.03 * 1.61 + 0.0214) * 1.002 - 1)
    # Today's shock keeps its meaning: on the rate without the adjustment, which is added back.
    assert zero_rates(file, np.array([1]), "--shock", "solvency2-up") == pytest.approx(
        0.051 + 0.00206
    )


def test_the_floor_of_the_down_shock(tmp_path):
    file = model_file(tmp_path, dict.fromkeys(SWAPS, -0.011))
    found = zero_rates(file, np.array([1, 5, 13.5, 20]), "--shock", "solvency2-2027-down")
    assert found == pytest.approx([-0.0125, -0.0125, (-0.0125 - 0.00893) / 2, -0.00893])


def test_a_stress_takes_the_names_and_a_table_of_the_users(tmp_path):
    model_file(tmp_path, dict.fromkeys(SWAPS, 0.031))
    (tmp_path / "own.csv").write_text(
        "term,s_up,b_up,s_down,b_down\n1,0.5,0.01,0.1,0\n50,0.5,0.01,0.1,0"
    )
    write_toml(tmp_path / "run.toml", {"model": "model.toml", "scenarios": 2, "years": 1})
    own = {"shock": "solvency2-2027-up", "file": "own.csv"}
    stresses = [{"name": "law", "curve": "solvency2-2027-down"}, {"name": "own", "curve": own}]
    job = {"run": "run.toml", "out": "out", "steps": ["generate"], "stresses": stresses}
    assert api.run_batch(write_toml(tmp_path / "job.toml", job)).passed
    for name, rate in (("law", 0.03 * 0.6 - 0.0061), ("own", 0.055)):
        bond = pd.read_parquet(tmp_path / "out" / name / "set").zcb_10[0]
        assert bond == pytest.approx((1 + rate) ** -10)
    assert api.open_set(tmp_path / "out/base/set").model == api.read_model(tmp_path / "model.toml")


def stressed_rates(folder, curve, terms):
    run = {"model": "model.toml", "scenarios": 2, "years": 1, "zero_terms": terms}
    write_toml(folder / "run.toml", run)
    stresses = [{"name": "own", "curve": curve}]
    job = {"run": "run.toml", "out": "out", "steps": ["generate"], "stresses": stresses}
    api.run_batch(write_toml(folder / "job.toml", job))
    today = pd.read_parquet(folder / "out" / "own" / "set").iloc[0]
    return [today[f"zcb_{term}"] ** (-1 / term) - 1 for term in terms]


@pytest.mark.parametrize(
    ("floor", "rates"),
    [({"10Y": -0.002, "2": -0.01}, [-0.01, -0.006, -0.002]), (-0.005, [-0.005] * 3)],
)
def test_the_floor_can_be_replaced(tmp_path, floor, rates):
    model_file(tmp_path, dict.fromkeys(SWAPS, -0.011))
    curve = {"shock": "solvency2-2027-down", "floor": floor}
    assert stressed_rates(tmp_path, curve, [1, 6, 15]) == pytest.approx(rates)


@pytest.mark.parametrize(("way", "ufr"), [("up", 0.038), ("down", 0.028)])
def test_the_ufrs_move_can_be_replaced(tmp_path, way, ufr):
    model_file(tmp_path, dict.fromkeys(SWAPS, 0.031))
    (tmp_path / "none.csv").write_text("term,s_up,b_up,s_down,b_down\n1,0,0,0,0\n90,0,0,0,0")
    curve = {"shock": f"solvency2-2027-{way}", "file": "none.csv", "ufr_move": 0.005}
    excess = np.log(1.03 / (1 + ufr)) * (1 - np.exp(-0.11 * 40)) / 0.11
    at_60 = np.expm1((20 * np.log(1.03) + 40 * np.log(1 + ufr) + excess) / 60)
    assert stressed_rates(tmp_path, curve, [10, 60]) == pytest.approx([0.03, at_60])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ufr_move": 15}, "0.0015 for 15 bp"),
        ({"ufr_mov": 0.001}, "did you mean 'ufr_move'"),
        ({"floor": {"7": -1.25}}, "-0.0125 for"),
        ({"floor": {"7": -0.01, "7Y": -0.02}}, "given twice"),
        ({"floor": {"short": -0.01}}, "'short' is not a term"),
        ({"shock": "solvency2-down", "floor": 0}, "takes no table or figures"),
    ],
)
def test_a_figure_that_cannot_be_meant_is_refused(tmp_path, keys, message):
    model_file(tmp_path)
    with pytest.raises(api.InputError, match=message):
        stressed_rates(tmp_path, {"shock": "solvency2-2027-down"} | keys, [1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": {"20": 0.5, "40": 0.5}}, "at 40 years, where there is no quote"),
        ({"weights": {"20": 0.5, "30": 0.4}}, "add up to 0.9"),
        ({"weights": {"15": 0.5, "30": 0.5}}, "before first_smoothing_point"),
        ({"last_liquid_forward": 0.03}, "one of last_liquid_forward and weights"),
        ({"weights": None, "last_liquid_forward": 0.03}, "build it from par swap rates"),
        ({"volatility_adjustment": 0.2}, "0.0034 for 34 bp"),
    ],
)
def test_what_is_lacking_is_named(tmp_path, keys, message):
    result = esg("curve", model_file(tmp_path, **keys), "--shock", "solvency2-2027-up")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


@needs_shared
def test_published_rates_cannot_give_the_last_liquid_forward_rate():
    method = {"ufr": 0.033, "first_smoothing_point": 20, "speed": 0.11, "weights": {30: 1}}
    for file in ("EIOPA_RFR_20251231_Term_Structures.xlsx", "Curves_no_VA.csv"):
        with pytest.raises(api.InputError, match="extrapolated already"):
            api.read_curve(SHARED / "data" / "eiopa" / file, country="Euro", convergence=method)
