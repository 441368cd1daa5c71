"""Plug-ins that use only what release 0.2.0 had still work, and are warned of each guess."""

import warnings

import numpy as np
import pandas as pd
import pytest
from examples import CURVE, HULL_WHITE, rates_model
from support import write_toml

import esg
from esg import plugins, registry
from esg.models import prices, stress
from esg.models.model import Model


class Vasicek(plugins.GaussianRates):
    a: float
    sigma_x: float

    def drivers(self):
        return ("x",)

    factors = drivers

    def weights(self):
        return np.ones(1)

    def drift(self):
        return np.array([[-self.a]])

    def loadings(self):
        return np.array([[self.sigma_x]])


class HoLee(plugins.RateModel):
    """It is Gaussian, but does not say so, and its volatility is not named like one."""

    spread: float

    def drivers(self):
        return ("x",)

    factors = drivers

    def weights(self):
        return np.ones(1)

    def shift(self, times):
        return self.curve.forward(times) + (self.spread * np.asarray(times)) ** 2 / 2

    def integrated_shift(self, times):
        return self.spread**2 * np.asarray(times) ** 3 / 6 - self.curve.log_discount(times)

    def bond_coefficients(self, times, terms):
        start, terms = np.atleast_1d(times)[:, None], np.atleast_1d(terms).astype(float)
        shift = self.integrated_shift(start + terms) - self.integrated_shift(start)
        return self.spread**2 * terms**3 / 6 - shift, terms[:, None]


class HoLeeStep(plugins.RateStepper):
    def step(self, t, state, shocks):
        new = state[0] + self.component.spread * self.dt**0.5 * shocks[0]
        return new, state[1] + (state[0] + new) * self.dt / 2


plugins.register_rate_model("vasicek", Vasicek)
plugins.register_rate_model("ho-lee", HoLee, HoLeeStep)
VASICEK = {"model": "vasicek", "a": HULL_WHITE["a"], "sigma_x": HULL_WHITE["sigma_r"]}


def calibrated(tmp_path, rates, **keys):
    """Fit these rates to the at-the-money volatilities of the built-in Hull-White example."""
    true, rows = Model.parse(rates_model(HULL_WHITE)).nominal, []
    for expiry, tenor in [(1, 2), (1, 10), (5, 5), (10, 2), (10, 20)]:
        forward, annuity = true.curve.swap_rate(expiry, tenor), true.curve.annuity(expiry, tenor)
        price = prices.swaption(true, "payer", expiry, tenor, forward) / annuity
        rows.append((expiry, tenor, float(price * np.sqrt(2 * np.pi / expiry))))
    quotes = tmp_path / "swaptions.csv"
    pd.DataFrame(rows, columns=["expiry", "tenor", "normal_vol"]).to_csv(quotes, index=False)
    start = write_toml(tmp_path / "start.toml", rates_model(rates))
    return esg.calibrate(start, tmp_path / "fitted.toml", swaptions=quotes, **keys)


def test_keys_that_are_fitted_by_their_names_get_a_warning(tmp_path):
    with pytest.warns(esg.EsgWarning, match=r"nominal\.a, nominal\.sigma_x"):
        calibrated(tmp_path, VASICEK | {"a": 0.3, "sigma_x": 0.005})
    fitted = esg.read_model(tmp_path / "fitted.toml").nominal
    assert (fitted.a, fitted.sigma_x) == pytest.approx((VASICEK["a"], VASICEK["sigma_x"]), 1e-4)


def test_a_key_that_is_held_is_not_warned_of(tmp_path):
    with pytest.warns(esg.EsgWarning):
        (warning,) = calibrated(tmp_path, VASICEK, fix={"nominal.a": None}).warnings
    assert "nominal.sigma_x" in warning
    assert "nominal.a" not in warning


def test_keys_that_are_scaled_by_their_names_get_a_warning(tmp_path):
    write_toml(tmp_path / "m.toml", rates_model(VASICEK))
    write_toml(tmp_path / "r.toml", {"model": "m.toml", "scenarios": 100, "years": 2})
    stresses = [{"name": "wild", "rate_volatility": 1.5}]
    job = {"run": "r.toml", "out": "out", "steps": ["generate"], "stresses": stresses}
    with pytest.warns(esg.EsgWarning, match="'vasicek' does not say .* scaled sigma_x;"):
        esg.run_batch(write_toml(tmp_path / "job.toml", job), threads=1)
    stressed = esg.open_set(tmp_path / "out" / "wild" / "set").model.nominal
    assert (stressed.a, stressed.sigma_x) == (VASICEK["a"], 1.5 * VASICEK["sigma_x"])


@pytest.mark.parametrize("rates", [{"model": "deterministic"}, HULL_WHITE])
def test_built_in_rates_are_scaled_without_a_warning(rates):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scaled = stress.scale_rate_volatility(Model.parse(rates_model(rates)), 2).nominal
    assert scaled.loadings().sum() == 2 * rates.get("sigma_r", 0)


def test_what_a_model_does_not_offer_is_refused_or_listed(tmp_path):
    tables = {"nominal": {"model": "ho-lee", "curve": CURVE, "spread": 0.006}}
    scenarios = esg.generate({"model": tables, "scenarios": 1000, "years": 5}, tmp_path / "set")
    validation = esg.validate(scenarios, threads=1)
    assert validation.passed, validation.failures
    assert any("ho-lee rates have no closed form." in line for line in validation.not_tested)
    with pytest.raises(esg.InputError, match="its volatility cannot be scaled"):
        stress.scale_rate_volatility(scenarios.model, 1.5)
    with pytest.raises(esg.InputError, match="ho-lee rates have no closed form"):
        calibrated(tmp_path, tables["nominal"])


class Lump(plugins.Product):
    scale: float

    def payment_times(self):
        return [1.0]

    def cash_flows(self, paths):
        return self.scale / paths.deflator([1.0])


@pytest.fixture
def own_registries(monkeypatch):
    """Keep what a test registers from hiding the built-in names in later tests."""
    for names in (plugins.PRODUCTS, plugins.RATE_MODELS, plugins.SCHEMES):
        monkeypatch.setattr(names, "_added", {})


@pytest.mark.usefixtures("own_registries")
@pytest.mark.parametrize(
    "name", ["bermudan", "variable-annuity", "annuity-option", "swap", "fx-forward"]
)
def test_a_product_keeps_a_name_that_is_now_built_in(name):
    plugins.register_product(name, Lump)
    book = {"products": [{"name": "lump", "type": name, "scale": 7.0}]}
    run = {"model": rates_model(HULL_WHITE), "scenarios": 100, "years": 1}
    with pytest.warns(esg.EsgWarning, match=f"'{name}' is a plug-in's"):
        assert esg.value(book, run=run, threads=1).total.value == pytest.approx(7)


@pytest.mark.usefixtures("own_registries")
def test_an_installed_plug_in_is_looked_for_before_a_newer_name_is_used(monkeypatch):
    monkeypatch.setattr(
        registry, "_load_plugins", lambda: plugins.register_rate_model("cheyette", Vasicek)
    )
    with pytest.warns(esg.EsgWarning, match="'cheyette' is a plug-in's"):
        model = Model.parse(rates_model(VASICEK | {"model": "cheyette"}))
    assert isinstance(model.nominal, Vasicek)


@pytest.mark.parametrize(
    ("names", "released"),
    [(plugins.PRODUCTS, 11), (plugins.RATE_MODELS, 4), (plugins.SCHEMES, 13)],
    ids=["products", "rates", "schemes"],
)
def test_only_the_released_names_are_reserved(names, released):
    assert len(names._reserved) == released, "list a new built-in name under `newer`"
