"""What a calibration found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from esg.calibration.parameters import Parameter
from esg.calibration.simulated import Simulated
from esg.calibration.surfaces import Surface
from esg.models.index import Yields
from esg.models.model import Model
from esg.numerics.arrays import Array

State = Literal["fitted", "restrained", "fixed", "on a bound", "at the limit of the correlations"]


@dataclass(frozen=True)
class Scale:
    """How a surface's volatilities are shown, and the RMS error past which a fit is poor."""

    unit: str
    factor: float
    limit: float

    @staticmethod
    def of(name: str) -> "Scale":
        # The limits are those that the Dutch central bank sets for its CP2022 scenario set.
        if name == "nominal":
            return Scale("bp", 1e4, 0.0015)
        return Scale("points", 100, 0.005 if name == "inflation" else 0.015)

    def show(self, value: float) -> str:
        return f"{value * self.factor:.{2 if self.unit == 'bp' else 3}f} {self.unit}"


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

    surface: Surface
    volatility: Array  # the calibrated model's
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
        return Scale.of(self.surface.name)

    @property
    def errors(self) -> Array:
        """Model less market."""
        return self.volatility - self.surface.volatility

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
            "rms": surface.rms(found.volatility[sharp] - surface.volatility),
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
        more = {"dividend_yield": yields, "simulation": self.simulation()}
        return result | {key: value for key, value in more.items() if value}


@dataclass(frozen=True, repr=False)
class Calibration:
    model: Model
    fits: Mapping[str, Fit]  # under "nominal", "inflation" or an asset's name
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
