"""History's means beside the user's views. They are shown, and never written to the model.

A mean is known far less well than a volatility, and the past's need not be the future's. So the
user states the views, and the report shows what history had.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from esg.calibration.history.histories import is_prices
from esg.calibration.history.indices import innovations
from esg.market.history.series import Series
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.models.views import Views
from esg.statistics.time_series import error_of_mean

_LEAST_SHARED = 12  # changes that an index must share with its rates for a premium to be shown


class Mean(NamedTuple):
    """One mean as a decimal a year, defined as the view of the same name is. None is not known."""

    history: float | None
    standard_error: float | None
    view: float | None  # the last, if there are several


def means_of(model: Model, name: str, histories: Mapping[str, Series]) -> dict[str, Mean]:
    """Return a component's means, under "10y rate", "inflation", "return" or "premium"."""
    views, series = model.real_world or Views(), histories[name].monthly()
    if name in model.rates():
        rate_targets = views.rate_targets().get(name, ())
        return _rate_means(series, {target.term: target.rate for target in rate_targets})
    _, spans, _, change = series.changes()
    log_growth = change.sum() / spans.sum()
    log_error = error_of_mean(change - log_growth * spans) / spans.mean()
    growth, error = math.expm1(log_growth), float(log_error * math.exp(log_growth))
    if is_prices(name):
        targets = views.inflation_targets().get(qualified(split(name)[0], "cpi"), ())
        return {"inflation": Mean(growth, error, targets[-1].rate if targets else None)}
    means = {"return": Mean(growth, error, views.returns.get(name))}
    premium, premium_error = _premium(model, name, histories)
    if premium is not None or name in views.premiums:
        means["premium"] = Mean(premium, premium_error, views.premiums.get(name))
    return means


def _rate_means(series: Series, views: Mapping[float, float]) -> dict[str, Mean]:
    """Return the mean annual zero rate at the terms nearest 1 and 10 years, and at those of views.

    Rates wander too slowly for a standard error of their mean to be honest, so there is none.
    """
    terms, by_term = series.terms, np.expm1(series.values).mean(axis=0)
    shown = {float(terms[abs(terms - term).argmin()]) for term in (1, 10)} | set(views)
    means = {}
    for term in sorted(shown):
        mean = float(np.interp(term, terms, by_term)) if terms[0] <= term <= terms[-1] else None
        means[f"{term:.3g}y rate"] = Mean(mean, None, views.get(term))
    return means


def _premium(
    model: Model, name: str, histories: Mapping[str, Series]
) -> tuple[float | None, float | None]:
    """Return an index's continuous expected return over cash, and its standard error.

    Cash earns the shortest rate in the histories, in the months that they share with the index.
    An exchange rate or a price index also earns the rate of what it prices: the foreign or the real
    one. Both results are None without those histories, or with too few shared changes.
    """
    series, place = histories[name].monthly(), model.placement(name)
    months, spans, _, excess = series.changes()
    starts = months - series.calendar.step
    for sign, rates in ((1, place.rates), (-1, place.pays)):
        if not rates:
            continue
        if rates not in histories:
            return None, None
        curves = histories[rates]
        short_rate = np.interp(starts, curves.calendar.months, curves.values[:, 0], np.nan, np.nan)
        excess = excess - sign * short_rate * spans
    shared = ~np.isnan(excess)
    if shared.sum() < _LEAST_SHARED:
        return None, None
    variance, span = (
        np.mean(innovations(series, prices=False)[0][shared] ** 2),
        spans[shared].mean(),
    )
    premium = excess[shared].mean() / span + variance / 2  # the mean of a log is lower by σ²/2
    return float(premium), float(error_of_mean(excess[shared]) / span)
