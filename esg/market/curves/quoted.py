"""A curve's quotes as a file or a table gives them, and the discount curve that reprices them.

The quotes are zero, forward or par rates, or discount factors. Par rates are bootstrapped: each
discount factor in turn is solved for, with a constant forward rate since the term before it. For a
spline, in which each quote bends the whole curve, they are then all solved for together.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from esg.errors import InputError, warn
from esg.market.curves.curve import Curve, Interpolation
from esg.market.curves.spline import Spline
from esg.numerics.arrays import Array
from esg.options.curves import Basis, Kind

PERIODS_PER_YEAR = {"annual": 1, "semi-annual": 2, "quarterly": 4, "monthly": 12}
MAX_TERMS = 100_000
MAX_PAR_TERMS = 1_000  # the time of a bootstrap grows with the square of their number
SAME_TERM = 1e-9  # years; terms that are closer differ only by rounding
# Years by which a quote given by its date may miss a whole term. These 22 days cover the 12 or 13
# leap days of 50 years, settlement and a roll to the next business day, and are under a month.
ROLL = 0.06
MAX_DISCOUNT_FACTOR = 3.0  # a judgement: a larger figure is more likely a price per 100
_MAX_LOG = 700  # e^710 overflows a float
_BRACKET = 40  # the search for a log discount factor reaches this far from the one before it
# Newton's method doubles its digits in each round, until prices of 1 are right but for rounding.
_NEWTON_ROUNDS = 20
_PRICE_ROUNDING = 1e-13


@dataclass(frozen=True)
class Quoted:
    """The quotes of one curve, with the conventions by which they are to be read."""

    terms: Array  # years, rising and above 0
    values: Array  # decimals
    kind: Kind
    compounding: Basis
    source: str
    frequency: int = 1  # payments a year of a par swap
    without_va: Array | None = None  # the values before a volatility adjustment; NaN if not known
    extrapolated: bool = False  # whether the long terms are a supervisor's figures, not quotes
    # What shows that the rates are EIOPA's. The name of a file or a column proves nothing.
    eiopa_sign: Literal["workbook", "sheet", "name"] | None = None
    interpolation: Interpolation = None

    def nearest(self, term: float) -> int:
        """Return the position of the quote that is nearest to a term."""
        return int(np.abs(self.terms - term).argmin())

    def up_to(self, term: float, key: str) -> "Quoted":
        """Return the quotes up to a term that has one. `key` is the setting that gave the term."""
        last = self.nearest(term)
        if abs(self.terms[last] - term) > ROLL:
            raise InputError(
                f"{key} is {term:g}, where there is no quote; the nearest is {self.terms[last]:g}"
            )
        return replace(self, terms=self.terms[: last + 1], values=self.values[: last + 1])

    def curve(self) -> Curve:
        """Return the curve that reprices each quote."""
        if self.kind == "par":
            logs = self._bootstrap(np.zeros(0), np.zeros(0))
        elif self.kind == "discount":
            logs = np.log(self.values)
        else:
            logs = log_discounts(self.terms, self.values, self.compounding, self.kind == "forward")
        return curve_from_logs(self.terms, logs, self.source, self.interpolation)

    def market_past(self, curve: Curve, last_liquid: float) -> Curve | None:
        """Return `curve` up to its last liquid point, continued on the quotes that it left out.

        Assets are valued on this curve. The result is None if there are no such quotes, if they are
        a supervisor's extrapolation, or, with a warning, if they give no valid curve.
        """
        later = self.terms > last_liquid + ROLL
        if self.extrapolated or not later.any():
            return None
        liquid_terms = np.array([term for term in curve.terms if term <= last_liquid + SAME_TERM])
        liquid_logs = curve.log_discount(liquid_terms)
        try:
            if self.kind == "par":
                left_out = replace(self, terms=self.terms[later], values=self.values[later])
                later_logs = left_out._bootstrap(liquid_terms, liquid_logs)
            else:
                later_logs = self.curve().log_discount(self.terms[later])
            terms = np.append(liquid_terms, self.terms[later])
            logs = np.append(liquid_logs, later_logs)
            return curve_from_logs(terms, logs, self.source, self.interpolation)
        except InputError as error:  # the curve itself does not need these quotes
            warn(f"the quotes past {last_liquid:g} years are not used for assets either: {error}")
            return None

    def cash_flows(self) -> list[tuple[Array, Array]]:
        """Return for each quote the payment times and amounts of a bond that is worth 1 today."""
        if self.kind != "par":
            bonds = zip(self.terms, self.curve().discount_factors, strict=True)
            return [(np.array([term]), np.array([1 / price])) for term, price in bonds]
        flows = []
        for term, rate in zip(self.terms, self.values, strict=True):
            # Payments are counted back from maturity, so an odd period comes first. Rounding in
            # the term must not add one.
            payments = max(int(np.ceil(term * self.frequency - 1e-6)), 1)
            times = term - np.arange(payments)[::-1] / self.frequency
            amounts = rate * np.diff(times, prepend=0.0)
            amounts[-1] += 1
            flows.append((times, amounts))
        return flows

    def _bootstrap(self, known_terms: Array, known_logs: Array) -> Array:
        """Return the log discount factors that reprice the par rates, after some known ones.

        A par rate is the coupon of a bond that is worth 1. For each in turn, the log discount
        factor at its term is solved for; those of its earlier payments are interpolated linearly.
        """
        from scipy.optimize import brentq

        if len(self.terms) > MAX_PAR_TERMS:
            raise InputError(
                f"{len(self.terms):,} par rates are past the limit of {MAX_PAR_TERMS:,}"
            )
        first = 1 + len(known_terms)
        knots = np.concatenate([[0.0], known_terms, self.terms])
        logs = np.concatenate([[0.0], known_logs, np.zeros(len(self.terms))])

        def price_less_par(trial_log: float, i: int, times: Array, amounts: Array) -> float:
            logs[i] = trial_log
            return float(amounts @ np.exp(np.interp(times, knots[: i + 1], logs[: i + 1]))) - 1

        for i, (times, amounts) in enumerate(self.cash_flows(), first):
            low, high = logs[i - 1] - _BRACKET, logs[i - 1] + _BRACKET
            bond = (i, times, amounts)
            if not price_less_par(low, *bond) < 0 < price_less_par(high, *bond):
                raise InputError(
                    f"no positive discount factor gives the par rate {self.values[i - first]:g} "
                    f"at {knots[i]:g} years; check that rate against its neighbours"
                )
            # These tolerances are the precision of a float.
            logs[i] = brentq(
                price_less_par, low, high, args=bond, xtol=1e-16, rtol=1e-15, maxiter=500
            )
        if self.interpolation:
            return self._solve_on_spline(knots, logs, first)
        return logs[first:]

    def _solve_on_spline(self, knots: Array, logs: Array, first: int) -> Array:
        """Return the `logs` from `first` on, moved so that their spline reprices the par rates.

        A spline is linear in its values, which gives Newton's method its slopes.
        """
        flows, solved = self.cash_flows(), logs[first:].copy()
        # Column 0 is the spline of the known logs, and each other that of one unknown at 1.
        columns = np.zeros((len(knots), 1 + len(solved)))
        columns[:first, 0], columns[first:, 1:] = logs[:first], np.eye(len(solved))
        spline = Spline(knots, columns)
        for _ in range(_NEWTON_ROUNDS):
            misses, slopes = np.empty(len(solved)), np.empty((len(solved), len(solved)))
            for i, (times, amounts) in enumerate(flows):
                weights = spline.log_discount(times)
                log_discounts = weights[:, 0] + weights[:, 1:] @ solved
                values = amounts * np.exp(np.minimum(log_discounts, _BRACKET))
                misses[i], slopes[i] = values.sum() - 1, values @ weights[:, 1:]
            if np.abs(misses).max() < _PRICE_ROUNDING:
                return solved
            solved -= np.linalg.lstsq(slopes, misses)[0]
        raise InputError(
            "no spline reprices these par rates; check each against its neighbours, or remove "
            "interpolation"
        )


def describe_quotes(kind: Kind, compounding: Basis, frequency: int) -> str:
    """Return the words by which a record says how quotes were read, such as `annual zero rates`."""
    if kind == "discount":
        return "discount factors"
    if kind == "par":
        return f"par rates (frequency {frequency})"
    return f"{compounding} {kind} rates"


def log_discounts(terms: Array, rates: Array, compounding: Basis, forward: bool = False) -> Array:
    """Return the log discount factors for zero rates at `terms`.

    With `forward`, each rate is instead that of the period which ends at its term.
    """
    if periods := PERIODS_PER_YEAR.get(compounding):
        if (rates <= -1).any():
            raise InputError("a compounded rate must be above -100%; check the unit")
        rates = periods * np.log1p(rates / periods)
    if forward:
        return -np.cumsum(rates * np.diff(terms, prepend=0.0))
    return -rates * terms


def check_count(terms: int) -> None:
    """Refuse a curve with more terms than the limit."""
    if terms > MAX_TERMS:
        raise InputError(f"{terms:,} terms are past the limit of {MAX_TERMS:,}; thin them out")


def curve_from_logs(
    terms: Array, logs: Array, source: str, interpolation: Interpolation = None
) -> Curve:
    """Return the curve with these log discount factors, unless a float cannot hold one."""
    check_count(len(terms))
    in_range = np.abs(logs) < _MAX_LOG  # False for NaN too
    if not in_range.all():
        raise InputError(
            f"the discount factor at {terms[~in_range][0]:g} years is out of all range; "
            "check the units of the rates and terms"
        )
    return Curve(
        terms=tuple(terms.tolist()),
        discount_factors=tuple(np.exp(logs).tolist()),
        quoted_to=float(terms[-1]),
        source=source,
        interpolation=interpolation,
    )
