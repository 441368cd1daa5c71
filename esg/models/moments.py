"""Moments that depend on more than one component, through the quanto drift.

A foreign component is specified under its own currency's risk-neutral measure, and real rates
under that of goods. Under the home measure each of its drivers gains a drift: minus its covariance
with each exchange rate on the way home.

A driver is a Brownian motion. The "way home" of US real rates, for example, is the US price index,
which turns goods into dollars, and then the dollar's exchange rate.
"""

import numpy as np
from numpy.typing import ArrayLike

from esg.models.model import Model
from esg.models.names import component_of
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition


def quanto_correlations(model: Model, name: str) -> dict[str, Array]:
    """Return the correlations of a component's drivers with each exchange rate on its way home.

    `name` is a component or an underlying. The result is by exchange rate or price index, named as
    components, and leaves out those with which no driver is correlated.
    """
    drivers = model.drivers()
    rows = [drivers.index(driver) for driver in model.drivers_of(component_of(name))]
    by_exchange_rate = {}
    for exchange in model.placement(name).chain:
        correlations = model.correlation()[rows, drivers.index(model.drivers_of(exchange)[0])]
        if correlations.any():
            by_exchange_rate[exchange] = correlations
    return by_exchange_rate


def variance_has_quanto_drift(model: Model, underlying: str) -> bool:
    """Return whether the change of measure moves an index's factors, and not just its log."""
    correlations = quanto_correlations(model, underlying).values()
    return any(by_driver[1:].any() for by_driver in correlations)


def rate_factor_moments(model: Model, rates: str, times: ArrayLike) -> tuple[Array, Array] | None:
    """Return the mean [time, factor] and covariance [time, factor, factor] of some rates' factors.

    `rates` is "nominal", "real", "USD.real" and so on. The moments are under the home risk-neutral
    measure. The result is None if the factors are not Gaussian there, as when they are correlated
    with a price index or an exchange rate whose variance is random.
    """
    gaussian = model.rates()[rates].as_gaussian()
    if gaussian is None:
        return None
    covariance = gaussian.covariance(times)[:, :-1, :-1]
    mean: Array = np.zeros(covariance.shape[:2])
    for exchange, correlations in quanto_correlations(model, rates).items():
        exposure = gaussian.loadings() @ correlations
        if exposure.any():
            if model.components()[exchange].at(0.0).constant_volatility() is None:
                return None
            drifts = {t: _quanto_size(model, gaussian, exchange, t) for t in (0.0, *model.breaks())}
            mean -= _piecewise_response(gaussian.drift(), exposure, drifts, times)
    return mean, covariance


def _quanto_size(model: Model, rates: GaussianRates, exchange: str, t: float) -> float:
    """Return the rates' scale times a log-normal exchange rate's volatility, just after time t."""
    volatility = model.components()[exchange].at(t).constant_volatility() or 0.0
    return rates.volatility_scale().at(t) * volatility


def _piecewise_response(
    drift: Array, direction: Array, sizes: dict[float, float], times: ArrayLike
) -> Array:
    """Return what a drift adds to the factors by each time, as [time, factor].

    The drift is `direction` times a size, and `sizes` gives that by the time from which it holds.
    """
    ends = np.atleast_1d(np.asarray(times, float))
    total = np.zeros((len(ends), len(direction)))
    for start, change in zip(sizes, np.diff(list(sizes.values()), prepend=0.0), strict=True):
        if change:
            total += change * _response(drift, direction, np.maximum(ends - start, 0.0))
    return total


def _response(drift: Array, constant: Array, times: ArrayLike) -> Array:
    """Return ∫ exp(A s) ds · c from 0 to each time: what a constant drift c adds to the factors."""
    system = np.zeros((len(constant) + 1, len(constant) + 1))
    system[:-1, :-1] = drift
    system[:-1, -1] = constant
    spans = np.atleast_1d(np.asarray(times, float))
    return np.array([transition(system, np.zeros_like(system), t)[0][:-1, -1] for t in spans])
