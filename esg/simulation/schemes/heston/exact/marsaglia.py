"""Exact variance by the generalised polar method: Malham and Wiese (2011), sections 2 and 3.

χ²_d(λ) is split into a central part with the fraction of d, by algorithm 1, and the rest, by
algorithms 2 to 4. The index takes the trapezoid step, with their martingale correction.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′.
Given v, v′ is C times χ²_d(λ), a non-central chi-square with d = 4κθ/σ² degrees of freedom and the
non-centrality λ = v exp(−κΔ)/C, where C = σ²(1 − exp(−κΔ))/4κ. In `law`, C is `scale`, d is
`degrees` and exp(−κΔ) is `kept`.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. Of the shocks only row 1 is used, which is the part of the index's noise that
is independent of v′.
"""

import numpy as np
from typing_extensions import override

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.random.draws import Key, new_draws, restart
from esg.numerics.random.polar import Degrees, fill_fractional, whole_part
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.rejection import RejectionScheme, key_of
from esg.simulation.schemes.heston.trapezoid import ChiSquareScheme, index_steps

# One turn of algorithm 1 gives many independent variates. So many scenarios in a row share its
# turns, and a group is always drawn whole, so that none depends on where a block ends.
GROUP = 64


@kernel
def _step(
    v: Array, v_next: Array, law: Transition, degrees: Degrees, single: Key, group: Key
) -> None:
    """Fill v′. The fraction of the degrees is drawn by each `group`, and the rest by each path.

    `degrees` is d as whole + p/q. `single` is the key to each path's own random numbers, and
    `group` is that to those of its group. A key's first field has the scenario numbers.
    """
    draws, central = new_draws(), np.zeros(GROUP)
    for i in range(v.size):
        place = single[0][i] % GROUP
        if degrees.p > 0.0 and (i == 0 or group[0][i] != group[0][i - 1]):
            restart(draws, group, i)
            fill_fractional(central, draws, degrees.p, degrees.q)
        restart(draws, single, i)
        whole_degrees = whole_part(draws, degrees.whole, v[i] * law.kept / law.scale)
        v_next[i] = law.scale * (central[place] + whole_degrees)


class Marsaglia(RejectionScheme, ChiSquareScheme):
    """The scheme `marsaglia`, which draws the variance from its true law."""

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        self.degrees = Degrees.of(self.transition.degrees)

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        for k in range(path.shape[1] - 1):
            scenarios, step, stream, seed = key_of(noise, k, 1)
            keys = key_of(noise, k), (scenarios - scenarios % GROUP, step, stream, seed)
            _step(path[2, k], path[2, k + 1], self.transition, self.degrees, *keys)
        index_steps(path, noise.shocks[1], self.rows(self.table, noise), False)
