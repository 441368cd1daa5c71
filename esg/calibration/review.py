"""What a user should be told about a fit."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from esg.calibration.parameters import bound_setting
from esg.calibration.results import Fit
from esg.calibration.targets.spreads import SpreadSurface
from esg.calibration.targets.surfaces import OptionSurface
from esg.io.tables.hints import listing, setting
from esg.models.model import Model
from esg.models.prices.forward import RateEffect


def review(fit: Fit, model: Model) -> Iterator[str]:
    surface, scale = fit.surface, fit.scale
    free = [one for one in fit.parameters if one.state != "fixed"]
    for one in free:
        name = one.parameter.name
        if one.state == "on a bound" and one.parameter.rating and one.value < 1e-4:
            continue  # downgrades alone explain that rating's spreads
        if one.state == "on a bound":
            yield (
                f"{name} = {one.value:.6g} ended on a bound ({one.parameter.low:g} to "
                f"{one.parameter.high:g}); check that the value makes sense, and change the range "
                f"with {bound_setting()} or hold it with {setting('fix')}"
            )
        elif one.on_bound:
            yield (
                f"{name} = {one.value:.6g} ended on the bound that the pairs in [correlation] set, "
                "past which the matrix is impossible; weaker pairs would allow a closer fit"
            )
    if len(surface) < len(free):
        yield (
            f"{surface.name}: {len(surface)} quote(s) cannot determine {len(free)} parameters, so "
            f"other values fit as well; add quotes, or hold some with {setting('fix')}"
        )
    if fit.rms > scale.limit:
        worst = np.abs(fit.errors).argmax()
        yield (
            f"{surface.name}: the fit is poor, with an RMS error of {scale.show(fit.rms)} against "
            f"a limit of {scale.limit * scale.factor:g}; the worst quote, {scale.show(fit.worst)} "
            f"off, is at {surface.place[worst]}; {_remedy(fit, model)}"
        )
    if isinstance(surface, SpreadSurface):
        yield from _ratings_out_of_order(surface, model)
    if fit.simulated and fit.simulated.skipped:
        times = listing(f"{time:.4g}" for time in fit.simulated.skipped)
        yield (
            f"{surface.name}: the fitted model cannot be simulated to {times} years, as the "
            "index's upper tail is too heavy; there the approximation stands unchecked"
        )
    elif fit.simulated and not fit.simulation():
        yield (
            f"{surface.name}: the simulation is too noisy to check the approximation; "
            f"raise {setting('scenarios')}"
        )


def _ratings_out_of_order(surface: SpreadSurface, model: Model) -> Iterator[str]:
    """A rating without quotes keeps its default rate, while those around it move."""
    assert model.credit
    terms, ratings = np.unique(surface.expiry), model.credit.ratings
    spreads = model.credit.spreads(model.nominal.curve, terms)
    for i, pair in enumerate(pairwise(ratings)):
        unquoted = [one for one in pair if one not in surface.ratings]
        if unquoted and (wrong := spreads[i] > spreads[i + 1] + 1e-4).any():
            free = setting("free", f"credit.default_rates.{unquoted[0]}")
            yield (
                f"credit: at {terms[wrong][0]:.3g} years {pair[0]} has a wider spread than "
                f"{pair[1]}; {unquoted[0]} has no quotes, so add some, set its rate in "
                f"default_rates, or fit it with {free}"
            )


def _remedy(fit: Fit, model: Model) -> str:
    surface = fit.surface
    if isinstance(surface, SpreadSurface):
        return (
            "one clock shapes the curves of all ratings, so check the quotes and recovery, or fit "
            f"fewer with {setting('expiries')} or {setting('ignore')}"
        )
    if isinstance(surface, OptionSurface):
        last = float(surface.expiry.max())
        rates = math.sqrt(RateEffect(model, surface.underlying).variance(last) / last)
        market = surface.volatility[surface.expiry == last].min()
        if rates > market:
            return (
                f"at {last:.3g} years the rates alone give a volatility of {rates:.1%}, above the "
                f"market's {market:.1%}, so change their correlations or fit them with "
                f"{setting('free', 'DRIVER:DRIVER')}"
            )
        if surface.name.endswith(".fx") and last > 3:
            return (
                "the two rates shape the volatility at long expiries, so check their correlations "
                f"or fit one with {setting('free', 'DRIVER:DRIVER')}; or choose a richer model, or "
                f"fit fewer quotes with {setting('expiries')}"
            )
    narrower = setting("expiries")
    if not isinstance(surface, OptionSurface):
        narrower += f" or {setting('tenors')}"
    elif not surface.is_inflation:
        narrower += f" or {setting('moneyness')}"
    return f"check the quotes, choose a richer model, or fit fewer with {narrower}"
