"""The model and the paths as the market sees them, for valuing assets.

Scenarios start from the curve for liabilities, which may hold a volatility adjustment and converge
to an ultimate forward rate. Assets are valued on `Curve.market` instead. Every rate model is its
curve plus a random part that does not depend on the curve, so paths on the market's curve are the
same paths times known factors, and no second simulation is needed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from esg.market.curves.curve import Curve
from esg.models.economy import Economy
from esg.models.model import Model
from esg.models.names import qualified
from esg.models.rates.base import RateModel
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.variables import DEFLATOR, cash_column, index_column, parse_variable

SAME_CURVE = 1e-10  # in the log of a discount factor; two ways to one curve differ by rounding
# Every block of paths asks for the same market model, so it is cached by the id of the model. An
# entry holds that model too, or its id could be given to another.
_CACHE: dict[int, tuple[Model, Model]] = {}
_MOST_CACHED = 64


def market_model(model: Model) -> Model:
    """Return the model on the market's curves: the very same object if no curve differs."""
    cached = _CACHE.get(id(model))
    if cached is None:
        if len(_CACHE) >= _MOST_CACHED:
            _CACHE.clear()
        cached = _CACHE[id(model)] = model, _on_market_curves(model)
    _, market = cached
    return market


def _on_market_curves(model: Model) -> Model:
    if all(rates.curve.market is rates.curve for rates in model.rates().values()):
        return model
    home = _market_economy(model.economy())
    abroad = {currency: _market_economy(economy) for currency, economy in model.economies.items()}
    return replace(model, nominal=home.nominal, real=home.real, economies=abroad)


def _market_economy(economy: Economy) -> Economy:
    """Return one currency's economy on the market's curves.

    Whichever the model gives of the real curve and the breakevens is taken for the market's.
    """
    nominal, real = _on_curve(economy.nominal, economy.nominal.curve.market), economy.real
    if real is not None:
        curve = nominal.curve.real(economy.breakeven) if economy.breakeven else real.curve.market
        real = _on_curve(real, curve)
    return replace(economy, nominal=nominal, real=real)


def _on_curve(rates: RateModel, curve: Curve) -> RateModel:
    return rates if curve is rates.curve else rates.replace(curve=curve)


def market_ratio(model: Model, times: ArrayLike, rates: str = "nominal") -> Array:
    """Return today's discount factors on the market's curve over those on the scenarios'."""
    curve = model.rates()[rates].curve
    market_curve = market_model(model).rates()[rates].curve
    if market_curve is curve:
        return np.ones(np.shape(times))
    return np.exp(market_curve.log_discount(times) - curve.log_discount(times))


def market_paths(paths: Paths) -> Paths:
    """Return the same scenarios as they would be had they started from the market's curves."""
    market = market_model(paths.model)
    if market is paths.model:
        return paths
    return paths.once("market paths", lambda: replace(paths, model=market, values=_Rescaled(paths)))


@cache
def _is_credit_index(column: str) -> bool:
    variable = parse_variable(column)
    return variable is not None and variable.kind == "credit_total_return"


class _Rescaled(Mapping[str, Array]):
    """The columns of some paths on the market's curves. Each is rescaled when it is first read."""

    def __init__(self, paths: Paths) -> None:
        model = paths.model
        ratios = {name: market_ratio(model, paths.run.times, name) for name in model.rates()}
        factors = {DEFLATOR: ratios["nominal"]}
        for currency in (None, *model.economies):
            factors[cash_column(currency)] = 1 / ratios[qualified(currency, "nominal")]
        for name in model.indices():
            # A forward price grows at its own currency's rates, less those that it pays.
            place = model.placement(name)
            paid = ratios[place.pays] if place.pays else 1.0
            factors[index_column(name)] = paid / ratios[place.rates]
        for name in filter(_is_credit_index, paths.values):
            factors.setdefault(name, 1 / ratios["nominal"])
        self._source = paths.values
        self._factors = factors
        self._read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._factors:
            return self._source[name]
        if name not in self._read:
            self._read[name] = self._source[name] * self._factors[name][:, None]
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._source)

    def __len__(self) -> int:
        return len(self._source)
