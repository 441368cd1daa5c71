"""What the standard formula found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from esg.capital.one_year.tail import Figure
from esg.capital.result import Capital
from esg.capital.standard_formula.charges import MarketRisk, Outcome, loss_absorption
from esg.capital.standard_formula.hedges import ShortHedge
from esg.capital.standard_formula.rules import MODULES, AssetClass, Rules
from esg.capital.standard_formula.spread import SpreadNotes
from esg.valuation.estimator import Estimate

# The rate charge with all currencies' gains and losses added up, or with each one's loss alone.
Reading = Literal["together", "each"]
ROUNDING = 1e-9  # of the balance sheet's size; sums of doubles differ by far less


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
        return self.readings[self.interest_currencies]

    @property
    def outcomes(self) -> list[Outcome]:
        return self.market.outcomes

    @property
    def direction(self) -> str:
        return self.market.direction

    @property
    def not_reached(self) -> list[str]:
        return self.spread_notes.not_reached

    @property
    def charges(self) -> dict[str, Estimate]:
        return {name: charge.net for name, charge in self.market.charges.items()}

    @property
    def modules(self) -> dict[str, float]:
        return {name: charge.value for name, charge in self.charges.items()}

    @property
    def gross_modules(self) -> dict[str, float]:
        return {name: charge.gross.value for name, charge in self.market.charges.items()}

    @property
    def gross_scr(self) -> float:
        return self.market.capital.gross.value

    @property
    def adjustment(self) -> Estimate:
        """The adjustment for the loss-absorbing capacity of discretionary benefits, as a size."""
        return loss_absorption(self.market.capital, self.discretionary_benefits)

    @property
    def loss_absorption(self) -> float:
        return self.adjustment.value

    @property
    def adjusted_scr(self) -> Estimate:
        """Gross capital less the adjustment, which is `scr` unless the adjustment meets a limit."""
        return self.market.capital.gross - self.adjustment

    @property
    def has_discretionary_benefits(self) -> bool:
        return bool(self.discretionary_benefits.value) or self.gross_modules != self.modules

    @property
    def adjustment_is_limited(self) -> bool:
        return self._differ(self.adjusted_scr, self.market.capital.net)

    @property
    def currencies_offset(self) -> bool:
        """Whether the two readings of the rate charge differ, net or gross."""
        together, each = (risk.charges["interest"] for risk in self.readings.values())
        return self._differ(together.net, each.net) or self._differ(together.gross, each.gross)

    def _differ(self, first: Estimate, second: Estimate) -> bool:
        size = sum(abs(product.value) for product in self.valuation.products)
        return abs(first.value - second.value) > ROUNDING * size

    @property
    def diversification(self) -> float:
        return self.scr - sum(self.modules.values())

    @property
    def contributions(self) -> dict[str, float]:
        """Euler's shares, which add up to the capital."""
        sizes = np.array(list(self.modules.values()))
        shares = sizes * (self.rules.correlations[self.direction] @ sizes) / (self.scr or 1.0)
        return dict(zip(MODULES, shares.tolist(), strict=True))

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
            "interest_readings": {name: _reading(risk) for name, risk in self.readings.items()},
            "diversification": self.diversification,
            "contributions": self.contributions,
            "shocks": [_shock(outcome) for outcome in self.outcomes],
            "short_hedges": [hedge._asdict() for hedge in self.short_hedges],
            "without_rating": self.spread_notes.without_rating,
            "not_reached": self.not_reached,
            "scenarios": self.valuation.run.scenarios,
        }

    def parts(self) -> list[tuple[str, Figure]]:
        return [(name, Figure.of(charge)) for name, charge in self.charges.items()]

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


def _reading(risk: MarketRisk) -> dict[str, Any]:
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


def _shock(outcome: Outcome) -> dict[str, Any]:
    return {
        "module": outcome.shock.module,
        "name": outcome.shock.name,
        "loss": outcome.loss.value,
        "standard_error": outcome.loss.standard_error,
        "gross_loss": outcome.gross_loss.value,
        "hedges_not_counted": outcome.not_counted,
        "changes": outcome.changes,
    }
