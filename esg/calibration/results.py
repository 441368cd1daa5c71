"""What a calibration found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from esg.calibration.parameters import Parameter
from esg.calibration.targets.base import Scale, Target
from esg.calibration.targets.simulated import Simulated
from esg.calibration.targets.spreads import SpreadSurface
from esg.calibration.targets.surfaces import OptionSurface
from esg.models.indices.base import Yields
from esg.models.model import Model
from esg.numerics.arrays import Array

State = Literal[
    "fitted",
    "restrained",
    "undetermined",
    "fixed",
    "on a bound",
    "at the limit of the correlations",
]


class Estimate(NamedTuple):
    state: State
    standard_error: float | None = None  # None if the quotes do not determine the parameter
    best: float | None = None  # its value in the best fit, if restraint moved the fit from there


@dataclass(frozen=True)
class Found:
    parameter: Parameter
    start: float
    value: float
    state: State
    standard_error: float | None = None
    best: float | None = None

    @property
    def on_bound(self) -> bool:
        return self.state in ("on a bound", "at the limit of the correlations")


@dataclass(frozen=True, repr=False)
class Fit:
    """One component against its quotes."""

    surface: Target
    values: Array  # the calibrated model's volatilities or spreads
    method: str  # how that was priced
    parameters: tuple[Found, ...]
    simulated: Simulated | None = None
    loose: tuple[str, ...] = ()  # the parameters that restraint drew to the file's values
    cost: float = 0.0  # the share by which that raised the RMS error
    dividends: Yields | None = None  # if they were fitted

    def __repr__(self) -> str:
        return f"<Fit to {len(self.surface)} quotes: RMS error {self.scale.show(self.rms)}>"

    @property
    def scale(self) -> Scale:
        return self.surface.scale

    @property
    def errors(self) -> Array:
        """Model less market."""
        return self.values - self.surface.quoted

    @property
    def rms(self) -> float:
        return self.surface.rms(self.errors)

    @property
    def best_rms(self) -> float:
        return self.rms / (1 + self.cost)

    @property
    def worst(self) -> float:
        return float(np.abs(self.errors).max())

    def simulation(self) -> dict[str, Any] | None:
        """The check by simulation, over the quotes on which it is sharp."""
        if self.simulated is None or not (sharp := self.simulated.sharp).any():
            return None
        surface, found = self.surface.without(~sharp, "not sharp"), self.simulated
        return {
            "scenarios": found.scenarios,
            "quotes": len(surface),
            "rms": surface.rms(found.volatility[sharp] - surface.quoted),
            "standard_error": surface.rms(found.standard_error[sharp]),
        }

    def to_json(self) -> dict[str, Any]:
        free = {one.parameter.name: one for one in self.parameters if one.state != "fixed"}
        result = {
            "rms": self.rms,
            "best_rms": self.best_rms,
            "worst": self.worst,
            "quotes": len(self.surface),
            "left_out": dict(self.surface.left_out),
            "method": self.method,
            "parameters": {one.parameter.name: one.value for one in self.parameters},
            "standard_errors": {name: one.standard_error for name, one in free.items()},
            "restrained": list(self.loose),
            "on_bounds": [name for name, one in free.items() if one.on_bound],
        }
        yields = self.dividends and self.dividends.model_dump(mode="json")
        more: dict[str, Any] = {"dividend_yield": yields, "simulation": self.simulation()}
        if isinstance(self.surface, SpreadSurface):
            more["rms_by_rating"] = self.surface.rms_by_rating(self.errors)
        if isinstance(self.surface, OptionSurface):
            more["convention"] = self.surface.convention
        return result | {key: value for key, value in more.items() if value}


@dataclass(frozen=True, repr=False)
class Calibration:
    model: Model
    fits: Mapping[str, Fit]  # by component: "nominal", an asset, "USD.fx", "credit", …
    warnings: tuple[str, ...]
    inputs: Mapping[str, str]  # file → SHA-256

    def __repr__(self) -> str:
        return f"<Calibration {dict(self.fits)}>"

    def __getitem__(self, name: str) -> Fit:
        return self.fits[name]

    def parameters(self) -> list[Found]:
        return [one for fit in self.fits.values() for one in fit.parameters]

    def to_json(self) -> dict[str, Any]:
        return {name: fit.to_json() for name, fit in self.fits.items()}
