"""A cache for the figures that the validator works out from a model alone.

The cases of a batch mostly differ in today's curves and spots, on which no bias or volatility
depends. With those prices taken out their models are equal, and each figure is computed once.
"""

import json
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

from esg.errors import noting_warnings
from esg.models.component import Component
from esg.models.economy import Economy
from esg.models.model import Model

T = TypeVar("T")
C = TypeVar("C", bound=Component)

_MOST_ENTRIES = 256  # the cache is emptied when it is full, which bounds its memory
_cache: dict[Hashable, Any] = {}


def without_prices(model: Model) -> Model:
    """Return the model with flat curves of 0, spots of 1, and no dividends or views.

    A component whose volatility depends on its prices keeps them.
    """
    economies = {
        name: Economy(
            economy.nominal.without_market_prices(),
            _without_prices(economy.real),
            economy.inflation,
            fx=_without_prices(economy.fx),
        )
        for name, economy in model.economies.items()
    }
    return replace(
        model,
        nominal=model.nominal.without_market_prices(),
        real=_without_prices(model.real),
        breakeven=None,
        assets={name: asset.without_market_prices() for name, asset in model.assets.items()},
        economies=economies,
        real_world=None,
    )


def _without_prices(component: C | None) -> C | None:
    return None if component is None else component.without_market_prices()


def cached(model: Model | None, other_inputs: Hashable, compute: Callable[[], T]) -> T:
    """Return the result of `compute`, which may depend on the model and the other inputs alone."""
    key = json.dumps(model.tables()) if model else None, other_inputs
    result = _cache.get(key)
    if result is None:
        if len(_cache) >= _MOST_ENTRIES:
            _cache.clear()
        with noting_warnings(show=False):  # the run's own warnings are noted elsewhere
            result = _cache[key] = compute()
    return result
