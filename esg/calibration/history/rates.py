"""Gaussian rates from the covariance of monthly changes in zero rates across terms.

A change is L·ε plus noise, where ε is the factors' shock and L = b(τ)/τ are the loadings. The mean
reversions are those whose L spans the changes best, and the volatilities give ε its covariance. The
drift is left free, as a regression on the month's first curve, so no price of risk is assumed.

A history that one factor explains cannot give a second factor's mean reversion or correlation. The
second factor then gets no volatility, and the first is estimated as one-factor Hull-White.

The factors follow dX = A X dt + B dW, and b(τ) = −∂ ln P/∂X for the bond P of term τ. The keys `a`
and `b` are the two mean reversions, and the "scales" are the volatilities and the correlation. A
model is "symmetric" if its two factors enter the short rate alike, as in G2++. The noise is
independent between terms, and has the same variance at each.

A model takes part by naming its keys in `history_keys()`. All variances here are for a year.
"""

import math
from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import chdtri

from esg.calibration.history.diffusion import DiffusionFit, shock_covariance
from esg.calibration.history.fit import ComponentFit, Shocks
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.history.series import Series
from esg.models.rates.base import GaussianRates
from esg.models.rates.gaussian import HullWhite
from esg.numerics.arrays import Array
from esg.statistics.time_series import drift_residuals, inverse_information, sandwich_errors

# A calibration's bound on a mean reversion. Here it bounds the slower one, and the faster one's
# excess over that.
MAX_REVERSION = 5.0
LEAST_GAP = 0.02  # between a and b in G2++, whose volatilities grow without end as they meet
# The regularisation is a judgement: it gives up a little fit for factors of a usable size.
MOST_EXTRA_MISFIT = 0.1  # the share by which holding a and b apart may raise the RMS misfit
_GAPS = (0.3, 0.2, 0.1)  # by which they are then held apart; the first that is cheap enough
_CANCELLING_RHO = 0.97  # past this size, the two factors of G2++ count as cancelling
_STARTS = (0.0, 0.03, 0.1, 0.25, 0.6, 1.5)  # mean reversions, of which the best start the search
_ROUNDING = 1e-6  # noise in a change that keeps the likelihood of exact rates finite
_LEAST_NOISE = 1e-4  # standard errors assume at least 1 bp of noise in each rate change
_SIGNIFICANCE = 0.05  # of the likelihood-ratio test that a second factor must pass; the usual level


class _LoneFactor(NamedTuple):
    """A one-factor fit that stands for a two-factor model whose other volatility is 0."""

    fit: "RateFit"
    keys: dict[str, str]  # the two-factor model's name for each key of Hull-White
    driver: str
    component: GaussianRates  # the two-factor model


class RateFit:
    """The fit of one or two Gaussian factors to a history of zero curves.

    `free` are the keys that may move, and the others keep their values in `rates`. `component` is
    the model with the estimates in place.
    """

    def __init__(self, rates: GaussianRates, series: Series, free: Collection[str]) -> None:
        keys = rates.history_keys()
        assert keys is not None
        self._keys = keys
        self._free_reversions = [key for key in keys.reversions if key in free]
        self._free_scales = [key for key in keys.scales if key in free]
        self._series, self._terms = series, series.terms
        self._size = len(rates.factors())
        self._check_terms(rates)
        self._months, spans, _, _ = series.changes()
        self._span = float(spans.mean())
        self._moves, self._freedom = _innovations(series, self._size)
        self._covariance = self._moves.T @ self._moves / len(self._moves)
        self._least_variance = _ROUNDING**2 / self._span
        if np.trace(self._covariance) < 10 * self._least_variance * len(self._terms):
            raise InputError("these rates do not move, so they have no volatility; check the file")
        self._held_apart: tuple[str, ...] = ()
        self.component, self._on_bounds = self._fit(rates, LEAST_GAP if keys.symmetric else 0.0)
        if len(self._free_reversions) == 2 and self._is_degenerate(self.component):
            self._regularise(rates)
        self._lone = self._lone_factor(rates) if self._size == 2 else None
        if self._lone:
            self.component = self._lone.component

    def result(self) -> ComponentFit:
        """Return the estimates with their standard errors, and the drivers' innovations."""
        if self._lone:
            return self._lone_result(self._lone)
        keys = self._free_reversions + self._free_scales
        errors = self._errors(keys).tolist() if keys else []
        modelled = self._signal(self.component)
        return ComponentFit(
            values={key: getattr(self.component, key) for key in keys},
            errors=dict(zip(keys, errors, strict=True)),
            on_bounds=tuple(self._on_bounds),
            shocks=self._shocks(),
            volatilities=(np.sqrt(np.diag(self._covariance)), np.sqrt(np.diag(modelled))),
            restrained=self._held_apart,
            reversions=self._keys.reversions,
        )

    def _check_terms(self, rates: GaussianRates) -> None:
        """Refuse too few terms. It takes one for each factor, and one more to fit any reversion."""
        count, needed = len(self._terms), self._size + (1 if self._free_reversions else 0)
        if count >= needed:
            return
        advice = "add terms"
        if count == self._size:
            advice += f", or hold {' and '.join(self._free_reversions)} with {setting('fix')}"
        raise InputError(f"it has {count} term(s), and {rates.model} needs {needed}; {advice}")

    # What a model says of the changes.

    def _signal(self, rates: GaussianRates) -> Array:
        """Return the covariance that the factors give the changes, as [term, term]."""
        loads = rates.zero_rate_loadings(self._terms)
        return loads @ shock_covariance(rates, self._span) @ loads.T

    def _noise(self, rates: GaussianRates) -> float:
        """Return the variance of each term's noise: what lies outside the span of the loadings."""
        spare = len(self._terms) - len(rates.factors())
        if not spare:
            return 0.0
        basis = np.linalg.qr(rates.zero_rate_loadings(self._terms))[0]
        outside = np.trace(self._covariance) - np.trace(basis.T @ self._covariance @ basis)
        return max(float(outside), 0.0) / spare

    def _deviance(self, rates: GaussianRates) -> float:
        """Return −2 times the log likelihood of the changes, but for a constant.

        That is n (ln det C + tr(C⁻¹S)), where C is the model's covariance with the noise, S is
        history's, and n the degrees of freedom.
        """
        noise = max(self._noise(rates), self._least_variance)
        covariance = self._signal(rates) + noise * np.eye(len(self._terms))
        misfit = np.trace(np.linalg.solve(covariance, self._covariance))
        return float(self._freedom * (np.linalg.slogdet(covariance)[1] + misfit))

    # The fit.

    def _fit(self, rates: GaussianRates, gap: float) -> tuple[GaussianRates, list[str]]:
        """Return the fit with mean reversions at least `gap` apart, and the keys on a bound."""
        rates, on_bounds = self._with_reversions(rates, gap)
        rates = self._with_scales(rates)
        for key in self._keys.correlations:
            if key in self._free_scales and abs(getattr(rates, key)) > 1 - 1e-6:
                on_bounds.append(key)
        return rates, on_bounds

    def _slow_to_fast(self, rates: GaussianRates) -> list[str]:
        """Return the keys of the mean reversions by size. Of two equal ones, the first is fast."""
        keys = self._keys.reversions
        return sorted(keys, key=lambda key: (getattr(rates, key), key == keys[0]))

    def _with_reversions(self, rates: GaussianRates, gap: float) -> tuple[GaussianRates, list[str]]:
        """Return the rates with fitted mean reversions, and the keys of those on a bound.

        The fit is by least squares on what lies outside the span of the loadings. Two reversions
        keep the order that they have in the model file.
        """
        order = self._slow_to_fast(rates)
        keys = [key for key in order if key in self._free_reversions]
        if not keys:
            return rates, []
        # A square root of the covariance, scaled so that the squares of `outside` sum to the share
        # of the variance that the loadings miss.
        values, vectors = np.linalg.eigh(self._covariance)
        root = vectors * np.sqrt(np.maximum(values, 0) / values.sum())

        def placed(point: Array) -> GaussianRates:
            """Return the rates at a point: the slower reversion, and the faster one's excess."""
            return rates.model_copy(update=dict(zip(keys, point.cumsum().tolist(), strict=True)))

        def outside(point: Array) -> Array:
            basis = np.linalg.qr(placed(point).zero_rate_loadings(self._terms))[0]
            return (root - basis @ (basis.T @ root)).ravel()

        low, high = np.array([0.0, gap][: len(keys)]), np.full(len(keys), MAX_REVERSION)
        if len(keys) < self._size:
            (held,) = (getattr(rates, key) for key in order if key not in keys)
            if held > gap and keys[0] == order[0]:
                high[0] = held - gap
            else:
                low[0], high[0] = held + gap, held + MAX_REVERSION
        starts = [
            np.clip(np.diff(reversions, prepend=0.0), low, high)
            for reversions in combinations(_STARTS, len(keys))
        ]
        best = min(starts, key=lambda start: np.sum(outside(start) ** 2))
        point = least_squares(outside, best, bounds=(low, high), method="dogbox", gtol=1e-14).x
        at_edge = (point < low + 1e-7) | (point > high - 1e-7)
        return placed(point), [key for key, edge in zip(keys, at_edge, strict=True) if edge]

    def _with_scales(self, rates: GaussianRates) -> GaussianRates:
        """Return the rates with fitted volatilities and correlation, given the mean reversions."""
        if not self._free_scales:
            return rates
        loads, keys = rates.zero_rate_loadings(self._terms), self._keys.scales
        held = {key: getattr(rates, key) for key in keys if key not in self._free_scales}
        fit = DiffusionFit(rates, self._span, loads, self._covariance, self._noise(rates))
        return rates.model_copy(update=fit.solve(keys, held))

    def _is_degenerate(self, rates: GaussianRates) -> bool:
        """Return whether the two mean reversions have met, or two large factors all but cancel."""
        met = np.ptp(np.diag(rates.drift())) < LEAST_GAP + 1e-6
        cancel = self._keys.symmetric and abs(rates.own_correlation()[0, 1]) > _CANCELLING_RHO
        return bool(met or cancel)

    def _regularise(self, rates: GaussianRates) -> None:
        """Hold the mean reversions apart, if that costs little of the fit.

        Humped volatilities draw the two together, for next to no gain.
        """
        most_noise = (1 + MOST_EXTRA_MISFIT) ** 2 * self._noise(self.component)
        for gap in _GAPS:
            apart, on_bounds = self._fit(rates, gap)
            slow, fast = self._slow_to_fast(apart)
            if fast in on_bounds and self._noise(apart) <= most_noise:
                self.component, self._held_apart = apart, (fast, slow)
                self._on_bounds = [key for key in on_bounds if key != fast]
                return

    def _lone_factor(self, rates: GaussianRates) -> _LoneFactor | None:
        """Return the fit of one factor alone, unless two explain the history significantly better.

        Either factor of G2++ can stand alone, and the one whose mean reversion in the file is
        nearer to history's is preferred. In two-factor Hull-White only the short rate's can.
        """
        free = self._free_reversions + self._free_scales
        reversions, volatilities = self._keys.reversions, self._keys.volatilities
        deviance = self._deviance(self.component)
        candidates = []
        factors = (0, 1) if self._keys.symmetric else (0,)
        for factor in factors:
            keys = {"a": reversions[factor], "sigma_r": volatilities[factor]}
            silenced = volatilities[1 - factor]
            held_at_zero = silenced not in free and getattr(rates, silenced) == 0
            if silenced not in free and not held_at_zero:
                continue
            values = {lone_key: getattr(rates, key) for lone_key, key in keys.items()}
            start = HullWhite.parse({"curve": rates.curve, **values})
            lone_free = [lone_key for lone_key, key in keys.items() if key in free]
            fit = RateFit(start, self._series, lone_free)
            loss = self._deviance(fit.component) - deviance
            dropped = set(free) - set(keys.values())
            # A likelihood-ratio test: the loss is set against a chi-square with a degree of freedom
            # for each free key that the lone factor does without.
            if held_at_zero or loss < chdtri(len(dropped), _SIGNIFICANCE):
                update = {key: 0.0 for key in (silenced, *self._keys.correlations) if key in free}
                update |= {key: getattr(fit.component, lone_key) for lone_key, key in keys.items()}
                driver, component = rates.drivers()[factor], rates.model_copy(update=update)
                moved = abs(update[keys["a"]] - start.a)
                candidates.append((moved, _LoneFactor(fit, keys, driver, component)))
        if not candidates:
            return None
        return min(candidates, key=lambda candidate: candidate[0])[1]

    # The result.

    def _errors(self, keys: list[str]) -> Array:
        """Return the standard error of each of these keys, from the normal quasi-likelihood.

        With C the model's covariance of the changes and ∂ᵢC its slope in key i, the Fisher matrix
        is n/2 · tr(C⁻¹ ∂ᵢC C⁻¹ ∂ⱼC) for n degrees of freedom. An error is the sandwich estimate,
        but no less than the Fisher matrix gives with noise of at least `_LEAST_NOISE`.
        """
        identity, slopes = np.eye(len(self._terms)), []  # of the covariance, in each parameter
        for key in keys:
            value = getattr(self.component, key)
            bump = 1e-5 * (max(value, 1e-4) if key in self._keys.volatilities else 1)
            up, down = (self.component.model_copy(update={key: value + h}) for h in (bump, -bump))
            slopes.append((self._signal(up) - self._signal(down)) / (2 * bump))
        if len(self._terms) > self._size:
            slopes.append(identity)  # the noise is estimated too

        def information_at(noise: float) -> tuple[Array, Array, Array]:
            """Return C⁻¹, C⁻¹ times each slope of C, and the Fisher matrix, at this noise."""
            inverse = np.linalg.inv(self._signal(self.component) + noise * identity)
            relative = inverse @ np.array(slopes)
            products = np.einsum("aij,bji->ab", relative, relative)
            return inverse, relative, self._freedom / 2 * products

        noise = max(self._noise(self.component), self._least_variance)
        inverse, relative, information = information_at(noise)
        scores = np.einsum("ati,ti->ta", self._moves @ (relative @ inverse), self._moves) / 2
        noisier = information_at(max(noise, _LEAST_NOISE**2 / self._span))[2]
        least = np.sqrt(np.diag(inverse_information(noisier)))
        return np.maximum(sandwich_errors(information, scores), least)[: len(keys)]

    def _shocks(self) -> dict[str, Shocks]:
        """Return each driver's innovations, and the share of them that is not noise.

        A regression on the loadings gives ε. That is ∫exp(As) B dW, so with the integral undone it
        moves as the drivers do.
        """
        rates, size = self.component, self._size
        # The top right of this matrix's exponential is ∫exp(As) ds over one period.
        block = np.block([[rates.drift(), np.eye(size)], [np.zeros((size, 2 * size))]])
        undone = np.linalg.inv(expm(block * self._span)[:size, size:])
        weights = np.linalg.pinv(rates.zero_rate_loadings(self._terms))
        noise = self._noise(rates) * weights @ weights.T
        noise = noise + self._least_variance * weights @ weights.T
        moves = self._moves @ (undone @ weights).T
        total = moves.var(axis=0) + 1e-300
        signal = 1 - np.diag(undone @ noise @ undone.T) / total
        step = self._series.calendar.step
        return {
            driver: Shocks(self._months, moves[:, i] / np.sqrt(total[i]), step, float(signal[i]))
            for i, driver in enumerate(rates.drivers())
        }

    def _lone_result(self, lone: _LoneFactor) -> ComponentFit:
        """Return the one-factor result under the names of the two-factor model."""
        keys, result = self._free_reversions + self._free_scales, lone.fit.result()
        errors = {lone.keys[lone_key]: error for lone_key, error in result.errors.items()}
        (shocks,) = result.shocks.values()
        return ComponentFit(
            values={key: getattr(self.component, key) for key in keys},
            errors={key: errors.get(key, math.inf) for key in keys},
            on_bounds=tuple(lone.keys[lone_key] for lone_key in result.on_bounds),
            shocks={lone.driver: shocks},
            volatilities=result.volatilities,
            undetermined=tuple(key for key in keys if key not in errors),
            reversions=self._keys.reversions,
        )


def _innovations(series: Series, factors: int) -> tuple[Array, int]:
    """Return the changes less their drift, per root year as [change, term], and their freedom.

    The drift is linear in the curve at the start of each change, seen along as many of the changes'
    principal components as there are factors.
    """
    _, spans, start, change = series.changes()
    directions = np.linalg.eigh(np.atleast_2d(np.cov(change.T)))[1][:, -factors:]
    levels = (start - start.mean(axis=0)) @ directions
    residuals, freedom = drift_residuals(change, np.c_[np.ones(len(spans)), levels], spans)
    return residuals * np.sqrt(len(residuals) / freedom), freedom
