"""Variable annuities as records for the compiled loops, and their terms in any one period.

A line is one model point, and t counts its periods from 0. Every rate here is for one period. The
four bases are in the order of `GUARANTEES`, and a guarantee that a line lacks has a base of 0 and
a roll-up factor of 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags, Integers
from esg.numerics.compiler import inline
from esg.numerics.vector_maths import positive
from esg.valuation.annuities.terms import GUARANTEES, AnnuityTerms
from esg.valuation.books.lines import inner_table, numbers, take
from esg.valuation.pricing.decrements import (
    LapseFactors,
    death_rates,
    larger,
    lifetimes,
    smaller,
    surrender_charges,
)
from esg.valuation.product import policy_counts

BASES = len(GUARANTEES)
DEATH, ACCUMULATION, INCOME, WITHDRAWAL = range(BASES)
_STATIC_LAPSES = LapseFactors(threshold=1.0, slope=0.0, floor=1.0, cap=1.0)

CONTRACT = np.dtype(
    [
        ("periods", np.int64),
        ("count", float),
        ("account", float),
        ("premium", float),
        ("capital", float),  # each hedge's mean: for the whole count, and at home
        ("kept", float),  # the share of the account that a period's fee leaves
        ("lapse_rate", float),
        ("bases", float, BASES),
        ("roll_ups", float, BASES),  # as factors
        ("ratchets", float, BASES),  # 1 or 0
        ("income_rate", float),  # a year
        ("withdrawal_rate", float),
        ("deferral", float),  # the periods before withdrawals start
        ("withdrawals_end", float),  # in periods from today; the last may be a part of one
        ("is_for_life", float),  # 1 or 0
        ("commutable", float),  # 1 or 0
        ("death_row", np.int64),  # of `Decrements.deaths`
        ("charge_row", np.int64),  # of `Decrements.charges`
        ("annuity_row", np.int64),  # of the annuities' values, if it has an income guarantee
    ],
    align=True,
)


class Decrements(NamedTuple):
    """What the lines of a batch share of how policies leave."""

    per_year: int  # periods
    deaths: Array  # [row, year − 1]: the probability of dying in each period of that year
    charges: Array  # [row, year − 1]
    lapse_law: LapseFactors


def policy_bases(lines: Sequence[AnnuityTerms]) -> Array:
    """Return each line's key `base`, which is its account by default."""
    bases = numbers(lines, "base")
    return np.where(np.isnan(bases), numbers(lines, "account"), bases)


def guarantee(lines: Sequence[AnnuityTerms], key: str) -> tuple[Flags, dict[str, Array]]:
    """Return whether each line has one of the `GUARANTEES`, and its keys. A rate of 0 is none."""
    present, keys = inner_table(lines, key)
    if "rate" in keys:
        present &= keys["rate"] > 0
    return present, keys


def maturities(lines: Sequence[AnnuityTerms]) -> Array:
    """Return the years for which each line runs. Without a maturity, that is for life."""
    years, mortality = numbers(lines, "maturity"), lines[0].mortality
    for_life = np.isnan(years)
    if for_life.any() and mortality is not None:
        lives = lifetimes(take(lines, for_life), mortality, np.zeros(for_life.sum(), np.int64))
        years[for_life] = lives.years[lives.rows]
    return years


def contracts_of(lines: Sequence[AnnuityTerms]) -> tuple[np.ndarray, Decrements]:
    """Return a `CONTRACT` for each of some lines that have periods of the same length."""
    first, per_year = lines[0], lines[0].periods_per_year
    contracts = np.zeros(len(lines), CONTRACT)
    contracts["periods"] = np.rint(maturities(lines) * per_year)
    contracts["count"] = policy_counts(lines)
    contracts["account"] = numbers(lines, "account")
    contracts["premium"] = numbers(lines, "regular_premium")
    contracts["kept"] = (1 - numbers(lines, "fee")) ** (1 / per_year)
    contracts["lapse_rate"] = _per_period(numbers(lines, "lapse_rate"), per_year)
    _set_guarantees(contracts, lines, per_year)

    years: Integers = -(-contracts["periods"] // per_year)  # rounded up
    deaths, contracts["death_row"] = death_rates(lines, first.mortality, years)
    charges, contracts["charge_row"] = surrender_charges(lines, int(years.max()))
    law = first.dynamic_lapses.factors() if first.dynamic_lapses else _STATIC_LAPSES
    return contracts, Decrements(per_year, _per_period(deaths, per_year), charges, law)


def _per_period(yearly: Array, per_year: int) -> Array:
    """Return the probability of leaving in a period, at a force that is constant over the year."""
    return 1 - (1 - yearly) ** (1 / per_year)


def _set_guarantees(contracts: np.ndarray, lines: Sequence[AnnuityTerms], per_year: int) -> None:
    """Fill in the fields that follow from the lines' four tables of guarantees."""
    bases, tables = policy_bases(lines), []
    for position, key in enumerate(GUARANTEES):
        present, keys = guarantee(lines, key)
        own_base = np.where(np.isnan(keys["base"]), bases, keys["base"])
        roll_up = (1 + keys["roll_up"]) ** (1 / per_year)
        contracts["bases"][present, position] = own_base[present]
        contracts["roll_ups"][present, position] = roll_up[present]
        contracts["ratchets"][present, position] = keys["ratchet"][present]
        tables.append(keys)
    contracts["income_rate"] = np.nan_to_num(tables[INCOME]["rate"])

    withdraws = contracts["roll_ups"][:, WITHDRAWAL] > 0
    keys = {name: values[withdraws] for name, values in tables[WITHDRAWAL].items()}
    years = np.where(np.isnan(keys["years"]), 1 / keys["rate"], keys["years"])
    years[keys["lifetime"] == 1] = np.inf
    end = np.minimum((keys["deferral"] + years) * per_year, contracts["periods"][withdraws])
    contracts["withdrawal_rate"][withdraws] = keys["rate"] / per_year
    contracts["deferral"][withdraws] = keys["deferral"] * per_year
    contracts["withdrawals_end"][withdraws] = end
    contracts["is_for_life"][withdraws] = keys["lifetime"]
    contracts["commutable"][withdraws] = keys["commutable"]


class Period(NamedTuple):
    """The terms of one line in one period."""

    premium: float  # at its start; all else is at its end
    kept: float
    is_anniversary: bool
    is_deferred: bool  # whether withdrawals are yet to start
    dying: float
    withdrawn: float  # as a share of the withdrawal base, like the next two
    promised: float  # what the withdrawal guarantee then counts for in moneyness
    commuted: float  # the least that a surrender then pays, before the charge
    lapse_rate: float
    charge: float


@inline
def period_of(contract: Any, decrements: Decrements, t: int) -> Period:
    """Return the terms of a `CONTRACT` in period t + 1."""
    year, within_year = divmod(t, decrements.per_year)
    is_deferred = t < contract.deferral
    withdrawing = 0.0 if is_deferred else smaller(positive(contract.withdrawals_end - t), 1.0)
    to_come = positive(contract.withdrawals_end - larger(t + 1.0, contract.deferral))
    balance = contract.withdrawal_rate * to_come
    return Period(
        contract.premium if within_year == 0 else 0.0,
        contract.kept,
        within_year + 1 == decrements.per_year,
        is_deferred,
        decrements.deaths[contract.death_row, year],
        contract.withdrawal_rate * withdrawing,
        1.0 if contract.is_for_life else balance,
        contract.commutable * balance,
        contract.lapse_rate if t + 1 < contract.periods else 0.0,
        decrements.charges[contract.charge_row, year],
    )


@inline
def roll_up_of(contract: Any, period: Period, base: int) -> float:
    """Return the factor by which a base rolls up in a period."""
    has_stopped = base == WITHDRAWAL and not period.is_deferred
    return 1.0 if has_stopped else contract.roll_ups[base]
