"""The interface of a calibration target: market quotes that one component is fitted to.

The calibrator, the review of a fit, its JSON and its report know quotes only through `Target`. A
subclass must give its figures, their scale, the model's values for them and their layout in a
report. Every other method has a default that suits quotes with exact prices and no special cases.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from esg.calibration.parameters import Parameter
from esg.calibration.targets.simulated import Simulated
from esg.io.tables.hints import setting
from esg.market.quotes.common import Mask, Quotes
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.workers import Workers

# It returns the values of the quotes under several models at once, as [model, quote].
Pricer = Callable[[Sequence[Model]], Array]


@dataclass(frozen=True)
class Scale:
    """The unit in which errors are shown, and the RMS error above which a fit is poor."""

    unit: str
    factor: float  # turns a decimal into that unit
    limit: float  # a decimal
    decimals: int = 2

    def show(self, value: float) -> str:
        """Return a decimal as text in this unit, such as "1.25 bp"."""
        return f"{value * self.factor:.{self.decimals}f} {self.unit}"


@dataclass(frozen=True)
class Pricing:
    """The ways in which the optimiser may price a target's quotes.

    Attributes:
        exact: The values under one model, as exactly as is possible without simulation.
        fast: The values that the search runs on. They may be an approximation.
        starts: How many starting points the search tries besides the model file's values. It adds
            two if more than five parameters are free.
        biased: Whether `fast` is a different formula, and so is off even where it works best.
        accurate: A slower stand-in for `fast` where that fails. The models of one call differ
            only by small bumps, so they may share work.
        groups: Sets of quotes, none of whose errors regularisation may raise by much.
    """

    exact: Callable[[Model], Array]
    fast: Pricer
    starts: int
    biased: bool = False
    accurate: Pricer | None = None
    groups: Sequence[Mask] = ()


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a report arranges quotes by expiry and a second axis, and the words that it uses."""

    contracts: str  # what is quoted, in the plural, such as "swaptions"
    measure: str  # what the figures are, such as "normal volatility"
    unit: str  # of the figures, once they are multiplied by the scale's factor
    axis_name: str  # what tells the quotes of one expiry apart, such as "Strike"
    positions: Array  # of each quote on that axis
    labels: NDArray[np.str_]  # of each quote on that axis
    labels_name: str = ""  # what the labels are, where `axis_name` does not describe them
    time_name: str = "Expiry"
    by_term: bool = False  # whether a chart runs along the expiries, rather than the second axis


@dataclass(frozen=True)
class Smiles:
    """How quotes line up by strike, for a chart. Each array has an entry for each quote."""

    expiry: Array
    tenor: Array | None  # None if the expiry alone tells the smiles apart
    axis_name: str
    position: Array  # of the strike on that axis

    @classmethod
    def if_any(
        cls, expiry: Array, tenor: Array | None, axis_name: str, position: Array
    ) -> Self | None:
        """Return the smiles, or None if no contract is quoted at several strikes."""
        smiles = cls(expiry, tenor, axis_name, position)
        return smiles if smiles.has_several_strikes().any() else None

    def keys(self) -> Array:
        """Return a row for each quote, which is the same for those of one smile."""
        return np.column_stack([self.expiry] if self.tenor is None else [self.expiry, self.tenor])

    def has_several_strikes(self) -> Mask:
        """Return which quotes share their smile with another."""
        _, smile, counts = np.unique(self.keys(), axis=0, return_inverse=True, return_counts=True)
        return counts[smile] > 1


class TableColumn(NamedTuple):
    """A column of a report's table of quotes."""

    values: NDArray[Any]
    format_spec: str  # as `format` takes it; empty for text


class Note(NamedTuple):
    """A line that helps to read a fit. The terminal shows the text, and a report the label too."""

    label: str
    text: str


def number_labels(values: Array) -> NDArray[np.str_]:
    """Return tenors or strikes as the labels of an axis."""
    return np.array([f"{value:.6g}" for value in values])


@dataclass(frozen=True, kw_only=True)
class Target(Quotes, ABC):
    """Quotes that are set against one component of a model. Each array has an entry for each."""

    name: str  # of the component: "nominal", "USD.inflation", "USD.fx", "credit", an asset, …
    basis: str  # what the file quoted, in words, such as "log-normal volatilities"

    # The figures and their errors.

    @property
    @abstractmethod
    def quoted(self) -> Array:
        """The market's figures, as decimals. Errors are measured in these."""

    @property
    @abstractmethod
    def scale(self) -> Scale:
        """The unit of the errors, and the limit of a good fit."""

    @abstractmethod
    def model_values(self, model: Model) -> Array:
        """Return the model's counterpart of each quoted figure, without simulation."""

    @property
    def emphasis(self) -> Array:
        """The factor on each error in the search. The reported RMS error leaves it out."""
        return np.ones(len(self))

    def rms(self, errors: Array, among: Mask | slice = slice(None)) -> float:
        """Return the weighted root mean square of the errors, over all quotes or those `among`."""
        return float(np.sqrt(np.average(errors[among] ** 2, weights=self.weight[among])))

    # How the quotes are fitted.

    def usable_by(self, model: Model) -> Self:
        """Return the quotes that this kind of model should be fitted to."""
        return self

    def check_priceable(self, model: Model) -> None:
        """Raise `InputError` if the model cannot be fitted to these quotes, and say why."""

    def pricing(self, model: Model) -> Pricing:
        """Return the pricers for a search that starts from this model."""

        def values(models: Sequence[Model]) -> Array:
            return np.array([self.model_values(trial) for trial in models])

        return Pricing(self.model_values, values, starts=2)

    @property
    def depends_on_correlations(self) -> bool:
        """Whether the model's values change with the correlations between components."""
        return False

    @property
    def typical_volatility(self) -> float | None:
        """The size to which a search scales its starting points; None for other quotes."""
        return None

    @property
    def horizon(self) -> float:
        """The time after which no change of parameters bears on any quote."""
        return float(self.expiry.max())

    def unreachable_rms(self, model: Model) -> float:
        """Return an RMS error that this kind of model is known to leave, whatever its values.

        Regularisation takes its allowance from the rest of the error.
        """
        return 0.0

    def determines(self, parameter: Parameter) -> bool:
        """Return whether a parameter of the component is fitted without the user freeing it."""
        return True

    @property
    def lacks_smile(self) -> bool:
        """Whether these options are quoted at the money alone, and so say little of a smile."""
        return False

    @property
    def fallback_component(self) -> str | None:
        """A component without quotes of its own, which is fitted too if the fit is poor."""
        return None

    def is_exact(self, model: Model) -> bool:
        """Return whether `model_values` are exact for this model, and not an approximation."""
        return True

    def simulate(self, model: Model, scenarios: int, workers: Workers) -> Simulated | None:
        """Return simulated values to check an approximation by, or None if there is no such way."""
        return None

    # What the user is told.

    def warnings(self, model: Model) -> list[str]:
        """Return the warnings about a fitted model that only this kind of quote calls for."""
        return []

    def advice(self, model: Model) -> str:
        """Return what to try about a poor fit, as the last clause of its warning."""
        filters = " or ".join(setting(key) for key in self.filter_keys)
        return f"check the quotes, choose a richer model, or fit fewer with {filters}"

    @property
    def filter_keys(self) -> tuple[str, ...]:
        """The settings with which a user leaves some of these quotes out."""
        return ("expiries",)

    def json_fields(self, errors: Array) -> dict[str, Any]:
        """Return what these quotes add to the JSON of a fit with these errors."""
        return {}

    @abstractmethod
    def layout(self) -> Layout:
        """Return how the report's charts and table arrange the quotes."""

    def smiles(self) -> Smiles | None:
        """Return how a chart lines the quotes up by strike, or None if there is no such chart."""
        return None

    def parts(self) -> list[tuple["Target", Mask]]:
        """Return the target of each file, with the mask of its quotes among these."""
        return [(self, np.ones(len(self), bool))]

    def note(self, errors: Array) -> Note | None:
        """Return what the reader of a fit with these errors should know of the quotes."""
        return None

    def facts(self) -> dict[str, str]:
        """Return further lines for the report's list of facts, by their labels."""
        return {}

    def contract_columns(self) -> dict[str, TableColumn]:
        """Return the columns, by header, that describe each contract beyond the layout's axes."""
        return {}
