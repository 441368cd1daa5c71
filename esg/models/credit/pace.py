"""The credit clock in the real world, where its pace has a κ and a θ of its own.

The pace π is the random speed at which ratings migrate, and follows dπ = κ(θ − π) dt + σ √π dW.
Rated bonds are always priced with the κ and θ of the `[credit]` table. Those of the real world say
only how the pace moves along a scenario, and `simulation/real_world/spreads.py` solves for them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from typing_extensions import override

from esg.models.credit.jlt import Credit
from esg.models.model import Model
from esg.models.square_root import Piece, SquareRootProcess

# Entries (time, κ, θ) in order of time, the first at 0. Each holds until the next. Without any, the
# pace moves as it does in pricing.
PaceDrift = tuple[tuple[float, float, float], ...]
REFERENCE_TERM = 5.0  # years; of the rated bond that stands for all where one spread is wanted


def reference_rating(ratings: Sequence[str]) -> str:
    """Return the rating that stands for all where one spread is wanted: BBB, or the middle one."""
    return "BBB" if "BBB" in ratings else ratings[len(ratings) // 2]


class _RealWorldCredit(Credit):
    """Credit whose pace moves as in the real world. It must not price a bond."""

    drift: PaceDrift

    @override
    def breaks(self) -> tuple[float, ...]:
        return tuple(time for time, _, _ in self.drift[1:])

    @override
    def at(self, t: float) -> Self:
        piece = self.variance_process().at(t)
        constant = ((0.0, piece.kappa, piece.theta),)
        return self.model_copy(
            update={"kappa": piece.kappa, "theta": piece.theta, "drift": constant}
        )

    @override
    def variance_process(self) -> SquareRootProcess:
        return pace_process(self, self.drift)


def pace_process(credit: Credit, drift: PaceDrift) -> SquareRootProcess:
    """Return the process that the pace follows along a scenario."""
    if not drift:
        return credit.variance_process()
    ends = [*(time for time, _, _ in drift[1:]), math.inf]
    pieces = tuple(
        Piece(start, end, kappa, theta, credit.sigma)
        for (start, kappa, theta), end in zip(drift, ends, strict=True)
    )
    return SquareRootProcess(credit.start, pieces)


def with_pace_drift(model: Model, drift: PaceDrift) -> Model:
    """Return the model whose equations move the state. Only `model` itself gives prices."""
    if model.credit is None or not drift:
        return model
    return replace(
        model, credit=_RealWorldCredit.model_construct(**dict(model.credit), drift=drift)
    )
