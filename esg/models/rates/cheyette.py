"""Two-factor Cheyette (quasi-Gaussian) rates with a square-root variance, which gives them a smile.

The model is G2++ with both volatilities multiplied by √v, and it is G2++ when `sigma_v` is 0. With
A = −diag(a, b), the scale g(t), and Σ for the loadings of X = (x, y) on independent Brownian
motions W:

    r  = φ(t) + x + y
    dX = (A X + U·1) dt + g √v Σ dW                 X(0) = 0
    dU = (g² (v − 1) ΣΣ′ + A U + U A′) dt           U(0) = 0
    dv = κ (1 − v) dt + σ_v √v dZ                   v(0) = 1

    P(t, t + τ) = exp(a(t, τ) − b(τ)·X − b(τ)′ U b(τ)/2)

Here φ, a and b are those of the G2++ model with the same keys, which is called the Gaussian part.
The symmetric matrix U is the convexity: the covariance that the factors have accumulated along the
path, less that of the Gaussian part. It keeps every bond free of arbitrage. The y of Andersen and
Piterbarg (2010), chapter 13, is U plus the Gaussian part's covariance, and their x is X plus its
mean. In the form above every factor but v has the mean 0, as in G2++.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.market.curves.curve import Curve
from esg.models.component import Stepping
from esg.models.parameters import ParameterRange
from esg.models.rates import cheyette_fit
from esg.models.rates.base import FastPricer, LinearEquations
from esg.models.rates.cheyette_keys import CheyetteKeys
from esg.models.rates.swaps import Swaptions
from esg.models.square_root import Piece, SquareRootProcess
from esg.numerics.arrays import Array

# It covers the worst gap to simulation at the money in `benchmarks/smile.py`, with the step's bias.
_FORMULA_ERROR = 0.02


class Cheyette(CheyetteKeys):
    """G2++ whose variance is multiplied by a square-root process v that starts at 1."""

    model: str = "cheyette"

    # The equation.

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("x", "y", "variance")

    @override
    def factors(self) -> tuple[str, ...]:
        return ("x", "y", "variance", "convexity_xx", "convexity_xy", "convexity_yy")

    @override
    def weights(self) -> Array:
        return np.array([1.0, 1.0, 0.0, 0.0, 0.0, 0.0])

    @override
    def starting_values(self) -> dict[str, float]:
        return dict.fromkeys(self.factors(), 0.0) | {"variance": 1.0}

    @override
    def variance_process(self) -> SquareRootProcess:
        return SquareRootProcess(1.0, (Piece(0.0, math.inf, self.kappa, 1.0, self.sigma_v),))

    @override
    def convexity_matrices(self) -> Array:
        matrices = np.zeros((6, 2, 2))
        matrices[3:] = [[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]
        return matrices

    @override
    def linear_equations(self, t: float) -> LinearEquations:
        a, b, kappa, scaled = self.a, self.b, self.kappa, self.at(t)
        sigma_x, sigma_y = scaled.sigma_x, scaled.sigma_y
        # What a variance of 1 adds in a year to each entry of U.
        added = np.array([sigma_x**2, self.rho * sigma_x * sigma_y, sigma_y**2])
        drift = np.diag([-a, -b, -kappa, -2 * a, -a - b, -2 * b])
        drift[:2, 3:] = [1, 1, 0], [0, 1, 1]
        drift[3:, 2] = added
        loadings = np.vstack([np.diag([sigma_x, sigma_y, self.sigma_v]), np.zeros((3, 3))])
        return LinearEquations(drift, np.array([0, 0, kappa, *-added]), loadings)

    @override
    def at(self, t: float) -> Self:
        if self.scale is None:
            return self
        return self.with_scaled_volatility(self.scale.at(t)).model_copy(update={"scale": None})

    @override
    def with_scaled_volatility(self, factor: float) -> Self:
        # The variance has no unit, so its vol-of-vol stays, and the smile keeps its shape.
        return self.with_scaled_keys(factor, "sigma_x", "sigma_y")

    # Bonds and the deflator.

    @override
    def shift(self, times: ArrayLike) -> Array:
        return self.gaussian_part().shift(times)

    @override
    def integrated_shift(self, times: ArrayLike) -> Array:
        return self.gaussian_part().integrated_shift(times)

    @override
    def bond_coefficients(self, times: ArrayLike, terms: ArrayLike) -> tuple[Array, Array]:
        levels, durations = self.gaussian_part().bond_coefficients(times, terms)
        of_x, of_y = durations.T
        of_convexity = of_x**2 / 2, of_x * of_y, of_y**2 / 2
        return levels, np.column_stack([of_x, of_y, np.zeros_like(of_x), *of_convexity])

    # Calibration.

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        return cheyette_fit.parameter_ranges(x_is_fast=self.a >= self.b) + self.scale_ranges()

    @override
    def fit_penalties(self) -> Array:
        return cheyette_fit.penalties(self)

    @override
    def search_starts(self) -> int:
        return cheyette_fit.SEARCH_STARTS

    @override
    def in_factor_order_of(self, given: Self) -> Self | None:
        if self.a == self.b or (given.a >= given.b) == (self.a >= self.b):
            return None
        swapped: dict[str, float] = {}
        for of_x, of_y in (("a", "b"), ("sigma_x", "sigma_y"), ("rho_x", "rho_y")):
            swapped |= {of_x: getattr(self, of_y), of_y: getattr(self, of_x)}
        return self.model_copy(update=swapped)

    # Options on the rates.

    @override
    def swaption_time_values(self, swaptions: Swaptions) -> Array:
        from esg.models.rates import cheyette_swaptions  # slow to import

        if not self.has_random_variance():
            return self.gaussian_part().swaption_time_values(swaptions)
        return cheyette_swaptions.time_values(self, swaptions)

    @override
    def formula_error(self) -> float:
        return _FORMULA_ERROR if self.has_random_variance() else 0.0

    @override
    def fast_swaption_pricer(self, expiry: Array, tenor: Array, strike: Array) -> FastPricer:
        return self.fast_caplet_pricer(Swaptions(self.curve, expiry, tenor, strike))

    @override
    def fast_caplet_pricer(self, caplets: Swaptions) -> FastPricer:
        from esg.models.rates.cheyette_swaptions import COARSE, Formula  # slow to import

        return Formula(caplets, self.breaks(), COARSE).volatilities

    @override
    def bond_option_prices(
        self, kind: ArrayLike, expiry: float, maturity: float, strike: ArrayLike
    ) -> Array:
        from esg.models.prices.formulas import intrinsic  # slow to import

        near, far = self.curve.discount([expiry, maturity])
        strikes = np.asarray(strike, float)
        time_values, is_uncertain = np.zeros(strikes.shape), strikes > 0
        if 0 < expiry < maturity and is_uncertain.any():
            # A put struck at X is X caplets whose fixed payment is 1/X − 1.
            amounts, period = strikes[is_uncertain], maturity - expiry
            fixing, rate = np.full(len(amounts), float(expiry)), (1 / amounts - 1) / period
            caplets = Swaptions.caplets(self.curve, fixing, period, rate)
            time_values[is_uncertain] = amounts * self.swaption_time_values(caplets)
        return intrinsic(kind, far, near * strikes) + time_values

    # Moments, and the bias of a simulation.

    @override
    def stepping(self) -> Stepping:
        return Stepping.EXACT_MARTINGALES if self.has_random_variance() else Stepping.EXACT

    @override
    def is_certain(self, years: float) -> bool:
        return self.gaussian_part().is_certain(years) and not self.has_random_variance()

    @override
    def without_market_prices(self) -> Self:
        return self.replace(curve=Curve.flat(0.0))
