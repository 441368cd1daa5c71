"""Market rates to the first smoothing point, and from there convergence to the UFR.

The continuous forward rate h years past that point is ω + (LLFR − ω) e^(−speed · h), with
ω = ln(1 + UFR). This is the Solvency II curve from 2027.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive, Spec, Whole, as_table, in_decimals
from esg.io.tables import cells
from esg.market.curves.curve import Curve, Recipe
from esg.market.curves.parametric import Rate, fine_terms
from esg.market.curves.quoted import ROLL, Quoted, from_logs
from esg.numerics.arrays import Array

PHASED_SPEEDS = {2027: 0.2, 2028: 0.182, 2029: 0.164, 2030: 0.146, 2031: 0.128, 2032: 0.11}
Spread = Annotated[Rate, in_decimals(0.05, "it is a decimal, 0.0034 for 34 bp")]


class Convergence(Spec):
    ufr: Rate  # annually compounded
    first_smoothing_point: Positive
    last_liquid_forward: Rate | None = None  # continuously compounded
    weights: dict[float, NonNegative] | None = None  # by term, to find it from the quotes
    speed: Positive | None = None
    phase_in: Annotated[Whole, Field(ge=min(PHASED_SPEEDS))] | None = None  # a year, for its speed
    volatility_adjustment: Spread = 0.0

    @field_validator("weights", mode="before")
    @classmethod
    def _terms(cls, table: Any) -> Any:
        return cells.by_term(as_table(table))

    @model_validator(mode="after")
    def _check(self) -> Self:
        for first, second in (("last_liquid_forward", "weights"), ("speed", "phase_in")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise InputError(f"give one of {first} and {second}")
        if self.weights is None and self.volatility_adjustment:
            raise InputError(
                "volatility_adjustment enters the last liquid forward rate by its weights; give "
                "weights in place of last_liquid_forward"
            )
        if self.weights is not None and abs((total := sum(self.weights.values())) - 1) > 1e-6:
            raise InputError(f"weights add up to {total:g}; they must add up to 1")
        return self

    def fit(self, quoted: Quoted) -> Curve:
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
            terms = _terms(market, start)
            logs = _logs(market, terms, start, self.last_liquid_forward, self.ufr, speed)
            curve = from_logs(terms, logs, source)
            return curve.replace(market_quotes=quoted.market_past(curve, start))
        weights = np.zeros(len(quoted.terms))
        for term, weight in (self.weights or {}).items():
            if weight and term < start - ROLL:
                raise InputError(f"weights: {term:g} lies before first_smoothing_point; remove it")
            if weight:
                weights[_quote(quoted, term, "a weight")] += weight
        recipe = Recipe(
            terms=market.terms,
            discount_factors=market.discount_factors,
            weights=tuple(weights.tolist()),
            first_smoothing_point=market.terms[_quote(quoted, start, "first_smoothing_point")],
            ufr=self.ufr,
            speed=speed,
            volatility_adjustment=self.volatility_adjustment,
        )
        if self.volatility_adjustment:
            source += f", with a volatility adjustment of {self.volatility_adjustment:g}"
        return extrapolated(recipe, market, self.ufr, source).replace(recipe=recipe)


def _quote(quoted: Quoted, term: float, what: str) -> int:
    nearest = int(np.abs(quoted.terms - term).argmin())
    if abs(quoted.terms[nearest] - term) > ROLL:
        raise InputError(
            f"{what} is at {term:g} years, where there is no quote; the last liquid forward rate "
            "needs the swap rate at the first smoothing point and at each term with a weight"
        )
    return nearest


def extrapolated(recipe: Recipe, market: Curve, ufr: float, source: str) -> Curve:
    """The recipe on this market and UFR, which a shock may have moved."""
    start, quotes, weights = recipe.first_smoothing_point, recipe.terms, np.array(recipe.weights)
    own = quotes.index(start)
    # The first smoothing point's own weight goes to the forward rate from the quote before it.
    others = np.array(quotes)
    others[own] = quotes[own - 1] if own else 0.0
    forwards = (market.log_discount(others) - market.log_discount(start)) / (start - others)
    terms, last = _terms(market, start), float(weights @ forwards)
    basic = from_logs(terms, _logs(market, terms, start, last, ufr, recipe.speed), source)
    if not (added := math.log1p(recipe.volatility_adjustment)):
        return basic
    logs = _logs(market, terms, start, last + weights[own] * added, ufr, recipe.speed)
    curve = from_logs(terms, logs - added * np.minimum(terms, start), source)
    return curve.replace(va_spreads=(curve.zero_rate(terms) - basic.zero_rate(terms)).tolist())


def _terms(market: Curve, start: float) -> Array:
    return fine_terms([*(term for term in market.terms if term < start - 1e-5), start])


def _logs(
    market: Curve, terms: Array, start: float, last: float, ufr: float, speed: float
) -> Array:
    past, omega = np.maximum(terms - start, 0), np.log1p(ufr)
    excess = (last - omega) * -np.expm1(-speed * past) / speed
    return market.log_discount(np.minimum(terms, start)) - omega * past - excess
