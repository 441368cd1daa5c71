"""Steps of dX = A X dt + B dW, together with the integral of the short rate.

X holds the factors of a short rate r = φ + h·X, where φ is a known function of time that fits
today's curve. The rows of `path` [row, step, path] are X and then ∫h·X. The shocks come with their
covariance over a step, so a step only has to add them.
"""

import math

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma
from esg.simulation.engine.stepper import Noise, Period, RateStepper


@kernel
def _linear_steps(path: Array, shocks: Array, move: Array) -> None:
    """Fill the path by state′ = move · state + shocks. Rows past the last shock get none."""
    rows, paths = path.shape[0], path.shape[2]
    for k in in_turn(path.shape[1] - 1):
        for row in range(rows):
            new, old, diagonal = path[row, k + 1], path[row, k], move[row, row]
            if row < shocks.shape[0]:
                shock = shocks[row, k]
                for i in range(paths):
                    new[i] = fma(diagonal, old[i], shock[i])
            else:
                for i in range(paths):
                    new[i] = diagonal * old[i]
            for other in range(rows):
                weight, source = move[row, other], path[other, k]
                if other != row and weight != 0.0:
                    for i in range(paths):
                        new[i] = fma(weight, source[i], new[i])


class _LinearRates(RateStepper):
    """A step that multiplies the state by the matrix `move`, and adds the shocks."""

    component: GaussianRates
    move: Array

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        _linear_steps(path, noise.shocks, self.move)


class ExactRates(_LinearRates):
    """The exact Gaussian transition, so there is no error at any step size."""

    def __init__(self, component: GaussianRates, period: Period) -> None:
        super().__init__(component, period)
        self.move = np.array(component.transitions(self.dt)[0][0])

    @override
    def shocks(self) -> tuple[Array, Array]:
        return self.component.system()


class EulerRates(_LinearRates):
    """The baseline: an Euler step of the factors, and the left-point rule for their integral."""

    def __init__(self, component: GaussianRates, period: Period) -> None:
        super().__init__(component, period)
        drift = component.system()[0]
        self.move = np.eye(len(drift)) + drift * self.dt
        fastest = float(np.abs(np.linalg.eigvals(drift)).max())
        if fastest * self.dt >= 2:
            raise InputError(
                f"rate_scheme = 'euler' is unstable at a mean reversion of {fastest:g}; "
                f"use steps_per_year = {math.floor(fastest / 2) + 1} or more, or 'exact'"
            )

    @override
    def shocks(self) -> tuple[Array, Array]:
        loadings = self.component.loadings()
        return np.zeros((len(loadings), len(loadings))), loadings
