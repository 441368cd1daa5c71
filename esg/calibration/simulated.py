"""Implied volatilities by simulation, with the independent model as control variate."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from esg.calibration.surfaces import OptionSurface
from esg.errors import EsgWarning
from esg.market.quotes.common import Mask
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.scenarios.simulation import Simulation
from esg.scenarios.workers import Workers
from esg.valuation.book import Book
from esg.valuation.valuer import value_book

_STEPS_PER_YEAR = 24
_STEPS = (24, 720)  # the fewest and the most to a maturity
_SHARP = 0.02  # a standard error above this share of the volatility says too little


@dataclass(frozen=True)
class Simulated:
    volatility: Array
    standard_error: Array
    scenarios: int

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
    model = model.around(surface.underlying)
    values, errors = np.empty((2, len(surface)))
    for seed, maturity in enumerate(np.unique(surface.expiry).tolist()):
        steps = int(np.clip(math.ceil(maturity * _STEPS_PER_YEAR), *_STEPS))
        run = Run(
            scenarios=scenarios + scenarios % 2,
            years=maturity,
            steps_per_year=steps / maturity,
            outputs_per_year=1 / maturity,
            seed=seed,
        )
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
            found = value_book(book, Simulation(run, model), workers, stage).products
        values[due], errors[due] = np.transpose([(x.value, x.standard_error) for x in found])
    volatility = surface.implied(values)
    vega = surface.vega(np.nan_to_num(volatility))
    error = np.divide(errors, vega, out=np.full(len(vega), np.inf), where=vega > 1e-100)
    return Simulated(volatility, error, scenarios + scenarios % 2)
