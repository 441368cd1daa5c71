"""A nested projection of a with-profits fund, which shares no code with the product.

It follows the management rules as the manual states them. Rates are Hull-White on a flat curve and
equity is Black-Scholes, both stepped exactly. Own funds are the value of what shareholders get.
"""

import numpy as np
from scipy.stats import norm, qmc

RATE, A, SIGMA, VOLATILITY, PREMIUM = np.log(1.03), 0.05, 0.008, 0.18, 0.035
POLICIES = {
    "savings": [100, 300, 600],
    "maturity": [1, 4, 7],
    "guaranteed_rate": [0.01, 0.02, 0.01],
    "regular_premium": [0, 0, 20],
}
YEARS, DEATHS = max(POLICIES["maturity"]), 0.01
TERMS = {
    "lapse_rate": 0.03,
    "surrender_charge": 0.02,
    "fee": 0.003,
    "premium_charge": 0.04,
    "expense_per_policy": 1.0,
    "expense_inflation": 0.02,
}
RULES = {"share": 0.9, "buffer": 80, "release": 0.2, "realised": 0.15}
BOND_TERM, EXPECTED_TERM, COUPON, EQUITY = 3, 10, 0.03, 180
BONDS = {2: 400, 5: 500}  # the notional, by maturity

MODEL = {
    "nominal": {"model": "hull-white", "a": A, "sigma_r": SIGMA, "curve": {"flat": 0.03}},
    "assets": {"equity": {"model": "black-scholes", "volatility": VOLATILITY}},
    "real_world": {"premiums": {"equity": PREMIUM}},
}


def product(folder):
    rows = [",".join(map(str, row)) for row in zip(*POLICIES.values(), strict=True)]
    (folder / "policies.csv").write_text("\n".join([",".join(POLICIES), *rows]))
    fund = RULES | {
        "bond_term": BOND_TERM,
        "expected_term": EXPECTED_TERM,
        "bonds": [{"notional": x, "coupon": COUPON, "maturity": t} for t, x in BONDS.items()],
        "holdings": [{"asset": "equity", "market_value": EQUITY}],
    }
    lives = {"age": 0, "mortality": {"rates": [DEATHS] * YEARS}}
    keys = {"name": "fund", "type": "with-profits", "model_points": "policies.csv"}
    return keys | TERMS | lives | {"fund": fund}


def _duration(term):
    return -np.expm1(-A * term) / A


def _integral_variance(term):
    return (SIGMA / A) ** 2 * (term - 2 * _duration(term) - np.expm1(-2 * A * term) / (2 * A))


def _bond(year, term, factor):
    convexity = _integral_variance(term) + _integral_variance(year)
    convexity -= _integral_variance(year + term)
    return np.exp(-RATE * term + convexity / 2 - _duration(term) * factor)


def _markets(normals, premium):
    """For each year: the rate factor at its end, and the growth of cash and of equity over it."""
    covariance = (SIGMA * _duration(1)) ** 2 / 2
    variances = SIGMA**2 * -np.expm1(-2 * A) / (2 * A), _integral_variance(1)
    root = np.linalg.cholesky([[variances[0], covariance], [covariance, variances[1]]])
    factor = 0.0
    for year, (equity, rate, own) in enumerate(normals, 1):
        drift = RATE + (_integral_variance(year) - _integral_variance(year - 1)) / 2
        cash = np.exp(drift + _duration(1) * factor + root[1, 0] * rate + root[1, 1] * own)
        factor = np.exp(-A) * factor + root[0, 0] * rate
        excess = VOLATILITY * equity - VOLATILITY**2 / 2 + (premium if year == 1 else 0)
        yield year, factor, cash, cash * np.exp(excess)


def dividends(normals, premium):
    """By path, the shareholders' flows valued at year 1, and the first year's growth of cash."""
    paths = normals.shape[-1]
    savings, maturity, guarantee, regular = (np.array(x, float)[:, None] for x in POLICIES.values())
    in_force, buffer, gains = np.ones_like(savings), RULES["buffer"], 0.0
    notional = np.zeros((max(BONDS), paths))  # by the years left to run, from 1
    for term, amount in BONDS.items():
        notional[term - 1] = amount
    coupons, equity, equity_book = COUPON * notional, EQUITY, EQUITY
    target = EQUITY / (EQUITY + sum(BONDS.values()))  # the bonds are at par on this curve
    terms, value, discount = np.arange(1, len(notional) + 1)[:, None], 0.0, 1.0

    for year, factor, cash, growth in _markets(normals, premium):
        if year == 1:
            first_cash = cash
        else:
            discount = discount / cash
        prices = _bond(year, terms, factor)
        expected = _bond(year, EXPECTED_TERM, factor) ** (-1 / EXPECTED_TERM) - 1

        def offer(available, expected=expected):
            return np.minimum(available, np.maximum(expected, RULES["release"] * available))

        # The book return. Bonds are bought at par, so their book value is their notional.
        opening = savings.sum(axis=0)
        interest, redeemed = coupons.sum(axis=0), notional[0]
        notional, coupons = (np.vstack([x[1:], np.zeros(paths)]) for x in (notional, coupons))
        equity = equity * growth
        realised = RULES["realised"] * (equity - equity_book)
        equity_book = equity_book + realised
        weight = RULES["share"] / (opening + buffer)
        available = buffer / opening + weight * (interest + realised + gains)

        # Exits, and the sales that pay for them.
        gap = np.maximum(offer(available) - TERMS["fee"], guarantee) - expected
        dynamic = np.interp(gap, [-0.05, -0.01, 0.01, 0.03], [0.3, 0, 0, -0.05])
        ending = np.where(year >= maturity, 1.0, DEATHS)
        lapsing = (1 - ending) * np.maximum(TERMS["lapse_rate"] + dynamic, 0)
        staying = 1 - ending - lapsing
        inflation = (1 + TERMS["expense_inflation"]) ** year
        expenses = in_force.sum(axis=0) * TERMS["expense_per_policy"] * inflation
        in_force = in_force * staying
        premiums = in_force * regular
        bonds = (notional * prices + coupons * prices.cumsum(axis=0)).sum(axis=0)
        market, book = bonds + equity, notional.sum(axis=0) + equity_book
        funds = interest + redeemed
        needed = (savings * staying).sum(axis=0) / opening * (market + funds) + premiums.sum(axis=0)
        kept = np.minimum(needed / market, 1)
        available = available + weight * (1 - kept) * (market - book)

        # Benefits and the dividend.
        grown = savings * (1 + np.maximum(offer(available) - TERMS["fee"], guarantee))
        bonus = savings * (available - offer(available))
        benefits = ending * (grown + bonus) + lapsing * grown * (1 - TERMS["surrender_charge"])
        savings = staying * grown + premiums * (1 - TERMS["premium_charge"])
        buffer = ((1 - ending) * bonus).sum(axis=0)
        owed = savings.sum(axis=0) + buffer
        funds = funds + (1 - kept) * market + (premiums - benefits).sum(axis=0) - expenses
        dividend = np.minimum(funds + kept * book - owed, funds + kept * market)
        value = value + dividend * discount
        if year == YEARS:
            return value, first_cash

        # Rebalancing.
        worth = funds + kept * market - dividend
        equity_kept = np.minimum(kept, target * worth / equity)
        equity_book = equity_kept * (equity_book - equity) + target * worth
        equity = target * worth
        bonds_kept = np.minimum(kept, (worth - equity) / np.maximum(bonds, 1e-300))
        notional, coupons = bonds_kept * notional, bonds_kept * coupons
        bought = worth - equity - bonds_kept * bonds
        par_rate = (1 - prices[BOND_TERM - 1]) / prices[:BOND_TERM].sum(axis=0)
        notional[BOND_TERM - 1] += bought
        coupons[BOND_TERM - 1] += bought * par_rate
        gains = notional.sum(axis=0) + equity_book - owed


def _normals(years, count, random):
    points = qmc.Sobol(3 * years, seed=random).random(count)
    return norm.ppf(points.T).reshape(years, 3, count)


def own_funds_and_capital(seed, outer=512, inner=128, today=2**14):
    """Every state at year 1 is valued in full, on the same inner paths.

    The states of equity and rates are drawn twice as wide as they are and weighted back, which
    puts one in ten beyond the quantile.
    """
    random = np.random.default_rng(seed)
    value, cash = dividends(_normals(YEARS, today, random), premium=0.0)
    own_funds = np.mean(value / cash)

    states = _normals(1, outer, random)
    states[0, :2] *= 2
    weights = 4 * np.exp(-3 / 8 * (states[0, :2] ** 2).sum(axis=0)) / outer
    later = np.tile(_normals(YEARS - 1, inner, random), outer)
    value, _ = dividends(np.vstack([states.repeat(inner, axis=2), later]), PREMIUM)
    losses = own_funds - np.exp(-RATE) * value.reshape(outer, inner).mean(axis=1)
    order = np.argsort(-losses)
    beyond = np.cumsum(weights[order]) - weights[order] / 2
    return own_funds, np.interp(0.005, beyond, losses[order])
