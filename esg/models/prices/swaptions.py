"""Bond options and swaptions under any Gaussian rate model. Swaps pay annually, on notional 1.

Under the forward measure of the expiry each bond is its forward times exp(−β·Z − |β|²/2), with Z
standard normal. Along the direction in which the swap moves most, the option is a sum of normal
probabilities (Jamshidian 1989). A second direction is integrated numerically.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from esg.errors import InputError
from esg.market.curves.curve import Curve
from esg.models.prices.formulas import NoClosedForm, black, intrinsic
from esg.models.rates.base import GaussianRates, RateModel
from esg.numerics.arrays import Array, Integers
from esg.numerics.linear_system import cholesky

_ROOT_2PI = math.sqrt(2 * math.pi)
_GAUSS_RULES = [hermegauss(4), hermegauss(5)]
_TOLERANCE = 1e-10
_AT_ONCE = 20_000  # payments, which bounds the memory of the finest grid


def _gaussian(rates: RateModel) -> GaussianRates:
    if not isinstance(rates, GaussianRates):
        raise NoClosedForm(f"{rates.model} rates have no closed form; value by simulation")
    return rates


def _check(expiry: ArrayLike, tenor: ArrayLike) -> None:
    if not (np.isfinite(expiry) & (np.asarray(expiry) >= 0)).all():
        raise InputError("an expiry must be finite and not negative")
    if not (np.isfinite(tenor) & (np.asarray(tenor) >= 1) & (np.asarray(tenor) % 1 == 0)).all():
        raise InputError("a swap's tenor must be a whole number of years, from 1")


def bond_option(
    rates: RateModel, kind: ArrayLike, expiry: float, maturity: float, strike: ArrayLike
) -> Array:
    """Today's price of a "call" or "put" on the zero-coupon bond that pays 1 at `maturity`."""
    if not 0 <= expiry <= maturity < math.inf:
        raise InputError("a bond option expires between today and the bond's maturity")
    model = _gaussian(rates)
    b = model.durations(maturity - expiry)[0]
    variance = max(float(b @ model.covariance(expiry)[0, :-1, :-1] @ b), 0.0)
    near, far = model.curve.discount([expiry, maturity])
    return near * black(kind, far / near, strike, math.sqrt(variance), 1.0)


def approximate_normal_volatility(rates: RateModel, expiry: ArrayLike, tenor: ArrayLike) -> Array:
    """The at-the-money normal volatility, with the swap rate taken as linear in the factors.

    This freezes the weights of the bonds at today's (Schrager and Pelsser 2006). Expiries and
    tenors broadcast.
    """
    _check(expiry, tenor)
    model = _gaussian(rates)
    expiries, tenors = np.broadcast_arrays(np.asarray(expiry, float), np.asarray(tenor, int))
    if (expiries == 0).any():
        raise InputError("a volatility needs a positive time to expiry")
    swaps = FrozenSwaps(model.curve, expiries.ravel(), tenors.ravel())
    covariance = model.covariance(swaps.dates)[:, :-1, :-1]
    return swaps.volatilities(model.durations(swaps.terms), covariance).reshape(expiries.shape)


class FrozenSwaps:
    """How each forward swap rate moves with its bonds, on today's curve."""

    def __init__(self, curve: Curve, expiries: Array, tenors: Integers) -> None:
        self.dates, self._row = np.unique(expiries, return_inverse=True)
        self.terms = np.arange(1.0, tenors.max(initial=1) + 1)
        bonds = curve.discount(expiries[:, None] + self.terms) * (self.terms <= tenors[:, None])
        last, annuity = bonds * (self.terms == tenors[:, None]), bonds.sum(axis=1)[:, None]
        rate = (curve.discount(expiries) - last.sum(axis=1))[:, None] / annuity
        self._weights = (last + rate * bonds) / annuity / np.sqrt(expiries)[:, None]

    def volatilities(self, durations: Array, covariance: Array) -> Array:
        """From durations at `terms` and covariances at `dates`, of one model or of a stack."""
        slopes = self._weights @ durations
        at_expiry = covariance.take(self._row, axis=-3)
        variance = np.einsum("...i,...ij,...j->...", slopes, at_expiry, slopes)
        return np.sqrt(np.maximum(variance, 0.0))


def swaption(
    rates: RateModel, kind: ArrayLike, expiry: ArrayLike, tenor: ArrayLike, strike: ArrayLike
) -> Array:
    """Today's exact price of a "payer" or "receiver". All but the rates broadcast."""
    _check(expiry, tenor)
    model = _gaussian(rates)
    given = np.broadcast_arrays(*(np.asarray(x, float) for x in (expiry, tenor, strike)))
    expiries, tenors, strikes = (x.ravel() for x in given)
    if not np.isfinite(strikes).all():
        raise InputError("a strike must be finite")
    if len(model.factors()) > 2:
        raise NoClosedForm("swaptions have no closed form in more than two factors")
    dates, row = np.unique(expiries, return_inverse=True)
    roots = np.zeros((len(dates), len(model.factors()), 2))
    for root, covariance in zip(roots, model.covariance(dates), strict=True):
        root[:, : len(root)] = cholesky(covariance[:-1, :-1])
    terms, last = np.arange(tenors.max(initial=1) + 1), tenors.astype(int)
    loadings = model.durations(terms) @ roots
    bonds = model.curve.discount(dates[:, None] + terms)[row] * (terms <= last[:, None])

    floating = bonds[:, 0] - bonds[np.arange(len(last)), last]
    fixed, values = strikes * bonds[:, 1:].sum(axis=1), np.zeros(len(last))
    decades = np.where(strikes > -1, np.ceil(last / 10), 0)  # swaps of like length go together
    for decade in np.unique(decades[decades > 0]):
        alike = np.flatnonzero(decades == decade)
        width = last[alike].max() + 1
        for some in np.array_split(alike, len(alike) * width // _AT_ONCE + 1):
            swaps = bonds[some, :width], loadings[row[some], :width], last[some], strikes[some]
            values[some] = _time_values(*swaps)
    shape = given[0].shape
    return intrinsic(kind, floating.reshape(shape), fixed.reshape(shape)) + values.reshape(shape)


def _time_values(bonds: Array, loadings: Array, last: Integers, strikes: Array) -> Array:
    """For each row, the price of whichever of payer and receiver is out of the money."""
    each = np.arange(len(bonds))
    flows = -strikes[:, None] * bonds  # today's value of each payment of the payer swap
    flows[:, 0] = bonds[:, 0]
    flows[each, last] -= bonds[each, last]
    # The swap is one payment against all the rest: the first, or at a negative strike the last.
    lone = np.where(strikes >= 0, 0, last)
    shares = np.maximum(-flows / flows[each, lone, None], 0.0)
    # With the lone payment's bond as numeraire:
    beta = (loadings - loadings[each, lone, None]) * (shares > 0)[:, :, None]

    slope, sizes = np.einsum("qt,qtf->qf", shares, beta), np.abs(beta).sum(axis=2)
    still = np.abs(slope).max(axis=1) <= 1e-8 * sizes.max(axis=1) * shares.sum(axis=1)
    slope[still] = beta[each, sizes.argmax(axis=1)][still]
    values, live = np.zeros(len(bonds)), slope.any(axis=1)
    slope = slope[live] / np.abs(slope[live]).max(axis=1)[:, None]
    slope /= np.hypot(*slope.T)[:, None]
    along = np.einsum("qtf,qf->qt", beta[live], slope)
    across = np.einsum("qtf,qf->qt", beta[live], slope[:, ::-1] * [-1, 1])
    values[live] = _integral(np.array([shares[live], along, across]))
    return np.abs(flows[each, lone]) * np.maximum(values, 0.0) / _ROOT_2PI


def _integral(swaps: Array) -> Array:
    """Over the second direction. It mostly matters so little that two short Gauss rules agree."""
    coarse, totals = (
        _integrand(swaps, y) @ (weights * np.exp(y * y / 2)) for y, weights in _GAUSS_RULES
    )
    unsure = ~(np.abs(totals - coarse) < _TOLERANCE * totals)
    for rest in np.array_split(np.flatnonzero(unsure), unsure.sum() // 32 + 1):
        if len(rest):
            totals[rest] = _trapezoid(swaps[:, rest])
    return totals


def _trapezoid(swaps: Array) -> Array:
    """This rule converges geometrically against a normal density, and its grids nest."""
    step, count = 0.8, math.ceil((8.5 + np.abs(swaps[2]).max()) / 0.8)
    totals = _integrand(swaps, step * np.arange(-count, count + 1)).sum(axis=1) * step
    going = np.arange(len(totals))
    for _ in range(9):
        y = step * (np.arange(-count, count) + 0.5)
        change = _integrand(swaps[:, going], y).sum(axis=1) * step - totals[going]
        totals[going] += change / 2
        going = going[np.abs(change) > _TOLERANCE * totals[going] + 1e-17]
        step, count = step / 2, 2 * count
        if not len(going):
            break
    return totals


def _integrand(swaps: Array, y: Array) -> Array:
    """The value given the second direction, times exp(−y²/2): swaps by y.

    `swaps` stacks the payments' shares and their loadings along and across, each swaps by terms.
    """
    shares, along, across = swaps[:, :, None, :]
    put = shares.sum(axis=2) >= 1
    with np.errstate(divide="ignore"):  # a share of 0 is no payment
        logs = np.log(shares) - y[:, None] * across - across**2 / 2
    low, high = _exercise_interval(logs - along**2 / 2, along)
    one = _probability(low, high, put) * np.exp(-y * y / 2)
    others = _probability(low[..., None] + along, high[..., None] + along, put[..., None])
    value = one - (np.exp(logs - y[:, None] ** 2 / 2) * others).sum(axis=2)
    return np.where(put, value, -value)


def _probability(low: Array, high: Array, inside: NDArray[np.bool_]) -> Array:
    """That a standard normal lies inside or outside an interval, with small values kept exact."""
    side = np.where(inside & (low + high <= 0), 1.0, -1.0)
    below, above = ndtr(np.where(inside, side, 1.0) * low), ndtr(side * high)
    return np.where(inside, np.abs(above - below), above + below)


def _exercise_interval(logs: Array, slopes: Array) -> tuple[Array, Array]:
    """The z with Σ exp(logs − slopes · z) < 1, where the sum is along the last axis.

    The log of the sum is convex, so this is an interval, and Newton's method reaches each end from
    outside without passing it. Near ρ = −1 bonds can move opposite ways, and both ends are finite.
    """
    shape, reach = logs.shape, 40 + np.abs(slopes).max(initial=0.0)
    # Terms come first, since NumPy sums slowly along a short last axis. Each column is one end,
    # and the lower ends are mirrored, so that all move down.
    logs, slopes = (np.broadcast_to(x, shape).reshape(-1, shape[-1]).T for x in (logs, slopes))
    logs, slopes = np.hstack([logs, logs]), np.hstack([slopes, -slopes])
    ends, going = np.full(logs.shape[1], reach), np.arange(logs.shape[1])
    for _ in range(100):
        exponents = logs + ends[going] * slopes
        top = exponents.max(axis=0)
        terms = np.exp(exponents - top)
        total = terms.sum(axis=0)
        height, outward = top + np.log(total), (terms * slopes).sum(axis=0) / total
        above = height > 1e-15
        empty = above & (height >= 2 * reach * outward)
        step = np.divide(height, outward, out=np.zeros(len(going)), where=above & ~empty)
        ends[going] -= np.where(empty, np.inf, step)
        moving = step >= 1e-7  # the price is stationary in the ends, so their error is squared
        if not moving.any():
            break
        if not moving.all():
            going = going[moving]
            logs, slopes = logs.compress(moving, axis=1), slopes.compress(moving, axis=1)
    down, up = ends.reshape(2, *shape[:-1])
    return np.where(-down > up, 0.0, -down), np.where(-down > up, 0.0, up)
