"""Reading the history of each of a model's components, and fitting the component to it.

A history can be read without fault and still not be what the user thinks, such as an exchange rate
quoted the other way round. The functions whose names start with `_doubt` warn of such signs. Their
limits are judgements, set so that a sound history seldom passes them.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from esg.calibration.history.correlations import LEAST_CHANGES, Correlation, measure
from esg.calibration.history.fit import ComponentFit, Shocks
from esg.calibration.history.indices import NO_VARIANCE, IndexFit, innovations
from esg.calibration.history.rates import RateFit
from esg.errors import InputError, unknown, warn, within
from esg.io.tables.hints import for_target, setting
from esg.market.history.files import HistoryFile
from esg.market.history.indices import Wanted, read_index
from esg.market.history.rates import read_rates
from esg.market.history.series import Series, date_of
from esg.models.model import Model
from esg.models.names import split
from esg.statistics.time_series import drift_residuals

_MOST_GAPS = 0.1  # the share of changes that may span a gap without a warning
_LONG_TERM = 10  # in years; the scenarios' side of a correlation takes the same


def read_histories(model: Model, files: Mapping[str, HistoryFile]) -> dict[str, Series]:
    """Return each file's series under the name of its component.

    The keys of `files` are the components as the user named them.
    """
    histories = {}
    for given, file in files.items():
        name = _component_name(model, given, file)
        if name in histories:
            raise InputError(f"{name} has two histories; put them in one file")
        # With several files, a hint must say which of them its setting is for.
        with for_target(given if len(files) > 1 else ""):
            histories[name] = _read_history(model, name, file)
    _doubt_dates({name: series for name, series in histories.items() if not is_prices(name)})
    return histories


def is_prices(name: str) -> bool:
    """Return whether a component is a price index, at home or abroad."""
    return split(name)[1] == "inflation"


def fitter(
    model: Model, name: str, series: Series, free: Collection[str]
) -> RateFit | IndexFit | None:
    """Return the fit of a component to a series, or None for rates that history cannot tell of."""
    if name not in model.rates():
        return IndexFit(model.indices_by_component()[name], series, free, is_prices(name))
    rates = model.rates()[name].as_gaussian()
    if rates is None or rates.history_keys() is None:
        return None
    return RateFit(rates, series, free)


def fitted(
    model: Model, name: str, histories: Mapping[str, Series], free: Collection[str] = ()
) -> ComponentFit:
    """Return the estimates and innovations of one component, of which the keys `free` may move."""
    series = histories[name]
    with within(series.source):
        fit = fitter(model, name, series, free)
    if fit is None:
        component = model.components()[name]
        reason = "which has nothing to estimate"
        if component.drivers():
            reason = "whose parameters and correlations history cannot estimate"
        warn(f"{name} is {component.model}, {reason}, so {series.source} gives only its means")
        return ComponentFit({})
    result = fit.result()
    _doubt_outliers(result, series)
    return result


def correlations(
    model: Model, fits: Mapping[str, ComponentFit]
) -> dict[tuple[str, str], Correlation]:
    """Return the correlations of the fits' innovations by pair of drivers, in the model's order."""
    shocks = {}
    for name in model.components():
        if name in fits:
            by_driver = fits[name].shocks.items()
            shocks[name] = {f"{name}.{driver}".rstrip("."): moves for driver, moves in by_driver}
    return measure(shocks)


def historical_correlations(
    model: Model, histories: Mapping[str, Series]
) -> dict[tuple[str, str], Correlation]:
    """Return the correlations in these histories, for a validation to set scenarios against.

    Nothing else is estimated, so rates keep the model's mean reversions.
    """
    return correlations(model, {name: fitted(model, name, histories) for name in histories})


def observed_correlations(histories: Mapping[str, Series]) -> dict[tuple[str, str], Correlation]:
    """Return the correlations in these histories, for scenarios that have no model to filter them.

    An index has one driver, its monthly returns. So has a curve, named as `nominal.r`: the monthly
    changes of its zero rate nearest to 10 years, less what the level before them foretold.
    """
    shocks = {}
    for name, series in histories.items():
        monthly = series.monthly()
        months, spans, start, change = monthly.changes()
        if series.terms.size:
            term = np.abs(series.terms - _LONG_TERM).argmin()
            regressors = np.c_[np.ones(len(spans)), start[:, term]]
            driver, (moves, _) = f"{name}.r", drift_residuals(change[:, term], regressors, spans)
        else:
            driver, (moves, _) = name, innovations(monthly, is_prices(name))
        if moves.var() < NO_VARIANCE:
            raise InputError(f"{series.source}: it does not vary, so it has no correlations")
        step, averaged = monthly.calendar.step, monthly.averaged
        shocks[name] = {driver: Shocks(months, moves / moves.std(), step, averaged=averaged)}
    return measure(shocks)


def _component_name(model: Model, given: str, file: HistoryFile) -> str:
    """Return the component that the user named, who may put the home currency in front of it."""
    currency, kind = split(given)
    name = kind if currency and currency == model.currency else given
    known = list(model.rates() if file.of_rates else model.indices_by_component())
    if name not in known:
        flag = setting("rates" if file.of_rates else "history")
        problem = unknown("rates" if file.of_rates else "asset or index", given, known)
        raise InputError(f"{flag}: {problem}; the model file needs a table for it")
    return name


def _read_history(model: Model, name: str, file: HistoryFile) -> Series:
    """Return one component's series, if it is long enough for an estimate."""
    if file.of_rates:
        series = read_rates(file)
    else:
        currency = split(model.placement(name).rates)[0] or model.currency
        series = read_index(file, Wanted(name, currency))
    count = len(series.monthly().changes().months)
    if count < LEAST_CHANGES:
        raise InputError(
            f"{file.path}: the history of {name} is too short: it has {count} changes over "
            f"a month or more, and an estimate needs at least {LEAST_CHANGES}"
        )
    gaps = np.mean(~series.calendar.unbroken())
    if gaps > _MOST_GAPS:
        warn(f"{file.path}: {gaps:.0%} of its changes span a gap, and are not used")
    if not file.of_rates:
        _doubt_direction(model, name, series, file)
        if not is_prices(name) and not series.averaged:
            _doubt_returns(series, file)
    return series


def _doubt_direction(model: Model, name: str, series: Series, file: HistoryFile) -> None:
    """Warn if an exchange rate's last level looks like the inverse of the model's spot."""
    currency, kind = split(name)
    if not currency or kind != "fx" or file.keys.quoted or series.from_returns:
        return
    spot, last = math.log(model.index(name).spot), series.values[-1]
    if abs(last + spot) < abs(last - spot) / 2:
        warn(
            f"{file.path}: its last rate, {math.exp(last):.4g}, is nearer to 1 over the "
            f"model's spot than to the spot; if it counts {currency} for one home unit, "
            f"set {setting('quoted', 'foreign')}, and if not, {setting('quoted', 'home')}"
        )


def _doubt_returns(series: Series, file: HistoryFile) -> None:
    """Warn if returns are not independent, so that their volatility misstates a year's risk.

    Each limit is a number of standard errors, with a floor so that a long history is not doubted
    for an effect that is too small to matter.
    """
    moves = innovations(series.monthly(), prices=False)[0]
    count, variance = len(moves), float(np.mean(moves**2))
    if variance < NO_VARIANCE:
        return
    autocorrelation = moves[1:] @ moves[:-1] / count / variance
    if not file.keys.values and abs(autocorrelation) > max(0.15, 3 / math.sqrt(count)):
        warn(
            f"{file.path}: one return has a correlation of {autocorrelation:.2f} with the next, so "
            "the volatility misstates the risk over a year. Averages and appraisals do that; for "
            f"averages over each period, set {setting('values', 'averages')}"
        )
    if not series.calendar.step:  # the dates are closer than a month
        _, spans, _, change = series.changes()
        daily = np.sum((change - change.mean()) ** 2) / spans.sum()
        if abs(math.log(variance / (daily + 1e-30))) > max(0.4, 4 * math.sqrt(2 / count)):
            warn(
                f"{file.path}: its {series.frequency} returns, which are used, have a volatility "
                f"of {daily**0.5:.1%}, and its monthly ones of {variance**0.5:.1%}; to use those, "
                "give only the ends of months"
            )


def _doubt_outliers(fit: ComponentFit, series: Series) -> None:
    """Warn of one change that makes 30% of a driver's variance and is over 4 deviations."""
    for shocks in fit.shocks.values():
        worst = int(np.abs(shocks.values).argmax())
        if shocks.values[worst] ** 2 > max(0.3 * len(shocks.values), 16):
            warn(
                f"{series.source}: the change of {np.datetime64(int(shocks.months[worst]), 'M')} "
                "alone makes much of the variance; check for a typing error, a split or a new base"
            )


def _doubt_dates(histories: Mapping[str, Series]) -> None:
    """Warn if some histories are dated at the start of each month, and others later in it.

    A level dated the 1st may be that day's, and so a month older than those that it is set against.
    """
    early, late = [], []
    for name, series in histories.items():
        if series.averaged:
            continue
        # A weekend and a holiday can move the first trading day to the 4th.
        if series.calendar.step and all(date_of(day).day <= 4 for day in series.calendar.days[1:]):
            early.append(name)
        else:
            late.append(name)
    if early and late:
        warn(
            f"the history of {', '.join(early)} is dated at the start of each month, and is "
            f"compared with {', '.join(late)} later in that same month; if its figures are those "
            "of the day itself, date them at the end of the month before"
        )
