"""Plug-ins are fitted by what they declare, and never by a guess without a warning."""

import numpy as np
import pytest
from calibration.fits import CURVE, HULL_WHITE, calibrate, swaption_file
from support import esg, write_toml

from esg import plugins
from esg.models.economy import RATE_MODELS


class Released(plugins.GaussianRates):
    """Hull-White as it would be written for 0.2.0, with no word on its parameters."""

    model: str = "own"
    a: float
    noise: float

    def drivers(self):
        return ("r",)

    def factors(self):
        return ("x",)

    def drift(self):
        return np.array([[-self.a]])

    def loadings(self):
        return np.array([[self.noise]])

    def weights(self):
        return np.ones(1)


class Declared(Released):
    def parameter_ranges(self):
        return [
            plugins.ParameterRange("a", 0.0, 2.0, (0.02, 0.5)),
            plugins.ParameterRange("noise", 0.0, 0.05, (0.003, 0.02)),
        ]

    def fast_swaption_pricer(self, expiry, tenor, strike):
        return None


class Silent(Released):
    def parameter_ranges(self):
        return []


class Broken(Declared):
    def swaption_time_values(self, swaptions):
        return super().swaption_time_values(swaptions) * np.nan


@pytest.fixture
def case(tmp_path, monkeypatch):
    def prepare(model, noise):
        monkeypatch.setattr(RATE_MODELS, "_added", {})
        plugins.register_rate_model("own", model)
        tables = {"nominal": {"model": "own", "curve": CURVE, "a": 0.4, "noise": noise}}
        return tables, "--swaptions", swaption_file(tmp_path, HULL_WHITE)

    return prepare


def test_a_key_that_is_fitted_by_its_name_gets_a_warning(tmp_path, case):
    arguments = case(Released, HULL_WHITE["sigma_r"])
    _, model, warnings = calibrate(tmp_path, *arguments)
    assert model.nominal.a == pytest.approx(HULL_WHITE["a"], rel=1e-4)
    assert "does not declare its parameters, so the fit moved nominal.a within" in warnings
    assert "declare" not in calibrate(tmp_path, *arguments, "--fix", "nominal.a")[2]


def test_declared_keys_are_fitted_on_the_exact_formula_without_a_warning(tmp_path, case):
    _, model, warnings = calibrate(tmp_path, *case(Declared, 0.004))
    expected = HULL_WHITE["a"], HULL_WHITE["sigma_r"]
    assert (model.nominal.a, model.nominal.noise) == pytest.approx(expected, rel=1e-4)
    assert not warnings


def test_a_model_with_nothing_to_fit_says_so(tmp_path, case):
    _, model, warnings = calibrate(tmp_path, *case(Silent, 0.004))
    assert model.nominal.a == 0.4
    assert "none of its keys was fitted" in warnings


def test_a_formula_that_gives_no_price_is_refused(tmp_path, case):
    tables, *flags = case(Broken, 0.004)
    source = write_toml(tmp_path / "model.toml", tables)
    result = esg("calibrate", source, "--out", tmp_path / "new.toml", *flags)
    assert result.exit_code == 2
    assert "implies no volatility" in result.stderr
    assert not (tmp_path / "new.toml").exists()
