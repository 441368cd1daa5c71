"""The martingale tests, as far as a file's terms and dates reach.

A mean at a date is tested where today's price is known. A rolled bond is bought with a term that
files seldom have, so it is interpolated, named so, and allowed the error of that.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from esg.numerics.arrays import Array
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import Holding
from esg.validation.arbitrage.martingales import FUND, Martingales
from esg.validation.checks import margins
from esg.validation.dynamics.allowances import Allowances
from esg.validation.limits import Limits
from esg.validation.outside.blocks import Dates, FileBlock, bond_column, is_among, weights
from esg.validation.outside.contents import Contents
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally

ROUNDING = 5e-4  # of any mean, for the digits of a file and its day counts
KINK = 0.01  # a jump of the forward rate that may hide between two terms
MOVE = 0.5  # a large move of an index, whose model is not known
INTERPOLATED = " (interpolated)"
_EXACT = 0.02  # standard errors, at every date
_ERRORS = 4.5


@dataclass(frozen=True)
class Plan:
    """Holdings that are tested on the same dates of the file."""

    dates: np.ndarray
    holdings: list[Holding]
    priced: Mapping[str, np.ndarray]  # by holding, the dates after 0 whose price today is known
    rolled: Mapping[str, str]  # those that can be rolled, with the ending of their names


class _Unknown(Allowances):
    """Any part of another generator may be approximate."""

    def volatility(self, names: Any) -> float:
        return 1.0

    def certain(self, names: Any) -> bool:
        return False


class FileMartingales(Martingales):
    """With `exact`, the errors are those of a file in which every mean was corrected."""

    def __init__(
        self, run: Dates, contents: Contents, limits: Limits, plan: Plan, exact: bool = False
    ) -> None:
        super().__init__(run.on(plan.dates), contents.model, limits, holdings=plan.holdings)
        self.plan, self.terms, self.exact = plan, contents.terms, exact
        self.allowances = _Unknown(run, self.model, limits)

    def _is_exact(self, holding: Holding) -> bool:
        return False  # it was found to be so, which is no test

    def _tails(self) -> Iterator[tails.Tail]:
        for one in self.holdings:
            moves = bool(one.currency or one.rated or (one.index and not one.rates))
            yield tails.Tail.none(self.run, MOVE * moves)

    def measure(self, raw: Any, delivered: Any) -> Tallies:
        block: FileBlock = delivered.on(self.plan.dates)
        tallies, size = self.tally(block), len(block.block)
        for rates in {one.rates for one in self.holdings if self._is_interpolated(one)}:
            logs = [np.log(block.read(bond_column(rates, x))[:-1]) for x in self.terms[rates]]
            tallies[rates, "curves"] = Tally.constant(np.mean(logs, 2).ravel(), size, self.run)
        if (first := self.holdings[0]).name == "deflator":
            square = np.log(block.deflator()[1:] / first.today[:, None]) ** 2
            tallies["deflator", "square"] = Tally.of(square, self.run)
        return tallies

    def _is_interpolated(self, holding: Holding) -> bool:
        return self.plan.rolled.get(holding.name) == INTERPOLATED

    def corrected(self, tallies: Tallies) -> dict[str, bool]:
        """For each random holding, whether its means are nearer to 1 than chance makes them."""
        found = {}
        for holding in self.holdings:
            if not holding.has_own_factor:
                continue
            level = tallies[holding.name, "level"]
            gaps, error = {holding.name: level.mean - 1}, level.standard_error(self.run)
            if holding.name == "deflator":  # as moment matching leaves it
                mean = tallies["deflator", "log"].mean
                gaps[""] = mean + (tallies["deflator", "square"].mean - mean**2) / 2
            random = self.plan.priced[holding.name] & (error > 2e-5)
            for name, gap in gaps.items() if random.any() else ():
                most = np.max((np.abs(gap) - 1e-6)[random] / error[random])
                if (exact := most < _EXACT / (10 if random.sum() < 3 else 1)) or name:
                    found[name or "log deflator"] = bool(exact)
        return found

    def findings(self, tallies: Tallies, corrected: bool) -> Findings:
        checks = self.conclude(tallies).checks
        none: Array = np.zeros(self.run.periods)
        dated = {x.name: x for x in checks if x.times is not None and x.name in self.plan.priced}
        slack = {one.name: self._interpolation(one, tallies) for one in self.holdings}
        noise = dict.fromkeys(slack, none)
        if corrected:
            # A correction moves a value by the sampling error of its own mean and the deflator's.
            moves = {name: np.maximum(*margins(x, self.run, _ERRORS)) for name, x in dated.items()}
            noise = {name: x + moves.get("deflator", none) for name, x in moves.items()}
        endings, owners = dict(self.plan.rolled), {x.rolled: x.name for x in self.holdings}
        for each in (slack, noise):
            each[FUND] = np.sum([none, *(x * each[name] for name, x in self.shares.items())], 0)
        parts = [one for one in self.holdings if one.name in self.shares]
        endings[FUND] = INTERPOLATED if any(map(self._is_interpolated, parts)) else ""
        if not any(one.term and not one.index for one in parts):
            endings[FUND] = " without bonds" + endings[FUND]
        found = []
        for check in checks:
            name = owners.get(check.name, check.name)
            ending = endings.get(name)
            if check.pooled:
                check = replace(check, pooled="" if ending is None else name + ending)
            if check.name in dated and check.times is not None:
                check = replace(check, allowance=check.allowance + ROUNDING, noise=noise[name])
                if (known := np.flatnonzero(self.plan.priced[name])).size:
                    found.append(check.at(known))
            elif ending is not None:
                more, wider = slack[name] + ROUNDING, noise[name]
                if check.times is None:
                    more, wider = slack[name][-1] / self.run.years, wider[-1] / self.run.years
                keys = {"allowance": check.allowance + more, "noise": wider}
                found.append(replace(check, name=check.name + ending, **keys))  # type: ignore[arg-type]
        return Findings(found)

    def _interpolation(self, holding: Holding, tallies: Tallies) -> Array:
        """By each date: twice what the spline differs from straight lines, and an unseen kink."""
        if not self._is_interpolated(holding):
            return np.zeros(self.run.periods)
        terms, wanted = self.terms[holding.rates], holding.term + self.periods
        curves = tallies[holding.rates, "curves"].mean.reshape(len(terms), -1)
        gaps = [weights(terms, x) - weights(terms, x, straight=True) for x in wanted.tolist()]
        knots = np.array([0.0, *terms])
        above = np.searchsorted(knots, wanted).clip(1, len(terms))
        inside = (wanted - knots[above - 1]) * (knots[above] - wanted) * ~is_among(wanted, terms)
        # A kink costs each period while it passes between the two terms, and nothing after that.
        kink = np.cumsum(inside / np.diff(knots)[above - 1])
        kink = np.minimum(kink, np.max(inside / self.periods) / 2)
        return 2 * np.abs(np.einsum("dk,kd->d", gaps, curves)).cumsum() + KINK * kink
