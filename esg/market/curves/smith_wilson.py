"""Smith-Wilson interpolation and extrapolation, as EIOPA applies it.

P(t) = e^(−ωt) (1 + Σ H(t, u) Qb(u)) over the payment times u, with ω = ln(1 + UFR) and
H(t, u) = α min(t, u) − e^(−α max(t, u)) sinh(α min(t, u)).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.market.curves.curve import Curve
from esg.market.curves.parametric import Rate, fine_terms
from esg.market.curves.quoted import Quoted, from_logs
from esg.numerics.arrays import Array

MIN_ALPHA = 0.05
MAX_ALPHA = 5.0
MAX_PAYMENTS = 1_000
_GAP = 1e-4  # how near to the UFR the forward rate must be at the convergence point


def _kernel(alpha: float, t: Array, u: Array) -> Array:
    low, high = alpha * np.minimum.outer(t, u), alpha * np.maximum.outer(t, u)
    return low + np.exp(low - high) * np.expm1(-2 * low) / 2


@dataclass(frozen=True)
class Fitted:
    ufr: float
    alpha: float
    times: Array
    qb: Array

    def gap(self, t: float) -> float:
        """How far the forward rate is from the UFR at t, past the last payment."""
        decay = np.exp(self.alpha * (self.times - t)) - np.exp(-self.alpha * (self.times + t))
        level = 1 + _kernel(self.alpha, np.array([t]), self.times)[0] @ self.qb
        return abs(self.alpha * (decay @ self.qb) / 2 / level) if level > 0 else np.inf

    def curve(self, knots: Array, source: str) -> Curve:
        terms = fine_terms(knots)
        level = 1 + _kernel(self.alpha, terms, self.times) @ self.qb
        for i in np.flatnonzero(level <= 0)[:1]:
            raise InputError(
                f"Smith-Wilson gives a negative discount factor at {terms[i]:g} years, as the last "
                "forward rates lie far above the UFR; raise alpha, or leave it to be solved"
            )
        note = f"Smith-Wilson with UFR {self.ufr:g} and alpha {self.alpha:g}"
        return from_logs(terms, np.log(level) - np.log1p(self.ufr) * terms, f"{source}; {note}")


class SmithWilson(Spec):
    ufr: Rate  # annually compounded
    last_liquid_point: Positive | None = None  # the last quote, if not given
    alpha: Annotated[Number, Field(ge=0.001, le=MAX_ALPHA)] | None = None  # solved, if not given
    convergence_point: Positive | None = None

    def fit(self, quoted: Quoted) -> Curve:
        if self.alpha is not None and self.convergence_point is not None:
            raise InputError("convergence_point serves to solve alpha; give one of the two")
        if self.last_liquid_point is None:
            return self._through(quoted)
        liquid = quoted.up_to(self.last_liquid_point, "last_liquid_point")
        curve = self._through(liquid)
        return curve.replace(market_quotes=quoted.market_past(curve, liquid.terms[-1]))

    def _through(self, quoted: Quoted) -> Curve:
        times, amounts = _payments(quoted)
        weighted = amounts * (1 + self.ufr) ** -times

        def fitted(alpha: float) -> Fitted:
            system = weighted @ _kernel(alpha, times, times) @ weighted.T
            scale = 1 / np.sqrt(np.diag(system))
            target = scale * (1 - weighted.sum(axis=1))
            b = scale * np.linalg.lstsq(system * np.outer(scale, scale), target, rcond=1e-15)[0]
            return Fitted(self.ufr, alpha, times, weighted.T @ b)

        end = self.convergence_point or max(times[-1] + 40, 60)
        if end <= times[-1]:
            raise InputError(f"convergence_point must lie past the last quote, {times[-1]:g} years")
        alpha = self.alpha or _lowest_alpha(lambda alpha: fitted(alpha).gap(end) <= _GAP)
        curve = fitted(alpha).curve(np.union1d(quoted.terms.round(9), times), quoted.source)
        if np.abs(amounts @ curve.discount(times) - 1).max() > 1e-8:
            raise InputError("the quotes lie too close together for Smith-Wilson; thin them out")
        return curve


def _payments(quoted: Quoted) -> tuple[Array, Array]:
    """All payment times, and what each instrument pays at each."""
    flows = [(times.round(9), amounts) for times, amounts in quoted.cash_flows()]
    times = np.unique(np.concatenate([own for own, _ in flows]))
    if len(times) > MAX_PAYMENTS:
        raise InputError(
            f"{len(times):,} payment dates are past the limit of {MAX_PAYMENTS:,}; use fewer quotes"
        )
    matrix = np.zeros((len(flows), len(times)))
    for row, (own, amounts) in zip(matrix, flows, strict=True):
        row[np.searchsorted(times, own)] = amounts
    return times, matrix


def _lowest_alpha(converges: Callable[[float], bool]) -> float:
    """EIOPA's rule: the lowest alpha of at least 0.05 that converges, to six decimals."""
    # In millionths. The gap need not fall steadily, so walk up to it before bisecting.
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
        low, high = (low, middle) if converges(middle / 1e6) else (middle, high)
    return high / 1e6
