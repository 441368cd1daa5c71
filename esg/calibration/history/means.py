"""History's means beside the user's views. They are shown, and never written to the model."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from esg.calibration.history.indices import surprises
from esg.calibration.history.statistics import error_of_mean
from esg.market.history.series import Series
from esg.models.model import Model
from esg.models.views import Views


class Mean(NamedTuple):
    """In the sense of the view of that name."""

    history: float | None
    standard_error: float | None
    view: float | None  # the last, if there are several


def means_of(model: Model, name: str, histories: Mapping[str, Series]) -> dict[str, Mean]:
    views, series = model.real_world or Views(), histories[name].monthly()
    if name in model.rates():
        return _of_rates(series, {one.term: one.rate for one in views.rate_targets().get(name, ())})
    _, spans, _, change = series.changes()
    growth = change.sum() / spans.sum()
    error = error_of_mean(change - growth * spans) / spans.mean()
    found = math.expm1(growth), float(error * math.exp(growth))
    if name.rpartition(".")[2] == "inflation":
        targets = views.inflation_targets().get(name.removesuffix("inflation") + "cpi", ())
        return {"inflation": Mean(*found, targets[-1].rate if targets else None)}
    means = {"return": Mean(*found, views.returns.get(name))}
    premium = Mean(*_premium(model, name, histories), views.premiums.get(name))
    return means | ({"premium": premium} if any(one is not None for one in premium) else {})


def _of_rates(series: Series, views: Mapping[float, float]) -> dict[str, Mean]:
    """Rates wander too slowly for a standard error of their mean to be honest."""
    terms, means = series.terms, np.expm1(series.values).mean(axis=0)
    shown = {float(terms[abs(terms - term).argmin()]) for term in (1, 10)} | set(views)
    return {
        f"{term:.3g}y rate": Mean(
            float(np.interp(term, terms, means)) if terms[0] <= term <= terms[-1] else None,
            None,
            views.get(term),
        )
        for term in sorted(shown)
    }


def _premium(
    model: Model, name: str, histories: Mapping[str, Series]
) -> tuple[float | None, float | None]:
    """Over the shortest rate in the histories, in the months that they share."""
    series, place = histories[name].monthly(), model.placement(name)
    months, spans, _, excess = series.changes()
    for sign, rates in ((1, place.rates), (-1, place.pays)):
        if rates and rates not in histories:
            return None, None
        if rates:
            own, start = histories[rates], months - series.calendar.step
            short = np.interp(start, own.calendar.months, own.values[:, 0], np.nan, np.nan)
            excess = excess - sign * short * spans
    shared = ~np.isnan(excess)
    if shared.sum() < 12:
        return None, None
    variance, span = np.mean(surprises(series, prices=False)[0][shared] ** 2), spans[shared].mean()
    premium = excess[shared].mean() / span + variance / 2
    return float(premium), float(error_of_mean(excess[shared]) / span)
