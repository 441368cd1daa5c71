"""No arbitrage: the deflated value of everything that can be bought keeps today's price.

Each holding is tested at every date, which is the usual test; rolled over from date to date, as a
liability model holds it; and by its one-period returns pooled over all dates. Those are far less
skewed, and find a small drift much sooner.

The martingale correction makes the means at each date exact, and moves their sampling error into
the rolled holdings: each period's return is scaled by mean(bought)/mean(sold). To first order a
rolled value R then has the error of R − Σ (sold − bought), which delivered values alone give.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from esg.models.model import Model
from esg.models.prices.options import displacement
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import logarithm
from esg.scenarios.bond_factors import KNOTS
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import Delivered, Holding, holdings_of, periods_of, unpaid
from esg.validation.checks import EXCESS, Check, landmarks, years
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally

FUND = "mixed fund"
BEFORE = {"uncorrected": ", before correction", "neutral": ", without the views"}
BETWEEN_KNOTS = 1e-4  # how exact the correction leaves a bond whose factor is interpolated
MATCHING_ERRORS = 5


@dataclass
class _Risk:
    """What is known of a holding's sampling error, beside its sample. Arrays are by date."""

    components: set[str]
    tail: tails.Tail
    pull_down: Array  # the reach that the martingale correction gives its rolled value
    pull_up: Array
    dated_noise: Array  # what moment matching adds to the error of its mean at each date
    noise: Array  # and to that of its rolled value
    drift_noise: float = 0.0

    @classmethod
    def of(cls, components: set[str], tail: tails.Tail) -> "_Risk":
        return cls(components, tail, *np.zeros((4, len(tail.moves))))

    def log_moment(self, logs: Tally) -> Array:
        """ln E[X²]. It is −2 E[ln X] for a log-normal X; Heston and jumps can have more."""
        return np.maximum(-2 * logs.mean, self.tail.by_date)

    def include(self, share: float, part: "_Risk") -> None:
        self.components |= part.components
        self.tail = self.tail.including(share, part.tail)
        self.pull_down += share * part.pull_down
        self.pull_up += share * part.pull_up
        self.noise += share * part.noise
        self.drift_noise += share * part.drift_noise


def _tally(values: Array, fitted: Array | None, run: Run) -> Tally:
    """The mean of the values, with the error that is left once that of `fitted` is taken out."""
    if fitted is None:
        return Tally.of(values, run)
    return Tally.of(values - fitted, run).with_mean_of(values)


def _log_size(values: Array) -> Array:
    """Return ln |values|, which sizes the tails. A hedged holding can fall below 0."""
    return logarithm(np.abs(values))


def _exact(check: Check, term: float) -> Check:
    rounding = BETWEEN_KNOTS if term and term not in KNOTS else 1e-9
    return replace(check, certain=True, allowance=0.0, rounding=rounding)


class Martingales(Family):
    """`before` names the family of the values that the corrections or the views started from.

    With `bonds_left`, the set's deflator was corrected and its bonds were not. Holdings in the
    underlyings that are `left_out` are not tested.
    """

    def __init__(
        self,
        run: Run,
        model: Model,
        limits: Limits,
        before: str = "",
        bonds_left: bool = False,
        left_out: Collection[str] = (),
        holdings: list[Holding] | None = None,
    ) -> None:
        super().__init__(run, model, limits)
        self.before, self.bonds_left, self.periods = before, bonds_left, periods_of(run)
        self.exact = run.empirical_martingale and not before
        self.matched = run.moment_matching and not before
        self.holdings = [x for x in holdings or holdings_of(run, model) if x.index not in left_out]
        total = sum(holding.weight for holding in self.holdings)
        self.shares = {one.name: one.weight / total for one in self.holdings if one.weight}

    def _refitted(self, holding: Holding) -> bool:
        """Whether the correction made the means of both its legs exact, or those of its bills."""
        return self.exact and not (self.bonds_left and holding.rates)

    def _is_exact(self, holding: Holding) -> bool:
        """Whether its mean at each date must be exact."""
        return self.exact and holding.has_own_factor and not (self.bonds_left and holding.term)

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        tallies = self.tally(raw if self.before else delivered)
        return tallies | self._scatter(raw, delivered) if self.matched else tallies

    def tally(self, block: Delivered) -> Tallies:
        run, tallies = self.run, Tallies()

        def add(name: str, values: Array, gains: Array | None = None) -> None:
            tallies[name, "level"] = _tally(values, None if gains is None else gains.cumsum(0), run)
            tallies[name, "log"] = Tally.of(_log_size(values), run)

        def add_drift(name: str, returns: Array, gains: Array | None) -> None:
            fitted = None if gains is None else gains.sum(axis=0) / run.years
            tallies[name, "drift"] = _tally((returns - 1).sum(axis=0) / run.years, fitted, run)

        fund, fund_gains = np.zeros((2, *block.deflator()[1:].shape))
        followed = {
            name for x in self.holdings if not x.has_own_factor for name in x.corrected_through()
        }
        own_gains: dict[str, Array] = {}  # of the holdings that others follow
        for holding in self.holdings:
            sold, bought = holding.legs(block, self.periods)
            if not holding.positive:
                tallies[holding.name, "level"] = Tally.of(sold, run)
                continue
            returns, gains = sold / bought, None
            if self._refitted(holding) and holding.has_own_factor:
                gains = sold - bought
            elif self._refitted(holding):
                signs = holding.corrected_through().items()
                gains = np.sum([sign * own_gains[name] for name, sign in signs], axis=0)
            if holding.name in followed:
                own_gains[holding.name] = sold - bought
            add(holding.name, sold, None if holding.has_own_factor else gains)
            add_drift(holding.name, returns, gains)
            if holding.rolled and gains is not None:
                tallies[holding.rolled, "cost"] = Tally.of(bought, run)
            if holding.rolled and not self.before:
                add(holding.rolled, returns.cumprod(axis=0), gains)
            if share := self.shares.get(holding.name):
                fund += share * returns
                fund_gains += 0.0 if gains is None else share * gains
        if self.shares:
            add(FUND, fund.cumprod(axis=0), fund_gains if self.exact else None)
            add_drift(FUND, fund, fund_gains if self.exact else None)
        return tallies

    def _scatter(self, raw: Paths, delivered: Paths) -> Tallies:
        """How far moment matching can move a mean by moving each scenario differently.

        A log that gains e has its mean value changed by Cov(log, e) + Var(e)/2, at most
        sd(e) · (sd(log) + sd(e)). A leak that is the same in all scenarios adds nothing to this.
        """
        tallies = Tallies()
        for holding in (one for one in self.holdings if one.positive):
            logs = []
            for block in (raw, delivered):
                sold, bought = map(_log_size, holding.legs(block, self.periods))
                logs.append(np.array([sold, (sold - bought).cumsum(axis=0), sold - bought]))
            moves = (logs[1] - logs[0]).std(axis=-1)
            bounds = moves * (moves + logs[0].std(axis=-1))
            tallies[holding.name, "scatter"] = Tally.constant(bounds.ravel(), len(raw), self.run)
        return tallies

    def conclude(self, tallies: Tallies) -> Findings:
        findings, fund = Findings(), _Risk.of(set(), tails.Tail.none(self.run))
        for holding, tail in zip(self.holdings, self._tails(), strict=True):
            risk = self._risk(holding, tallies, tail)
            findings.checks += self._checks(holding, risk, tallies)
            if share := self.shares.get(holding.name):
                fund.include(share, risk)
        if self.shares:
            findings.checks += self._rolled(FUND, FUND, fund, tallies)
        if self.before:
            ending = BEFORE[self.before]
            findings.checks = [
                replace(one, family=self.before, points=[x + ending for x in one.points])
                for one in findings.checks
            ]
        else:
            findings.not_tested += [
                f"The {name} bonds as martingales: the model has no price index to pay them in."
                for name in unpaid(self.model)
            ]
        return findings

    def _tails(self) -> Iterator[tails.Tail]:
        run, credit, none = self.run, self.model.credit, tails.Tail.none(self.run)
        known = {name: tails.Tail.of(index, run) for name, index in self.model.indices().items()}
        for holding in self.holdings:
            if holding.rated and credit:
                # A burst of the clock multiplies what the bond is expected to lose.
                rating, term = holding.rated
                loss = 1 - credit.discounts(term)[credit.position(rating), 0]
                yield tails.Tail.none(run, min(3 * loss, 1.0))
            else:
                exchange = known.get(f"{holding.currency}.fx", none)
                yield known.get(holding.index, none).times(exchange)

    def _risk(self, holding: Holding, tallies: Tallies, tail: tails.Tail) -> _Risk:
        risk = _Risk.of(holding.components(self.model), tail)
        if not holding.positive:
            return risk
        if self._refitted(holding):
            # The rare scenarios that carry the mean at each date also carry Σ (sold − bought).
            sources = [tallies[name, "log"] for name in holding.corrected_through()]
            dated = np.max([risk.log_moment(logs) for logs in sources], axis=0)
            rolled = risk.log_moment(tallies[holding.rolled or holding.name, "log"])
            risk.pull_down = tails.reach(dated) * np.sqrt(np.minimum(rolled, 1.0))
            if holding.rolled or not holding.has_own_factor:
                risk.pull_up = risk.pull_down
        if self.matched:
            dated, risk.noise, returns = tallies[holding.name, "scatter"].mean.reshape(3, -1)
            risk.dated_noise, risk.drift_noise = dated, float(returns.sum()) / self.run.years
            if holding.rolled and not self._refitted(holding):
                # Matching the factors' means shifts the bonds by the sampling error of the logs.
                logs = tallies[holding.name, "log"], tallies[holding.rolled, "log"]
                shift = MATCHING_ERRORS * np.add(*(one.standard_error(self.run) for one in logs))
                risk.noise = risk.noise + shift
                risk.drift_noise += float(shift[-1]) / self.run.years
        return risk

    def _checks(self, holding: Holding, risk: _Risk, tallies: Tallies) -> Iterator[Check]:
        name, tail = holding.name, risk.tail
        if not holding.positive:
            scale = 1 + displacement(self.model, holding.index)
            down, up = scale * tail.moves, scale * np.maximum(tails.reach(tail.by_date), tail.moves)
        else:
            down = tail.moves
            up = np.maximum(tails.reach(risk.log_moment(tallies[name, "log"])), down)
        if not holding.has_own_factor:  # it has the sampling error of a rolled holding
            down, up = np.maximum(down, risk.pull_down), np.maximum(up, risk.pull_up)
        check = self._by_date(name, risk, tallies, down, up)
        if self._is_exact(holding):
            yield _exact(check, holding.term)
        else:
            yield replace(check, noise=risk.dated_noise, pooled=name if holding.positive else "")
        if self._is_exact(holding) and (cost := tallies.get((holding.rolled, "cost"))):
            # With both legs exact, no steady leak can hide in the rolled holding's sampling error.
            bought = years(self.run.times[:-1])
            check = Check("martingale", f"cost of {holding.rolled}", bought, cost, 1.0, listed=[])
            yield _exact(check, holding.term + float(self.periods[0]))
        if holding.positive:
            yield from self._rolled(name, "" if self.before else holding.rolled, risk, tallies)

    def _rolled(self, name: str, rolled: str, risk: _Risk, tallies: Tallies) -> Iterator[Check]:
        """The value of a holding that is rolled over, and its returns."""
        run, tail = self.run, risk.tail
        left = self.limits.leak_limit if self.bonds_left and rolled else 0.0
        if rolled:
            up = np.maximum(tails.reach(risk.log_moment(tallies[rolled, "log"])), tail.moves)
            down, up = np.maximum(tail.moves, risk.pull_down), np.maximum(up, risk.pull_up)
            check = self._by_date(rolled, risk, tallies, down, up)
            yield replace(check, allowance=check.allowance + left, noise=risk.noise, pooled=name)
        by_period = max(-2 * float(tallies[name, "log"].mean[-1]) / run.periods, tail.by_period, 0)
        move = float(np.max(tail.moves))
        yield Check(
            "drift",
            name,
            [EXCESS],
            tallies[name, "drift"],
            theory=0.0,
            allowance=self.allowances.drift(risk.components) + left / run.years,
            noise=risk.drift_noise,
            reach_down=max(move, risk.pull_down[-1]) / run.years,
            reach_up=max(float(tails.reach(np.array(by_period))), move, risk.pull_up[-1])
            / run.years,
            certain=self.allowances.certain(risk.components),
        )

    def _by_date(self, name: str, risk: _Risk, tallies: Tallies, down: Array, up: Array) -> Check:
        times = self.run.times[1:]
        return Check(
            "martingale",
            name,
            years(times),
            tallies[name, "level"],
            theory=1.0,
            allowance=self.allowances.drift(risk.components) * times,
            reach_down=down,
            reach_up=up,
            certain=self.allowances.certain(risk.components),
            listed=landmarks(self.run),
            times=times,
        )
