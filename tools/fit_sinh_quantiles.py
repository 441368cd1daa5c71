"""Compute esg/numerics/random/sinh_quantiles.npy: python tools/fit_sinh_quantiles.py.

The law of Sʰ is found by inverting its Laplace transform along a parabola through the saddle
point, which keeps the relative error small in both tails.
"""

import numpy as np
from numpy.polynomial import chebyshev

from esg.numerics.random.sinh_law import HIGHEST, LOWEST, OCTAVES, TABLE_FILE, TERMS, TOLERANCE

POLE = np.pi**2 / 2  # the transform's first singularity is at minus this


def log_transform(h, b):
    w = np.sqrt(2 * b + 0j)
    return h * (np.log(2 * w) - w - np.log(-np.expm1(-2 * w)))


def saddle(h, x, upper):
    """Where exp(bx) · transform/|b| is least: left of 0 for the upper tail, else right of it."""

    def place(t):
        return np.where(upper, -POLE / (1 + np.exp(t)), np.exp(t))

    def height(t):
        b = place(t)
        return b * x + log_transform(h, b).real - np.log(np.abs(b))

    # With a small h the saddle all but touches the singularity; stopping short costs little.
    low, high = np.where(upper, -4.0, -8.0), np.where(upper, 8.0, 30.0)
    for _ in range(45):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        falls = height(left) > height(right)
        low, high = np.where(falls, left, low), np.where(falls, high, right)
    return place(low)


def law(h, x):
    """The chances below and above each x, and the density there."""
    upper = x > h / 3
    rows = []
    for point, crossing in zip(x, saddle(h, x, upper), strict=True):
        distance = crossing + POLE
        width = 1 / np.sqrt(distance * point)
        step = min(1.0, width, abs(1 - np.sqrt(POLE / distance))) / 8
        s = 1 + 1j * np.arange(step / 2, 9 * width, step)
        b = distance * s * s - POLE
        terms = np.exp(b * point + log_transform(h, b)) * s * (2 * distance * step / np.pi)
        rows.append(((terms / b).real.sum(), terms.real.sum()))
    tail, density = np.array(rows).T
    return np.where(upper, 1 + tail, tail), np.where(upper, -tail, 1 - tail), density


def quantiles(h, chances, upper):
    """The points with these chances above them if `upper`, else below. Newton's method in logs."""
    deviation = np.sqrt(2 * h / 45)
    least = max(h * h / (60 + 8 * h), h / 3 - 7 * deviation)
    grid = np.geomspace(least, h / 3 + 7 * deviation + 5, 80)
    below, above, _ = law(h, grid)
    odds = np.log(chances / (1 - chances)) * (-1 if upper else 1)
    x = np.exp(np.interp(odds, np.log(below / above), np.log(grid)))
    for _ in range(20):
        below, above, density = law(h, x)
        tail = above if upper else below
        change = np.log(tail / chances) * tail / (x * density) * (1 if upper else -1)
        x = x * np.exp(change)
        if np.abs(change).max() < 1e-10:
            return x
    raise ArithmeticError(f"no convergence at h = {h}")


def fit(h, upper):
    """[octave, term], and the largest relative error at the ends and between the nodes."""
    scales = 2.0 ** -np.arange(2.0, OCTAVES + 2)[:, None]

    def at(points):
        chances = scales * (points + 3) / 2
        return quantiles(h, chances.ravel(), upper).reshape(chances.shape)

    nodes, checks = chebyshev.chebpts1(TERMS), chebyshev.chebpts2(TERMS + 1)[::2]
    coefficients = chebyshev.chebfit(nodes, at(nodes).T, TERMS - 1)
    return coefficients.T, np.abs(chebyshev.chebval(checks, coefficients) / at(checks) - 1).max()


def main():
    table = []
    for power in range(LOWEST, HIGHEST + 1):
        halves, errors = zip(*(fit(2.0**power, upper) for upper in (False, True)), strict=True)
        print(f"h = 2^{power}: largest relative error {max(errors):.1e}", flush=True)
        if not max(errors) <= TOLERANCE:
            raise ArithmeticError(f"the error is past {TOLERANCE:g}; raise TERMS")
        table.append(halves)
    np.save(TABLE_FILE, np.array(table, "<f8"))


if __name__ == "__main__":
    main()
