"""The Solvency II extrapolation from 2027, of Delegated Regulation (EU) 2026/269.

The curve keeps the market's rates up to the first smoothing point. At h years past that point, its
continuous forward rate is

    ω + (LLFR − ω) e^(−speed · h),  where ω = ln(1 + UFR).

It thus converges from the last liquid forward rate (LLFR) to the ultimate one (UFR). The LLFR is
either given, or is a weighted mean of the market's forward rates around that point.
`docs/reference/curves.md` says where the figures come from.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive, Spec, Whole, as_table, in_decimals
from esg.io.tables import cells
from esg.market.curves.curve import ConvergenceInputs, Curve, fine_terms
from esg.market.curves.parametric import Rate
from esg.market.curves.quoted import ROLL, Quoted, curve_from_logs
from esg.numerics.arrays import Array

# The speed in each year of the phase-in. Later years keep the last.
PHASED_SPEEDS = {2027: 0.2, 2028: 0.182, 2029: 0.164, 2030: 0.146, 2031: 0.128, 2032: 0.11}
_WEIGHT_ROUNDING = 1e-6  # it admits the rounding of floats, but not weights cut off at four digits
Spread = Annotated[Rate, in_decimals(0.05, "it is a decimal, 0.0034 for 34 bp")]


class Convergence(Spec):
    """The keys of a curve's `convergence` table."""

    ufr: Rate = Field(description="The ultimate forward rate (UFR), annually compounded.")
    first_smoothing_point: Positive = Field(
        description="The term up to which the market's curve is kept."
    )
    last_liquid_forward: Rate | None = Field(
        default=None,
        description="The continuously compounded forward rate from which the extrapolation "
        "starts. Give this or `weights`.",
    )
    weights: dict[float, NonNegative] | None = Field(
        default=None,
        description="Weights by quoted term. The last liquid forward rate is the weighted mean "
        "of the forward rates from the first smoothing point to each term. That "
        "point's own weight goes to the forward rate from the quote before it.",
    )
    speed: Positive | None = Field(
        default=None,
        description="The yearly rate at which the forward rate's gap to the UFR decays: 0.11, "
        "or 0.4 for the Swedish krona. Give this or `phase_in`.",
    )
    phase_in: Annotated[Whole, Field(ge=min(PHASED_SPEEDS))] | None = Field(
        default=None,
        description="A year of the transition, for its speed: 20, 18.2, 16.4, 14.6, 12.8 and "
        "11% for 2027 to 2032.",
    )
    volatility_adjustment: Spread = Field(
        default=0.0,
        description="The VA. It adds ln(1 + VA) to the forward rates up to the first smoothing "
        "point, and that point's weight of it to the last liquid forward rate.",
    )

    @field_validator("weights", mode="before")
    @classmethod
    def _parse_terms(cls, table: Any) -> Any:
        return cells.by_term(as_table(table))

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Require one way each to the forward rate and the speed, and weights that add up."""
        for first, second in (("last_liquid_forward", "weights"), ("speed", "phase_in")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise InputError(f"give one of {first} and {second}")
        if self.weights is None and self.volatility_adjustment:
            raise InputError(
                "volatility_adjustment enters the last liquid forward rate by its weights; give "
                "weights in place of last_liquid_forward"
            )
        if self.weights is not None:
            total = sum(self.weights.values())
            if abs(total - 1) > _WEIGHT_ROUNDING:
                raise InputError(f"weights add up to {total:g}; they must add up to 1")
        return self

    def fit(self, quoted: Quoted) -> Curve:
        """Return the curve on the quotes up to the first smoothing point, and on to the UFR."""
        market, start = quoted.curve(), self.first_smoothing_point
        if start > quoted.terms[-1] + ROLL:
            raise InputError(
                f"first_smoothing_point is {start:g}, past the last quote at "
                f"{quoted.terms[-1]:g} years; lower it, or add quotes"
            )
        speed = self.speed or PHASED_SPEEDS[min(self.phase_in or 0, max(PHASED_SPEEDS))]
        note = f"converging from {start:g} years to a UFR of {self.ufr:g} at speed {speed:g}"
        source = f"{quoted.source}; {note}"
        if self.last_liquid_forward is not None:
            terms = _tabulated_terms(market, start)
            logs = _log_discounts(market, terms, start, self.last_liquid_forward, self.ufr, speed)
            curve = curve_from_logs(terms, logs, source, market.interpolation)
            return curve.replace(market_quotes=quoted.market_past(curve, start))

        inputs = ConvergenceInputs(
            terms=market.terms,
            discount_factors=market.discount_factors,
            weights=self._weight_of_each(quoted),
            first_smoothing_point=market.terms[_quote_at(quoted, start, "first_smoothing_point")],
            ufr=self.ufr,
            speed=speed,
            volatility_adjustment=self.volatility_adjustment,
        )
        if self.volatility_adjustment:
            source += f", with a volatility adjustment of {self.volatility_adjustment:g}"
        return extrapolate(inputs, market, self.ufr, source).replace(recipe=inputs)

    def _weight_of_each(self, quoted: Quoted) -> tuple[float, ...]:
        """Return each quote's weight in the last liquid forward rate."""
        weights = np.zeros(len(quoted.terms))
        for term, weight in (self.weights or {}).items():
            if not weight:
                continue
            if term < self.first_smoothing_point - ROLL:
                raise InputError(f"weights: {term:g} lies before first_smoothing_point; remove it")
            weights[_quote_at(quoted, term, "a weight")] += weight
        return tuple(weights.tolist())


def _quote_at(quoted: Quoted, term: float, what: str) -> int:
    """Return the position of the quote at a term, or refuse `what` for having none."""
    position = quoted.nearest(term)
    if abs(quoted.terms[position] - term) > ROLL:
        raise InputError(
            f"{what} is at {term:g} years, where there is no quote; the last liquid forward rate "
            "needs the swap rate at the first smoothing point and at each term with a weight"
        )
    return position


def extrapolate(inputs: ConvergenceInputs, market: Curve, ufr: float, source: str) -> Curve:
    """Return the curve that `inputs` give on this market and UFR, which a shock may have moved.

    A volatility adjustment VA adds ln(1 + VA) to the forward rates up to the first smoothing
    point, and that point's weight of it to the last liquid forward rate.

    `market` takes the place of the discount factors in `inputs`, and `ufr` that of their UFR.
    """
    start, speed, weights = inputs.first_smoothing_point, inputs.speed, np.array(inputs.weights)
    at_start = inputs.terms.index(start)
    # Each weight goes to the forward rate between the first smoothing point and its own term. That
    # point's own weight goes to the forward rate from the quote before it.
    ends = np.array(inputs.terms)
    ends[at_start] = inputs.terms[at_start - 1] if at_start else 0.0
    forwards = (market.log_discount(ends) - market.log_discount(start)) / (start - ends)
    llfr = float(weights @ forwards)

    terms = _tabulated_terms(market, start)
    logs = _log_discounts(market, terms, start, llfr, ufr, speed)
    basic = curve_from_logs(terms, logs, source, market.interpolation)
    spread = math.log1p(inputs.volatility_adjustment)
    if not spread:
        return basic
    logs = _log_discounts(market, terms, start, llfr + weights[at_start] * spread, ufr, speed)
    logs -= spread * np.minimum(terms, start)
    curve = curve_from_logs(terms, logs, source, market.interpolation)
    return curve.replace(va_spreads=(curve.zero_rate(terms) - basic.zero_rate(terms)).tolist())


def _tabulated_terms(market: Curve, start: float) -> Array:
    """Return a dense grid that has the market's terms up to the first smoothing point, `start`."""
    earlier = [term for term in market.terms if term < start - 1e-5]  # as `fine_terms` rounds
    return fine_terms([*earlier, start])


def _log_discounts(
    market: Curve, terms: Array, start: float, llfr: float, ufr: float, speed: float
) -> Array:
    """Return ln P at each term: the market's up to `start`, less the forward rate's integral.

    At h years past `start`, that integral is ω h + (LLFR − ω) (1 − e^(−speed · h)) / speed.
    """
    h, omega = np.maximum(terms - start, 0), np.log1p(ufr)
    above_ufr = (llfr - omega) * -np.expm1(-speed * h) / speed
    return market.log_discount(np.minimum(terms, start)) - omega * h - above_ufr
