"""Moving a model's market inputs, for sensitivities and stresses."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.heston import Heston
from esg.models.index import BlackScholes
from esg.models.model import Model


def move_curve(model: Model, move: Callable[[Curve], Curve]) -> Model:
    """The nominal curve moves. Whichever was given of real curve and breakevens stays put."""
    return model.changed({"nominal.curve": move(model.nominal.curve)})


def scale_spots(model: Model, factor: float, assets: Iterable[str]) -> Model:
    return model.changed(
        {f"assets.{name}.spot": model.index(name).spot * factor for name in assets}
    )


def scale_rate_volatility(model: Model, factor: float) -> Model:
    """Every `sigma_*` of the nominal and the real rates."""
    changes: dict[str, float] = {}
    for name, rates in model.rates().items():
        keys = [key for key in type(rates).model_fields if key.startswith("sigma")]
        if rates.drivers() and not keys:
            raise InputError(f"[{name}] has no key sigma, so its volatility cannot be scaled")
        changes |= {f"{name}.{key}": getattr(rates, key) * factor for key in keys}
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
        index, place = model.index(name), "inflation" if name == "cpi" else f"assets.{name}"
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
