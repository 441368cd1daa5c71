"""Black-Scholes and Heston from the returns of an asset, a price index or an exchange rate.

The returns less their mean give the total variance. The model's jumps stay as they are, and their
variance is taken off. What is left is the square of a constant volatility, or goes to the filter in
`heston.py` if the index has a square-root variance.
"""

from collections.abc import Collection

import numpy as np

from esg.calibration.history import heston
from esg.calibration.history.fit import ComponentFit, Shocks
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.history.series import Series
from esg.models.indices.base import IndexModel
from esg.numerics.arrays import Array
from esg.statistics.time_series import drift_residuals, error_of_mean

NO_VARIANCE = 1e-14  # a volatility below 1e-7 a year is the rounding of a series that never moves
# Changes of averages have two thirds of the variance of the level's changes (Working, 1960).
_AVERAGED = 2 / 3


def innovations(series: Series, prices: bool) -> tuple[Array, int]:
    """Return each log return less its mean, per root year, and their degrees of freedom.

    `prices` says that the series is a price index. The mean of inflation has seasons, and follows
    the year before: the model leaves that slow part to the gap between nominal and real rates.
    """
    months, spans, _, change = series.changes()
    regressors = [np.ones(len(spans))]
    if prices:
        # The regressors: a dummy for each calendar month but one, and how far inflation over the
        # year before lay above its mean.
        regressors += [1.0 * (months % 12 == month) for month in np.unique(months % 12)[1:]]
        per_year = max(round(1 / spans.mean()), 1)
        above_trend = np.append(0.0, np.cumsum(change - change.sum() * spans / spans.sum()))[:-1]
        year_before = above_trend[per_year:] - above_trend[:-per_year]
        regressors.append(np.append(np.zeros(len(spans) - len(year_before)), year_before))
    residuals, freedom = drift_residuals(change, np.transpose(regressors), spans)
    shown = _AVERAGED if series.averaged else 1  # the share of the true variance that they show
    return residuals * np.sqrt(len(residuals) / freedom / shown), freedom


class IndexFit:
    """The fit of an index to its history. `component` is the index with the estimates in place.

    `free` are the keys that may move, and the others keep their values in `index`. `prices` says
    that it is a price index, of which only monthly changes are used.
    """

    def __init__(
        self, index: IndexModel, series: Series, free: Collection[str], prices: bool
    ) -> None:
        self._series = series.monthly() if prices else series
        self._prices = prices
        self._free = [key for key in index.history_keys() if key in free]
        process = index.variance_process()
        if self._free and process and not process.is_plain:
            raise InputError(
                "returns alone cannot give a variance that has variance_displacement or "
                f"variance_jumps; remove those keys, or hold the index with {setting('fix')}"
            )
        self._months, spans, _, _ = self._series.changes()
        moves, self._freedom = innovations(self._series, prices)
        # A weekend counts as a trading day does, so each square is spread over the mean span.
        span = float(spans.mean())
        self._moves = moves * np.sqrt(spans / span)
        total = float(np.mean(self._moves**2))
        if total < NO_VARIANCE:
            raise InputError("its returns do not vary, so it has no volatility; check the file")
        diffusive = total - (index.jumps.log_variance() if index.jumps else 0)
        if diffusive <= 0 and self._free:
            raise InputError(
                f"the model's jumps alone have more variance than this history, whose volatility "
                f"is {total**0.5:.1%}; make them smaller"
            )
        # The share of the variance that is the Brownian driver's, and not the jumps'.
        self._signal = diffusive / total if diffusive > 0 else 1.0
        # This share turns the variance of the returns into that of the model's equation. With a
        # displacement d, the index's returns are about 1 + d times those of the equation.
        self._share = self._signal / (1 + index.displaced_by()) ** 2
        self._variance = total * self._share
        self._filter: heston.VarianceFit | None = None
        values = {"volatility": self._variance**0.5}
        if process:
            scaled = self._moves * np.sqrt(self._share)
            # For the shocks alone, history's own variance serves better than the model's.
            moving = self._free or heston.KEYS
            self._filter = heston.VarianceFit(process.pieces[0], scaled, span, moving)
            values = self._filter.values
        self.component = index.model_copy(update={key: values[key] for key in self._free})

    def result(self) -> ComponentFit:
        """Return the estimates with their standard errors, and the index's innovations."""
        variance_error = self._variance_error()
        errors = {"volatility": variance_error / (2 * self._variance**0.5)}
        on_bounds: list[str] = []
        if self._filter and self._free:
            errors, on_bounds = self._filter.errors(variance_error), self._filter.on_bounds
        return ComponentFit(
            values={key: getattr(self.component, key) for key in self._free},
            errors={key: errors[key] for key in self._free},
            on_bounds=tuple(on_bounds),
            shocks={"": self._shocks()},
        )

    def _variance_error(self) -> float:
        """Return the standard error of the variance: the larger of the robust and the normal one.

        Calm and wild spells last months, so daily squares are summed by month first.
        """
        squares = self._moves**2 - np.mean(self._moves**2)
        monthly = np.bincount(np.unique(self._months, return_inverse=True)[1], squares)
        robust = error_of_mean(monthly.astype(float)) * len(monthly) / self._freedom
        normal = np.mean(self._moves**2) * np.sqrt(2 / self._freedom)
        return float(max(robust, normal)) * self._share / self._signal

    def _shocks(self) -> Shocks:
        """Return the innovations, each divided by the volatility that was expected of it.

        They are monthly, since markets close at different hours, which hides daily correlations.
        """
        monthly = self._series.monthly()
        months, moves = monthly.changes().months, innovations(monthly, self._prices)[0]
        if self._filter:
            ends, groups = np.unique(self._months, return_inverse=True)
            expected = np.bincount(groups, self._filter.variances()) / np.bincount(groups)
            moves = moves / np.sqrt(np.interp(months, ends, expected))
        step = monthly.calendar.step
        return Shocks(months, moves / moves.std(), step, self._signal, monthly.averaged)
