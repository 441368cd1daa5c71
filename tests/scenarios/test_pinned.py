"""What must not change unnoticed. The figures are this program's own, as released.

The sets in tests/data are never written again: every later version must open them.
"""

import hashlib
import tomllib

import numpy as np
import pandas as pd
import pytest
from releases import corrections_of
from support import ROOT

import esg
from esg.models.model import Model

FILES = ROOT / "tests" / "data" / "format-1"
SECOND = FILES.with_name("format-2")
THIRD = FILES.with_name("format-3")
pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

LAST_ROW = {
    "scenario": 40.0,
    "time": 2.0,
    "deflator": 0.9556602970264552,
    "short_rate": 0.026968004570482755,
    "zcb_10": 0.7471766153933906,
    "swap_7": 0.02909362866966872,
    "real_short_rate": 0.017675657090023163,
    "real_zcb_10": 0.8598307407513065,
    "equity": 95.98827483858679,
    "equity_total_return": 99.90563064814125,
    "equity_variance": 0.07075294601913691,
    "property": 1.408113904385176,
    "property_total_return": 1.408113904385176,
    "cpi": 1.0192397444613988,
    "nominal_x": 0.0010062629309681738,
    "nominal_u": -0.0002754386223298475,
    "real_x": 0.0061062008247504095,
    "real_y": 0.005389357389205829,
}
# The mean at year 2 of a product that every component enters.
MEANS = {
    ("scheme", "qe"): 97.6174927922,
    ("scheme", "qe-m"): 97.6219433886,
    ("scheme", "adapted-nci"): 97.4063728913,
    ("scheme", "nci"): 97.4063818562,
    ("scheme", "tg"): 97.424112621,
    ("scheme", "tg-m"): 97.3894311749,
    ("scheme", "euler"): 98.2821310422,
    ("scheme", "ijk"): 97.6803690488,
    ("scheme", "marsaglia"): 98.2915149375,
    ("scheme", "gamma-expansion"): 99.6963868012,
    ("scheme", "direct-inversion"): 99.5693542955,
    ("scheme", "poisson-gamma"): 98.5990713431,
    ("scheme", "broadie-kaya"): 99.3432392148,
    ("sampler", "sobol"): 99.746738857,
    ("rate_scheme", "euler"): 97.6144154733,
    ("antithetic", False): 84.960605059,
}


def test_a_set_of_format_version_1_opens_whole(tmp_path):
    stored = esg.open_set(FILES / "set")
    table = stored.to_pandas()
    assert len(table) == 120
    assert table.iloc[-1].to_dict() == LAST_ROW
    values = esg.value(FILES / "book.toml", scenarios=stored).to_pandas().value
    assert values.tolist()[:2] == pytest.approx([25.37794844003552, 57.86648095509183], rel=1e-12)
    assert esg.validate(stored).passed
    assert esg.export(stored, tmp_path / "out.csv", layout="moodys", terms=[3])["rows"] == 120


@pytest.mark.parametrize(
    ("run", "version"), [(FILES / "run.toml", 1), (FILES / "set", 1), (SECOND / "set", 2)]
)
def test_its_seed_and_its_own_corrections_still_give_its_numbers(run, version):
    with corrections_of(version):
        again = esg.simulate(run)
    stored = pd.read_parquet(run.with_name("set"))
    pd.testing.assert_frame_equal(again, stored, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(("key", "value"), MEANS)
def test_the_numbers_that_a_seed_gives(key, value):
    plain = {"moment_matching": False, "empirical_martingale": False, key: value}
    end = esg.simulate(FILES / "run.toml", **plain).query("time == 2")
    mean = (end.equity * end.property * end.cpi * end.real_zcb_10).mean()
    assert mean == pytest.approx(MEANS[key, value], rel=1e-8)


def test_a_set_of_format_version_2_opens_whole(tmp_path):
    """It has a foreign economy, credit, corrected bonds and a pool."""
    stored = esg.open_set(SECOND / "set")
    table = stored.to_pandas()
    assert hashlib.sha256(table.to_numpy().tobytes()).hexdigest().startswith("e7b85383fd7fd11f")
    values = esg.value(SECOND / "book.toml", scenarios=stored).to_pandas().value
    assert values.tolist()[:2] == pytest.approx([6.041550832844979, 87.67222879219749], rel=1e-10)
    assert esg.validate(stored).passed
    esg.export(stored, tmp_path / "out.csv", layout="csv", variables=["zcb_3.3", "USD_real_zcb_13"])
    last = pd.read_csv(tmp_path / "out.csv").iloc[-1].tolist()
    assert last == pytest.approx([40, 2, 0.954136631174711, 0.6928654852161311], rel=1e-12)
    again = esg.simulate(SECOND / "set").drop(columns="USD_cash")  # which now follows its bills
    pd.testing.assert_frame_equal(again, table.drop(columns="USD_cash"), rtol=1e-9, atol=1e-13)


def test_a_set_of_format_version_3_opens_whole():
    """It has matched innovations, accounts that follow their bills, and a curve for assets."""
    stored = esg.open_set(THIRD / "set")
    table = stored.to_pandas()
    assert hashlib.sha256(table.to_numpy().tobytes()).hexdigest().startswith("0d2a93916867363c")
    values = esg.value(THIRD / "book.toml", scenarios=stored).to_pandas().value
    assert values.tolist()[:2] == pytest.approx([5.594200887443551, 88.00842165230628], rel=1e-10)
    assert esg.validate(stored).passed
    pd.testing.assert_frame_equal(esg.simulate(THIRD / "set"), table, rtol=1e-9, atol=1e-12)


def test_a_set_of_cheyette_rates_opens_whole():
    """It has such rates at home and abroad, with a scale and corrected bonds."""
    stored = esg.open_set(THIRD / "cheyette" / "set")
    table = stored.to_pandas()
    assert hashlib.sha256(table.to_numpy().tobytes()).hexdigest().startswith("4db71154b1601241")
    assert esg.validate(stored).passed
    pd.testing.assert_frame_equal(esg.simulate(stored.folder), table, rtol=1e-9, atol=1e-12)


def test_the_numbers_that_a_seed_gives_in_the_real_world():
    plain = {"pool": 1, "empirical_martingale": False, "measure": "real-world"}
    run = tomllib.loads((SECOND / "run.toml").read_text()) | plain
    model = Model.read(SECOND / "model.toml").changed({"real_world.credit": "historical-migration"})
    end = esg.simulate(run | {"model": model.tables()}).query("time == 2")
    mean = end.eval("stocks * USD_fx * USD_cpi * zcb_10 * credit_B_total_return_5 * cash").mean()
    assert mean == pytest.approx(86.18969808938148, rel=1e-8)


@pytest.mark.parametrize("version", [SECOND, THIRD], ids=["2", "3"])
def test_a_real_world_set_keeps_the_meaning_that_it_was_made_with(version):
    """Both have historical credit. The third has a deviation and a view on spreads too."""
    folder = version / "real-world" / "set"
    validation = esg.validate(folder)
    assert validation.passed and validation.tests_of("random")
    assert not any("historical" in warning for warning in validation.warnings)
    pd.testing.assert_frame_equal(esg.simulate(folder), pd.read_parquet(folder), rtol=1e-7)


def test_historical_credit_says_what_it_now_means_and_moves_only_credit():
    with pytest.warns(esg.EsgWarning, match="now also keeps mean spreads near today's"):
        again = esg.simulate(SECOND / "real-world" / "run.toml")
    stored = pd.read_parquet(SECOND / "real-world" / "set")
    moved = [name for name in stored if not np.allclose(again[name], stored[name], rtol=1e-12)]
    assert moved == [name for name in stored if name.startswith("credit")]
