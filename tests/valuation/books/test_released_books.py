"""Books that opened in a release still open, with the same values, now that more columns count."""

import warnings

import pytest
from funds import POLICY, figures, flat, value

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


def valued(book):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EsgWarning)
        result = value(book, flat(0.03))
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
    assert f"the whole column '{key}' is not used; to have it used" in said
    assert result.notes == []
    with pytest.raises(InputError, match=f"line 3.*{key}"):
        valued(book(saved(tmp_path, text, columns={key: key})))


@pytest.mark.parametrize("header", ["Claim count", "Exit fee", "Previous fee"])
def test_a_column_that_names_another_thing_than_a_key_is_not_used(tmp_path, header):
    file = saved(tmp_path, f"single_premium,maturity,{header}\n100,5,0.02\n")
    with pytest.warns(EsgWarning, match=f"not used: '{header}'"):
        (line,) = Book.parse({"products": [UNITS | {"model_points": file}]}).holdings[0].lines
    assert (line.count, line.fee) == (1, 0)
