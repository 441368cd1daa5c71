"""The volatilities and the correlation of Gaussian rates whose mean reversions are known.

The covariance of a period's changes in zero rates is linear in the diffusion matrix, which is the
covariance of the factors' Brownian parts. Usually a linear solve therefore gives the parameters.
Where that needs a correlation beyond ±1, or some parameters are held, a search finds the nearest
covariance that the model allows.

The factors follow dX = A X dt + B dW, and the diffusion matrix D is the covariance of B dW per
year. The loadings L say how each zero rate moves with each factor. With L = QR and C the covariance
of the changes, the equation to solve for D is

    Qᵀ C Q = R S(D) Rᵀ + noise · I,

where S(D) is `shock_covariance`: ∫exp(As) D exp(As)ᵀ ds over one period, divided by its length.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares

from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition

# The search compares variances by their ratios, after adding this share of the largest variance to
# each. Without it, a direction in which rates hardly move counts as much as the one in which they
# do, and fitting the first can halve the second. A curve's slope has several times this share.
_RIDGE = 0.01
# At a volatility of 0 the correlation has no effect, so a search cannot change its sign from there.
_CORRELATION_STARTS = (-0.9, 0.9)


def shock_covariance(rates: GaussianRates, span: float, diffusion: Array | None = None) -> Array:
    """Return the covariance, per year, of the factors' shocks over `span` years."""
    if diffusion is None:
        diffusion = rates.loadings() @ rates.own_correlation() @ rates.loadings().T
    return transition(rates.drift(), diffusion, span)[1] / span


class DiffusionFit:
    """Match the covariance of changes in zero rates within the span of the factors' loadings.

    `loads` has a row for each term and a column for each factor. `covariance` is that of the
    changes over `span` years, and `noise` the variance of each term's own noise, both per year.
    Parameters come in the order: first volatility, and for two factors second volatility and rho.
    """

    def __init__(
        self, rates: GaussianRates, span: float, loads: Array, covariance: Array, noise: float
    ) -> None:
        self._size = loads.shape[1]
        basis, triangle = np.linalg.qr(loads)
        self._seen = basis.T @ covariance @ basis
        self._noise = noise * np.eye(self._size)
        self._entries = np.triu_indices(self._size)
        images = []
        for row, column in zip(*self._entries, strict=True):
            unit = np.zeros((self._size, self._size))
            unit[row, column] = unit[column, row] = 1
            images.append(triangle @ shock_covariance(rates, span, unit) @ triangle.T)
        self._images = np.array(images)  # what each entry of the diffusion adds to the covariance

    def solve(self, keys: Sequence[str], held: Mapping[str, float]) -> dict[str, float]:
        """Return the value of each key. Those in `held` keep the value that they have there."""
        design = np.array([image[self._entries] for image in self._images]).T
        entries = np.linalg.solve(design, (self._seen - self._noise)[self._entries])
        if self._size == 1:
            return {keys[0]: float(np.sqrt(max(entries[0], 0.0)))} | dict(held)
        first, cross, second = entries
        sigmas = np.sqrt(np.abs([first, second]))
        if not held and first > 0 and cross**2 < first * second:
            values = np.append(sigmas, cross / sigmas.prod())
        else:
            values = self._nearest(sigmas, {keys.index(key): held[key] for key in held})
        return dict(zip(keys, values.tolist(), strict=True))

    def _nearest(self, sigmas: Array, held: Mapping[int, float]) -> Array:
        """Minimise the squared logarithms of the ratios of the model's variances to history's.

        Near a good fit, that is the same as maximising the likelihood. `sigmas` are where the
        search starts, and `held` gives values by their position among the three parameters.
        """
        ridge = _RIDGE * np.linalg.eigvalsh(self._seen)[-1] * np.eye(2)
        whitening = np.linalg.inv(np.linalg.cholesky(self._seen + ridge))
        free = [position for position in range(3) if position not in held]
        # A volatility is counted in units of the one that would explain all the variance alone.
        alone = np.sqrt(np.trace(self._seen) / np.trace(self._images[[0, 2]], axis1=1, axis2=2))
        units = np.append(alone, 1.0)

        def parameters(point: Array) -> Array:
            values = np.array([held.get(position, 0.0) for position in range(3)])
            values[free] = point * units[free]
            return values

        def log_ratios(point: Array) -> Array:
            first, second, rho = parameters(point)
            signal = np.tensordot([first**2, rho * first * second, second**2], self._images, 1)
            relative = whitening @ (signal + self._noise + ridge) @ whitening.T
            ratios, directions = np.linalg.eigh(relative)
            return ((directions * np.log(ratios)) @ directions.T).ravel()

        bounds = np.array([[0.0, 0.0, -1.0], [np.inf, np.inf, 1.0]])[:, free]
        start = np.maximum(sigmas / alone, 0.1)  # at 0, a volatility has no slope to leave by
        searches = [
            least_squares(log_ratios, np.append(start, rho)[free], bounds=bounds, gtol=1e-12)
            for rho in _CORRELATION_STARTS
        ]
        return parameters(min(searches, key=lambda search: search.cost).x)
