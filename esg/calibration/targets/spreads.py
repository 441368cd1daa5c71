"""Credit spreads by rating and term as a target of the credit model.

In that model, the issuers of all ratings migrate and default on one random clock, whose speed is a
square-root process. So the clock's parameters shape the spread curves of all ratings at once, and
each rating has only its default rate to itself.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from esg.calibration.parameters import Parameter
from esg.calibration.targets.base import Layout, Note, Pricing, Scale, Target
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.spreads import read_spreads
from esg.models.model import Model
from esg.numerics.arrays import Array

# In the search, a basis point counts the same for all ratings whose mean spread is below this.
# Without such a floor, the smallest spreads would decide the fit.
_NARROW_SPREAD = 0.01
_OUT_OF_ORDER = 1e-4  # a better rating may have a spread 1 bp wider without a warning
_LARGEST_SPREAD = 1e3  # keeps the errors of a wild trial point finite


@dataclass(frozen=True, kw_only=True)
class SpreadSurface(Target):
    """Spreads of annually compounded zero rates. The expiry is the bond's term."""

    rating: NDArray[np.str_]
    spread: Array

    @property
    def ratings(self) -> list[str]:
        """The ratings that have quotes, in the file's order."""
        return list(dict.fromkeys(self.rating.tolist()))

    def rms_by_rating(self, errors: Array) -> dict[str, float]:
        """Return the weighted RMS of the errors of each rating."""
        return {rating: self.rms(errors, self.rating == rating) for rating in self.ratings}

    @property
    @override
    def quoted(self) -> Array:
        return self.spread

    @property
    @override
    def scale(self) -> Scale:
        return Scale("bp", 1e4, limit=0.002)

    @property
    @override
    def emphasis(self) -> Array:
        """100 bp over the mean spread of each quote's rating, but at most 1.

        Without it, the widest spreads would decide the parameters of the clock.
        """
        means = {rating: self.spread[self.rating == rating].mean() for rating in self.ratings}
        levels = np.maximum([means[rating] for rating in self.rating], _NARROW_SPREAD)
        return _NARROW_SPREAD / levels

    @override
    def model_values(self, model: Model) -> Array:
        assert model.credit
        terms, column = np.unique(self.expiry, return_inverse=True)
        row = [model.credit.position(rating) for rating in self.rating.tolist()]
        # At a wild trial point without recovery, a bond can be worth nothing.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            spreads = model.credit.spreads(model.nominal.curve, terms)[row, column]
        return np.fmin(spreads, _LARGEST_SPREAD)

    @override
    def pricing(self, model: Model) -> Pricing:
        by_rating = [self.rating == rating for rating in self.ratings]
        return replace(super().pricing(model), starts=1, groups=by_rating)

    @override
    def determines(self, parameter: Parameter) -> bool:
        """Return False for the default rate of a rating that has no quotes."""
        return parameter.rating is None or parameter.rating in self.ratings

    @override
    def warnings(self, model: Model) -> list[str]:
        """Warn where a rating without quotes, which did not move, is now out of order."""
        assert model.credit
        terms = np.unique(self.expiry)
        spreads = model.credit.spreads(model.nominal.curve, terms)
        messages = []
        for i, (better, worse) in enumerate(pairwise(model.credit.ratings)):
            unquoted = [rating for rating in (better, worse) if rating not in self.ratings]
            out_of_order = spreads[i] > spreads[i + 1] + _OUT_OF_ORDER
            if unquoted and out_of_order.any():
                free = setting("free", f"credit.default_rates.{unquoted[0]}")
                messages.append(
                    f"credit: at {terms[out_of_order][0]:.3g} years {better} has a wider spread "
                    f"than {worse}; {unquoted[0]} has no quotes, so add some, set its rate in "
                    f"default_rates, or fit it with {free}"
                )
        return messages

    @override
    def advice(self, model: Model) -> str:
        return (
            "one pace of migration shapes the spread curves of all ratings, so check the quotes "
            f"and recovery, or fit fewer with {setting('expiries')} or {setting('ignore')}"
        )

    @override
    def json_fields(self, errors: Array) -> dict[str, Any]:
        return {"rms_by_rating": self.rms_by_rating(errors)}

    @override
    def note(self, errors: Array) -> Note:
        by_rating = self.rms_by_rating(errors).items()
        listed = ", ".join(f"{rating} {self.scale.show(rms)}" for rating, rms in by_rating)
        return Note("By rating", f"RMS error of {listed}")

    @override
    def layout(self) -> Layout:
        ratings = self.ratings
        return Layout(
            contracts="spreads",
            measure="spread",
            unit="bp",
            axis_name="Rating",
            positions=np.array([ratings.index(rating) for rating in self.rating], float),
            labels=self.rating,
            time_name="Term",
            by_term=True,
        )


def spread_surface(file: QuoteFile, model: Model) -> SpreadSurface:
    """Read a file of spreads for the ratings of the model's `[credit]` table."""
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
