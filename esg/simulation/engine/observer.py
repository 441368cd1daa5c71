"""From the steppers' states at the output dates to the columns that all others follow from.

A short rate is r = φ + h·X, with a known φ and the factors X. Its state is X and then ∫h·X, and
`shifts` has ∫φ, so the two give ∫r. The first row of an index's state is the log of its martingale
M. The index is spot · M · exp(∫r) at the rates of its currency. An exchange rate or a price index
also pays the rates of what it prices, and grows at the difference.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from esg.models.model import Model
from esg.models.names import column, component_of, index_column
from esg.numerics.arrays import Array, Integers
from esg.numerics.vector_maths import exponential
from esg.scenarios.columns import rated_terms
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import DEFLATOR, cash_column, credit_index_column
from esg.simulation.engine.stepper import IndexStepper, Stepper
from esg.simulation.real_world.drifts import Drifts


class Observer:
    """Turns saved states into `Paths`. `drifts` are what the real world adds to them."""

    def __init__(
        self, run: Run, model: Model, steppers: Mapping[str, Stepper], drifts: Drifts
    ) -> None:
        self.run = run
        self.model = model
        self.steppers = steppers
        self.drifts = drifts
        self.shifts = {
            name: rates.integrated_shift(run.times)[:, None]
            for name, rates in model.rates().items()
        }

    def paths(self, states: Mapping[str, Array], block: range, draws: Integers | None) -> Paths:
        """Return the block's paths from each stepper's state [row, date, scenario].

        The states are changed in place, and cannot be used again.
        """
        run, model = self.run, self.model
        with np.errstate(all="ignore"):  # an overflow is reported by name afterwards
            values, integrals = self._rates(states, len(block))
            values |= self._indices(states, integrals)
            if model.credit:
                rows = cast(Any, self.steppers["credit"]).factors(states["credit"])
                for factor, row in zip(model.credit.factors(), rows, strict=True):
                    values[column("credit", factor)] = row.copy()
            until, pace = self.drifts.until, self.drifts.pace
            paths = Paths(
                run, model, block, values, views_until=until, draws=draws, pace_drift=pace
            )
            for rating, term in rated_terms(run, model):
                values[credit_index_column(rating, term)] = paths.credit_indices(term)[rating]
        paths.check_finite()
        return replace(paths)  # without what it has noted on the way

    def _rates(
        self, states: Mapping[str, Array], width: int
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the columns of all rates and cash accounts, and ∫r by the name of its rates."""
        values, integrals = {}, dict(self.shifts)
        for name, rates in self.model.rates().items():
            if (state := states.get(name)) is not None:
                if name in self.drifts.rates:
                    added = self.drifts.added_to_rates(name, state)
                    state[: len(added) - 1] += added[:-1]
                    state[-1] += added[-1]
                integrals[name] = state[-1] + self.shifts[name]
                for factor, row in zip(rates.factors(), state, strict=False):
                    values[column(name, factor)] = row.copy()
        accounts = {cash_column(key): integrals[f"{key}.nominal"] for key in self.model.economies}
        if self.run.real_world:
            accounts[cash_column(None)] = integrals["nominal"]
        else:
            accounts[DEFLATOR] = -integrals["nominal"]
        for name, log in accounts.items():
            values[name] = exponential(log).repeat(width // log.shape[1], axis=1)
        return values, integrals

    def _indices(
        self, states: Mapping[str, Array], integrals: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Return the columns of every index and its factors: M, grown at its own rates."""
        values, discounts = {}, {}
        for underlying, index in self.model.indices().items():
            name, place = component_of(underlying), self.model.placement(underlying)
            stepper, state = cast(IndexStepper, self.steppers[name]), states[name]
            if index.jumps:
                state[0] += states[f"{name}.jumps"][0]
            level = stepper.martingale(state)
            if place.pays:
                level = level * index.spot
                level *= exponential(integrals[place.rates] - integrals[place.pays])
            else:
                if place.rates not in discounts:
                    discounts[place.rates] = exponential(-integrals[place.rates])
                level = level * (index.spot / discounts[place.rates])
            if underlying in self.drifts.indices:
                level *= exponential(self.drifts.indices[underlying])[:, None]
            values[index_column(underlying)] = level
            for factor, row in zip(index.factors(), stepper.factors(state), strict=True):
                # A view would keep the whole state alive.
                values[column(underlying, factor)] = np.require(row, requirements="O")
        return values
