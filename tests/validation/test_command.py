"""esg validate on stored sets: whole, damaged and tampered with, and against quotes."""

import base64
import hashlib
import json
import re
import shutil
from xml.etree.ElementTree import fromstring

import numpy as np
import pandas as pd
import pytest
from support import esg
from validation_sets import FULL, HULL_WHITE, LOGNORMAL, flipped

from esg import api

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")


def generate(folder, model, **keys):
    return api.generate({"model": model, "scenarios": 3000, "years": 5, **keys}, folder, threads=1)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("sound") / "set", FULL, empirical_martingale=True)


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound.folder, tmp_path / "set")


def part(folder, number=1):
    return sorted(folder.glob("*.parquet"))[number]


def edit_manifest(folder, change):
    path = folder / "_manifest.json"
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def rewrite(folder, change, numbers=(1,)):
    """Alter parts as a careful forger would, with their hashes brought up to date."""

    def update(data):
        for number in numbers:
            path = part(folder, number)
            change(pd.read_parquet(path)).to_parquet(path, index=False)
            content = path.read_bytes()
            data["parts"][number] |= {"bytes": len(content)}
            data["parts"][number] |= {"sha256": hashlib.sha256(content).hexdigest()}

    edit_manifest(folder, update)


def failures(folder, *more):
    result = esg("validate", folder, "--json", "--threads", 1, *more)
    data = json.loads(result.stdout)
    assert result.exit_code == (0 if data["passed"] else 1)
    return {test["name"]: test["detail"] for test in data["tests"] if not test["passed"]}


def test_a_sound_set_passes_with_the_figures_that_pandas_gives(sound, tmp_path):
    result = esg("validate", sound.folder, "--json")
    data = json.loads(result.stdout)
    assert (result.exit_code, data["passed"]) == (0, True)
    assert result.stdout == esg("validate", sound.folder, "--json", "--threads", 1).stdout

    plain = generate(tmp_path / "plain", FULL)
    stored = pd.read_parquet(plain.folder).query("time == 5")
    values = stored.deflator * stored.zcb_10 / sound.model.nominal.curve.discount(15)
    pairs = values.to_numpy().reshape(-1, 2).mean(axis=1)
    error = pairs.std(ddof=1) / np.sqrt(len(pairs))
    test = next(x for x in data["tests"] if x["name"] == "10-year bond, year 5, before correction")
    found = [test[key] for key in ("estimate", "theory", "standard_error", "z")]
    assert found == pytest.approx([pairs.mean(), 1, error, (pairs.mean() - 1) / error], rel=1e-6)


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (lambda path: path.unlink(), "missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:1000]), "truncated"),
        (flip_a_byte, "altered"),
    ],
)
def test_each_damaged_part_is_named(folder, tmp_path, damage, word):
    paths = part(folder, 0), part(folder, 2)
    for path in paths:
        damage(path)
    (detail,) = failures(folder, "--report", tmp_path / "report.html").values()
    for path in paths:
        assert f"{path.name} is {word}" in detail
    assert "the set is damaged" in (tmp_path / "report.html").read_text()


def test_stray_parts_are_named(folder):
    (folder / "old").mkdir()
    for name in ("copy.parquet", "old/a.parquet", "_hidden.parquet"):
        shutil.copy(part(folder), folder / name)
    (detail,) = failures(folder).values()
    assert ["copy" in detail, "a.parquet" in detail, "hidden" in detail] == [True, True, False]


def setting(column, row, value):
    def change(table):
        table.loc[row, column] = value
        return table

    return change


@pytest.mark.parametrize(
    ("change", "test", "words"),
    [
        (lambda table: table[::-1], "order", "scenario"),
        (lambda table: table[:-1], "part", "number of rows"),
        (lambda table: table.drop(columns="swap_7"), "part", "cannot be read"),
        (lambda table: table.astype({"cpi": "float32"}), "columns", "cpi holds float32"),
        (setting("nominal_x", 8, np.nan), "finite", "nominal_x of scenario 1090 at time 2"),
        (setting("deflator", 8, -0.5), "finite", "deflator"),
        (setting("equity_variance", 8, -1e-9), "finite", "equity_variance"),
        (setting("cpi", 6, 1.001), "time 0", "cpi of scenario 1090 at time 0 is 1.001, not 1"),
        (setting("zcb_10", 8, np.inf), "follow", "zcb_10"),
        (setting("swap_7", 8, 0.03), "follow", "swap_7"),
        (setting("real_short_rate", 8, 0.0), "follow", "real_short_rate"),
        (lambda table: table.assign(equity=table.equity_total_return), "follow", "equity of"),
    ],
)
def test_wrong_values_are_found_behind_right_hashes(folder, change, test, words):
    rewrite(folder, change)
    details = [detail for name, detail in failures(folder).items() if test in name]
    assert any(words in detail and part(folder).name in detail for detail in details)


def test_a_drift_in_the_stored_deflator_is_found(folder):
    rewrite(folder, lambda x: x.assign(deflator=x.deflator * np.exp(-0.001 * x.time)), range(3))
    assert "deflator, excess return a year" in failures(folder)


def test_an_edited_correlation_is_found(folder):
    pairs = flipped(FULL, "inflation", "real.y")["correlation"]
    edit_manifest(folder, lambda data: data["model"].update(correlation=pairs))
    assert "real_y, with log deflated cpi" in failures(folder)


def test_a_correction_cannot_smuggle_in_a_change(folder):
    """The values before correction stay sound; the factors and the delivered means show it."""
    rewrite(folder, lambda x: x.assign(cpi=x.cpi * np.where(x.time == 5, 1.01, 1)), range(3))

    def hide(data):
        data["corrections"]["empirical_martingale"]["cpi"][5] *= 1.01

    edit_manifest(folder, hide)
    found = failures(folder)
    assert {"factors of empirical_martingale follow from the values", "price index, year 5"} <= {
        *found
    }
    assert not any("before correction" in name for name in found)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data["corrections"]["empirical_martingale"]["cpi"].pop(),
        lambda data: data["corrections"]["empirical_martingale"].pop("cpi"),
        lambda data: data["corrections"]["empirical_martingale"].update(cpi=[0] * 6),
        lambda data: data["columns"].remove("deflator"),
        lambda data: data["run"].update(years=6),
    ],
)
def test_a_manifest_that_does_not_fit_fails(folder, change):
    edit_manifest(folder, change)
    assert failures(folder)


def test_bad_input_is_one_message(folder, tmp_path):
    for arguments, words in [
        ([tmp_path / "none"], "no such folder"),
        ([tmp_path], "not a scenario set"),
        ([folder, "--report", tmp_path], "this is a folder"),
        ([folder, "--report", folder / "_manifest.json"], "could replace"),
        ([folder, "--market-tolerance", 0.1], "needs quotes"),
        ([folder, "--forward-tolerance", 0.1], "needs quotes"),
        ([folder, "--leak-limit", 5], "a share of a 30-year value"),
        ([folder, "--leak-limit", "nan"], "not from 0 to 1"),
        ([folder, "--swaptions", tmp_path / "none.csv"], "no such file"),
        ([folder, "--swaptions", "x.csv", "--market-tolerance", 10], "0.1 for 10%"),
        ([folder, "--options", "equty=x.csv"], "did you mean 'equity'"),
    ]:
        result = esg("validate", *arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert words in result.stderr


def test_the_report_is_one_file_with_the_verdict_first_and_names_as_text(tmp_path):
    name = "<script>$\\x$"
    model = {"nominal": HULL_WHITE, "assets": {name: LOGNORMAL}}
    generate(tmp_path / "set", model, empirical_martingale=True, zero_terms=[10])
    result = esg("validate", tmp_path / "set", "--report", tmp_path / "report.html")
    assert result.stdout.startswith("Passed all")
    html = (tmp_path / "report.html").read_text()
    assert html.index("Passed all") < html.index("<table") < html.index("<img")
    assert "<script" not in html
    assert "&lt;script&gt;" in html
    assert html.count("src=") == html.count('src="data:image/svg+xml') == 6
    charts = [fromstring(base64.b64decode(x)) for x in re.findall(r'base64,([^"]+)', html)]
    assert f"{name}_total_return" in charts[1].itertext()
