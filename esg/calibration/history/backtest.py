"""The back-test: fit up to each past December, and see where the next year fell.

Each year's outcome is given as the chance that the model, fitted only to what was known before,
gave to a lower one. If the model is right, those chances are spread evenly between 0 and 1.

That chance is called the outcome's level. The test is of the spread alone: a rate is expected not
to change, and an index to earn its mean log return so far.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from esg.calibration.history.correlations import LEAST_CHANGES
from esg.calibration.history.indices import IndexFit
from esg.errors import InputError
from esg.market.history.series import YEAR, Series
from esg.models.indices.base import IndexModel
from esg.models.prices.affine import AffineLaw
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array

BANDS = (0.9, 0.99)
_LEAST_MONTHS = 36  # of history before the first year tested; a judgement, as less says little
_TERMS = (1, 10)  # years; the rates nearest to these are tested
# A random variance is fitted afresh when the history has grown by this factor. All those fits
# together then cost five times the last one, however long the history.
_GROWTH = 1.25
_RECENT_YEARS = 10  # from which the variance is filtered in between; it forgets much sooner


@dataclass(frozen=True)
class BackTest:
    """For each year tested: the change that came, and the model's chance of a lower one."""

    years: tuple[int, ...]
    outcomes: tuple[float, ...]
    levels: tuple[float, ...]

    def outside(self, band: float) -> list[int]:
        """Return the years that fell outside the central band with this chance, such as 0.9."""
        pairs = zip(self.years, self.levels, strict=True)
        return [year for year, level in pairs if abs(level - 0.5) > band / 2]

    def to_json(self) -> dict[str, Any]:
        """Return the years tested and those outside each band, as `--json` prints them."""
        outside = {f"outside_{100 * band:.0f}": self.outside(band) for band in BANDS}
        return {"years": list(self.years), **outside}


class IndexRefits:
    """Fits an index to ever longer parts of its history, at a cost that is linear in its length.

    The search for the parameters of a random variance filters all the returns many times, so it is
    repeated only as the history grows. In the years between, recent returns update v0 alone.
    """

    def __init__(self, index: IndexModel, free: Collection[str], prices: bool) -> None:
        self._given = index
        self._free = free
        self._prices = prices
        self._searched = index  # the result of the last search
        self._next_search = 0.0  # the number of dates that calls for another

    def __call__(self, known: Series) -> IndexModel | None:
        """Return the index as this part of its history gives it, or None if it shows no moves."""
        try:
            if self._given.variance_process() is None or len(known.values) >= self._next_search:
                self._searched = IndexFit(self._given, known, self._free, self._prices).component
                self._next_search = _GROWTH * len(known.values)
            elif "v0" in self._free:
                days = known.calendar.days
                recent = known.take(np.flatnonzero(days >= days[-1] - _RECENT_YEARS * YEAR))
                return IndexFit(self._searched, recent, ["v0"], self._prices).component
        except InputError:
            return None
        return self._searched


def of_rates(
    name: str, series: Series, fit: Callable[[Series], GaussianRates | None]
) -> tuple[dict[str, BackTest], dict[int, GaussianRates]]:
    """Return the tests of two zero rates about no change, and the rates fitted for each year.

    `fit` fits the rates to part of the history, and gives None if it cannot. Its fits are returned
    because the tests of the indices need them too.
    """
    columns = sorted({int(abs(series.terms - term).argmin()) for term in _TERMS})
    fits, outcomes, levels = {}, [], []
    for year, known, change in _whole_years(series):
        rates = fit(known)
        if rates is None:
            continue
        fits[year] = rates
        loads = rates.zero_rate_loadings(series.terms[columns])
        # The covariance's last row and column, which are left out, are those of the rate's
        # integral.
        variances = np.diag(loads @ rates.covariance(1.0)[0, :-1, :-1] @ loads.T)
        outcomes.append(change[columns])
        levels.append(ndtr(change[columns] / np.sqrt(variances + 1e-30)))
    if not fits:
        return {}, fits
    tests = {
        f"{name} {series.terms[column]:.3g}y": BackTest(
            years=tuple(fits),
            outcomes=tuple(float(by_term[position]) for by_term in outcomes),
            levels=tuple(float(by_term[position]) for by_term in levels),
        )
        for position, column in enumerate(columns)
    }
    return tests, fits


def of_index(
    name: str,
    series: Series,
    fit: Callable[[Series], IndexModel | None],
    rate_variance: Callable[[int], float],
) -> Mapping[str, BackTest]:
    """Return the test of an index's log return about its mean until then, under its name.

    `fit` fits the index to part of the history, and gives None if it cannot. `rate_variance` gives
    the variance that the rates add in a calendar year. The result is empty if no year is tested.
    """
    years, outcomes, levels = [], [], []
    for year, known, change in _whole_years(series):
        index = fit(known)
        if index is None or not index.has_linear_moments():
            continue
        past = known.changes()
        innovation = float(change) - past.change.sum() / past.spans.sum()
        if series.averaged:  # the two ends each lack a sixth of a period's variance
            innovation /= np.sqrt(1 - series.calendar.step / 36)
        years.append(year)
        outcomes.append(float(change))
        levels.append(_level(index, innovation, rate_variance(year)))
    return {name: BackTest(tuple(years), tuple(outcomes), tuple(levels))} if years else {}


def _whole_years(series: Series) -> Iterator[tuple[int, Series, Array]]:
    """Yield each whole year with enough history before it, that history, and its change."""
    monthly = series.monthly()
    months, _, _, change = monthly.changes()
    step = monthly.calendar.step
    for year in np.unique(months // 12).tolist():  # counted from 1970
        in_year, before = months // 12 == year, np.count_nonzero(months < 12 * year)
        is_whole = in_year.sum() * step == 12 and months[in_year][-1] % 12 == 11
        if is_whole and before >= max(LEAST_CHANGES, _LEAST_MONTHS / step):
            yield 1970 + year, series.through(12 * year - 1), change[in_year].sum(axis=0)


def _year_ahead(index: IndexModel, rate_variance: float) -> AffineLaw:
    """Return the distribution of an index's growth over the next year, at today's parameters.

    Its scale is left out, as it is of the estimates.
    """
    volatility, process = index.constant_volatility(), index.variance_process()
    if volatility is not None:
        return AffineLaw(1.0, volatility**2 + rate_variance, index.jumps)
    assert process is not None
    now = process.pieces[0]._replace(end=1.0, scale=1 + index.displaced_by())
    return AffineLaw.of_return(replace(process, pieces=(now,)), index.jumps, 0, 1, rate_variance)


def _level(index: IndexModel, innovation: float, rate_variance: float) -> float:
    """Return the chance that a year's log return exceeds its mean by less than `innovation`.

    With φ the characteristic function of the log return, the chance that it is below x is
    1/2 − (1/π) ∫ Im(exp(−iux) φ(u)) / u du, over u > 0.
    """
    law = _year_ahead(index, rate_variance)
    # The first two derivatives of the cumulant function at 0 are the mean and the variance.
    below, above = law.cumulant(np.array([-1e-3, 1e-3], complex)).real
    mean, deviation = (above - below) / 2e-3, np.sqrt(max(above + below, 1e-18)) / 1e-3
    if abs(innovation) > 30 * deviation:  # half of the range that the inversion can tell apart
        return float(innovation > 0)
    # Gil-Pelaez's inversion, by midpoints. It is exact but for mass 60 deviations away.
    midpoints = np.arange(600) + 0.5
    u = midpoints * 0.1 / deviation
    waves = np.exp(law.cumulant(1j * u) - 1j * u * (mean + innovation)).imag
    return float(np.clip(0.5 - np.sum(waves / midpoints) / np.pi, 0, 1))
