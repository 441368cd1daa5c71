"""Histories simulated in plain NumPy from known parameters, and their files."""

import numpy as np
import pandas as pd

TERMS = np.array([1.0, 2, 3, 5, 7, 10, 15, 20])
RATES = {
    "hull-white": {"a": 0.08, "sigma_r": 0.009},
    "hull-white-2f": {"a": 0.5, "b": 0.06, "sigma_r": 0.008, "sigma_u": 0.004, "rho": -0.3},
    "g2++": {"a": 0.45, "b": 0.05, "sigma_x": 0.009, "sigma_y": 0.008, "rho": -0.6},
}
# Where a fit starts from, far from the truth.
STARTS = {"a": 0.9, "b": 0.2, "rho": 0.1, "kappa": 1.0, "v0": 0.09, "theta": 0.09, "sigma": 0.2}
HESTON = {"v0": 0.04, "kappa": 3.0, "theta": 0.04, "sigma": 0.4, "rho": -0.6}
WITH_EQUITY = (0.3, -0.35)  # the correlation of each driver of the rates with equity
SUBSTEPS = 10


def dates(changes, frequency="ME"):
    return pd.date_range("1980-01-31", periods=changes + 1, freq=frequency)


def market(name, rng, months=240, noise=0.0, volatility=0.18, terms=TERMS, keys=None):
    """Annual zero rates by [month, term], and the levels of an equity index.

    The factors revert to 0 by small Euler steps, and the bonds are those of Brigo and Mercurio.
    `keys` replace the parameters in RATES, and leave equity independent of the rates.
    """
    keys, size = keys or RATES[name], 1 if name == "hull-white" else 2
    matrix = np.eye(size + 1)
    matrix[0, 1] = matrix[1, 0] = keys.get("rho", 0)
    if keys is RATES[name]:  # another rho may not be possible beside these correlations
        matrix[-1, :-1] = matrix[:-1, -1] = WITH_EQUITY[:size]
    dt = 1 / 12 / SUBSTEPS
    shocks = rng.standard_normal((months * SUBSTEPS, size + 1)) @ np.linalg.cholesky(matrix).T
    shocks *= np.sqrt(dt)
    a, b = keys["a"], keys.get("b", 1.0)
    first, second = (-np.expm1(-k * terms) / k for k in (a, b))
    sigmas = [value for key, value in keys.items() if key.startswith("sigma")]
    pull = name == "hull-white-2f"
    if pull:
        second = (second - first) / (a - b)
    x, y, factors = 0.0, 0.0, [(0.0, 0.0)]
    for dx, *dy in (shocks[:, :size] * sigmas).tolist():
        x, y = x + (pull * y - a * x) * dt + dx, y - b * y * dt + sum(dy)
        factors.append((x, y))
    zeros = 0.02 + 0.0005 * terms + np.array(factors[::SUBSTEPS]) @ [first, second] / terms
    logs = np.append(0, np.cumsum(0.05 * dt + volatility * shocks[:, -1]))[::SUBSTEPS]
    return np.expm1(zeros + noise * rng.standard_normal(zeros.shape)), 100 * np.exp(logs)


def heston(rng, changes, per_year, paths=1):
    """Levels by [path, date], by Euler steps of at most a day with full truncation."""
    v0, kappa, theta, sigma, rho = HESTON.values()
    every = max(round(261 / per_year), 2)
    dt, v, log = 1 / per_year / every, np.full(paths, v0), np.zeros(paths)
    logs = [log]
    for step in range(1, changes * every + 1):
        z, w = rng.standard_normal((2, paths))
        root = np.sqrt(np.maximum(v, 0) * dt)
        log = log + 0.06 * dt - root**2 / 2 + root * z
        v = v + kappa * (theta * dt - root**2) + sigma * root * (rho * z + (1 - rho**2) ** 0.5 * w)
        logs += [log] * (step % every == 0)
    return 100 * np.exp(np.transpose(logs))


def write(path, values, columns=("level",), days=None):
    days = dates(len(values) - 1) if days is None else days
    pd.DataFrame(values, pd.Index(days, name="date"), list(columns)).to_csv(path)
    return path


def write_rates(path, zeros, terms=TERMS, days=None):
    return write(path, zeros, [f"{term:g}" for term in terms], days)


def tables(name="hull-white", equity="black-scholes", truth=False):
    """A model with these rates and an asset, at the true parameters or at poor ones."""
    own = {"volatility": 0.18} if equity == "black-scholes" else HESTON
    rates, own = (
        keys if truth else {key: STARTS.get(key, 0.02) for key in keys}
        for keys in (RATES[name], own)
    )
    return {
        "nominal": {"model": name, "curve": {"flat": 0.02}, **rates},
        "assets": {"equity": {"model": equity, **own}},
    }
