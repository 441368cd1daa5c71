"""Pricing a with-profits product, and each part of its balance sheet, on blocks of paths.

They all share one projection of the fund for each block. Their control variate is all that leaves
the fund less all that enters it, which is worth the fund's assets.

The parts are the fund's assets, the benefits at the guaranteed rates, the discretionary benefits
above those, the expenses, the premiums and the shareholders' dividends. The last part is the leak:
today's assets less the present value of the control, which should be 0 but for sampling error. A
line is one model point, and `Batch` in `esg.valuation.product` defines `read`, `fill` and `means`.
"""

import hashlib
import pickle
from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np
from typing_extensions import override

from esg.errors import within
from esg.market.compounding import annual_rate_by_power
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import numbers
from esg.valuation.pricing import assets
from esg.valuation.pricing.decrements import death_rates, surrender_charges
from esg.valuation.product import Batch, Known, policy_counts
from esg.valuation.with_profits.policies import Policies, add_present_values, guaranteed_benefits
from esg.valuation.with_profits.portfolio import Market, OpeningAssets
from esg.valuation.with_profits.projection import ProfitSharing, Projection, project
from esg.valuation.with_profits.run_off import BondSchedule
from esg.valuation.with_profits.terms import PolicyTerms

PartKind = Literal[
    "fund", "guaranteed", "discretionary", "expenses", "premiums", "shareholders", "leak"
]


class Part(Protocol):
    """One figure of a fund's balance sheet."""

    @property
    def kind(self) -> PartKind:
        """The figure that it is."""

    @property
    def lines(self) -> Sequence[PolicyTerms]:
        """All the model points of the fund."""


def years_to_run(lines: Sequence[PolicyTerms]) -> Integers:
    """Return each model point's years to maturity, or 0 if it has no policies."""
    return np.where(policy_counts(lines) > 0, numbers(lines, "maturity"), 0).astype(np.int64)


def _policies(lines: Sequence[PolicyTerms]) -> Policies:
    """Return the model points as arrays, with each amount multiplied by its count."""
    counts, years, law = policy_counts(lines), years_to_run(lines), lines[0].dynamic_lapses
    premiums = counts * numbers(lines, "regular_premium")
    return Policies(
        savings=counts * numbers(lines, "savings"),
        years=years,
        guaranteed_rates=numbers(lines, "guaranteed_rate"),
        fees=numbers(lines, "fee"),
        base_lapses=numbers(lines, "lapse_rate") + law.rates[0],
        lapse_pieces=law.pieces(),
        deaths=death_rates(lines, lines[0].mortality, years),
        surrender_charges=surrender_charges(lines, years.max()),
        premiums=premiums,
        saved_premiums=premiums * (1 - numbers(lines, "premium_charge")),
        premium_years=np.fmin(numbers(lines, "premium_years"), years).astype(np.int64),
        expenses=counts * numbers(lines, "expense_per_policy"),
        expense_rates=numbers(lines, "expense_rate"),
    )


class _FundBatch(Batch):
    """A batch that reads the projection of a fund."""

    def __init__(self, lines: Sequence[PolicyTerms], run: Run, model: Model) -> None:
        super().__init__(lines, run, model, False)
        first, fund = lines[0], lines[0].fund
        self.policies = _policies(lines)
        self.times = np.arange(1.0, self.policies.years.max() + 1)
        holdings = fund.holdings_in_full(model, self.currency)
        with within("fund.bonds"):
            self.bonds = BondSchedule.of(fund.bonds, model, self.currency)
        self.opening = OpeningAssets(
            bond_book_value=float(self.bonds.book_values[:, 0].sum()),
            market_values=np.array([holding.market_value for holding in holdings], float),
            book_values=np.array([holding.book_value for holding in holdings], float),
            targets=np.array([holding.target for holding in holdings], float),
            realised=fund.realised,
            bond_term=fund.bond_term,
        )
        self.sharing = ProfitSharing(fund.share, fund.buffer, fund.release)
        self.held = [holding.asset for holding in holdings]
        self.expected_term = fund.expected_term
        self.expense_inflation, self.expense_index = first.expense_inflation, first.expense_index
        spot = assets.spot_rate(model, self.currency)
        self.assets_today = fund.market_value(model, self.currency) * spot
        # The batches of one fund have the same attributes so far, and so get the same key.
        inputs = {name: value for name, value in vars(self).items() if name != "means"}
        self.key = hashlib.sha256(pickle.dumps(inputs)).hexdigest()

    def projection(self, paths: Paths) -> Projection:
        """Return the fund along these paths, computed for the first batch that asks."""
        return paths.once(self.key, lambda: self._project(paths))

    def _project(self, paths: Paths) -> Projection:
        """Read the market from a block of paths, and project the fund in it."""
        years, rates = len(self.times), qualified(self.currency, "nominal")
        bonds = paths.bond(self.expected_term, self.times, rates)
        expected = annual_rate_by_power(bonds, self.expected_term)
        growth = np.zeros((len(self.held), years, len(paths)))
        for row, asset in enumerate(self.held):
            growth[row] = assets.growth(paths, asset, years, self.currency)
        longest = max(self.opening.bond_term, self.bonds.payments.shape[1] - 1)
        prices = np.stack([paths.bond(n, self.times, rates) for n in range(1, longest + 1)], axis=1)
        market = Market(
            prices[:, : self.opening.bond_term], growth, self.bonds.along(paths, prices)
        )
        index = self._expense_index(paths)
        return project(self.policies, self.opening, self.sharing, market, expected, index)

    def _expense_index(self, paths: Paths) -> Array:
        """Return [year − 1, scenario]: what an expense of 1 at today's prices then costs."""
        index = np.outer((1 + self.expense_inflation) ** self.times, np.ones(len(paths)))
        if self.expense_index:
            with within("expense_index"):
                prices = paths.price(qualified(self.currency, self.expense_index), [0, *self.times])
            index *= prices[1:] / prices[0]
        return index


class BestEstimate(_FundBatch):
    """The model points of one fund, each worth its benefits and expenses less its premiums."""

    def __init__(
        self, lines: Sequence[PolicyTerms], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model)
        self.means = np.full((len(lines), int(controls)), self.assets_today)

    @override
    def read(self, paths: Paths) -> Projection:
        return self.projection(paths)

    @override
    def fill(
        self, shared: Projection, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        add_present_values(self.policies, chunk.start, shared.offers, discount, values)
        if chunk.start == 0:  # the projection has the cash flows of all the lines together
            paid += shared.benefits + shared.expenses - shared.premiums
        values[:, 1:] = np.einsum("ts,ts->s", shared.leaving_the_fund, discount)


class OnePart(_FundBatch):
    """The fund's assets, or one of the figures that they are split into."""

    def __init__(self, lines: Sequence[Part], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines[0].lines, run, model)
        self.kind = lines[0].kind
        controlled = controls and self.kind not in ("fund", "leak")
        self.means = np.full((1, int(controlled)), self.assets_today)
        if self.kind == "fund":
            self.known = Known(np.zeros(1, np.int64), np.ones(1), np.array([self.assets_today]))

    @override
    def read(self, paths: Paths) -> tuple[Array, Array]:
        """Return the part's own cash flows, and all that leaves the fund."""
        projection = self.projection(paths)
        if self.kind in ("guaranteed", "discretionary"):
            guaranteed = paths.once(
                (self.key, "guaranteed"),
                lambda: guaranteed_benefits(self.policies, projection.offers),
            )
            flows = guaranteed if self.kind == "guaranteed" else projection.benefits - guaranteed
        else:
            flows = {
                "fund": projection.leaving_the_fund,
                "expenses": projection.expenses,
                "premiums": projection.premiums,
                "shareholders": projection.dividends,
                "leak": np.zeros(projection.benefits.shape),
            }[self.kind]
        return flows, projection.leaving_the_fund

    @override
    def fill(
        self, shared: tuple[Array, Array], discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        flows, leaving_the_fund = shared
        paid += flows
        control = (leaving_the_fund * discount).sum(axis=0)
        if self.kind == "leak":
            values[0, 0] = self.assets_today - control
        else:
            values[0, 0] = (flows * discount).sum(axis=0)
        values[0, 1:] = control
