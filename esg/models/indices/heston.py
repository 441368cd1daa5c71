"""The Heston model: dM/M = √v dW, dv = κ(θ − v) dt + σ √v dW_v, with d⟨W, W_v⟩ = ρ dt.

Its parameters may change at given times, and it may be displaced. The moments of v are in
`models/square_root.py`, its option prices in `models/prices/`, and its schemes in
`simulation/schemes/heston/`.

M is the index without its rates, dividends and jumps: a martingale that starts at 1.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Positive, Rho, Spec
from esg.models.component import Stepping, pair_correlation
from esg.models.indices.base import IndexModel
from esg.models.indices.jumps import MAX_VOLATILITY
from esg.models.parameters import ParameterRange, usual_ranges
from esg.models.square_root import Piece, SquareRootProcess
from esg.numerics.arrays import Array

Variance = Annotated[NonNegative, Field(le=MAX_VOLATILITY**2)]
Kappa = Annotated[NonNegative, Field(le=1000)]
VolOfVol = Annotated[NonNegative, Field(le=100)]

_CHANGING_KEYS = ("kappa", "theta", "sigma", "rho")


class Change(Spec):
    """New parameters from `time` on. Those left out stay as they were."""

    time: Positive
    kappa: Kappa | None = None
    theta: Variance | None = None
    sigma: VolOfVol | None = None
    rho: Rho | None = None

    def new_values(self) -> dict[str, float]:
        """Return the parameters that this change sets, by key."""
        values = {key: getattr(self, key) for key in _CHANGING_KEYS}
        return {key: value for key, value in values.items() if value is not None}


class Heston(IndexModel):
    """An index with a square-root variance.

    With a displacement d, (M + d)/(1 + d) follows the equation in place of M.
    """

    model: str = "heston"
    v0: Variance
    kappa: Kappa
    theta: Variance
    sigma: VolOfVol
    rho: Rho
    changes: tuple[Change, ...] = ()
    displacement: Annotated[Number, Field(gt=-1, le=100)] = 0.0

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        if (np.diff(self.breaks()) <= 0).any():
            raise InputError("changes: the times must rise")
        return self

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("", "variance")

    @override
    def factors(self) -> tuple[str, ...]:
        return ("variance",)

    @override
    def own_correlation(self) -> Array:
        return pair_correlation(self.rho)

    @override
    def asset_keys(self) -> list[str]:
        return super().asset_keys() + (["displacement"] if self.displacement else [])

    @override
    def displaced_by(self) -> float:
        return self.displacement

    @override
    def breaks(self) -> tuple[float, ...]:
        return tuple(change.time for change in self.changes)

    @override
    def at(self, t: float) -> Self:
        if not self.changes:
            return self
        current: dict[str, object] = {"changes": ()}
        for change in self.changes:
            if change.time <= t:
                current |= change.new_values()
        return self.model_copy(update=current)

    def pieces(self) -> Iterator[tuple[float, float, Self]]:
        """Yield (start, end, constant parameters) for each period; the last has no end."""
        starts = (0.0, *self.breaks())
        for start, end in zip(starts, (*starts[1:], math.inf), strict=True):
            yield start, end, self.at(start)

    @override
    def variance_process(self) -> SquareRootProcess:
        pieces = tuple(
            Piece(start, end, constant.kappa, constant.theta, constant.sigma, constant.rho)
            for start, end, constant in self.pieces()
        )
        return SquareRootProcess(self.v0, pieces)

    def variance_moments(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the variance of v at each time."""
        return self.variance_process().moments(times)

    @override
    def integrated_variance(self, times: ArrayLike) -> Array:
        return self.variance_process().integrated_mean(times)

    @override
    def factor_moments(self, times: ArrayLike) -> dict[str, tuple[Array, Array]]:
        return {"variance": self.variance_moments(times)}

    @override
    def stepping(self) -> Stepping:
        return Stepping.APPROXIMATE if self.has_random_variance() else Stepping.EXACT

    @override
    def uses_variance_scheme(self) -> bool:
        return True

    @override
    def without_exact_parts(self) -> Self:
        return self.model_copy(update={"jumps": None, "displacement": 0.0})

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        ranges = usual_ranges("v0", *_CHANGING_KEYS)
        for position, change in enumerate(self.changes):
            ranges += [
                replace(usual, table=("changes", position), time=change.time)
                for usual in usual_ranges(*change.new_values())
            ]
        return ranges + self.jump_ranges()

    @override
    def history_keys(self) -> tuple[str, ...]:
        return ("v0", *_CHANGING_KEYS)

    @override
    def with_scaled_volatility(self, factor: float, points: float = 0.0) -> Self:
        """Return a copy in which √v0 and each √θ have moved.

        The factor also scales the vol-of-vol, so that the whole path of √v scales by it.
        """

        def moved(variance: float) -> float:
            return (math.sqrt(variance) * factor + points) ** 2

        def moved_keys(table: Heston | Change) -> dict[str, float | None]:
            return {
                "theta": None if table.theta is None else moved(table.theta),
                "sigma": None if table.sigma is None else table.sigma * factor,
            }

        changes = tuple(change.model_copy(update=moved_keys(change)) for change in self.changes)
        keys = {"v0": moved(self.v0), **moved_keys(self), "changes": changes}
        return self.model_copy(update=keys)

    @override
    def with_breaks_on_grid(self, step: float) -> Self:
        if not self.changes:
            return self
        # Where two changes fall on one step, the later one holds.
        by_step = {
            round(start / step): constant.model_dump(include=set(_CHANGING_KEYS))
            for start, _, constant in self.pieces()
        }
        first = by_step.pop(0)
        changes = [values | {"time": number * step} for number, values in by_step.items()]
        return self.replace(**first, changes=changes)

    @override
    def fit_remarks(self) -> dict[str, str]:
        if not self.sigma or self.changes:
            return {}
        ratio = 2 * self.kappa * self.theta / self.sigma**2
        reach = "stays above 0" if ratio >= 1 else "can touch 0"
        return {"Feller ratio": f"2κθ/σ² = {ratio:.3g}, so the variance {reach}"}
