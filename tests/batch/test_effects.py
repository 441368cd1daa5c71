"""What a batch says that its stresses did, against the files that it delivers."""

import json

import numpy as np
import pandas as pd
import pytest
from examples import HULL_WHITE, rates_model
from support import esg, write_toml
from worlds import credit_table, two_economies

from esg import plugins
from esg.batch import review

EQUITY = {"model": "black-scholes", "spot": 100, "volatility": 0.18, "dividend_yield": 0.02}
RUN = {"model": "model.toml", "scenarios": 200, "years": 20, "steps_per_year": 1}
CRASH = {"name": "crash", "equity": -0.39}
WIDER = {"name": "wider", "spreads": 0.01}
RISING_CLOCK = credit_table(start=0.5, theta=2.5, kappa=0.1, sigma=0.3)
STEADY_CLOCK = credit_table(start=1, theta=1, sigma=0.1)


def economy(**tables):
    return rates_model(HULL_WHITE) | {"assets": {"equity": EQUITY}} | tables


@pytest.fixture
def batch(tmp_path, monkeypatch):
    """Run a job, and return its stresses' entries in the JSON."""
    monkeypatch.chdir(tmp_path)

    def command(model, *stresses, run=None, **keys):
        steps = ["generate", "export"] if "export" in keys else ["generate"]
        job = {"run": "run.toml", "out": "out", "steps": steps, "stresses": list(stresses)}
        for name, tables in (("model", model), ("run", RUN | (run or {})), ("job", job | keys)):
            write_toml(tmp_path / f"{name}.toml", tables)
        result = esg("batch", "job.toml", "--json")
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)["cases"][1:]

    return command


def effect(case, quantity, subject, term=None):
    key = (quantity, subject, term)
    (match,) = [x for x in case["effects"] if (x["quantity"], x["of"], x["term"]) == key]
    return match


def said(case):
    """Return the warnings about the stress itself, as one text."""
    return "\n".join(text for text in case["warnings"] if f"stress '{case['name']}'" in text)


@pytest.mark.parametrize(
    "run", [{}, {"empirical_martingale": True, "outputs_per_year": 2}], ids=str
)
def test_the_shift_of_spreads_is_that_of_the_exported_bonds(batch, tmp_path, run):
    export = {"layout": "csv", "variables": ["zcb_5", "credit_A_zcb_5"]}
    run = run | {"steps_per_year": 2}
    (case,) = batch(economy(credit=RISING_CLOCK), WIDER, export=export, run=run)

    def mean_spread(folder):
        table = pd.read_csv(f"out/{folder}/scenarios-csv.csv")
        return (table.credit_A_zcb_5**-0.2 - table.zcb_5**-0.2).groupby(table.time).mean()

    shift, shown = mean_spread("wider") - mean_spread("base"), effect(case, "spread", "A", 5)
    assert (shown["asked"], shown["times"]) == (0.01, [0, 1, 5, 10, 20])
    assert shown["changes"] == pytest.approx(shift[shown["times"]].tolist(), abs=1e-12)
    assert shift[0] == pytest.approx(0.01, abs=1e-6) and shift[20] > 0.02
    last = f"+{1e4 * shift[20]:.0f} bp"
    assert f"A {last} in year 20" in said(case)
    assert f">{last}<" in (tmp_path / "out" / "comparison.html").read_text()
    printed = esg("batch", "job.toml").stdout.splitlines()
    assert next(line for line in printed if " A 5-year spread" in line).endswith(last)
    written = pd.read_csv("out/effects.csv").query("of == 'A' and term == 5")
    assert written.change.tolist() == pytest.approx(shown["changes"])


def test_a_job_without_sets_shows_the_same_effects(batch):
    model, run = economy(credit=RISING_CLOCK), {"empirical_martingale": True}
    (stored,) = batch(model, WIDER, run=run)
    (direct,) = batch(model, WIDER, run=run, steps=["validate"], out="other")
    for first, second in zip(stored["effects"], direct["effects"], strict=True):
        assert first["changes"] == pytest.approx(second["changes"], abs=1e-10)


def test_spreads_that_stay_near_raise_no_warning_and_other_ratings_do(batch):
    some = {"name": "some", "spreads": {"change": 0.01, "ratings": ["BBB"], "term": 20}}
    near, some = batch(economy(credit=STEADY_CLOCK), WIDER, some)
    assert not said(near)
    assert effect(some, "spread", "A", 20)["asked"] == 0
    assert "does not list" in said(some) and "drifts" not in said(some)


def test_each_key_shows_what_it_moved_and_nothing_else(batch):
    stresses = [
        {"name": "curve", "curves": {"USD": 0.01}, "hold": "breakeven"},
        {"name": "rates", "rate_volatility": 1.5},
        {"name": "fx", "fx": {"USD": -0.25}, "fx_volatility": 2},
        {"name": "set", "set": {"assets.stocks.dividend_yield": 0.03}},
    ]
    curve, rates, fx, dividends = batch(two_economies(), *stresses)
    assert [x["of"] for x in curve["effects"]] == ["USD.nominal", "USD.real"]
    assert effect(curve, "rate", "USD.nominal", 10)["changes"] == pytest.approx(
        [0.01] * 5, rel=0.02
    )
    scaled = effect(rates, "rate_volatility", "USD.real", 10)
    assert scaled["changes"][0] is None
    assert scaled["changes"][1:] == pytest.approx([0.5] * 4, abs=0.05)  # annual rates are convex
    assert effect(fx, "level", "USD.fx")["changes"][0] == pytest.approx(-0.25)
    assert effect(fx, "volatility", "USD.fx")["asked"] == 1
    (level,) = dividends["effects"]
    assert level["changes"] == pytest.approx(np.expm1(-0.01 * np.array(level["times"])))
    assert not any(map(said, (curve, rates, fx, dividends)))


def test_a_volatility_that_jumps_dilute_is_pointed_out(batch):
    jumps = {"intensity": 2, "mean": -0.1, "volatility": 0.2}
    model = economy(assets={"equity": EQUITY, "jumpy": EQUITY | {"jumps": jumps}})
    (case,) = batch(model, {"name": "wild", "equity_volatility": 1.5})
    assert "+50.0% in the jumpy volatility" in said(case) and "equity" not in said(case)


def test_views_that_undo_a_shift_of_the_curve_are_pointed_out(batch):
    def view(rate):
        return [{"time": 10, "term": 10, "rate": rate}]

    model = economy(real_world={"nominal": view(0.03), "returns": {"equity": 0.06}})
    up = {"name": "up", "curve": 0.01}
    lasting = up | {"name": "lasting", "set": {"real_world.nominal": view(0.04)}}
    up, lasting = batch(model, up, lasting, run={"measure": "real-world"})
    assert effect(up, "rate", "nominal", 10)["changes"][3] == pytest.approx(0, abs=1e-5)
    assert "the views in [real_world] stay" in said(up) and not said(lasting)


def test_a_stress_that_does_nothing_says_so(batch):
    floored = {"name": "floored", "curve": {"additive": -0.01, "floor": 0.02}}
    model = economy(nominal=HULL_WHITE | {"curve": {"flat": 0.02}})
    same, floored = batch(model, {"name": "same", "equity_volatility": 1}, floored)
    assert "leaves the model as it was" in said(same)
    assert "leaves the nominal curve where it was" in said(floored)


@pytest.mark.parametrize(
    "export",
    [
        {"layout": "fac", "start": "2025-12"},
        {"layout": "simbel"},
        {"layout": "moodys", "vendor_names": True},
        {"layout": "prophet", "start": "2025-12", "variables": ["deflator", "equity_return"]},
        {"layout": "csv", "variables": ["deflator", "equity_return_index"]},
        {"layout": "xlsx", "variables": ["deflator", "equity_return_index"]},
        {"template": "theirs.csv"},
    ],
    ids=lambda export: export.get("layout", "template"),
)
def test_an_export_that_equals_the_bases_is_pointed_out(batch, tmp_path, export):
    (tmp_path / "theirs.csv").write_text("scenario,time,deflator,equity_return\n1,0,1,0\n1,1,1,0\n")
    both, up = CRASH | {"name": "both", "curve": 0.01}, {"name": "up", "curve": 0.01}
    for status in ("done", "kept"):
        run = {"scenarios": 20, "years": 3}
        cases = batch(economy(), CRASH, both, up, export=export, run=run)
        assert cases[0]["steps"]["export"] == status
        assert "equals the base's: it has equity only as returns" in said(cases[0])
        assert "lacks a part of the stress" in said(cases[1])
        assert not said(cases[2])
    assert "equals the base" in (tmp_path / "out" / "comparison.html").read_text()


def test_the_remedy_for_an_equal_export_works(batch):
    export = {"layout": "fac", "start": "2025-12"}
    assert "list equity_total_return" in said(batch(economy(), CRASH, export=export)[0])
    export["variables"] = ["deflator", "equity_return_index", "equity_total_return"]
    assert not said(batch(economy(), CRASH, export=export)[0])


def test_an_export_without_what_the_stress_moves_is_pointed_out(batch):
    model = economy(credit=STEADY_CLOCK)
    (case,) = batch(model, WIDER, export={"layout": "csv", "variables": ["deflator", "equity"]})
    assert "equals the base's: none of its variables" in said(case)


def test_a_rerun_measures_only_what_changed(batch, monkeypatch):
    model = economy(credit=RISING_CLOCK)
    first = batch(model, WIDER)
    with monkeypatch.context() as patch:
        patch.setattr(review, "measure", None)
        again = batch(model, WIDER)
    assert (again[0]["effects"], said(again[0])) == (first[0]["effects"], said(first[0]))
    (case,) = batch(model, WIDER | {"spreads": 0.02})
    assert effect(case, "spread", "A", 5)["changes"][0] == pytest.approx(0.02, abs=1e-6)


class DeclaredVolatility(plugins.GaussianRates):
    """Its volatility is not called sigma, and the key that is called so is a mean reversion."""

    size: float
    sigma_decay: float

    def drivers(self):
        return ("x",)

    factors = drivers

    def weights(self):
        return np.ones(1)

    def drift(self):
        return np.array([[-self.sigma_decay]])

    def loadings(self):
        return np.array([[self.size]])

    def with_scaled_volatility(self, factor):
        return self.with_scaled_keys(factor, "size")


def test_a_plug_in_says_which_keys_a_volatility_stress_scales(batch):
    plugins.register_rate_model("declared-volatility", DeclaredVolatility)
    model = rates_model({"model": "declared-volatility", "size": 0.008, "sigma_decay": 0.1})
    (case,) = batch(model, {"name": "wild", "rate_volatility": 1.5})
    assert case["warnings"] == []
    # The factor is linear in the volatility, on the same random numbers.
    base, wild = (
        pd.read_parquet(f"out/{name}/set", columns=["nominal_x"]) for name in ("base", "wild")
    )
    assert base.nominal_x.std() > 0.005
    np.testing.assert_allclose(wild.nominal_x, 1.5 * base.nominal_x, rtol=1e-6, atol=1e-12)
    changes = effect(case, "rate_volatility", "nominal", 10)["changes"]
    assert changes[1] == pytest.approx(0.5, abs=0.01)
