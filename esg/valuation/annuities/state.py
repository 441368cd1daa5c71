"""What a variable annuity tells the rule of optimal surrender, and one-year capital, of its state.

A surrender comes at the end of any period but the last, after that period's withdrawal and lapses.
Like all the product's cash flows, what it pays is net of the account: anything that a commutable
guarantee adds, less the surrender charge.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation.annuities.contracts import WITHDRAWAL
from esg.valuation.annuities.portfolio import Portfolio
from esg.valuation.annuities.projection import ACCOUNTS, CLAIMS, FEES, FIRST_BASE, IN_FORCE
from esg.valuation.annuities.terms import AnnuityTerms
from esg.valuation.exercise.terms import Exercise
from esg.valuation.pricing.assets import discount_factors


class Projected(NamedTuple):
    """One policy along some paths, if it is never surrendered at will."""

    flows: Array  # [claims or fees, period − 1, scenario]
    on_surrender: Array  # the same for a surrender, in each period but the last
    exercise: Exercise

    @classmethod
    def of(cls, line: AnnuityTerms, paths: Paths) -> "Projected":
        """Return the projection of a line, for a count of 1."""
        portfolio = Portfolio([line], paths.model, controls=False)
        portfolio.contracts["count"] = 1.0
        (contract,) = portfolio.contracts
        flows, history = portfolio.history(paths)
        history = history[:, :-1]
        in_force, account, bases = history[IN_FORCE], history[ACCOUNTS], history[FIRST_BASE:]

        periods = np.arange(1, contract["periods"])[:, None]
        to_come = contract["withdrawals_end"] - np.maximum(periods, contract["deferral"])
        balance = contract["withdrawal_rate"] * to_come * bases[WITHDRAWAL]
        cash_value = np.maximum(account, contract["commutable"] * balance)
        charges = portfolio.decrements.charges[0, (periods - 1) // line.periods_per_year]
        on_surrender = np.array([cash_value - account, charges * cash_value])

        # All that is still to be paid is proportional to the account and the bases together, so
        # they are measured in the greatest base. Without a ratchet, only the account then varies.
        greatest = bases.max(axis=0)
        unit = np.where(greatest > 0, greatest, account)
        amounts = [account]
        if contract["ratchets"].any():
            amounts += [*bases[contract["roll_ups"] > 0], in_force * contract["premium"]]
        state = [np.divide(x, unit, out=np.zeros(unit.shape), where=unit > 0) for x in amounts]
        pays = on_surrender[CLAIMS] - on_surrender[FEES]
        return cls(flows, on_surrender, Exercise(pays, state, unit))


def fund_gains(line: AnnuityTerms, paths: Paths) -> Array:
    """Return the excess return of a line's fund over cash, as [period − 1, scenario]."""
    portfolio = Portfolio([line], paths.model, controls=False)
    market = portfolio.read(paths)
    growth = np.einsum("h,htp->tp", portfolio.funds.shares[0], market.growth)
    return growth * market.discount[1:] / market.discount[:-1] - 1


@dataclass(frozen=True)
class FirstYear:
    """What some policies remember of their first year, which the markets at its end do not tell."""

    portfolios: list[Portfolio]

    def __call__(self, paths: Paths) -> Array:
        """Return the accounts and the bases in force at year 1, and what has been paid by then.

        They are totals in the home currency, as [3, scenario].
        """
        memory = np.zeros((3, len(paths)))
        for portfolio in self.portfolios:
            per_year, currency = portfolio.decrements.per_year, portfolio.currency
            flows, history = portfolio.history(paths, per_year)
            discount = discount_factors(paths, portfolio.times[:per_year], currency)
            if len(discount) == per_year:
                memory[0] += history[ACCOUNTS, -1] * discount[-1]
                memory[1] += history[FIRST_BASE:, -1].sum(axis=0) * discount[-1]
            if per_year > 1:  # else the account at year 1 tells what was paid
                memory[2] += ((flows[CLAIMS] - flows[FEES]) * discount).sum(axis=0)
        return memory * paths.cash(1.0)
