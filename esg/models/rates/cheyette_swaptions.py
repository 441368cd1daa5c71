"""Approximate swaption prices under Cheyette rates, with the swap's weights frozen at today's.

A swap pays at the terms τ_j after the expiry T. Let p_j be the share of payment j in today's
annuity, and ω_j the weight of its bond in the swap rate's slope. With the durations b(τ), the
rate's slope in the factors is c = Σ ω_j b(τ_j). The swap rate then follows the displaced Heston
model of `cheyette_smile` (Andersen and Piterbarg 2010, chapter 13), with

    λ(t)   = g Σ′ exp(A (T − t)) c
    κ_A(t) = κ + σ_v g ρ·Σ′ Σ_j p_j b(T + τ_j − t)
    β      = 2 Σ p_j s_j − Σ ω_j s_j²        where s_j = b(τ_j)·C c / (c′ C c).

A, Σ and g are those of `cheyette`, ρ holds the variance's correlations with W, and C is the
covariance of the Gaussian part's factors at T. So β is the swap rate's own curvature, along the
direction in which it moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from esg.models.prices.formulas import bachelier
from esg.models.rates.cheyette_keys import CheyetteKeys
from esg.models.rates.cheyette_smile import Quadrature, implied_deviations
from esg.models.rates.swaps import LEAST_PRICE, Swaptions
from esg.numerics.arrays import Array

# The formulas divide by these three, whose limits at 0 they reach to far less than 0.01 bp.
_LEAST_BETA = 1e-3
_LEAST_KAPPA = 1e-6
_LEAST_VOL_OF_VOL = 1e-6


class Precision(NamedTuple):
    """How finely the formula is worked out."""

    cuts: Array  # the times before an expiry at which a new piece of time starts
    quadrature: Quadrature


# On a real cube they differ from a far finer one by 0.003 and 0.03 bp RMS. A search runs on COARSE.
FINE = Precision(
    np.r_[0:1:0.125, 1:3:0.25, 3:6:0.5, 6:10:1, 10:200:4], Quadrature(12, 24, 20, 40, 1e-10)
)
COARSE = Precision(np.array([0.0, 1.0]), Quadrature(5, 3, 7, 15, 1e-6))


class Formula:
    """The normal volatilities of some swaptions, under any rates with one curve and scale times."""

    def __init__(self, swaptions: Swaptions, breaks: Sequence[float], precision: Precision) -> None:
        self._quadrature = precision.quadrature
        self._root_expiry = np.sqrt(swaptions.expiry)

        # Swaptions that differ in the strike alone share a swap, and most of the work.
        contracts = np.column_stack([swaptions.date_of, swaptions.tenor])
        _, first, swap_of = np.unique(contracts, axis=0, return_index=True, return_inverse=True)
        self._order = np.argsort(swap_of, kind="stable")
        self._ends = np.searchsorted(swap_of[self._order], np.arange(len(first) + 1))
        self._date_of = swaptions.date_of[first]
        self._offsets = swaptions.offsets()[self._order]
        self._terms = swaptions.terms[1:]
        bonds = swaptions.bonds[first, 1:]
        self._shares = bonds / bonds.sum(axis=1, keepdims=True)
        is_last = np.arange(1, len(self._terms) + 1) == swaptions.tenor[first, None]
        forward = (swaptions.floating_legs() / swaptions.annuities())[first, None]
        self._weights = self._shares * (forward + is_last / swaptions.period)

        # The pieces of time, as [date, piece]. Those that pad a row have no length.
        edges = []
        for date in swaptions.dates:
            cuts = np.r_[precision.cuts, date - np.array(breaks), date]
            # Rounding merges cuts that differ by rounding error alone.
            edges.append(np.unique(cuts[(cuts >= 0) & (cuts <= date)].round(12)))
        counts = np.array([len(row) - 1 for row in edges])
        padded = np.array([np.pad(row, (0, counts.max() + 1 - len(row)), "edge") for row in edges])
        self._counts = counts[self._date_of]
        self._near, self._length = padded[:, :-1], np.diff(padded)
        self._middle = self._near + self._length / 2
        self._scale_piece = np.searchsorted(breaks, swaptions.dates[:, None] - self._middle)

    def volatilities(self, models: Sequence[CheyetteKeys]) -> Array:
        """Return the normal volatilities as [model, swaption]. Every expiry must be positive."""
        pieces, beta = self._dynamics(models)
        deviations = np.empty((len(models), len(self._order)))
        latest: Array = np.zeros(len(self._order))  # each model's result is a guess for the next
        for row, rates in enumerate(models):
            latest = implied_deviations(
                pieces[row],
                self._counts,
                beta[row],
                max(rates.kappa, _LEAST_KAPPA),
                max(rates.sigma_v, _LEAST_VOL_OF_VOL),
                self._offsets,
                self._ends,
                self._quadrature,
                latest,
            )
            deviations[row, self._order] = latest
        return deviations / self._root_expiry

    def _dynamics(self, models: Sequence[CheyetteKeys]) -> tuple[Array, Array]:
        """Return the pieces of `implied_deviations`, and β, for each model and swap.

        In the subscripts, m is a model, s a swap, p a piece, and i and k are factors.
        """
        reversion = np.array([(rates.a, rates.b) for rates in models])
        sigma = np.array([(rates.sigma_x, rates.sigma_y) for rates in models])
        correlation = np.array([((1, rates.rho), (rates.rho, 1)) for rates in models])
        with_variance = sigma * [(rates.rho_x, rates.rho_y) for rates in models]
        kappa = np.array([max(rates.kappa, _LEAST_KAPPA) for rates in models])[:, None, None]
        vol_of_vol = np.array([rates.sigma_v for rates in models])[:, None, None]
        scale = np.array([rates.volatility_scale().values for rates in models])
        scale = scale[:, None, self._scale_piece]

        durations = _durations(reversion, self._terms)
        slopes, annuity_slopes = durations @ self._weights.T, durations @ self._shares.T

        # The rate at which each piece adds to the covariance of the factors at the expiry.
        diffusion = (sigma[:, :, None] * correlation * sigma[:, None])[..., None, None]
        decay = self._mean_decay(reversion[:, :, None] + reversion[:, None])
        covariance_rate = diffusion * decay * scale[:, None] ** 2
        covariance_rate = covariance_rate[..., self._date_of, :]
        with_rate = np.einsum("miksp,mks->misp", covariance_rate, slopes)
        variance = np.maximum(np.einsum("misp,mis->msp", with_rate, slopes), 0.0)

        tilt = with_variance[:, :, None, None] * scale
        decayed_tilt = (tilt * self._mean_decay(reversion))[:, :, self._date_of]
        skew = np.einsum("misp,mis->msp", decayed_tilt, slopes)
        # A bond's duration is b(T − t) + exp(A (T − t)) b(τ).
        drift = (tilt * _durations(reversion, self._middle)).sum(axis=1)[:, self._date_of]
        drift += np.einsum("misp,mis->msp", decayed_tilt, annuity_slopes)

        length = np.broadcast_to(self._length[self._date_of], variance.shape)
        pieces = np.stack([length, variance, skew, kappa + vol_of_vol * drift], axis=-1)
        covariance_with_rate = np.einsum("misp,sp->msi", with_rate, length[0])
        total = (variance * length).sum(axis=2, keepdims=True)
        moves = covariance_with_rate @ durations / np.where(total > 0, total, np.inf)
        beta = (2 * self._shares * moves - self._weights * moves**2).sum(axis=2)
        beta = np.where(np.abs(beta) < _LEAST_BETA, _LEAST_BETA, beta)
        return np.ascontiguousarray(pieces), np.ascontiguousarray(beta)

    def _mean_decay(self, rates: Array) -> Array:
        """Return the mean of exp(−rate · time to expiry) on each piece, as [..., date, piece]."""
        rates = rates[..., None, None]
        return np.exp(-rates * self._near) * exprel(-rates * self._length)


def _durations(reversion: Array, terms: Array) -> Array:
    """Return b(τ) = (1 − exp(−a τ))/a, with the axes of the mean reversions and then the terms'."""
    return terms * exprel(-np.multiply.outer(reversion, terms))


def time_values(rates: CheyetteKeys, swaptions: Swaptions, precision: Precision = FINE) -> Array:
    """Return today's price of whichever is out of the money, the payer or the receiver.

    At a `sigma_v` of 0 the exact prices are G2++'s, and show the error of frozen weights. Each
    volatility is corrected in that ratio, so the prices tend to G2++'s as `sigma_v` goes to 0.
    """
    values = np.zeros(len(swaptions))
    is_live = swaptions.expiry > 0
    if not is_live.any():
        return values
    live = swaptions.among(is_live)
    formula = Formula(live, rates.volatility_scale().times, precision)
    volatility, frozen = formula.volatilities([rates, rates.with_certain_variance()])
    exact_values = rates.gaussian_part().swaption_time_values(live)
    exact = live.normal_volatilities(exact_values)
    # Beyond the formula's reach, or where G2++'s price underflows, there is nothing to go by.
    is_known = (frozen > 0) & (exact_values > LEAST_PRICE)
    volatility[is_known] *= exact[is_known] / frozen[is_known]
    per_annuity = bachelier("call", 0.0, np.abs(live.offsets()), volatility, live.expiry)
    values[is_live] = live.annuities() * per_annuity
    return values
