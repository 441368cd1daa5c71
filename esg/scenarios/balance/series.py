"""The series of a path that liabilities tend to depend on, in terms of the model alone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from esg.models.names import split
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths

MOST_DATES = 60
MOST_ASSETS = 4  # each has every kind of series; any others only their level
LONG = 10.0  # the term of the long rate


class Series(NamedTuple):
    """Its features are `unit` times `level`, and times options on `level` at some quantiles."""

    level: Array  # [date, scenario]
    unit: Array
    quantiles: tuple[float, ...] = ()  # puts up to `calls_from`, and calls from there
    weight: float = 1.0
    calls_from: float = 0.5
    tails: bool = False  # also whether the level is past its far quantiles


PUTS = (0.04, 0.15, 0.3, 0.5, 0.7, 0.88)
BOTH = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
FEW = (0.15, 0.5, 0.85)


def thinned(paths: Paths) -> Paths:
    """At no more than 60 dates, whole years apart in all but a short run."""
    run = paths.run
    stride = -(-run.periods // MOST_DATES)
    if run.years >= 10 and (per_year := round(run.outputs_per_year)) > 1:
        stride = -(-stride // per_year) * per_year
    if stride == 1:
        return paths
    grid = {"years": run.times[::stride][-1], "outputs_per_year": run.outputs_per_year / stride}
    values = {name: x[::stride].copy() for name, x in paths.values.items()}
    return replace(paths, run=run.model_copy(update=grid), values=values)


def series_of(paths: Paths) -> Iterator[Series]:
    """Always in the same order. Deflated, unless the paths are real-world ones."""
    times = paths.run.times[:, None]
    model, real_world, spans = paths.model, paths.run.real_world, np.diff(times, axis=0)
    cash = paths.cash()
    unit = np.ones_like(cash[1:]) if real_world else 1 / cash[1:]

    def level(values: Array, weight: float = 1.0) -> Series:
        return Series(values[1:], unit, weight=weight)

    def index(values: Array, weight: float = 1.0) -> Series:
        return Series(values[1:], unit, PUTS, weight, 1.0, real_world)

    def rate(values: Array, weight: float = 1.0, tails: bool = False) -> Series:
        return Series(values[-len(unit) :], unit, BOTH, weight, tails=tails and real_world)

    def accrued(values: Array, weight: float = 1.0) -> Series:
        """A bonus or an indexation stays, so what was earned early is paid at later dates."""
        return Series(np.cumsum(values[-len(unit) :] * spans, axis=0), unit, (0.5,), weight)

    def at_home(name: str) -> Array:
        values, currency = paths.total_return(name), model.currency_of(name)
        values = values * paths.price(f"{currency}.fx") if currency else values
        return values / values[0]

    def yields(rates: str, term: float) -> Array:
        return -np.log(paths.bond(term, None, rates)) / term

    yield level(cash, 3) if real_world else level(np.ones_like(cash), 4)
    short, long = yields("nominal", 1), yields("nominal", LONG)
    today = long[0]
    # A rolled bond of some seven years, by its duration.
    middle = yields("nominal", 7)
    bonds = np.exp(spans * middle[:-1] - 6 * np.diff(middle, axis=0))
    rolled = _compounded(bonds)
    if model.nominal.factors():
        yield accrued(np.abs(long - today), 0.7)
        yield level(paths.bond(2 * LONG), 2)
        yield rate(short, 0.7, tails=True)
        yield rate(long, 1.5, tails=True)
        yield rate(_averaged(long, spans, 3), 1.5)
        yield rate(long - _averaged(long, spans, 6), 0.7)
        yield index(rolled)

    growths = []
    for position, name in enumerate(model.assets):
        values, share = at_home(name), len(model.assets) ** -0.5
        yield level(values, 3 * share)
        if not getattr(model.assets[name], "displacement", 0) > 0:
            growths.append(values[1:] / values[:-1])
        if position < MOST_ASSETS:
            yield index(values, 1.5 * share)
        elif real_world:
            yield Series(values[1:], unit, (0.3,), share, tails=True)
        else:
            yield Series(values[1:], unit, (0.15, 0.5), share, 1.0)
    risky = sum(growths) / max(len(growths), 1)
    for share in (0.2, 0.45, 0.75) if growths else ():
        growth = share * risky + (1 - share) * bonds
        fund = _compounded(growth)
        yield index(fund, 1.5)
        yield index(fund * np.cumsum(np.vstack([0 * fund[:1], spans / fund[:-1]]), axis=0))
        yield index(fund / np.maximum.accumulate(fund * 0.99**times), 0.7)
        yield Series(growth, unit, FEW, 0.7)
        # Like a funding ratio: the fund against what it must earn, with the past fading.
        for owed in (cash, rolled) if share < 0.6 else ():
            surplus = np.log(fund / owed)
            surplus -= _averaged(surplus, spans, 8)
            yield Series(surplus[1:], unit, PUTS, 0.7, 0.6)
            yield accrued(np.tanh(surplus / (0.4 * share)), 0.7)
        yield accrued(np.maximum(growth, 1) / spans, 0.7)
        # What is owed on a fund often grows with it: a ratchet, an annuity option.
        best = np.maximum.accumulate(fund)[1:]
        yield Series(fund[1:] / best, unit * best, FEW, 0.7, 1.0)
        yield Series(np.cumsum(spans / fund[1:], axis=0), unit, BOTH, 0.7)
        if model.nominal.factors() and share > 0.3:
            yield Series(long[1:], unit * fund[1:], BOTH)

    for name in model.indices():
        currency, kind = split(name)
        if name in model.assets:
            continue
        values, share = paths.price(name), len(model.economies) ** -0.5 / 2 if currency else 1.0
        yield level(at_home(name), 2 * share)
        if kind == "fx":
            yield index(values, 2 * share)
            yield level(values * paths.cash(None, currency), 2 * share)
        else:
            growth = (values[1:] / values[:-1]) ** (1 / spans)
            yield rate(values, share, tails=True)
            yield rate(growth, 0.7 * share)
            for strike in (1.0, 1.025):
                yield accrued(np.maximum(growth - strike, 0), 0.7 * share)
            yield Series(growth, unit * values[1:], FEW, 0.5 * share)
    for name, rates in model.rates().items():
        currency = split(name)[0]
        if name != "nominal" and rates.factors():
            converted = unit * paths.price(f"{currency}.fx")[1:] if currency else unit
            share = len(model.economies) ** -0.5 if currency else 0.5
            yield Series(yields(name, LONG)[1:], converted, FEW, share, tails=real_world)
    if model.credit:
        yield rate(paths.values["credit_pace"], 0.7, tails=True)
        ratings, terms = model.credit.ratings, paths.run.credit_terms[:1]
        for rating in {ratings[len(ratings) // 2]: 0, ratings[-1]: 0}:
            yield level(paths.survival(rating))
            yield from (index(paths.credit_index(rating, term), 0.7) for term in terms)


def _compounded(growth: Array) -> Array:
    return np.vstack([np.ones_like(growth[:1]), np.cumprod(growth, axis=0)])


def _averaged(values: Array, spans: Array, years: float) -> Array:
    """A moving average that forgets at this pace."""
    result = values.copy()
    for date, kept in enumerate(np.exp(-spans[:, 0] / years), 1):
        result[date] += kept * (result[date - 1] - values[date])
    return result
