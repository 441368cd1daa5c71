"""Implied volatilities by simulation, with the independent model as control variate."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from esg.calibration.parameters import with_components
from esg.calibration.targets.surfaces import OptionSurface
from esg.calibration.targets.volatilities import option_volatilities
from esg.errors import EsgWarning, InputError
from esg.market.quotes.common import Mask
from esg.models.indices.heston import Change, Heston
from esg.models.model import Model
from esg.models.names import component_of, split
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.valuer import value_book

_STEPS_PER_YEAR = 24
_STEPS = (24, 720)  # the fewest and the most to a maturity
_SHARP = 0.02  # a standard error above this share of the volatility says too little


@dataclass(frozen=True)
class Simulated:
    volatility: Array
    standard_error: Array
    scenarios: int
    skipped: tuple[float, ...] = ()  # the maturities that could not be simulated

    @property
    def sharp(self) -> Mask:
        """The quotes that enough scenarios reach."""
        return (self.standard_error > 0) & (self.standard_error < _SHARP * self.volatility)

    def correction(self, approximate: Array) -> Array:
        """What to add to an approximation: the gap, shrunk to 0 where it may be only noise."""
        gap = np.where(self.sharp, self.volatility - approximate, 0.0)
        clear = np.abs(gap) > 2 * self.standard_error
        gap[clear] -= 4 * self.standard_error[clear] ** 2 / gap[clear]
        return gap * clear


def simulate(model: Model, surface: OptionSurface, scenarios: int, workers: Workers) -> Simulated:
    """One run for each maturity, since quoted maturities lie on no regular grid."""
    if currency := model.currency_of(surface.underlying):  # its own economy is all that it needs
        model = model.alone(currency)
        surface = replace(surface, underlying=split(surface.underlying)[1])
    model = model.around(surface.underlying)
    values, errors = np.full((2, len(surface)), np.nan)
    moved, skipped, scenarios = np.zeros(len(surface)), [], scenarios + scenarios % 2
    for seed, maturity in enumerate(np.unique(surface.expiry).tolist()):
        simulation = _simulation(model, surface.underlying, maturity, scenarios, seed)
        if simulation is None:
            skipped.append(maturity)
            continue
        due = np.flatnonzero(surface.expiry == maturity)
        shared = {"type": "european", "underlying": surface.underlying, "maturity": maturity}
        products = [
            shared | {"name": str(i), "kind": str(surface.kind[i]), "strike": surface.strike[i]}
            for i in due
        ]
        book, stage = Book.parse({"products": products}), f"Simulating {surface.name}"
        with warnings.catch_warnings():
            # Of options that seldom pay, which `sharp` leaves out.
            warnings.simplefilter("ignore", EsgWarning)
            found = value_book(book, simulation, workers, stage).products
        values[due], errors[due] = np.transpose([(x.value, x.standard_error) for x in found])
        if simulation.model is not model:
            # The approximation is good enough to undo so small a move of the changes.
            own = surface.without(surface.expiry != maturity, "other expiries")
            moved[due] = option_volatilities(model, own) - option_volatilities(
                simulation.model, own
            )
    volatility = surface.implied(values) + moved
    vega = surface.vega(np.nan_to_num(volatility))
    error = np.divide(errors, vega, out=np.full(len(vega), np.inf), where=vega > 1e-100)
    return Simulated(volatility, error, scenarios, tuple(skipped))


def _simulation(
    model: Model, underlying: str, maturity: float, scenarios: int, seed: int
) -> Simulation | None:
    """The run is ours, so the engine's advice on its keys would mean nothing to the user."""
    usual = int(np.clip(math.ceil(maturity * _STEPS_PER_YEAR), *_STEPS))
    for steps in (usual, 4 * usual):  # a heavy tail has a martingale correction at short steps only
        keys = {"years": maturity, "steps_per_year": steps / maturity, "seed": seed}
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", EsgWarning)
            run = Run.parse(keys | {"scenarios": scenarios, "outputs_per_year": 1 / maturity})
            return Simulation(run, _on_grid(model, underlying, run.step))
    return None


def _on_grid(model: Model, underlying: str, step: float) -> Model:
    """With each change of parameters at the nearest step."""
    index = model.index(underlying)
    if not isinstance(index, Heston) or not index.changes:
        return model
    keys = set(Change.model_fields)
    pieces = {round(start / step): one.model_dump(include=keys) for start, _, one in index.pieces()}
    first = pieces.pop(0)
    index = index.replace(**first, changes=[x | {"time": n * step} for n, x in pieces.items()])
    return with_components(model, {component_of(underlying): index})
