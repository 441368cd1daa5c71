"""Moving a model's market inputs, for sensitivities and stresses."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.economy import Economy
from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.names import component_of, qualified
from esg.numerics.arrays import Array

Hold = Literal["breakeven", "real"]


def holding(model: Model, hold: Hold | None) -> Model:
    """The same model, in which that curve of each economy stays put when the nominal one moves."""

    def breakeven(economy: Economy) -> Curve | None:
        if economy.real is None or hold != "breakeven":
            return economy.breakeven if hold is None else None
        implied = economy.nominal.curve.real(economy.real.curve)  # the ratio goes both ways
        return economy.breakeven or implied.replace(source="nominal and real curves")

    abroad = {name: replace(one, breakeven=breakeven(one)) for name, one in model.economies.items()}
    return replace(model, breakeven=breakeven(model.economy()), economies=abroad)


def table_of(model: Model, name: str) -> str:
    """Where a component or an underlying stands in a model file."""
    component = component_of(name)
    if component in model.assets:
        return f"assets.{component}"
    return f"economies.{component}" if "." in component else component


def move_curve(model: Model, move: Callable[[Curve], Curve], currency: str | None = None) -> Model:
    """A nominal curve moves. Whichever was given of real curve and breakevens stays put."""
    name = qualified(model.foreign(currency), "nominal")
    return model.changed({f"{table_of(model, name)}.curve": move(model.rates()[name].curve)})


def widen_spreads(
    model: Model,
    change: float,
    ratings: Sequence[str],
    term: float,
    remedy: str = "list only the ratings that can move so far, or choose a shorter term",
) -> Model:
    """These ratings' default rates move until their spreads at `term` have moved by `change`."""
    from scipy.optimize import least_squares

    credit = model.credit
    assert credit is not None
    rows = [credit.position(rating) for rating in ratings]

    def with_rates(rates: Array) -> dict[str, float]:
        return credit.default_rates | dict(zip(ratings, rates.tolist(), strict=True))

    def spreads(rates: Array) -> Array:
        moved = credit.model_copy(update={"default_rates": with_rates(rates)})
        return moved.spreads(model.nominal.curve, term)[rows, 0]

    start = credit.generator()[rows, -1]
    wanted = spreads(start) + change
    found = least_squares(
        lambda rates: 1e4 * (spreads(rates) - wanted), start + 1e-4, bounds=(0, 10), x_scale=0.01
    )
    if np.abs(found.fun).max() > 0.01:
        worst = int(np.abs(found.fun).argmax())
        raise InputError(
            f"no default rate moves the {term:g}-year spread of {ratings[worst]} by {change:g}; "
            f"{remedy}"
        )
    return model.changed({"credit.default_rates": with_rates(found.x)})


def scale_spots(model: Model, factor: float, assets: Iterable[str]) -> Model:
    """Of assets, or of exchange rates such as "USD.fx"."""
    return model.changed(
        {f"{table_of(model, name)}.spot": model.index(name).spot * factor for name in assets}
    )


def scale_rate_volatility(model: Model, factor: float) -> Model:
    """Every `sigma_*` of the nominal and the real rates, in each economy."""
    changes: dict[str, float] = {}
    for name, rates in model.rates().items():
        keys = [key for key in type(rates).model_fields if key.startswith("sigma")]
        if rates.drivers() and not keys:
            raise InputError(f"[{name}] has no key sigma, so its volatility cannot be scaled")
        changes |= {f"{table_of(model, name)}.{key}": getattr(rates, key) * factor for key in keys}
    return model.changed(changes)


def move_volatility(
    model: Model, indices: Iterable[str], factor: float = 1.0, points: float = 0.0
) -> Model:
    """Each volatility becomes volatility · factor + points; for Heston that is √v0 and √θ.

    The factor also scales the vol-of-vol, so that the whole path of √v scales by it.
    """

    def moved(table: dict[str, Any]) -> dict[str, Any]:
        levels = {
            key: (math.sqrt(table[key]) * factor + points) ** 2
            for key in ("v0", "theta")
            if key in table
        }
        return levels | ({"sigma": table["sigma"] * factor} if "sigma" in table else {})

    changes: dict[str, Any] = {}
    for name in indices:
        index, place = model.index(name), table_of(model, name)
        if isinstance(index, BlackScholes):
            changes[f"{place}.volatility"] = index.volatility * factor + points
        elif isinstance(index, Heston):
            table = index.model_dump(exclude_none=True)
            later = [change | moved(change) for change in table["changes"]]
            changes |= {f"{place}.{k}": v for k, v in {**moved(table), "changes": later}.items()}
        else:
            raise InputError(
                f"[{place}]: it is not known how to move the volatility of {index.model}"
            )
    return model.changed(changes)
