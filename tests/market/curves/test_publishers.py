"""EIOPA's and the Bank of England's layouts: on small files made here, and on their own."""

import csv
import datetime as dt
import io
import zipfile
from functools import cache

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from support import SHARED, needs_shared

from esg.errors import InputError
from esg.market.curves.definition import read_curve
from esg.market.curves.shocks import solvency2_down, solvency2_factors, solvency2_up
from esg.models.model import Model

DATA = SHARED / "data"
YEARS = np.arange(1.0, 151.0)
ISSUES = [
    f"EIOPA_RFR_{day}_Term_Structures.xlsx" for day in (20160131, 20201031, 20241231, 20251231)
]
ISSUES.append("EIOPA_RFR_20251130.zip")


def eiopa_rows(va):
    labels = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": 0.1, "CRA": 10}
    rows = [["Main menu", "Euro", "Czechia", "Türkiye"], [None, *["X_31_12_2025_SWP_LLP_20"] * 3]]
    rows += [[name, value, value, value] for name, value in (labels | {"VA": va or None}).items()]
    rows += [[t, *(r + t / 1000 + va / 1e4 for r in (0.02, 0.03, 0.4))] for t in (1, 2, 3)]
    return [[], *([None, *row] for row in rows)]


@pytest.fixture
def eiopa(workbook):
    return workbook(
        {
            "Main_Menu": [["31-12-2025"]],
            "RFR_spot_no_VA": eiopa_rows(0),
            "RFR_spot_with_VA": eiopa_rows(14),
            "Spot_NO_VA_shock_UP": eiopa_rows(100),
        }
    )


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({"country": "euro", "date": "2025-12-31"}, 0.022),
        ({"country": "Czech Republic"}, 0.032),
        ({"country": "Turkey"}, 0.402),
        ({"country": "Euro", "volatility_adjustment": True}, 0.0234),
        ({"country": "Euro", "sheet": "RFR_spot_with_VA"}, 0.0234),
    ],
)
def test_eiopa_workbook_and_zip(eiopa, tmp_path, keys, rate):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("EIOPA_RFR_20251231_PD_CoD.xlsx", "other")
        archive.write(eiopa, "December/eiopa_rfr_20251231_term_structures.xlsx")
    for path in (eiopa, tmp_path / "download.zip"):
        curve = read_curve(path, **keys)
        assert (curve.terms, curve.zero_rate(2)) == ((1, 2, 3), pytest.approx(rate))
        assert "2025-12-31" in curve.source


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"country": None}, 'country = "Euro"'),
        ({"country": "Czechya"}, "did you mean 'Czechia'"),
        ({"date": "2025-09-30"}, "rates of 2025-12-31, not of 2025-09-30"),
        ({"unit": "percent"}, 'remove unit = "percent"'),
        ({"compounding": "continuous"}, "remove compounding"),
        ({"sheet": "spot_no_va_shock_up"}, "stored values are wrong"),
        ({"sheet": "RFR_spot_no_VA", "volatility_adjustment": True}, "contradicts"),
    ],
)
def test_eiopa_refusals(eiopa, keys, message):
    with pytest.raises(InputError, match=message):
        read_curve(eiopa, **{"country": "Euro"} | keys)


def test_an_eiopa_sheet_saved_as_csv(save):
    text = io.StringIO()
    csv.writer(text, delimiter=";").writerows(eiopa_rows(14))
    path = save(text.getvalue().replace(".", ","))
    curve = read_curve(path, country="Euro")
    assert curve.zero_rate(2) == pytest.approx(0.0234)
    with pytest.raises(InputError, match="needs the rates without it"):
        solvency2_up(curve)
    with pytest.raises(InputError, match="has a volatility adjustment"):
        read_curve(path, country="Euro", volatility_adjustment=False)


def test_no_volatility_adjustment_in_a_plain_file(save):
    with pytest.raises(InputError, match="only EIOPA's workbook"):
        read_curve(save("Country,Euro\n1,0.02\n"), country="Euro", volatility_adjustment=True)


def test_bank_of_england_layout(workbook, quiet):
    def sheet(title):
        days = [[dt.date(2025, 10, 1), None, 4.0, 4.2], [dt.date(2025, 10, 2), 0.1, 0.2, 0.2]]
        return [[None, title], [], ["Maturity"], ["years:", 0.5, 1, 1.5], ["#VALUE!"], *days]

    path = workbook(
        {"2. fwd curve": sheet("UK nominal forward curve"), "4. spot curve": sheet("UK spot curve")}
    )
    curve = read_curve(path, date="2025-10-01")
    assert curve.terms == (1, 1.5)
    assert curve.discount_factors == pytest.approx(np.exp([-0.04, -0.063]))
    assert read_curve(path, date="2025-10-02").discount(1) == pytest.approx(np.exp(-0.002))
    for keys, message in (
        ({}, 'date = "2025-10-02"'),
        ({"date": "2025-10-04"}, "no curve for 2025-10-04"),
        ({"sheet": "2. fwd curve"}, "use the spot curve"),
        ({"compounding": "annual"}, "continuous"),
    ):
        with pytest.raises(InputError, match=message):
            read_curve(path, **keys)


@cache
def published(issue, sheet):
    """The cells by the positions that EIOPA gives them, without the reader under test."""
    data = (DATA / "eiopa" / issue).read_bytes()
    if issue.endswith(".zip"):
        data = zipfile.ZipFile(io.BytesIO(data)).read(f"{issue[:-4]}_Term_Structures.xlsx")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)


def column(rows, j):
    return np.array([row[j] for row in rows[10:160]], float)


@needs_shared
@pytest.mark.filterwarnings("ignore:.*no volatility adjustment")
@pytest.mark.parametrize("va", [False, True])
@pytest.mark.parametrize("issue", ISSUES)
def test_published_curves_and_smith_wilson(issue, va):
    rows = published(issue, "RFR_spot_with_VA" if va else "RFR_spot_no_VA")
    path = DATA / "eiopa" / issue
    for j in (8, len(rows[1]) - 1):
        curve = read_curve(path, country=rows[1][j], volatility_adjustment=va)
        assert curve.zero_rate(YEARS) == pytest.approx(column(rows, j), abs=1e-14)
    method = {"ufr": rows[6][2] / 100, "last_liquid_point": 20}
    for alpha in (rows[7][2], None):
        keys = {"volatility_adjustment": va, "smith_wilson": method | {"alpha": alpha}}
        rebuilt = read_curve(path, country="Euro", **keys)
        assert rebuilt.zero_rate(YEARS) == pytest.approx(column(rows, 2), abs=1e-4)


@needs_shared
@pytest.mark.parametrize("issue", ISSUES)
def test_shock_factors_are_the_workbooks(issue):
    rows, (up, down) = published(issue, "Shocks"), solvency2_factors(YEARS)
    assert up == pytest.approx(column(rows, 4), abs=1e-12)
    assert down == pytest.approx(column(rows, 3), abs=1e-12)


@needs_shared
@pytest.mark.parametrize("va", [False, True])
@pytest.mark.parametrize("country", ["Euro", "Switzerland", "Poland", "United States"])
def test_shocks_equal_the_good_cache(country, va):
    curve = read_curve(DATA / "eiopa" / ISSUES[1], country=country, volatility_adjustment=va)
    for way, shock in (("UP", solvency2_up), ("DOWN", solvency2_down)):
        rows = published(ISSUES[1], f"Spot_{'WITH' if va else 'NO'}_VA_shock_{way}")
        cached = column(rows, rows[1].index(country))  # rounded to five decimals
        assert shock(curve).zero_rate(YEARS) == pytest.approx(cached, abs=0.5e-5 + 1e-12)


@needs_shared
def test_shocks_do_not_come_from_the_bad_cache():
    path = DATA / "eiopa" / ISSUES[3]
    up = solvency2_up(read_curve(path, country="Euro")).zero_rate(1)
    assert up == pytest.approx(0.02076 * 1.7)
    assert abs(up - column(published(ISSUES[3], "Spot_NO_VA_shock_UP"), 2)[0]) > 0.01
    with pytest.raises(InputError, match="stored values are wrong"):
        read_curve(path, country="Euro", sheet="Spot_NO_VA_shock_UP")


@needs_shared
@pytest.mark.parametrize(
    "country", ["Euro", "Croatia", "United Kingdom", "Mexico", "United States"]
)
def test_parameters_give_the_published_curve(country):
    rebuilt = read_curve(DATA / "eiopa/Param_no_VA.csv", country=country)
    rounded = read_curve(DATA / "eiopa/Curves_no_VA.csv", country=country)
    assert rebuilt.zero_rate(YEARS) == pytest.approx(rounded.zero_rate(YEARS), abs=0.501e-5)


BANK = "curves/GLC {} daily data current month.xlsx"
CONTINUOUS, GBP = {"compounding": "continuous"}, {"date": "2010-06-01"}


@needs_shared
@pytest.mark.parametrize(
    ("name", "keys", "count", "term", "factor"),
    [
        (BANK.format("Nominal"), {"date": "2025-10-09"}, 79, 1, np.exp(-0.03866344045949844)),
        (BANK.format("Real"), {"date": "2025-10-01"}, 76, 40, np.exp(-0.4 * 2.144928267564545)),
        ("curves/dnb_ufr_zero_rates_20210129.csv", {}, 100, 100, 1.01091**-100),
        ("curves/swap_rates_20210129.csv", {"kind": "par"}, 17, 2,
         (1 + 0.00534 / 0.99434) / 0.99466),
        ("eiopa/Curves_no_VA.csv", {"country": "Czechia"}, 150, 2, 1.06226**-2),
        ("equity/dax_20020705_curve.csv", CONTINUOUS, 8, 703 / 365, np.exp(-0.0401 * 703 / 365)),
        ("inflation/gbp_20100601_nominal_zero_pct.csv", GBP | CONTINUOUS, 32, 731 / 365,
         np.exp(-0.01504426 * 731 / 365)),
        ("inflation/gbp_20100601_rpi_zc_swaps_pct.csv", GBP, 17, 1, 1 / 1.03087),
        ("inflation/ore_eur_20250210_hicpxt_zc_swaps.csv", {}, 19, 50, 1.02413343**-50),
    ],
)  # fmt: skip
def test_real_files(quiet, name, keys, count, term, factor):
    curve = read_curve(DATA / name, **keys)
    assert (len(curve.terms), curve.discount(term)) == (count, pytest.approx(factor, rel=1e-12))


@needs_shared
def test_the_full_model():
    model = Model.read(SHARED / "cases/full.model.toml")
    assert model.real.curve.discount(1) == pytest.approx(1.02195007 / 1.02076)
    assert Model.parse(model.tables()) == model
