"""Description files: other generators' examples, their drafts, and reading back what is written."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import PUT, full_model
from formats.reading import completed_draft, described, read
from support import ROOT, SHARED, needs_shared, write_toml

import esg
from esg.formats import outside
from esg.formats.described import writer
from esg.market.curves.curve import Curve

EXAMPLES = SHARED / "data" / "layouts"
FUND = [[1, 1.08, 1.15], [1, 0.93, 1.02], [1, 1.21, 1.17]]


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-15)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(outside, "VALUES_AT_ONCE", 300)
    monkeypatch.setattr(writer, "VALUES_AT_ONCE", 300)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    run = {"model": full_model(equity={"spot": 250}), "scenarios": 10, "years": 2}
    return esg.generate(run, tmp_path_factory.mktemp("described") / "set", outputs_per_year=12)


def text_file(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def test_the_academys_files():
    text_file("a/US.csv", "1,1.08,1.15\n1,0.93,1.02\n1,1.21,1.17\n")
    text_file("a/UST_10y.csv", "0.04,0.05,0.06\n" * 3)
    text_file("a/notes.txt", "mine")
    file, values = read("a", "academy")
    close(file.times, [0, 1 / 12, 2 / 12])
    close(values["US_total_return"][0], [1, 1.08, 1.08 * 1.15])
    close(values["zcb_10"][2], np.array([1.02, 1.025, 1.03]) ** -20)
    assert (file.measure, "notes.txt" in file.notes[0]) == ("real-world", True)
    _, values = read("a/US.csv", "academy", variables={"equity_total_return": "US"})
    close(values["equity_total_return"], np.cumprod(FUND, axis=1))
    with pytest.raises(esg.InputError, match="--layout academy"):
        read("a")


def test_the_draft_of_a_matrix():
    path = text_file("US.csv", "1,1.08,1.15\n1,0.93,1.02\n1,1.21,1.17\n")
    layout = completed_draft(
        path,
        ('outputs_per_year = "?"', "outputs_per_year = 12"),
        ('"? US" = { form = "?"', 'equity_total_return = { form = "factor"'),
    )
    close(read(path, layout)[1]["equity_total_return"], np.cumprod(FUND, axis=1))


def test_the_draft_of_terms_along_the_top():
    rows = "1,0,0.02,0.025,0.04\n1,1,0.03,0.03,0.042\n2,0,0.02,0.025,0.04\n2,1,0.01,0.02,0.037\n"
    path = text_file("UST.csv", '"// Scenario","Year",.25,1,10\n' + rows)
    answers = ('"? curve"', "spot"), ('unit = "?"', 'unit = "decimal"')
    layout = completed_draft(path, *answers, ('compounding = "?"', 'compounding = "semi-annual"'))
    file, values = read(path, layout)
    assert (file.times.tolist(), file.unrecognised) == ([0, 1], [])
    close(values["zcb_0.25"], np.array([[1.01, 1.015], [1.01, 1.005]]) ** -0.5)
    close(values["zcb_10"][1, 1], 1.0185**-20)


def test_the_draft_of_stacked_terms_and_stresses():
    rows = [
        f"{stress},{scenario},{time},{term},{shift + term / 10 + time * scenario},{0.9**time}\n"
        for stress, shift in (("up", 4), ("base", 3))
        for term in (1, 2)
        for time in (0, 1)
        for scenario in (2, 1)
    ]
    path = text_file("a.csv", "stress,scenario,time,maturity,rate,deflator\n" + "".join(rows))
    layout = completed_draft(
        path,
        ('stress = "?"', 'stress = "base"'),
        ('"? rate"', "spot"),
        ('unit = "?", compounding = "?"', 'unit = "percent", compounding = "continuous"'),
    )
    _, values = read(path, layout)
    close(values["zcb_2"], np.exp(-2 * np.array([[0.032, 0.042], [0.032, 0.052]])))
    close(values["deflator"], [[1, 0.9]] * 2)
    described(Path(layout).read_text().replace("where =", "# where ="))
    with pytest.raises(esg.InputError, match=r"line \d+: this row has the keys of line"):
        read(path, layout)


def test_the_draft_of_an_ore_file():
    header = "#Date,Scenario,Numeraire,DiscountCurve/EUR/0,DiscountCurve/EUR/1\n"
    rows = "2026-01-05,1,1.25,0.98,0.8\n2026-07-06,1,1.6,0.97,0.7\n"
    path = text_file("ore.csv", header + rows + rows.replace(",1,1.", ",2,2."))
    layout = completed_draft(
        path,
        ('start = "?"', "start = 2025-12-31"),
        ('"? DiscountCurve/EUR/"', "zcb"),
        ('terms = "?"', "terms = [1, 10]"),
    )
    with pytest.raises(esg.InputError, match="zcb_1 has no value at time 0"):
        read(path, layout)
    file, values = read(path, layout, curve=Curve.flat(0.02))
    close(file.times, [0, 5 / 365, 187 / 365])
    assert file.start == dt.date(2025, 12, 31)
    close(values["deflator"], [[1, 0.8, 0.625], [1, 1 / 2.25, 1 / 2.6]])
    close(values["zcb_10"][1], [1.02**-10, 0.8, 0.7])
    described(Path(layout).read_text().replace("start =", "# start ="))
    with pytest.raises(esg.InputError, match=r"line 2: '1\.25' .* is this time 0"):
        read(path, layout)


@pytest.mark.parametrize("start", ["1,0,1\n2,0,1\n", "0,0,1\n", "1,0,1\n"])
def test_rows_that_are_sorted_by_time_need_no_description(start):
    path = text_file("a.csv", f"Simulation,Time,cpi\n{start}1,1,1.02\n2,1,1.03\n")
    close(read(path)[1]["cpi"], [[1, 1.02], [1, 1.03]])


@needs_shared
def test_the_r_packages_example():
    path = EXAMPLES / "r_esg_stock.csv"
    answers = ('"? r_esg_stock"', "stock_total_return"), ('form = "?"', 'form = "level"')
    layout = completed_draft(path, *answers, ('year = "?"', "year = 1"))
    file, values = read(path, layout)
    expected = np.loadtxt(path, delimiter=",")
    np.testing.assert_array_equal(values["stock_total_return"], expected)
    close(file.times, np.arange(expected.shape[1]))


@needs_shared
def test_the_example_of_dated_paths():
    path = EXAMPLES / "dated_paths.csv"
    names = {"SPX": "spx_total_return", "SJIM": "sjim", "BIG_MAC": "cpi"}
    layout = completed_draft(path, *((f'"? {theirs}"', ours) for theirs, ours in names.items()))
    keys = {"columns": {"scenario": "path", "time": "t"}}
    variables = {ours: theirs for theirs, ours in names.items()}
    for file, values in (read(path, layout), read(path, variables=variables, **keys)):
        close(file.times, np.arange(361) / 12)
        for theirs, ours in names.items():
            close(values[ours], pd.read_csv(path)[theirs].to_numpy().reshape(6, -1))


MATRIX = {"shape": "matrix", "outputs_per_year": 12}
EQUITY = {"form": "factor", "initial": 250}
IN_FILES = {
    "deflator": {"file": "defl.csv", "form": "return", "reciprocal": True},
    "equity_total_return": {"file": "funds/US.csv", **EQUITY},
    "spot": {"file": "UST_{term}y.csv", "unit": "percent", "compounding": "semi-annual"},
}
IN_COLUMNS = {
    "deflator": {"column": "DF"},
    "equity_total_return": {"column": "=EQ", "form": "return", "initial": 250},
    "spot": {"column": "R{term}", "unit": "bp", "compounding": "continuous", "term_unit": "months"},
}
IN_ROWS = {
    "deflator": {"where": {"what": "DEF"}},
    "equity_total_return": {"where": {"what": "EQ; TR"}, **EQUITY},
    "zcb": {"where": {"what": "ZCB"}, "term": "term", "terms": [0.5, 10]},
}
LAYOUTS = {
    "files": MATRIX | {"variables": IN_FILES},
    "headed files": MATRIX
    | {"header": True, "scenario": 1, "first_step": 1, "skip": 2, "variables": IN_FILES},
    "sheets": MATRIX
    | {
        "variables": {
            "deflator": {"sheet": "D"},
            "equity_total_return": {"sheet": "E", **EQUITY, "form": "return"},
            "zcb": {"sheet": "P{index}", "terms": [1, 10]},
        }
    },
    "long": {"shape": "long", "decimal": ",", "first_scenario": 0, "variables": IN_COLUMNS},
    "long sheet": {"shape": "long", "sheet": "S", "date_format": "%Y%m", "variables": IN_COLUMNS},
    "by time": {"shape": "long", "order": "time", "time_zero": "once", "variables": IN_COLUMNS}
    | {"decimal": ",", "date_format": "%d.%m.%Y", "start": dt.date(2024, 1, 30)},
    "stacked": {"shape": "long", "where": {"stress": "base"}, "outputs_per_year": 12}
    | {"variables": IN_COLUMNS | {"spot": {"column": "rate", "term": "maturity"}}},
    "one column of values": {
        "shape": "long",
        "variables": {name: entry | {"column": "value"} for name, entry in IN_ROWS.items()},
    },
    "rows": {"shape": "matrix", "header": True, "scenario": "run", "variables": IN_ROWS},
    "rows without a header": MATRIX
    | {
        "variables": {
            "deflator": {"where": {"1": "D"}, "form": "return"},
            "equity_total_return": {"where": {"1": "E"}},
            "zcb_10": {"where": {"1": "P"}},
        }
    },
    "no header": {"shape": "long", "header": False, "scenario": 2, "time": 1}
    | {
        "variables": {
            "deflator": {"column": 6},
            "equity_total_return": {"column": 3},
            "zcb_10": {"column": 4},
        }
    },
}


@pytest.mark.filterwarnings("ignore:the curve has no date")
@pytest.mark.parametrize("name", LAYOUTS)
def test_what_is_written_is_read_back(stored, name):
    layout = write_toml(Path("layout.toml"), LAYOUTS[name])
    esg.export(stored, "out", layout=layout, threads=1)
    file, values = read("out", layout)
    close(file.times, stored.times)
    assert file.unrecognised == (["column 5"] if name == "no header" else [])
    for column in ("deflator", "equity_total_return", "zcb_10"):
        close(values[column], stored.to_numpy(column))


def test_the_files_hold_what_the_description_says(stored):
    esg.export(stored, "out", layout=write_toml(Path("a.toml"), LAYOUTS["files"]), terms=[10])
    equity, deflator = stored.to_numpy("equity_total_return"), stored.to_numpy("deflator")
    factors = np.loadtxt("out/funds/US.csv", delimiter=",")
    close(factors, np.hstack([np.ones((10, 1)), equity[:, 1:] / equity[:, :-1]]))
    close(np.loadtxt("out/defl.csv", delimiter=","), deflator[:, :-1] / deflator[:, 1:] - 1)
    close(
        (1 + np.loadtxt("out/UST_10y.csv", delimiter=",") / 200) ** -20, stored.to_numpy("zcb_10")
    )

    esg.export(stored, "b.csv", layout=write_toml(Path("b.toml"), LAYOUTS["by time"]), terms=[10])
    table = pd.read_csv("b.csv", sep=";", decimal=",")
    assert table.time[[0, 1, 10, 11]].tolist() == [
        *["30.01.2024", "29.02.2024", "29.02.2024", "30.03.2024"]
    ]
    close(table.R120[1:11], -1000 * np.log(stored.to_numpy("zcb_10")[:, 1]))


def test_an_export_says_what_it_cannot_keep(stored):
    lossy = MATRIX | {"variables": {"equity_total_return": {"form": "factor"}}}
    with pytest.warns(esg.EsgWarning, match="equity_total_return has initial = 250"):
        esg.export(stored, "out", layout=write_toml(Path("a.toml"), lossy))
    for keys, message in [
        ({"outputs_per_year": 52}, "the set lacks some"),
        ({"variables": {"USD_cash": {}}}, "unknown currency 'USD'"),
        ({"variables": {"cash": {"file": "../a.csv"}}}, "within the folder"),
    ]:
        with pytest.raises(esg.InputError, match=message):
            esg.export(stored, "other", layout=write_toml(Path("a.toml"), lossy | keys))
    assert not Path("other").exists()


def test_an_export_for_the_academys_readers(stored):
    with pytest.warns(esg.EsgWarning, match="initial = 250"):
        esg.export(stored, "out", layout="academy", variables=["equity_total_return=US"])
    _, values = read("out", "academy")
    close(250 * values["US_total_return"], stored.to_numpy("equity_total_return"))
    close(values["zcb_10"], stored.to_numpy("zcb_10"))


@pytest.mark.parametrize(
    ("entry", "text", "message"),
    [
        ({"form": "factor"}, "1.1,1.2\n0.9,1\n", r"line 1: '1\.1' .* factor of .* at time 0"),
        ({"form": "return"}, "1.1,1.2\n0.9,1\n", "too much for a return"),
        ({"form": "return"}, "0,0.2\n0,-0.1\n", "as if that were time 0"),
        ({"form": "factor"}, "1,1.2\n1,\n", "line 2: an empty cell"),
        ({}, "1,1.2\n1,x\n", "line 2: 'x'"),
        ({}, "1,1.2\n1,1.1,1\n", "line 2: 3 cells"),
        ({}, "0,1,2\n1,1.1,1\n", "header = true"),
        ({}, "1,1,1.2\n2,1,1.1\n3,1,1\n", "scenario = 1"),
        ({"initial": 2}, "1,1.2\n", "at time 0"),
        ({"compounding": "monthly"}, "1,1.2\n", "compounding is for a zero rate"),
        ({"from": "level"}, "1,1.2\n", "did you mean 'form'"),
        ({"sheet": "a"}, "1,1.2\n", "no workbook"),
    ],
)
def test_a_matrix_that_is_not_as_described(entry, text, message):
    layout = write_toml(Path("a.toml"), MATRIX | {"variables": {"equity_total_return": entry}})
    with pytest.raises(esg.InputError, match=message):
        read(text_file("a.csv", text), layout)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.03,0.04\n", "1 scenarios, and they are not the 2"),
        ("0.03,0.04,0.05\n" * 2, "2 dates after time 0"),
        ("3,4\n" * 2, 'unit = "percent"'),
    ],
)
def test_files_that_do_not_agree(text, message):
    text_file("a/d.csv", "1,0.9\n1,0.8\n")
    text_file("a/r.csv", text)
    entries = {"deflator": {"file": "d.csv"}, "spot_1": {"file": "r.csv"}}
    with pytest.raises(esg.InputError, match=message):
        read("a", write_toml(Path("a.toml"), MATRIX | {"variables": entries}))


def test_a_long_table_names_what_it_lacks_and_what_is_left():
    layout = described('shape = "long"\n[variables]\ncpi = { column = "x", where = { k = "P" } }')
    rows = "scenario,time,k,x,y\n1,0,P,1,0\n1,1,P,2,0\n1,0,DF,1,0\n2,0,P,1,0\n"
    with pytest.raises(esg.InputError, match="scenario 2 has no row for time 1"):
        read(text_file("a.csv", rows), layout)
    path = text_file("a.csv", rows + "2,1,P,3,0\n")
    assert read(path, layout)[0].unrecognised == ["y", "DF"]
    assert read(path, layout, ignore=["y", "DF"])[0].unrecognised == []


def test_steps_that_do_not_start_at_zero():
    rows = "scenario,Timestep,deflator\n1,1,{}\n1,2,0.8\n2,1,{}\n2,2,0.7\n"
    path, yearly = text_file("a.csv", rows.format(1, 1)), ('year = "?"', "year = 1")
    with pytest.raises(esg.InputError, match="as if that were time 0"):
        read(path, completed_draft(path, yearly, ('step = "?"', "step = 0")))
    layout = completed_draft(path, yearly, ('step = "?"', "step = 1"))
    close(read(path, layout)[1]["deflator"], [[1, 0.8], [1, 0.7]])
    text_file(path, rows.format(0.9, 0.95))
    layout = completed_draft(path, yearly, ('step = "?"', "step = 0"))
    close(read(path, layout)[1]["deflator"], [[1, 0.9, 0.8], [1, 0.95, 0.7]])


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
@pytest.mark.parametrize("layout", ["xlsx", "prophet", "fac", "simbel", "dnb", 0, 1])
def test_export_import_and_value_gives_the_plain_value(tmp_path, layout):
    swaption = {"name": "swaption", "type": "swaption", "kind": "payer", "strike": 0.03}
    products = [swaption | {"expiry": 2, "tenor": 3}]
    if isinstance(layout, int):  # one of the manual's descriptions
        page = (ROOT / "docs" / "reference" / "layouts.md").read_text(encoding="utf-8")
        layout = described(re.findall(r"```toml\n(.*?)```", page, re.S)[layout])
        products.append(PUT | {"maturity": 2})
    run = {"model": full_model(equity={"spot": 100}), "scenarios": 32, "years": 3}
    original = esg.generate(run, "set", zero_terms=[1, 2, 3], outputs_per_year=12, threads=1)
    esg.export(original, "out", layout=layout, threads=1)
    said = {"discount_factors": "cumulative"} if layout == "dnb" else {}
    imported = esg.import_set("out", "imported", layout=layout, threads=1, **said)
    book = {"products": products, "control_variates": False}
    ours, theirs = (esg.value(book, scenarios=x, threads=1).products for x in (original, imported))
    assert [x.value for x in theirs] == pytest.approx([x.value for x in ours], rel=1e-9, abs=0)


def test_a_batch_exports_again_when_the_description_changes():
    write_toml(Path("model.toml"), full_model())
    write_toml(Path("run.toml"), {"model": "model.toml", "scenarios": 2, "years": 1})
    Path("job").mkdir()
    job = {"run": "../run.toml", "out": "out", "steps": ["generate", "export"]}
    write_toml(Path("job/job.toml"), job | {"export": {"layout": "a.toml"}})
    for unit, start in (("decimal", 1), ("percent", 100)):
        layout = {"shape": "matrix", "outputs_per_year": 1}
        entries = {"deflator": {"file": "d.csv", "unit": unit}}
        write_toml(Path("job/a.toml"), layout | {"variables": entries})
        esg.run_batch("job/job.toml", threads=1)
        assert np.loadtxt("job/out/base/scenarios/d.csv", delimiter=",")[0, 0] == start
