"""Moments that depend on more than one component."""

import numpy as np
from numpy.typing import ArrayLike

from esg.models.indices.base import BlackScholes
from esg.models.model import Model
from esg.models.names import component_of
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.linear_system import transition


def pulls(model: Model, name: str) -> dict[str, Array]:
    """A component's drivers' correlations with each exchange rate on its way home, if not 0."""
    drivers, chain = model.drivers(), model.placement(name).chain
    own = [drivers.index(driver) for driver in model.drivers_of(component_of(name))]
    found = {x: model.correlation()[own, drivers.index(model.drivers_of(x)[0])] for x in chain}
    return {exchange: pull for exchange, pull in found.items() if pull.any()}


def variance_is_pulled(model: Model, underlying: str) -> bool:
    """Whether the change of measure moves an index's factors, and not just its log."""
    return any(pull[1:].any() for pull in pulls(model, underlying).values())


def factor_law(model: Model, rates: str, times: ArrayLike) -> tuple[Array, Array] | None:
    """The mean [time, factor] and covariance of the factors of "nominal", "real", "USD.real", …

    They are under the home risk-neutral measure. None if the factors are not Gaussian there, as
    when they are correlated with inflation or an exchange rate whose variance is random.
    """
    component = model.rates()[rates]
    if not isinstance(component, GaussianRates):
        return None
    covariance = component.covariance(times)[:, :-1, :-1]
    mean: Array = np.zeros(covariance.shape[:2])
    for exchange, correlations in pulls(model, rates).items():
        index, pull = model.components()[exchange], component.loadings() @ correlations
        if pull.any():
            if not isinstance(index, BlackScholes):
                return None
            mean -= index.volatility * _response(component.drift(), pull, times)
    return mean, covariance


def _response(drift: Array, pull: Array, times: ArrayLike) -> Array:
    """∫ exp(A s) ds · pull from 0 to each time: the effect of a constant drift."""
    system = np.zeros((len(pull) + 1, len(pull) + 1))
    system[:-1, :-1], system[:-1, -1] = drift, pull
    spans = np.atleast_1d(np.asarray(times, float))
    return np.array([transition(system, np.zeros_like(system), t)[0][:-1, -1] for t in spans])
