"""The Heston model: dM/M = √v dW, dv = κ(θ − v) dt + σ √v dW_v, with d⟨W, W_v⟩ = ρ dt.

Its parameters may change at given times, and it may be displaced. Andersen (2007), section 6, adds
a scale λ(t), a displacement h ≤ 0 of the variance, and jumps J in the variance:

    dM/M = λ √v dW,    dv = κ(θ − v) dt + σ √(v + h) dW_v + dJ.

With a displacement, each correlation of W_v is multiplied by √((v + h)/v). The covariance of ln M
with v is then linear in v, which it must be for options to have a Fourier price.

The moments of v are in `models/square_root.py`, the option prices in `models/prices/`, and the
schemes in `simulation/schemes/heston/`.

M is the index without its rates, dividends and jumps: a martingale that starts at 1.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Positive, Rho, Spec
from esg.models.component import Scaled, Stepping, pair_correlation
from esg.models.indices.base import IndexModel
from esg.models.indices.jumps import MAX_VOLATILITY, VARIANCE_JUMP_RANGES, VarianceJumps
from esg.models.parameters import ParameterRange, usual_ranges
from esg.models.square_root import Piece, SquareRootProcess
from esg.numerics.arrays import Array

Variance = Annotated[NonNegative, Field(le=MAX_VOLATILITY**2)]
Kappa = Annotated[NonNegative, Field(le=1000)]
VolOfVol = Annotated[NonNegative, Field(le=100)]

_CHANGING_KEYS = ("kappa", "theta", "sigma", "rho")
# The bounds and starts are judgements, as in `USUAL_RANGES`. v0 and θ bound it more closely.
_DISPLACEMENT_RANGE = ParameterRange(
    "variance_displacement", -1.0, 0.0, (-0.01, 0.0), volatility_power=2, shapes_smile=True
)


class Change(Spec):
    """New parameters from `time` on. Those left out stay as they were."""

    time: Positive = Field(
        description="When the new parameters start, in years. It must be on the step grid."
    )
    kappa: Kappa | None = Field(default=None, description="The new `kappa`, if it changes.")
    theta: Variance | None = Field(default=None, description="The new `theta`, if it changes.")
    sigma: VolOfVol | None = Field(default=None, description="The new `sigma`, if it changes.")
    rho: Rho | None = Field(default=None, description="The new `rho`, if it changes.")

    def new_values(self) -> dict[str, float]:
        """Return the parameters that this change sets, by key."""
        values = {key: getattr(self, key) for key in _CHANGING_KEYS}
        return {key: value for key, value in values.items() if value is not None}


class Heston(Scaled, IndexModel):
    """An index with a square-root variance.

    With a displacement d, (M + d)/(1 + d) follows the equation in place of M.
    """

    model: str = "heston"
    v0: Variance = Field(description="Today's variance: 0.04 is a volatility of 20%.")
    kappa: Kappa = Field(description="The speed of mean reversion of the variance, per year.")
    theta: Variance = Field(description="The long-run variance.")
    sigma: VolOfVol = Field(description="The volatility of the variance. It curves the smile.")
    rho: Rho = Field(
        description="The correlation of the index with its variance. It tilts the smile."
    )
    changes: tuple[Change, ...] = Field(
        default=(), description="New parameters from later times on."
    )
    displacement: Annotated[Number, Field(gt=-1, le=100)] = Field(
        default=0.0,
        description="With a displacement d, an asset's deflated total return plus d times its "
        "spot follows the Heston equation. For d > 0 the price can become negative.",
    )
    variance_displacement: Number | None = Field(
        None,
        description="Andersen's h, which is 0 or less. The variance stays above −h, as `v0` and "
        "`theta` must.",
    )
    variance_jumps: VarianceJumps | None = Field(
        None, description="Jumps in the variance, of exponential size."
    )

    # A held sigma sets the level too, but so weakly that a piece of the scale must still be held.
    volatility_keys = ("v0", "theta")

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        if (np.diff([change.time for change in self.changes]) <= 0).any():
            raise InputError("changes: the times must rise")
        return self

    @model_validator(mode="after")
    def _check_variance_displacement(self) -> Self:
        """Refuse a variance that could go below 0, or that starts or is drawn below its floor."""
        floor = self.variance_floor
        if floor < 0:
            raise InputError(
                "variance_displacement must be 0 or less, or the variance could go below 0; "
                f"write {floor:g} to keep it above {-floor:g}"
            )
        levels = [("v0", self.v0), *(("theta", piece.theta) for _, _, piece in self.pieces())]
        for key, level in levels:
            if level < floor:
                raise InputError(
                    f"variance_displacement keeps the variance above {floor:g}, but {key} is "
                    f"{level:g}; raise {key}, or bring the displacement nearer to 0"
                )
        return self

    @property
    def variance_floor(self) -> float:
        """The level −h, above which the variance stays."""
        return -self.variance_displacement if self.variance_displacement else 0.0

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
        return tuple(sorted({*super().breaks(), *(change.time for change in self.changes)}))

    @override
    def at(self, t: float) -> Self:
        constant = self._after_changes(t)
        return constant.rescaled(self.scale.at(t)) if self.scale else constant

    def _after_changes(self, t: float) -> Self:
        """Return the model with the changes up to time t made, and no later ones."""
        if not self.changes:
            return self
        current: dict[str, object] = {"changes": ()}
        for change in self.changes:
            if change.time <= t:
                current |= change.new_values()
        return self.model_copy(update=current)

    def rescaled(self, factor: float) -> Self:
        """Return the model without a scale whose variance is factor² · v.

        Its index is that of this model under a scale which is `factor` at all times.
        """
        return self._with_levels(lambda level: level * factor**2, factor, scale=None)

    def _with_levels(self, moved: Callable[[float], float], factor: float, **keys: object) -> Self:
        """Return an unchecked copy with these keys, in which v0, each θ and the floor are `moved`.

        The factor multiplies the vol-of-vol, and its square the jumps in the variance.
        """

        def moved_keys(table: Heston | Change) -> dict[str, float | None]:
            return {
                "theta": None if table.theta is None else moved(table.theta),
                "sigma": None if table.sigma is None else table.sigma * factor,
            }

        changes = tuple(change.model_copy(update=moved_keys(change)) for change in self.changes)
        keys |= {"v0": moved(self.v0), **moved_keys(self), "changes": changes}
        if self.variance_floor:
            keys["variance_displacement"] = -moved(self.variance_floor)
        if jumps := self.variance_jumps:
            keys["variance_jumps"] = jumps.model_copy(update={"mean": jumps.mean * factor**2})
        return self.model_copy(update=keys)

    def pieces(self) -> Iterator[tuple[float, float, Self]]:
        """Yield (start, end, constant parameters) for each period; the last has no end.

        The parameters are those of v itself, and have not taken the scale in.
        """
        starts = (0.0, *self.breaks())
        for start, end in zip(starts, (*starts[1:], math.inf), strict=True):
            yield start, end, self._after_changes(start)

    @override
    def variance_process(self) -> SquareRootProcess:
        scale, jumps = self.volatility_scale(), self.variance_jumps
        pieces = tuple(
            Piece(start, end, held.kappa, held.theta, held.sigma, held.rho, scale.at(start))
            for start, end, held in self.pieces()
        )
        if jumps and jumps.intensity and jumps.mean:
            return SquareRootProcess(
                self.v0, pieces, self.variance_floor, jumps.intensity, jumps.mean
            )
        return SquareRootProcess(self.v0, pieces, self.variance_floor)

    def variance_moments(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the variance of v at each time."""
        return self.variance_process().moments(times)

    @override
    def integrated_variance(self, times: ArrayLike) -> Array:
        return self.variance_process().integrated_mean(times, scaled=True)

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
        if self.variance_displacement is not None:
            levels = tuple(usual.path for usual in ranges if usual.key in ("v0", "theta"))
            ranges = [
                replace(usual, offsets=(_DISPLACEMENT_RANGE.path,))
                if usual.path in levels
                else usual
                for usual in ranges
            ]
            ranges.append(replace(_DISPLACEMENT_RANGE, offsets=levels))
        if self.variance_jumps:
            ranges += VARIANCE_JUMP_RANGES
        return ranges + self.scale_ranges() + self.jump_ranges()

    @override
    def history_keys(self) -> tuple[str, ...]:
        return ("v0", *_CHANGING_KEYS)

    @override
    def with_scaled_volatility(self, factor: float, points: float = 0.0) -> Self:
        """Return a copy in which √v0, each √θ and the root of the variance's floor have moved.

        The factor also scales the vol-of-vol and the jumps in the variance, so that the whole path
        of √v scales by it. The points also enlarge those jumps, so that the root of the long-run
        mean of v, to which they add, gains the points too.
        """
        scale, jumps = self.scale, self.variance_jumps
        from_jumps = jumps.intensity * jumps.mean / self.kappa if jumps and self.kappa else 0.0
        long_run = self.theta + from_jumps
        if scale:
            scale, points = scale.with_points(math.sqrt(long_run) * factor, points)

        def moved(variance: float) -> float:
            return (math.sqrt(variance) * factor + points) ** 2

        stressed = self._with_levels(moved, factor, scale=scale)
        if not (jumps and from_jumps and points):
            return stressed
        mean = jumps.mean * (moved(long_run) - moved(self.theta)) / from_jumps
        return stressed.model_copy(
            update={"variance_jumps": jumps.model_copy(update={"mean": mean})}
        )

    @override
    def with_breaks_on_grid(self, step: float) -> Self:
        on_grid = super().with_breaks_on_grid(step)
        if not self.changes:
            return on_grid
        # Where two changes fall on one step, the later one holds.
        by_step = {
            round(start / step): constant.model_dump(include=set(_CHANGING_KEYS))
            for start, _, constant in self.pieces()
        }
        first = by_step.pop(0)
        changes = [values | {"time": number * step} for number, values in by_step.items()]
        return on_grid.replace(**first, changes=changes)

    @override
    def fit_remarks(self) -> dict[str, str]:
        if not self.sigma or self.changes:
            return {}
        floor = self.variance_floor
        ratio = 2 * self.kappa * (self.theta - floor) / self.sigma**2
        reach = "stays above" if ratio >= 1 else "can touch"
        formula = "2κ(θ + h)/σ²" if floor else "2κθ/σ²"
        return {"Feller ratio": f"{formula} = {ratio:.3g}, so the variance {reach} {floor:g}"}
