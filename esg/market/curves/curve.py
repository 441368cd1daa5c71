"""The discount curve that every model starts from.

The log of the discount factor is linear between terms, so forward rates are constant there and
each input is repriced exactly. Past the last term, the last forward rate goes on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.market.curves.provenance import ValuationMonth, decode_month
from esg.numerics.arrays import Array

Compounding = Literal["annual", "continuous"]
RateChange = Callable[[Array, Array], Array]  # new annual zero rates, from the terms and the old


@dataclass(eq=False)  # pydantic compares cached attributes too, and arrays do not compare
class _Knots:
    terms: Array
    logs: Array
    forwards: Array


def _merged(terms: ArrayLike, more: ArrayLike) -> Array:
    """Two terms a rounding error apart would have a wild forward rate between them."""
    own, new = np.asarray(terms, float), np.asarray(more, float)
    return np.union1d(own, new[(new > 0) & ~np.isin(new.round(9), own.round(9))])


class Recipe(Spec):
    """How a curve of the rules of 2027 follows from the market, which its shocks start from."""

    terms: tuple[Positive, ...]  # all that are quoted, those past the first smoothing point too
    discount_factors: tuple[Positive, ...]
    weights: tuple[Number, ...]  # of each term in the last liquid forward rate
    first_smoothing_point: Positive
    ufr: Number
    speed: Positive
    volatility_adjustment: Number

    @property
    def has_later_quotes(self) -> bool:
        """Whether any quote lies past the first smoothing point."""
        return self.terms[-1] > self.first_smoothing_point


class Curve(Spec):
    """Discount factors at rising terms. Its keys are also a valid `curve` table."""

    terms: tuple[Positive, ...] = Field(min_length=1)
    discount_factors: tuple[Positive, ...]
    quoted_to: Positive | None = None  # past this term it is extrapolated; None for never
    source: str = ""
    # What a volatility adjustment adds to each annual zero rate; empty if that is not known.
    va_spreads: tuple[Number, ...] | None = None
    recipe: Recipe | None = None
    # The curve on all the quotes, where this one leaves the longest out to converge to a UFR.
    market_quotes: "Curve | None" = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.terms) != len(self.discount_factors):
            raise InputError("give one discount factor for each term")
        if self.va_spreads and len(self.va_spreads) != len(self.terms):
            raise InputError("give one of va_spreads for each term")
        if (np.diff(self.terms) <= 0).any():
            raise InputError("terms must rise, with none given twice")
        return self

    @classmethod
    def from_zero_rates(
        cls,
        terms: ArrayLike,
        rates: ArrayLike,
        compounding: Compounding = "annual",
        source: str = "",
    ) -> Self:
        years, zero = np.asarray(terms, float), np.asarray(rates, float)
        if compounding == "annual":
            if (zero <= -1).any():
                raise InputError("an annually compounded rate must be above -100%")
            zero = np.log1p(zero)
        return cls.parse(
            {
                "terms": years.tolist(),
                "discount_factors": np.exp(-zero * years).tolist(),
                "quoted_to": float(years[-1]),
                "source": source,
            }
        )

    @classmethod
    def flat(cls, rate: float, compounding: Compounding = "annual") -> Self:
        curve = cls.from_zero_rates([1.0], [rate], compounding, f"flat {rate:g}, {compounding}")
        return curve.replace(quoted_to=None)

    @property
    def valuation_month(self) -> ValuationMonth | None:
        """The month in which the curve was observed, or None if its source gave no date."""
        return decode_month(self.source)

    @cached_property
    def _knots(self) -> _Knots:
        terms = np.array([0.0, *self.terms])
        logs = np.log([1.0, *self.discount_factors])
        return _Knots(terms, logs, -np.diff(logs) / np.diff(terms))

    def log_discount(self, t: ArrayLike) -> Array:
        knots, years = self._knots, np.asarray(t, float)
        beyond = np.maximum(years - knots.terms[-1], 0.0)
        return np.interp(years, knots.terms, knots.logs) - knots.forwards[-1] * beyond

    def discount(self, t: ArrayLike) -> Array:
        return np.exp(self.log_discount(t))

    def forward(self, t: ArrayLike) -> Array:
        """The instantaneous forward rate; at a term, that of the period starting there."""
        terms, forwards = self._knots.terms, self._knots.forwards
        period = np.searchsorted(terms, np.asarray(t, float) + 1e-12, side="right") - 1
        return forwards[np.minimum(period, len(forwards) - 1)]

    def zero_rate(self, t: ArrayLike, compounding: Compounding = "annual") -> Array:
        rate = -self.log_discount(t) / np.asarray(t, float)
        return np.expm1(rate) if compounding == "annual" else rate

    def annuity(self, start: float, tenor: int) -> float:
        """Today's value of 1 a year, paid for `tenor` years after `start`."""
        return float(self.discount(start + np.arange(1, tenor + 1)).sum())

    def swap_rate(self, start: float, tenor: int) -> float:
        """The forward par rate with annual payments."""
        floating = float(self.discount(start) - self.discount(start + tenor))
        return floating / self.annuity(start, tenor)

    @property
    def market(self) -> "Curve":
        """The curve for assets: without volatility adjustment, and on every quote that there is.

        It is this very curve if there is no adjustment and no quote was left out, or if the size
        of the adjustment is not known.
        """
        if quotes := self._on_all_quotes():
            return quotes
        if not any(self.va_spreads or ()):
            return self
        return self._without_va().replace(quoted_to=self.quoted_to)

    def _on_all_quotes(self) -> "Curve | None":
        """The curve on all the quotes, if some of them lie past the start of the extrapolation."""
        recipe = self.recipe
        if self.market_quotes or recipe is None or not recipe.has_later_quotes:
            return self.market_quotes
        return Curve(
            terms=recipe.terms,
            discount_factors=recipe.discount_factors,
            quoted_to=recipe.terms[-1],
            source="market quotes",
        )

    def _without_va(self) -> Self:
        rates = self.zero_rate(self.terms) - np.array(self.va_spreads)
        return self.from_zero_rates(self.terms, rates, source=f"{self.source}; without the VA")

    def with_rates(
        self, change: RateChange, note: str, market_change: RateChange | None = None
    ) -> Self:
        """The curve whose annual zero rates are `change(terms, rates)`.

        Whole years to 200 join the terms, so that a change by term also acts on a sparse curve.
        Quotes that the curve leaves out move by `market_change`, which by default is `change`.
        """
        dense = self.with_terms(np.arange(1.0, 201.0))
        terms = np.array(dense.terms)
        moved = self.from_zero_rates(terms, change(terms, self.zero_rate(terms)))
        quotes = dense.market_quotes
        return dense.replace(
            discount_factors=moved.discount_factors,
            source=f"{self.source}; {note}",
            recipe=None,
            market_quotes=quotes and quotes.with_rates(market_change or change, note),
        )

    def with_terms(self, more: ArrayLike) -> Self:
        """The same curve with more terms."""
        terms = _merged(self.terms, more)
        spreads = self.va_spreads and tuple(self.va_spread(terms).tolist())
        quotes = self._on_all_quotes()
        return self.replace(
            terms=tuple(terms.tolist()),
            discount_factors=tuple(self.discount(terms).tolist()),
            va_spreads=spreads,
            market_quotes=quotes and quotes.with_terms(more),
        )

    def va_spread(self, t: ArrayLike) -> Array:
        """The part of the annual zero rate that is volatility adjustment."""
        if not self.va_spreads:
            return np.zeros_like(t, float)
        return self.zero_rate(t) - self._without_va().zero_rate(t)

    def real(self, breakeven: "Curve") -> "Curve":
        """The real curve: P_R(T) = P_N(T) (1 + b(T))^T for zero-coupon inflation swap rates b."""
        terms = _merged(self.terms, breakeven.terms)
        # One more term, past both, makes each curve go on at its own last forward rate.
        terms = np.append(terms, terms[-1] + 1)
        ends = [end for end in (self.quoted_to, breakeven.quoted_to) if end is not None]
        factors = np.exp(self.log_discount(terms) - breakeven.log_discount(terms))
        return Curve(
            terms=tuple(terms.tolist()),
            discount_factors=tuple(factors.tolist()),
            quoted_to=min(ends, default=None),
            source=f"nominal curve and breakevens ({breakeven.source})",
        )
