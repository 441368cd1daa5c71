"""Each header is understood or named, in every kind of table."""

import random

import numpy as np
import pytest
from market.hints import heard, hinted_keys, rows_of
from support import SHARED, needs_shared

from esg.errors import EsgWarning, InputError
from esg.io.spec import Origin
from esg.io.tables.shapes.matrix import read_correlation_matrix
from esg.io.tables.table import TableKeys
from esg.market.curves.definition import read_curve
from esg.market.curves.shocks import RateShock
from esg.market.quotes.common import QuoteKeys
from esg.market.quotes.options import read_options
from esg.market.quotes.swaptions import read_swaptions
from esg.valuation.books.book import Book

pytestmark = pytest.mark.usefixtures("quiet")

SHARING = {"type": "profit-sharing", "share": 0.9, "swap_term": 7, "averaging": 1, "strike": 0.01}
UNITS = {"type": "unit-linked", "maturity": 15, "guaranteed_rate": 0.01}
UNITS |= {"mix": {"equity": 0.3, "property": 0.4}}


def lines(product):
    return Book.parse({"products": [{"name": "p", **product}]}).holdings[0].lines


def points(path, product=SHARING, **keys):
    return lines(product | {"model_points": {"file": str(path), **keys}})


def schedule(path, **keys):
    return lines(SHARING | {"reserve": {"file": str(path), **keys}})[0].reserve


def shock(path, **keys):
    return RateShock.parse({"file": str(path), **keys}, Origin())


def correlations(path, **keys):
    names, matrix = read_correlation_matrix(path, ["a", "b", "c"], keys=TableKeys(**keys))
    return names, matrix.tolist()


def following(read, path, choice=0):
    """The result after doing what each refusal says."""
    keys = {}
    for _ in range(4):
        result, said = heard(read, path, **keys)
        if result is not None:
            return result
        for key, value in hinted_keys(said)[choice].items():
            keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    pytest.fail(said)


@pytest.mark.parametrize(
    "text",
    [
        "Policy year,reserve\n3,500\n2,800\n1,1000\n",
        "Jahr,Rückstellung\n3,500\n2,800\n1,1000\n",
        "Policy year,reserve\n2.0,800\n1.0,1000\n3.0,500\n",
        "Duration,reserve\n3,500\n2,800\n1,1000\n",
        "x,reserve\n2Y,800\n3Y,500\n1Y,1000\n",
        "Policy year,reserve\n0,1000\n1,800\n2,500\n",
        "Calendar year,reserve\n2026,1000\n2027,800\n2028,500\n",
        "years left,reserve\n3,1000\n2,800\n1,500\n",
        "premium,reserve\n70,1000\n80,800\n20,500\n",
        "year,Gross reserve,premium\n1,1000,7\n2,800,7\n3,500,7\n",
    ],
)
def test_a_schedules_years(save, text):
    assert following(schedule, save(text)) == (1000, 800, 500)


@pytest.mark.parametrize(
    "times", [("month", 1, 2), ("x", 2027, 2026), ("t (years)", 5, 10), ("years left", 1, 2)]
)
def test_a_schedule_at_other_times_is_refused(save, times):
    with pytest.raises(InputError):
        schedule(save("{},reserve\n{},9\n{},8\n".format(*times)))


@pytest.mark.parametrize("header", ["absolute", "Shift (bp)", "", "aditive"])
def test_a_shocks_other_column(save, header):
    path = save(f"term,{header},relative\n1,1%,0.1\n20,2%,0.1\n")
    with pytest.raises(InputError, match="not understood"):
        shock(path)
    assert following(shock, path).additive == (0.01, 0.02)
    assert following(shock, path, -1).additive == (0,)


@pytest.mark.parametrize("mark", ["#N/A", "#n/a", "#NV", "#N/A N/A", "#WERT!", "Err:502", "####"])
@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("name,reserve,term,strike\na,9,3,0.02\nb,9,3,{}\n", "strike"),
        ("name,reserve,term,run_off\na,9,3,0.1\nb,9,3,{}\n", "run_off"),
        ("name,reserve_1,reserve_2\na,9,8\nb,9,{}\n", "reserve_2"),
        ("name,reserve,term\na,9,3\n{},9,3\n", "name"),
    ],
)
def test_a_spreadsheets_error_is_no_blank(save, text, column, mark):
    with pytest.raises(InputError, match=f"line 3, column '{column}'.*error"):
        points(save(text.format(mark)))


def test_the_years_are_not_taken_for_the_amounts(save):
    with pytest.raises(InputError, match="no column for reserve"):
        schedule(save("Policy year\n1\n2\n"))


def test_other_words_are_no_misspelt_keys(save):
    with pytest.warns(EsgWarning, match="not used: 'country', 'amount', 'weight'"):
        assert points(save("reserve,term,country,amount,weight\n9,2,NL,4,5\n"))[0].count == 1


def test_a_mark_for_no_value_is_named(save):
    with pytest.warns(EsgWarning, match="line 2, column 'strike': 'NaN' is read as a blank"):
        assert points(save("name,reserve,term,strike\na,9,3,NaN\n"))[0].strike == 0.01


def test_a_column_of_the_mix_keeps_the_other_assets(save):
    found = points(save("id,single_premium,Mix_Equity (%)\na,1000,50\nb,1000,\n"), UNITS)
    assert [one.mix for one in found] == [{"equity": 0.5, "property": 0.4}, UNITS["mix"]]


@pytest.mark.parametrize(
    ("header", "cells", "key", "value"),
    [
        ("count,reserve,term", "7,9,2", "count", 7),
        ("Policy count,reserve,term", "7,9,2", "count", 7),
        ("Head count,reserve,term", "7,9,2", "count", 7),
        ("Annual strike,reserve,term", "2%,9,2", "strike", 0.02),
        ("Gross reserve,Policy term", "9,2", "reserve", (9, 9)),
        ("reserve (EUR 000),term", "9,2", "reserve", (9, 9)),
        ("1,2,3", "9,8,7", "reserve", (9, 8, 7)),
        ("reserve,term,past_rates_1,past_rates_2", "9,2,1%,2%", "past_rates", (0.01, 0.02)),
    ],
)
def test_model_points_under_their_own_headers(save, header, cells, key, value):
    assert getattr(following(points, save(f"id,{header}\n1,{cells}\n"))[0], key) == value


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"strik": "x"}}, "unknown name in columns 'strik'.*'strike'"),
        ({"columns": {"strike": "y"}}, "unknown column 'y'"),
    ],
)
def test_a_mapping_that_does_nothing_is_refused(save, keys, message):
    with pytest.raises(InputError, match=message):
        points(save("reserve,term,x\n9,2,0.02\n"), **keys)


@pytest.mark.parametrize("term", ["999999999Y", "201", "1e300"])
def test_a_term_out_of_reach(save, term):
    with pytest.raises(InputError, match="line 2, column 'term'"):
        points(save(f"reserve,term\n9,{term}\n"))


def test_correlations_under_other_labels(save):
    path = save("(%),Aktien,b,Gold\nb,30\nGold,10,20\n")
    assert 'columns = { DRIVER = "Aktien" }' in heard(correlations, path)[1]
    found = correlations(path, columns={"a": "Aktien"}, ignore=["Gold"])
    assert found == (["a", "b"], [[1, 0.3], [0.3, 1]])


@needs_shared
def test_lifelibs_model_points():
    columns = {
        "maturity": "policy_term",
        "single_premium": "premium_pp",
        "guarantee": "sum_assured",
    }
    product = {"type": "unit-linked", "mix": {"equity": 1}}
    path = SHARED / "data/layouts/lifelib_model_points.xlsx"
    found, said = heard(points, path, product, columns=columns)
    assert [(one.name, one.count, one.maturity, one.guarantee) for one in found[::8]] == [
        ("1", 100, 10, 500_000),
        ("9", 100, 10, 500_000),
    ]
    assert [one.single_premium for one in found] == list(range(500_000, 299_999, -25_000))
    assert "'duration_mth'" in said


def swaptions(path):
    quotes = read_swaptions(path)
    return rows_of(quotes), sorted(quotes.weight), quotes.volatility_type


def options(path, inflation=False):
    quotes = read_options(path, inflation=inflation)
    return rows_of(quotes), sorted(quotes.weight), quotes.relative, np.nansum(quotes.forward)


def weights(path):
    vols = path.with_name("vols.csv")
    vols.write_text("tenor/expiry,1,5\n1,0.005,0.006\n5,0.007,0.008\n")
    return read_swaptions(vols, QuoteKeys(weights=path)).weight.tolist()


def curve(path, **keys):
    found = read_curve(path, **keys)
    return found.terms, found.discount_factors


def figures(found):
    return [one.model_dump(exclude={"name"}) for one in found]


KINDS = {
    "curve": (curve, "term (months),zero rate (continuous)|6,0.02|18,0.025|30,0.03"),
    "discount factors": (curve, "days,discount factor|90,0.99|180,0.98"),
    "history": (lambda path: curve(path, date="2025-12-30"),
                "date,ZR_6M,ZR_5Y,ZR_10Y|2025-12-30,0.02,0.025,0.03|2025-12-31,0.01,0.02,0.04"),
    "shock": (shock, "term (months),relative,additive (bp),floor|6,0.1,10,0.01|24,0.2,20,0.02"),
    "correlations": (correlations, "driver,a,b,c|a,1,0.1,0.2|b,0.1,1,0.3|c,0.2,0.3,1"),
    "swaption matrix": (swaptions, "tenor/expiry,1Y,10Y|2Y,0.005,0.008|20Y,0.006,0.007"),
    "swaptions": (swaptions, "expiry,tenor,offset (bp),vol (bp/day),weight|1,5,-50,4,2|2,9,25,5,3"),
    "cube": (swaptions, "expiry,tenor,-50bp,ATM,+50bp|1,5,0.006,0.005,0.007|2,9,0.008,0.007,0.009"),
    "option matrix": (options, "strike/months,6,18|90,0.25,0.24|110,0.2,0.21"),
    "options": (options, "days,moneyness,vol,forward,weight|30,0.9,0.2,101,2|60,1.1,0.3,102,3"),
    "chain": (options, "expiry,call bid,call ask,strike,put bid,put ask|1,8,9,90,2,4|1,4,6,99,7,9"),
    "inflation": (lambda path: options(path, inflation=True),
                  "type,maturity,strike,price (bp)|cap,10Y,0.03,410|floor,10Y,0.01,55"),
    "weights": (weights, "tenor/expiry,1,5|1,1,2|5,3,4"),
    "schedule": (schedule, "year,reserve|3,500|1,1000|2,800"),
    "model points": (lambda path: figures(points(path)),
                     "id,reserve,term,run_off,strike (%),count|a,900,3,0.1,2,5|b,800,2,0.2,3,6"),
    "mixes": (lambda path: figures(points(path, UNITS)),
              "id,single_premium,fee,mix_equity|a,900,0.01,0.5|b,800,0.02,0.1"),
}  # fmt: skip
WORDS = ["wibble", "Kennzahl", "col_q", "zq adj"]


def changed(rows, rng):
    """A table with one change, and the words of which a warning must have one."""
    rows, word = [list(row) for row in rows], rng.choice(WORDS)
    j = rng.randrange(len(rows[0]))
    old, corner = rows[0][j], rows[0][0]
    change = rng.choice(
        ["rename", "qualify", "blank header", "blank cells", "add", "add", "corner"]
    )
    if change == "add":
        cells = rng.choice([["x", "y", "z"], ["7", "3", "5"], ["0.011", "0.013", "0.012"]])
        j = rng.randrange(len(rows[0]) + 1)
        for row, cell in zip(rows, [word, *cells], strict=False):
            row.insert(j, cell)
        return rows, [word]
    if change == "blank cells":
        for row in rows[1:]:
            row[j] = ""
        return rows, [old]
    if change == "corner":
        halves = corner.split("/")
        halves[rng.randrange(len(halves))] = rng.choice([word, ""])
        rows[0][0] = "/".join(halves)
        return rows, [f"'{rows[0][0]}'", word, "no header", "without a header", "corner is blank"]
    rows[0][j] = {"rename": word, "qualify": f"{old} ({word})", "blank header": ""}[change]
    named = [word, word.replace("_", " ")]
    return rows, named if rows[0][j] else ["no header", "without a header", "corner is blank"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_changed_table_gives_the_same_numbers_or_says_so(save, kind):
    read, text = KINDS[kind]
    rows, rng = [line.split(",") for line in text.split("|")], random.Random(kind)
    expected = read(save(text.replace("|", "\n")))
    for _ in range(150):
        other, names = changed(rows, rng)
        found, said = heard(read, save("\n".join(map(",".join, other))))
        assert found in (None, expected) or any(name in said for name in names), (other, said)


def test_a_scale_in_a_schedules_header_is_named(save):
    with pytest.warns(EsgWarning, match="'reserve in thousands' are taken as they stand"):
        assert schedule(save("year,reserve in thousands\n1,9\n2,8\n")) == (9, 8)


@pytest.mark.parametrize(
    ("title", "said"),
    [
        ("Amounts in thousands", "in thousands"),
        ("Reserves (EUR m)", "EUR m"),
        ("£'000", "£'000"),
        ("Beträge in Mio. EUR", "in Mio"),
        ("Bestand kEUR", "kEUR"),
        ("Reserves in 1.000 euro", "in 1.000"),
        ("Reserves in EUR", None),
        ("Book of 10 000 policies worth 2 million euros", None),
    ],
)
def test_a_scale_in_a_title_or_a_note_is_named(save, title, said):
    body = "year,reserve\n1,9\n2,8\n"
    for text in (f"{title}\n{body}", f"{body}Note: {title}\n"):
        found, warnings = heard(schedule, save(text))
        assert found == (9, 8)
        assert said in warnings if said else not warnings


def test_a_note_in_thousandths_is_named(save):
    assert "thousandths" in heard(schedule, save("year,reserve\n1,9\nNote: in thousandths\n"))[1]
