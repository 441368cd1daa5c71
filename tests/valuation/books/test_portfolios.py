import json

import numpy as np
import pandas as pd
import pytest
from examples import G2, PUT, full_model, lognormal_model
from support import esg, write_toml

import esg as api
from esg import plugins
from esg.valuation import pricer

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

RUN = {"model": full_model(), "scenarios": 600, "years": 8, "steps_per_year": 2}
RUN |= {"outputs_per_year": 2}
STRUCK = {"underlying": ["equity", "cpi", "equity"], "kind": ["put", "call", "call"]}
STRUCK |= {"strike": [100, 1.1, 90], "maturity": [8, 5, 3]}
POINTS = {
    "european": STRUCK,
    "asian": STRUCK | {"fixings_per_year": [2, 1, 2]},
    "double-no-touch": {
        **{"underlying": ["equity"] * 3, "maturity": [2, 5, 4], "payout": [1, 2, 3]},
        **{"lower": [80, 50, 60], "upper": [130, 200, 150], "observations_per_year": [2, 1, 2]},
    },
    "swaption": {
        **{"kind": ["payer", "receiver", "receiver"], "expiry": [5, 2, 3]},
        **{"tenor": [5, 10, 5], "strike": [0.03, 0.025, 0.035]},
    },
    "unit-linked": {
        **{"maturity": [8, 3, 5], "single_premium": [100, 0, 50], "regular_premium": [0, 10, 5]},
        **{"mix_equity": [1, 0.3, 0.5], "bond_term": [5, 10, 3], "fee": [0, 0.01, 0.02]},
        "guaranteed_rate": [0.01, 0.02, 0.03],
    },
    "indexed-benefit": {
        **{"benefit_1": [1, 2, 3], "benefit_2": [4, 0, 6]},
        **{"floor": [0, 0.01, 0.02], "cap": [0.02, 0.03, 0.04]},
    },
    "profit-sharing": {
        **{"reserve_1": [1, 2, 3], "reserve_2": [4, 0, 6], "share": [0.9, 1, 0.5]},
        **{"strike": [0.02, 0.025, 0.03], "swap_term": [7, 10, 7], "averaging": [2, 1, 2]},
    },
}


def written_out(row):
    if "mix_equity" in row:
        row["mix"] = {"equity": row.pop("mix_equity")}
    for key in ("reserve", "benefit"):
        if f"{key}_1" in row:
            row[key] = [row.pop(f"{key}_1"), row.pop(f"{key}_2")]
    return row


def value_both_ways(kind, table, run, folder):
    table.to_csv(folder / "points.csv", index=False)
    portfolio = {"name": "all", "type": kind, "model_points": str(folder / "points.csv")}
    singles = [written_out(row) | {"type": kind} for row in table.to_dict("records")]
    whole, apart = (api.value({"products": book}, run=run) for book in ([portfolio], singles))
    whole.write_points(folder / "out.csv")
    return whole.total, pd.read_csv(folder / "out.csv", index_col="name"), apart


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", POINTS)
def test_a_point_is_worth_what_it_is_alone(kind, corrected, tmp_path, monkeypatch):
    if corrected:
        monkeypatch.setattr(pricer, "CHUNK_VALUES", 1)
    table = pd.DataFrame({"name": list("abc"), "count": [1, 20, 2.5], **POINTS[kind]})
    run = RUN | {"empirical_martingale": corrected}
    whole, points, apart = value_both_ways(kind, table, run, tmp_path)
    for key in ("value", "standard_error", "intrinsic_value"):
        alone = apart.to_pandas()[key]
        np.testing.assert_allclose([*points[key], getattr(whole, key)], alone, 1e-6, 1e-11)
    np.testing.assert_allclose(points.upper_95, apart.to_pandas().upper_95[:-1], 1e-6)
    np.testing.assert_allclose(whole.flows, apart.total.flows, atol=1e-12)
    assert whole.running[-1] == pytest.approx(whole.value)
    one_each = value_both_ways(kind, table.assign(count=1), run, tmp_path)[1]
    np.testing.assert_allclose(points.value, one_each.value * table["count"].to_numpy())


def test_a_large_policy_does_not_take_a_small_one_below_zero(tmp_path):
    table = pd.DataFrame(
        [("big", 30, 1e6, 3e6, 0.5), ("safe", 30, 1000, 30, 0.2), ("mid", 20, 1000, 800, 0.3)],
        columns=["name", "maturity", "single_premium", "guarantee", "mix_equity"],
    )
    run = {"model": lognormal_model(0.19, G2), "scenarios": 2000, "years": 30, "steps_per_year": 1}
    whole, points, _ = value_both_ways("unit-linked", table, run, tmp_path)
    assert (points.value["safe"], points.standard_error["safe"]) == (0, 0)
    assert points.value["mid"] > 0
    assert points.value.sum() == pytest.approx(whole.value, rel=1e-12)


class FarOff(plugins.Control):
    mean = -1.0  # so the fit is carried far beyond the sample, as by a rare payoff's bad luck

    def values(self, paths):
        return paths.deflator(1) * paths.price("equity", 1)


class Share(plugins.Product):
    def payment_times(self):
        return [1]

    def cash_flows(self, paths):
        return paths.price("equity", 1)

    def controls(self, run, model):
        return [FarOff()]


def test_controls_that_lead_below_zero_are_dropped_aloud():
    plugins.register_product("share", Share)
    book = {"products": [{"name": "it", "type": "share"}]}
    found, plain = (api.value(book | {"control_variates": on}, run=RUN) for on in (True, False))
    assert found.total.figures() == plain.total.figures()
    assert "'it': control variates would take its value below 0" in found.warnings[0]


def test_the_point_at_fault_is_named(tmp_path):
    table = pd.DataFrame({"name": list("abc"), **STRUCK, "maturity": [1, 2.25, 3]})
    with pytest.raises(
        api.InputError, match="'all': model point 'b': the scenarios are too coarse"
    ):
        value_both_ways("european", table, RUN, tmp_path)


def test_a_product_can_be_named_total(tmp_path):
    names = ["Total", "total (book)", "$x^$", "_a", r"$\mathdefault{$"]
    book = {"products": [PUT | {"name": name, "count": n} for n, name in enumerate(names, 1)]}
    run = RUN | {"model": str(write_toml(tmp_path / "model.toml", lognormal_model()))}
    table = api.value(book, run=run).to_pandas()
    assert table.index.tolist() == [*names, "Total (book) (book)"]
    np.testing.assert_allclose(table.value / table.value["Total"], [1, 2, 3, 4, 5, 15])
    words = ["value", write_toml(tmp_path / "b.toml", book), "--run"]
    words += [write_toml(tmp_path / "run.toml", run), "--csv", tmp_path / "v.csv"]
    printed = esg(*words, "--report", tmp_path / "r.html").stdout.splitlines()[1:]
    assert [line.split("  ")[0] for line in printed] == table.index.tolist()
    assert pd.read_csv(tmp_path / "v.csv").name.tolist() == table.index.tolist()
    result = json.loads(esg(*words, "--json").stdout)
    assert [one["name"] for one in (*result["products"], result["total"])] == table.index.tolist()
