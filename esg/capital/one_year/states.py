"""The state at year 1, on which the least-squares fit regresses the book's value.

The state variables are the model's factors and indices, for the markets that the book depends on.
A path-dependent product adds what it remembers of the first year: an Asian option its average so
far, and a barrier option whether it is still alive. A with-profits fund adds what its bonds
have paid within the year, since the year's end does not tell when defaults came or rates moved.
A product that can be exercised within the year adds what that has paid, and what is left of it.
Others answer for themselves, as variable annuities do with their accounts and guarantee bases.

A line is a single product or one model point of a portfolio. A market is some rates, an underlying
or `credit`. What a plug-in product remembers is not known, so if there are output dates within the
year, each underlying that it reads adds its mean, least and greatest price up to year 1.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from esg.capital.markets import markets_read
from esg.capital.one_year.exercised import ExercisedEarly
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import DEFLATOR, column, index_column
from esg.valuation.exercise.batches import ExerciseBatch
from esg.valuation.pricer import Pricer
from esg.valuation.product import Alone, Memory, Product
from esg.valuation.products.options import Asian, DoubleNoTouch
from esg.valuation.with_profits.early_payments import EarlyPayments
from esg.valuation.with_profits.product import WithProfits
from esg.valuation.with_profits.run_off import BondSchedule

# Beyond this many, products share a state variable for their memory. It is a judgement, which
# trades the detail of the fit against its time.
MAX_MEMORIES = 24


class _Column(NamedTuple):
    """A column of the scenarios whose value at year 1 is a state variable."""

    market: str
    name: str
    in_logs: bool


@dataclass(frozen=True)
class States:
    """The state variables of a book: columns at year 1, and then memories of the dates before."""

    columns: tuple[_Column, ...]
    defaulting: tuple[EarlyPayments, ...]  # funds' payments in the year, for their defaults
    earning: tuple[EarlyPayments, ...]  # and for their interest
    memories: tuple[Pricer, ...]  # of products whose payoff is what some lines remember
    exercised: tuple[ExercisedEarly, ...]  # each gives two variables
    own_memories: tuple[Memory, ...]  # of products that answer for themselves
    own_variables: int  # that those share
    watched: tuple[str, ...]  # underlyings of which a plug-in may remember anything

    @classmethod
    def of(
        cls, holdings: Sequence[Sequence[Product]], lasting: Sequence[Pricer], sample: Paths
    ) -> "States":
        """Return the state variables for the lines of these holdings.

        `lasting` are the pricers of all that runs past year 1, with their rules of exercise.
        `sample` is a few paths, on which the lines are priced to see which markets they read.
        """
        run, model = sample.run, sample.model
        markets = set().union(*(markets_read(lines, sample) for lines in holdings))
        # These batches price a line by its own `cash_flows`, as a plug-in is by default.
        by_cash_flows = (Alone, ExerciseBatch)
        plug_ins = [line for line in chain(*holdings) if line.priced_with()[0] in by_cash_flows]
        watched: tuple[str, ...] = ()
        if plug_ins and run.outputs_per_year > 1:
            read = markets_read(plug_ins, sample)
            watched = tuple(name for name in model.indices() if name in read)
        receipts = _receipts(holdings, model)
        answers = (lines[0].first_year_memory(lines, model) for lines in holdings)
        own_memories = tuple(filter(None, answers))
        return cls(
            columns=_columns(model, markets),
            defaulting=tuple(payments for payments in receipts if payments.can_default),
            # Without dates inside the year, the interest follows from the columns.
            earning=receipts if run.outputs_per_year > 1 else (),
            memories=_memories(holdings, run, model),
            exercised=tuple(early for early in map(ExercisedEarly.of, lasting) if early.contracts),
            own_memories=own_memories,
            own_variables=min(sum(len(memory(sample)) for memory in own_memories), MAX_MEMORIES),
            watched=watched,
        )

    @property
    def markets(self) -> list[str]:
        """The market of each state variable, which is "" for a memory."""
        memories = len(self.memories) + 2 * len(self.exercised) + 3 * len(self.watched)
        memories += self.own_variables
        markets = [state.market for state in self.columns] + ["credit"] * len(self.defaulting)
        markets += [qualified(payments.currency, "nominal") for payments in self.earning]
        return markets + [""] * memories

    def __call__(self, paths: Paths) -> Array:
        """Return the state variables at year 1, by [variable, path]."""
        year_end = paths.run.date(1.0)
        rows = []
        for state in self.columns:
            values = paths.values[state.name][year_end]
            rows.append(np.log(values) if state.in_logs else values)
        rows += [payments.after_defaults(paths).sum(axis=0) for payments in self.defaulting]
        rows += [payments.with_interest(paths) for payments in self.earning]
        for pricer in self.memories:
            rows.append(present_value(pricer, paths) * paths.cash(1.0))
        for early in self.exercised:
            rows.extend(early(paths))
        remembered = [row for memory in self.own_memories for row in memory(paths)]
        rows += [np.sum(remembered[i::MAX_MEMORIES], axis=0) for i in range(self.own_variables)]
        for name in self.watched:
            prices = paths.price(name)[: year_end + 1]
            rows += [prices.mean(axis=0), prices.min(axis=0), prices.max(axis=0)]
        return np.array(rows)


def present_value(pricer: Pricer, paths: Paths) -> Array:
    """Return the deflated cash flows of all of a pricer's lines, added up on each path."""
    total = np.zeros(len(paths))
    for _, values in pricer.price(paths):
        total += values[:, 0].sum(axis=0)
    return total


def _columns(model: Model, markets: Collection[str]) -> tuple[_Column, ...]:
    """Return the deflator, and the index and the factors of each of these markets."""
    columns = [_Column("nominal", DEFLATOR, in_logs=True)]

    def add_factors(market: str, factors: Sequence[str]) -> None:
        columns.extend(_Column(market, column(market, name), in_logs=False) for name in factors)

    for name, rates in model.rates().items():
        if name in markets:
            add_factors(name, rates.factors())
    for name, index in model.indices().items():
        if name in markets:
            # A displaced index can cross 0, and has no logarithm.
            columns.append(_Column(name, index_column(name), in_logs=not index.displaced_by()))
            add_factors(name, index.factors())
    if model.credit and "credit" in markets:
        add_factors("credit", model.credit.factors())
    return tuple(columns)


def _receipts(holdings: Sequence[Sequence[Product]], model: Model) -> tuple[EarlyPayments, ...]:
    """Return the payments before year 1 of each with-profits fund that has any."""
    policies = [lines[0] for lines in holdings]
    receipts = [
        BondSchedule.of(policy.fund.bonds, model, policy.paid_in(model)).early
        for policy in policies
        if isinstance(policy, WithProfits)
    ]
    return tuple(payments for payments in receipts if payments.amounts)


def _memories(holdings: Sequence[Sequence[Product]], run: Run, model: Model) -> tuple[Pricer, ...]:
    """Return pricers of products that end within the year, and pay what a longer one remembers.

    For an Asian option that is a call at a strike of 0, which pays the average so far. For a double
    no-touch option it is the same option, cut short at its last observation in the year.
    """
    alike: dict[object, list[Product]] = {}
    for line in chain(*holdings):
        if not isinstance(line, Asian | DoubleNoTouch) or line.maturity <= 1:
            continue
        if isinstance(line, Asian) and line.fixings_per_year > 1:
            last_fixing = math.floor(line.fixings_per_year) / line.fixings_per_year
            keys = {"kind": "call", "strike": 0.0, "maturity": last_fixing, "count": 1.0}
            alike[line.priced_with()] = [line.model_copy(update=keys)]
        elif isinstance(line, DoubleNoTouch) and line.observations_per_year >= 1:
            last_observation = math.floor(line.observations_per_year) / line.observations_per_year
            cut_short = line.model_copy(update={"maturity": last_observation})
            alike.setdefault((line.priced_with(), line.lower, line.upper), []).append(cut_short)
    groups = [alike[key] for key in sorted(alike, key=repr)]  # whatever the order of the lines
    shared = [list(chain(*groups[first::MAX_MEMORIES])) for first in range(MAX_MEMORIES)]
    return tuple(Pricer(lines, run, model, controls=False) for lines in shared if lines)
