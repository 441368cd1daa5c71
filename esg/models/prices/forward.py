"""The distribution of an index at one date, under the forward measure of that date.

The forward price is M times a log-normal factor that comes from the rates: ∫r of its own currency,
less ∫r of the currency that it prices if it is an exchange rate or a price index. In its own
currency nothing else matters, so a foreign underlying is priced as in its economy alone.

The result is exact unless a square-root variance is correlated with the rates. That case is
approximated by an affine model, in a refinement of Grzelak and Oosterlee (2011).

M is the index's own martingale, which starts at 1, and v is its variance. The "rate factor" is the
log of the factor from the rates. A driver is one of the model's Brownian motions.
"""

import math
from functools import cache, lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import poch

from esg.models.component import NoClosedForm
from esg.models.indices.base import IndexModel
from esg.models.indices.jumps import Jumps
from esg.models.model import Model
from esg.models.names import component_of
from esg.models.prices.affine import AffineLaw, Period
from esg.models.rates.base import RateModel
from esg.models.scale import UNSCALED, Scale
from esg.models.square_root import (
    SquareRootProcess,
    laplace_arguments,
    mean_inverse_of,
    mean_root_of,
)
from esg.numerics.arrays import Array, Integers
from esg.numerics.linear_system import transition

_PERIODS = 4  # of the approximation; more change it by far less than its own error
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # of the two-point rule on [0, 1]
# E √v of rates falls from 1 and settles within a few years. It changes at the first times, and is
# taken at the second ones. They are a judgement, whose error a simulation then corrects.
_DILUTION_TIMES = (1.0, 3.0)
_DILUTION_MIDDLES = (0.5, 2.0, 8.0)
_TINY = 1e-300  # keeps a mean variance of 0 out of a denominator


def own_drivers(model: Model, underlying: str) -> list[str]:
    """Return the names of an underlying's drivers: that of its log, then any of its factors."""
    model.index(underlying)  # refuses an unknown name
    return model.drivers_of(component_of(underlying))


def rates_of(model: Model, underlying: str) -> dict[str, RateModel]:
    """Return the rates in an underlying's forward: its currency's, then any that it prices."""
    model.index(underlying)  # refuses an unknown name
    place, rates = model.placement(underlying), model.rates()
    return {name: rates[name] for name in (place.rates, place.pays) if name}


def follows_rates(model: Model, underlying: str) -> bool:
    """Return whether the index or its variance is correlated with rates that enter its forward."""
    of_index = set(own_drivers(model, underlying))
    of_rates = {driver for name in rates_of(model, underlying) for driver in model.drivers_of(name)}
    correlated = [{first, second} for first, second, value in model.pairs if value]
    return any(of_index & pair and of_rates & pair for pair in correlated)


class _Periods(NamedTuple):
    """The periods of the approximation, those of one maturity after those of another.

    The covariances are averages a year over each period.
    """

    maturity: Integers  # the position of the maturity that the period leads to
    start: Array
    span: Array
    with_index: Array  # the covariance of the rate factor with the index's driver
    with_variance: Array  # of the rate factor with the variance's driver
    discounting: Array  # of ∫r, in the index's own currency, with the variance's driver


class RateEffect:
    """What Gaussian rates add to an underlying's log forward: a variance, and covariances.

    The rates' factors X, the random part I of each ∫r, and the index's drivers form one linear
    system, whose covariance has all of these. A search asks for the same spans at every trial, so
    three methods are cached: `variance`, `covariances` and `periods`. The index's drivers enter as
    plain Brownian motions, and the rates with their scale.

    Rates with a random variance enter by their Gaussian part, which is an approximation. It has
    their variance, and their covariances if its correlations with others are diluted by E √v.
    """

    def __init__(self, model: Model, underlying: str) -> None:
        all_rates, index_drivers = rates_of(model, underlying), own_drivers(model, underlying)
        systems, scales, drivers = [], [], []
        for name, rates in all_rates.items():
            gaussian = rates.gaussian_part()
            if gaussian is None:
                raise NoClosedForm(f"{rates.model} rates give no closed form for options")
            systems.append(gaussian.system())
            scales.append(gaussian.volatility_scale())
            drivers += model.drivers_of(name)[: len(gaussian.drivers())]
        dilutions = [_dilution(rates) for rates in all_rates.values()]
        self._index_size = count = len(index_drivers)
        rows = list(map(model.drivers().index, drivers + index_drivers))
        correlation = model.correlation()[np.ix_(rows, rows)]
        # The index's own rho is not used. Leaving it out lets the cache serve every trial of it.
        correlation[-count:, -count:] = np.eye(count)
        drift = block_diag(*(system[0] for system in systems), np.zeros((count, count)))
        self._drift = drift
        # The diffusion matrix, by the time from which it holds.
        self._diffusions: dict[float, Array] = {}
        sizes = [*(b.shape[1] for _, b in systems), count]  # each component's number of drivers
        same_component = block_diag(*(np.ones((size, size)) for size in sizes)) > 0
        for start in sorted({0.0, *(t for scale in (*scales, *dilutions) for t in scale.times)}):
            roots = np.repeat([*(dilution.at(start) for dilution in dilutions), 1.0], sizes)
            diluted = np.where(same_component, correlation, correlation * np.outer(roots, roots))
            scaled = (scale.at(start) * b for scale, (_, b) in zip(scales, systems, strict=True))
            loadings = block_diag(*scaled, np.eye(count))
            self._diffusions[start] = loadings @ diluted @ loadings.T
        integrals = np.cumsum([len(system[0]) for system in systems]) - 1  # the rows of each I
        self._discounting_row = integrals[0]
        # The weights that make the rate factor of the state: the first I, less any second one.
        self._signs = np.zeros(len(drift))
        self._signs[integrals] = [1.0, -1.0][: len(integrals)]
        self.correlated = follows_rates(model, underlying)
        self.variance = cache(self._variance)
        self.covariances = cache(self._covariances)
        self.periods = cache(self._periods)

    def _added(self, start: float, maturity: float) -> Array:
        """Return the covariance that the shocks from `start` on give the state at `maturity`."""
        size = len(self._drift)
        covariance = np.zeros((size, size))
        for begin, end in pairwise([*self._diffusions, math.inf]):
            span = min(end, maturity) - max(begin, start)
            if span > 0:
                system = self._drift.tobytes(), self._diffusions[begin].tobytes(), size
                move, added = _transition(*system, span)
                covariance = move @ covariance @ move.T + added
        return covariance

    def _variance(self, maturity: float) -> float:
        """Return the variance that the rates add to the log forward up to the maturity."""
        return max(float(self._signs @ self._added(0.0, maturity) @ self._signs), 0.0)

    def _covariances(self, start: float, maturity: float) -> Array:
        """Return covariances with what each of the index's drivers gains from `start` to maturity.

        The first row is that of the rate factor, and the second that of ∫r in its own currency.
        """
        with_index = self._added(start, maturity)[:, -self._index_size :]
        return np.array([self._signs @ with_index, with_index[self._discounting_row]])

    def _periods(self, maturities: tuple[float, ...], breaks: tuple[float, ...]) -> _Periods:
        """Return equal periods up to each maturity, cut also where the parameters change."""
        parts = []
        for position, maturity in enumerate(maturities):
            earlier_breaks = [t for t in breaks if t < maturity]
            edges = np.union1d(np.linspace(0, maturity, _PERIODS + 1), earlier_breaks)
            spans = np.diff(edges)
            # A period's covariance is that from its start to the maturity, less that from its end.
            to_come = np.array([self.covariances(t, maturity) for t in edges.tolist()])
            of_factor, of_integral = np.moveaxis(-np.diff(to_come, axis=0), 0, -1) / spans
            positions = np.full(len(spans), position)
            parts.append((positions, edges[:-1], spans, of_factor[0], of_factor[1], of_integral[1]))
        return _Periods._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _dilution(rates: RateModel) -> Scale:
    """Return E √v of some rates in pieces of time, which is 1 if they have no random variance."""
    variance = rates.variance_process()
    if variance is None or not variance.is_random:
        return UNSCALED
    values = variance.mean_root(np.array(_DILUTION_MIDDLES))
    return Scale.model_construct(times=_DILUTION_TIMES, values=tuple(values.tolist()))


@lru_cache(maxsize=1024)
def _transition(drift: bytes, diffusion: bytes, size: int, span: float) -> tuple[Array, Array]:
    """Return exp(A t) and a linear system's covariance after `span` years. Bytes serve as keys."""
    a, q = (np.frombuffer(matrix).reshape(size, size) for matrix in (drift, diffusion))
    return transition(a, q, span)


def forward_laws(index: IndexModel, rates: RateEffect, maturities: list[float]) -> list[AffineLaw]:
    """Return the distribution of the index over its forward at each maturity."""
    volatility = index.constant_volatility()
    if volatility is not None:
        return [_lognormal(volatility, index, rates, maturity) for maturity in maturities]
    process = index.variance_process()
    if process is None:
        raise NoClosedForm("only black-scholes and heston have closed forms for options")
    if rates.correlated and maturities:
        return _projected(process, index.jumps, rates, maturities)
    return [
        AffineLaw.of_return(process, index.jumps, 0.0, maturity, rates.variance(maturity))
        for maturity in maturities
    ]


def _lognormal(
    volatility: float, index: IndexModel, rates: RateEffect, maturity: float
) -> AffineLaw:
    """Return the distribution for a known volatility, exact at any correlation with rates."""
    scale, cross = index.volatility_scale(), 0.0
    for start, end, factor in scale.pieces():
        if start < maturity:
            covariances = rates.covariances(start, maturity) - rates.covariances(end, maturity)
            cross += 2 * volatility * factor * float(covariances[0, 0])
    own = volatility**2 * float(scale.integrated_square(maturity))
    return AffineLaw(maturity, max(rates.variance(maturity) + cross + own, 0.0), index.jumps)


def _projected(
    process: SquareRootProcess, jumps: Jumps | None, rates: RateEffect, maturities: list[float]
) -> list[AffineLaw]:
    """Return the nearest affine model, in whose covariances with the rates √v becomes a + b v.

    Grzelak and Oosterlee (2011) take b = 0. Here a and b are those of the regression of √v on v,
    moved where need be so that the result is a true model, whose prices admit no arbitrage.

    With the index's scale λ, the log forward has the variance λ² v + 2 · with_index · λ √v a year,
    besides that of the rate factor. So b gives a period the squared scale λ² + 2 · with_index · λb,
    and a adds 2 · with_index · λa to the Gaussian variance a year. Below, `mean` is E v, `root` is
    E √v, `slope` is b, and a = root − slope · mean. `ratio` is the b that keeps E √v with a = 0,
    and `owner` is the position of each period's maturity.

    A floor f under v is Gaussian too. Then `mean` and the regression are of the excess v − f, and
    (v − f)/√v takes the place of √v in the covariances of v itself. Its mean is `own_root`.
    """
    breaks = tuple(piece.start for piece in process.pieces[1:])
    owner, starts, spans, with_index, with_variance, discounting = rates.periods(
        tuple(maturities), breaks
    )
    mean, root, slope = _root_regression(process, starts[:, None] + spans[:, None] * _GAUSS_NODES)
    ratio = root / np.maximum(mean, _TINY)
    own_root = 2 * slope * mean if process.floor else root
    pieces = np.array(process.pieces)[np.searchsorted(breaks, starts, "right")]
    _, _, kappa, theta, sigma, rho, own_scale = pieces.T
    with_index = with_index * own_scale

    # The constant a changes the Gaussian variance. Where it would make that negative, only a share
    # of it is kept, and b makes up for the remainder.
    gaussian = np.array([rates.variance(maturity) for maturity in maturities])
    gaussian += process.floor * np.bincount(owner, spans * own_scale**2)
    lost = -2 * np.bincount(owner, spans * with_index * (root - slope * mean))
    kept = np.divide(gaussian, lost, out=np.ones(len(lost)), where=lost > gaussian)[owner]
    squares = np.maximum(own_scale**2 + 2 * with_index * (kept * slope + (1 - kept) * ratio), 0.0)
    # What a floored scale overstates comes off the Gaussian part, to keep the total variance.
    gaussian += np.bincount(
        owner, spans * (2 * with_index * root - (squares - own_scale**2) * mean)
    )

    # The forward measure adds −σ · discounting · √v to the drift of v. The constant part of that
    # comes off the inflow as far as the inflow reaches, and the remainder goes into κ.
    drag, inflow, scale = sigma * discounting, kappa * (theta - process.floor), np.sqrt(squares)
    off_inflow = np.minimum(drag * (own_root - slope * mean), inflow)
    kappa = kappa + (drag * own_root - off_inflow) / np.maximum(mean, _TINY)
    # The log forward's covariance with v is σ (λρ v + with_variance · √v), taken as linear in v.
    rho = own_scale * rho + with_variance * (own_root / np.maximum(mean, _TINY))
    rho = np.clip(rho, -scale, scale) / np.where(scale > 0, scale, 1.0)

    rows = np.transpose([spans, kappa, inflow - off_inflow, sigma, rho, scale]).tolist()
    periods = (Period._make([*row, process.jump_intensity, process.jump_mean]) for row in rows)
    excess, counts = process.v0 - process.floor, np.bincount(owner)
    return [
        AffineLaw(maturity, max(variance, 0.0), jumps, excess, tuple(islice(periods, count)))
        for maturity, variance, count in zip(maturities, gaussian.tolist(), counts, strict=True)
    ]


def _root_regression(process: SquareRootProcess, times: Array) -> tuple[Array, Array, Array]:
    """Return E v, E √v and the slope of √v on v, each averaged along the rows of `times`.

    v is taken to have the gamma distribution with its true mean and variance. Under that the slope
    is E √v / (2 E v), whatever the shape.

    With a floor, it is the excess over it that has the gamma distribution, and whose mean is
    returned. The slope is then E v^(−1/2) / 2 under a shape that is 1 higher.
    """
    mean, variance = process.moments(times)
    mean = mean - process.floor
    positive = mean > 1e-30
    level = np.where(positive, mean, 1.0)
    shape = level**2 / np.maximum(variance, 1e-12 * level**2)  # finite even if v is certain
    if process.floor:
        u = laplace_arguments(mean + process.floor)
        per_shape = np.log1p(u * (mean / shape)[..., None])  # −ln E exp(−u x), over the shape
        exponents = shape[..., None] * per_shape
        root = mean_root_of(u, exponents, process.floor)
        slope = mean_inverse_of(u, exponents + per_shape, process.floor, power=0.5) / 2
        return mean.mean(axis=1), root.mean(axis=1), slope.mean(axis=1)
    root = np.sqrt(level / shape) * poch(shape, 0.5) * positive
    mean, root = mean.mean(axis=1), root.mean(axis=1)
    return mean, root, root / np.maximum(2 * mean, _TINY)
