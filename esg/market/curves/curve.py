"""The discount curve that every model starts from.

The log of the discount factor is linear between terms, so forward rates are constant there and
each input is repriced exactly. With `interpolation = "spline"` it is the cubic spline of
`spline.py` instead. Past the last term, the last forward rate goes on. Terms are in years and rates
are decimals. VA stands for the volatility adjustment of Solvency II, and UFR for the ultimate
forward rate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from esg import display
from esg.errors import InputError
from esg.io.spec import Number, Positive, Spec
from esg.market.curves.provenance import ValuationMonth, decode_month
from esg.market.curves.spline import Spline
from esg.numerics.arrays import Array
from esg.options.keywords import public

Compounding = Literal["annual", "continuous"]
RateChange = Callable[[Array, Array], Array]  # new annual zero rates, from the terms and the old
Interpolation = Literal["spline"] | None  # None for log discount factors that are linear

HORIZON = 200  # years to which a formula or a shock is tabulated; EIOPA's curves end at 150
# From which year, to which year, and how many terms a year. A curve bends most at its short end.
_GRID = ((0, 1 / 16, 768), (1 / 16, 1, 192), (1, 5, 48), (5, 60, 12), (60, HORIZON, 4))


@dataclass(eq=False)  # pydantic compares cached attributes too, and arrays do not compare
class _Knots:
    terms: Array  # from 0
    log_discounts: Array  # at each term
    forwards: Array  # continuously compounded, from each term to the next
    spline: Spline | None  # which takes the place of those forward rates, if the curve has one


def fine_terms(knots: ArrayLike = ()) -> Array:
    """Return a dense grid of terms up to the horizon, in years, that includes the `knots`."""
    grid = np.concatenate(
        [
            np.arange(start * per_year + 1, end * per_year + 1) / per_year
            for start, end, per_year in _GRID
        ]
    )
    knots = np.asarray(knots, float)
    # A term a rounding error away from a knot would give a wild forward rate between the two.
    return np.union1d(grid[~np.isin(grid.round(5), knots.round(5))], knots)


def _merged_terms(terms: ArrayLike, more: ArrayLike) -> Array:
    """Return the terms, together with those of `more` that are above 0 and new to nine decimals.

    Two terms that are a rounding error apart would have a wild forward rate between them.
    """
    old, new = np.asarray(terms, float), np.asarray(more, float)
    return np.union1d(old, new[(new > 0) & ~np.isin(new.round(9), old.round(9))])


class ConvergenceInputs(Spec):
    """The quotes and parameters from which a Solvency II curve of 2027 was extrapolated.

    Such a curve keeps the market's rates up to a term called the first smoothing point. From there
    its forward rate starts at the last liquid forward rate, a weighted mean of the market's forward
    rates around that point, and converges to the UFR; `convergence` has the formula. The curve
    keeps these inputs as its `recipe`, because the shocks of 2027 move the quotes and then
    extrapolate again.
    """

    terms: tuple[Positive, ...]  # all that are quoted, those past the first smoothing point too
    discount_factors: tuple[Positive, ...]
    weights: tuple[Number, ...]  # of each term in the last liquid forward rate
    first_smoothing_point: Positive
    ufr: Number  # annually compounded
    speed: Positive  # the forward rate's distance from the UFR decays at this rate a year
    volatility_adjustment: Number  # a decimal, which `discount_factors` do not include

    @property
    def has_later_quotes(self) -> bool:
        """Whether any quote lies past the first smoothing point."""
        return self.terms[-1] > self.first_smoothing_point


class Curve(Spec):
    """Discount factors at rising terms. Its keys are also a valid `curve` table."""

    terms: tuple[Positive, ...] = Field(min_length=1)
    discount_factors: tuple[Positive, ...]
    quoted_to: Positive | None = None  # past this term it is extrapolated; None for never
    source: str = ""  # where it came from and what was done to it; see `provenance`
    # What a volatility adjustment or an illiquidity premium adds to each annual zero rate. It is
    # None if the curve has neither, and empty if it has an adjustment of unknown size.
    va_spreads: tuple[Number, ...] | None = None
    recipe: ConvergenceInputs | None = None  # if it can be extrapolated again from its quotes
    # The curve on all the quotes, where this one leaves the longest out to converge to a UFR.
    market_quotes: "Curve | None" = None
    interpolation: Interpolation = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse lists of unequal length, and terms that do not rise."""
        if len(self.terms) != len(self.discount_factors):
            raise InputError("give one discount factor for each term")
        if self.va_spreads and len(self.va_spreads) != len(self.terms):
            raise InputError("give one of va_spreads for each term")
        if (np.diff(self.terms) <= 0).any():
            raise InputError("terms must rise, with none given twice")
        return self

    def __repr__(self) -> str:
        rates = ", ".join(f"{self.zero_rate(term):.2%} at {term}" for term in (1, 10, 30))
        return f"<Curve {self.source or 'of discount factors':.80}: {rates} years>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return display.html("curve", self)

    @public()
    def to_pandas(self, terms: ArrayLike | None = None) -> "display.DataFrame":
        """Return the `discount_factor`, `zero_rate` and `forward_rate` by term.

        Both rates are annually compounded. The forward rate is the instantaneous one.

        Args:
            terms: Terms in years, by default the curve's own.
        """
        years = np.atleast_1d(np.asarray(self.terms if terms is None else terms, float))
        if not ((years > 0) & np.isfinite(years)).all():
            raise InputError("terms must be finite numbers of years above 0")
        columns = {
            "term": years,
            "discount_factor": self.discount(years),
            "zero_rate": self.zero_rate(years),
            "forward_rate": np.expm1(self.forward(years)),
        }
        return display.frame(columns, "term")

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw the zero and forward rates, and return the figure.

        Args:
            ax: Axes to draw the zero rates on, which are then returned.
        """
        return display.plot("curve", self, ax)

    @classmethod
    def from_zero_rates(
        cls,
        terms: ArrayLike,
        rates: ArrayLike,
        compounding: Compounding = "annual",
        source: str = "",
    ) -> Self:
        """Return the curve with these zero rates, as decimals, at these rising terms in years."""
        years, zero_rates = np.asarray(terms, float), np.asarray(rates, float)
        if compounding == "annual":
            if (zero_rates <= -1).any():
                raise InputError("an annually compounded rate must be above -100%")
            zero_rates = np.log1p(zero_rates)
        return cls.parse(
            {
                "terms": years.tolist(),
                "discount_factors": np.exp(-zero_rates * years).tolist(),
                "quoted_to": float(years[-1]),
                "source": source,
            }
        )

    @classmethod
    def flat(cls, rate: float, compounding: Compounding = "annual") -> Self:
        """Return the curve with one zero rate at all terms, which never counts as extrapolated."""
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
        spline = Spline(terms, logs) if self.interpolation else None
        return _Knots(terms, logs, -np.diff(logs) / np.diff(terms), spline)

    def warn_of_overshoot(self) -> None:
        """Warn if it is a spline whose forward rates swing far past those of its quotes."""
        if self._knots.spline:
            self._knots.spline.warn_of_overshoot()

    def log_discount(self, t: ArrayLike) -> Array:
        """Return ln P(0, t), the log of the discount factor, in the shape of `t`."""
        knots, years = self._knots, np.asarray(t, float)
        if knots.spline:
            return knots.spline.log_discount(years)
        beyond = np.maximum(years - knots.terms[-1], 0.0)
        return np.interp(years, knots.terms, knots.log_discounts) - knots.forwards[-1] * beyond

    def discount(self, t: ArrayLike) -> Array:
        """Return P(0, t), today's value of 1 paid in `t` years."""
        return np.exp(self.log_discount(t))

    def forward(self, t: ArrayLike) -> Array:
        """Return the instantaneous forward rate. At a term, it is that of the following period."""
        if self._knots.spline:
            return self._knots.spline.forward(np.asarray(t, float))
        terms, forwards = self._knots.terms, self._knots.forwards
        # A time that rounding has left just short of a term counts as that term.
        period = np.searchsorted(terms, np.asarray(t, float) + 1e-12, side="right") - 1
        return forwards[np.minimum(period, len(forwards) - 1)]

    def zero_rate(self, t: ArrayLike, compounding: Compounding = "annual") -> Array:
        """Return the zero rate for `t` years, which must be above 0."""
        rate = -self.log_discount(t) / np.asarray(t, float)
        return np.expm1(rate) if compounding == "annual" else rate

    def annuity(self, start: float, tenor: int) -> float:
        """Return today's value of 1 paid at the end of each of the `tenor` years after `start`."""
        return float(self.discount(start + np.arange(1, tenor + 1)).sum())

    def swap_rate(self, start: float, tenor: int) -> float:
        """Return the par rate of a swap with annual payments for `tenor` years from `start`."""
        floating_leg = float(self.discount(start) - self.discount(start + tenor))
        return floating_leg / self.annuity(start, tenor)

    @property
    def market(self) -> "Curve":
        """The curve on which assets are valued.

        If the extrapolation to a UFR left the longest quotes out, it is the curve on all the quotes
        as they were given. Otherwise it is this curve less its volatility adjustment, or this very
        curve if it has no adjustment or one of unknown size. An illiquidity premium counts as an
        adjustment.
        """
        if on_all_quotes := self._on_all_quotes():
            return on_all_quotes
        if not any(self.va_spreads or ()):
            return self
        return self._without_va().replace(quoted_to=self.quoted_to)

    def _on_all_quotes(self) -> "Curve | None":
        """Return the curve on all the quotes, or None if the extrapolation left none out."""
        inputs = self.recipe
        if self.market_quotes or inputs is None or not inputs.has_later_quotes:
            return self.market_quotes
        return Curve(
            terms=inputs.terms,
            discount_factors=inputs.discount_factors,
            quoted_to=inputs.terms[-1],
            source="market quotes",
            interpolation=self.interpolation,
        )

    def _without_va(self) -> Self:
        rates = self.zero_rate(self.terms) - np.array(self.va_spreads)
        curve = self.from_zero_rates(self.terms, rates, source=f"{self.source}; without the VA")
        return curve.replace(interpolation=self.interpolation)

    def with_rates(
        self, change: RateChange, note: str, market_change: RateChange | None = None
    ) -> Self:
        """Return the curve whose annual zero rates are `change(terms, rates)`.

        Whole years to 200 join the terms, so that a change by term also acts on a sparse curve.
        `note` describes the change in the new curve's `source`.

        `change` gets the rates with any volatility adjustment in them. If the extrapolation left
        quotes out, the curve on all the quotes moves too, by `market_change` or else by `change`. A
        caller gives both where `change` takes the adjustment out, which is not to be done to the
        quotes. Nothing is extrapolated again, and the `recipe` is dropped, since it would not
        reproduce the result.
        """
        dense = self.with_terms(np.arange(1.0, HORIZON + 1))
        terms = np.array(dense.terms)
        moved = self.from_zero_rates(terms, change(terms, self.zero_rate(terms)))
        quotes = dense.market_quotes
        return dense.replace(
            discount_factors=moved.discount_factors,
            source=f"{self.source}; {note}",
            recipe=None,
            market_quotes=quotes.with_rates(market_change or change, note) if quotes else None,
        )

    def with_terms(self, more: ArrayLike) -> Self:
        """Return the same curve, tabulated at these terms as well as at its own."""
        terms = _merged_terms(self.terms, more)
        spreads = tuple(self.va_spread(terms).tolist()) if self.va_spreads else self.va_spreads
        quotes = self._on_all_quotes()
        return self.replace(
            terms=tuple(terms.tolist()),
            discount_factors=tuple(self.discount(terms).tolist()),
            va_spreads=spreads,
            market_quotes=quotes.with_terms(more) if quotes else None,
        )

    def va_spread(self, t: ArrayLike) -> Array:
        """Return the part of the annual zero rate for `t` years that is volatility adjustment."""
        if not self.va_spreads:
            return np.zeros_like(t, float)
        return self.zero_rate(t) - self._without_va().zero_rate(t)

    def real(self, breakeven: "Curve") -> "Curve":
        """Return the real curve that this nominal one and a curve of breakeven inflation imply.

        It is P_R(T) = P_N(T) (1 + b(T))^T, where P_R and P_N are the real and the nominal discount
        factors, and b is the zero-coupon inflation swap rate.

        The ratio of two splines is a spline, and a flat curve counts as one. That of a spline and a
        curve whose forward rates jump is neither kind, and is tabulated densely.
        """
        terms = _merged_terms(self.terms, breakeven.terms)
        kinds = {curve.interpolation for curve in (self, breakeven) if len(curve.terms) > 1}
        if len(kinds) > 1:
            terms = fine_terms(terms)
        # One more term, past both, makes each curve go on at its own last forward rate.
        terms = np.append(terms, terms[-1] + 1)
        ends = [end for end in (self.quoted_to, breakeven.quoted_to) if end is not None]
        factors = np.exp(self.log_discount(terms) - breakeven.log_discount(terms))
        return Curve(
            terms=tuple(terms.tolist()),
            discount_factors=tuple(factors.tolist()),
            quoted_to=min(ends, default=None),
            source=f"nominal curve and breakevens ({breakeven.source})",
            interpolation="spline" if kinds == {"spline"} else None,
        )
