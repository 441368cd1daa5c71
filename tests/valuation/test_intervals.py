"""Intervals of long, skewed payoffs. The study over many seeds is in benchmarks/valuation.py."""

import numpy as np
import pytest
from examples import rates_model
from scipy import stats

import esg
from esg.models import prices
from esg.models.model import Model
from esg.statistics.estimates import Estimate

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

G2 = {"model": "g2++", "a": 5.0, "b": 0.0188, "sigma_x": 0.04, "sigma_y": 0.0079, "rho": -0.718}
MODEL = rates_model(G2, {"flat": 0.026})
RECEIVER = {"name": "it", "type": "swaption", "kind": "receiver", "expiry": 50, "tenor": 20}
RECEIVER |= {"strike": 0.02}
RUN = {"model": MODEL, "scenarios": 2000, "years": 50}
RUN |= {"steps_per_year": 0.1, "outputs_per_year": 0.1}


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.slow
def test_a_long_receiver_is_covered(controls, corrected):
    true = prices.swaption(Model.parse(MODEL).nominal, "receiver", 50, 20, 0.02)
    book = {"products": [RECEIVER], "control_variates": controls}
    run = RUN | {"moment_matching": corrected, "empirical_martingale": corrected}
    valuations = [esg.value(book, run=run | {"seed": seed}, threads=1) for seed in range(80)]
    found = [valuation.total for valuation in valuations]
    covered = sum(low <= true <= high for low, high in (one.estimate.interval for one in found))
    assert covered >= stats.binom(80, 0.92).ppf(1e-3)
    if controls:  # and not by width alone
        assert np.median([one.standard_error for one in found]) < 0.01 * true
    else:
        assert any("owes most of its error to a few" in str(one.warnings) for one in valuations)


def test_the_mean_of_a_lognormal_is_covered():
    samples = np.random.default_rng(1).lognormal(0, 1.7, (2000, 250))
    residuals = (samples - samples.mean(axis=1, keepdims=True)) / np.sqrt(250 * 249)
    pairs = zip(samples.mean(axis=1), residuals, strict=True)
    low, high = np.transpose([Estimate(mean, own, 249).interval for mean, own in pairs])
    covered = ((low <= np.exp(1.7**2 / 2)) & (np.exp(1.7**2 / 2) <= high)).sum()
    assert covered >= stats.binom(2000, 0.95).ppf(1e-3)
