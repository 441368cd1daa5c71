"""Moving a model's market inputs, for sensitivities and stresses.

Each function returns a new model, checked like one that was read from a file. How a volatility
moves is for each component to say, in its method `with_scaled_volatility`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.component import Component
from esg.models.economy import Economy
from esg.models.model import Model
from esg.models.names import component_of, qualified
from esg.numerics.arrays import Array

Hold = Literal["breakeven", "real"]

# A spread must come this close to its target. It is a judgement: finer than any quote, and coarse
# enough that only a target out of reach misses it.
_SPREAD_TOLERANCE_BP = 0.01


def holding(model: Model, hold: Hold | None) -> Model:
    """Return the same model, set to keep its breakevens or its real curves when nominal ones move.

    With None, each economy keeps whichever of the two its file gave.
    """

    def held_breakeven(economy: Economy) -> Curve | None:
        if hold is None:
            return economy.breakeven
        if hold == "real" or economy.real is None:
            return None
        # Real is nominal over breakeven, so the same ratio gives breakeven from real.
        implied = economy.nominal.curve.real(economy.real.curve)
        return economy.breakeven or implied.replace(source="nominal and real curves")

    abroad = {
        currency: replace(economy, breakeven=held_breakeven(economy))
        for currency, economy in model.economies.items()
    }
    return replace(model, breakeven=held_breakeven(model.economy()), economies=abroad)


def table_of(model: Model, name: str) -> str:
    """Return where a component or an underlying stands in a model file, as "assets.equity"."""
    component = component_of(name)
    if component in model.assets:
        return f"assets.{component}"
    return f"economies.{component}" if "." in component else component


def move_curve(model: Model, move: Callable[[Curve], Curve], currency: str | None = None) -> Model:
    """Return the model with one nominal curve moved.

    Whichever was given of that economy's real curve and its breakevens stays where it is.
    """
    name = qualified(model.foreign(currency), "nominal")
    return model.changed({f"{table_of(model, name)}.curve": move(model.rates()[name].curve)})


def widen_spreads(
    model: Model,
    change: float,
    ratings: Sequence[str],
    term: float,
    advice: str = "list only the ratings that can move so far, or choose a shorter term",
) -> Model:
    """Return the model whose default rates raise these ratings' spreads at `term` by `change`.

    The change is a decimal. `advice` ends the error that is raised if no default rate gives it.
    """
    from scipy.optimize import least_squares  # slow to import

    credit = model.credit
    assert credit is not None
    rows = [credit.position(rating) for rating in ratings]

    def default_rates(rates: Array) -> dict[str, float]:
        return credit.default_rates | dict(zip(ratings, rates.tolist(), strict=True))

    def spreads(rates: Array) -> Array:
        moved = credit.model_copy(update={"default_rates": default_rates(rates)})
        return moved.spreads(model.nominal.curve, term)[rows, 0]

    start = credit.generator()[rows, -1]
    wanted = spreads(start) + change
    # The search starts 1 bp higher, since a default rate of 0 would lie on its bound.
    solution = least_squares(
        lambda rates: 1e4 * (spreads(rates) - wanted), start + 1e-4, bounds=(0, 10), x_scale=0.01
    )
    misses_bp = np.abs(solution.fun)
    if misses_bp.max() > _SPREAD_TOLERANCE_BP:
        worst = ratings[int(misses_bp.argmax())]
        raise InputError(
            f"no default rate moves the {term:g}-year spread of {worst} by {change:g}; {advice}"
        )
    return model.changed({"credit.default_rates": default_rates(solution.x)})


def scale_spots(model: Model, factor: float, assets: Iterable[str]) -> Model:
    """Return the model with the spots of these assets, or exchange rates as "USD.fx", scaled."""
    return model.changed(
        {f"{table_of(model, name)}.spot": model.index(name).spot * factor for name in assets}
    )


def scale_rate_volatility(model: Model, factor: float) -> Model:
    """Return the model with the volatility of all nominal and real rates scaled by the factor."""
    changes: dict[str, Any] = {}
    for name, rates in model.rates().items():
        scaled = rates.with_scaled_volatility(factor)
        if scaled is None:
            raise InputError(f"[{name}] has no key sigma, so its volatility cannot be scaled")
        changes |= _changed_keys(table_of(model, name), rates, scaled)
    return model.changed(changes)


def move_volatility(
    model: Model, indices: Iterable[str], factor: float = 1.0, points: float = 0.0
) -> Model:
    """Return the model in which each of these indices has volatility · factor + points."""
    changes: dict[str, Any] = {}
    for name in indices:
        index, table = model.index(name), table_of(model, name)
        moved = index.with_scaled_volatility(factor, points)
        if moved is None:
            raise InputError(
                f"[{table}]: it is not known how to move the volatility of {index.model}"
            )
        changes |= _changed_keys(table, index, moved)
    return model.changed(changes)


def _changed_keys(table: str, before: Component, after: Component) -> dict[str, Any]:
    """Return the keys in which a copy differs from a component, as `Model.changed` takes them."""
    keys = {key for key, value in after if value != getattr(before, key)}
    return {f"{table}.{key}": value for key, value in after.model_dump(include=keys).items()}
