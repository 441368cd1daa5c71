"""What the fit of one component to its history gives: estimates, and the drivers' innovations.

The fits of rates and of indices both return a `ComponentFit`, so the estimator and the correlations
need not know which kind they have.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from esg.numerics.arrays import Array, Integers


@dataclass(frozen=True)
class Shocks:
    """The innovations of one driver, scaled to a variance of 1."""

    months: Integers  # in which each ends, counted from January 1970
    values: Array
    step: int  # the months that each spans
    signal: float = 1.0  # the share of their variance that is the driver's, and not noise
    averaged: bool = False  # whether they are changes between averages over each period


@dataclass(frozen=True)
class ComponentFit:
    """The result for one component. All keys are those of the component's own table.

    Attributes:
        values: The estimate of each key that was free.
        errors: The standard error of each.
        on_bounds: The keys that ended at the edge of what is allowed.
        shocks: The innovations, under the component's own name for each driver.
        volatilities: For rates, the volatility of the zero rates by term: history's, the model's.
        restrained: The two mean reversions, if regularisation held them apart.
        undetermined: The keys of a factor that the history does not show.
        reversions: The keys that are mean reversions of rates.
    """

    values: Mapping[str, float]
    errors: Mapping[str, float] = field(default_factory=dict)
    on_bounds: tuple[str, ...] = ()
    shocks: Mapping[str, Shocks] = field(default_factory=dict)
    volatilities: tuple[Array, Array] | None = None
    restrained: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    reversions: tuple[str, ...] = ()
