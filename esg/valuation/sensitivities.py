"""The change in value when one market input moves, on common random numbers."""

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
from esg.valuation.intrinsic import intrinsic_values
from esg.valuation.results import Result, Valuation
from esg.valuation.valuer import value_book

DURATION_BUMP = 1e-6  # so small that convexity does not show
SPREAD_TERM = 5.0
_DURATION = "duration"


def _tent(keys: tuple[float, ...], position: int, size: float, curve: Curve) -> Curve:
    """1 at its own key, 0 at the others, and level outside them; so the tents add up to 1."""
    heights = size * (np.arange(len(keys)) == position)
    return curve.with_terms(keys).with_rates(
        lambda terms, rates: rates + np.interp(terms, keys, heights), "key rate bump"
    )


def _shifted(model: Model, size: float, currency: str | None) -> Model:
    return stress.move_curve(model, partial(_tent, (1.0,), 0, size), currency)


def bumped_models(model: Model, bumps: Bumps) -> Iterator[tuple[str, Model]]:
    """Each sensitivity that the model has, under a name that states the bump."""
    if size := bumps.rates:
        label = f"{size * 1e4:+g} bp"
        held = stress.holding(model, bumps.hold)
        yield f"rates {label}", _shifted(held, size, None)
        for position, term in enumerate(bumps.key_rates):
            tent = partial(_tent, bumps.key_rates, position, size)
            yield f"{term:g}y rate {label}", stress.move_curve(held, tent)
        for currency in model.economies:
            yield f"{currency} rates {label}", _shifted(held, size, currency)
    if (size := bumps.rate_volatility) and any(r.drivers() for r in model.rates().values()):
        yield f"rate volatility {size * 100:+g}%", stress.scale_rate_volatility(model, 1 + size)
    if (size := bumps.equity) and model.assets:
        yield f"equity {size * 100:+g}%", stress.scale_spots(model, 1 + size, model.assets)
    if (size := bumps.equity_volatility) and model.assets:
        wilder = stress.move_volatility(model, model.assets, points=size)
        yield f"equity volatility {size * 100:+g} pt", wilder
    for name in [f"{currency}.fx" for currency in model.economies if bumps.fx]:
        yield f"{name} {bumps.fx * 100:+g}%", stress.scale_spots(model, 1 + bumps.fx, [name])
    if (size := bumps.spreads) and model.credit:
        remedy = "set spreads = 0 in [sensitivities] to leave this one out"
        wider = stress.widen_spreads(model, size, model.credit.ratings, SPREAD_TERM, remedy)
        yield f"spreads {size * 1e4:+g} bp", wider


def _warn_of_what_is_held(book: Book, model: Model) -> None:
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


def _cases(book: Book, model: Model) -> dict[str, Model]:
    cases, bumps = {}, book.sensitivities
    if bumps:
        with within("sensitivities"):
            cases = dict(bumped_models(model, bumps))
        if bumps.rates and bumps.hold is None:
            _warn_of_what_is_held(book, model)
    if book.has_assets:
        shifted = stress.holding(model, (bumps and bumps.hold) or "breakeven")
        for currency in (None, *model.economies):
            shifted = _shifted(shifted, DURATION_BUMP, currency)
        cases[_DURATION] = shifted
    return cases


def _results(valuation: Valuation) -> list[Result]:
    return [*valuation.products, valuation.total, valuation.assets, valuation.own_funds]


def _with_changes(result: Result, changes: dict[str, Estimate]) -> Result:
    slope, duration = changes.pop(_DURATION, None), None
    if slope and result.value:
        duration = 0.0 - slope.value / DURATION_BUMP / result.value
    return replace(result, sensitivities=changes, duration=duration)


def value_with_sensitivities(book: Book, source: Source, workers: Workers) -> Valuation:
    """The valuation, with the sensitivities that the book asks for, and durations beside assets."""
    if book.sensitivities is None and not book.has_assets:
        return value_book(book, source, workers, parts=True)
    model = source.model
    intrinsic_values(book, source.run, model)  # bad input shows before any work
    cases = _cases(book, model)
    valuation = value_book(book, source, workers, parts=True)
    changes: list[dict[str, Estimate]] = [{} for _ in _results(valuation)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EsgWarning)  # the base has given them already
        base = valuation
        if not isinstance(source, Simulation):  # so that both sides share their numbers
            base = value_book(book, moved(source, model, workers), workers, "Base")
        for name, case in cases.items():
            shocked = book.after_shock(model, case)
            bumped = value_book(shocked, moved(source, case, workers), workers, name)
            for found, after, before in zip(changes, _results(bumped), _results(base), strict=True):
                found[name] = after.estimate - before.estimate
    *products, total, assets, own_funds = map(_with_changes, _results(valuation), changes)
    own_funds = replace(own_funds, duration=None)  # a small difference has no telling one
    return replace(valuation, products=products, total=total, assets=assets, own_funds=own_funds)
