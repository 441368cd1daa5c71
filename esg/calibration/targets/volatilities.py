"""A model's volatilities or spreads at the quotes of a surface, and how each kind is searched."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from esg.calibration.targets.base import Target
from esg.calibration.targets.spreads import SpreadSurface, model_spreads
from esg.calibration.targets.surfaces import OptionSurface, SwaptionSurface
from esg.market.quotes.common import Mask
from esg.models import prices
from esg.models.model import Model
from esg.models.prices import fast as rough
from esg.models.prices.fourier import Rule
from esg.models.prices.options import time_values
from esg.models.prices.swaptions import FrozenSwaps
from esg.numerics.arrays import Array

Pricer = Callable[[Sequence[Model]], Array]  # models by quotes


@dataclass(frozen=True)
class Pricing:
    """All that the search knows of a kind of surface."""

    exact: Callable[[Model], Array]  # or the best that there is without simulation
    rough: Pricer
    starts: int  # how many it takes to find the lowest minimum of five parameters
    biased: bool = False  # whether `rough` is a formula of its own, and off even at its best
    careful: Pricer | None = None  # for a model and its close neighbours, where `rough` fails
    groups: Sequence[Mask] = ()  # of quotes, none of which restraint may cost much


def pricing(model: Model, surface: Target) -> Pricing:
    return _KINDS[type(surface)](model, surface)


def swaption_volatilities(model: Model, surface: SwaptionSurface) -> Array:
    """From exact prices."""
    contracts = surface.kind, surface.expiry, surface.tenor, surface.strike
    return surface.implied(prices.swaption(model.rates()[surface.name], *contracts))


def option_volatilities(
    model: Model, surface: OptionSurface, kept: dict[float, list[Rule]] | None = None
) -> Array:
    """Exact, unless Heston is correlated with the rates."""
    moneyness = surface.strike / surface.forward
    return _implied(
        surface, time_values(model, surface.underlying, moneyness, surface.expiry, kept)
    )


def _implied(surface: OptionSurface, values: Array) -> Array:
    moneyness = surface.strike / surface.forward
    # A wild trial point can price an option at its upper bound, where no volatility is finite.
    values = np.clip(values, 0.0, np.minimum(moneyness, 1) * (1 - 1e-12))
    return prices.black_volatility(surface.kind, values, 1.0, moneyness, surface.expiry)


def _swaptions(base: Model, surface: SwaptionSurface) -> Pricing:
    curve = base.rates()[surface.name].curve
    swaps = FrozenSwaps(curve, surface.expiry, surface.tenor.astype(int))

    def frozen(models: Sequence[Model]) -> Array:
        rates: list[Any] = [model.rates()[surface.name] for model in models]
        return rough.swaption_volatilities(swaps, rates)

    return Pricing(lambda model: swaption_volatilities(model, surface), frozen, 8, biased=True)


def _options(base: Model, surface: OptionSurface) -> Pricing:
    moneyness, times = surface.strike / surface.forward, surface.expiry
    deviations = surface.volatility * np.sqrt(times)
    options = rough.RoughOptions(base, surface.underlying, moneyness, times, deviations)

    def careful(models: Sequence[Model]) -> Array:
        kept: dict[float, list[Rule]] = {}
        return np.array([option_volatilities(model, surface, kept) for model in models])

    return Pricing(
        lambda model: option_volatilities(model, surface),
        lambda models: _implied(surface, options.time_values(models)),
        starts=2,
        careful=careful,
    )


def _spreads(_: Model, surface: SpreadSurface) -> Pricing:
    return Pricing(
        lambda model: model_spreads(model, surface),
        lambda models: np.array([model_spreads(model, surface) for model in models]),
        starts=1,
        groups=[surface.rating == one for one in surface.ratings],
    )


_KINDS: dict[type, Callable[[Model, Any], Pricing]] = {
    SwaptionSurface: _swaptions,
    OptionSurface: _options,
    SpreadSurface: _spreads,
}
