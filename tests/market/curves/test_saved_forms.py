"""One curve, saved in every ordinary way, gives the very same numbers."""

import datetime as dt
import zipfile

import pytest

from esg.errors import EsgWarning, InputError
from esg.market.curves.definition import read_curve

pytestmark = pytest.mark.usefixtures("quiet")

CLEAN = "term,rate\n0.5,-0.00125\n2,0.02076\n10,0.031\n"
ROWS = CLEAN.partition("\n")[2]
TERMS, FACTORS = (0.5, 2, 10), (0.99875**-0.5, 1.02076**-2, 1.031**-10)
TITLED = "Courbe à terme €\n" + CLEAN

TEXTS = {
    "clean": CLEAN,
    "UTF-8 with a mark": TITLED.encode("utf-8-sig"),
    "UTF-16": TITLED.encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + TITLED).encode("utf-16-be"),
    "UTF-16 without a mark": TITLED.encode("utf-16-le"),
    "UTF-32": TITLED.encode("utf-32"),
    "Windows-1252": TITLED.encode("cp1252"),
    "Windows-1250": ("Splatnosť\n" + CLEAN).encode("cp1250"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "NumPy's savetxt": "# term rate\n5.0e-01 -1.25e-03\n2.0e+00 2.076e-02\n1.0e+01 3.1e-02\n",
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'term,rate\n"0,5","-0,00125"\n2,"0,02076"\n10,"0,031"\n',
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "no header": ROWS,
    "no header, semicolons": ROWS.replace(",", ";").replace(".", ","),
    "title rows": "Curve, euro\nAs of:,2025-12-31\nUFR,3.3%\n\n" + CLEAN,
    "title and no header": "Euro curve\nDate:,31.12.2025\n" + ROWS,
    "a date as title": "2025-12-31\n" + ROWS,
    "remarks": "# by the risk team, 2025\n" + CLEAN + "# end\n",
    "a source line": CLEAN + "\nSource: own calculations\n",
    "empty rows": "\n,\n" + CLEAN.replace("\n", "\n,\n\n"),
    "empty columns": "".join(f",{line.replace(',', ',,')},,\n" for line in CLEAN.split()),
    "padded to Excel's last row": CLEAN + ",\n" * 1_048_572,
    "case and spaces": " TERM , Zero Rate \n 0.5 , -0.00125\n2\u00a0,0.02076 \n10,\t0.031\n",
    "another language": "Laufzeit;Zins\n0,5;-0,00125\n2;0,02076\n10;0,031\n",
    "columns swapped": "rate,term\n-0.00125,0.5\n0.02076,2\n0.031,10\n",
    "swapped, no header": "-0.00125,6M\n0.02076,2Y\n0.031,10Y\n",
    "more columns": "ccy,term,rate,note\nEUR,0.5,-0.00125,\nEUR,2,0.02076,ok\nEUR,10,0.031,\n",
    "pandas' index": ",term,rate\n0,0.5,-0.00125\n1,2,0.02076\n2,10,0.031\n",
    "a date on each row": "date,term,rate\n" + "".join(f"2025-12-31,{r}\n" for r in ROWS.split()),
    "a date as header": "term,2025-12-31\n" + ROWS,
    "any row order": "term,rate\n10,0.031\n0.5,-0.00125\n2,0.02076\n",
    "a row twice": CLEAN + "2,0.02076\n",
    "term 0": CLEAN + "0,0.01\n",
    "terms with letters": "6m,-0.00125\n1Y12M,0.02076\n120M,0.031\n",
    "terms in words": "6 months,-0.00125\n2 Years,0.02076\n10 Jahre,0.031\n",
    "months in the header": "Term (months),rate\n6,-0.00125\n24,0.02076\n120,0.031\n",
    "days in the header": "days,rate\n182.5,-0.00125\n730,0.02076\n3650,0.031\n",
    "percent in cells": "term,rate\n0.5,-0.125%\n2,2.076 %\n10,3.1%\n",
    "percent, decimal commas": "0,5;-0,125%\n2;2,076%\n10;3,100%\n",
    "percent in the header": "term,rate (%)\n0.5,-0.125\n2,2.076\n10,3.1\n",
    "percent in both": "term,rate (%)\n0.5,-0.125%\n2,2.076%\n10,3.1%\n",
    "pct in the header": "term,zero_rate_pct\n0.5,-0.125\n2,2.076\n10,3.1\n",
    "percent in the title": "Rates in percent\nterm,rate\n0.5,-0.125\n2,2.076\n10,3.1\n",
    "a row of units": "term,rate\nmonths,%\n6,-0.125\n24,2.076\n120,3.1\n",
    "bp in cells": "0.5,-12.5bp\n2,207.6 bps\n10,310BP\n",
    "bp in the header": "term,rate [bp]\n0.5,-12.5\n2,207.6\n10,310\n",
    "a shock's size in the header": CLEAN.replace("rate", "rate +100bp"),
    "typographic minus": CLEAN.replace("-", "−"),
    "en dash": CLEAN.replace("-", "–"),
    "accountant's minus": CLEAN.replace("-0.00125", "(0.00125)"),
    "plus and no zero": "term,rate\n.5,-.00125\n2,+0.02076\n10,3.1E-2\n",
    "across": "term,0.5,2,10\nrate,-0.00125,0.02076,0.031\n",
    "across, no labels": "6M,2Y,10Y\n-0.00125,0.02076,0.031\n",
    "across, one date": "date,6M,2Y,10Y\n2025-12-31,-0.00125,0.02076,0.031\n",
}

CELLS = [["term", "rate"], [0.5, -0.00125], [2, 0.02076], [10, 0.031]]
SHEETS = {
    "clean": {"a": CELLS},
    "title and margins": {"a": [[], [None, "Euro curve"], [], *([None, *row] for row in CELLS)]},
    "numbers as text": {"a": [[str(cell).replace(".", ",") for cell in row] for row in CELLS]},
    "cover sheet": {"about": [["Version", 2]], "empty": [], "curve": CELLS},
    "shown as percent": {"a": [CELLS[0], *([t, (r, "0.00%")] for t, r in CELLS[1:])]},
    "shown as percent, with % in the header": {
        "a": [["term", "rate (%)"], *([t, (r, "0.000%")] for t, r in CELLS[1:])]
    },
    "a percent sign that is only text": {
        "a": [["term", "rate %"], [0.5, (-0.125, '0.0"%"')], [2, (2.076, '0.0"%"')], [10, 3.1]]
    },
}


def assert_is_the_curve(curve):
    assert curve.terms == TERMS
    assert curve.discount_factors == pytest.approx(FACTORS, rel=1e-14)


@pytest.mark.parametrize("form", TEXTS)
def test_text_file(save, form):
    curve = read_curve(save(TEXTS[form]))
    assert_is_the_curve(curve)
    assert curve.discount_factors == read_curve(save(CLEAN)).discount_factors


@pytest.mark.parametrize("form", SHEETS)
def test_workbook(workbook, form):
    assert_is_the_curve(read_curve(workbook(SHEETS[form])))


def test_content_counts_and_not_the_name(save, workbook):
    assert_is_the_curve(read_curve(save(CLEAN, "curve.xlsx")))
    assert_is_the_curve(read_curve(workbook({"a": CELLS}, "curve.csv")))


def test_zipped(tmp_path):
    with zipfile.ZipFile(tmp_path / "curve.zip", "w") as archive:
        archive.writestr("folder/curve.csv", CLEAN)
        archive.writestr("__MACOSX/folder/._curve.csv", "\0")
    assert_is_the_curve(read_curve(tmp_path / "curve.zip"))


@pytest.mark.parametrize(
    "dates",
    [
        ("2026-03-04", "2027-12-31"),
        ("2026/3/4", "2027/12/31"),
        ("04/03/2026", "31/12/2027"),
        ("3/4/26", "12/31/27"),
        ("04.03.2026", "31.12.2027"),
        ("04-Mar-26", "31-DEC-27"),
        ('"March 4, 2026"', '"Dec 31, 2027"'),
        ("4. März 2026", "31 décembre 2027"),
        ("20260304", "20271231"),
        ("2026-03-04 00:00:00", "2027-12-31T00:00:00Z"),
        ("46085", "46752"),
    ],
)
def test_dates(save, dates):
    path = save("Maturity date,rate\n{},0.02\n{},0.03\n".format(*dates))
    assert read_curve(path, date="2025-12-31").terms == (63 / 365, 2.0)


def test_dates_in_a_workbook(workbook):
    path = workbook({"a": [[dt.date(2026, 3, 4), 0.02], [dt.datetime(2027, 12, 31), 0.03]]})
    assert read_curve(path, date=dt.date(2025, 12, 31)).terms == (63 / 365, 2.0)


@pytest.mark.parametrize(
    ("text", "hint", "keys"),
    [
        ("0.5,-0.125\n2,2.076\n10,3.1\n", 'line 2.*unit = "percent"', {"unit": "percent"}),
        ("0.5,-0.125\n2,2.076%\n10,3.1%\n", 'line 1.*unit = "percent"', {"unit": "%"}),
        ("In percent\n" + CLEAN, 'unit = "decimal"', {"unit": "decimal"}),
        ("182.5,-0.00125\n730,0.02076\n3650,0.031\n", 'term_unit = "days"', {"term_unit": "days"}),
        ("t,a,b\n0.5,0,-0.00125\n2,0,0.02076\n10,0,0.031\n", 'column = "a"', {"column": "B"}),
        ("0.5,0,-0.00125\n2,0,0.02076\n10,0,0.031\n", 'column = "2"', {"column": 3}),
        ("t,rate,up\n0.5,0,-0.00125\n2,0,0.02076\n10,0,0.031\n", "column = ", {"column": "up"}),
        ("t,rate,b\n0.5,,-0.00125\n2,,0.02076\n10,,0.031\n", "column = ", {"column": "b"}),
        (",x,y\n0,0.5,-0.00125\n1,2,0.02076\n2,10,0.031\n", "term_column", {"term_column": "x"}),
        (
            "date,0.5,2,10\n2025-12-30,0,0,0\n2025-12-31,-0.00125,0.02076,0.031\n",
            'date = "2025-12-31"',
            {"date": "2025-12-31"},
        ),
        (
            "term,2024-12-31,2025-12-31\n0.5,0,-0.00125\n2,0,0.02076\n10,0,0.031\n",
            'date = "2025-12-31"',
            {"date": "2025-12-31"},
        ),
        (
            "date,term,rate\n2025-11-30,2,0\n" + "".join(f"2025-12-31,{r}\n" for r in ROWS.split()),
            'date = "2025-12-31"',
            {"date": "2025-12-31"},
        ),
        (
            "".join(f"{t},{p!r}\n" for t, p in zip(TERMS, FACTORS, strict=True)),
            'kind = "discount"',
            {"kind": "discount"},
        ),
    ],
)
def test_ambiguity_names_the_key_that_settles_it(save, text, hint, keys):
    with pytest.raises(InputError, match=hint):
        read_curve(save(text))
    assert_is_the_curve(read_curve(save(text), **keys))


def test_day_or_month_first(save):
    path = save("date,rate\n01/02/2026,0.02\n")
    with pytest.raises(InputError, match=r'line 2.*date_order = "dmy"'):
        read_curve(path, date="2026-01-01")
    assert read_curve(path, date="2026-01-01", date_order="dmy").terms == (31 / 365,)
    assert read_curve(path, date="2026-01-01", date_order="mdy").terms == (1 / 365,)
    with pytest.raises(InputError, match="valuation date too; set date"):
        read_curve(path, date_order="dmy")


def test_which_sheet(workbook):
    path = workbook({"USD": [[1, 0.04], [2, 0.04]], "EUR": CELLS})
    with pytest.raises(InputError, match='sheet = "USD"'):
        read_curve(path)
    assert_is_the_curve(read_curve(path, sheet="eur "))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("term,rate\n", "no rows"),
        ("term,rate\n1,\n2,0.02\n", "line 2.*empty"),
        ("term,rate,note\n1,,a\n2,0.02,b\n", "line 2.*empty"),
        ("1,0.01\n2,NaN\n3,0.02\n", "line 2.*NaN"),
        ("1,inf\n2,0.02\n", "line 1.*not a number"),
        ("1,0.01\n2,0.02¹\n", "line 2.*not a number"),
        ("1x,0.01\n2,0.02\n", "line 1.*not a term"),
        ("1x,0.01,0.01\n2,0.02,0.02\n", "several columns|line 1"),
        ("1,0.01\n2,0.02\n3x,0.03\n", "line 3.*not a term"),
        ("1,0.01\n\n1Y,0.02\n", "line 3.*another value in line 1"),
        ("-1,0.01\n2,0.02\n", "line 1.*negative"),
        ("year,rate\n2026,0.01\n2027,0.02\n", "line 2.*years from now"),
        ("term,rate\n1,0,01\n2,0,02\n", "line 2.*more cells than the header"),
        ('term,rate,note\n1,0.01,"a\n2,0.02,b\n', "line 2.*never closes"),
        ("term,forward\n1,0.01\n", 'kind = "forward"'),
        ("term,df\n1,0.99\n2,0\n", "line 3.*above 0"),
        (CLEAN + "\n" + CLEAN, "line 6"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(9, 200)), "not a table"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as plain xlsx"),
    ],
)
def test_damage_is_refused(save, text, message):
    with pytest.raises(InputError, match=f"table.csv.*({message})"):
        read_curve(save(text))


@pytest.mark.parametrize(("cell", "message"), [("#REF!", "#REF!"), ("=B2*2", "never calculated")])
def test_a_failed_formula_is_not_a_blank(workbook, cell, message):
    path = workbook({"a": [["t", "a", "b"], [1, 0.01, 0.01], [2, 0.02, cell]]})
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        read_curve(path, column="b")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("term,swap rate\n1,0.01\n", {}, 'kind = "par"'),
        ("Forward curve\nterm,rate\n1,0.01\n", {}, 'kind = "forward"'),
        ("term,rate (%)\n1,0.02\n2,0.03\n", {}, "look like decimals"),
        ("6,0.01\n12,0.01\n24,0.02\n60,0.02\n", {}, "look like months"),
        ("1,0.021\n2,0.22\n3,0.023\n", {}, "line 2.*neighbours"),
        ("t,a,b\n1,0.01,0.01\n2,0.02,\n", {"column": "b"}, "left out"),
    ],
)
def test_doubt_is_voiced(save, text, keys, message):
    with pytest.warns(EsgWarning, match=message):
        read_curve(save(text), **keys)
