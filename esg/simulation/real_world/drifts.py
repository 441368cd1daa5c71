"""What the real world adds to risk-neutral paths: a known amount at each output date."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from esg.numerics.arrays import Array


@dataclass(frozen=True)
class Drifts:
    """The default adds nothing."""

    until: float = 0.0  # the views hold up to this time, and the risk-neutral drifts after it
    rates: Mapping[str, Array] = field(default_factory=dict)  # [factor and then ∫h·X, date]
    indices: Mapping[str, Array] = field(default_factory=dict)  # [date], of each log
    # Foreign indices whose view takes the place of their change of measure.
    at_home: frozenset[str] = frozenset()
