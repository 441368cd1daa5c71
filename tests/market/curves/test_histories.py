"""Curves out of histories, and other tables that only look like a curve."""

import datetime as dt
import json
import math

import pytest
from market.hints import heard, hinted_flags
from support import SHARED, esg, needs_shared

from esg.errors import EsgWarning, InputError
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.table import TableKeys, read_grid
from esg.market.curves.definition import read_curve

pytestmark = pytest.mark.usefixtures("quiet")

DAYS = "2025-12-29,0.02,0.025,0.03\n2025-12-30,0.021,0.026,0.031\n2025-12-31,0.022,0.027,0.032\n"
PERCENT = "2025-12-29,2,2.5,3\n2025-12-30,ND,ND,ND\n2025-12-31,2.2,2.7,3.2\n"
BLOCK = (
    '"Series","Yield at 6-month maturity","Yield at 5-year maturity","Yield at 10-year maturity"\n'
    "Unit:,Percent:_Per_Year,Percent:_Per_Year,Percent:_Per_Year\nMultiplier:,1,1,1\n"
    "Currency:,NA,NA,NA\nIdentifier:,H15/ABCM06_N.B,H15/ABCY05_N.B,H15/ABCY10_N.B\n"
    "Time Period,ABCM06_N.B,ABCY05_N.B,ABCY10_N.B\n"
)
TERMS, FACTORS = [0.5, 5, 10], [1.02**-0.5, 1.025**-5, 1.03**-10]


def assert_is_the_curve(terms, factors):
    assert (list(terms), list(factors)) == (TERMS, pytest.approx(FACTORS, rel=1e-14))


@pytest.mark.parametrize(
    "text",
    [
        "TIME_PERIOD,SR_6M,SR_5Y,SR_10Y\n" + DAYS,
        "Date,6 Mo,5 Yr,10 Yr\n" + DAYS,
        ",M06,Y05,Y10\n" + DAYS,
        "day,YC.B.U2.4F.SR_0.5Y,YC.B.U2.4F.SR_60M,YC.B.U2.4F.SR_10Y\n" + DAYS,
        "Zero curves\nAs of,2026-01-05\n\nDatum,Zins 6 Monate,Zins 5 Jahre,Zins 10 Jahre\n" + DAYS,
        "date,EUR 6M (%),EUR 5Y (%),EUR 10Y (%)\n" + PERCENT + "Source: us\n",
        BLOCK + PERCENT,
        "Code,ab,cd,ef\nTerm (months),6,60,120\nUnit,%,%,%\n" + PERCENT,
        "date,6M,5Y,10Y\n,%,%,%\n" + PERCENT,
        "date,r6m,r5y,r10y\n" + "".join(reversed(DAYS.splitlines(keepends=True))),
        "ccy,date,6M,5Y,10Y\n" + DAYS.replace("2025", "EUR,2025"),
        "date,6M,5Y,10Y\n46020,0.02,0.025,0.03\n46021,0,0,0\n",
        "date,SR_6M,SR_5Y,SR_10Y\n2025-12-29,0.02,0.025,0.03\n2025-12-30,#N/A,0,0\n",
    ],
)
def test_a_day_of_a_history(save, text):
    # The ECB's SR would otherwise ask about the compounding.
    curve = read_curve(save(text), date="2025-12-29", compounding="annual")
    assert_is_the_curve(curve.terms, curve.discount_factors)
    assert ", 2025-12-29, " in curve.source


@pytest.mark.parametrize("gap", ["", "ND", "n/a", "."])
def test_a_term_that_was_not_yet_published(save, gap):
    path = save(f"Date,6 Mo,1 Yr,5 Yr,10 Yr\n2022-12-30,4,4,4,4\n2022-06-30,2,{gap},2.5,3\n")
    with pytest.warns(EsgWarning, match="left out: 1 Yr"):
        curve = read_curve(path, date="2022-06-30", unit="percent")
    assert_is_the_curve(curve.terms, curve.discount_factors)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,SR_6M,5Y5Y,10Y\n" + DAYS, "'5Y5Y' can be read in two ways"),
        ("date,6M,1Y10Y,20Y\n" + DAYS, "'1Y10Y' can be read in two ways"),
        ("date,6M,3-5Y,10Y\n" + DAYS, "two ways"),
        ("date,6M v 3M 1Y,6M v 3M 5Y,6M v 3M 9Y\n" + DAYS, "two ways"),
        (BLOCK.replace(",ABCY05_N.B", ",Y07") + PERCENT, "two ways"),
        (BLOCK.replace("1,1,1", "1,0.01,1") + PERCENT, "line 3.*scaled by 0.01"),
        ("date,6M (%),5Y (bp),10Y (%)\n" + PERCENT, "in bp and in percent"),
        ("date,SR_5Y,IF_5Y,SR_10Y\n" + DAYS, "same term"),
        ("date,fwd_1Y,fwd_5Y,fwd_10Y\n" + DAYS, "forward rates"),
        (
            "date,SR_6M,SR_5Y,SR_10Y\n" + DAYS.replace("0.025", "#N/A"),
            "line 2, column 'SR_5Y'.*#N/A",
        ),
        ("date,SR_6M,SR_5Y,SR_10Y\n" + DAYS + DAYS[:27], "line 5.*again"),
        ("date,SR_10Y\n2025-12-29,0.02\n2025-12-30,0.03\n", "history of one rate"),
        ("date,rate\n2025-12-01,0.02\n2026-12-30,0.03\n", "history of one rate"),
        ("Smith-Wilson parameters (Qb)\n\n,EUR\n1,-1.5\n2,0.9\n", "weights"),
        ("t,EUR\n1,-1.5\n2,0.9\n3,0.4\n4,-0.3\n5,0.6\n", "weights"),
    ],
)
def test_what_is_no_curve_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(save(text), date="2025-12-29")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("TIME_PERIOD,SR_6M,SR_5Y,SR_10Y\n2025-01-01,1,1,1\n2025-12-29,2,2.5,3\n", []),
        (BLOCK + "2025-01-01,1,1,1\n2025-12-29,2,2.5,3\n2025-12-30,ND,ND,ND\n", []),
        (BLOCK + PERCENT.replace("12-31", "01-01"), ["--date", "2025-12-30"]),
        ("date,DGS6MO,DGS5,DGS10\n" + DAYS, ["--date", "2025-12-29"]),
        ("date,SR_6M,SR_5Y,IF_5Y,SR_10Y\n2025-12-29,0.02,0.025,0.1,0.03\n", []),
        (
            "date,a,b,c\n" + DAYS,
            ["--date=2025-12-29", "--column=6M=a", "--column=5=b", "--column=10Y=4"],
        ),
        ("term,rate\n0.5,200\n5,250\n10,300\n", []),
        ("x,y,z\n9,0.02,0.5\n9,0.025,5\n9,0.03,10\n", ["--column", "term=z", "--column", "rate=y"]),
        ("term,UFR=3,UFR=4\n0.5,0.02,0\n5,0.025,0\n10,0.03,0\n", []),
    ],
)
@pytest.mark.filterwarnings("default::esg.errors.EsgWarning")
def test_the_first_hint_leads_to_the_curve(save, text, flags):
    path = save(text)
    for _ in range(3):
        if (result := esg("curve", path, "--json", *flags)).exit_code:
            flags = [*flags, *hinted_flags(result.stderr)[0]]
    curve = json.loads(result.stdout)
    assert_is_the_curve(curve["terms"], curve["discount_factors"])


def test_one_column_of_a_history_is_no_curve(save):
    path = save("TIME_PERIOD,SR_6M,SR_5Y,SR_10Y\n" + DAYS)
    with pytest.raises(InputError, match=r"history of one rate.*remove column"):
        read_curve(path, date="2025-12-29", column="SR_5Y")
    with pytest.raises(InputError, match="history of one rate"):
        read_curve(path, date="2025-12-01", column="SR_5Y")


def test_curves_by_maturity_date_may_be_named_after_an_index(save):
    path = save("date,Euribor 3M,Euribor 6M\n2026-01-01,0.01,0.02\n2027-01-01,0.01,0.03\n")
    curve = read_curve(path, date="2025-01-01", column="Euribor 6M")
    assert curve.discount_factors == pytest.approx([1 / 1.02, 1.03**-2])
    with pytest.raises(InputError, match='column = "Euribor 3M"'):
        read_curve(path, date="2025-01-01")


@pytest.mark.parametrize(
    "text",
    [
        "date,df\n2025-01-01,1\n2025-01-31,0.998\n",
        "Curve,Euribor 6M\ndate,rate\n2025-01-31,0.02\n",
    ],
)
def test_dates_that_are_maturities(save, text):
    assert read_curve(save(text), date="2025-01-01").terms == (30 / 365,)


def test_other_days_show_the_unit_of_rates_near_zero(save):
    with pytest.raises(InputError, match='unit = "percent"'):
        read_curve(save("date,1Y,5Y\n2008-01-02,4,4\n2015-01-02,0.01,0.2\n"), date="2015-01-02")


@pytest.mark.parametrize("today", ["2025-12-31,\n", "2025-12-31\n", ""])
def test_a_blank_for_today_leaves_the_header_in_force(save, today):
    path = save(f"date,zero rate (continuous)\n{today}2026-12-31,0.03\n2027-12-31,0.04\n")
    curve = read_curve(path, date="2025-12-31")
    assert curve.discount_factors == pytest.approx([math.exp(-0.03), math.exp(-0.08)])


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("term,rate (semi-annual)\n2,0.04\n", 1.02**-4),
        ("term,rate compounded quarterly\n2,0.04\n", 1.01**-8),
        ("term (quarters),rate\n8,0.04\n", 1.04**-2),
        ("term,rate,compounding\n1,0.04,continuous\n2,0.04,continuous\n", math.exp(-0.08)),
    ],
)
def test_conventions_in_headers_and_columns(save, text, factor):
    assert read_curve(save(text)).discount(2) == pytest.approx(factor)


@pytest.mark.parametrize("text", [",EUR\n0,0.034\n1,0.027\n", ",EUR,USD\n0,0.034,0\n1,0.027,0\n"])
def test_terms_that_count_from_zero(save, text):
    path = save(text)
    assert (
        "set first_term = 1, and if it is today, first_term = 0"
        in heard(read_curve, path, column="EUR")[1]
    )
    assert read_curve(path, column="EUR", first_term=1).zero_rate([1, 2]) == pytest.approx(
        [0.034, 0.027]
    )
    assert read_curve(path, column="EUR", first_term=0).discount_factors == pytest.approx(
        [1 / 1.027]
    )


def test_the_banks_overnight_workbook(workbook):
    def sheet(title, rate):
        return [
            [None, title],
            [],
            ["Maturity"],
            ["years:", 1, 2],
            [dt.date(2021, 4, 14), rate, rate],
        ]

    path = workbook(
        {
            "1. fwd curve": sheet("UK instantaneous OIS forward curve", 9),
            "2. spot curve": sheet("UK OIS spot curve", 0.5),
        }
    )
    assert read_curve(path).discount(2) == pytest.approx(math.exp(-0.01))
    assert 'sheet = "2. spot curve"' in heard(read_curve, path, sheet="1. fwd curve")[1]


def test_a_dated_table_gives_whole_series(save):
    dated = DatedTable.find(read_grid(save(BLOCK + PERCENT), TableKeys()), TableKeys())
    assert dated.dates == [dt.date(2025, 12, day) for day in (29, 30, 31)]
    assert [dated.labels(j)[-1] for j in dated.series] == ["ABCM06_N.B", "ABCY05_N.B", "ABCY10_N.B"]
    assert dated.table.columns[3].numbers(blank=-1).tolist() == [3, -1, 3.2]


TREASURY = {"kind": "par", "frequency": 2}


@needs_shared
@pytest.mark.parametrize(
    ("name", "keys", "count", "term", "factor"),
    [
        ("history/ecb_spot_rates.csv", {"date": "2004-09-07", "unit": "percent",
         "compounding": "continuous"}, 10, 10, math.exp(-0.4209625926710301)),
        ("history/FRB_H15.csv", {"date": "2024-01-30", **TREASURY}, 11, 1,
         (1 - 0.024 / (1 + 0.0519 / 2)) / 1.024),
        ("history/us_treasury_par.csv", {"date": "2023-12-29", "unit": "percent", **TREASURY}, 13,
         0.5, 1 / (1 + 0.0526 / 2)),
        ("history/eiopa_eur_monthly_1_20.csv", {"date": "2015-01-31"}, 20, 20, 1.00995**-20),
        ("curves/lifelib_risk_free_202312.xlsx", {"sheet": "BASE", "column": "EUR",
         "first_term": 1}, 150, 2, 1.0269**-2),
    ],
)  # fmt: skip
def test_real_histories(name, keys, count, term, factor):
    curve = read_curve(SHARED / "data" / name, **keys)
    assert (len(curve.terms), curve.discount(term)) == (count, pytest.approx(factor, rel=1e-12))


@needs_shared
@pytest.mark.parametrize("sheet", [None, "SW_Qb_no_VA"])
def test_eiopas_weights_are_no_rates(sheet):
    with pytest.raises(InputError, match="weights"):
        read_curve(SHARED / "data/eiopa/EIOPA_RFR_20200331_Qb_SW.xlsx", sheet=sheet)
