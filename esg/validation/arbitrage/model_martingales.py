"""The martingale tests of a set of ours, whose model says how heavy each holding's tails are.

A correction would hide a fault of the simulation, and a real-world set has no deflator. So the
tests are also made on the values that the corrections or the real-world views started from, except
that bills and bonds are then not rolled over.
"""

from collections.abc import Collection
from dataclasses import replace
from enum import Enum

from typing_extensions import override

from esg.models.model import Model
from esg.models.rates.random_variance import log_bond_moments
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey
from esg.validation.arbitrage.holdings import Delivered, Holding, holdings_of, rates_without_index
from esg.validation.arbitrage.martingales import Martingales, Prior
from esg.validation.arbitrage.tails import Tail
from esg.validation.dynamics.allowances import Allowances
from esg.validation.families import Description
from esg.validation.limits import Limits
from esg.validation.results import Findings

# Ratings migrate and default on a clock that runs at a random pace. When it runs very fast, a rated
# bond is taken to lose this many times its expected loss. It is a judgement.
_BURST = 3


class Stage(Enum):
    """Which values are tested. For the two earlier stages, the value is the family's key."""

    DELIVERED = "delivered"
    UNCORRECTED = "uncorrected"
    NEUTRAL = "neutral"


_ENDINGS = {Stage.UNCORRECTED: ", before correction", Stage.NEUTRAL: ", without the views"}


class ModelMartingales(Martingales):
    """The tests of every holding of a set, but those in what is `left_out`.

    That names underlyings, and "credit" for the rated bonds.
    """

    def __init__(
        self,
        run: Run,
        model: Model,
        limits: Limits,
        stage: Stage = Stage.DELIVERED,
        left_out: Collection[str] = (),
        bonds_uncorrected: bool = False,
    ) -> None:
        scenarios, delivered = Description.of(run, model), stage is Stage.DELIVERED
        holdings = holdings_of(run, scenarios.universe)
        if model.credit and "credit" in left_out:
            holdings = [holding for holding in holdings if not holding.rated]
        super().__init__(
            scenarios,
            limits,
            [holding for holding in holdings if holding.index not in left_out],
            corrected=run.empirical_martingale and delivered,
            matched=run.moment_matching and delivered,
            bonds_uncorrected=bonds_uncorrected,
            rolls=delivered,
        )
        self.model = model
        self.stage = stage
        self.allowances = Allowances(run, model, limits)

    @override
    def priors(self) -> list[Prior]:
        """Return each holding's tail and allowed drift, from the components that it depends on.

        For an index M with a displacement d, it is (M + d)/(1 + d) that follows the model. So M
        moves 1 + d times as far, which is its gearing.
        """
        index_tails = {
            name: Tail.of(index, self.grid) for name, index in self.model.indices().items()
        }
        priors = []
        for holding in self.holdings:
            components = holding.components(self.model)
            displacement = (
                0.0 if holding.positive else self.model.index(holding.index).displaced_by()
            )
            tail = self._tail(holding, index_tails)
            priors.append(
                Prior(
                    tail,
                    drift=self.allowances.drift(components),
                    certain=self.allowances.certain(components),
                    gearing=1 + displacement,
                    bond_moment=self._bond_moment(holding, tail),
                )
            )
        return priors

    def _bond_moment(self, holding: Holding, tail: Tail) -> Array | float:
        """Return ln E[X²] of a bill's or a bond's value, if its rates have a random variance.

        Its tail is then heavier than a log-normal one. `tail` is that of the unit which it pays.
        """
        if not holding.matures:
            return 0.0
        rates = self.model.rates()[holding.rates]
        moments = log_bond_moments(rates, 2.0, self.grid.times[1:], holding.term)
        return 0.0 if moments is None else moments + tail.by_date

    def _tail(self, holding: Holding, index_tails: dict[str, Tail]) -> Tail:
        """Return a holding's tail, from those of its underlying and its exchange rate."""
        credit, none = self.model.credit, Tail.none(self.grid)
        if holding.rated and credit:
            rating, term = holding.rated
            expected_loss = 1 - credit.discounts(term)[credit.position(rating), 0]
            return Tail.none(self.grid, min(_BURST * expected_loss, 1.0))
        exchange_rate = index_tails[f"{holding.currency}.fx"] if holding.currency else none
        return index_tails.get(holding.index, none).times(exchange_rate)

    @override
    def measure(self, raw: Delivered, delivered: Delivered) -> MomentsByKey:
        return super().measure(raw, delivered if self.stage is Stage.DELIVERED else raw)

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = super().conclude(moments)
        if self.stage is Stage.DELIVERED:
            findings.not_tested += [
                f"The {rates} bonds as martingales: the model has no price index to pay them in."
                for rates in rates_without_index(self.universe)
            ]
            return findings
        family, ending = self.stage.value, _ENDINGS[self.stage]
        findings.checks = [
            replace(check, family=family, points=[point + ending for point in check.points])
            for check in findings.checks
        ]
        return findings
