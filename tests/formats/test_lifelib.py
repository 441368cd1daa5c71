"""A real liability model on our scenarios, against closed forms."""

import runpy
import sys

import numpy as np
import pytest
from scipy.stats import norm
from support import ROOT, assert_within

import esg as api

PREMIUMS = np.array([500_000, 450_000, 400_000])


@pytest.fixture(autouse=True)
def lifelib():
    """modelx raises the recursion limit, which other tests rely on."""
    limit = sys.getrecursionlimit()
    pytest.importorskip("lifelib")
    pytest.importorskip("modelx")
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 100_000))
    yield
    sys.setrecursionlimit(limit)


def guarantees(tmp_path, rates):
    model = {
        "nominal": rates | {"curve": {"flat": 0.02, "compounding": "continuous"}},
        "assets": {"fund": {"model": "black-scholes", "volatility": 0.03}},
    }
    run = {"model": model, "scenarios": 4000, "years": 10, "outputs_per_year": 12}
    api.generate(run, tmp_path / "set", zero_terms=[], swap_terms=[])
    example = runpy.run_path(str(ROOT / "docs" / "lifelib_savings.py"))
    return example["deflated_guarantees"](tmp_path / "set", "fund").loc[PREMIUMS].to_numpy()


@pytest.mark.slow
def test_lifelibs_published_values(tmp_path):
    assert_within(guarantees(tmp_path, {"model": "deterministic"}), [27_116, 340_559, 2_044_594])


@pytest.mark.slow
def test_the_exact_values_under_hull_white(tmp_path):
    a, sigma, years = 0.05, 0.01, 10
    b, b2 = (-np.expm1(-k * a * years) / (k * a) for k in (1, 2))
    spread = np.sqrt(0.03**2 * years + (sigma / a) ** 2 * (years - 2 * b + b2))
    strike = 500_000 * np.exp(-0.02 * years)
    d = np.log(PREMIUMS / strike) / spread + spread / 2
    exact = 100 * (strike * norm.cdf(spread - d) - PREMIUMS * norm.cdf(-d))  # 100 policies
    assert exact[1] == pytest.approx(1_460_253, abs=1)
    assert_within(guarantees(tmp_path, {"model": "hull-white", "a": a, "sigma_r": sigma}), exact)
