"""The corrections of stored sets in earlier format versions, and what was wrong with them.

A stored set keeps its values. Its own correction is still needed, to undo it for validation and to
fit it again within groups for a valuation's standard errors.

A bill is a bond that matures at the next output date. To leak is to have a deflated mean that
drifts away from today's price.
"""

from collections.abc import Iterator, Mapping

from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.columns import credit_index_columns
from esg.scenarios.corrections.base import Correction
from esg.scenarios.corrections.martingale import EmpiricalMartingale, rolled_in_bills
from esg.scenarios.corrections.moment_matching import MomentMatching
from esg.scenarios.run import Run
from esg.scenarios.variables import index_column


class MatchingOfDatesAlone(MomentMatching):
    """Moment matching in versions 1 and 2. It moves ∫r last, and keeps every deflated index."""

    def __init__(self, run: Run, model: Model) -> None:
        self.integral_row = len(model.nominal.factors())
        super().__init__(run, model)

    @override
    def _round_count(self) -> int:
        return 0

    @override
    def _scales(
        self, home_cash: Array, factor_moves: Mapping[str, Array]
    ) -> Iterator[tuple[str, Array | float]]:
        for name in self.model.indices():
            if not self.model.currency_of(name):
                yield index_column(name), home_cash
        for name in credit_index_columns(self.run, self.model):
            yield name, home_cash


class MartingaleOfEveryAccount(EmpiricalMartingale):
    """The martingale correction in version 2. What is rolled in bills has a factor of its own."""

    follows_bills = False


class MartingaleWithoutBonds(MartingaleOfEveryAccount):
    """The martingale correction in version 1. It leaves the bonds as they were."""

    corrects_bonds = False


# By format version, and by the key in the run file.
OUTDATED: dict[int, dict[str, type[Correction]]] = {
    1: {"moment_matching": MatchingOfDatesAlone, "empirical_martingale": MartingaleWithoutBonds},
    2: {"moment_matching": MatchingOfDatesAlone, "empirical_martingale": MartingaleOfEveryAccount},
}


def faults(version: int, run: Run, model: Model) -> list[str]:
    """Return each fault that a set of this format version has, in words that follow "whose"."""
    if version not in OUTDATED:
        return []
    random_rates = {name for name, rates in model.rates().items() if rates.factors()}
    descriptions = []
    if run.moment_matching and random_rates:
        descriptions.append("moment matching added noise to the one-period returns")
    if run.empirical_martingale and version == 1 and random_rates:
        descriptions.append(
            "martingale correction left the bonds out, so that rolled cash and bonds leak"
        )
    # Foreign cash was right where its rates are known. Rated bills, at home, are always random.
    priced_by = rolled_in_bills(run, model)
    parted = [name for name, rates in priced_by.items() if rates in {"nominal", *random_rates}]
    if run.empirical_martingale and parted:
        descriptions.append(
            f"martingale correction separated {', '.join(parted)} from the bills, so that they "
            "leak against each other"
        )
    return descriptions
