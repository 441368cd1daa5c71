"""Gaussian rates from the covariance of monthly changes in zero rates across terms.

A change is L·ε plus noise, where ε is the factors' shock and L = b(τ)/τ. The mean reversions are
those whose L spans the changes best, and the volatilities give ε its covariance. The drift is left
free, as a regression on the month's first curve, so no price of risk is assumed.

A history that one factor explains cannot give a second factor's mean reversion or correlation. The
second factor then gets no volatility, and the first is estimated as one-factor Hull-White.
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
from esg.calibration.history.fit import Fitted, Shocks
from esg.calibration.history.statistics import inverse_of, residuals, sandwich
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.history.series import Series
from esg.models.rates.base import GaussianRates
from esg.models.rates.gaussian import G2, HullWhite, HullWhite2F
from esg.numerics.arrays import Array

KEYS: dict[type, tuple[str, ...]] = {
    HullWhite: ("a", "sigma_r"),
    HullWhite2F: ("a", "b", "sigma_r", "sigma_u", "rho"),
    G2: ("a", "b", "sigma_x", "sigma_y", "rho"),
}
MAX_REVERSION = 5.0
LEAST_GAP = 0.02  # between a and b in G2++, whose volatilities grow without end as they meet
RESTRAINT = 0.1  # the share by which holding a and b apart may raise the RMS misfit
_GAPS = (0.3, 0.2, 0.1)
_STARTS = (0.0, 0.03, 0.1, 0.25, 0.6, 1.5)
_ROUNDING = 1e-6  # noise in a change that keeps the likelihood of exact rates finite
_LEAST_NOISE = 1e-4  # standard errors take no change of a rate to be known more closely
_SIGNIFICANCE = 0.05  # of the likelihood-ratio test that a second factor must pass; the usual level


def loadings(rates: GaussianRates, terms: Array) -> Array:
    """b(τ)/τ, terms by factors. A fit asks for thousands, so these are the closed forms."""
    reversions = -np.diag(rates.drift())
    if isinstance(rates, HullWhite2F) and abs(rates.a - rates.b) < 1e-4:
        return rates.durations(terms) / terms[:, None]
    reach = np.outer(terms, reversions) + 1e-300
    found = -np.expm1(-reach) / reach
    if isinstance(rates, HullWhite2F):
        found[:, 1] = (found[:, 1] - found[:, 0]) / (rates.a - rates.b)
    return found


def _rho(rates: GaussianRates) -> float:
    """Its size."""
    return abs(getattr(rates, "rho", 0.0))


def _is_degenerate(rates: GaussianRates) -> bool:
    """The reversions have met, or two large factors all but cancel."""
    met = np.ptp(np.diag(rates.drift())) < LEAST_GAP + 1e-6
    return bool(met) or (isinstance(rates, G2) and _rho(rates) > 0.97)


class _LoneFactor(NamedTuple):
    """A one-factor fit that stands for a two-factor model whose other volatility is 0."""

    fit: "RateFit"
    keys: dict[str, str]  # the two-factor model's name for each key of Hull-White
    driver: str
    component: GaussianRates  # the two-factor model


class RateFit:
    """`free` are the keys that may move. The others keep their values in `rates`."""

    def __init__(self, rates: GaussianRates, series: Series, free: Collection[str]) -> None:
        self._series, self._terms, self._size = series, series.terms, len(rates.factors())
        keys = KEYS[type(rates)]
        self._reversions = [key for key in keys[: self._size] if key in free]
        self._scales = [key for key in keys[self._size :] if key in free]
        self._check(rates)
        self._months, spans, start, change = series.changes()
        self._span = float(spans.mean())
        directions = np.linalg.eigh(np.atleast_2d(np.cov(change.T)))[1][:, -self._size :]
        levels = (start - start.mean(axis=0)) @ directions
        moves, self._freedom = residuals(change, np.c_[np.ones(len(spans)), levels], spans)
        self._moves = moves * np.sqrt(len(moves) / self._freedom)
        self._covariance = self._moves.T @ self._moves / len(moves)
        self._floor = _ROUNDING**2 / self._span
        if np.trace(self._covariance) < 10 * self._floor * len(self._terms):
            raise InputError("these rates do not move, so they have no volatility; check the file")
        self._restrained: tuple[str, ...] = ()
        self.component, self._on_bounds = self._fit(rates, LEAST_GAP * isinstance(rates, G2))
        if len(self._reversions) == 2 and _is_degenerate(self.component):
            self._restrain(rates)
        self._lone = self._lone_factor(rates) if self._size == 2 else None
        if self._lone:
            self.component = self._lone.component

    def _lone_factor(self, rates: GaussianRates) -> _LoneFactor | None:
        """Return the fit of one factor alone, unless two explain the history significantly better.

        Either factor of G2++ can stand alone, and the one whose mean reversion in the file is
        nearer to history's is preferred. In two-factor Hull-White only the short rate's can.
        """
        free = self._reversions + self._scales
        reversions, sigmas = KEYS[type(rates)][:2], KEYS[type(rates)][2:4]
        deviance = self._deviance(self.component)
        candidates = []
        for factor in (0, 1) if isinstance(rates, G2) else (0,):
            keys, silenced = (
                {"a": reversions[factor], "sigma_r": sigmas[factor]},
                sigmas[1 - factor],
            )
            held_at_zero = silenced not in free and getattr(rates, silenced) == 0
            if silenced not in free and not held_at_zero:
                continue
            values = {own: getattr(rates, key) for own, key in keys.items()}
            start = HullWhite.parse({"curve": rates.curve, **values})
            fit = RateFit(start, self._series, [own for own in keys if keys[own] in free])
            loss = self._deviance(fit.component) - deviance
            dropped = set(free) - set(keys.values())
            if held_at_zero or loss < chdtri(len(dropped), _SIGNIFICANCE):
                update = {key: 0.0 for key in (silenced, "rho") if key in free}
                update |= {key: getattr(fit.component, own) for own, key in keys.items()}
                driver, component = rates.drivers()[factor], rates.model_copy(update=update)
                moved = abs(update[keys["a"]] - start.a)
                candidates.append((moved, _LoneFactor(fit, keys, driver, component)))
        if not candidates:
            return None
        return min(candidates, key=lambda candidate: candidate[0])[1]

    def _deviance(self, rates: GaussianRates) -> float:
        """Return −2 times the log likelihood of the changes, but for a constant."""
        noise = max(self._noise(loadings(rates, self._terms)), self._floor)
        covariance = self._signal(rates) + noise * np.eye(len(self._terms))
        misfit = np.trace(np.linalg.solve(covariance, self._covariance))
        return float(self._freedom * (np.linalg.slogdet(covariance)[1] + misfit))

    def _fit(self, rates: GaussianRates, gap: float) -> tuple[GaussianRates, list[str]]:
        """The rates, and the keys that are on a bound."""
        rates, on_bounds = self._with_reversions(rates, gap)
        rates = self._with_scales(rates)
        return rates, on_bounds + ["rho"] * ("rho" in self._scales and _rho(rates) > 1 - 1e-6)

    def _restrain(self, rates: GaussianRates) -> None:
        """Humped volatilities draw a and b together, for next to no gain in the fit."""
        limit = (1 + RESTRAINT) ** 2 * self._noise(loadings(self.component, self._terms))
        for gap in _GAPS:
            apart, on_bounds = self._fit(rates, gap)
            slow, fast = sorted("ab", key=lambda key: getattr(apart, key))
            if fast in on_bounds and self._noise(loadings(apart, self._terms)) <= limit:
                self.component, self._restrained = apart, (fast, slow)
                self._on_bounds = [key for key in on_bounds if key != fast]
                return

    def _check(self, rates: GaussianRates) -> None:
        count, needed = len(self._terms), self._size + bool(self._reversions)
        if count < needed:
            held = f", or hold {' and '.join(self._reversions)} with {setting('fix')}"
            raise InputError(
                f"it has {count} term(s), and {rates.model} needs {needed}; add terms"
                f"{held * (count == self._size)}"
            )

    def _noise(self, loads: Array) -> float:
        """Its variance in each term: what lies outside the factors' span."""
        basis, spare = np.linalg.qr(loads)[0], len(self._terms) - loads.shape[1]
        outside = np.trace(self._covariance) - np.trace(basis.T @ self._covariance @ basis)
        return max(float(outside), 0.0) / spare if spare else 0.0

    def _with_reversions(self, rates: GaussianRates, gap: float) -> tuple[GaussianRates, list[str]]:
        """Least squares on what lies outside the span. The two keep their order in the file."""
        keys = sorted(self._reversions, key=lambda key: (getattr(rates, key), key == "a"))
        if not keys:
            return rates, []
        values, vectors = np.linalg.eigh(self._covariance)
        root = vectors * np.sqrt(np.maximum(values, 0) / values.sum())

        def placed(point: Array) -> GaussianRates:
            """The point is the slower reversion, and by how much the faster exceeds it."""
            return rates.model_copy(update=dict(zip(keys, point.cumsum().tolist(), strict=True)))

        def outside(point: Array) -> Array:
            basis = np.linalg.qr(loadings(placed(point), self._terms))[0]
            return (root - basis @ (basis.T @ root)).ravel()

        low, high = np.array([0.0, gap][: len(keys)]), np.full(len(keys), MAX_REVERSION)
        if len(keys) < self._size:
            held = getattr(rates, "b" if keys == ["a"] else "a")
            if held > gap and (getattr(rates, keys[0]), keys == ["a"]) < (held, keys == ["b"]):
                high[0] = held - gap
            else:
                low[0], high[0] = held + gap, held + MAX_REVERSION
        starts = (np.diff(one, prepend=0.0) for one in combinations(_STARTS, len(keys)))
        best = min((np.clip(x, low, high) for x in starts), key=lambda x: np.sum(outside(x) ** 2))
        point = least_squares(outside, best, bounds=(low, high), method="dogbox", gtol=1e-14).x
        edges = (point < low + 1e-7) | (point > high - 1e-7)
        return placed(point), [key for key, edge in zip(keys, edges, strict=True) if edge]

    def _regression(self, rates: GaussianRates) -> tuple[Array, Array]:
        """What turns a change into ε, and the covariance that the noise adds to that."""
        loads = loadings(rates, self._terms)
        weights = np.linalg.pinv(loads)
        return weights, self._noise(loads) * weights @ weights.T

    def _with_scales(self, rates: GaussianRates) -> GaussianRates:
        if not self._scales:
            return rates
        loads = loadings(rates, self._terms)
        keys = KEYS[type(rates)][self._size :]
        held = {key: getattr(rates, key) for key in keys if key not in self._scales}
        fit = DiffusionFit(rates, self._span, loads, self._covariance, self._noise(loads))
        return rates.model_copy(update=fit.solve(keys, held))

    def _signal(self, rates: GaussianRates) -> Array:
        loads = loadings(rates, self._terms)
        return loads @ shock_covariance(rates, self._span) @ loads.T

    def _errors(self, keys: list[str]) -> Array:
        eye, slopes = np.eye(len(self._terms)), []
        for key in keys:
            value = getattr(self.component, key)
            step = 1e-5 * (max(value, 1e-4) if key.startswith("sigma") else 1)
            up, down = (self.component.model_copy(update={key: value + h}) for h in (step, -step))
            slopes.append((self._signal(up) - self._signal(down)) / (2 * step))
        slopes += [eye] * (len(self._terms) > self._size)  # the noise is estimated too

        def informed(noise: float) -> tuple[Array, Array, Array]:
            inverse = np.linalg.inv(self._signal(self.component) + noise * eye)
            bent = inverse @ np.array(slopes)
            return inverse, bent, self._freedom / 2 * np.einsum("aij,bji->ab", bent, bent)

        noise = max(self._noise(loadings(self.component, self._terms)), self._floor)
        inverse, bent, information = informed(noise)
        scores = np.einsum("ati,ti->ta", self._moves @ (bent @ inverse), self._moves) / 2
        least = inverse_of(informed(max(noise, _LEAST_NOISE**2 / self._span))[2])
        return np.maximum(sandwich(information, scores), np.sqrt(np.diag(least)))[: len(keys)]

    def _shocks(self) -> dict[str, Shocks]:
        """ε = ∫exp(As) B dW, so with that integral undone it moves as the drivers do."""
        rates, size = self.component, self._size
        block = np.block([[rates.drift(), np.eye(size)], [np.zeros((size, 2 * size))]])
        undone = np.linalg.inv(expm(block * self._span)[:size, size:])
        weights, noise = self._regression(rates)
        noise = noise + self._floor * weights @ weights.T
        moves = self._moves @ (undone @ weights).T
        total = moves.var(axis=0) + 1e-300
        signal = 1 - np.diag(undone @ noise @ undone.T) / total
        step = self._series.calendar.step
        return {
            driver: Shocks(self._months, moves[:, i] / np.sqrt(total[i]), step, float(signal[i]))
            for i, driver in enumerate(rates.drivers())
        }

    def _lone_result(self, lone: _LoneFactor) -> Fitted:
        """Return the one-factor result under the names of the two-factor model."""
        keys, result = self._reversions + self._scales, lone.fit.result()
        errors = {lone.keys[own]: error for own, error in result.errors.items()}
        (shocks,) = result.shocks.values()
        return Fitted(
            {key: getattr(self.component, key) for key in keys},
            {key: errors.get(key, math.inf) for key in keys},
            tuple(lone.keys[own] for own in result.on_bounds),
            {lone.driver: shocks},
            result.volatilities,
            undetermined=tuple(key for key in keys if key not in errors),
        )

    def result(self) -> Fitted:
        if self._lone:
            return self._lone_result(self._lone)
        keys = self._reversions + self._scales
        return Fitted(
            {key: getattr(self.component, key) for key in keys},
            dict(zip(keys, self._errors(keys).tolist(), strict=True)) if keys else {},
            tuple(self._on_bounds),
            self._shocks(),
            (np.sqrt(np.diag(self._covariance)), np.sqrt(np.diag(self._signal(self.component)))),
            self._restrained,
        )
