"""What holds for every with-profits fund, on seeded funds that use all the features at once."""

import pytest
from examples import lognormal_model
from funds import YEARS, book_of, figures, near, random_case, value

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
AMOUNTS = {"savings", "regular_premium", "expense_per_policy"}
AMOUNTS |= {"buffer", "notional", "book_value", "market_value"}


@pytest.fixture(params=range(4))
def case(request):
    return random_case(request.param)


@pytest.fixture
def results(tmp_path):
    return lambda points, fund: figures(value(book_of(tmp_path, points, fund)))


def same(expected, within=1e-8):
    return pytest.approx(expected, rel=1e-10, abs=within)


def doubled(keys):
    if isinstance(keys, list):
        return [doubled(table) for table in keys]
    if isinstance(keys, dict):
        return {key: 2 * x if key in AMOUNTS else doubled(x) for key, x in keys.items()}
    return keys


def test_a_point_without_policies_changes_nothing(case, results):
    """That holds even if it outlasts the other points, the scenarios and the mortality table."""
    points, fund = case
    empty = points[0] | {"count": 0, "maturity": 60}
    assert results([empty, *points], fund) == same(results(points, fund))


def test_splitting_merging_and_reordering_change_nothing(case, results):
    points, fund = case
    expected = results(points, fund)
    split = [point | {"count": point["count"] * part} for part in (0.3, 0.7) for point in points]
    assert results(split, fund) == same(expected)
    assert results(points[::-1], fund) == same(expected)
    merged = [
        point | {key: point["count"] * point[key] for key in AMOUNTS & point.keys()} | {"count": 1}
        for point in points
    ]
    assert results(merged, fund) == same(expected)


def test_splitting_and_reordering_the_assets_change_nothing(case, results):
    points, fund = case
    halves = [{key: x / 2 if key in AMOUNTS else x for key, x in b.items()} for b in fund["bonds"]]
    other = fund | {"bonds": 2 * halves[::-1], "holdings": fund["holdings"][::-1]}
    assert results(points, other) == same(results(points, fund))


def test_doubling_all_amounts_doubles_all_results(case, results):
    points, fund = case
    expected = {name: 2 * figure for name, figure in results(points, fund).items()}
    assert results(doubled(points), doubled(fund)) == same(expected)


@pytest.mark.parametrize("lapse_rate", [None, "100%"])
def test_a_tiny_policy_that_outlasts_the_others_is_worth_about_its_savings(
    case, lapse_rate, tmp_path
):
    """The others leave by maturing, or all lapse at once. Neither leaves it their gains."""
    points, fund = case
    points = [point | {"maturity": min(point["maturity"], YEARS - 1)} for point in points]
    if lapse_rate:
        points = [point | {"lapse_rate": lapse_rate} for point in points]
    tiny = points[0] | dict.fromkeys(["regular_premium", "expense_per_policy", "lapse_rate"], 0)
    tiny |= {"count": 1, "savings": 1e-7, "maturity": YEARS}

    def valuation(rows):
        book = book_of(tmp_path, rows, fund)
        book["products"][0]["dynamic_lapses"] = False
        return value(book)

    alone, together = valuation(points), valuation([*points, tiny])
    assert figures(together) == same(figures(alone), within=1e-5)
    assert 0.7e-7 < together["p"].points.values[-1] < 1.5e-7


def test_a_tiny_policy_does_not_get_the_gains_on_the_shareholders_surplus(case, tmp_path):
    points, fund = case
    tiny = points[0] | {"regular_premium": 0, "expense_per_policy": 0, "maturity": YEARS}
    book = book_of(tmp_path, [tiny | {"count": 1, "savings": 1e-4}], fund | {"buffer": 0})
    book["control_variates"] = False
    assert 0.7e-4 < value(book)["p"].value < 1.5e-4


@pytest.mark.parametrize("maturity", [1, 5])
def test_results_are_continuous_in_the_maturity_of_a_bond(case, results, maturity):
    """A bond that runs a moment longer has one more coupon, which is due at once."""
    points, fund = case
    bond = fund["bonds"][1] | {"price": 99}
    moment = 1e-4
    coupon = {"notional": bond["notional"] * bond["coupon"], "coupon": 0, "maturity": moment}
    coupon["rating"] = bond["rating"]

    def with_bond(years, *others):
        return results(points, fund | {"bonds": [bond | {"maturity": years}, *others]})

    assert with_bond(maturity - moment) == same(with_bond(maturity), within=0.01)
    assert with_bond(maturity + moment) == same(with_bond(maturity, coupon), within=0.01)


def test_the_assets_are_the_policyholders_value_and_the_shareholders(case, tmp_path):
    book = book_of(tmp_path, *case) | {"control_variates": False}
    valuation = value(book, scenarios=4000, steps_per_year=4)
    sheet, leak = figures(valuation), valuation["p"].parts["leak"]
    assert near(leak, 0) and leak.standard_error < 0.004 * sheet["assets"]
    outgo = sheet["guaranteed"] + sheet["discretionary"] + sheet.get("expenses", 0)
    assert outgo - sheet.get("premiums", 0) == pytest.approx(sheet["best estimate"])
    claims = sheet["best estimate"] + sheet["shareholders"]
    assert claims + sheet["leak"] == pytest.approx(sheet["assets"])
    assert leak.intrinsic_value == pytest.approx(0, abs=1e-9)


def test_the_gains_on_the_last_large_policy_do_not_go_to_a_tiny_one(tmp_path):
    """The policy of 0.01 was once worth 56.69, and one of no policies moved the fund as much."""
    fund = {"share": 0.9, "bonds": [{"notional": 700, "coupon": 0.03, "maturity": 8}]}
    fund["holdings"] = [{"asset": "equity", "market_value": 400, "book_value": 300}]
    model = lognormal_model(0.18, {"model": "hull-white", "a": 0.05, "sigma_r": 0.008})
    model["nominal"]["curve"] = {"flat": 0.03}

    def policies(rows):
        (tmp_path / "points.csv").write_text("count,savings,maturity,guaranteed_rate\n" + rows)
        product = {"name": "p", "type": "with-profits", "fund": fund}
        product["model_points"] = str(tmp_path / "points.csv")
        return value({"products": [product]}, model, 2000)["p"]

    large = "1,1000,10,0.01\n"
    alone, tiny = policies(large), policies(large + "1,0.01,11,0.01\n")
    assert policies(large + "0,1000,11,0.01\n").value == pytest.approx(alone.value, rel=1e-12)
    assert tiny.points.values[0] == pytest.approx(alone.value, abs=0.002)
    # The fund has 1.1 for each 1 of savings, and a policy that stays also keeps its gain of 0.1.
    assert 0.01 < tiny.points.values[1] < 0.012
