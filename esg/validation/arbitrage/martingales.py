"""No arbitrage: the deflated value of everything that can be bought keeps today's price.

A holding is bought at each date and sold at the next. Its legs `bought` and `sold` are those two
prices, deflated and divided by today's price, so each should have a mean of 1. A bill is the bond
that matures at the next date.

Each holding is tested at every date, which is the usual test. Bills, bonds and a mixed fund are
also tested rolled over, as a liability model holds them, which compounds sold/bought. Whatever
stays positive is also tested by its one-period returns pooled over all dates. Those are far less
skewed, and find a small drift much sooner. The tests need only delivered values. A subclass says
what is known of each holding beforehand, from a model or without one.

The martingale correction makes the means at each date exact, and moves their sampling error into
the rolled holdings: each period's return is scaled by mean(bought)/mean(sold). To first order a
rolled value R then has the error of R − Σ (sold − bought), which delivered values alone give.

A reach is how far from the mean lie the rare values that a sample may lack, and a check widens its
range by it. For a value X with a mean of 1, the reach upwards is E[X²] − 1, or the size of a large
move if that is more.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from esg.numerics.arrays import Array
from esg.numerics.vector_maths import logarithm
from esg.scenarios.bond_factors import KNOTS
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage.holdings import (
    FUND,
    Delivered,
    Holding,
    HoldingKey,
    Kind,
    bill_key,
    period_lengths,
)
from esg.validation.arbitrage.tails import Tail, reach
from esg.validation.checks import EXCESS, Check, Statistic, Strategy, landmarks, year_labels
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.results import Findings

FUND_NAME = "mixed fund"
# The correction fits bonds at the terms in KNOTS. This is how exact it leaves those in between.
BETWEEN_KNOTS = 1e-4
MATCHING_ERRORS = 5  # standard errors, which is about the critical value of the checks themselves


@dataclass(frozen=True)
class Prior:
    """What is known of a holding before any scenario is seen."""

    tail: Tail
    drift: float  # that approximate time steps are allowed to give it, a year
    certain: bool = False  # nothing about it is left to chance
    gearing: float = 1.0  # how many times larger than the tail's its own moves are
    # ln E[X²] by date of a bond's value X, if its rates know that. It is not that of rolling it.
    bond_moment: Array | float = 0.0


@dataclass
class _Risk:
    """What widens a holding's ranges beyond the error that its sample shows. Arrays are by date."""

    prior: Prior
    moved_down: Array  # the reach that the martingale correction moves into its rolled value
    moved_up: Array
    value_noise: Array  # what moment matching adds to the error of its mean at each date
    rolled_noise: Array  # and to that of its rolled value
    drift_noise: float = 0.0  # and to that of its pooled returns

    @classmethod
    def of(cls, prior: Prior) -> "_Risk":
        """Return the risk of a holding that no correction has touched."""
        return cls(prior, *np.zeros((4, len(prior.tail.moves))))

    def log_moment(self, logs: RunningMoments) -> Array:
        """Return ln E[X²] by date, from the running moments of ln X and from the model's tail.

        It is −2 E[ln X] for a log-normal X with a mean of 1. Heston and jumps can have more.
        """
        return np.maximum(-2 * logs.mean, self.prior.tail.by_date)

    def include(self, share: float, part: "_Risk") -> None:
        """Make this the risk of a fund that also holds a share of another holding."""
        self.prior = Prior(
            self.prior.tail.including(share, part.prior.tail),
            drift=max(self.prior.drift, part.prior.drift),
            certain=self.prior.certain and part.prior.certain,
        )
        self.moved_down += share * part.moved_down
        self.moved_up += share * part.moved_up
        self.rolled_noise += share * part.rolled_noise
        self.drift_noise += share * part.drift_noise


class Martingales(Family):
    """The martingale tests of some holdings, and of the mixed fund of those that have a weight.

    `corrected` says that the martingale correction was applied to the values, and `matched` that
    moment matching was. With `bonds_uncorrected`, the deflator was corrected and the bonds were
    not, as in format 1. Without `rolls`, bonds are not tested rolled over.
    """

    def __init__(
        self,
        scenarios: Description,
        limits: Limits,
        holdings: Sequence[Holding],
        *,
        corrected: bool = False,
        matched: bool = False,
        bonds_uncorrected: bool = False,
        rolls: bool = True,
    ) -> None:
        super().__init__(scenarios, limits)
        self.holdings = holdings
        self.corrected = corrected
        self.matched = matched
        self.bonds_uncorrected = bonds_uncorrected
        self.rolls = rolls
        self.periods = period_lengths(self.grid)
        total = sum(holding.weight for holding in holdings)
        self.fund_shares = {
            holding.key: holding.weight / total for holding in holdings if holding.weight
        }

    def priors(self) -> list[Prior]:
        """Return what is known beforehand of each holding, in their order."""
        raise NotImplementedError

    def must_be_exact(self, holding: Holding) -> bool:
        """Tell whether a holding's mean at each date is tested to rounding."""
        left_out = self.bonds_uncorrected and holding.kind is Kind.BOND
        return self.corrected and holding.has_own_factor and not left_out

    def _legs_corrected(self, holding: Holding) -> bool:
        """Tell whether the correction made the means of both its legs exact, or of its bills'."""
        return self.corrected and not (self.bonds_uncorrected and holding.matures)

    @override
    def measure(self, raw: Delivered, delivered: Delivered) -> MomentsByKey:
        moments = self._measure_holdings(delivered)
        if self.matched:
            moments |= self._measure_matching(raw, delivered)
        return moments

    def _measure_holdings(self, block: Delivered) -> MomentsByKey:
        """Return the running moments of each holding's values, rolled values and returns.

        A holding's `gains` are sold − bought in each period. The correction took their sampling
        error out of whatever is rolled over.
        """
        moments = MomentsByKey()
        fund, fund_gains = np.zeros((2, *block.deflator()[1:].shape))
        followers = [holding for holding in self.holdings if not holding.has_own_factor]
        followed = {key for holding in followers for key in holding.corrected_through()}
        followed_gains: dict[HoldingKey, Array] = {}
        for holding in self.holdings:
            key = holding.key
            sold, bought = holding.legs(block, self.periods)
            if not holding.positive:
                moments[key, "value"] = RunningMoments.of(sold, self.grid)
                continue
            returns, gains = sold / bought, None
            if self._legs_corrected(holding) and holding.has_own_factor:
                gains = sold - bought
            elif self._legs_corrected(holding):
                signs = holding.corrected_through().items()
                gains = np.sum([sign * followed_gains[other] for other, sign in signs], axis=0)
            if key in followed:
                followed_gains[key] = sold - bought
            moments |= self._values(key, "value", sold, None if holding.has_own_factor else gains)
            moments[key, "returns"] = self._pooled_returns(returns, gains)
            if holding.matures and gains is not None:
                moments[key, "cost"] = RunningMoments.of(bought, self.grid)
            if holding.matures and self.rolls:
                moments |= self._values(key, "rolled", returns.cumprod(axis=0), gains)
            if share := self.fund_shares.get(key):
                fund += share * returns
                fund_gains += 0.0 if gains is None else share * gains
        if self.fund_shares:
            gains = fund_gains if self.corrected else None
            moments |= self._values(FUND, "rolled", fund.cumprod(axis=0), gains)
            moments[FUND, "returns"] = self._pooled_returns(fund, gains)
        return moments

    def _values(
        self, key: HoldingKey, what: str, values: Array, gains: Array | None
    ) -> MomentsByKey:
        """Return the running moments of values by date, and of their logs, which size the tails.

        The running sum of `gains` is the control: the Σ (sold − bought) of this module's docstring.
        """
        control = None if gains is None else gains.cumsum(axis=0)
        return {
            (key, what): self._controlled(values, control),
            (key, what, "log"): RunningMoments.of(_log_size(values), self.grid),
        }

    def _pooled_returns(self, returns: Array, gains: Array | None) -> RunningMoments:
        """Return the running moments of each scenario's excess return a year."""
        control = None if gains is None else gains.sum(axis=0) / self.grid.years
        return self._controlled((returns - 1).sum(axis=0) / self.grid.years, control)

    def _controlled(self, values: Array, control: Array | None) -> RunningMoments:
        """Return the mean of the values, with the error left once the control's is taken out.

        The estimate is still the mean of the values. Only its spread is that of values − control.
        """
        if control is None:
            return RunningMoments.of(values, self.grid)
        return RunningMoments.of(values - control, self.grid).with_mean_of(values)

    def _measure_matching(self, raw: Delivered, delivered: Delivered) -> MomentsByKey:
        """Return how far moment matching can move a mean by moving each scenario differently.

        A log that gains e has its mean value changed by Cov(log, e) + Var(e)/2, at most
        sd(e) · (sd(log) + sd(e)). A leak that is the same in all scenarios adds nothing to this.
        The bounds are of the value, the rolled value and the one-period return, each by date.
        """
        moments = MomentsByKey()
        for holding in self.holdings:
            if not holding.positive:
                continue
            before, after = self._logs(holding, raw), self._logs(holding, delivered)
            moves = (after - before).std(axis=-1)
            bounds = (moves * (moves + before.std(axis=-1))).ravel()
            moments[holding.key, "matching"] = RunningMoments.constant(
                bounds, before.shape[-1], self.grid
            )
        return moments

    def _logs(self, holding: Holding, block: Delivered) -> Array:
        """Return the logs of the value, rolled value and return, as [3, period, scenario]."""
        sold, bought = map(_log_size, holding.legs(block, self.periods))
        return np.array([sold, (sold - bought).cumsum(axis=0), sold - bought])

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = Findings()
        fund = _Risk.of(Prior(Tail.none(self.grid), drift=0.0, certain=True))
        for holding, prior in zip(self.holdings, self.priors(), strict=True):
            risk = self._risk(holding, prior, moments)
            findings.checks += self._checks(holding, risk, moments)
            if share := self.fund_shares.get(holding.key):
                fund.include(share, risk)
        if self.fund_shares:
            logs = moments[FUND, "rolled", "log"]
            findings.checks += [
                self._rolled_check(FUND, FUND_NAME, fund, moments),
                self._returns_check(FUND, FUND_NAME, fund, moments, logs, rolled=True),
            ]
        return findings

    def _risk(self, holding: Holding, prior: Prior, moments: MomentsByKey) -> _Risk:
        """Return a holding's prior, with what the corrections add to its sampling error."""
        risk, key, years = _Risk.of(prior), holding.key, self.grid.years
        if not holding.positive:
            return risk
        if self._legs_corrected(holding):
            # The rare scenarios that carry the mean at each date also carry Σ (sold − bought).
            sources = [moments[other, "value", "log"] for other in holding.corrected_through()]
            dated = np.max([risk.log_moment(logs) for logs in sources], axis=0)
            rolled = risk.log_moment(moments[key, "rolled" if holding.matures else "value", "log"])
            # Their reach is scaled by about the standard deviation of the rolled log, up to 1.
            risk.moved_down = reach(dated) * np.sqrt(np.minimum(rolled, 1.0))
            if holding.matures or not holding.has_own_factor:
                risk.moved_up = risk.moved_down
        if self.matched:
            bounds = moments[key, "matching"].mean.reshape(3, -1)
            risk.value_noise, risk.rolled_noise = bounds[0], bounds[1]
            risk.drift_noise = float(bounds[2].sum()) / years
            if holding.matures and not self._legs_corrected(holding):
                # Matching the factors' means shifts the bonds by the sampling error of the logs.
                value_error = moments[key, "value", "log"].standard_error(self.grid)
                rolled_error = moments[key, "rolled", "log"].standard_error(self.grid)
                shift = MATCHING_ERRORS * (value_error + rolled_error)
                risk.rolled_noise = risk.rolled_noise + shift
                risk.drift_noise += float(shift[-1]) / years
        return risk

    def _checks(self, holding: Holding, risk: _Risk, moments: MomentsByKey) -> Iterator[Check]:
        """Yield the checks of one holding's value, cost, rolled value and pooled returns."""
        key, check = holding.key, self._value_check(holding, risk, moments)
        if not self.must_be_exact(holding):
            yield replace(check, noise=risk.value_noise)
        else:
            yield _to_rounding(check, holding.term)
            if cost := moments.get((key, "cost")):
                # With both legs exact, no steady leak can hide in the rolled holding's error.
                name, dates = f"cost of {holding.rolled_name}", year_labels(self.grid.times[:-1])
                check = Check("martingale", name, dates, cost, theory=1.0, listed=[])
                yield _to_rounding(check, holding.term + float(self.periods[0]))
        if holding.positive:
            rolled = holding.matures and self.rolls
            if rolled:
                yield self._rolled_check(key, holding.rolled_name, risk, moments)
            logs = moments[key, "value", "log"]
            yield self._returns_check(key, holding.name, risk, moments, logs, rolled)

    def _value_check(self, holding: Holding, risk: _Risk, moments: MomentsByKey) -> Check:
        """Return the check of a holding's mean deflated value at each date."""
        key, tail, gearing = holding.key, risk.prior.tail, risk.prior.gearing
        if holding.positive:
            down = tail.moves
            log_moment = risk.log_moment(moments[key, "value", "log"])
            up = np.maximum(reach(np.maximum(log_moment, risk.prior.bond_moment)), down)
        else:
            down = gearing * tail.moves
            up = gearing * np.maximum(reach(tail.by_date), tail.moves)
        if not holding.has_own_factor:  # it has the sampling error of a rolled holding
            down, up = np.maximum(down, risk.moved_down), np.maximum(up, risk.moved_up)
        return replace(
            self._by_date(key, holding.name, risk.prior, moments[key, "value"]),
            reach_down=down,
            reach_up=up,
            statistic=Statistic.VALUE,
            strategy=Strategy.HEDGED if holding.kind is Kind.HEDGED else Strategy.OTHER,
        )

    def _rolled_check(
        self, key: HoldingKey, name: str, risk: _Risk, moments: MomentsByKey
    ) -> Check:
        """Return the check, at each date, of a bond or the fund that is rolled over."""
        moves = risk.prior.tail.moves
        up = np.maximum(reach(risk.log_moment(moments[key, "rolled", "log"])), moves)
        check = self._by_date(key, name, risk.prior, moments[key, "rolled"])
        strategies = {bill_key(None): Strategy.ROLLED_CASH, FUND: Strategy.MIXED_FUND}
        return replace(
            check,
            allowance=check.allowance + self._rolled_leak,
            noise=risk.rolled_noise,
            reach_down=np.maximum(moves, risk.moved_down),
            reach_up=np.maximum(up, risk.moved_up),
            statistic=Statistic.ROLLED_VALUE,
            strategy=strategies.get(key, Strategy.OTHER),
        )

    @property
    def _rolled_leak(self) -> float:
        """The share that a rolled holding may leak because its bonds were left uncorrected."""
        return self.limits.leak_limit if self.bonds_uncorrected else 0.0

    def _returns_check(
        self,
        key: HoldingKey,
        name: str,
        risk: _Risk,
        moments: MomentsByKey,
        logs: RunningMoments,
        rolled: bool,
    ) -> Check:
        """Return the check of pooled one-period returns. `logs` are those of the value by date.

        The statistic is Σ (sold/bought − 1) / years, which should average 0. One period's ln E[X²]
        is taken as its even share of −2 E[ln X] at the last date, or as the model's if that is
        more.
        """
        tail, years = risk.prior.tail, self.grid.years
        log_moment = max(-2 * float(logs.mean[-1]) / self.grid.periods, tail.by_period, 0)
        move = float(np.max(tail.moves))
        leak = self._rolled_leak if rolled else 0.0
        return Check(
            "drift",
            name,
            [EXCESS],
            moments[key, "returns"],
            theory=0.0,
            allowance=risk.prior.drift + leak / years,
            noise=risk.drift_noise,
            reach_down=max(move, risk.moved_down[-1]) / years,
            reach_up=max(float(reach(np.array(log_moment))), move, risk.moved_up[-1]) / years,
            certain=risk.prior.certain,
            statistic=Statistic.EXCESS_RETURN,
            holding=key,
        )

    def _by_date(self, key: HoldingKey, name: str, prior: Prior, values: RunningMoments) -> Check:
        """Return the check that a mean is 1 at each date, with no allowance yet for its tails."""
        times = self.grid.times[1:]
        return Check(
            "martingale",
            name,
            year_labels(times),
            values,
            theory=1.0,
            allowance=prior.drift * times,
            certain=prior.certain,
            listed=landmarks(self.grid),
            times=times,
            holding=key,
        )


def _log_size(values: Array) -> Array:
    """Return ln |values|, which sizes the tails. A hedged holding can fall below 0."""
    return logarithm(np.abs(values))


def _to_rounding(check: Check, term: float) -> Check:
    """Return a check of a mean that the correction made exact, for a bond of this term or 0.

    It is no longer tied to its holding's returns, since it shows any leak by itself.
    """
    rounding = BETWEEN_KNOTS if term and term not in KNOTS else check.rounding
    return replace(check, certain=True, allowance=0.0, rounding=rounding, holding=None)
