"""Sensitivities and durations: the change in value when one market input is bumped.

The book is valued again on each bumped model, with the same random numbers. Most of the noise then
cancels in the difference, and the difference of two `Estimate`s has the error that is left.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from esg.errors import EsgWarning, warn, within
from esg.market.curves.curve import Curve
from esg.models import stress
from esg.models.model import Model
from esg.models.names import qualified
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, moved
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book, Bumps
from esg.valuation.exercise.product import has_exercise
from esg.valuation.intrinsic import intrinsic_values
from esg.valuation.results import Result, Valuation
from esg.valuation.valuer import value_book

DURATION_BUMP = 1e-6  # 0.01 bp: so small that convexity does not show, and far above rounding
# Under a tiny bump, one path that changes its date of exercise would swamp a duration. A book with
# such rights is bumped this far up and down instead, where convexity cancels.
EXERCISE_BUMP = 1e-3
SPREAD_TERM = 5.0  # years; the term at which credit spreads widen by just the bump
# The names among the bumps of the parallel shifts for durations, which are not reported.
_DURATION, _DURATION_DOWN = "duration", "duration, down"


def value_with_sensitivities(book: Book, source: Source, workers: Workers) -> Valuation:
    """Return the valuation, with the sensitivities that the book asks for.

    A book with assets also gets the effective duration of each product and of each side.
    """
    if book.sensitivities and source.run.imported:
        warn("the book's [sensitivities] are left out, as an imported set has no model to bump")
    if source.run.imported or (book.sensitivities is None and not book.has_assets):
        return value_book(book, source, workers, parts=True)
    model = source.model
    intrinsic_values(book, source.run, model)  # bad input shows before any work
    bumped = _all_bumped_models(book, model)
    valuation = value_book(book, source, workers, parts=True)
    changes: list[dict[str, Estimate]] = [{} for _ in _results(valuation)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EsgWarning)  # the base has given them already
        base = valuation
        if not isinstance(source, Simulation):
            # A stored set is simulated again, so that both sides of a change share their numbers.
            base = value_book(book, moved(source, model, workers), workers, "Base")
        for name, bumped_model in bumped.items():
            shocked_book = book.after_shock(model, bumped_model)
            shocked = value_book(shocked_book, moved(source, bumped_model, workers), workers, name)
            for i, (after, before) in enumerate(
                zip(_results(shocked), _results(base), strict=True)
            ):
                changes[i][name] = after.estimate - before.estimate
    *products, total, assets, own_funds = map(_with_changes, _results(valuation), changes)
    # Own funds are a small difference of large values, so their duration would tell nothing.
    own_funds = replace(own_funds, duration=None)
    return replace(valuation, products=products, total=total, assets=assets, own_funds=own_funds)


def _results(valuation: Valuation) -> list[Result]:
    return [*valuation.products, valuation.total, valuation.assets, valuation.own_funds]


def _with_changes(result: Result, changes: dict[str, Estimate]) -> Result:
    """Return a result with its sensitivities and its duration, from its change under each bump.

    The duration is −ΔV / (V Δr), for the value V and a parallel shift Δr of all nominal curves.
    """
    sensitivities = dict(changes)
    up, down = sensitivities.pop(_DURATION, None), sensitivities.pop(_DURATION_DOWN, None)
    duration = None
    if up and result.value:
        slope = (up - down).value / (2 * EXERCISE_BUMP) if down else up.value / DURATION_BUMP
        duration = 0.0 - slope / result.value  # subtracting from 0.0 avoids a duration of −0.0
    return replace(result, sensitivities=sensitivities, duration=duration)


def _all_bumped_models(book: Book, model: Model) -> dict[str, Model]:
    """Return by name the model of each sensitivity, and that of the durations if there are any."""
    models: dict[str, Model] = {}
    bumps = book.sensitivities
    if bumps:
        with within("sensitivities"):
            models = dict(bumped_models(model, bumps))
        if bumps.rates and bumps.hold is None:
            _warn_of_what_is_held(book, model)
    if book.has_assets:
        hold = bumps.hold if bumps else None
        sizes = {_DURATION: DURATION_BUMP}
        if any(has_exercise(holding.lines) for holding in book.holdings):
            sizes = {_DURATION: EXERCISE_BUMP, _DURATION_DOWN: -EXERCISE_BUMP}
        for name, size in sizes.items():
            shifted = stress.holding(model, hold or "breakeven")
            for currency in (None, *model.economies):
                shifted = _shifted(shifted, size, currency)
            models[name] = shifted
    return models


def bumped_models(model: Model, bumps: Bumps) -> Iterator[tuple[str, Model]]:
    """Yield each sensitivity that the model has: a name that states the bump, and its model."""
    if bumps.rates:
        yield from _with_bumped_curves(model, bumps)
    if bumps.rate_volatility and any(rates.drivers() for rates in model.rates().values()):
        name = f"rate volatility {bumps.rate_volatility * 100:+g}%"
        yield name, stress.scale_rate_volatility(model, 1 + bumps.rate_volatility)
    if bumps.equity and model.assets:
        name = f"equity {bumps.equity * 100:+g}%"
        yield name, stress.scale_spots(model, 1 + bumps.equity, model.assets)
    if bumps.equity_volatility and model.assets:
        name = f"equity volatility {bumps.equity_volatility * 100:+g} pt"
        yield name, stress.move_volatility(model, model.assets, points=bumps.equity_volatility)
    if bumps.fx:
        for currency in model.economies:
            name = f"{currency}.fx {bumps.fx * 100:+g}%"
            yield name, stress.scale_spots(model, 1 + bumps.fx, [f"{currency}.fx"])
    if bumps.spreads and model.credit:
        hint = "set spreads = 0 in [sensitivities] to leave this one out"
        wider = stress.widen_spreads(model, bumps.spreads, model.credit.ratings, SPREAD_TERM, hint)
        yield f"spreads {bumps.spreads * 1e4:+g} bp", wider


def _with_bumped_curves(model: Model, bumps: Bumps) -> Iterator[tuple[str, Model]]:
    """Yield the parallel shift at home, each key rate there, and each foreign parallel shift."""
    size = bumps.rates
    label = f"{size * 1e4:+g} bp"
    held = stress.holding(model, bumps.hold)
    yield f"rates {label}", _shifted(held, size, None)
    for position, term in enumerate(bumps.key_rates):
        bump = partial(_with_key_rate_bump, bumps.key_rates, position, size)
        yield f"{term:g}y rate {label}", stress.move_curve(held, bump)
    for currency in model.economies:
        yield f"{currency} rates {label}", _shifted(held, size, currency)


def _with_key_rate_bump(
    key_terms: tuple[float, ...], position: int, size: float, curve: Curve
) -> Curve:
    """Return the curve with its rate at one key term raised by `size`.

    The bump falls in a straight line to 0 at the neighbouring key terms, and is level beyond the
    first and the last. The bumps at all the key terms thus add up to a parallel shift.
    """
    heights = size * (np.arange(len(key_terms)) == position)
    return curve.with_terms(key_terms).with_rates(
        lambda terms, rates: rates + np.interp(terms, key_terms, heights), "key rate bump"
    )


def _shifted(model: Model, size: float, currency: str | None) -> Model:
    """Return the model with one currency's curve shifted in parallel, as by a single key rate."""
    return stress.move_curve(model, partial(_with_key_rate_bump, (1.0,), 0, size), currency)


def _warn_of_what_is_held(book: Book, model: Model) -> None:
    """Say whether real rates or breakevens stay as nominal rates move, if the book reads them."""
    reaches = [holding.curves_read(model) for holding in book.holdings]
    for currency in (None, *model.economies):
        real = qualified(currency, "real")
        if any(reach.get(real) for reach in reaches):
            held = "the breakevens" if model.economy(currency).breakeven else "the real rates"
            warn(
                f"the sensitivities to rates hold {held}, since [{stress.table_of(model, real)}] "
                'gives those; say which is meant with hold = "breakeven" or hold = "real" in '
                "[sensitivities]"
            )
