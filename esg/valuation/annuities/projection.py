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
    BASES,
    DEATH,
    INCOME,
    WITHDRAWAL,
    Decrements,
    Period,
    period_of,
    roll_up_of,
)
from esg.valuation.annuities.controls import CONTROLS
from esg.valuation.pricing.decrements import LapseFactors, larger, moneyness_lapse_rate, smaller

CLAIMS, FEES = range(2)  # the rows of cash flows
# The rows of a history: the number of policies in force, their accounts, and each of their bases.
IN_FORCE, ACCOUNTS, FIRST_BASE = range(3)
HISTORY_ROWS = FIRST_BASE + BASES

_TILE = 256  # scenarios that are projected at once, so that their state stays in the fastest cache
_ROW = _TILE + 8  # rows that are a power of two apart would compete for the same lines of the cache
# One record holds all that changes along a tile of scenarios. The compiler can then tell that its
# rows do not overlap, and vectorises a loop that writes to several of them.
_STATE = np.dtype(
    [
        ("in_force", float, _ROW),
        ("account", float, _ROW),  # of one policy, like the bases
        ("bases", float, (BASES, _ROW)),
        ("growth", float, _ROW),  # of the fund in this period
        ("claims", float, _ROW),  # in this period, like the fees
        ("fees", float, _ROW),
        ("series", float, (1 + CONTROLS, _ROW)),  # deflated: the net liability, and each hedge
    ],
    align=True,
)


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
    states = np.empty(1, _STATE)
    growth, discount, prices, annuities = market
    _, periods, scenarios = growth.shape
    for first in range(0, scenarios, _TILE):
        tile = slice(first, min(first + _TILE, scenarios))
        size = tile.stop - first
        for line in range(len(contracts)):
            contract, now = contracts[line], states[0]
            _open(now, contract, size)
            for t in range(min(contract.periods, periods)):
                period = period_of(contract, decrements, t)
                for holding in range(shares.shape[1]):
                    if shares[line, holding]:
                        _add_growth(now, shares[line, holding], growth[holding, t, tile])
                opening, closing = discount[t, tile], discount[t + 1, tile]
                _hedge(now, period.premium, hedges[line, t], opening, closing, prices[t + 1])
                _advance(now, contract, period, size)
                if period.lapse_rate:
                    _lapse(now, period, decrements.lapse_law, size)
                if t + 1 == contract.periods:
                    _mature(now, contract.income_rate, annuities[contract.annuity_row, tile])
                claims, fees = out.flows[CLAIMS, t, tile], out.flows[FEES, t, tile]
                _settle(now, closing, claims, fees)
                if out.history.size:
                    _note(now, out.history[:, t, tile])
            for series in range(out.values.shape[1]):
                values = out.values[line, series, tile]
                for i in range(size):
                    values[i] = now.series[series, i]


@inline
def _open(now: Any, contract: Any, size: int) -> None:
    """Set the state to that of a line today."""
    count, account, capital = contract.count, contract.account, contract.capital
    for i in range(size):
        now.in_force[i], now.account[i], now.growth[i] = count, account, 0.0
        now.series[0, i] = 0.0
        now.series[1, i] = now.series[2, i] = now.series[3, i] = capital
    for guarantee in range(BASES):
        base = contract.bases[guarantee]
        for i in range(size):
            now.bases[guarantee, i] = base


@inline
def _add_growth(now: Any, share: float, growth: Array) -> None:
    """Add a holding's part to the fund's growth over the period."""
    for i in range(growth.size):
        now.growth[i] = fma(share, growth[i], now.growth[i])


@inline
def _hedge(
    now: Any, premium: float, hedge: Any, opening: Array, closing: Array, price: float
) -> None:
    """Add the gains of the `HEDGES`, given the period's two deflators and the last one's mean."""
    fee_share, chance, level, slope = hedge.fee_share, hedge.chance, hedge.level, hedge.slope
    bonds = hedge.bonds
    for i in range(closing.size):
        account = now.account[i] + premium
        gain = now.in_force[i] * fma(closing[i], now.growth[i], -opening[i])
        delta = smaller(chance * account, positive(fma(-slope, account, level)))
        now.series[1, i] = fma(fee_share * account, gain, now.series[1, i])
        now.series[2, i] = fma(delta, gain, now.series[2, i])
        now.series[3, i] = fma(bonds, closing[i] - price, now.series[3, i])


class _Step(NamedTuple):
    """How a base moves in a period: to max(base · roll_up + added, account · ratchet)."""

    roll_up: float
    added: float
    ratchet: float


@inline
def _step_of(contract: Any, period: Period, guarantee: int) -> _Step:
    roll_up = roll_up_of(contract, period, guarantee)
    ratchet = contract.ratchets[guarantee] * period.is_anniversary
    return _Step(roll_up, period.premium * contract.roll_ups[guarantee], ratchet)


@inline
def _stepped(base: float, step: _Step, account: float) -> float:
    return larger(fma(base, step.roll_up, step.added), account * step.ratchet)


@inline
def _advance(now: Any, contract: Any, period: Period, size: int) -> None:
    """Take the state through steps 1 to 4, which start the period's claims and fees."""
    of_death = _step_of(contract, period, DEATH)
    of_accumulation = _step_of(contract, period, ACCUMULATION)
    of_income = _step_of(contract, period, INCOME)
    of_withdrawal = _step_of(contract, period, WITHDRAWAL)
    for i in range(size):
        in_force, grown = now.in_force[i], (now.account[i] + period.premium) * now.growth[i]
        account = grown * period.kept
        fees = in_force * (grown - account)

        death = _stepped(now.bases[DEATH, i], of_death, account)
        accumulation = _stepped(now.bases[ACCUMULATION, i], of_accumulation, account)
        income = _stepped(now.bases[INCOME, i], of_income, account)
        withdrawal = _stepped(now.bases[WITHDRAWAL, i], of_withdrawal, account)

        dying = in_force * period.dying
        claims = dying * positive(death - account)
        in_force -= dying

        withdrawn = withdrawal * period.withdrawn
        claims = fma(in_force, positive(withdrawn - account), claims)

        now.claims[i], now.fees[i], now.growth[i] = claims, fees, 0.0
        now.in_force[i], now.account[i] = in_force, positive(account - withdrawn)
        now.bases[DEATH, i] = death - withdrawn
        now.bases[ACCUMULATION, i] = accumulation - withdrawn
        now.bases[INCOME, i] = income - withdrawn
        now.bases[WITHDRAWAL, i] = withdrawal


@inline
def _lapse(now: Any, period: Period, law: LapseFactors, size: int) -> None:
    """Take the state through step 5."""
    if law.floor == law.cap:  # moneyness plays no part, and its division is slow
        rate = moneyness_lapse_rate(period.lapse_rate, law, 1.0)
        for i in range(size):
            _pay_lapses(now, period, i, rate)
        return
    for i in range(size):
        at_maturity = larger(now.bases[ACCUMULATION, i], now.bases[INCOME, i])
        before = larger(now.bases[DEATH, i], now.bases[WITHDRAWAL, i] * period.promised)
        moneyness = larger(at_maturity, before) / _cash_value(now, period, i)
        _pay_lapses(now, period, i, moneyness_lapse_rate(period.lapse_rate, law, moneyness))


@inline
def _cash_value(now: Any, period: Period, i: int) -> float:
    """Return what a lapse gets, before the surrender charge."""
    return larger(now.account[i], now.bases[WITHDRAWAL, i] * period.commuted)


@inline
def _pay_lapses(now: Any, period: Period, i: int, rate: float) -> None:
    cash_value = _cash_value(now, period, i)
    lapsing = select(cash_value > 0.0, now.in_force[i] * rate, 0.0)
    now.claims[i] = fma(lapsing, cash_value - now.account[i], now.claims[i])
    now.fees[i] = fma(lapsing * period.charge, cash_value, now.fees[i])
    now.in_force[i] -= lapsing


@inline
def _mature(now: Any, rate: float, annuity: Array) -> None:
    """Add the claims of those who reach maturity, with an income of `rate` times its base."""
    for i in range(annuity.size):
        guaranteed = larger(now.bases[ACCUMULATION, i], rate * now.bases[INCOME, i] * annuity[i])
        now.claims[i] += now.in_force[i] * positive(guaranteed - now.account[i])


@inline
def _settle(now: Any, discount: Array, all_claims: Array, all_fees: Array) -> None:
    """Add the period's claims and fees to the line's net liability, and to those of all lines."""
    for i in range(discount.size):
        claims, fees = now.claims[i], now.fees[i]
        now.series[0, i] = fma(claims - fees, discount[i], now.series[0, i])
        all_claims[i] += claims
        all_fees[i] += fees


@inline
def _note(now: Any, history: Array) -> None:
    """Add the policies that are in force to a period's `history` [row, scenario]."""
    for i in range(history.shape[1]):
        history[IN_FORCE, i] += now.in_force[i]
        history[ACCOUNTS, i] += now.in_force[i] * now.account[i]
        for guarantee in range(BASES):
            history[FIRST_BASE + guarantee, i] += now.in_force[i] * now.bases[guarantee, i]
