import pytest

from esg.scenarios import variables
from esg.scenarios.variables import Variable, parse_variable


@pytest.mark.parametrize(
    ("built", "name", "variable"),
    [
        (variables.cash_column(), "cash", Variable("cash")),
        (variables.cash_column("USD"), "USD_cash", Variable("cash", economy="USD")),
        (variables.short_rate_column("real"), "real_short_rate", Variable("real_short_rate")),
        (variables.spot_column("nominal", 0.5), "spot_0.5", Variable("spot", term=0.5)),
        (
            variables.bond_column("USD.real", 10.0),
            "USD_real_zcb_10",
            Variable("real_zcb", term=10, economy="USD"),
        ),
        (
            variables.swap_column("USD.nominal", 7),
            "USD_swap_7",
            Variable("swap", term=7, economy="USD"),
        ),
        (
            variables.credit_index_column("CCC/C", 5),
            "credit_CCC/C_total_return_5",
            Variable("credit_total_return", "CCC/C", 5),
        ),
        (variables.rated_bond_column("A", 5), "credit_A_zcb_5", Variable("credit_zcb", "A", 5)),
    ],
)
def test_a_name_is_built_as_documented_and_read_back(built, name, variable):
    assert built == name
    assert parse_variable(name) == variable


def test_an_asset_may_be_named_like_something_else():
    assert parse_variable("cash_return") == Variable("cash_return")
    assert parse_variable("cash_return", assets=["cash"]) == Variable("return", "cash")
    assert parse_variable("credit_fund_total_return") == Variable("total_return", "credit_fund")
    assert parse_variable("nominal_x") is None
    names = ["hedged_fx", "hedged_fx_total_return", "Yen_fx"]
    assert variables.assets_and_currencies(names, [], []) == ({"hedged_fx"}, {"Yen"})


def test_bond_terms_are_those_of_one_curve():
    columns = ["zcb_10", "zcb_2.5", "real_zcb_1", "USD_zcb_3", "credit_A_zcb_5", "zcb_fund"]
    assert variables.bond_terms(columns, "nominal") == [2.5, 10]
    assert variables.bond_terms(columns, "USD.nominal") == [3]
