"""What a study prices: options on one index at one date, and the papers' test cases."""

from dataclasses import dataclass

import numpy as np

from esg.models.model import Model
from esg.models.prices import european
from esg.models.prices.formulas import intrinsic
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths


@dataclass(frozen=True)
class Problem:
    """European options of one kind."""

    name: str
    model: Model
    underlying: str
    years: float
    kind: str
    strikes: tuple[float, ...]

    def options(self) -> list[str]:
        return [f"{self.kind} {strike:.6g}" for strike in self.strikes]

    def outputs_per_year(self, steps_per_year: float) -> float:
        return 1 / self.years

    def payoffs(self, paths: Paths) -> Array:
        """[option, scenario], deflated."""
        prices, strikes = paths.price(self.underlying)[-1], np.array(self.strikes)[:, None]
        return intrinsic(self.kind, prices, strikes) * paths.deflator()[-1]

    def exact(self) -> Array | None:
        """None where there is nothing to take a bias against. It may raise NoClosedForm."""
        return european(self.model, self.underlying, self.kind, self.strikes, self.years)


class DoubleNoTouch(Problem):
    """Pays 1 if the price stays between the two strikes at every step.

    Each step size watches other dates, and so prices another contract: there is no one bias.
    """

    def options(self) -> list[str]:
        return ["no-touch {:g} to {:g}".format(*self.strikes)]

    def outputs_per_year(self, steps_per_year: float) -> float:
        return steps_per_year

    def payoffs(self, paths: Paths) -> Array:
        prices, (low, high) = paths.price(self.underlying), self.strikes
        inside = (prices.min(axis=0) > low) & (prices.max(axis=0) < high)
        return (inside * paths.deflator()[-1])[None]

    def exact(self) -> None:
        return None


# Years, v0 = θ, κ, σ and ρ: Andersen (2007), table 1, and for IV, Singor (2009), table 1.
CASES = {
    "I": (10, 0.04, 0.5, 1.0, -0.9),
    "II": (15, 0.04, 0.3, 0.9, -0.5),
    "III": (5, 0.09, 1.0, 1.0, -0.3),
    "IV": (1, 0.02, 6.2, 0.6, -0.7),
}


def _heston(theta: float, kappa: float, sigma: float, rho: float, rate: float = 0.0) -> Model:
    curve = {"flat": rate, "compounding": "continuous"}
    keys = {"v0": theta, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}
    return Model.parse(
        {
            "nominal": {"model": "deterministic", "curve": curve},
            "assets": {"equity": {"model": "heston", "spot": 100, **keys}},
        }
    )


def paper_case(
    name: str, strikes: tuple[float, ...] = (70, 100, 140), rate: float = 0.0
) -> Problem:
    years, theta, kappa, sigma, rho = CASES[name]
    model = _heston(theta, kappa, sigma, rho, rate)
    label = f"case {name}" + (f" at {rate:.0%}" if rate else "")
    return Problem(label, model, "equity", years, "call", strikes)


def no_touch_case() -> Problem:
    """Malham and Wiese (2011), table 1, case DDNT."""
    return DoubleNoTouch("case DDNT", _heston(0.04, 0.5, 1.0, 0.0), "equity", 1, "", (90, 110))
