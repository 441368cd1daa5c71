"""Views are met in the delivered columns."""

import json

import numpy as np
import pandas as pd
import pytest
from examples import G2, HULL_WHITE, full_model, lognormal_model
from scipy.linalg import expm
from support import assert_within, write_toml
from support import esg as command
from worlds import HESTON, credit_table, two_economies

import esg
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.simulation.engine.loop import Engine
from esg.simulation.real_world.targets import solve

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def targets(*rows):
    return [dict(zip(("time", "term", "rate"), row, strict=True)) for row in rows]


def real_world(tables, views, **run):
    keys = {"scenarios": 20_000, "years": 30, "zero_terms": [1, 10], "swap_terms": [], **run}
    table = esg.simulate({"model": tables | {"real_world": views}, "measure": "real-world", **keys})
    return dict(iter(table.groupby("time")))


def rate(row, column):
    return row[column] ** (-1 / float(column.rpartition("_")[2])) - 1


def log_growth(table, column, start, end):
    return np.log(table[end][column].to_numpy() / table[start][column].to_numpy()) / (end - start)


@pytest.mark.parametrize("steps", [1, 12])
def test_every_target_is_met(steps):
    tables = full_model()
    jumps = {"intensity": 0.2, "mean": -0.1, "volatility": 0.1}
    tables["assets"]["property"] = {"model": "black-scholes", "volatility": 0.12, "jumps": jumps}
    tables["assets"]["private"] = HESTON
    views = {
        "nominal": targets((10, 1, 0.02), (10, 10, 0.03), (20, 10, 0.04)),
        "real": targets((15, 10, 0.0)),
        "inflation": [{"time": 5, "rate": 0.03}, {"time": 20, "rate": 0.015}],
        "premiums": {"private": 0.035},
        "returns": {"property": 0.044, "equity": 0.054},
    }
    table = real_world(tables, views, steps_per_year=steps)
    today = Model.parse(tables).nominal.curve.zero_rate(1)
    for time, column, wanted in (
        (5, "zcb_1", (today + 0.02) / 2),
        (10, "zcb_1", 0.02),
        (30, "zcb_1", 0.02),
        (10, "zcb_10", 0.03),
        (15, "zcb_10", 0.035),
        (30, "zcb_10", 0.04),
        (15, "real_zcb_10", 0.0),
        (30, "real_zcb_10", 0.0),
    ):
        assert_within(rate(table[time], column), wanted)
    for column, start, end, wanted in (
        ("cpi", 5, 20, 0.03),
        ("cpi", 20, 30, 0.015),
        ("property_total_return", 0, 30, 0.044),
        ("equity_total_return", 0, 1, 0.054),
        ("equity_total_return", 0, 30, 0.054),
    ):
        assert_within(log_growth(table, column, start, end), np.log1p(wanted))
    assert_within(table[20].private_total_return / table[20].cash, np.exp(0.7))
    assert "deflator" not in table[0]


@pytest.mark.parametrize("steps", [1, 12])
@pytest.mark.parametrize("fx", [{}, HESTON | {"v0": 0.01, "theta": 0.02, "sigma": 0.2}], ids=len)
def test_views_abroad(fx, steps):
    dollar = {"nominal": targets((10, 10, 0.05)), "inflation": [{"time": 0, "rate": 0.025}]}
    views = {"economies": {"USD": dollar}, "returns": {"USD": {"fx": 0.0}}}
    views["premiums"] = {"stocks": 0.04}
    table = real_world(two_economies(**fx), views, steps_per_year=steps, years=20)
    assert_within(rate(table[20], "USD_zcb_10"), 0.05)
    # Twins cancel all the noise of what is log-normal, which leaves the grid's own error.
    assert_within(log_growth(table, "USD_cpi", 0, 20), np.log(1.025), allow=1e-8)
    assert_within(log_growth(table, "USD_fx", 0, 20), 0, allow=1e-8)
    assert_within(table[10].stocks_total_return / table[10].USD_cash, 100 * np.exp(0.4))


def test_without_views_the_paths_are_the_risk_neutral_ones():
    tables = two_economies() | {"credit": credit_table(), "real_world": {}}
    run = {"model": tables, "scenarios": 20, "years": 10}
    neutral, real = esg.simulate(run), esg.simulate(run, measure="real-world")
    np.testing.assert_allclose(real.pop("cash") * neutral.pop("deflator"), 1, rtol=1e-14)
    pd.testing.assert_frame_equal(real, neutral, check_exact=True)


def test_cash_earns_the_short_rate():
    views = {"nominal": targets((5, 1, 0.06), (8, 10, 0.01))}
    grid = {"scenarios": 2, "years": 10, "steps_per_year": 120, "outputs_per_year": 120}
    tables = lognormal_model(rates=G2 | {"sigma_x": 1e-6, "sigma_y": 1e-6})
    tables["nominal"]["curve"] = {"flat": 0.03}
    table = pd.concat(real_world(tables, views, **grid).values()).query("scenario == 1")
    assert np.log(table.cash.iloc[-1]) == pytest.approx(np.trapezoid(table.short_rate) / 120, 1e-5)


def test_credit_at_the_historical_pace():
    """With a certain clock, a one-year index loses the published default rate times 60%."""
    credit = credit_table(sigma=0, default_rates={"BB": 0.05})
    tables = lognormal_model(rates=HULL_WHITE) | {"credit": credit}
    table = real_world(tables, {"credit": "historical"}, scenarios=2, years=3, credit_terms=[1])
    published = expm(np.vstack([Model.parse(tables).credit.generator(True), np.zeros(5)]))[2, -1]
    growth = np.exp(log_growth(table, "credit_BB_total_return_1", 2, 3))
    np.testing.assert_allclose(growth * table[2].credit_BB_zcb_1, 1 - 0.6 * published, rtol=1e-10)
    assert published == pytest.approx(0.02, abs=1e-3)


@pytest.mark.parametrize("outputs", [12, 1, 0.5])
def test_defaults_in_the_real_world_do_not_depend_on_the_output_dates(outputs):
    """An index of one rating loses the published default rate a year, with its recovery."""
    credit = credit_table(transitions={"ratings": ["B", "D"], "matrix": [[0.95, 0.05]]}, sigma=0)
    tables = lognormal_model() | {"credit": credit | {"recovery": 0}}
    grid = {"years": 4, "outputs_per_year": outputs, "credit_terms": [1 / outputs]}
    rows = real_world(tables, {"credit": "historical"}, scenarios=2, **grid).values()
    index, price = (
        np.array([row[f"credit_B_{kind}_{1 / outputs:g}"].iloc[0] for row in rows])
        for kind in ("total_return", "zcb")
    )
    assert np.prod(index[1:] / index[:-1] * price[:-1]) == pytest.approx(0.95**4)


def test_views_can_end_and_paths_can_branch():
    """After year 1 every deflated price is a martingale again, from where the views left it."""
    views = {"nominal": targets((1, 10, 0.06)), "premiums": {"equity": 0.1}}
    model = Model.parse(lognormal_model(rates=G2) | {"real_world": views})
    run = Run(scenarios=40_000, years=10, steps_per_year=2)
    engine = Engine(run, model, solve(run, model, until=1), branch=1)
    paths = engine.simulate(range(40_000), early=np.full(20_000, 7))
    first = engine.simulate(range(14, 16))
    np.testing.assert_array_equal(paths.price("equity", 1)[:2], first.price("equity", 1))
    discount = paths.deflator(10) / paths.deflator(1)
    assert_within(discount * paths.bond(5, 10) / paths.bond(14, 1), 1)
    assert_within(discount * paths.price("equity", 10) / paths.price("equity", 1), 1)
    assert_within(engine.simulate(range(40_000)).bond(10, 1) ** -0.1, 1.06)


@pytest.mark.parametrize(
    ("rates", "views", "run", "message"),
    [
        (HULL_WHITE, {"nominal": targets((5, 1, 0.02), (5, 10, 0.03))}, {}, "one term for each"),
        (None, {"nominal": targets((5, 1, 0.02))}, {}, "deterministic"),
        (G2 | {"sigma_x": 0}, {"nominal": targets((5, 1, 0.02), (5, 9, 0.03))}, {}, "one factor"),
        (G2, {"premiums": {"equty": 0.03}}, {}, "unknown asset 'equty'"),
        (G2, {"premiums": {"equity": 0.03}, "returns": {"equity": 0.05}}, {}, "both a premium"),
        (G2, {"returns": {"equity": 5.4}}, {}, "0.03 for 3%"),
        (G2, {"real": targets((5, 1, 0.02))}, {}, "no real rates"),
        (G2, {"inflation": [{"time": 1, "rate": 0.02}]}, {}, "no cpi"),
        (G2, {}, {"empirical_martingale": True}, "risk-neutral means"),
    ],
)
def test_bad_views(rates, views, run, message):
    with pytest.raises(esg.InputError, match=message):
        real_world(lognormal_model(rates=rates), views, scenarios=2, **run)


def test_the_summary_shows_what_the_views_imply(tmp_path):
    """Hull-White rates held 1% above their mean by λ: a bond then earns −B(τ) · a · 1%."""
    tables = lognormal_model(0.2, HULL_WHITE | {"a": 0.2, "sigma_r": 0.0005})
    tables["nominal"]["curve"] = {"flat": 0.02, "compounding": "continuous"}
    tables["assets"]["gold"] = tables["assets"]["equity"]
    duration = (1 - np.exp(-2)) / 0.2
    views = {"nominal": targets((5, 10, np.expm1(0.02 + 0.001 * duration)))}
    write_toml(tmp_path / "m.toml", tables | {"real_world": views | {"premiums": {"equity": 0.04}}})
    keys = {"scenarios": 2, "years": 20, "outputs_per_year": 12, "measure": "real-world"}
    run = write_toml(tmp_path / "run.toml", {"model": "m.toml", **keys})
    result = command("generate", run, "--out", tmp_path / "set", "--json")
    found = json.loads(result.stdout)["real_world"]
    _, bond, equity = found["premiums"]
    assert (bond["start"], bond["premium"]) == (5, pytest.approx(-duration * 0.002, rel=0.005))
    assert bond["sharpe_ratio"] == pytest.approx(-0.002 / 0.0005, rel=0.005)
    assert (equity["premium"], equity["sharpe_ratio"]) == pytest.approx((0.04, 0.2))
    assert found["without_a_view"] == ["gold"]
    assert "a Sharpe ratio of -4.0" in result.stderr
    text = command("generate", run, "--out", tmp_path / "set", "--overwrite").stdout
    assert "risk-neutral drift: gold" in text


def test_targets_are_met_under_euler_rates():
    rows = targets((2, 1, 0.01), (2, 10, 0.03))
    abroad = {"nominal": G2 | {"curve": {"terms": [150], "rates": [0.04]}, "a": 0.9}}
    abroad["fx"] = {"model": "black-scholes", "spot": 1, "volatility": 0.3}
    tables = {"nominal": abroad["nominal"], "economies": {"USD": abroad}}
    tables["correlation"] = {"pairs": [["USD.fx", "USD.nominal.x", 0.4]]}
    views = {"nominal": rows, "economies": {"USD": {"nominal": rows}}, "returns": {"USD.fx": 0.01}}
    table = real_world(tables, views, years=4, steps_per_year=1, rate_scheme="euler")
    for column, wanted in (("zcb_1", 0.01), ("USD_zcb_1", 0.01), ("USD_zcb_10", 0.03)):
        twins = rate(table[4], column).to_numpy().reshape(-1, 2).mean(axis=1)
        assert_within(twins, wanted)
    assert log_growth(table, "USD_fx", 0, 4).mean() == pytest.approx(np.log(1.01), abs=1e-12)
