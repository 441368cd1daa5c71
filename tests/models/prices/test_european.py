"""Options on assets and the price index, against QuantLib and independent integrals."""

import math

import mpmath
import numpy as np
import pytest
import QuantLib as ql
from heston_cases import HESTON_CALLS, HESTON_CASES, heston_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.stats import ncx2, poisson

from esg.errors import InputError
from esg.models import prices
from esg.models.model import Model
from esg.models.prices.affine import AffineLaw, Period

KEYS = ("v0", "kappa", "theta", "sigma", "rho")
EQUITY = dict(zip(KEYS, (0.04, 1.2, 0.05, 0.5, -0.6), strict=True), dividend_yield=0.02)
HULL_WHITE = {"model": "hull-white", "curve": {"flat": 0.03}, "a": 0.05, "sigma_r": 0.012}
TODAY = ql.Date(1, 1, 2020)

# Years, rate, parameters and calls by strike, from QuantLib 1.44's analytic engine.
MORE_CALLS = [
    (
        4,
        0.0,
        (0.0194, 1.0407, 0.0586, 0.5196, -0.6747),
        {60: 43.0294165, 70: 34.8865154, 100: 15.1679067, 140: 2.75175084},
    ),
    (
        100,
        0.02,
        (0.03, 1.2, 0.04, 0.5, -0.7),
        {60: 93.9721258, 70: 93.1523448, 100: 90.8724704, 140: 88.157545},
    ),
    (
        1 / 12,
        0.05,
        (0.04, 1.5, 0.04, 0.5, -0.7),
        {80: 20.3370478, 100: 2.48336814, 115: 0.00144879696},
    ),
    (
        5,
        0.01,
        (0.04, 2.0, 0.04, 0.4, 0.5),
        {60: 44.0471476, 70: 36.2463918, 100: 19.5803404, 140: 9.0787086},
    ),
    *((t, 0.0, tuple(keys.values()), HESTON_CALLS[c]) for c, (t, keys) in HESTON_CASES.items()),
]


def heston(values, rate=0.0, **more):
    return Model.parse(heston_model(rate, **dict(zip(KEYS, values, strict=True)), **more))


def hybrid(pairs=(), **keys):
    tables = heston_model(**EQUITY | keys)
    return Model.parse(tables | {"nominal": HULL_WHITE, "correlation": {"pairs": list(pairs)}})


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def quantlib_call(engine, strike, years):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 365 * years))
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize(("years", "rate", "values", "calls"), MORE_CALLS)
def test_heston_calls(years, rate, values, calls):
    found = prices.european(heston(values, rate), "equity", "call", list(calls), years)
    assert found == pytest.approx(list(calls.values()), rel=1e-8)


def test_bates_puts():
    """From QuantLib 1.44's Bates engine."""
    jumps = {"intensity": 0.3, "mean": -0.15, "volatility": 0.1}
    model = Model.parse(heston_model(math.log(1.03), **EQUITY, jumps=jumps))
    expected = [[1.04362758, 7.80780461, 28.8010625], [8.09312498, 18.3011004, 32.0645092]]
    found = prices.european(model, "equity", "put", [70, 100, 130], [[1], [10]])
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_heston_with_independent_rates():
    """From QuantLib 1.44's analytic Heston-Hull-White engine."""
    assert prices.european(hybrid(), "equity", "put", 100, 15) == pytest.approx(18.4300446, 1e-8)


@pytest.mark.parametrize(("correlation", "put"), [(0.4, 20.323), (-0.4, 16.328)])
def test_approximation_with_correlated_rates(correlation, put):
    """From QuantLib 1.44's finite differences, which are good to 0.02."""
    model = hybrid([["equity", "nominal.r", correlation]])
    assert not prices.has_closed_form(model, "equity")
    with pytest.raises(prices.NoClosedForm, match="correlated with the rates"):
        prices.european(model, "equity", "put", 100, 15)
    found = prices.approximate_european(model, "equity", "put", 100, 15)
    assert found == pytest.approx(put, abs=0.02)


def test_independent_model_is_valid_where_dropping_the_rates_alone_is_not():
    tables = hybrid(rho=0.0).tables()
    tables["assets"]["property"] = {"model": "black-scholes", "volatility": 0.1}
    names = [("equity", "nominal.r"), ("equity", "property"), ("property", "nominal.r")]
    tables["correlation"] = {"pairs": [[*pair, 0.9] for pair in names]}
    model = prices.independent(Model.parse(tables), "equity")
    assert Model.parse(model.tables()).pairs == (("nominal.r", "property", 0.9),)
    assert prices.has_closed_form(model, "equity")


def test_piecewise_parameters_match_quantlib():
    rows = [(1.5, 0.04, 0.9, -0.8), (0.4, 0.09, 0.3, 0.4), (3.0, 0.02, 1.2, -0.5)]
    changes = [dict(zip(KEYS[1:], rows[i], strict=True), time=t) for i, t in ((1, 1), (2, 4))]
    model = heston((0.03, *rows[0]), 0.02, changes=changes)
    parameters = []
    for column in (1, 0, 2, 3):
        parameters.append(ql.PiecewiseConstantParameter([1.0, 4.0], ql.NoConstraint()))
        for i, row in enumerate(rows):
            parameters[-1].setParam(i, row[column])
    spot, grid = ql.QuoteHandle(ql.SimpleQuote(100)), ql.TimeGrid([1.0, 4.0, 30.0])
    peer = ql.PiecewiseTimeDependentHestonModel(flat(0.02), flat(0), spot, 0.03, *parameters, grid)
    engine = ql.AnalyticPTDHestonEngine(peer, 1e-11, 1_000_000)
    for years in (1, 3, 10):
        expected = [quantlib_call(engine, strike, years) for strike in (60, 100, 150)]
        found = prices.european(model, "equity", "call", [60, 100, 150], years)
        assert found == pytest.approx(expected, rel=1e-7)


def test_transform_solves_its_differential_equation_on_every_branch():
    """Changes of parameters can take the logarithm round the origin."""
    random = np.random.default_rng(1)
    for _ in range(25):
        periods = [
            Period(*random.uniform([0.1, 0, 0, 0], [3, 1, 0.2, 2]), random.choice([-1, -0.9, 1]))
            for _ in range(3)
        ]
        z = 0.5 + 1j * np.geomspace(0.1, 100, 12)
        state = np.zeros(24, complex)
        for one in reversed(periods):

            def change(_, y, one=one, z=z):
                d, beta = y[:12], one.kappa - one.rho * one.sigma * z
                return np.append(
                    (one.sigma * d) ** 2 / 2 - beta * d + z * (z - 1) / 2, one.inflow * d
                )

            state = solve_ivp(change, (0, one.span), state, "DOP853", rtol=1e-10, atol=1e-12).y[
                :, -1
            ]
        found = AffineLaw(1.0, 0.0, None, 0.04, tuple(periods)).cumulant(z)
        np.testing.assert_allclose(found, state[12:] + 0.04 * state[:12], rtol=1e-6)


@pytest.mark.parametrize("correlation", [-1, -0.4, 0.7])
def test_black_scholes_with_correlated_rates_matches_quantlib(correlation):
    asset = {"model": "black-scholes", "spot": 100, "volatility": 0.2, "dividend_yield": 0.01}
    pairs = {"pairs": [["equity", "nominal.r", correlation]]}
    model = Model.parse({"nominal": HULL_WHITE, "assets": {"equity": asset}, "correlation": pairs})
    curve = flat(math.log(1.03))
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        flat(0.01),
        curve,
        ql.BlackVolTermStructureHandle(surface),
    )
    engine = ql.AnalyticBSMHullWhiteEngine(correlation, process, ql.HullWhite(curve, 0.05, 0.012))
    expected = [quantlib_call(engine, strike, 20) for strike in (50, 100, 300)]
    assert prices.european(model, "equity", "call", [50, 100, 300], 20) == pytest.approx(expected)


@pytest.mark.parametrize(
    "inflation",
    [
        {"model": "black-scholes", "volatility": 0.02},
        {"model": "heston", "v0": 4e-4, "kappa": 1, "theta": 4e-4, "sigma": 0, "rho": 0},
    ],
)
def test_inflation_cap_has_the_variance_of_jarrow_and_yildirim(inflation):
    real = {"model": "hull-white", "curve": {"flat": 0.01}, "a": 0.2, "sigma_r": 0.008}
    pairs = [["nominal.r", "real.r", 0.6], ["inflation", "nominal.r", 0.2]]
    pairs.append(["inflation", "real.r", -0.3])
    tables = {"nominal": HULL_WHITE, "real": real, "inflation": inflation}
    model = Model.parse(tables | {"correlation": {"pairs": pairs}})

    def rate(t):
        n, r = 0.012 * -math.expm1(-0.05 * t) / 0.05, 0.008 * -math.expm1(-0.2 * t) / 0.2
        return n * n + r * r + 4e-4 - 1.2 * n * r + 0.04 * (0.2 * n + 0.3 * r)

    deviation, strike = math.sqrt(quad(rate, 0, 20)[0]), 1.03**20
    cap = ql.blackFormula(ql.Option.Call, strike, (1.03 / 1.01) ** 20, deviation, 1.03**-20)
    assert prices.approximate_european(model, "cpi", "call", strike, 20) == pytest.approx(cap, 1e-9)


def test_jumps_alone_agree_between_the_series_and_the_transform():
    jumps = {"intensity": 2, "mean": -0.1, "volatility": 0.05}
    tables = heston_model()
    tables["assets"]["equity"] |= {"model": "black-scholes", "volatility": 0.1, "jumps": jumps}
    strikes, years = [20, 90, 100, 130, 400], [[1 / 365], [1], [100]]
    series = prices.european(Model.parse(tables), "equity", "put", strikes, years)
    model = heston((0.01, 1, 0.01, 0, 0), jumps=jumps)
    np.testing.assert_allclose(
        prices.european(model, "equity", "put", strikes, years), series, 1e-6
    )


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-18])
@pytest.mark.parametrize(("v0", "kappa"), [(0.04, 0), (0.04, 2), (0, 2), (0, 1e-6), (1e-10, 0)])
def test_no_vol_of_vol_is_black_scholes_even_far_from_the_money(sigma, v0, kappa):
    model = heston((v0, kappa, 0.09, sigma, -0.5))
    for years in (1 / 365, 1, 100):
        decay = mpmath.quad(lambda t: -mpmath.expm1(-kappa * t), [0, years / 100, years])
        deviation = math.sqrt(v0 * years + (0.09 - v0) * float(decay))
        strikes = 100 * np.exp(deviation * np.array([0, 1, 4, 8, 20]))
        with mpmath.workdps(40):
            scores = [mpmath.log(100 / mpmath.mpf(k)) / deviation + deviation / 2 for k in strikes]
            expected = [
                float(100 * mpmath.ncdf(d) - k * mpmath.ncdf(d - deviation))
                for d, k in zip(scores, strikes, strict=True)
            ]
        found = prices.european(model, "equity", "call", strikes, years)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("intensity", [0.5, 60])
def test_jumps_of_one_size_on_a_nearly_still_price(intensity):
    """The transform then neither decays nor settles."""
    jumps = {"intensity": intensity, "mean": -0.4, "volatility": 0}
    strikes = 100 * np.array([0.3, 0.9, 1.0, 1.5])
    found = prices.european(heston((1e-12, 0, 0, 0, 0), jumps=jumps), "equity", "put", strikes, 1)
    counts = np.arange(200)
    ends = 100 * np.exp(-0.4 * counts - intensity * math.expm1(-0.4))
    assert found == pytest.approx(
        np.maximum(strikes[:, None] - ends, 0) @ poisson.pmf(counts, intensity)
    )


def test_perfect_correlation_against_the_chi_square_law():
    """With ρ = 1 and σ = 2κ the log price is linear in v(T), and the transform hardly decays."""
    v0, kappa, theta, sigma, years = 0.04, 0.25, 0.06, 0.5, 3
    scale = sigma**2 * -math.expm1(-kappa * years) / (4 * kappa)
    law = ncx2(4 * kappa * theta / sigma**2, v0 * math.exp(-kappa * years) / scale, scale=scale)
    lowest = 100 * math.exp(-(v0 + kappa * theta * years) / sigma)
    strikes = [80, 85, 100, 200]
    expected = [
        quad(lambda s: law.cdf(sigma * math.log(s / lowest)), lowest, max(k, lowest), epsabs=1e-12)[
            0
        ]
        for k in strikes
    ]
    model = heston((v0, kappa, theta, sigma, 1))
    assert prices.european(model, "equity", "put", strikes, years) == pytest.approx(expected, 1e-8)


def test_displacement_moves_spot_and_strike():
    values = HESTON_CASES["III"][1].values()
    model = heston(values, displacement=1.0)
    # (M + 1)/2 is case III, so the strike 180 stands for 140.
    found = prices.european(model, "equity", "call", [20, 180], 5)
    assert found == pytest.approx([2 * HESTON_CALLS["III"][k] for k in (60, 140)], rel=1e-8)
    assert prices.european(model, "equity", "put", -10, 5) > 0


def test_limits_and_bad_arguments():
    model = hybrid()
    assert prices.european(model, "equity", "call", [90, 110], 0).tolist() == [10, 0]
    assert prices.european(model, "equity", "call", 0, 2) == pytest.approx(100 * math.exp(-0.04))
    for arguments in (("equty", "put", 1, 1), ("equity", "cap", 1, 1), ("equity", "put", 1, -1)):
        with pytest.raises(InputError):
            prices.european(model, *arguments)


def sizes(top):
    return st.just(0.0) | st.floats(-10, math.log10(top)).map(lambda e: 10**e) | st.floats(0, top)


RHO = st.sampled_from([-1.0, 0.0, 1.0]) | st.floats(-1, 1)
JUMPS = st.fixed_dictionaries(
    {"intensity": st.floats(0, 3), "mean": st.floats(-0.5, 0.5), "volatility": st.floats(0, 0.5)}
)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    values=st.tuples(sizes(1), sizes(50), sizes(1), sizes(5), RHO),
    years=st.sampled_from([1 / 365, 100]) | st.floats(1 / 365, 100),
    jumps=st.none() | JUMPS,
    link=st.none() | RHO,
)
@pytest.mark.filterwarnings("error")
def test_prices_admit_no_arbitrage(values, years, jumps, link):
    if link is None:
        model = heston(values, 0.02, jumps=jumps)
    else:
        pairs = [["equity", "nominal.r", link], ["equity.variance", "nominal.r", link * values[4]]]
        model = hybrid(pairs, **dict(zip(KEYS, values, strict=True)), jumps=jumps)
    forward = prices.forward_price(model, "equity", years)
    strikes = np.array([1e-3, 0.1, 0.5, 0.9, 0.999, 1, 1.001, 1.1, 2, 10, 100])
    calls, puts = prices.approximate_european(
        model, "equity", [["call"], ["put"]], strikes * forward, years
    ) / (forward * model.nominal.curve.discount(years))
    assert (calls >= 0).all() and (puts >= 0).all() and (calls <= 1 + 1e-12).all()
    slopes = np.diff(calls) / np.diff(strikes)
    assert (slopes <= 1e-9).all() and (slopes >= -1 - 1e-9).all()
    assert (np.diff(slopes) >= -1e-9).all()
