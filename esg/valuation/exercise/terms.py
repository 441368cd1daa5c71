"""What a product states if its holder may end it early."""

from collections.abc import Sequence
from typing import NamedTuple

from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation.exercise import markets
from esg.valuation.product import Product


class Exercise(NamedTuple):
    """A right of exercise along some paths. Every array is [exercise time, scenario].

    Nothing in it may depend on what happens after that time.
    """

    # What one policy is paid on exercise, in its currency. It keeps its cash flow of that date, and
    # loses all later ones.
    pays: Array
    # What the value of waiting depends on. The first variable is fitted most finely, so it should
    # be the one that decides, such as the moneyness. The factors of the markets are added to these.
    state: Sequence[Array]
    # An amount to which all the later cash flows are proportional at a given state, such as a
    # guarantee base times the share in force. Where it is 0, the contract has ended.
    unit: Array | float = 1.0


class ExerciseTerms(Product):
    """A product's answers about its right of exercise. Subclass `Exercisable`, which prices it.

    Its `cash_flows` are those if it is never exercised.
    """

    def exercise_times(self) -> Sequence[float]:
        """Return the rising times at which it may be exercised. Today is 0; there may be none."""
        raise NotImplementedError

    def exercise(self, paths: Paths) -> Exercise:
        """Return what exercise pays at each of those times, and the state that decides it."""
        raise NotImplementedError

    def underlyings(self) -> Sequence[str]:
        """Return the assets, credit indices, price indices and exchange rates that it depends on.

        Their factors, such as a variance, join the state, and they serve as hedges.
        """
        underlying = getattr(self, "underlying", None)
        return [underlying] if isinstance(underlying, str) else []

    def hedges(self, paths: Paths, times: Array) -> list[Array]:
        """Return the gains [period, scenario] of some positions, from each time to the next.

        Each must have a risk-neutral mean of 0 given the start of its period, as an excess return
        over cash has. The fit finds how much of each to hold, which takes noise out of the rule
        and gives the value a control variate.
        """
        gains = [markets.index_gains(paths, name, times) for name in self.underlyings()]
        return gains + markets.bond_gains(paths, self.paid_in(paths.model), times)

    def part_flows(self, part: str, paths: Paths) -> tuple[Array, Array]:
        """Return what a part, such as the fees, has in place of `cash_flows` and `Exercise.pays`.

        Only a product that lists such a part in its `companions` needs this.
        """
        raise NotImplementedError
