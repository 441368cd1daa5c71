"""The formulas of the standard errors, against SciPy and against a jackknife done by hand."""

import numpy as np
import pytest
from scipy import stats

from esg.statistics import standard_errors
from esg.statistics.control_variates import estimate_lines


def test_the_errors_of_independent_values_are_scipys():
    values = np.random.default_rng(1).lognormal(size=50)
    errors = [
        standard_errors.error_of_draws(((values - values.mean()) ** 2).sum(), 50),
        standard_errors.error_of_plain_sums(values.sum(), values @ values, 50),
        standard_errors.error_of_replicates(values),
    ]
    assert errors == pytest.approx([stats.sem(values)] * 3, rel=1e-12)


def test_a_controlled_mean_is_the_intercept_and_has_the_jackknifes_error():
    random = np.random.default_rng(2)
    control = random.normal(size=40)
    payoff = np.exp(control) + random.normal(size=40)
    sums = np.array([[payoff, control]])
    zero, hits = np.zeros((1, 1)), np.full((1, 1), 40)
    lines = estimate_lines(sums.mean(axis=-1), sums, np.ones(40), zero, zero, hits)

    intercept = stats.linregress(control, payoff).intercept
    left_out = [
        stats.linregress(np.delete(control, i), np.delete(payoff, i)).intercept for i in range(40)
    ]
    assert lines.values[0] == pytest.approx(intercept, rel=1e-12)
    jackknife = (intercept - np.array(left_out)) * np.sqrt(39 / 40)
    assert lines.residuals[0] == pytest.approx(jackknife, rel=1e-9)
