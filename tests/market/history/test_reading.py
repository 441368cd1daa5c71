"""Histories in the forms that publishers ship."""

import datetime as dt
import zipfile

import numpy as np
import pasts
import pytest
import QuantLib as ql

from esg.errors import EsgWarning, InputError
from esg.market.history.files import history_files
from esg.market.history.indices import Wanted, read_index
from esg.market.history.rates import read_rates

pytestmark = pytest.mark.filterwarnings("error::esg.errors.EsgWarning")


@pytest.fixture
def index(tmp_path):
    def read(text, name="equity", currency="USD", file="history.csv", **keys):
        if text:
            (tmp_path / file).write_text(text)
        (found,) = history_files(history={name: tmp_path / file}, **keys).values()
        return read_index(found, Wanted(name, currency))

    return read


@pytest.fixture
def rates(tmp_path):
    def read(text, file="history.csv", **keys):
        (tmp_path / file).write_text(text)
        return read_rates(history_files(tmp_path / file, **keys)["nominal"])

    return read


def growth(series):
    return np.expm1(series.changes().change)


FRENCH = """This file was created using a database.

Missing data are indicated by -99.99.

,Mkt-RF,SMB,HML,RF
199007    ,4.00    ,0.29   ,-1.52    ,0.50
199008  ,-10.00    ,0.20   ,-0.30    ,0.60
199009  ,-99.99    ,0.20   ,-0.30    ,0.60
199010    ,1.00    ,0.20   ,-0.30    ,0.70
199011    ,2.00    ,0.20   ,-0.30    ,0.70

 Annual Factors: January-December
,Mkt-RF,SMB,HML,RF
1991    ,4.55  ,-10.70   ,-6.87    ,5.60
"""


def test_french_returns_are_summed_and_stop_before_the_yearly_block(index):
    series = index(FRENCH)
    assert growth(series) == pytest.approx([0.045, -0.094, 0.027])
    assert series.window == (dt.date(1990, 6, 30), dt.date(1990, 11, 30))
    with pytest.warns(EsgWarning, match="in dollars"):
        index(FRENCH, currency="EUR")


def test_shillers_zeros_are_missing_and_his_prices_are_averages(index):
    text = "Date,SP500,Dividend,Earnings,Consumer Price Index,PE10\n" + "".join(
        f"2023-0{month}-01,{price},0.0,0.0,{cpi},0.0\n"
        for month, price, cpi in ((1, 100, 300), (2, 110, 303), (3, 99, 0.0))
    )
    assert index(text).averaged
    assert growth(index(text)) == pytest.approx([0.1, -0.1])
    with pytest.warns(EsgWarning, match="line 4.*of 0"):
        prices = index(text, "inflation")
    assert growth(prices) == pytest.approx([0.01]) and not prices.averaged


def test_the_ecbs_exchange_rates_are_turned_round(index, tmp_path):
    others = ["JPY", "CZK", "DKK", "HUF", "PLN", "SEK", "CHF", "NOK", "AUD", "CAD"]
    rows = [["Date", "USD", "GBP", *others]]
    rows += [
        [day, usd, "0.8", *["N/A"] * 10]
        for day, usd in (("2026-04-14", "1.25"), ("2026-04-13", "1.0"))
    ]
    with zipfile.ZipFile(tmp_path / "fx.zip", "w") as archive:
        archive.writestr("fx.csv", "".join(",".join(row) + ",\n" for row in rows))
    for name, home, levels in (
        ("USD.fx", "EUR", [1, 0.8]),
        ("USD.fx", "GBP", [0.8, 0.64]),
        ("EUR.fx", "USD", [1, 1.25]),
    ):
        assert np.exp(index("", name, home, "fx.zip").values) == pytest.approx(levels)


def test_the_side_of_an_exchange_rate_is_in_its_header_or_a_key(index):
    text = "date,{}\n2026-01-31,1.25\n2026-02-28,2\n"
    for header, keys, last in (
        ("EUR/USD", {}, 0.5),
        ("USDEUR", {}, 2),
        ("x", {"quoted": "foreign"}, 0.5),
    ):
        assert np.exp(index(text.format(header), "USD.fx", "EUR", **keys).values[-1]) == last


@pytest.mark.parametrize(
    "labels",
    ["202001 202002 202003", "2020-01 2020-02 2020-03", "2020M01 2020M02 2020M03",
     "Jan-2020 Feb-2020 Mar-2020", "01/2020 02/2020 03/2020", "2020Q1 2020Q2 2020Q3",
     "2020 2021 2022", "2020-01-01 2020-01-31 2020-03-02"],
)  # fmt: skip
def test_periods_are_dates(index, labels):
    rows = zip(labels.split(), (100, 110, 99), strict=True)
    series = index("date,level\n" + "".join(f"{label},{level}\n" for label, level in rows))
    assert growth(series) == pytest.approx([0.1, -0.1])


def test_returns_by_their_header_or_a_key(index):
    text = "date,{}\n2020-01-31,{}\n2020-02-29,{}\n2020-03-31,{}\n"
    expected = pytest.approx([0.1, -0.05, 0.02])
    assert growth(index(text.format("Return (%)", 10, -5, 2))) == expected
    assert growth(index(text.format("x", 10, -5, 2), values="returns", unit="percent")) == expected
    assert index(text.format("log return", 0.1, -0.05, 0.02)).changes().change == expected
    with pytest.warns(EsgWarning, match="often negative"):
        assert growth(index(text.format("x", 0.1, -0.05, 0.02))) == expected
    with pytest.raises(InputError, match="percent"):
        index(text.format("return", 10, -5, 2))


def test_no_change_spans_a_gap_and_the_window_holds(index):
    days = pasts.dates(8).strftime("%Y-%m-%d")
    levels = [1, 2, 4, "", 1, 3, 9, 9, 1]
    text = "date,level\n" + "".join(f"{d},{x}\n" for d, x in zip(days, levels, strict=True))
    series = index(text, since="1980-02-01", until=dt.date(1980, 7, 31))
    assert growth(series) == pytest.approx([1, 2, 2])


def test_a_column_is_chosen_by_name_and_never_silently(index):
    text = "date,{},{}\n2020-01-31,1,1\n2020-02-29,2,3\n"
    assert growth(index(text.format("property", "Equity"))) == pytest.approx([2])
    assert growth(index(text.format("A", "B"), column="A")) == pytest.approx([1])
    with pytest.warns(EsgWarning, match="'Close' is taken"):
        assert growth(index(text.format("Open", "Close"))) == pytest.approx([2])
    with pytest.raises(InputError, match="which column"):
        index(text.format("A", "B"))


def test_the_ecbs_daily_spot_rates_are_continuous_percent_at_month_ends(rates):
    days = ["2020-01-29", "2020-01-30", "2020-01-31", "2020-02-27", "2020-02-28", "2020-03-02"]
    cells = ["0.1,0.1", "0.15,0.2", ",", "0.1,0.1", "-0.1,0.05", "0.1,0.1"]
    rows = "".join(f"{day},{row}\n" for day, row in zip(days, cells, strict=True))
    series = rates("TIME_PERIOD,SR_10Y,SR_1Y\n" + rows)
    assert series.terms.tolist() == [1, 10]
    assert series.values == pytest.approx(np.array([[0.002, 0.0015], [0.0005, -0.001]]))


H15 = """"Series Description",{}
"Unit:","Percent:_Per_Year","Percent:_Per_Year","Percent:_Per_Year","Percent:_Per_Year"
"Multiplier:","1","1","1","1"
"Time Period","RIFLGFCY01_N.B","RIFLGFCY02_N.B","RIFLGFCY05_N.B","RIFLGFCY30_N.B"
2020-01-30,2.00,3.00,5.00,
2020-01-31,ND,ND,ND,ND
2020-02-28,2.10,3.10,5.10,6.00
""".format(",".join(f'"Market yield at {n}-year constant maturity"' for n in (1, 2, 5, 30)))


def test_par_rates_become_zero_rates_as_in_quantlib(rates):
    with pytest.warns(EsgWarning, match="left out: 'RIFLGFCY30"):
        series = rates(H15)
    today, count = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    bonds = []
    for years, coupon in ((1, 0.02), (2, 0.03), (5, 0.05)):
        schedule = ql.MakeSchedule(today, today + ql.Period(years, ql.Years), ql.Period("6M"))
        price = ql.QuoteHandle(ql.SimpleQuote(100))
        bonds.append(
            ql.FixedRateBondHelper(price, 0, 100, schedule, [coupon], count, ql.Unadjusted)
        )
    curve = ql.PiecewiseLogLinearDiscount(today, bonds, count)
    expected = [-np.log(curve.discount(t)) / t for t in (1.0, 2.0, 5.0)]
    assert series.values[0] == pytest.approx(expected, abs=1e-9)
    treasury = rates("Date,12 Mo,2 Yr,5 Yr\n2020-01-30,2,3,5\n", "us_treasury.csv")
    assert treasury.values[0] == pytest.approx(expected, abs=1e-9)


def test_plain_rates_are_annual_and_keys_change_that(rates):
    text = "date,1,5,10\n2020-01-31,0.01,0.02,0.03\n"
    assert rates(text).values[0] == pytest.approx(np.log([1.01, 1.02, 1.03]))
    assert rates(text, compounding="continuous", terms=(2, None)).values.tolist() == [[0.02, 0.03]]
    with pytest.raises(InputError, match="percent"):
        rates("date,1,5\n2020-01-31,1.0,2.0\n")
