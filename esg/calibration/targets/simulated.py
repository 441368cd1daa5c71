"""Option prices by simulation, to check and correct a fit that has no exact formula.

Heston with correlated rates is fitted with an approximation. The fitted model is then simulated,
with the uncorrelated model as control variate, as in Singor (2009), chapter 6.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from esg.calibration.parameters import with_components
from esg.calibration.targets.contracts import IndexOptions
from esg.errors import EsgWarning, InputError
from esg.market.quotes.common import Mask
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation

# The steps are a judgement that trades the scheme's bias against the time of a calibration.
_STEPS_PER_YEAR = 24
_FEWEST_STEPS = 24
_MOST_STEPS = 720
# A simulated volatility is used if its standard error is below this share of it. A noisier one
# could not show an error of the approximation that matters.
_SHARP = 0.02


@dataclass(frozen=True)
class Simulated:
    """The simulated implied volatility of each quote, with its standard error."""

    volatility: Array
    standard_error: Array
    scenarios: int
    skipped: tuple[float, ...] = ()  # the expiries that could not be simulated

    @property
    def sharp(self) -> Mask:
        """Which quotes enough scenarios reach for their simulated volatility to be used."""
        return (self.standard_error > 0) & (self.standard_error < _SHARP * self.volatility)

    def correction(self, approximate: Array) -> Array:
        """Return what to add to approximate volatilities to bring them to the simulated ones.

        A gap within two standard errors may be only noise, and counts as 0. A larger gap g with
        the standard error s is shrunk to g − (2 s)² / g, so that the correction has no jump. A
        quote that is not `sharp` gets no correction.
        """
        gap = np.where(self.sharp, self.volatility - approximate, 0.0)
        is_clear = np.abs(gap) > 2 * self.standard_error
        gap[is_clear] -= 4 * self.standard_error[is_clear] ** 2 / gap[is_clear]
        return gap * is_clear


@dataclass(frozen=True)
class SimulatedPrices:
    """Today's prices of some options, and the model that they were simulated in."""

    price: Array
    standard_error: Array
    model: Model  # the one that was given, unless its changes of parameters had to move to a step


def simulate_options(
    model: Model, options: IndexOptions, scenarios: int, seed: int, workers: Workers, stage: str
) -> SimulatedPrices | None:
    """Return the prices of options with one expiry, or None if the model cannot be simulated.

    `stage` is the name under which the workers report their progress.
    """
    # Validation uses the surfaces too, and should not wait for the import of all the products.
    from esg.valuation.books.book import Book
    from esg.valuation.valuer import value_book

    expiry = float(options.expiry[0])
    simulation = _simulation(model, expiry, scenarios, seed)
    if simulation is None:
        return None
    shared = {"type": "european", "underlying": options.underlying, "maturity": expiry}
    products = [
        shared | {"name": str(i), "kind": str(options.kind[i]), "strike": options.strike[i]}
        for i in range(len(options))
    ]
    book = Book.parse({"products": products})
    with warnings.catch_warnings():
        # The warnings are about options that seldom pay, which `Simulated.sharp` leaves out.
        warnings.simplefilter("ignore", EsgWarning)
        valued = value_book(book, simulation, workers, stage).products
    return SimulatedPrices(
        price=np.array([product.value for product in valued]),
        standard_error=np.array([product.standard_error for product in valued]),
        model=simulation.model,
    )


def _simulation(model: Model, expiry: float, scenarios: int, seed: int) -> Simulation | None:
    """Return a simulation that ends at the expiry, or None if the engine refuses the model."""
    usual_steps = int(np.clip(math.ceil(expiry * _STEPS_PER_YEAR), _FEWEST_STEPS, _MOST_STEPS))
    # A heavy upper tail has a martingale correction only at short steps, so those are tried next.
    for steps in (usual_steps, 4 * usual_steps):
        keys = {
            "years": expiry,
            "steps_per_year": steps / expiry,
            "outputs_per_year": 1 / expiry,
            "scenarios": scenarios,
            "seed": seed,
        }
        # The user did not write this run, so the engine's advice on its keys would mean nothing.
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", EsgWarning)
            run = Run.parse(keys)
            return Simulation(run, _with_breaks_on_grid(model, run.step))
    return None


def _with_breaks_on_grid(model: Model, step: float) -> Model:
    """Return the model with each change of parameters at the nearest step."""
    moved = {
        name: component.with_breaks_on_grid(step)
        for name, component in model.components().items()
        if component.breaks()
    }
    return with_components(model, moved) if moved else model
