"""Errors on a balanced set, whose paths are not independent."""

import numpy as np
import pytest
from examples import HULL_WHITE, PUT, lognormal_model

import esg
from esg.models import prices
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, alternative_subsamples
from esg.valuation.books.book import Book
from esg.valuation.valuer import value_book

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

RUN = {"scenarios": 256, "pool": 16, "years": 5, "steps_per_year": 1}
BUMPS = {"rates": 0, "rate_volatility": 0, "equity": -0.2, "equity_volatility": 0}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    model = lognormal_model(rates=HULL_WHITE, correlation=0.3)
    return esg.generate(RUN | {"model": model}, tmp_path_factory.mktemp("balanced") / "set")


def payoffs(paths):
    return paths.deflator(5) * np.maximum(100 - paths.price("equity", 5), 0)


def test_the_error_is_that_of_the_choice_and_of_the_pool(stored):
    found = esg.value({"products": [PUT], "control_variates": False}, scenarios=stored)
    each = [
        np.hstack([payoffs(p) for p in one.paths()])
        for one in alternative_subsamples(stored, Workers())
    ]
    pairs = each[0].reshape(-1, 2).mean(axis=1)
    variance = np.mean(each, axis=1).var() + pairs.var(ddof=1) / len(pairs) / 16
    assert found.total.standard_error**2 == pytest.approx(variance)
    worth = found.to_json()["total"]["equivalent_scenarios"]
    assert worth == pytest.approx(each[0].var(ddof=1) / variance) and worth > 10 * 256


def test_a_sensitivity_keeps_the_paths_and_has_a_true_error(stored):
    found = esg.value({"products": [PUT], "sensitivities": BUMPS}, scenarios=stored).total
    lower = stored.model.changed({"assets.equity.spot": 80})
    before, after = (prices.european(m, "equity", "put", 100, 5) for m in (stored.model, lower))
    change = found.sensitivities["equity -20%"]
    assert abs(found.value - before) < 4 * found.standard_error
    assert abs(change.value - (after - before)) < 4 * change.standard_error
    kept = Simulation(stored.run, lower, {}, stored.selection)
    again = value_book(Book.parse({"products": [PUT]}), kept, Workers()).total
    assert change.value == pytest.approx(again.value - found.value)
    assert change.standard_error < found.standard_error


def test_each_sister_is_corrected_on_its_own(stored):
    run = stored.run.replace(empirical_martingale=True)
    book = Book.parse(
        {"products": [PUT | {"kind": "call", "strike": 0}], "control_variates": False}
    )
    found = value_book(book, Simulation(run, stored.model, {}, stored.selection), Workers()).total
    assert found.value == pytest.approx(100) and found.standard_error < 1e-10


def test_a_control_on_other_paths_follows_the_draws(stored):
    tables = lognormal_model(rates=HULL_WHITE, correlation=0.05)
    heston = {"model": "heston", "spot": 100, "v0": 0.04, "kappa": 1, "theta": 0.04}
    tables["assets"]["equity"] = heston | {"sigma": 0.3, "rho": -0.5}
    source = Simulation.parse(tables, **RUN).with_selection(stored.selection)
    with_, without = (
        value_book(Book.parse({"products": [PUT], "control_variates": on}), source, Workers()).total
        for on in (True, False)
    )
    assert with_.standard_error < without.standard_error / 10


def test_a_rare_event_is_measured_on_the_sisters_and_needs_no_wide_interval():
    """The set has a few such paths and looks skewed, but its error rests on sixteen sets."""
    equity = {"model": "black-scholes", "spot": 100, "volatility": 0.2}
    model = {"nominal": {"model": "deterministic", "curve": {"flat": 0}}}
    run = {"model": model | {"assets": {"equity": equity}}, "years": 2, "steps_per_year": 1}
    product = {"name": "n", "type": "double-no-touch", "underlying": "equity", "maturity": 2}
    product |= {"lower": 1, "upper": 190, "observations_per_year": 1}
    book = {"products": [product], "control_variates": False}
    found = esg.value(book, run=run | {"scenarios": 256, "pool": 32}).total.estimate
    assert 0.97 < found.value < 1
    assert found.interval[1] - found.value < 3 * found.standard_error
