import json

import numpy as np
import pandas as pd
import pytest
from examples import HULL_WHITE, lognormal_model
from worlds import HESTON, credit_table, two_economies

import esg
from esg.models import prices
from esg.scenarios.workers import Workers
from esg.simulation import writer
from esg.simulation.balancing import chooser
from esg.simulation.simulation import Simulation, alternative_subsamples, moved

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
SMALL = {"model": lognormal_model(rates=HULL_WHITE), "years": 4, "steps_per_year": 1}


@pytest.mark.parametrize(
    "keys",
    [
        {"scenarios": 2, "pool": 2},
        {"scenarios": 7, "pool": 64, "antithetic": False, "measure": "real-world"},
        {"scenarios": 2102, "pool": 2, "sampler": "sobol"},
        {"scenarios": 10, "pool": 32, "model": two_economies() | {"credit": credit_table()}},
        {"scenarios": 6, "pool": 4, "years": 11, "steps_per_year": 12, "outputs_per_year": 12},
        {"scenarios": 6, "pool": 4, "model": {"nominal": lognormal_model()["nominal"]}},
        {
            "scenarios": 20,
            "pool": 8,
            "scheme": "marsaglia",
            "model": lognormal_model() | {"assets": {"equity": HESTON}},
        },
    ],
    ids=lambda keys: ",".join(keys),
)
def test_the_paths_are_genuine_ones_of_the_pool(tmp_path, keys):
    run = SMALL | keys
    stored = esg.generate(run, tmp_path / "set", threads=3)
    numbers = json.loads((tmp_path / "set" / "_manifest.json").read_text())["paths"]
    assert len(set(numbers)) == run["scenarios"]
    pool = esg.simulate(run, scenarios=run["scenarios"] * run["pool"], pool=1)
    wanted = pool.set_index("scenario").loc[numbers].reset_index(drop=True)
    found = stored.to_pandas()
    pd.testing.assert_frame_equal(found.drop(columns="scenario"), wanted, rtol=1e-13)
    pd.testing.assert_frame_equal(esg.simulate(run, threads=1), found, check_exact=True)


def test_every_path_has_the_same_chance():
    """One pool, with other coins each time."""
    features = np.random.default_rng(1).lognormal(size=(64, 3)).astype(np.float32)
    counts = np.zeros(64)
    for seed in range(400):
        pieces = (
            chooser._Part(np.arange(i, i + 16), features[i : i + 16]) for i in range(0, 64, 16)
        )
        top = chooser._reduced(pieces, 4, seed)
        counts[chooser._leaves(top, 4, seed, Workers(), keep_all=False)[0]] += 1
    assert np.abs(counts - 25).max() < 4 * np.sqrt(400 / 16 * 15 / 16)


@pytest.mark.slow
def test_the_error_is_small_and_the_sisters_tell_its_size():
    scores, errors, plain = [], [], []
    for seed in range(12):
        source = Simulation.parse(
            SMALL["model"], years=4, steps_per_year=1, scenarios=200, pool=32, seed=seed
        )
        paths = [one.raw(range(200)) for one in alternative_subsamples(source, Workers())]
        paid = np.array([p.deflator(4) * np.maximum(90 - p.price("equity", 4), 0) for p in paths])
        error = paid[0].mean() - prices.european(source.model, "equity", "put", 90, 4)
        chosen = source.selection.residuals(paid.mean(axis=1), source.run)
        pool = paid.reshape(-1, 2).mean(axis=1).var() / (100 * 32)
        scores.append(error / np.sqrt(chosen @ chosen + pool))
        errors.append(error)
        plain.append(paid.var() / 200)
    assert 0.15 < np.mean(np.square(scores)) < 3  # χ² with 12 degrees, at 0.03% on each side
    assert np.mean(plain) / np.mean(np.square(errors)) > 10


def gain_over_plain_sampling(payoffs, **keys):
    """Return the plain variance of payoffs' means, over their squared gaps to their pool's."""
    ratios = []
    for seed in (1, 2):
        run = SMALL | {"years": 15, "scenarios": 128, "pool": 16, "seed": seed, **keys}
        chosen, pool = (
            payoffs(esg.simulate(run, **sizes).query("time > 0")).reshape(-1, size, 15)
            for size, sizes in ((128, {}), (2048, {"scenarios": 2048, "pool": 1}))
        )
        plain = pool.reshape(-1, 1024, 2, 15).mean(axis=2).var(axis=1) / 64
        ratios.append((chosen.mean(axis=1) - pool.mean(axis=1)) ** 2 / plain)
    return 1 / np.mean(ratios)


@pytest.mark.parametrize("column", ["credit_BB_spread", "swap_7"])
def test_options_on_spreads_and_on_rates_are_balanced(column):
    """Unbalanced, they gain 1, give or take a quarter. Neither follows from the other series."""

    def straddles(table):
        table["credit_BB_spread"] = table.zcb_5 / table.credit_BB_zcb_5
        middle = table[column].groupby(table.time).transform("mean").round(2)
        return np.abs(table[column] - middle).to_numpy()

    model = {"nominal": SMALL["model"]["nominal"] | {"a": 0.4}, "credit": credit_table()}
    assert gain_over_plain_sampling(straddles, model=model) > 4


@pytest.mark.slow
def test_a_real_world_set_has_the_tails_of_its_pool():
    run = SMALL | {"measure": "real-world", "scenarios": 1000, "pool": 16}
    chosen, pool = (esg.simulate(run, **keys) for keys in ({}, {"scenarios": 16_000, "pool": 1}))
    levels = pool.groupby("time").equity.quantile([0.005, 0.025, 0.975, 0.995])
    gaps = [
        ((chosen.equity[chosen.time == time] < value).mean() - q) / np.sqrt(q * (1 - q) / 1000)
        for (time, q), value in levels.drop(0).items()
    ]
    assert np.sqrt(np.mean(np.square(gaps))) < 0.5  # in the errors of plain sampling


def test_a_stress_and_its_stored_set_keep_the_paths(tmp_path):
    base = Simulation.parse(SMALL["model"], scenarios=40, years=4, pool=16)
    model = base.model.changed({"assets.equity.volatility": 0.5})
    stored = writer.write_set(moved(base, model, Workers()), tmp_path / "set", Workers())
    own = Simulation(base.run, model).choose(Workers()).draws
    assert stored.selection.draws.tolist() == base.selection.draws.tolist() != own.tolist()
    again = esg.simulate(tmp_path / "set", zero_terms=[2])
    np.testing.assert_array_equal(again.equity, stored.to_pandas().equity)


def test_a_resumed_run_does_not_choose_again(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    run = SMALL | {"scenarios": 20, "pool": 4}
    with monkeypatch.context() as patch:
        patch.setattr(writer, "_write_part", fail)
        with pytest.raises(OSError, match="--resume"):
            esg.generate(run, tmp_path / "set")
    wanted = esg.simulate(run)
    monkeypatch.setattr(chooser, "choose", fail)
    found = esg.generate(run, tmp_path / "set", resume=True).to_pandas()
    pd.testing.assert_frame_equal(found, wanted, check_exact=True)


def test_bad_pools_and_numbers(tmp_path):
    with pytest.raises(esg.InputError, match=r"power of two.*use 128"):
        esg.simulate(SMALL, scenarios=2, pool=100)
    esg.generate(SMALL, tmp_path / "set", scenarios=4, pool=2)
    file = tmp_path / "set" / "_manifest.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"paths": [1, 2, 3]}))
    with pytest.raises(esg.InputError, match="path numbers do not fit"):
        esg.open_set(tmp_path / "set")
