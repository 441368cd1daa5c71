"""A kind of quote that the package does not know is fitted, reported and validated."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

import esg
from esg.calibration.targets import surfaces
from esg.calibration.targets.base import Layout, Scale, number_labels
from esg.calibration.targets.contracts import Contracts
from esg.calibration.targets.volatilities import Surface
from esg.market.quotes.swaptions import read_swaptions
from esg.models import prices

RATE, A, SIGMA = 0.03, 0.1, 0.011
MODEL = """[nominal]
model = "hull-white"
curve = {{ flat = 0.03 }}
a = {a}
sigma_r = {sigma}
"""


@dataclass(frozen=True)
class Caps(Contracts):
    """Strips of yearly caplets at the money, of which the first is fixed at `start`."""

    start: np.ndarray
    count: np.ndarray

    def __len__(self):
        return len(self.start)

    def payoffs(self, paths):
        for start, count in zip(self.start, self.count, strict=True):
            total = 0.0
            for date in start + np.arange(count):
                rate, annuity = paths.swap(1, date)
                total += paths.deflator(date) * annuity * np.maximum(rate - RATE, 0)
            yield total


@dataclass(frozen=True, kw_only=True)
class CapSurface(Surface):
    """Caps at the money of a flat curve, each with one normal volatility for all its caplets."""

    is_normal = True
    scale = Scale("bp", 1e4, 0.0015)
    title = "caps"

    count: np.ndarray

    @property
    def quoted_dates(self):
        return [start + np.arange(n) for start, n in zip(self.expiry, self.count, strict=True)]

    def model_prices(self, model):
        caplets = [prices.swaption(model.nominal, "payer", t, 1, RATE) for t in self.quoted_dates]
        return np.array([strip.sum() for strip in caplets])

    def vega(self, volatility):
        return np.array([bachelier_cap(dates, 1.0) for dates in self.quoted_dates])

    def implied(self, price):
        return np.asarray(price) / self.vega(1.0)  # at the money, a price is linear in it

    def layout(self):
        words = {"contracts": "caps", "measure": "flat volatility", "axis_name": "Caplets"}
        return Layout(**words, unit="bp", positions=self.count, labels=number_labels(self.count))

    def grid_axis(self):
        return "Caplets", self.count

    def at_expiries(self, expiry, universe):
        return replace(self, expiry=expiry)

    def contracts(self, hedged=False):
        return Caps(self.expiry, self.count)


def bachelier_cap(dates, volatility):
    return float(((1 + RATE) ** -(dates + 1) * volatility * np.sqrt(dates / (2 * np.pi))).sum())


def cap_surface(file, universe, name):
    quotes = read_swaptions(file.path, file.keys)
    flat = np.full(len(quotes), RATE)
    return CapSurface(
        **quotes.shared(),
        name=name,
        basis="flat volatilities",
        currency=None,
        strike=flat,
        forward=flat,
        numeraire=np.ones(len(quotes)),
        volatility=quotes.volatility,
        count=quotes.tenor,
    )


def write_caps(path, factor=1.0):
    """The volatilities of QuantLib's Hull-White model, in which a caplet is a put on a bond."""
    curve = ql.FlatForward(0, ql.NullCalendar(), np.log1p(RATE), ql.Actual365Fixed())
    model, lines = ql.HullWhite(ql.YieldTermStructureHandle(curve), A, SIGMA), []
    for start, count in [(1, 1), (1, 4), (2, 2), (3, 3), (5, 1)]:
        dates = start + np.arange(float(count))
        puts = [model.discountBondOption(ql.Option.Put, 1 / (1 + RATE), t, t + 1) for t in dates]
        price = (1 + RATE) * sum(puts)
        volatility = brentq(lambda v, d=dates, p=price: bachelier_cap(d, v) - p, 0, 1, xtol=1e-14)
        lines.append(f"{start},{count},{factor * volatility}")
    path.write_text("\n".join(["expiry,tenor,volatility", *lines]))
    return path


@pytest.fixture(autouse=True)
def caps_for_rates(monkeypatch):
    monkeypatch.setitem(surfaces._READERS, "nominal", cap_surface)


def test_a_new_surface_is_fitted_and_reported(tmp_path):
    source, report = tmp_path / "model.toml", tmp_path / "fit.html"
    source.write_text(MODEL.format(a=0.5, sigma=0.004))
    quotes = write_caps(tmp_path / "caps.csv")
    esg.calibrate(source, tmp_path / "new.toml", swaptions=quotes, report=report)
    fitted = esg.read_model(tmp_path / "new.toml").nominal
    assert (fitted.a, fitted.sigma_r) == pytest.approx((A, SIGMA), rel=1e-4)
    assert "nominal: caps" in report.read_text("utf-8")


def test_a_new_surface_is_repriced_from_scenarios(tmp_path):
    source = tmp_path / "model.toml"
    source.write_text(MODEL.format(a=A, sigma=SIGMA))
    run = {"model": str(source), "scenarios": 2000, "years": 5}
    stored = esg.generate(run, tmp_path / "set", threads=1)

    def mean_error(factor):
        quotes = write_caps(tmp_path / "caps.csv", factor)
        tests = esg.validate(stored.folder, swaptions=quotes, threads=1).to_json()["tests"]
        return next(test for test in tests if test["name"] == "Quoted caps, mean volatility error")

    right = mean_error(1.0)
    assert right["passed"]
    assert abs(right["estimate"]) < 3 * right["standard_error"]
    assert not mean_error(1.3)["passed"]
