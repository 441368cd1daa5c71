"""The one place where pricers get discount factors, the growth of holdings, and their prices."""

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths

Held = str | int  # in a fund: an asset by its name, or a rolled zero-coupon bond by its term


def discount_factors(paths: Paths, times: ArrayLike) -> Array:
    """[time, scenario]: what 1, paid at each time, adds to the value."""
    return paths.deflator(times)


def price_today(model: Model, times: ArrayLike, underlying: str | None = None) -> Array:
    """The mean of `discount_factors`, or of their product with an underlying's price."""
    if underlying is None:
        return model.nominal.curve.discount(times)
    if underlying == "cpi":
        return model.rates()["real"].curve.discount(times)
    asset = model.index(underlying)
    return asset.spot * asset.kept(times)


def growth(paths: Paths, held: Held, years: int) -> Array:
    """[year, scenario]: what 1, invested at the start of each year, is worth at its end."""
    dates = range(years + 1)
    if isinstance(held, int):
        return paths.bond(held - 1, dates[1:]) / paths.bond(held, dates[:-1])
    if getattr(paths.model.index(held), "displacement", 0.0) > 0:
        raise InputError(
            f"mix: {held} has a displacement above 0, so its index can cross 0 and has no yearly "
            "return; a fund needs a model of it with displacement = 0 or below"
        )
    index = paths.total_return(held, dates)
    return index[1:] / index[:-1]


def jump(before: Model, after: Model, held: Held) -> float:
    """What 1 in a holding becomes when today's market moves."""
    if isinstance(held, int):
        return float(np.divide(price_today(after, held), price_today(before, held)))
    return after.index(held).spot / before.index(held).spot
