"""The results of a calibration: the fitted model, and how well each component meets its quotes.

`FittedParameter`, and the functions that tabulate it, also serve the estimate from history.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from esg import display
from esg.calibration.parameters import Parameter
from esg.calibration.targets.base import Scale, Target
from esg.calibration.targets.simulated import Simulated
from esg.io.tables.hints import listing
from esg.models.indices.base import Yields
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.options.keywords import public

_MOST_NAMED = 6  # fits in a repr

# How a parameter came by its value, in the words that the user sees. "restrained" means that
# regularisation drew it towards the model file's value.
State = Literal[
    "fitted",
    "restrained",
    "undetermined",
    "fixed",
    "on a bound",
    "at the limit of the correlations",
]


@dataclass(frozen=True)
class FittedParameter:
    """A parameter's value before and after a fit, and how far the data determine it."""

    parameter: Parameter
    start: float
    value: float
    state: State
    standard_error: float | None = None  # None if the data leave the parameter open
    best: float | None = None  # its value in the best fit, if regularisation moved the fit

    @property
    def is_fixed(self) -> bool:
        """Whether it was not fitted: the user held it, or an estimate does not cover it."""
        return self.state == "fixed"

    @property
    def on_bound(self) -> bool:
        """Whether it ended on a bound of its own, or on one that the other correlations set."""
        return self.state in ("on a bound", "at the limit of the correlations")


def parameters_to_json(
    parameters: Sequence[FittedParameter], **name_lists: list[str]
) -> dict[str, Any]:
    """Return the JSON fields of some fitted parameters, with further lists of their names."""
    free = {fitted.parameter.name: fitted for fitted in parameters if not fitted.is_fixed}
    return {
        "parameters": {fitted.parameter.name: fitted.value for fitted in parameters},
        "standard_errors": {name: fitted.standard_error for name, fitted in free.items()},
        **name_lists,
        "on_bounds": [name for name, fitted in free.items() if fitted.on_bound],
    }


def parameters_to_pandas(parameters: Sequence[FittedParameter]) -> "display.DataFrame":
    """Return a row for each parameter, by name. A standard error that is not known is NaN."""
    columns = {
        "parameter": [fitted.parameter.name for fitted in parameters],
        "start": [fitted.start for fitted in parameters],
        "value": [fitted.value for fitted in parameters],
        "standard_error": np.array([fitted.standard_error for fitted in parameters], float),
        "state": [fitted.state for fitted in parameters],
    }
    return display.frame(columns, "parameter")


@dataclass(frozen=True, repr=False)
class Fit:
    """One component against its quotes. Values and errors are decimals."""

    surface: Target
    values: Array  # the calibrated model's volatility or spread for each quote
    method: str  # how those were priced, in words
    parameters: tuple[FittedParameter, ...]
    simulated: Simulated | None = None
    regularised: tuple[str, ...] = ()  # the parameters that were drawn to the file's values
    cost: float = 0.0  # the share by which that raised the RMS error
    dividends: Yields | None = None  # if they were fitted

    def __repr__(self) -> str:
        return f"<Fit to {len(self.surface)} quotes: RMS error {self.scale.show(self.rms)}>"

    @property
    def scale(self) -> Scale:
        """The unit in which the errors are shown, and the limit of a good fit."""
        return self.surface.scale

    @property
    def errors(self) -> Array:
        """The model's value less the market's, for each quote."""
        return self.values - self.surface.quoted

    @property
    def rms(self) -> float:
        """The weighted root mean square of the errors."""
        return self.surface.rms(self.errors)

    @property
    def best_rms(self) -> float:
        """The RMS error that the fit would have without regularisation."""
        return self.rms / (1 + self.cost)

    @property
    def worst(self) -> float:
        """The size of the largest error."""
        return float(np.abs(self.errors).max())

    @property
    def is_poor(self) -> bool:
        """Whether the RMS error of any file is above the limit for this kind of quote."""
        return any(part.rms > self.scale.limit for part in self.parts())

    def parts(self) -> list["Fit"]:
        """Return the fit to each of the component's files of quotes, of which most have one."""
        return [
            replace(self, surface=part, values=self.values[among])
            for part, among in self.surface.parts()
        ]

    def simulation(self) -> dict[str, Any] | None:
        """Return the check by simulation as JSON, over the quotes on which it is sharp.

        It is None if there was no simulation, or if that was too noisy for every quote.
        """
        simulated = self.simulated
        if simulated is None or not simulated.sharp.any():
            return None
        sharp = simulated.sharp
        return {
            "scenarios": simulated.scenarios,
            "quotes": int(sharp.sum()),
            "rms": self.surface.rms(simulated.volatility - self.surface.quoted, sharp),
            "standard_error": self.surface.rms(simulated.standard_error, sharp),
        }

    def to_json(self) -> dict[str, Any]:
        """Return this component's part of what `esg calibrate --json` prints."""
        result = {
            "rms": self.rms,
            "best_rms": self.best_rms,
            "worst": self.worst,
            "quotes": len(self.surface),
            "left_out": dict(self.surface.left_out),
            "method": self.method,
            **parameters_to_json(self.parameters, restrained=list(self.regularised)),
        }
        if self.dividends:
            result["dividend_yield"] = self.dividends.model_dump(mode="json")
        if simulation := self.simulation():
            result["simulation"] = simulation
        return result | self.surface.json_fields(self.errors)


@dataclass(frozen=True, repr=False)
class Calibration:
    """A calibrated model and the fit of each component, which `calibration[name]` also gives."""

    model: Model
    fits: Mapping[str, Fit]  # by component: "nominal", an asset, "USD.fx", "credit", …
    warnings: tuple[str, ...]
    inputs: Mapping[str, str]  # the SHA-256 of each file that was read

    def __repr__(self) -> str:
        errors = [f"{name} {fit.scale.show(fit.rms)}" for name, fit in self.fits.items()]
        return f"<Calibration with RMS errors: {listing(errors, _MOST_NAMED)}>"

    def _repr_html_(self) -> str:
        return display.html("calibration", self)

    @public()
    def plot(
        self, component: str | None = None, ax: "display.Axes | None" = None
    ) -> "display.Figure | display.Axes":
        """Draw the market's quotes as orange dots, and the model's figures in blue.

        Args:
            component: The one fit to draw, such as "nominal" or an asset. By default all are drawn.
            ax: Axes for the first panel, or a list for several. They are then returned in place of
                a new figure.
        """
        return display.plot("calibration", self, ax, component=component)

    def to_pandas(self) -> "display.DataFrame":
        """Return each parameter's `start`, fitted `value`, `standard_error` and `state`."""
        return parameters_to_pandas(self.parameters())

    def __getitem__(self, name: str) -> Fit:
        return self.fits[name]

    def parameters(self) -> list[FittedParameter]:
        """Return the parameters of all fits, fixed ones too, in the order of the fits."""
        return [fitted for fit in self.fits.values() for fitted in fit.parameters]

    def to_json(self) -> dict[str, Any]:
        """Return what `esg calibrate --json` prints."""
        return {name: fit.to_json() for name, fit in self.fits.items()}
