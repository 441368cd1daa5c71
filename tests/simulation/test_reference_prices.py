"""Prices from the scenarios alone, without control variates, against QuantLib 1.44."""

import numpy as np
import pytest
from examples import HULL_WHITE, rates_model, simulated
from heston_cases import HESTON_CALLS, HESTON_CASES, heston_model
from scipy import stats
from support import SHARED, assert_within, needs_shared

from esg.errors import EsgWarning, InputError
from esg.models import prices
from esg.models.model import Model
from esg.simulation.simulation import Simulation


@pytest.mark.parametrize("scheme", ["qe-m", "adapted-nci"])
@pytest.mark.parametrize("case", HESTON_CASES)
def test_heston_calls(case, scheme):
    years, keys = HESTON_CASES[case]
    paths = simulated(
        heston_model(**keys), scenarios=200_000, years=years, steps_per_year=16, scheme=scheme
    )
    for strike, call in HESTON_CALLS[case].items():
        assert_within(np.maximum(paths.price("equity", years) - strike, 0), call)


@needs_shared
def test_g2_swaptions_at_annual_steps():
    tables = Model.read(SHARED / "cases" / "rates.model.toml").tables()
    paths = simulated(tables, scenarios=200_000, years=30, steps_per_year=1)
    rows = np.loadtxt(SHARED / "reference" / "g2_payer_swaptions.csv", delimiter=",", skiprows=1)
    for expiry, tenor, strike, price in rows:
        rate, annuity = paths.swap(int(tenor), expiry)
        payoff = paths.deflator(expiry) * annuity * np.maximum(rate - strike, 0)
        assert_within(payoff, price, allow=2e-9)  # one is worth 1e-9, and no path reaches it


@pytest.mark.parametrize(("correlation", "put"), [(0, 18.4300446), (0.4, 20.323), (-0.4, 16.328)])
def test_heston_hull_white_puts_at_monthly_steps(correlation, put):
    keys = {"v0": 0.04, "kappa": 1.2, "theta": 0.05, "sigma": 0.5, "rho": -0.6}
    tables = heston_model(dividend_yield=0.02, **keys) | rates_model(HULL_WHITE, {"flat": 0.03})
    tables["correlation"] = {"pairs": [["equity", "nominal.r", correlation]]}
    paths = simulated(tables, scenarios=200_000, years=15)
    assert_within(
        paths.deflator(15) * np.maximum(100 - paths.price("equity", 15), 0), put, allow=0.1
    )


@pytest.mark.parametrize(
    ("degrees", "centrality"),
    [(0.08, 0.5), (0.5, 12), (1, 47), (0.3, 49), (0.08, 5000), (1.01, 0), (1.4, 3), (60, 200)],
)
def test_adapted_nci_draws_the_non_central_chi_square(degrees, centrality):
    scale = 0.01 * (1 - np.exp(-0.01)) / 4
    keys = {"kappa": 1, "theta": degrees / 400, "sigma": 0.1, "rho": -0.5}
    tables = heston_model(v0=centrality * scale * np.exp(0.01), **keys)
    grid = {"years": 0.01, "steps_per_year": 100, "outputs_per_year": 100}
    paths = simulated(tables, scenarios=50_000, scheme="adapted-nci", antithetic=False, **grid)
    drawn = paths.values["equity_variance"][1] / scale
    law = stats.ncx2(degrees, centrality) if centrality else stats.chi2(degrees)
    # The tables are accurate to 1e-5, so the far smaller draws are compared as one lump.
    points = np.unique(np.maximum(law.ppf(np.linspace(0.001, 0.999, 200)), 1e-3))
    found = np.searchsorted(np.sort(drawn), points) / len(drawn)
    assert np.abs(found - law.cdf(points)).max() < stats.kstwo(len(drawn)).isf(1e-3)
    assert_within(drawn, law.mean(), twins=False)


@pytest.mark.filterwarnings("ignore:kappa × step")
@pytest.mark.parametrize("scheme", ["qe", "qe-m", "adapted-nci"])
def test_a_missing_martingale_correction_names_the_step_that_would_do(scheme):
    tables = heston_model(v0=0.04, kappa=6, theta=0.04, sigma=8, rho=0.9)
    with pytest.raises(
        InputError, match=r"no martingale correction.*steps_per_year = \d+"
    ) as error:
        Simulation.parse(tables, scenarios=2, years=1, steps_per_year=1, scheme=scheme)
    steps = int(str(error.value).split("steps_per_year = ")[1].split()[0])
    paths = simulated(tables, scenarios=20_000, years=2, steps_per_year=steps, scheme=scheme)
    assert paths.price("equity").min() > 0
    with pytest.raises(InputError, match="no martingale correction"):
        Simulation.parse(tables, scenarios=2, years=1, steps_per_year=steps - 1, scheme=scheme)


def test_euler_rates_converge_at_first_order():
    """Measured on the variance of ∫r, whose bias is far above its noise."""
    errors = []
    for steps in (1, 2, 4):
        run = {"scenarios": 400_000, "years": 4, "steps_per_year": steps, "rate_scheme": "euler"}
        paths = simulated(rates_model(HULL_WHITE), **run)
        exact = paths.model.nominal.covariance(4)[0, -1, -1]
        errors.append(np.log(paths.deflator(4)).var() / exact - 1)
    orders = np.log2(np.divide(errors[:-1], errors[1:]))
    assert np.abs(orders - 1).max() < 0.25


@pytest.mark.parametrize("sigmas", [(0.5, 0), (0, 0.5)])
def test_a_period_without_vol_of_vol(sigmas):
    keys = {"v0": 0.03, "kappa": 1.2, "theta": 0.05, "rho": -0.6}
    tables = heston_model(sigma=sigmas[0], changes=[{"time": 1, "sigma": sigmas[1]}], **keys)
    paths = simulated(tables, scenarios=200_000, years=2)
    put = prices.european(paths.model, "equity", "put", 100, 2)
    assert_within(np.maximum(100 - paths.price("equity", 2), 0), put)
    euler = simulated(tables, scenarios=2000, years=2, scheme="euler")
    assert euler.values["equity_variance"].min() >= 0


def test_a_step_too_long_for_the_mean_reversion_is_warned_of():
    with pytest.warns(EsgWarning, match="steps_per_year = 7 or more"):
        Simulation.parse(
            heston_model(**HESTON_CASES["IV"][1]), scenarios=2, years=1, steps_per_year=1
        )
