"""Fits a model to its surfaces: the rates first, since every option depends on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from esg.calibration.optimiser.fitting import Fitted, Fitter
from esg.calibration.optimiser.matrix import Matrix, as_asked
from esg.calibration.parameters import Choices, Parameter, Plan, with_values
from esg.calibration.results import Calibration, Estimate, Fit, Found
from esg.calibration.review import review
from esg.calibration.targets.base import Target
from esg.calibration.targets.simulated import Simulated, simulate
from esg.calibration.targets.spreads import SpreadSurface
from esg.calibration.targets.surfaces import OptionSurface, SwaptionSurface
from esg.calibration.targets.volatilities import Pricer, Pricing, pricing
from esg.errors import InputError, warn, within
from esg.io.tables.hints import setting
from esg.models import prices
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.models.prices.options import obstacle
from esg.scenarios.workers import Workers

SCENARIOS = 20_000
_FEWEST_SCENARIOS = 1000
_SIGNIFICANT = 3  # standard errors
_CLOSE = 0.0012  # an RMS error at the money that is not worth a change of smile
_FIXED = Estimate("fixed")


def calibrate(
    model: Model,
    surfaces: Mapping[str, Target],
    choices: Choices | None = None,
    *,
    scenarios: int = SCENARIOS,
    workers: Workers | None = None,
) -> Calibration:
    """`scenarios` check a fit that has no closed form; with 0 the approximation stands alone."""
    if not surfaces:
        flags = ", ".join(map(setting, ("swaptions", "options", "inflation_options", "spreads")))
        raise InputError(f"there are no quotes to calibrate to; give one or more of {flags}")
    if scenarios and scenarios < _FEWEST_SCENARIOS:
        raise InputError(f"{setting('scenarios')} must be 0, or {_FEWEST_SCENARIOS} or more")
    surfaces = {name: _within_reach(model, surface) for name, surface in surfaces.items()}
    for surface in surfaces.values():
        _check_priceable(model, surface)
    choices = choices or Choices()
    plan = Plan(model, surfaces, choices)
    matrix = Matrix(model, any(one.is_correlation and one.time for one in plan.known.values()))
    job = _Job(plan, scenarios, matrix, not choices.unrestrained, workers or Workers())

    # Until the end the pairs are the user's. A freed one starts where the completion put it.
    freed = [one for one in plan.known.values() if not one.component and model.complete]
    start = with_values(as_asked(model), [(one, one.value(model)) for one in freed])
    fixed = [(plan.known[name], x) for name, x in plan.fixed.items() if x is not None]
    current = with_values(start, fixed)
    with within(setting("fix")):
        matrix.checked(current)
    outcomes, notes = {}, list[str]()
    for name in sorted(surfaces, key=[*model.rates(), *model.components()].index):
        outcomes[name] = job.fit_by_kind(current, surfaces[name], notes)
        current = outcomes[name].fitted.model

    final = matrix.checked(current, quiet=False)
    fits = {name: job.conclude(outcome, start, final) for name, outcome in outcomes.items()}
    notes += [note for fit in fits.values() for note in review(fit, final)]
    for note in notes:
        warn(note)
    return Calibration(final, fits, tuple(notes), final.inputs)


def _within_reach(model: Model, surface: Target) -> Target:
    """The wings of a table by delta would only lift a flat smile off the money."""
    if not isinstance(surface, OptionSurface) or surface.delta is None or surface.delta.all():
        return surface
    flat = model.index(surface.underlying).lognormal_variance(1.0) is not None
    return surface.without(flat & (surface.delta != 0), "off the money, as the model has no smile")


def _shapes_smile(parameter: Parameter) -> bool:
    return bool(parameter.component) and bool({"sigma", "rho", "jumps"} & set(parameter.path))


def _check_priceable(model: Model, surface: Target) -> None:
    with within(surface.source):
        if isinstance(surface, OptionSurface):
            if reason := obstacle(model, surface.underlying, exact=False):
                raise InputError(f"{surface.name} cannot be calibrated, as {reason}")
        elif isinstance(surface, SwaptionSurface):
            if not (rates := model.rates()[surface.name]).drivers():
                table = "economies." * ("." in surface.name) + surface.name
                raise InputError(
                    f"the {surface.name} rates are deterministic, so swaptions have nothing to "
                    f'fit; in [{table}], set model to "hull-white", "hull-white-2f" or "g2++"'
                )
            prices.swaption(rates, "payer", 1.0, 1, 0.0)


@dataclass(frozen=True)
class _Outcome:
    surface: Target
    fitted: Fitted
    simulated: Simulated | None = None
    polished: bool = False


@dataclass(frozen=True)
class _Job:
    plan: Plan
    scenarios: int
    matrix: Matrix
    restrained: bool
    workers: Workers

    def pricing(self, model: Model, surface: Target) -> Pricing:
        own, resolved = pricing(model, surface), self.matrix.resolved

        def completed(pricer: Pricer) -> Pricer:
            return lambda models: pricer([*map(resolved, models)])

        if not isinstance(surface, OptionSurface):
            return own
        found = own
        if self.matrix.repairs or self.matrix.completes:
            found = replace(found, exact=lambda model: own.exact(resolved(model)))
        if self.matrix.completes:  # it changes every trial, where a repair changes few, and little
            careful = own.careful and completed(own.careful)
            found = replace(found, rough=completed(own.rough), careful=careful)
        return found

    def simulate(self, model: Model, surface: Target) -> Simulated | None:
        if not self.scenarios or not isinstance(surface, OptionSurface):
            return None
        if prices.has_closed_form(model := self.matrix.checked(model), surface.underlying):
            return None
        return simulate(model, surface, self.scenarios, self.workers)

    def fit_by_kind(self, model: Model, surface: Target, notes: list[str]) -> _Outcome:
        """Parameters that the quotes bear on only by the way are held, unless they are freed."""
        free, freed = self.plan.parameters(surface.name), self.plan.is_freed
        if isinstance(surface, SpreadSurface):
            free = [one for one in free if one.rating in (None, *surface.ratings) or freed(one)]
        if not isinstance(surface, OptionSurface):
            return self.fit(model, surface, free)
        if surface.is_inflation:
            return self.with_real_rates(model, self.fit(model, surface, free), notes)
        level = [one for one in free if not _shapes_smile(one) or freed(one)]
        if surface.delta is None or surface.delta.any() or level == free or not self.restrained:
            return self.fit(model, surface, free)
        held = self.fit(model, surface, level)
        if held.fitted.rms <= _CLOSE:
            return held
        whole = self.fit(model, surface, free)
        if whole.fitted.rms > 0.9 * held.fitted.rms:
            return held
        notes.append(
            f"{surface.name}: its smile is fitted to quotes at the money alone, since the file's "
            f"leaves an RMS error of {surface.scale.show(held.fitted.rms)}; give quotes by delta, "
            f"or hold sigma and rho with {setting('fix')}"
        )
        return whole

    def fit(self, model: Model, surface: Target, free: list[Parameter]) -> _Outcome:
        # No quote depends on a change of parameters that comes after it.
        free = [one for one in free if one.time < surface.expiry.max()]
        priced = self.pricing(model, surface)
        if not free:
            error = surface.rms(priced.exact(model) - surface.quoted)
            return _Outcome(surface, Fitted(model, {}, error, error))
        fitter = Fitter(model, surface, free, priced, self.matrix, self.restrained)
        fitted = fitter.fit(self.workers.progress)

        # The approximation's own error changes slowly with the parameters. So where a simulation
        # can tell it from noise, it is added in and the fit is run again (Singor 2009, chapter 6).
        if simulated := self.simulate(fitted.model, surface):
            gap = simulated.correction(priced.exact(fitted.model))
            if (np.abs(gap) > _SIGNIFICANT * simulated.standard_error).any():
                return _Outcome(surface, fitter.fit_again(gap), polished=True)
        return _Outcome(surface, fitted, simulated)

    def with_real_rates(self, model: Model, alone: _Outcome, notes: list[str]) -> _Outcome:
        """Real rates have no quotes of their own, and can leave inflation no room to fit."""
        name, scale = alone.surface.name, alone.surface.scale
        wider, real = self.plan.parameters(name, with_real=True), qualified(split(name)[0], "real")
        error = alone.fitted.least_rms
        if error <= scale.limit or len(wider) == len(alone.fitted.estimates):
            return alone
        both = self.fit(model, alone.surface, wider)
        if both.fitted.least_rms > 0.9 * error:
            return alone
        notes.append(
            f"{name}: its own parameters leave an RMS error of {scale.show(error)}, so "
            f"those of [{real}] are fitted too; to keep them, set {setting('fix', real)}"
        )
        return both

    def conclude(self, outcome: _Outcome, start: Model, final: Model) -> Fit:
        """Every figure is taken afresh, from the model as it will be written."""
        surface, fitted = outcome.surface, outcome.fitted
        volatility, method = pricing(final, surface).exact(final), "exact prices"
        simulated = outcome.simulated
        if self.matrix.repairs or self.matrix.completes:  # a later fit may have moved its pairs
            same = self.matrix.resolved(fitted.model).pairs == final.pairs
            simulated = simulated if same else None
        simulated = simulated or self.simulate(final, surface)
        if isinstance(surface, OptionSurface) and not prices.has_closed_form(
            final, surface.underlying
        ):
            method = "approximation, checked by simulation" if simulated else "approximation"
        if simulated and outcome.polished:
            volatility = volatility + simulated.correction(volatility)
            method = "approximation, polished by simulation"
        asked = as_asked(final)
        found = tuple(
            Found(one, one.value(start), one.value(asked), *fitted.estimates.get(one.name, _FIXED))
            for one in self.plan.known.values()
            if one.name in fitted.estimates
            or (one.name in self.plan.fixed and self.plan.mover(one) == surface.name)
        )
        cost = fitted.rms / fitted.least_rms - 1 if fitted.least_rms else 0.0
        return Fit(surface, volatility, method, found, simulated, fitted.loose, cost)
