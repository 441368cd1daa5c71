"""Fits a model to its surfaces: the rates first, since every option depends on them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.calibration.parameters import Choices, Parameter, Plan, with_values
from esg.calibration.results import Calibration, Fit, Found, Scale, State
from esg.calibration.review import review
from esg.calibration.search import Search
from esg.calibration.simulated import Simulated, simulate
from esg.calibration.space import Space
from esg.calibration.surfaces import OptionSurface, Surface, SwaptionSurface
from esg.calibration.volatilities import quick_volatilities, swaption_volatilities
from esg.errors import EsgWarning, InputError, warn, within
from esg.models import prices
from esg.models.gaussian import G2, HullWhite2F
from esg.models.model import Model
from esg.models.prices.options import obstacle
from esg.numerics.arrays import Array
from esg.scenarios.workers import Workers
from esg.tables.remedy import setting

SCENARIOS = 20_000
_FEWEST_SCENARIOS = 1000
_SIGNIFICANT = 3  # standard errors
_DIGITS = 8
_ON_BOUND = 5e-4  # of a parameter's whole range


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
    plan, workers = Plan(model, surfaces, choices or Choices()), workers or Workers()
    job = _Job(plan, scenarios, repair or bool(model.requested_pairs), workers)

    # Until the end the pairs are as the user asked for them, before any repair.
    start = replace(model, pairs=model.requested_pairs or model.pairs, requested_pairs=())
    fixed = [(plan.known[name], x) for name, x in plan.fixed.items() if x is not None]
    current = with_values(start, fixed)
    with within(setting("fix")):
        job.checked(current)
    outcomes, notes = {}, list[str]()
    for name in sorted(surfaces, key=lambda name: (name != "nominal", name != "inflation")):
        outcome = job.fit(current, surfaces[name], plan.parameters(name))
        if name == "inflation":
            outcome = job.with_real_rates(current, outcome, notes)
        outcomes[name], current = outcome, outcome.model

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
        elif not model.nominal.drivers():
            raise InputError(
                "the nominal rates are deterministic, so swaptions have nothing to fit; "
                'in [nominal], set model to "hull-white", "hull-white-2f" or "g2++"'
            )
        else:
            prices.swaption(model.nominal, "payer", 1.0, 1, 0.0)


@dataclass(frozen=True)
class _Outcome:
    model: Model
    surface: Surface
    states: dict[Parameter, State]
    error: float
    simulated: Simulated | None = None
    polished: bool = False


@dataclass(frozen=True)
class _Job:
    plan: Plan
    scenarios: int
    repair: bool
    workers: Workers

    def checked(self, model: Model, quiet: bool = True) -> Model:
        """The model that a file with these values gives."""
        tables = model.tables()
        tables["correlation"]["repair"] = self.repair
        with warnings.catch_warnings():
            if quiet:
                warnings.simplefilter("ignore", EsgWarning)
            return replace(Model.parse(tables), inputs=model.inputs)

    def accurate(self, model: Model, surface: Surface) -> Array:
        if isinstance(surface, SwaptionSurface):
            return swaption_volatilities(model, surface)
        return quick_volatilities(self.checked(model) if self.repair else model, surface)

    def simulate(self, model: Model, surface: Surface) -> Simulated | None:
        if not self.scenarios or not isinstance(surface, OptionSurface):
            return None
        if prices.has_closed_form(model := self.checked(model), surface.underlying):
            return None
        return simulate(model, surface, self.scenarios, self.workers)

    def fit(self, model: Model, surface: Surface, free: list[Parameter]) -> _Outcome:
        # No quote depends on a change of parameters that comes after it.
        free = [one for one in free if one.time < surface.expiry.max()]
        if not free:
            error = surface.rms(self.accurate(model, surface) - surface.volatility)
            return _Outcome(model, surface, {}, error)
        level = float(np.median(surface.volatility))
        space = Space(model, [one.for_volatility(level) for one in free], self.repair)
        search = Search(space, surface)
        accurate = partial(self.accurate, surface=surface)
        if surface.name == "nominal":
            search.aim(accurate)
        point = search.from_everywhere(self.workers.progress)
        if surface.name == "nominal":
            point = _in_given_order(search, point)
        point, error = search.polish(point, accurate)

        # The approximation's own error changes slowly with the parameters. So where a simulation
        # can tell it from noise, it is added in and the fit is run again (Singor 2009, chapter 6).
        simulated, polished = self.simulate(space.model(point), surface), False
        if simulated:
            gap = simulated.correction(self.accurate(space.model(point), surface))
            if polished := bool((np.abs(gap) > _SIGNIFICANT * simulated.standard_error).any()):
                search.offset = search.offset + gap
                point, simulated = search.refine(point), None

        values, states = _settled(space, point)
        fitted = with_values(model, zip(free, values, strict=True))
        return _Outcome(
            fitted, surface, dict(zip(free, states, strict=True)), error, simulated, polished
        )

    def with_real_rates(self, model: Model, alone: _Outcome, notes: list[str]) -> _Outcome:
        """Real rates have no quotes of their own, and can leave inflation no room to fit."""
        scale, wider = Scale.of("inflation"), self.plan.parameters("inflation", with_real=True)
        if alone.error <= scale.limit or len(wider) == len(alone.states):
            return alone
        both = self.fit(model, alone.surface, wider)
        if both.error > 0.9 * alone.error:
            return alone
        notes.append(
            f"inflation: its own parameters leave an RMS error of {scale.show(alone.error)}, so "
            f"those of [real] are fitted too; to keep them, set {setting('fix', 'real')}"
        )
        return both

    def conclude(self, outcome: _Outcome, start: Model, final: Model) -> Fit:
        """Every figure is taken afresh, from the model as it will be written."""
        surface = outcome.surface
        volatility, method = self.accurate(final, surface), "exact prices"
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
        states: dict[Parameter, State] = {
            one: outcome.states.get(one, "fixed")
            for one in self.plan.known.values()
            if one in outcome.states
            or (one.name in self.plan.fixed and self.plan.mover(one) == surface.name)
        }
        found = [Found(one, one.value(start), one.value(asked), states[one]) for one in states]
        return Fit(surface, volatility, method, tuple(found), simulated)


def _settled(space: Space, point: Array) -> tuple[list[float], list[State]]:
    """The values as they are written, and whether each ended on a bound."""
    point = np.where(point < 1e-7, 0.0, np.where(point > 1 - 1e-7, 1.0, point))
    model, values, states = space.model(point), [], list[State]()
    for one, share, ends in zip(space.parameters, point, space.ends(point), strict=True):
        value = float(f"{one.value(model):.{_DIGITS}g}")
        # With no room at all, rounding could make the correlation matrix impossible.
        values.append(value if ends[0] <= value <= ends[1] else one.value(model))
        end = ends[int(share > 0.5)]
        if min(share, 1 - share) > _ON_BOUND and ends[0] < ends[1]:
            states.append("fitted")
        else:
            bound = end in (one.low, one.high)
            states.append("on a bound" if bound else "at the limit of the correlations")
    return values, states


def _in_given_order(search: Search, point: Array) -> Array:
    """Two factors fit equally with a and b swapped, but the user's correlations name them."""
    space = search.space
    given, found = space.base.nominal, space.model(point).nominal
    if not isinstance(given, G2 | HullWhite2F) or not isinstance(found, G2 | HullWhite2F):
        return point
    if found.a == found.b or (given.a >= given.b) == (found.a >= found.b):
        return point
    try:
        g2 = found if isinstance(found, G2) else found.to_g2()[0]
        g2 = g2.replace(a=g2.b, b=g2.a, sigma_x=g2.sigma_y, sigma_y=g2.sigma_x)
        mirror = replace(space.base, nominal=g2 if isinstance(found, G2) else g2.to_hull_white()[0])
    except InputError:  # with a close to b, the other form's volatilities are out of range
        return point
    swapped = space.point([one.value(mirror) for one in space.parameters])
    return swapped if search.error(swapped) <= search.error(point) * 1.0001 + 1e-9 else point
