"""Exact swaption prices under any Gaussian rate model of one or two factors.

Under the forward measure of the expiry each bond is its forward times exp(−β·Z − |β|²/2), with Z
standard normal. Along the direction in which the swap moves most, the option is a sum of normal
probabilities (Jamshidian 1989). The direction across it is integrated numerically.

β is a bond's loadings on Z, which has two entries. A swap has one payment, the "lone" one, whose
sign is opposite to that of all the others. With its bond as numeraire, and β taken relative to that
bond's, the option is the lone payment's value times a put or a call, struck at 1, on

    Σ share · exp(−β·Z − |β|²/2),

where a share is another payment's value today over the lone one's. The put is the one that is out
of the money if the shares add up to 1 or more.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray
from scipy.special import ndtr

from esg.models.rates.swaps import Swaptions
from esg.numerics.arrays import Array, Integers
from esg.numerics.linear_system import cholesky

_ROOT_2PI = math.sqrt(2 * math.pi)
_GAUSS_RULES = [hermegauss(4), hermegauss(5)]
# The relative error at which an integral is done. It is a judgement: far below the precision of
# any quote, so that a calibration can take differences of prices, and well above rounding.
_TOLERANCE = 1e-10
# These two bound the memory of the finest grid.
_PAYMENTS_AT_ONCE = 20_000
_REFINED_AT_ONCE = 32
_FIRST_STEP = 0.8  # of the trapezoidal rule, in standard deviations
_MOST_HALVINGS = 9
_TAIL = 8.5  # standard deviations, beyond which a normal tail holds less than 1e-17
_UNDERFLOW = 40  # standard deviations, beyond which a normal tail is 0 in floating point


def time_values(swaptions: Swaptions, durations: Array, covariances: Array) -> Array:
    """Return today's price of whichever is out of the money, the payer or the receiver.

    `durations` are the bonds' −∂ ln P/∂X as [term, factor] at `swaptions.terms`. `covariances` are
    those of the factors, as [date, factor, factor] at `swaptions.dates`.
    """
    roots = np.zeros((*covariances.shape[:2], 2))
    for root, covariance in zip(roots, covariances, strict=True):
        root[:, : len(root)] = cholesky(covariance)
    loadings = durations @ roots  # [date, term, independent normal]
    values = np.zeros(len(swaptions))
    # Swaps of like length go together. At a strike of −100% or less a payer is always exercised.
    decades = np.where(swaptions.strike > -1, np.ceil(swaptions.tenor / 10), 0)
    for decade in np.unique(decades[decades > 0]):
        alike = np.flatnonzero(decades == decade)
        width = swaptions.tenor[alike].max() + 1
        for batch in np.array_split(alike, len(alike) * width // _PAYMENTS_AT_ONCE + 1):
            values[batch] = _batch_values(
                swaptions.bonds[batch, :width],
                loadings[swaptions.date_of[batch], :width],
                swaptions.tenor[batch],
                swaptions.strike[batch],
            )
    return values


def _batch_values(bonds: Array, loadings: Array, tenors: Integers, strikes: Array) -> Array:
    """Return the time values of swaptions with bonds[swap, term] and loadings[swap, term, 2]."""
    each = np.arange(len(bonds))
    flows = -strikes[:, None] * bonds  # today's value of each payment of the payer swap
    flows[:, 0] = bonds[:, 0]
    flows[each, tenors] -= bonds[each, tenors]
    # The swap is one payment against all the others: the first, or at a negative strike the last.
    lone = np.where(strikes >= 0, 0, tenors)
    shares = np.maximum(-flows / flows[each, lone, None], 0.0)
    # The lone payment's bond is the numeraire.
    beta = (loadings - loadings[each, lone, None]) * (shares > 0)[:, :, None]

    # The main direction is Σ share · β. Each β is split into its parts along and across that.
    slope, sizes = np.einsum("qt,qtf->qf", shares, beta), np.abs(beta).sum(axis=2)
    # Where the payments' moves cancel to rounding, the most volatile one gives the direction.
    cancelled = np.abs(slope).max(axis=1) <= 1e-8 * sizes.max(axis=1) * shares.sum(axis=1)
    slope[cancelled] = beta[each, sizes.argmax(axis=1)][cancelled]
    values, uncertain = np.zeros(len(bonds)), slope.any(axis=1)
    slope = slope[uncertain] / np.abs(slope[uncertain]).max(axis=1)[:, None]
    slope /= np.hypot(*slope.T)[:, None]
    along = np.einsum("qtf,qf->qt", beta[uncertain], slope)
    across = np.einsum("qtf,qf->qt", beta[uncertain], slope[:, ::-1] * [-1, 1])
    values[uncertain] = _integral(np.array([shares[uncertain], along, across]))
    return np.abs(flows[each, lone]) * np.maximum(values, 0.0) / _ROOT_2PI


def _integral(swaps: Array) -> Array:
    """Return the integral of `_integrand` over the direction across, for each swap.

    That direction mostly matters so little that two short Gauss rules agree. The swaps for which
    they do not are integrated again, by the trapezoidal rule.
    """
    coarse, totals = (
        _integrand(swaps, y) @ (weights * np.exp(y * y / 2)) for y, weights in _GAUSS_RULES
    )
    unsure = ~(np.abs(totals - coarse) < _TOLERANCE * totals)
    for batch in np.array_split(np.flatnonzero(unsure), unsure.sum() // _REFINED_AT_ONCE + 1):
        if len(batch):
            totals[batch] = _trapezoid(swaps[:, batch])
    return totals


def _trapezoid(swaps: Array) -> Array:
    """Return the integral of `_integrand` by the trapezoidal rule, halving until it settles.

    This rule converges geometrically against a normal density, and its grids nest.
    """
    step = _FIRST_STEP
    count = math.ceil((_TAIL + np.abs(swaps[2]).max()) / step)
    totals = _integrand(swaps, step * np.arange(-count, count + 1)).sum(axis=1) * step
    unsettled = np.arange(len(totals))
    for _ in range(_MOST_HALVINGS):
        y = step * (np.arange(-count, count) + 0.5)
        change = _integrand(swaps[:, unsettled], y).sum(axis=1) * step - totals[unsettled]
        totals[unsettled] += change / 2
        unsettled = unsettled[np.abs(change) > _TOLERANCE * totals[unsettled] + 1e-17]
        step, count = step / 2, 2 * count
        if not len(unsettled):
            break
    return totals


def _integrand(swaps: Array, y: Array) -> Array:
    """Return the option's value given the normal y across, times exp(−y²/2), as [swap, y].

    `swaps` stacks three arrays of [swap, term]: each payment's value as a share of the lone
    payment's, its loading along the main direction, and its loading across it.
    """
    shares, along, across = swaps[:, :, None, :]
    is_put = shares.sum(axis=2) >= 1
    with np.errstate(divide="ignore"):  # a share of 0 is no payment
        logs = np.log(shares) - y[:, None] * across - across**2 / 2
    low, high = _exercise_interval(logs - along**2 / 2, along)
    # The put is exercised inside the interval, and the call outside it. Under each other payment's
    # own measure, the normal along the main direction has its mean at minus that payment's loading.
    lone_payment = _probability(low, high, is_put) * np.exp(-y * y / 2)
    others = _probability(low[..., None] + along, high[..., None] + along, is_put[..., None])
    value = lone_payment - (np.exp(logs - y[:, None] ** 2 / 2) * others).sum(axis=2)
    return np.where(is_put, value, -value)


def _probability(low: Array, high: Array, inside: NDArray[np.bool_]) -> Array:
    """Return the chance that a standard normal lies inside an interval, or else outside it.

    Each is taken from the nearer tail, so that a small chance keeps its digits.
    """
    side = np.where(inside & (low + high <= 0), 1.0, -1.0)
    below, above = ndtr(np.where(inside, side, 1.0) * low), ndtr(side * high)
    return np.where(inside, np.abs(above - below), above + below)


def _exercise_interval(logs: Array, slopes: Array) -> tuple[Array, Array]:
    """Return the ends of the set of z with Σ exp(logs − slopes · z) < 1, summing the last axis.

    The log of the sum is convex, so this is an interval, and Newton's method reaches each end from
    outside without passing it. Near ρ = −1 bonds can move opposite ways, and both ends are finite.
    An empty interval is returned as (0, 0).
    """
    shape, reach = logs.shape, _UNDERFLOW + np.abs(slopes).max(initial=0.0)
    # Terms come first, since NumPy sums slowly along a short last axis. Each column is one end,
    # and the lower ends are mirrored, so that all move down.
    logs, slopes = (np.broadcast_to(x, shape).reshape(-1, shape[-1]).T for x in (logs, slopes))
    logs, slopes = np.hstack([logs, logs]), np.hstack([slopes, -slopes])
    ends, unsettled = np.full(logs.shape[1], reach), np.arange(logs.shape[1])
    for _ in range(100):
        exponents = logs + ends[unsettled] * slopes
        top = exponents.max(axis=0)
        terms = np.exp(exponents - top)
        total = terms.sum(axis=0)
        # The log of the sum, and its slope. If the sum is above 1 and Newton's step would go the
        # wrong way, or across the whole range, the sum is nowhere below 1.
        height, outward = top + np.log(total), (terms * slopes).sum(axis=0) / total
        above = height > 1e-15  # by more than rounding
        empty = above & (height >= 2 * reach * outward)
        step = np.divide(height, outward, out=np.zeros(len(unsettled)), where=above & ~empty)
        ends[unsettled] -= np.where(empty, np.inf, step)
        moving = step >= 1e-7  # the price is stationary in the ends, so their error is squared
        if not moving.any():
            break
        if not moving.all():
            unsettled = unsettled[moving]
            logs, slopes = logs.compress(moving, axis=1), slopes.compress(moving, axis=1)
    down, up = ends.reshape(2, *shape[:-1])
    return np.where(-down > up, 0.0, -down), np.where(-down > up, 0.0, up)
