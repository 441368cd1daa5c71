"""What a curve is made from: the values that a file or a table gives, by term."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from esg.errors import InputError, warn
from esg.market.curves.curve import Curve
from esg.numerics.arrays import Array

Kind = Literal["zero", "par", "forward", "discount"]
Basis = Literal["annual", "semi-annual", "quarterly", "monthly", "continuous"]
_PERIODS = {"annual": 1, "semi-annual": 2, "quarterly": 4, "monthly": 12}
MAX_TERMS = 100_000
MAX_PAR_TERMS = 1_000
ROLL = 0.06  # years; a quote by its date can miss a whole term by some days


@dataclass(frozen=True)
class Quoted:
    terms: Array  # rising, above 0
    values: Array  # decimals
    kind: Kind
    compounding: Basis
    source: str
    frequency: int = 1  # payments a year of a par swap
    without_va: Array | None = None  # the values before their volatility adjustment
    extrapolated: bool = False  # whether the long terms are a supervisor's figures, not quotes

    def up_to(self, term: float, key: str) -> "Quoted":
        """The liquid part, which must end at a quote (to within a date's roll)."""
        last = int(np.abs(self.terms - term).argmin())
        if abs(self.terms[last] - term) > ROLL:
            raise InputError(
                f"{key} is {term:g}, where there is no quote; the nearest is {self.terms[last]:g}"
            )
        return replace(self, terms=self.terms[: last + 1], values=self.values[: last + 1])

    def curve(self) -> Curve:
        """Forward rates are constant between terms, and each quote is repriced."""
        if self.kind == "par":
            logs = self._bootstrap(np.zeros(0), np.zeros(0))
        elif self.kind == "discount":
            logs = np.log(self.values)
        else:
            logs = log_discounts(self.terms, self.values, self.compounding, self.kind == "forward")
        return from_logs(self.terms, logs, self.source)

    def market_past(self, curve: Curve, last_liquid: float) -> Curve | None:
        """The curve up to its last liquid point, and from there on the quotes that it left out.

        The result is None if there are no such quotes.
        """
        later = self.terms > last_liquid + ROLL
        if self.extrapolated or not later.any():
            return None
        liquid = np.array([term for term in curve.terms if term <= last_liquid + 1e-9])
        known = curve.log_discount(liquid)
        try:
            if self.kind == "par":
                left_out = replace(self, terms=self.terms[later], values=self.values[later])
                logs = left_out._bootstrap(liquid, known)
            else:
                logs = self.curve().log_discount(self.terms[later])
            terms = np.append(liquid, self.terms[later])
            return from_logs(terms, np.append(known, logs), self.source)
        except InputError as error:  # the curve itself does not need these quotes
            warn(f"the quotes past {last_liquid:g} years are not used for assets either: {error}")
            return None

    def cash_flows(self) -> list[tuple[Array, Array]]:
        """The times and amounts of an instrument for each quote, each worth 1 today."""
        if self.kind != "par":
            factors = self.curve().discount_factors
            return [
                (np.array([t]), np.array([1 / p])) for t, p in zip(self.terms, factors, strict=True)
            ]
        flows = []
        for term, rate in zip(self.terms, self.values, strict=True):
            # Counted back from maturity, so an odd period comes first.
            count = max(int(np.ceil(term * self.frequency - 1e-6)), 1)
            times = term - np.arange(count)[::-1] / self.frequency
            amounts = rate * np.diff(times, prepend=0.0)
            amounts[-1] += 1
            flows.append((times, amounts))
        return flows

    def _bootstrap(self, known_terms: Array, known_logs: Array) -> Array:
        """The log discount factors that reprice the par rates, after some that are known."""
        from scipy.optimize import brentq

        if len(self.terms) > MAX_PAR_TERMS:
            raise InputError(
                f"{len(self.terms):,} par rates are past the limit of {MAX_PAR_TERMS:,}"
            )
        first = 1 + len(known_terms)
        knots = np.concatenate([[0.0], known_terms, self.terms])
        logs = np.concatenate([[0.0], known_logs, np.zeros(len(self.terms))])

        def excess(log: float, i: int, times: Array, amounts: Array) -> float:
            logs[i] = log
            return float(amounts @ np.exp(np.interp(times, knots[: i + 1], logs[: i + 1]))) - 1

        for i, (times, amounts) in enumerate(self.cash_flows(), first):
            low, high, rest = logs[i - 1] - 40, logs[i - 1] + 40, (i, times, amounts)
            if not excess(low, *rest) < 0 < excess(high, *rest):
                raise InputError(
                    f"no positive discount factor gives the par rate {self.values[i - first]:g} "
                    f"at {knots[i]:g} years; check that rate against its neighbours"
                )
            logs[i] = brentq(excess, low, high, args=rest, xtol=1e-16, rtol=1e-15, maxiter=500)
        return logs[first:]


def log_discounts(terms: Array, rates: Array, compounding: Basis, forward: bool = False) -> Array:
    """From zero rates, or from the forward rates of the periods that end at `terms`."""
    if periods := _PERIODS.get(compounding):
        if (rates <= -1).any():
            raise InputError("a compounded rate must be above -100%; check the unit")
        rates = periods * np.log1p(rates / periods)
    return -np.cumsum(rates * np.diff(terms, prepend=0.0)) if forward else -rates * terms


def check_count(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(f"{terms:,} terms are past the limit of {MAX_TERMS:,}; thin them out")


def from_logs(terms: Array, logs: Array, source: str) -> Curve:
    check_count(len(terms))
    for i in np.flatnonzero(~(np.abs(logs) < 700))[:1]:
        raise InputError(
            f"the discount factor at {terms[i]:g} years is out of all range; "
            "check the units of the rates and terms"
        )
    return Curve(
        terms=tuple(terms.tolist()),
        discount_factors=tuple(np.exp(logs).tolist()),
        quoted_to=float(terms[-1]),
        source=source,
    )
