"""--pick: a balanced subset of any size, in which every scenario has the same chance."""

import json

import numpy as np
import pandas as pd
import pytest
from support import esg
from validation_sets import SMALL, with_views

from esg import InputError, api
from esg.importing import picking

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
RUN = {"model": with_views(SMALL), "scenarios": 600, "years": 4, "steps_per_year": 1}


@pytest.mark.parametrize(("draws", "count"), [(7, 3), (11, 9), (12, 1), (16, 4)])
def test_every_draw_has_the_same_chance(draws, count):
    features = np.random.default_rng(1).lognormal(size=(draws, 2)).astype(np.float32)
    coins, trials = np.random.default_rng(2), 600
    picks = np.array([picking._balanced(features, count, coins) for _ in range(trials)])
    assert all(len(set(pick)) == count for pick in picks)
    chance = count / draws
    error = np.sqrt(chance * (1 - chance) / trials)
    assert np.abs(np.bincount(picks.ravel()) / trials - chance).max() < 4 * error


@pytest.mark.parametrize(
    ("keys", "columns", "count"),
    [
        ({}, ["deflator", "zcb_1", "zcb_10"], 74),
        ({"measure": "real-world", "antithetic": False}, ["zcb_5"], 75),
    ],
)
def test_a_subset_has_the_means_of_the_whole_file(tmp_path, monkeypatch, keys, columns, count):
    monkeypatch.setattr(picking, "PIECE", 250)  # as for a large file, which is thinned in pieces
    table = api.simulate(RUN | keys, threads=1)[["scenario", "time", *columns, "equity"]]
    table = table.rename(columns={"equity": "equity_total_return"})
    table.to_csv(tmp_path / "s.csv", index=False)
    result = esg("import", tmp_path / "s.csv", "--out", tmp_path / "set", "--pick", count, "--json")
    summary, subset = json.loads(result.stdout), pd.read_parquet(tmp_path / "set")
    assert "a supervisor may prescribe" in summary["notes"][-1]
    assert (summary["scenarios"], summary["antithetic"]) == (count, count % 2 == 0)
    taken = table[table.scenario.isin(summary["picked"])]
    np.testing.assert_allclose(subset.iloc[:, 1:], taken.iloc[:, 1:], rtol=1e-15)

    def puts(rows):
        """By [scenario, date and strike]."""
        levels = rows.equity_total_return.to_numpy().reshape(-1, 5)[:, 1:]
        return np.hstack([np.maximum(strike - levels, 0) for strike in (90, 100, 120)])

    variance_at_random = puts(table).var(axis=0) * (1 / count - 1 / 600)
    misses = (puts(subset).mean(axis=0) - puts(table).mean(axis=0)) ** 2
    assert np.mean(misses / variance_at_random) < 0.2


def test_any_size_up_to_the_whole_can_be_picked(tmp_path):
    api.simulate(RUN | {"scenarios": 20}, threads=1).to_csv(tmp_path / "s.csv", index=False)

    def picked(count, **keys):
        stored = api.import_set(
            tmp_path / "s.csv", tmp_path / "set", pick=count, overwrite=True, **keys
        )
        return stored.manifest.paths

    assert [len(set(picked(count))) for count in (1, 19, 20)] == [1, 19, 20]
    assert picked(5) == picked(5, threads=1) != picked(5, seed=2)
    for count, words in ((21, "has 20 scenarios"), (0, "1 or more")):
        with pytest.raises(InputError, match=words):
            picked(count)
