"""Corners, cubes, chains and periods in quote files, and the hints about them."""

import math
import re

import numpy as np
import pytest
from market.hints import heard, hinted_flags, quotes_by_flags, rows_of
from support import SHARED, needs_shared

from esg.errors import EsgWarning, InputError
from esg.market.quotes.files import quote_files

pytestmark = pytest.mark.usefixtures("quiet")

TRANSPOSED = ",1Y,10Y\n2Y,0.005,0.008\n20Y,0.006,0.007\n"
MATRIX = [(1, 2, 0, 0, 0.005), (1, 20, 0, 0, 0.006), (10, 2, 0, 0, 0.008), (10, 20, 0, 0, 0.007)]
SMILE = [(5, 10, 0, -0.005, 0.0072), (5, 10, 0, 0, 0.007), (5, 10, 0, 0.005, 0.0073)]
CHAIN = [(1, 90, -1, 3), (1, 90, 1, 15), (1, 110, -1, 12), (1, 110, 1, 5)]
PRICES = "1,14,16,90,2,4\n1,4,6,110,11,13\n"


@pytest.fixture
def swaptions(save):
    return lambda text, *flags: quotes_by_flags("--swaptions", save(text), *flags)["nominal"]


@pytest.fixture
def options(save):
    return lambda text, *flags: quotes_by_flags("--options", f"x={save(text)}", *flags)["x"]


def smile(header, *strikes):
    rows = zip(strikes, (72, 70, 73), strict=True)
    return f"expiry,tenor,{header},vol (bp)\n" + "".join(f"5Y,10Y,{k},{v}\n" for k, v in rows)


@pytest.mark.parametrize(
    "corner",
    ["tenor/expiry", "Swap term/Option term", "Tenors/Expiries", "Term/Expiry", "Tenor x Expiry",
     "Tail/Expiry", "Swap Tenor \\ Option Tenor", "Underlying vs Option", "Laufzeit/Expiry",
     "Swap maturity/Swaption maturity", "Tenor/Exp. (normal vol)", "tenor_by_expiry"],
)  # fmt: skip
def test_a_corner_in_any_words(swaptions, corner):
    assert rows_of(swaptions(corner + TRANSPOSED)) == MATRIX


@pytest.mark.parametrize(
    "top", ["Tenor", "Laufzeit/Verfall", "Term/Term", "Tenor Expiry", "Tenor by expiry\n"]
)
def test_a_corner_that_does_not_tell(swaptions, top):
    refused, said = heard(swaptions, top + TRANSPOSED)
    wrong, right = hinted_flags(said)
    assert refused is None
    assert rows_of(swaptions(top + TRANSPOSED, *right)) == MATRIX
    assert rows_of(swaptions(top + TRANSPOSED, *wrong))[0] == (2, 1, 0, 0, 0.005)


def test_a_corner_without_sides_is_named(swaptions):
    with pytest.warns(EsgWarning, match="'Laufzeit' names no side"):
        swaptions("Laufzeit" + TRANSPOSED)
    flags = "--column", "expiry=Verfall"
    assert rows_of(swaptions("Laufzeit/Verfall" + TRANSPOSED, *flags)) == MATRIX


def test_weights_the_other_way_round(swaptions, save):
    weights = save("tenor/expiry,1,2\n1,1,0\n2,1,1\n", "weights.csv")
    with pytest.raises(InputError, match="other way round"):
        swaptions("expiry/tenor,1,2\n1,0.01,0.01\n2,0.01,0.01\n", "--weights", weights)


@pytest.mark.parametrize(
    ("text", "periods"),
    [
        ("expiry,tenor,vol (bp/day)\n1Y,10Y,4.5\n", 252),
        ("expiry,tenor,Daily bp vol\n1Y,10Y,4.5\n", 252),
        ("expiry,tenor,vol_bp_per_day\n1Y,10Y,4.5\n", 252),
        ("expiry,tenor,normal vol (bp per calendar day)\n1Y,10Y,4.5\n", 365),
        ("expiry,tenor,vol (bp/week)\n1Y,10Y,4.5\n", 52),
        ("expiry/tenor (bp/day),10Y\n1Y,4.5\n", 252),
        ("Normal vols in bp per business day\nexpiry/tenor,10Y\n1Y,4.5\n", 252),
    ],
)
def test_volatilities_per_day(swaptions, text, periods):
    assert swaptions(text).volatility == pytest.approx([0.00045 * math.sqrt(periods)])


@pytest.mark.parametrize("title", ["", "Daily volatilities\n"])
def test_volatilities_that_may_be_per_day(swaptions, title):
    text = title + "expiry,tenor,vol (bp)\n1Y,10Y,4.5\n"
    flags = hinted_flags(heard(swaptions, text)[1])[0]
    assert swaptions(text, *flags).volatility == pytest.approx([0.0071435], abs=1e-7)
    assert swaptions(text.replace("4.5", "70")).volatility == pytest.approx([0.007])


@pytest.mark.parametrize(
    "text",
    [
        smile("offset (bp)", -50, 0, "+50"),
        smile("strike (bp from ATM)", -50, 0, 50),
        smile("strike", "-50bp", "ATM", "+50bp"),
        smile("strike (bp)", "ATM-50", "ATM", "ATM + 50"),
        smile("relative strike", -0.005, 0, 0.005),
        "Expiry,Tenor,-50bp,ATM,+50bp\n5Y,10Y,0.0072,0.007,0.0073\n",
        "+50bp,ATM,-50bp,Tenor,Expiry\n0.0073,0.007,0.0072,10Y,5Y\n",
        "Expiry,Tenor,ATM-50bp,ATM,ATM+50bp\n5Y,10Y,72bp,70bp,73bp\n",
        "Vols in %\n,,Strike (Forward + basis points)\nTenor,Expiry,-50,0,50\n10,5,.72,.7,.73\n",
    ],
)
def test_offsets(swaptions, text):
    assert rows_of(swaptions(text)) == SMILE


def test_an_offset_is_ignored_by_its_sign(swaptions):
    text = "Expiry,Tenor,-50bp,ATM,+50bp\n5Y,10Y,0.0072,0.007,0.0073\n"
    assert rows_of(swaptions(text, "--ignore=-50bp")) == SMILE[1:]


def test_strikes_that_are_rates(swaptions):
    for text in (smile("strike", "-0.5%", "ATM", "2%"), smile("strike (bp)", 50, "", 200)):
        assert swaptions(text).strike[2] == 0.02
    assert swaptions("expiry,tenor,1%,2%\n5,10,0.007,0.008\n").strike.tolist() == [0.01, 0.02]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (smile("strike (bp)", -50, 0, 50), []),
        (smile("strike", -0.005, 0, 0.005), []),
        (smile("strike (Abstand)", -0.005, "", 0.005), []),
        (smile("Strike level", -0.005, 0, 0.005), []),
        (smile("x", -50, 0, 50), ["--column", "offset=x"]),
        (smile("offset (bp)", -50, 0, 50).replace("tenor", "Tenor of swap"), []),
        (smile("offset (bp)", -50, 0, 50).replace("vol (bp)", "vol"), []),
        ("Expiry,Tenor,-50,ATM,50\n5Y,10Y,0.0072,0.007,0.0073\n", []),
    ],
)
def test_hints_lead_to_the_smile(swaptions, text, flags):
    for _ in range(3):
        quotes, said = heard(swaptions, text, *flags)
        flags = flags if quotes else [*flags, *hinted_flags(said)[0]]
    assert rows_of(quotes) == SMILE


def test_lognormal_volatilities_in_percent_get_both_flags(swaptions):
    text = "expiry/tenor,10Y\n1Y,25\n"
    quotes = swaptions(text, *hinted_flags(heard(swaptions, text)[1])[1])
    assert (quotes.volatility_type, quotes.volatility[0]) == ("lognormal", 0.25)


@pytest.mark.parametrize("header", ["forward", "ATM"])
def test_a_forward_rate_makes_no_cube(swaptions, header):
    with pytest.warns(EsgWarning, match=f"not used: '{header}'"):
        quotes = swaptions(f"expiry,tenor,vol,{header}\n1,5,0.007,0.03\n")
    assert quotes.volatility.tolist() == [0.007]


def test_a_swaptions_mid(swaptions):
    quotes = swaptions("expiry,tenor,bid (bp),ask (bp)\n1,5,69,71\n2,5,,71\n")
    assert (quotes.volatility, quotes.left_out) == (pytest.approx([0.007]), {"without a bid": 1})


@pytest.mark.parametrize(
    "text",
    [
        "Expiration Date,Strike,IV\n2026-12-31,100,0.2\n",
        "expiry,strike,iv\nThu Dec 31 2026,100,0.2\n",
        'expiry,strike,iv\n"Thursday, 31 December 2026",100,0.2\n',
        "expiry,strike,bid vol,ask vol\n1Y,100,0.19,0.21\n",
    ],
)
def test_vendors_names_and_dates(options, text):
    assert rows_of(options(text, "--date", "2025-12-31")) == [(1, 100, 0, 0.2)]


def test_a_missing_column_is_called_missing(options):
    text = "Letzter Tag,Basispreis,Vola\n2026-12-31,100,0.2\n"
    said = heard(options, text)[1]
    assert "no column for expiry" in said
    assert hinted_flags(said) == [["--column", "expiry=HEADER"]]
    flags = ["--column=expiry=Letzter Tag", "--column=strike=2", "--column=x=volatility=vola"]
    assert rows_of(options(text, "--date=2025-12-31", *flags)) == [(1, 100, 0, 0.2)]


@pytest.mark.parametrize(
    "text",
    [
        "expiry,Call Bid,Call Ask,strike,Put Bid,Put Ask\n" + PRICES,
        "expiry,[C_BID],[C_ASK],strike,bid_put,offer_put\n" + PRICES,
        ",Calls,,,Puts,\nexpiry,Bid,Ask,strike,Bid,Ask\n" + PRICES,
        "Calls,,,,Puts,\nexpiry,Bid,Ask,strike,Bid.1,Ask.1\n" + PRICES,
        "expiry,Puts,Bid,Ask,IV,Strike,Calls,Bid,Ask,IV\n1,a,2,4,0,90,c,14,16,0\n1,b,11,13,0,110,d,4,6,0\n",
        ",Calls,,Puts\nexpiry,price,strike,price\n1,15,90,3\n1,5,110,12\n",
        "expiry,type,strike,bid,ask\n1,C,90,14,16\n1,P,90,2,4\n1,Calls,110,4,6\n1,put,110,11,13\n",
        "expiry,Call Bid,Call Ask,strike,Put Bid,Put Ask,Call IV\n"
        + PRICES.replace("\n", ",0.2\n"),
    ],
)
def test_chains(options, text):
    assert rows_of(heard(options, text)[0]) == CHAIN


def test_a_chain_that_does_not_say_which_side_is_which(options):
    text = "Put and call prices\nexpiry,Bid,Ask,strike,Bid,Ask\n" + PRICES
    assert rows_of(options(text, *hinted_flags(heard(options, text)[1])[0])) == CHAIN


def test_what_a_chain_leaves_out_is_counted(options):
    rows = [
        "1,a,14,16,90,0,4",
        "1,b,7,6,100,5,",
        "1,c,3,7,110,10,15",
        "1,d,4,6,110,11,13",
        "1,e,,,120,,",
    ]
    text = "\n".join(["expiry,symbol,call bid,call ask,strike,put bid,put ask", *rows])
    quotes, said = heard(options, text)
    assert rows_of(quotes) == CHAIN[1:]
    assert quotes.spread.tolist() == [2, 2, 2]
    assert quotes.left_out == {
        "without a bid": 1, "without an ask": 1, "with the bid above the ask": 1,
        "listed twice": 2, "blank": 2,
    }  # fmt: skip
    assert "another symbol in 'symbol'" in said
    assert "another value" in heard(options, text.replace("c,3,7", "c,30,34"))[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delta/expiry,1Y\n25,0.2\n75,0.2\n", "speaks of delta"),
        ("expiry,strike (% of forward),vol\n1,90,0.2\n", "speaks of forward"),
        ("Price,1Y,2Y\n0.02,0.01,0.02\n", "speaks of prices"),
        ("expiry,strike,call (000)\n1,90,0.2\n", "may scale"),
        ("expiry,strike,vol,Vega weight\n1,90,0.2,3\n", "--column weight=.*--ignore"),
        ("expiry,strike,vol\n1,90,0.2\n1,95,#N/A N/A\n", "line 3, column 'vol'.*error"),
        ("strike/years,1,2\n90,0.2,#N/A\n", "line 2, column '2'.*error"),
    ],
)
def test_what_would_change_a_number_is_refused(options, text, message):
    quotes, said = heard(options, text)
    assert quotes is None
    assert re.search(message, said)


def test_among_several_files_a_hint_names_its_own(save):
    files = ["--swaptions", save("tenor/expiry" + TRANSPOSED, "a.csv")]
    other = save("Time left,strike,vol,age\n1,90,0.2,3\n")
    files += ["--options", f"x={other}"]
    flags = hinted_flags(heard(quotes_by_flags, *files)[1])[0]
    assert flags == ["--column", "x=expiry=Time left"]
    assert rows_of(quotes_by_flags(*files, *flags, "--ignore", "x=age")["x"]) == [(1, 90, 0, 0.2)]
    quotes, said = heard(quotes_by_flags, *files, "--column", "expiry=Time left")
    assert (rows_of(quotes["nominal"]), "a.csv is a matrix" in said) == (MATRIX, True)


def test_columns_in_python():
    files = quote_files("a", {"x": "b"}, columns={"expiry": "E", "x": {"strike": "K"}})
    assert files["nominal"].keys.columns == {"expiry": "E"}
    assert files["x"].keys.columns == {"expiry": "E", "strike": "K"}


@needs_shared
def test_cboes_chain():
    flags = ["--options", f"x={SHARED / 'data/equity/cboe_spx_quotedata.csv'}", "--date=2022-02-04"]
    quotes = heard(quotes_by_flags, *flags)[0]["x"]
    assert len(quotes) + sum(quotes.left_out.values()) == 2 * 10_257
    pair = (quotes.strike == 4500) & (quotes.expiry == 1778 / 365)
    assert dict(zip(quotes.kind[pair], quotes.value[pair], strict=True)) == pytest.approx(
        {"call": (744.2 + 936.2) / 2, "put": (590.1 + 782.1) / 2}
    )


@needs_shared
def test_a_users_cube():
    flags = ["--swaptions", SHARED / "data/swaptions/cube_by_offset.xlsx", "--sheet", "Swaption"]
    quotes = quotes_by_flags(*flags, *hinted_flags(heard(quotes_by_flags, *flags)[1])[0])["nominal"]
    assert (len(quotes), quotes.volatility_type) == (165, "lognormal")
    assert np.isnan(quotes.strike).all()
    assert {(1, 1, 0, -0.02, 0.9157), (1, 10, 0, 0.0025, 0.2398)} <= set(rows_of(quotes))
