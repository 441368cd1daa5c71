"""Prices of fixed contracts under many models at once, for a search that tries thousands.

They have no error control. Whoever uses them checks the result against the exact prices.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from esg.models.model import Model
from esg.models.prices.affine import cumulants
from esg.models.prices.formulas import black
from esg.models.prices.forward import RateEffect, forward_laws, rates_of
from esg.models.prices.fourier import filon_weights
from esg.models.prices.options import displacement
from esg.models.rates.base import frozen_volatilities
from esg.numerics.arrays import Array

_ORDER = 8
_EDGES = np.array([0.0, 0.4, 1.2, 2.8, 6, 14, 36, 110])  # of u times the log price's deviation

swaption_volatilities = frozen_volatilities  # SHIM


class RoughOptions:
    """Lewis's integral on a grid made once, for log prices of about the given deviations.

    Only the gap to a log-normal law is integrated, which has no pole and so needs few nodes.
    """

    def __init__(
        self, model: Model, underlying: str, moneyness: Array, times: Array, deviations: Array
    ) -> None:
        self._underlying, self._shift = underlying, displacement(model, underlying)
        self._remember(model)
        dates, self._row = np.unique(times, return_inverse=True)
        self._dates = dates.tolist()
        self._strikes = np.maximum((moneyness + self._shift) / (1 + self._shift), 1e-300)
        self._kinds = np.where(self._strikes < 1, "put", "call")
        usual = np.array([np.median(deviations[times == date]) for date in dates])
        edges = _EDGES * (1 + self._shift) / usual[:, None]
        middle, half = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges) / 2
        u = (middle[..., None] + half[..., None] * leggauss(_ORDER)[0]).reshape(len(dates), -1)
        self._squares = u * u + 0.25
        self._z = 0.5 + 1j * np.pad(u, ((0, 0), (1, 0)))

        k, middle, half = np.log(self._strikes)[:, None], middle[self._row], half[self._row]
        sizes = half * np.exp(k / 2 - 1j * k * middle) / np.pi
        weights = filon_weights(-k * half, _ORDER) * sizes[..., None]
        self._weights = weights.reshape(len(k), -1) / self._squares[self._row]

    def time_values(self, models: Sequence[Model]) -> Array:
        """Models by options, undiscounted and per unit of forward."""
        laws = []
        for model in models:
            index, rates = model.index(self._underlying), self._rate_effect(model)
            laws += forward_laws(index, rates, self._dates)
        logs = cumulants(laws, np.tile(self._z, (len(models), 1)))
        logs = logs.reshape(len(models), *self._z.shape)
        variance = np.maximum(-8 * logs[..., :1].real, 0.0)  # of the law with the same E √M
        gaps = np.exp(-variance / 2 * self._squares) - np.exp(logs[..., 1:])
        values = np.einsum("mqn,qn->mq", gaps[:, self._row], self._weights).real
        values += black(self._kinds, 1.0, self._strikes, np.sqrt(variance[:, self._row, 0]), 1.0)
        return (1 + self._shift) * values

    def _rate_effect(self, model: Model) -> RateEffect:
        last, rates = self._last, model.rates()
        same = all(rates[name] is one for name, one in self._rates.items())
        if not same or model.pairs != last.pairs:
            self._remember(model)
        return self._effect

    def _remember(self, model: Model) -> None:
        self._last, self._rates = model, rates_of(model, self._underlying)
        self._effect = RateEffect(model, self._underlying)
