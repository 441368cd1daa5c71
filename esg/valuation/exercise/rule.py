"""The rule of exercise: Longstaff and Schwartz's regression, with hedges in it.

Going back from the last date, what a contract goes on to pay is regressed on its state, and the
holder exercises where that pays more than the fit. The same regression has the gains of some hedges
over the next period, in amounts that depend on the state (Potters, Bouchaud and Sestovic, 2001).
Those gains have a mean of 0, and taking them off leaves the earlier regressions little noise. On
other paths, their sum up to the exercise is a control variate.

Only the states near the boundary decide anything, so what the fit misses there is fitted again.

The dates are today, each time of exercise, and that of the last payment. Amounts are present
values, unless they are said to be per unit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags, Integers
from esg.statistics.regression import Splines, ridge_fit

# The share of the paths that count as near the boundary, and the fewest that are worth a second
# fit. Both are judgements: a narrower band has less bias, and more noise.
NEAR_SHARE = 0.25
LEAST_NEAR = 500
# Penalties on coefficients, for terms of length 1. The first only keeps the fit solvable, and the
# second also stops large amounts of a hedge in states where it hardly moved in the sample.
_VALUE_RIDGE = 1e-10
_HEDGE_RIDGE = 1e-6
# Differences below this share of their terms are rounding: a tie is then no reason to exercise,
# and a gain per unit is no risk.
_ROUNDING = 1e-11


class Sample(NamedTuple):
    """A contract along some paths. Each array is [date, path], unless it says otherwise."""

    flows: Array  # what it pays after the date and up to the next, if it is not exercised
    pays: Array  # what exercise pays; minus infinity where there is no such right
    units: Array  # the amount per which values are regressed
    states: Array  # [date, variable, path]
    gains: Array  # [date, hedge, path]: up to the next date

    def on(self, chosen: Flags) -> "Sample":
        """Return the sample on some of its paths."""
        return Sample(*(array[..., chosen] for array in self))


class Outcome(NamedTuple):
    """What a rule does along some paths. Each array is by path."""

    stops: Integers  # the date of exercise, or the number of dates if there is none
    hedged: Array  # the gains of the hedge, up to then
    hedged_if_held: Array  # the gains of the hedge of the contract that is never exercised


class _Refinement(NamedTuple):
    """What the first fit misses where it is within `reach` of what exercise pays, per unit."""

    reach: float
    splines: Splines
    weights: Array


@dataclass(frozen=True)
class _Step:
    """The fit at one date, per unit."""

    splines: Splines
    weights: Array  # by term: the value of waiting
    amounts: Array  # [under the rule or if held, hedge, leading term]
    floor: float  # the least that waiting paid on any path, which the fit may undershoot
    refinement: _Refinement | None = None

    def waiting(self, terms: Array) -> Array:
        """Return the first fit of the value of waiting, from the terms [term, path]."""
        return np.einsum("t,tp->p", self.weights, terms)

    def hedged(self, terms: Array, gains: Array) -> Array:
        """Return the hedges' gains [under the rule or if held, path] over the next period."""
        amounts = np.einsum("kht,tp->khp", self.amounts, terms[: self.splines.leading])
        return np.einsum("khp,hp->kp", amounts, gains)

    def exercises(self, terms: Array, states: Array, pays: Array) -> Flags:
        """Return for each path whether exercise pays more than waiting is worth."""
        waiting = self.waiting(terms)
        if self.refinement:
            reach, splines, weights = self.refinement
            near = (pays > self.floor) & (np.abs(pays - waiting) <= reach)
            waiting[near] += np.einsum("t,tp->p", weights, splines.terms(states[:, near]))
        waiting = np.maximum(waiting, self.floor)
        return pays > waiting + _ROUNDING * np.abs(waiting)


@dataclass(frozen=True)
class Rule:
    """When to exercise, and how to hedge until then. It has a step for each date."""

    steps: tuple[_Step, ...]

    @classmethod
    def fit(cls, sample: Sample) -> "Rule":
        """Return the rule that a sample suggests. On the same paths it would gain too much."""
        paths = sample.flows.shape[1]
        # What is yet to come, less the gains of the hedges: under the rule, and if held.
        hedged = np.zeros((2, paths))
        unhedged = np.zeros(paths)
        steps = []
        for flows, pays, units, states, gains in reversed(list(zip(*sample, strict=True))):
            hedged += flows
            unhedged += flows
            splines = Splines.of(states)
            terms = splines.terms(states)
            weights, amounts = _regress(terms, splines.leading, gains, hedged / units)
            step = _Step(splines, weights, amounts, float((unhedged / units).min()))
            hedged -= units * step.hedged(terms, gains)
            step = _refined(step, terms, states, pays / units, hedged[0] / units)
            stops = step.exercises(terms, states, pays / units)
            hedged[0, stops] = unhedged[stops] = pays[stops]
            steps.append(step)
        return cls(tuple(reversed(steps)))

    def apply(self, sample: Sample) -> Outcome:
        """Return what the rule does on a sample, which may come without its hedges."""
        dates, paths = sample.flows.shape
        stops, hedged = np.full(paths, dates), np.zeros((2, paths))
        for date, step in enumerate(self.steps):
            states, units = sample.states[date], sample.units[date]
            terms = step.splines.terms(states)
            exercises = step.exercises(terms, states, sample.pays[date] / units)
            stops[exercises & (stops == dates)] = date
            if sample.gains.size:
                under_rule, if_held = units * step.hedged(terms, sample.gains[date])
                hedged[0] += under_rule * (stops == dates)
                hedged[1] += if_held
        return Outcome(stops, *hedged)

    def value_of_waiting(self, sample: Sample, date: int) -> Array:
        """Return for each path the fitted value of all that is paid after a date."""
        step = self.steps[date]
        return sample.units[date] * step.waiting(step.splines.terms(sample.states[date]))


def _regress(terms: Array, leading: int, gains: Array, values: Array) -> tuple[Array, Array]:
    """Return a step's `weights` and `amounts`, from values [under the rule or if held, path].

    The amount of each hedge is a sum of the `leading` terms.
    """
    at_risk = np.abs(gains).max(axis=1) > _ROUNDING
    design = np.vstack([terms, *(terms[:leading] * gain for gain in gains[at_risk])])
    ridges = np.where(np.arange(len(design)) < len(terms), _VALUE_RIDGE, _HEDGE_RIDGE)
    coefficients = ridge_fit(design, values, ridges)
    amounts = np.zeros((2, len(gains), leading))
    amounts[:, at_risk] = coefficients[:, len(terms) :].reshape(2, -1, leading)
    return coefficients[0, : len(terms)], amounts


def _refined(step: _Step, terms: Array, states: Array, pays: Array, values: Array) -> _Step:
    """Return the step with a second fit to the hedged values near the boundary, all per unit."""
    waiting = step.waiting(terms)
    gaps = np.where(pays > step.floor, np.abs(pays - waiting), np.inf)
    count = min(int(NEAR_SHARE * len(gaps)), int(np.isfinite(gaps).sum()))
    if count < LEAST_NEAR:
        return step
    reach = float(np.partition(gaps, count - 1)[count - 1])
    near = gaps <= reach
    splines = Splines.of(states[:, near])
    misses = (values - waiting)[None, near]
    (weights,) = ridge_fit(splines.terms(states[:, near]), misses, _VALUE_RIDGE)
    return replace(step, refinement=_Refinement(reach, splines, weights))


def best_stops(flows: Array, pays: Array) -> Integers:
    """Return the best date to exercise on each path with hindsight, as `Outcome.stops` has it.

    That is the right rule only where the future is certain.
    """
    kept = np.vstack([np.zeros(flows.shape[1]), flows.cumsum(axis=0)])
    kept[:-1] += pays
    return len(flows) - kept[::-1].argmax(axis=0)  # of equals, the last
