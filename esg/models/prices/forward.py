"""The law of an index at one date, under the forward measure of that date.

The forward price is M times a log-normal factor that comes from the rates: ∫r of its own currency,
less ∫r of the currency that it prices if it is an exchange rate or a price index. In its own
currency nothing else matters, so a foreign underlying is priced as in its economy alone.
"""

import math
from functools import cache, lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import poch

from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.names import component_of
from esg.models.prices.affine import AffineLaw, Period
from esg.models.prices.formulas import NoClosedForm
from esg.models.rates.base import GaussianRates, RateModel
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition

_STEPS = 4  # periods of the approximation; more change it by far less than its own error
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def own_drivers(model: Model, underlying: str) -> list[str]:
    model.index(underlying)
    return model.drivers_of(component_of(underlying))


def rates_of(model: Model, underlying: str) -> dict[str, RateModel]:
    """Those that enter its forward: of its own currency, then of any that it prices."""
    model.index(underlying)
    place, rates = model.placement(underlying), model.rates()
    return {name: rates[name] for name in (place.rates, place.pays) if name}


def follows_rates(model: Model, underlying: str) -> bool:
    """Whether the index or its variance is correlated with rates that enter its forward."""
    own = set(own_drivers(model, underlying))
    rates = {driver for name in rates_of(model, underlying) for driver in model.drivers_of(name)}
    return any(own & {a, b} and rates & {a, b} for a, b, value in model.pairs if value)


class RateEffect:
    """What the rates add to the log forward: a variance, and covariances with the index."""

    def __init__(self, model: Model, underlying: str) -> None:
        names, own = rates_of(model, underlying), own_drivers(model, underlying)
        systems = []
        for rates in names.values():
            if not isinstance(rates, GaussianRates):
                raise NoClosedForm(f"{rates.model} rates give no closed form for options")
            systems.append(rates.system())
        drivers = [driver for name in names for driver in model.drivers_of(name)] + own
        rows = list(map(model.drivers().index, drivers))
        correlation = model.correlation()[np.ix_(rows, rows)]
        correlation[-len(own) :, -len(own) :] = np.eye(len(own))  # unused; and so the cache holds
        drift = block_diag(*(system[0] for system in systems), np.zeros((len(own), len(own))))
        loadings = block_diag(*(system[1] for system in systems), np.eye(len(own)))
        self._system = drift.tobytes(), (loadings @ correlation @ loadings.T).tobytes(), len(drift)
        self._own = len(own)
        ends = np.cumsum([len(system[0]) for system in systems]) - 1
        self._nominal, self._signs = ends[0], np.zeros(len(drift))
        self._signs[ends] = [1.0, -1.0][: len(ends)]
        self.correlated = follows_rates(model, underlying)
        # A search asks for the same spans at every trial.
        self.variance, self.covariances = cache(self._variance), cache(self._covariances)
        self.periods = cache(self._periods)

    def _variance(self, span: float) -> float:
        return max(float(self._signs @ _covariance(*self._system, span) @ self._signs), 0.0)

    def _covariances(self, span: float) -> Array:
        """With each of the index's drivers, over the last `span` years before maturity.

        The first row is of the forward's rate factor, and the second of ∫r_N alone.
        """
        with_own = _covariance(*self._system, span)[:, -self._own :]
        return np.array([self._signs @ with_own, with_own[self._nominal]])

    def _periods(self, maturities: tuple[float, ...], breaks: tuple[float, ...]) -> list[NDArray]:
        """The approximation's periods: each one's maturity by position, its start and its span.

        Then the yearly covariances in it: of the rate factor with the index and with its variance,
        and of ∫r_N with the variance.
        """
        parts = []
        for position, maturity in enumerate(maturities):
            inner = [t for t in breaks if t < maturity]
            edges = np.union1d(np.linspace(0, maturity, _STEPS + 1), inner)
            spans = np.diff(edges)
            left = np.array([self.covariances(maturity - t) for t in edges.tolist()])
            factor, (_, measure) = np.moveaxis(-np.diff(left, axis=0), 0, -1) / spans
            parts.append((np.full(len(spans), position), edges[:-1], spans, *factor, measure))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]


@lru_cache(maxsize=1024)
def _covariance(drift: bytes, diffusion: bytes, size: int, span: float) -> Array:
    a, q = (np.frombuffer(matrix).reshape(size, size) for matrix in (drift, diffusion))
    return transition(a, q, span)[1]


def forward_laws(index: object, rates: RateEffect, maturities: list[float]) -> list[AffineLaw]:
    """Exact, unless the index is Heston and correlated with the rates."""
    if isinstance(index, BlackScholes):
        return [_lognormal(index, rates, maturity) for maturity in maturities]
    if not isinstance(index, Heston):
        raise NoClosedForm("only black-scholes and heston have closed forms for options")
    if rates.correlated and maturities:
        return _projected(index, rates, maturities)
    pieces, laws = list(index.pieces()), []
    for maturity in maturities:
        periods = tuple(
            Period(min(end, maturity) - start, one.kappa, one.kappa * one.theta, one.sigma, one.rho)
            for start, end, one in pieces
            if start < maturity
        )
        laws.append(AffineLaw(maturity, rates.variance(maturity), index.jumps, index.v0, periods))
    return laws


def _lognormal(index: BlackScholes, rates: RateEffect, maturity: float) -> AffineLaw:
    cross = 2 * index.volatility * float(rates.covariances(maturity)[0, 0])
    total = rates.variance(maturity) + cross + index.volatility**2 * maturity
    return AffineLaw(maturity, max(total, 0.0), index.jumps)


def _projected(index: Heston, rates: RateEffect, maturities: list[float]) -> list[AffineLaw]:
    """The nearest affine model: in each covariance with the rates, √v becomes a + b v.

    Grzelak and Oosterlee (2011) take b = 0. Here a and b are those of the regression of √v on v,
    moved where need be so that the result is a true model, whose prices admit no arbitrage.
    """
    # Every array has the periods of one maturity after those of another.
    owner, starts, spans, with_index, with_variance, measure = rates.periods(
        tuple(maturities), index.breaks()
    )
    mean, root, slope = _root_regression(index, starts[:, None] + spans[:, None] * _GAUSS)
    ratio = root / np.maximum(mean, 1e-300)

    gaussian = np.array([rates.variance(maturity) for maturity in maturities])
    lost = -2 * np.bincount(owner, spans * with_index * (root - slope * mean))
    kept = np.divide(gaussian, lost, out=np.ones(len(lost)), where=lost > gaussian)[owner]
    squares = np.maximum(1 + 2 * with_index * (kept * slope + (1 - kept) * ratio), 0.0)
    # What a floored scale overstates comes off the Gaussian part, to keep the total variance.
    gaussian += np.bincount(owner, spans * (2 * with_index * root - (squares - 1) * mean))

    pieces = np.array([(one.kappa, one.theta, one.sigma, one.rho) for *_, one in index.pieces()])
    kappa, theta, sigma, rho = pieces[np.searchsorted(index.breaks(), starts, "right")].T
    # The forward measure adds −σ · measure · √v to the drift of v.
    pull, inflow, scale = sigma * measure, kappa * theta, np.sqrt(squares)
    taken = np.minimum(pull * (root - slope * mean), inflow)
    kappa = kappa + (pull * root - taken) / np.maximum(mean, 1e-300)
    rho = np.clip(rho + with_variance * ratio, -scale, scale) / np.where(scale > 0, scale, 1.0)

    rows = np.transpose([spans, kappa, inflow - taken, sigma, rho, scale]).tolist()
    periods = map(Period._make, rows)
    return [
        AffineLaw(
            maturity, max(variance, 0.0), index.jumps, index.v0, tuple(islice(periods, count))
        )
        for maturity, variance, count in zip(
            maturities, gaussian.tolist(), np.bincount(owner), strict=True
        )
    ]


def _root_regression(index: Heston, times: Array) -> tuple[Array, Array, Array]:
    """E v, E √v and the slope of √v on v, for a gamma law of v, averaged along each row."""
    mean, variance = index.variance_moments(times)
    live = mean > 1e-30
    level = np.where(live, mean, 1.0)
    shape = level**2 / np.maximum(variance, 1e-12 * level**2)
    root = np.sqrt(level / shape) * poch(shape, 0.5) * live
    mean, root = mean.mean(axis=1), root.mean(axis=1)
    return mean, root, root / np.maximum(2 * mean, 1e-300)
