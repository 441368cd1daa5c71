"""One line with a right of exercise, on the dates of a run.

A line is a single product or one model point. Its decision dates are today, each time of exercise,
and that of its last payment. A stop is the position among them of the date on which a path is
exercised, or their number if it never is. Amounts are for a count of 1.
"""

from typing import NamedTuple

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.statistics.groups import group_of
from esg.valuation.exercise import markets
from esg.valuation.exercise.rule import Outcome, Rule, Sample, best_stops
from esg.valuation.exercise.terms import ExerciseTerms
from esg.valuation.pricing.assets import ForwardPath, discount_factors
from esg.valuation.pricing.market_basis import market_paths


class Payments(NamedTuple):
    """What a line pays along some paths, undiscounted and in its own currency."""

    flows: Array  # [payment time, scenario], if it is never exercised
    pays: Array  # [exercise time, scenario], on exercise


class Contract:
    """A line, with the rule by which it is exercised once that has been fitted."""

    # One rule; or, for a set that has to serve as its own sample, one for each fold of it.
    rules: tuple[Rule, ...] = ()

    def __init__(self, line: ExerciseTerms, run: Run, model: Model) -> None:
        self.line = line
        self.currency = line.paid_in(model)
        payments = _dates(run, list(line.payment_times()))
        exercises = _dates(run, list(line.exercise_times()))
        if (np.diff(exercises) <= 0).any():
            raise InputError("its times of exercise must rise")
        dates = np.union1d(payments, exercises)
        decisions = np.union1d(exercises, [0, dates[-1]])
        self.times: Array = run.times[dates]  # at which it may pay
        self.decision_times: Array = run.times[decisions]
        self.exercise_times: Array = run.times[exercises]
        # The position of each payment and each exercise among `times`.
        self._payment_rows = np.searchsorted(dates, payments)
        self._exercise_rows = np.searchsorted(dates, exercises)
        # The decision of each exercise, and the last one before each payment, or −1 for today's.
        self._exercise_stops = np.searchsorted(decisions, exercises)
        self._payment_periods = np.searchsorted(decisions, payments) - 1

    def own_paths(self, paths: Paths) -> Paths:
        """Return the paths on the curve that the line is valued on."""
        return market_paths(paths) if self.line.is_at_market() else paths

    def read(self, paths: Paths, with_hedges: bool) -> tuple[Payments, Sample]:
        """Return what the line pays on its own paths, and all that a rule needs to know of them."""
        line, times, stops = self.line, self.decision_times, self._exercise_stops
        shape = (len(times), len(paths))
        flows = np.reshape(line.cash_flows(paths), (len(self._payment_rows), len(paths)))
        discount = discount_factors(paths, self.times, self.currency)
        by_period = np.zeros(shape)
        for flow, row, period in zip(flows, self._payment_rows, self._payment_periods, strict=True):
            if period >= 0:
                by_period[period] += flow * discount[row]

        pays, units = np.full(shape, -np.inf), np.ones(shape)
        on_exercise, states = np.zeros((0, len(paths))), np.zeros((len(times), 1, len(paths)))
        if len(stops):
            exercise = line.exercise(paths)
            on_exercise = np.reshape(exercise.pays, (len(stops), len(paths)))
            discounted = discount[self._exercise_rows]
            in_force = np.broadcast_to(exercise.unit, discounted.shape) != 0
            pays[stops] = np.where(in_force, on_exercise * discounted, -np.inf)
            units[stops] = np.where(in_force, np.abs(exercise.unit), 1.0) * discounted
            factors = markets.factors(paths, self.currency, line.underlyings(), self.exercise_times)
            variables = [*exercise.state, *factors]
            states = np.zeros((len(times), max(len(variables), 1), len(paths)))
            for position, variable in enumerate(variables):
                states[stops, position] = variable

        hedges = line.hedges(paths, times) if with_hedges and len(times) > 1 else []
        gains = np.zeros((len(times), len(hedges), len(paths)))
        for position, hedge in enumerate(hedges):
            gains[:-1, position] = hedge
        return Payments(flows, on_exercise), Sample(by_period, pays, units, states, gains)

    def outcome(self, paths: Paths, sample: Sample) -> Outcome:
        """Return when each path is exercised, and what the hedges gain on it."""
        gains = np.zeros((2, len(paths)))
        if isinstance(paths, ForwardPath):
            return Outcome(best_stops(sample.flows, sample.pays), *gains)
        assert self.rules, "the rule of exercise has not been fitted"
        if len(self.rules) == 1:
            return self.rules[0].apply(sample)
        stops = np.zeros(len(paths), np.int64)
        folds = group_of(paths.run, paths.block, len(self.rules))
        for fold, rule in enumerate(self.rules):
            own = folds == fold
            stops[own], gains[0, own], gains[1, own] = rule.apply(sample.on(own))
        return Outcome(stops, *gains)

    def paid(self, payments: Payments, stops: Integers) -> Array:
        """Return what is paid [time, scenario], given when each path is exercised."""
        paid = np.zeros((len(self.times), len(stops)))
        flows = zip(payments.flows, self._payment_rows, self._payment_periods, strict=True)
        for flow, row, period in flows:
            paid[row] += np.where(stops > period, flow, 0.0)
        exercised = stops == self._exercise_stops[:, None]
        paid[self._exercise_rows] += np.where(exercised, payments.pays, 0.0)
        return paid


def _dates(run: Run, times: list[float]) -> Integers:
    """Return the positions of some times among the run's dates, and refuse one that it lacks."""
    if times:  # if the run is too short, the error names the last year that is needed
        run.date(max(times))
    return np.array([run.date(time) for time in times], np.int64)
