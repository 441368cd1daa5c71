"""Wordings that change a number, and others like them that do not."""

import math

import pytest
from market.hints import heard, hinted_flags, hinted_keys, quotes_by_flags, rows_of

from esg.errors import EsgWarning, InputError
from esg.io.tables.shapes.matrix import read_correlation_matrix
from esg.io.tables.table import TableKeys
from esg.market.curves.definition import read_curve
from esg.market.quotes.options import read_options

pytestmark = pytest.mark.usefixtures("quiet")

BODY = ",1Y,10Y\n2Y,0.005,0.008\n20Y,0.006,0.007\n"
TENORS_DOWN, EXPIRIES_DOWN = (1, 2, 0, 0, 0.005), (2, 1, 0, 0, 0.005)


@pytest.fixture
def swaptions(save):
    return lambda text, *flags: quotes_by_flags("--swaptions", save(text), *flags)["nominal"]


@pytest.mark.parametrize(
    ("corner", "first"),
    [
        ("Expiry → / Tenor ↓", TENORS_DOWN),
        ("Expiry → Tenor ↓", TENORS_DOWN),
        ("→ Expiry ↓ Tenor", TENORS_DOWN),
        ("Expiry (across) / Tenor (down)", TENORS_DOWN),
        ("Expiry ->", TENORS_DOWN),
        ("rows=tenor cols=expiry", TENORS_DOWN),
        ("Tenor → / Expiry", EXPIRIES_DOWN),
        ("Tenor (columns)", EXPIRIES_DOWN),
        ("Expiry → Tenor", EXPIRIES_DOWN),
        ("Term/Tenor", EXPIRIES_DOWN),
    ],
)
def test_a_corner_with_directions(swaptions, corner, first):
    assert rows_of(swaptions(corner + BODY))[0] == first


def test_a_corner_in_words_that_fit_either_side(swaptions):
    with pytest.warns(EsgWarning, match="'Term' names no side"):
        assert rows_of(swaptions("Term" + BODY))[0] == EXPIRIES_DOWN
    with pytest.raises(InputError, match="either side"):
        swaptions("Tenor/Maturity" + BODY)


@pytest.mark.parametrize(
    "text", ["vol\n1Y,10Y,4.5bp/day", "vol,unit\n1Y,10Y,4.5,bp per day", "vol\n1,10,4.5 bp per day"]
)
def test_a_period_outside_the_header(swaptions, text):
    assert swaptions(f"expiry,tenor,{text}\n").volatility == pytest.approx([4.5e-4 * 252**0.5])


def test_a_column_of_volatility_types(swaptions):
    text = "expiry,tenor,vol,Vol type\n1,10,0.04,Lognormal\n"
    assert swaptions(text).volatility_type == "lognormal"
    with pytest.raises(InputError, match="same way"):
        swaptions(text + "2,10,0.007,Normal\n")


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,vol\n1,10,4.5bp/day\n2,10,70bp\n",
        "expiry,tenor,vol (bp/hour)\n1,10,14\n",
        "expiry (trading days),tenor,vol (bp)\n252,10,70\n",
    ],
)
def test_a_period_that_is_not_understood(swaptions, text):
    with pytest.raises(InputError):
        swaptions(text)


@pytest.mark.parametrize(
    ("header", "low", "high"),
    [("strike", "ATM", "50bp"), ("Rel. strike (bp)", 0, 50), ("moneyness (bp)", 0, 50)],
)
def test_offsets_by_other_names(swaptions, header, low, high):
    text = f"expiry,tenor,{header},vol (bp)\n5,10,{low},70\n5,10,{high},73\n"
    quotes, said = heard(swaptions, text)
    quotes = quotes or swaptions(text, *hinted_flags(said)[0])
    assert rows_of(quotes) == [(5, 10, 0, 0, 0.007), (5, 10, 0, 0.005, 0.0073)]


def test_columns_that_change_nothing_are_only_named(swaptions, save):
    with pytest.warns(EsgWarning, match="'ATM strike'"):
        quotes = swaptions("expiry,tenor,vol (bp),ATM strike\n5,10,70,0.03\n")
    assert rows_of(quotes) == [(5, 10, 0, 0, 0.007)]
    with pytest.warns(EsgWarning, match="'discount rate'"):
        assert read_options(save("expiry,strike,vol,discount rate\n1,100,0.2,0.03\n")).value == 0.2


def test_terms_with_a_column_of_units(save):
    path = save("tenor,unit,rate\n6,M,0.02\n12,Y,0.03\n")
    assert list(read_curve(path).terms) == [0.5, 12]


@pytest.mark.parametrize("header", ["log rate", "taux continu", "rate (NACC)"])
def test_continuous_by_other_names(save, header):
    assert read_curve(save(f"term,{header}\n5,0.03\n")).discount(5) == pytest.approx(
        math.exp(-0.15)
    )


@pytest.mark.parametrize("header", ["term,rate per month", "term,rate x100", "t (half-years),rate"])
def test_a_curve_in_another_scale(save, header):
    path = save(f"{header}\n5,0.03\n")
    refused, said = heard(read_curve, path)
    assert refused is None
    assert heard(read_curve, path, **hinted_keys(said)[0])[0].discount(5) == pytest.approx(1.03**-5)


def test_monthly_rates_are_annual_with_a_warning(save):
    with pytest.warns(EsgWarning, match="says 'monthly'"):
        curve = read_curve(save("term,monthly rates\n5,0.03\n"))
    assert curve.discount(5) == pytest.approx(1.03**-5)


def test_a_stranger_in_a_history(save):
    path = save("Date,1Y,5Y,Spread 10Y\n2025-12-31,0.01,0.02,0.03\n")
    said = heard(read_curve, path)[1]
    assert list(read_curve(path, **hinted_keys(said)[0]).terms) == [1, 5]


def test_a_labels_sign_counts(save):
    path = save(",bbb,bbb+\nbbb,1,0.5\nbbb+,0.5,1\n")
    assert read_correlation_matrix(path, ["BBB", "BBB+"])[1][0, 1] == 0.5
    assert read_correlation_matrix(path, ["BBB"], keys=TableKeys(ignore=["BBB+"]))[0] == ["BBB"]


@pytest.mark.parametrize(
    ("top", "first"),
    [
        (",Expiry,\nTenor", TENORS_DOWN),
        (",Option expiry,\nEUR", TENORS_DOWN),
        (",Tenor,\n", EXPIRIES_DOWN),
        ("Expiry,,\nEUR", EXPIRIES_DOWN),
    ],
)
def test_a_heading_over_the_top(swaptions, top, first):
    assert rows_of(swaptions(top + BODY))[0] == first


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Expiry/Strike,1,2\n5Y,0.007,0.007\n", "speaks of 'Strike'"),
        ("Expiry,Tenor,-50bp,ATM,+50bp\n5,10,0.0012,0.007,0.0013\n", "spreads over"),
        ("Vol spreads\nExpiry,Tenor,-50bp,+50bp\n5,10,0.0012,0.0013\n", "spreads over"),
        ("Expiry,Tenor,-1%,0%,2%\n5,10,0.007,0.007,0.007\n", "may be offsets"),
    ],
)
def test_smiles_in_other_shapes(swaptions, text, cause):
    with pytest.raises(InputError, match=cause):
        swaptions(text)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("term,rate\n1,0.02\n5,0.03\nNote: continuously compounded\n", "is not applied"),
        ("Date,PY_1Y,PY_5Y\n2025-12-31,0.02,0.03\n", "par yields"),
        ("Date,EUR 1Y,EUR 5Y,USD 10Y\n2025-12-31,0.02,0.03,0.04\n", "include USD 10Y"),
    ],
)
def test_what_a_curve_does_not_apply_is_named(save, text, named):
    with pytest.warns(EsgWarning, match=named):
        read_curve(save(text))


def test_the_unit_of_terms_in_a_title(save):
    path = save("Terms in months\nterm,rate\n3,0.02\n6,0.03\n")
    keys = hinted_keys(heard(read_curve, path)[1])[0]
    assert list(read_curve(path, **keys).terms) == [0.25, 0.5]


@pytest.mark.parametrize("header", ["moneyness (S/K)", "Moneyness (F / K)", "moneyness (K/F)"])
def test_another_ratio_is_no_share_of_the_spot(save, header):
    file = save(f"expiry,{header},vol\n1,0.9,0.2\n")
    with pytest.raises(InputError, match="shares of the spot; convert them"):
        quotes_by_flags("--options", f"equity={file}")


def test_the_ecbs_spot_rates_are_not_taken_for_annual_ones_in_silence(save):
    file = save("TIME_PERIOD,SR_1Y,SR_10Y\n2025-01-02,0.02,0.03\n2025-01-03,0.02,0.03\n")
    with pytest.warns(EsgWarning, match='compounding = "continuous"'):
        read_curve(file, date="2025-01-03")
