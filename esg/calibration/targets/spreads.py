"""Credit spreads as a target of a fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esg.calibration.targets.base import Scale, Target
from esg.errors import InputError
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.spreads import read_spreads
from esg.models.model import Model
from esg.numerics.arrays import Array

_NARROW = 0.01  # below this spread, a basis point counts the same for all


@dataclass(frozen=True, kw_only=True)
class SpreadSurface(Target):
    rating: NDArray[np.str_]
    spread: Array

    @property
    def quoted(self) -> Array:
        return self.spread

    @property
    def scale(self) -> Scale:
        return Scale("bp", 1e4, 0.002)

    @property
    def emphasis(self) -> Array:
        """Errors are relative to a rating's mean spread, or the widest would decide the clock."""
        means = {one: self.spread[self.rating == one].mean() for one in self.ratings}
        return _NARROW / np.maximum([means[one] for one in self.rating], _NARROW)

    @property
    def ratings(self) -> list[str]:
        return list(dict.fromkeys(self.rating.tolist()))

    def rms_by_rating(self, errors: Array) -> dict[str, float]:
        return {one: self.rms(errors, self.rating == one) for one in self.ratings}


def spread_surface(file: QuoteFile, model: Model) -> SpreadSurface:
    if model.credit is None:
        raise InputError(f"{file.path}: the model has no [credit] table; add one")
    quotes = read_spreads(file.path, file.keys, model.credit.ratings)
    quotes.warn_if_past(model.nominal.curve.quoted_to, float(quotes.expiry.max()))
    return SpreadSurface(
        **quotes.shared(),
        name="credit",
        basis="spreads of annual zero rates",
        rating=quotes.rating,
        spread=quotes.spread,
    )


def model_spreads(model: Model, surface: SpreadSurface) -> Array:
    assert model.credit
    terms, column = np.unique(surface.expiry, return_inverse=True)
    row = [*map(model.credit.position, surface.rating.tolist())]
    # At a wild trial point without recovery, a bond can be worth nothing.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        spreads = model.credit.spreads(model.nominal.curve, terms)[row, column]
    return np.fmin(spreads, 1e3)
