import numpy as np
import pytest
import QuantLib as ql
from examples import CURVE, G2
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from esg.errors import InputError
from esg.models.indices.heston import Heston
from esg.models.rates import gaussian
from esg.numerics.linear_system import cholesky

FLAT = {"flat": 0.03, "compounding": "continuous"}
HANDLE = ql.YieldTermStructureHandle(
    ql.FlatForward(0, ql.NullCalendar(), 0.03, ql.Actual365Fixed())
)


def bond(model, t, term, factors):
    level, durations = model.bond_coefficients(t, term)
    return float(np.exp(level[0, 0] - durations[0] @ factors))


@pytest.mark.parametrize(("t", "term"), [(0, 5), (1, 0.25), (10, 30), (100, 50)])
def test_bonds_match_quantlib(t, term):
    g2 = gaussian.G2.parse({**G2, "curve": FLAT})
    theirs = ql.G2(HANDLE, 0.5, 0.009, 0.03, 0.008, -0.7).discountBond(t, t + term, [0.01, -0.02])
    assert bond(g2, t, term, [0.01, -0.02]) == pytest.approx(theirs, rel=1e-11)
    one = gaussian.HullWhite.parse({"a": 0.05, "sigma_r": 0.012, "curve": FLAT})
    theirs = ql.HullWhite(HANDLE, 0.05, 0.012).discountBond(t, t + term, 0.04)
    assert bond(one, t, term, 0.04 - one.shift([t])) == pytest.approx(theirs, rel=1e-9)


def test_zero_mean_reversion_is_ho_lee():
    model = gaussian.HullWhite.parse({"a": 0, "sigma_r": 0.01, "curve": FLAT})
    expected = 1e-4 * np.array([[40, 40**2 / 2], [40**2 / 2, 40**3 / 3]])
    np.testing.assert_allclose(model.covariance(40)[0], expected, rtol=1e-12)


def test_equal_mean_reversions():
    keys = {"a": 0.1, "b": 0.1, "sigma_r": 0, "sigma_u": 0.002, "rho": 0, "curve": FLAT}
    model = gaussian.HullWhite2F.parse(keys)
    expected = quad(lambda s: (0.002 * s * np.exp(-0.1 * s)) ** 2, 0, 30)[0]
    assert model.short_rate_variance(30)[0] == pytest.approx(expected, rel=1e-11)
    with pytest.raises(InputError, match="no G2"):
        model.to_g2()


def test_fast_mean_reversion_over_a_long_time_does_not_overflow():
    model = gaussian.HullWhite.parse({"a": 50, "sigma_r": 0.01, "curve": FLAT})
    assert model.short_rate_variance(200)[0] == pytest.approx(1e-4 / 100, rel=1e-12)


@pytest.mark.parametrize(("a", "b"), [(0.028, 0.1), (0.5, 0.03), (0, 0.2)])
def test_the_two_factor_models_map_onto_each_other(a, b):
    keys = {"a": a, "b": b, "sigma_r": 0.005, "sigma_u": 0.001, "rho": -0.3, "curve": CURVE}
    model = gaussian.HullWhite2F.parse(keys)
    g2, drivers = model.to_g2()
    y = 0.004 / (a - b)
    assert bond(g2, 7, 12, [0.01 - y, y]) == pytest.approx(bond(model, 7, 12, [0.01, 0.004]))
    # dr has the same Brownian term in both, so its correlation with other drivers carries over.
    np.testing.assert_allclose([g2.sigma_x, g2.sigma_y] @ drivers, [0.005, 0], atol=1e-15)
    back, inverse = g2.to_hull_white()
    assert (back.sigma_r, back.sigma_u, back.rho) == pytest.approx((0.005, 0.001, -0.3))
    np.testing.assert_allclose(inverse @ drivers, np.eye(2), atol=1e-12)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([0, 1e-9, 1e-7, 1e-6, 1e-3]))
def test_cholesky_of_singular_and_nearly_singular_matrices(seed, rank, noise):
    random = np.random.default_rng(seed)
    root = np.hstack([random.normal(size=(8, rank)), noise * random.normal(size=(8, 2))])
    root = np.vstack([root, random.normal(size=(2, rank + 2))])
    factor = cholesky(root @ root.T)
    assert (np.triu(factor, 1) == 0).all()
    np.testing.assert_allclose(factor @ factor.T, root @ root.T, atol=1e-8)


def test_heston_moments_are_those_of_the_non_central_chi_square():
    from scipy.stats import ncx2

    model = Heston(v0=0.09, kappa=1.3, theta=0.04, sigma=0.7, rho=0)
    scale = 0.49 * (1 - np.exp(-2.6)) / 5.2
    law = ncx2(5.2 * 0.04 / 0.49, 0.09 * np.exp(-2.6) / scale, scale=scale)
    assert model.variance_moments(2.0) == pytest.approx((law.mean(), law.var()))
    area = quad(lambda t: model.variance_moments(t)[0], 0, 2)[0]
    assert model.integrated_variance(2.0) == pytest.approx(area)
