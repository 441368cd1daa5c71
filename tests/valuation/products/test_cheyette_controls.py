"""Control variates under rates with a stochastic variance have their means, and cut the error."""

import numpy as np
import pytest
from examples import CHEYETTE, CURVE, PROFIT_SHARING, PUT, lognormal_model, simulated
from support import assert_within

from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer
from esg.valuation.pricing.convexity import ConvexityControls
from esg.valuation.valuer import value_book

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

# Twice the volatility and a strong skew, so that a wrong convexity term shows.
WILD = CHEYETTE | {"sigma_x": 0.025, "sigma_y": 0.022, "rho_x": -0.3, "rho_y": 0.7}
SWAPTION = {"name": "payer", "type": "swaption", "kind": "payer", "expiry": 5, "tenor": 10}
PRODUCTS = [
    SWAPTION | {"strike": 0.035},
    SWAPTION | {"name": "receiver", "kind": "receiver", "expiry": 10, "strike": 0.025},
    PROFIT_SHARING,
]
IN_DOLLARS = [own | {"name": f"USD {own['name']}", "currency": "USD"} for own in PRODUCTS]


def world(rates):
    """Return these rates at home and abroad, with an exchange rate that moves their variance."""
    fx = {"model": "black-scholes", "spot": 0.9, "volatility": 0.12}
    pairs = [["USD.fx", "USD.nominal.variance", 0.5], ["USD.fx", "USD.nominal.y", 0.5]]
    return lognormal_model(rates=rates) | {
        "economies": {"USD": {"nominal": rates | {"curve": CURVE}, "fx": fx}},
        "correlation": {"pairs": [*pairs, ["equity", "nominal.y", 0.2]], "complete": True},
    }


@pytest.fixture(scope="module")
def wild_paths():
    return simulated(world(WILD), scenarios=40_000, years=12, steps_per_year=1)


@pytest.mark.parametrize("product", [*PRODUCTS, *IN_DOLLARS, PUT], ids=lambda own: own["name"])
def test_each_control_has_its_stated_mean_even_at_annual_steps(wild_paths, product):
    (holding,) = Book.parse({"products": [product]}).holdings
    pricer = Pricer(holding.lines, wild_paths.run, wild_paths.model, controls=True)
    ((_, values),) = pricer.price(wild_paths)
    assert pricer.means.shape == (1, 4)
    assert_within(values[0, 1:], pricer.means[0])


def test_a_rate_fixed_long_before_its_payment_has_no_drift_left(wild_paths):
    """The convexity gives such a rate a drift, which the average of a few years hardly shows."""
    slopes = np.array([[[0.0, 1.0], [0.5, 1.0]]])
    controls = ConvexityControls.of(wild_paths.model.nominal, np.array([12.0]), [[8, 5]], slopes)
    assert_within(controls.amounts(wild_paths, None) * wild_paths.deflator([12]), 0.0)


@pytest.mark.parametrize("corrected", [False, True])
def test_the_controls_cut_the_error_and_leave_the_value(corrected):
    run = {"scenarios": 4000, "years": 12, "steps_per_year": 4, "empirical_martingale": corrected}
    source = Simulation.parse(world(CHEYETTE), **run)
    books = (
        Book.parse({"products": [*PRODUCTS, PUT], "control_variates": on}) for on in (True, False)
    )
    valuations = (value_book(book, source, Workers()) for book in books)
    for controlled, plain in zip(*(valuation.products for valuation in valuations), strict=True):
        assert controlled.standard_error < plain.standard_error / 1.5, controlled.name
        assert controlled.value == pytest.approx(plain.value, abs=4 * plain.standard_error)
