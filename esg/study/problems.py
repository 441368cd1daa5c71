"""What a study prices: options on one index at one date, and the test cases of the papers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.models.prices import NoClosedForm, european
from esg.models.prices.formulas import intrinsic
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run


@dataclass(frozen=True)
class Problem:
    """European options of one kind and expiry on an index of a model, at several strikes."""

    name: str
    model: Model
    underlying: str
    years: float
    kind: str  # "call" or "put"
    strikes: tuple[float, ...]

    def options(self) -> list[str]:
        """Return the name of each option, as the results and the published figures have it."""
        return [f"{self.kind} {strike:.6g}" for strike in self.strikes]

    def outputs_per_year(self, steps_per_year: float) -> float:
        """Return how often the payoffs need the index: here, at the expiry alone."""
        return 1 / self.years

    def run(self, steps_per_year: float, **keys: Any) -> Run:
        """Return a run with these further keys, of independent scenarios as in the papers."""
        grid = {
            "years": self.years,
            "steps_per_year": steps_per_year,
            "outputs_per_year": self.outputs_per_year(steps_per_year),
        }
        plain = {"antithetic": False, "zero_terms": (), "swap_terms": ()}
        return Run.parse(grid | plain | keys)

    def payoffs(self, paths: Paths) -> Array:
        """Return the deflated payoffs, as [option, scenario]."""
        final_price = paths.price(self.underlying)[-1]
        strikes = np.array(self.strikes)[:, None]
        return intrinsic(self.kind, final_price, strikes) * paths.deflator()[-1]

    def exact(self) -> Array | None:
        """Return the exact prices, or None if a bias has no meaning. It may raise NoClosedForm."""
        return european(self.model, self.underlying, self.kind, self.strikes, self.years)


class DoubleNoTouch(Problem):
    """An option that pays 1 if the price stays between the two strikes at every step.

    Each step size watches other dates, and so prices another contract: there is no one bias.
    """

    @override
    def options(self) -> list[str]:
        low, high = self.strikes
        return [f"no-touch {low:g} to {high:g}"]

    @override
    def outputs_per_year(self, steps_per_year: float) -> float:
        return steps_per_year

    @override
    def payoffs(self, paths: Paths) -> Array:
        prices = paths.price(self.underlying)
        low, high = self.strikes
        stayed_inside = (prices.min(axis=0) > low) & (prices.max(axis=0) < high)
        return (stayed_inside * paths.deflator()[-1])[None]

    @override
    def exact(self) -> None:
        return None


class Asian(Problem):
    """Options on the mean of the prices at the end of each year."""

    @override
    def options(self) -> list[str]:
        return [f"Asian {name}" for name in super().options()]

    @override
    def outputs_per_year(self, steps_per_year: float) -> float:
        return 1

    @override
    def payoffs(self, paths: Paths) -> Array:
        average = paths.price(self.underlying)[1:].mean(axis=0)
        return intrinsic(self.kind, average, np.array(self.strikes)[:, None]) * paths.deflator()[-1]

    @override
    def exact(self) -> Array:
        raise NoClosedForm("an option on an arithmetic mean has no closed form")


class HestonCase(NamedTuple):
    """A paper's test case: an expiry and a Heston model. By default the variance starts at θ.

    The variance follows dv = κ(θ − v) dt + σ √v dW, and ρ is its correlation with the index.
    """

    years: float
    theta: float
    kappa: float
    sigma: float
    rho: float
    v0: float | None = None

    def model(self, rate: float = 0.0) -> Model:
        """Return the model, with a spot of 100 and a constant, continuously compounded rate."""
        curve = {"flat": rate, "compounding": "continuous"}
        equity = {
            "model": "heston",
            "spot": 100,
            "v0": self.theta if self.v0 is None else self.v0,
            "kappa": self.kappa,
            "theta": self.theta,
            "sigma": self.sigma,
            "rho": self.rho,
        }
        nominal = {"model": "deterministic", "curve": curve}
        return Model.parse({"nominal": nominal, "assets": {"equity": equity}})


# I to III are from Andersen (2007), table 1, and IV is from Singor (2009), table 1.
CASES = {
    "I": HestonCase(years=10, theta=0.04, kappa=0.5, sigma=1.0, rho=-0.9),
    "II": HestonCase(years=15, theta=0.04, kappa=0.3, sigma=0.9, rho=-0.5),
    "III": HestonCase(years=5, theta=0.09, kappa=1.0, sigma=1.0, rho=-0.3),
    "IV": HestonCase(years=1, theta=0.02, kappa=6.2, sigma=0.6, rho=-0.7),
}


def paper_case(
    name: str, strikes: tuple[float, ...] = (70, 100, 140), rate: float = 0.0
) -> Problem:
    """Return the calls of one of `CASES`."""
    case = CASES[name]
    label = f"case {name} at {rate:.0%}" if rate else f"case {name}"
    return Problem(label, case.model(rate), "equity", case.years, "call", strikes)


def asian_case() -> Problem:
    """Return the case Asian of Malham and Wiese (2011), table 1."""
    case = HestonCase(years=4, theta=0.0586, kappa=1.0407, sigma=0.5196, rho=-0.6747, v0=0.0194)
    return Asian("case Asian", case.model(), "equity", case.years, "call", (100,))


def no_touch_case() -> Problem:
    """Return the case DDNT of Malham and Wiese (2011), table 1."""
    case = HestonCase(years=1, theta=0.04, kappa=0.5, sigma=1.0, rho=0.0)
    return DoubleNoTouch("case DDNT", case.model(), "equity", case.years, "", (90, 110))
