"""QE with its options: Andersen (2007), sections 3.2.3 and 4.2, and appendix B.

The quadratic-exponential scheme (QE) takes the Heston variance from v to v′, with the true mean m
and variance s². Up to ψ = s²/m² = ψc, v′ is a squared normal, and above it an exponential with a
mass at 0; `qe.py` has the formulas. The options move ψc, set the weights γ₁ and γ₂ of v and v′ in
the trapezoid rule for ∫v, and refine the second branch.

The refinement replaces the exponential branch's mass at 0. With a = 1/ψ, v′ is m/2a times a
variable Y that has the first two moments of χ²_2a: its density is a power up to 1 − a, and
exponential from there.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. The rows of `shocks` are two independent normals: Z_v for the variance, and Z⊥
for the part of the index's noise that is independent of it.

`law` is a `base.Transition`, by which m = kept · v + inflow and s² = 2 · scale · (2m − inflow).
`table` has the constants of the index's step, from `trapezoid.py`. Its last column, the tilt, is
Andersen's A: the martingale correction takes ln E[exp(A v′) | v] from ln M.
"""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Spec, Switch
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.vector_maths import exp, log, normal_cdf
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston import qe
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.trapezoid import index_steps

Weight = Annotated[NonNegative, Field(le=1)]


@inline
def _power_transform(a: float, t: float) -> float:
    """Return E[exp(t U^(1/a))] for a uniform U, which is Kummer's function M(a, a + 1, t)."""
    if t < -40.0:
        return math.gamma(a + 1) * (-t) ** -a
    # Kummer's transformation makes the terms positive for t < 0, and t is below 1 otherwise.
    total, term, n = 1.0, 1.0, a
    while abs(term) > 1e-16 * total:
        n += 1.0
        term *= -t / n
        total += term
    return exp(t) * total


@inline
def _refined(m: float, a: float, z: float, tilt: float) -> tuple[float, float]:
    """Return v′ at the normal score z, and E[exp(tilt · v′)]: propositions 12 and 14.

    With the probability `tail`, Y is `edge` plus an exponential variate with the mean `decay`.
    Otherwise it is edge · U^(1/a) for a uniform U.
    """
    edge, unit = 1 - a, m / (2 * a)
    first, second = a * edge / (a + 1), a * edge * edge / (a + 2)  # the power part's moments
    # Y's mean of 2a requires tail · (gap + decay) = short. Its second moment, 4a(a + 1), then
    # requires k2 · tail² + k1 · tail + 2 · short² = 0.
    short, gap = 2 * a - first, edge - first
    k2 = edge * edge - second + 2 * gap * (gap - edge)
    k1 = second + 2 * short * (edge - 2 * gap) - 4 * a * (a + 1)
    tail = 4 * short * short / (math.sqrt(k1 * k1 - 8 * k2 * short * short) - k1)
    decay, above, t = short / tail - gap, normal_cdf(-z), tilt * unit
    if above < tail:
        y = edge + decay * log(tail / above)
    else:
        y = edge * exp(math.log1p((tail - above) / (1 - tail)) / a)
    transform = (1 - tail) * _power_transform(a, t * edge) + tail * exp(t * edge) / (1 - t * decay)
    return unit * y, transform


@kernel
def _steps(
    path: Array, normals: Array, law: Transition, tilts: Array, psi_c: float, refined: bool
) -> None:
    """Fill v, and leave ln E[exp(A v′) | v] in the row of ln M.

    `normals` is Z_v, and `tilts` has A for each step, or 0 without the martingale correction.
    """
    for k in range(tilts.size):
        tilt = tilts[k]
        for i in range(path.shape[2]):
            m, z = law.kept * path[2, k, i] + law.inflow, normals[k, i]
            s2 = 2 * law.scale * (2 * m - law.inflow)
            if m <= 1e-100 * law.scale:
                v_next, correction = 0.0, 0.0
            elif s2 <= psi_c * m * m:
                # v′ = (√r + √a z)². This a is that of `qe.py`, and not the refinement's.
                r = math.sqrt(max(m * m - s2 / 2, 0.0))
                a = s2 / 2 / (m + r)
                v_next, room = (math.sqrt(r) + math.sqrt(a) * z) ** 2, 1 - 2 * tilt * a
                correction = tilt * r / room - log(room) / 2
            elif refined:
                v_next, transform = _refined(m, m * m / s2, z, tilt)
                correction = log(transform)
            else:
                mean = (m + s2 / m) / 2
                v_next = mean * max(log(m / mean / normal_cdf(-z)), 0.0)
                correction = log(1 + tilt * m / (1 - tilt * mean))
            path[2, k + 1, i], path[0, k + 1, i] = v_next, correction


class Qe(qe.Qe):
    """The scheme `qe`. Where its options allow, it takes the vectorised kernels of `qe.py`."""

    class Options(Spec):
        """The keys of `scheme_options`: the switch ψc, the weights in J, and the refinement."""

        psi_c: Annotated[Number, Field(ge=1, le=2)] = Field(
            default=qe.PSI_C,
            description="The ratio of the next variance's variance to its squared mean, above "
            "which QE takes its exponential branch. Changing it is several times slower.",
        )
        gamma1: Weight | None = Field(
            default=None,
            description="The weight of the variance at a step's start in its integral. "
            "It adds up to 1 with `gamma2`, so one of them is enough. [default: 0.5]",
        )
        gamma2: Weight | None = Field(
            default=None, description="The weight of the variance at a step's end. [default: 0.5]"
        )
        refined: Switch = Field(
            default=False,
            description="Whether a power law near 0 replaces the mass at 0, as in Andersen's "
            "appendix B. It is several times slower.",
        )

        @model_validator(mode="after")
        def _check(self) -> Self:
            first, second = self.gamma1, self.gamma2
            if first is not None and second is not None and abs(first + second - 1) > 1e-6:
                raise InputError("gamma1 and gamma2 must add up to 1; give just one of them")
            return self

    @override
    def gammas(self) -> tuple[float, float]:
        first, second = self.options.gamma1, self.options.gamma2
        if second is None:
            second = 0.5 if first is None else 1 - first
        return 1 - second, second

    def _is_standard(self, law: Transition) -> bool:
        """Tell whether the kernels of `qe.py` draw v′ as these options ask.

        They do if ψc is the default and there is no refinement. They also do, whatever the options,
        if ψ never passes this ψc or the default one, since every step is then quadratic. ψ is at
        most 2 over the law's degrees of freedom.
        """
        psi_c = self.options.psi_c
        always_quadratic = law.degrees * min(psi_c, qe.PSI_C) >= 2
        return always_quadratic or (psi_c == qe.PSI_C and not self.options.refined)

    @override
    def largest_scale(self, transition: Transition) -> float:
        # At any ψc, no branch has a scale above 4 times that of the true law.
        standard = self._is_standard(transition)
        return super().largest_scale(transition) if standard else 4 * transition.scale

    @override
    def check_step(self) -> None:
        if self.gammas()[1] == 0 and self.mean_variance[0] == 0 < self.mean_variance[1]:
            raise InputError(
                "with gamma2 = 0 the index would have no variance in the step from v = 0; "
                "raise gamma2 or v0"
            )
        super().check_step()

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        if self._is_standard(self.transition):
            super().advance(path, noise)
            return
        table, options = self.rows(self.table, noise), self.options
        tilts = table[:, -1] * self.corrected
        _steps(path, noise.shocks[0], self.transition, tilts, options.psi_c, options.refined)
        index_steps(path, noise.shocks[1], table, self.corrected)


class QeMartingale(Qe):
    """The scheme `qe-m`: `qe` with the martingale correction."""

    corrected = True
