"""Liabilities in plain NumPy, as a user's own model would value them from a set's files.

They know nothing of esg, and were written before the features of balanced sets were chosen. Each
takes columns as [scenario, year] over 40 years and gives each scenario's present value.
"""

import numpy as np
import pyarrow.parquet as pq

COLUMNS = ["deflator", "equity_total_return", "cpi", "swap_7", "zcb_1", "zcb_5", "zcb_10"]


def read(path):
    table = pq.read_table(path, columns=COLUMNS)
    return {name: table[name].to_numpy().reshape(-1, 41) for name in COLUMNS}


def rate(s, term):
    return s[f"zcb_{term}"] ** (-1 / term) - 1


def growth(s, share):
    """Of a fund that is rebalanced each year between equity and 5-year bonds."""
    four = s["zcb_1"] ** 0.25 * s["zcb_5"] ** 0.75  # interpolated, as such models do
    equity = s["equity_total_return"]
    return share * equity[:, 1:] / equity[:, :-1] + (1 - share) * four[:, 1:] / s["zcb_5"][:, :-1]


def deaths(year, age):
    return min(0.0002 * 1.1 ** (age + year - 20), 1.0)


def profit_sharing(s):
    rates = np.hstack([np.full((len(s["cpi"]), 4), 0.025), s["swap_7"]])
    average = sum(rates[:, lag : lag + 41] for lag in range(5))[:, 1:31] / 5
    return (np.maximum(average - 0.03, 0) * s["deflator"][:, 1:31]) @ 0.95 ** np.arange(30)


def rate_floor(s):
    return (np.maximum(0.015 - rate(s, 10), 0) * s["deflator"])[:, 1:] @ 0.96 ** np.arange(40)


def regular_premium_guarantee(s):
    fund = 0
    for grown in growth(s, 0.6).T[:25]:
        fund = (fund + 1) * grown * 0.99
    return np.maximum((1.015 ** np.arange(1, 26)).sum() - fund, 0) * s["deflator"][:, 25]


def equity_put(s):
    return np.maximum(85 - s["equity_total_return"][:, 12], 0) * s["deflator"][:, 12]


def lookback_guarantee(s):
    fund = np.cumprod(growth(s, 0.4) * 0.988, axis=1)[:, :18]
    return (np.maximum(fund.max(axis=1), 1) - fund[:, -1]) * s["deflator"][:, 18]


def annuity_option(s):
    fund, y = np.prod(growth(s, 0.7)[:, :20], axis=1), rate(s, 10)[:, 20]
    annuity = ((1 + y[:, None]) ** -np.arange(1.0, 21)).sum(axis=1)
    return fund * np.maximum(annuity / 15 - 1, 0) * s["deflator"][:, 20]


def withdrawal_guarantee_with_lapses(s):
    """5% a year for life; fewer lapse when the guarantee is in the money."""
    fund, alive, value = np.ones(len(s["cpi"])), 1.0, 0.0
    for year, grown in enumerate(growth(s, 0.6).T[:35], 1):
        fund = fund * grown * 0.985
        value = value + alive * np.maximum(0.05 - fund, 0) * s["deflator"][:, year]
        fund = np.maximum(fund - 0.05, 0)
        alive = alive * (1 - deaths(year, 55)) * (1 - 0.06 * np.clip(fund, 0, 1.5))
    return value


def death_guarantee_with_lapses(s):
    """A roll-up of 2% or the highest anniversary, whichever is more."""
    fund, best, alive, value = 1.0, 1.0, 1.0, 0.0
    for year, grown in enumerate(growth(s, 0.8).T, 1):
        fund = fund * grown * 0.985
        best = np.maximum(best, fund)
        benefit = np.maximum(best, 1.02**year)
        value = value + alive * deaths(year, 50) * (benefit - fund) * s["deflator"][:, year]
        alive = alive * (1 - deaths(year, 50)) * (1 - 0.08 * (fund / benefit) ** 2)
    return value


def with_profits_with_lapses(s):
    """What shareholders pay in when a smoothed, guaranteed bonus outruns the fund."""
    assets, reserve, value = 1.08, 1.0, 0.0
    for year, grown in enumerate(growth(s, 0.2).T[:30], 1):
        assets = assets * grown
        credited = np.maximum(0.0125, 0.3 * (assets / reserve - 1.1))
        reserve = reserve * (1 + credited)
        lapsed = 0.04 + np.clip(7.5 * (rate(s, 10)[:, year] - credited - 0.01), 0, 0.3)
        short = np.maximum(reserve - assets, 0)
        value = value + short * s["deflator"][:, year]
        assets, reserve = assets + short - lapsed * reserve, reserve * (1 - lapsed)
    return value


def capped_indexation(s):
    """The cost of a floor of 0 and the gain of a cap of 3% on each year's indexation."""
    granted = np.cumprod(np.clip(s["cpi"][:, 1:] / s["cpi"][:, :-1], 1, 1.03), axis=1)
    return ((granted - s["cpi"][:, 1:]) * s["deflator"][:, 1:]) @ 0.95 ** np.arange(40)


def conditional_indexation(s):
    """A pension fund that indexes as far as its funding ratio allows."""
    ratio, benefit, value = 1.15, 1.0, 0.0
    for year, grown in enumerate(growth(s, 0.45).T, 1):
        owed = s["zcb_10"][:, year] / s["zcb_10"][:, year - 1] * (1 + rate(s, 10)[:, year - 1])
        ratio = 1 + 0.9 * (ratio * grown / owed - 1)
        inflation = np.maximum(s["cpi"][:, year] / s["cpi"][:, year - 1] - 1, 0)
        granted = 1 + inflation * np.clip((ratio - 1.05) / 0.25, 0, 1)
        ratio, benefit = ratio / granted, benefit * granted
        value = value + 0.96**year * (benefit - 1) * s["deflator"][:, year]
    return value


LIABILITIES = [
    profit_sharing,
    rate_floor,
    regular_premium_guarantee,
    equity_put,
    lookback_guarantee,
    annuity_option,
    withdrawal_guarantee_with_lapses,
    death_guarantee_with_lapses,
    with_profits_with_lapses,
    capped_indexation,
    conditional_indexation,
]


def values(s):
    """[liability, scenario]."""
    return np.array([liability(s) for liability in LIABILITIES])
