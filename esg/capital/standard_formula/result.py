"""The result of the standard formula: the charge of each module, and the capital.

A net figure lets future discretionary benefits respond to a shock, and a gross one leaves their
value as it was. Amounts are in the book's money of today.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from typing_extensions import override

from esg.capital.result import Capital, rounding_of
from esg.capital.standard_formula.charges import MarketRisk, Outcome, loss_absorption
from esg.capital.standard_formula.hedges import ShortHedge
from esg.capital.standard_formula.rules import MODULES, AssetClass, Rules
from esg.capital.standard_formula.spread import SpreadNotes
from esg.statistics.estimates import Estimate, Figure

# The rate charge with all currencies' gains and losses added up, or with each one's loss alone.
Reading = Literal["together", "each"]


@dataclass(frozen=True, repr=False)
class StandardFormula(Capital):
    """The market module. `scr` and `modules` are net of the change in discretionary benefits."""

    method: ClassVar[str] = "standard-formula"

    rules: Rules
    classes: Mapping[str, AssetClass]
    interest_currencies: Reading  # the reading that the capital is on
    readings: Mapping[Reading, MarketRisk]
    discretionary_benefits: Estimate  # their value today
    short_hedges: list[ShortHedge]
    spread_notes: SpreadNotes
    held: str | None  # what stays put beside the nominal rates, if the book reads real ones

    @property
    def market(self) -> MarketRisk:
        """The module under the job's reading of the rate charge."""
        return self.readings[self.interest_currencies]

    @property
    def outcomes(self) -> list[Outcome]:
        """What each shock does to the balance sheet, in the order of the modules."""
        return self.market.outcomes

    @property
    def direction(self) -> str:
        """The worse of the two rate shocks, "up" or "down"."""
        return self.market.direction

    @property
    def not_reached(self) -> list[str]:
        """The products with credit risk that the spread shock could not be applied to."""
        return self.spread_notes.not_reached

    @property
    def charges(self) -> dict[str, Estimate]:
        """The net charge of each module, with its standard error."""
        return {name: charge.net for name, charge in self.market.charges.items()}

    @property
    def modules(self) -> dict[str, float]:
        """The net charge of each module, before diversification."""
        return {name: charge.value for name, charge in self.charges.items()}

    @property
    def gross_modules(self) -> dict[str, float]:
        """The gross charge of each module, before diversification."""
        return {name: charge.gross.value for name, charge in self.market.charges.items()}

    @property
    def gross_scr(self) -> float:
        """The capital if future discretionary benefits kept their value under every shock."""
        return self.market.capital.gross.value

    @property
    def adjustment(self) -> Estimate:
        """The adjustment for the loss-absorbing capacity of discretionary benefits, as a size."""
        return loss_absorption(self.market.capital, self.discretionary_benefits)

    @property
    def loss_absorption(self) -> float:
        """The value of `adjustment`, which is never negative."""
        return self.adjustment.value

    @property
    def adjusted_scr(self) -> Estimate:
        """Gross capital less the adjustment, which is `scr` unless the adjustment meets a limit."""
        return self.market.capital.gross - self.adjustment

    @property
    def has_discretionary_benefits(self) -> bool:
        """Whether the book has such benefits, today or after some shock."""
        return bool(self.discretionary_benefits.value) or self.gross_modules != self.modules

    @property
    def adjustment_is_limited(self) -> bool:
        """Whether a limit on loss absorption makes `adjusted_scr` differ from `scr`."""
        return self._differ(self.adjusted_scr, self.market.capital.net)

    @property
    def currencies_offset(self) -> bool:
        """Whether the two readings of the rate charge differ, net or gross."""
        together, each = (risk.charges["interest"] for risk in self.readings.values())
        return self._differ(together.net, each.net) or self._differ(together.gross, each.gross)

    def _differ(self, first: Estimate, second: Estimate) -> bool:
        return abs(first.value - second.value) > rounding_of(self.valuation)

    @property
    def diversification(self) -> float:
        """The capital less the sum of the modules, which is 0 or negative."""
        return self.scr - sum(self.modules.values())

    @property
    def contributions(self) -> dict[str, float]:
        """Each module's part of the capital by Euler's allocation. They add up to it.

        For the charges c and their correlation matrix R, module i has cᵢ (R c)ᵢ / √(cᵀ R c).
        """
        sizes = np.array(list(self.modules.values()))
        shares = sizes * (self.rules.correlations[self.direction] @ sizes) / (self.scr or 1.0)
        return dict(zip(MODULES, shares.tolist(), strict=True))

    @override
    def details(self) -> dict[str, Any]:
        charges = self.market.charges
        return {
            "rules": self.rules.edition,
            "modules": self.modules,
            "module_standard_errors": {
                name: charge.net.standard_error for name, charge in charges.items()
            },
            "gross_scr": self.gross_scr,
            "gross_standard_error": self.market.capital.gross.standard_error,
            "gross_modules": self.gross_modules,
            "gross_module_standard_errors": {
                name: charge.gross.standard_error for name, charge in charges.items()
            },
            "discretionary_benefits": self.discretionary_benefits.value,
            "loss_absorption": self.loss_absorption,
            "loss_absorption_standard_error": self.adjustment.standard_error,
            "adjusted_scr": self.adjusted_scr.value,
            "interest_direction": self.direction,
            "interest_currencies": self.interest_currencies,
            "interest_readings": {
                name: _reading_json(risk) for name, risk in self.readings.items()
            },
            "diversification": self.diversification,
            "contributions": self.contributions,
            "shocks": [_shock_json(outcome) for outcome in self.outcomes],
            "short_hedges": [hedge._asdict() for hedge in self.short_hedges],
            "without_rating": self.spread_notes.without_rating,
            "not_reached": self.not_reached,
            "scenarios": self.valuation.run.scenarios,
        }

    @override
    def parts(self) -> list[tuple[str, Figure]]:
        return [(name, Figure.of(charge)) for name, charge in self.charges.items()]

    @override
    def further_parts(self) -> list[tuple[str, Figure]]:
        rows = {f"gross_{name}": charge.gross for name, charge in self.market.charges.items()}
        rows["gross_scr"] = self.market.capital.gross
        rows["discretionary_benefits"] = self.discretionary_benefits
        rows["loss_absorption"] = self.adjustment
        rows["adjusted_scr"] = self.adjusted_scr
        for name, risk in self.readings.items():
            rows[f"interest_{name}"] = risk.charges["interest"].net
            rows[f"scr_{name}"] = risk.capital.net
        return [(name, Figure.of(estimate)) for name, estimate in rows.items()]


def _reading_json(risk: MarketRisk) -> dict[str, Any]:
    """Return one entry of the JSON's `interest_readings`."""
    interest = risk.charges["interest"]
    return {
        "interest": interest.net.value,
        "gross_interest": interest.gross.value,
        "direction": risk.direction,
        "scr": risk.capital.net.value,
        "gross_scr": risk.capital.gross.value,
        "losses": {
            outcome.shock.name: outcome.loss.value
            for outcome in risk.outcomes
            if outcome.shock.module == "interest"
        },
    }


def _shock_json(outcome: Outcome) -> dict[str, Any]:
    """Return one entry of the JSON's `shocks`."""
    return {
        "module": outcome.shock.module,
        "name": outcome.shock.name,
        "loss": outcome.loss.value,
        "standard_error": outcome.loss.standard_error,
        "gross_loss": outcome.gross_loss.value,
        "hedges_not_counted": outcome.not_counted,
        "changes": outcome.changes,
    }
