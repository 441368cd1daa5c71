"""The step of Cheyette rates, in which every bond is an exact martingale at any step size.

`models/rates/cheyette.py` has the equations. A step of Δ years holds the variance at w, the mean of
v over the step as it is expected at the start. It is then an exact step of a Gaussian HJM model, so
it admits no arbitrage. Only the smile is approximate, since the variance moves between steps and
not within them. The variance itself takes Andersen's quadratic-exponential step (QE).

The rows of `path` [row, step, path] are the factors X = (x, y), the variance v, the three entries
of the convexity U, and I = ∫(x + y). The shocks are those that the Gaussian part's X and I would
get, ξ with the covariance Q, and then a standard normal Z for the variance. With E = exp(A Δ), and
b for the durations of a bond that is due after one step,

    w  = 1 + (v − 1) (1 − exp(−κΔ))/(κΔ)
    I′ = I + b·X + b′ U b/2 + (w − 1) Q_II/2 + √w ξ_I
    X′ = E (X + U b) + (w − 1) Q_XI + √w ξ_X
    U′ = E U E + (w − 1) Q_XX
    v′ = QE(v, Z)

The shocks do not depend on v. So for foreign or real rates the engine's quanto drift, which it
takes from the shocks, is multiplied by √w here and moves the variance too, as Girsanov's theorem
asks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from typing_extensions import override

from esg.errors import InputError
from esg.models.rates.cheyette import Cheyette
from esg.models.square_root import decayed_time
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, interleaved, kernel
from esg.numerics.intrinsics import fma
from esg.simulation.engine.stepper import Noise, Period, RateStepper
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.qe import draw_variance

VARIANCE_ROW = 2
VARIANCE_SHOCK = 3


class _Constants(NamedTuple):
    """The numbers of one step, as the module's equations name them."""

    held: float  # the weight of v in w
    e_x: float
    e_y: float
    b_x: float
    b_y: float
    q_xx: float
    q_xy: float
    q_yy: float
    q_xi: float
    q_yi: float
    q_ii: float


@interleaved(4)
@kernel
def _variance_steps(variance: Array, normals: Array, law: Transition) -> None:
    """Fill the variance [step, path] by the QE scheme."""
    paths = variance.shape[1]
    centre, spread, alive = np.empty(paths), np.empty(paths), np.empty(paths)
    for k in in_turn(normals.shape[0]):
        draw_variance(law, variance[k], normals[k], variance[k + 1], (centre, spread, alive))


@kernel
def _rate_steps(path: Array, shocks: Array, constants: _Constants) -> None:
    """Fill X, U and I, in a path whose variance is filled already.

    Each inner loop writes one row, so that it is vectorised.
    """
    held, e_x, e_y, b_x, b_y, q_xx, q_xy, q_yy, q_xi, q_yi, q_ii = constants
    paths = path.shape[2]
    excess, root = np.empty(paths), np.empty(paths)  # w − 1 and √w
    for k in in_turn(shocks.shape[1]):
        x, y, v = path[0, k], path[1, k], path[VARIANCE_ROW, k]
        u_xx, u_xy, u_yy, integral = path[3, k], path[4, k], path[5, k], path[6, k]
        for i in range(paths):
            excess[i] = held * (v[i] - 1.0)
            root[i] = math.sqrt(1.0 + excess[i])
        new, shock = path[0, k + 1], shocks[0, k]
        for i in range(paths):
            carried = fma(b_x, u_xx[i], fma(b_y, u_xy[i], x[i]))
            new[i] = fma(e_x, carried, fma(root[i], shock[i], q_xi * excess[i]))
        new, shock = path[1, k + 1], shocks[1, k]
        for i in range(paths):
            carried = fma(b_x, u_xy[i], fma(b_y, u_yy[i], y[i]))
            new[i] = fma(e_y, carried, fma(root[i], shock[i], q_yi * excess[i]))
        new, shock = path[6, k + 1], shocks[2, k]
        for i in range(paths):
            of_x = fma(0.5 * b_x, u_xx[i], fma(b_y, u_xy[i], x[i]))
            of_y = fma(0.5 * b_y, u_yy[i], y[i])
            noise = fma(root[i], shock[i], 0.5 * q_ii * excess[i])
            new[i] = integral[i] + fma(b_x, of_x, fma(b_y, of_y, noise))
        for row, kept, added in ((3, e_x * e_x, q_xx), (4, e_x * e_y, q_xy), (5, e_y * e_y, q_yy)):
            old, new = path[row, k], path[row, k + 1]
            for i in range(paths):
                new[i] = fma(kept, old[i], added * excess[i])


class CheyetteRates(RateStepper):
    """Steps Cheyette rates. Without a vol-of-vol it takes the exact step of G2++."""

    component: Cheyette
    # Mirrored shocks cancel only if both paths multiply them by nearly the same √w.
    shared_in_pairs = (VARIANCE_SHOCK,)

    def __init__(self, component: Cheyette, period: Period) -> None:
        super().__init__(component, period)
        if period.run.rate_scheme != "exact":
            raise InputError(
                f"{component.model} rates have one step, which keeps every bond a martingale; "
                f"remove rate_scheme = '{period.run.rate_scheme}'"
            )
        rates = self.component
        (move,), (q,) = rates.gaussian_part().transitions(self.dt)
        held = float(decayed_time(rates.kappa, self.dt)) / self.dt
        decays, durations = (move[0, 0], move[1, 1]), (move[2, 0], move[2, 1])
        covariances = q[0, 0], q[0, 1], q[1, 1], q[0, 2], q[1, 2], q[2, 2]
        # Only rounding can take the weight past 1, which would let w fall below 0.
        self.constants = _Constants(min(held, 1.0), *map(float, decays + durations + covariances))
        self.law: Transition | None = None
        if rates.has_random_variance():
            self.law = Transition.of(rates.variance_process().at(period.inside), self.dt)

    @override
    def shocks(self) -> tuple[Array, Array]:
        drift, loadings = self.component.gaussian_part().system()
        return np.pad(drift, (0, 1)), block_diag(loadings, 1 / math.sqrt(self.dt))

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        if self.law is None:
            path[VARIANCE_ROW] = 1.0
        else:
            _variance_steps(path[VARIANCE_ROW], noise.shocks[VARIANCE_SHOCK], self.law)
        _rate_steps(path, noise.shocks, self.constants)
