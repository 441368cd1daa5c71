"""What the fit of one component to its history gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from esg.numerics.arrays import Array, Integers


@dataclass(frozen=True)
class Shocks:
    """The moves of one driver, with variance 1."""

    months: Integers  # in which each ends
    values: Array
    step: int  # months
    signal: float = 1.0  # the share of their variance that is the driver's, and not noise
    averaged: bool = False


@dataclass(frozen=True)
class Fitted:
    """Keys are those of the component's own table."""

    values: Mapping[str, float]  # of those that were free
    errors: Mapping[str, float] = field(default_factory=dict)
    on_bounds: tuple[str, ...] = ()
    shocks: Mapping[str, Shocks] = field(default_factory=dict)  # by its own name for the driver
    volatilities: tuple[Array, Array] | None = None  # of rates by term: history's, the model's
    restrained: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()  # the keys of a factor that the history does not show
