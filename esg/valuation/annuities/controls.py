"""The control variates of a variable annuity: the gains of three hedges.

Each hedge trades only on what is known at the time, at the scenarios' own prices. Its deflated
gains therefore have a mean of 0 on every model that is free of arbitrage. The sizes that are worked
out here decide how much noise a hedge removes, and cannot bias the value. A hedge starts with a
capital of the policies' size, against which the fit can tell its gains from rounding.

1. The fee hedge holds the part of the account that fees and surrender charges will take. Without
   withdrawals and dynamic lapses, it makes their value exact.
2. The guarantee hedge holds a rough delta of a put on the account: min(chance · account,
   max(level − slope · account, 0)), where `chance` is that of reaching a guarantee.
3. The rate hedge holds a zero-coupon bond for each guaranteed payment, before any ratchet.
"""

import math
from typing import Any

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.vector_maths import positive
from esg.valuation.annuities.contracts import (
    ACCUMULATION,
    DEATH,
    INCOME,
    WITHDRAWAL,
    Decrements,
    period_of,
    roll_up_of,
)
from esg.valuation.pricing.decrements import larger

CONTROLS = 3
# The sizes of the hedges in one period, for one policy in force; `bonds` is for a whole line.
HEDGES = np.dtype([(name, float) for name in ("fee_share", "chance", "level", "slope", "bonds")])

# At the money, a put's delta is about ½ and falls by 0.4 / (σ √τ) for each unit of the log account.
# The volatility is that of a typical fund, and the least slope keeps a long hedge from growing with
# the account. Both are judgements.
_DENSITY, _VOLATILITY, _LEAST_SLOPE = 0.4, 0.15, 0.25


@kernel
def size_hedges(
    contracts: np.ndarray, decrements: Decrements, prices: Array, annuities: Array, out: np.ndarray
) -> None:
    """Set `out` [line, period] to the `HEDGES` of each `CONTRACT`.

    `prices` has today's price of 1 at each date from today, and `annuities` the forward value of
    each row of life annuities.
    """
    deaths, living = np.empty(out.shape[1]), np.empty(out.shape[1])
    for line in range(len(contracts)):
        contract, hedges = contracts[line], out[line]
        _guaranteed_payments(contract, decrements, annuities, deaths, living)
        in_force = contract.count
        for t in range(contract.periods):
            period = period_of(contract, decrements, t)
            hedges[t].bonds = in_force * (period.dying * deaths[t] + (1 - period.dying) * living[t])
            in_force *= (1 - period.dying) * (1 - period.lapse_rate)

        # Backwards from maturity. `strike` is the account that would pay for the guarantees.
        fee_share = strike = chance = 0.0
        for t in range(contract.periods - 1, -1, -1):
            period, hedge = period_of(contract, decrements, t), hedges[t]
            surviving, staying = 1 - period.dying, 1 - period.lapse_rate
            later = period.lapse_rate * period.charge + staying * fee_share
            fee_share = 1 - period.kept + period.kept * surviving * later
            chance = surviving * (1.0 if living[t] > 0 else staying * chance)
            chance += period.dying if deaths[t] > 0 else 0.0
            strike = period.dying * deaths[t] + surviving * (living[t] + staying * strike)
            strike *= prices[t + 1] / prices[t] / period.kept
            deviation = _VOLATILITY * math.sqrt((contract.periods - t) / decrements.per_year)
            slope = larger(_DENSITY / deviation - 0.5, _LEAST_SLOPE)
            hedge.fee_share = fee_share
            hedge.chance = chance
            hedge.level = strike * (0.5 + slope)
            hedge.slope = chance * slope
            strike -= chance * period.premium


@inline
def _guaranteed_payments(
    contract: Any, decrements: Decrements, annuities: Array, deaths: Array, living: Array
) -> None:
    """Set by period the least that a death gets and that a survivor gets, without ratchets."""
    bases, roll_ups = contract.bases, contract.roll_ups
    death, accumulation = bases[DEATH], bases[ACCUMULATION]
    income, withdrawal = bases[INCOME], bases[WITHDRAWAL]
    for t in range(contract.periods):
        period = period_of(contract, decrements, t)
        withdrawal *= roll_up_of(contract, period, WITHDRAWAL)
        living[t] = withdrawal * period.withdrawn
        deaths[t] = positive((death + period.premium) * roll_ups[DEATH])
        death = deaths[t] - living[t]
        accumulation = (accumulation + period.premium) * roll_ups[ACCUMULATION] - living[t]
        income = (income + period.premium) * roll_ups[INCOME] - living[t]
    annuity = contract.income_rate * annuities[contract.annuity_row]
    living[contract.periods - 1] += positive(larger(accumulation, income * annuity))
