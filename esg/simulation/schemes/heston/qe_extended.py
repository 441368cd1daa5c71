"""The QE scheme for a variance with a floor or jumps: Andersen (2007), sections 6.1 and 6.3.

The variance v has the floor f, and its excess u = v − f follows du = κ(θ − u) dt + σ √u dW_v
between jumps, where θ is the excess's own long-run level. A step is cut at its jumps, and its
shocks are shared among the spans by a Brownian bridge. Over a span of Δ years, the scheme of
`qe.py` takes u to u′, whose mean is m. Then

    J = E[∫u | u] + (u′ − m) Δ/2,    ∫√u dW_v = (1 + κΔ/2)(u′ − m)/σ.

This is the trapezoid rule about each path's own mean, since a jump takes a path far from the mean
of all. With ρ the correlation of the index with its variance, the log of its martingale M gains

    A (u′ − m) − c + √s Z − s/2,    A = ρ (1 + κΔ/2)/σ − ρ²Δ/4,    s = (1 − ρ²) J + fΔ,

where Z is a normal that is independent of u′. The martingale correction c is
ln E[exp(A (u′ − m)) | u]. Without it, c is ρ² E[∫u | u]/2.

The rows of `path` [row, step, path] are ln M, the step's value for ∫v, and v. The rows of `shocks`
are independent normals: Z_v of the variance's driver, Z⊥ of the rest of the index's driver, a fresh
one for the floor, and one that gives the number of jumps.
"""

import math
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.models.indices.heston import Heston
from esg.models.square_root import NEGLIGIBLE_SIGMA
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import select
from esg.numerics.random.draws import Draws, Key, new_draws, next_normal, next_uniform, restart
from esg.numerics.vector_maths import log, positive
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.rejection import key_of
from esg.simulation.schemes.heston.qe import TINY, Qe, draw_variance
from esg.simulation.schemes.jumps import count_thresholds

_CORRECTS = {"qe": False, "qe-m": True}  # the schemes that take a floor and jumps

# The rows of the array in which `_move` works. The first three are its normals, the next three the
# state that it moves, and the rest are scratch.
_Z_V, _Z_REST, _FRESH, _LOG_INDEX, _INTEGRAL, _EXCESS = range(6)
_EXPECTED, _NEXT, _CENTRE, _SPREAD, _ALIVE, _ROWS = range(6, 12)


class _Parameters(NamedTuple):
    """The constants of the kernels. `theta` is the long-run level of the excess."""

    kappa: float
    theta: float
    sigma: float
    rho: float
    floor: float
    jump_mean: float
    corrected: bool


@inline
def _turn_shocks(work: Array, rho: float, of_floor: float) -> None:
    """Turn the normals into the two independent ones that move u and the rest of ln M.

    The variance takes the share q = √(u/v) of Z_v, and makes up the rest with the fresh normal.
    The second is then chosen so that the index still takes ρ Z_v + √(1 − ρ²) Z⊥, the shock of its
    own driver. So its correlations with other components, and its quanto drift, stay as they are.
    """
    z_v, z_rest, fresh, expected = work[_Z_V], work[_Z_REST], work[_FRESH], work[_EXPECTED]
    complement = math.sqrt(1 - rho * rho)
    for i in range(z_v.size):
        inverse = 1.0 / (expected[i] + of_floor)
        q, p = math.sqrt(expected[i] * inverse), math.sqrt(of_floor * inverse)
        rest = complement * z_rest[i] + rho * p * (p * z_v[i] - q * fresh[i])
        z_rest[i] = rest / math.sqrt(complement**2 + (rho * p) ** 2)
        z_v[i] = q * z_v[i] + p * fresh[i]


@kernel
def _move(work: Array, model: _Parameters, span: float) -> None:
    """Move each path's ln M, ∫v and u in `work` on by `span` years without a jump."""
    kappa, rho, of_floor = model.kappa, model.rho, model.floor * span
    decayed = -math.expm1(-kappa * span) / kappa if kappa * span > TINY else span
    inflow, steady = kappa * model.theta * decayed, model.theta * max(span - decayed, 0.0)
    scale = model.sigma**2 * decayed / 4
    law = Transition(math.exp(-kappa * span), inflow, scale, inflow / (scale + TINY))
    tilt = rho * (1 + kappa * span / 2) / model.sigma - rho * rho * span / 4
    u, u_next, expected = work[_EXCESS], work[_NEXT], work[_EXPECTED]
    centre, spread, alive = work[_CENTRE], work[_SPREAD], work[_ALIVE]
    log_index, integral, z = work[_LOG_INDEX], work[_INTEGRAL], work[_Z_REST]
    for i in range(u.size):
        expected[i] = decayed * u[i] + steady
    if of_floor > 0.0:
        _turn_shocks(work, rho, of_floor)
    draw_variance(law, u, work[_Z_V], u_next, (centre, spread, alive))
    for i in range(u.size):
        # This leaves in `centre` the correction ln E[exp(A u′) | u], as `qe.py` derives it.
        gain = 1.0 / (1.0 - tilt * spread[i])
        ratio, quadratic = tilt * centre[i] * gain, alive[i] == 0.0
        logarithm = log(select(quadratic, gain, 1.0 + ratio))
        centre[i] = select(quadratic, ratio + 0.5 * logarithm, logarithm)
    for i in range(u.size):
        mean = law.kept * u[i] + inflow
        drift = select(model.corrected, centre[i], tilt * mean + 0.5 * rho * rho * expected[i])
        log_index[i] += tilt * u_next[i] - drift
        expected[i] = positive(expected[i] + 0.5 * span * (u_next[i] - mean))  # it is now J
    for i in range(u.size):
        rest = (1 - rho * rho) * expected[i] + of_floor
        log_index[i] += math.sqrt(rest) * z[i] - 0.5 * rest
        integral[i] += expected[i] + of_floor
    for i in range(u.size):
        u[i] = u_next[i]


@kernel
def _move_with_jumps(work: Array, model: _Parameters, dt: float, count: int, draws: Draws) -> None:
    """Move the one path in `work` on by a step in which the variance jumps `count` times."""
    normals = work[:_LOG_INDEX, 0].copy()  # of what is left of the step
    left = dt
    for to_come in range(count, 0, -1):
        # The first of n uniform times leaves the share U^(1/n) of the span after it.
        after = next_uniform(draws) ** (1.0 / to_come)
        root_before, root_after = math.sqrt(1 - after), math.sqrt(after)
        for row in range(normals.size):
            bridge = next_normal(draws)
            work[row, 0] = root_before * normals[row] + root_after * bridge
            normals[row] = root_after * normals[row] - root_before * bridge
        _move(work, model, left * (1 - after))
        work[_EXCESS, 0] -= model.jump_mean * log(next_uniform(draws))
        left *= after
    for row in range(normals.size):
        work[row, 0] = normals[row]
    _move(work, model, left)


@kernel
def _load(work: Array, path: Array, shocks: Array, k: int, first: int, floor: float) -> None:
    """Fill `work` with the normals and the state of step k, for the paths from `first` on."""
    for row in range(_LOG_INDEX):
        normals, given = work[row], shocks[row, k, first:]
        for i in range(normals.size):
            normals[i] = given[i]
    log_index, v = path[0, k, first:], path[2, k, first:]
    for i in range(work.shape[1]):
        work[_LOG_INDEX, i], work[_INTEGRAL, i] = log_index[i], 0.0
        work[_EXCESS, i] = positive(v[i] - floor)


@kernel
def _store(work: Array, path: Array, k: int, first: int, floor: float) -> None:
    """Copy the state after step k from `work` into the paths from `first` on."""
    log_index, integral, v = path[0, k + 1, first:], path[1, k + 1, first:], path[2, k + 1, first:]
    for i in range(work.shape[1]):
        log_index[i], integral[i] = work[_LOG_INDEX, i], work[_INTEGRAL, i]
        v[i] = work[_EXCESS, i] + floor


@kernel
def _steps(
    path: Array, shocks: Array, model: _Parameters, dt: float, thresholds: Array, key: Key
) -> None:
    """Fill the path. All paths take a step as if none jumped, and those that do take it again.

    `key` gives each path's own random numbers in the first step, for the jumps' times and sizes.
    """
    every, single, draws = np.empty((_ROWS, path.shape[2])), np.empty((_ROWS, 1)), new_draws()
    first = int(np.int64(0))  # with a literal 0, the two helpers would be compiled twice
    for k in range(shocks.shape[1]):
        _load(every, path, shocks, k, first, model.floor)
        _move(every, model, dt)
        _store(every, path, k, first, model.floor)
        arrival = shocks[3, k]
        for i in range(arrival.size):
            if arrival[i] > thresholds[0]:
                count = 1
                while arrival[i] > thresholds[count]:
                    count += 1
                restart(draws, (key[0], key[1] + np.uint64(k), key[2], key[3]), i)
                _load(single, path, shocks, k, i, model.floor)
                _move_with_jumps(single, model, dt, count, draws)
                _store(single, path, k, i, model.floor)


class ExtendedQe(Qe):
    """The schemes `qe` and `qe-m` for a variance with a floor or jumps. It refuses any other.

    Its `component` is the plain Heston model of the excess over the floor, in this period.
    """

    extra_normals = 2

    def __init__(self, component: Heston, period: Period) -> None:
        run, variance = period.run, component.variance_process()
        key = "variance_jumps" if variance.jump_intensity else "variance_displacement"
        if run.scheme not in _CORRECTS:
            raise InputError(f"the scheme {run.scheme} cannot step {key}; use qe-m")
        if run.scheme_options:
            raise InputError(f"the scheme {run.scheme} takes no scheme_options with {key}")
        piece, self.v0 = variance.at(period.inside), variance.v0
        excess = Heston.model_construct(
            v0=variance.v0 - variance.floor,
            kappa=piece.kappa,
            theta=piece.theta - variance.floor,
            # The step divides by σ, and so small a value changes no price.
            sigma=max(piece.sigma, NEGLIGIBLE_SIGMA),
            rho=piece.rho,
            displacement=component.displacement,
        )
        self.corrected = _CORRECTS[run.scheme]
        super().__init__(excess, period)
        constants = excess.kappa, excess.theta, excess.sigma, excess.rho, variance.floor
        self.parameters = _Parameters._make(
            [*map(float, constants), float(variance.jump_mean), self.corrected]
        )
        self.thresholds = count_thresholds(variance.jump_intensity * self.dt)

    @override
    def start(self) -> list[float]:
        return [0.0, 0.0, self.v0]

    @override
    def has_finite_mean(self, dt: float) -> bool:
        model = self.component
        tilt = model.rho * (1 + model.kappa * dt / 2) / model.sigma - model.rho**2 * dt / 4
        return tilt * self.largest_scale(Transition.of(model, dt)) < 1

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        _steps(path, noise.shocks, self.parameters, self.dt, self.thresholds, key_of(noise, 0))
