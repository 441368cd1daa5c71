"""What an estimate from history implies for sixty years, and the deviations that history suggests.

History fits the mean reversion that shapes the yield curve, which is slow. Over decades that alone
spreads rates, and with them inflation, far wider than they have ever been. So the model is
simulated in the real world as it was, as it is estimated, and with the suggested deviations. A
deviation is the standard deviation of a zero rate in a view.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from esg.calibration.history.results import Estimation, Implication, Implications
from esg.errors import InputError, noting_warnings, warn
from esg.market.history.series import Series
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.models.rates.base import RateModel
from esg.models.views import RateTarget, Views
from esg.scenarios.run import Run, whole
from esg.simulation.simulation import Simulation
from esg.validation.families import Description
from esg.validation.real_world.plausibility import Outlook, outlook_of, past_rates

YEARS = 60
SCENARIOS = 4000  # 100 lie beyond each end of a band
_TERM = 10.0  # years; a new view is of this term's rate, or of history's nearest
_DECIMALS = 4  # of a suggestion, which is whole basis points


def with_implications(estimation: Estimation) -> Estimation:
    """Return the estimation with its implications, and warn of those that are implausible.

    The model file is written by now, so views that it cannot meet give a warning and no error.
    """
    histories = {name: fit.series for name, fit in estimation.fits.items()}
    if histories.keys() <= estimation.model.assets.keys():
        return estimation
    given, model = estimation.given.economies_alone(), estimation.model.economies_alone()
    with noting_warnings() as noted:
        after = _outlook(model, histories)
        if isinstance(after, InputError):
            warn(f"the estimated model cannot be simulated in the real world: {after}")
        # Without a view on rates, the model is not yet meant for the real world.
        elif model.real_world and model.real_world.rate_targets():
            for warning in after.warnings:
                warn(f"in the estimated model's real world, {warning}")
    suggested, narrowed = _with_suggestions(model, histories)
    outlooks = [_outlook(given, histories), after, narrowed]
    by_name = [
        {row.name: row for row in outlook.figures} if isinstance(outlook, Outlook) else {}
        for outlook in outlooks
    ]
    rows = []
    for name, figure in (by_name[0] | by_name[1] | by_name[2]).items():
        values = (figures[name].values if name in figures else () for figures in by_name)
        rows.append(Implication(name, *values, history=figure.history))  # type: ignore[misc]
    implications = Implications(YEARS, SCENARIOS, tuple(rows), suggested)
    return replace(estimation, implications=implications, warnings=(*estimation.warnings, *noted))


def _outlook(model: Model, histories: Mapping[str, Series]) -> Outlook | InputError:
    """Return a model's real-world outlook, or the reason why it cannot be simulated."""
    is_annual = all(whole(time) for time in model.breaks())
    run = Run(
        scenarios=SCENARIOS,
        years=YEARS,
        steps_per_year=1 if is_annual else 12,
        scheme="qe",
        measure="real-world",
        zero_terms=(1, 10),
        swap_terms=(),
    )
    try:
        with noting_warnings(show=False):  # they would be of this run, which is not the user's
            blocks = Simulation(run, model).paths()
            return outlook_of(Description.of(run, model), blocks, histories)
    except InputError as error:
        return error


def _with_suggestions(
    model: Model, histories: Mapping[str, Series]
) -> tuple[dict[str, tuple[RateTarget, ...]], Outlook | None]:
    """Return the views on rates with history's deviations, and the outlook that they give.

    A deviation that the volatilities cannot give is left out.
    """
    suggested, outlook = {}, None
    for name, targets in _suggestions(model, histories):
        try:
            views = (model.real_world or Views()).with_rate_targets(name, targets)
            views.check(model.rates(), model.indices(), list(model.indices()))
        except InputError:
            continue
        trial = _outlook(replace(model, real_world=views), histories)
        if isinstance(trial, Outlook):
            model, outlook, suggested[name] = replace(model, real_world=views), trial, targets
    return suggested, outlook


def _suggestions(
    model: Model, histories: Mapping[str, Series]
) -> Iterator[tuple[str, tuple[RateTarget, ...]]]:
    """Yield the targets of some rates, with a deviation from history in the last of them.

    It is the standard deviation of that term's rate over history's months. Real rates without a
    history take that of the nominal ones, scaled by their own volatility, and so revert as fast.
    """
    views = (model.real_world or Views()).rate_targets()
    for name, rates in model.rates().items():
        source = name if name in histories else qualified(split(name)[0], "nominal")
        past, source_rates = histories.get(source), model.rates()[source]
        if past is None or not (_volatility(rates, _TERM) and _volatility(source_rates, _TERM)):
            continue
        targets = views.get(name)
        if targets is None:
            term = float(past.terms[np.abs(past.terms - _TERM).argmin()])
            rate = round(float(rates.curve.zero_rate(term)), _DECIMALS)
            targets = (RateTarget.model_construct(time=float(YEARS), term=term, rate=rate),)
        last = max(targets, key=lambda target: (target.time, -abs(target.term - _TERM)))
        seen = past_rates(past, last.term)
        if seen.size:
            scale = _volatility(rates, last.term) / _volatility(source_rates, last.term)
            deviation = round(scale * float(seen.std()), _DECIMALS)
            changed = last.model_copy(update={"deviation": deviation})
            yield name, tuple(changed if target is last else target for target in targets)


def _volatility(rates: RateModel, term: float) -> float:
    """Return the volatility of a zero rate, or 0 if these rates can have no view."""
    gaussian = rates.gaussian_part()
    if gaussian is None or not gaussian.factors():
        return 0.0
    risk = gaussian.zero_rate_loadings(np.array([term]))[0] @ gaussian.loadings()
    return math.sqrt(max(risk @ gaussian.own_correlation() @ risk, 0.0))
