"""Approximate prices of fixed options under many models at once, for a calibration's search.

The method is the Fourier integral of Lewis (2001) on a grid that is made once. It has no error
control, so whoever uses it checks the result against the exact prices.

With K(z) = ln E[M^z] for the price M over its forward, the time value at the log strike k is
Black's at a total variance w, plus

    (1/π) ∫ Re[exp((1/2 − iu) k) (exp(−w (u² + 1/4)/2) − exp(K(1/2 + iu)))]/(u² + 1/4) du

over u > 0. All of the integrand but the difference of the two transforms is the same for every
model, and goes into the weights of the grid.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from esg.models.model import Model
from esg.models.prices.affine import cumulants
from esg.models.prices.formulas import black
from esg.models.prices.forward import RateEffect, forward_laws, rates_of
from esg.models.prices.fourier import filon_weights
from esg.models.prices.options import time_values
from esg.numerics.arrays import Array

# The grid is a judgement, which trades the speed of a search for how near it ends to the best fit.
_ORDER = 8  # Gauss nodes on each panel
_EDGES = np.array([0.0, 0.4, 1.2, 2.8, 6, 14, 36, 110])  # of u times the log price's deviation


class FastOptions:
    """Options with fixed strikes and maturities, ready to be priced under many models.

    `moneyness` is each strike over its forward, and `times` each maturity in years. `deviations`
    are the standard deviations of the log price that the quotes imply, and only scale the grid.
    Only the gap to a log-normal distribution is integrated, which has no pole and needs few nodes.
    """

    def __init__(
        self, model: Model, underlying: str, moneyness: Array, times: Array, deviations: Array
    ) -> None:
        self._underlying = underlying
        self._moneyness, self._times = moneyness, times
        self._shift = model.index(underlying).displaced_by()
        self._remember_rates(model)
        dates, self._date_of = np.unique(times, return_inverse=True)
        self._dates = dates.tolist()
        self._strikes = np.maximum((moneyness + self._shift) / (1 + self._shift), 1e-300)
        self._kinds = np.where(self._strikes < 1, "put", "call")

        # Each maturity has its own panels in u, given by their middles and half widths.
        usual = np.array([np.median(deviations[times == date]) for date in dates])
        edges = _EDGES * (1 + self._shift) / usual[:, None]
        middle, half = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges) / 2
        u = (middle[..., None] + half[..., None] * leggauss(_ORDER)[0]).reshape(len(dates), -1)
        self._squares = u * u + 0.25
        self._z = 0.5 + 1j * np.pad(u, ((0, 0), (1, 0)))  # the first node, at u = 0, gives E √M

        # On each panel, Filon's weights integrate the oscillation exp(−iuk) exactly.
        k, middle, half = np.log(self._strikes)[:, None], middle[self._date_of], half[self._date_of]
        sizes = half * np.exp(k / 2 - 1j * k * middle) / np.pi
        weights = filon_weights(-k * half, _ORDER) * sizes[..., None]
        self._weights = weights.reshape(len(k), -1) / self._squares[self._date_of]

    def time_values(self, models: Sequence[Model]) -> Array:
        """Return the time values as [model, option], undiscounted and per unit of forward."""
        if not models[0].index(self._underlying).has_linear_moments():
            # An index with a formula of its own has no transform to put on the grid.
            terms = self._underlying, self._moneyness, self._times
            return np.array([time_values(model, *terms) for model in models])
        laws = []
        for model in models:
            index, rates = model.index(self._underlying), self._rate_effect(model)
            laws += forward_laws(index, rates, self._dates)
        logs = cumulants(laws, np.tile(self._z, (len(models), 1)))
        logs = logs.reshape(len(models), *self._z.shape)
        # This is the variance of the log-normal distribution with the same E √M.
        variance = np.maximum(-8 * logs[..., :1].real, 0.0)
        gaps = np.exp(-variance / 2 * self._squares) - np.exp(logs[..., 1:])
        values = np.einsum("mqn,qn->mq", gaps[:, self._date_of], self._weights).real
        deviations = np.sqrt(variance[:, self._date_of, 0])
        values += black(self._kinds, 1.0, self._strikes, deviations, 1.0)
        return (1 + self._shift) * values

    def _rate_effect(self, model: Model) -> RateEffect:
        """Return the rates' effect, made anew only if the search has moved them or any pair."""
        rates = model.rates()
        same_rates = all(rates[name] is last for name, last in self._rates.items())
        if not same_rates or model.pairs != self._pairs:
            self._remember_rates(model)
        return self._effect

    def _remember_rates(self, model: Model) -> None:
        self._pairs, self._rates = model.pairs, rates_of(model, self._underlying)
        self._effect = RateEffect(model, self._underlying)
