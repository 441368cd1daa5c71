"""Inputs that would give a wrong figure in silence get a warning, whose hint works."""

import warnings

import pytest
from funds import POLICY, figures, flat, value
from worlds import two_economies

from esg.errors import EsgWarning, InputError


@pytest.fixture
def save(tmp_path):
    def saved(text, name="table.csv", **keys):
        (tmp_path / name).write_text(text)
        return {"file": str(tmp_path / name), **keys}

    return saved


def valued(product, model=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EsgWarning)
        result = value({"products": [product]}, model or flat(0.03))
    return result, "\n".join(str(warning.message) for warning in caught)


def fund(bonds, **keys):
    return POLICY | {"fund": {"share": 0.9, "bonds": bonds}} | keys


def portfolio(file):
    return {"name": "b", "type": "bond", "side": "asset", "model_points": file}


def life(mortality, sex):
    bonds = [{"notional": 100, "coupon": 0.03, "maturity": 2}]
    return fund(bonds, maturity=2, age=60, sex=sex, mortality=mortality)


@pytest.mark.parametrize(
    "text",
    [
        "age,sex,qx\n60,M,0.0062\n61,M,0.0068\n",
        "age,qx_male\n60,0.0062\n61,0.0068\n",
        "age,qx,qy\n60,0.0062,0.004\n61,0.0068,0.0044\n",
        "age,qx,qx_female\n60,0.0062,0.004\n61,0.0068,0.0044\n",
        "Nowhere, Life tables (period 1x1), Males\n\n Year Age mx qx\n"
        " 2020 60 0.0062 0.0062\n 2020 61 0.0068 0.0068\n",
        "Table Name:,Made up - Male\n\nTable # ,1\nRow\\Column,1\n60,0.0062\n61,0.0068\n",
    ],
)
def test_a_woman_on_a_table_for_men_gets_a_warning(save, text):
    man, said = valued(life(save(text), "M"))
    assert "male lives" not in said
    woman, said = valued(life(save(text), "F"))
    assert figures(woman) == figures(man)
    assert "for male lives" in said
    assert "sex 'F' take its rates all the same" in said


def test_the_hint_for_qy_gives_women_their_own_rates(save):
    file = save("age,qx,qy\n60,0.0062,0.004\n61,0.0068,0.0044\n")
    _, said = valued(life(file, "F"))
    assert 'ignore = ["qy"]' in said
    assert 'columns = { qx = "qy" }' in said
    both = {"male": file | {"ignore": ["qy"]}, "female": file | {"columns": {"qx": "qy"}}}
    for sex, rates in (("F", [0.004, 0.0044]), ("M", [0.0062, 0.0068])):
        result, said = valued(life(both, sex))
        assert figures(result) == figures(valued(life({"first_age": 60, "rates": rates}, sex))[0])
        assert "lives" not in said
        assert "not used" not in said


@pytest.mark.parametrize("rates", [(0.2, 0.2), (0.2, 0.2, 0.2), (0.2, 0.25), (0.4, 0.3, 0.2)])
def test_made_up_death_rates_are_decimals_with_a_warning(save, rates):
    text = "age,qx\n" + "".join(f"{age},{rate}\n" for age, rate in enumerate(rates, 60))
    result, said = valued(life(save(text), None))
    assert 'read as a decimal; to confirm that, set unit = "decimal"' in said
    confirmed, said = valued(life(save(text, unit="decimal"), None))
    assert figures(result) == figures(confirmed)
    assert "too high" not in said


def test_a_real_table_in_percent_without_its_unit_is_refused(save):
    with pytest.raises(InputError, match=r'too high.*unit = "percent"'):
        valued(life(save("age,qx\n60,0.62\n61,0.68\n62,0.75\n"), None))


@pytest.mark.parametrize("product", [fund, portfolio])
@pytest.mark.parametrize("header", ["dirty_price", "Price (dirty)", "Price incl. accrued"])
def test_a_dirty_price_is_never_proposed_as_the_price(save, product, header):
    text = "notional,coupon,maturity,{}\n200,0.06,5.1,{}\n"
    _, said = valued(product(save(text.format(header, 105))))
    assert "{ price =" not in said
    assert "the key price is clean" in said
    assert "notional times the dirty price over 100 in a column 'market_value'" in said
    result, _ = valued(product(save(text.format("market_value", 200 * 105 / 100))))
    assert result.assets.value == pytest.approx(210)
    _, said = valued(product(save(text.format(header, 105), columns={"price": header})))
    assert "accrued interest is counted twice" in said


def test_a_par_swap_has_no_duration():
    swap = {"name": "s", "type": "swap", "side": "asset", "kind": "receiver", "notional": 1000}
    at_par, _ = valued(swap | {"strike": 0.03, "tenor": 10})
    assert 0 < abs(at_par["s"].value) < 1e-10
    assert (at_par["s"].duration, at_par.assets.duration) == (None, None)
    off_par, _ = valued(swap | {"strike": 0.0301, "tenor": 10})
    assert off_par["s"].duration == pytest.approx(1e4, rel=0.01)  # one over the gap of 1 bp


@pytest.mark.parametrize(
    ("header", "each", "whole"), [("", "", ""), (",book_value,market_value", ",9,11", ",90,110")]
)
def test_a_funds_bonds_are_multiplied_by_their_count(save, header, each, whole):
    text = f"notional,coupon,maturity,count{header}\n10,0.03,8,10{each}\n"
    result, said = valued(fund(save(text)))
    summed, _ = valued(fund(save(f"notional,coupon,maturity{header}\n100,0.03,8{whole}\n")))
    assert figures(result) == figures(summed)
    assert "counts 10 bonds" in said
    assert "counts" not in valued(fund(save(text, columns={"count": "count"})))[1]


def test_a_funds_bonds_in_another_currency_get_a_warning(save):
    file = save("notional,coupon,maturity,currency\n100,0.03,8,USD\n")
    _, said = valued(fund(file), two_economies())
    assert "bonds in USD, but all are valued as if they were in the fund's currency, EUR" in said
    _, said = valued(fund(file, currency="USD"), two_economies())
    assert "currency" not in said
