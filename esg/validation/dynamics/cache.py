"""The cases of a batch mostly share their components, whose figures are then found once."""

import json
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

from esg.errors import noting_warnings
from esg.market.curves.curve import Curve
from esg.models.economy import Economy
from esg.models.model import Model
from esg.models.rates.base import GaussianRates

T = TypeVar("T")

_KEPT = 256
_found: dict[Hashable, Any] = {}


def bare(model: Model) -> Model:
    """Without today's prices, on which no bias or volatility depends."""

    def flat(rates: Any) -> Any:
        return rates.replace(curve=Curve.flat(0.0)) if isinstance(rates, GaussianRates) else rates

    def unit(index: Any) -> Any:
        return index and index.model_copy(update={"spot": 1.0, "dividend_yield": 0.0})

    def economy(one: Economy) -> Economy:
        return Economy(flat(one.nominal), flat(one.real), one.inflation, fx=unit(one.fx))

    return replace(
        model,
        nominal=flat(model.nominal),
        real=flat(model.real),
        breakeven=None,
        assets={name: unit(asset) for name, asset in model.assets.items()},
        economies={name: economy(one) for name, one in model.economies.items()},
        real_world=None,
    )


def once(model: Model | None, more: Hashable, compute: Callable[[], T]) -> T:
    """`compute` may depend on the model and on `more`, and on nothing else."""
    key = model and json.dumps(model.tables()), more
    if (found := _found.get(key)) is None:
        if len(_found) >= _KEPT:
            _found.clear()
        with noting_warnings(show=False):  # the run's own are noted apart
            found = _found[key] = compute()
    return found
