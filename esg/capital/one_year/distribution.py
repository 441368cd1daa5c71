"""The result of the one-year method: the distribution of the loss, and the quality of the fit.

Every amount is a loss in own funds, in the book's money of today, so a gain is negative.

The fit is the regression of the book's value at year 1 on the state of the markets. Its level is
the constant that corrects it in the tail, and its shape is how it varies between states. A full
valuation prices one state on risk-neutral inner paths, without the fit.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from typing_extensions import override

from esg.capital.one_year.drivers import Driver
from esg.capital.result import Capital
from esg.numerics.arrays import Array
from esg.statistics.estimates import Figure

MATERIAL_MISS = 0.05  # of the capital; a judgement of the smallest miss that is worth a warning
SIGNIFICANT_MISS = 3.5  # standard errors; among two dozen checks, 3 would often be met by chance


class Check(NamedTuple):
    """The loss at a state that the fit has not seen, by the fit and by a full valuation."""

    chance: float  # of a worse loss
    fitted: float
    full: float
    standard_error: float  # of the full valuation


@dataclass(frozen=True)
class FitQuality:
    """The size of the least-squares fit, and how it does out of sample."""

    terms: int  # the number of its coefficients
    states: int  # that it was fitted on
    inner_paths: int  # including those for its level and for the checks
    checks: list[Check]
    size: float  # of the capital, which the errors are set against
    level_error: float  # the standard error of the level, which all fitted losses share
    shape_error: float  # the shape's part of the capital's standard error

    @property
    def rms_error(self) -> float:
        """The root mean square gap between the fit and the full valuations."""
        return math.sqrt(np.mean([(check.fitted - check.full) ** 2 for check in self.checks]))

    @property
    def rms_noise(self) -> float:
        """The root mean square gap that the noise of the full valuations alone would give."""
        return math.sqrt(np.mean([check.standard_error**2 for check in self.checks]))

    def misses(self) -> list[int]:
        """Return the positions of the checks that are off both by much, and by more than chance."""
        missed = []
        for position, check in enumerate(self.checks):
            noise = math.hypot(check.standard_error, self.level_error)
            allowed = max(MATERIAL_MISS * self.size, SIGNIFICANT_MISS * noise)
            if abs(check.fitted - check.full) > allowed:
                missed.append(position)
        return missed

    @property
    def poor(self) -> bool:
        """Whether the fit misses some check, and its typical gap beyond noise is material too."""
        beyond_noise = self.rms_error**2 - self.rms_noise**2
        return bool(self.misses()) and beyond_noise > (MATERIAL_MISS * self.size) ** 2

    def to_json(self) -> dict[str, Any]:
        """Return the entry `fit` of the capital's JSON."""
        return {
            "terms": self.terms,
            "states": self.states,
            "inner_paths": self.inner_paths,
            "rms_error": self.rms_error,
            "rms_noise": self.rms_noise,
            "shape_error": self.shape_error,
            "poor": self.poor,
            "checks": [check._asdict() for check in self.checks],
        }


@dataclass(frozen=True, repr=False)
class OneYear(Capital):
    """The capital as the value at risk of own funds, at 99.5% over one year."""

    method: ClassVar[str] = "one-year"

    shortfall: Figure  # the expected shortfall, with its standard error
    mean_loss: float
    quantiles: dict[float, float]  # the loss, by its probability level
    histogram: tuple[Array, Array]  # the share of losses in each bin, and the edges
    drivers: list[Driver]
    outer_paths: int  # the real-world first years behind the distribution
    fit: FitQuality | None  # None if all is paid or sold by year 1

    @property
    def expected_shortfall(self) -> float:
        """The mean loss in the worst 0.5% of years."""
        return self.shortfall.value

    @override
    def details(self) -> dict[str, Any]:
        return {
            "expected_shortfall": self.shortfall.value,
            "expected_shortfall_standard_error": self.shortfall.standard_error,
            "mean_loss": self.mean_loss,
            "quantiles": [{"level": level, "loss": loss} for level, loss in self.quantiles.items()],
            "drivers": [driver._asdict() for driver in self.drivers],
            "outer_paths": self.outer_paths,
            "fit": self.fit.to_json() if self.fit else None,
        }

    @override
    def parts(self) -> list[tuple[str, Figure]]:
        return [("expected_shortfall", self.shortfall)]
