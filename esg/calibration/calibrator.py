"""Fits a model to its surfaces: the rates first, since every option depends on them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from esg.calibration.fitting import Fitted, Fitter
from esg.calibration.parameters import Choices, Parameter, Plan, with_values
from esg.calibration.results import Calibration, Estimate, Fit, Found, Scale
from esg.calibration.review import review
from esg.calibration.simulated import Simulated, simulate
from esg.calibration.surfaces import OptionSurface, Surface
from esg.calibration.volatilities import Pricing, pricing
from esg.errors import EsgWarning, InputError, warn, within
from esg.models import prices
from esg.models.model import Model
from esg.models.prices.options import obstacle
from esg.scenarios.workers import Workers
from esg.tables.remedy import setting

SCENARIOS = 20_000
_FEWEST_SCENARIOS = 1000
_SIGNIFICANT = 3  # standard errors
_FIXED = Estimate("fixed")


def calibrate(
    model: Model,
    surfaces: Mapping[str, Surface],
    choices: Choices | None = None,
    *,
    scenarios: int = SCENARIOS,
    repair: bool = False,
    workers: Workers | None = None,
) -> Calibration:
    """`scenarios` check a fit that has no closed form; with 0 the approximation stands alone.

    `repair` is the key of the model file's [correlation].
    """
    if not surfaces:
        flags = ", ".join(map(setting, ("swaptions", "options", "inflation_options")))
        raise InputError(f"there are no quotes to calibrate to; give one or more of {flags}")
    if scenarios and scenarios < _FEWEST_SCENARIOS:
        raise InputError(f"{setting('scenarios')} must be 0, or {_FEWEST_SCENARIOS} or more")
    for surface in surfaces.values():
        _check_priceable(model, surface)
    choices = choices or Choices()
    plan = Plan(model, surfaces, choices)
    # A repair mends the matrix of time 0 alone, so it cannot make room for a later rho.
    later = any(one.is_correlation and one.time for one in plan.known.values())
    repair = (repair and not later) or bool(model.requested_pairs)
    job = _Job(plan, scenarios, repair, not choices.unrestrained, workers or Workers())

    # Until the end the pairs are as the user asked for them, before any repair.
    start = replace(model, pairs=model.requested_pairs or model.pairs, requested_pairs=())
    fixed = [(plan.known[name], x) for name, x in plan.fixed.items() if x is not None]
    current = with_values(start, fixed)
    with within(setting("fix")):
        job.checked(current)
    outcomes, notes = {}, list[str]()
    for name in sorted(surfaces, key=list(model.components()).index):
        outcome = job.fit(current, surfaces[name], plan.parameters(name))
        if name == "inflation":
            outcome = job.with_real_rates(current, outcome, notes)
        outcomes[name], current = outcome, outcome.fitted.model

    final = job.checked(current, quiet=False)
    fits = {name: job.conclude(outcome, start, final) for name, outcome in outcomes.items()}
    notes += [note for fit in fits.values() for note in review(fit, final)]
    for note in notes:
        warn(note)
    return Calibration(final, fits, tuple(notes), final.inputs)


def _check_priceable(model: Model, surface: Surface) -> None:
    with within(surface.source):
        if isinstance(surface, OptionSurface):
            if reason := obstacle(model, surface.underlying, exact=False):
                raise InputError(f"{surface.name} cannot be calibrated, as {reason}")
        elif not (rates := model.rates()[surface.name]).drivers():
            raise InputError(
                f"the {surface.name} rates are deterministic, so swaptions have nothing to fit; "
                f'in [{surface.name}], set model to "hull-white", "hull-white-2f" or "g2++"'
            )
        else:
            prices.swaption(rates, "payer", 1.0, 1, 0.0)


@dataclass(frozen=True)
class _Outcome:
    surface: Surface
    fitted: Fitted
    simulated: Simulated | None = None
    polished: bool = False


@dataclass(frozen=True)
class _Job:
    plan: Plan
    scenarios: int
    repair: bool
    restrained: bool
    workers: Workers

    def checked(self, model: Model, quiet: bool = True) -> Model:
        """The model that a file with these values gives."""
        tables = model.tables()
        tables["correlation"]["repair"] = self.repair
        with warnings.catch_warnings():
            if quiet:
                warnings.simplefilter("ignore", EsgWarning)
            return replace(Model.parse(tables), inputs=model.inputs)

    def pricing(self, model: Model, surface: Surface) -> Pricing:
        own = pricing(model, surface)
        if self.repair and isinstance(surface, OptionSurface):
            return replace(own, exact=lambda model: own.exact(self.checked(model)))
        return own

    def simulate(self, model: Model, surface: Surface) -> Simulated | None:
        if not self.scenarios or not isinstance(surface, OptionSurface):
            return None
        if prices.has_closed_form(model := self.checked(model), surface.underlying):
            return None
        return simulate(model, surface, self.scenarios, self.workers)

    def fit(self, model: Model, surface: Surface, free: list[Parameter]) -> _Outcome:
        # No quote depends on a change of parameters that comes after it.
        free = [one for one in free if one.time < surface.expiry.max()]
        priced = self.pricing(model, surface)
        if not free:
            error = surface.rms(priced.exact(model) - surface.volatility)
            return _Outcome(surface, Fitted(model, {}, error, error))
        fitter = Fitter(model, surface, free, priced, self.repair, self.restrained)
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
        scale, wider = Scale.of("inflation"), self.plan.parameters("inflation", with_real=True)
        error = alone.fitted.least_rms
        if error <= scale.limit or len(wider) == len(alone.fitted.estimates):
            return alone
        both = self.fit(model, alone.surface, wider)
        if both.fitted.least_rms > 0.9 * error:
            return alone
        notes.append(
            f"inflation: its own parameters leave an RMS error of {scale.show(error)}, so "
            f"those of [real] are fitted too; to keep them, set {setting('fix', 'real')}"
        )
        return both

    def conclude(self, outcome: _Outcome, start: Model, final: Model) -> Fit:
        """Every figure is taken afresh, from the model as it will be written."""
        surface, fitted = outcome.surface, outcome.fitted
        volatility, method = pricing(final, surface).exact(final), "exact prices"
        simulated = None if self.repair else outcome.simulated
        simulated = simulated or self.simulate(final, surface)
        if isinstance(surface, OptionSurface) and not prices.has_closed_form(
            final, surface.underlying
        ):
            method = "approximation, checked by simulation" if simulated else "approximation"
        if simulated and outcome.polished:
            volatility = volatility + simulated.correction(volatility)
            method = "approximation, polished by simulation"
        asked = replace(final, pairs=final.requested_pairs or final.pairs)
        found = tuple(
            Found(one, one.value(start), one.value(asked), *fitted.estimates.get(one.name, _FIXED))
            for one in self.plan.known.values()
            if one.name in fitted.estimates
            or (one.name in self.plan.fixed and self.plan.mover(one) == surface.name)
        )
        cost = fitted.rms / fitted.least_rms - 1 if fitted.least_rms else 0.0
        return Fit(surface, volatility, method, found, simulated, fitted.loose, cost)
