"""Estimates against the parameters that the histories were simulated from."""

import warnings
from itertools import combinations, product

import numpy as np
import pasts
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

from esg.calibration.history import backtest
from esg.calibration.history.correlations import Correlation, consistent
from esg.calibration.history.heston import KEYS, VarianceFit
from esg.calibration.history.histories import fitted, historical_correlations, read_histories
from esg.calibration.history.indices import IndexFit
from esg.calibration.history.rates import RateFit
from esg.errors import EsgWarning
from esg.market.history.files import history_files
from esg.market.history.series import Calendar, Series
from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.model import Model

FLAT = BlackScholes(volatility=0.5)
TWO_FACTORS = ("g2++", "hull-white-2f")


def series(values, terms=(), frequency="ME"):
    days = pasts.dates(len(values) - 1, frequency).to_numpy().astype("datetime64[D]").astype(int)
    return Series("made.csv", "", Calendar(days), values, np.array(terms))


def curves(zeros):
    return series(np.log1p(zeros), pasts.TERMS)


def assert_near(fit, truth, errors=4):
    for key, value in fit.values.items():
        assert abs(value - truth[key]) < errors * fit.errors[key], (key, fit)


@pytest.mark.parametrize("name", pasts.RATES)
@pytest.mark.parametrize("noise", [0, 3e-4])
@pytest.mark.slow
def test_intervals_of_rates_cover_and_are_not_idle(name, noise):
    rates, truth, scores = Model.parse(pasts.tables(name)).nominal, pasts.RATES[name], []
    for seed in range(40):
        zeros, _ = pasts.market(name, np.random.default_rng(seed), noise=noise)
        fit = RateFit(rates, curves(zeros), truth).result()
        scores.append([(fit.values[key] - truth[key]) / fit.errors[key] for key in truth])
    # With 95% coverage, 8 misses in 40 have a chance of under 0.1%.
    assert (np.sum(np.abs(scores) > 1.96, axis=0) < 8).all()
    noisy = [noise > 0 or key not in "ab" for key in truth]
    assert (np.std(scores, axis=0)[noisy] > 0.55).all()


def test_noise_in_the_rates_is_no_volatility():
    rates, truth = Model.parse(pasts.tables("g2++", truth=True)).nominal, pasts.RATES["g2++"]
    zeros, _ = pasts.market("g2++", np.random.default_rng(13), months=2400, noise=6e-4)
    assert_near(RateFit(rates, curves(zeros), ["sigma_x", "sigma_y", "rho"]).result(), truth)


def test_a_repair_is_the_nearest_that_an_optimiser_finds():
    tables = pasts.tables()
    model = Model.parse(tables | {"assets": dict.fromkeys("abc", tables["assets"]["equity"])})
    values, errors = np.array([0.9, 0.8, -0.3]), np.array([0.02, 0.05, 0.15])
    found = {
        pair: Correlation(value, error, 100, "", "")
        for pair, value, error in zip(combinations("abc", 2), values, errors, strict=True)
    }
    with pytest.warns(EsgWarning, match="b with c: -0.300"):
        pairs, _ = consistent(model, [], found, completes=False)
    valid = {"type": "ineq", "fun": lambda x: 1 + 2 * x.prod() - x @ x}
    best = minimize(lambda x: np.sum(((x - values) / errors) ** 2) / 100, values, constraints=valid)
    assert [rho for _, _, rho in pairs] == pytest.approx(best.x, abs=2e-3)


def test_intervals_of_a_volatility_cover_and_are_not_idle():
    scores = []
    for seed in range(200):
        logs = np.random.default_rng(seed).normal(0.005, 0.2 / 12**0.5, 121).cumsum()
        fit = IndexFit(FLAT, series(logs), ["volatility"], prices=False).result()
        scores.append((fit.values["volatility"] - 0.2) / fit.errors["volatility"])
    assert np.mean(np.abs(scores) < 1.96) > 0.85
    assert abs(np.std(scores) - 1) < 0.2


@pytest.mark.parametrize("name", pasts.RATES)
def test_loadings_are_the_models_own(name):
    rates = Model.parse(pasts.tables(name, truth=True)).nominal
    for one in (rates, rates.model_copy(update={"a": 0.0})):
        expected = one.durations(pasts.TERMS) / pasts.TERMS[:, None]
        assert one.zero_rate_loadings(pasts.TERMS) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["g2++", "hull-white-2f"])
@pytest.mark.parametrize("held", ["a", "b", "rho", "sigma"])
def test_the_rest_is_found_around_what_is_held(name, held):
    truth, start = pasts.RATES[name], Model.parse(pasts.tables(name)).nominal
    held = next(key for key in truth if key.startswith(held))
    zeros, _ = pasts.market(name, np.random.default_rng(1), months=600)
    rates = start.model_copy(update={held: truth[held]})
    fit = RateFit(rates, curves(zeros), set(truth) - {held}).result()
    assert set(fit.values) == set(truth) - {held}
    assert_near(fit, truth)


def test_the_reversions_keep_their_order_in_the_file():
    rates = Model.parse(pasts.tables("g2++")).nominal.model_copy(update={"a": 0.01})
    zeros, _ = pasts.market("g2++", np.random.default_rng(2))
    fit = RateFit(rates, curves(zeros), rates.history_keys().names).result()
    assert_near(fit, {"a": 0.05, "b": 0.45, "sigma_x": 0.008, "sigma_y": 0.009, "rho": -0.6})


def fit_of(name, zeros, **held):
    rates = Model.parse(pasts.tables(name)).nominal.model_copy(update=held)
    return RateFit(rates, curves(zeros), set(rates.history_keys().names) - set(held)).result()


def assert_volatilities_are_historys(fit):
    """The history has no noise, so this is no sampling error: 1% allows for the drift's fit."""
    seen, modelled = fit.volatilities
    assert modelled == pytest.approx(seen, abs=0.01 * seen.max()), fit.values


@pytest.mark.parametrize("name", TWO_FACTORS)
@pytest.mark.slow
def test_a_second_factor_that_is_not_there_does_no_harm(name):
    for seed in range(20):
        zeros, _ = pasts.market("hull-white", np.random.default_rng(seed))
        fit, alone = fit_of(name, zeros), fit_of("hull-white", zeros)
        assert_volatilities_are_historys(fit)
        assert len(fit.undetermined) == 3 and len(fit.shocks) == 1
        estimates = [value for key, value in fit.values.items() if key not in fit.undetermined]
        assert estimates == pytest.approx([0.08, alone.values["sigma_r"]], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "held"),
    [
        *product(TWO_FACTORS, [{"a": 0.9}, {"a": 3.0}, {"b": 0.2}, {"rho": -0.7}, {"rho": 1.0}]),
        ("hull-white-2f", {"a": 2.0, "b": 0.08}),
        ("hull-white-2f", {"sigma_u": 0.0}),
        ("g2++", {"sigma_x": 0.0}),
        ("g2++", {"sigma_y": 0.0}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_one_factor_is_found_around_what_is_held(name, held):
    for seed in range(3):
        zeros, _ = pasts.market("hull-white", np.random.default_rng(seed))
        fit = fit_of(name, zeros, **held)
        assert not set(held) & set(fit.values)
        # With a held elsewhere, u carries the factor, and a month's shocks have a trace of two.
        seen, modelled = fit.volatilities
        assert modelled == pytest.approx(seen, rel=0.02), fit.values


@pytest.mark.parametrize("name", TWO_FACTORS)
@pytest.mark.parametrize(
    "change",
    [{"sigma_x": 1e-5}, {"sigma_y": 1e-5}, {"rho": 0.999999}, {"rho": -0.999999}, {"a": 0.051}],
    ids=str,
)
def test_a_history_of_nearly_one_factor_keeps_its_volatilities(name, change):
    for seed in range(3):
        keys = pasts.RATES["g2++"] | change
        zeros, _ = pasts.market("g2++", np.random.default_rng(seed), keys=keys)
        assert_volatilities_are_historys(fit_of(name, zeros))


@pytest.mark.slow
def test_noise_is_seldom_taken_for_a_second_factor():
    histories = (
        pasts.market("hull-white", np.random.default_rng(k), noise=3e-4) for k in range(40)
    )
    found = sum(not fit_of("g2++", zeros).undetermined for zeros, _ in histories)
    assert found < 40 * 0.05 + 4 * np.sqrt(40 * 0.05 * 0.95)  # the test's level is 5%


def test_factors_that_would_cancel_are_held_apart():
    rng, terms = np.random.default_rng(4), pasts.TERMS
    shapes = np.array([np.cos(terms / 12), np.sin(terms / 12)])  # no exponentials give these
    zeros = rng.normal(0, 0.002, (241, 2)).cumsum(axis=0) @ shapes
    rates = Model.parse(pasts.tables("g2++")).nominal
    fit = RateFit(
        rates, curves(zeros + rng.normal(0, 5e-4, zeros.shape)), rates.history_keys().names
    )
    assert fit.result().restrained == ("a", "b")
    assert fit.component.a - fit.component.b > 0.099


def test_heston_from_daily_returns():
    levels = pasts.heston(np.random.default_rng(5), 20 * 261, 261)[0]
    start = Model.parse(pasts.tables(equity="heston")).assets["equity"]
    keys = ["kappa", "theta", "sigma", "rho"]
    fit = IndexFit(start, series(np.log(levels), frequency="B"), keys, prices=False).result()
    assert_near(fit, pasts.HESTON)
    assert all(fit.errors[key] < abs(pasts.HESTON[key]) / 3 for key in keys)


def test_heston_stays_tame_where_the_variance_is_constant():
    start = Heston(**pasts.HESTON)
    for seed in range(10):
        logs = np.random.default_rng(seed).normal(0, 0.2 / 12**0.5, 241).cumsum()
        assert IndexFit(start, series(logs), pasts.HESTON, prices=False).component.sigma < 1


def test_seasons_and_slow_inflation_are_no_volatility():
    rng, months = np.random.default_rng(6), np.arange(601)
    mean = 0.004 * np.cos(months * np.pi / 3) + 0.002 * np.sin(months / 30)
    logs = np.cumsum(mean + rng.normal(0, 0.01 / 12**0.5, 601))
    fit = IndexFit(FLAT, series(logs), ["volatility"], prices=True).result()
    assert_near(fit, {"volatility": 0.01})
    assert fit.errors["volatility"] < 5e-4


def test_jumps_keep_their_part_of_the_variance():
    rng, jumps = np.random.default_rng(7), {"intensity": 2, "mean": -0.05, "volatility": 0.08}
    counts = rng.poisson(2 / 12, 2401)
    moves = rng.normal(-0.05 * counts, np.sqrt(0.15**2 / 12 + 0.08**2 * counts))
    fit = IndexFit(
        FLAT.replace(jumps=jumps), series(moves.cumsum()), ["volatility"], False
    ).result()
    assert_near(fit, {"volatility": 0.15})
    assert fit.errors["volatility"] < 0.01


@pytest.mark.parametrize("name", pasts.RATES)
def test_correlations_with_the_drivers_of_rates(name, tmp_path):
    zeros, levels = pasts.market(name, np.random.default_rng(8), months=1200, noise=2e-4)
    files = history_files(
        pasts.write_rates(tmp_path / "r.csv", zeros[:900]),
        {"equity": pasts.write(tmp_path / "e.csv", levels[120:], days=pasts.dates(1200)[120:])},
    )
    model = Model.parse(pasts.tables(name, truth=True))
    found = historical_correlations(model, read_histories(model, files))
    for driver, rho in zip(model.drivers_of("nominal"), pasts.WITH_EQUITY, strict=False):
        one = found[driver, "equity"]
        assert abs(one.value - rho) < 4 * one.standard_error < 0.16
        assert (one.observations, one.start, one.end) == (779, "1990-02", "2054-12")


@pytest.mark.parametrize("form", ["averages", "quarterly"])
def test_coarser_figures_give_the_same_volatility_and_correlation(form, tmp_path):
    rng, months = np.random.default_rng(9), 2400
    shocks = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], (months + 1) * 21)
    logs = (shocks * 0.1 / 252**0.5).cumsum(axis=0).reshape(-1, 21, 2)
    ends, days = np.exp(logs[:, -1]), pasts.dates(months)
    other = (np.exp(logs[..., 1]).mean(axis=1), days) if form == "averages" else None
    levels, own = other or (ends[::3, 1], days[::3])
    paths = {
        "equity": pasts.write(tmp_path / "e.csv", ends[:, 0]),
        "property": pasts.write(tmp_path / "p.csv", levels, days=own),
    }
    tables = pasts.tables()
    tables["assets"]["property"] = tables["assets"]["equity"]
    model = Model.parse(tables)
    if other:
        with pytest.warns(EsgWarning, match="averages"):
            read_histories(model, history_files(history=paths))
    files = history_files(history=paths, values={"property": other and "averages"})
    one = historical_correlations(model, read_histories(model, files))["equity", "property"]
    assert abs(one.value - 0.8) < 4 * one.standard_error < 0.07
    own = Series(
        "",
        "",
        Calendar(own.to_numpy().astype("datetime64[D]").astype(int)),
        np.log(levels),
        averaged=bool(other),
    )
    assert_near(fitted(model, "property", {"property": own}, ["volatility"]), {"volatility": 0.1})


def test_the_back_test_knows_only_the_past():
    logs = np.random.default_rng(10).normal(0.004, 0.03, 240).cumsum()
    logs[126:] -= 0.6  # in July 1990
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        test = backtest.of_index(
            "equity",
            series(logs),
            lambda known: IndexFit(FLAT, known, ["volatility"], False).component,
            lambda year: 0.0,
        )["equity"]
    assert test.years == tuple(range(1984, 2000))
    assert 1990 in test.outside(0.99)
    for year, level in zip(test.years, test.levels, strict=True):
        end = 12 * (year - 1980) - 1
        past = np.diff(logs[: end + 1])
        score = (logs[end + 12] - logs[end] - 12 * past.mean()) / (past.std(ddof=1) * 12**0.5)
        assert level == pytest.approx(ndtr(score), abs=0.01)


def test_the_bands_of_heston_are_those_of_its_simulated_returns():
    returns = np.log(pasts.heston(np.random.default_rng(11), 1, 1, 20_000)[:, 1] / 100)
    for level in (0.005, 0.05, 0.5, 0.95):
        surprise = np.quantile(returns, level) - returns.mean()
        found = backtest._level(Heston(**pasts.HESTON), surprise, 0.0)
        assert abs(found - level) < 4 * np.sqrt(level * (1 - level) / len(returns))


def test_the_bands_of_rates_hold_their_share_of_years():
    rates = Model.parse(pasts.tables("g2++", truth=True)).nominal
    zeros, _ = pasts.market("g2++", np.random.default_rng(12), months=3000)
    tests, _ = backtest.of_rates("nominal", curves(zeros), lambda known: rates)
    assert list(tests) == ["nominal 1y", "nominal 10y"]
    for test in tests.values():
        count = len(test.years)
        assert abs(len(test.outside(0.9)) - 0.1 * count) < 4 * np.sqrt(0.09 * count) < 0.1 * count


def test_the_heston_back_test_filters_each_return_a_bounded_number_of_times(monkeypatch):
    """Its work is counted in returns filtered. Refitting every year would make it quadratic."""
    filtered, plain_filter = [], VarianceFit._filter

    def counting(fit, point):
        filtered.append(len(fit._innovations))
        return plain_filter(fit, point)

    monkeypatch.setattr(VarianceFit, "_filter", counting)
    (levels,), work = pasts.heston(np.random.default_rng(2), 12 * 120, 12), {}
    for years in (30, 120):
        days = pasts.dates(12 * years).to_numpy().astype("datetime64[D]").astype(np.int64)
        series = Series("", "", Calendar(days), np.log(levels[: len(days)]))
        refits = backtest.IndexRefits(Heston(**pasts.HESTON), KEYS, prices=False)
        filtered.clear()
        test = backtest.of_index("equity", series, refits, lambda year: 0.0)["equity"]
        work[years] = sum(filtered)
    assert work[120] < 6 * work[30]  # linear work grows 4 times, and quadratic work 16
    assert len(test.outside(0.9)) == pytest.approx(11.6, abs=3 * np.sqrt(116 * 0.09))
