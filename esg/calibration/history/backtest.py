"""Fit up to each past December, and see where in the model's law the next year fell."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from esg.calibration.history.correlations import LEAST_CHANGES
from esg.calibration.history.rates import loadings
from esg.market.history.series import Series
from esg.models.indices.base import BlackScholes, IndexModel
from esg.models.indices.heston import Heston
from esg.models.prices.affine import AffineLaw, Period
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array

BANDS = (0.9, 0.99)
_LEAST_MONTHS = 36


@dataclass(frozen=True)
class BackTest:
    """For each year: the change, and the model's chance of a lower one."""

    years: tuple[int, ...]
    outcomes: tuple[float, ...]
    levels: tuple[float, ...]

    def outside(self, band: float) -> list[int]:
        pairs = zip(self.years, self.levels, strict=True)
        return [year for year, level in pairs if abs(level - 0.5) > band / 2]

    def to_json(self) -> dict[str, Any]:
        counts = {f"outside_{100 * band:.0f}": self.outside(band) for band in BANDS}
        return {"years": list(self.years), **counts}


def _years(series: Series) -> Iterator[tuple[int, Series, Array]]:
    """Each whole year, what was known before it, and its change."""
    monthly = series.monthly()
    months, _, _, change = monthly.changes()
    step = monthly.calendar.step
    for year in np.unique(months // 12).tolist():
        own, before = months // 12 == year, np.count_nonzero(months < 12 * year)
        whole = own.sum() * step == 12 and months[own][-1] % 12 == 11
        if whole and before >= max(LEAST_CHANGES, _LEAST_MONTHS / step):
            yield 1970 + year, series.through(12 * year - 1), change[own].sum(axis=0)


def of_rates(
    name: str, series: Series, fit: Callable[[Series], GaussianRates | None]
) -> tuple[dict[str, BackTest], dict[int, GaussianRates]]:
    """At the terms nearest 1 and 10 years, about no change. The fits serve the indices too."""
    picks = sorted({int(abs(series.terms - term).argmin()) for term in (1, 10)})
    fits, rows = {}, []
    for year, known, change in _years(series):
        if rates := fit(known):
            fits[year], loads = rates, loadings(rates, series.terms[picks])
            variances = np.diag(loads @ rates.covariance(1.0)[0, :-1, :-1] @ loads.T)
            rows.append((change[picks], ndtr(change[picks] / np.sqrt(variances + 1e-30))))
    return {
        f"{name} {series.terms[pick]:.3g}y": BackTest(
            tuple(fits), *(tuple(float(row[part][k]) for row in rows) for part in (0, 1))
        )
        for k, pick in enumerate(picks)
        if rows
    }, fits


def of_index(
    name: str,
    series: Series,
    fit: Callable[[Series], IndexModel | None],
    carry: Callable[[int], float],
) -> Mapping[str, BackTest]:
    """About the mean log return until then. `carry` is the variance that rates add in a year."""
    rows = []
    for year, known, change in _years(series):
        if isinstance(index := fit(known), BlackScholes | Heston):
            past = known.changes()
            surprise = float(change) - past.change.sum() / past.spans.sum()
            if series.averaged:  # the two ends each lack a sixth of a period's variance
                surprise /= np.sqrt(1 - series.calendar.step / 36)
            rows.append((year, float(change), _level(index, surprise, carry(year))))
    return {name: BackTest(*zip(*rows, strict=True))} if rows else {}


def _level(index: BlackScholes | Heston, surprise: float, carry: float) -> float:
    """The chance that a year's log return exceeds its mean by less than this."""
    if isinstance(index, BlackScholes):
        law = AffineLaw(1.0, index.volatility**2 + carry, index.jumps)
    else:
        inflow, scale = index.kappa * index.theta, 1 + index.displacement
        period = Period(1.0, index.kappa, inflow, index.sigma, index.rho, scale)
        law = AffineLaw(1.0, carry, index.jumps, index.v0, (period,))
    below, above = law.cumulant(np.array([-1e-3, 1e-3], complex)).real
    mean, deviation = (above - below) / 2e-3, np.sqrt(max(above + below, 1e-18)) / 1e-3
    if abs(surprise) > 30 * deviation:
        return float(surprise > 0)
    # Gil-Pelaez's inversion, by midpoints. It is exact but for mass 60 deviations away.
    halves = np.arange(600) + 0.5
    u = halves * 0.1 / deviation
    waves = np.exp(law.cumulant(1j * u) - 1j * u * (mean + surprise)).imag
    return float(np.clip(0.5 - np.sum(waves / halves) / np.pi, 0, 1))
