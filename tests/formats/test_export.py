import hashlib
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from examples import full_model, rates_model
from support import ROOT, esg, write_toml

import esg as api
from esg.formats.writing import values as export_values

# Older pandas needs that argument to read doubles exactly; newer does so anyway.
pytestmark = pytest.mark.filterwarnings("ignore:The 'float_precision'")

MODEL = full_model()
MODEL["assets"]["=1+1"] = {"model": "black-scholes", "volatility": 0.1}
RUN = {"model": MODEL, "scenarios": 1200, "years": 2, "outputs_per_year": 2}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return api.generate(RUN, tmp_path_factory.mktemp("export") / "set", empirical_martingale=True)


@pytest.fixture
def export(stored, tmp_path, monkeypatch):
    monkeypatch.setattr(export_values, "VALUES_AT_ONCE", 50_000)  # so that parts are split

    def command(layout, *flags, name="out.csv"):
        result = esg("export", stored.folder, "--layout", layout, "--out", tmp_path / name, *flags)
        assert result.exit_code == 0, result.stderr
        return tmp_path / name

    return command


def read(path, **keys):
    return pd.read_csv(path, float_precision="round_trip", **keys)


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        ([], {}),
        (["--decimal", ","], {"sep": ";", "decimal": ","}),
        (["--separator", "tab"], {"sep": "\t"}),
    ],
)
def test_csv_reads_back_exactly(stored, export, flags, keys):
    table = read(export("csv", *flags), **keys)
    assert list(table) == [f"'{name}" if name[0] == "=" else name for name in stored.columns]
    np.testing.assert_array_equal(table, stored.to_pandas())


def test_xlsx_reads_back(stored, export):
    sheet = openpyxl.load_workbook(export("xlsx", name="out.xlsx"), read_only=True).active
    header, *rows = sheet.rows
    assert [(cell.value, cell.data_type) for cell in header] == [(c, "s") for c in stored.columns]
    values = [[cell.value for cell in row] for row in rows]
    np.testing.assert_allclose(values, stored.to_pandas(), rtol=1e-15)


def test_prophet_reads_back(stored, export):
    table = read(
        export("prophet", "--start", "2025-09", "--economy", "GBP", "--decimal", ","),
        sep=";",
        decimal=",",
    )
    assert list(table) == [
        *["SIMULATION", "ECONOMY", "CLASS", "MEASURE", "OS_TERM"],
        *["202509", "202603", "202609", "202703", "202709"],
    ]
    assert set(table.ECONOMY) == {"GBP"}
    rows = dict(iter(table.groupby(["CLASS", "MEASURE", "OS_TERM"])))
    index = stored.to_numpy("equity_total_return")
    for key, expected in {
        ("VALN", "DEF", 0): stored.to_numpy("deflator"),
        ("ZCB", "PRICE", 10): stored.to_numpy("zcb_10"),
        ("ZCB", "SPOT_RATE_PC", 10): 100 * (stored.to_numpy("zcb_10") ** -0.1 - 1),
        ("EQUITY", "RET_PC", 0): 100 * (index / np.hstack([index[:, :1], index[:, :-1]]) - 1),
        ("INFLN", "INF_IX", 0): stored.to_numpy("cpi"),
        ("'=1+1", "RET_IX", 0): stored.to_numpy("=1+1_total_return"),
    }.items():
        assert rows[key].SIMULATION.tolist() == list(range(1, 1201))
        np.testing.assert_allclose(rows[key].iloc[:, 5:], expected, rtol=1e-12, atol=1e-12)


def test_moodys_reads_back_with_a_term_that_was_not_stored(stored, export):
    table = read(export("moodys", "--terms", "10,7.5"))
    assert table.Trial.tolist() == stored.to_pandas().scenario.tolist()
    assert table.Timestep.tolist() == [0, 1, 2, 3, 4] * 1200
    wanted = api.simulate(RUN, empirical_martingale=True, zero_terms=[10, 7.5])
    for label, column in {
        "ESG.Economies.EUR.Deflator": "deflator",
        "ESG.Economies.EUR.NominalZCBP(Govt, 10, 3)": "zcb_10",
        "ESG.Economies.EUR.NominalZCBP(Govt, 7.5, 3)": "zcb_7.5",
        "ESG.Economies.EUR.RealZCBP(Govt, 7.5, 3)": "real_zcb_7.5",
    }.items():
        np.testing.assert_allclose(table[label], wanted[column], rtol=1e-13)


def test_variables_are_chosen_and_renamed(stored, export):
    table = read(export("moodys", "--variable", "swap_7=Par, 7y", "--variable", "=1+1=Odd"))
    assert list(table) == ["Trial", "Timestep", "Par, 7y", "Odd"]
    np.testing.assert_array_equal(table.Odd, stored.to_pandas()["=1+1"])
    table = read(export("prophet", "--variable", "swap_7=IR/SWAP_PC", "--start", "202512"))
    assert table.iloc[0, :5].tolist() == [1, "EUR", "IR", "SWAP_PC", 7]
    np.testing.assert_allclose(table.iloc[:, 5:], 100 * stored.to_numpy("swap_7"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("csv --variable deflater", "did you mean 'deflator'"),
        ("csv --variable swap_2.5", "whole years"),
        ("csv --variable cpi=time", "labelled 'time'"),
        ("csv --separator , --decimal ,", "both"),
        ("csv --terms 1;2", "commas"),
        ("xlsx --decimal ,", "no meaning"),
        ("prophet --start soon", "not a month"),
        ("prophet --variable cpi=CPI", "CLASS/MEASURE"),
    ],
)
def test_bad_options(stored, tmp_path, flags, message):
    result = esg("export", stored.folder, "--out", tmp_path / "out", "--layout", *flags.split())
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_a_set_past_excels_rows_is_refused(tmp_path):
    run = {"model": rates_model({"model": "deterministic"}), "scenarios": 2**19, "years": 1}
    large = api.generate(run, tmp_path / "set", zero_terms=[], swap_terms=[], steps_per_year=1)
    with pytest.raises(api.InputError, match="Excel's limit"):
        api.export(large, tmp_path / "out.xlsx", layout="xlsx")


@pytest.mark.parametrize(
    ("options", "digest"),
    [
        ({"layout": "csv"}, "a96842e819840324"),
        ({"layout": "prophet", "start": "2025-12"}, "bb826d00da51165c"),
        ({"layout": "moodys"}, "94c177e20211ad00"),
    ],
)
def test_the_first_release_wrote_the_same(tmp_path, options, digest):
    api.export(ROOT / "tests" / "data" / "format-1" / "set", tmp_path / "out", **options)
    # The last digits of a logarithm differ between processors.
    text = re.sub(rb"\d+\.\d{9,}", lambda x: b"%.8g" % float(x[0]), (tmp_path / "out").read_bytes())
    assert hashlib.sha256(text).hexdigest()[:16] == digest


@pytest.mark.parametrize("name", ["curves 2026-01-12.csv", "a, 2026-01-12.csv"])
def test_time_0_is_the_curves_date_and_not_its_files(tmp_path, name):
    (tmp_path / name).write_text("term,2025-11-30,2025-12-31\n1,0.02,0.021\n50,0.03,0.031\n")
    curve = {"file": str(tmp_path / name), "date": "2025-12-31"}
    run = {"model": rates_model({"model": "deterministic"}, curve), "scenarios": 2, "years": 1}
    api.export(api.generate(run, tmp_path / "set"), tmp_path / "out", layout="prophet")
    assert list(read(tmp_path / "out"))[5:] == ["202512", "202612"]


def test_an_export_never_replaces_the_model_of_its_set(tmp_path):
    model = write_toml(tmp_path / "model.toml", MODEL)
    before = model.read_bytes()
    api.generate({"model": str(model), "scenarios": 2, "years": 1}, tmp_path / "set")
    result = esg("export", tmp_path / "set", "--layout", "csv", "--out", model)
    assert result.exit_code == 2 and "that the set was made from" in result.stderr
    assert model.read_bytes() == before
