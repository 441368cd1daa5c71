"""Views on credit spreads, in the delivered columns."""

import numpy as np
import pytest
from examples import HULL_WHITE, rates_model
from invariants.set_files import of_table
from support import assert_within
from validation_sets import Planted, simulation
from worlds import credit_table

import esg
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.simulation.engine.loop import Engine
from esg.simulation.real_world.targets import solve
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
RUN = {"measure": "real-world", "steps_per_year": 1, "zero_terms": [4, 5], "swap_terms": []}
# As a calibration gives it: the pace starts low, and in pricing climbs slowly to a high level.
FITTED = {"start": 0.43, "kappa": 0.0214, "theta": 2.86, "sigma": 0.3}
FITTED["default_rates"] = {"A": 0.02, "BBB": 0.037, "BB": 0.135}


def model(views, **credit):
    tables = rates_model(HULL_WHITE, {"flat": 0.025})
    return tables | {"credit": credit_table(**FITTED | credit), "real_world": views}


def spread_view(time, spread, rating="BBB"):
    return {"time": time, "rating": rating, "term": 5, "spread": spread}


def columns_of(tables, **keys):
    return of_table(esg.simulate({"model": tables, "scenarios": 4000, **RUN, **keys}, threads=1))


def spreads(columns, rating="BBB"):
    """Return the five-year spread as [date, scenario]."""
    return (columns[f"credit_{rating}_zcb_5"] ** -0.2 - columns["zcb_5"] ** -0.2).T


def test_historical_credit_keeps_the_mean_spread_near_todays_for_sixty_years():
    rates = {"nominal": [{"time": 10, "term": 10, "rate": 0.025}]}
    kept, left = (
        spreads(columns_of(model(rates | {"credit": credit}), years=60)).mean(axis=1)
        for credit in ("historical", "historical-migration")
    )
    assert np.abs(kept - kept[0]).max() < 0.001
    assert left[-1] > 3 * left[0]


@pytest.mark.parametrize(
    ("credit", "steps"),
    [({}, 1), ({"kappa": 0}, 12), ({"start": 3, "kappa": 0.2, "sigma": 1.6}, 1)],
)
def test_spread_views_are_met_and_then_stay_level(credit, steps):
    """High rates lift an annually compounded spread by a tenth, and the view must allow for it."""
    views = {"spreads": [spread_view(4, 0.04), spread_view(10, 0.07, "BB")]}
    views["nominal"] = [{"time": 3, "term": 10, "rate": 0.12, "deviation": 0.01}]
    columns = columns_of(model(views, **credit), years=15, steps_per_year=steps)
    today = spreads(columns)[0, 0]
    assert_within(spreads(columns)[4], 0.04)
    assert_within(spreads(columns)[2], (today + 0.04) / 2, allow=0.002)  # rates rise sooner
    assert_within(spreads(columns, "BB")[[10, 12, 15]], 0.07)


def test_issuers_default_at_the_published_rate_whatever_the_view(tmp_path):
    """The stored indices must also follow from the stored clock."""
    matrix = {"ratings": ["B", "D"], "matrix": [[0.95, 0.05]]}
    views = {"credit": "historical", "spreads": [spread_view(3, 0.2, "B")]}
    tables = model(views, transitions=matrix, default_rates={}, sigma=0, recovery=0)
    run = RUN | {"model": tables, "scenarios": 2, "years": 4, "credit_terms": [1]}
    stored = esg.generate(run, tmp_path / "set")
    index, price = (stored.to_numpy(f"credit_B_{kind}_1")[0] for kind in ("total_return", "zcb"))
    assert index[1:] / index[:-1] * price[:-1] == pytest.approx(0.95)
    assert all(test.passed for test in esg.validate(stored).tests_of("integrity"))


@pytest.mark.parametrize("views", [{"credit": "historical"}, {"spreads": [spread_view(3, 0.01)]}])
def test_the_implied_premium_is_what_the_index_earns_over_government_bonds(views):
    keys = {"steps_per_year": 12, "outputs_per_year": 12, "zero_terms": [59 / 12, 5], "years": 3}
    columns = columns_of(model(views), scenarios=2000, **keys)
    index = columns["credit_BBB_total_return_5"]
    safe = columns[f"zcb_{59 / 12:g}"][:, 1:] / columns["zcb_5"][:, :-1]
    excess = index[:, 1:] / index[:, :-1] / safe - 1
    implied = validate(simulation(model(views), 2, **RUN | keys)).to_json()["implied"]
    (premium,) = implied["premiums"]
    # A bond is held for a month, in which its term and its risk fall by a sixtieth.
    assert_within(12 * excess.mean(axis=1), premium["premium"], allow=premium["premium"] / 60)
    assert excess.std() * 12**0.5 == pytest.approx(premium["volatility"], rel=0.05)
    assert ("credit migration" in implied["without_a_view"]) == ("spreads" in views)


def test_after_the_views_end_bonds_and_rated_bonds_are_martingales_again():
    """These are the paths of one-year capital: the real world for a year, and pricing after it."""
    views = {"credit": "historical", "spreads": [spread_view(1, 0.03)]}
    views["nominal"] = [{"time": 1, "term": 10, "rate": 0.05, "deviation": 0.006}]
    parsed, run = Model.parse(model(views)), Run(scenarios=10_000, years=8, steps_per_year=2)
    paths = Engine(run, parsed, solve(run, parsed, until=1)).simulate(range(10_000))
    assert_within(paths.rated_bond("BBB", 5, 1) ** -0.2 - paths.bond(5, 1) ** -0.2, 0.03)
    assert_within(((paths.bond(10, 1) ** -0.1 - 1.05) / 0.006) ** 2, 1)
    discount = paths.deflator(8) / paths.deflator(1)
    assert_within(discount * paths.bond(10, 8) / paths.bond(17, 1), 1)
    assert_within(discount * paths.credit_index("BB", 5, 8) / paths.credit_index("BB", 5, 1), 1)


def test_the_validator_passes_a_spread_view_and_fails_one_that_is_missed():
    actual, claimed = (model({"spreads": [spread_view(5, spread)]}) for spread in (0.012, 0.0135))
    source = simulation(actual, 4000, 6, **RUN)
    result = validate(source).to_json()
    assert result["passed"]
    assert any(row["name"] == "credit_BBB_spread_5" for row in result["percentiles"])
    failed = {test.name for test in validate(Planted(source, claimed)).failures}
    assert {"mean 5-year BBB spread, year 5", "mean of credit_pace, year 5"} <= failed


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        ([spread_view(5, 144)], "0.0144 for 144 bp"),
        ([spread_view(5, 0.01, "BBB+")], "unknown rating"),
        ([spread_view(5, 0.01), spread_view(5, 0.03, "BB")], "same time"),
        ([spread_view(2.5, 0.01)], "not on the grid"),
        ([spread_view(5, 0.0001)], r"it can be from 0.00\d+ to 0.2"),
        ([spread_view(5, 0.4)], r"it can be from 0.00\d+ to 0.2"),
    ],
)
def test_bad_spread_views(targets, words):
    with pytest.raises(esg.InputError, match=words):
        simulation(model({"spreads": targets}), 2, 10, **RUN)
    with pytest.raises(esg.InputError, match=r"no \[credit\] table"):
        simulation(rates_model() | {"real_world": {"spreads": [spread_view(5, 0.01)]}}, **RUN)
