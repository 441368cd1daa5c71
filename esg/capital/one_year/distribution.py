"""What the one-year method found."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from esg.capital.one_year.drivers import Driver
from esg.capital.one_year.tail import Figure
from esg.capital.result import Capital
from esg.numerics.arrays import Array

POOR = 0.05  # of the capital
SURE = 3.5  # standard errors; among two dozen checks, three would often be met by chance


class Check(NamedTuple):
    """One state that the fit has not seen."""

    chance: float  # of a worse loss
    fitted: float
    full: float
    standard_error: float  # of the full valuation


@dataclass(frozen=True)
class Fit:
    terms: int
    states: int
    inner_paths: int  # those for the levels and the check too
    checks: list[Check]
    size: float  # of the capital, which the errors are set against
    level_error: float
    shape_error: float  # its part of the capital's standard error

    @property
    def rms_error(self) -> float:
        return math.sqrt(np.mean([(one.fitted - one.full) ** 2 for one in self.checks]))

    @property
    def rms_noise(self) -> float:
        """What the noise of the full valuations alone would give."""
        return math.sqrt(np.mean([one.standard_error**2 for one in self.checks]))

    def misses(self) -> list[int]:
        """The checks that are off both by much, and by more than chance."""
        return [
            k
            for k, one in enumerate(self.checks)
            if abs(one.fitted - one.full)
            > max(POOR * self.size, SURE * math.hypot(one.standard_error, self.level_error))
        ]

    @property
    def poor(self) -> bool:
        beyond_noise = self.rms_error**2 - self.rms_noise**2
        return bool(self.misses()) and beyond_noise > (POOR * self.size) ** 2

    def to_json(self) -> dict[str, Any]:
        keys = ("terms", "states", "inner_paths", "rms_error", "rms_noise", "shape_error", "poor")
        checks = [one._asdict() for one in self.checks]
        return {key: getattr(self, key) for key in keys} | {"checks": checks}


@dataclass(frozen=True, repr=False)
class OneYear(Capital):
    method: ClassVar[str] = "one-year"

    shortfall: Figure
    mean_loss: float
    quantiles: dict[float, float]  # of the loss
    histogram: tuple[Array, Array]  # the share of losses in each bin, and the edges
    drivers: list[Driver]
    outer_paths: int
    fit: Fit | None  # None if all is paid or sold by year 1

    @property
    def expected_shortfall(self) -> float:
        return self.shortfall.value

    def details(self) -> dict[str, Any]:
        return {
            "expected_shortfall": self.shortfall.value,
            "expected_shortfall_standard_error": self.shortfall.standard_error,
            "mean_loss": self.mean_loss,
            "quantiles": [{"level": p, "loss": loss} for p, loss in self.quantiles.items()],
            "drivers": [one._asdict() for one in self.drivers],
            "outer_paths": self.outer_paths,
            "fit": self.fit and self.fit.to_json(),
        }

    def parts(self) -> list[tuple[str, Figure]]:
        return [("expected_shortfall", self.shortfall)]
