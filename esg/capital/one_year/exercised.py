"""What the state at year 1 must remember of exercise before then.

The markets at year 1 do not tell whether an option was exercised on the way, or for how much. So
each product that can be exercised within the year adds two state variables: what it has paid, and
what its rule of exercise expects of the lines that are left. A line is one of its model points.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from esg.capital.one_year.payments import YEAR_END
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation.exercise.contract import Contract
from esg.valuation.exercise.training import contracts_of
from esg.valuation.pricer import Pricer
from esg.valuation.pricing.assets import discount_factors
from esg.valuation.pricing.bonds import NEAR
from esg.valuation.product import policy_counts


@dataclass(frozen=True)
class ExercisedEarly:
    """The lines of one product that may be exercised after today and before year 1."""

    contracts: tuple[Contract, ...]

    @classmethod
    def of(cls, pricer: Pricer) -> "ExercisedEarly":
        """Return those of a pricer's lines. Its rules of exercise must have been fitted."""
        contracts = [
            contract
            for contract in contracts_of([pricer])
            if ((contract.exercise_times > 0) & (contract.exercise_times < 1 - NEAR)).any()
        ]
        return cls(tuple(contracts))

    def __call__(self, first_year: Paths) -> Array:
        """Return what has been paid and what is left, as [2, path], rolled up to year 1."""
        # A product is projected to its end. It cannot look ahead, so any later values will do.
        years = max(contract.times[-1] for contract in self.contracts)
        run = first_year.run.replace(years=max(years, first_year.run.years))
        longer = replace(first_year, run=run, values=_Continued(first_year.values, run.periods + 1))
        memory = np.zeros((2, len(first_year)))
        for contract in self.contracts:
            paths = contract.own_paths(longer)
            payments, sample = contract.read(paths, with_hedges=False)
            stops = contract.outcome(paths, sample).stops
            last = int(np.flatnonzero(contract.decision_times <= YEAR_END)[-1])
            so_far = contract.times <= contract.decision_times[last]
            discount = discount_factors(paths, contract.times[so_far], contract.currency)
            paid = (contract.paid(payments, stops)[so_far] * discount).sum(axis=0)
            left = np.where(stops > last, contract.rules[0].value_of_waiting(sample, last), 0.0)
            memory += policy_counts([contract.line]) * np.array([paid, left])
        return memory * first_year.cash(1.0)


class _Continued(Mapping[str, Array]):
    """The columns of some paths, with their last values repeated up to a number of dates."""

    def __init__(self, values: Mapping[str, Array], dates: int) -> None:
        self._values = values
        self._dates = dates

    def __getitem__(self, name: str) -> Array:
        column = self._values[name]
        return column[np.minimum(np.arange(self._dates), len(column) - 1)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
