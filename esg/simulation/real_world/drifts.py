"""What the real world adds to risk-neutral paths: a known amount at each output date.

The engine takes only this from the package. It stands apart from the code that solves for it,
because that code runs the engine for a pilot simulation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from esg.models.credit.pace import PaceDrift
from esg.numerics.arrays import Array


@dataclass(frozen=True)
class Drifts:
    """The amounts to add at each output date. The default adds nothing.

    Attributes:
        until: The time, in years, up to which the views hold. After it, drifts are risk-neutral.
        rates: By the name of some rates, what is added to their factors and then to ∫h·X, as
            [row, date]. h·X is the part of the short rate that its factors X give.
        indices: By underlying, what is added to its log at each date.
        at_home: The components whose view takes the place of their quanto drift.
        pace: The κ and θ with which the pace of the credit clock moves.
    """

    until: float = 0.0
    rates: Mapping[str, Array] = field(default_factory=dict)
    indices: Mapping[str, Array] = field(default_factory=dict)
    at_home: frozenset[str] = frozenset()
    pace: PaceDrift = ()
