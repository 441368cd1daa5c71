"""Tables of model points as they are published, and as columns."""

import datetime as dt
import json
import random
import re
import tomllib

import numpy as np
import pytest
import QuantLib as ql
from invariants import books
from market.hints import heard, hinted_keys
from support import SHARED, needs_shared, write_toml
from support import esg as command

import esg
import esg.plugins
from esg.errors import EsgWarning, InputError
from esg.io.spec import Origin
from esg.io.tables.table import TableKeys, read_table
from esg.valuation.books.book import Book
from esg.valuation.books.lines import ModelPoints, groups, labels, numbers, take, with_numbers
from esg.valuation.books.maturities import years_between
from esg.valuation.books.point_columns import ModelPointFile
from esg.valuation.product import newer_keys
from esg.valuation.products import PRODUCTS
from esg.valuation.products.fixed import Bond
from esg.valuation.with_profits.product import WithProfits

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

TODAY = "2025-12-31"
BONDS = {"type": "bond", "side": "asset"}
UNITS = {"type": "unit-linked", "mix": {"equity": 0.6}, "guaranteed_rate": 0.01}
LAYOUTS = SHARED / "data" / "layouts"


@pytest.fixture
def save(tmp_path):
    def saved(text):
        (tmp_path / "points.csv").write_text(text, encoding="utf-8")
        return tmp_path / "points.csv"

    return saved


def book_of(path, product, **keys):
    return {"products": [{"name": "p", **product, "model_points": {"file": str(path), **keys}}]}


def points(path, product=BONDS, **keys):
    return Book.parse(book_of(path, product, **keys)).holdings[0].lines


def flat(rate):
    model = {"nominal": {"model": "deterministic", "curve": {"flat": rate}}}
    return {"model": model, "scenarios": 20, "years": 3}


def following_hints(path, product=BONDS, today=TODAY, **keys):
    """The keys with which a table opens, when the first hint of each error is followed."""
    for _ in range(5):
        lines, said = heard(points, path, product, **keys)
        if lines is not None:
            return keys
        for key, value in hinted_keys(said.replace("YYYY-MM-DD", today))[0].items():
            keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    pytest.fail(said)


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        ("maturity\n1000,0.03,2031-06-30", 5 + 181 / 365),
        ("maturity\n1000,0.03,2031", 6),
        ("Maturity date\n1000,3,30.06.2031", 5 + 181 / 365),
        ("maturity_date\n1000,0.03,48029", 5 + 181 / 365),
        ("maturity\n1000,0.03,01/07/2031", 5 + 182 / 365),
        ("maturity\n1000,0.03,2031-12-31", 6),
    ],
)
def test_a_maturity_as_a_date_opens_by_following_the_hints(save, cells, years):
    path = save(f"notional,coupon,{cells}\n")
    keys = following_hints(path)
    assert keys["date"] == TODAY
    assert points(path, **keys)[0].maturity == pytest.approx(years, abs=1e-12)
    assert esg.value(book_of(path, BONDS, **keys), run=flat(0)).assets.value == pytest.approx(1180)


def test_a_calendar_year_is_said_to_be_taken_for_a_date(save):
    with pytest.warns(EsgWarning, match="taken to mean 31 December of that year"):
        points(save("notional,coupon,maturity\n1,0,2031\n"), date=TODAY)


@pytest.mark.parametrize(
    ("start", "end", "years"),
    [
        ("2024-02-29", "2027-02-28", 3),
        ("2025-02-28", "2028-02-29", 3),
        ("2025-12-31", "2076-01-01", 50 + 1 / 365),
        ("2027-12-31", "2028-06-30", 182 / 366),
        ("2025-12-31", "2025-12-30", -1 / 365),
    ],
)
def test_years_are_counted_by_the_calendar(start, end, years):
    assert years_between(*map(dt.date.fromisoformat, (start, end))) == pytest.approx(years)


@pytest.mark.parametrize(
    ("product", "text", "message"),
    [
        (BONDS, "notional,coupon,maturity\n1,0,5\n1,0,2025-06-30", "line 3.*before the valuation"),
        (UNITS, "single_premium,maturity,fee ‰\n1,5,0.2", "'‰' is not understood, and may scale"),
        (BONDS, "notional,coupon,maturity\n1,0,2030\n1,0,2025", "line 3.*write the whole date"),
        (UNITS, "single_premium,maturity\n1,2031-06-30", "line 2.*5.50 years away.*whole years"),
        (
            {"type": "swap", "kind": "payer"},
            "notional,strike,tenor\n1,0.02,2031-06-30",
            "line 2.*tenor is a length of time",
        ),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(save, product, text, message):
    with pytest.raises(InputError, match=message):
        points(save(text), product, date=TODAY)


@pytest.mark.parametrize(
    "cells", ["price\n100,0,5,98.5", "Clean price (%)\n100,0,5,98.5", "price\n100,0,5,98.5%"]
)
def test_a_price_is_per_hundred_however_it_is_written(save, cells):
    assert points(save(f"notional,coupon,maturity,{cells}\n"))[0].price == 98.5


def test_of_a_price_and_a_market_value_the_second_is_used(save):
    path = save("notional,coupon,maturity,price,market_value\n100,0,5,98,97\n100,0,5,96,\n")
    valuation = esg.value(book_of(path, BONDS), run=flat(0))
    assert valuation.products[0].points.values == pytest.approx([97, 96])
    assert "1 row(s) have both" in valuation.warnings[0]
    assert valuation.notes[0].endswith("give market_value, price.")


def test_a_spreadsheets_day_number_opens_by_following_the_hints(save):
    with pytest.raises(InputError, match="add 'date' to the header"):
        points(save("notional,coupon,maturity\n1,0,48213\n"))
    path = save("notional,coupon,maturity date\n1,0,48213\n")
    assert points(path, **following_hints(path))[0].maturity == 6


def test_a_unit_that_was_meant_for_one_column_is_not_silently_applied_to_another(save):
    path = save("single_premium,maturity,guaranteed_rate,fee\n100,5,2,0.01\n")
    with pytest.warns(EsgWarning, match="'fee' is at most 0.0100%.*write % or bp in the headers"):
        points(path, UNITS, **following_hints(path, UNITS))
    (point,) = points(save(path.read_text().replace("_rate", "_rate %")), UNITS)
    assert (point.guaranteed_rate, point.fee) == (0.02, 0.01)


@needs_shared
def test_lifelibs_bonds_against_quantlib():
    path = LAYOUTS / "lifelib_bonds.xlsx"
    keys = following_hints(path, today="2022-01-01")
    assert keys == {"date": "2022-01-01"}
    ours = esg.value(book_of(path, BONDS, **keys), run=flat(0.03)).products[0].points.values
    table, today = read_table(path), ql.Date(1, 1, 2022)
    columns = [table.column(name).cells for name in ("face_value", "coupon_rate", "maturity_date")]
    theirs = []
    for face, coupon, day in zip(*columns, strict=True):
        end = ql.Date(day.day, day.month, day.year)
        start = end - ql.Period(day.year - 2020, ql.Years)
        dates = ql.MakeSchedule(start, end, ql.Period("1Y"), endOfMonth=True)
        days = ql.ActualActual(ql.ActualActual.ISMA)
        bond = ql.FixedRateBond(0, face, dates, [coupon], days, ql.Unadjusted)
        theirs.append(face / 100 * bond.dirtyPrice(0.03, days, ql.Compounded, ql.Annual, today))
    assert ours == pytest.approx(theirs, rel=1e-9)


@needs_shared
def test_lifelibs_model_points_open_by_following_the_hints():
    path, product = LAYOUTS / "lifelib_model_points.xlsx", {"type": "unit-linked", "mix": {}}
    named = {"maturity": "policy_term", "single_premium": "premium_pp", "guarantee": "sum_assured"}
    lines = points(path, product, **following_hints(path, product, columns=named))
    assert numbers(lines, "count").sum() == 900
    assert (lines[1].single_premium, lines[1].guarantee, lines[1].maturity) == (475e3, 500e3, 10)


def test_a_column_of_counts_is_applied_and_the_run_says_so(tmp_path, save):
    path = save("name,single_premium,maturity,policy_count\na,100,10,10\nb,100,5,20\n")
    curve = {"terms": [1, 150], "rates": [0.02, 0.03]}
    model = {
        "nominal": {"model": "hull-white", "curve": curve, "a": 0.05, "sigma_r": 0.01},
        "assets": {"equity": {"model": "black-scholes", "volatility": 0.2}},
    }
    write_toml(tmp_path / "model.toml", model)
    run = write_toml(tmp_path / "run.toml", {"model": "model.toml", "scenarios": 1000, "years": 10})

    def value(*flags, **keys):
        book = write_toml(tmp_path / "book.toml", book_of(path, UNITS, **keys))
        return command("value", book, "--run", run, *flags)

    result = value("--json")
    total = json.loads(result.stdout)["total"]
    assert abs(total["value"] - 204.2) < 4 * total["standard_error"] < 30
    assert "the column 'policy_count' counts 30 policies" in result.stderr
    confirm, ignore = hinted_keys(result.stderr)
    confirmed = value(**confirm)
    assert "count 30 policies" in confirmed.stdout
    assert not confirmed.stderr
    assert json.loads(value("--json", **ignore).stdout)["total"]["value"] < total["value"] / 10


@pytest.mark.parametrize(
    ("product", "header"),
    [
        *((UNITS, x) for x in ("county", "fee_waived", "Fee type", "count_of_claims")),
        *((BONDS, x) for x in ("purchase price", "prices", "market_value_2024")),
    ],
)
@pytest.mark.parametrize("cell", ["1", "Kent"])
def test_a_column_that_is_only_like_a_key_opens_with_a_warning(save, product, header, cell):
    known = "single_premium,maturity" if product is UNITS else "notional,maturity"
    common = product if product is UNITS else product | {"coupon": 0}
    (plain,) = points(save(f"{known}\n100,5\n"), common)
    with pytest.warns(EsgWarning, match=f"'{header}'"):
        assert points(save(f"{known},{header}\n100,5,{cell}\n"), common)[0] == plain


@pytest.mark.parametrize("header", ["Annual fee", "fee_rate", "fees", "cuont"])
def test_a_column_that_is_most_likely_a_key_is_still_refused(save, header):
    with pytest.raises(InputError, match="not understood"):
        points(save(f"single_premium,maturity,{header}\n100,5,0.01\n"), UNITS)


@pytest.mark.parametrize("kind", books.TYPES)
def test_a_table_is_refused_at_the_first_row_that_is_refused_alone(tmp_path, kind):
    """The table is checked on a sample of rows. Here every row is checked, as a product alone."""
    draw = random.Random(kind)
    portfolio = books.random_portfolio(kind, seed=1, size=40)
    for _ in range(12):
        rows = [dict(point) for point in portfolio.points]
        for row in draw.sample(rows, 2):
            key = draw.choice(
                [key for key, cell in row.items() if isinstance(cell, str | int | float)]
            )
            if isinstance(row[key], str):
                row[key] = draw.choice([None, row[key]])
            else:
                # A negative term is refused as a cell, before any row is checked.
                negative = (
                    None if key in ("maturity", "expiry", "start", "tenor", "swap_term") else -0.01
                )
                row[key] = draw.choice([None, 0, negative, 0.013, 0.2])
            if key.startswith("mix"):
                row[key] = 0.9
        expected = next((i + 2 for i, row in enumerate(rows) if _is_refused(portfolio, row)), None)
        changed = books.Portfolio(kind, portfolio.side, tuple(rows), (), portfolio.common)
        tables = tomllib.loads(books.write_book(tmp_path, [changed]).read_text("utf-8"))
        # Unless the book confirms them, faulty columns of newer keys are left out.
        newer = {"bond": ("price", "market_value"), "with-profits": newer_keys(WithProfits)}
        if kind in newer:
            (product,) = tables["products"]
            headers = (tmp_path / product["model_points"]).read_text("utf-8").split()[0].split(",")
            confirmed = {name: name for name in headers if name.startswith(tuple(newer[kind]))}
            product["model_points"] = {"file": product["model_points"], "columns": confirmed}
        book, said = heard(Book.parse, tables, Origin(tmp_path))
        assert (None if book else int(re.search(r"line (\d+)", said)[1])) == expected, said


@pytest.mark.parametrize(
    ("product", "header", "rows"),
    [
        (
            UNITS | {"single_premium": 1, "maturity": 5},
            "mix_equity,mix_land",
            ("0.8,0.1", "0.1,0.8", "0.6,0.6"),
        ),
        (
            {"type": "indexed-benefit", "benefit": [1]},
            "floor,cap",
            ("0.01,0.015", "0.04,0.05", "0.03,0.02"),
        ),
    ],
)
def test_a_fault_between_columns_is_found_in_a_row_without_extremes(save, product, header, rows):
    with pytest.raises(InputError, match="line 4"):
        points(save("\n".join([header, *rows])), product)


def _is_refused(portfolio, row):
    keys = {key: cell for key, cell in row.items() if cell is not None and "mix_" not in key}
    if mix := {key[4:]: cell for key, cell in row.items() if key.startswith("mix_")}:
        keys["mix"] = mix
    if keys.pop("death", False):  # a column switches on a guarantee that has no other key
        keys["death"] = {}
    for dotted in [key for key in keys if "." in key]:
        guarantee, inner = dotted.split(".")
        keys.setdefault(guarantee, {})[inner] = keys.pop(dotted)
    table = {"name": "p", "type": portfolio.type, **portfolio.common, **keys}
    return heard(PRODUCTS[portfolio.type].parse, table)[0] is None


def test_columns_behave_as_the_products_that_they_hold(tmp_path):
    book = Book.read(books.write_book(tmp_path, [books.random_portfolio("bond", 1, size=30)]))
    columns = book.holdings[0].lines
    products = tuple(columns)
    assert isinstance(columns, ModelPoints)
    assert (columns[-1], columns[3:9:2]) == (products[-1], products[3:9:2])
    assert labels(columns, "rating") == labels(products, "rating")
    np.testing.assert_equal(numbers(columns, "price"), numbers(products, "price"))
    np.testing.assert_equal(*(groups(x, "rating", "currency") for x in (columns, products)))
    schedules = Book.read(
        books.write_book(tmp_path, [books.random_portfolio("cash-flows", 1)], "flows")
    )
    twice = take(schedules.holdings[0].lines, [0, 1, 0])
    assert [own.tolist() for own in groups(twice, "amounts").values()] == [[0, 2], [1]]
    mask, counts = numbers(columns, "maturity") > 9, np.arange(30.0)
    assert take(columns, mask) == take(products, mask)
    assert with_numbers(columns, count=counts) == with_numbers(products, count=counts)


def test_a_plug_in_keeps_its_own_rules_and_payments(save):
    from pydantic import model_validator

    class Sinking(Bond):
        price: float = 0.0  # its own key: what is paid a year before the end

        @model_validator(mode="after")
        def _not_seven(self):
            if self.notional == 7:
                raise InputError("7 is not allowed")
            return self

        def schedule(self):
            return np.array([self.maturity - 1, self.maturity]), np.array(
                [self.price, self.notional]
            )

    esg.plugins.register_product("sinking", Sinking)
    product, text = (
        BONDS | {"type": "sinking"},
        "notional,coupon,maturity,price\n5,0,3,1\n7,0,3,1\n9,0,3,1\n",
    )
    with pytest.raises(InputError, match="line 3: 7 is not allowed"):
        points(save(text), product)
    book = book_of(save(text.replace("7", "8")), product)
    assert esg.value(book, run=flat(0.1)).assets.value == pytest.approx(3 / 1.1**2 + 22 / 1.1**3)


def test_a_packed_table_has_the_cells_and_lines_of_a_plain_one(save):
    """Past several chunks, with short, long, empty and two-line rows, remarks and a note."""
    draw = random.Random(1)
    odd = ["", ",,", "# a remark", 'x,"two\nlines",1', "short", " é ,1, 2 ,,9"]
    rows = [draw.choice(odd) if i > 2500 and i % 97 == 0 else f"p{i},{i},0.5" for i in range(7000)]
    path = save("\n".join(["A title", "", "name,a,b,,c", *rows, "Source: made up"]))
    plain, packed = (read_table(path, keys) for keys in (TableKeys(), ModelPointFile(file="")))
    assert type(packed.rows) is not list
    assert (packed.header, list(packed.rows)) == (plain.header, plain.rows)
    assert [list(x.cells) for x in packed.columns] == [list(x.cells) for x in plain.columns]
    text = path.read_text(encoding="utf-8").split("\n")
    assert all(text[row.line - 1].strip().startswith(row.cells[0]) for row in packed.rows)


@pytest.mark.parametrize(("in_book", "in_row", "names_line"), [(-1, "", False), (0.9, -1, True)])
def test_a_fault_names_its_row_only_if_the_row_gives_the_key(
    save, tmp_path, in_book, in_row, names_line
):
    (tmp_path / "reserve.csv").write_text("reserve\n100\n90\n")
    product = {"type": "profit-sharing", "swap_term": 5, "averaging": 1, "share": in_book}
    product["reserve"] = {"file": str(tmp_path / "reserve.csv")}
    with pytest.raises(InputError, match="share: must be greater") as caught:
        points(save(f"strike,share\n0.01,{in_row}\n0.02,1\n"), product)
    assert ("line 2" in str(caught.value)) == names_line
