"""The warnings that a finished fit calls for, each with what the user can do about it.

Some options have no exact price, such as those of Heston with correlated rates. "The approximation"
is the formula that they are fitted with instead, and a simulation of the fitted model checks it.
"""

from collections.abc import Iterator

import numpy as np

from esg.calibration.choices import bound_setting
from esg.calibration.results import Fit, FittedParameter
from esg.io.tables.hints import listing, setting
from esg.models.model import Model

_NO_DEFAULTS = 1e-4  # a yearly default rate under 1 bp counts as having ended at 0


def review(fit: Fit, model: Model) -> Iterator[str]:
    """Yield the warnings about one component's fit. `model` is the calibrated one."""
    surface = fit.surface
    free = [fitted for fitted in fit.parameters if not fitted.is_fixed]
    yield from _undeclared_warning(fit, model)
    for fitted in free:
        yield from _bound_warning(fitted)
    if len(surface) < len(free):
        yield (
            f"{surface.name}: {len(surface)} quote(s) cannot determine {len(free)} parameters, so "
            f"other values fit as well; add quotes, or hold some with {setting('fix')}"
        )
    for part in fit.parts():
        if part.is_poor:
            yield _poor_fit_warning(part, model)
        yield from part.surface.warnings(model)
    yield from _simulation_warning(fit)


def _poor_fit_warning(fit: Fit, model: Model) -> str:
    """Return the warning about a poor fit to one file, which names its worst quote."""
    surface, scale, worst = fit.surface, fit.scale, np.abs(fit.errors).argmax()
    return (
        f"{surface.name}: the fit is poor, with an RMS error of {scale.show(fit.rms)} against "
        f"a limit of {scale.limit * scale.factor:g}; the worst quote, {scale.show(fit.worst)} "
        f"off, is at {surface.place[worst]}; {surface.advice(model)}"
    )


def _undeclared_warning(fit: Fit, model: Model) -> Iterator[str]:
    """Yield a warning if a plug-in does not declare which of its keys are parameters.

    Either the fit guessed them from the names of its keys, and moved those, or the component has no
    parameters at all, and none of its keys was fitted.
    """
    name = fit.surface.name
    guessed = [
        fitted.parameter.name
        for fitted in fit.parameters
        if fitted.parameter.guessed and not fitted.is_fixed
    ]
    if guessed:
        yield (
            f"{name}: a plug-in does not declare its parameters, so the fit moved "
            f"{', '.join(guessed)} within the bounds that such names have in the built-in models, "
            f"and none of its other keys; check the values, hold any with {setting('fix')}, or "
            "give the plug-in parameter_ranges()"
        )
    elif not model.components()[name].parameter_ranges():
        yield (
            f"{name}: its model declares no parameters, so none of its keys was fitted; give the "
            "plug-in parameter_ranges()"
        )


def _bound_warning(fitted: FittedParameter) -> Iterator[str]:
    """Yield a warning if a bound, and not the quotes, decided the parameter's value.

    The bound is the parameter's own, or one that the other correlations set. A rating's default
    rate that ends at about 0 gets no warning.
    """
    parameter = fitted.parameter
    if fitted.state == "on a bound":
        if parameter.rating and fitted.value < _NO_DEFAULTS:
            return  # downgrades alone explain that rating's spreads
        yield (
            f"{parameter.name} = {fitted.value:.6g} ended on a bound ({parameter.low:g} to "
            f"{parameter.high:g}); check that the value makes sense, and change the range "
            f"with {bound_setting()} or hold it with {setting('fix')}"
        )
    elif fitted.on_bound:
        yield (
            f"{parameter.name} = {fitted.value:.6g} ended on the bound that the pairs in "
            "[correlation] set, past which the matrix is impossible; weaker pairs would allow a "
            "closer fit"
        )


def _simulation_warning(fit: Fit) -> Iterator[str]:
    """Yield a warning if a simulation was run but left the approximation unchecked.

    Either some expiries could not be simulated, or the result is too noisy at every quote.
    """
    if fit.simulated is None:
        return
    if fit.simulated.skipped:
        times = listing(f"{time:.4g}" for time in fit.simulated.skipped)
        yield (
            f"{fit.surface.name}: the fitted model cannot be simulated to {times} years, as the "
            "index's upper tail is too heavy; there the approximation stands unchecked"
        )
    elif not fit.simulation():
        yield (
            f"{fit.surface.name}: the simulation is too noisy to check the approximation; "
            f"raise {setting('scenarios')}"
        )
