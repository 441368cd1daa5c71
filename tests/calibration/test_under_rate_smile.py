"""Options on an index under rates with a stochastic variance, which have no exact formula."""

import numpy as np
import pytest
from examples import CHEYETTE, CURVE, simulated
from support import estimate, write_toml

import esg
from esg.models import prices
from esg.models.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def inflation_model(volatility, rates=CHEYETTE):
    return {
        "nominal": rates | {"curve": CURVE},
        "real": {"model": "deterministic", "breakeven": {"flat": 0.02}},
        "inflation": {"model": "black-scholes", "volatility": volatility},
        "correlation": {"pairs": [["inflation", "nominal.y", 0.5]]},
    }


def simulated_volatilities(tables, expiries):
    """Return Black volatilities at the forward, from the plain mean of a straddle's payoff."""
    paths = simulated(tables, scenarios=60_000, years=expiries[-1], seed=5)
    forward = prices.forward_price(paths.model, "cpi", expiries)
    payoffs = paths.deflator(expiries) * np.abs(paths.price("cpi", expiries) - forward[:, None]) / 2
    value = estimate(payoffs)[0] / paths.model.nominal.curve.discount(expiries)
    return forward, prices.black_volatility("call", value, forward, forward, expiries)


def test_a_fit_is_corrected_by_simulation_and_its_set_passes_validation(tmp_path):
    expiries = np.array([5.0, 10.0])
    forward, volatility = simulated_volatilities(inflation_model(0.02), expiries)
    quotes = tmp_path / "caps.csv"
    rows = np.column_stack([expiries, forward ** (1 / expiries) - 1, volatility])
    np.savetxt(quotes, rows, "%.8f", ",", header="expiry,strike,volatility", comments="")
    start = write_toml(tmp_path / "start.toml", inflation_model(0.01))

    def fitted(**keys):
        esg.calibrate(start, tmp_path / "fit.toml", inflation_options=quotes, threads=1, **keys)
        return esg.read_model(tmp_path / "fit.toml").inflation.volatility

    # The two simulations leave an error of about 0.0004, and the formula alone is 0.002 too low.
    assert fitted(scenarios=0) < 0.0188
    assert fitted() == pytest.approx(0.02, abs=0.0012)
    run = {"model": str(tmp_path / "fit.toml"), "scenarios": 4000, "years": 10, "zero_terms": [10]}
    stored = esg.generate(run, tmp_path / "set", threads=1)
    validation = esg.validate(stored, inflation_options=quotes, threads=1)
    assert validation.passed, validation.failures


def test_there_is_an_exact_price_only_without_a_vol_of_vol():
    with pytest.raises(prices.NoClosedForm, match="its rates have a stochastic variance"):
        prices.european(Model.parse(inflation_model(0.02)), "cpi", "call", 1.2, 10)
    still = Model.parse(inflation_model(0.02, CHEYETTE | {"sigma_v": 0}))
    keys = {key: CHEYETTE[key] for key in ("a", "b", "sigma_x", "sigma_y", "rho", "scale")}
    gaussian = Model.parse(inflation_model(0.02, keys | {"model": "g2++"}))
    first, second = (prices.european(model, "cpi", "call", 1.2, 10) for model in (still, gaussian))
    assert first == pytest.approx(second, rel=1e-12)
