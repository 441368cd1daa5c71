"""esg import: the set that it writes, and what works on that set."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from support import ROOT, esg, estimate, write_toml
from validation_sets import SMALL

from esg import EsgWarning, InputError, api
from esg.formats import outside
from esg.importing import reading

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
PINNED = ROOT / "tests" / "data" / "format-3" / "imported"
COLUMNS = ["deflator", "zcb_1", "zcb_5", "zcb_10", "equity", "equity_total_return"]
PUT = {"type": "european", "underlying": "equity", "kind": "put", "strike": 100, "maturity": 4}
SWAPTION = {"type": "swaption", "kind": "receiver", "expiry": 2, "tenor": 3, "strike": 0.03}


@pytest.fixture(scope="module")
def table():
    run = {"model": SMALL, "scenarios": 300, "years": 12, "steps_per_year": 1}
    return api.simulate(run, threads=1)[["scenario", "time", *COLUMNS]]


def imported(table, folder, **keys):
    table.to_csv(folder / "theirs.csv", index=False)
    return api.import_set(folder / "theirs.csv", folder / "set", threads=1, **keys)


@pytest.fixture(scope="module")
def stored(table, tmp_path_factory):
    return imported(table, tmp_path_factory.mktemp("imported"))


def valued(stored, product, **keys):
    return api.value({"products": [{"name": "mine", **product}]}, scenarios=stored, **keys)


def at(table, time):
    return table[table.time == time]


def test_a_set_has_the_files_numbers_whatever_the_size_of_its_blocks(table, tmp_path, monkeypatch):
    monkeypatch.setattr(outside, "VALUES_AT_ONCE", 5000)
    monkeypatch.setattr(reading, "PART_VALUES", 1)
    central = table.groupby("time", as_index=False).mean().assign(scenario=0)[table.columns]
    single = table[table.scenario == 1].assign(scenario=301)
    with pytest.warns(EsgWarning, match="All are kept"):
        whole = imported(pd.concat([central, table, single]), tmp_path)
    assert whole.run.scenarios == 302
    estimates = [test.estimate for test in api.validate(whole).tests]
    with pytest.warns(EsgWarning, match="300 of its 302 scenarios"):
        stored = imported(
            pd.concat([central, table, single]), tmp_path, central=True, overwrite=True
        )
    assert estimates == pytest.approx([test.estimate for test in api.validate(stored).tests])
    assert len(stored.blocks()) > 3
    pd.testing.assert_frame_equal(api.open_set(stored.folder).to_pandas(), table, rtol=1e-15)
    pd.testing.assert_frame_equal(pd.read_parquet(stored.folder), table, rtol=1e-15)
    assert "model" not in json.loads((stored.folder / "_manifest.json").read_text())
    assert pickle.loads(pickle.dumps(stored)).run == stored.run


@pytest.mark.parametrize("pairs", [True, False])
def test_a_value_is_the_plain_mean_with_the_error_of_its_draws(table, tmp_path, pairs):
    if not pairs:
        table = table[table.scenario % 2 == 1].assign(scenario=lambda x: (x.scenario + 1) // 2)
    valuation = valued(imported(table, tmp_path), PUT, report=tmp_path / "report.html")
    paid = at(table, 4).deflator * np.maximum(100 - at(table, 4).equity, 0)
    result = valuation.total
    assert (result.value, result.standard_error) == pytest.approx(estimate(paid, pairs), rel=1e-9)
    assert "no control variates" in valuation.notes[0]
    assert not [text for text in valuation.warnings if "interpolated" in text]


def test_a_term_between_the_sets_is_interpolated_and_that_is_said(table, stored):
    valuation, end = valued(stored, SWAPTION), at(table, 2)
    logs = np.log([end.zcb_1**0, end.zcb_1, end.zcb_5, end.zcb_10])
    bonds = np.exp(CubicSpline([0, 1, 5, 10], logs, bc_type="natural")([1, 2, 3]))
    swap = 0.03 * bonds.sum(axis=0) - (1 - bonds[-1])
    assert valuation.total.value == pytest.approx((end.deflator * swap.clip(0)).mean(), rel=1e-9)
    assert any("interpolated" in text and "(1, 5, 10)" in text for text in valuation.warnings)


def test_a_fixed_payment_is_exact_on_todays_curve_and_deflated_past_it(table, stored):
    def paid_in(year):
        return valued(stored, {"type": "cash-flows", "amounts": [0] * (year - 1) + [1]})

    bond = {"type": "bond", "notional": 1, "coupon": 0, "maturity": 5}
    exact, late = valued(stored, bond), paid_in(12).total
    assert (exact.total.value, exact.total.standard_error) == pytest.approx((table.zcb_5[0], 0))
    assert not exact.warnings
    assert "interpolated" in paid_in(3).warnings[0]
    assert (late.value, late.standard_error) == pytest.approx(estimate(at(table, 12).deflator))


@pytest.mark.parametrize(
    ("product", "words"),
    [
        (SWAPTION | {"tenor": 11}, "bond of 11 years: its longest is of 10"),
        (PUT | {"maturity": 13}, "ends at year 12, and year 13"),
        (PUT | {"maturity": 1.5}, "no date at time 1.5"),
        (PUT | {"underlying": "property"}, "lacks the underlying 'property'"),
        (PUT | {"currency": "USD"}, "unknown currency 'USD'"),
        ({"type": "indexed-benefit", "benefit": [1]}, "lacks the underlying 'cpi'"),
        ({"type": "cash-flows", "amounts": [1] * 13}, "ends at year 12"),
        ({"type": "holding", "asset": "credit_BBB_5", "amount": 1}, "lacks credit ratings"),
    ],
)
def test_what_the_set_lacks_is_refused_by_name(stored, product, words):
    with pytest.raises(InputError, match=f"product 'mine': .*{words}"):
        valued(stored, product)


def test_a_total_return_stands_for_a_price_only_from_a_spot_that_is_given(stored, tmp_path):
    """The layout fac has an index from 1 and its dividend yields, and the put's strike is 100."""
    api.export(stored, tmp_path / "a.fac", layout="fac", threads=1)
    with pytest.raises(InputError, match=r"lacks the variable equity, .*--spot equity=PRICE"):
        valued(api.import_set(tmp_path / "a.fac", tmp_path / "a"), PUT)
    esg("import", tmp_path / "a.fac", "--out", tmp_path / "b", "--spot", "equity=100")
    expected = valued(stored, PUT).total.value
    assert valued(tmp_path / "b", PUT).total.value == pytest.approx(expected, rel=1e-9)
    for spots, words in (({"equity": "high"}, "above 0"), ({"stocks": 1}, "known: equity")):
        with pytest.raises(InputError, match=words):
            api.import_set(tmp_path / "a.fac", tmp_path / "c", spots=spots)


def test_a_price_index_from_1_is_doubted_until_its_spot_is_given(table, stored, tmp_path):
    rebased = table.assign(equity=table.equity / table.equity[0])
    assert "--spot equity=PRICE" in valued(imported(rebased, tmp_path), PUT).warnings[0]
    scaled = valued(imported(rebased, tmp_path, spots={"equity": 100}, overwrite=True), PUT)
    assert scaled.total.value == pytest.approx(valued(stored, PUT).total.value, rel=1e-9)
    assert not scaled.warnings


def test_an_option_on_a_price_without_its_dividends_is_doubted(table, tmp_path):
    stored = imported(table.drop(columns="equity"), tmp_path, spots={"equity": 100})
    assert "as if that paid no dividends" in valued(stored, PUT).warnings[0]


def test_a_rule_of_exercise_from_the_set_itself_is_doubted(stored):
    bermudan = valued(stored, PUT | {"type": "bermudan", "exercises_per_year": 1})
    assert ["own 300 scenarios" in text for text in bermudan.warnings] == [True]
    assert "interpolated" in valued(stored, SWAPTION | {"exercises": [2, 3]}).warnings[0]


def test_uneven_dates_are_kept(table, tmp_path):
    stored = imported(table[table.time.isin([0, 1, 4, 10])], tmp_path)
    paid = at(table, 4).deflator * np.maximum(100 - at(table, 4).equity, 0)
    assert valued(stored, PUT).total.value == pytest.approx(paid.mean())
    with pytest.raises(InputError, match="not evenly spaced"):
        api.export(stored, tmp_path / "out.csv", layout="moodys")


def test_all_that_needs_a_model_refuses_it(stored, tmp_path):
    book = write_toml(tmp_path / "book.toml", {"products": [{"name": "put", **PUT}]})
    job = {"run": str(stored.folder), "book": book.name, "out": "out"}
    commands = [
        ["value", book, "--run", stored.folder],
        ["value", book, "--scenarios", stored.folder, "--sensitivities"],
        ["generate", stored.folder, "--out", tmp_path / "again"],
        ["batch", write_toml(tmp_path / "batch.toml", job)],
        ["capital", write_toml(tmp_path / "capital.toml", job | {"method": "standard-formula"})],
    ]
    for command in commands:
        result = esg(*command)
        assert (result.exit_code, "imported set" in result.stderr) == (2, True), result.stderr


def test_one_layout_converts_to_another(table, stored, tmp_path):
    api.export(stored, tmp_path / "a.fac", layout="fac", threads=1)
    first = api.import_set(tmp_path / "a.fac", tmp_path / "a")
    names = ["equity_return", "equity_dividend_yield", "spot_5", "cash"]
    api.export(first, tmp_path / "b.csv", layout="csv", variables=names, dates="::3", threads=1)
    written, thinned = pd.read_csv(tmp_path / "b.csv"), table[table.time % 3 == 0]
    returns = thinned.groupby("scenario").equity_total_return.pct_change().fillna(0)
    expected = [returns, 0 * returns + 0.02, thinned.zcb_5**-0.2 - 1, 1 / thinned.deflator]
    np.testing.assert_allclose(written[names].T, expected, rtol=1e-9, atol=1e-12)
    with pytest.raises(InputError, match=r"zcb_20: .*its longest is of 10"):
        api.export(first, tmp_path / "c.csv", layout="prophet", terms=[5, 20])


@pytest.mark.parametrize(
    ("row", "column", "value", "words"),
    [
        (3000, "zcb_5", "x", "line 3002"),
        (3000, "deflator", -1, "deflator of scenario 231 at time 10 is -1"),
        (13, "equity", 90, "equity of scenario 2 at time 0 is 90"),
    ],
)
def test_a_failed_import_leaves_nothing(table, stored, tmp_path, row, column, value, words):
    spoilt = table.astype({column: object})
    spoilt.loc[row, column] = value
    spoilt.to_csv(tmp_path / "theirs.csv", index=False)
    shutil.copytree(stored.folder, tmp_path / "old")
    for out in ("new/set", "old"):
        with pytest.raises(InputError, match=words):
            api.import_set(tmp_path / "theirs.csv", tmp_path / out, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old", "theirs.csv"]
    assert api.open_set(tmp_path / "old").manifest == stored.manifest


def test_a_set_validates_as_its_file_does_and_fails_once_damaged(stored, tmp_path):
    of_file, of_set = api.validate(stored.inventory.source), api.validate(stored.folder)
    assert of_set.passed
    assert of_set.tests[1:] == of_file.tests
    part = next(shutil.copytree(stored.folder, tmp_path / "set").glob("*.parquet"))
    part.write_bytes(part.read_bytes()[::-1])
    assert "altered" in api.validate(tmp_path / "set").failures[0].detail


def test_an_imported_set_of_format_version_3_opens_whole():
    """It was picked from a file with antithetic pairs, two currencies and rated bonds."""
    stored = api.open_set(PINNED)
    assert stored.manifest.paths[-4:] == (147, 148, 155, 156)
    assert stored.to_pandas().to_numpy().sum() == pytest.approx(28471.383889438875, rel=1e-12)
    bond = {"type": "bond", "notional": 100, "coupon": 0, "maturity": 5, "rating": "BBB"}
    products = [PUT | {"underlying": "stocks", "maturity": 2}, bond]
    values = [valued(stored, product).total.value for product in products]
    assert values == pytest.approx([7.746855634978243, 82.73342883954491], rel=1e-10)
    assert api.validate(stored).passed


def test_an_interpolated_spread_is_reported_every_time():
    bond = {"type": "bond", "notional": 100, "coupon": 0, "maturity": 1, "rating": "BBB"}
    for _ in range(2):  # the second finds its repayments in a cache
        (warning,) = valued(PINNED, bond).warnings
        assert warning.startswith("rated bonds are interpolated")
