"""Eight path-dependent liabilities on the insurer example, which no balanced set has seen.

They were written after the features of balanced sets were frozen, and none was changed or dropped
after its gain was known. Keep it so: tune nothing on them. Each takes a `Market` over 30 years and
gives each scenario's present value.
"""

import numpy as np

YEARS = 30


class Market:
    """Yearly columns [year, scenario]. Listed and private equity jump by `equity` today."""

    def __init__(self, paths, equity=0.0):
        self.deflator = paths.deflator()[1:]
        self.short, self.long = (paths.bond(term) ** (-1 / term) - 1 for term in (1, 10))
        indices = {name: paths.total_return(name) for name in paths.model.assets}
        indices["credit"] = paths.credit_index("BBB", 5)
        indices["dollars"] = paths.cash(currency="USD") * paths.price("USD.fx")
        self.growth = {name: index[1:] / index[:-1] for name, index in indices.items()}
        self.growth["bonds"] = paths.bond(7)[1:] / paths.bond(8)[:-1]
        self.growth["cash"] = 1 + self.short[:-1]
        for name in ("equity", "private_equity"):
            self.growth[name][0] *= 1 + equity

    def fund(self, **shares):
        """The yearly growth of a fund that is rebalanced, with the rest in bonds."""
        shares["bonds"] = 1 - sum(shares.values())
        return sum(share * self.growth[name] for name, share in shares.items())


def cliquet_guarantee(m):
    """Each year's return is credited between 0.5% and 6%, and the insurer owes any shortfall."""
    growth = m.fund(equity=0.25, property=0.15, credit=0.2)[:15]
    credited = np.clip(growth, 1.005, 1.06).prod(axis=0)
    return np.maximum(credited - growth.prod(axis=0), 0) * m.deflator[14]


def lifecycle_pension(m):
    """Premiums back on a fund that leaves its risky assets over 28 years."""
    fund = 3.0
    for year in range(28):
        risky = 0.9 - 0.025 * year
        mix = m.fund(equity=0.6 * risky, private_equity=0.2 * risky, property=0.2 * risky)
        fund = (fund + 1) * mix[year] * 0.993
    return np.maximum(31 - fund, 0) * m.deflator[27]


def portfolio_insurance_gap(m):
    """What a fund that holds three times its cushion in equity lacks of 90% after 12 years."""
    fund = np.ones(m.deflator.shape[1])
    for year in range(12):
        floor = 0.9 * (1 + m.long[year]) ** (year - 12)
        exposed = np.clip(3 * (fund - floor), 0, fund)
        fund = exposed * m.growth["equity"][year] + (fund - exposed) * m.growth["bonds"][year]
    return np.maximum(0.9 - fund, 0) * m.deflator[11]


def stepped_up_withdrawals(m):
    """4.5% of a base that steps up every third year, from a fund that holds dollars."""
    fund, base, value = 1.0, 1.0, 0.0
    for year, grown in enumerate(m.fund(equity=0.45, dollars=0.2, private_equity=0.1)):
        fund = fund * grown * 0.987
        if year % 3 == 2:
            base = np.maximum(base, fund)
        value = value + 0.975**year * np.maximum(0.045 * base - fund, 0) * m.deflator[year]
        fund = np.maximum(fund - 0.045 * base, 0)
    return value


def terminal_bonus(m):
    """Shareholders' cost of smoothing payouts over five years, with a floor of 1% a year."""
    shares = np.cumprod(m.fund(equity=0.3, property=0.2, credit=0.25), axis=0)
    value = 0.0
    for year in range(4, 25):
        payout = np.maximum(shares[year - 4 : year + 1].mean(axis=0) * 1.05, 1.01 ** (year + 1))
        value = value + np.maximum(payout - shares[year], 0) * m.deflator[year] / 21
    return value


def book_value_surrenders(m):
    """The loss on bonds that are sold when savers leave for a better rate."""
    book_yield, savings, value = m.long[0], 1.0, 0.0
    for year in range(1, 26):
        gap = m.long[year] - book_yield
        leaving = savings * (0.03 + 0.25 / (1 + np.exp(-250 * (gap - 0.012))))
        value = value + leaving * np.maximum(6 * gap, 0) * m.deflator[year - 1]
        savings = (savings - leaving) * (1 + book_yield)
        book_yield = book_yield + 0.12 * gap
    return value


def deficit_contributions(m):
    """A sponsor pays a fifth of any deficit each year, and takes nothing back."""
    assets, value = 1.05, 0.0
    growth = m.fund(equity=0.3, private_equity=0.1, property=0.1, credit=0.2, dollars=0.05)
    for year in range(YEARS):
        owed = (1 + m.long[year]) ** 15 / (1 + m.long[year + 1]) ** 14
        assets = assets * growth[year] / owed
        paid = np.maximum(1 - assets, 0) / 5
        value = value + 0.97**year * paid * m.deflator[year]
        assets = assets + paid
    return value


def income_on_high_water_mark(m):
    """At year 18, an income of 5.5% of the fund's best year, for 20 years, in place of the fund."""
    fund = np.cumprod(m.fund(equity=0.5, property=0.1, credit=0.15)[:18] * 0.985, axis=0)
    annuity = sum((1 + m.long[18]) ** -year for year in range(1, 21))
    income = 0.055 * np.maximum(fund.max(axis=0), 1) * annuity
    return np.maximum(income - fund[-1], 0) * m.deflator[17]


LIABILITIES = [
    cliquet_guarantee,
    lifecycle_pension,
    portfolio_insurance_gap,
    stepped_up_withdrawals,
    terminal_bonus,
    book_value_surrenders,
    deficit_contributions,
    income_on_high_water_mark,
]


def values(paths, equity=0.0):
    """[liability, scenario]."""
    market = Market(paths, equity)
    return np.array([liability(market) for liability in LIABILITIES])
