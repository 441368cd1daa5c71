"""The schemes of Singor (2009), appendices E and F."""

import numpy as np
import pytest
from heston_cases import HESTON_CALLS, HESTON_CASES, heston_model
from scheme_laws import FOR_STUDY
from scipy import stats
from support import assert_within

from esg.errors import InputError
from esg.simulation.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore:.*no martingale correction")

KEYS = {"v0": 0.06, "kappa": 1.0, "theta": 0.04, "sigma": 0.4, "rho": -0.6}
SIZE = 40_000
# Over one year, v′ is SCALE times a χ² with 1 degree of freedom and this non-centrality.
SCALE = 0.4**2 * (1 - np.exp(-1)) / 4
CENTRALITY = 0.06 * np.exp(-1) / SCALE


def last_state(scheme, keys=KEYS, years=1, steps_per_year=1):
    """Return ln M, ∫v over the last step, and v."""
    run = {"years": years, "steps_per_year": steps_per_year, "antithetic": False, "seed": 1}
    simulation = Simulation.parse(heston_model(**keys), scenarios=SIZE, scheme=scheme, **run)
    return simulation.engine.states(range(SIZE))["equity"][:, -1]


def test_gamma_variance_has_singors_shape_and_scale_and_is_a_martingale():
    log_index, _, v = last_state("gamma-variance")
    shape = (1 + CENTRALITY) ** 2 / (2 * (1 + 2 * CENTRALITY))  # his equation 46
    scale = 2 * SCALE * (1 + 2 * CENTRALITY) / (1 + CENTRALITY)
    assert stats.kstest(v, stats.gamma(shape, scale=scale).cdf).pvalue > 1e-4
    assert_within(np.exp(log_index), 1, twins=False)


def test_interpolated_nci_is_linear_in_the_count_between_two_quantiles():
    generator = np.random.default_rng(1)
    counts, levels = generator.poisson(CENTRALITY / 2, SIZE), generator.random(SIZE)
    low, high = stats.chi2.ppf(levels, 1), stats.chi2.ppf(levels, 3)  # λ rounds up to a count of 1
    theirs = SCALE * (low + counts * (high - low))
    assert stats.ks_2samp(last_state("interpolated-nci")[2], theirs).pvalue > 1e-4


@pytest.mark.parametrize("scheme", FOR_STUDY[2:])
def test_a_matched_integral_has_the_true_first_two_moments(scheme):
    _, integral, v = last_state(scheme)
    # Var ∫v = σ² ∫ E v(s) (1 − exp(s − 1))² ds, and Cov(∫v, v′) has one factor exp(s − 1) instead.
    s = (np.arange(1000) + 0.5) / 1000
    mean, kept = 0.04 + 0.02 * np.exp(-s), np.exp(s - 1)
    gap = integral - mean.mean()
    assert_within(gap, 0, twins=False)
    assert_within(gap**2, 0.16 * np.mean(mean * (1 - kept) ** 2), twins=False)
    assert_within(gap * v, 0.16 * np.mean(mean * (1 - kept) * kept), twins=False)


@pytest.mark.parametrize("scheme", [FOR_STUDY[0], *FOR_STUDY[2:]])
def test_prices_converge(scheme):
    log_index = last_state(scheme, HESTON_CASES["IV"][1], steps_per_year=12)[0]
    calls = np.maximum(100 * np.exp(log_index) - 100, 0)
    assert_within(calls, HESTON_CALLS["IV"][100], twins=False)


@pytest.mark.parametrize("scheme", FOR_STUDY[1:])
def test_a_positive_rho_is_refused(scheme):
    with pytest.raises(InputError, match=f"under {scheme} an index with rho above 0"):
        last_state(scheme, KEYS | {"rho": 0.3})
