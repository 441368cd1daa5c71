"""Reading the histories of a model's components, fitting each, and doubts about them."""

import math
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager

import numpy as np

from esg.calibration.history import indices, rates
from esg.calibration.history.correlations import LEAST_CHANGES, Correlation, measure
from esg.calibration.history.fit import Fitted
from esg.errors import InputError, unknown, warn, within
from esg.io.tables.hints import for_target, setting
from esg.market.history.files import HistoryFile
from esg.market.history.indices import Wanted, read_index
from esg.market.history.rates import read_rates
from esg.market.history.series import Series, date_of
from esg.models.indices.base import IndexModel
from esg.models.model import Model
from esg.models.names import component_of, qualified, split
from esg.models.rates.base import GaussianRates


def historical_correlations(
    model: Model, files: Mapping[str, HistoryFile]
) -> dict[tuple[str, str], Correlation]:
    """By pair of drivers, in the model's order. Rates keep the model's mean reversions."""
    histories = read_histories(model, files)
    return correlations(model, {name: fitted(model, name, histories) for name in histories})


def correlations(model: Model, fits: Mapping[str, Fitted]) -> dict[tuple[str, str], Correlation]:
    return measure(
        {
            name: {f"{name}.{own}".rstrip("."): one for own, one in fits[name].shocks.items()}
            for name in model.components()
            if name in fits
        }
    )


def read_histories(model: Model, files: Mapping[str, HistoryFile]) -> dict[str, Series]:
    """By component."""
    histories = {}
    for given, file in files.items():
        name = _component(model, given, file)
        if name in histories:
            raise InputError(f"{name} has two histories; put them in one file")
        with _about(given, files):
            series = read_rates(file) if file.of_rates else read_index(file, _wanted(model, name))
            count = len(series.monthly().changes().months)
            if count < LEAST_CHANGES:
                raise InputError(
                    f"{file.path}: the history of {name} is too short: it has {count} changes over "
                    f"a month or more, and an estimate needs at least {LEAST_CHANGES}"
                )
            if (gaps := np.mean(~series.calendar.unbroken())) > 0.1:
                warn(f"{file.path}: {gaps:.0%} of its changes span a gap, and are not used")
            if not file.of_rates:
                _doubt_index(model, name, series, file)
        histories[name] = series
    _doubt_months({name: one for name, one in histories.items() if not is_prices(name)})
    return histories


def _about(name: str, files: Collection[str]) -> AbstractContextManager[None]:
    return for_target(name * (len(files) > 1))


def _component(model: Model, given: str, file: HistoryFile) -> str:
    currency, kind = split(given)
    name = kind if currency and currency == model.currency else given
    known = list(model.rates()) if file.of_rates else list(map(component_of, model.indices()))
    if name not in known:
        flag = setting("rates" if file.of_rates else "history")
        problem = unknown("rates" if file.of_rates else "asset or index", given, known)
        raise InputError(f"{flag}: {problem}; the model file needs a table for it")
    return name


def _wanted(model: Model, name: str) -> Wanted:
    return Wanted(name, split(model.placement(name).rates)[0] or model.currency)


def is_prices(name: str) -> bool:
    return name == qualified(split(name)[0], "inflation")


def fitter(
    model: Model, name: str, series: Series, free: Collection[str]
) -> rates.RateFit | indices.IndexFit | None:
    """None for rates of a kind that history cannot tell of."""
    component = model.components()[name]
    if isinstance(component, IndexModel):
        return indices.IndexFit(component, series, free, is_prices(name))
    if isinstance(component, GaussianRates) and type(component) in rates.KEYS:
        return rates.RateFit(component, series, free)
    return None


def fitted(
    model: Model, name: str, histories: Mapping[str, Series], free: Collection[str] = ()
) -> Fitted:
    series = histories[name]
    with within(series.source):
        found = fitter(model, name, series, free)
    if found is None:
        warn(
            f"{name} is {model.components()[name].model}, which has nothing to estimate, so "
            f"{series.source} gives only its means"
        )
        return Fitted({})
    result = found.result()
    for shocks in result.shocks.values():
        worst = int(np.abs(shocks.values).argmax())
        if shocks.values[worst] ** 2 > max(0.3 * len(shocks.values), 16):
            warn(
                f"{series.source}: the change of {np.datetime64(int(shocks.months[worst]), 'M')} "
                "alone makes much of the variance; check for a typing error, a split or a new base"
            )
    return result


def _doubt_index(model: Model, name: str, series: Series, file: HistoryFile) -> None:
    if name.endswith(".fx") and not file.keys.quoted and "returns" not in series.reading:
        spot, last = math.log(model.index(name).spot), series.values[-1]
        if abs(last + spot) < abs(last - spot) / 2:
            warn(
                f"{file.path}: its last rate, {math.exp(last):.4g}, is nearer to 1 over the "
                f"model's spot than to the spot; if it counts {split(name)[0]} for one home unit, "
                f"set {setting('quoted', 'foreign')}, and if not, {setting('quoted', 'home')}"
            )
    if is_prices(name) or series.averaged:
        return
    moves = indices.surprises(series.monthly(), prices=False)[0]
    count, variance = len(moves), float(np.mean(moves**2))
    if variance < 1e-14:
        return
    lagged = moves[1:] @ moves[:-1] / count / variance
    if not file.keys.values and abs(lagged) > max(0.15, 3 / math.sqrt(count)):
        warn(
            f"{file.path}: one return has a correlation of {lagged:.2f} with the next, so the "
            "volatility misstates the risk over a year. Averages and appraisals do that; for "
            f"averages over each period, set {setting('values', 'averages')}"
        )
    if not series.calendar.step:
        _, spans, _, change = series.changes()
        daily = np.sum((change - change.mean()) ** 2) / spans.sum()
        if abs(math.log(variance / (daily + 1e-30))) > max(0.4, 4 * math.sqrt(2 / count)):
            warn(
                f"{file.path}: its {series.frequency} returns, which are used, have a volatility "
                f"of {daily**0.5:.1%}, and its monthly ones of {variance**0.5:.1%}; to use those, "
                "give only the ends of months"
            )


def _doubt_months(histories: Mapping[str, Series]) -> None:
    """A level dated the 1st may be that day's, and so a month older than the others."""
    early = [
        name
        for name, one in histories.items()
        if one.calendar.step
        and not one.averaged
        and all(date_of(day).day <= 4 for day in one.calendar.days[1:])
    ]
    late = [name for name, one in histories.items() if name not in early and not one.averaged]
    if early and late:
        warn(
            f"the history of {', '.join(early)} is dated at the start of each month, and is set "
            f"against {', '.join(late)} later in that same month; if its figures are those of the "
            "day itself, date them at the end of the month before"
        )
