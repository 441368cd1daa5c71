"""Any foreign payoff, converted and deflated at home, is worth spot times its foreign price."""

import numpy as np
import pandas as pd
import pytest
from examples import lognormal_model
from support import assert_within, write_toml
from support import esg as command
from worlds import HESTON, credit_table, two_economies

import esg
from esg import plugins
from esg.models import prices
from esg.models.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
HESTON_FX = HESTON | {"v0": 0.015, "theta": 0.025, "sigma": 0.25, "rho": -0.3}


class Rising(plugins.IndexModel):
    pass


class RisingStep(plugins.IndexStepper):
    def step(self, t, state, shocks):
        variance = (0.08 + 0.005 * t) ** 2 * self.dt
        return state[0] - variance / 2 + np.sqrt(variance) * shocks[0], variance


plugins.register_index_model("rising", Rising, RisingStep)
JUMPS = {"intensity": 0.3, "mean": -0.1, "volatility": 0.05}


def at(table, time):
    return table[np.isclose(table.time, time)]


@pytest.mark.parametrize(
    ("fx", "steps"),
    [
        ({}, 1),
        (HESTON_FX, 12),
        ({"model": "rising"}, 2),
        ({"model": "black-scholes", "volatility": 0.1, "jumps": JUMPS}, 1),
    ],
    ids=["log-normal", "heston", "plug-in", "jumps"],
)
def test_foreign_prices_seen_from_home(fx, steps):
    tables = two_economies(**fx)
    run = {"scenarios": 60_000, "years": 15, "steps_per_year": steps, "outputs_per_year": 0.2}
    table = esg.simulate({"model": tables, **run, "zero_terms": [10], "swap_terms": [1]})
    abroad = Model.parse(tables).alone("USD")
    for time in (5, 15):
        row = at(table, time)
        unit = row.deflator * row.USD_fx / 0.9
        assert_within(unit * row.USD_cash, 1)
        assert_within(unit * row.USD_zcb_10, 1.04 ** -(time + 10))
        assert_within(unit * row.USD_cpi * row.USD_real_zcb_10, (1.023 / 1.04) ** (time + 10))
        assert_within(unit * row.stocks_total_return, 100)
        payer = np.maximum(row.USD_swap_1 - 0.045, 0) / (1 + row.USD_swap_1)
        assert_within(unit * payer, prices.swaption(abroad.nominal, "payer", time, 1, 0.045))
        cap = prices.european(abroad, "cpi", "call", 1.025**time, time)
        assert_within(unit * np.maximum(row.USD_cpi - 1.025**time, 0), cap)
        if steps == 12:  # the asset is Heston, whose own steps must be short
            put = prices.european(abroad, "stocks", "put", 110, time)
            assert_within(unit * np.maximum(110 - row.stocks, 0), put)


def test_fx_and_quanto_options_have_their_closed_forms():
    """Garman and Kohlhagen; and a quanto's forward loses ρ σ σ_X a year."""
    flat = {"model": "deterministic"}
    tables = lognormal_model(0.25, currency="USD", dividend_yield=0.01)
    tables["nominal"]["curve"] = {"flat": 0.02, "compounding": "continuous"}
    dollar = flat | {"curve": {"flat": 0.045, "compounding": "continuous"}}
    fx = {"model": "black-scholes", "volatility": 0.12, "spot": 0.9}
    tables["economies"] = {"USD": {"nominal": dollar, "fx": fx}}
    tables["correlation"] = {"pairs": [["equity", "USD.fx", 0.7]]}
    run = {"scenarios": 100_000, "years": 10, "steps_per_year": 0.1, "outputs_per_year": 0.1}
    end = at(esg.simulate({"model": tables, **run}), 10)
    call = prices.black("call", 0.9 * np.exp(-0.25), 0.75, 0.12, 10)
    assert_within(end.deflator * np.maximum(end.USD_fx - 0.75, 0), np.exp(-0.2) * call)
    put = prices.black("put", 100 * np.exp(10 * (0.045 - 0.01 - 0.7 * 0.25 * 0.12)), 120, 0.25, 10)
    assert_within(end.deflator * np.maximum(120 - end.equity, 0), np.exp(-0.2) * put)


@pytest.mark.parametrize("keys", [{}, {"moment_matching": True, "sampler": "sobol"}], ids=str)
def test_the_correction_covers_every_currency_and_rating(tmp_path, keys):
    tables = two_economies() | {"credit": credit_table()}
    run = {"model": tables, "scenarios": 512, "years": 30, "empirical_martingale": True, **keys}
    stored = esg.generate(run, tmp_path / "set")
    table = pd.read_parquet(tmp_path / "set")
    unit, times = table.deflator * table.USD_fx / 0.9, stored.times
    for values, wanted in (
        (unit * table.USD_zcb_30, 1.04 ** -(times + 30)),
        (unit * table.USD_cpi * table.USD_real_zcb_5, (1.023 / 1.04) ** (times + 5)),
        (unit * table.stocks_total_return, 100),
        (table.deflator * table.credit_BB_total_return_5, 1),
    ):
        np.testing.assert_allclose(values.groupby(table.time).mean(), wanted, rtol=1e-11)
    pd.testing.assert_frame_equal(esg.simulate(stored.folder, threads=3), table, check_exact=True)


def test_a_foreign_economy_leaves_home_alone():
    tables, run = two_economies(), {"scenarios": 10, "years": 3}
    home = esg.simulate({"model": {"nominal": tables["nominal"]}, **run})
    pd.testing.assert_frame_equal(esg.simulate({"model": tables, **run})[list(home)], home)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t["assets"]["stocks"].update(currency="GBP"), "add [economies.GBP]"),
        (lambda t: t["economies"]["USD"].pop("fx"), "add [economies.USD.fx]"),
        (lambda t: t["economies"]["USD"]["fx"].pop("spot"), "spot is missing"),
        (lambda t: t["economies"]["USD"]["fx"].update(dividend_yield=0.01), "for assets only"),
        (lambda t: t.update(currency="USD"), "that is the home currency"),
        (lambda t: t["assets"].update(USD_zcb_5=t["assets"]["stocks"]), "rename the asset"),
        (lambda t: t.update(correlation={"pairs": [["stocks", "USD.fx", 0.9]]}), "complete = true"),
        (lambda t: t.update(credit=credit_table(default_rates={"AA": 0.1})), "unknown rating"),
        (
            lambda t: t.update(
                credit=credit_table(), correlation={"pairs": [["credit", "nominal.r", 0.1]]}
            ),
            "remove the pair",
        ),
    ],
)
def test_bad_input(tmp_path, change, message):
    tables = two_economies()
    change(tables)
    write_toml(tmp_path / "model.toml", tables)
    run = write_toml(tmp_path / "run.toml", {"model": "model.toml", "scenarios": 2, "years": 1})
    result = command("generate", run, "--out", tmp_path / "set")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
