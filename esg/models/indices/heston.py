"""The Heston model: dM/M = √v dW, dv = κ(θ − v) dt + σ √v dW_v, with d⟨W, W_v⟩ = ρ dt."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Positive, Rho, Spec
from esg.models.component import pair_correlation
from esg.models.indices.base import MAX_VOLATILITY, IndexModel
from esg.numerics.arrays import Array

Variance = Annotated[NonNegative, Field(le=MAX_VOLATILITY**2)]
Kappa = Annotated[NonNegative, Field(le=1000)]
VolOfVol = Annotated[NonNegative, Field(le=100)]


def decayed_time(rate: float, t: ArrayLike) -> Array:
    """(1 − exp(−rate · t))/rate, which is t when the rate is 0."""
    span = np.asarray(t, float)
    return -np.expm1(-rate * span) / rate if rate > 1e-100 else span


class Change(Spec):
    """New parameters from `time` on. Those left out stay as they were."""

    time: Positive
    kappa: Kappa | None = None
    theta: Variance | None = None
    sigma: VolOfVol | None = None
    rho: Rho | None = None


class Heston(IndexModel):
    """With a displacement d, (M + d)/(1 + d) follows the equation in place of M."""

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

    def drivers(self) -> tuple[str, ...]:
        return ("", "variance")

    def factors(self) -> tuple[str, ...]:
        return ("variance",)

    def own_correlation(self) -> Array:
        return pair_correlation(self.rho)

    def asset_keys(self) -> list[str]:
        return super().asset_keys() + (["displacement"] if self.displacement else [])

    def breaks(self) -> tuple[float, ...]:
        return tuple(change.time for change in self.changes)

    def at(self, t: float) -> Self:
        if not self.changes:
            return self
        current: dict[str, object] = {"changes": ()}
        for change in self.changes:
            if change.time <= t:
                current |= change.model_dump(exclude={"time"}, exclude_none=True)
        return self.model_copy(update=current)

    def pieces(self) -> Iterator[tuple[float, float, Self]]:
        """(start, end, constant parameters) for each period; the last has no end."""
        starts = (0.0, *self.breaks())
        for start, end in zip(starts, (*starts[1:], math.inf), strict=True):
            yield start, end, self.at(start)

    def _moments(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        t = np.asarray(times, float)
        mean, variance, integral = np.full(t.shape, self.v0), np.zeros(t.shape), np.zeros(t.shape)
        for start, end, piece in self.pieces():
            span = np.clip(t, start, end) - start
            kept, decayed = np.exp(-piece.kappa * span), decayed_time(piece.kappa, span)
            inflow = piece.kappa * piece.theta * decayed
            integral = integral + mean * decayed + piece.theta * (span - decayed)
            variance = variance * kept**2 + piece.sigma**2 * decayed * (mean * kept + inflow / 2)
            mean = mean * kept + inflow
        return mean, variance, integral

    def variance_moments(self, times: ArrayLike) -> tuple[Array, Array]:
        """The mean and the variance of v(t)."""
        return self._moments(times)[:2]

    def integrated_variance(self, times: ArrayLike) -> Array:
        """The mean of ∫v from 0 to each time."""
        return self._moments(times)[2]

    def factor_moments(self, times: ArrayLike) -> dict[str, tuple[Array, Array]]:
        return {"variance": self.variance_moments(times)}
