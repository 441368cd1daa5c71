"""What must hold between the delivered columns in every scenario, whatever the sampling error.

A rated bond is worth from its recovery to all of the risk-free one, and so never pays more than its
face value. After a correction, credit indices and foreign cash must still follow their bonds.

A credit index is the total return of bonds of one rating and term, bought at each date and sold at
the next. A bill is the risk-free bond that matures at the next date. The corrections are those that
are fitted to a whole set: moment matching, and the martingale correction, which scales values so
that their deflated means are exact.
"""

from collections.abc import Iterator

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.migration import is_one_period
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits
from esg.validation.results import Findings, Test

ROUNDING = 1e-6  # a credit index is a product over all dates, and is undone and recomputed
CASH_LEAK = 1e-3  # about the sampling error that rolled cash has in 1,000 corrected scenarios
_SMALL_INDEX = 1e-3  # added to an index that a gap is divided by, since it can come to nothing


class Agreement(ModelFamily):
    """Tests of gaps [date, scenario] that must be 0, each of which reports its largest value.

    The running moments are kept under the name of the test and its limit.
    """

    judges = False

    def __init__(self, run: Run, model: Model, limits: Limits, corrected: bool) -> None:
        super().__init__(run, model, limits)
        self.corrected = corrected
        self.period = float(run.times[1])

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        gaps = {(name, ROUNDING): gap for name, gap in self._bounds(delivered)}
        if self.corrected:
            gaps |= {(name, ROUNDING): gap for name, gap in self._credit_indices(delivered)}
            gaps |= {(name, CASH_LEAK): gap for name, gap in self._foreign_cash(raw, delivered)}
        return {
            key: RunningMoments.constant(gap.max(axis=1), len(raw), self.run)
            for key, gap in gaps.items()
        }

    def _has_own_factor(self, term: float) -> bool:
        """Tell whether the martingale correction scales the credit indices of this term."""
        return self.run.empirical_martingale and not is_one_period(self.run, term)

    def _bounds(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        """Yield how far each rated bond's price, and its payoff a period on, leave their bounds."""
        for rating, term in self.universe.credit_indices:
            bond, price = f"{term:g}-year {rating} bond", paths.rated_bond(rating, term)
            yield f"price of a {bond}, outside its bounds", self._outside(price / paths.bond(term))
            if self._has_own_factor(term):
                continue
            # The payoff of one bond is its price times the index's growth over the period. It is
            # taken as a share of the risk-free bond that then has the same term left.
            index, shares = paths.credit_index(rating, term), np.ones_like(price)
            risk_free = paths.bond(max(term - self.period, 0.0))[1:]
            held = index[:-1] > 0  # without recovery, an index can come to nothing
            np.divide(index[1:] * price[:-1], index[:-1] * risk_free, out=shares[1:], where=held)
            yield f"payoff of a {bond}, outside its bounds", self._outside(shares)

    def _outside(self, shares: Array) -> Array:
        """Return how far shares of the risk-free bond are above 1, or below the recovery."""
        assert self.model.credit
        return np.maximum(np.maximum(shares - 1, self.model.credit.recovery - shares), 0.0)

    def _credit_indices(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        """Yield each credit index's gap to what its corrected bonds earn, as a share of that."""
        for rating, term in self.universe.credit_indices:
            index, earned = paths.credit_index(rating, term), paths.credit_indices(term)[rating]
            if self._has_own_factor(term):
                # All scenarios of a date share the factor, so matching the means removes it.
                earned = earned * (index.mean(axis=1) / earned.mean(axis=1))[:, None]
            gap = np.abs(index - earned) / (earned + _SMALL_INDEX)
            yield f"{term:g}-year {rating} index, gap to what its bonds earn", gap

    def _foreign_cash(self, raw: Paths, delivered: Paths) -> Iterator[tuple[str, Array]]:
        """Yield the share by which the corrections moved each foreign account from its bills."""
        for currency in self.universe.economies:
            change = self._over_bills(delivered, currency) / self._over_bills(raw, currency)
            yield f"{currency} cash over its bills, change by the correction", np.abs(change - 1)

    def _over_bills(self, paths: Paths, currency: str) -> Array:
        """Return a foreign cash account over the same money rolled in that currency's bills."""
        cash = paths.cash(currency=currency).copy()
        cash[1:] *= paths.bond(self.period, rates=f"{currency}.nominal")[:-1].cumprod(axis=0)
        return cash

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = Findings()
        for (name, limit), measured in moments.items():
            gaps = np.nan_to_num(measured.most, nan=np.inf)
            date = int(gaps.argmax())
            detail = f"largest at year {self.run.times[date]:.5g}" if gaps[date] > ROUNDING else ""
            findings.tests.append(Test.at_most("agreement", name, float(gaps[date]), limit, detail))
        return findings
