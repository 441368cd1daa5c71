"""The fit of a whole model to its quotes, one component at a time.

The rates come first, since every option depends on them. For each component the calibrator
chooses which parameters move, has the optimiser fit them, and checks an approximate formula by
simulation. It asks the components for their parameters and the targets for their prices, so it
knows no model and no market. `docs/method/fitting.md` describes the method.

A target, here also called a surface, holds the quotes of one component. A pair is the correlation
of two Brownian drivers of different components. The model file may ask for the pairs that it omits
to be filled in (a completion), or for an impossible matrix to be made valid (a repair).
Regularisation keeps the parameters that the quotes say little about near the file's values.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from esg.calibration.choices import Choices, ParameterSelection
from esg.calibration.combination import Combination
from esg.calibration.optimiser.correlations import CorrelationRules, with_requested_pairs
from esg.calibration.optimiser.fitting import Fitter, Solution
from esg.calibration.parameters import Parameter, with_values
from esg.calibration.results import Calibration, Fit, FittedParameter
from esg.calibration.review import review
from esg.calibration.targets.base import Pricer, Pricing, Target
from esg.calibration.targets.simulated import Simulated
from esg.errors import InputError, warn, within
from esg.io.tables.hints import setting
from esg.models.model import Model
from esg.scenarios.workers import Workers

SCENARIOS = 20_000  # for the check by simulation, unless the user chooses
_FEWEST_SCENARIOS = 1000  # with fewer, the standard errors would themselves be unreliable
_SIGNIFICANT = 3  # standard errors; the usual bar, which noise seldom passes
# These two are judgements of when it is worth moving parameters that have no quotes of their own.
_CLOSE_AT_THE_MONEY = 0.0012  # an RMS error that is not worth a change of smile
_WORTHWHILE = 0.9  # the wider fit must bring the RMS error down to this share


def calibrate(
    model: Model,
    surfaces: Mapping[str, Target],
    choices: Choices | None = None,
    *,
    scenarios: int = SCENARIOS,
    workers: Workers | None = None,
) -> Calibration:
    """Return the model fitted to the quotes, with an account of the fit of each component.

    `scenarios` check a fit that has no closed form; with 0 the approximation stands alone.
    """
    if not surfaces:
        keywords = "swaptions", "caps", "options", "inflation_options", "spreads"
        flags = ", ".join(map(setting, keywords))
        raise InputError(f"there are no quotes to calibrate to; give one or more of {flags}")
    if scenarios and scenarios < _FEWEST_SCENARIOS:
        raise InputError(f"{setting('scenarios')} must be 0, or {_FEWEST_SCENARIOS} or more")
    surfaces = {name: surface.usable_by(model) for name, surface in surfaces.items()}
    for surface in surfaces.values():
        with within(surface.source):
            surface.check_priceable(model)
    surfaces = _by_component(surfaces.values())
    choices = choices or Choices()
    selection = ParameterSelection(model, surfaces, choices)
    parameters = selection.known.values()
    # A later rho is a correlation that takes effect after time 0, in a component's `changes`.
    has_later_rho = any(parameter.is_correlation and parameter.time for parameter in parameters)
    rules = CorrelationRules(model, has_later_rho)
    calibrator = _Calibrator(
        selection, rules, scenarios, not choices.unrestrained, workers or Workers()
    )

    start = _starting_model(model, selection)
    current = with_values(start, selection.fixed_values())
    with within(setting("fix")):
        rules.checked(current)
    outcomes = {}
    rates_first = [*model.rates(), *model.components()]
    for name in sorted(surfaces, key=rates_first.index):
        outcomes[name] = calibrator.fit_component(current, surfaces[name])
        current = outcomes[name].solution.model

    final = rules.checked(current, quiet=False)
    fits = {name: calibrator.conclude(outcome, start, final) for name, outcome in outcomes.items()}
    notes = calibrator.notes + [note for fit in fits.values() for note in review(fit, final)]
    for note in notes:
        warn(note)
    return Calibration(final, fits, tuple(notes), final.inputs)


def _by_component(targets: Iterable[Target]) -> dict[str, Target]:
    """Return one target for each component that has quotes, which may combine several files."""
    groups: dict[str, list[Target]] = {}
    for target in targets:
        groups.setdefault(target.name, []).append(target)
    return {
        name: Combination.of(group) if len(group) > 1 else group[0]
        for name, group in groups.items()
    }


def _starting_model(model: Model, selection: ParameterSelection) -> Model:
    """Return the model with the correlations that the user asked for, before any repair.

    A repair depends on the parameters, so it is made afresh from these pairs as the fit moves them.
    A freed pair is a correlation between two components that is fitted too, and belongs to neither.
    If the matrix is completed, such a pair starts where the completion put it.
    """
    freed_pairs = []
    if model.complete:
        freed_pairs = [pair for pair in selection.known.values() if not pair.component]
    values = [(pair, pair.value(model)) for pair in freed_pairs]
    return with_values(with_requested_pairs(model), values)


@dataclass(frozen=True)
class _Outcome:
    """The fit of one component, before the later components have been fitted."""

    surface: Target
    solution: Solution
    simulated: Simulated | None = None  # of the solution's model, if that was simulated
    corrected: bool = False  # whether the fit was run again with a simulation's correction
    pinned: tuple[str, ...] = ()  # the parameters that were held since the others can undo them


@dataclass(frozen=True)
class _Calibrator:
    """The settings that the fits of one calibration share, and the warnings that they leave."""

    selection: ParameterSelection
    rules: CorrelationRules
    scenarios: int
    regularised: bool
    workers: Workers
    notes: list[str] = field(default_factory=list)

    def fit_component(self, model: Model, surface: Target) -> _Outcome:
        """Fit one component. What the quotes say little about is held, unless the user frees it."""
        movable = self.selection.free(surface.name)
        free = [
            parameter
            for parameter in movable
            if surface.determines(parameter) or self.selection.is_freed(parameter)
        ]
        if smile := [held.name for held in movable if held.shapes_smile and held not in free]:
            self.notes.append(
                f"{surface.name}: quotes at the money say little of a smile, so "
                f"{', '.join(smile)} keep the file's values; give quotes at other strikes, or "
                f"confirm that with {setting('fix')}"
            )
        if late := [held.name for held in free if held.time >= surface.horizon]:
            self.notes.append(
                f"{surface.name}: no quote reaches past {surface.horizon:.3g} years, so "
                f"{', '.join(late)} cannot be fitted; the file's values stay"
            )
        if surface.fallback_component:
            return self._fit_with_fallback(model, surface, free, surface.fallback_component)
        if surface.lacks_smile and self.regularised:
            return self._fit_level_first(model, surface, free)
        return self._fit(model, surface, free)

    def _fit_level_first(self, model: Model, surface: Target, free: list[Parameter]) -> _Outcome:
        """Fit quotes at the money with the file's smile, and move the smile only if that fails."""
        level = [
            parameter
            for parameter in free
            if not parameter.shapes_smile or self.selection.is_freed(parameter)
        ]
        smile_held = self._fit(model, surface, level)
        error = smile_held.solution.rms
        if level == free or error <= _CLOSE_AT_THE_MONEY:
            return smile_held
        smile_fitted = self._fit(model, surface, free)
        if smile_fitted.solution.rms > _WORTHWHILE * error:
            return smile_held
        self.notes.append(
            f"{surface.name}: its smile is fitted to quotes at the money alone, since the file's "
            f"leaves an RMS error of {surface.scale.show(error)}; give quotes by delta, "
            f"or hold sigma and rho with {setting('fix')}"
        )
        return smile_fitted

    def _fit_with_fallback(
        self, model: Model, surface: Target, free: list[Parameter], fallback: str
    ) -> _Outcome:
        """Fit the component alone, and if that is poor, together with the component `fallback`.

        That one has no quotes of its own but enters these prices, as real rates enter those of
        inflation caps. The fits are compared by their best errors, before regularisation.
        """
        alone = self._fit(model, surface, free)
        wider = self.selection.free(surface.name, also=fallback)
        error = alone.solution.best_rms
        if error <= surface.scale.limit or len(wider) == len(alone.solution.estimates):
            return alone
        together = self._fit(model, surface, wider)
        if together.solution.best_rms > _WORTHWHILE * error:
            return alone
        self.notes.append(
            f"{surface.name}: its own parameters leave an RMS error of "
            f"{surface.scale.show(error)}, so those of [{fallback}] are fitted too; to keep them, "
            f"set {setting('fix', fallback)}"
        )
        return together

    def _fit(self, model: Model, surface: Target, free: list[Parameter]) -> _Outcome:
        """Fit those of the parameters that the quotes reach and can tell from the others."""
        reached = [parameter for parameter in free if parameter.time < surface.horizon]
        free = self.selection.without_redundant(reached, surface.horizon)
        pinned = tuple(parameter.name for parameter in reached if parameter not in free)
        return replace(self._fit_all(model, surface, free), pinned=pinned)

    def _fit_all(self, model: Model, surface: Target, free: list[Parameter]) -> _Outcome:
        """Fit these parameters, and correct a poor approximation."""
        pricing = self._pricing(model, surface)
        if not free:
            error = surface.rms(pricing.exact(model) - surface.quoted)
            return _Outcome(surface, Solution(model, {}, error, error))
        fitter = Fitter(model, surface, free, pricing, self.rules, self.regularised)
        solution = fitter.fit(self.workers.progress)

        # The approximation's own error changes slowly with the parameters. So where a simulation
        # can tell it from noise, it is added in and the fit is run again (Singor 2009, chapter 6).
        simulated = self._simulate(solution.model, surface)
        if simulated:
            gap = simulated.correction(pricing.exact(solution.model))
            if (np.abs(gap) > _SIGNIFICANT * simulated.standard_error).any():
                return _Outcome(surface, fitter.fit_again(gap), corrected=True)
        return _Outcome(surface, solution, simulated)

    def _pricing(self, model: Model, surface: Target) -> Pricing:
        """Return the target's pricers, made to see the correlations as the model file will."""
        plain, resolved = surface.pricing(model), self.rules.resolved
        if not (surface.depends_on_correlations and self.rules.changes_pairs):
            return plain

        def with_completion(pricer: Pricer) -> Pricer:
            return lambda models: pricer([resolved(trial) for trial in models])

        pricing = replace(plain, exact=lambda trial: plain.exact(resolved(trial)))
        # A completion changes every trial. A repair changes few, and little, so the search can
        # do without it.
        if self.rules.completes:
            accurate = with_completion(plain.accurate) if plain.accurate else None
            pricing = replace(pricing, fast=with_completion(plain.fast), accurate=accurate)
        return pricing

    def _simulate(self, model: Model, surface: Target) -> Simulated | None:
        """Return the check by simulation, or None if it is turned off or the prices are exact."""
        if not self.scenarios:
            return None
        if surface.depends_on_correlations:
            model = self.rules.checked(model)
        if surface.is_exact(model):
            return None
        return surface.simulate(model, self.scenarios, self.workers)

    def conclude(self, outcome: _Outcome, start: Model, final: Model) -> Fit:
        """Return the account of one fit, with its prices taken afresh from the final model."""
        surface, solution = outcome.surface, outcome.solution
        values = surface.model_values(final)
        simulated = outcome.simulated
        if self.rules.changes_pairs and self.rules.resolved(solution.model).pairs != final.pairs:
            simulated = None  # a later fit has moved the pairs that it was run with
        simulated = simulated or self._simulate(final, surface)
        if simulated and outcome.corrected:
            values = values + simulated.correction(values)
            method = "approximation, polished by simulation"
        elif simulated:
            method = "approximation, checked by simulation"
        else:
            method = "exact prices" if surface.is_exact(final) else "approximation"
        return Fit(
            surface=surface,
            values=values,
            method=method,
            parameters=self._fitted_parameters(outcome, start, with_requested_pairs(final)),
            simulated=simulated,
            regularised=solution.regularised,
            cost=solution.rms / solution.best_rms - 1 if solution.best_rms else 0.0,
        )

    def _fitted_parameters(
        self, outcome: _Outcome, start: Model, final: Model
    ) -> tuple[FittedParameter, ...]:
        """Return the parameters that a fit moved, and those of its own that were held."""
        selection, results = self.selection, []
        held = {*selection.fixed, *outcome.pinned}
        for name, parameter in selection.known.items():
            before, after = parameter.value(start), parameter.value(final)
            if name in outcome.solution.estimates:
                state, error, best = outcome.solution.estimates[name]
                results.append(FittedParameter(parameter, before, after, state, error, best))
            elif name in held and selection.fitted_by(parameter) == outcome.surface.name:
                results.append(FittedParameter(parameter, before, after, "fixed"))
        return tuple(results)
