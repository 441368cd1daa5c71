"""A real-world set against its views. With them taken out, all the other tests apply to it.

The views add known amounts to the drifts of risk-neutral paths. So `Targets` tests the delivered
values against the views as the user wrote them, and `ViewRemover` recovers the risk-neutral paths.

A view is the user's real-world assumption: the mean path of a zero rate, an index's return or rate
of inflation, or its premium over cash. A quanto drift is what a foreign component gains under the
home measure. A target's reach is how far from the mean lie the rare values that a sample may lack,
and its allowance is for the bias of time steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from typing_extensions import override

from esg.market.compounding import annual_rate
from esg.models.model import Model
from esg.models.names import component_of, split
from esg.models.views import InflationTarget, Views
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import (
    DEFLATOR,
    cash_column,
    column,
    credit_index_column,
    index_column,
)
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.premiums import Implied
from esg.simulation.real_world.targets import mean_path
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import components_of
from esg.validation.checks import EXCESS, Check, Statistic, landmarks_of, year_labels
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings

_LARGEST_EXPONENT = 700  # exp of little more than this overflows


@dataclass(frozen=True)
class ViewRemover:
    """A function from real-world paths to the risk-neutral ones on the same random numbers."""

    neutral_run: Run
    drifts: Drifts  # what the views added

    @classmethod
    def of(cls, run: Run, drifts: Drifts) -> "ViewRemover":
        """Make the one for a run of either measure."""
        return cls(run.model_copy(update={"measure": "risk-neutral"}), drifts)

    def irremovable(self, model: Model) -> list[str]:
        """Return the foreign underlyings whose view took the place of their quanto drift."""
        viewed = (name for name in model.indices() if component_of(name) in self.drifts.at_home)
        return [name for name in viewed if model.placement(name).chain]

    def __call__(self, paths: Paths) -> Paths:
        """Return the paths without the views. Risk-neutral ones are returned as they are."""
        if not paths.run.real_world:
            return paths
        model, values = paths.model, dict(paths.values)
        for rates, shifts in self.drifts.rates.items():
            # The last row, which has no factor, is what was added to ∫r.
            for factor, shift in zip(model.rates()[rates].factors(), shifts, strict=False):
                values[column(rates, factor)] = values[column(rates, factor)] - shift[:, None]
        for name, log in self._added_logs(model).items():
            values[name] = values[name] * np.exp(-log)[:, None]
        values[DEFLATOR] = 1 / values.pop(cash_column())
        neutral = replace(paths, run=self.neutral_run, values=values, views_until=0.0)
        if model.credit:
            for term in self.neutral_run.credit_terms:
                for rating, index in neutral.credit_indices(term).items():
                    values[credit_index_column(rating, term)] = index
        return neutral

    def _added_logs(self, model: Model) -> dict[str, Array]:
        """Return what the views added, by each date, to the log of each account and index."""
        nothing = np.zeros(self.neutral_run.periods + 1)

        def added_to(rates: str) -> Array:
            return self.drifts.rates[rates][-1] if rates in self.drifts.rates else nothing

        logs = {cash_column(name): added_to(f"{name}.nominal") for name in model.economies}
        logs[cash_column()] = added_to("nominal")
        for name in model.indices():
            place = model.placement(name)
            from_rates = added_to(place.rates) - added_to(place.pays or "")
            logs[index_column(name)] = self.drifts.indices.get(name, nothing) + from_rates
        return logs


@dataclass(frozen=True)
class _Target:
    """One view, as the mean that some figure of the paths must have at some times."""

    name: str
    statistic: Statistic
    read: Callable[[Paths], Array]  # [time, scenario]
    times: Array
    theory: Array
    components: set[str]  # that the figure depends on
    allowance: Array
    reach_down: Array | float = 0.0
    reach_up: Array | float = 0.0
    stated_times: tuple[float, ...] = ()  # that the view itself names, and tables so must show


class Targets(ModelFamily):
    """Tests of the values as delivered, against the views as the user wrote them."""

    def __init__(self, run: Run, model: Model, limits: Limits, drifts: Drifts) -> None:
        super().__init__(run, model, limits)
        self.implied = Implied.of(run, model, drifts)
        views = model.real_world or Views()
        self.targets = list(self._rate_targets(views))
        for name, rate in views.returns.items():
            from_today = (InflationTarget.model_construct(time=0.0, rate=rate),)
            self.targets += self._growth_target(f"log return of {name}", name, from_today)
        for name, steps in views.inflation_targets().items():
            self.targets += self._growth_target(f"log growth of {name}", name, steps)
        for name, premium in views.premiums.items():
            self.targets += self._premium_targets(name, premium)

    def _rate_targets(self, views: Views) -> Iterator[_Target]:
        """Yield the mean path of each zero rate that has a view."""
        times = self.run.times[1:]
        for name, targets in views.rate_targets().items():
            rates = self.model.rates()[name].as_gaussian()
            assert rates is not None  # a view on other rates is refused when the model is read
            for term in sorted({target.term for target in targets}):
                # The zero rate's standard deviation by date, from its loadings on the factors.
                loadings = rates.durations([term])[0] / term
                deviation = np.sqrt(loadings @ rates.covariance(times)[:, :-1, :-1] @ loadings)
                yield _Target(
                    f"mean {term:g}-year {name} rate",
                    Statistic.MEAN_RATE,
                    partial(_zero_rate, name, term),
                    times,
                    theory=mean_path(rates, targets, term, times),
                    components={name},
                    allowance=self.allowances.volatility([name]) * deviation,
                    # All that antithetic pairs leave is the square of a normal.
                    reach_up=3 * deviation**2,
                    stated_times=tuple(target.time for target in targets if target.term == term),
                )

    def _growth_target(
        self, title: str, name: str, steps: tuple[InflationTarget, ...]
    ) -> Iterator[_Target]:
        """Yield an index's mean log growth a year, since the first date at which its view holds.

        Each of `steps` holds until the next begins. A view that begins too late has no target.
        """
        all_times, index = self.run.times, self.model.index(name)
        first = int(np.searchsorted(all_times, steps[0].time - 1e-9))
        if first >= self.run.periods:
            return
        edges = np.append([step.time for step in steps], np.inf)
        # By each date, the log has grown by Σ ln(1 + rate) · the years spent in that rate's step.
        years_in_step = np.diff(np.minimum(edges, all_times[first:, None]), axis=1)
        log_growth = years_in_step @ np.log1p([step.rate for step in steps])
        times, components = all_times[first + 1 :], components_of(self.model, name)
        elapsed = times - all_times[first]
        # A mean log holds minus half the variance, and so shares its bias. ln E[M²] of the deflated
        # index M stands for that variance. It can be infinite, and is capped at 1 a year.
        variance = np.minimum(tails.log_second_moments(index, times), elapsed)
        convexity_bias = self.allowances.volatility(components) * variance / elapsed
        reach = tails.log_move(index, times) / elapsed
        yield _Target(
            f"mean {title} a year",
            Statistic.MEAN_RATE,
            partial(_log_growth, name, first),
            times,
            theory=(log_growth[1:] - log_growth[0]) / elapsed,
            components=components,
            allowance=self.allowances.drift(components) + convexity_bias,
            reach_down=reach,
            reach_up=reach,
        )

    def _premium_targets(self, name: str, premium: float) -> Iterator[_Target]:
        """Yield an index over cash and its premium, as a martingale: by date, and pooled."""
        index, times, years = self.model.index(name), self.run.times[1:], self.run.years
        components, tail = components_of(self.model, name), tails.Tail.of(index, self.run)
        drift = self.allowances.drift(components)
        by_date = _Target(
            f"{name} over cash and its premium",
            Statistic.VALUE,
            partial(_over_cash, name, premium),
            times,
            theory=np.ones(len(times)),
            components=components,
            allowance=drift * times,
            reach_down=tail.moves,
            reach_up=np.maximum(tails.reach(tail.by_date), tail.moves),
        )
        yield by_date
        if not index.displaced_by():
            move = float(tail.moves.max())
            yield replace(
                by_date,
                statistic=Statistic.EXCESS_RETURN,
                read=partial(_excess_return, by_date.read),
                times=times[-1:],
                theory=np.zeros(1),
                allowance=np.full(1, drift),
                reach_down=move / years,
                reach_up=max(math.expm1(min(tail.by_period, _LARGEST_EXPONENT)), move) / years,
            )

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        targets = enumerate(self.targets)
        return {(i,): RunningMoments.of(target.read(delivered), self.run) for i, target in targets}

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        checks = [self._check(target, moments[i,]) for i, target in enumerate(self.targets)]
        return Findings(checks, figures=[self._implied_table()])

    def _check(self, target: _Target, measured: RunningMoments) -> Check:
        """Return the check of one target against its running moments."""
        pooled = target.statistic is Statistic.EXCESS_RETURN
        stated = np.flatnonzero(np.isin(target.times, target.stated_times)).tolist()
        return Check(
            "target",
            target.name,
            [EXCESS] if pooled else year_labels(target.times),
            measured,
            target.theory,
            allowance=target.allowance,
            reach_down=target.reach_down,
            reach_up=target.reach_up,
            certain=self.allowances.certain(target.components),
            listed=sorted({*landmarks_of(target.times), *stated}),
            times=None if pooled else target.times,
            statistic=target.statistic,
        )

    def _implied_table(self) -> Figures:
        """Return the table of the risk premiums that the views imply."""
        header, cells = self.implied.table()
        text = "Each holding's mean return over cash, continuously compounded."
        if names := self.implied.without_a_view:
            text += f" These have no view, and keep their risk-neutral drift: {', '.join(names)}."
        title, data = "What the views imply", self.implied.to_json()
        return Figures("implied", title, text, ["", *header[1:]], cells, data, left=2)


def _zero_rate(rates: str, term: float, paths: Paths) -> Array:
    """Return an annually compounded zero rate at each date after 0."""
    return annual_rate(paths.bond(term, rates=rates)[1:], term)


def _log_growth(name: str, first: int, paths: Paths) -> Array:
    """Return an index's log growth a year, from the date at position `first` to each later one."""
    logs, times = np.log(paths.total_return(name)[first:]), paths.run.times[first:]
    return (logs[1:] - logs[0]) / (times[1:] - times[0])[:, None]


def _over_cash(name: str, premium: float, paths: Paths) -> Array:
    """Return an index over its currency's cash and its premium, from 1, at each date after 0."""
    value, (economy, _) = paths.total_return(name), split(name)
    if economy:  # an exchange rate earns the foreign cash
        value = value * paths.cash(currency=economy)
    cash = paths.cash(currency=paths.model.currency_of(name))
    value = value / cash * np.exp(-premium * paths.run.times)[:, None]
    return value[1:] / value[0]


def _excess_return(read: Callable[[Paths], Array], paths: Paths) -> Array:
    """Return each scenario's one-period returns of a value that starts at 1, as a yearly rate."""
    value = read(paths)
    return (value[0] - 1 + (value[1:] / value[:-1] - 1).sum(axis=0)) / paths.run.years
