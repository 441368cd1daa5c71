"""One-year capital, against closed forms and against a nested simulation."""

import json
from itertools import combinations

import nested_fund
import numpy as np
import option_books
import pytest
from closed_forms import (
    CURVE,
    DIVIDEND,
    RATE,
    RATE_DEVIATION,
    RATE_MEAN,
    TAIL,
    VOLATILITY,
    Z,
    hull_white_bond,
    jamshidian,
    put,
    swaption,
)
from matplotlib.figure import Figure
from scipy.stats import norm
from support import ROOT, esg

from esg import plugins, run_capital

JOB = {"method": "one-year"}
NESTED = 689.6, 6.3  # and its error, from `python benchmarks/capital.py nested`


def close(found, exact, key="scr", error="standard_error"):
    assert found[key] == pytest.approx(exact, rel=0.02)
    assert abs(found[key] - exact) <= 4 * found[error]


@pytest.mark.parametrize(
    ("case", "run"),
    [
        (put(1), {"years": 1, "steps_per_year": 12}),
        (put(1, 70, premium=0.04), {"measure": "real-world"}),
        (put(1.25), {"outputs_per_year": 4, "steps_per_year": 4}),
        (put(2, side="asset"), {"scenarios": 1, "antithetic": False}),
        (put(30, premium=0.04), {"pool": 4, "sampler": "sobol"}),
        (swaption(1), {}),
        (swaption(10, 20, view=0.035), {"measure": "real-world"}),
        (swaption(5, kind="payer", strike=0.04), {}),
        (swaption(25, side="asset"), {"empirical_martingale": True}),
    ],
)
def test_options_with_a_closed_form(capital, case, run):
    model, product, loss = case
    found = capital(model, [product], run, **JOB)
    close(found, loss(Z))
    shortfall = np.mean([loss(z) for z in TAIL])
    close(found, shortfall, "expected_shortfall", "expected_shortfall_standard_error")
    said = " ".join(found["warnings"])
    assert "poor" not in said
    assert ("does not apply empirical_martingale" in said) == ("empirical_martingale" in run)
    assert ("no [real_world]" in said) == ("real_world" not in model)


def test_the_first_years_flows_roll_up_in_cash(capital):
    """1 paid at year 1 is certain. Paid after a month, it would have grown with the rates."""
    model, _, _ = swaption(1)
    flow = {"name": "flow", "type": "bond", "notional": 100, "coupon": 0, "maturity": 1}
    assert capital(model, [flow], **JOB)["scr"] == pytest.approx(0, abs=1e-9)
    model, product, _ = put(0.5)
    run = {"steps_per_year": 2, "outputs_per_year": 2}
    found = capital(model, [product], run, **JOB)
    spot = 100 * np.exp((RATE - DIVIDEND - VOLATILITY**2 / 2) / 2 - VOLATILITY * Z * 0.5**0.5)
    close(found, np.exp(-RATE / 2) * (100 - spot) + found["own_funds"])


def test_a_long_bond(capital):
    bond = {"name": "b", "type": "bond", "notional": 100, "coupon": 0, "maturity": 40}
    found = capital(swaption(1)[0], [bond | {"side": "asset"}], **JOB)
    later = hull_white_bond(1, 39, RATE_MEAN + Z * RATE_DEVIATION)
    exact = 100 * (np.exp(-40 * RATE) - np.exp(-RATE) * later)
    close(found, exact)


def test_a_hedged_sheet_that_loses_either_way(capital):
    """Bonds against both swaptions: no one state gives the quantile, so it is found on a grid."""
    model, receiver, _ = swaption(5)
    payer = swaption(2, kind="payer")[1] | {"name": "payer"}
    bond = {"name": "bond", "type": "bond", "notional": 0.1, "coupon": 0, "maturity": 10}
    found = capital(model, [receiver, payer, bond | {"side": "asset"}], **JOB)

    def own_funds(t, rate):
        options = (("receiver", 5), ("payer", 2))
        owed = sum(jamshidian(t, rate, *option, 10, 0.025) for option in options)
        return 0.1 * hull_white_bond(t, 10 - t, rate) - owed

    grid = np.linspace(-5, 5, 201)
    later = [own_funds(1, RATE_MEAN + z * RATE_DEVIATION) for z in grid]
    states = norm.ppf((np.arange(10**6) + 0.5) / 10**6)
    losses = own_funds(0, RATE) - np.exp(-RATE) * np.interp(states, grid, later)
    close(found, np.quantile(losses, 0.995))


def test_an_average_that_began_in_the_first_year_is_remembered(capital):
    """With a strike of 0 the value at year 1 is linear in the fixings so far."""
    model, product, _ = put(2)
    asian = product | {"type": "asian", "kind": "call", "strike": 0, "fixings_per_year": 4}
    found = capital(model, [asian], {"steps_per_year": 4, "outputs_per_year": 4}, **JOB)
    steps = np.random.default_rng(1).normal(size=(4, 2 * 10**6)) * VOLATILITY / 2
    growth = np.exp((RATE - DIVIDEND) * np.arange(1, 9) / 4)
    seen = np.exp((steps - VOLATILITY**2 / 8).cumsum(axis=0))
    later = growth[:4] @ seen + growth[4:].sum() * seen[-1]
    exact = 100 / 8 * np.exp(-2 * RATE) * (np.quantile(later, 0.995) - growth.sum())
    assert found["scr"] == pytest.approx(exact, rel=0.01)
    assert found["fit"]["rms_error"] < 0.01 * exact


def test_a_barrier_that_was_touched_is_remembered(capital):
    """Over a quarter of first years touch one, though only a fifth end beyond one."""
    keys = {"lower": 78, "upper": 130, "observations_per_year": 4, "maturity": 2, "side": "asset"}
    product = {"name": "range", "type": "double-no-touch", "underlying": "equity", **keys}
    found = capital(put(2)[0], [product], {"steps_per_year": 4, "outputs_per_year": 4}, **JOB)
    assert found["scr"] == pytest.approx(found["own_funds"], rel=0.02)
    (quartile,) = (one["loss"] for one in found["quantiles"] if one["level"] == 0.75)
    assert quartile == pytest.approx(found["own_funds"], rel=0.02)
    assert not found["fit"]["poor"]


def test_more_markets_than_fits(capital):
    """Puts on eight assets that move as one are one put, though some must share a fit."""
    model, product, loss = put(2)
    names = [f"asset{k}" for k in range(8)]
    model["assets"] = dict.fromkeys(names, model["assets"]["equity"])
    model["correlation"] = {"pairs": [[*pair, 1.0] for pair in combinations(names, 2)]}
    book = [product | {"name": name, "underlying": name} for name in names]
    close(capital(model, book, **JOB), 8 * loss(Z))


@pytest.mark.parametrize("seed", [5, 6, 7, 8])
@pytest.mark.slow
def test_the_error_of_a_butterfly_allows_for_the_fit(capital, seed):
    """Its worst years lie around a peak. `benchmarks/capital.py coverage` runs many more seeds."""
    legs = option_books.BOOKS["Butterfly"]
    result = capital(*option_books.tables(legs), {"years": 2, "seed": seed}, **JOB)
    close(result, 0.5306)
    assert result["warnings"] == []


def test_a_fit_that_cannot_find_the_peak_has_a_wide_error_and_a_warning(capital):
    legs = option_books.BOOKS["Narrow butterfly, out of the money"]
    exact, tables = option_books.exact_capital(legs), option_books.tables(legs)
    for seed in range(1, 5):
        result = capital(*tables, {"years": 2, "seed": seed}, **JOB, max_paths=2**15)
        assert abs(result["scr"] - exact) < 3 * result["standard_error"]
        assert "raise max_paths" in result["warnings"][-1]


def test_a_policy_that_matures_in_the_first_year_stays_in_its_fund(case):
    """In the second book that policy's holder dies in the first year, which pays the same."""
    maturing, dying = (case("fund-split", file) for file in ("job.toml", "same-flows.job.toml"))
    assert maturing["scr"] == pytest.approx(dying["scr"], rel=1e-6)


def test_a_with_profits_fund_against_a_nested_projection(capital, tmp_path):
    result = capital(nested_fund.MODEL, [nested_fund.product(tmp_path)], **JOB)
    runs = np.array([nested_fund.own_funds_and_capital(seed) for seed in range(12)])
    means, errors = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    errors = np.hypot(errors, [result["own_funds_standard_error"], result["standard_error"]])
    assert np.all(np.abs([result["own_funds"], result["scr"]] - means) < 3 * errors)
    assert np.all(errors < 0.01 * means)


class Comb(plugins.Product):
    def payment_times(self):
        return [2]

    def cash_flows(self, paths):
        price = paths.price("equity", 1)
        return 30 * (price % 0.5 > 0.25) - price


def test_a_poor_fit_is_a_warning_in_the_report(capital, tmp_path):
    plugins.register_product("comb", Comb)
    found = capital(put(2)[0], [{"name": "comb", "type": "comb"}], **JOB, max_paths=2**14)
    assert found["fit"]["poor"]
    assert "Warning: the fit is poor" in (tmp_path / "out" / "capital.html").read_text("utf-8")


def test_an_error_above_the_aim_is_a_warning(capital):
    model, product, _ = swaption(20)
    found = capital(model, [product], **JOB, max_paths=2**14, precision=0.001)
    assert "raise max_paths" in found["warnings"][-1]


def test_the_drivers(capital):
    """Of two independent assets, one that is held alone explains all of the loss."""
    model, _, _ = put(1, premium=0.03)
    model["assets"]["gold"] = model["assets"]["equity"]
    held = {"type": "holding", "side": "asset"}
    book = [held | {"name": x, "asset": x, "amount": k} for x, k in (("equity", 100), ("gold", 0))]
    found = capital(model, book, **JOB)
    equity, gold = found["drivers"]
    fall = np.exp(RATE + 0.03 - VOLATILITY**2 / 2 - VOLATILITY * Z)
    close(found, 100 - 100 * fall * np.exp(-RATE))
    assert (equity["risk"], gold["risk"]) == ("Equity", "Gold")
    assert equity["in_tail"] == pytest.approx(fall - 1, abs=0.005)
    assert equity["mean"] == pytest.approx(np.expm1(RATE + 0.03), abs=0.002)
    assert equity["loss"] + found["mean_loss"] == pytest.approx(found["scr"], rel=0.01)
    assert abs(gold["loss"]) < 0.1


def test_a_certain_world_needs_no_capital(capital):
    model = {"nominal": {"model": "deterministic", "curve": CURVE}}
    found = capital(model, [swaption(5, strike=0.05)[1]], **JOB)
    assert found["scr"] == pytest.approx(0, abs=1e-12)
    assert len(found["warnings"]) == 1


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same(job):
    pytest.importorskip("distributed")
    model, product, _ = swaption(3)
    file = job(model, [product, swaption(1)[1] | {"name": "short"}], **JOB)
    capital = run_capital(file, threads=1)
    bars = capital.plot(ax=Figure().subplots()).patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(capital.histogram[0].sum())
    alone = capital.to_json()
    assert run_capital(file, threads=3).to_json() == alone
    assert run_capital(file, threads=2, cluster="local").to_json() == alone


@pytest.mark.parametrize(
    ("run", "keys", "message"),
    [
        ({"years": 3}, {}, "year 4 is needed"),
        ({"outputs_per_year": 0.5}, {}, "one-year capital: the scenarios are too coarse"),
        ({}, {"precision": 1}, "0.01 for 1%"),
        ({}, {"max_paths": 100}, "max_paths"),
    ],
)
def test_bad_jobs(job, tmp_path, run, keys, message):
    model, product, _ = put(4)
    result = esg("capital", job(model, [product], run, **JOB | keys))
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_examples(tmp_path):
    for method in ("standard-formula", "one-year"):
        result = esg("capital", ROOT / "valuation" / f"{method}.job.toml", "--out", tmp_path)
        assert (result.exit_code, result.stderr) == (0, "")
    found = json.loads((tmp_path / "capital.json").read_text())
    assert abs(found["scr"] - NESTED[0]) < 3 * np.hypot(found["standard_error"], NESTED[1])
