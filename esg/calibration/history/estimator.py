"""An estimate: each component on its own history, and then the correlations between them."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from esg.calibration.history import backtest
from esg.calibration.history.choices import Held, changed, pair_parameter
from esg.calibration.history.correlations import NOTABLE, Correlation, consistent
from esg.calibration.history.fit import Fitted
from esg.calibration.history.histories import correlations, fitted, fitter
from esg.calibration.history.means import means_of
from esg.calibration.history.rates import RESTRAINT
from esg.calibration.history.results import Estimation, HistoryFit
from esg.calibration.parameters import Parameter
from esg.calibration.results import Found, State
from esg.errors import InputError, warn, within
from esg.io.tables.hints import setting
from esg.market.history.series import Series
from esg.models.correlation import Pair
from esg.models.model import Model
from esg.models.rates.base import GaussianRates

_UNKNOWN = 1e3  # a larger standard error says only that history does not determine the parameter
# Volatilities are doubted if they miss history's by four standard errors, and by this share. Fits
# of two factors to the published euro and dollar curves miss by 1 to 7%.
_MISFIT = 0.2


def estimate(
    model: Model, histories: Mapping[str, Series], held: Held, stated: Sequence[Pair]
) -> Estimation:
    """`stated` are the pairs that the model file gives."""
    with within(setting("fix")):
        start = changed(model, held.values())
    free = {name: held.free(name) for name in histories}
    fits = {name: fitted(start, name, histories, free[name]) for name in histories}
    if not any(fit.shocks for fit in fits.values()):
        raise InputError("the model has no parameter that these histories bear on")
    found = {name: _found(model, held, name, fit) for name, fit in fits.items()}
    values = held.values() + [(one.parameter, one.value) for own in found.values() for one in own]
    measured = correlations(model, fits)
    with within("with the estimates"):
        result, pairs = _correlated(model, changed(model, values), held, stated, measured)
    tests = _back_tests(start, histories, free)
    return Estimation(
        result,
        {
            name: HistoryFit(
                histories[name],
                found[name],
                means_of(model, name, histories),
                tests[name],
                fit.volatilities,
            )
            for name, fit in fits.items()
        },
        pairs,
        {":".join(pair): one for pair, one in measured.items()},
    )


def _found(model: Model, held: Held, name: str, fit: Fitted) -> tuple[Found, ...]:
    def found(one: Parameter) -> Found:
        before, key = one.value(model), str(one.path[0])
        if key not in fit.values:
            given = held.parameters.get(one.name)
            return Found(one, before, before if given is None else given, "fixed")
        if key in fit.undetermined:
            return Found(one, before, fit.values[key], "undetermined")
        state: State = "restrained" if key in fit.restrained else "fitted"
        state, error = "on a bound" if key in fit.on_bounds else state, fit.errors[key]
        return Found(one, before, fit.values[key], state, error if error < _UNKNOWN else None)

    result = tuple(map(found, held.of(name)))
    free = [one for one in result if one.state not in ("fixed", "undetermined")]
    if fit.undetermined:
        values = ", ".join(f"{key} = {fit.values[key]:.4g}" for key in fit.undetermined)
        warn(
            f"{name}: one factor explains this history as well as two, so the second has no "
            f"volatility, and these are not estimates: {values}. Rates of all terms will move "
            "together; for a second factor, give more terms or years, or calibrate to swaptions"
        )
    if free:
        _doubt_volatilities(name, fit)
    if edge := [f"{one.parameter.name} = {one.value:.4g}" for one in free if one.on_bound]:
        warn(
            f"at the edge of what is allowed, where a standard error is only a guide: "
            f"{', '.join(edge)}; history would go further, so the model may not suit it"
        )
    if fit.restrained:
        warn(
            f"{name}: history hardly tells a from b, and its best fit has them meet or the factors "
            f"cancel; they are held {abs(fit.values['a'] - fit.values['b']):.1f} apart, for at "
            f"most {RESTRAINT:.0%} more misfit. To choose for yourself, hold one with "
            f"{setting('fix')}"
        )
    if vague := [one.parameter.name for one in free if _is_vague(one)]:
        warn(f"history says little about {', '.join(vague)}; consider {setting('fix')}")
    if free and model.components()[name].breaks():
        warn(f"{name} keeps its changes, so the estimates hold only until the first of them")
    return result


def _doubt_volatilities(name: str, fit: Fitted) -> None:
    """Warn if the fitted rates are, over all terms, much calmer or wilder than their history."""
    if fit.volatilities is None:
        return
    seen, modelled = (math.sqrt(np.mean(by_term**2)) for by_term in fit.volatilities)
    changes = len(next(iter(fit.shocks.values())).values)
    if abs(math.log(max(modelled / seen, 1e-9))) > max(_MISFIT, 4 / math.sqrt(2 * changes)):
        warn(
            f"{name}: the model's zero rates have a volatility of {1e4 * modelled:.0f} bp a year, "
            f"and history's {1e4 * seen:.0f} bp (RMS over the terms). Either a value held with "
            f"{setting('fix')} does not suit this history, or much of it is noise to this model"
        )


def _is_vague(one: Found) -> bool:
    """Its error exceeds its size, where that is not simply because it is near 0."""
    key = one.parameter.path[0]
    size = 0.4 if key == "rho" else max(one.value, 0.1 * (key in ("a", "b")))
    return one.standard_error is None or one.standard_error > size


def _correlated(
    before: Model,
    model: Model,
    held: Held,
    stated: Sequence[Pair],
    measured: Mapping[tuple[str, str], Correlation],
) -> tuple[Model, tuple[Found, ...]]:
    """`model` has the new parameters and no pairs yet."""
    free = {pair: one for pair, one in measured.items() if pair not in held.pairs}
    given = {pair: value for pair, value in held.pairs.items() if value is not None}
    kept = {(a, b): rho for a, b, rho in stated if (a, b) not in free} | given
    starts = {pair: pair_parameter(*pair).value(before) for pair in (*measured, *given)}
    # A pair that is held but not stated stays as it was, at 0 or as it was filled in.
    kept |= {pair: starts[pair] for pair in measured if pair not in (*free, *kept)}
    firm = [(a, b, rho) for (a, b), rho in kept.items()]
    moved, complete = consistent(model, firm, free, before.complete)
    result = changed(model, [], [*firm, *moved], repair=before.repair, complete=complete)
    pairs = []
    for pair, value in (kept | {(a, b): rho for a, b, rho in moved}).items():
        if pair in free:
            one = free[pair]
            shifted = abs(value - one.value) >= NOTABLE
            state: State = "at the limit of the correlations" if shifted else "fitted"
            pairs.append(
                Found(pair_parameter(*pair), starts[pair], value, state, one.standard_error)
            )
        elif pair in starts:
            pairs.append(Found(pair_parameter(*pair), starts[pair], value, "fixed"))
    return result, tuple(pairs)


def _back_tests(
    model: Model, histories: Mapping[str, Series], free: Mapping[str, Collection[str]]
) -> dict[str, Mapping[str, backtest.BackTest]]:
    def refit(name: str, known: Series) -> Any:
        try:
            found = fitter(model, name, known, free[name])
        except InputError:  # the early years alone may show no movement
            return None
        return found and found.component

    def carry(name: str, year: int) -> float:
        """The variance of a year's ∫r, with the rates as they would have been fitted then."""
        place = model.placement(name)
        both = [
            past.get(one, {}).get(year) or model.rates()[one]
            for one in (place.rates, place.pays)
            if one
        ]
        return sum(one.covariance(1.0)[0, -1, -1] for one in both if isinstance(one, GaussianRates))

    tests: dict[str, Mapping[str, backtest.BackTest]] = {}
    past: dict[str, dict[int, GaussianRates]] = {}
    for name in sorted(histories, key=lambda name: name not in model.rates()):
        series, fit = histories[name], partial(refit, name)
        if name in model.rates():
            tests[name], past[name] = backtest.of_rates(name, series, fit)
        else:
            tests[name] = backtest.of_index(name, series, fit, partial(carry, name))
    return tests
