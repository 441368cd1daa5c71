"""Black-Scholes and Heston from the returns of an asset, a price index or an exchange rate."""

from collections.abc import Collection

import numpy as np

from esg.calibration.history import heston
from esg.calibration.history.fit import Fitted, Shocks
from esg.calibration.history.statistics import error_of_mean, residuals
from esg.errors import InputError
from esg.market.history.series import Series
from esg.models.indices.base import BlackScholes, IndexModel
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array

KEYS: dict[type, tuple[str, ...]] = {
    BlackScholes: ("volatility",),
    Heston: ("v0", "kappa", "theta", "sigma", "rho"),
}
# Changes of averages have two thirds of the variance of the level's changes (Working, 1960).
_AVERAGED = 2 / 3


def surprises(series: Series, prices: bool) -> tuple[Array, int]:
    """Each log return less its mean, per root year, and their degrees of freedom.

    The mean of inflation has seasons, and follows the year before: the model leaves that slow
    part to the gap between nominal and real rates.
    """
    months, spans, _, change = series.changes()
    regressors = [np.ones(len(spans))]
    if prices:
        regressors += [1.0 * (months % 12 == month) for month in np.unique(months % 12)[1:]]
        count = max(round(1 / spans.mean()), 1)
        excess = np.append(0.0, np.cumsum(change - change.sum() * spans / spans.sum()))[:-1]
        past = excess[count:] - excess[:-count]
        regressors.append(np.append(np.zeros(len(spans) - len(past)), past))
    moves, freedom = residuals(change, np.transpose(regressors), spans)
    return moves * np.sqrt(len(moves) / freedom / (_AVERAGED if series.averaged else 1)), freedom


class IndexFit:
    """`free` are the keys that may move. The others keep their values in `index`."""

    def __init__(
        self, index: IndexModel, series: Series, free: Collection[str], prices: bool
    ) -> None:
        self._series = series = series.monthly() if prices else series
        self._prices, self._free = prices, [key for key in KEYS.get(type(index), ()) if key in free]
        self._months, spans, _, _ = series.changes()
        moves, self._freedom = surprises(series, prices)
        # A weekend counts as a trading day does, so each square is spread over the mean span.
        self._span = float(spans.mean())
        self._moves = moves * np.sqrt(spans / self._span)
        total = float(np.mean(self._moves**2))
        if total < 1e-14:
            raise InputError("its returns do not vary, so it has no volatility; check the file")
        jumps = index.jumps
        own = total - (jumps.intensity * (jumps.mean**2 + jumps.volatility**2) if jumps else 0)
        if own <= 0 and self._free:
            raise InputError(
                f"the model's jumps alone have more variance than this history, whose volatility "
                f"is {total**0.5:.1%}; make them smaller"
            )
        self._signal = own / total if own > 0 else 1.0
        # What turns the variance of returns into the model's.
        self._share = self._signal / (1 + getattr(index, "displacement", 0)) ** 2
        self._variance, self._filter = total * self._share, None
        values = {"volatility": self._variance**0.5}
        if isinstance(index, Heston):
            scaled = self._moves * np.sqrt(self._share)
            # For the shocks alone, history's own variance serves better than the model's.
            moving = self._free or KEYS[Heston]
            self._filter = heston.VarianceFit(index, scaled, self._span, moving)
            values = self._filter.values
        self.component = index.model_copy(update={key: values[key] for key in self._free})

    def _variance_error(self) -> float:
        """Calm and wild spells last months, so daily squares are summed by month first."""
        squares = self._moves**2 - np.mean(self._moves**2)
        monthly = np.bincount(np.unique(self._months, return_inverse=True)[1], squares)
        robust = error_of_mean(monthly.astype(float)) * len(monthly) / self._freedom
        normal = np.mean(self._moves**2) * np.sqrt(2 / self._freedom)
        return float(max(robust, normal)) * self._share / self._signal

    def _shocks(self) -> Shocks:
        """Monthly, since markets close at different hours."""
        monthly = self._series.monthly()
        months, moves = monthly.changes().months, surprises(monthly, self._prices)[0]
        if self._filter:
            ends, groups = np.unique(self._months, return_inverse=True)
            expected = np.bincount(groups, self._filter.variances()) / np.bincount(groups)
            moves = moves / np.sqrt(np.interp(months, ends, expected))
        step = monthly.calendar.step
        return Shocks(months, moves / moves.std(), step, self._signal, monthly.averaged)

    def result(self) -> Fitted:
        error = self._variance_error()
        errors = {"volatility": error / (2 * self._variance**0.5)}
        on_bounds: list[str] = []
        if self._filter and self._free:
            errors, on_bounds = self._filter.errors(error), self._filter.on_bounds
        return Fitted(
            {key: getattr(self.component, key) for key in self._free},
            {key: errors[key] for key in self._free},
            tuple(on_bounds),
            {"": self._shocks()},
        )
