import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from esg.numerics.spline import spline_weights
from esg.scenarios.bond_factors import KNOTS


@pytest.mark.parametrize("degree", [3, 5])
def test_the_weights_are_those_of_scipy(degree):
    knots = np.append(0.0, KNOTS)
    at = np.concatenate([knots, np.geomspace(1e-4, 200, 500)])
    wanted = make_interp_spline(knots, np.eye(len(knots)), k=degree)(at)
    np.testing.assert_allclose(spline_weights(knots, at, degree), wanted, rtol=0, atol=1e-12)
