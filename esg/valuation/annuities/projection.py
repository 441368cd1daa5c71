"""Variable annuities along each path: the compiled loop over model points, periods and scenarios.

A premium comes in at the start of a period. At its end, in this order:

1. The account has grown with the fund, and the fee comes out.
2. Each base rolls up, and on an anniversary one with a ratchet rises to the account.
3. Deaths get the larger of the account and the death base.
4. Survivors withdraw, from the account as far as it goes. The other bases fall by as much.
5. Lapses get the account less the surrender charge. Nobody lapses who would get nothing.
6. At maturity nobody lapses, and survivors get the largest of the account, the accumulation base
   and the market value of the guaranteed income.

Claims are what the insurer adds to the account, and fees are what it takes, surrender charges
included. A line is one model point, t counts its periods from 0, and i is a scenario.
`fma(a, b, c)` is a · b + c, and `select(c, a, b)` is a if c holds and else b.
"""

from typing import Any, NamedTuple

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.intrinsics import fma, select
from esg.numerics.vector_maths import positive
from esg.valuation.annuities.contracts import (
    ACCUMULATION,
    DEATH,
    INCOME,
    WITHDRAWAL,
    Decrements,
    Period,
    Step,
    period_of,
)
from esg.valuation.pricing.decrements import larger, moneyness_lapse_rate

CLAIMS, FEES = range(2)  # the rows of cash flows
# The rows of a history: the number of policies in force, and their total accounts and bases.
HISTORY = ("in_force", "account", "death", "accumulation", "income", "withdrawal")

_TILE = 256  # scenarios that are projected at once, so that their state stays in the fastest cache
# One record holds all that changes along a tile of scenarios. The compiler can then tell that its
# rows do not overlap, and vectorises a loop that writes to many of them. Its account and bases are
# those of one policy.
_ROWS = (*HISTORY, "growth", "value", "fee_hedge", "guarantee_hedge", "rate_hedge")
_STATE = np.dtype([(name, float, _TILE) for name in _ROWS], align=True)


class Market(NamedTuple):
    """What the lines read of a block of paths."""

    growth: Array  # [holding, period − 1, scenario]
    discount: Array  # [date from today, scenario]
    prices: Array  # [date from today]: the mean of `discount`
    annuities: Array  # [row, scenario]: the value of 1 a year for life, at its start


class Outputs(NamedTuple):
    """What a projection fills in."""

    values: Array  # [line, net liability and then any hedges' values, scenario]
    flows: Array  # [claims or fees, period − 1, scenario], summed over the lines
    history: Array  # [row, period − 1, scenario] after each period, summed likewise; or empty


@kernel
def project(
    contracts: np.ndarray,
    shares: Array,
    hedges: np.ndarray,
    decrements: Decrements,
    market: Market,
    out: Outputs,
) -> None:
    """Project each `CONTRACT`, with its fund's `shares` [line, holding] and its `HEDGES`.

    A line that runs longer than the `market` is cut short, and does not mature.
    """
    state = np.empty(1, _STATE)
    _, periods, scenarios = market.growth.shape
    for first in range(0, scenarios, _TILE):
        tile = slice(first, min(first + _TILE, scenarios))
        size = tile.stop - first
        for line in range(len(contracts)):
            contract, now = contracts[line], state[0]
            _open(now, contract, size)
            for t in range(min(contract.periods, periods)):
                period = period_of(contract, decrements, t)
                _mix(now, shares[line], market.growth, t, tile)
                if period.premium:
                    _pay_in(now, period.premium, size)
                _hedge(now, hedges[line, t], market, t, tile)
                _end_period(now, period, decrements.lapse_law, market, t, tile, out)
                if out.history.size:
                    _note(now, out.history, t, tile)
            if contract.periods <= periods:
                _mature(now, contract, market, tile, out)
            _report(now, out.values[line], tile)


@inline
def _open(now: Any, contract: Any, size: int) -> None:
    """Set the state to that of a line today."""
    count, account, bases = contract.count, contract.account, contract.bases
    death, accumulation = bases[DEATH], bases[ACCUMULATION]
    income, withdrawal, capital = bases[INCOME], bases[WITHDRAWAL], contract.capital
    for i in range(size):
        now.in_force[i], now.account[i] = count, account
        now.death[i], now.accumulation[i] = death, accumulation
        now.income[i], now.withdrawal[i] = income, withdrawal
        now.fee_hedge[i] = now.guarantee_hedge[i] = now.rate_hedge[i] = capital
        now.value[i] = now.growth[i] = 0.0


@inline
def _mix(now: Any, shares: Array, growth: Array, t: int, tile: slice) -> None:
    """Add up the fund's growth over the period, from that of its holdings."""
    for holding in range(len(shares)):
        share = shares[holding]
        if share:
            rise = growth[holding, t, tile]
            for i in range(rise.size):
                now.growth[i] = fma(share, rise[i], now.growth[i])


@inline
def _pay_in(now: Any, premium: float, size: int) -> None:
    """Add a premium to the account and the bases. A policy with premiums has no withdrawals."""
    for i in range(size):
        now.account[i] += premium
        now.death[i] += premium
        now.accumulation[i] += premium
        now.income[i] += premium


@inline
def _hedge(now: Any, hedge: Any, market: Market, t: int, tile: slice) -> None:
    """Add the deflated gains over the period of the hedges that `controls` describes."""
    opening, closing = market.discount[t, tile], market.discount[t + 1, tile]
    fee_share, chance, level, slope = hedge.fee_share, hedge.chance, hedge.level, hedge.slope
    bonds, price = hedge.bonds, market.prices[t + 1]
    for i in range(closing.size):
        account = now.account[i]
        gain = now.in_force[i] * fma(closing[i], now.growth[i], -opening[i])
        all_of_it, tapered = chance * account, positive(fma(-slope, account, level))
        delta = select(all_of_it < tapered, all_of_it, tapered)
        now.fee_hedge[i] = fma(fee_share * account, gain, now.fee_hedge[i])
        now.guarantee_hedge[i] = fma(delta, gain, now.guarantee_hedge[i])
        now.rate_hedge[i] = fma(bonds, closing[i] - price, now.rate_hedge[i])


@inline
def _stepped(base: float, step: Step, account: float) -> float:
    return larger(base * step.roll_up, account * step.ratchet)


@inline
def _end_period(
    now: Any,
    period: Period,
    lapse_law: tuple[float, ...],
    market: Market,
    t: int,
    tile: slice,
    out: Outputs,
) -> None:
    """Take the state through steps 1 to 5, and add up the period's claims and fees."""
    discount = market.discount[t + 1, tile]
    all_claims, all_fees = out.flows[CLAIMS, t, tile], out.flows[FEES, t, tile]
    for i in range(discount.size):
        in_force, grown = now.in_force[i], now.account[i] * now.growth[i]
        account = grown * period.kept
        fees = in_force * (grown - account)

        death = _stepped(now.death[i], period.death, account)
        accumulation = _stepped(now.accumulation[i], period.accumulation, account)
        income = _stepped(now.income[i], period.income, account)
        withdrawal = _stepped(now.withdrawal[i], period.withdrawal, account)

        dying = in_force * period.dying
        claims = dying * positive(death - account)
        in_force -= dying

        withdrawn = withdrawal * period.withdrawn
        claims = fma(in_force, positive(withdrawn - account), claims)
        account = positive(account - withdrawn)
        death, accumulation, income = (
            death - withdrawn,
            accumulation - withdrawn,
            income - withdrawn,
        )

        cash_value = larger(account, withdrawal * period.commuted)
        guaranteed = larger(
            larger(death, accumulation), larger(income, withdrawal * period.promised)
        )
        rate = moneyness_lapse_rate(period.lapse_rate, lapse_law, guaranteed / cash_value)
        lapsing = in_force * select(cash_value > 0.0, rate, 0.0)
        claims = fma(lapsing, cash_value - account, claims)
        fees = fma(lapsing * period.charge, cash_value, fees)

        now.in_force[i], now.account[i], now.growth[i] = in_force - lapsing, account, 0.0
        now.death[i], now.accumulation[i] = death, accumulation
        now.income[i], now.withdrawal[i] = income, withdrawal
        now.value[i] = fma(claims - fees, discount[i], now.value[i])
        all_claims[i] += claims
        all_fees[i] += fees


@inline
def _mature(now: Any, contract: Any, market: Market, tile: slice, out: Outputs) -> None:
    """Add the claims of those who reach maturity."""
    rate, annuity = contract.income_rate, market.annuities[contract.annuity_row, tile]
    discount = market.discount[contract.periods, tile]
    all_claims = out.flows[CLAIMS, contract.periods - 1, tile]
    for i in range(discount.size):
        guaranteed = larger(now.accumulation[i], rate * now.income[i] * annuity[i])
        claims = now.in_force[i] * positive(guaranteed - now.account[i])
        now.value[i] = fma(claims, discount[i], now.value[i])
        all_claims[i] += claims


@inline
def _note(now: Any, history: Array, t: int, tile: slice) -> None:
    """Add the policies that are in force after a period to the history."""
    for i in range(tile.stop - tile.start):
        bases = (now.death[i], now.accumulation[i], now.income[i], now.withdrawal[i])
        for row, amount in enumerate((1.0, now.account[i], *bases)):
            history[row, t, tile.start + i] += now.in_force[i] * amount


@inline
def _report(now: Any, values: Array, tile: slice) -> None:
    """Set a line's `values` [series, scenario]: its net liability, and any hedges' values."""
    _copy(now.value, values[0, tile])
    if len(values) > 1:
        _copy(now.fee_hedge, values[1, tile])
        _copy(now.guarantee_hedge, values[2, tile])
        _copy(now.rate_hedge, values[3, tile])


@inline
def _copy(row: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = row[i]
