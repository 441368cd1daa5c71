"""An estimate: each component on its own history, and then the correlations between them.

The components are fitted one by one. Their innovations give the correlations, which are made
consistent with those that the user holds. Last, each fit is repeated on the history up to every
past December, for the back-test. Doubts about a result become warnings.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from esg.calibration.history import backtest
from esg.calibration.history.choices import Held, changed
from esg.calibration.history.correlations import NOTABLE, Measured, consistent
from esg.calibration.history.fit import ComponentFit
from esg.calibration.history.histories import correlations, fitted, fitter, is_prices
from esg.calibration.history.means import means_of
from esg.calibration.history.rates import MOST_EXTRA_MISFIT
from esg.calibration.history.results import Estimation, HistoryFit
from esg.calibration.parameters import Parameter
from esg.calibration.results import FittedParameter, State
from esg.errors import InputError, warn, within
from esg.io.tables.hints import setting
from esg.market.history.series import Series
from esg.models.correlation import Pair
from esg.models.model import Model
from esg.models.names import qualified
from esg.models.rates.base import GaussianRates

_UNKNOWN = 1e3  # a larger standard error says only that history does not determine the parameter
# Volatilities are doubted if they miss history's by four standard errors, and by this share. Fits
# of two factors to the published euro and dollar curves miss by 1 to 7%.
_MISFIT = 0.2
# An estimate is vague if its standard error exceeds its size. A correlation or a mean reversion may
# well be 0, so those are judged against these sizes, which are judgements.
_CORRELATION_SIZE = 0.4
_LEAST_REVERSION_SIZE = 0.1


def estimate(
    model: Model, histories: Mapping[str, Series], held: Held, stated: Sequence[Pair]
) -> Estimation:
    """Return the model fitted to the histories, which are by component.

    `stated` are the pairs that the model file gives, before any is filled in or repaired.
    """
    with within(setting("fix")):
        start = changed(model, held.values())
    free = {name: held.free(name) for name in histories}
    fits = {name: fitted(start, name, histories, free[name]) for name in histories}
    if not any(fit.shocks for fit in fits.values()):
        raise InputError("the model has no parameter that these histories bear on")
    estimates, values = {}, held.values()
    for name, fit in fits.items():
        estimates[name] = tuple(
            _estimate_of(parameter, model, held, fit) for parameter in held.of(name)
        )
        values += [(estimate.parameter, estimate.value) for estimate in estimates[name]]
        _doubt_estimates(model, name, fit, estimates[name])
    _doubt_real_rates(model, estimates)
    measured = correlations(model, fits)
    with within("with the estimates"):
        result, pairs = _correlated(model, changed(model, values), held, stated, measured)
    tests = _back_tests(start, histories, free)
    by_component = {
        name: HistoryFit(
            series=histories[name],
            parameters=estimates[name],
            means=means_of(model, name, histories),
            back_tests=tests[name],
            volatilities=fit.volatilities,
        )
        for name, fit in fits.items()
    }
    by_name = {":".join(pair): correlation for pair, correlation in measured.items()}
    return Estimation(result, by_component, pairs, by_name, given=model)


def _estimate_of(
    parameter: Parameter, model: Model, held: Held, fit: ComponentFit
) -> FittedParameter:
    """Return one parameter's value in `model`, its new value, and how that came about."""
    before, key = parameter.value(model), str(parameter.path[0])
    if key not in fit.values:
        given = held.parameters.get(parameter.name)
        return FittedParameter(parameter, before, before if given is None else given, "fixed")
    if key in fit.undetermined:
        return FittedParameter(parameter, before, fit.values[key], "undetermined")
    state: State = "fitted"
    if key in fit.on_bounds:
        state = "on a bound"
    elif key in fit.restrained:
        state = "restrained"
    error = fit.errors[key] if fit.errors[key] < _UNKNOWN else None
    return FittedParameter(parameter, before, fit.values[key], state, error)


def _doubt_estimates(
    model: Model, name: str, fit: ComponentFit, estimates: Sequence[FittedParameter]
) -> None:
    """Warn of each reason not to take one component's estimates at face value."""
    free = [estimate for estimate in estimates if estimate.state not in ("fixed", "undetermined")]
    if fit.undetermined:
        values = ", ".join(f"{key} = {fit.values[key]:.4g}" for key in fit.undetermined)
        warn(
            f"{name}: one factor explains this history as well as two, so the second has no "
            f"volatility, and these are not estimates: {values}. Rates of all terms will move "
            "together; for a second factor, give more terms or years, or calibrate to swaptions"
        )
    if not free:
        return
    _doubt_volatilities(name, fit)
    on_bounds = [estimate for estimate in free if estimate.on_bound]
    if on_bounds:
        values = ", ".join(f"{edge.parameter.name} = {edge.value:.4g}" for edge in on_bounds)
        warn(
            "at the edge of what is allowed, where a standard error is only a guide: "
            f"{values}; history would go further, so the model may not suit it"
        )
    if fit.restrained:
        fast, slow = (fit.values[key] for key in fit.restrained)
        warn(
            f"{name}: history hardly tells a from b, and in its best fit they coincide or the "
            f"factors cancel; regularisation holds them {fast - slow:.1f} apart, for at most "
            f"{MOST_EXTRA_MISFIT:.0%} more misfit. To choose for yourself, hold one with "
            f"{setting('fix')}"
        )
    vague = [estimate.parameter.name for estimate in free if _is_vague(estimate, fit)]
    if vague:
        warn(f"history says little about {', '.join(vague)}; consider {setting('fix')}")
    component = model.components()[name]
    scale = component.volatility_scale()
    if set(scale.values) != {1.0}:
        warn(f"{name} keeps its scale, which will multiply the volatilities that history shows")
    if set(component.breaks()) - set(scale.times):
        warn(f"{name} keeps its changes, so the estimates hold only until the first of them")


def _doubt_real_rates(model: Model, estimates: Mapping[str, Sequence[FittedParameter]]) -> None:
    """Warn of each economy whose nominal rates have moved, while its real ones have stayed."""

    def has_moved(name: str) -> bool:
        return any(estimate.value != estimate.start for estimate in estimates.get(name, ()))

    for currency in (None, *model.economies):
        nominal, real = qualified(currency, "nominal"), qualified(currency, "real")
        if real in model.rates() and has_moved(nominal) and not has_moved(real):
            warn(
                f"the {nominal} rates are estimated, and the {real} rates are left as they were. "
                "Inflation follows the gap between the two, so its long-run range changes too; "
                f"give a history of {real} rates, or a deviation in the views on both"
            )


def _doubt_volatilities(name: str, fit: ComponentFit) -> None:
    """Warn if the fitted rates are, over all terms, much calmer or wilder than their history."""
    if fit.volatilities is None:
        return
    seen, modelled = (math.sqrt(np.mean(by_term**2)) for by_term in fit.volatilities)
    changes = len(next(iter(fit.shocks.values())).values)
    if abs(math.log(max(modelled / seen, 1e-9))) > max(_MISFIT, 4 / math.sqrt(2 * changes)):
        warn(
            f"{name}: the model's zero rates have a volatility of {1e4 * modelled:.0f} bp a year, "
            f"and history's {1e4 * seen:.0f} bp (RMS over the terms). Either a value held with "
            f"{setting('fix')} does not suit this history, or the model's factors explain little "
            "of it"
        )


def _is_vague(estimate: FittedParameter, fit: ComponentFit) -> bool:
    """Return whether an estimate's error exceeds its size, and not just because it is near 0."""
    if estimate.parameter.is_correlation:
        size = _CORRELATION_SIZE
    elif estimate.parameter.path[0] in fit.reversions:
        size = max(estimate.value, _LEAST_REVERSION_SIZE)
    else:
        size = max(estimate.value, 0.0)
    return estimate.standard_error is None or estimate.standard_error > size


def _correlated(
    before: Model, model: Model, held: Held, stated: Sequence[Pair], measured: Measured
) -> tuple[Model, tuple[FittedParameter, ...]]:
    """Return the model with its new correlations, and how each measured or given pair came about.

    `before` is the model as it was read. `model` has the new parameters and no pairs yet.

    A pair is two drivers of different components. Those that are measured and not held take their
    estimates, moved if the matrix needs it. The others keep the user's value, or else the file's.
    """
    free = {pair: correlation for pair, correlation in measured.items() if pair not in held.pairs}
    given = {pair: value for pair, value in held.pairs.items() if value is not None}
    kept = {(a, b): rho for a, b, rho in stated if (a, b) not in free} | given
    starts = {pair: Parameter.of_pair(*pair).value(before) for pair in (*measured, *given)}
    # A pair that is held but not stated stays as it was, at 0 or as it was filled in.
    kept |= {pair: starts[pair] for pair in measured if pair not in (*free, *kept)}
    firm = [(a, b, rho) for (a, b), rho in kept.items()]
    moved, complete = consistent(model, firm, free, before.complete)
    result = changed(model, [], [*firm, *moved], repair=before.repair, complete=complete)
    estimates = []
    for a, b, value in (*firm, *moved):
        parameter = Parameter.of_pair(a, b)
        if (a, b) in free:
            history = free[a, b]
            repaired = abs(value - history.value) >= NOTABLE
            state: State = "at the limit of the correlations" if repaired else "fitted"
            error = history.standard_error
            estimates.append(FittedParameter(parameter, starts[a, b], value, state, error))
        elif (a, b) in starts:
            estimates.append(FittedParameter(parameter, starts[a, b], value, "fixed"))
    return result, tuple(estimates)


def _back_tests(
    model: Model, histories: Mapping[str, Series], free: Mapping[str, Collection[str]]
) -> dict[str, Mapping[str, backtest.BackTest]]:
    """Return the back-tests by component, and then by what each one tests."""
    past_rates: dict[str, dict[int, GaussianRates]] = {}  # by name, and then by year

    def refit(name: str, known: Series) -> Any:
        """Return the rates as this part of their history would have given them, or None."""
        try:
            fit = fitter(model, name, known, free[name])
        except InputError:  # the early years alone may show no movement
            return None
        return fit.component if fit else None

    def rate_variance(name: str, year: int) -> float:
        """Return the variance that rates add to an index in a year, as they were fitted then."""
        place, total = model.placement(name), 0.0
        for rates_name in filter(None, (place.rates, place.pays)):
            rates = past_rates.get(rates_name, {}).get(year) or model.rates()[rates_name]
            variance = rates.log_deflator_variance(np.ones(1))
            if variance is not None:
                total += variance[0]
        return total

    tests: dict[str, Mapping[str, backtest.BackTest]] = {}
    for name, series in histories.items():
        if name in model.rates():
            tests[name], past_rates[name] = backtest.of_rates(name, series, partial(refit, name))
    for name, series in histories.items():
        if name not in model.rates():
            index = model.indices_by_component()[name]
            fit = backtest.IndexRefits(index, free[name], is_prices(name))
            tests[name] = backtest.of_index(name, series, fit, partial(rate_variance, name))
    return tests
