"""Early exercise, against reference values, QuantLib, a lattice and closed forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from early_exercise import policy, put, swaption
from examples import CHEYETTE, HULL_WHITE, rates_model, simulated
from guarantees import black_scholes
from invariants import books
from scipy.interpolate import interp1d
from support import assert_within, write_toml

import esg
from esg.models import prices
from esg.models.model import Model
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.exercise import training
from esg.valuation.exercise.contract import Contract
from esg.valuation.valuer import value_book

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

SWAPTION = swaption(0.03, 0.05, 0.01, 1, 9, 10, 0.03, True, 0.04688197)
QUARTERLY_PUT = {"name": "put", "type": "bermudan", "underlying": "equity", "kind": "put"}
QUARTERLY_PUT |= {"strike": 110, "maturity": 2, "exercises_per_year": 4}
QUARTERS = {"scenarios": 2000, "years": 2, "steps_per_year": 4, "outputs_per_year": 4}
RATE, VOLATILITY = 0.06, 0.2


def valued(product, model, **run):
    return esg.value({"products": [product]}, run={"model": model, **run}, threads=1).products[0]


def test_a_put_loses_under_a_tenth_of_a_cent_and_its_part_leaves_the_european():
    case = put(36, 40, 0.06, 0.2, 1, 4.477807)._replace(low=0.0)
    result = case.valued(2000)
    assert case.is_met(result)
    assert result.variance_reduction > 5000
    held = result.estimate - result.parts["early exercise"].estimate
    european = prices.european(Model.parse(case.run["model"]), "equity", "put", 40, 1)
    assert abs(held.value - european) < 4 * held.standard_error < 0.002
    assert result.intrinsic_value == pytest.approx(40 * np.exp(-0.06 / 50) - 36)


@pytest.mark.parametrize(
    ("build", "row"),
    [
        (swaption, (0.03, 0.05, 0.01, 1, 9, 10, 0.04, True, 0.02173143)),
        (swaption, (0.03, 0.05, 0.01, 5, 19, 20, 0.02, False, 0.04179697)),
        (policy, (0.08, 0.15, 0.5, 0.1, 107.2954)),
        (policy, (0.08, 0.3, 0.25, 0.15, 119.4466)),
    ],
)
def test_reference_values(build, row):
    case = build(*row)
    result = case.valued(8000)
    assert case.is_met(result)
    assert result.standard_error < 0.004 * case.value


def test_a_policy_that_is_surrendered_today_is_worth_its_reserve():
    result = policy(0.08, 0.15, 0.25, 0.15, 100).valued(4000)
    assert (result.value, result.standard_error) == pytest.approx((100, 0), abs=1e-9)
    option = result.parts["early exercise"]
    assert abs(option.value - (100 - 77.04464)) < 4 * option.standard_error + 0.05


def test_under_heston_the_rule_knows_the_variance():
    """One that is blind to it loses 0.8 here."""
    keys = {"v0": 0.04, "kappa": 0.7, "theta": 0.04, "sigma": 0.5, "rho": -0.2}
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360()))
        for rate in (RATE, 0.0)
    ]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *keys.values())
    dates = ql.BermudanExercise([today + 90 * quarter for quarter in range(1, 9)])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), dates)
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), 64, 160, 60))
    model = black_scholes(RATE, VOLATILITY)
    model["assets"]["equity"] = {"model": "heston", "spot": 100, **keys}
    run = QUARTERS | {"scenarios": 16_000, "steps_per_year": 16, "antithetic": False}
    result = valued(QUARTERLY_PUT, model, **run)
    premium = result.parts["early exercise"]
    european = prices.european(Model.parse(model), "equity", "put", 110, 2)
    assert abs(premium.value - (option.NPV() - european)) < 4 * premium.standard_error < 0.2


@pytest.mark.parametrize("rates", [books.MODEL["nominal"], rates_model(CHEYETTE)["nominal"]])
def test_every_hedge_has_a_mean_of_0_whatever_the_state(rates):
    """Or the control variate would bias the value. The periods differ in length."""
    tables = books.MODEL | {"nominal": rates, "correlation": {"pairs": [["USD.fx", "equity", 0.5]]}}
    paths = simulated(tables, scenarios=10_000, years=4, steps_per_year=2, outputs_per_year=2)
    times = np.array([0, 1, 1.5, 4])
    option = QUARTERLY_PUT | {"maturity": 4}
    products = [option | {"underlying": name, "name": name} for name in ("equity", "cpi", "USD.fx")]
    products += [SWAPTION.product | {"name": name, "currency": name} for name in ("EUR", "USD")]
    state = np.sign(paths.short_rate(times[:-1]) - np.median(paths.short_rate(times[:-1])))
    for holding in Book.parse({"products": products}).holdings:
        gains = np.array(holding.lines[0].hedges(paths, times))
        assert_within([gains, gains * state], 0)


def test_exercise_between_payments_enters_a_short_first_period():
    product = SWAPTION.product | {"name": "s", "tenor": 3, "strike": 0.01, "exercises": [1.5, 3]}
    model = {"nominal": {"model": "deterministic", "curve": {"flat": 0.03}}}
    result = valued(product, model, scenarios=64, years=3, steps_per_year=2, outputs_per_year=2)
    swap = 1.03**-1.5 - 1.03**-4 - 0.01 * (0.5 * 1.03**-2 + 1.03**-3 + 1.03**-4)
    assert (result.value, result.intrinsic_value) == pytest.approx((swap, swap))


def test_one_exercise_has_the_europeans_value_and_sensitivities():
    terms = {"type": "swaption", "kind": "receiver", "expiry": 3, "tenor": 7, "strike": 0.03}
    bermudan = terms | {"name": "bermudan", "exercises": [3]}
    european = terms | {"name": "european"}
    run = {"model": rates_model(HULL_WHITE), "scenarios": 8000, "years": 3, "steps_per_year": 1}
    bumps = {"key_rates": [], "rates": 0.001, "rate_volatility": 0.1}
    both = esg.value({"products": [bermudan, european], "sensitivities": bumps}, run=run, threads=1)
    first, second = both.products
    gaps = [first.sensitivities[name] - change for name, change in second.sensitivities.items()]
    for gap in [first.estimate - second.estimate, *gaps]:
        assert abs(gap.value) < 4 * gap.standard_error


def test_a_duration_is_not_upset_by_paths_that_change_their_exercise():
    def result(rate, side, seed=1):
        model = {"nominal": SWAPTION.run["model"]["nominal"] | {"curve": {"flat": rate}}}
        product = SWAPTION.product | {"name": "s", "side": side}
        return valued(product, **SWAPTION.run | {"model": model, "scenarios": 4000}, seed=seed)

    fall = result(0.0275, "liability").estimate - result(0.0325, "liability").estimate
    for seed in range(1, 6):  # a tiny bump is right on the seeds where no path changes
        base = result(0.03, "asset", seed)
        assert abs(base.duration * base.value * 0.005 - fall.value) < 4 * fall.standard_error


@pytest.mark.parametrize(
    "keys",
    [{"moment_matching": True, "empirical_martingale": True}, {"sampler": "sobol", "pool": 2}],
)
def test_corrected_and_balanced_sets_give_the_value(keys):
    case = SWAPTION._replace(run=SWAPTION.run | keys)
    assert case.is_met(case.valued(1024))


class Pickling(ThreadPoolExecutor):
    """Sends each task as a cluster would."""

    def submit(self, function, item):
        return super().submit(pickle.loads(pickle.dumps(function)), item)


def test_threads_clusters_and_stored_sets_give_one_value(tmp_path):
    run = SWAPTION.run | {"scenarios": 3000}
    book = {"products": [SWAPTION.product | {"name": "s"}]}
    alone = esg.value(book, run=run, threads=1).total.value
    assert esg.value(book, run=run, threads=3).total.value == alone
    stored = esg.generate(run, tmp_path / "set")
    assert esg.value(book, scenarios=stored).total.value == pytest.approx(alone, rel=1e-9)
    source = Simulation.parse(run.pop("model"), **run)
    with Pickling(2) as executor:
        remote = value_book(Book.parse(book), source, Workers(executor, 2, remote=True))
    assert remote.total.value == alone


def test_a_set_without_a_model_is_cross_fitted(tmp_path):
    run = QUARTERS | {"model": black_scholes(RATE, VOLATILITY), "zero_terms": [1, 5]}
    esg.export(esg.generate(run, tmp_path / "set"), tmp_path / "set.csv", layout="csv")
    imported = esg.import_set(tmp_path / "set.csv", tmp_path / "imported")
    result = esg.value({"products": [QUARTERLY_PUT]}, scenarios=imported, threads=1)["put"]
    true = float(lattice()[0](np.log(100)))
    assert (
        -4 * result.standard_error - 0.02 * true < result.value - true < 4 * result.standard_error
    )
    assert result.parts["early exercise"].value > 1


def test_no_fold_has_a_say_in_its_own_rule():
    paths = simulated(black_scholes(RATE, VOLATILITY), **QUARTERS)
    folds = np.arange(len(paths)) // 2 % 4  # antithetic pairs stay together
    moved = paths.values["equity_total_return"] * np.where(folds == 0, 0.8, 1.0)
    changed = replace(paths, values=paths.values | {"equity_total_return": moved})
    (holding,) = Book.parse({"products": [QUARTERLY_PUT]}).holdings
    contract, stops = Contract(holding.lines[0], paths.run, paths.model), []
    for sample in (paths, changed):
        training.fit_on([contract], [sample], Workers(), folds=4)
        stops.append(contract.outcome(paths, contract.read(paths, False)[1]).stops)
    assert set(folds[stops[0] != stops[1]]) == {1, 2, 3}


def lattice():
    """For each quarter, the quarterly put's value of waiting as a function of the log price."""
    logs = np.linspace(np.log(100) - 3, np.log(100) + 3, 1201)
    moves = logs - logs[:, None] - (RATE - VOLATILITY**2 / 2) / 4
    chances = np.exp(-2 * (moves / VOLATILITY) ** 2)
    chances *= np.exp(-RATE / 4) / chances.sum(axis=1, keepdims=True)
    payoff, waiting = np.maximum(110 - np.exp(logs), 0), [np.zeros(len(logs))]
    for _ in range(8):
        waiting.insert(0, chances @ np.maximum(payoff, waiting[0]))
    return [interp1d(logs, values) for values in waiting]


def test_one_year_capital_remembers_exercise_within_the_year(tmp_path):
    """Where the price falls and then recovers, the put has been paid, and a share is still held."""
    holding = {"name": "shares", "type": "holding", "asset": "equity", "amount": 60}
    write_toml(
        tmp_path / "book.toml", {"products": [QUARTERLY_PUT, holding | {"side": "liability"}]}
    )
    write_toml(tmp_path / "model.toml", black_scholes(RATE, VOLATILITY))
    write_toml(tmp_path / "run.toml", QUARTERS | {"model": "model.toml"})
    job = {"run": "run.toml", "book": "book.toml", "out": "out", "method": "one-year"}
    job |= {"precision": 0.02, "max_paths": 2**15}
    capital = esg.run_capital(write_toml(tmp_path / "job.toml", job), threads=1)

    waiting, paths = lattice(), 400_000
    steps = np.random.default_rng(1).normal((RATE - VOLATILITY**2 / 2) / 4, 0.1, (4, paths))
    logs = np.log(100) + steps.cumsum(axis=0)
    owed = np.exp(-RATE) * waiting[4](logs[3])
    for quarter in (4, 3, 2, 1):
        pays = 110 - np.exp(logs[quarter - 1])
        exercised = pays > waiting[quarter](logs[quarter - 1])
        owed = np.where(exercised, np.exp(-RATE * quarter / 4) * pays, owed)
    losses = owed + 0.6 * np.exp(logs[3] - RATE) - 60 - waiting[0](np.log(100))
    true = np.quantile(losses, 0.995)
    assert abs(capital.scr - true) < 4 * capital.standard_error + 0.01 * true < 0.1 * true


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exercises": [3, 2]}, "the times must rise"),
        ({"exercises": [0.5, 2]}, "year 0.5 is outside the swap"),
        ({"exercises": [2, 10]}, "year 10 is outside the swap"),
        ({"exercises": [2, 2.5]}, "product 's'.*too coarse: time 2.5"),
        ({"tenor": 20, "exercises": [10, 11, 12]}, "product 's'.*year 12 is needed"),
    ],
)
def test_bad_dates_are_refused_by_name(keys, message):
    with pytest.raises(esg.InputError, match=message):
        valued(SWAPTION.product | {"name": "s"} | keys, **SWAPTION.run, scenarios=64)
