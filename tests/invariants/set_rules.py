"""What must hold of a risk-neutral set, from its delivered columns alone.

Statistical rules take the standard error of independent draws, which antithetic pairs, Sobol
points and a pool only lower. A run of the suite makes some 20,000 comparisons by
date, so those get 6 standard errors, and the 500 or so that are pooled over the dates get 4.5.
"""

import numpy as np
from invariants.set_cases import DIVIDEND_YIELD, RATINGS, RECOVERY

BY_DATE, POOLED = 6, 4.5
ROUNDING = 1e-7  # a monthly term has six digits in its column's name


class Columns:
    """The columns of one file, each [scenario, date], and what can be earned in them."""

    def __init__(self, values, period):
        self.values, self.period = values, period

    def __contains__(self, name):
        return name in self.values

    def __getitem__(self, name):
        return self.values[name]

    def bond(self, term, prefix=""):
        return self[f"{prefix}zcb_{term:g}"] if term else np.ones_like(self["deflator"])

    def growth(self, name):
        return self[name][:, 1:] / self[name][:, :-1]

    def rolled(self, term, prefix=""):
        """Return each period's growth of a bond that is bought with this term."""
        return self.bond(term - self.period, prefix)[:, 1:] / self.bond(term, prefix)[:, :-1]

    def strategies(self):
        """Return each period's growth, in home money, of everything that finances itself."""
        bill = self.rolled(self.period)
        growths = {"bill": bill, "bond": self.rolled(10)}
        indices = [name for name in self.values if "total_return" in name]
        growths |= {name: self.growth(name) for name in indices}
        if "real_zcb_10" in self:
            growths["linked bill"] = self.growth("cpi") * self.rolled(self.period, "real_")
            growths["linked bond"] = self.growth("cpi") * self.rolled(10, "real_")
        if "USD_fx" in self:
            fx, foreign_bill = self.growth("USD_fx"), self.rolled(self.period, "USD_")
            growths["stocks_total_return"] = fx * growths["stocks_total_return"]
            growths["USD bill"] = fx * foreign_bill
            for name, local in (
                ("cash", self.growth("USD_cash")),
                ("bond", self.rolled(10, "USD_")),
            ):
                growths[f"hedged USD {name}"] = bill + fx * (local - foreign_bill)
        return growths

    def excess_returns(self):
        """Return each period's log returns over the bill, about each date's own mean."""
        growths = self.strategies() | {"cash": 1 / self.growth("deflator")}
        bill = growths.pop("bill")
        logs = {name: np.log(growth / bill) for name, growth in growths.items()}
        return {name: log - log.mean(axis=0) for name, log in logs.items()}


def _assert_no_gain(name, gains, draws):
    """Gains [scenario, period] have a mean of 0 in each period, and over them all."""
    for values, errors in ((gains, BY_DATE), (gains.sum(axis=1), POOLED)):
        room = errors * values.std(axis=0) / np.sqrt(draws) + ROUNDING
        used = np.abs(values.mean(axis=0)) / room
        assert used.max() <= 1, f"{name} leaks: {used.max():.2f} of its range"


def strategies_are_martingales(columns, case):
    """Each strategy is bought for 1 at every date, with money that is borrowed in bills.

    The martingale correction makes an index exact when it is held instead. That moves the sampling
    error of its skewed level into its returns, which are then no fair test.
    """
    deflator, growths = columns["deflator"], columns.strategies()
    discount = (deflator / deflator.mean(axis=0))[:, :-1] * columns.growth("deflator")
    bill = growths.pop("bill")
    growths["cash"] = 1 / columns.growth("deflator")
    for name, growth in growths.items():
        is_index = "total_return" in name and not name.endswith(f"_{columns.period:g}")
        if is_index and case.empirical_martingale:
            held = (deflator[:, 1:] * growth.cumprod(axis=1)).mean(axis=0)
            np.testing.assert_allclose(held, 1, ROUNDING, err_msg=name)
        else:
            _assert_no_gain(name, discount * (growth - bill), case.draws)


def bonds_keep_todays_prices(columns, case):
    """The martingale correction makes this exact."""
    for date, term in ((1, 0), (3, 0), (1, 1), (2, 3), (4, 1)):
        at = round(date / columns.period)
        deflated = (columns["deflator"] * columns.bond(term))[:, at]
        error = 0 if case.empirical_martingale else deflated.std() / np.sqrt(case.draws)
        gap = deflated.mean() - columns.bond(date + term)[0, 0]
        assert abs(gap) <= POOLED * error + ROUNDING, (date, term, gap)


def columns_agree(columns, case):
    def same(name, wanted):
        if name in columns:
            np.testing.assert_allclose(columns[name], wanted(), 1e-9, 1e-12, err_msg=name)

    def rate(name):
        return columns[name] ** -0.2 - 1

    times = np.arange(columns["deflator"].shape[1]) * columns.period
    same("cash", lambda: 1 / columns["deflator"])
    same("spot_5", lambda: rate("zcb_5"))
    same("swap_3", lambda: (1 - columns.bond(3)) / sum(columns.bond(term) for term in (1, 2, 3)))
    same("USD_deflator", lambda: columns["deflator"] * columns["USD_fx"] / columns["USD_fx"][0, 0])
    if "equity" in columns:
        shares = columns["equity"] / columns["equity_total_return"]
        np.testing.assert_allclose(shares / shares[0, 0] / np.exp(-DIVIDEND_YIELD * times), 1)
    indices = {f"{name}_return": name for name in ("cash", "cpi", "USD_fx")}
    indices["equity_return"] = "equity_total_return"
    for rating in RATINGS:
        indices[f"credit_{rating}_return_5"] = f"credit_{rating}_total_return_5"
        rated = f"credit_{rating}_zcb_5"
        same(f"credit_{rating}_spread_5", lambda rated=rated: rate(rated) - rate("zcb_5"))
    for name, index in indices.items():
        same(name, lambda index=index: np.insert(columns.growth(index) - 1, 0, 0, axis=1))


def bonds_pay_within_their_bounds(columns, case):
    """A rated bond is worth, and pays, from its recovery to all of the risk-free one."""
    if "credit_BB_zcb_5" not in columns:
        return
    for term in (columns.period, 5):
        best, worst = (columns.bond(term, f"credit_{rating}_") for rating in RATINGS)
        assert (worst < best).all() and (best < columns.bond(term)).all()
        # The martingale correction keeps the mean of a longer index exact instead.
        if term > columns.period and case.empirical_martingale:
            continue
        for rating in RATINGS:
            cost = columns.bond(term, f"credit_{rating}_")[:, :-1]
            proceeds = cost * columns.growth(f"credit_{rating}_total_return_{term:g}")
            shares = proceeds / columns.bond(term - columns.period)[:, 1:]
            assert shares.min() >= RECOVERY and shares.max() <= 1 + 1e-12, (rating, term)


def returns_keep_their_risk(columns, plain, case):
    """One-period volatilities and correlations are those of a large set that is drawn plainly."""
    own, wanted = columns.excess_returns(), plain.excess_returns()
    names = [name for name in own if name in wanted]
    # A sample's own means take 1/n of a variance, and moment matching 3/n of a correlation.
    small_sample = 4 / case.draws
    for i, first in enumerate(names):
        for second in names[: i + 1]:
            scale = wanted[first].std() * wanted[second].std()
            sample, large = ((x[first] * x[second]).mean(axis=1) / scale for x in (own, wanted))
            error = large.std() * np.sqrt(1 / case.draws + 1 / len(large))
            room = BY_DATE * error + small_sample * abs(large.mean())
            gap = sample.mean() - large.mean()
            assert abs(gap) <= room, f"{first} with {second}: {sample.mean()}, not {large.mean()}"
