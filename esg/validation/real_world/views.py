"""A real-world set against its views. With them taken out, all the other tests apply to it.

The views change the drifts of risk-neutral paths. So `Targets` tests the delivered values against
the views as the user wrote them, and `ViewRemover` recovers the risk-neutral paths. Only the credit
clock cannot be recovered, if it has had a drift of its own.

A view is the user's real-world assumption: the mean path or the deviation of a zero rate, a mean
spread, an index's return or rate of inflation, or its premium over cash. A quanto drift is what a
foreign component gains under the home measure. A target's reach is how far from the mean lie the
rare values that a sample may lack, and its allowance is for the bias of time steps.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from typing_extensions import override

from esg.market.compounding import annual_rate
from esg.models.model import Model
from esg.models.names import component_of, split
from esg.models.views import InflationTarget, RateTarget, SpreadTarget, Views, viewed_part
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import TYPING_TOLERANCE, Run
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
# Where a pilot simulation solves a view, it may miss by these shares of the rate's deviation. Each
# is about four of the pilot's standard errors.
_PILOT_MEAN, _PILOT_DEVIATION = 0.005, 0.015
# A mean spread is solved from the first three moments of the pace. On the tests' models that costs
# under half of this share of the spread, at annual and at monthly steps.
_SPREAD_SHARE = 0.002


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
        integrals = {}  # what was added to ∫r
        for rates in self.drifts.rates:
            added = self.drifts.added_to_rates(rates, paths.factors(rates), undo=True)
            *shifts, integrals[rates] = added
            for factor, shift in zip(model.rates()[rates].factors(), shifts, strict=False):
                values[column(rates, factor)] = values[column(rates, factor)] - shift
        for name, log in self._added_logs(model, integrals).items():
            values[name] = values[name] * np.exp(-log)
        values[DEFLATOR] = 1 / values.pop(cash_column())
        neutral = replace(paths, run=self.neutral_run, values=values, views_until=0.0)
        if model.credit:
            for term in self.neutral_run.credit_terms:
                for rating, index in neutral.credit_indices(term).items():
                    values[credit_index_column(rating, term)] = index
        return neutral

    def _added_logs(self, model: Model, integrals: Mapping[str, Array]) -> dict[str, Array]:
        """Return what the views added to the log of each account and index, given that to ∫r."""
        nothing = np.zeros(self.neutral_run.periods + 1)

        def added_to(rates: str) -> Array:
            return integrals.get(rates, nothing[:, None])

        logs = {cash_column(name): added_to(f"{name}.nominal") for name in model.economies}
        logs[cash_column()] = added_to("nominal")
        for name in model.indices():
            place = model.placement(name)
            from_rates = added_to(place.rates) - added_to(place.pays or "")
            logs[index_column(name)] = self.drifts.indices.get(name, nothing)[:, None] + from_rates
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
    is_deviation: bool = False  # `read` then gives squared gaps, as `_squared_gap` scales them


class Targets(ModelFamily):
    """Tests of the values as delivered, against the views as the user wrote them."""

    def __init__(self, run: Run, model: Model, limits: Limits, drifts: Drifts) -> None:
        super().__init__(run, model, limits)
        self.implied = Implied.of(run, model, drifts)
        views = model.real_world or Views()
        self.targets = list(self._rate_targets(views, drifts))
        self.not_tested: list[str] = []
        for name, targets in views.rate_targets().items():
            for target in targets:
                self.targets += self._deviation_target(name, target)
        for spread in views.spreads or ():
            self.targets += self._spread_target(spread)
        for name, rate in views.returns.items():
            from_today = (InflationTarget.model_construct(time=0.0, rate=rate),)
            self.targets += self._growth_target(f"log return of {name}", name, from_today)
        for name, steps in views.inflation_targets().items():
            self.targets += self._growth_target(f"log growth of {name}", name, steps)
        for name, premium in views.premiums.items():
            self.targets += self._premium_targets(name, premium)

    def _rate_targets(self, views: Views, drifts: Drifts) -> Iterator[_Target]:
        """Yield the mean path of each zero rate that has a view."""
        times = self.run.times[1:]
        for name, targets in views.rate_targets().items():
            rates = viewed_part(self.model.rates()[name])
            covariance = rates.covariance(times)[:, :-1, :-1]
            if name in drifts.dispersions:
                covariance = drifts.dispersions[name].reversion.covariance(times)
            by_pilot = self.model.rates()[name].has_random_variance()
            share = _PILOT_MEAN if by_pilot else self.allowances.volatility([name])
            for term in sorted({target.term for target in targets}):
                # The zero rate's standard deviation by date, from its loadings on the factors.
                loadings = rates.durations([term])[0] / term
                deviation = np.sqrt(loadings @ covariance @ loadings)
                yield _Target(
                    f"mean {term:g}-year {name} rate",
                    Statistic.MEAN_RATE,
                    partial(_zero_rate, name, term),
                    times,
                    theory=mean_path(rates, targets, term, times),
                    components={name},
                    allowance=share * deviation,
                    # All that antithetic pairs leave of a normal is its square.
                    reach_up=3 * deviation if by_pilot else 3 * deviation**2,
                    stated_times=tuple(target.time for target in targets if target.term == term),
                )

    def _date(self, title: str, time: float) -> Iterator[float]:
        """Yield the output date of a view that holds at one time, or note that there is none."""
        nearest = float(self.run.times[np.abs(self.run.times - time).argmin()])
        if math.isclose(nearest, time, rel_tol=TYPING_TOLERANCE):
            yield nearest
        else:
            self.not_tested.append(f"The {title}: the scenarios have no date at year {time:g}.")

    def _deviation_target(self, name: str, target: RateTarget) -> Iterator[_Target]:
        """Yield the standard deviation of a zero rate about its target, if the view has one."""
        if target.deviation is None:
            return
        title = f"standard deviation of the {target.term:g}-year {name} rate"
        by_pilot = self.model.rates()[name].has_random_variance()
        share = _PILOT_DEVIATION if by_pilot else self.allowances.volatility([name])
        for time in self._date(title, target.time):
            yield _Target(
                title,
                Statistic.OTHER,
                partial(_squared_gap, name, target, time),
                np.array([time]),
                theory=np.array([target.deviation]),
                components={name},
                allowance=np.array([share * target.deviation]),
                # The square of a normal has its tail three times as far out as its mean, and a
                # random variance about doubles the kurtosis.
                reach_up=(3 if by_pilot else 1.5) * target.deviation,
                is_deviation=True,
            )

    def _spread_target(self, target: SpreadTarget) -> Iterator[_Target]:
        """Yield the mean spread of a rated bond at the time of its view."""
        title = f"mean {target.term:g}-year {target.rating} spread"
        for time in self._date(title, target.time):
            yield _Target(
                title,
                Statistic.OTHER,
                partial(_spread, target, time),
                np.array([time]),
                theory=np.array([target.spread]),
                components={"credit", "nominal"},
                allowance=np.array([_SPREAD_SHARE * target.spread]),
                reach_up=2 * target.spread,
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
        return Findings(checks, not_tested=list(self.not_tested), figures=[self._implied_table()])

    def _check(self, target: _Target, measured: RunningMoments) -> Check:
        """Return the check of one target against its running moments."""
        pooled = target.statistic is Statistic.EXCESS_RETURN
        stated = np.flatnonzero(np.isin(target.times, target.stated_times)).tolist()
        if target.is_deviation:
            deviation = np.sqrt(np.maximum(target.theory * (2 * measured.mean - target.theory), 0))
            measured = replace(measured, offset=deviation - measured.centre)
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
            times=None if pooled or target.statistic is Statistic.OTHER else target.times,
            statistic=target.statistic,
        )

    def _implied_table(self) -> Figures:
        """Return the table of the risk premiums that the views imply."""
        header, cells = self.implied.table()
        text = "Each holding's mean return over cash, continuously compounded."
        if any(premium.sharpe_range for premium in self.implied.premiums):
            text += (
                " The figure after ± is how far the Sharpe ratio moves over the central 95% of "
                "rates."
            )
        if names := self.implied.without_a_view:
            text += f" These have no view, and keep their risk-neutral drift: {', '.join(names)}."
        title, data = "What the views imply", self.implied.to_json()
        return Figures("implied", title, text, ["", *header[1:]], cells, data, left=2)


def _zero_rate(rates: str, term: float, paths: Paths) -> Array:
    """Return an annually compounded zero rate at each date after 0."""
    return annual_rate(paths.bond(term, rates=rates)[1:], term)


def _squared_gap(rates: str, target: RateTarget, time: float, paths: Paths) -> Array:
    """Return (d² + g²)/(2 d), for a zero rate's gap g from its mean and its view's deviation d.

    If the view is met, this has the mean d, and the standard error of a standard deviation.
    """
    assert target.deviation
    gap = annual_rate(paths.bond(target.term, time, rates), target.term) - target.rate
    return (target.deviation**2 + gap**2) / (2 * target.deviation)


def _spread(target: SpreadTarget, time: float, paths: Paths) -> Array:
    """Return a rated bond's annually compounded zero rate less the nominal one."""
    rated, safe = paths.rated_bond(target.rating, target.term, time), paths.bond(target.term, time)
    return annual_rate(rated, target.term) - annual_rate(safe, target.term)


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
