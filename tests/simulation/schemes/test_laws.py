"""One step of each scheme, against the law that it should have."""

import numpy as np
import pytest
from heston_cases import HESTON_CALLS, HESTON_CASES, heston_model
from scheme_laws import (
    ALMOST_EXACT,
    advanced,
    chi_square_p_value,
    conditional_moments,
    laplace_transform,
    moment_scores,
    one_step,
    stepper_of,
)
from scipy import special, stats
from support import assert_within, estimate

from esg.errors import InputError
from esg.simulation.schemes.heston import qe
from esg.simulation.schemes.heston.exact.base import expansion_tail
from esg.simulation.simulation import Simulation

CASE_I = HESTON_CASES["I"][1]


def size_for(scheme):
    return 6_000 if scheme == "broadie-kaya" else 100_000


@pytest.mark.parametrize("scheme", ["marsaglia", "poisson-gamma", "nci"])
@pytest.mark.parametrize("degrees", [0.01, 0.08, np.pi / 4, 1, 1.378, 10])
def test_chi_square_draws_pass_kolmogorov_smirnov(scheme, degrees):
    # 126 tests in all, so one chance in eighty of a false alarm.
    for centrality in (0, 0.3, 5, 40, 120, 150, 10_000):
        assert chi_square_p_value(scheme, degrees, centrality, 20_000) > 1e-4


def test_kolmogorov_smirnov_tells_qe_from_the_exact_law():
    assert chi_square_p_value("qe-m", 0.08, 5, 20_000) < 1e-4


@pytest.mark.parametrize("degrees", [0.01, 0.5, 7, 126, 130, 5000])
def test_nci_interpolates_scipys_quantile(degrees):
    keys = {"v0": 0, "kappa": 1, "theta": degrees / 4e4, "sigma": 0.01, "rho": 0}
    stepper, z = stepper_of("nci", keys, 1), np.linspace(-1.5 if degrees < 0.1 else -5, 5, 1001)
    v_next = advanced(stepper, np.array([z, 0 * z, -z]) / np.sqrt(2))[2]
    chances = stats.chi2.cdf(v_next / stepper.transition.scale, degrees)
    np.testing.assert_allclose(chances, special.ndtr(z), rtol=0, atol=1e-6)


@pytest.mark.parametrize("scheme", ALMOST_EXACT)
@pytest.mark.parametrize("case", HESTON_CASES)
def test_almost_exact_schemes_price_the_cases_in_one_step(scheme, case):
    years, keys = HESTON_CASES[case]
    prices = 100 * np.exp(one_step(scheme, keys, years, size_for(scheme))[0])
    for strike in (70, 100, 140):  # as puts, whose payoffs are bounded
        put = HESTON_CALLS[case][strike] - 100 + strike
        assert_within(np.maximum(strike - prices, 0), put, twins=False)


@pytest.mark.parametrize("scheme", ALMOST_EXACT)
@pytest.mark.parametrize(("case", "dt"), [("I", 0.25), ("III", 1), ("IV", 1), ("IV", 0.01)])
def test_integrated_variance_has_the_moments_of_the_transform(scheme, case, dt):
    assert np.abs(moment_scores(scheme, HESTON_CASES[case][1], dt, size_for(scheme))).max() < 4


def test_those_moments_tell_the_trapezoid_rule_from_the_integral():
    assert np.abs(moment_scores("marsaglia", HESTON_CASES["III"][1], 1, 6_000)).max() > 4


@pytest.mark.parametrize("scheme", ALMOST_EXACT)
def test_a_step_taken_in_parts_has_the_same_transform(scheme):
    keys = HESTON_CASES["IV"][1]
    assert stepper_of(scheme, keys, 3).parts == 3
    _, integral, v_next = one_step(scheme, keys, 3, size_for(scheme) // 3)
    ratios = np.exp(-20 * integral) / laplace_transform(keys, 3, v_next, 20).real
    assert_within(ratios, 1, twins=False)


def test_direct_inversion_has_no_bias_from_a_short_series():
    """Stopping at two terms would leave this transform 0.015 too high."""
    logs, integral, _ = one_step("direct-inversion", CASE_I, 10, 300_000)
    assert_within(np.exp(-30 * integral), _unconditional_transform(CASE_I, 10, 30), twins=False)
    assert_within(np.exp(logs), 1, twins=False)


def test_the_expansion_takes_more_terms_where_ten_are_too_few():
    keys = CASE_I | {"kappa": 0.02}

    def score(scheme, **options):
        values = np.exp(-3 * one_step(scheme, keys, 50, 50_000, **options)[1])
        mean, error = estimate(values, twins=False)
        return abs(mean - _unconditional_transform(keys, 50, 3)) / error

    assert max(score("gamma-expansion"), score("poisson-gamma")) < 4
    assert score("gamma-expansion", terms=10) > 4


def _unconditional_transform(keys, t, b):
    """The bond price of Cox, Ingersoll and Ross (1985), for the rate b · v."""
    kappa, square = keys["kappa"], keys["sigma"] ** 2
    g = np.sqrt(kappa**2 + 2 * square * b)
    below = (g + kappa) * np.expm1(g * t) + 2 * g
    level = (2 * g * np.exp((g + kappa) * t / 2) / below) ** (2 * kappa * keys["theta"] / square)
    return level * np.exp(-2 * b * np.expm1(g * t) / below * keys["v0"])


def test_the_whole_expansion_has_the_transforms_mean_and_variance():
    keys = HESTON_CASES["IV"][1] | {"v0": 1e-12}  # so η is 0
    tail = expansion_tail(stepper_of("poisson-gamma", keys, 1).component, 1, 0)
    _, mean, square = conditional_moments(keys, 1, np.array([0.03, 0.03]))[:3, 0]
    shape = 2 * keys["kappa"] * keys["theta"] / keys["sigma"] ** 2
    assert np.dot(tail[:2], [0.03, shape]) == pytest.approx(mean, rel=1e-8)
    assert np.dot(tail[2:], [0.03, shape]) == pytest.approx(square - mean**2, rel=1e-8)


MATCHED = [
    ("tg-m", {}),
    ("qe-m", {"psi_c": 1}),
    ("qe-m", {"psi_c": 2, "gamma1": 0.3}),
    ("qe-m", {"refined": True}),
    ("qe-m", {"refined": True, "psi_c": 1}),
]


@pytest.mark.parametrize(("scheme", "options"), MATCHED)
@pytest.mark.parametrize("v0", [0, 0.001, 0.04, 0.17, 0.25, 0.5, 9])
@pytest.mark.parametrize("rho", [-0.9, 0.9])
def test_two_moments_and_the_martingale_hold_by_quadrature(scheme, options, v0, rho):
    keys = CASE_I | {"v0": v0, "rho": rho}
    stepper, z = stepper_of(scheme, keys, 0.25, **options), np.linspace(-9, 9, 60_001)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    logs, integral, v_next = advanced(stepper, np.array([z, 0 * z]))
    mean, variance = stepper.component.variance_moments(0.25)
    assert weights @ v_next == pytest.approx(mean, rel=1e-5)
    assert weights @ (v_next - mean) ** 2 == pytest.approx(variance, rel=2e-5)
    assert weights @ np.exp(logs + (1 - rho**2) * integral / 2) == pytest.approx(1, abs=1e-7)


def test_the_refinement_is_closer_to_the_true_law_near_zero():
    keys = CASE_I | {"v0": 0}
    law = stats.chi2(0.08, scale=stepper_of("qe", keys, 1).transition.scale)
    plain, refined = (one_step("qe", keys, 1, 20_000, refined=on)[2] for on in (False, True))
    assert refined.min() > 0 == np.median(plain)
    assert stats.kstest(refined, law.cdf).statistic < 0.03 < stats.kstest(plain, law.cdf).statistic


@pytest.mark.parametrize(("scheme", "kind"), [("qe", qe.Qe), ("qe-m", qe.QeMartingale)])
def test_qe_defaults_take_the_fast_kernels_and_options_agree_with_them(scheme, kind):
    shocks = np.random.default_rng(1).standard_normal((2, 5000))
    for v0 in (0.01, 2):
        stepper = stepper_of(scheme, CASE_I | {"v0": v0}, 1)
        fast = advanced(kind(stepper.component, stepper.period), shocks)
        np.testing.assert_array_equal(advanced(stepper, shocks), fast)
        near = stepper_of(scheme, CASE_I | {"v0": v0}, 1, psi_c=1.5000001)
        np.testing.assert_allclose(advanced(near, shocks), fast, atol=1e-9)


def test_psi_c_moves_the_switch():
    keys = CASE_I | {"v0": 0.9}  # ψ = 1.38
    zeros = [(one_step("qe", keys, 1, 1000, psi_c=x)[2] == 0).mean() for x in (1.2, 1.6)]
    assert zeros[0] > 0.1 and zeros[1] == 0


@pytest.mark.parametrize(
    "options", [{"gamma1": 0.8}, {"gamma2": 0.2}, {"gamma1": 0.8, "gamma2": 0.2}]
)
def test_the_gammas_weigh_the_ends(options):
    _, integral, v_next = one_step("qe-m", CASE_I, 0.5, 100, **options)
    np.testing.assert_allclose(integral, 0.5 * (0.8 * 0.04 + 0.2 * v_next))


@pytest.mark.parametrize("boundary", ["full-truncation", "partial-truncation", "reflection"])
def test_euler_follows_lord_koekkoek_and_van_dijk(boundary):
    run = {"scenarios": 200, "years": 3, "steps_per_year": 1, "scheme": "euler"}
    options = {"boundary": boundary}
    keys = CASE_I | {"rho": 1}
    (paths,) = Simulation.parse(heston_model(**keys), **run, scheme_options=options).paths()
    # A Black-Scholes twin of the model, on the same numbers, gives away each step's shock.
    flat = Simulation.parse(heston_model(**keys | {"sigma": 0}), **run)
    shocks = (np.diff(np.log(next(flat.paths()).price("equity")), axis=0) + 0.02) / 0.2
    v, logs = np.full(200, 0.04), np.log(100)
    for z in shocks:
        plus = np.maximum(v, 0)
        logs = logs - plus / 2 + np.sqrt(plus) * z
        v = v + 0.5 * (0.04 - (v if boundary == "partial-truncation" else plus)) + np.sqrt(plus) * z
        v = np.abs(v) if boundary == "reflection" else v
    np.testing.assert_allclose(paths.values["equity_variance"][-1], np.maximum(v, 0), atol=1e-10)
    np.testing.assert_allclose(np.log(paths.price("equity", 3)), logs, atol=1e-9)


@pytest.mark.parametrize(
    ("scheme", "keys", "options", "message"),
    [
        ("qe", {}, {"psi_c": 2.5}, "psi_c"),
        ("qe", {}, {"psi": 1.5}, "did you mean 'psi_c'"),
        ("qe", {}, {"gamma1": 0.5, "gamma2": 0.6}, "add up to 1"),
        ("qe", {"v0": 0}, {"gamma1": 1}, "raise gamma2 or v0"),
        ("qe-m", {"rho": 1, "sigma": 3}, {"refined": True}, "steps_per_year"),
        ("euler", {}, {"boundary": "absorb"}, "full-truncation"),
        ("euler", {"kappa": 6}, {"boundary": "reflection"}, "steps_per_year above 3"),
        ("ijk", {"rho": 1, "sigma": 3}, {}, "infinite mean"),
        ("marsaglia", {"rho": 1, "sigma": 6, "kappa": 6}, {}, "steps_per_year"),
        ("nci", {}, {"terms": 3}, "unknown key 'terms'"),
        ("gamma-expansion", {}, {"terms": 0}, "terms"),
        ("direct-inversion", {"sigma": 1e-6}, {}, "use poisson-gamma"),
        ("broadie-kaya", {"sigma": 1e-6}, {}, "use poisson-gamma"),
    ],
)
def test_what_a_scheme_cannot_do_is_refused(scheme, keys, options, message):
    with pytest.raises(InputError, match=message):
        stepper_of(scheme, CASE_I | keys, 1, **options)
