"""Books that opened in a release still open, with the same values, now that more columns count."""

import warnings

import pytest
from funds import POLICY, figures, flat, model_with_credit, value
from worlds import credit_table, two_economies

from esg.errors import EsgWarning, InputError
from esg.valuation.books.book import Book

BONDS = "notional,coupon,maturity,book_value{}\n60,0.02,9,58{}\n50,0.03,5,51{}\n"
PLAIN = BONDS.format("", "", "")
UNITS = {"name": "u", "type": "unit-linked", "mix": {"equity": 1}, "guarantee": 100}


def saved(tmp_path, text, **keys):
    (tmp_path / "table.csv").write_text(text)
    return {"file": str(tmp_path / "table.csv"), **keys}


def as_fund(bonds):
    return {"products": [POLICY | {"maturity": 10, "fund": {"share": 0.9, "bonds": bonds}}]}


def as_points(file):
    file = file | {"ignore": ["book_value"]}
    return {"products": [{"name": "b", "type": "bond", "side": "asset", "model_points": file}]}


def valued(book, model=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EsgWarning)
        result = value(book, model or flat(0.03))
    return result, "\n".join(str(warning.message) for warning in caught)


def test_ratings_in_a_funds_file_are_not_used_on_a_model_without_credit(tmp_path):
    plain, _ = valued(as_fund(saved(tmp_path, PLAIN)))
    rated, said = valued(as_fund(saved(tmp_path, BONDS.format(",rating", ",AA", ",BBB"))))
    assert figures(rated) == figures(plain)
    assert "the ratings in the fund's bond file are not used" in said
    assert rated.notes == []


def test_a_rating_in_the_book_itself_needs_credit():
    with pytest.raises(InputError, match="rated A, and the model has no credit ratings"):
        valued(as_fund([{"notional": 60, "coupon": 0.02, "maturity": 9, "rating": "A"}]))


@pytest.mark.parametrize("book", [as_fund, as_points])
@pytest.mark.parametrize(
    ("key", "cells"),
    [
        ("price", (",", ",1.01")),
        ("price", (",98", ",0.98")),
        ("price", (",98", ",0")),
        ("market_value", (",55", ",0")),
        ("market_value", (",55", ",-3")),
    ],
)
def test_a_column_that_cannot_hold_quotes_is_not_used(tmp_path, book, key, cells):
    plain, _ = valued(book(saved(tmp_path, PLAIN)))
    text = BONDS.format(f",{key}", *cells)
    result, said = valued(book(saved(tmp_path, text)))
    assert result.assets.value == plain.assets.value
    assert "table.csv, line 3" in said
    assert f"the whole column '{key}' is not used, so it sets no bond's value; to have" in said
    assert result.notes == []
    with pytest.raises(InputError, match=f"line 3.*{key}"):
        valued(book(saved(tmp_path, text, columns={key: key})))


@pytest.mark.parametrize("header", ["Claim count", "Exit fee", "Previous fee"])
def test_a_column_that_names_another_thing_than_a_key_is_not_used(tmp_path, header):
    file = saved(tmp_path, f"single_premium,maturity,{header}\n100,5,0.02\n")
    with pytest.warns(EsgWarning, match=f"not used: '{header}'"):
        (line,) = Book.parse({"products": [UNITS | {"model_points": file}]}).holdings[0].lines
    assert (line.count, line.fee) == (1, 0)


@pytest.mark.parametrize("book", [as_fund, as_points])
@pytest.mark.parametrize(
    ("key", "header", "cells", "mended"),
    [
        ("price", "price", (",ask", ",bid"), (",100", ",102")),
        ("price", "price", (",100", ",#REF!"), (",100", ",102")),
        ("price", "Price (000)", (",100", ",102"), (",100", ",102")),
        ("market_value", "Market value (000)", (",0.06", ",0.051"), (",60", ",51")),
    ],
)
def test_quotes_that_cannot_be_read_are_not_used(tmp_path, book, key, header, cells, mended):
    plain, _ = valued(book(saved(tmp_path, PLAIN)))
    result, said = valued(book(saved(tmp_path, BONDS.format(f",{header}", *cells))))
    assert result.assets.value == plain.assets.value
    assert f"the whole column '{header}' is not used, so it sets no bond's value" in said
    assert ("scale multiplied out" in said) == ("(000)" in header)
    result, said = valued(book(saved(tmp_path, BONDS.format(f",{key}", *mended))))
    assert result.assets.value == pytest.approx(111)
    assert "not used" not in said


@pytest.mark.parametrize("book", [as_fund, as_points])
def test_a_confirmed_column_of_text_is_refused(tmp_path, book):
    file = saved(tmp_path, BONDS.format(",price", ",ask", ",bid"), columns={"price": "price"})
    with pytest.raises(InputError, match=r"line 2.*'ask'"):
        valued(book(file))


@pytest.mark.parametrize("header", ["price", "Market venue"])
def test_a_fund_file_without_book_values_may_hold_text(tmp_path, header):
    result, said = valued(
        as_fund(saved(tmp_path, f"notional,coupon,maturity,{header}\n100,0.03,5,ask"))
    )
    assert result.assets.value == pytest.approx(100)
    assert f"'{header}'" in said


def as_policies(file, **keys):
    fund = {"share": 0.9, "bonds": [{"notional": 110, "coupon": 0.03, "maturity": 5}]}
    return {"products": [POLICY | {"fund": fund, "model_points": file} | keys]}


@pytest.mark.parametrize(
    ("header", "cell", "mended"),
    [
        ("regular_premium", "yes", "5"),
        ("regular_premium", "-5", "5"),
        ("premium_years", "2.5", "2"),
        ("premium_charge", "40", "4%"),
        ("expense_per_policy", "high", "1"),
        ("expense_rate", "-0.01", "0.01"),
        ("surrender_charge", "250", "2.5%"),
        ("surrender_charge_1", "table A", "0.02"),
        ("years_in_force", "2019-03-01", "6"),
        ("sex", "#REF!", "F"),
    ],
)
def test_a_policy_column_that_cannot_be_its_key_is_not_used(tmp_path, header, cell, mended):
    key = header.removesuffix("_1")
    plain, _ = valued(as_policies(saved(tmp_path, "id,savings\na,60\nb,40\n")))
    text = f"id,savings,{header}\na,60,{mended}\nb,40,{{}}\n"
    result, said = valued(as_policies(saved(tmp_path, text.format(cell))))
    assert figures(result) == figures(plain)
    assert f"the whole column '{header}' is not used, so every row is valued without {key}" in said
    assert result.notes == []
    with pytest.raises(InputError, match="line 3"):
        valued(as_policies(saved(tmp_path, text.format(cell), columns={header: header})))
    result, said = valued(as_policies(saved(tmp_path, text.format(mended))))
    assert "not used" not in said
    assert f"give {key}" in result.notes[0]


def test_a_column_for_a_key_that_the_book_gives_is_refused(tmp_path):
    file = saved(tmp_path, "savings,regular_premium\n60,yes\n")
    with pytest.raises(InputError, match="line 2"):
        valued(as_policies(file, regular_premium=5))


def test_a_column_rolled_that_is_no_switch_is_not_used(tmp_path):
    put = {"name": "o", "type": "european", "underlying": "equity", "kind": "put", "maturity": 1}
    file = saved(tmp_path, "strike,rolled\n1,quarterly\n")
    with pytest.warns(EsgWarning, match="the whole column 'rolled' is not used"):
        (line,) = Book.parse({"products": [put | {"model_points": file}]}).holdings[0].lines
    assert not line.rolled


@pytest.mark.parametrize("rating", ["AA+", "NR"])
def test_one_unknown_rating_leaves_all_of_a_funds_file_free_of_default(tmp_path, rating):
    model, text = model_with_credit(), BONDS.format(",rating", ",BB", ",{}")
    plain, _ = valued(as_fund(saved(tmp_path, PLAIN)), model)
    result, said = valued(as_fund(saved(tmp_path, text.format(rating))), model)
    assert figures(result) == figures(plain)
    assert f"does not know {rating}" in said
    assert "all of the file's bonds are taken as free of default" in said
    assert result.notes == []
    confirmed = saved(tmp_path, text.format(rating), columns={"rating": "rating"})
    with pytest.raises(InputError, match="unknown rating"):
        valued(as_fund(confirmed), model)
    result, said = valued(as_fund(saved(tmp_path, text.format("A"))), model)
    assert result.assets.value < plain.assets.value
    assert "free of default" not in said


def test_a_funds_file_is_free_of_default_in_a_currency_that_moves_with_credit(tmp_path):
    model = two_economies() | {"credit": credit_table()}
    model["correlation"] = {"pairs": [["USD.fx", "credit", 0.3]]}

    def in_dollars(text):
        (product,) = as_fund(saved(tmp_path, text))["products"]
        return valued({"products": [product | {"currency": "USD"}]}, model)

    plain, _ = in_dollars(PLAIN)
    result, said = in_dollars(BONDS.format(",rating", ",BB", ",A"))
    assert figures(result) == figures(plain)
    assert "correlated with credit, so all of the file's bonds are taken as free of" in said
