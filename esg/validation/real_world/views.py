"""A real-world set against its views. With them taken out, all the other tests apply to it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.models.model import Model
from esg.models.names import column, component_of, index_column, split
from esg.models.rates.base import GaussianRates
from esg.models.views import InflationTarget, Views
from esg.numerics.arrays import Array
from esg.scenarios.columns import credit_index_columns
from esg.scenarios.paths import Paths, credit_column
from esg.scenarios.run import Run
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.premiums import Implied
from esg.simulation.real_world.targets import mean_path
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import components_of
from esg.validation.checks import EXCESS, Check, landmarks_of, years
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally


@dataclass(frozen=True)
class Undo:
    """From real-world paths to the risk-neutral ones on the same random numbers."""

    run: Run  # the risk-neutral one
    drifts: Drifts

    @classmethod
    def of(cls, run: Run, drifts: Drifts) -> "Undo":
        return cls(run.model_copy(update={"measure": "risk-neutral"}), drifts)

    def abroad(self, model: Model) -> list[str]:
        """The underlyings whose view took the place of a change of measure, and so stays in."""
        viewed = (name for name in model.indices() if component_of(name) in self.drifts.at_home)
        return [name for name in viewed if model.placement(name).chain]

    def __call__(self, paths: Paths) -> Paths:
        if not paths.run.real_world:
            return paths
        model, values, none = paths.model, dict(paths.values), np.zeros(self.run.periods + 1)
        added = {name: path[-1] for name, path in self.drifts.rates.items()}  # to each ∫r
        for name, path in self.drifts.rates.items():
            for factor, shift in zip(model.rates()[name].factors(), path, strict=False):
                values[column(name, factor)] = values[column(name, factor)] - shift[:, None]
        logs = {column(key, "cash"): added.get(f"{key}.nominal", none) for key in model.economies}
        logs["cash"] = added.get("nominal", none)
        for name in model.indices():
            place, own = model.placement(name), self.drifts.indices.get(name, none)
            rates = added.get(place.rates, none) - added.get(place.pays or "", none)
            logs[index_column(name)] = own + rates
        values |= {name: values[name] * np.exp(-log)[:, None] for name, log in logs.items()}
        values["deflator"] = 1 / values.pop("cash")
        neutral = replace(paths, run=self.run, values=values, views_until=0.0)
        for term in self.run.credit_terms if credit_index_columns(self.run, model) else ():
            for rating, index in neutral.credit_indices(term).items():
                values[credit_column(rating, "total_return", term)] = index
        return neutral


@dataclass(frozen=True)
class _Target:
    name: str
    read: Callable[[Paths], Array]  # [date, scenario]
    times: Array
    theory: Array
    components: set[str]
    allowance: Array
    reach_down: Array | float = 0.0
    reach_up: Array | float = 0.0
    stated: tuple[float, ...] = ()  # the times that the view names
    points: tuple[str, ...] = ()  # if they are not dates


class Targets(Family):
    """The values as delivered, against the views as the user wrote them."""

    def __init__(self, run: Run, model: Model, limits: Limits, drifts: Drifts) -> None:
        super().__init__(run, model, limits)
        self.implied, views = Implied.of(run, model, drifts), model.real_world or Views()
        self.targets = list(self._rates(views))
        for name, rate in views.returns.items():
            start = (InflationTarget.model_construct(time=0.0, rate=rate),)
            self.targets += self._growth(f"log return of {name}", name, start)
        for name, steps in views.inflation_targets().items():
            self.targets += self._growth(f"log growth of {name}", name, steps)
        for name, premium in views.premiums.items():
            self.targets += self._premium(name, premium)

    def _rates(self, views: Views) -> Iterator[_Target]:
        times = self.run.times[1:]
        for name, targets in views.rate_targets().items():
            rates = self.model.rates()[name]
            assert isinstance(rates, GaussianRates)
            for term in sorted({target.term for target in targets}):
                loads = rates.durations([term])[0] / term
                deviation = np.sqrt(loads @ rates.covariance(times)[:, :-1, :-1] @ loads)
                yield _Target(
                    f"mean {term:g}-year {name} rate",
                    partial(_zero_rate, name, term),
                    times,
                    mean_path(rates, targets, term, times),
                    {name},
                    self.allowances.volatility([name]) * deviation,
                    reach_up=3 * deviation**2,  # all that twins leave is the square of a normal
                    stated=tuple(target.time for target in targets if target.term == term),
                )

    def _growth(
        self, title: str, name: str, steps: tuple[InflationTarget, ...]
    ) -> Iterator[_Target]:
        """A year, from the first date at which the view holds."""
        times, index = self.run.times, self.model.index(name)
        if (first := int(np.searchsorted(times, steps[0].time - 1e-9))) >= self.run.periods:
            return
        starts = np.array([step.time for step in steps])
        spans = np.diff(np.minimum(np.append(starts, np.inf), times[first:, None]), axis=1)
        total = spans @ np.log1p([step.rate for step in steps])
        passed, names = times[first + 1 :] - times[first], components_of(self.model, name)
        variance = np.minimum(tails.log_second_moments(index, times[first + 1 :]), passed)
        reach = tails.log_move(index, times[first + 1 :]) / passed
        yield _Target(
            f"mean {title} a year",
            partial(_log_growth, name, first),
            times[first + 1 :],
            (total[1:] - total[0]) / passed,
            names,
            self.allowances.drift(names) + self.allowances.volatility(names) * variance / passed,
            reach,
            reach,
        )

    def _premium(self, name: str, premium: float) -> Iterator[_Target]:
        """As a martingale is tested: at each date, and by its returns pooled."""
        run, times, names = self.run, self.run.times[1:], components_of(self.model, name)
        tail, drift = tails.Tail.of(self.model.index(name), run), self.allowances.drift(names)
        title, up = (
            f"{name} over cash and its premium",
            np.maximum(tails.reach(tail.by_date), tail.moves),
        )
        read = partial(_over_cash, name, premium)
        yield _Target(title, read, times, np.ones(len(times)), names, drift * times, tail.moves, up)
        if not getattr(self.model.index(name), "displacement", 0):
            move = float(tail.moves.max())
            reach = move / run.years, max(math.expm1(min(tail.by_period, 700)), move) / run.years
            pooled = partial(_excess, read), times[-1:], np.zeros(1), names, np.full(1, drift)
            yield _Target(title, *pooled, *reach, points=(EXCESS,))

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        return {
            (str(i),): Tally.of(x.read(delivered), self.run) for i, x in enumerate(self.targets)
        }

    def conclude(self, tallies: Tallies) -> Findings:
        findings = Findings()
        for i, one in enumerate(self.targets):
            stated = np.flatnonzero(np.isin(one.times, one.stated)).tolist()
            findings.checks.append(
                Check(
                    "target",
                    one.name,
                    one.points or years(one.times),
                    tallies[str(i),],
                    one.theory,
                    allowance=one.allowance,
                    reach_down=one.reach_down,
                    reach_up=one.reach_up,
                    certain=self.allowances.certain(one.components),
                    listed=sorted({*landmarks_of(one.times), *stated}),
                    times=None if one.points else one.times,
                )
            )
        (header, cells), data = self.implied.table(), self.implied.to_json()
        text = "Each holding's mean return over cash, continuously compounded."
        if rest := self.implied.without_a_view:
            text += f" These have no view, and keep their risk-neutral drift: {', '.join(rest)}."
        title, header = "What the views imply", ["", *header[1:]]
        findings.figures.append(Figures("implied", title, text, header, cells, data, left=2))
        return findings


def _zero_rate(rates: str, term: float, paths: Paths) -> Array:
    return np.expm1(-np.log(paths.bond(term, rates=rates)[1:]) / term)


def _log_growth(name: str, first: int, paths: Paths) -> Array:
    logs, times = np.log(paths.total_return(name)[first:]), paths.run.times[first:]
    return (logs[1:] - logs[0]) / (times[1:] - times[0])[:, None]


def _over_cash(name: str, premium: float, paths: Paths) -> Array:
    value, currency = paths.total_return(name), paths.model.currency_of(name)
    if split(name)[0]:  # an exchange rate earns the foreign cash
        value = value * paths.cash(currency=split(name)[0])
    value = value / paths.cash(currency=currency) * np.exp(-premium * paths.run.times)[:, None]
    return value[1:] / value[0]


def _excess(read: Callable[[Paths], Array], paths: Paths) -> Array:
    value = read(paths)
    return (value[0] - 1 + (value[1:] / value[:-1] - 1).sum(axis=0)) / paths.run.years
