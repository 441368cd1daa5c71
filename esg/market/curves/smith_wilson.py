"""Smith-Wilson interpolation and extrapolation, as EIOPA applies it to its risk-free rates.

The discount factor is P(t) = e^(−ωt) (1 + Σ H(t, u) Qb(u)), summed over the payment times u of the
quoted instruments. Here ω = ln(1 + UFR) for the ultimate forward rate, and the kernel is

    H(t, u) = α min(t, u) − e^(−α max(t, u)) sinh(α min(t, u)).

The weights Qb solve a linear system, so that each quote is repriced. The speed α sets how soon the
forward rate reaches the UFR. Unless it is given, it is solved for by EIOPA's rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.market.curves.curve import Curve, fine_terms
from esg.market.curves.parametric import Rate
from esg.market.curves.quoted import Quoted, curve_from_logs
from esg.numerics.arrays import Array

# EIOPA's rule for alpha: the lowest of at least 0.05 that brings the forward rate within 1 bp of
# the UFR at the convergence point. That lies 40 years past the last quote, and at 60 or later.
MIN_ALPHA = 0.05
_MAX_GAP = 1e-4
_CONVERGENCE_PERIOD = 40
_EARLIEST_CONVERGENCE = 60

# Our own limits, which keep the search and the linear system short.
MAX_ALPHA = 5.0
MAX_PAYMENTS = 1_000
# A judgement: a price of 1 that is missed by more shows a system too ill-conditioned to trust.
_MAX_PRICING_ERROR = 1e-8


def _kernel(alpha: float, t: Array, u: Array) -> Array:
    """Return H(t, u) by [t, u], in a form that does not overflow for a large alpha."""
    low, high = alpha * np.minimum.outer(t, u), alpha * np.maximum.outer(t, u)
    return low + np.exp(low - high) * np.expm1(-2 * low) / 2


@dataclass(frozen=True)
class SmithWilsonFit:
    """The parameters of one Smith-Wilson curve, in the form in which EIOPA publishes them."""

    ufr: float  # a decimal, annually compounded
    alpha: float
    times: Array  # of the payments, in years
    qb: Array  # the weight of the kernel at each

    def gap(self, t: float) -> float:
        """Return how far the forward rate is from ω at a time `t` past the last payment.

        With L(t) = 1 + Σ H(t, u) Qb(u), the forward rate is ω − L′(t) / L(t). Past the last
        payment, ∂H/∂t = α e^(−αt) sinh(αu). The gap is infinite if the discount factor is not
        positive.
        """
        decay = np.exp(self.alpha * (self.times - t)) - np.exp(-self.alpha * (self.times + t))
        level = 1 + _kernel(self.alpha, np.array([t]), self.times)[0] @ self.qb
        return abs(self.alpha * (decay @ self.qb) / 2 / level) if level > 0 else np.inf

    def curve(self, knots: Array, source: str) -> Curve:
        """Return the curve, tabulated on a dense grid that includes the `knots`."""
        terms = fine_terms(knots)
        level = 1 + _kernel(self.alpha, terms, self.times) @ self.qb
        if (level <= 0).any():
            raise InputError(
                f"Smith-Wilson gives a negative discount factor at {terms[level <= 0][0]:g} years, "
                "as the last forward rates lie far above the UFR; raise alpha, or leave it to be "
                "solved"
            )
        logs = np.log(level) - np.log1p(self.ufr) * terms
        note = f"Smith-Wilson with UFR {self.ufr:g} and alpha {self.alpha:g}"
        return curve_from_logs(terms, logs, f"{source}; {note}")


class SmithWilson(Spec):
    """The keys of a curve's `smith_wilson` table."""

    ufr: Rate = Field(description="The ultimate forward rate (UFR), annually compounded.")
    last_liquid_point: Positive | None = Field(
        default=None, description="The longest term whose quote is used. By default all quotes are."
    )
    alpha: Annotated[Number, Field(ge=0.001, le=MAX_ALPHA)] | None = Field(
        default=None,
        description="The speed of convergence. Without it, the lowest of at least 0.05 is taken "
        "that brings the forward rate within 1 bp of the UFR at "
        "`convergence_point`.",
    )
    convergence_point: Positive | None = Field(
        default=None,
        description="The term at which `alpha` is solved. By default it is 40 years past the "
        "last liquid point, and at least 60.",
    )

    def fit(self, quoted: Quoted) -> Curve:
        """Return the curve through the quotes up to the last liquid point, and on to the UFR."""
        if self.alpha is not None and self.convergence_point is not None:
            raise InputError("convergence_point serves to solve alpha; give one of the two")
        if self.last_liquid_point is None:
            return self._through(quoted)
        liquid = quoted.up_to(self.last_liquid_point, "last_liquid_point")
        curve = self._through(liquid)
        return curve.replace(market_quotes=quoted.market_past(curve, liquid.terms[-1]))

    def _through(self, quoted: Quoted) -> Curve:
        """Return the curve that reprices all of these quotes."""
        times, amounts = _payments(quoted)
        q = amounts * (1 + self.ufr) ** -times  # each payment, discounted at the UFR

        def fit_with(alpha: float) -> SmithWilsonFit:
            # Q is `q`, by [instrument, time], and b has a weight for each instrument. Each is worth
            # 1 if Q H Qᵀ b = 1 − Q 1, and then Qb = Qᵀ b. The system is scaled to a unit diagonal
            # for the sake of its condition.
            system = q @ _kernel(alpha, times, times) @ q.T
            scale = 1 / np.sqrt(np.diag(system))
            target = scale * (1 - q.sum(axis=1))
            b = scale * np.linalg.lstsq(system * np.outer(scale, scale), target, rcond=1e-15)[0]
            return SmithWilsonFit(self.ufr, alpha, times, qb=q.T @ b)

        end = self.convergence_point or max(times[-1] + _CONVERGENCE_PERIOD, _EARLIEST_CONVERGENCE)
        if end <= times[-1]:
            raise InputError(f"convergence_point must lie past the last quote, {times[-1]:g} years")
        alpha = self.alpha or _lowest_alpha(lambda trial: fit_with(trial).gap(end) <= _MAX_GAP)
        curve = fit_with(alpha).curve(np.union1d(quoted.terms.round(9), times), quoted.source)
        curve = curve.replace(interpolation=quoted.interpolation)
        if np.abs(amounts @ curve.discount(times) - 1).max() > _MAX_PRICING_ERROR:
            raise InputError("the quotes lie too close together for Smith-Wilson; thin them out")
        return curve


def _payments(quoted: Quoted) -> tuple[Array, Array]:
    """Return all payment times, and the amounts by [instrument, time]. Each is priced at 1."""
    # Rounding makes the dates that two instruments share equal.
    flows = [(times.round(9), amounts) for times, amounts in quoted.cash_flows()]
    all_times = np.unique(np.concatenate([times for times, _ in flows]))
    if len(all_times) > MAX_PAYMENTS:
        raise InputError(
            f"{len(all_times):,} payment dates are past the limit of {MAX_PAYMENTS:,}; "
            "use fewer quotes"
        )
    matrix = np.zeros((len(flows), len(all_times)))
    for row, (times, amounts) in zip(matrix, flows, strict=True):
        row[np.searchsorted(all_times, times)] = amounts
    return all_times, matrix


def _lowest_alpha(converges: Callable[[float], bool]) -> float:
    """Return the lowest alpha of at least 0.05 that converges, to EIOPA's six decimals."""
    # The bounds are in millionths. The gap need not fall steadily as alpha rises, so walk up in
    # steps of 0.01 or 5% before bisecting.
    low = high = round(MIN_ALPHA * 1e6)
    while not converges(high / 1e6):
        low, high = high, high + max(10_000, high // 20)
        if high > MAX_ALPHA * 1e6:
            raise InputError(
                f"no alpha up to {MAX_ALPHA:g} brings the forward rate within 1 bp of the UFR; "
                "set a later convergence_point, or give alpha"
            )
    while high - low > 1:
        middle = (low + high) // 2
        if converges(middle / 1e6):
            high = middle
        else:
            low = middle
    return high / 1e6
