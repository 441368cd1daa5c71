"""The samplers in esg.numerics, against scipy and mpmath."""

import mpmath as mp
import numba
import numpy as np
import pytest
from scipy import special, stats

from esg.numerics.random import sinh_law
from esg.numerics.random.bessel import bessel, bessel_probabilities
from esg.numerics.random.draws import new_draws, restart
from esg.numerics.random.polar import Degrees, fill_fractional
from esg.numerics.random.variates import gamma, inverse_gaussian, large_poisson_quantile, poisson

SIZE = 100_000
LEVEL = 1e-4  # some forty tests here, so about one chance in 250 of a false alarm
KEY = (np.arange(SIZE), *(np.uint64(word) for word in (0, 7, 1)))


@numba.njit
def sample(which, a, b, table):
    out, draws = np.empty(SIZE), new_draws()
    for i in range(SIZE):
        restart(draws, KEY, i)
        if which == 0:
            out[i] = gamma(draws, a)
        elif which == 1:
            out[i] = poisson(draws, a)
        elif which == 2:
            out[i] = inverse_gaussian(draws, a, b)
        elif which == 3:
            out[i] = bessel(draws, a, b)
        elif which == 4:
            out[i] = sinh_law.sinh_variate(draws, table, a)
        elif i % 50 == 0:
            fill_fractional(out[i : i + 50], draws, a, b)
    return out


def drawn(name, a, b=0.0):
    which = ["gamma", "poisson", "inverse gaussian", "bessel", "sinh", "polar"].index(name)
    return sample(which, float(a), float(b), sinh_law.quantile_table())


def assert_counts(counts, cdf):
    spread = cdf(counts - 1) + np.random.default_rng(1).random(SIZE) * (
        cdf(counts) - cdf(counts - 1)
    )
    assert stats.kstest(spread, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.04, 0.7, 1, 3.3, 500, 1e7, 1e12])
def test_gamma(shape):
    law = stats.gamma(shape) if shape < 1e6 else stats.norm(shape - 1 / 3, shape**0.5)
    assert stats.kstest(drawn("gamma", shape), law.cdf).pvalue > LEVEL


@pytest.mark.parametrize("mean", [0.01, 2, 9.99, 10, 47.3, 5000, 9e7, 1e19])
def test_poisson(mean):
    counts = drawn("poisson", mean)
    if mean < 1e6:
        assert_counts(counts, stats.poisson(mean).cdf)
    else:
        assert stats.kstest((counts - mean) / mean**0.5, "norm").pvalue > LEVEL


@pytest.mark.parametrize("mean", [64, 300.5])
def test_poisson_series_steps_up_within_its_stated_error(mean):
    for count in np.arange(int(mean - 4 * mean**0.5), mean + 4 * mean**0.5):
        edge, error = stats.poisson.cdf(count, mean), 0.01 / mean**2
        assert large_poisson_quantile(mean, special.ndtri(edge - error)) <= count
        assert large_poisson_quantile(mean, special.ndtri(edge + error)) > count


@pytest.mark.parametrize(("mean", "variance"), [(1, 0.01), (0.3, 2), (1e-5, 1e-6)])
def test_inverse_gaussian(mean, variance):
    shape = mean**3 / variance
    law = stats.invgauss(mean / shape, scale=shape)
    assert stats.kstest(drawn("inverse gaussian", mean, variance), law.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("a", "y"), [(0.04, 0.01), (0, 3), (0.7, 100), (0, 200), (2.5, 1e4), (300, 5000), (0.1, 1e7)]
)
def test_bessel(a, y):
    n, z = np.arange(4000.0), 2 * np.sqrt(y)
    logs = (n + (a - 1) / 2) * np.log(y) - special.gammaln(n + 1) - special.gammaln(n + a)
    masses = np.exp(logs - z - np.log(special.ive(a - 1, z)))
    cdf = np.concatenate([[0], np.cumsum(masses)])
    assert_counts(drawn("bessel", a, y), lambda counts: cdf[counts.astype(int) + 1])
    counts, own = bessel_probabilities(float(a), float(y))
    np.testing.assert_allclose(own, masses[counts.astype(int)], atol=1e-10)


def test_bessel_of_a_huge_order_is_poisson():
    assert_counts(drawn("bessel", 1e13, 5e14), stats.poisson(50).cdf)


@pytest.mark.parametrize(("p", "q"), [(2, 25), (1, 3), (12345, 1e6), (876543210987, 1e12)])
def test_polar_variates_of_one_turn_are_independent_chi_squares(p, q):
    x = drawn("polar", p, q)
    assert (
        stats.kstest(
            x[x > 1e-250], lambda t: 1 - stats.chi2.sf(t, p / q) / stats.chi2.sf(1e-250, p / q)
        ).pvalue
        > LEVEL
    )
    # Independent ones add in their degrees of freedom.
    assert stats.kstest(x.reshape(-1, 25).sum(1), stats.chi2(25 * p / q).cdf).pvalue > LEVEL


@pytest.mark.parametrize("degrees", [0, 1e-15, 0.08, np.pi / 100, 0.9999999999999999, np.e, 3e11])
def test_degrees_of_freedom_are_rounded_as_stated(degrees):
    whole, p, q = Degrees.of(degrees)
    assert abs(whole + p / q - degrees) <= 1e-12 * min(degrees, 1)
    assert p < q


def test_a_short_decimal_gets_its_plain_fraction():
    assert Degrees.of(4 * 0.5 * 0.04) == (0, 2, 25)


@pytest.mark.parametrize("power", [-14, -9, -3, 0, 2, 5])
def test_chebyshev_quantiles_meet_their_tolerance(power):
    """Against Talbot's inversion in 40 digits, which shares nothing with the script's."""
    h, row = 2.0**power, power - sinh_law.LOWEST

    def transform(b):
        w = mp.sqrt(2 * b)
        return mp.exp(h * (mp.log(2 * w) - w - mp.log(1 - mp.exp(-2 * w)))) / b

    for word in (0, 1, 77_776, 77_777, 123_456_789, 3_000_000_000, 2**32 - 1):
        tail = ((word >> 1) + 0.5) / 2**32
        x = sinh_law.quantile(sinh_law.quantile_table(), row, np.uint64(word))
        with mp.workdps(40):
            low, high = (mp.invertlaplace(transform, x * (1 + s * 1e-7)) for s in (-1, 1))
            assert low < (1 - mp.mpf(tail) if word % 2 else tail) < high


@pytest.mark.parametrize("h", [2**-13, 0.04, 0.689, 7, 1234.5, 4095.99, 5000, 1e9])
def test_sinh_variates_have_their_laplace_transform(h):
    x = drawn("sinh", h)
    for b in np.array([0.3, 1.0]) * (1 / h**2 if h < 1 else 4 / h**0.5):
        w = mp.sqrt(2 * mp.mpf(b))
        with mp.workdps(40):
            values = np.exp(-b * x - float(h * mp.log(w / mp.sinh(w))))
        assert abs(values.mean() - 1) < 4 * values.std() / SIZE**0.5
