"""The table reader as books and quotes use it, its limits, and TOML as people save it."""

import datetime as dt
import math
import re
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from esg.errors import EsgWarning, InputError
from esg.io.spec import Origin
from esg.io.tables.sources import grid
from esg.io.tables.table import TableFile, TableKeys, read_table
from esg.io.toml import read_toml
from esg.market.curves.definition import read_curve

pytestmark = pytest.mark.usefixtures("quiet")

POINTS = """Portfolio;Life
Extracted;2025-12-31

Policy;Reserve (EUR);Guarantee %;Start
-;-;-;-
007;1.234.567,25;2,5;04.03.2015

"Müller; A";12.500;0;25.11.2009
"""


def test_model_points(save):
    path, origin = save(POINTS), Origin()
    table = TableFile(file=str(path)).read(origin, expect=["policy", "reserve"])
    assert table.column("policy").texts() == ["007", "Müller; A"]
    assert table.column("amount", "RESERVE").numbers().tolist() == [1234567.25, 12500]
    assert table.column("guarantee").rates().tolist() == [0.025, 0]
    assert table.column("start").dates() == [dt.date(2015, 3, 4), dt.date(2009, 11, 25)]
    assert table.find("fee") is None
    assert str(table.error(1, "too old")) == f"{path}, line 8: too old"
    assert list(origin.hashes) == [str(path)]
    with pytest.raises(InputError, match="did you mean 'Policy'"):
        table.column("polcy")


@pytest.mark.parametrize(
    "amount",
    ["1,234,567.5", "1.234.567,5", "1 234 567,5", "1\u202f234\u202f567,5", "1'234'567.5",
     "€ 1.234.567,50", "1234567.5 EUR", "$1,234,567.50", "1.2345675e6", "１２３４５６７.５"],
)  # fmt: skip
def test_amounts(save, amount):
    table = read_table(save(f"year\treserve\n1\t{amount}\n"))
    assert table.column("reserve").numbers().tolist() == [1234567.5]


@pytest.mark.parametrize("amount", ["1,23,4", "1.2.3", "1 2", "1_000", "--1", "1e999", "12k"])
def test_malformed_amounts(save, amount):
    with pytest.raises(InputError, match=r"line 3.*not a number"):
        read_table(save(f"year;reserve\n1;5\n2;{amount}\n")).column("reserve").numbers()


def test_thousands_or_decimals(save):
    path = save("year;reserve\n1;12.500\n2;900\n")
    with pytest.raises(InputError, match=r'line 2.*decimal = "."'):
        read_table(path).column("reserve").numbers()
    for mark, first in ((".", 12.5), (",", 12500)):
        assert read_table(path, TableKeys(decimal=mark)).column("reserve").numbers()[0] == first


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("reserve\n1000,5\n900\n", [[1000.5, 900]]),
        ("reserve\n1000,5\n900,25\n", [[1000.5, 900.25]]),
        ("1 000\n12 500\n", [[1000, 12500]]),
        ("1,1000\n2,900\n", [[1, 2], [1000, 900]]),
        ("year,reserve\n5,100\n7,900\n", [[5, 7], [100, 900]]),
    ],
)
def test_one_column_or_two(save, text, columns):
    assert [one.numbers().tolist() for one in read_table(save(text)).columns] == columns


def test_one_column_or_two_can_be_ambiguous(save):
    with pytest.raises(InputError, match='decimal = ","'):
        read_table(save("1000,5\n900,25\n"))


@pytest.mark.parametrize("first", ["n/a", "#REF!", "1O00"])
def test_a_bad_first_value_is_not_taken_for_the_header(save, first):
    with pytest.raises(InputError, match="line 2"):
        read_table(save(f"reserve\n{first}\n900\n")).columns[0].numbers()


def test_a_total_is_not_a_policy(save):
    with pytest.warns(EsgWarning, match="line 4.*left out"):
        assert len(read_table(save("policy,reserve\na,1\nb,2\nTotal,3\n"))) == 2


def test_code_page(save):
    path = save("policy,reserve\nŁódź,1\n".encode("cp1250"))
    with pytest.warns(EsgWarning, match="encoding"):
        read_table(path).column("policy").texts()
    assert read_table(path, TableKeys(encoding="cp1250")).column("policy").texts() == ["Łódź"]


@pytest.mark.parametrize(
    "text",
    [
        "expiry/tenor,1Y,5Y\n6M,0.004,\n10Y,0.007,0.0069\n",
        "Normal vols\n;12m;60m\n0,5;40bp;n/a\n10;70bp;69bp\n",
        "Vol (bp),1,5,Remarks\n6M,40,-,thin\n10Y,70,69,\n",
        "expiry,1Y,5Y\n,%,%\n6M,0.4,\n10Y,0.7,0.69\n",
        "1Y,5Y,expiry\n0.004,,6M\n0.007,0.0069,10Y\n",
    ],
)
def test_matrix(save, text):
    down, across, body = read_table(save(text)).matrix()
    assert (down.terms().tolist(), across.terms().tolist()) == ([0.5, 10], [1, 5])
    np.testing.assert_array_equal(body.rates(blank=math.nan), [0.004, math.nan, 0.007, 0.0069])


def test_too_many_bytes(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_table(tmp_path / "large.csv")


def test_too_many_rows(save):
    with pytest.raises(InputError, match="limit of 1,000,000"):
        read_table(save("1,2\n" * (grid.MAX_ROWS + 1)))


def test_a_stray_cell_at_the_end_of_a_sheet(workbook, tmp_path):
    with (
        zipfile.ZipFile(workbook({"a": [[1, 0.02], [2, 0.03]]})) as source,
        zipfile.ZipFile(tmp_path / "far.xlsx", "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="B2"', b'r="XFD900000"'))
    with pytest.raises(InputError, match="limit of 20,000,000"):
        read_table(tmp_path / "far.xlsx")


def test_a_small_zip_that_unpacks_to_a_large_one(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("curve.csv", "w") as part,
    ):
        for _ in range(grid.MAX_UNPACKED_BYTES // 2**20 + 1):
            part.write(bytes(2**20))
    with pytest.raises(InputError, match="limit of 512 MB"):
        read_table(tmp_path / "a.zip")


PIECES = ["1", "2", "0", "0.02", "0,5", "1.234", "10Y", "5%", "2026-01-02", "01/02/2026", "term",
          "rate", "date", "df", "par", "", "", "n/a", "-", "%", '"', "# a", "Total", "LLP", "UFR",
          "alpha", "years:", "UK spot", "1e300", "é"]  # fmt: skip


@settings(
    derandomize=True, max_examples=400, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=5),
    st.sampled_from(",;\t "),
    st.sampled_from([{}, {"unit": "bp"}, {"date": "2026-01-02"}, {"column": 2}, {"kind": "par"}]),
)
def test_any_file_gives_a_curve_or_a_message(save, rows, separator, keys):
    path = save("\n".join(separator.join(row) for row in rows))
    warnings.simplefilter("ignore", EsgWarning)  # until the fixture `quiet` ends
    try:
        curve = read_curve(path, **keys)
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert np.isfinite(curve.forward(curve.terms)).all()


TOML = '# Modèle\n[nominal]\nname = "a − b"\nrho = -0.5\n'


@pytest.mark.parametrize(
    "data",
    [
        TOML.encode("utf-8-sig"),
        TOML.replace("\n", "\r\n").encode("utf-16"),
        TOML.replace("−", "\\u2212").encode("cp1252"),
        TOML.replace("rho = -", "rho\u00a0=\u00a0−").encode(),
    ],
)
def test_toml_from_windows_or_a_report(save, data):
    assert read_toml(save(data)) == {"nominal": {"name": "a − b", "rho": -0.5}}


def test_toml_names_in_a_code_page(save):
    with pytest.warns(EsgWarning, match="société"):
        assert read_toml(save('name = "société"'.encode("cp1252"))) == {"name": "société"}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("a = 0,05", "with a point"),
        ("a = 5%", "without a unit"),
        ("a = .05", "0 before"),
        ("model = “heston”", "straight quotes"),
        ("model = heston", "in quotes"),
        ("repair = True", "lower case"),
        (r'file = "data\new.csv"', "single quotes"),
    ],
)
def test_toml_slips(save, line, hint):
    with pytest.raises(InputError, match=f"line 2.*{re.escape(hint)}"):
        read_toml(save(f"[nominal]\n{line}\n"))


def rewritten(path, *changes):
    """The workbook with some of its XML replaced."""
    with zipfile.ZipFile(path) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w") as target:
        for name, xml in parts.items():
            for pattern, new in changes if "worksheets" in name else ():
                xml = re.sub(pattern, new, xml)
            target.writestr(name, xml)
    return path


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (b'<c r="T999999"', "as far as row 999,999 and column T"),
        (b"<c r='t999999'", "as far as row 999,999 and column T"),
        (b"<c/>" * 5000 + b"<c", "limit of 20,000,000"),
    ],
    ids=["plain", "other quotes", "no place"],
)
def test_a_note_far_from_the_table(workbook, cell, message):
    path = workbook({"a": [[1, 0.02], [2, 0.03], ["a note"]]})
    with pytest.raises(InputError, match=message):
        read_table(rewritten(path, (b'<row r="3"', b'<row r="999999"'), (b'<c r="A3"', cell)))


def test_cells_without_their_places_keep_their_formats_and_errors(workbook):
    path = workbook({"a": [["t", "a (%)", "b"], [1, (0.02, "0%"), "#N/A"]]})
    table = read_table(rewritten(path, (rb' r="\w+"', b"")))
    assert table.column("a").rates().tolist() == [0.02]
    with pytest.raises(InputError, match=r"row 2.*#N/A"):
        table.column("b").rates(blank=0.0)


def test_long_runs_of_spaces(save):
    gap = " " * 40_000
    path = save(f"{gap}\nour{gap}curve\nterm,rate\n{gap}\n1{gap},0.02\n2,0.03\n")
    assert read_curve(path).terms == (1, 2)


def test_the_quick_way_reads_what_the_full_parser_does(save, monkeypatch):
    cells = ["1.234", "0.125", "-12.500", "7", "1e3", "1_0", "inf", "nan", "", "2.5", "1,5", "3%"]
    rng = np.random.default_rng(5)

    def outcomes(path, keys):
        for method in ("numbers", "rates"):
            try:
                with warnings.catch_warnings(action="ignore"):
                    yield str(getattr(read_table(path, keys).columns[1], method)(blank=-1.0))
            except InputError as error:
                yield str(error)

    for _ in range(300):
        rows = [("id", rng.choice(["x", "x (%)"])), *enumerate(rng.choice(cells, 2))]
        mark = rng.choice([";", ","])
        path = save("\n".join(f'{a}{mark}"{b}"' for a, b in rows))
        keys = TableKeys(decimal=[None, None, ".", ","][rng.integers(4)])
        quick = list(outcomes(path, keys))
        with monkeypatch.context() as patch:
            patch.setattr(
                "esg.io.tables.cell_run.plain_floats", lambda x, _: np.full(len(x), math.nan)
            )
            assert list(outcomes(path, keys)) == quick, path.read_text()


def test_a_past_term_may_stand_beside_terms_in_hundredths(save):
    column = read_table(save("term,rate\n025Y,0.01\n-50,0.02\n")).columns[0]
    assert column.terms("hundredths", allow_past=True).tolist() == [0.25, -0.5]
