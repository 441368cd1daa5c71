"""The change in value when one market input moves, on common random numbers."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from esg.errors import EsgWarning, within
from esg.market.curves.curve import Curve
from esg.models import stress
from esg.models.model import Model
from esg.scenarios.simulation import Simulation
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.valuation.book import Book, Bumps
from esg.valuation.estimator import Estimate
from esg.valuation.results import Valuation
from esg.valuation.valuer import value_book


def _tent(keys: tuple[float, ...], position: int, size: float, curve: Curve) -> Curve:
    """1 at its own key, 0 at the others, and level outside them; so the tents add up to 1."""
    heights = size * (np.arange(len(keys)) == position)
    return curve.with_terms(keys).with_rates(
        lambda terms, rates: rates + np.interp(terms, keys, heights), "key rate bump"
    )


def bumped_models(model: Model, bumps: Bumps) -> Iterator[tuple[str, Model]]:
    """Each sensitivity that the model has, under a name that states the bump."""
    if size := bumps.rates:
        label = f"{size * 1e4:+g} bp"
        yield f"rates {label}", stress.move_curve(model, partial(_tent, (1.0,), 0, size))
        for position, term in enumerate(bumps.key_rates):
            tent = partial(_tent, bumps.key_rates, position, size)
            yield f"{term:g}y rate {label}", stress.move_curve(model, tent)
    if (size := bumps.rate_volatility) and any(r.drivers() for r in model.rates().values()):
        yield f"rate volatility {size * 100:+g}%", stress.scale_rate_volatility(model, 1 + size)
    if (size := bumps.equity) and model.assets:
        yield f"equity {size * 100:+g}%", stress.scale_spots(model, 1 + size, model.assets)
    if (size := bumps.equity_volatility) and model.assets:
        moved = stress.move_volatility(model, model.assets, points=size)
        yield f"equity volatility {size * 100:+g} pt", moved


def value_with_sensitivities(book: Book, source: Source, workers: Workers) -> Valuation:
    """The valuation, with the sensitivities that the book asks for, if any."""
    if book.sensitivities is None:
        return value_book(book, source, workers)
    run, model = source.run, source.model
    with within("sensitivities"):
        bumped = bumped_models(model, book.sensitivities)
        cases = {name: Simulation(run, moved) for name, moved in bumped}
    valuation = value_book(book, source, workers)
    # For a stored set the base is simulated again too, so that both sides share their numbers.
    stored = not isinstance(source, Simulation)
    changes: list[dict[str, Estimate]] = [{} for _ in range(len(valuation.products) + 1)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EsgWarning)  # the base has given them already
        base = value_book(book, Simulation(run, model), workers, "Base") if stored else valuation
        for name in list(cases):
            simulation = cases.pop(name)  # it may keep its paths, so it must not stay
            moved = value_book(book.after_shock(model, simulation.model), simulation, workers, name)
            pairs = zip((*moved.products, moved.total), (*base.products, base.total), strict=True)
            for found, (after, before) in zip(changes, pairs, strict=True):
                found[name] = after.estimate - before.estimate
    *products, total = (
        replace(result, sensitivities=found)
        for result, found in zip((*valuation.products, valuation.total), changes, strict=True)
    )
    return replace(valuation, products=products, total=total)
